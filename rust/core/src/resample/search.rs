//! The search for the hull of the values that a test accepts.
//!
//! Let r(x) be the statistic's magnitude x standard errors from the centre, and c(x) its critical
//! value. If r(x) / x does not rise and c(x) does not fall, a rejected x shows every value down to
//! `x c(x) / r(x)` to be rejected. So the search comes in from afar by such steps, and meets the
//! outermost accepted value before any hole.

use super::counting::TIE;
use crate::Result;

/// The search starts where the statistic is this many times its critical value.
const CLEARLY_REJECTED: f64 = 1.35;
/// Where the safe step is short, a step goes no further in than this share of the distance.
const BOLDEST: f64 = 0.85;
/// After this many steps in a row that fail to halve the bracket, the next one bisects it.
const PATIENCE: usize = 4;

/// How much a trial must show.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effort {
    /// It may accept provisionally, without draws, by the critical value of the value tested.
    Guess,
    /// It may reject provisionally.
    Enough,
    Sure,
}

/// The test of one value.
#[derive(Clone, Copy, Debug)]
pub struct Trial {
    /// The statistic's magnitude; NaN rejects.
    pub observed: f64,
    pub critical: f64,
    /// Whether the verdict might be overturned by the draws that were left out.
    pub is_provisional: bool,
    /// Whether the critical value stays the same from here to some other value.
    pub is_stepwise: bool,
    /// The value at which the verdict should turn, if the draws' own trends tell.
    pub turn: Option<f64>,
}

impl Trial {
    fn accepts(&self) -> bool {
        self.observed * (1.0 - TIE) <= self.critical
    }

    /// Whether a rejection at `x` is so near its turn that no trial need confirm it.
    fn turns_within(&self, x: f64, width: f64) -> bool {
        let is_level = (self.observed - self.critical) / self.observed <= width / x;
        is_level && self.turn.is_some_and(|turn| x - turn <= width)
    }
}

/// Where to look. Distances are in standard errors.
#[derive(Clone, Copy, Debug)]
pub struct Search {
    /// A value that is accepted.
    pub centre: f64,
    pub std_error: f64,
    pub first: f64,
    /// A value accepted this far out leaves the interval unbounded.
    pub furthest: f64,
    pub tolerance: f64,
}

impl Search {
    /// For a t ratio, whose critical value can grow manyfold as the value tested drives up rho.
    pub fn wald(centre: f64, std_error: f64) -> Self {
        Self { centre, std_error, first: 1e3, furthest: 1e6, tolerance: 1e-9 }
    }

    /// The same with signs, where every value has draws of its own.
    pub fn signs(centre: f64, std_error: f64) -> Self {
        Self { tolerance: 1e-5, ..Self::wald(centre, std_error) }
    }

    /// For a statistic from an iterative fit, which is costly and loses digits far out.
    pub fn iterative(centre: f64, std_error: f64) -> Self {
        Self { centre, std_error, first: 6.0, furthest: 1e3, tolerance: 5e-5 }
    }

    /// The ends of the hull. `trial` tests a value.
    /// The hull holds `tested` if that is accepted, and otherwise only if it lies in a hole.
    pub fn hull(
        &self,
        tested: f64,
        trial: &mut dyn FnMut(f64, Effort) -> Result<Trial>,
    ) -> Result<[f64; 2]> {
        let (own, mut ends) = (trial(tested, Effort::Sure)?, [0.0; 2]);
        for (end, side) in ends.iter_mut().zip([-1.0, 1.0]) {
            let value = |distance: f64| self.centre + side * distance * self.std_error;
            let distance = |value: f64| side * (value - self.centre) / self.std_error;
            let mut trial = |x, effort| {
                let found = trial(value(x), effort)?;
                Ok(Trial { turn: found.turn.map(distance), ..found })
            };
            *end = value(self.reach((distance(tested), own), &mut trial)?);
        }
        Ok(ends)
    }

