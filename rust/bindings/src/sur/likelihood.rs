//! Bindings of a system's ML and REML estimates, and their likelihood-ratio test.

use std::borrow::Cow;

use numpy::IntoPyArray;
use pyo3::prelude::*;
use truesize_core::engine::Run;
use truesize_core::sur::likelihood::{
    LIKELIHOOD_BOUND, Likelihood, Ratio, RatioNull, RatioStudy, WorstCase,
};

use super::{Fit, Model};
use crate::call::detached;
use crate::engine::RunSpec;
use crate::records::{Matrix, Record, record};
use crate::resample::{ErrorProcess, Question, Resampling, samples};

#[pyclass(frozen, name = "Likelihood", module = "truesize._core.sur")]
struct Criterion {
    model: Py<Model>,
    is_reml: bool,
}

impl Criterion {
    fn likelihood(&self) -> Likelihood<'_> {
        Likelihood::new(&self.model.get().0, self.is_reml)
    }

    fn room(&self, restrictions: usize) -> usize {
        2 * self.model.get().1.test_room(3, restrictions)
    }
}

#[pymethods]
impl Criterion {
    #[new]
    fn new(model: Py<Model>, is_reml: bool) -> Self {
        Self { model, is_reml }
    }

    #[getter]
    fn cost(&self) -> f64 {
        Likelihood::cost(&self.model.get().0)
    }

    fn fit(&self, py: Python<'_>, response: Matrix<'_>) -> PyResult<Fit> {
        let response = response.as_array();
        let fit =
            detached(py, self.room(0), |stop| self.likelihood().fit(response, &Run::idle(stop)))?;
        Ok(self.model.get().holding(fit))
    }

    fn ratio<'py>(
        &self,
        fit: &Fit,
        matrix: Matrix<'py>,
        values: Vec<f64>,
    ) -> PyResult<Record<'py>> {
        let (py, matrix) = (matrix.py(), matrix.as_array());
        let (Ratio { statistic, lr, wald }, rho) = detached(py, self.room(values.len()), |_| {
            let (likelihood, contrast) =
                (self.likelihood(), fit.fit.contrast(&self.model.get().0, matrix)?);
            let mut null = RatioNull::new(&likelihood, Cow::Borrowed(&fit.fit), &contrast);
            Ok((null.ratio(&values)?, null.null_rho().to_vec()))
        })?;
        record!(py, statistic, lr, wald, rho = rho.into_pyarray(py))
    }

    fn bootstrap<'py>(
        &self,
        fit: &Fit,
        tested: (Matrix<'py>, Vec<f64>),
        is_worst: bool,
        question: Question<'py>,
    ) -> PyResult<Vec<Record<'py>>> {
        let (py, matrix, values) = (tested.0.py(), tested.0.as_array(), &tested.1);
        question.answer(py, self.room(values.len()), |asked| {
            let (likelihood, contrast) =
                (self.likelihood(), fit.fit.contrast(&self.model.get().0, matrix)?);
            let null = RatioNull::new(&likelihood, Cow::Borrowed(&fit.fit), &contrast);
            if is_worst {
                asked.of(&mut [WorstCase::new(null)], values)
            } else {
                asked.of(&mut [null], values)
            }
        })
    }

    /// `tested` is H and the true `H b - h`.
    fn study<'py>(
        &self,
        tested: (Matrix<'py>, Vec<f64>),
        truth: ErrorProcess<'py>,
        nested: Option<Resampling>,
        is_worst: bool,
        run: RunSpec,
    ) -> PyResult<Record<'py>> {
        let (py, tested) = (tested.0.py(), (tested.0.as_array(), &tested.1[..]));
        let (process, nested) = (truth.on(self.model.get().0.layout())?, Resampling::of(nested)?);
        let variances = truth.sigma().map_or(vec![], |sigma| sigma.diag().to_vec());
        let rows = detached(py, self.room(tested.1.len()), |stop| {
            let (likelihood, run) = (self.likelihood(), run.run(stop));
            let study = RatioStudy::new(&likelihood, tested, process, &variances)?;
            match nested {
                Some(nested) => study.pvalues(nested, is_worst, &run),
                None => study.statistics(&run),
            }
        })?;
        samples(py, rows, nested, &["statistic", "s2"])
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("LIKELIHOOD_BOUND", LIKELIHOOD_BOUND)?;
    module.add_class::<Criterion>()
}
