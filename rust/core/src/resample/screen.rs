//! Draws in single precision, which fits twice as many in a register.
//!
//! A p-value needs only the side of the statistic on which each draw falls. So the draws are run
//! roughly, and then exactly where that leaves doubt: near the statistic, and where the refit found
//! its digits running out. Those also audit the rest, and one large error has all run exactly.

use std::ops::RangeInclusive;

use super::{Process, Simulation, Statistic};
use crate::Result;
use crate::engine::{Draws, Kernel, LANE_FOOTPRINT, Run};
use crate::simd::{Lane, Real, narrow, widen};

/// A draw is in doubt within this share of the statistic, or of a typical draw if that is larger:
/// for a p-value, and for a value tried in the search for an interval.
pub(super) const TEST_MARGIN: f64 = 0.02;
pub(super) const SEARCH_MARGIN: f64 = 0.003;
/// The largest error that an audit may find, as the same share.
const TOLERATED: f64 = 0.002;
/// The draws of the first audit. No more than these are as fast in double precision.
const AUDITED: usize = 8;
/// Fewer multiply-adds than this do not repay the audit.
const LEAST_WORK: f64 = 5e5;
/// Series of these sizes have squares, and inverses of squares, that single precision holds.
const MODERATE: RangeInclusive<f64> = 1e-13..=1e13;
/// Beyond this rho, the transformed moments of a constant lose too many digits.
const STEEPEST: f64 = 0.98;

/// A statistic whose refit is written over [`Real`].
pub trait Screened: Statistic + Sized {
    type Work<L: Real>;

    fn work<L: Real>(&self) -> Self::Work<L>;
    /// Where the errors go.
    fn series<L: Real>(work: &mut Self::Work<L>) -> &mut [L];
    /// The first output of [`Statistic::refit`], and each series' rho. Must be `#[inline(always)]`.
    fn value<'w, L: Real>(&self, work: &'w mut Self::Work<L>) -> (L, &'w [L]);

    /// Each draw's value in single precision, or NaN. The process must be a flipped one.
    fn roughly(&self, process: &Process<'_>, run: &Run<'_>) -> Result<Vec<f64>> {
        let (first, second) = run.split(run.count.div_ceil(2));
        let rows = first.collect(&Pairs { statistic: self, process, second })?;
        Ok(rows.t().iter().copied().take(run.count).collect())
    }
}

/// Gives a draw from the first half of a run, and its like from the second.
struct Pairs<'a, S> {
    statistic: &'a S,
    process: &'a Process<'a>,
    second: Run<'a>,
}

impl<S: Screened> Kernel for Pairs<'_, S> {
    type Scratch<L: Lane> = ([Vec<L>; 2], Vec<L::Single>, S::Work<L::Single>);

    fn outputs(&self) -> usize {
        2
    }

    fn cost(&self) -> f64 {
        self.statistic.cost()
    }

    fn footprint(&self) -> usize {
        self.statistic.footprint()
    }

    #[inline(always)]
    fn scratch<L: Lane>(&self) -> Self::Scratch<L> {
        let signs = [self.process.scratch(), self.process.scratch()];
        (signs, L::Single::zeros(self.process.layout.periods), self.statistic.work())
    }

    #[inline(always)]
    fn replicate<L: Lane>(
        &self,
        draws: &mut Draws<L>,
        ([first, second], signs, work): &mut Self::Scratch<L>,
        out: &mut [L],
    ) {
        self.process.signs(&mut Draws::of(&self.second, draws.start), second);
        self.process.signs(draws, first);
        for (sign, (&one, &other)) in signs.iter_mut().zip(first.iter().zip(&*second)) {
            *sign = narrow(one, other);
        }
        self.process.with_signs(signs, S::series(work));
        let (mut value, rho) = self.statistic.value(work);
        for &rho in rho {
            let is_steep = L::Single::splat(STEEPEST).less_than(rho.abs());
            value = L::Single::select(is_steep, L::Single::splat(f64::NAN), value);
        }
        out.copy_from_slice(&widen::<L>(value));
    }
}

impl<S: Statistic> Simulation<'_, S> {
    /// Whether single precision would save time on this run, and passes an audit on its first draws.
    pub(super) fn suits_screen(&self, run: &Run<'_>) -> Result<bool> {
        let is_long = run.count >= 8 * AUDITED && self.cost() * run.count as f64 >= LEAST_WORK;
        if !(is_long && self.process.has_signs() && self.footprint() <= LANE_FOOTPRINT) {
            return Ok(false);
        }
        let pilot = run.split(AUDITED).0;
        let Some(rough) = self.rough(&pilot)? else { return Ok(false) };
        let (scale, exact) = (typical(&rough), pilot.collect(self)?);
        let is_usable = 2 * rough.iter().filter(|value| value.is_finite()).count() > AUDITED;
        Ok(is_usable && rough.iter().zip(exact).all(|(&rough, exact)| passes(rough, exact, scale)))
    }

    /// The run's first outputs, each with a magnitude on its true side of `bar`, and exact near it.
    /// It is for draws like some that suited the screen.
    pub(super) fn screened(&self, (bar, margin): (f64, f64), run: &Run<'_>) -> Result<Vec<f64>> {
        let exactly = |run: &Run<'_>| Ok(run.collect(self)?.into_raw_vec_and_offset().0);
        let rough = if run.count > AUDITED { self.rough(run)? } else { None };
        let Some(mut values) = rough else { return exactly(run) };
        let scale = bar.max(typical(&values));
        let is_clear = |value: f64| value.is_finite() && (value.abs() - bar).abs() > margin * scale;
        let doubted: Vec<usize> = (0..run.count).filter(|&b| !is_clear(values[b])).collect();
        if !doubted.is_empty() {
            let places: Vec<usize> = doubted.iter().map(|&b| run.place(b)).collect();
            for (&b, exact) in doubted.iter().zip(exactly(&run.only(&places))?) {
                if !passes(values[b], exact, scale) {
                    return exactly(run);
                }
                values[b] = exact;
            }
        }
        Ok(values)
    }

    fn rough(&self, run: &Run<'_>) -> Result<Option<Vec<f64>>> {
        if !self.process.has_residuals_within(MODERATE) {
            return Ok(None);
        }
        self.statistic.screen(&self.process, run).transpose()
    }
}

fn typical(values: &[f64]) -> f64 {
    let finite = values.iter().filter(|value| value.is_finite());
    finite.map(|value| value.abs()).sum::<f64>() / values.len() as f64
}

/// A draw that gave no rough value made no error.
fn passes(rough: f64, exact: f64, scale: f64) -> bool {
    !rough.is_finite() || (rough - exact).abs() <= TOLERATED * scale.max(exact.abs())
}
