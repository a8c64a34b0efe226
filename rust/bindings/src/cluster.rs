//! Bindings of least squares with absorbed effects, weights and clusters.

use std::borrow::Cow;
use std::sync::Arc;

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray3};
use pyo3::prelude::*;
use truesize_core::Result;
use truesize_core::cluster::{self as core, Estimator, Factor, Simulated, Variant};
use truesize_core::engine::Run;
use truesize_core::resample::Layout;

use crate::call::{detached, exception, reserve, unknown};
use crate::engine::RunSpec;
use crate::ols::RatioLaw;
use crate::records::{Matrix, Record, Vector, columns, record};
use crate::resample::{ErrorProcess, Question, Resampling, samples};
use crate::room::Size;

pub type Codes<'py> = PyReadonlyArray1<'py, u32>;
type NewVector<'py> = Bound<'py, PyArray1<f64>>;

pub fn factors(codes: &[Codes<'_>]) -> PyResult<Vec<Factor>> {
    reserve(codes.iter().map(|own| 2 * own.as_array().len()).sum())?;
    codes.iter().map(|own| Factor::new(own.as_array().to_vec()).map_err(exception)).collect()
}

/// What a call may allocate for this many restrictions. The core adds what the effects need.
pub fn room(sandwich: &core::Sandwich, restrictions: usize) -> usize {
    let (rows, columns) = (sandwich.design.rows(), sandwich.design.columns());
    Size { rows, periods: rows, columns, cells: rows * columns }.test_room(2, restrictions)
}

fn variant_of(name: &str) -> PyResult<Variant> {
    match name {
        "wcr-b" => Ok(Variant::Both),
        "wcr-c" => Ok(Variant::Classic),
        "wcr-s" => Ok(Variant::Score),
        _ => unknown(name),
    }
}

/// The record of this name in `truesize._models.cluster.sampler`.
#[derive(FromPyObject)]
struct SimulatedTest {
    resampling: Option<Resampling>,
    variant: String,
    is_webb: bool,
    is_tilted: bool,
}

impl SimulatedTest {
    fn of(given: Option<Self>) -> PyResult<Option<Simulated>> {
        let Some(Self { resampling, variant, is_webb, is_tilted }) = given else { return Ok(None) };
        let variant = variant_of(&variant)?;
        Ok(Resampling::of(resampling)?.map(|nested| Simulated {
            nested,
            variant,
            is_webb,
            is_tilted,
        }))
    }
}

/// The record of this name in `truesize._models.cluster.sampler`.
#[derive(FromPyObject)]
pub struct ClusteredErrors<'py> {
    process: ErrorProcess<'py>,
    starts: Vec<usize>,
    order: Codes<'py>,
    shared: Vec<Codes<'py>>,
    correlation: f64,
    sd: Vector<'py>,
}

impl ClusteredErrors<'_> {
    pub fn with<T>(&self, work: impl FnOnce(&core::Truth<'_>) -> PyResult<T>) -> PyResult<T> {
        let starts = &self.starts[..];
        let (series, periods) = (starts.len() - 1, starts[starts.len() - 1]);
        let each_its_own: Vec<usize> = (0..periods).collect();
        let layout = Layout { series, periods, ragged: Some((starts, &each_its_own)) };
        work(&core::Truth {
            process: self.process.on(layout)?,
            order: self.order.as_slice()?,
            shared: &factors(&self.shared)?,
            correlation: self.correlation,
            sd: self.sd.as_array(),
        })
    }
}

