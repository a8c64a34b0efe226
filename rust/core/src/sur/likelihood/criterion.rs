//! The two criteria at one rho and Sigma, and a step downhill from there.
//!
//! Of a symmetric matrix only the lower triangle is kept up to date, unless it says otherwise.

use super::super::Rho;
use super::moments::{
    BOTH_LAGGED, FIRST, LEFT_LAGGED, Moments, NOW, RIGHT_LAGGED, SWAPPED, Sample, apply, filter,
};
use super::{LIKELIHOOD_BOUND, Likelihood};
use crate::ar1;
use crate::linalg::{
    add_combinations, cholesky, dot, inner_products, invert_factor, poll_after, solve, solve_lower,
    solve_upper,
};
use crate::simd::{Lane, indicator, ln};

/// The longest step in one rho.
const STRIDE: f64 = 0.3;
/// The least and the most multiple of Newton's step that is taken.
const GAINS: [f64; 2] = [0.5, 3.0];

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
    fn value(&mut self, is_first: bool) -> L {
        let mut sum = L::zero();
        for (factors, units) in self.factors.chunks(16).zip(self.units.chunks_mut(16)) {
            let mut product = L::splat(1.0);
            for (&factor, unit) in factors.iter().zip(units) {
                if is_first {
                    *unit = factor.recip();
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
    directions: Vec<L>,
    roots: Vec<L>,
    /// The inverse of Sigma, both triangles.
    pub weights: Vec<L>,
    /// Of order `size`: the normal equations of theta, and then its covariance.
    square: Vec<L>,
    factor: Vec<L>,
    inverse: Vec<L>,
    spare: Vec<L>,
    /// The residuals' moments, with what the integrated coefficients add.
    expected: Vec<Moments<L>>,
    /// Of order `equations`.
    small: Vec<L>,
    step: Vec<L>,
    /// Newton's last step in each rho, and the multiple of it that was taken.
    last_step: Vec<L>,
    gains: Vec<L>,
    /// Sigma's pivots, and the other factors whose logarithms enter.
    logs: [LogProduct<L>; 3],
    is_first: bool,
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
            is_first: true,
        }
    }

    /// Takes in the response in `sample.u`, and goes to least squares' rho and Sigma.
    #[inline(always)]
    pub fn start(&mut self, likelihood: &Likelihood<'_>) {
        let (model, m) = (likelihood.model, self.step.len());
        self.sample.load(&model.design, &likelihood.regressors);
        outlined!({
            self.is_first = true;
            self.forget_steps(L::all_lanes());
            self.theta.fill(L::zero());
            if likelihood.is_equivariant() {
                self.theta.copy_from_slice(&self.sample.to_unrestricted);
            }
            self.take_moments::<false>(likelihood);
            self.point.rho.fill(L::zero());
            match &model.estimator.rho {
                Rho::Zero => {}
                Rho::Known(rho) => {
                    for (entry, &value) in self.point.rho.iter_mut().zip(rho) {
                        *entry = L::splat(value);
                    }
                }
                Rho::Each(_) => {
                    for (i, rho) in self.point.rho.iter_mut().enumerate() {
                        let own = &self.expected[i * m + i];
                        *rho = bounded(own[LEFT_LAGGED] / (own[NOW] + own[FIRST]));
                    }
                }
                Rho::Common(_) => {
                    self.take_products(likelihood, 1.0);
                    self.invert_sigma();
                    let mut lagged = L::zero();
                    for i in 0..m {
                        lagged += self.weights[i * m + i] * self.expected[i * m + i][LEFT_LAGGED];
                        for j in 0..i {
                            let own = &self.expected[i * m + j];
                            lagged +=
                                self.weights[i * m + j] * (own[LEFT_LAGGED] + own[RIGHT_LAGGED]);
                        }
                    }
                    self.point.rho.fill(bounded(lagged / m as f64));
                }
            }
            self.first_sigma(likelihood);
        })
    }

    #[inline(always)]
    fn first_sigma(&mut self, likelihood: &Likelihood<'_>) {
        let (design, df) = (&likelihood.model.design, likelihood.model.df() as f64);
        let periods =
            if likelihood.is_reml { df / design.equations as f64 } else { design.periods as f64 };
        self.take_products(likelihood, 1.0 / periods);
    }

    /// Sets Sigma to `scale` times the expected products at the point's rho.
    #[inline(always)]
    fn take_products(&mut self, likelihood: &Likelihood<'_>, scale: f64) {
        let (m, Point { rho, sigma }) = (self.step.len(), &mut self.point);
        for i in 0..m {
            self.roots[i] = ar1::root(rho[i]);
            for j in 0..=i {
                let is_kept = i == j || !likelihood.model.estimator.diagonal;
                let filter = filter(L::splat(scale * f64::from(is_kept)), rho, &self.roots, i, j);
                sigma[i * m + j] = apply::<L, L>(&filter, &self.expected[i * m + j]);
            }
        }
    }

    #[inline(always)]
    fn invert_sigma(&mut self) {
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
            let is_first = std::mem::take(&mut self.is_first);
            let logs = correlated.value(is_first) * likelihood.penalty()
                - (pivots.value(is_first) * design.periods as f64 + others.value(is_first)) * 2.0;
            Value { free: logs + squares, wald: dot::<L, L>(&self.gaps, &self.gaps) }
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

    /// After [`Self::impose`], leaves in `square` the covariance of the untested part of theta.
    #[inline(always)]
    fn take_covariance(&mut self, likelihood: &Likelihood<'_>) {
        outlined!({
            let design = &likelihood.model.design;
            let (n, free) = (design.size, design.free);
            let inverse = if design.restriction.is_some() {
                &mut self.inverse[..]
            } else {
                &mut self.square[..]
            };
            invert_factor(inverse, &self.factor, free);
            for direction in self.directions.chunks_exact(free) {
                for (a, &own) in direction.iter().enumerate() {
                    let len = if design.restriction.is_some() { free } else { a + 1 };
                    for (entry, &other) in inverse[a * free..][..len].iter_mut().zip(direction) {
                        *entry -= own * other;
                    }
                }
            }
            let Some(restriction) = &design.restriction else { return };
            self.square.fill(L::zero());
            for (direction, row) in restriction.sparse.iter().zip(self.inverse.chunks_exact(free)) {
                restriction.expand(&mut self.spare, row);
                for &(x, share) in direction {
                    for (entry, &value) in self.square[x * n..][..=x].iter_mut().zip(&self.spare) {
                        *entry += value * share;
                    }
                }
            }
        })
    }

    /// Sets `expected` at `theta`, with the covariance in `square` if `INTEGRATES`. It leaves in
    /// `small` the residuals' own lagged products.
    #[inline(always)]
    fn take_moments<const INTEGRATES: bool>(&mut self, likelihood: &Likelihood<'_>) {
        outlined!({
            let design = &likelihood.model.design;
            let (m, n, theta) = (design.equations, design.size, &self.theta[..]);
            let (with, tables) = (&self.sample.with_regressors, &likelihood.regressors.moments);
            for i in 0..m {
                for j in 0..=i {
                    let (mut sum, mut added) = (self.sample.own[i * m + j], L::zero());
                    let others = &theta[design.block(j)];
                    for (&theta, moments) in others.iter().zip(&with[i * n..][design.block(j)]) {
                        for k in 0..5 {
                            sum[k] -= theta * moments[k];
                        }
                    }
                    for x in design.block(i) {
                        let (own, moments) = (theta[x], &with[j * n + x]);
                        for k in 0..5 {
                            sum[k] -= own * moments[SWAPPED[k]];
                        }
                        let tables = &tables[x * n..][design.block(j)];
                        let covariances = &self.square[x * n..][design.block(j)];
                        for ((&other, moments), &covariance) in
                            others.iter().zip(tables).zip(covariances)
                        {
                            let mut both = own * other;
                            if INTEGRATES && j < i {
                                both += covariance;
                                added += covariance * moments[BOTH_LAGGED];
                            }
                            for k in 0..5 {
                                sum[k] += both * moments[k];
                            }
                        }
                    }
                    (self.expected[i * m + j], self.small[i * m + j]) =
                        (sum, sum[BOTH_LAGGED] - added);
                }
                if INTEGRATES {
                    let mut added = [L::zero(); 5];
                    for x in design.block(i) {
                        for y in design.block(i).start..=x {
                            let (moments, half) =
                                (&tables[x * n + y], if x == y { 0.5 } else { 1.0 });
                            for k in 0..5 {
                                added[k] += self.square[x * n + y]
                                    * (half * (moments[k] + moments[SWAPPED[k]]));
                            }
                        }
                    }
                    for k in 0..5 {
                        self.expected[i * m + i][k] += added[k];
                    }
                }
            }
        })
    }

    /// After [`Self::evaluate`], moves rho by `share` of a step down f_0 in the lanes `imposed`, and
    /// down f_1 in the others. [`Self::step_sigma`] must follow.
    #[inline(always)]
    pub fn step_rho(&mut self, likelihood: &Likelihood<'_>, imposed: L::Mask, share: L) {
        outlined!({
            self.impose(likelihood, imposed);
            if likelihood.is_reml {
                self.take_covariance(likelihood);
                self.take_moments::<true>(likelihood);
            } else {
                self.take_moments::<false>(likelihood);
            }
            if likelihood.estimates_rho() {
                self.newton(likelihood);
                let (one, stride) = (L::splat(1.0), L::splat(STRIDE));
                for (i, rho) in self.point.rho.iter_mut().enumerate() {
                    // Sigma follows rho and flattens the criterion, so Newton's steps fall short. Two
                    // of them tell by how much, as in Aitken's extrapolation.
                    let (step, last) = (self.step[i], self.last_step[i]);
                    let left = L::select(L::zero().less_than(last.abs()), step / last, L::zero());
                    let gain = self.gains[i] / (one - left).at_least(L::splat(0.5));
                    self.gains[i] = gain.at_most(L::splat(GAINS[1])).at_least(L::splat(GAINS[0]));
                    self.last_step[i] = step;
                    *rho = bounded(
                        *rho + (step * self.gains[i]).at_most(stride).at_least(-stride) * share,
                    );
                }
            }
        })
    }

    /// Newton's step in rho. Its Hessian leaves out the integrated coefficients, whose share of the
    /// products is offset by the fall in their determinant.
    #[inline(always)]
    fn newton(&mut self, likelihood: &Likelihood<'_>) {
        let (m, rho, roots) = (self.step.len(), &self.point.rho, &self.roots);
        let (step, hessian) = (&mut self.step[..], &mut self.small[..]);
        // Minus the slope of each root.
        let falls = &mut self.spare[..m];
        for i in 0..m {
            let inverse = roots[i].recip();
            falls[i] = rho[i] * inverse;
            step[i] = -falls[i] * inverse;
            for j in 0..=i {
                let (weight, of) = (self.weights[i * m + j], &self.expected[i * m + j]);
                let start = falls[i] * roots[j] * of[FIRST];
                step[i] += weight * (of[LEFT_LAGGED] - rho[j] * of[BOTH_LAGGED] + start);
                hessian[i * m + j] *= weight;
                if j < i {
                    let start = falls[j] * roots[i] * of[FIRST];
                    step[j] += weight * (of[RIGHT_LAGGED] - rho[i] * of[BOTH_LAGGED] + start);
                }
            }
            hessian[i * m + i] += inverse * inverse;
        }
        if likelihood.has_common_rho() {
            let (mut slope, mut curvature) = (L::zero(), L::zero());
            for i in 0..m {
                slope += step[i];
                curvature += hessian[i * m + i];
                for j in 0..i {
                    curvature += hessian[i * m + j] * 2.0;
                }
            }
            return step.fill(slope / curvature);
        }
        let moves = falls;
        for i in 0..m {
            let is_at_bound = L::not(rho[i].abs().less_than(L::splat(LIKELIHOOD_BOUND)));
            let is_held = L::both(is_at_bound, L::zero().less_than(step[i] * rho[i]));
            moves[i] = indicator(L::not(is_held));
            step[i] *= moves[i];
            for j in 0..i {
                hessian[i * m + j] *= moves[i] * moves[j];
            }
        }
        cholesky(hessian, m);
        solve(hessian, step);
    }

    /// The step of the EM algorithm, at the point's rho.
    #[inline(always)]
    pub fn step_sigma(&mut self, likelihood: &Likelihood<'_>) {
        outlined!({
            let (m, penalty) = (self.step.len(), likelihood.penalty());
            let scale = 1.0 / (likelihood.model.design.periods as f64 + penalty);
            self.take_products(likelihood, scale);
            for at in (0..m * m).step_by(m + 1) {
                self.point.sigma[at] += L::splat(penalty * scale) / self.weights[at];
            }
        })
    }

    /// In these lanes the next step does not continue the last ones.
    #[inline(always)]
    pub fn forget_steps(&mut self, lanes: L::Mask) {
        for (last, gain) in self.last_step.iter_mut().zip(&mut self.gains) {
            (*last, *gain) =
                (L::select(lanes, L::zero(), *last), L::select(lanes, L::splat(1.0), *gain));
        }
    }
}

#[inline(always)]
fn bounded<L: Lane>(rho: L) -> L {
    rho.at_most(L::splat(LIKELIHOOD_BOUND)).at_least(L::splat(-LIKELIHOOD_BOUND))
}
