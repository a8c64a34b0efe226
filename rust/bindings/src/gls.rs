//! Bindings of the gls family.

use std::sync::Arc;

use numpy::{IntoPyArray, PyReadonlyArray1, ToPyArray};
use pyo3::prelude::*;
use truesize_core::engine::Run;
use truesize_core::gls::{self, Estimator, Link, Null, Repair, ScoreTest, Settings, Study};
use truesize_core::resample::NullModel;

use crate::call::{detached, reserve, unknown};
use crate::engine::RunSpec;
use crate::records::{Matrix, Record, Vector, record};
use crate::resample::{Answer, ErrorProcess, Question, Resampling, samples};
use crate::room::Size;

/// `truesize._models.gls.model.Estimator`.
#[derive(FromPyObject)]
struct EstimatorSpec {
    name: String,
    iterations: usize,
    floor: Option<f64>,
}

impl EstimatorSpec {
    fn settings(&self) -> PyResult<Settings> {
        let estimator = match self.name.as_str() {
            "gq" => Estimator::GoldfeldQuandt,
            "amemiya" => Estimator::Amemiya,
            "iterated" => Estimator::Iterated(self.iterations),
            "twostep" => Estimator::TwoStep,
            "ml" => Estimator::MaximumLikelihood,
            "preml" => Estimator::PenalisedReml,
            other => return unknown(other),
        };
        Ok(Settings { estimator, repair: self.floor.map_or(Repair::SetToOne, Repair::Floor) })
    }
}

#[derive(FromPyObject)]
enum VarianceSpec<'py> {
    Regressors(Matrix<'py>),
    Groups(PyReadonlyArray1<'py, usize>),
}

#[pyclass(frozen, module = "truesize._core.gls")]
struct Design(Arc<gls::Design>, Size);

#[pymethods]
impl Design {
    #[new]
    fn new(py: Python<'_>, x: Matrix<'_>, z: VarianceSpec<'_>, is_exp: bool) -> PyResult<Self> {
        let variance = match &z {
            VarianceSpec::Regressors(z) => gls::Variance::Regressors(z.as_array()),
            VarianceSpec::Groups(codes) => gls::Variance::Groups(codes.as_slice()?),
        };
        let (x, link) = (x.as_array(), if is_exp { Link::Exp } else { Link::Linear });
        let size = match variance {
            gls::Variance::Regressors(z) => Size::of_all(&[x, z]),
            gls::Variance::Groups(codes) => {
                let groups = codes.iter().max().map_or(0, |last| last + 1);
                Size { columns: x.ncols() + groups, ..Size::of(x) }
            }
        };
        let design = detached(py, size.room(3), |_| gls::Design::new(x, variance, link))?;
        Ok(Self(Arc::new(design), size))
    }

    fn saturated_rows(&self) -> PyResult<Vec<usize>> {
        reserve(self.1.rows).map(|()| self.0.saturated_rows())
    }

    fn draw_cost(&self) -> f64 {
        self.0.draw_cost()
    }

    fn fit(&self, py: Python<'_>, y: Vector<'_>, estimator: EstimatorSpec) -> PyResult<Fit> {
        let (y, settings) = (y.as_array(), estimator.settings()?);
        let fit =
            detached(py, self.1.room(2), |interrupt| self.0.fit(y, settings, Some(interrupt)))?;
        Ok(Fit { design: Arc::clone(&self.0), size: self.1, fit })
    }

    fn expected_wald<'py>(
        &self,
        matrix: Matrix<'py>,
        variances: Vector<'py>,
        estimator: EstimatorSpec,
    ) -> PyResult<Record<'py>> {
        let (py, matrix, variances) = (matrix.py(), matrix.as_array(), variances.as_array());
        let (design, estimator) = (&self.0, estimator.settings()?.estimator);
        let test = detached(py, self.1.test_room(2, matrix.nrows()), |_| {
            design.expected_wald(&design.hypothesis(matrix)?, variances, estimator)
        })?;
        figures(py, test)
    }

    /// The fit under `H beta = values`, and the score statistic's parts there.
    fn impose<'py>(
        &self,
        y: Vector<'py>,
        matrix: Matrix<'py>,
        values: Vec<f64>,
    ) -> PyResult<Record<'py>> {
        let (py, y, matrix) = (y.py(), y.as_array(), matrix.as_array());
        let gls::NullFit { score, ols_wald, converged, gamma, .. } =
            detached(py, self.1.test_room(4, matrix.nrows()), |stop| {
                let run = Run::idle(stop);
                let test = ScoreTest::new(&self.0, self.0.hypothesis(matrix)?, &run);
                Ok(Null::new(&test, y, Settings::default())?.impose(&values, &run)?.fit)
            })?;
        record!(py, score, ols_wald, converged, gamma = gamma.into_pyarray(py))
    }

    /// `centre` is the estimate and the standard error from which to look for an interval.
    fn bootstrap<'py>(
        &self,
        y: Vector<'py>,
        matrix: Matrix<'py>,
        values: Vec<f64>,
        estimator: Estimated<'py>,
        centre: (f64, f64),
        question: Question<'py>,
    ) -> PyResult<Vec<Record<'py>>> {
        let (py, y, matrix) = (y.py(), y.as_array(), matrix.as_array());
        let (fit, settings) = match &estimator {
            Estimated::Already(fit) => (Some(&fit.get().fit), Settings::default()),
            Estimated::By(estimator) => (None, estimator.settings()?),
        };
        question.answer(py, self.1.test_room(4, matrix.nrows()), |asked| {
            let hypothesis = self.0.hypothesis(matrix)?;
            // The sandwich test needs no model under the hypothesis.
            if let (0, Some(fit)) = (asked.run.count, fit) {
                let influence = fit.influence(&self.0, &hypothesis, &values)?;
                return Ok(vec![Answer::Sandwich(influence.sandwich())]);
            }
            let test = ScoreTest::new(&self.0, hypothesis, &asked.run);
            let mut null = Null::new(&test, y, settings)?;
            (null.fit, null.centre) = (fit, centre);
            asked.of(&mut [null], &values)
        })
    }

    fn study<'py>(
        &self,
        tested: (Matrix<'py>, Vec<f64>),
        truth: ErrorProcess<'py>,
        estimator: EstimatorSpec,
        with_terms: bool,
        nested: Option<Resampling>,
        run: RunSpec,
    ) -> PyResult<Record<'py>> {
        let (py, matrix, effect) = (tested.0.py(), tested.0.as_array(), &tested.1);
        let (design, settings) = (&*self.0, estimator.settings()?);
        let (truth, nested) = (truth.on(design.layout())?, Resampling::of(nested)?);
        let rows = detached(py, self.1.test_room(4, matrix.nrows()), |stop| {
            let study = Study { design, hypothesis: design.hypothesis(matrix)?, truth, effect };
            match nested {
                Some(nested) => study.bootstrap(settings, nested, &run.run(stop)),
                None => study.wald(settings, with_terms, &run.run(stop)),
            }
        })?;
        let names = ["statistic", "sigma2", "h1", "h2", "h1_sigma_one", "h2_sigma_one"];
        samples(py, rows, nested, &names)
    }
}

