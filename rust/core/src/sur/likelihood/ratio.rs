//! The statistic `LR + W / T`, with `LR = min f_0 - min f_1` and W taken at the minimiser of f_1.
//!
//! A rho near one can absorb a trending regressor, so LR levels off far from the estimate, and W / T
//! keeps the statistic growing. For the same reason f_0 often has two minima, so a sample goes
//! through up to four descents. Each lane passes from one to the next without waiting for the others.

use super::super::Contrast;
use super::Likelihood;
use super::criterion::{Criterion, Point, Value};
use crate::resample::Statistic;
use crate::simd::Lane;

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
}

impl<L: Lane> Descents<L> {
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
        self.descend(state);
        let (lr, wald) = (state.least_imposed - state.least_free, state.wald);
        let mut statistic = lr + wald / self.likelihood.model.design.periods as f64;
        if self.contrast.restrictions() == 1 {
            let root = statistic.sqrt();
            statistic = L::select(state.gap.less_than(L::zero()), -root, root);
        }
        Ratio { statistic, lr, wald }
    }

    #[inline(always)]
    fn descend<L: Lane>(&self, state: &mut Descents<L>) {
        outlined!({
            let (likelihood, rows) = (self.likelihood, self.contrast.hypothesis.flat());
            let (infinity, one) = (L::splat(f64::INFINITY), L::splat(1.0));
            let enough =
                if likelihood.estimates_rho() { L::splat(WORTH_A_RESTART) } else { infinity };
            let (mut descent, mut steps) = (L::splat(FREE), L::zero());
            let (mut previous, mut share) = (infinity, one);
            (state.least_free, state.least_imposed) = (infinity, infinity);
            state.criterion.start(likelihood);
            loop {
                let Value { free, wald } = state.criterion.evaluate(likelihood, rows, self.target);
                let is_running = is_in(descent, FREE, FREE_AGAIN);
                state.keep_lowest(is_running, free, wald);

                let is_imposed = is_in(descent, IMPOSED, IMPOSED_AGAIN);
                let value = L::select(is_imposed, free + wald, free);
                steps += one;
                let is_moving = L::splat(TOLERANCE).less_than((value - previous).abs());
                let has_steps = steps.less_than(L::splat(MOST_STEPS));
                let is_second = is_in(descent, IMPOSED_AGAIN, FREE_AGAIN);
                let is_idle = L::both(is_second, state.is_retracing(is_imposed, value));
                let goes_on = L::both(L::both(is_moving, has_steps), L::not(is_idle));
                let ends = L::both(is_running, L::not(goes_on));

                let is_large = enough.less_than(state.least_imposed - state.least_free);
                let stops = L::both(is_in(descent, IMPOSED, IMPOSED), L::not(is_large));
                descent = L::select(ends, L::select(stops, L::splat(DONE), descent + 1.0), descent);
                if !L::any(is_in(descent, FREE, FREE_AGAIN)) {
                    return;
                }
                let restarts = L::both(ends, is_in(descent, IMPOSED_AGAIN, IMPOSED_AGAIN));
                let returns = L::both(ends, is_in(descent, FREE_AGAIN, FREE_AGAIN));
                let jumps = L::both(ends, is_in(descent, IMPOSED_AGAIN, FREE_AGAIN));
                share =
                    L::select(ends, one, L::select(previous.less_than(value), share * 0.5, share));
                previous = L::select(jumps, infinity, L::select(ends, free + wald, value));
                steps = L::select(ends, L::zero(), steps);

                let criterion = &mut state.criterion;
                criterion.forget_steps(ends);
                criterion.step_rho(likelihood, is_in(descent, IMPOSED, IMPOSED_AGAIN), share);
                for (rho, &is_named) in criterion.point.rho.iter_mut().zip(self.named) {
                    if is_named {
                        *rho = L::select(restarts, L::splat(PERSISTENT), *rho);
                    }
                }
                criterion.step_sigma(likelihood);
                criterion.point.take(returns, &state.null);
                criterion.forget_steps(jumps);
            }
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
        }
    }

    fn errors<L: Lane>(state: &mut Descents<L>) -> &mut [L] {
        &mut state.criterion.sample.u
    }

    #[inline(always)]
    fn refit<L: Lane>(&self, state: &mut Descents<L>, out: &mut [L]) {
        out[0] = self.of(state).statistic;
    }
}
