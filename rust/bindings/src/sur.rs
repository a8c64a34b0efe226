//! Bindings of seemingly unrelated regressions.

mod likelihood;

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

use numpy::IntoPyArray;
use pyo3::prelude::*;
use truesize_core::Result;
use truesize_core::engine::Run;
use truesize_core::sur::{
    self, Estimator, Form, Multivariate, Null, Rho, RhoEstimator, Sigma, Study,
};

use crate::call::{detached, unknown};
use crate::engine::RunSpec;
use crate::records::{Matrix, Record, Vector, record};
use crate::resample::{ErrorProcess, Question, Resampling, samples};
use crate::room::Size;

/// `truesize._models.sur.estimator.Estimator`.
#[derive(FromPyObject)]
pub struct EstimatorSpec {
    rho: String,
    known_rho: Vec<f64>,
    common_rho: bool,
    sigma: String,
    steps: usize,
    dof: String,
    diagonal: bool,
    first_stage: String,
}

impl EstimatorSpec {
    pub fn estimator(self) -> PyResult<Estimator> {
        let estimated = if self.common_rho { Rho::Common } else { Rho::Each };
        let rho = match self.rho.as_str() {
            "zero" => Rho::Zero,
            "known" => Rho::Known(self.known_rho),
            "ls" => estimated(RhoEstimator::LeastSquares),
            "dw" => estimated(RhoEstimator::DurbinWatson),
            "gl" => estimated(RhoEstimator::Gls),
            "pw" => estimated(RhoEstimator::PraisWinsten),
            "ml" => estimated(RhoEstimator::MaximumLikelihood),
            "reml" => estimated(RhoEstimator::Reml),
            "regress" => estimated(RhoEstimator::Regression),
            "parks" => estimated(RhoEstimator::Parks),
            "regress-iterated" => estimated(RhoEstimator::IteratedRegression),
            other => return unknown(other),
        };
        let sigma = match self.sigma.as_str() {
            "ul" => Sigma::AllRegressors,
            "ml" => Sigma::Converged,
            _ => Sigma::Steps(self.steps),
        };
        let (geomean, free_first_stage) = (self.dof == "geomean", self.first_stage == "free");
        Ok(Estimator { rho, sigma, geomean, diagonal: self.diagonal, free_first_stage })
    }
}

#[pyclass(frozen, module = "truesize._core.sur")]
struct Model(Arc<sur::Model>, Size);

impl Model {
    fn holding(&self, fit: sur::Fit) -> Fit {
        Fit { model: self.0.clone(), size: self.1, fit, expansions: Default::default() }
    }
}

#[pymethods]
impl Model {
    #[new]
    fn new(
        py: Python<'_>,
        regressors: Vec<Matrix<'_>>,
        restrictions: Option<(Matrix<'_>, Vector<'_>)>,
        estimator: EstimatorSpec,
        is_ordered: bool,
    ) -> PyResult<Self> {
        let regressors: Vec<_> = regressors.iter().map(|x| x.as_array()).collect();
        let restrictions =
            restrictions.as_ref().map(|(h, values)| (h.as_array(), values.as_array()));
        let estimator = estimator.estimator()?;
        let size = Size::of_all(&regressors);
        let mut model =
            detached(py, size.room(3), |_| sur::Model::new(&regressors, restrictions, estimator))?;
        model.is_ordered = is_ordered;
        Ok(Self(Arc::new(model), size))
    }

    #[getter]
    fn df(&self) -> usize {
        self.0.df()
    }

    #[getter]
    fn cost(&self) -> f64 {
        self.0.cost()
    }

    fn fit(&self, py: Python<'_>, response: Matrix<'_>) -> PyResult<Fit> {
        let response = response.as_array();
        let fit =
            detached(py, self.1.room(0), |interrupt| self.0.fit(response, &Run::idle(interrupt)))?;
        Ok(self.holding(fit))
    }

    /// The rows of R and the columns of C, if H has the form `R B C` on shared regressors.
    fn multivariate_shape(
        &self,
        py: Python<'_>,
        matrix: Matrix<'_>,
    ) -> PyResult<Option<(usize, usize)>> {
        let matrix = matrix.as_array();
        detached(py, self.1.test_room(0, matrix.nrows()), |_| {
            Ok(Form::of(&self.0, matrix).map(|form| form.shape()))
        })
    }

    fn assume(&self, py: Python<'_>, rho: Vec<f64>, sigma: Matrix<'_>) -> PyResult<Fit> {
        let sigma = sigma.as_array();
        let fit = detached(py, self.1.room(0), |_| self.0.assume(&rho, sigma))?;
        Ok(self.holding(fit))
    }

