//! The two criteria at one rho and Sigma.
//!
//! Of a symmetric matrix only the lower triangle is kept up to date, unless it says otherwise.

use super::Likelihood;
use super::moments::{Moments, Sample, apply, filter};
use crate::ar1;
use crate::linalg::{
    add_combinations, cholesky, dot, inner_products, invert_factor, poll_after, solve, solve_lower,
    solve_upper,
};
use crate::simd::{Lane, indicator, ln};

#[derive(Clone)]
pub struct Point<L> {
    pub rho: Vec<L>,
    pub sigma: Vec<L>,
}

impl<L: Lane> Point<L> {
    #[inline(always)]
    pub fn new(equations: usize) -> Self {
        Self { rho: L::zeros(equations), sigma: L::zeros(equations * equations) }
    }

    #[inline(always)]
    pub fn take(&mut self, lanes: L::Mask, other: &Self) {
        if L::any(lanes) {
            let m = self.rho.len();
            for i in 0..m {
                self.rho[i] = L::select(lanes, other.rho[i], self.rho[i]);
                for at in i * m..=i * m + i {
                    self.sigma[at] = L::select(lanes, other.sigma[at], self.sigma[at]);
                }
            }
        }
    }
}

/// f_1, up to a constant of the sample, and `W = f_0 - f_1`.
pub struct Value<L> {
    pub free: L,
    pub wald: L,
}

/// A product of many factors, each taken relative to its first value so that units cannot overflow.
struct LogProduct<L> {
    factors: Vec<L>,
    units: Vec<L>,
}

impl<L: Lane> LogProduct<L> {
    #[inline(always)]
    fn new(len: usize) -> Self {
        Self { factors: L::zeros(len), units: L::zeros(len) }
    }

    #[inline(always)]
    fn value(&mut self, is_first: L::Mask) -> L {
        let mut sum = L::zero();
        for (factors, units) in self.factors.chunks(16).zip(self.units.chunks_mut(16)) {
            let mut product = L::splat(1.0);
            for (&factor, unit) in factors.iter().zip(units) {
                if L::any(is_first) {
                    *unit = L::select(is_first, factor.recip(), *unit);
                }
                product *= factor * *unit;
            }
            sum += ln(product);
        }
        sum
    }
}

/// A sample, a point, and GLS at that point.
pub struct Criterion<L> {
    pub sample: Sample<L>,
    pub point: Point<L>,
    /// The step from least squares to GLS, in the free coordinates and in theta.
    pub gamma: Vec<L>,
    pub theta: Vec<L>,
    /// The hypothesis's misfit at GLS, whitened.
    pub gaps: Vec<L>,
    /// The factor of the misfit's covariance.
    pub spread: Vec<L>,
    /// For each entry of `gaps`, how much of gamma it accounts for.
    pub directions: Vec<L>,
    pub roots: Vec<L>,
    /// The inverse of Sigma, both triangles.
    pub weights: Vec<L>,
    /// Of order `size`: the normal equations of theta, and then its covariance.
    pub square: Vec<L>,
    pub factor: Vec<L>,
    pub inverse: Vec<L>,
    pub spare: Vec<L>,
    /// The residuals' moments, with what the integrated coefficients add.
    pub expected: Vec<Moments<L>>,
    /// Of order `equations`.
    pub small: Vec<L>,
    pub step: Vec<L>,
    /// Newton's last step in each rho, and the multiple of it that was taken.
    pub last_step: Vec<L>,
    pub gains: Vec<L>,
    /// Sigma's pivots, and the other factors whose logarithms enter.
    logs: [LogProduct<L>; 3],
    /// One in the lanes whose sample has not been evaluated yet.
    pub is_first: L,
}

