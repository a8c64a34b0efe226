//! Samples of a system, for studies of size and power.

use std::borrow::Cow;
use std::slice;

use ndarray::{Array2, ArrayView2};

use super::bootstrap::Statistics;
use super::work::Work;
use super::{Contrast, Expansion, Fit, Form, Model, Multivariate, Null};
use crate::Result;
use crate::engine::Run;
use crate::resample::{self, Nested, Process, Simulation, Statistic};

/// A hypothesis, and the truth under which samples are drawn. Their free coordinates are zero.
pub struct Study<'a> {
    model: &'a Model,
    truth: Process<'a>,
    contrast: Contrast,
    form: Option<Form<'a>>,
    values: Vec<f64>,
}

impl<'a> Study<'a> {
    /// `effect` is the true `H b - h`, and `variances` the scale of each equation's errors.
    pub fn new(
        model: &'a Model,
        (matrix, effect): (ArrayView2<'_, f64>, &[f64]),
        truth: Process<'a>,
        variances: &[f64],
    ) -> Result<Self> {
        let contrast = Contrast::new(model, matrix, variances)?;
        let values = effect.iter().map(|effect| -effect).collect();
        Ok(Self { model, truth, contrast, form: Form::of(model, matrix), values })
    }

    /// A row per sample: t or F, and `s2`.
    pub fn statistics(&self, run: &Run<'_>) -> Result<Array2<f64>> {
        let (contrasts, target) = (slice::from_ref(&self.contrast), self.target()?);
        let statistic = Statistics { model: self.model, contrasts, target: &target };
        run.collect(&Simulation { process: self.truth.clone(), statistic })
    }

    /// A row per sample: t or F, `s2`, `xi1` and `xi2`.
    pub fn terms(&self, as_published: bool, run: &Run<'_>) -> Result<Array2<f64>> {
        let (model, contrast) = (self.model, &self.contrast);
        resample::each_sample(&self.truth, 4, 50.0 * model.cost(), run, || {
            let mut fit = Fit { work: Work::for_draws(model, true, vec![]), ..self.empty_fit() };
            move |errors: &mut [f64], _: &mut _, out: &mut [f64]| {
                self.refit(&mut fit, errors);
                (out[0], out[1]) = (fit.wald(model, contrast, &self.values)?, fit.work.s2);
                if !out[0].is_nan() {
                    let expansion = Expansion::new(model, &fit, as_published);
                    let terms = expansion.terms(model, &fit, contrast, run)?;
                    (out[2], out[3]) = (terms.xi1, terms.xi2);
                }
                Ok(())
            }
        })
    }

    /// Each sample's bootstrap p-value.
    pub fn bootstrap(&self, nested: Nested, run: &Run<'_>) -> Result<Array2<f64>> {
        if let Some(form) =
            self.form.as_ref().filter(|form| nested.draws > 0 && form.takes_signs(nested.scheme))
        {
            let null = |errors: &[f64]| Multivariate::new(form, errors);
            return resample::study(&self.truth, &self.values, (nested, form.cost()), run, null);
        }
        resample::study(&self.truth, &self.values, (nested, self.model.cost()), run, |errors| {
            let mut fit = self.empty_fit();
            self.refit(&mut fit, errors);
            Ok(Null::new(self.model, Cow::Owned(fit), slice::from_ref(&self.contrast), 0))
        })
    }

    fn target(&self) -> Result<Vec<f64>> {
        self.contrast.target(&self.values)
    }

    fn empty_fit(&self) -> Fit {
        Fit { work: Work::new(self.model), response: vec![0.0; self.truth.layout.rows()] }
    }

    fn refit(&self, fit: &mut Fit, errors: &[f64]) {
        fit.response.copy_from_slice(errors);
        fit.work.u.copy_from_slice(errors);
        fit.work.estimate(self.model);
 fit.work.finish(&self.model.design);
    }
}
