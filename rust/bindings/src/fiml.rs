//! Bindings of the simultaneous-equations family.

mod functions;

use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;
use truesize_core::engine::Run;
use truesize_core::fiml::{
    self, Covariance, Data, Estimator, FitOptions, Graph, Hypothesis, Id, Lag, Node, Null,
    Overidentification, Refit, Start, Statistic, Test, TestOptions,
};
use truesize_core::resample::{Scheme, Side, Simulation};

use crate::call::{detached, reserve, unknown};
use crate::engine::RunSpec;
use crate::records::{Matrix, NewMatrix, Record, record};
use crate::resample::{ErrorProcess, Question, Resampling, samples};
use crate::room::Size;

/// An operation and two numbers: its value, the place of an input, or earlier steps.
type Step = (String, f64, f64);

/// The graph of the steps, and the nodes of the steps named in `roots`.
fn graph(steps: &[Step], roots: &[usize]) -> PyResult<(Graph, Vec<Id>)> {
    let (mut graph, mut ids) = (Graph::default(), Vec::new());
    let node_of =
        |ids: &[Id], step: usize| ids.get(step).map_or_else(|| unknown("a step"), |&id| Ok(id));
    for (operation, first, second) in steps {
        let (place, operand) = (*first as usize, |step: &f64| node_of(&ids, *step as usize));
        let node = match operation.as_str() {
            "number" => Node::Number(first.to_bits()),
            "coefficient" => Node::Coefficient(place),
            "endogenous" => Node::Endogenous(place),
            "lag" => Node::Lag(place),
            "exogenous" => Node::Exogenous(place),
            "add" => Node::Add(operand(first)?, operand(second)?),
            "subtract" => Node::Sub(operand(first)?, operand(second)?),
            "multiply" => Node::Mul(operand(first)?, operand(second)?),
            "divide" => Node::Div(operand(first)?, operand(second)?),
            "log" => Node::Ln(operand(first)?),
            "exp" => Node::Exp(operand(first)?),
            other => return unknown(other),
        };
        ids.push(graph.push(node));
    }
    Ok((graph, roots.iter().map(|&step| node_of(&ids, step)).collect::<PyResult<_>>()?))
}

fn estimator(name: &str) -> PyResult<Estimator> {
    Ok(match name {
        "fiml" => Estimator::Fiml,
        "3sls" => Estimator::ThreeStage,
        "2sls" => Estimator::TwoStage,
        "liml" => Estimator::Liml,
        other => return unknown(other),
    })
}

fn covariance(name: &str) -> PyResult<Covariance> {
    Ok(match name {
        "hessian" => Covariance::Hessian,
        "sandwich" => Covariance::Sandwich,
        "opg" => Covariance::Opg,
        "opg_concentrated" => Covariance::OpgConcentrated,
        "gls" => Covariance::Gls,
        "hc2" => Covariance::Hc2,
        "hc3" => Covariance::Hc3,
        other => return unknown(other),
    })
}

#[derive(FromPyObject)]
enum HypothesisSpec<'py> {
    Linear(Matrix<'py>, Vec<f64>),
    Nonlinear(Vec<Step>, Vec<usize>),
}

/// `truesize._models.simultaneous.model.TestSpec`.
#[derive(FromPyObject)]
struct TestSpec<'py> {
    reference: Vec<f64>,
    restrictions: HypothesisSpec<'py>,
    estimator: String,
    /// `lr`, `lm`, or the covariance of a Wald statistic.
    statistic: String,
}

/// What [`Test::new`] needs, free of Python.
struct Prepared(Vec<f64>, Hypothesis, TestOptions);

impl TestSpec<'_> {
    fn prepare(self) -> PyResult<Prepared> {
        let hypothesis = match self.restrictions {
            HypothesisSpec::Linear(rows, targets) => {
                Hypothesis::Linear { rows: rows.as_array().to_owned(), targets }
            }
            HypothesisSpec::Nonlinear(steps, roots) => {
                let (graph, roots) = graph(&steps, &roots)?;
                Hypothesis::Nonlinear { graph, roots }
            }
        };
        let statistic = match self.statistic.as_str() {
            "lr" => Statistic::LikelihoodRatio,
            "lm" => Statistic::Score,
            other => Statistic::Wald(covariance(other)?),
        };
        let options = TestOptions { estimator: estimator(&self.estimator)?, statistic };
        Ok(Prepared(self.reference, hypothesis, options))
    }
}

