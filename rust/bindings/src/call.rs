//! The one way into the core: release the GIL, listen for Ctrl-C, and turn failures into exceptions.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::OnceLock;

use pyo3::prelude::*;
use truesize_core::engine::Interrupt;
use truesize_core::{Error, Result};

pyo3::import_exception!(truesize._base.errors, CoreError);

pub fn detached<T: Send>(
    py: Python<'_>,
    work: impl FnOnce(&Interrupt<'_>) -> Result<T> + Send,
) -> PyResult<T> {
    let signal = OnceLock::new();
    let outcome = py.detach(|| {
        let should_stop = || match Python::attach(|py| py.check_signals()) {
            Ok(()) => false,
            Err(raised) => {
                signal.get_or_init(|| raised);
                true
            }
        };
        catch_unwind(AssertUnwindSafe(|| work(&Interrupt::new(&should_stop))))
    });
    if let Some(raised) = signal.into_inner() {
        return Err(raised);
    }
    let bug = || Error::Invalid("an internal check failed; please report this as a bug".into());
    outcome.unwrap_or_else(|_| Err(bug())).map_err(exception)
}

pub fn exception(error: Error) -> PyErr {
    let message = error.to_string();
    let (cause, equation, indices) = match error {
        Error::Collinear { equation, columns } => ("collinear", equation, columns),
        Error::SingularCovariance { equations } => ("singular covariance", 0, equations),
        Error::ExactFit { equation } => ("exact fit", equation, vec![]),
        Error::Model { cause, indices } => (cause, 0, indices),
        Error::NoConvergence { iterations } => ("no convergence", 0, vec![iterations]),
        Error::Invalid(_) | Error::Interrupted => ("invalid", 0, vec![]),
    };
    CoreError::new_err((message, cause, equation, indices))
}
