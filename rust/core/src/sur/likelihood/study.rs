//! Samples of a system that is fitted by likelihood, for studies of size and power.

use std::borrow::Cow;

use ndarray::{Array2, ArrayView2};

use super::super::Contrast;
use super::estimate::SIMULATED;
use super::worst_case::GRID;
use super::{Likelihood, RatioNull, WorstCase};
use crate::Result;
use crate::engine::Run;
use crate::resample::{self, Nested, Process};

/// A hypothesis, and the truth under which samples are drawn. Their free coordinates are zero.
pub struct RatioStudy<'a> {
    likelihood: &'a Likelihood<'a>,
    truth: Process<'a>,
    contrast: Contrast,
    values: Vec<f64>,
}

impl<'a> RatioStudy<'a> {
    /// `effect` is the true `H b - h`, and `variances` the scale of each equation's errors.
    pub fn new(
        likelihood: &'a Likelihood<'a>,
        (matrix, effect): (ArrayView2<'_, f64>, &[f64]),
        truth: Process<'a>,
        variances: &[f64],
    ) -> Result<Self> {
        let contrast = Contrast::new(likelihood.model, matrix, variances)?;
        Ok(Self {
            likelihood,
            truth,
            contrast,
            values: effect.iter().map(|effect| -effect).collect(),
        })
    }

    /// A row per sample: the Wald test's t or F, and `s2`.
    pub fn statistics(&self, run: &Run<'_>) -> Result<Array2<f64>> {
        let model = self.likelihood.model;
        resample::each_sample(&self.truth, 2, 8.0 * Likelihood::cost(model), run, || {
            |errors: &mut [f64], _: &mut _, out: &mut [f64]| {
                if let Ok(fit) = self.likelihood.maximise(errors.to_vec(), SIMULATED) {
                    (out[0], out[1]) =
                        (fit.wald(model, &self.contrast, &self.values)?, fit.work.s2);
                }
                Ok(())
            }
        })
    }

    /// Each sample's p-value, by the bootstrap or in the worst case.
    pub fn pvalues(&self, nested: Nested, is_worst: bool, run: &Run<'_>) -> Result<Array2<f64>> {
        let cost = Likelihood::cost(self.likelihood.model);
        let null = |errors: &[f64]| {
            let fit = self.likelihood.maximise(errors.to_vec(), SIMULATED)?;
            Ok(RatioNull::new(self.likelihood, Cow::Owned(fit), &self.contrast))
        };
        if !is_worst {
            return resample::study(&self.truth, &self.values, (nested, cost), run, null);
        }
        let cost = cost * GRID.len() as f64;
        resample::study(&self.truth, &self.values, (nested, cost), run, |errors| {
            null(errors).map(WorstCase::new)
        })
    }
}
