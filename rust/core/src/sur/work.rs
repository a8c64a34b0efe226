//! The state of one fit, and the moves that the estimator's stages are made of.

use std::ops::Range;

use super::design::{Design, Pairs};
use super::rho::Profile;
use super::{Model, Rho, Sigma};
use crate::ar1;
use crate::linalg::{add_combinations, cholesky, cholesky_bordered, dot, gram, inner_products, solve, solve_upper};
use crate::simd::Lane;

/// A sample and its fit. Series hold one equation after another.
#[derive(Clone)]
pub struct Work<L> {
    /// The response less the restrictions' origin. From the first stage on, the transformed
    /// residuals at `theta`, until the last GLS step.
    pub u: Vec<L>,
    pub spare: Vec<L>,
    pub theta: Vec<L>,
    pub gamma: Vec<L>,
    pub step: Vec<L>,
    pub score: Vec<L>,
    pub rho: Vec<L>,
    pub raw_rho: Vec<L>,
    pub root: Vec<L>,
    pub profile: Profile<L>,
    /// The moments `B_ij = Z*_i Z*_j'` of the transformed regressors, unless nothing reads them.
    pub b: Vec<L>,
    /// `E'E`.
    pub products: Vec<L>,
    pub sigma: Vec<L>,
    /// S, the inverse of `sigma`.
    pub weights: Vec<L>,
    /// The factor of the normal equations of gamma, and its inverse times their score and `tested`.
    pub factor: Vec<L>,
    /// Rows of hypotheses, for which a draw needs only that product.
    pub tested: Vec<f64>,
    pub square: Vec<L>,
    /// NaN where the fit failed.
    pub s2: L,
    /// The rank of all transformed regressors together, where Sigma needs it.
    pub rank: L,
    pub iterations: usize,
    /// Whether the normal equations come from the design's table, and not from `b`.
    is_tabled: bool,
}

impl<L: Lane> Work<L> {
    #[inline(always)]
    pub fn new(model: &Model) -> Self {
        Self::with(model, false, true, vec![])
    }

    /// For simulated samples, which need `b` only `with_terms`.
    #[inline(always)]
    pub fn for_draws(model: &Model, with_terms: bool, tested: Vec<f64>) -> Self {
        // These need the moments of regressors that the restrictions tie.
        let is_joint = model.estimator.sigma == Sigma::AllRegressors;
        let is_untied = model.design.restriction.is_some() && model.estimator.free_first_stage;
        let is_tabled = !is_joint && !is_untied && model.design.pairs().is_some();
        Self::with(model, is_tabled, with_terms || !is_tabled, tested)
    }

    #[inline(always)]
    fn with(model: &Model, is_tabled: bool, has_moments: bool, tested: Vec<f64>) -> Self {
        let design = &model.design;
        let (m, n, all) = (design.equations, design.size, design.equations * design.periods);
        let is_joint = model.estimator.sigma == Sigma::AllRegressors;
        let mut work = Self {
            u: L::zeros(all),
            spare: L::zeros(if is_tabled { 2 * design.periods } else { all }),
            theta: L::zeros(n),
            gamma: L::zeros(design.free),
            step: L::zeros(n),
            score: L::zeros(n),
            rho: L::zeros(m),
            raw_rho: L::zeros(m),
            root: vec![L::splat(1.0); m],
            profile: Profile::new(design, 0..if model.estimator.rho == Rho::Zero { 0 } else { m }),
            b: L::zeros(if has_moments { n * n } else { 0 }),
            products: L::zeros(m * m),
            sigma: L::zeros(m * m),
            weights: L::zeros(m * m),
            factor: L::zeros((design.free + 1) * design.free + tested.len()),
 tested,
            square: L::zeros(if is_joint { n * (n + m) } else { m.max(design.widest()).pow(2) }),
            s2: L::zero(),
            rank: L::zero(),
            iterations: 0,
            is_tabled,
        };
        if let Rho::Known(rho) = &model.estimator.rho {
            for i in 0..m {
                (work.rho[i], work.raw_rho[i]) = (L::splat(rho[i]), L::splat(rho[i]));
            }
            work.take_rho(design);
        } else {
            for (entry, &value) in work.b.iter_mut().zip(&design.level) {
                *entry = L::splat(value);
            }
        }
        work
    }

