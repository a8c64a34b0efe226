//! Bindings of the simultaneous-equations family.

use numpy::{IntoPyArray, PyArray2, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use truesize_core::Error;
use truesize_core::fiml::{
    self, Covariance, Data, Estimator, FitOptions, Graph, Hypothesis, Id, Lag, Node, Resampling,
    Start, Statistic, Test, TestOptions, Truth,
};

use crate::call::{detached, exception};
use crate::engine::{ErrorsSpec, RunSpec};

/// An operation and two numbers: its value, the place of an input, or earlier steps.
type Step = (String, f64, f64);
type Matrix<'py> = Bound<'py, PyArray2<f64>>;

fn unknown<T>(name: &str) -> PyResult<T> {
    Err(exception(Error::Invalid(format!("{name} is not known here"))))
}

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

fn resampling(signs: bool) -> Resampling {
    if signs { Resampling::Signs } else { Resampling::Normal }
}

#[derive(FromPyObject)]
enum HypothesisSpec<'py> {
    Linear(PyReadonlyArray2<'py, f64>, PyReadonlyArray1<'py, f64>),
    Nonlinear(Vec<Step>, Vec<usize>),
}

/// `truesize._models.simultaneous.testing.TestSpec`.
#[derive(FromPyObject)]
struct TestSpec<'py> {
    reference: Vec<f64>,
    restrictions: HypothesisSpec<'py>,
    estimator: String,
    /// `lr`, `lm`, or the covariance of a Wald statistic.
    statistics: Vec<String>,
    side: f64,
}

/// What [`Test::new`] needs, free of Python.
struct Prepared(Vec<f64>, Hypothesis, TestOptions);

impl TestSpec<'_> {
    fn prepare(self) -> PyResult<Prepared> {
        let hypothesis = match self.restrictions {
            HypothesisSpec::Linear(rows, targets) => Hypothesis::Linear {
                rows: rows.as_array().to_owned(),
                targets: targets.as_array().to_owned(),
            },
            HypothesisSpec::Nonlinear(steps, roots) => {
                let (graph, roots) = graph(&steps, &roots)?;
                Hypothesis::Nonlinear { graph, roots }
            }
        };
        let statistic = |name: &String| match name.as_str() {
            "lr" => Ok(Statistic::LikelihoodRatio),
            "lm" => Ok(Statistic::Score),
            other => covariance(other).map(Statistic::Wald),
        };
        let statistics = self.statistics.iter().map(statistic).collect::<PyResult<_>>()?;
        let options =
            TestOptions { estimator: estimator(&self.estimator)?, statistics, side: self.side };
        Ok(Prepared(self.reference, hypothesis, options))
    }
}

impl Prepared {
    fn on(self, system: &fiml::System) -> truesize_core::Result<Test<'_>> {
        Test::new(system, &self.0, &self.1, self.2)
    }
}

