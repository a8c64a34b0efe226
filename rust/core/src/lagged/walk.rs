//! The values that an equal-tailed test accepts, found by walking out from the estimate.
//!
//! The shared search comes in from afar, where a lag's coefficient is explosive and the test
//! accepts islands that mean nothing. The walk looks at few draws, and confirms each end with all.

use super::{Estimator, Null};
use crate::engine::Run;
use crate::resample::{NullModel, TIE};
use crate::{Error, Result};

/// In standard errors: the shortest step (a look's is twice as long), the rejected stretch that ends a walk, the distance at
/// which an interval is unbounded, and the precision of an end.
const STEP: f64 = 0.25;
const STRETCH: f64 = 2.0;
const FURTHEST: f64 = 1e4;
const TOLERANCE: f64 = 1e-5;
/// A look has so many draws that this many are expected in a tail.
const LOOK: usize = 2;
/// The most attempts to confirm an end.
const ROUNDS: usize = 60;

pub struct Walk<'w, 'a, E: Estimator> {
    null: &'w Null<'a, E>,
    run: Run<'w>,
    estimate: f64,
    std_error: f64,
}

/// A value's statistic and its draws. It has none if the model cannot be fitted there.
struct Trial {
    observed: f64,
    draws: Vec<f64>,
}

impl Trial {
    /// How far the `rank`th draw from the end on this side lies beyond the statistic. A failed
    /// draw counts on both sides.
    fn margin(&self, side: f64, rank: usize) -> f64 {
        if self.observed.is_nan() || rank > self.draws.len() {
            return f64::NEG_INFINITY;
        }
        let mut sizes: Vec<f64> =
            self.draws.iter().map(|t| (side * t).min(f64::INFINITY)).collect();
        let place = sizes.len() - rank;
        let reached = *sizes.select_nth_unstable_by(place, f64::total_cmp).1;
        reached - side * self.observed + TIE * self.observed.abs()
    }

    /// Not negative where the value is accepted.
    fn room(&self, needed: usize) -> f64 {
        self.margin(1.0, needed).min(self.margin(-1.0, needed))
    }

    /// Not negative while more than half of the draws lie below the statistic.
    fn excess(&self) -> f64 {
        self.margin(-1.0, self.draws.len().div_ceil(2).max(1))
    }

    /// The places of the draws furthest out on either side: many on this one, few on the other.
    fn extremes(&self, side: f64, needed: usize) -> Vec<usize> {
        let mut order: Vec<usize> = (0..self.draws.len()).collect();
        let size = |at: &usize| (side * self.draws[*at]).min(f64::INFINITY);
        order.sort_by(|a, b| size(b).total_cmp(&size(a)));
        if order.len() > 4 * needed + 10 {
            order.drain(3 * needed + 10..order.len() - needed);
        }
        order
    }
}

impl<'w, 'a, E: Estimator> Walk<'w, 'a, E> {
    pub fn new(null: &'w Null<'a, E>, run: &Run<'w>) -> Self {
        let search = null.search();
        Self { null, run: *run, estimate: search.centre, std_error: search.std_error }
    }

    /// The ends, when `needed` draws must reach the statistic on each side.
    pub fn hull(&self, needed: usize, tested: f64) -> Result<[f64; 2]> {
        if needed == 0 {
            return Ok([f64::NEG_INFINITY, f64::INFINITY]);
        }
        let (start, tested) = (self.start(needed)?, (tested - self.estimate) / self.std_error);
        let mut ends = [0.0; 2];
        for (end, way) in ends.iter_mut().zip([-1.0, 1.0]) {
            let mut reach = self.end(start, way, needed)?;
            if way * (tested - reach) > 0.0 && self.trial(tested, &self.run)?.room(needed) >= 0.0 {
                reach = self.end(tested, way, needed)?;
            }
            *end = self.estimate + reach * self.std_error;
        }
        Ok(ends)
    }

    /// The first value, going up from the lower end of the 95% interval, at which the statistic
    /// is no longer above the median of its draws (Andrews, 1993). NaN if there is none.
    pub fn median(&self) -> Result<f64> {
        let needed = ((self.run.count + 1) / 40).max(1);
        let low = self.last_accepted(self.start(needed)?, -1.0, needed)?;
        let found = self.crossing_of_median(if low.is_finite() { low } else { 0.0 })?;
        Ok(self.estimate + found * self.std_error)
    }

    /// At so many standard errors from the estimate.
    fn trial(&self, at: f64, run: &Run<'_>) -> Result<Trial> {
        run.check()?;
        let value = [self.estimate + at * self.std_error];
        let attempt = self.null.under(&value).and_then(|fit| {
            let draws = run.collect(&self.null.simulation(&fit)?)?.into_raw_vec_and_offset().0;
            Ok(Trial { observed: self.null.observed(&value, &[0.0])?, draws })
        });
        match attempt {
            Err(error @ (Error::Interrupted | Error::Invalid(_))) => Err(error),
            other => Ok(other.unwrap_or(Trial { observed: f64::NAN, draws: vec![] })),
        }
    }