pub fn support_record(py: Python<'_>, support: core::Support) -> PyResult<Record<'_>> {
    let core::Support { df, is_bound, mean, largest, blind } = support;
    record!(py, df, is_bound, mean, largest, blind)
}

#[pyclass(frozen, module = "truesize._core.cluster")]
struct Effects(Arc<core::Effects>);

#[pymethods]
impl Effects {
    #[new]
    fn new(codes: Vec<Codes<'_>>, weights: Vector<'_>) -> PyResult<Self> {
        let (py, codes, weights) = (weights.py(), factors(&codes)?, weights.as_slice()?);
        Ok(Self(Arc::new(detached(py, 8 * weights.len() * (1 + codes.len()), |stop| {
            core::Effects::new(codes, weights, &Run::idle(stop))
        })?)))
    }

    fn rank(&self) -> usize {
        self.0.rank()
    }

    fn coefficients<'py>(&self, values: Vector<'py>) -> PyResult<Vec<NewVector<'py>>> {
        let (py, values) = (values.py(), values.as_array());
        let found = detached(py, 8 * values.len(), |_| self.0.coefficients(values))?;
        Ok(found.into_iter().map(|own| own.into_pyarray(py)).collect())
    }
}

#[pyclass(frozen, module = "truesize._core.cluster")]
pub struct Sandwich(pub Arc<core::Sandwich>);

#[pyclass(frozen, module = "truesize._core.cluster")]
pub struct Fit(pub core::Fit, pub core::Middle);

#[pymethods]
impl Sandwich {
    #[new]
    fn new(
        effects: &Effects,
        x: Matrix<'_>,
        clusters: Vec<Codes<'_>>,
        cov: &str,
    ) -> PyResult<Self> {
        let estimator = match cov {
            "classical" => Estimator::Classical,
            "cr0" | "hc0" => Estimator::Cr0,
            "cr1" => Estimator::Cr1,
            "cr1-areg" | "hc1" => Estimator::Cr1Areg,
            "cr2" | "hc2" => Estimator::Cr2,
            "cr3" | "hc3" => Estimator::Cr3,
            _ => return unknown(cov),
        };
        let (py, x, clusters) = (x.py(), x.as_array(), factors(&clusters)?);
        detached(py, Size::of(x).room(4), |stop| {
            let design = Arc::new(core::Design::new(effects.0.clone(), x)?);
            core::Sandwich::new(design, &clusters, estimator, &Run::idle(stop)).map(Arc::new)
        })
        .map(Self)
    }

    fn counted(&self) -> usize {
        self.0.counted
    }

    fn fit(&self, y: Vector<'_>) -> PyResult<Fit> {
        let (py, y) = (y.py(), y.as_array());
        detached(py, room(&self.0, 0), |stop| {
            let fit = self.0.design.solve(y)?;
            let middle = self.0.middle(&fit.residuals, &Run::idle(stop))?;
            Ok(Fit(fit, middle))
        })
    }

    fn estimates<'py>(&self, py: Python<'py>, fit: &Fit) -> PyResult<Record<'py>> {
        let found = detached(py, room(&self.0, 0), |_| Ok(self.0.estimates(&fit.0, &fit.1)))?;
        record!(
            py,
            coefficients = found.coefficients.into_pyarray(py),
            std_errors = found.std_errors.into_pyarray(py),
            correlations = found.correlations.into_pyarray(py),
        )
    }

    fn residuals<'py>(&self, py: Python<'py>, fit: &Fit) -> PyResult<NewVector<'py>> {
        reserve(fit.0.residuals.len()).map(|()| self.0.design.residuals(&fit.0).into_pyarray(py))
    }

    #[pyo3(signature = (matrices, is_exact = true))]
    fn supports<'py>(
        &self,
        py: Python<'py>,
        matrices: Vec<Matrix<'py>>,
        is_exact: bool,
    ) -> PyResult<Vec<Record<'py>>> {
        let matrices: Vec<_> = matrices.iter().map(Matrix::as_array).collect();
        let restrictions = matrices.iter().map(|matrix| matrix.nrows()).sum();
        let found = detached(py, room(&self.0, restrictions), |stop| {
            let hypotheses = matrices.iter().map(|matrix| self.0.design.hypothesis(*matrix));
            let supports = if is_exact { core::Sandwich::supports } else { core::Sandwich::bounds };
            supports(&self.0, &hypotheses.collect::<Result<Vec<_>>>()?, &Run::idle(stop))
        })?;
        found.into_iter().map(|own| support_record(py, own)).collect()
    }

    fn contrast(&self, matrix: Matrix<'_>) -> PyResult<Contrast> {
        let (py, matrix) = (matrix.py(), matrix.as_array());
        let room = room(&self.0, matrix.nrows());
        Ok(Contrast(
            Arc::new(detached(py, room, |_| core::Contrast::new(self.0.clone(), matrix))?),
            room,
        ))
    }

    fn placebo<'py>(
        &self,
        sample: (Vector<'py>, Matrix<'py>, Vec<Codes<'py>>),
        treatment: (Vec<usize>, Codes<'py>, PyReadonlyArray3<'py, f64>),
        matrix: Matrix<'py>,
        test: Option<SimulatedTest>,
        run: RunSpec,
    ) -> PyResult<Record<'py>> {
        let ((y, x, clusters), (treated, periods, paths)) = (sample, treatment);
        let (py, matrix, test) = (y.py(), matrix.as_array(), SimulatedTest::of(test)?);
        let placebo = core::Placebo {
            x: x.as_array(),
            y: y.as_array(),
            treated: &treated,
            paths: paths.as_array(),
            clusters: &factors(&clusters)?,
            periods: &factors(&[periods])?[0],
        };
        let rows = detached(py, 2 * room(&self.0, matrix.nrows()), |stop| {
            placebo.study(&self.0, matrix, test, &run.run(stop))
        })?;
        columns(py, rows, &["statistic", "df", "mean", "pvalue"])
    }
}