#[pyclass(frozen, module = "truesize._core.fiml")]
struct System(fiml::System);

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
        path: PyReadonlyArray2<'_, f64>,
        exogenous: PyReadonlyArray2<'_, f64>,
        lags: Vec<(usize, PyReadonlyArray1<'_, i64>)>,
    ) -> PyResult<Self> {
        let (graph, nodes) = graph(&steps, &[&roots.0[..], &roots.1].concat())?;
        let (errors, identities) = nodes.split_at(roots.0.len());
        let lag = |(variable, sources): &(usize, PyReadonlyArray1<'_, i64>)| Lag {
            variable: *variable,
            sources: sources.as_array().iter().map(|&t| usize::try_from(t).ok()).collect(),
        };
        let data = Data {
            path: path.as_array().to_owned(),
            exogenous: exogenous.as_array().to_owned(),
            lags: lags.iter().map(lag).collect(),
        };
        detached(py, |_| fiml::System::new(graph, errors, identities, coefficients, data).map(Self))
    }

    fn is_linear(&self) -> bool {
        self.0.is_linear()
    }

    fn residuals<'py>(&self, py: Python<'py>, coef: Vec<f64>) -> PyResult<Matrix<'py>> {
        Ok(detached(py, |_| Ok(self.0.residuals(&coef)))?.into_pyarray(py))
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
    ) -> PyResult<Bound<'py, PyDict>> {
        let start = match (values, start) {
            (Some(values), _) => Start::Values(values),
            (None, "2sls") => Start::Default,
            (None, "ols") => Start::LeastSquares,
            (None, other) => Start::Estimate(estimator(other)?),
        };
        let (estimator, covariance) = (estimator(method)?, covariance(cov)?);
        let fit = detached(py, |interrupt| {
            let random_starts = run.run(interrupt);
            fiml::fit(&self.0, &FitOptions { estimator, covariance, start, random_starts })
        })?;
        let result = PyDict::new(py);
        result.set_item("coef", fit.coef.into_pyarray(py))?;
        result.set_item("covariance", fit.covariance.into_pyarray(py))?;
        result.set_item("residuals", fit.residuals.into_pyarray(py))?;
        result.set_item("loglik", fit.loglik)?;
        result.set_item("converged", fit.converged)?;
        result.set_item("iterations", fit.iterations)?;
        result.set_item("instruments", fit.instruments)?;
        result.set_item("reduced_form", fit.reduced_form)?;
        result.set_item("kappa", fit.kappa.into_pyarray(py))?;
        result.set_item("leverage", fit.leverage.map(|l| (l.largest, l.period, l.shortfall)))?;
        result.set_item("jacobian_changes_sign", fit.jacobian_changes_sign)?;
        result.set_item("several_solutions", fit.several_solutions)?;
        result.set_item("random_gain", fit.random_gain)?;
        Ok(result)
    }

    fn derivatives<'py>(
        &self,
        py: Python<'py>,
        coef: Vec<f64>,
    ) -> PyResult<(f64, Vec<f64>, Matrix<'py>)> {
        let found = detached(py, |_| fiml::derivatives(&self.0, &coef))?;
        Ok((found.loglik, found.gradient.to_vec(), found.hessian.into_pyarray(py)))
    }

    fn solve<'py>(
        &self,
        py: Python<'py>,
        coef: Vec<f64>,
        errors: PyReadonlyArray2<'py, f64>,
        dynamic: bool,
    ) -> PyResult<Matrix<'py>> {
        let errors = errors.as_array();
        Ok(detached(py, |_| self.0.solve(&coef, errors, dynamic))?.into_pyarray(py))
    }

    fn observe<'py>(&self, py: Python<'py>, test: TestSpec<'py>) -> PyResult<Bound<'py, PyDict>> {
        let test = test.prepare()?;
        let (observed, cost) = detached(py, |_| test.on(&self.0).map(|t| (t.observe(), t.cost())))?;
        let result = PyDict::new(py);
        result.set_item("statistics", observed.statistics)?;
        result.set_item("converged", observed.converged)?;
        result.set_item("loglik", observed.loglik)?;
        result.set_item("null_coef", observed.null_coef.into_pyarray(py))?;
        result.set_item("null_loglik", observed.null_loglik)?;
        result.set_item("null_holds", observed.null_holds)?;
        result.set_item("unidentified", observed.unidentified)?;
        result.set_item("cost", cost)?;
        Ok(result)
    }

    /// The rows of `Test::simulate` in the bootstrap world of the data at `coef`.
    fn bootstrap<'py>(
        &self,
        py: Python<'py>,
        test: TestSpec<'py>,
        coef: Vec<f64>,
        signs: bool,
        run: RunSpec,
    ) -> PyResult<Matrix<'py>> {
        let test = test.prepare()?;
        let rows = detached(py, |interrupt| {
            let truth = Truth::resampled(&self.0, &coef, resampling(signs))?;
            test.on(&self.0)?.simulate(&truth, &run.run(interrupt))
        })?;
        Ok(rows.into_pyarray(py))
    }

    /// Samples from `truth`, which is (coefficients, covariance, law). With `nested`, which is
    /// (signs, draws), each has its own bootstrap.
    fn study<'py>(
        &self,
        py: Python<'py>,
        test: TestSpec<'py>,
        truth: (Vec<f64>, PyReadonlyArray2<'py, f64>, ErrorsSpec<'py>),
        nested: Option<(bool, usize)>,
        run: RunSpec,
    ) -> PyResult<Matrix<'py>> {
        let test = test.prepare()?;
        let truth =
            Truth::new(&self.0, &truth.0, truth.1.as_array(), truth.2.law()?).map_err(exception)?;
        let rows = detached(py, |interrupt| {
            let (test, run) = (test.on(&self.0)?, run.run(interrupt));
            match nested {
                Some((signs, draws)) => {
                    test.simulate_bootstrap(&truth, (resampling(signs), draws), &run)
                }
                None => test.simulate(&truth, &run),
            }
        })?;
        Ok(rows.into_pyarray(py))
    }

    /// FIML on samples from `truth`: the rows of `simulate_estimates`.
    fn estimates<'py>(
        &self,
        py: Python<'py>,
        truth: (Vec<f64>, PyReadonlyArray2<'py, f64>, ErrorsSpec<'py>),
        run: RunSpec,
    ) -> PyResult<Matrix<'py>> {
        let truth =
            Truth::new(&self.0, &truth.0, truth.1.as_array(), truth.2.law()?).map_err(exception)?;
        let rows = detached(py, |interrupt| {
            fiml::simulate_estimates(&self.0, &truth, &run.run(interrupt))
        })?;
        Ok(rows.into_pyarray(py))
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<System>()
}
