//! Draws with signs in single precision, which fits twice as many in a register.

use std::ops::RangeInclusive;

use super::{Process, Statistic};
use crate::Result;
use crate::engine::{Draws, Kernel, LANE_FOOTPRINT, Run};
use crate::simd::{Lane, Real, narrow, widen};

/// Series of these sizes have squares, and inverses of squares, that single precision holds.
const MODERATE: RangeInclusive<f64> = 1e-13..=1e13;
/// Beyond this rho, the transformed moments of a constant lose too many digits.
const STEEPEST: f64 = 0.98;

/// A statistic whose refit is written over [`Real`].
pub trait AnyPrecision: Statistic + Sized {
    type Work<L: Real>;

    fn work<L: Real>(&self) -> Self::Work<L>;
    /// Where the errors go.
    fn series<L: Real>(work: &mut Self::Work<L>) -> &mut [L];
    /// The first output of [`Statistic::refit`], and each series' rho. Must be `#[inline(always)]`.
    fn value<'w, L: Real>(&self, work: &'w mut Self::Work<L>) -> (L, &'w [L]);

    /// As [`Statistic::screen`]. A pivot that has lost half its digits gives NaN.
    fn in_single_precision(
        &self,
        process: &Process<'_>,
        run: &Run<'_>,
    ) -> Option<Result<Vec<f64>>> {
        let fits = self.footprint() <= LANE_FOOTPRINT && process.flips_within(MODERATE);
        fits.then(|| {
            let halves = run.parts(run.count.div_ceil(2));
            let rows = halves[0].collect(&Pairs { statistic: self, process, second: halves[1] })?;
            Ok(rows.t().iter().copied().take(run.count).collect())
        })
    }
}

/// Gives a draw from the first half of a run, and its like from the second.
struct Pairs<'a, S> {
    statistic: &'a S,
    process: &'a Process<'a>,
    second: Run<'a>,
}

impl<S: AnyPrecision> Kernel for Pairs<'_, S> {
    type Scratch<L: Lane> = ([Vec<L>; 2], Vec<L::Single>, S::Work<L::Single>);

    fn outputs(&self) -> usize {
        2
    }

    fn draws(&self) -> usize {
        self.outputs()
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
