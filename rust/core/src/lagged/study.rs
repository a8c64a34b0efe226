//! Samples that are regenerated from a true path, and their tests.

use ndarray::{Array2, ArrayView2};

use super::{Estimator, Fit, Null, Path, Sample};
use crate::engine::{Draws, Run};
use crate::resample::{self, Nested, Process, Simulation};
use crate::{Error, Result};

pub struct Study<'a, E> {
    pub model: &'a E,
    /// The data, whose first periods every sample keeps.
    pub sample: &'a Sample,
    pub truth: Path,
    pub errors: Process<'a>,
}

impl<E: Estimator> Study<'_, E> {
    /// A row for each sample: its responses, and then its lags.
    pub fn samples(&self, run: &Run<'_>) -> Result<Array2<f64>> {
        let (coefficients, n) = (self.coefficients()?, self.sample.responses.len());
        let outputs = n + self.sample.lags.len();
        resample::each_sample(&self.errors, outputs, 20.0 * outputs as f64, run, || {
            |errors: &mut [f64], _: &mut Draws<f64>, out: &mut [f64]| {
                let Sample { responses, lags } = self.drawn(&coefficients, errors);
                out[..n].copy_from_slice(&responses);
                out[n..].copy_from_slice(&lags);
                Ok(())
            }
        })
    }

    /// Each sample's t or F, when the truth has `H b - h = effect`.
    pub fn statistics(
        &self,
        matrix: ArrayView2<'_, f64>,
        effect: &[f64],
        run: &Run<'_>,
    ) -> Result<Array2<f64>> {
        self.coefficients()?;
        let null = Null::new(self.model, self.sample, matrix)?;
        let centre = (-null.fit.own().hypothesis.convert(effect)?).to_vec();
        let statistic = null.draw(&self.truth, &centre);
        run.collect(&Simulation { process: self.errors.clone(), statistic })
    }

    /// Each sample's bootstrap test of `H b = values`.
    pub fn pvalues(
        &self,
        (matrix, values): (ArrayView2<'_, f64>, &[f64]),
        nested: Nested,
        run: &Run<'_>,
    ) -> Result<Array2<f64>> {
        let (coefficients, cost) = (self.coefficients()?, self.model.cost(values.len()));
        resample::study(&self.errors, values, (nested, cost), run, |errors| {
            Null::new(self.model, &self.drawn(&coefficients, errors), matrix)
        })
    }

    fn coefficients(&self) -> Result<Vec<f64>> {
        let (recursion, n) = (self.model.recursion(), self.sample.responses.len());
        let fits = self.truth.residuals.len() == n && self.errors.layout.rows() == n;
        Error::require(
            fits && self.truth.gamma.len() == recursion.columns.len(),
            "the truth does not fit",
        )?;
        Ok(recursion.coefficients(&self.truth.gamma))
    }

    fn drawn(&self, coefficients: &[f64], errors: &[f64]) -> Sample {
        let input: Vec<f64> =
            errors.iter().zip(&self.truth.residuals).map(|(u, r)| u - r).collect();
        self.model.recursion().moved(self.sample, coefficients, &input)
    }
}