    /// `tested` is H and the true `H b - h`. With `as_published` given, the terms come too.
    fn study<'py>(
        &self,
        tested: (Matrix<'py>, Vec<f64>),
        truth: ErrorProcess<'py>,
        as_published: Option<bool>,
        nested: Option<Resampling>,
        run: RunSpec,
    ) -> PyResult<Record<'py>> {
        let (py, tested) = (tested.0.py(), (tested.0.as_array(), &tested.1[..]));
        let (process, nested) = (truth.on(self.0.layout())?, Resampling::of(nested)?);
        let variances = truth.sigma().map_or(vec![], |sigma| sigma.diag().to_vec());
        let rows = detached(py, self.1.test_room(1, tested.0.nrows()), |stop| {
            let (study, run) = (Study::new(&self.0, tested, process, &variances)?, run.run(stop));
            match (nested, as_published) {
                (Some(nested), _) => study.bootstrap(nested, &run),
                (_, Some(as_published)) => study.terms(as_published, &run),
                _ => study.statistics(&run),
            }
        })?;
        samples(py, rows, nested, &["statistic", "s2", "xi1", "xi2"])
    }
}

#[pyclass(frozen, module = "truesize._core.sur")]
struct Fit {
    model: Arc<sur::Model>,
    size: Size,
    fit: sur::Fit,
    /// Corrected, and as published.
    expansions: [OnceLock<sur::Expansion>; 2],
}

#[pymethods]
impl Fit {
    fn estimates<'py>(&self, py: Python<'py>) -> PyResult<Record<'py>> {
        let found = detached(py, self.size.room(0), |_| Ok(self.fit.estimates(&self.model)))?;
        record!(
            py,
            coefficients = found.coefficients.into_pyarray(py),
            covariance = found.covariance.into_pyarray(py),
            s2 = found.s2,
            rho = found.rho.into_pyarray(py),
            raw_rho = found.raw_rho.into_pyarray(py),
            sigma = found.sigma.into_pyarray(py),
            residuals = found.residuals.into_pyarray(py),
            log_likelihood = found.log_likelihood,
            iterations = found.iterations,
        )
    }

    fn wald<'py>(&self, matrix: Matrix<'py>, values: Vec<f64>) -> PyResult<Record<'py>> {
        let (py, model, fit, matrix) = (matrix.py(), &self.model, &self.fit, matrix.as_array());
        let (statistic, std_error) = detached(py, self.size.room(0), |_| {
            let contrast = fit.contrast(model, matrix)?;
            Ok((fit.wald(model, &contrast, &values)?, fit.std_error(&contrast)))
        })?;
        record!(py, statistic, std_error)
    }

    #[allow(non_snake_case, reason = "the paper's symbols")]
    fn terms<'py>(&self, matrix: Matrix<'py>, as_published: bool) -> PyResult<Record<'py>> {
        let (py, model, fit, matrix) = (matrix.py(), &self.model, &self.fit, matrix.as_array());
        let terms = detached(py, self.size.test_room(2, matrix.nrows()), |interrupt| {
            let contrast = fit.contrast(model, matrix)?;
            let expansion = self.expansions[usize::from(as_published)]
                .get_or_init(|| sur::Expansion::new(model, fit, as_published));
            expansion.terms(model, fit, &contrast, &Run::idle(interrupt))
        })?;
        let sur::Terms { tr_lc: trLC, tr_ld: trLD, c_l_c: cLc, kappa0, xi1, xi2, .. } = terms;
        record!(py, trLC, trLD, cLc, ck = terms.c_kappa, kappa0, xi1, xi2, V_Z = terms.v_z)
    }

    /// Each matrix is a hypothesis of its own. Their intervals share what draws they can.
    fn bootstrap<'py>(
        &self,
        py: Python<'py>,
        matrices: Vec<Matrix<'py>>,
        values: Vec<f64>,
        question: Question<'py>,
    ) -> PyResult<Vec<Record<'py>>> {
        let (model, fit) = (&self.model, &self.fit);
        let matrices: Vec<_> = matrices.iter().map(Matrix::as_array).collect();
        let restrictions = matrices.iter().map(|matrix| matrix.nrows()).sum();
        question.answer(py, self.size.test_room(4, restrictions), |asked| {
            let takes_signs =
                |form: &Form<'_>| asked.run.count > 0 && form.takes_signs(asked.scheme);
            let forms = matrices.iter().map(|&matrix| Form::of(model, matrix).filter(takes_signs));
            if let Some(forms) = forms.collect::<Option<Vec<_>>>() {
                let nulls = forms.iter().map(|form| Multivariate::new(form, &fit.response));
                return asked.of(&mut nulls.collect::<Result<Vec<_>>>()?, &values);
            }
            let contrasts = matrices.iter().map(|&matrix| fit.contrast(model, matrix));
            let contrasts = contrasts.collect::<Result<Vec<_>>>()?;
            let null = |member| Null::new(model, Cow::Borrowed(fit), &contrasts, member);
            asked.of(&mut (0..contrasts.len()).map(null).collect::<Vec<_>>(), &values)
        })
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("RHO_BOUND", sur::RHO_BOUND)?;
    likelihood::register(module)?;
    module.add_class::<Model>()?;
    module.add_class::<Fit>()
}
