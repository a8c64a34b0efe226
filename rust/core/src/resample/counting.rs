//! From draws to a p-value.

use super::screen::TEST_MARGIN;
use super::{NullModel, Simulation, Statistic};
use crate::Result;
use crate::engine::{Kernel, Run};

/// A draw this close to the statistic, relatively, equals it but for rounding.
pub const TIE: f64 = 1e-9;
/// The most draws whose values a test keeps at once.
const PIECE: usize = 1 << 18;

/// The alternative. A side takes one restriction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Both,
    Greater,
    Less,
}

/// How a statistic is ranked among its draws.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Counting {
    /// By magnitude. Its law is symmetric, so one side has half the two-sided p-value.
    Symmetric,
    /// Likewise, but among the draws that have a statistic, for one that often does not exist.
    AmongDefined,
    /// By magnitude for both sides, and by signed value for one.
    Signed,
    /// By signed value, for a law that is skewed. Both sides get twice the smaller tail.
    EqualTailed,
}

/// How many replications of one output reached a threshold.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    pub greater: u64,
    pub equal: u64,
    /// Replications that gave NaN.
    pub failed: u64,
}

impl Tally {
    #[inline]
    fn add(&mut self, value: f64, threshold: f64) {
        self.greater += u64::from(value > threshold);
        self.equal += u64::from(value == threshold);
        self.failed += u64::from(value.is_nan());
    }

    /// The Monte Carlo p-value. Ties and failures count against rejecting.
    pub fn pvalue(&self, draws: usize) -> f64 {
        (1 + self.greater + self.equal + self.failed) as f64 / (draws + 1) as f64
    }

    /// Twice the smaller tail, for a statistic whose law is not symmetric.
    pub fn equal_tailed(&self, draws: usize) -> f64 {
        let less = draws as u64 - self.greater - self.equal - self.failed;
        (2.0 * Self { greater: self.greater.min(less), ..*self }.pvalue(draws)).min(1.0)
    }
}

/// Counts `rank` of each output against its threshold, in memory that does not grow with the run.
pub fn tally<K: Kernel>(
    kernel: &K,
    thresholds: &[f64],
    rank: impl Fn(usize, f64) -> f64 + Sync,
    run: &Run<'_>,
) -> Result<Vec<Tally>> {
    let parts = run.fold(kernel, vec![Tally::default(); thresholds.len()], |tallies, row| {
        for (j, (tally, &value)) in tallies.iter_mut().zip(row).enumerate() {
            tally.add(rank(j, value), thresholds[j]);
        }
    })?;
    let total = |output: usize| Tally {
        greater: parts.iter().map(|part| part[output].greater).sum(),
        equal: parts.iter().map(|part| part[output].equal).sum(),
        failed: parts.iter().map(|part| part[output].failed).sum(),
    };
    Ok((0..thresholds.len()).map(total).collect())
}

#[derive(Clone, Debug)]
pub struct Verdict {
    /// NaN if the sample has no statistic.
    pub pvalue: f64,
    pub draws: usize,
    /// The draws without a statistic.
    pub failed: u64,
    /// The draws marked by each of the statistic's flags.
    pub flagged: Vec<u64>,
    /// The rho that the errors were drawn with.
    pub rho: Vec<f64>,
    /// Whether they were residuals with signs, and whether in every pattern.
    pub is_flipped: bool,
    pub in_patterns: bool,
}

/// The bootstrap test of `H b = values`, on `run.count` draws.
pub fn test<N: NullModel>(
    model: &mut N,
    values: &[f64],
    side: Side,
    run: &Run<'_>,
) -> Result<Verdict> {
    let imposed = model.impose(values, run)?;
    model.simulation(&imposed.fit)?.test(imposed.observed, side, &model.patterns(run))
}