/// The fit of a response, or the estimator that gives it.
#[derive(FromPyObject)]
enum Estimated<'py> {
    Already(Bound<'py, Fit>),
    By(EstimatorSpec),
}

#[pyclass(frozen, module = "truesize._core.gls")]
struct Fit {
    design: Arc<gls::Design>,
    size: Size,
    fit: gls::Fit,
}

#[pymethods]
impl Fit {
    /// The fields of `truesize._models.gls.model.Estimates`.
    fn estimates<'py>(&self, py: Python<'py>) -> PyResult<Record<'py>> {
        reserve(self.size.room(0))?;
        let fit @ gls::Fit { sigma2, loglik, passes, lowest, .. } = &self.fit;
        record!(
            py,
            sigma2,
            loglik,
            passes,
            lowest,
            beta = fit.beta.to_pyarray(py),
            covariance = fit.covariance.to_pyarray(py),
            gamma = fit.gamma.to_pyarray(py),
            gamma_se = fit.gamma_std_errors.to_pyarray(py),
            variances = fit.variances.to_pyarray(py),
            residuals = fit.residuals.to_pyarray(py),
        )
    }

    fn moments<'py>(&self, py: Python<'py>) -> PyResult<Record<'py>> {
        let moments = detached(py, self.size.room(2), |_| Ok(self.fit.moments(&self.design)))?;
        record!(
            py,
            covariance = moments.covariance.into_pyarray(py),
            bias = moments.bias.into_pyarray(py),
            with_sigma2 = moments.with_sigma2.into_pyarray(py),
            sigma2_variance = moments.sigma2_variance,
            sigma2_bias = moments.sigma2_bias,
        )
    }

    fn wald<'py>(&self, matrix: Matrix<'py>, values: Vec<f64>) -> PyResult<Record<'py>> {
        let (py, design, matrix) = (matrix.py(), &self.design, matrix.as_array());
        let room = self.size.test_room(2, matrix.nrows());
        figures(
            py,
            detached(py, room, |_| self.fit.wald(design, &design.hypothesis(matrix)?, &values))?,
        )
    }
}

fn figures(py: Python<'_>, test: gls::WaldTest) -> PyResult<Record<'_>> {
    let gls::WaldTest { statistic, estimate, std_error, sigma2, terms } = test;
    let ([h1, h2], [h1_sigma_one, h2_sigma_one], v_z) =
        (terms.h, terms.h_sigma_one, terms.added_variance);
    record!(py, statistic, estimate, std_error, sigma2, v_z, h1, h2, h1_sigma_one, h2_sigma_one)
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Design>()?;
    module.add_class::<Fit>()
}
