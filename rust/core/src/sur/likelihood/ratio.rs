//! The statistic `LR + W / T`, with `LR = min f_0 - min f_1` and W taken at the minimiser of f_1.
//!
//! A rho near one can absorb a trending regressor, so LR levels off far from the estimate, and W / T
//! keeps the statistic growing. For the same reason f_0 often has two minima, so a sample goes
//! through up to four descents. Each lane passes from one to the next without waiting for the others.

use super::super::Contrast;
use super::Likelihood;
use super::criterion::{Criterion, Point, Value};
use crate::Result;
use crate::engine::Run;
use crate::resample::{Process, Statistic};
use crate::simd::{Lane, indicator};

/// A descent stops once its criterion changes by less than this, or after so many steps.
const TOLERANCE: f64 = 0.01;
const MOST_STEPS: f64 = 40.0;
/// A smaller LR is far from significant, and not worth a second start.
const WORTH_A_RESTART: f64 = 3.0;
/// A second start is given up once every rho is this near the known minimiser's.
const SAME_VALLEY: f64 = 0.2;
pub(super) const PERSISTENT: f64 = 0.95;

/// The descents, in their order: of f_1 from least squares, of f_0 from there, of f_0 from a
/// persistent rho in the equations named, and of f_1 from the minimiser of f_0.
const FREE: f64 = 0.0;
const IMPOSED: f64 = 1.0;
const IMPOSED_AGAIN: f64 = 2.0;
const FREE_AGAIN: f64 = 3.0;
const DONE: f64 = 4.0;

/// A sample's test.
#[derive(Clone, Copy, Debug)]
pub struct Ratio<L = f64> {
    /// `LR + W / T`, or for one restriction its root with the sign of the estimate.
    pub statistic: L,
    pub lr: L,
    pub wald: L,
}

/// The test of one contrast against `target`, or else against zero.
#[derive(Clone, Copy)]
pub struct Ratios<'a> {
    pub(super) likelihood: &'a Likelihood<'a>,
    pub(super) contrast: &'a Contrast,
    pub(super) named: &'a [bool],
    pub(super) target: &'a [f64],
}

pub struct Descents<L> {
    pub(super) criterion: Criterion<L>,
    /// The minimiser of f_0, and its value.
    pub(super) null: Point<L>,
    least_imposed: L,
    /// Of the minimiser of f_1: its rho and value, and W.
    free_rho: Vec<L>,
    least_free: L,
    wald: L,
    /// There, the first restriction's misfit in standard errors, and one over its standard error.
    pub(super) gap: L,
    pub(super) precision: L,
    /// Which descent a lane is in, its steps so far, its last value, and its share of a step in rho.
    descent: L,
    steps: L,
    previous: L,
    share: L,
}

impl<L: Lane> Descents<L> {
    /// These lanes of the criterion hold a new sample, at its first point.
    #[inline(always)]
    pub(super) fn begin(&mut self, lanes: L::Mask) {
        for (entry, value) in [
            (&mut self.descent, FREE),
            (&mut self.steps, 0.0),
            (&mut self.previous, f64::INFINITY),
            (&mut self.share, 1.0),
            (&mut self.least_free, f64::INFINITY),
            (&mut self.least_imposed, f64::INFINITY),
        ] {
            *entry = L::select(lanes, L::splat(value), *entry);
        }
        self.criterion.is_first = indicator(lanes);
        self.criterion.forget_steps(lanes);
    }

    #[inline(always)]
    pub(super) fn is_running(&self) -> L::Mask {
        is_in(self.descent, FREE, FREE_AGAIN)
    }

    /// Every point counts for both criteria, so that LR lies between 0 and W.
    #[inline(always)]
    fn keep_lowest(&mut self, lanes: L::Mask, free: L, wald: L) {
        let criterion = &self.criterion;
        let is_lower = L::both(lanes, free.less_than(self.least_free));
        self.least_free = L::select(is_lower, free, self.least_free);
        self.wald = L::select(is_lower, wald, self.wald);
        self.gap = L::select(is_lower, criterion.gaps[0], self.gap);
        self.precision = L::select(is_lower, criterion.spread[0], self.precision);
        for (kept, &rho) in self.free_rho.iter_mut().zip(&criterion.point.rho) {
            *kept = L::select(is_lower, rho, *kept);
        }
        let is_lower = L::both(lanes, (free + wald).less_than(self.least_imposed));
        self.least_imposed = L::select(is_lower, free + wald, self.least_imposed);
        self.null.take(is_lower, &criterion.point);
    }

    /// Whether a descent, now at `value`, is on its way to the minimiser that is already known.
    #[inline(always)]
    fn is_retracing(&self, is_imposed: L::Mask, value: L) -> L::Mask {
        let mut distance = L::zero();
        for (i, &rho) in self.criterion.point.rho.iter().enumerate() {
            let known = L::select(is_imposed, self.null.rho[i], self.free_rho[i]);
            distance = distance.at_least((rho - known).abs());
        }
        let least = L::select(is_imposed, self.least_imposed, self.least_free);
        L::both(least.less_than(value), distance.less_than(L::splat(SAME_VALLEY)))
    }
}

#[inline(always)]
fn is_in<L: Lane>(descent: L, first: f64, last: f64) -> L::Mask {
    L::both(L::splat(first - 0.5).less_than(descent), descent.less_than(L::splat(last + 0.5)))
}

