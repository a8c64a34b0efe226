//! Bindings of the tests of independence.

use numpy::IntoPyArray;
use pyo3::prelude::*;
use truesize_core::independence::{self as core, Rho, Study, Wanted};
use truesize_core::resample::Tally;

use crate::call::detached;
use crate::engine::{ErrorsSpec, RunSpec};
use crate::records::{Matrix, NewMatrix, Record, record};
use crate::resample::ErrorProcess;
use crate::room::Size;

/// `truesize._models.independence.design.Wanted`.
#[derive(FromPyObject)]
struct WantedSpec(bool, usize, bool, bool, bool);

impl From<WantedSpec> for Wanted {
    fn from(WantedSpec(determinant, steps, iterated, individual, sequential): WantedSpec) -> Self {
        Self { determinant, steps, iterated, individual, sequential }
    }
}

#[pyclass(frozen, module = "truesize._core.independence")]
struct Design(core::Design, Size);

#[pymethods]
impl Design {
    /// Without `rho` the AR(1) coefficients are estimated.
    #[new]
    fn new(
        py: Python<'_>,
        regressors: Vec<Matrix<'_>>,
        rho: Option<Vec<f64>>,
        run: RunSpec,
    ) -> PyResult<Self> {
        let regressors: Vec<_> = regressors.iter().map(|x| x.as_array()).collect();
        let rho = rho.as_deref().map_or(Rho::Estimated, Rho::Known);
        let size = Size::of_all(&regressors);
        let design =
            detached(py, size.room(6), |stop| core::Design::new(&regressors, rho, &run.run(stop)))?;
        Ok(Self(design, size))
    }

    fn joint_rank(&self) -> usize {
        self.0.joint_rank()
    }

    fn common_rank(&self) -> usize {
        self.0.common_rank()
    }

    fn defined(&self) -> Vec<bool> {
        self.0.defined()
    }

    fn cost(&self, wanted: WantedSpec, errors: ErrorsSpec<'_>) -> PyResult<f64> {
        Ok(self.0.cost(wanted.into(), errors.law()?))
    }

    fn observe<'py>(
        &self,
        py: Python<'py>,
        responses: Matrix<'py>,
        wanted: WantedSpec,
    ) -> PyResult<Record<'py>> {
        let responses = responses.as_array();
        let observed = detached(py, self.1.room(2), |_| self.0.observe(responses, wanted.into()))?;
        let correlation = observed.correlation.into_pyarray(py);
        record!(py, statistics = observed.statistics, rho = observed.rho, correlation)
    }

    fn count<'py>(
        &self,
        py: Python<'py>,
        statistics: Vec<f64>,
        rho: Vec<f64>,
        wanted: WantedSpec,
        errors: ErrorsSpec<'_>,
        run: RunSpec,
    ) -> PyResult<Record<'py>> {
        let (law, wanted) = (errors.law()?, wanted.into());
        let tallies = detached(py, self.1.room(2), |stop| {
            self.0.count(&statistics, &rho, wanted, law, &run.run(stop))
        })?;
        let each = |count: fn(&Tally) -> u64| tallies.iter().map(count).collect::<Vec<_>>();
        record!(
            py,
            greater = each(|t| t.greater),
            equal = each(|t| t.equal),
            failed = each(|t| t.failed)
        )
    }

    /// `test` is what each sample's Monte Carlo test simulates, from which errors and how often.
    fn study<'py>(
        &self,
        py: Python<'py>,
        truth: ErrorProcess<'py>,
        wanted: WantedSpec,
        test: (WantedSpec, ErrorsSpec<'py>, usize),
        run: RunSpec,
    ) -> PyResult<NewMatrix<'py>> {
        let study = Study {
            truth: truth.on(self.0.layout())?,
            wanted: wanted.into(),
            simulated: test.0.into(),
            assumed: test.1.law()?,
            draws: test.2,
        };
        Ok(detached(py, self.1.room(2), |stop| self.0.study(&study, &run.run(stop)))?
            .into_pyarray(py))
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("NAMES", core::NAMES)?;
    module.add("MAX_STEPS", core::MAX_STEPS)?;
    module.add("RHO_BOUND", core::RHO_BOUND)?;
    module.add_class::<Design>()
}
