//! What Python asks of a bootstrap or a study, for every model. The specs are the records of the
//! same names in `truesize._base.engine`.

use ndarray::{Array2, ArrayView2};
use numpy::IntoPyArray;
use pyo3::prelude::*;
use truesize_core::Result;
use truesize_core::engine::{ErrorLaw, Run};
use truesize_core::resample::{self, Layout, Nested, NullModel, Process, Scheme, Side, Verdict};

use crate::call::{detached, exception, reserve, unknown};
use crate::engine::{ErrorsSpec, RunSpec};
use crate::records::{Matrix, Record, Vector, columns, record};

#[derive(FromPyObject)]
pub struct ErrorProcess<'py> {
    errors: ErrorsSpec<'py>,
    sigma: Option<Matrix<'py>>,
    root: Option<Matrix<'py>>,
    rho: Vec<f64>,
    scales: Option<Vector<'py>>,
}

impl ErrorProcess<'_> {
    pub fn on<'a>(&'a self, layout: Layout<'a>) -> PyResult<Process<'a>> {
        let mixing = self.sigma.as_ref().or(self.root.as_ref());
        reserve(2 * layout.rows() + mixing.map_or(0, |matrix| 4 * matrix.as_array().len()))?;
        let process = match (self.sigma(), &self.root) {
            (Some(sigma), _) => Process::correlated(layout, sigma, &self.rho),
            (_, Some(root)) => Process::rooted(layout, root.as_array()),
            _ => Ok(Process::white(layout)),
        };
        let scales = self.scales.as_ref().map_or(vec![], |scales| scales.as_array().to_vec());
        let finished = process.and_then(|process| process.coloured(&self.rho)?.scaled(scales));
        Ok(finished.map_err(exception)?.under(self.errors.law()?))
    }

    pub fn sigma(&self) -> Option<ArrayView2<'_, f64>> {
        self.sigma.as_ref().map(Matrix::as_array)
    }
}

#[derive(FromPyObject)]
pub struct Resampling {
    scheme: String,
    alternative: String,
    draws: usize,
}

impl Resampling {
    pub fn of(nested: Option<Self>) -> PyResult<Option<Nested>> {
        nested.map(|own| own.nested()).transpose()
    }

    fn nested(&self) -> PyResult<Nested> {
        let scheme = match self.scheme.as_str() {
            "normal" => Scheme::Normal,
            "signs" => Scheme::Signs,
            other => return unknown(other),
        };
        let side = match self.alternative.as_str() {
            "two-sided" => Side::Both,
            "greater" => Side::Greater,
            "less" => Side::Less,
            other => return unknown(other),
        };
        Ok(Nested { scheme, side, draws: self.draws })
    }
}

/// A study's rows: the p-values of a `nested` bootstrap, or else the columns named.
pub fn samples<'py>(
    py: Python<'py>,
    rows: Array2<f64>,
    nested: Option<Nested>,
    names: &[&str],
) -> PyResult<Record<'py>> {
    columns(py, rows, if nested.is_some() { &["pvalue"] } else { names })
}

#[derive(FromPyObject)]
pub struct Question<'py> {
    resampling: Resampling,
    run: RunSpec,
    alpha: Option<f64>,
    shocks: Option<ErrorsSpec<'py>>,
}

/// A question, free of Python.
pub struct Asked<'a> {
    pub scheme: Scheme,
    pub run: Run<'a>,
    side: Side,
    alpha: Option<f64>,
    shocks: Option<ErrorLaw<'a>>,
}

pub struct Answer {
    verdict: Verdict,
    interval: Option<([f64; 2], bool)>,
    statistics: Option<Array2<f64>>,
}

impl From<Verdict> for Answer {
    fn from(verdict: Verdict) -> Self {
        Self { verdict, interval: None, statistics: None }
    }
}

impl Asked<'_> {
    /// The first model's test of `values`, or with `alpha` each model's interval around its value.
    pub fn of<N: NullModel>(&self, models: &mut [N], values: &[f64]) -> Result<Vec<Answer>> {
        if let Some(alpha) = self.alpha {
            let answer = |found: resample::Interval| Answer {
                interval: Some((found.ends, found.at_bound)),
                ..found.test.into()
            };
            let intervals = resample::intervals(models, values, alpha, &self.run)?;
            return Ok(intervals.into_iter().map(answer).collect());
        }
        let Some(law) = self.shocks else {
            return Ok(vec![resample::test(&mut models[0], values, self.side, &self.run)?.into()]);
        };
        let imposed = models[0].impose(values, &self.run)?;
        let resample::Simulation { process, statistic } = models[0].simulation(&imposed.fit)?;
        let simulation = resample::Simulation { process: process.under(law), statistic };
        let verdict = simulation.test(imposed.observed, self.side, &self.run)?;
        Ok(vec![Answer { statistics: Some(self.run.collect(&simulation)?), ..verdict.into() }])
    }
}

impl<'py> Question<'py> {
    pub fn answer(
        &self,
        py: Python<'py>,
        room: usize,
        work: impl FnOnce(&Asked<'_>) -> Result<Vec<Answer>> + Send,
    ) -> PyResult<Vec<Record<'py>>> {
        let (Nested { scheme, side, .. }, alpha, run) =
            (self.resampling.nested()?, self.alpha, &self.run);
        let shocks = self.shocks.as_ref().map(ErrorsSpec::law).transpose()?;
        let answers = detached(py, room + 16 * run.count, |stop| {
            work(&Asked { scheme, run: run.run(stop), side, alpha, shocks })
        })?;
        let named = |Answer { verdict, interval, statistics }| {
            let Verdict { pvalue, draws, failed, flagged, rho } = verdict;
            let flagged = |flag: usize| flagged.get(flag).copied().unwrap_or(0);
            let ([low, high], at_bound) = interval.unwrap_or(([f64::NAN; 2], false));
            record!(
                py,
                pvalue,
                draws,
                failed,
                low,
                high,
                at_bound,
                unconverged = flagged(0),
                unsolved = flagged(1),
                rho = rho.into_pyarray(py),
                statistics = statistics.map(|rows| rows.column(0).to_vec().into_pyarray(py)),
            )
        };
        answers.into_iter().map(named).collect()
    }
}
