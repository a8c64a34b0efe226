//! The default test: a score statistic from the fit under the hypothesis, and its bootstrap.
//!
//! The statistic is `Q + w / T`. Q is the score statistic, with each row's squared whitened
//! residual averaged with their mean in its covariance. Q is bounded, so the OLS Wald statistic w is
//! added to keep the test consistent against distant alternatives.

use ndarray::{Array1, ArrayView1};

use super::columns::Columns;
use super::design::{Design, Model};
use super::estimators::{Fitter, Settings};
use super::fit::{Fit, Response};
use super::likelihood::Precision;
use crate::engine::{Interrupt, Run};
use crate::hypothesis::Hypothesis;
use crate::linalg::dense::length;
use crate::linalg::{cholesky, dot, inner_products, solve, solve_lower};
use crate::resample::{
    Imposed, Influence, NullModel, Process, Scheme, Search, Simulation, Statistic,
};
use crate::simd::Lane;
use crate::simd::indicator;
use crate::{Error, Result};

/// A design split by a hypothesis.
pub struct ScoreTest<'a> {
    design: &'a Design,
    /// The model on the regressors that the hypothesis leaves.
    null: Model,
    /// The rest of the span of X, a column for each of the hypothesis's rows.
    tested: Columns,
    hypothesis: Hypothesis,
    /// Polled within a draw, which on many rows takes long.
    interrupt: Option<&'a Interrupt<'a>>,
}

/// The fit under the hypothesis.
#[derive(Clone, Debug)]
pub struct NullFit {
    /// The statistic's parts, Q and w.
    pub score: f64,
    pub ols_wald: f64,
    /// If not, the last iterate stands in.
    pub converged: bool,
    pub gamma: Array1<f64>,
    process: Process<'static>,
}

struct Score<L> {
    /// For one restriction, the root with the sign of `H beta - h`.
    value: L,
    score: L,
    ols_wald: L,
    unconverged: L,
}

pub struct ScoreScratch<L> {
    fitter: Fitter<L>,
    /// The tested columns less their weighted regression on the others.
    partialled: Vec<L>,
    spare: Vec<L>,
    coefficients: Vec<L>,
    score: Vec<L>,
    covariance: Vec<L>,
}

pub struct Null<'a> {
    test: &'a ScoreTest<'a>,
    y: Array1<f64>,
    response: Response,
    /// The user's estimator, whose fit decides each row's influence.
    settings: Settings,
    /// That fit, if it is at hand.
    pub fit: Option<&'a Fit>,
    scheme: Scheme,
    /// For one restriction, an estimate and its standard error.
    pub centre: (f64, f64),
    pub(super) precision: Precision,
}

impl<'a> Null<'a> {
    pub fn new(
        test: &'a ScoreTest<'a>,
        y: ArrayView1<'_, f64>,
        settings: Settings,
    ) -> Result<Self> {
        let (response, y) = (Response::new(test.design, y)?, y.to_owned());
        let (scheme, centre, precision) = (Scheme::Normal, (0.0, 1.0), Precision::Full);
        Ok(Self { test, y, response, settings, fit: None, scheme, centre, precision })
    }
}

impl NullModel for Null<'_> {
    type Fit = NullFit;
    type Statistic<'s>
        = &'s ScoreTest<'s>
    where
        Self: 's;

    fn influence(&self, values: &[f64]) -> Result<Option<Influence<'_>>> {
        let ScoreTest { design, hypothesis, interrupt, .. } = self.test;
        let influence = |fit: &Fit| fit.influence(design, hypothesis, values).map(Some);
        match self.fit {
            Some(fit) => influence(fit),
            None => influence(&design.fit(self.y.view(), self.settings, *interrupt)?),
        }
    }

    fn adopt(&mut self, scheme: Scheme) -> Result<()> {
        self.scheme = scheme;
        Ok(())
    }

    fn sign_blocks(&self) -> Option<usize> {
        (self.scheme == Scheme::Signs).then_some(self.y.len())
    }

    fn impose(&mut self, values: &[f64], run: &Run<'_>) -> Result<Imposed<NullFit>> {
        let (test, Response { coordinates, residuals, .. }) = (self.test, &self.response);
        let gap = test.hypothesis.rows.dot(coordinates) - test.hypothesis.convert(values)?;
        let unit = length(residuals.view()).hypot(length(gap.view()));
        Error::require(unit.is_finite(), "the hypothesised value overflows")?;
        let mut scratch = test.scratch::<f64>();
        let y = &mut scratch.fitter.fit.y;
        test.tested.combine(y, 0, &(gap / unit).to_vec());
        y.iter_mut().zip(residuals).for_each(|(value, residual)| *value += residual / unit);
        let Score { value, score, ols_wald, unconverged } =
            test.score(&mut scratch, self.precision);
        run.check()?;
        let fit = &scratch.fitter.fit;
        if value.is_nan() {
            return Err(Error::ZeroVariance { row: fit.heaviest_row() });
        }
        let gamma = test.design.gamma(&fit.gamma, unit * fit.scale);
        let process = match self.scheme {
            Scheme::Signs => Process::flipped(test.design.layout(), fit.residual.clone())?,
            _ => {
                let deviations = fit.weight.iter().map(|weight| weight.sqrt().recip());
                Process::white(test.design.layout()).scaled(deviations.collect())?
            }
        };
        let converged = unconverged == 0.0;
        Ok(Imposed::new(value, NullFit { score, ols_wald, converged, gamma, process }))
    }

    fn simulation(&self, fit: &NullFit) -> Result<Simulation<'_, &ScoreTest<'_>>> {
        Ok(Simulation { process: fit.process.clone(), statistic: self.test })
    }

    fn search(&self) -> Search {
        Search::iterative(self.centre.0, self.centre.1)
    }
}

