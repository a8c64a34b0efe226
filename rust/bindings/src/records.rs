//! Answers as named records, whose fields the stubs in `truesize/_core` list.

use ndarray::Array2;
use numpy::{IntoPyArray, PyArray2, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyDict, PyType};

pub type Record<'py> = Bound<'py, PyAny>;
pub type Vector<'py> = PyReadonlyArray1<'py, f64>;
pub type Matrix<'py> = PyReadonlyArray2<'py, f64>;
pub type NewMatrix<'py> = Bound<'py, PyArray2<f64>>;

/// `record!(py, name, other = value)`.
macro_rules! record {
    ($py:expr, $($name:ident $(= $value:expr)?),+ $(,)?) => {{
        let fields = pyo3::types::PyDict::new($py);
        $($(let $name = $value;)? fields.set_item(stringify!($name), $name)?;)+
        $crate::records::named(&fields)
    }};
}
pub(crate) use record;

pub fn named<'py>(fields: &Bound<'py, PyDict>) -> PyResult<Record<'py>> {
    static NAMESPACE: PyOnceLock<Py<PyType>> = PyOnceLock::new();
    NAMESPACE.import(fields.py(), "types", "SimpleNamespace")?.call((), Some(fields))
}

/// A Python list with an entry for each row, copied only if there is room for it.
pub fn listed<'py, T: FromPyObjectOwned<'py>>(values: &Bound<'py, PyAny>) -> PyResult<Vec<T>> {
    crate::call::reserve(values.len()?)?;
    values.extract()
}

/// Views of the columns, for as many of the names as there are columns.
pub fn columns<'py>(py: Python<'py>, rows: Array2<f64>, names: &[&str]) -> PyResult<Record<'py>> {
    let (fields, columns) = (PyDict::new(py), rows.reversed_axes().into_pyarray(py));
    for (name, column) in names.iter().zip(columns.try_iter()?) {
        fields.set_item(name, column?)?;
    }
    named(&fields)
}
