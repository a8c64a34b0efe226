//! Intervals from inverting the bootstrap, on as few draws as each value's verdict needs.

use std::collections::HashMap;

use super::counting::needed_to_accept;
use super::screen::{SEARCH_MARGIN, TEST_MARGIN};
use super::standings::{Trials, ranked};
use super::{Counting, Effort, Imposed, NullModel, Simulation, Statistic, Trial, Verdict};
use crate::engine::Run;
use crate::{Error, Result};

#[derive(Clone, Debug)]
pub struct Interval {
    /// The two-sided test of the value given.
    pub test: Verdict,
    /// Of the hull of the accepted values.
    pub ends: [f64; 2],
    /// Whether the bound on rho sets an end.
    pub at_bound: bool,
}

/// A test and an interval for each model's single restriction.
pub fn intervals<N: NullModel>(
    models: &mut [N],
    values: &[f64],
    alpha: f64,
    run: &Run<'_>,
) -> Result<Vec<Interval>> {
    Error::require(models.len() == values.len(), "an interval is for one restriction")?;
    let impose = |(model, &value): (&mut N, &f64)| model.impose(&[value], run);
    let tested = models.iter_mut().zip(values).map(impose).collect::<Result<Vec<_>>>()?;
    let observed = tested.iter().map(|imposed| imposed.observed).collect();
    let (laws, trials) = (HashMap::new(), None);
    let mut draws = Draws { alpha, run: *run, observed, laws, trials, is_screened: false };
    let invert = |(member, (model, tested)): (usize, (&mut N, Imposed<N::Fit>))| {
        let (search, value) = (model.search(), values[member]);
        (draws.run, draws.trials) = (model.patterns(run), None);
        let (test, critical) = draws.all(model, member, &tested)?;
        if let Some(ends) = model.hull(draws.needed(draws.run.count), &draws.run)? {
            return Ok(Interval { test, ends, at_bound: false });
        }
        // The values tried that have draws of their own, and whether rho is at its bound there.
        let mut tried = vec![];
        let ends = search.hull(value, &mut |trial, effort| {
            run.check()?;
            if trial == value {
                return Ok(tested.trial(critical));
            }
            let attempt = model.impose(&[trial], run).and_then(|imposed| {
                tried.extend(imposed.law.is_none().then_some((trial, imposed.at_bound)));
                if effort == Effort::Guess && imposed.observed.abs() < critical {
                    return Ok(Trial { is_provisional: true, ..imposed.trial(critical) });
                }
                draws.enough(model, member, (trial, &imposed), effort == Effort::Sure)
            });
            Trial::or_rejected(attempt)
        })?;
        let mut is_held = |&end: &f64| {
            let near = 2.0 * search.tolerance * (end - search.centre).abs();
            match tried.iter().rfind(|(trial, _)| (trial - end).abs() <= near) {
                Some(&(_, at_bound)) => at_bound,
                None => model.impose(&[end], run).is_ok_and(|imposed| imposed.at_bound),
            }
        };
        let at_bound = N::HAS_BOUND && ends.iter().any(|end| end.is_finite() && is_held(end));
        Ok(Interval { test, ends, at_bound })
    };
    models.iter_mut().zip(tested).enumerate().map(invert).collect()
}

impl<F> Imposed<F> {
    pub fn trial(&self, critical: f64) -> Trial {
        let (observed, is_stepwise) = (self.observed.abs(), self.law.is_some());
        Trial { observed, critical, is_provisional: false, is_stepwise, turn: None }
    }
}

impl Trial {
    /// A value at which the model cannot be fitted is rejected.
    pub fn or_rejected(attempt: Result<Self>) -> Result<Self> {
        match attempt {
            Err(error @ (Error::Interrupted | Error::Invalid(_))) => Err(error),
            Err(_) => Ok(Imposed::new(f64::NAN, ()).trial(0.0)),
            found => found,
        }
    }
}

struct Draws<'a> {
    alpha: f64,
    run: Run<'a>,
    /// Each model's statistic at its value given.
    observed: Vec<f64>,
    /// Under each named law, every model's test of that statistic and its critical value.
    laws: HashMap<Vec<i32>, Vec<(Verdict, f64)>>,
    /// What the values tried have shown of the draws, where each value has its own.
    trials: Option<Trials>,
    /// Whether the draws at the model's value given suited a first pass.
    is_screened: bool,
}