/// Its flag marks a draw whose statistic comes from the last iterate.
impl Statistic for &ScoreTest<'_> {
    type Scratch<L: Lane> = ScoreScratch<L>;
    const FLAGS: usize = 1;

    fn outputs(&self) -> usize {
        2
    }

    fn cost(&self) -> f64 {
        8.0 * self.null.pass_cost()
    }

    fn footprint(&self) -> usize {
        self.null.footprint() + self.tested.values().len()
    }

    #[inline(always)]
    fn scratch<L: Lane>(&self) -> ScoreScratch<L> {
        let r = self.tested.count;
        ScoreScratch {
            fitter: Fitter::new(&self.null),
            partialled: L::zeros(r * self.tested.rows),
            spare: L::zeros(self.tested.rows),
            coefficients: L::zeros(self.null.x.count),
            score: L::zeros(r),
            covariance: L::zeros(r * r),
        }
    }

    fn errors<L: Lane>(scratch: &mut ScoreScratch<L>) -> &mut [L] {
        &mut scratch.fitter.fit.y
    }

    #[inline(always)]
    fn refit<L: Lane>(&self, scratch: &mut ScoreScratch<L>, out: &mut [L]) {
        let score = self.score(scratch, Precision::Rough);
        (out[0], out[1]) = (score.value, score.unconverged);
    }
}

impl<'a> ScoreTest<'a> {
    pub fn new(design: &'a Design, hypothesis: Hypothesis, run: &Run<'a>) -> Self {
        let null = design.model.on_directions(&hypothesis.complement());
        let tested = design.model.directions(&hypothesis.rows);
        Self { design, null, tested, hypothesis, interrupt: run.interrupt }
    }

    /// The statistic of the response in the scratch, from which the hypothesised part is removed.
    #[inline(always)]
    fn score<L: Lane>(&self, scratch: &mut ScoreScratch<L>, precision: Precision) -> Score<L> {
        outlined!({
            let ScoreScratch { fitter, partialled, spare, coefficients, score, covariance } =
                scratch;
            let ending =
                fitter.estimate(&self.null, Settings::default(), precision, self.interrupt);
            let (fit, (rows, free, _)) = (&mut fitter.fit, self.null.shape());
            let (count, r) = (rows as f64, self.tested.count);

            self.tested.project(score, 0, &fit.y);
            let explained = dot::<L, L>(score, score);
            let unexplained = (-explained + count).at_least(L::splat(count * f64::EPSILON));
            let ols_wald = explained / unexplained * (rows - free - r) as f64;

            let columns = self.tested.values().chunks_exact(rows);
            for (rest, column) in partialled.chunks_exact_mut(rows).zip(columns) {
                for t in 0..rows {
                    rest[t] = L::splat(column[t]);
                }
                self.null.x.project_product(coefficients, 0, &fit.weight, rest);
                solve(&fit.factor, coefficients);
                self.null.x.combine(spare, 0, coefficients);
                for t in 0..rows {
                    rest[t] -= spare[t];
                }
            }
            let mean_square = fit.rss * count.recip();
            for i in 0..r {
                score[i] = L::zero();
                for t in 0..rows {
                    let (weight, residual) = (fit.weight[t], fit.residual[t]);
                    let weighted = partialled[i * rows + t] * weight;
                    score[i] += weighted * residual;
                    spare[t] = weighted * (weight * residual * residual + mean_square);
                }
                let row = &mut covariance[i * r..];
                inner_products::<L, L>(row, spare, partialled, [1, i + 1, rows]);
            }
            let direction = score[0];
            cholesky(covariance, r);
            solve_lower(covariance, score);
            let score = dot::<L, L>(score, score) * 2.0;
            let unconverged = indicator::<L>(L::not(ending.converged));
            let mut value = score + ols_wald * count.recip();
            if r == 1 {
                value = L::select(direction.less_than(L::zero()), -value.sqrt(), value.sqrt());
            }
            Score { value, score, ols_wald, unconverged }
        })
    }
}