impl<S: Statistic> Simulation<'_, S> {
    /// Ranks `observed` among the draws' first outputs.
    pub fn test(&self, observed: f64, side: Side, run: &Run<'_>) -> Result<Verdict> {
        if self.statistic.counting() == Counting::EqualTailed {
            let rows = run.collect(self)?.into_raw_vec_and_offset().0;
            return Ok(self.test_by_tails(&rows, observed, side, run));
        }
        let sign = if side == Side::Less { -1.0 } else { 1.0 };
        let is_signed = side != Side::Both && self.statistic.counting() == Counting::Signed;
        let rank = |j, value: f64| if is_signed && j == 0 { sign * value } else { value.abs() };
        let mut thresholds = vec![0.5; 1 + S::FLAGS];
        thresholds[0] = rank(0, observed) - TIE * observed.abs();
        let mut tallies = vec![Tally::default()];
        if self.suits_screen(run)? {
            for piece in run.parts(PIECE) {
                let values = self.screened((observed.abs(), TEST_MARGIN), &piece)?;
                values.into_iter().for_each(|value| tallies[0].add(rank(0, value), thresholds[0]));
            }
        } else {
            tallies = tally(self, &thresholds, rank, run)?;
        }
        let flagged = tallies[1..].iter().map(|flag| flag.greater).collect();
        let mut verdict = self.verdict(tallies[0], flagged, run);
        if observed.is_nan() {
            verdict.pvalue = f64::NAN;
        } else if side != Side::Both && !is_signed {
            let half = verdict.pvalue / 2.0;
            verdict.pvalue = if sign * observed > 0.0 { half } else { 1.0 - half };
        }
        Ok(verdict)
    }

    /// The two-sided [`Self::test`] on draws that were kept: rows of outputs.
    pub(super) fn test_among(
        &self,
        rows: &[f64],
        output: usize,
        observed: f64,
        run: &Run<'_>,
    ) -> Verdict {
        if self.statistic.counting() == Counting::EqualTailed {
            return self.test_by_tails(rows, observed, Side::Both, run);
        }
        let outputs = self.statistic.outputs();
        let column = |j: usize| rows[j..].iter().step_by(outputs);
        let mut tally = Tally::default();
        column(output).for_each(|value| tally.add(value.abs(), observed.abs() * (1.0 - TIE)));
        let marked = |j: usize| column(j).filter(|&&flag| flag > 0.5).count() as u64;
        let flagged = (1..=S::FLAGS).map(marked).collect();
        self.verdict(tally, flagged, run)
    }

    fn test_by_tails(&self, draws: &[f64], observed: f64, side: Side, run: &Run<'_>) -> Verdict {
        let [less, greater] = [-1.0, 1.0].map(|sign| {
            let (mut tally, threshold) = (Tally::default(), sign * observed - TIE * observed.abs());
            draws.iter().for_each(|&value| tally.add(sign * value, threshold));
            self.verdict(tally, vec![], run)
        });
        let pvalue = match side {
            _ if observed.is_nan() => f64::NAN,
            Side::Less => less.pvalue,
            Side::Greater => greater.pvalue,
            Side::Both => (2.0 * less.pvalue.min(greater.pvalue)).min(1.0),
        };
        Verdict { pvalue, ..less }
    }

    fn verdict(&self, tally: Tally, flagged: Vec<u64>, run: &Run<'_>) -> Verdict {
        let (draws, in_patterns) = (run.count - usize::from(run.is_complete), run.in_patterns);
        let pvalue = match self.statistic.counting() {
            // A share of all the patterns, but never zero.
            _ if run.is_complete => {
                (tally.greater + tally.equal + tally.failed).max(1) as f64 / run.count as f64
            }
            Counting::AmongDefined => {
                Tally { failed: 0, ..tally }.pvalue(draws - tally.failed as usize)
            }
            _ => tally.pvalue(draws),
        };
        let (rho, is_flipped) = (self.process.rho.clone(), self.process.is_flipped());
        Verdict { pvalue, draws, failed: tally.failed, flagged, rho, is_flipped, in_patterns }
    }
}

/// How many of `draws` must reach a statistic for its p-value to exceed `alpha`.
pub(super) fn needed_to_accept(draws: usize, alpha: f64) -> usize {
    let rejects = |&greater: &u64| Tally { greater, ..Tally::default() }.pvalue(draws) <= alpha;
    (0..draws as u64).take_while(rejects).count()
}
