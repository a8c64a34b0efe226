//! Bindings of instrumental variables.

use std::sync::Arc;

use numpy::{IntoPyArray, PyReadonlyArray3};
use pyo3::prelude::*;
use truesize_core::engine::Run;
use truesize_core::iv::{self as core, Estimator, Method};

use crate::call::{detached, unknown};
use crate::cluster::{ClusteredErrors, Fit, Sandwich, room, support_record};
use crate::engine::RunSpec;
use crate::records::{Matrix, NewMatrix, Record, Vector, record};

fn estimator_of(name: &str) -> PyResult<Estimator> {
    match name {
        "2sls" => Ok(Estimator::TwoStage),
        "liml" => Ok(Estimator::Liml),
        "fuller" => Ok(Estimator::Fuller),
        _ => unknown(name),
    }
}

fn method_of(name: &str) -> PyResult<Method> {
    match name {
        "analytic" => Ok(Method::Conditional),
        "ar" => Ok(Method::AndersonRubin),
        "asymptotic" => Ok(Method::Asymptotic),
        _ => unknown(name),
    }
}

/// What a call may allocate with so many endogenous regressors.
fn room_for(instruments: &core::Instruments, regressors: usize) -> usize {
    let (sandwich, columns) = (&instruments.sandwich, regressors + 1);
    let joint = columns * sandwich.design.columns();
    room(sandwich, columns + instruments.count()) + joint * (sandwich.design.rows() + 4 * joint)
}

#[pyclass(frozen, module = "truesize._core.iv")]
struct Instruments(Arc<core::Instruments>);

#[pymethods]
impl Instruments {
    #[new]
    fn new(py: Python<'_>, sandwich: &Sandwich, controls: usize) -> PyResult<Self> {
        let count = sandwich.0.design.columns().saturating_sub(controls);
        detached(py, room(&sandwich.0, count), |stop| {
            core::Instruments::new(sandwich.0.clone(), controls, &Run::idle(stop)).map(Arc::new)
        })
        .map(Self)
    }

    fn support<'py>(&self, py: Python<'py>) -> PyResult<Record<'py>> {
        support_record(py, self.0.support.clone())
    }

    fn cost(&self) -> f64 {
        self.0.cost()
    }

    fn reduce(&self, y: Vector<'_>, x: Matrix<'_>) -> PyResult<Reduced> {
        let (py, y, x) = (y.py(), y.as_array(), x.as_array());
        let room = room_for(&self.0, x.ncols());
        Ok(Reduced(detached(py, room, |_| core::Reduced::new(self.0.clone(), y, x))?, room))
    }

    fn split<'py>(&self, x: Matrix<'py>) -> PyResult<(NewMatrix<'py>, NewMatrix<'py>)> {
        let (py, x) = (x.py(), x.as_array());
        let [added, residuals] = detached(py, 4 * x.len(), |_| self.0.split(x))?;
        Ok((added.into_pyarray(py), residuals.into_pyarray(py)))
    }

    fn study<'py>(
        &self,
        hypothesis: (Matrix<'py>, Vec<f64>),
        truth: (ClusteredErrors<'py>, PyReadonlyArray3<'py, f64>, Matrix<'py>),
        estimator: &str,
        methods: Vec<String>,
        run: RunSpec,
    ) -> PyResult<NewMatrix<'py>> {
        let ((matrix, effect), (shocks, loadings, means)) = (hypothesis, truth);
        let (py, hypothesis) = (matrix.py(), (matrix.as_array(), &effect[..]));
        let methods: Vec<_> =
            methods.iter().map(|name| method_of(name)).collect::<PyResult<_>>()?;
        let tests = (estimator_of(estimator)?, &methods[..]);
        let (loadings, means) = (loadings.as_array(), means.as_array());
        let rows = shocks.with(|shocks| {
            let truth = core::Truth { shocks, loadings: loadings.view(), means: means.view() };
            detached(py, 2 * room_for(&self.0, means.nrows()), |stop| {
                self.0.study(hypothesis, &truth, tests, &run.run(stop))
            })
        })?;
        Ok(rows.reversed_axes().into_pyarray(py))
    }
}

#[pyclass(frozen, module = "truesize._core.iv")]
struct Reduced(core::Reduced, usize);

#[pymethods]
impl Reduced {
    fn estimate<'py>(&self, py: Python<'py>, estimator: &str) -> PyResult<Record<'py>> {
        let estimator = estimator_of(estimator)?;
        let (kappa, sandwich, fit) = detached(py, self.1, |stop| {
            let core::Estimate { kappa, sandwich, fit } =
                self.0.estimate(estimator, &Run::idle(stop))?;
            let middle = sandwich.middle(&fit.residuals, &Run::idle(stop))?;
            Ok((kappa, Sandwich(sandwich), Fit(fit, middle)))
        })?;
        record!(py, kappa, sandwich, fit)
    }

    fn strengths<'py>(&self, py: Python<'py>) -> PyResult<Vec<Record<'py>>> {
        let found = detached(py, self.1, |stop| self.0.strengths(&Run::idle(stop)))?;
        let named = |own: core::Strength| {
            let core::Strength { f, pvalue, effective_f, effective_df, conditional_f, .. } = own;
            let partial_r_squared = own.partial_r_squared;
            record!(py, f, pvalue, effective_f, effective_df, conditional_f, partial_r_squared)
        };
        found.into_iter().map(named).collect()
    }

    fn problem(&self, matrix: Matrix<'_>) -> PyResult<Problem> {
        let (py, matrix) = (matrix.py(), matrix.as_array());
        let room = self.1 + room(&self.0.instruments.sandwich, matrix.nrows());
        detached(py, room, |stop| core::Problem::new(&self.0, matrix, &Run::idle(stop)))
            .map(Problem)
    }
}

#[pyclass(frozen, module = "truesize._core.iv")]
struct Problem(core::Problem);

impl Problem {
    fn room(&self) -> usize {
        100 * self.0.instruments.pow(2)
    }
}

#[pymethods]
impl Problem {
    fn facts<'py>(&self, py: Python<'py>) -> PyResult<Record<'py>> {
        let ((m, df), support) = (self.0.df(), support_record(py, self.0.support.clone())?);
        record!(py, m, df, support, instruments = self.0.instruments, own_df = self.0.own_df)
    }

    fn test<'py>(&self, py: Python<'py>, values: Vec<f64>, method: &str) -> PyResult<Record<'py>> {
        let method = method_of(method)?;
        let found = detached(py, self.room(), |_| self.0.statistics(&values))?;
        let core::Verdict { statistic, pvalue } = self.0.verdict(&found, method);
        let core::Statistics { anderson_rubin, score, overidentification, strength } = found;
        record!(py, statistic, pvalue, anderson_rubin, score, overidentification, strength)
    }

    fn confidence_set(&self, py: Python<'_>, alpha: f64, method: &str) -> PyResult<Vec<[f64; 2]>> {
        let method = method_of(method)?;
        detached(py, self.room(), |_| self.0.confidence_set(alpha, method))
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Instruments>()?;
    module.add_class::<Reduced>()?;
    module.add_class::<Problem>()
}
