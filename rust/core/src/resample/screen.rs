//! A cheap first pass over the draws.
//!
//! A p-value needs only the side of the statistic on which each draw falls. So the draws are run
//! roughly, and then exactly where that leaves doubt: near the statistic, and where the first pass
//! gave up. Those also audit the rest, and after one large error all are run exactly.

use super::{Simulation, Statistic};
use crate::Result;
use crate::engine::{Kernel, Run};

/// A draw is in doubt within this share of the statistic, or of a typical draw if that is larger:
/// for a p-value, and for a value tried in the search for an interval.
pub(super) const TEST_MARGIN: f64 = 0.02;
pub(super) const SEARCH_MARGIN: f64 = 0.003;
/// The largest error that an audit may find, as the same share.
const TOLERATED: f64 = 0.002;
/// The draws of the first audit. So few gain nothing from a first pass.
const AUDITED: usize = 8;
/// Fewer multiply-adds than this do not repay the audit.
const LEAST_WORK: f64 = 5e5;

impl<S: Statistic> Simulation<'_, S> {
    /// Whether a first pass would save time on this run, and passes an audit on its first draws.
    pub(super) fn suits_screen(&self, run: &Run<'_>) -> Result<bool> {
        if run.count < 8 * AUDITED || self.cost() * (run.count as f64) < LEAST_WORK {
            return Ok(false);
        }
        let pilot = Run { count: AUDITED, ..*run };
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