impl Draws<'_> {
    /// The test of the model's value given, and the critical value, from all draws at this fit.
    fn all<N: NullModel>(
        &mut self,
        model: &N,
        member: usize,
        imposed: &Imposed<N::Fit>,
    ) -> Result<(Verdict, f64)> {
        if let Some(known) = imposed.law.as_ref().and_then(|law| self.laws.get(law)) {
            return Ok(known[member].clone());
        }
        let simulation = model.simulation(&imposed.fit)?;
        self.is_screened = simulation.suits_screen(&self.run)?;
        let screened = self.is_screened.then_some((imposed.observed.abs(), TEST_MARGIN));
        let rows = rows(&simulation, screened, &self.run)?;
        let verdict = |output: usize, observed: f64| {
            let critical = self.critical(&simulation, &rows, output);
            (simulation.test_among(&rows, output, observed, &self.run), critical)
        };
        let Some(law) = &imposed.law else {
            // Unless all draws are counted, some of them do not tell how many are needed.
            if self.trials.is_none() && simulation.statistic.counting() != Counting::AmongDefined {
                let sizes = magnitudes(&simulation, &rows, 0);
                let found = verdict(0, self.observed[member]);
                let (centre, needed) = (model.search().centre, self.needed(self.run.count));
                self.trials = Some(Trials::new(sizes, centre, self.alpha, needed));
                return Ok(found);
            }
            return Ok(verdict(0, self.observed[member]));
        };
        let verdicts = self.observed.iter().enumerate().map(|(j, &own)| verdict(j, own)).collect();
        Ok(self.laws.entry(law.clone()).or_insert(verdicts)[member].clone())
    }

    /// The trial of a value, on the fewest draws that settle it.
    fn enough<N: NullModel>(
        &mut self,
        model: &N,
        member: usize,
        (value, imposed): (f64, &Imposed<N::Fit>),
        be_sure: bool,
    ) -> Result<Trial> {
        if imposed.observed.is_nan() {
            return Ok(imposed.trial(0.0));
        }
        let (Some(trials), None) = (&mut self.trials, &imposed.law) else {
            return Ok(imposed.trial(self.all(model, member, imposed)?.1));
        };
        let simulation = model.simulation(&imposed.fit)?;
        let screened = self.is_screened.then_some((imposed.observed.abs(), SEARCH_MARGIN));
        trials.next(value, imposed.observed.abs(), be_sure, &|chosen| {
            Ok(magnitudes(&simulation, &rows(&simulation, screened, &self.run.only(chosen))?, 0))
        })
    }

    fn needed(&self, draws: usize) -> usize {
        let is_complete = usize::from(self.run.is_complete);
        match needed_to_accept(draws - is_complete, self.alpha) {
            0 => 0,
            needed => needed + is_complete,
        }
    }

    /// The largest magnitude that is accepted.
    fn critical<S: Statistic>(&self, from: &Simulation<'_, S>, rows: &[f64], j: usize) -> f64 {
        let mut sizes = magnitudes(from, rows, j);
        if from.statistic.counting() == Counting::AmongDefined {
            sizes.retain(|size| size.is_finite());
        }
        let needed = self.needed(sizes.len());
        ranked(&sizes, needed)
    }
}

/// Given a statistic and a margin, exact only that near it.
fn rows<S: Statistic>(
    of: &Simulation<'_, S>,
    screened: Option<(f64, f64)>,
    run: &Run<'_>,
) -> Result<Vec<f64>> {
    match screened {
        Some(near) => of.screened(near, run),
        None => Ok(run.collect(of)?.into_raw_vec_and_offset().0),
    }
}

/// One output's magnitudes, with a failure as infinity.
fn magnitudes<S: Statistic>(from: &Simulation<'_, S>, rows: &[f64], output: usize) -> Vec<f64> {
    let column = rows[output..].iter().step_by(from.statistic.outputs());
    column.map(|value| value.abs().min(f64::INFINITY)).collect()
}
