//! Bindings of least squares with panel-corrected standard errors.

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use truesize_core::pcse::{self as core, Null, Panel, Rho};

use crate::call::detached;
use crate::cluster::Codes;
use crate::engine::RunSpec;
use crate::records::{Matrix, Record, Vector, record};
use crate::resample::{ErrorProcess, Question, Resampling, samples};
use crate::room::Size;

#[pyclass(frozen, module = "truesize._core.pcse")]
struct Model(core::Model, Size);

#[pymethods]
impl Model {
    /// Without `rho` it is estimated, for each unit or for all together. `effects` are those to
    /// absorb, with any weights.
    #[new]
    fn new(
        py: Python<'_>,
        x: Matrix<'_>,
        lengths: Vec<usize>,
        periods: PyReadonlyArray1<'_, usize>,
        rho: Option<Vec<f64>>,
        by_unit: bool,
        effects: (Vec<Codes<'_>>, Vector<'_>),
    ) -> PyResult<Self> {
        let (x, rho) =
            (x.as_array(), rho.map_or(if by_unit { Rho::Unit } else { Rho::Common }, Rho::Known));
        let periods = periods.as_slice()?;
        // An unbalanced panel is spread over its whole grid.
        let grid = lengths.len() * periods.iter().max().map_or(0, |last| last + 1);
        let rows = grid.max(x.nrows());
        let size = Size { rows, periods: rows, ..Size::of(x) };
        let codes: Vec<_> = effects.0.iter().map(Codes::as_array).collect();
        let weights = effects.1.as_slice()?;
        let model = detached(py, size.room(4), |_| {
            let factors = codes.iter().map(|own| own.to_vec()).collect();
            core::Model::absorbing(x, Panel::new(&lengths, periods)?, rho, (factors, weights))
        })?;
        Ok(Self(model, size))
    }

    fn fit<'py>(&self, y: Vector<'py>) -> PyResult<Record<'py>> {
        let (py, y) = (y.py(), y.as_array());
        let fit = detached(py, self.1.room(2), |_| self.0.fit(y))?;
        record!(
            py,
            coefficients = fit.coefficients.into_pyarray(py),
            covariance = fit.covariance.into_pyarray(py),
            rho = fit.rho.into_pyarray(py),
            slopes = fit.slopes.into_pyarray(py),
            root = fit.root.into_pyarray(py),
        )
    }

    /// In levels.
    fn residuals<'py>(&self, y: Vector<'py>) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let (py, y) = (y.py(), y.as_array());
        Ok(detached(py, self.1.room(2), |_| self.0.fit(y))?.residuals.into_pyarray(py))
    }

    fn absorbed_rank(&self) -> usize {
        self.0.absorbed_rank()
    }

    fn cost(&self, restrictions: usize) -> f64 {
        self.0.cost(restrictions)
    }

    fn mean_rho(&self, rho: Vec<f64>) -> f64 {
        self.0.mean_rho(&rho)
    }

    fn visible_share(&self, py: Python<'_>, matrix: Matrix<'_>) -> PyResult<f64> {
        let matrix = matrix.as_array();
        detached(py, self.1.test_room(1, matrix.nrows()), |_| {
            self.0.visible_share(&self.0.hypothesis(matrix)?)
        })
    }

    fn statistic(&self, y: Vector<'_>, matrix: Matrix<'_>, values: Vec<f64>) -> PyResult<f64> {
        let (py, y, matrix) = (y.py(), y.as_array(), matrix.as_array());
        detached(py, self.1.test_room(3, matrix.nrows()), |_| {
            Null::new(&self.0, y, &self.0.hypothesis(matrix)?)?.statistic(&values)
        })
    }

    fn bootstrap<'py>(
        &self,
        y: Vector<'py>,
        matrix: Matrix<'py>,
        values: Vec<f64>,
        question: Question<'py>,
    ) -> PyResult<Vec<Record<'py>>> {
        let (py, y, matrix) = (y.py(), y.as_array(), matrix.as_array());
        question.answer(py, self.1.test_room(3, matrix.nrows()), |asked| {
            asked.of(&mut [Null::new(&self.0, y, &self.0.hypothesis(matrix)?)?], &values)
        })
    }

    fn study<'py>(
        &self,
        tested: (Matrix<'py>, Vec<f64>),
        truth: ErrorProcess<'py>,
        nested: Option<Resampling>,
        run: RunSpec,
    ) -> PyResult<Record<'py>> {
        let (py, tested) = (tested.0.py(), (tested.0.as_array(), &tested.1[..]));
        let (truth, nested) = (truth.on(self.0.layout())?, Resampling::of(nested)?);
        let rows = detached(py, self.1.test_room(3, tested.0.nrows()), |stop| {
            self.0.study(tested, truth, nested, &run.run(stop))
        })?;
        samples(py, rows, nested, &["statistic"])
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("RHO_BOUND", core::RHO_BOUND)?;
    module.add_class::<Model>()
}