    fn reach(
        &self,
        (tested, own): (f64, Trial),
        trial: &mut dyn FnMut(f64, Effort) -> Result<Trial>,
    ) -> Result<f64> {
        let mut inner = if own.accepts() { tested.max(0.0) } else { 0.0 };
        // The rejected distances beyond `inner`, the nearest last.
        let mut rejected: Vec<(f64, Trial)> = vec![];
        let (mut x, mut is_bounded) = (self.first.max(2.0 * inner), false);
        loop {
            // If the furthest value is accepted, the draws at the first would be wasted.
            let may_guess = !is_bounded && x < self.furthest;
            let found = trial(x, if may_guess { Effort::Guess } else { Effort::Enough })?;
            let is_unclear = found.observed < CLEARLY_REJECTED * found.critical;
            if !found.accepts() && (!is_unclear || x >= self.furthest) {
                rejected.push((x, found));
                break;
            }
            if x >= self.furthest
                || (!is_bounded && trial(self.furthest, Effort::Enough)?.accepts())
            {
                return Ok(f64::INFINITY);
            }
            is_bounded = true;
            if !(found.accepts() && found.is_provisional) {
                inner = if found.accepts() { x } else { inner };
                x = (3.0 * x).min(self.furthest);
            }
        }
        let resolution = 8.0 * f64::EPSILON * (self.centre / self.std_error).abs();
        let (mut previous, mut last, mut is_bracketed) = (None, rejected[0], false);
        let (mut halved_from, mut idle) = (f64::INFINITY, 0);
        loop {
            let Some(&(outer, at_outer)) = rejected.last() else { return Ok(f64::INFINITY) };
            let width = (self.tolerance * inner.max(1.0)).max(resolution);
            let is_closed = outer - inner <= width;
            if is_closed && !at_outer.is_provisional {
                let is_between = inner < tested && tested < outer;
                return Ok(if is_between { inner } else { (inner + outer) / 2.0 });
            }
            let mut x = last.1.turn.unwrap_or_else(|| next_distance(previous, last));
            let is_last_outer = last.0 == outer && !at_outer.is_provisional;
            if is_last_outer && at_outer.turns_within(outer, width) && (tested - x).abs() > width {
                return Ok(x.max(inner));
            }
            // The draws left out of a rejection are run once it alone holds the search back.
            let is_doubted =
                at_outer.is_provisional && (is_closed || (last.0 == inner && x > outer));
            (halved_from, idle) = match outer - inner {
                bracket if bracket <= halved_from / 2.0 => (bracket, 0),
                _ => (halved_from, idle + 1),
            };
            if !is_bracketed {
                let is_slow = !last.1.is_stepwise || idle > 4 * PATIENCE;
                let is_trusted =
                    idle <= PATIENCE || (last.1.turn.is_some() && idle <= 4 * PATIENCE);
                let bold = if x < outer && is_trusted { x } else { 0.0 }.max(BOLDEST * outer);
                let safe = next_distance(None, last);
                x = if is_slow { safe.min(bold) } else { safe };
            }
            if is_doubted {
                x = rejected.pop().map_or(outer, |(x, _)| x);
            } else if inner < x && x <= outer && !(is_bracketed && idle > PATIENCE) {
                // Keeping off the ends closes the bracket once the root is found.
                let outward = if last.1.turn.is_some() { width / 2.0 } else { 0.0 };
                x = (x + outward).max(inner + width / 2.0).min(outer - width / 2.0);
            } else {
                x = (inner + outer) / 2.0;
            }
            let found = trial(x, if is_doubted { Effort::Sure } else { Effort::Enough })?;
            if !found.accepts() {
                rejected.push((x, found));
            } else if found.is_stepwise && found.critical <= found.observed * (1.0 + TIE) {
                return Ok(x);
            } else {
                (inner, is_bracketed) = (x, true);
            }
            if is_doubted {
                halved_from = f64::INFINITY;
            }
            (previous, last) = (Some(last), (x, found));
        }
    }
}

/// Where the statistic should meet its critical value: by the secant, or else by proportion.
fn next_distance(previous: Option<(f64, Trial)>, (x, at): (f64, Trial)) -> f64 {
    let margin = |trial: Trial| trial.critical - trial.observed;
    match previous {
        Some((earlier, before)) if !at.is_stepwise && margin(before).is_finite() => {
            x + (earlier - x) * margin(at) / (margin(at) - margin(before))
        }
        _ if at.observed.is_nan() => x / 2.0,
        _ => x * at.critical / at.observed,
    }
}
