//! Bindings of the tests of independence.

use numpy::{IntoPyArray, PyArray2, PyReadonlyArray2};
use pyo3::prelude::*;
use truesize_core::independence::{self as core, Rho, Study, Wanted};

use crate::call::detached;
use crate::engine::{ErrorsSpec, RunSpec};

/// `truesize._models.independence.design.Wanted`.
#[derive(FromPyObject)]
struct WantedSpec(bool, usize, bool, bool, bool);

impl From<WantedSpec> for Wanted {
    fn from(WantedSpec(determinant, steps, iterated, individual, sequential): WantedSpec) -> Self {
        Self { determinant, steps, iterated, individual, sequential }
    }
}

type Observed<'py> = (Vec<f64>, Vec<f64>, Bound<'py, PyArray2<f64>>);

#[pyclass(frozen, module = "truesize._core.independence")]
struct Design(core::Design);

#[pymethods]
impl Design {
    /// Without `rho` the AR(1) coefficients are estimated.
    #[new]
    fn new(
        py: Python<'_>,
        regressors: Vec<PyReadonlyArray2<'_, f64>>,
        rho: Option<Vec<f64>>,
        run: RunSpec,
    ) -> PyResult<Self> {
        let regressors: Vec<_> = regressors.iter().map(|x| x.as_array()).collect();
        let rho = rho.as_deref().map_or(Rho::Estimated, Rho::Known);
        detached(py, |stop| core::Design::new(&regressors, rho, &run.run(stop))).map(Self)
    }

    fn ranks(&self) -> (usize, usize) {
        (self.0.joint_rank(), self.0.common_rank())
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
        responses: PyReadonlyArray2<'py, f64>,
        wanted: WantedSpec,
    ) -> PyResult<Observed<'py>> {
        let responses = responses.as_array();
        let observed = detached(py, |_| self.0.observe(responses, wanted.into()))?;
        Ok((observed.statistics, observed.rho, observed.correlation.into_pyarray(py)))
    }

    /// For each statistic, the replications that were greater, tied and failed.
    fn count(
        &self,
        py: Python<'_>,
        statistics: Vec<f64>,
        rho: Vec<f64>,
        wanted: WantedSpec,
        errors: ErrorsSpec<'_>,
        run: RunSpec,
    ) -> PyResult<Vec<(u64, u64, u64)>> {
        let (law, wanted) = (errors.law()?, wanted.into());
        let tallies =
            detached(py, |stop| self.0.count(&statistics, &rho, wanted, law, &run.run(stop)))?;
        Ok(tallies.iter().map(|tally| (tally.greater, tally.equal, tally.failed)).collect())
    }

    /// `truth` is the correlations, rho and the errors; `test` is what each sample's Monte Carlo
    /// test simulates, from which errors and how often.
    fn study<'py>(
        &self,
        py: Python<'py>,
        truth: (PyReadonlyArray2<'py, f64>, Vec<f64>, ErrorsSpec<'py>),
        wanted: WantedSpec,
        test: (WantedSpec, ErrorsSpec<'py>, usize),
        run: RunSpec,
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        let study = Study {
            correlation: truth.0.as_array(),
            rho: &truth.1,
            law: truth.2.law()?,
            wanted: wanted.into(),
            simulated: test.0.into(),
            assumed: test.1.law()?,
            draws: test.2,
        };
        Ok(detached(py, |stop| self.0.study(&study, &run.run(stop)))?.into_pyarray(py))
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("NAMES", core::NAMES)?;
    module.add("MAX_STEPS", core::MAX_STEPS)?;
    module.add("RHO_BOUND", core::RHO_BOUND)?;
    module.add_class::<Design>()
}
