//! Bindings of the ols family.

use std::borrow::Cow;
use std::sync::Arc;

use numpy::ndarray::Array1;
use numpy::{IntoPyArray, PyArray1, PyArrayMethods, PyReadonlyArray1, ToPyArray};
use pyo3::prelude::*;
use truesize_core::ols::{self, Covariance, Null, Sigma, examples};

use crate::call::{detached, reserve, unknown};
use crate::engine::RunSpec;
use crate::records::{Matrix, NewMatrix, Record, Vector, record};
use crate::resample::{ErrorProcess, Question, Resampling, samples};
use crate::room::Size;

type NewVector<'py> = Bound<'py, PyArray1<f64>>;

#[pyclass(frozen, module = "truesize._core.ols")]
struct Design(Arc<ols::Design>, Size);

#[pymethods]
impl Design {
    #[new]
    fn new(x: Matrix<'_>, cov: &str, lags: Option<usize>) -> PyResult<Self> {
        let covariance = match (cov, lags) {
            ("classical", _) => Covariance::Classical,
            ("hc0", _) => Covariance::Hc0,
            ("hc1", _) => Covariance::Hc1,
            ("hc2", _) => Covariance::Hc2,
            ("hc3", _) => Covariance::Hc3,
            ("newey-west", Some(lags)) => Covariance::NeweyWest { lags },
            ("ewc", Some(terms)) => Covariance::Cosines { terms },
            ("all-lags", window) => Covariance::AllLags { window },
            _ => return unknown(cov),
        };
        let (py, x) = (x.py(), x.as_array());
        // Fourier transforms pad a series, and keep tables as long.
        let size = Size {
            rows: x.nrows() * if lags.is_some() || cov == "all-lags" { 4 } else { 1 },
            ..Size::of(x)
        };
        Ok(Self(Arc::new(detached(py, size.room(1), |_| ols::Design::new(x, covariance))?), size))
    }

    fn leverage<'py>(&self, py: Python<'py>) -> PyResult<NewVector<'py>> {
        reserve(self.0.rows()).map(|()| self.0.leverage().to_pyarray(py))
    }

    fn partial_leverage<'py>(&self, py: Python<'py>, rows: Vec<usize>) -> PyResult<NewMatrix<'py>> {
        Ok(detached(py, self.1.room(0) + 4 * rows.len() * self.1.columns, |_| {
            self.0.partial_leverage(&rows)
        })?
        .into_pyarray(py))
    }

    fn degrees_of_freedom(&self, py: Python<'_>) -> PyResult<Option<Vec<f64>>> {
        detached(py, self.1.room(0), |_| Ok(self.0.degrees_of_freedom()))
    }

    fn fit(&self, py: Python<'_>, y: Vector<'_>) -> PyResult<Fit> {
        let y = y.as_array();
        detached(py, self.1.room(0), |_| self.0.solve(y)).map(Fit)
    }

    fn estimates<'py>(&self, py: Python<'py>, fit: &Fit) -> PyResult<Record<'py>> {
        let found = detached(py, self.1.room(0), |_| Ok(self.0.estimates(&fit.0)))?;
        record!(
            py,
            coefficients = found.coefficients.into_pyarray(py),
            std_errors = found.std_errors.into_pyarray(py),
            correlations = found.correlations.into_pyarray(py),
            rho = fit.0.rho,
            error_sd = fit.0.error_sd,
        )
    }

    fn contrast(&self, py: Python<'_>, rows: Matrix<'_>) -> PyResult<Contrast> {
        let rows = rows.as_array();
        let room = self.1.test_room(0, rows.nrows());
        Ok(Contrast(detached(py, room, |_| ols::Contrast::new(self.0.clone(), rows))?, room))
    }
}

#[pyclass(frozen, module = "truesize._core.ols")]
struct Fit(ols::Fit);

#[pymethods]
impl Fit {
    fn residuals<'py>(&self, py: Python<'py>) -> PyResult<NewVector<'py>> {
        reserve(self.0.residuals.len())?;
        Ok(PyArray1::from_iter(py, self.0.residuals.iter().map(|e| e * self.0.scale)))
    }
}

