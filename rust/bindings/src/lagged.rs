//! Bindings of the bootstrap that regenerates lagged responses.

use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;
use truesize_core::lagged::{
    Covariance, Dependence, Estimator, LeastSquares, Link, Null, Path, Recursion, Sample, Study,
    System,
};
use truesize_core::pcse::Panel;
use truesize_core::resample::{self, Scheme};

use crate::call::{detached, unknown};
use crate::cluster::{Codes, factors};
use crate::engine::RunSpec;
use crate::records::{Matrix, NewMatrix, Record, Vector, record};
use crate::resample::{ErrorProcess, Question, Resampling, samples};
use crate::room::Size;
use crate::sur::EstimatorSpec;

/// `truesize._models.lagged.model.Rows`.
#[derive(FromPyObject)]
struct Rows<'py> {
    responses: Matrix<'py>,
    regressors: Vec<Matrix<'py>>,
    links: Vec<(usize, isize, usize, usize, f64)>,
    lengths: Vec<usize>,
    periods: PyReadonlyArray1<'py, usize>,
    ages: PyReadonlyArray1<'py, i64>,
    weights: Vector<'py>,
}

impl Rows<'_> {
    fn read(&self) -> PyResult<(Recursion, Sample, Size)> {
        let link =
            |&(equation, column, source, lag, weight): &(usize, isize, usize, usize, f64)| Link {
                equation,
                column: usize::try_from(column).ok(),
                source,
                lag,
                weight,
            };
        let links: Vec<Link> = self.links.iter().map(link).collect();
        let x: Vec<_> = self.regressors.iter().map(Matrix::as_array).collect();
        let (lengths, periods, ages) =
            (&self.lengths[..], self.periods.as_slice()?, self.ages.as_slice()?);
        let (size, responses, weights) =
            (Size::of_all(&x), self.responses.as_array(), self.weights.as_slice()?);
        detached(self.ages.py(), size.room(1), |_| {
            let recursion =
                Recursion::new((x.len(), &links), (lengths, periods, ages.to_vec()), weights)?;
            let sample = recursion.sample(responses, &x)?;
            Ok((recursion, sample, size))
        })
    }
}

enum Kind {
    LeastSquares(LeastSquares),
    System(System),
}

/// `either!(self, model => work)`, for both kinds of model.
macro_rules! either {
    ($own:expr, $model:ident => $work:expr) => {
        match &$own.kind {
            Kind::LeastSquares($model) => $work,
            Kind::System($model) => $work,
        }
    };
}

#[pyclass(frozen, module = "truesize._core.lagged")]
struct Model {
    kind: Kind,
    sample: Sample,
    size: Size,
}

/// The lags' true coefficients, the data's residuals there, and the errors to put in their place.
type Truth<'py> = (Vec<f64>, Vector<'py>, ErrorProcess<'py>);

impl Model {
    fn room(&self, restrictions: usize) -> usize {
        self.size.test_room(6, restrictions) + 4 * restrictions * self.size.rows
    }

    fn study<'a, E: Estimator>(
        &'a self,
        model: &'a E,
        truth: &'a Truth<'_>,
    ) -> PyResult<Study<'a, E>> {
        let path = Path { gamma: truth.0.clone(), residuals: truth.1.as_array().to_vec() };
        Ok(Study {
            model,
            sample: &self.sample,
            truth: path,
            errors: truth.2.on(model.recursion().layout())?,
        })
    }
}

#[pymethods]
impl Model {
    /// `cov` is `classical`, `hc0` to `hc3`, `pcse`, or with `clusters` `cr0`.
    #[staticmethod]
    fn least_squares(
        rows: Rows<'_>,
        effects: Vec<Codes<'_>>,
        cov: &str,
        clusters: Option<Codes<'_>>,
        by_period: bool,
    ) -> PyResult<Self> {
        let (recursion, sample, size) = rows.read()?;
        let covariance = match (cov, clusters) {
            ("cr0", Some(clusters)) => Covariance::Clustered(clusters.as_array().to_vec()),
            ("classical", _) => Covariance::Classical,
            ("hc0" | "hc1" | "hc2" | "hc3", _) => {
                Covariance::Heteroscedastic(cov.as_bytes()[2] - b'0')
            }
            ("pcse", _) => {
                let periods = rows.periods.as_slice()?;
                let panel =
                    detached(rows.ages.py(), size.room(0), |_| Panel::new(&rows.lengths, periods));
                Covariance::PanelCorrected(panel?)
            }
            _ => return unknown(cov),
        };
        let dependence = if by_period { Dependence::Any } else { Dependence::None };
        let regressors = (rows.regressors[0].as_array(), factors(&effects)?);
        let model = detached(rows.ages.py(), size.room(2), |_| {
            LeastSquares::new(recursion, regressors, (covariance, dependence))
        })?;
        Ok(Self { kind: Kind::LeastSquares(model), sample, size })
    }

