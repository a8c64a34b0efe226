//! The default test: a score statistic from the fit under the hypothesis, and its bootstrap.
//!
//! The statistic is `Q + w / T`. Q is the score statistic, with each row's squared whitened
//! residual averaged with their mean in its covariance. Q is bounded, so the OLS Wald statistic w is
//! added to keep the test consistent against distant alternatives.

use ndarray::{Array1, ArrayView1};

use super::columns::Columns;
use super::design::{Design, Model};
use super::estimators::{Fitter, Settings};
use super::fit::Response;
use super::likelihood::Precision;
use super::regression::indicator;
use super::restriction::Restriction;
use crate::engine::{Draws, ErrorLaw, Interrupt, Kernel, Run};
use crate::linalg::dense::length;
use crate::linalg::{cholesky, dot, inner_products, solve, solve_lower};
use crate::simd::Lane;
use crate::{Error, Result};

/// A design split by a hypothesis.
pub struct ScoreTest {
    /// The model on the regressors that the hypothesis leaves.
    pub(super) null: Model,
    /// The rest of the span of X, a column for each of the restriction's rows.
    pub(super) tested: Columns,
    restriction: Restriction,
}

/// The fit under the hypothesis, and the statistic there.
#[derive(Clone, Debug)]
pub struct NullFit {
    pub statistic: f64,
    /// Its parts, Q and w.
    pub score: f64,
    pub ols_wald: f64,
    /// For one restriction, a number with the sign of `H beta - h`.
    pub direction: f64,
    /// If not, the last iterate stands in.
    pub converged: bool,
    pub gamma: Array1<f64>,
    /// The errors' standard deviations, up to a common factor.
    deviations: Vec<f64>,
}

#[derive(Clone, Copy, Debug)]
pub struct Bootstrap {
    pub pvalue: f64,
    /// Draws without a statistic. They count against rejecting.
    pub failed: u64,
    /// Draws whose statistic comes from the last iterate.
    pub unconverged: u64,
}

pub(super) struct Statistic<L> {
    pub value: L,
    score: L,
    ols_wald: L,
    pub direction: L,
    unconverged: L,
}

pub(super) struct ScoreScratch<L> {
    pub(super) fitter: Fitter<L>,
    /// The tested columns less their weighted regression on the others.
    partialled: Vec<L>,
    coefficients: Vec<L>,
    score: Vec<L>,
    covariance: Vec<L>,
}

impl ScoreTest {
    pub fn new(design: &Design, restriction: Restriction) -> Self {
        let null = design.model.on_directions(&restriction.complement());
        Self { null, tested: design.model.directions(&restriction.rows), restriction }
    }

    /// Fits `y` with `H beta = values` imposed.
    pub fn impose(
        &self,
        design: &Design,
        y: ArrayView1<'_, f64>,
        values: ArrayView1<'_, f64>,
        interrupt: Option<&Interrupt<'_>>,
    ) -> Result<NullFit> {
        let Response { coordinates, residuals, .. } = Response::new(design, y)?;
        let gap = self.restriction.rows.dot(&coordinates) - self.restriction.convert(values)?;
        let unit = length(residuals.view()).hypot(length(gap.view()));
        Error::require(unit.is_finite(), "the hypothesised value overflows")?;
        let mut scratch = self.scratch::<f64>();
        let y = &mut scratch.fitter.fit.y;
        self.tested.combine(y, &(gap / unit).to_vec());
        y.iter_mut().zip(&residuals).for_each(|(value, residual)| *value += residual / unit);
        let statistic = self.statistic(&mut scratch, Precision::Full, interrupt);
        interrupt.map_or(Ok(()), Interrupt::check)?;
        let fit = &scratch.fitter.fit;
        if statistic.value.is_nan() {
            return Err(Error::Model { cause: "zero variance", indices: vec![fit.heaviest_row()] });
        }
        Ok(NullFit {
            statistic: statistic.value,
            score: statistic.score,
            ols_wald: statistic.ols_wald,
            direction: statistic.direction,
            converged: statistic.unconverged == 0.0,
            gamma: design.gamma(&fit.gamma, unit * fit.scale),
            deviations: fit.weight.iter().map(|weight| weight.sqrt().recip()).collect(),
        })
    }

    /// Draws normal errors with the variances of `fit`, and counts the larger statistics.
    pub fn bootstrap(&self, fit: &NullFit, run: &Run<'_>) -> Result<Bootstrap> {
        self.count_larger(&fit.deviations, fit.statistic, run)
    }

    /// The statistic of each draw.
    pub fn replicates(
        &self,
        fit: &NullFit,
        law: ErrorLaw<'_>,
        run: &Run<'_>,
    ) -> Result<Array1<f64>> {
        let kernel =
            Resample { test: self, deviations: &fit.deviations, law, interrupt: run.interrupt };
        Ok(run.collect(&kernel)?.column(0).to_owned())
    }

