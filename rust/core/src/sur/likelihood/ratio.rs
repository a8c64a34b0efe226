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
    /// The minimiser of f_0.
    pub(super) null: Point<L>,
    /// At the minimiser of f_1, the first restriction's misfit and its standard error.
    pub(super) gap: L,
    pub(super) std_error: L,
    free_rho: Vec<L>,
}

#[inline(always)]
fn is_in<L: Lane>(descent: L, first: f64, last: f64) -> L::Mask {
    L::both(L::splat(first - 0.5).less_than(descent), descent.less_than(L::splat(last + 0.5)))
}

impl Ratios<'_> {
    /// Of the response in the criterion's sample.
    #[inline(always)]
    pub(super) fn of<L: Lane>(&self, state: &mut Descents<L>) -> Ratio<L> {
        outlined!({
            let (likelihood, rows) = (self.likelihood, self.contrast.hypothesis.flat());
            let Descents { criterion, null, free_rho, .. } = state;
            let (infinity, one) = (L::splat(f64::INFINITY), L::splat(1.0));
            let [mut least_free, mut least_imposed, mut previous] = [infinity; 3];
            let [mut wald, mut gap, mut precision] = [L::splat(f64::NAN); 3];
            let (mut descent, mut steps, mut share) = (L::splat(FREE), L::zero(), one);
            let restart_above =
                if likelihood.estimates_rho() { WORTH_A_RESTART } else { f64::INFINITY };
            criterion.start(likelihood);
            loop {
                let Value { free, wald: own } = criterion.evaluate(likelihood, rows, self.target);
                let (imposed, is_running) = (free + own, is_in(descent, FREE, FREE_AGAIN));
                // Every point counts for both criteria, so that LR lies between 0 and W.
                let lowers_free = L::both(is_running, free.less_than(least_free));
                least_free = L::select(lowers_free, free, least_free);
                wald = L::select(lowers_free, own, wald);
                gap = L::select(lowers_free, criterion.gaps[0], gap);
                precision = L::select(lowers_free, criterion.spread[0], precision);
                let lowers_imposed = L::both(is_running, imposed.less_than(least_imposed));
                least_imposed = L::select(lowers_imposed, imposed, least_imposed);
                null.take(lowers_imposed, &criterion.point);

                let value = L::select(is_in(descent, IMPOSED, IMPOSED_AGAIN), imposed, free);
                steps += one;
                let is_moving = L::splat(TOLERANCE).less_than((value - previous).abs());
                let mut goes_on = L::both(is_moving, steps.less_than(L::splat(MOST_STEPS)));
                let is_free = is_in(descent, FREE_AGAIN, FREE_AGAIN);
                let mut distance = L::zero();
                for (i, &rho) in criterion.point.rho.iter().enumerate() {
                    free_rho[i] = L::select(lowers_free, rho, free_rho[i]);
                    distance = distance
                        .at_least((rho - L::select(is_free, free_rho[i], null.rho[i])).abs());
                }
                let is_higher = L::select(is_free, least_free, least_imposed).less_than(value);
                let is_back = L::both(is_higher, distance.less_than(L::splat(SAME_VALLEY)));
                goes_on = L::both(
                    goes_on,
                    L::not(L::both(is_in(descent, IMPOSED_AGAIN, FREE_AGAIN), is_back)),
                );
                let ends = L::both(is_running, L::not(goes_on));
                share = L::select(previous.less_than(value), share * 0.5, share);
                previous = value;
                let [mut restarts, mut returns] = [L::not(L::all_lanes()); 2];
                if L::any(ends) {
                    let is_large = L::splat(restart_above).less_than(least_imposed - least_free);
                    let stops = L::both(is_in(descent, IMPOSED, IMPOSED), L::not(is_large));
                    descent =
                        L::select(ends, L::select(stops, L::splat(DONE), descent + 1.0), descent);
                    if !L::any(is_in(descent, FREE, FREE_AGAIN)) {
                        break;
                    }
                    let turns = L::both(ends, is_in(descent, IMPOSED, IMPOSED));
                    restarts = L::both(ends, is_in(descent, IMPOSED_AGAIN, IMPOSED_AGAIN));
                    returns = L::both(ends, is_in(descent, FREE_AGAIN, FREE_AGAIN));
                    previous = L::select(ends, L::select(turns, imposed, infinity), previous);
                    (steps, share) =
                        (L::select(ends, L::zero(), steps), L::select(ends, one, share));
                    criterion.forget_steps(ends);
                }
                criterion.step_rho(likelihood, is_in(descent, IMPOSED, IMPOSED_AGAIN), share);
                for (rho, &is_named) in criterion.point.rho.iter_mut().zip(self.named) {
                    if is_named {
                        *rho = L::select(restarts, L::splat(PERSISTENT), *rho);
                    }
                }
                criterion.step_sigma(likelihood);
                criterion.point.take(returns, null);
                criterion.forget_steps(restarts);
                criterion.forget_steps(returns);
            }
            (state.gap, state.std_error) = (gap / precision, precision.recip());
            let lr = least_imposed - least_free;
            let mut statistic = lr + wald / likelihood.model.design.periods as f64;
            if self.contrast.restrictions() == 1 {
                statistic = statistic.sqrt() * L::select(gap.less_than(L::zero()), -one, one);
            }
            Ratio { statistic, lr, wald }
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
        let criterion = Criterion::new(self.likelihood, self.contrast.restrictions());
        let m = self.named.len();
        Descents {
            criterion,
            null: Point::new(m),
            gap: L::zero(),
            std_error: L::zero(),
            free_rho: L::zeros(m),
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