    /// A value that is accepted. The estimate need not be, since it is biased.
    fn start(&self, needed: usize) -> Result<f64> {
        let few = Run { count: self.run.count.min(8 * needed), ..self.run };
        for run in [few, self.run] {
            if self.trial(0.0, &run)?.room(needed) >= 0.0 {
                return Ok(0.0);
            }
        }
        let found = self.crossing_of_median(0.0)?;
        if found.is_nan() { Err(Error::IllConditioned) } else { Ok(found) }
    }

    fn crossing_of_median(&self, from: f64) -> Result<f64> {
        let mut excess = |at: f64| Ok(self.trial(at, &self.run)?.excess());
        let own = excess(from)?;
        let found =
            crossing(&mut excess, (from, own), if own >= 0.0 { 1.0 } else { -1.0 }, FURTHEST)?;
        Ok(found.map_or(f64::NAN, |[holds, _]| holds))
    }

    /// The last step that a look accepts, going this way.
    fn last_accepted(&self, start: f64, way: f64, needed: usize) -> Result<f64> {
        let rank = LOOK.min(needed);
        let look =
            Run { count: self.run.count.min((self.run.count + 1) * rank / needed), ..self.run };
        let (mut distance, mut last) = (0.0f64, 0.0f64);
        while distance - last < STRETCH.max(last / 2.0) {
            distance += 2.0 * step(distance);
            if self.trial(start + way * distance, &look)?.room(rank) >= 0.0 {
                last = if distance > FURTHEST { return Ok(way * f64::INFINITY) } else { distance };
            }
        }
        Ok(start + way * last)
    }

    /// The outermost accepted value this way from `start`, which is accepted.
    fn end(&self, start: f64, way: f64, needed: usize) -> Result<f64> {
        let mut at = self.last_accepted(start, way, needed)?;
        if at.is_infinite() {
            at = start + way * FURTHEST;
        }
        let mut whole = self.trial(at, &self.run)?;
        for _ in 0..ROUNDS {
            // What a few of the draws accept, all accept. Only a rejection must be confirmed.
            let (chosen, own) = (whole.extremes(-way, needed), whole.room(needed));
            let mut room = |at: f64| Ok(self.trial(at, &self.run.only(&chosen))?.room(needed));
            let found = if own >= 0.0 {
                crossing(&mut room, (at, own), way, 2.0 * FURTHEST - (at - start).abs())?
            } else {
                let back = crossing(&mut room, (at, own), -way, (at - start).abs())?;
                back.or(Some([start, start + way * TOLERANCE]))
            };
            let Some([inner, outer]) = found else { return Ok(way * f64::INFINITY) };
            (at, whole) = (outer, self.trial(outer, &self.run)?);
            if whole.room(needed) < 0.0 {
                return Ok(inner);
            }
        }
        Ok(at)
    }
}

fn step(distance: f64) -> f64 {
    STEP.max(distance / 8.0)
}

/// Steps this way until `margin` changes sign, and closes in by the Illinois rule. Returns the
/// value at which it is not negative and the one at which it is, unless they lie beyond `most`.
fn crossing(
    margin: &mut dyn FnMut(f64) -> Result<f64>,
    from: (f64, f64),
    way: f64,
    most: f64,
) -> Result<Option<[f64; 2]>> {
    let (mut near, mut distance) = (from, 0.0);
    let far = loop {
        if distance >= most {
            return Ok(None);
        }
        distance = most.min(distance + step(distance.max(from.0.abs())));
        let at = from.0 + way * distance;
        let next = (at, margin(at)?);
        if (next.1 >= 0.0) != (from.1 >= 0.0) {
            break next;
        }
        near = next;
    };
    let mut ends = if from.1 >= 0.0 { [near, far] } else { [far, near] };
    let (width, mut last) = (TOLERANCE * far.0.abs().max(1.0), 2);
    while (ends[0].0 - ends[1].0).abs() > width {
        let [(a, at_a), (b, at_b)] = ends;
        let (share, least) = (at_a / (at_a - at_b), width / (b - a).abs() / 2.0);
        let share = if (at_a - at_b).is_finite() { share.clamp(least, 1.0 - least) } else { 0.5 };
        let at = a + share * (b - a);
        let found = margin(at)?;
        let replaced = usize::from(found < 0.0);
        ends[1 - replaced].1 /= if replaced == last { 2.0 } else { 1.0 };
        (ends[replaced], last) = ((at, found), replaced);
    }
    Ok(Some(ends.map(|end| end.0)))
}
