//! The fit under a hypothesis whose residuals get random signs.
//!
//! It allows for a variance that moves over time. Left unweighted, the quiet periods' residuals
//! would carry the errors of the noisy ones, and the test would reject too often. The user's own
//! estimate and statistic are never weighted.

use super::{Layout, Process, Reml};
use crate::absorbed::Absorbed;
use crate::hypothesis::Hypothesis;
use crate::linalg::{add_combinations, cholesky, dot, gram, solve, solve_lower, solve_upper};
use crate::{Error, Result, ar1};

/// How often the weights and rho are estimated again.
const ROUNDS: usize = 2;
const HEAVIEST: f64 = 1e4;
/// A long sample's variance is smoothed on this many bins.
const BINS: usize = 128;

/// Transformed, and no longer weighted.
pub struct Residuals {
    /// Of least squares without the hypothesis.
    pub free: Vec<f64>,
    pub imposed: Vec<f64>,
}

pub struct WeightedNull<'a> {
    layout: Layout<'a>,
    rho: Vec<f64>,
    reml: Option<Reml>,
    /// Each period's root weight, once it is known to be the same at every value.
    settled: Option<Vec<f64>>,
    is_ordered: bool,
    /// Effects beside the one group of `reml`.
    pub absorbed: Option<&'a Absorbed>,
}

impl<'a> WeightedNull<'a> {
    /// `rho` is the fit's own. Rows that have no order in time get no weights.
    pub fn new(layout: Layout<'a>, rho: Vec<f64>, reml: Option<Reml>, is_ordered: bool) -> Self {
        Self { layout, rho, reml, settled: None, is_ordered, absorbed: None }
    }

    /// Whether the free residuals are no longer looked at.
    pub fn is_settled(&self) -> bool {
        self.reml.is_none() && (self.settled.is_some() || !self.is_ordered)
    }

    /// `refit` is given rho and each period's root weight. Returns the last rho and residuals.
    pub fn fit(
        &mut self,
        mut refit: impl FnMut(&[f64], &[f64]) -> Result<Residuals>,
    ) -> Result<(Vec<f64>, Vec<f64>)> {
        let (layout, mut rho) = (self.layout, self.rho.clone());
        let mut roots = self.settled.clone().unwrap_or_else(|| vec![1.0; layout.periods]);
        for _ in 0..if self.is_settled() { 0 } else { ROUNDS } {
            let Residuals { free, imposed } = refit(&rho, &roots)?;
            if self.is_ordered {
                roots = layout.root_weights(&free);
            }
            match &self.reml {
                Some(reml) => rho = reml.estimate(layout, self.absorbed, imposed, &rho, &roots),
                None => self.settled = Some(roots.clone()),
            }
        }
        let imposed = refit(&rho, &roots)?.imposed;
        let is_finite = imposed.iter().all(|value| value.is_finite());
        if is_finite { Ok((rho, imposed)) } else { Err(Error::IllConditioned) }
    }

    /// The process of [`Self::fit`], and whether rho is at its bound in a series that `matters`.
    pub fn process(
        &mut self,
        matters: impl Fn(usize) -> bool,
        refit: impl FnMut(&[f64], &[f64]) -> Result<Residuals>,
    ) -> Result<(Process<'a>, bool)> {
        let (rho, residuals) = self.fit(refit)?;
        let is_held = |(i, rho): (usize, &f64)| matters(i) && rho.abs() > 0.9799;
        let at_bound = self.reml.is_some() && rho.iter().enumerate().any(is_held);
        Ok((Process::flipped(self.layout, residuals)?.coloured(&rho)?, at_bound))
    }
}

/// Takes the Prais-Winsten transform of each of `columns`, and weights its periods.
pub fn weigh(columns: &mut [f64], layout: Layout<'_>, rho: &[f64], roots: &[f64]) {
    for column in columns.chunks_mut(layout.rows()) {
        for (i, &rho) in rho.iter().enumerate().filter(|own| *own.1 != 0.0) {
            ar1::transform(&mut column[layout.of(i)], rho, ar1::root(rho));
        }
        layout.with_periods(column, roots, |value, root| *value *= root);
    }
}

/// Takes the weights off again.
pub fn unweighted(mut columns: Vec<f64>, layout: Layout<'_>, roots: &[f64]) -> Vec<f64> {
    for column in columns.chunks_mut(layout.rows()) {
        layout.with_periods(column, roots, |value, root| *value /= root);
    }
    columns
}

/// Moves each step of least squares or GLS, whose normal equations have this factor, so that it
/// closes its gaps along the hypothesis's rows.
pub fn close_gaps(steps: &mut [f64], gaps: &[f64], factor: &[f64], hypothesis: &Hypothesis) {
    let ((m, k), rows) = (hypothesis.rows.dim(), hypothesis.flat());
    let (mut whitened, mut covariance) = (rows.to_vec(), vec![0.0; m * m]);
    whitened.chunks_mut(k).for_each(|row| solve_lower(factor, row));
    gram(&mut covariance, &whitened, m, k);
    cholesky(&mut covariance, m);
    for (step, gaps) in steps.chunks_mut(k).zip(gaps.chunks(m)) {
        let left = rows.chunks(k).zip(gaps).map(|(row, gap)| -gap - dot(row, step));
        let (mut multipliers, mut change) = (left.collect::<Vec<f64>>(), vec![0.0; k]);
        solve(&covariance, &mut multipliers);
        add_combinations(&mut change, &multipliers, &whitened, [1, m, k]);
        solve_upper(factor, &mut change);
        step.iter_mut().zip(change).for_each(|(step, change)| *step += change);
    }
}

impl Layout<'_> {
    /// One over the root of each period's variance, smoothed by a normal kernel of a tenth of the span.
    pub fn root_weights(self, residuals: &[f64]) -> Vec<f64> {
        let (periods, bins) = (self.periods, self.periods.min(BINS));
        let bin = |t: usize| if bins == periods { t } else { t * bins / periods };
        let (mut squares, mut counts) = (vec![0.0; bins], vec![0.0; bins]);
        for i in 0..self.series {
            let own = &residuals[self.of(i)];
            let precision = own.len() as f64 / dot(own, own);
            for (row, residual) in self.of(i).zip(own).filter(|_| precision.is_finite()) {
                let at = bin(self.period(i, row));
                squares[at] += residual * residual * precision;
                counts[at] += 1.0;
            }
        }
        let distance = |lag: usize| lag as f64 / bins as f64;
        let half: Vec<f64> =
            (0..bins).map(|lag| libm::exp(-50.0 * distance(lag).powi(2))).collect();
        let kernel: Vec<f64> = half[1..].iter().rev().chain(&half).copied().collect();
        // The kernel is symmetric, so each bin adds to all others in one pass.
        let (mut sums, mut totals) = (vec![0.0; bins], vec![0.0; bins]);
        for s in 0..bins {
            for ((sum, total), weight) in
                sums.iter_mut().zip(&mut totals).zip(&kernel[bins - 1 - s..])
            {
                *sum += weight * squares[s];
                *total += weight * counts[s];
            }
        }
        let smooth: Vec<f64> = sums.iter().zip(totals).map(|(sum, total)| sum / total).collect();
        let mean = smooth.iter().sum::<f64>() / bins as f64;
        let roots: Vec<f64> = smooth.iter().map(|own| (mean / own).min(HEAVIEST).sqrt()).collect();
        (0..periods).map(|t| roots[bin(t)]).collect()
    }
}
