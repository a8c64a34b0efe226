//! Bindings of seemingly unrelated regressions.

use std::sync::{Arc, OnceLock};

use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use truesize_core::engine::Run;
use truesize_core::sur::{self, Estimator, Rho, RhoEstimator, Sigma};
use truesize_core::{Error, Result};

use crate::call::detached;
use crate::engine::{ErrorsSpec, RunSpec};

type Matrix<'py> = PyReadonlyArray2<'py, f64>;
type Vector<'py> = PyReadonlyArray1<'py, f64>;
/// The p-value, the failed draws and the rho drawn from.
type Test = (f64, u64, Vec<f64>);

/// `truesize._models.sur.estimator.Estimator`.
#[derive(FromPyObject)]
struct EstimatorSpec {
    rho: String,
    known_rho: Vec<f64>,
    common_rho: bool,
    sigma: String,
    steps: usize,
    dof: String,
    diagonal: bool,
    first_stage: String,
}

impl EstimatorSpec {
    fn estimator(self) -> Result<Estimator> {
        let estimated = if self.common_rho { Rho::Common } else { Rho::Each };
        let rho = match self.rho.as_str() {
            "zero" => Rho::Zero,
            "known" => Rho::Known(self.known_rho),
            "ls" => estimated(RhoEstimator::LeastSquares),
            "dw" => estimated(RhoEstimator::DurbinWatson),
            "gl" => estimated(RhoEstimator::Gls),
            "pw" => estimated(RhoEstimator::PraisWinsten),
            "ml" => estimated(RhoEstimator::MaximumLikelihood),
            "reml" => estimated(RhoEstimator::Reml),
            "regress" => estimated(RhoEstimator::Regression),
            "parks" => estimated(RhoEstimator::Parks),
            "regress-iterated" => estimated(RhoEstimator::IteratedRegression),
            other => return Err(Error::Invalid(format!("no estimator {other} of rho"))),
        };
        let sigma = match self.sigma.as_str() {
            "ul" => Sigma::AllRegressors,
            "ml" => Sigma::Converged,
            _ => Sigma::Steps(self.steps),
        };
        let (geomean, free_first_stage) = (self.dof == "geomean", self.first_stage == "free");
        Ok(Estimator { rho, sigma, geomean, diagonal: self.diagonal, free_first_stage })
    }
}

#[pyclass(frozen, module = "truesize._core.sur")]
struct Model(Arc<sur::Model>);

#[pymethods]
impl Model {
    #[new]
    fn new(
        py: Python<'_>,
        regressors: Vec<Matrix<'_>>,
        restrictions: Option<(Matrix<'_>, Vector<'_>)>,
        estimator: EstimatorSpec,
    ) -> PyResult<Self> {
        let regressors: Vec<_> = regressors.iter().map(|x| x.as_array()).collect();
        let restrictions =
            restrictions.as_ref().map(|(h, values)| (h.as_array(), values.as_array()));
        let model =
            detached(py, |_| sur::Model::new(&regressors, restrictions, estimator.estimator()?))?;
        Ok(Self(Arc::new(model)))
    }

    #[getter]
    fn df(&self) -> usize {
        self.0.df()
    }

    #[getter]
    fn cost(&self) -> f64 {
        self.0.cost()
    }

    fn fit(&self, py: Python<'_>, response: Matrix<'_>) -> PyResult<Fit> {
        let response = response.as_array();
        let fit = detached(py, |interrupt| self.0.fit(response, &Run::idle(interrupt)))?;
        Ok(Fit { model: self.0.clone(), fit, expansions: Default::default() })
    }

    fn assume(&self, py: Python<'_>, rho: Vec<f64>, sigma: Matrix<'_>) -> PyResult<Fit> {
        let sigma = sigma.as_array();
        let fit = detached(py, |_| self.0.assume(&rho, sigma))?;
        Ok(Fit { model: self.0.clone(), fit, expansions: Default::default() })
    }

    /// `tested` is H and the true `H b - h`; `truth` is rho and Sigma; `wanted` is whether to
    /// compute terms, whether as published, and the nested bootstrap's draws.
    fn simulate<'py>(
        &self,
        py: Python<'py>,
        tested: (Matrix<'py>, Vector<'py>),
        truth: (Vec<f64>, Matrix<'py>),
        errors: ErrorsSpec<'py>,
        wanted: (bool, bool, usize),
        run: RunSpec,
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        let (matrix, effect, law) = (tested.0.as_array(), tested.1.as_array(), errors.law()?);
        let (rho, sigma) = (&truth.0, truth.1.as_array());
        let wanted = sur::Wanted { terms: wanted.0, as_published: wanted.1, draws: wanted.2 };
        let rows = detached(py, |interrupt| {
            let experiment = sur::Experiment::new(&self.0, matrix, effect, rho, sigma)?;
            experiment.run(law, wanted, &run.run(interrupt))
        })?;
        Ok(rows.into_pyarray(py))
    }
}