impl Ratios<'_> {
    /// Of the response in the criterion's sample.
    #[inline(always)]
    pub(super) fn of<L: Lane>(&self, state: &mut Descents<L>) -> Ratio<L> {
        state.criterion.start(self.likelihood);
        state.begin(L::all_lanes());
        loop {
            let ends = self.evaluate(state);
            if !L::any(state.is_running()) {
                return self.ratio(state);
            }
            self.step(state, ends);
        }
    }

    /// In the lanes that are no longer running.
    #[inline(always)]
    pub(super) fn ratio<L: Lane>(&self, state: &Descents<L>) -> Ratio<L> {
        let (lr, wald) = (state.least_imposed - state.least_free, state.wald);
        let mut statistic = lr + wald / self.likelihood.model.design.periods as f64;
        if self.contrast.restrictions() == 1 {
            let root = statistic.sqrt();
            statistic = L::select(state.gap.less_than(L::zero()), -root, root);
        }
        Ratio { statistic, lr, wald }
    }

    /// Takes in the present point, and returns the lanes whose descent ends there.
    #[inline(always)]
    pub(super) fn evaluate<L: Lane>(&self, state: &mut Descents<L>) -> L::Mask {
        outlined!({
            let (likelihood, rows) = (self.likelihood, self.contrast.hypothesis.flat());
            let Value { free, wald } = state.criterion.evaluate(likelihood, rows, self.target);
            let Descents { descent, previous, share, .. } = *state;
            let is_running = state.is_running();
            state.keep_lowest(is_running, free, wald);

            let is_imposed = is_in(descent, IMPOSED, IMPOSED_AGAIN);
            let (value, steps) = (L::select(is_imposed, free + wald, free), state.steps + 1.0);
            let is_moving = L::splat(TOLERANCE).less_than((value - previous).abs());
            let has_steps = steps.less_than(L::splat(MOST_STEPS));
            let is_second = is_in(descent, IMPOSED_AGAIN, FREE_AGAIN);
            let is_idle = L::both(is_second, state.is_retracing(is_imposed, value));
            let goes_on = L::both(L::both(is_moving, has_steps), L::not(is_idle));
            let ends = L::both(is_running, L::not(goes_on));

            let enough = if likelihood.estimates_rho() { WORTH_A_RESTART } else { f64::INFINITY };
            let is_large = L::splat(enough).less_than(state.least_imposed - state.least_free);
            let stops = L::both(is_in(descent, IMPOSED, IMPOSED), L::not(is_large));
            state.descent =
                L::select(ends, L::select(stops, L::splat(DONE), descent + 1.0), descent);
            let jumps = L::both(ends, is_in(state.descent, IMPOSED_AGAIN, FREE_AGAIN));
            let share = L::select(previous.less_than(value), share * 0.5, share);
            state.share = L::select(ends, L::splat(1.0), share);
            state.previous =
                L::select(jumps, L::splat(f64::INFINITY), L::select(ends, free + wald, value));
            state.steps = L::select(ends, L::zero(), steps);
            ends
        })
    }

    /// Moves to the next point: down the criterion, or where a descent `ends` to the next one's start.
    #[inline(always)]
    pub(super) fn step<L: Lane>(&self, state: &mut Descents<L>, ends: L::Mask) {
        outlined!({
            let (descent, criterion) = (state.descent, &mut state.criterion);
            let restarts = L::both(ends, is_in(descent, IMPOSED_AGAIN, IMPOSED_AGAIN));
            criterion.forget_steps(ends);
            criterion.step_rho(
                self.likelihood,
                is_in(descent, IMPOSED, IMPOSED_AGAIN),
                state.share,
            );
            for (rho, &is_named) in criterion.point.rho.iter_mut().zip(self.named) {
                if is_named {
                    *rho = L::select(restarts, L::splat(PERSISTENT), *rho);
                }
            }
            criterion.step_sigma(self.likelihood);
            criterion
                .point
                .take(L::both(ends, is_in(descent, FREE_AGAIN, FREE_AGAIN)), &state.null);
            criterion.forget_steps(L::both(ends, is_in(descent, IMPOSED_AGAIN, FREE_AGAIN)));
        })
    }
}

impl Statistic for Ratios<'_> {
    type Scratch<L: Lane> = Descents<L>;

    fn outputs(&self) -> usize {
        1
    }

    fn cost(&self) -> f64 {
        Likelihood::cost(self.likelihood.model)
    }

    fn footprint(&self) -> usize {
        let design = &self.likelihood.model.design;
        design.equations * (design.periods + 5 * design.size) + design.size * design.size
    }

    #[inline(always)]
    fn scratch<L: Lane>(&self) -> Descents<L> {
        let (m, unknown) = (self.named.len(), L::splat(f64::NAN));
        Descents {
            criterion: Criterion::new(self.likelihood, self.contrast.restrictions()),
            null: Point::new(m),
            least_imposed: unknown,
            free_rho: L::zeros(m),
            least_free: unknown,
            wald: unknown,
            gap: unknown,
            precision: unknown,
            descent: unknown,
            steps: unknown,
            previous: unknown,
            share: unknown,
        }
    }

    fn errors<L: Lane>(state: &mut Descents<L>) -> &mut [L] {
        &mut state.criterion.sample.u
    }

    #[inline(always)]
    fn refit<L: Lane>(&self, state: &mut Descents<L>, out: &mut [L]) {
        out[0] = self.of(state).statistic;
    }

    fn screen(&self, process: &Process<'_>, run: &Run<'_>) -> Option<Result<Vec<f64>>> {
        self.in_relay(process, run)
    }
}