impl<L: Lane> Criterion<L> {
    #[inline(always)]
    pub fn new(likelihood: &Likelihood<'_>, restrictions: usize) -> Self {
        let design = &likelihood.model.design;
        let (m, n, free) = (design.equations, design.size, design.free);
        let integrated = if likelihood.is_reml { free + restrictions } else { 0 };
        Self {
            sample: Sample::new(design),
            point: Point::new(m),
            gamma: L::zeros(free),
            theta: L::zeros(n),
            gaps: L::zeros(restrictions),
            spread: L::zeros(restrictions * restrictions),
            directions: L::zeros(restrictions * free),
            roots: L::zeros(m),
            weights: L::zeros(m * m),
            square: L::zeros(n * n),
            factor: L::zeros(free * free),
            inverse: L::zeros(if design.restriction.is_some() { free * free } else { 0 }),
            spare: L::zeros(n),
            expected: vec![[L::zero(); 5]; m * m],
            small: L::zeros(m * m),
            step: L::zeros(m),
            last_step: L::zeros(m),
            gains: L::zeros(m),
            logs: [
                LogProduct::new(m),
                LogProduct::new(if likelihood.penalty() > 0.0 { m } else { 0 }),
                LogProduct::new(m + integrated),
            ],
            is_first: L::splat(1.0),
        }
    }

    /// Copies the sample and the point in one of `other`'s lanes to one of these.
    #[inline(always)]
    pub fn take_lane(&mut self, lane: usize, other: &Self, from: usize) {
        let (Self { sample, point, .. }, theirs) = (self, &other.sample);
        for (own, others) in [
            (sample.own.as_flattened_mut(), theirs.own.as_flattened()),
            (sample.with_regressors.as_flattened_mut(), theirs.with_regressors.as_flattened()),
            (&mut sample.gamma, &theirs.gamma),
            (&mut point.rho, &other.point.rho),
            (&mut point.sigma, &other.point.sigma),
        ] {
            for (entry, value) in own.iter_mut().zip(others) {
                entry.lanes_mut()[lane] = value.lanes()[from];
            }
        }
    }

    #[inline(always)]
    pub fn invert_sigma(&mut self) {
        let m = self.step.len();
        self.small.copy_from_slice(&self.point.sigma);
        cholesky(&mut self.small, m);
        invert_factor(&mut self.weights, &self.small, m);
    }

    /// GLS at the point. The hypothesis is that `rows` times the free coordinates equal `target`,
    /// or else zero.
    #[inline(always)]
    pub fn evaluate(
        &mut self,
        likelihood: &Likelihood<'_>,
        rows: &[f64],
        target: &[f64],
    ) -> Value<L> {
        outlined!({
            poll_after(Likelihood::step_cost(likelihood.model));
            let design = &likelihood.model.design;
            let (m, free, r) = (design.equations, design.free, self.gaps.len());
            self.invert_sigma();
            let total = self.normal_equations(likelihood);
            cholesky(&mut self.factor, free);
            solve_lower(&self.factor, &mut self.gamma);
            let squares = total - dot::<L, L>(&self.gamma, &self.gamma);
            solve_upper(&self.factor, &mut self.gamma);

            for (a, row) in rows.chunks_exact(free).enumerate() {
                let estimate =
                    dot::<L, f64>(&self.gamma, row) + dot::<L, f64>(&self.sample.gamma, row);
                self.gaps[a] = estimate - *target.get(a).unwrap_or(&0.0);
                let direction = &mut self.directions[a * free..][..free];
                for (entry, &weight) in direction.iter_mut().zip(row) {
                    *entry = L::splat(weight);
                }
                solve(&self.factor, direction);
            }
            inner_products::<L, f64>(&mut self.spread, &self.directions, rows, [r, r, free]);
            cholesky(&mut self.spread, r);
            solve_lower(&self.spread, &mut self.gaps);

            // A factor's diagonal holds reciprocals.
            let [pivots, correlated, others] = &mut self.logs;
            for i in 0..m {
                (pivots.factors[i], others.factors[i]) = (self.small[i * m + i], self.roots[i]);
            }
            for (i, factor) in correlated.factors.iter_mut().enumerate() {
                *factor = self.weights[i * m + i] / (pivots.factors[i] * pivots.factors[i]);
            }
            for (a, factor) in others.factors[m..].iter_mut().enumerate() {
                *factor = if a < free {
                    self.factor[a * (free + 1)]
                } else {
                    self.spread[(a - free) * (r + 1)]
                };
            }
            let is_first = L::zero().less_than(std::mem::replace(&mut self.is_first, L::zero()));
            let logs = correlated.value(is_first) * likelihood.penalty()
                - (pivots.value(is_first) * design.periods as f64 + others.value(is_first)) * 2.0;
            // A point so wild that a product overflowed must not pass for the lowest.
            let is_finite = logs.abs().less_than(L::splat(f64::INFINITY));
            Value {
                free: L::select(is_finite, logs + squares, L::splat(f64::NAN)),
                wald: dot::<L, L>(&self.gaps, &self.gaps),
            }
        })
    }

