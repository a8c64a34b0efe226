//! Bindings of the gls family.

use std::sync::Arc;

use ndarray::Array1;
use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray1, PyReadonlyArray2, ToPyArray};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use truesize_core::Error;
use truesize_core::gls::{self, Estimator, Link, Repair, Restriction, Settings, Simulation};

use crate::call::{detached, exception};
use crate::engine::{ErrorsSpec, RunSpec};

type Vector<'py> = PyReadonlyArray1<'py, f64>;
type Matrix<'py> = PyReadonlyArray2<'py, f64>;

/// `truesize._models.gls.model.Estimator`.
#[derive(FromPyObject)]
struct EstimatorSpec {
    name: String,
    iterations: usize,
    floor: Option<f64>,
}

impl EstimatorSpec {
    fn settings(&self) -> PyResult<Settings> {
        let estimator = match self.name.as_str() {
            "gq" => Estimator::GoldfeldQuandt,
            "amemiya" => Estimator::Amemiya,
            "iterated" => Estimator::Iterated(self.iterations),
            "twostep" => Estimator::TwoStep,
            "ml" => Estimator::MaximumLikelihood,
            "preml" => Estimator::PenalisedReml,
            other => return Err(exception(Error::Invalid(format!("no estimator {other}")))),
        };
        Ok(Settings { estimator, repair: self.floor.map_or(Repair::SetToOne, Repair::Floor) })
    }
}

#[derive(FromPyObject)]
enum VarianceSpec<'py> {
    Regressors(Matrix<'py>),
    Groups(PyReadonlyArray1<'py, usize>),
}

/// `truesize._models.gls.experiment.Truth`.
#[derive(FromPyObject)]
struct TruthSpec<'py> {
    #[pyo3(attribute("H"))]
    matrix: Matrix<'py>,
    variances: Vector<'py>,
    effect: Vector<'py>,
    errors: ErrorsSpec<'py>,
}

impl TruthSpec<'_> {
    fn simulation<'a>(&'a self, design: &'a gls::Design) -> PyResult<Simulation<'a>> {
        let restriction = Restriction::new(design, self.matrix.as_array()).map_err(exception)?;
        let (variances, effect) = (self.variances.as_array(), self.effect.as_array());
        Simulation::new(design, restriction, variances, effect, self.errors.law()?)
            .map_err(exception)
    }
}

#[pyclass(frozen, module = "truesize._core.gls")]
struct Design(Arc<gls::Design>);

#[pymethods]
impl Design {
    #[new]
    fn new(py: Python<'_>, x: Matrix<'_>, z: VarianceSpec<'_>, is_exp: bool) -> PyResult<Self> {
        let variance = match &z {
            VarianceSpec::Regressors(z) => gls::Variance::Regressors(z.as_array()),
            VarianceSpec::Groups(codes) => gls::Variance::Groups(codes.as_slice()?),
        };
        let (x, link) = (x.as_array(), if is_exp { Link::Exp } else { Link::Linear });
        Ok(Self(Arc::new(detached(py, |_| gls::Design::new(x, variance, link))?)))
    }

    fn saturated_rows(&self) -> Vec<usize> {
        self.0.saturated_rows()
    }

    fn draw_cost(&self) -> f64 {
        self.0.draw_cost()
    }

    fn fit(&self, py: Python<'_>, y: Vector<'_>, estimator: EstimatorSpec) -> PyResult<Fit> {
        let (y, settings) = (y.as_array(), estimator.settings()?);
        let fit = detached(py, |interrupt| self.0.fit(y, settings, Some(interrupt)))?;
        Ok(Fit { design: Arc::clone(&self.0), fit })
    }

    fn expected_wald(
        &self,
        py: Python<'_>,
        matrix: Matrix<'_>,
        variances: Vector<'_>,
        estimator: EstimatorSpec,
    ) -> PyResult<[f64; 8]> {
        let (matrix, variances) = (matrix.as_array(), variances.as_array());
        let (design, estimator) = (&self.0, estimator.settings()?.estimator);
        detached(py, |_| {
            design.expected_wald(&Restriction::new(design, matrix)?, variances, estimator)
        })
        .map(figures)
    }

    fn score_test(&self, py: Python<'_>, y: Vector<'_>, matrix: Matrix<'_>) -> PyResult<ScoreTest> {
        let (design, matrix) = (&self.0, matrix.as_array());
        let test =
            detached(py, |_| Ok(gls::ScoreTest::new(design, Restriction::new(design, matrix)?)))?;
        Ok(ScoreTest { design: Arc::clone(design), y: y.as_array().to_owned(), test })
    }