#[pyclass(frozen, module = "truesize._core.ols")]
struct Contrast(ols::Contrast, usize);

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
        detached(py, self.1, |_| Ok(self.0.degrees_of_freedom()))
    }

    fn wald<'py>(&self, py: Python<'py>, fit: &Fit, values: Vec<f64>) -> PyResult<Record<'py>> {
        let wald = detached(py, self.1, |_| self.0.wald(&fit.0, &values))?;
        record!(py, statistic = wald.statistic, std_error = wald.std_error)
    }

    fn estimated_terms<'py>(&self, py: Python<'py>, fit: &Fit) -> PyResult<Record<'py>> {
        let [a, b, v_w] = detached(py, self.1, |_| Ok(self.0.estimated_terms(&fit.0)))?;
        record!(py, a, b, v_w)
    }

    fn moments<'py>(&self, sd: Vector<'py>, rho: f64) -> PyResult<Vec<Record<'py>>> {
        let (py, sigma) = (sd.py(), Sigma { sd: sd.as_slice()?, rho });
        let named = |ols::Moments { variance, link, mean, square }| {
            record!(py, variance, link, mean, square)
        };
        detached(py, self.1, |_| self.0.moments(sigma))?.into_iter().map(named).collect()
    }

    fn law(&self, py: Python<'_>, sd: Vector<'_>, rho: f64, limit: usize) -> PyResult<RatioLaw> {
        let sigma = Sigma { sd: sd.as_slice()?, rho };
        detached(py, self.1, |_| self.0.law(sigma, limit)).map(RatioLaw)
    }

    fn bootstrap<'py>(
        &self,
        py: Python<'py>,
        fit: &Fit,
        values: Vec<f64>,
        question: Question<'py>,
    ) -> PyResult<Vec<Record<'py>>> {
        let null = Null::new(&self.0, Cow::Borrowed(&fit.0));
        question.answer(py, self.1, |asked| asked.of(&mut [null], &values))
    }

    fn study<'py>(
        &self,
        effect: Vector<'py>,
        truth: ErrorProcess<'py>,
        with_estimates: bool,
        nested: Option<Resampling>,
        run: RunSpec,
    ) -> PyResult<Record<'py>> {
        let (py, effect) = (effect.py(), effect.to_vec()?);
        let (truth, nested) = (truth.on(self.0.layout())?, Resampling::of(nested)?);
        let rows = detached(py, self.1, |stop| match nested {
            Some(nested) => self.0.bootstrap_study(&effect, &truth, nested, &run.run(stop)),
            None => self.0.statistics(&effect, truth, with_estimates, &run.run(stop)),
        })?;
        let is_serial = rows.ncols() == 2;
        samples(py, rows, nested, &["statistic", if is_serial { "rho" } else { "a" }, "b", "v_w"])
    }
}

#[pyclass(frozen, module = "truesize._core.ols")]
pub struct RatioLaw(pub ols::RatioLaw);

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
        detached(py, 0, |_| Ok(self.0.critical(alpha)))
    }

    fn power<'py>(&self, py: Python<'py>, t: f64, deltas: Vec<f64>) -> PyResult<NewVector<'py>> {
        let powers: Array1<f64> = detached(py, deltas.len(), |interrupt| {
            deltas.iter().map(|&delta| interrupt.check().map(|()| self.0.power(t, delta))).collect()
        })?;
        Ok(powers.into_pyarray(py))
    }
}

#[pyfunction]
fn groupwise_example<'py>(
    y: Vector<'py>,
    x: Vector<'py>,
    groups: PyReadonlyArray1<'py, usize>,
) -> PyResult<Record<'py>> {
    let (py, y, x) = (y.py(), y.as_array(), x.as_array());
    let groups = groups.as_slice()?;
    let fit = detached(py, 16 * y.len(), |_| examples::groupwise(y, x, groups))?;
    let (estimate, std_error) = (fit.estimate, fit.std_error);
    record!(py, estimate, std_error, variances = fit.variances, shares = fit.shares)
}

#[pyfunction]
fn autoregressive_example<'py>(y: Vector<'py>, x: Vector<'py>) -> PyResult<Record<'py>> {
    let (py, y, x) = (y.py(), y.as_array(), x.as_array());
    let fit = detached(py, 16 * y.len(), |_| examples::autoregressive(y, x))?;
    let (estimate, std_error, [v_s, v_z, m]) = (fit.estimate, fit.std_error, fit.terms);
    record!(py, estimate, std_error, rho = fit.rho, variance = fit.variance, v_s, v_z, m)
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
