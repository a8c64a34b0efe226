//! Bindings of nonlinear functions of the coefficients.

use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;
use truesize_core::fiml;
use truesize_core::hypothesis::nonlinear::{Nearest, Surface};

use super::{Step, graph};
use crate::call::{detached, reserve};
use crate::records::{Matrix, Record, record};

/// With their number.
#[pyclass(frozen, module = "truesize._core.fiml")]
pub struct Functions(fiml::Functions, usize);

#[pymethods]
impl Functions {
    #[new]
    fn new(steps: Vec<Step>, roots: Vec<usize>, coefficients: usize) -> PyResult<Self> {
        reserve(40 * steps.len() * (coefficients + 1))?;
        let (graph, nodes) = graph(&steps, &roots)?;
        Ok(Self(fiml::Functions::new(graph, &nodes, coefficients), roots.len()))
    }

    fn at<'py>(&self, py: Python<'py>, coef: Vec<f64>) -> Bound<'py, PyArray1<f64>> {
        self.0.at(&coef).into_pyarray(py)
    }

    fn nearest<'py>(
        &self,
        estimate: Vec<f64>,
        root: Matrix<'py>,
        seed: u64,
    ) -> PyResult<Option<Record<'py>>> {
        let (py, root, functions) = (root.py(), root.as_array(), |coef: &[f64]| self.0.at(coef));
        let surface = Surface { functions, restrictions: self.1, estimate: &estimate, root };
        let Some(Nearest { coef, distance, stretch }) =
            detached(py, 8 * root.len(), |_| Ok(surface.nearest(seed)))?
        else {
            return Ok(None);
        };
        record!(py, coef = coef.into_pyarray(py), distance, stretch).map(Some)
    }
}
