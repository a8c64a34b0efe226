//! What Python asks of a bootstrap or a study, for every model. The specs are the records of the
//! same names in `truesize._base.engine`.

use ndarray::{Array2, ArrayView2};
use numpy::IntoPyArray;
use pyo3::prelude::*;
use truesize_core::Result;
use truesize_core::engine::{ErrorLaw, Run};
use truesize_core::resample::{
    self, Layout, Nested, NullModel, Process, Sandwich, Scheme, Side, Verdict,
};

use crate::call::{exception, reserve, unknown, watched};
use crate::engine::{ErrorsSpec, RunSpec, Runs};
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
    pub fn on<'a>(&'a self, mut layout: Layout<'a>) -> PyResult<Process<'a>> {
        let mixing = self.sigma.as_ref().or(self.root.as_ref());
        reserve(4 * layout.rows() + mixing.map_or(0, |matrix| 4 * matrix.as_array().len()))?;
        let (errors, mut rho) = (&self.errors, self.rho.clone());
        if let (Some(Runs(starts, rows)), 1) = (&errors.runs, layout.series) {
            layout = Layout { series: starts.len() - 1, ragged: Some((starts, rows)), ..layout };
        }
        if errors.persistence > 0.0 || !rho.is_empty() {
            rho.resize(layout.series, rho.first().copied().unwrap_or(0.0));
        }
        if errors.persistence > 0.0 {
            rho.iter_mut()
                .for_each(|rho| *rho = 1.0 - (1.0 - rho.max(0.0)) * (1.0 - errors.persistence));
        }
        let listed =
            |values: &Option<Vector<'_>>| values.as_ref().map_or(vec![], |v| v.as_array().to_vec());
        let process = match (&errors.residuals, self.sigma(), &self.root) {
            (Some(_), ..) => Process::flipped(layout, listed(&errors.residuals)),
            (_, Some(sigma), _) => Process::correlated(layout, sigma, &rho),
            (.., Some(root)) => Process::rooted(layout, root.as_array()),
            _ => Ok(Process::white(layout)),
        };
        let scales = if errors.residuals.is_some() { vec![] } else { listed(&self.scales) };
        let volatility = listed(&errors.volatility);
        let finished =
            process.and_then(|own| own.coloured(&rho)?.volatile(volatility)?.scaled(scales));
        Ok(finished.map_err(exception)?.under(errors.law()?))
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
            "auto" => Scheme::Auto,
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

/// A study's rows: those of a `nested` test, or else the columns named.
pub fn samples<'py>(
    py: Python<'py>,
    rows: Array2<f64>,
    nested: Option<Nested>,
    names: &[&str],
) -> PyResult<Record<'py>> {
    match nested {
        Some(Nested { draws: 0, .. }) => {
            columns(py, rows, &["statistic", "effective_blocks", "largest_rho"])
        }
        Some(_) => columns(py, rows, &["pvalue"]),
        None => columns(py, rows, names),
    }
}

#[derive(FromPyObject)]
pub struct Question<'py> {
    resampling: Resampling,
    run: RunSpec,
    alpha: Option<f64>,
    shocks: Option<ErrorsSpec<'py>>,
    progress: Option<Py<PyAny>>,
}

/// A question, free of Python.
pub struct Asked<'a> {
    pub scheme: Scheme,
    pub run: Run<'a>,
    side: Side,
    alpha: Option<f64>,
    shocks: Option<ErrorLaw<'a>>,
}

pub enum Answer {
    Sandwich(Sandwich),
    Bootstrap {
        verdict: Verdict,
        effective_blocks: f64,
        interval: Option<([f64; 2], bool)>,
        statistics: Option<Array2<f64>>,
    },
}

impl From<Verdict> for Answer {
    fn from(verdict: Verdict) -> Self {
        Self::Bootstrap { verdict, effective_blocks: f64::NAN, interval: None, statistics: None }
    }
}

impl Asked<'_> {
    /// The first model's test of `values`, or with `alpha` each model's interval around its value.
    /// Without draws, its sandwich test.
    pub fn of<N: NullModel>(&self, models: &mut [N], values: &[f64]) -> Result<Vec<Answer>> {
        if self.run.count == 0 {
            return Ok(vec![Answer::Sandwich(resample::sandwich(&models[0], values)?)]);
        }
        let (each, mut effective) = (values.len() / models.len(), vec![]);
        for (j, model) in models.iter_mut().enumerate() {
            self.run.check()?;
            effective.push(
                resample::choose(model, &values[j * each..][..each], self.scheme)?.effective_blocks,
            );
        }
        let answer = |verdict, j: usize, interval, statistics| Answer::Bootstrap {
            verdict,
            effective_blocks: effective[j],
            interval,
            statistics,
        };
        if let Some(alpha) = self.alpha {
            let found =
                resample::intervals(models, values, alpha, &self.run)?.into_iter().enumerate();
            return Ok(found
                .map(|(j, own)| answer(own.test, j, Some((own.ends, own.at_bound)), None))
                .collect());
        }
        let Some(law) = self.shocks else {
            let verdict = resample::test(&mut models[0], values, self.side, &self.run)?;
            return Ok(vec![answer(verdict, 0, None, None)]);
        };
        let imposed = models[0].impose(values, &self.run)?;
        let resample::Simulation { process, statistic } = models[0].simulation(&imposed.fit)?;
        let simulation = resample::Simulation { process: process.under(law), statistic };
        let verdict = simulation.test(imposed.observed, self.side, &self.run)?;
        Ok(vec![answer(verdict, 0, None, Some(self.run.collect(&simulation)?))])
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
        let answers = watched(py, room + 16 * run.count, self.progress.as_ref(), |stop| {
            work(&Asked { scheme, run: run.run(stop), side, alpha, shocks })
        })?;
        let named = |answer| {
            let (verdict, effective_blocks, interval, statistics) = match answer {
                Answer::Bootstrap { verdict, effective_blocks, interval, statistics } => {
                    (verdict, effective_blocks, interval, statistics)
                }
                Answer::Sandwich(Sandwich {
                    statistic,
                    std_error,
                    effective_blocks,
                    largest_rho,
                }) => {
                    return record!(py, statistic, std_error, effective_blocks, largest_rho);
                }
            };
            let Verdict { pvalue, draws, failed, flagged, rho, is_flipped, in_patterns } = verdict;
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
                is_flipped,
                in_patterns,
                effective_blocks,
                unconverged = flagged(0),
                unsolved = flagged(1),
                rho = rho.into_pyarray(py),
                statistics = statistics.map(|rows| rows.column(0).to_vec().into_pyarray(py)),
            )
        };
        answers.into_iter().map(named).collect()
    }
}
