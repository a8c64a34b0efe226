//! Bindings of the ols family.

use std::sync::Arc;

use numpy::ndarray::Array1;
use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray1, PyReadonlyArray2, ToPyArray};
use pyo3::prelude::*;
use truesize_core::Error;
use truesize_core::ols::{self, Covariance, Sigma, Study, examples};

use crate::call::{detached, exception};
use crate::engine::{ErrorsSpec, RunSpec};

type Vector<'py> = Bound<'py, PyArray1<f64>>;
type Matrix<'py> = Bound<'py, PyArray2<f64>>;
type Given<'py> = PyReadonlyArray1<'py, f64>;

#[pyclass(frozen, module = "truesize._core.ols")]
struct Design(Arc<ols::Design>);

#[pymethods]
impl Design {
    #[new]
    fn new(x: PyReadonlyArray2<'_, f64>, cov: &str, lags: Option<usize>) -> PyResult<Self> {
        let covariance = match (cov, lags) {
            ("classical", _) => Covariance::Classical,
            ("hc0", _) => Covariance::Hc0,
            ("hc1", _) => Covariance::Hc1,
            ("hc2", _) => Covariance::Hc2,
            ("hc3", _) => Covariance::Hc3,
            ("newey-west", Some(lags)) => Covariance::NeweyWest { lags },
            ("ewc", Some(terms)) => Covariance::Cosines { terms },
            ("all-lags", window) => Covariance::AllLags { window },
            _ => return Err(exception(Error::Invalid(format!("no covariance {cov}")))),
        };
        let (py, x) = (x.py(), x.as_array());
        Ok(Self(Arc::new(detached(py, |_| ols::Design::new(x, covariance))?)))
    }

    fn leverage<'py>(&self, py: Python<'py>) -> Vector<'py> {
        self.0.leverage().to_pyarray(py)
    }

    fn partial_leverage<'py>(&self, py: Python<'py>, rows: Vec<usize>) -> PyResult<Matrix<'py>> {
        Ok(detached(py, |_| self.0.partial_leverage(&rows))?.into_pyarray(py))
    }

    fn fit(&self, py: Python<'_>, y: Given<'_>) -> PyResult<Fit> {
        let y = y.as_array();
        detached(py, |_| self.0.fit(y)).map(Fit)
    }

    fn contrast(&self, py: Python<'_>, rows: PyReadonlyArray2<'_, f64>) -> PyResult<Contrast> {
        let rows = rows.as_array();
        detached(py, |_| ols::Contrast::new(self.0.clone(), rows)).map(Contrast)
    }
}

#[pyclass(frozen, module = "truesize._core.ols")]
struct Fit(ols::Fit);

#[pymethods]
impl Fit {
    fn coefficients<'py>(&self, py: Python<'py>) -> Vector<'py> {
        self.0.coefficients.to_pyarray(py)
    }

    fn std_errors<'py>(&self, py: Python<'py>) -> Vector<'py> {
        self.0.std_errors.to_pyarray(py)
    }

    fn correlations<'py>(&self, py: Python<'py>) -> Matrix<'py> {
        self.0.correlations.to_pyarray(py)
    }

    fn residuals<'py>(&self, py: Python<'py>) -> Vector<'py> {
        PyArray1::from_iter(py, self.0.residuals.iter().map(|e| e * self.0.scale))
    }

    fn rho(&self) -> f64 {
        self.0.rho
    }

    fn error_sd(&self) -> f64 {
        self.0.error_sd
    }
}

#[pyclass(frozen, module = "truesize._core.ols")]
struct Contrast(ols::Contrast);

#[pymethods]
impl Contrast {
    fn length(&self) -> f64 {
        self.0.length()
    }

    fn cost(&self) -> f64 {
        self.0.cost()
    }

    fn relative_mean(&self) -> f64 {
        self.0.relative_mean()
    }

    fn degrees_of_freedom(&self, py: Python<'_>) -> PyResult<f64> {
        detached(py, |_| Ok(self.0.degrees_of_freedom()))
    }

    fn wald(&self, py: Python<'_>, fit: &Fit, null: Given<'_>) -> PyResult<(f64, f64)> {
        let null = null.as_array();
        detached(py, |_| self.0.wald(&fit.0, null)).map(|wald| (wald.statistic, wald.std_error))
    }

    fn estimated_terms(&self, py: Python<'_>, fit: &Fit) -> PyResult<[f64; 3]> {
        detached(py, |_| Ok(self.0.estimated_terms(&fit.0)))
    }

