//! The bootstrap, written once.
//!
//! A model supplies a [`NullModel`] and a [`Statistic`]. The shocks and their colouring
//! ([`Process`]), the p-value ([`test`]), its inversion ([`intervals`]) and the nested loop of a
//! study ([`study`]) are shared.

mod counting;
mod influence;
mod inversion;
mod process;
mod reml;
mod screen;
mod search;
mod single;
mod stacked;
mod standings;
mod study;
mod weighted;

pub use counting::{Counting, Side, TIE, Tally, Verdict, tally, test};
pub use influence::{Choice, FEWEST_BLOCKS, Influence, Sandwich, choose, sandwich};
pub use inversion::{Interval, intervals};
pub use process::{Layout, Process};
pub use reml::{Group, Reml};
pub use search::{Effort, Search, Trial};
pub use single::AnyPrecision;
pub use stacked::{LeastSquares, Mean, StackedNull};
pub use study::{Nested, each_sample, study};
pub use weighted::{Residuals, WeightedNull, close_gaps, unweighted, weigh};

use crate::Result;
use crate::engine::{Draws, Kernel, Run};
use crate::linalg::{cholesky, dot, solve_lower};
use crate::simd::{Lane, Real};

/// How a bootstrap makes errors from the residuals under the hypothesis.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scheme {
    /// Normal, with the residuals' covariance.
    Normal,
    /// Each block's residuals times one random sign.
    Signs,
    /// One of those, as [`choose`] decides.
    Auto,
}

/// Turns errors into a sample, refits it and tests, with one sample in each lane.
///
/// The sample lives in the scratch, so it may have regressors of its own, such as lags.
pub trait Statistic: Sync {
    /// Working memory, made once per thread.
    type Scratch<L: Lane>;
    /// How many outputs after the first are 1 or 0, to mark a draw that needs reporting.
    const FLAGS: usize = 0;

    fn outputs(&self) -> usize;
    /// As for a [`Kernel`].
    fn cost(&self) -> f64;
    fn footprint(&self) -> usize;
    fn scratch<L: Lane>(&self) -> Self::Scratch<L>;
    /// Where the errors go, in the order of the process's [`Layout`].
    fn errors<L: Lane>(scratch: &mut Self::Scratch<L>) -> &mut [L];
    /// Must be `#[inline(always)]`. The statistic of one restriction is a signed root, like t.
    /// Failure is NaN.
    fn refit<L: Lane>(&self, scratch: &mut Self::Scratch<L>, out: &mut [L]);

    fn counting(&self) -> Counting {
        Counting::Symmetric
    }

    /// For a statistic with one output, a cheaper pass over the run, if it has one: each draw's
    /// value to about four digits, or NaN.
    fn screen(&self, _process: &Process<'_>, _run: &Run<'_>) -> Option<Result<Vec<f64>>> {
        None
    }
}

/// t or F of an estimate less `target`, or NaN unless the covariance is positive definite. Both
/// it and the estimate are spent.
#[inline(always)]
pub fn studentise<L: Real>(gap: &mut [L], covariance: &mut [L], target: &[f64]) -> L {
    for (gap, &target) in gap.iter_mut().zip(target) {
        *gap = *gap - target;
    }
    cholesky(covariance, gap.len());
    solve_lower(covariance, gap);
    if gap.len() == 1 { gap[0] } else { dot::<L, L>(gap, gap) / gap.len() as f64 }
}

/// One sample and the left side of a hypothesis, ready for any value of h.
pub trait NullModel {
    type Fit;
    type Statistic<'s>: Statistic
    where
        Self: 's;
    /// Whether a fit can be `at_bound`.
    const HAS_BOUND: bool = false;

    /// Fits the sample with `H b = values` imposed.
    fn impose(&mut self, values: &[f64], run: &Run<'_>) -> Result<Imposed<Self::Fit>>;
    /// The errors to draw at that fit, and the statistic to compute on them.
    fn simulation<'s>(&'s self, fit: &'s Self::Fit) -> Result<Simulation<'s, Self::Statistic<'s>>>;
    /// For one restriction, where to look for the interval.
    fn search(&self) -> Search;

    /// The interval's ends, if they need no search. A value is accepted once `needed` of the run's
    /// draws reach its statistic.
    fn hull(&self, _needed: usize, _run: &Run<'_>) -> Result<Option<[f64; 2]>> {
        Ok(None)
    }

    /// Each block's bearing on the estimate. Without one, `Auto` stands for signs.
    fn influence(&self, _values: &[f64]) -> Result<Option<Influence<'_>>> {
        Ok(None)
    }

    /// Called before `impose`, for a model that has more than one scheme.
    fn adopt(&mut self, _scheme: Scheme) -> Result<()> {
        Ok(())
    }

    /// The number of blocks, if they get signs and every pattern may be used when those are few.
    fn sign_blocks(&self) -> Option<usize> {
        None
    }

    /// The run, or else every pattern of multipliers if they are no more than its draws.
    fn patterns<'a>(&self, run: &Run<'a>) -> Run<'a> {
        run.or_patterns(self.sign_blocks())
    }
}

pub struct Imposed<F> {
    /// The sample's own statistic; NaN if it has none.
    pub observed: f64,
    pub fit: F,
    /// Names the law of the draws, if there are only so many. Values of h, and models in one call
    /// of [`intervals`], that give the same name share a simulation, with an output for each model.
    pub law: Option<Vec<i32>>,
    /// Whether the fit is held at its bound on rho.
    pub at_bound: bool,
}

impl<F> Imposed<F> {
    /// A fit whose draws depend on the value imposed.
    pub fn new(observed: f64, fit: F) -> Self {
        Self { observed, fit, law: None, at_bound: false }
    }
}

/// Draws from a process and computes a statistic: the kernel of every bootstrap and every study.
pub struct Simulation<'a, S> {
    pub process: Process<'a>,
    pub statistic: S,
}

impl<S: Statistic> Kernel for Simulation<'_, S> {
    type Scratch<L: Lane> = (Vec<L>, S::Scratch<L>);

    fn outputs(&self) -> usize {
        self.statistic.outputs()
    }

    fn cost(&self) -> f64 {
        self.statistic.cost()
    }

    fn footprint(&self) -> usize {
        self.statistic.footprint()
    }

    #[inline(always)]
    fn scratch<L: Lane>(&self) -> Self::Scratch<L> {
        (self.process.scratch(), self.statistic.scratch())
    }

    #[inline(always)]
    fn replicate<L: Lane>(
        &self,
        draws: &mut Draws<L>,
        (spare, scratch): &mut Self::Scratch<L>,
        out: &mut [L],
    ) {
        self.process.draw(draws, spare, S::errors(scratch));
        self.statistic.refit(scratch, out);
    }
}
