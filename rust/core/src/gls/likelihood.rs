//! Newton's method on the likelihood, plain or restricted and penalised.
//!
//! The objective is `sum ln s_t + rss`. The penalised form adds `ln det(X' inv(S) X)` and
//! `nu (mean ln s_t + ln mean 1/s_t)`, a term that is free of scale and keeps variances off zero.

use std::mem::{replace, swap};

use super::columns::BLOCK;
use super::design::{Link, Model};
use super::regression::{Regression, smallest};
use crate::engine::Interrupt;
use crate::linalg::{cholesky, dot, gram, log_determinant, solve};
use crate::simd::indicator;
use crate::simd::{Lane, ln};

pub(super) const MAX_PASSES: usize = 500;
const MAX_HALVINGS: usize = 40;
/// The decrement below which a replication takes its last step. After a Newton step the next
/// decrement would be near the square of this one.
const ROUGH_NEWTON: f64 = 1e-4;
const ROUGH_SCORING: f64 = 1e-8;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Precision {
    Full,
    /// Some four digits, which is all that a simulated rejection needs.
    Rough,
}

/// How an iteration ended. A lane that did not converge holds its last iterate.
pub(super) struct Ending<L: Lane> {
    pub converged: L::Mask,
    /// A variance is heading for zero.
    pub collapsed: L::Mask,
    pub passes: L,
}

pub(super) struct Newton<L> {
    /// Z times the step, and the leverages until that is known.
    direction: Vec<L>,
    /// A block's terms in the score, the centre and the curvature.
    terms: [Vec<L>; 3],
    score: Vec<L>,
    step: Vec<L>,
    /// `sum p_t d_t`, p being the weights' shares.
    centre: Vec<L>,
    curvature: Vec<L>,
    /// Half the trace of each product of two blocks.
    traces: Vec<L>,
    crosses: Vec<L>,
    start: Option<Start<L>>,
}

/// The penalised form at its constant start, for a response of zero. All samples share it.
struct Start<L> {
    objective: L,
    weight: L,
    score: Vec<L>,
    /// The factor of the information.
    factor: Vec<L>,
}

impl<L: Lane> Newton<L> {
    #[inline(always)]
    pub fn new(model: &Model) -> Self {
        let (rows, _, k) = model.shape();
        let block = rows.min(BLOCK);
        Self {
            direction: L::zeros(rows),
            terms: [L::zeros(block), L::zeros(block), L::zeros(block)],
            score: L::zeros(k),
            step: L::zeros(k),
            centre: L::zeros(k),
            curvature: L::zeros(k * k),
            traces: L::zeros(k * k),
            crosses: L::zeros(k * k),
            start: None,
        }
    }

    /// Descends from the regression's `gamma` and `index`, and leaves it solved at the end point.
    /// The penalised form must start from the same constant variance every time.
    #[inline(always)]
    pub fn minimise(
        &mut self,
        model: &Model,
        fit: &mut Regression<L>,
        penalised: bool,
        precision: Precision,
        interrupt: Option<&Interrupt<'_>>,
    ) -> Ending<L> {
        outlined!({
            let rows = model.observations as f64;
            // The penalty guards against zero, so only the limit of the arithmetic remains.
            let least_share: f64 = if penalised { 1e-13 } else { 1e-10 };
            let least = if model.link == Link::Exp { ln(least_share) } else { least_share };
            // A fall in the objective smaller than this is lost in its rounding.
            let noise = L::splat(1e-8 * rows);
            // Asking reads the clock, which would slow a short pass.
            let is_long = model.pass_cost() > 1e4;
            let none = L::not(L::all_lanes());
            let mut end = Ending { converged: none, collapsed: none, passes: L::zero() };
            let (mut active, mut previous) = (L::all_lanes(), L::splat(f64::INFINITY));
            let mut value =
                if penalised { self.first_step(model, fit) } else { objective(model, fit, false) };
            for pass in 0..MAX_PASSES {
                let is_newton = if penalised && pass == 0 {
                    none
                } else {
                    self.find_step(model, fit, penalised, pass > 0, active)
                };
                let decrement = dot::<L, L>(&self.score, &self.step);
                let moving = L::both(active, decrement.less_than(L::splat(f64::INFINITY)));
                // A step that is not a number would move a lane even at a length of zero.
                for step in &mut self.step {
                    *step = L::select(moving, *step, L::zero());
                }
                let (reach, change) = self.longest_step(model, fit);
                let settled = match precision {
                    Precision::Rough => {
                        let limits = (L::splat(ROUGH_NEWTON), L::splat(ROUGH_SCORING));
                        decrement.less_than(L::select(is_newton, limits.0, limits.1))
                    }
                    Precision::Full => {
                        let stalled = L::both(is_newton, L::not(decrement.less_than(previous)));
                        let stalled = L::both(stalled, decrement.less_than(noise));
                        either::<L>(change.less_than(L::splat(1e-10)), stalled)
                    }
                };
                let rounding = L::select(decrement.less_than(noise), L::splat(1.0), L::zero());
                let (mut length, mut searching, ceiling) = (reach, moving, value + rounding);
                self.advance(fit, length, moving);
                for _ in 0..MAX_HALVINGS {
                    value = objective(model, fit, penalised);
                    let fell = value.less_than(ceiling - length * decrement * 1e-4);
                    searching = L::both(searching, L::not(fell));
                    if !L::any(searching) {
                        break;
                    }
                    length = L::select(searching, length * 0.5, length);
                    self.advance(fit, -length, searching);
                }
                if L::any(searching) {
                    self.advance(fit, -length, searching);
                    value = objective(model, fit, penalised);
                }
                let sound = L::both(moving, L::splat(least).less_than(smallest(&fit.index)));
                let sound = L::both(sound, L::not(searching));
                end.passes += indicator::<L>(active);
                end.converged = either::<L>(end.converged, L::both(sound, settled));
                end.collapsed = either::<L>(end.collapsed, L::both(active, L::not(sound)));
                (active, previous) = (L::both(sound, L::not(settled)), decrement);
                if !L::any(active) || (is_long && is_stopped(interrupt)) {
                    break;
                }
            }
            end
        })
    }

