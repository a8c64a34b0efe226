//! Bindings of the residual checks.

use pyo3::prelude::*;
use truesize_core::absorbed::Absorbed;
use truesize_core::checks::{Checks, NAMES, Sample};
use truesize_core::resample::Layout;

use crate::call::detached;
use crate::cluster::Codes;
use crate::engine::RunSpec;
use crate::records::{Matrix, Record, Vector, columns, listed};
use crate::room::Size;

/// `truesize._results.checks.Residuals`.
#[derive(FromPyObject)]
struct ResidualsSpec<'py> {
    regressions: Vec<(Vector<'py>, Matrix<'py>)>,
    starts: Vec<usize>,
    #[pyo3(from_py_with = listed)]
    periods: Vec<usize>,
    rho: Vec<f64>,
    #[pyo3(from_py_with = listed)]
    deviations: Vec<f64>,
    by_period: bool,
    is_rho_estimated: bool,
    effects: Vec<Codes<'py>>,
    weights: Vector<'py>,
}

/// `NAMES` for each regression in turn, and then for all together.
#[pyfunction]
fn check<'py>(
    py: Python<'py>,
    given: ResidualsSpec<'py>,
    wanted: Vec<bool>,
    run: RunSpec,
) -> PyResult<Record<'py>> {
    let ResidualsSpec { starts, periods, rho, deviations, by_period, .. } = &given;
    let span = periods.iter().max().map_or(0, |last| last + 1);
    let layout =
        Layout { series: starts.len() - 1, periods: span, ragged: Some((starts, periods)) };
    let regressions = given.regressions.iter().map(|(y, x)| (y.as_array(), x.as_array())).collect();
    let sample = Sample {
        layout,
        regressions,
        rho,
        deviations,
        by_period: *by_period,
        is_rho_estimated: given.is_rho_estimated,
        absorbed: None,
    };
    let effects: Vec<_> = given.effects.iter().map(Codes::as_array).collect();
    let weights = given.weights.as_slice()?;
    let size =
        Size::of_all(&given.regressions.iter().map(|(_, x)| x.as_array()).collect::<Vec<_>>());
    // The regressions are taken one at a time.
    let widest = given.regressions.iter().map(|(_, x)| x.as_array().ncols()).max();
    let size = Size { columns: widest.unwrap_or(0), ..size };
    let found = detached(py, size.room(4) + 2 * (starts.len() - 1) * span, |stop| {
        let factors = effects.iter().map(|codes| codes.to_vec()).collect();
        let absorbed = Absorbed::new(layout, factors, weights, !rho.is_empty())?;
        let regressions = sample.regressions.iter().map(|(y, x)| (y.view(), x.view())).collect();
        Checks::new(&Sample { absorbed: absorbed.as_ref(), regressions, ..sample })?
            .run(&wanted, &run.run(stop))
    })?;
    columns(py, found.reversed_axes(), &["statistic", "pvalue"])
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("NAMES", NAMES)?;
    module.add_function(wrap_pyfunction!(check, module)?)
}
