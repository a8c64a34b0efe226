//! The first point of a descent, and each step from there: Newton's in rho, and EM's in Sigma.

use super::super::Rho;
use super::criterion::{Criterion, Point};
use super::moments::{BOTH_LAGGED, FIRST, LEFT_LAGGED, NOW, RIGHT_LAGGED, SWAPPED, apply, filter};
use super::{LIKELIHOOD_BOUND, Likelihood};
use crate::ar1;
use crate::linalg::{cholesky, invert_factor, solve};
use crate::simd::{Lane, indicator};

/// The longest step in one rho.
const STRIDE: f64 = 0.3;
/// The least and the most multiple of Newton's step that is taken.
const GAINS: [f64; 2] = [0.5, 3.0];

impl<L: Lane> Criterion<L> {
    /// Takes in the response in `sample.u`, and goes to least squares' rho and Sigma.
    #[inline(always)]
    pub fn start(&mut self, likelihood: &Likelihood<'_>) {
        let (model, m) = (likelihood.model, self.step.len());
        self.sample.load(&model.design, &likelihood.regressors);
        outlined!({
            self.is_first = L::splat(1.0);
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