    /// Brings `root` and `b` up to date with `rho`.
    #[inline(always)]
    pub fn take_rho(&mut self, design: &Design) {
        outlined!({
            let (n, first, last) = (design.size, &design.first, &design.last);
            for i in 0..design.equations {
                self.root[i] = ar1::root(self.rho[i]);
                for j in 0..if self.b.is_empty() { 0 } else { i + 1 } {
                    let (rho_i, rho_j) = (self.rho[i], self.rho[j]);
                    let (both, start) = (rho_i * rho_j, self.root[i] * self.root[j] - 1.0);
                    for x in design.block(i) {
                        for y in design.block(j).start..design.block(j).end.min(x + 1) {
                            let level = design.level[x * n + y];
                            let value = both * (level - last[x] * last[y])
                                + start * (first[x] * first[y])
                                - rho_j * design.lagged[x * n + y]
                                - rho_i * design.lagged[y * n + x]
                                + level;
                            (self.b[x * n + y], self.b[y * n + x]) = (value, value);
                        }
                    }
                }
            }
        })
    }

    /// The table that stands in for `b`, if one does.
    #[inline(always)]
    pub fn pairs<'d>(&self, design: &'d Design) -> Option<&'d Pairs> {
        if self.is_tabled { design.pairs() } else { None }
    }

    /// `score_i = Z*_i (S u)_i`, for as many equations at a time as `spare` holds.
    #[inline(always)]
    pub fn score_weighted(&mut self, model: &Model) {
        outlined!({
            let (m, periods) = (model.design.equations, model.design.periods);
            let most = self.spare.len() / periods;
            for first in (0..m).step_by(most) {
                let (count, weights) = (most.min(m - first), &self.weights[first * m..]);
                self.spare.fill(L::zero());
                add_combinations::<L, L>(&mut self.spare, weights, &self.u, [count, m, periods]);
                self.score_spare(model, first..first + count);
            }
        })
    }

    /// `score_i = Z*_i spare_i` for the equations whose series `spare` holds. It overwrites those.
    #[inline(always)]
    pub fn score_spare(&mut self, model: &Model, equations: Range<usize>) {
        let design = &model.design;
        for (i, series) in equations.zip(self.spare.chunks_exact_mut(design.periods)) {
            if model.estimator.rho != Rho::Zero {
                ar1::transform_transposed(series, self.rho[i], self.root[i]);
            }
            let (out, z) = (&mut self.score[design.block(i)], design.basis(i));
            inner_products::<L, f64>(out, series, z, [1, design.block(i).len(), series.len()]);
        }
    }

    /// Solves the normal equations under `weights` for the `step` that `score` calls for.
    #[inline(always)]
    pub fn solve_step(&mut self, design: &Design) {
        self.begin_step(design);
        self.end_step(design);
    }

    /// The first half of that, which gives the step's squared length in standard errors.
    #[inline(always)]
    pub fn begin_step(&mut self, design: &Design) -> L {
        match self.pairs(design) {
            Some(pairs) => pairs.fill(&mut self.factor, Some(&self.weights), &self.rho, &self.root),
            None => self.weigh_moments(design),
        }
        self.factor_normal(design)
    }

    /// The same for least squares, whatever `weights` were.
    #[inline(always)]
    pub fn solve_unweighted(&mut self, design: &Design, is_restricted: bool) {
        outlined!({
            let (m, n) = (design.equations, design.size);
            let pairs = self.pairs(design);
            if let Some(pairs) = pairs {
                pairs.fill(&mut self.factor, None, &self.rho, &self.root);
            } else if is_restricted {
                for at in 0..m * m {
                    self.weights[at] = L::splat(f64::from(at % (m + 1) == 0));
                }
                self.weigh_moments(design);
            }
            if is_restricted {
                self.factor_normal(design);
 return self.end_step(design);
            }
            let moments = if pairs.is_some() { &self.factor } else { &self.b };
            self.step.copy_from_slice(&self.score);
            for i in 0..m {
                let (start, k) = (design.block(i).start, design.block(i).len());
                for a in 0..k {
                    for b in 0..=a {
                        self.square[a * k + b] = moments[(start + a) * n + start + b];
                    }
                }
                cholesky(&mut self.square, k);
                solve(&self.square, &mut self.step[design.block(i)]);
            }
        })
    }

    /// Writes the normal equations of gamma to `factor`.
    #[inline(always)]
    fn weigh_moments(&mut self, design: &Design) {
        outlined!({
            let (m, n, free, owner) = (design.equations, design.size, design.free, &design.owner);
            let Some(restriction) = &design.restriction else {
                for x in 0..n {
                    let weights = &self.weights[owner[x] * m..][..m];
                    let (row, moments) = (&mut self.factor[x * n..][..=x], &self.b[x * n..]);
                    for ((entry, &moment), &j) in row.iter_mut().zip(moments).zip(owner) {
                        *entry = weights[j] * moment;
                    }
                }
                return;
            };
            for (a, direction) in restriction.sparse.iter().enumerate() {
                self.step.fill(L::zero());
                for &(x, share) in direction {
                    let (weights, moments) = (&self.weights[owner[x] * m..], &self.b[x * n..]);
                    for ((entry, &moment), &j) in self.step.iter_mut().zip(moments).zip(owner) {
                        *entry += weights[j] * moment * share;
                    }
                }
                restriction.reduce(&mut self.factor[a * free..][..=a], &self.step);
            }
        })
    }

    #[inline(always)]
    fn factor_normal(&mut self, design: &Design) -> L {
        outlined!({
            let free = design.free;
            let (score, tested) = self.factor[free * free..].split_at_mut(free);
            match &design.restriction {
                Some(restriction) => restriction.reduce(score, &self.score),
                None => score.copy_from_slice(&self.score),
            }
            for (entry, &weight) in tested.iter_mut().zip(&self.tested) {
                *entry = L::splat(weight);
            }
            cholesky_bordered(&mut self.factor, free);
            let score = &self.factor[free * free..][..free];
            dot::<L, L>(score, score)
        })
    }

    /// The second half, which also leaves the step in `gamma`.
    #[inline(always)]
    pub fn end_step(&mut self, design: &Design) {
        outlined!({
            self.gamma.copy_from_slice(&self.factor[design.free.pow(2)..][..design.free]);
            solve_upper(&self.factor, &mut self.gamma);
            match &design.restriction {
                Some(restriction) => restriction.expand(&mut self.step, &self.gamma),
                None => self.step.copy_from_slice(&self.gamma),
            }
        })
    }

    /// Moves `theta` by `step`, and `u` and `products` with it.
    #[inline(always)]
    pub fn take_step(&mut self, model: &Model) {
        outlined!({
            let design = &model.design;
            for (theta, &step) in self.theta.iter_mut().zip(&self.step) {
                *theta += step;
            }
            let change = &mut self.spare[..design.periods];
            for i in 0..design.equations {
                let (own, e) = (&self.step[design.block(i)], &mut self.u[design.series(i)]);
                change.fill(L::zero());
                add_combinations::<L, f64>(change, own, design.basis(i), [1, own.len(), e.len()]);
                e[0] -= change[0] * self.root[i];
                let rho = self.rho[i];
                for (residual, pair) in e[1..].iter_mut().zip(change.windows(2)) {
                    *residual -= pair[1] - rho * pair[0];
                }
            }
            self.take_products(design);
        })
    }

    #[inline(always)]
    pub fn take_products(&mut self, design: &Design) {
        gram(&mut self.products, &self.u, design.equations, design.periods);
    }
}

/// `theta_i = Z_i series_i`.
#[inline(always)]
pub fn project<L: Lane>(design: &Design, theta: &mut [L], series: &[L]) {
    outlined!({
        for i in 0..design.equations {
            let (out, values) = (&mut theta[design.block(i)], &series[design.series(i)]);
            let shape = [1, out.len(), design.periods];
            inner_products::<L, f64>(out, values, design.basis(i), shape);
        }
    })
}

/// `series_i += Z_i' theta_i`.
#[inline(always)]
pub fn add_means<L: Lane>(design: &Design, series: &mut [L], theta: &[L]) {
    outlined!({
        for i in 0..design.equations {
            let (out, own) = (&mut series[design.series(i)], &theta[design.block(i)]);
            add_combinations::<L, f64>(out, own, design.basis(i), [1, own.len(), design.periods]);
        }
    })
}
