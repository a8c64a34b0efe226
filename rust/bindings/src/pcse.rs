//! Bindings of least squares with panel-corrected standard errors.

use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use truesize_core::pcse::{self as core, Panel, Restrictions, Rho, World};

use crate::call::{detached, exception};
use crate::engine::{ErrorsSpec, RunSpec};

type Matrix<'py> = Bound<'py, PyArray2<f64>>;
type Fit<'py> = (Bound<'py, PyArray1<f64>>, Matrix<'py>, Vec<f64>, Vec<f64>, Matrix<'py>);

#[pyclass(frozen, module = "truesize._core.pcse")]
struct Model(core::Model);

#[pymethods]
impl Model {
    /// Without `rho` it is estimated, for each unit or for all together.
    #[new]
    fn new(
        py: Python<'_>,
        x: PyReadonlyArray2<'_, f64>,
        lengths: Vec<usize>,
        periods: Vec<usize>,
        rho: Option<Vec<f64>>,
        by_unit: bool,
    ) -> PyResult<Self> {
        let (x, rho) =
            (x.as_array(), rho.map_or(if by_unit { Rho::Unit } else { Rho::Common }, Rho::Known));
        detached(py, |_| core::Model::new(x, Panel::new(&lengths, &periods)?, rho)).map(Self)
    }

    /// The coefficients, their covariance, rho, the unbounded slopes, and a root of Sigma.
    fn fit<'py>(&self, py: Python<'py>, y: PyReadonlyArray1<'py, f64>) -> PyResult<Fit<'py>> {
        let y = y.as_array();
        let core::Fit { coefficients, covariance, rho, slopes, root } =
            detached(py, |_| self.0.fit(y))?;
        let [covariance, root] = [covariance, root].map(|matrix| matrix.into_pyarray(py));
        Ok((coefficients.into_pyarray(py), covariance, rho, slopes, root))
    }

    fn cost(&self, restrictions: usize) -> f64 {
        self.0.cost(restrictions)
    }

    /// `truth` is a root of Sigma, rho and the errors.
    fn study<'py>(
        &self,
        py: Python<'py>,
        matrix: PyReadonlyArray2<'py, f64>,
        effect: Vec<f64>,
        truth: (PyReadonlyArray2<'py, f64>, Vec<f64>, ErrorsSpec<'py>),
        draws: usize,
        run: RunSpec,
    ) -> PyResult<Matrix<'py>> {
        let (matrix, world) =
            (matrix.as_array(), World::new(truth.2.law()?, truth.0.as_array(), truth.1));
        let rows = detached(py, |stop| {
            Restrictions::new(&self.0, matrix)?.study(
                &self.0,
                &world,
                &effect,
                draws,
                &run.run(stop),
            )
        })?;
        Ok(rows.into_pyarray(py))
    }
}

#[pyclass(frozen, module = "truesize._core.pcse")]
struct Test(core::Test, Py<Model>);

#[pymethods]
impl Test {
    #[new]
    fn new(
        py: Python<'_>,
        model: Py<Model>,
        y: PyReadonlyArray1<'_, f64>,
        matrix: PyReadonlyArray2<'_, f64>,
    ) -> PyResult<Self> {
        let (y, matrix) = (y.as_array(), matrix.as_array());
        Ok(Self(detached(py, |_| core::Test::new(&model.get().0, y, matrix))?, model))
    }

    fn statistic(&self, h: Vec<f64>) -> PyResult<f64> {
        self.0.statistic(&h).map_err(exception)
    }

    fn null_law(&self, py: Python<'_>, h: Vec<f64>, run: RunSpec) -> PyResult<(usize, f64)> {
        detached(py, |stop| self.0.null_law(&self.1.get().0, &h, &run.run(stop)))
    }

    fn simulate<'py>(&self, py: Python<'py>, law: usize, run: RunSpec) -> PyResult<Matrix<'py>> {
        let rows = detached(py, |stop| self.0.simulate(&self.1.get().0, law, &run.run(stop)))?;
        Ok(rows.into_pyarray(py))
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("KNOTS", core::KNOTS)?;
    module.add("RHO_BOUND", core::RHO_BOUND)?;
    module.add_class::<Model>()?;
    module.add_class::<Test>()
}
