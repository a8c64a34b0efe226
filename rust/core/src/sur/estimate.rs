//! The estimator, written once for single fits and for replications in lanes.

use super::rho::bounded;
use super::work::{Work, add_means, project};
use super::{Design, Model, Rho, RhoEstimator, Sigma};
use crate::ar1;
use crate::engine::Interrupt;
use crate::linalg::{
    cholesky, cholesky_semidefinite, dot, gram, invert_factor, remove_span, solve_lower,
};
use crate::simd::Real;

/// When iterated GLS stops.
#[derive(Clone, Copy)]
pub struct Stopping<'a> {
    /// The squared length of a step, in standard errors, that counts as convergence.
    pub tolerance: f64,
    pub most: usize,
    pub interrupt: Option<&'a Interrupt<'a>>,
}

const SIMULATED: Stopping<'_> = Stopping { tolerance: 1e-12, most: 2_000, interrupt: None };

impl<L: Real> Work<L> {
    /// Fits a simulated sample in `u`, up to [`Self::finish`].
    #[inline(always)]
    pub fn estimate(&mut self, model: &Model) {
        if model.estimator.rho == Rho::Zero {
            self.least_squares(model);
        } else {
            // The sample has no mean, so its moments lose no digits without that step.
            self.theta.fill(L::zero());
        }
        self.estimate_rho(model);
        self.first_stage(model);
        self.gls(model, SIMULATED);
    }

    #[inline(always)]
    pub fn least_squares(&mut self, model: &Model) {
        outlined!({
            let design = &model.design;
            let Some(restriction) = model.first_stage_restriction() else {
                for (i, u) in self.u.chunks_exact_mut(design.periods).enumerate() {
                    remove_span::<L, L::Number>(
                        u,
                        design.shared::<L>(i),
                        &mut self.theta[design.block(i)],
                    );
                }
                return;
            };
            project(design, &mut self.theta, &self.u);
            restriction.reduce(&mut self.gamma, &self.theta);
            restriction.expand(&mut self.theta, &self.gamma);
            for (step, &theta) in self.step.iter_mut().zip(&self.theta) {
                *step = -theta;
            }
            add_means(design, &mut self.u, &self.step);
        })
    }

    #[inline(always)]
    pub fn estimate_rho(&mut self, model: &Model) {
        self.profile.load(&model.design, &self.u, &mut self.spare);
        let Some(estimator) = model.estimator.rho_estimator() else { return };
        outlined!({
            let (design, one) = (&model.design, L::splat(1.0));
            let (mut largest, mut sum) = (L::splat(0.95), L::zero());
            self.step.copy_from_slice(&self.profile.level);
            if let Some(restriction) = model.first_stage_restriction() {
                restriction.reduce(&mut self.gamma, &self.step);
                restriction.expand(&mut self.step, &self.gamma);
            }
            for i in 0..design.equations {
                let raw = self.profile.estimate(design, estimator, i, &self.step[design.block(i)]);
                largest = L::select(raw.less_than(one), largest.at_least(raw), largest);
                (self.raw_rho[i], self.rho[i]) = (raw, raw);
            }
            for rho in &mut self.rho {
                if estimator == RhoEstimator::Parks {
                    *rho = L::select(rho.less_than(one), *rho, largest);
                }
                *rho = bounded(*rho);
                sum += *rho;
            }
            if matches!(model.estimator.rho, Rho::Common(_)) {
                self.rho.fill(sum / design.equations as f64);
            }
            self.take_rho(design);
        })
    }

    /// Least squares on the transformed equations, from `profile`. It leaves `u` and `products`.
    #[inline(always)]
    pub fn first_stage(&mut self, model: &Model) {
        outlined!({
            let design = &model.design;
            if model.estimator.rho != Rho::Zero {
                for i in 0..design.equations {
                    self.profile.score(design, i, self.rho[i], &mut self.score[design.block(i)]);
                }
                self.solve_unweighted(design, model.first_stage_restriction().is_some());
                for (theta, step) in self.theta.iter_mut().zip(&mut self.step) {
                    (*theta, *step) = (*theta + *step, -*step);
                }
                add_means(design, &mut self.u, &self.step);
                for (i, series) in self.u.chunks_exact_mut(design.periods).enumerate() {
                    ar1::transform(series, self.rho[i], self.root[i]);
                }
            }
            self.take_products(design);
        })
    }

