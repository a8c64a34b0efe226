//! The one way into the core: release the GIL, listen for Ctrl-C, and turn failures into exceptions.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::OnceLock;

use pyo3::exceptions::PyMemoryError;
use pyo3::prelude::*;
use truesize_core::engine::{Halt, Interrupt};
use truesize_core::{Error, Result, memory};

pyo3::import_exception!(truesize._base.errors, InternalError);

/// `room` bounds the numbers that `work` allocates, apart from `Lane::zeros` and a run's results.
pub fn detached<T: Send>(
    py: Python<'_>,
    room: usize,
    work: impl FnOnce(&Interrupt<'_>) -> Result<T> + Send,
) -> PyResult<T> {
    watched(py, room, None, work)
}

/// [`detached`], with a function that is now and then told the replications begun.
pub fn watched<T: Send>(
    py: Python<'_>,
    room: usize,
    progress: Option<&Py<PyAny>>,
    work: impl FnOnce(&Interrupt<'_>) -> Result<T> + Send,
) -> PyResult<T> {
    reserve(room)?;
    let listen = |py: Python<'_>, begun: u64| {
        py.check_signals()?;
        progress.map_or(Ok(()), |tell| tell.call1(py, (begun,)).map(drop))
    };
    let signal = OnceLock::new();
    let outcome = py.detach(|| {
        let should_stop = |begun| match Python::attach(|py| listen(py, begun)) {
            Ok(()) => false,
            Err(raised) => {
                signal.get_or_init(|| raised);
                true
            }
        };
        let interrupt = Interrupt::new(&should_stop).with_room(room);
        catch_unwind(AssertUnwindSafe(|| interrupt.watch(|| work(&interrupt))))
    });
    if let Some(raised) = signal.into_inner() {
        return Err(raised);
    }
    let bug = |panic: Box<dyn std::any::Any + Send>| {
        if let Some(&Halt::OutOfMemory { numbers }) = panic.downcast_ref() {
            return no_room(numbers.saturating_add(room));
        }
        let formatted = panic.downcast_ref::<String>().map(String::as_str);
        let cause = formatted.or(panic.downcast_ref::<&str>().copied()).unwrap_or("a panic");
        InternalError::new_err(cause.to_owned())
    };
    outcome.map_err(bug)?.map_err(exception)
}

/// Raises `MemoryError` unless this many more numbers can be allocated.
pub fn reserve(numbers: usize) -> PyResult<()> {
    if memory::has_room(numbers) { Ok(()) } else { Err(no_room(numbers)) }
}

fn no_room(numbers: usize) -> PyErr {
    PyMemoryError::new_err(format!(
        "This step may need another {} MB of memory, which the system refuses. Use fewer rows, \
         regressors, equations or threads, or allow more memory.",
        numbers.div_ceil(125_000)
    ))
}

/// The exception of the variant's name in `truesize._base.causes`, with its facts as attributes.
pub fn exception(error: Error) -> PyErr {
    let raised = Python::attach(|py| -> PyResult<PyErr> {
        let (causes, message) = (py.import("truesize._base.causes")?, error.to_string());
        macro_rules! by_name {
            ($($name:ident { $($fact:ident),* })*) => {
                match error {
                    $(Error::$name { $($fact,)* .. } => {
                        let raised = causes.getattr(stringify!($name))?.call1((message,))?;
                        $(raised.setattr(stringify!($fact), $fact)?;)*
                        Ok(PyErr::from_value(raised))
                    })*
                }
            };
        }
        by_name! {
            Collinear { equation, columns } SingularCovariance { equations } ExactFit { equation }
            NoConvergence { iterations } DependentRestrictions {} Invalid {} Interrupted {}
            CollinearUnderRestrictions { coefficients } ExtremeResponse { equation }
            IllConditioned {} TooManyRestrictions {} NoConstant {} UnidentifiedVariance { rows }
            ZeroResidual { rows } ZeroVariance { row } NoGroupVariance { groups }
            LeverageOne { rows } NoPairs {} SaturatedUnits { units } PeriodEffects {}
            OrderCondition { equation, coefficients, instruments } RankCondition { coefficients }
            TooFewPeriods { needed, instruments } DependentVariables { variables }
            RedundantIdentity { identity } Undefined { equation, period } SingularJacobian {}
            IrrelevantInstruments {} NeedsFiml {} TooManyLevels { levels, limit }
        }
    });
    raised.unwrap_or_else(|failure| failure)
}

/// For a name that Python should have checked.
pub fn unknown<T>(name: &str) -> PyResult<T> {
    Err(InternalError::new_err(format!("the core does not know {name:?}")))
}
