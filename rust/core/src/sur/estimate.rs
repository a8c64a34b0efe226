//! The estimator, written once for single fits and for replications in lanes.

use super::rho::bounded;
use super::work::{Work, add_means, project};
use super::{Model, Rho, RhoEstimator, Sigma};
use crate::engine::Interrupt;
use crate::linalg::{cholesky, cholesky_semidefinite, dot, gram, invert_factor, solve_lower};
use crate::simd::Lane;

/// When iterated GLS stops.
#[derive(Clone, Copy)]
pub struct Stopping<'a> {
    /// The squared length of a step, in standard errors, that counts as convergence.
    pub tolerance: f64,
    pub most: usize,
    pub interrupt: Option<&'a Interrupt<'a>>,
}

pub const SIMULATED: Stopping<'_> = Stopping { tolerance: 1e-12, most: 2_000, interrupt: None };

impl<L: Lane> Work<L> {
    /// Fits the sample in `u`.
    #[inline(always)]
    pub fn estimate(&mut self, model: &Model, stopping: Stopping<'_>) {
        self.least_squares(model);
        self.estimate_rho(model);
        self.first_stage(model);
        self.gls(model, stopping);
    }

    #[inline(always)]
    pub fn least_squares(&mut self, model: &Model) {
        outlined!({
            let design = &model.design;
            project(design, &mut self.theta, &self.u);
            if let Some(restriction) = model.first_stage_restriction() {
                restriction.reduce(&mut self.gamma, &self.theta);
                restriction.expand(&mut self.theta, &self.gamma);
            }
            for (step, &theta) in self.step.iter_mut().zip(&self.theta) {
                *step = -theta;
            }
            add_means(design, &mut self.u, &self.step);
        })
    }

    #[inline(always)]
    pub fn estimate_rho(&mut self, model: &Model) {
        let Some(estimator) = model.estimator.rho_estimator() else { return };
        outlined!({
            let (design, one) = (&model.design, L::splat(1.0));
            let (mut largest, mut sum) = (L::splat(0.95), L::zero());
            for i in 0..design.equations {
                let u = &self.u[design.series(i)];
                let raw = self.profile.estimate(design, estimator, i, u, &mut self.spare);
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

    /// Least squares on the transformed equations, which leaves `e` and `products`.
    #[inline(always)]
    pub fn first_stage(&mut self, model: &Model) {
        outlined!({
            let design = &model.design;
            if model.estimator.rho == Rho::Zero {
                self.e.copy_from_slice(&self.u);
                return self.take_products(design);
            }
            for i in 0..design.equations {
                let (u, e) = (&self.u[design.series(i)], &mut self.e[design.series(i)]);
                let (rho, root, spare) = (self.rho[i], self.root[i], &mut self.spare[..u.len()]);
                e[0] = u[0] * root;
                let mut pending = e[0] * root;
                for t in 1..u.len() {
                    e[t] = u[t] - rho * u[t - 1];
                    (spare[t - 1], pending) = (pending - rho * e[t], e[t]);
                }
                spare[u.len() - 1] = pending;
                self.score_one(design, i);
            }
            self.solve_unweighted(design, model.first_stage_restriction().is_some());
            self.take_step(model);
        })
    }

    #[inline(always)]
    pub fn gls(&mut self, model: &Model, stopping: Stopping<'_>) {
        outlined!({
            let design = &model.design;
            self.sigma.copy_from_slice(&self.products);
            if model.estimator.sigma == Sigma::AllRegressors {
                self.remove_all_regressors(model);
            }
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
                self.weigh(model);
                self.score_weighted(model);
                self.solve_step(design);
                let explained = dot::<L, L>(&self.step, &self.score);
                let is_stopped = stopping.interrupt.is_some_and(|caller| caller.check().is_err());
                match model.estimator.sigma {
                    Sigma::Steps(steps) if self.iterations < steps && !is_stopped => {}
                    Sigma::Converged => {
                        let mut moving = L::splat(stopping.tolerance).less_than(explained);
                        if self.iterations == 0 {
                            moving = L::all_lanes();
                        }
                        if !L::any(moving) || self.iterations == stopping.most || is_stopped {
                            break L::select(moving, L::splat(f64::NAN), explained);
                        }
                        // A lane that is done stands still, so it ignores its neighbours.
                        for step in &mut self.step {
                            *step = L::select(moving, *step, L::zero());
                        }
                    }
                    _ => break explained,
                }
                self.take_step(model);
                self.sigma.copy_from_slice(&self.products);
                self.iterations += 1;
            };
            self.s2 = (dot::<L, L>(&self.weights, &self.products) - explained) / model.df() as f64;
            for (theta, &step) in self.theta.iter_mut().zip(&self.step) {
                *theta += step;
            }
            match &design.restriction {
                Some(restriction) => restriction.reduce(&mut self.gamma, &self.theta),
                None => self.gamma.copy_from_slice(&self.theta),
            }
        })
    }

    /// The state of a fit that found exactly this rho and Sigma, with `s2` equal to one.
    pub fn assume(&mut self, model: &Model, rho: &[L], sigma: &[L]) {
        let (design, m) = (&model.design, rho.len());
        if model.estimator.rho != Rho::Zero {
            self.rho.copy_from_slice(rho);
            self.take_rho(design);
        }
        if model.estimator.sigma == Sigma::AllRegressors {
            self.remove_all_regressors(model);
        }
        for (at, &value) in sigma.iter().enumerate() {
            let is_kept = !model.estimator.diagonal || at % (m + 1) == 0;
            self.sigma[at] = value * f64::from(is_kept);
        }
        self.invert_sigma(m);
        self.solve_step(design);
        self.s2 = L::splat(1.0);
    }

    /// Turns the products in `sigma` into Sigma, and inverts it.
    #[inline(always)]
    fn weigh(&mut self, model: &Model) {
        let design = &model.design;
        let (m, periods) = (design.equations, design.periods as f64);
        let plain = 1.0 / periods;
        for i in 0..m {
            for j in 0..m {
                let entry = &mut self.sigma[i * m + j];
                *entry = if model.estimator.diagonal && i != j {
                    L::zero()
                } else if model.estimator.geomean {
                    let (own, other) = (design.widths[i] as f64, design.widths[j] as f64);
                    *entry / ((periods - own) * (periods - other)).sqrt()
                } else {
                    *entry * plain
                };
            }
        }
        self.invert_sigma(m);
    }

    #[inline(always)]
    fn invert_sigma(&mut self, m: usize) {
        self.square[..m * m].copy_from_slice(&self.sigma);
        cholesky(&mut self.square, m);
        invert_factor(&mut self.weights, &self.square, m);
    }

    /// Takes from the products in `sigma` what all transformed regressors together explain.
    #[inline(always)]
    fn remove_all_regressors(&mut self, model: &Model) {
        outlined!({
            let design = &model.design;
            let (m, n) = (design.equations, design.size);
            self.square[..n * n].copy_from_slice(&self.b);
            self.rank = cholesky_semidefinite(&mut self.square, n, 1e-11);
            for j in 0..m {
                for i in 0..m {
                    self.spare[design.series(i)].copy_from_slice(&self.e[design.series(j)]);
                }
                self.score_spare(model);
                let (factor, explained) = self.square.split_at_mut(n * n);
                solve_lower(factor, &mut self.score);
                explained[j * n..][..n].copy_from_slice(&self.score);
            }
            gram(&mut self.weights, &self.square[n * n..], m, n);
            for (entry, &explained) in self.sigma.iter_mut().zip(&self.weights) {
                *entry -= explained;
            }
        })
    }
}