    /// Sets the score and a scoring step at the constant start, and returns the objective. The
    /// residuals there are those of OLS, and only their squares differ between samples.
    #[inline(always)]
    fn first_step(&mut self, model: &Model, fit: &mut Regression<L>) -> L {
        if self.start.is_none() {
            self.direction.fill(L::zero());
            swap(&mut fit.y, &mut self.direction);
            let objective = objective(model, fit, true);
            swap(&mut fit.y, &mut self.direction);
            self.find_step(model, fit, true, false, L::all_lanes());
            let score = replace(&mut self.score, L::zeros(model.z.count));
            let factor = replace(&mut self.curvature, L::zeros(model.z.count.pow(2)));
            self.start = Some(Start { objective, weight: fit.weight[0], score, factor });
        }
        let start = self.start.as_ref().expect("it was just set");
        fit.weight.fill(start.weight);
        let scale = start.weight * fit.slope(model, &(0..1))[0];
        model.z.project_product(&mut self.score, 0, &fit.y, &fit.y);
        for (score, &shared) in self.score.iter_mut().zip(&start.score) {
            *score = *score * scale + shared;
        }
        self.step.copy_from_slice(&self.score);
        solve(&start.factor, &mut self.step);
        start.objective + start.weight * model.observations as f64
    }