#[pyclass(frozen, module = "truesize._core.cluster")]
struct Contrast(Arc<core::Contrast>, usize);

#[pymethods]
impl Contrast {
    fn cost(&self) -> f64 {
        self.0.cost()
    }

    fn wald<'py>(&self, py: Python<'py>, fit: &Fit, values: Vec<f64>) -> PyResult<Record<'py>> {
        let wald = detached(py, self.1, |_| self.0.wald(&fit.0, &fit.1, &values))?;
        record!(py, statistic = wald.statistic, std_error = wald.std_error)
    }

    fn law(&self, py: Python<'_>) -> PyResult<RatioLaw> {
        detached(py, self.1, |stop| self.0.law(&Run::idle(stop))).map(RatioLaw)
    }

    fn wild(&self, py: Python<'_>, variant: &str) -> PyResult<Wild> {
        let variant = variant_of(variant)?;
        let wild = detached(py, 2 * self.1, |stop| {
            core::Wild::new(self.0.clone(), variant, &Run::idle(stop))
        })?;
        Ok(Wild(wild, self.1))
    }

    fn study<'py>(
        &self,
        effect: Vec<f64>,
        truth: ClusteredErrors<'py>,
        test: Option<SimulatedTest>,
        run: RunSpec,
    ) -> PyResult<Record<'py>> {
        let (py, test) = (truth.sd.py(), SimulatedTest::of(test)?);
        let rows = truth.with(|truth| {
            detached(py, 2 * self.1, |stop| self.0.study(&effect, truth, test, &run.run(stop)))
        })?;
        samples(py, rows, test.map(|test| test.nested), &["statistic"])
    }
}

#[pyclass(frozen, module = "truesize._core.cluster")]
struct Wild(core::Wild, usize);

#[pymethods]
impl Wild {
    fn bootstrap<'py>(
        &self,
        py: Python<'py>,
        fit: &Fit,
        values: Vec<f64>,
        is_webb: bool,
        question: Question<'py>,
    ) -> PyResult<Vec<Record<'py>>> {
        question.answer(py, self.1, |asked| {
            asked.of(&mut [self.0.null(Cow::Borrowed(&fit.0), is_webb, &asked.run)?], &values)
        })
    }

    fn tilted(&self, py: Python<'_>, fit: &Fit, values: Vec<f64>, run: RunSpec) -> PyResult<f64> {
        detached(py, self.1, |stop| {
            let run = run.run(stop);
            Ok(self.0.null(Cow::Borrowed(&fit.0), true, &run)?.tilted(&values, &run)?.pvalue)
        })
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Effects>()?;
    module.add_class::<Sandwich>()?;
    module.add_class::<Fit>()?;
    module.add_class::<Contrast>()?;
    module.add_class::<Wild>()
}
