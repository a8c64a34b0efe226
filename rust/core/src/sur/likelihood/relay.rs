//! Ratios of many draws, where a lane that has finished one takes the next.
//!
//! A sample needs about 10 steps, and the slowest of a batch about 17. The values are the same.

use super::criterion::Criterion;
use super::ratio::{Descents, Ratios};
use crate::Result;
use crate::engine::{Draws, Kernel, LANE_FOOTPRINT, Run};
use crate::resample::{Process, Statistic};
use crate::simd::{Isa, Lane, MAX_WIDTH, indicator};

/// The most batches that go through the lanes in one go.
const MOST_BATCHES: usize = 16;

impl Ratios<'_> {
    /// None where there are no lanes to keep busy.
    pub(super) fn in_relay(
        &self,
        process: &Process<'_>,
        run: &Run<'_>,
    ) -> Option<Result<Vec<f64>>> {
        (run.isa != Isa::Scalar && self.footprint() <= LANE_FOOTPRINT).then(|| {
            let parts = run.parts(run.count.div_ceil(MOST_BATCHES).next_multiple_of(MAX_WIDTH));
            let rows = parts[0].collect(&Relay { ratios: self, process, parts: &parts })?;
            Ok(rows.t().iter().copied().take(run.count).collect())
        })
    }
}

/// Gives a draw from each part of a run.
struct Relay<'a> {
    ratios: &'a Ratios<'a>,
    process: &'a Process<'a>,
    parts: &'a [Run<'a>],
}

impl Kernel for Relay<'_> {
    /// The process's, the batch that waits for lanes, and those.
    type Scratch<L: Lane> = (Vec<L>, Criterion<L>, Descents<L>);

    fn outputs(&self) -> usize {
        self.parts.len()
    }

    fn draws(&self) -> usize {
        self.outputs()
    }

    fn cost(&self) -> f64 {
        self.ratios.cost() * self.parts.len() as f64
    }

    fn footprint(&self) -> usize {
        self.ratios.footprint()
    }

    #[inline(always)]
    fn scratch<L: Lane>(&self) -> Self::Scratch<L> {
        (self.process.scratch(), Criterion::new(self.ratios.likelihood, 0), self.ratios.scratch())
    }

    #[inline(always)]
    fn replicate<L: Lane>(
        &self,
        draws: &mut Draws<L>,
        (spare, waiting, state): &mut Self::Scratch<L>,
        out: &mut [L],
    ) {
        // The draws are numbered by part and then by lane. Each busy lane holds its draw's number.
        let in_lanes = |part: &Run<'_>| part.count.saturating_sub(draws.start).min(L::WIDTH);
        let all: usize = self.parts.iter().map(in_lanes).sum();
        let (mut next, mut held) = (0, [None; MAX_WIDTH]);
        loop {
            let mut is_new = L::zero();
            for lane in 0..L::WIDTH {
                if held[lane].is_none() && next < all {
                    if next % L::WIDTH == 0 {
                        let mut draws = Draws::of(&self.parts[next / L::WIDTH], draws.start);
                        self.process.draw(&mut draws, spare, &mut waiting.sample.u);
                        waiting.start(self.ratios.likelihood);
                    }
                    state.criterion.take_lane(lane, waiting, next % L::WIDTH);
                    (held[lane], is_new.lanes_mut()[lane]) = (Some(next), 1.0);
                    next += 1;
                }
            }
            if held == [None; MAX_WIDTH] {
                return;
            }
            state.begin(L::zero().less_than(is_new));
            let ends = self.ratios.evaluate(state);
            let (is_running, ratio) =
                (indicator::<L>(state.is_running()), self.ratios.ratio(state));
            for lane in 0..L::WIDTH {
                if let Some(draw) = held[lane].take_if(|_| is_running.lanes()[lane] == 0.0) {
                    out[draw / L::WIDTH].lanes_mut()[draw % L::WIDTH] =
                        ratio.statistic.lanes()[lane];
                }
            }
            self.ratios.step(state, ends);
        }
    }
}