impl Prepared {
    fn values(&self) -> Vec<f64> {
        if let Hypothesis::Linear { targets, .. } = &self.1 { targets.clone() } else { vec![] }
    }

    fn on(self, system: &fiml::System) -> truesize_core::Result<Test<'_>> {
        Test::new(system, &self.0, self.1, self.2)
    }
}

#[pyclass(frozen, module = "truesize._core.fiml")]
struct System(fiml::System, usize);

#[pymethods]
impl System {
    /// `roots` are the errors' steps and the identities'. A lag is its variable and its source
    /// periods, negative where the data supply it.
    #[new]
    fn new(
        py: Python<'_>,
        steps: Vec<Step>,
        roots: (Vec<usize>, Vec<usize>),
        coefficients: usize,
        path: Matrix<'_>,
        exogenous: Matrix<'_>,
        lags: Vec<(usize, PyReadonlyArray1<'_, i64>)>,
    ) -> PyResult<Self> {
        let (graph, nodes) = graph(&steps, &[&roots.0[..], &roots.1].concat())?;
        let (errors, identities) = nodes.split_at(roots.0.len());
        let lag = |(variable, sources): &(usize, PyReadonlyArray1<'_, i64>)| Lag {
            variable: *variable,
            sources: sources.as_array().iter().map(|&t| usize::try_from(t).ok()).collect(),
        };
        // Each coefficient has a term with a value in each period, and so has each instrument.
        let (shape, periods) = (path.as_array(), path.as_array().nrows());
        let columns = coefficients + shape.ncols() + exogenous.as_array().ncols() + lags.len();
        let room = Size { rows: shape.len(), periods, columns, cells: periods * columns }.room(4);
        reserve(room)?;
        let data = Data {
            path: path.as_array().to_owned(),
            exogenous: exogenous.as_array().to_owned(),
            lags: lags.iter().map(lag).collect(),
        };
        let system = detached(py, room, |_| {
            fiml::System::new(graph, errors, identities, coefficients, data)
        })?;
        Ok(Self(system, room))
    }

    fn is_linear(&self) -> bool {
        self.0.is_linear()
    }

    fn residuals<'py>(&self, py: Python<'py>, coef: Vec<f64>) -> PyResult<NewMatrix<'py>> {
        Ok(detached(py, self.1, |_| Ok(self.0.residuals(&coef)))?.into_pyarray(py))
    }

    /// `start` names a rule, unless `values` are given. `run` holds the random starts.
    fn fit<'py>(
        &self,
        py: Python<'py>,
        method: &str,
        cov: &str,
        start: &str,
        values: Option<Vec<f64>>,
        run: RunSpec,
    ) -> PyResult<Record<'py>> {
        let start = match (values, start) {
            (Some(values), _) => Start::Values(values),
            (None, "2sls") => Start::Default,
            (None, "ols") => Start::LeastSquares,
            (None, other) => Start::Estimate(estimator(other)?),
        };
        let (estimator, covariance) = (estimator(method)?, covariance(cov)?);
        let fit = detached(py, self.1, |interrupt| {
            let random_starts = run.run(interrupt);
            fiml::fit(&self.0, &FitOptions { estimator, covariance, start, random_starts })
        })?;
        let fiml::Fit { loglik, converged, iterations, instruments, reduced_form, .. } = fit;
        let fiml::Fit { jacobian_changes_sign, several_solutions, random_gain, .. } = fit;
        record!(
            py,
            loglik,
            converged,
            iterations,
            instruments,
            reduced_form,
            jacobian_changes_sign,
            several_solutions,
            random_gain,
            coef = fit.coef.into_pyarray(py),
            covariance = fit.covariance.into_pyarray(py),
            residuals = fit.residuals.into_pyarray(py),
            kappa = fit.kappa.into_pyarray(py),
            leverage = fit.leverage.map(|l| (l.largest, l.period, l.shortfall)),
        )
    }

    fn derivatives<'py>(&self, py: Python<'py>, coef: Vec<f64>) -> PyResult<Record<'py>> {
        let found = detached(py, self.1, |_| fiml::derivatives(&self.0, &coef))?;
        let (gradient, hessian) = (found.gradient.into_pyarray(py), found.hessian.into_pyarray(py));
        record!(py, loglik = found.loglik, gradient, hessian)
    }

    fn solve<'py>(
        &self,
        py: Python<'py>,
        coef: Vec<f64>,
        errors: Matrix<'py>,
        dynamic: bool,
    ) -> PyResult<NewMatrix<'py>> {
        let errors = errors.as_array();
        Ok(detached(py, self.1, |_| self.0.solve(&coef, errors, dynamic))?.into_pyarray(py))
    }

    fn observe<'py>(&self, py: Python<'py>, test: TestSpec<'py>) -> PyResult<Record<'py>> {
        let test = test.prepare()?;
        let (observed, cost) =
            detached(py, self.1, |_| test.on(&self.0).map(|t| (t.observe(), t.cost())))?;
        let fiml::Observed { statistic, converged, loglik, null_loglik, null_holds, .. } = observed;
        record!(
            py,
            statistic,
            converged,
            loglik,
            null_loglik,
            null_holds,
            cost,
            unidentified = observed.unidentified,
            null_coef = observed.null_coef.into_pyarray(py),
        )
    }

    /// `centre` is the estimate and the standard error from which to look for an interval.
    fn bootstrap<'py>(
        &self,
        py: Python<'py>,
        test: TestSpec<'py>,
        observed: Observed,
        centre: (f64, f64),
        question: Question<'py>,
    ) -> PyResult<Vec<Record<'py>>> {
        let (test, own) = (test.prepare()?, (observed.statistic, &observed.null_coef[..]));
        let values = test.values();
        question.answer(py, self.1, |asked| {
            asked.of(
                &mut [Null { test: &test.on(&self.0)?, own, scheme: asked.scheme, centre }],
                &values,
            )
        })
    }

    /// The hull of the values at which the statistic's root is at most `critical`.
    fn hull<'py>(
        &self,
        py: Python<'py>,
        test: TestSpec<'py>,
        observed: Observed,
        centre: (f64, f64),
        critical: f64,
    ) -> PyResult<Record<'py>> {
        let (test, own) = (test.prepare()?, (observed.statistic, &observed.null_coef[..]));
        let values = test.values();
        let [low, high] = detached(py, self.1, |stop| {
            let mut null = Null { test: &test.on(&self.0)?, own, scheme: Scheme::Normal, centre };
            null.hull(values[0], critical, &Run::idle(stop))
        })?;
        record!(py, low, high)
    }

    fn study<'py>(
        &self,
        py: Python<'py>,
        test: TestSpec<'py>,
        coef: Vec<f64>,
        truth: ErrorProcess<'py>,
        nested: Option<Resampling>,
        run: RunSpec,
    ) -> PyResult<Record<'py>> {
        let (test, truth, nested) =
            (test.prepare()?, truth.on(self.0.layout())?, Resampling::of(nested)?);
        let rows = detached(py, self.1, |stop| {
            Refit { test: &test.on(&self.0)?, coef: &coef }.study(truth, nested, &run.run(stop))
        })?;
        samples(py, rows, nested, &["statistic", "unconverged", "unsolved"])
    }

    /// The bootstrap of the likelihood ratio against the reduced form, at the estimate `coef`.
    fn overidentification<'py>(
        &self,
        py: Python<'py>,
        coef: Vec<f64>,
        statistic: f64,
        question: Question<'py>,
    ) -> PyResult<Vec<Record<'py>>> {
        question.answer(py, self.1, |asked| {
            let scheme = asked.scheme.given(self.0.layout().periods, f64::INFINITY, 1);
            let process = self.0.resampled(self.0.residuals(&coef), scheme)?;
            let simulation =
                Simulation { process, statistic: Overidentification::new(&self.0, &coef)? };
            Ok(vec![simulation.test(statistic, Side::Both, &asked.run)?.into()])
        })
    }

    /// FIML on samples from `coef`.
    fn estimates<'py>(
        &self,
        py: Python<'py>,
        coef: Vec<f64>,
        truth: ErrorProcess<'py>,
        run: RunSpec,
    ) -> PyResult<Record<'py>> {
        let process = truth.on(self.0.layout())?;
        let rows = detached(py, self.1, |stop| {
            let statistic = Overidentification::new(&self.0, &coef)?;
            run.run(stop).collect(&Simulation { process, statistic })
        })?;
        let column = |j: usize| rows.column(j).to_owned().into_pyarray(py);
        let coef = rows.slice(ndarray::s![.., 3..]).to_owned().into_pyarray(py);
        record!(py, coef, statistic = column(0), unconverged = column(1), loglik = column(2))
    }
}

/// What [`System::observe`] found.
#[derive(FromPyObject)]
struct Observed {
    statistic: f64,
    null_coef: Vec<f64>,
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<functions::Functions>()?;
    module.add_class::<System>()
}