#[derive(IntoPyObject)]
struct Estimates<'py> {
    coefficients: Bound<'py, PyArray1<f64>>,
    covariance: Bound<'py, PyArray2<f64>>,
    s2: f64,
    rho: Bound<'py, PyArray1<f64>>,
    raw_rho: Bound<'py, PyArray1<f64>>,
    sigma: Bound<'py, PyArray2<f64>>,
    residuals: Bound<'py, PyArray2<f64>>,
    log_likelihood: f64,
    iterations: usize,
}

#[pyclass(frozen, module = "truesize._core.sur")]
struct Fit {
    model: Arc<sur::Model>,
    fit: sur::Fit,
    /// Corrected, and as published.
    expansions: [OnceLock<sur::Expansion>; 2],
}

#[pymethods]
impl Fit {
    fn estimates<'py>(&self, py: Python<'py>) -> PyResult<Estimates<'py>> {
        let found = detached(py, |_| Ok(self.fit.estimates(&self.model)))?;
        Ok(Estimates {
            coefficients: found.coefficients.into_pyarray(py),
            covariance: found.covariance.into_pyarray(py),
            s2: found.s2,
            rho: found.rho.into_pyarray(py),
            raw_rho: found.raw_rho.into_pyarray(py),
            sigma: found.sigma.into_pyarray(py),
            residuals: found.residuals.into_pyarray(py),
            log_likelihood: found.log_likelihood,
            iterations: found.iterations,
        })
    }

    /// t or F, and the standard error of the first restriction.
    fn wald(&self, py: Python<'_>, matrix: Matrix<'_>, values: Vector<'_>) -> PyResult<(f64, f64)> {
        let (model, matrix, values) = (&self.model, matrix.as_array(), values.as_array());
        detached(py, |_| Ok(self.fit.wald(model, &self.fit.hypothesis(model, matrix, values)?)))
    }

    /// trLC, trLD, cLc, ck, kappa0, xi1, xi2 and V_Z.
    fn terms(&self, py: Python<'_>, matrix: Matrix<'_>, as_published: bool) -> PyResult<[f64; 8]> {
        let (model, fit, matrix) = (&self.model, &self.fit, matrix.as_array());
        let terms = detached(py, |interrupt| {
            let values = ndarray::Array1::zeros(matrix.nrows());
            let hypothesis = fit.hypothesis(model, matrix, values.view())?;
            let expansion = self.expansions[usize::from(as_published)]
                .get_or_init(|| sur::Expansion::new(model, fit, as_published));
            expansion.terms(model, fit, &hypothesis, &Run::idle(interrupt))
        })?;
        let sur::Terms { tr_lc, tr_ld, c_l_c, c_kappa, kappa0, xi1, xi2, v_z } = terms;
        Ok([tr_lc, tr_ld, c_l_c, c_kappa, kappa0, xi1, xi2, v_z])
    }

    fn bootstrap(
        &self,
        py: Python<'_>,
        matrix: Matrix<'_>,
        values: Vector<'_>,
        run: RunSpec,
    ) -> PyResult<Test> {
        let (model, matrix, values) = (&self.model, matrix.as_array(), values.as_array());
        let test = detached(py, |interrupt| {
            let hypothesis = self.fit.hypothesis(model, matrix, values)?;
            model.bootstrap_test(&self.fit, &hypothesis, &run.run(interrupt))
        })?;
        Ok((test.pvalue, test.failed, test.rho))
    }

    /// For each row on its own: its test, its interval's reach, and whether rho's bound sets it.
    fn intervals(
        &self,
        py: Python<'_>,
        matrix: Matrix<'_>,
        values: Vector<'_>,
        alpha: f64,
        run: RunSpec,
    ) -> PyResult<Vec<(Test, [f64; 2], bool)>> {
        let (model, matrix, values) = (&self.model, matrix.as_array(), values.as_array());
        let intervals = detached(py, |interrupt| {
            let rows = matrix.axis_chunks_iter(ndarray::Axis(0), 1).zip(values.exact_chunks(1));
            let hypotheses = rows.map(|(row, value)| self.fit.hypothesis(model, row, value));
            let hypotheses = hypotheses.collect::<Result<Vec<_>>>()?;
            model.bootstrap_intervals(&self.fit, &hypotheses, alpha, &run.run(interrupt))
        })?;
        let plain = |sur::BootstrapInterval { test, reach, at_bound }| {
            ((test.pvalue, test.failed, test.rho), reach, at_bound)
        };
        Ok(intervals.into_iter().map(plain).collect())
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("RHO_BOUND", sur::RHO_BOUND)?;
    module.add_class::<Model>()?;
    module.add_class::<Fit>()
}