    /// Sets the score and the step. Returns where that is Newton's; elsewhere it is a scoring step.
    #[inline(always)]
    fn find_step(
        &mut self,
        model: &Model,
        fit: &mut Regression<L>,
        penalised: bool,
        try_newton: bool,
        active: L::Mask,
    ) -> L::Mask {
        outlined!({
            let (_, n, k) = model.shape();
            let nu = if penalised { model.penalty() } else { 0.0 };
            let share = fit.total_weight.recip();
            let (nu_share, offset) = (share * nu, 1.0 + nu / model.observations as f64);
            let [scores, centres, curvatures] = &mut self.terms;
            for block in model.blocks() {
                let (start, len) = (block.start, block.len());
                let leverage = &mut self.direction[start..][..len];
                fit.decompose(model, &block, leverage, penalised, try_newton);
                if !penalised {
                    leverage.fill(L::zero());
                }
                let (slope, weight) =
                    (&fit.slope(model, &block)[..len], &fit.weight[start..][..len]);
                let (residual, counts) =
                    (&fit.residual[start..][..len], &model.counts(block)[..len]);
                let (scores, centres) = (&mut scores[..len], &mut centres[..len]);
                let curvatures = &mut curvatures[..len];
                for t in 0..len {
                    let squares = (residual[t] * residual[t] + nu_share * counts[t]) * weight[t]
                        + leverage[t];
                    let excess = squares - offset * counts[t];
                    scores[t] = excess * slope[t];
                    centres[t] = weight[t] * slope[t] * counts[t];
                    curvatures[t] = match model.link {
                        Link::Linear => (squares + excess) * slope[t] * slope[t],
                        Link::Exp => squares,
                    };
                }
                model.z.project(&mut self.score, start, scores);
                model.z.project(&mut self.centre, start, centres);
                if try_newton {
                    model.z.gram(&mut self.curvature, start, curvatures);
                }
            }
            if penalised {
                gram(&mut self.traces, &fit.blocks, k, n * (n + 1) / 2);
            } else {
                self.traces.fill(L::zero());
            }
            let penalty_curvature = nu_share * share;

            let mut is_newton = L::not(L::all_lanes());
            if try_newton {
                gram(&mut self.crosses, &fit.cross, k, n);
                for i in 0..k {
                    let centre = self.centre[i] * penalty_curvature;
                    for j in 0..=i {
                        let (at, outer) = (i * k + j, centre * self.centre[j]);
                        self.curvature[at] -= (self.crosses[at] + self.traces[at]) * 2.0 + outer;
                    }
                }
                cholesky(&mut self.curvature, k);
                is_newton = L::zero().less_than(self.curvature[k * k - 1]);
            }
            if L::any(L::both(active, L::not(is_newton))) {
                let scoring = &mut self.crosses;
                for block in model.blocks() {
                    let (start, len) = (block.start, block.len());
                    let (slope, weight) =
                        (&fit.slope(model, &block)[..len], &fit.weight[start..][..len]);
                    let (leverage, counts) =
                        (&self.direction[start..][..len], &model.counts(block)[..len]);
                    let curvatures = &mut curvatures[..len];
                    for t in 0..len {
                        let information =
                            (nu_share * weight[t] + 1.0) * counts[t] - leverage[t] * 2.0;
                        curvatures[t] = information * slope[t] * slope[t];
                    }
                    model.z.gram(scoring, start, curvatures);
                }
                for i in 0..k {
                    let centre = self.centre[i] * penalty_curvature;
                    for j in 0..=i {
                        scoring[i * k + j] +=
                            self.traces[i * k + j] * 2.0 - centre * self.centre[j];
                    }
                }
                cholesky(scoring, k);
                for (entry, &other) in self.curvature.iter_mut().zip(&*scoring) {
                    *entry = L::select(is_newton, *entry, other);
                }
            }
            self.step.copy_from_slice(&self.score);
            solve(&self.curvature, &mut self.step);
            is_newton
        })
    }

    /// The share of the step that is safe to try, and the whole step's largest change in `ln s_t`.
    #[inline(always)]
    fn longest_step(&mut self, model: &Model, fit: &Regression<L>) -> (L, L) {
        let (mut low, mut high) = (L::zero(), L::zero());
        for block in model.blocks() {
            let direction = &mut self.direction[block.clone()];
            model.z.combine(direction, block.start, &self.step);
            for (&direction, &slope) in direction.iter().zip(fit.slope(model, &block)) {
                let change = direction * slope;
                (low, high) = (low.at_most(change), high.at_least(change));
            }
        }
        let change = high.at_least(-low);
        let excess = if model.link == Link::Linear { low * (-1.0 / 0.7) } else { change * 0.5 };
        (excess.at_least(L::splat(1.0)).recip(), change)
    }

    #[inline(always)]
    fn advance(&self, fit: &mut Regression<L>, length: L, lanes: L::Mask) {
        let length = L::select(lanes, length, L::zero());
        for (value, &step) in fit.gamma.iter_mut().zip(&self.step) {
            *value += length * step;
        }
        for (value, &step) in fit.index.iter_mut().zip(&self.direction) {
            *value += length * step;
        }
    }
}

/// Solves the regression and returns the objective.
#[inline(always)]
fn objective<L: Lane>(model: &Model, fit: &mut Regression<L>, penalised: bool) -> L {
    outlined!({
        fit.solve(model);
        let logs = fit.log_variances(model);
        if !penalised {
            return logs + fit.rss;
        }
        let per_row = (model.observations as f64).recip();
        let penalty = (logs * per_row + ln(fit.total_weight * per_row)) * model.penalty();
        logs + fit.rss + log_determinant(&fit.factor, model.x.count) + penalty
    })
}

/// Whether to give up. The caller's own check then reports the interruption.
pub(super) fn is_stopped(interrupt: Option<&Interrupt<'_>>) -> bool {
    interrupt.is_some_and(|signal| signal.check().is_err())
}

#[inline(always)]
fn either<L: Lane>(left: L::Mask, right: L::Mask) -> L::Mask {
    L::not(L::both(L::not(left), L::not(right)))
}