    /// GLS, with its last step begun. A draw's statistic needs no more.
    #[inline(always)]
    pub fn gls(&mut self, model: &Model, stopping: Stopping<'_>) {
        outlined!({
            let design = &model.design;
            if model.estimator.sigma == Sigma::AllRegressors {
                self.explain_by_all_regressors(model);
            }
            self.weigh(model);
            if let (Some(restriction), true) =
                (&design.restriction, model.estimator.free_first_stage)
            {
                restriction.reduce(&mut self.gamma, &self.theta);
                restriction.expand(&mut self.step, &self.gamma);
                for (step, &theta) in self.step.iter_mut().zip(&self.theta) {
                    *step -= theta;
                }
                self.take_step(model);
            }
            self.iterations = 0;
            let explained = loop {
                self.score_weighted(model);
                let (explained, mut moving) = (self.begin_step(design), L::all_lanes());
                let is_stopped = stopping.interrupt.is_some_and(|caller| caller.check().is_err());
                match model.estimator.sigma {
                    Sigma::Steps(steps) if self.iterations < steps && !is_stopped => {}
                    Sigma::Converged => {
                        if self.iterations > 0 {
                            moving = L::splat(stopping.tolerance).less_than(explained);
                        }
                        if !L::any(moving) || self.iterations == stopping.most || is_stopped {
                            break L::select(moving, L::splat(f64::NAN), explained);
                        }
                    }
                    _ => break explained,
                }
                self.end_step(design);
                // A lane that is done stands still, so it ignores its neighbours.
                for step in &mut self.step {
                    *step = L::select(moving, *step, L::zero());
                }
                self.take_step(model);
                self.weigh(model);
                self.iterations += 1;
            };
            let (m, mut squares) = (design.equations, L::zero());
            for i in 0..m {
                let (weights, products) = (&self.weights[i * m..][..=i], &self.products[i * m..]);
                squares += dot::<L, L>(&weights[..i], products) * 2.0 + weights[i] * products[i];
            }
            self.s2 = (squares - explained) / model.df() as f64;
            self.take_gamma(design);
        })
    }

    /// Takes the last step of GLS, and completes Sigma.
    pub fn finish(&mut self, design: &Design) {
        self.end_step(design);
        self.theta.iter_mut().zip(&self.step).for_each(|(theta, &step)| *theta += step);
        self.take_gamma(design);
        let m = design.equations;
        for (i, j) in (0..m).flat_map(|i| (0..i).map(move |j| (i, j))) {
            self.sigma[j * m + i] = self.sigma[i * m + j];
        }
    }

    #[inline(always)]
    fn take_gamma(&mut self, design: &Design) {
        match &design.restriction {
            Some(restriction) => restriction.reduce(&mut self.gamma, &self.theta),
            None => self.gamma.copy_from_slice(&self.theta),
        }
    }

    /// The state of a fit that found exactly this rho and Sigma, with `s2` equal to one.
    pub fn assume(&mut self, model: &Model, rho: &[L], sigma: &[L]) {
        let (design, m) = (&model.design, rho.len());
        if model.estimator.rho != Rho::Zero {
            self.rho.copy_from_slice(rho);
            self.take_rho(design);
        }
        if model.estimator.sigma == Sigma::AllRegressors {
            self.explain_by_all_regressors(model);
        }
        for (at, &value) in sigma.iter().enumerate() {
            let is_kept = !model.estimator.diagonal || at % (m + 1) == 0;
            self.sigma[at] = value * f64::from(is_kept);
        }
        self.square[..m * m].copy_from_slice(&self.sigma);
        self.invert_square(m);
        self.solve_step(design);
        self.s2 = L::splat(1.0);
    }

    /// Writes the lower triangle of Sigma, and its inverse.
    #[inline(always)]
    fn weigh(&mut self, model: &Model) {
        outlined!({
            let (design, estimator) = (&model.design, &model.estimator);
            let (m, periods) = (design.equations, design.periods as f64);
            let (plain, is_joint) = (1.0 / periods, estimator.sigma == Sigma::AllRegressors);
            for i in 0..m {
                let (sigma, square) =
                    (&mut self.sigma[i * m..][..=i], &mut self.square[i * m..][..=i]);
                for (j, &product) in self.products[i * m..][..=i].iter().enumerate() {
                    let product = if is_joint { product - sigma[j] } else { product };
                    sigma[j] = if estimator.diagonal && i != j {
                        L::zero()
                    } else if estimator.geomean {
                        let (own, other) = (design.widths[i] as f64, design.widths[j] as f64);
                        product / ((periods - own) * (periods - other)).sqrt()
                    } else {
                        product * plain
                    };
                    square[j] = sigma[j];
                }
            }
            self.invert_square(m);
        })
    }

    #[inline(always)]
    fn invert_square(&mut self, m: usize) {
        cholesky(&mut self.square, m);
        invert_factor(&mut self.weights, &self.square, m);
    }

    /// Leaves in `sigma` what all transformed regressors together explain of the products.
    #[inline(always)]
    fn explain_by_all_regressors(&mut self, model: &Model) {
        outlined!({
            let design = &model.design;
            let (m, n) = (design.equations, design.size);
            self.square[..n * n].copy_from_slice(&self.b);
            self.rank = cholesky_semidefinite(&mut self.square, n, 1e-11);
            for j in 0..m {
                for i in 0..m {
                    self.spare[design.series(i)].copy_from_slice(&self.u[design.series(j)]);
                }
                self.score_spare(model, 0..m);
                let (factor, explained) = self.square.split_at_mut(n * n);
                solve_lower(factor, &mut self.score);
                explained[j * n..][..n].copy_from_slice(&self.score);
            }
            gram(&mut self.sigma, &self.square[n * n..], m, n);
        })
    }
}