    #[staticmethod]
    fn system(
        rows: Rows<'_>,
        restrictions: Option<(Matrix<'_>, Vector<'_>)>,
        estimator: EstimatorSpec,
    ) -> PyResult<Self> {
        let ((recursion, sample, size), estimator) = (rows.read()?, estimator.estimator()?);
        let x: Vec<_> = rows.regressors.iter().map(Matrix::as_array).collect();
        let restrictions =
            restrictions.as_ref().map(|(h, values)| (h.as_array(), values.as_array()));
        let model = detached(rows.ages.py(), size.room(3), |_| {
            System::new(recursion, &x, restrictions, estimator)
        })?;
        Ok(Self { kind: Kind::System(model), sample, size })
    }

    fn cost(&self, restrictions: usize) -> f64 {
        either!(self, model => model.cost(restrictions))
    }

    fn null_fit<'py>(&self, matrix: Matrix<'py>, values: Vec<f64>) -> PyResult<Record<'py>> {
        let (py, matrix) = (matrix.py(), matrix.as_array());
        let (path, roots, is_explosive) = detached(py, self.room(values.len()), |_| {
            either!(self, model => {
                let found = Null::new(model, &self.sample, matrix)?.under(&values)?;
                Ok((found.path, found.roots, found.is_explosive))
            })
        })?;
        record!(
            py,
            is_explosive,
            gamma = path.gamma,
            residuals = path.residuals.into_pyarray(py),
            roots = roots.into_pyarray(py),
        )
    }

    fn bootstrap<'py>(
        &self,
        matrix: Matrix<'py>,
        values: Vec<f64>,
        question: Question<'py>,
    ) -> PyResult<Vec<Record<'py>>> {
        let (py, matrix) = (matrix.py(), matrix.as_array());
        question.answer(py, self.room(values.len()), |asked| {
            either!(self, model => asked.of(&mut [Null::new(model, &self.sample, matrix)?], &values))
        })
    }

    fn median_unbiased(&self, row: Matrix<'_>, run: RunSpec) -> PyResult<f64> {
        let (py, row) = (row.py(), row.as_array());
        detached(py, self.room(1) + 16 * run.count, |stop| {
            either!(self, model => {
                let mut null = Null::new(model, &self.sample, row)?;
                resample::choose(&mut null, &[0.0], Scheme::Auto)?;
                null.median_unbiased(&run.run(stop))
            })
        })
    }

    /// A row for each sample: its responses, and then its lags.
    fn samples<'py>(&self, truth: Truth<'py>, run: RunSpec) -> PyResult<NewMatrix<'py>> {
        let py = truth.1.py();
        let rows = either!(self, model => {
            let study = self.study(model, &truth)?;
            detached(py, self.room(0), |stop| study.samples(&run.run(stop)))?
        });
        Ok(rows.into_pyarray(py))
    }

    /// With `nested`, `values` are h. Without, they are the true `H b - h`.
    #[pyo3(name = "study")]
    fn tests<'py>(
        &self,
        tested: (Matrix<'py>, Vec<f64>),
        truth: Truth<'py>,
        nested: Option<Resampling>,
        run: RunSpec,
    ) -> PyResult<Record<'py>> {
        let (py, matrix, values) = (tested.0.py(), tested.0.as_array(), &tested.1[..]);
        let nested = Resampling::of(nested)?;
        let rows = either!(self, model => {
            let study = self.study(model, &truth)?;
            detached(py, self.room(values.len()), |stop| match nested {
                Some(nested) => study.pvalues((matrix, values), nested, &run.run(stop)),
                None => study.statistics(matrix, values, &run.run(stop)),
            })?
        });
        samples(py, rows, nested, &["statistic"])
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Model>()
}