    fn simulate_wald<'py>(
        &self,
        py: Python<'py>,
        truth: TruthSpec<'py>,
        estimator: EstimatorSpec,
        with_terms: bool,
        run: RunSpec,
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        let (simulation, settings) = (truth.simulation(&self.0)?, estimator.settings()?);
        let rows = detached(py, |signal| simulation.wald(settings, with_terms, &run.run(signal)))?;
        Ok(rows.into_pyarray(py))
    }

    fn simulate_bootstrap<'py>(
        &self,
        py: Python<'py>,
        truth: TruthSpec<'py>,
        draws: usize,
        wanted: PyReadonlyArray1<'py, bool>,
        run: RunSpec,
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        let (simulation, wanted) = (truth.simulation(&self.0)?, wanted.as_slice()?);
        let rows = detached(py, |signal| simulation.bootstrap(draws, wanted, &run.run(signal)))?;
        Ok(rows.into_pyarray(py))
    }
}

macro_rules! dict {
    ($py:expr, $($name:literal: $value:expr),+ $(,)?) => {{
        let dict = PyDict::new($py);
        $(dict.set_item($name, $value)?;)+
        Ok(dict)
    }};
}

#[pyclass(frozen, module = "truesize._core.gls")]
struct Fit {
    design: Arc<gls::Design>,
    fit: gls::Fit,
}

#[pymethods]
impl Fit {
    /// The fields of `truesize._models.gls.model.Estimates`.
    fn estimates<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let fit = &self.fit;
        dict!(py,
            "beta": fit.beta.to_pyarray(py),
            "covariance": fit.covariance.to_pyarray(py),
            "gamma": fit.gamma.to_pyarray(py),
            "gamma_se": fit.gamma_std_errors.to_pyarray(py),
            "variances": fit.variances.to_pyarray(py),
            "residuals": fit.residuals.to_pyarray(py),
            "sigma2": fit.sigma2,
            "loglik": fit.loglik,
            "passes": fit.passes,
            "lowest": fit.lowest,
        )
    }

    fn moments<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let moments = self.fit.moments(&self.design);
        dict!(py,
            "Lambda": moments.covariance.into_pyarray(py),
            "mu": moments.bias.into_pyarray(py),
            "lambda": moments.with_sigma2.into_pyarray(py),
            "lambda0": moments.sigma2_variance,
            "mu0": moments.sigma2_bias,
        )
    }

    fn wald(&self, py: Python<'_>, matrix: Matrix<'_>, values: Vector<'_>) -> PyResult<[f64; 8]> {
        let (design, matrix, values) = (&self.design, matrix.as_array(), values.as_array());
        detached(py, |_| self.fit.wald(design, &Restriction::new(design, matrix)?, values))
            .map(figures)
    }
}

/// The statistic, `H beta`, its standard error, V_Z, h1 and h2, and their sigma-one forms.
fn figures(test: gls::WaldTest) -> [f64; 8] {
    let gls::Terms { h: [h1, h2], h_sigma_one: [one1, one2], added_variance } = test.terms;
    [test.statistic, test.estimate, test.std_error, added_variance, h1, h2, one1, one2]
}

#[pyclass(frozen, module = "truesize._core.gls")]
struct ScoreTest {
    design: Arc<gls::Design>,
    y: Array1<f64>,
    test: gls::ScoreTest,
}

#[pymethods]
impl ScoreTest {
    fn bootstrap<'py>(
        &self,
        py: Python<'py>,
        values: Vector<'py>,
        run: RunSpec,
    ) -> PyResult<Bound<'py, PyDict>> {
        let values = values.as_array();
        let (null, counts) = detached(py, |signal| {
            let null = self.test.impose(&self.design, self.y.view(), values, Some(signal))?;
            let counts = self.test.bootstrap(&null, &run.run(signal))?;
            Ok((null, counts))
        })?;
        dict!(py,
            "pvalue": counts.pvalue,
            "direction": null.direction,
            "converged": null.converged,
            "score_statistic": null.statistic,
            "Q": null.score,
            "w_ols": null.ols_wald,
            "null_gamma": null.gamma.into_pyarray(py),
            "failed": counts.failed,
            "unconverged": counts.unconverged,
        )
    }

    /// The observed statistic and those of the draws.
    fn replicates<'py>(
        &self,
        py: Python<'py>,
        values: Vector<'py>,
        errors: ErrorsSpec<'py>,
        run: RunSpec,
    ) -> PyResult<(f64, Bound<'py, PyArray1<f64>>)> {
        let (values, law) = (values.as_array(), errors.law()?);
        let (observed, drawn) = detached(py, |signal| {
            let null = self.test.impose(&self.design, self.y.view(), values, Some(signal))?;
            Ok((null.statistic, self.test.replicates(&null, law, &run.run(signal))?))
        })?;
        Ok((observed, drawn.into_pyarray(py)))
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Design>()?;
    module.add_class::<Fit>()?;
    module.add_class::<ScoreTest>()
}