    fn moments(&self, py: Python<'_>, sd: Given<'_>, rho: f64) -> PyResult<Vec<[f64; 4]>> {
        let sigma = Sigma { sd: sd.as_slice()?, rho };
        let moments = detached(py, |_| self.0.moments(sigma))?;
        Ok(moments.iter().map(|m| [m.variance, m.link, m.mean, m.square]).collect())
    }

    fn law(&self, py: Python<'_>, sd: Given<'_>, rho: f64, limit: usize) -> PyResult<RatioLaw> {
        let sigma = Sigma { sd: sd.as_slice()?, rho };
        detached(py, |_| self.0.law(sigma, limit)).map(RatioLaw)
    }

    #[pyo3(signature = (fit, null, run, given=None))]
    fn bootstrap(
        &self,
        fit: &Fit,
        null: Given<'_>,
        run: RunSpec,
        given: Option<ErrorsSpec<'_>>,
    ) -> PyResult<(f64, u64)> {
        let (py, null) = (null.py(), null.as_array());
        let given = given.as_ref().map(ErrorsSpec::law).transpose()?;
        detached(py, |interrupt| self.0.bootstrap(&fit.0, null, given, &run.run(interrupt)))
            .map(|(pvalue, tally)| (pvalue, tally.failed))
    }

    fn bootstrap_draws<'py>(
        &self,
        py: Python<'py>,
        fit: &Fit,
        run: RunSpec,
    ) -> PyResult<Matrix<'py>> {
        let draws = detached(py, |interrupt| self.0.bootstrap_draws(&fit.0, &run.run(interrupt)))?;
        Ok(draws.into_pyarray(py))
    }

    fn study<'py>(
        &self,
        truth: (Given<'py>, f64, ErrorsSpec<'py>),
        effect: Given<'py>,
        estimates: bool,
        draws: usize,
        run: RunSpec,
    ) -> PyResult<Matrix<'py>> {
        let (py, sigma) = (effect.py(), Sigma { sd: truth.0.as_slice()?, rho: truth.1 });
        let study =
            Study { sigma, law: truth.2.law()?, effect: effect.as_array(), estimates, draws };
        Ok(detached(py, |interrupt| self.0.study(&study, &run.run(interrupt)))?.into_pyarray(py))
    }
}

#[pyclass(frozen, module = "truesize._core.ols")]
struct RatioLaw(ols::RatioLaw);

#[pymethods]
impl RatioLaw {
    fn is_exact(&self) -> bool {
        self.0.is_exact
    }

    fn negative(&self) -> f64 {
        self.0.negative()
    }

    fn tail(&self, t: f64) -> f64 {
        self.0.tail(t)
    }

    fn critical(&self, py: Python<'_>, alpha: f64) -> PyResult<f64> {
        detached(py, |_| Ok(self.0.critical(alpha)))
    }

    fn power<'py>(&self, py: Python<'py>, t: f64, deltas: Vec<f64>) -> PyResult<Vector<'py>> {
        let powers: Array1<f64> = detached(py, |interrupt| {
            deltas.iter().map(|&delta| interrupt.check().map(|()| self.0.power(t, delta))).collect()
        })?;
        Ok(powers.into_pyarray(py))
    }
}

/// The estimate, its standard error, the groups' variances and their shares of the information.
#[pyfunction]
fn groupwise_example(
    y: Given<'_>,
    x: Given<'_>,
    groups: Vec<usize>,
) -> PyResult<(f64, f64, Vec<f64>, Vec<f64>)> {
    let (py, y, x) = (y.py(), y.as_array(), x.as_array());
    let fit = detached(py, |_| examples::groupwise(y, x, &groups))?;
    Ok((fit.estimate, fit.std_error, fit.variances, fit.shares))
}

/// The estimate, its standard error, rho, the innovations' variance, and V_S, V_Z and m.
#[pyfunction]
fn autoregressive_example(y: Given<'_>, x: Given<'_>) -> PyResult<(f64, f64, f64, f64, [f64; 3])> {
    let (py, y, x) = (y.py(), y.as_array(), x.as_array());
    let fit = detached(py, |_| examples::autoregressive(y, x))?;
    Ok((fit.estimate, fit.std_error, fit.rho, fit.variance, fit.terms))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("RHO_BOUND", ols::RHO_BOUND)?;
    module.add_class::<Design>()?;
    module.add_class::<Fit>()?;
    module.add_class::<Contrast>()?;
    module.add_class::<RatioLaw>()?;
    module.add_function(wrap_pyfunction!(groupwise_example, module)?)?;
    module.add_function(wrap_pyfunction!(autoregressive_example, module)?)
}