    /// Leaves them in `factor` and `gamma`, and returns the sum of squares at least squares.
    #[inline(always)]
    fn normal_equations(&mut self, likelihood: &Likelihood<'_>) -> L {
        outlined!({
            let design = &likelihood.model.design;
            let (m, n, free) = (design.equations, design.size, design.free);
            let (normal, score) = match design.restriction {
                Some(_) => (&mut self.square[..], &mut self.theta[..]),
                None => (&mut self.factor[..], &mut self.gamma[..]),
            };
            score.fill(L::zero());
            let mut total = L::zero();
            for i in 0..m {
                self.roots[i] = ar1::root(self.point.rho[i]);
                for j in 0..=i {
                    let filter =
                        filter(self.weights[i * m + j], &self.point.rho, &self.roots, i, j);
                    let own = apply::<L, L>(&filter, &self.sample.own[i * m + j]);
                    total += if i == j { own } else { own + own };
                    let with = &self.sample.with_regressors[i * n..][design.block(j)];
                    for (score, moments) in score[design.block(j)].iter_mut().zip(with) {
                        *score += apply::<L, L>(&filter, moments);
                    }
                    let swapped = [filter[0], filter[2], filter[1], filter[3], filter[4]];
                    for x in design.block(i) {
                        let columns = design.block(j).start..design.block(j).end.min(x + 1);
                        let moments = &likelihood.regressors.moments[x * n..][columns.clone()];
                        for (entry, moments) in normal[x * n..][columns].iter_mut().zip(moments) {
                            *entry = apply::<L, f64>(&filter, moments);
                        }
                        if j < i {
                            score[x] +=
                                apply::<L, L>(&swapped, &self.sample.with_regressors[j * n + x]);
                        }
                    }
                }
            }
            if let Some(restriction) = &design.restriction {
                for (a, direction) in restriction.sparse.iter().enumerate() {
                    self.spare.fill(L::zero());
                    for &(x, share) in direction {
                        for (y, entry) in self.spare.iter_mut().enumerate() {
                            *entry += self.square[x.max(y) * n + x.min(y)] * share;
                        }
                    }
                    restriction.reduce(&mut self.factor[a * free..][..=a], &self.spare);
                }
                restriction.reduce(&mut self.gamma, &self.theta);
            }
            total
        })
    }

    /// After [`Self::evaluate`], moves `gamma` in these lanes to obey the hypothesis, and sets `theta`.
    #[inline(always)]
    pub fn impose(&mut self, likelihood: &Likelihood<'_>, lanes: L::Mask) {
        let (free, r, moves) = (self.gamma.len(), self.gaps.len(), indicator::<L>(lanes));
        for a in 0..r {
            let (earlier, rest) = self.directions.split_at_mut(a * free);
            let (direction, factor) = (&mut rest[..free], &self.spread[a * r..][..=a]);
            for (weight, &entry) in self.spare.iter_mut().zip(&factor[..a]) {
                *weight = -entry;
            }
            add_combinations::<L, L>(direction, &self.spare, earlier, [1, a, free]);
            let gap = self.gaps[a] * moves;
            for (entry, gamma) in direction.iter_mut().zip(&mut self.gamma) {
                *entry *= factor[a];
                *gamma -= *entry * gap;
            }
        }
        match &likelihood.model.design.restriction {
            Some(restriction) => restriction.expand(&mut self.theta, &self.gamma),
            None => self.theta.copy_from_slice(&self.gamma),
        }
    }
}