    pub(super) fn count_larger(
        &self,
        deviations: &[f64],
        statistic: f64,
        run: &Run<'_>,
    ) -> Result<Bootstrap> {
        let kernel =
            Resample { test: self, deviations, law: ErrorLaw::Normal, interrupt: run.interrupt };
        let tallies = run.tally(&kernel, &[statistic, 0.5])?;
        Ok(Bootstrap {
            pvalue: tallies[0].pvalue(run.count),
            failed: tallies[0].failed,
            unconverged: tallies[1].greater,
        })
    }

    #[inline(always)]
    pub(super) fn scratch<L: Lane>(&self) -> ScoreScratch<L> {
        let r = self.tested.count;
        ScoreScratch {
            fitter: Fitter::new(&self.null),
            partialled: L::zeros(r * self.tested.rows),
            coefficients: L::zeros(self.null.x.count),
            score: L::zeros(r),
            covariance: L::zeros(r * r),
        }
    }

    /// The statistic of the response in the scratch, from which the hypothesised part is removed.
    #[inline(always)]
    pub(super) fn statistic<L: Lane>(
        &self,
        scratch: &mut ScoreScratch<L>,
        precision: Precision,
        interrupt: Option<&Interrupt<'_>>,
    ) -> Statistic<L> {
        L::outlined(
            #[inline(always)]
            || {
                let ScoreScratch { fitter, partialled, coefficients, score, covariance } = scratch;
                let ending = fitter.estimate(&self.null, Settings::default(), precision, interrupt);
                let (fit, (rows, free, _)) = (&mut fitter.fit, self.null.shape());
                let (count, r) = (rows as f64, self.tested.count);

                self.tested.project(score, &fit.y);
                let explained = dot::<L, L>(score, score);
                let unexplained = (-explained + count).at_least(L::splat(count * f64::EPSILON));
                let ols_wald = explained / unexplained * (rows - free - r) as f64;

                let columns = self.tested.values().chunks_exact(rows);
                for (rest, column) in partialled.chunks_exact_mut(rows).zip(columns) {
                    for t in 0..rows {
                        rest[t] = L::splat(column[t]);
                    }
                    self.null.x.project_product(coefficients, &fit.weight, rest);
                    solve(&fit.factor, coefficients);
                    self.null.x.combine(&mut fit.spare, coefficients);
                    for t in 0..rows {
                        rest[t] -= fit.spare[t];
                    }
                }
                let mean_square = fit.rss * count.recip();
                for i in 0..r {
                    score[i] = L::zero();
                    for t in 0..rows {
                        let (weight, residual) = (fit.weight[t], fit.residual[t]);
                        let weighted = partialled[i * rows + t] * weight;
                        score[i] += weighted * residual;
                        fit.spare[t] = weighted * (weight * residual * residual + mean_square);
                    }
                    let row = &mut covariance[i * r..];
                    inner_products::<L, L>(row, &fit.spare, partialled, [1, i + 1, rows]);
                }
                let direction = score[0];
                cholesky(covariance, r);
                solve_lower(covariance, score);
                let score = dot::<L, L>(score, score) * 2.0;
                let unconverged = indicator::<L>(L::not(ending.converged));
                let value = score + ols_wald * count.recip();
                Statistic { value, score, ols_wald, direction, unconverged }
            },
        )
    }
}

struct Resample<'a> {
    test: &'a ScoreTest,
    deviations: &'a [f64],
    law: ErrorLaw<'a>,
    /// Polled within a draw, which on many rows takes long.
    interrupt: Option<&'a Interrupt<'a>>,
}

impl Kernel for Resample<'_> {
    type Scratch<L: Lane> = ScoreScratch<L>;

    fn outputs(&self) -> usize {
        2
    }

    fn cost(&self) -> f64 {
        8.0 * self.test.null.pass_cost()
    }

    fn footprint(&self) -> usize {
        self.test.null.footprint() + self.test.tested.values().len()
    }

    #[inline(always)]
    fn scratch<L: Lane>(&self) -> ScoreScratch<L> {
        self.test.scratch()
    }

    #[inline(always)]
    fn replicate<L: Lane>(
        &self,
        draws: &mut Draws<L>,
        scratch: &mut ScoreScratch<L>,
        out: &mut [L],
    ) {
        draw(draws, self.law, self.deviations, &mut scratch.fitter.fit.y);
        let statistic = self.test.statistic(scratch, Precision::Rough, self.interrupt);
        (out[0], out[1]) = (statistic.value, statistic.unconverged);
    }
}

/// Errors with the given standard deviations.
#[inline(always)]
pub(super) fn draw<L: Lane>(
    draws: &mut Draws<L>,
    law: ErrorLaw<'_>,
    deviations: &[f64],
    out: &mut [L],
) {
    draws.errors(law, out, deviations.len());
    for (value, &deviation) in out.iter_mut().zip(deviations) {
        *value = *value * deviation;
    }
}
