//! The engine's settings as Python passes them, and its raw draws.

use numpy::{IntoPyArray, PyArray2, PyReadonlyArrayDyn};
use pyo3::prelude::*;
use truesize_core::engine::{Draws, ErrorLaw, Interrupt, PlainErrors, Run};
use truesize_core::resample::{Layout, each_sample};
use truesize_core::simd::Isa;

use crate::call::{detached, unknown};
use crate::records::Vector;
use crate::resample::ErrorProcess;

/// `truesize._base.engine.Run`.
#[derive(FromPyObject)]
pub struct RunSpec {
    seed: u64,
    first: u64,
    pub count: usize,
    threads: usize,
    chosen: Option<Vec<usize>>,
    isa: Option<String>,
}

impl RunSpec {
    pub fn run<'a>(&'a self, interrupt: &'a Interrupt<'a>) -> Run<'a> {
        let named = |isa: &Isa| Some(isa.name()) == self.isa.as_deref();
        Run {
            seed: self.seed,
            first: self.first,
            count: self.count,
            chosen: self.chosen.as_deref(),
            in_patterns: false,
            is_complete: false,
            threads: self.threads,
            isa: Isa::available().into_iter().find(named).unwrap_or_else(Isa::best),
            interrupt: Some(interrupt),
        }
    }
}

/// `truesize._base.engine.Errors`.
#[derive(FromPyObject)]
pub struct ErrorsSpec<'py> {
    law: String,
    df: f64,
    given: Option<PyReadonlyArrayDyn<'py, f64>>,
    pub residuals: Option<Vector<'py>>,
    pub volatility: Option<Vector<'py>>,
    pub persistence: f64,
    pub runs: Option<Runs>,
}

/// Where each series starts, and each row's period.
#[derive(FromPyObject)]
pub struct Runs(pub Vec<usize>, #[pyo3(from_py_with = crate::records::listed)] pub Vec<usize>);

impl ErrorsSpec<'_> {
    pub fn law(&self) -> PyResult<ErrorLaw<'_>> {
        Ok(match (self.law.as_str(), &self.given) {
            (_, Some(values)) => ErrorLaw::Given(values.as_slice()?),
            ("signs" | "residuals", _) => ErrorLaw::Signs,
            ("normal", _) => ErrorLaw::Normal,
            ("t", _) if self.df > 2.0 => ErrorLaw::StudentT(self.df),
            ("multivariate-t", _) if self.df > 2.0 => ErrorLaw::MultivariateT(self.df),
            ("skewed", _) if self.df >= 1.0 => ErrorLaw::ChiSquare(self.df),
            (other, _) => return unknown(other),
        })
    }
}

/// The instruction sets that can run here, slowest first.
#[pyfunction]
fn instruction_sets() -> Vec<&'static str> {
    Isa::available().into_iter().map(Isa::name).collect()
}

#[pyfunction]
fn processors() -> usize {
    truesize_core::engine::processors()
}

/// The errors that each replication of a run starts from, one row each.
#[pyfunction]
fn draw_errors<'py>(
    py: Python<'py>,
    errors: ErrorsSpec<'py>,
    equations: usize,
    periods: usize,
    run: RunSpec,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let kernel = PlainErrors { law: errors.law()?, equations, periods };
    Ok(detached(py, 0, |interrupt| run.run(interrupt).collect(&kernel))?.into_pyarray(py))
}

/// The errors of a study's samples, one row each. `shape` counts the series and the periods.
#[pyfunction]
fn draw_process<'py>(
    py: Python<'py>,
    process: ErrorProcess<'py>,
    shape: (usize, usize),
    ragged: Option<Runs>,
    run: RunSpec,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let ragged = ragged.as_ref().map(|Runs(starts, periods)| (&starts[..], &periods[..]));
    let process = process.on(Layout { series: shape.0, periods: shape.1, ragged })?;
    let rows = process.layout.rows();
    let copy = |errors: &mut [f64], _: &mut Draws<f64>, out: &mut [f64]| {
        out.copy_from_slice(errors);
        Ok(())
    };
    let drawn = detached(py, 8 * rows, |stop| {
        each_sample(&process, rows, 50.0 * rows as f64, &run.run(stop), || copy)
    })?;
    Ok(drawn.into_pyarray(py))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(instruction_sets, module)?)?;
    module.add_function(wrap_pyfunction!(processors, module)?)?;
    module.add_function(wrap_pyfunction!(draw_process, module)?)?;
    module.add_function(wrap_pyfunction!(draw_errors, module)?)
}
