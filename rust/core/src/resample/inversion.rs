//! Intervals from inverting the bootstrap, on as few draws as each value's verdict needs.
//!
//! Every value is tested on the same random numbers, and each end is confirmed with all of them.

use std::collections::HashMap;

use super::counting::needed_to_accept;
use super::{Counting, Imposed, NullModel, Simulation, Statistic, Trial, Verdict};
use crate::engine::Run;
use crate::{Error, Result};

/// Early looks at the draws: how many should exceed the critical value, and the rank that then
/// bounds it from above about 199 times in 200.
const LOOKS: [(f64, usize); 2] = [(5.0, 1), (24.0, 12)];
/// A look settles a value whose statistic is this many times that bound.
const SETTLED: f64 = 1.1;
/// Within this share of a fully simulated value's distance, only its largest draws are run.
const NEAR: f64 = 0.2;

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
    let mut draws = Draws { alpha, run: *run, observed, laws: HashMap::new(), largest: vec![] };
    let invert = |(member, (model, tested)): (usize, (&mut N, Imposed<N::Fit>))| {
        let (search, value) = (model.search(), values[member]);
        (draws.run, draws.largest) = (run.or_patterns(model.sign_blocks()), vec![]);
        let (test, critical) = draws.all(model, member, &tested, value - search.centre)?;
        let ends = search.hull(value, &mut |trial, be_sure| {
            run.check()?;
            if trial == value {
                return Ok(tested.trial(critical));
            }
            let attempt = model.impose(&[trial], run).and_then(|imposed| {
                draws.enough(model, member, &imposed, trial - search.centre, be_sure)
            });
            Trial::or_rejected(attempt)
        })?;
        let mut is_held = |&end: &f64| {
            end.is_finite() && model.impose(&[end], run).is_ok_and(|imposed| imposed.at_bound)
        };
        Ok(Interval { test, ends, at_bound: N::HAS_BOUND && ends.iter().any(&mut is_held) })
    };
    models.iter_mut().zip(tested).enumerate().map(invert).collect()
}

impl<F> Imposed<F> {
    pub fn trial(&self, critical: f64) -> Trial {
        let (observed, is_stepwise) = (self.observed.abs(), self.law.is_some());
        Trial { observed, critical, is_provisional: false, is_stepwise }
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
    /// For each fully simulated value, its offset from the centre and its largest draws.
    largest: Vec<(f64, Vec<usize>)>,
}

impl Draws<'_> {
    /// The test of the model's value given, and the critical value, from all draws at this fit.
    fn all<N: NullModel>(
        &mut self,
        model: &N,
        member: usize,
        imposed: &Imposed<N::Fit>,
        offset: f64,
    ) -> Result<(Verdict, f64)> {
        if let Some(known) = imposed.law.as_ref().and_then(|law| self.laws.get(law)) {
            return Ok(known[member].clone());
        }
        let simulation = model.simulation(&imposed.fit)?;
        let rows = rows(&simulation, &self.run)?;
        let verdict = |output: usize, observed: f64| {
            let critical = self.critical(&simulation, &rows, output);
            (simulation.test_among(&rows, output, observed, &self.run), critical)
        };
        let Some(law) = &imposed.law else {
            let found = verdict(0, self.observed[member]);
            self.keep_largest(offset, magnitudes(&simulation, &rows, 0));
            return Ok(found);
        };
        let verdicts = self.observed.iter().enumerate().map(|(j, &own)| verdict(j, own)).collect();
        Ok(self.laws.entry(law.clone()).or_insert(verdicts)[member].clone())
    }

    /// The trial of a value, on the fewest draws that settle it.
    fn enough<N: NullModel>(
        &mut self,
        model: &N,
        member: usize,
        imposed: &Imposed<N::Fit>,
        offset: f64,
        be_sure: bool,
    ) -> Result<Trial> {
        if imposed.observed.is_nan() {
            return Ok(imposed.trial(0.0));
        } else if imposed.law.is_some() {
            return Ok(imposed.trial(self.all(model, member, imposed, offset)?.1));
        }
        let simulation = model.simulation(&imposed.fit)?;
        let needed = needed_to_accept(self.run.count, self.alpha);
        let gap = |known: &&(f64, Vec<usize>)| (known.0 / offset - 1.0).abs();
        let nearest = self.largest.iter().min_by(|a, b| gap(a).total_cmp(&gap(b)));
        let near = nearest.filter(|known| gap(known) < NEAR);
        // Unless all draws are counted, the largest few do not tell how many are needed.
        let is_all_counted = simulation.statistic.counting() != Counting::AmongDefined;
        let be_sure = be_sure || !is_all_counted;
        if let Some((_, chosen)) = near.filter(|_| !be_sure) {
            let sizes = magnitudes(&simulation, &rows(&simulation, &self.run.only(chosen))?, 0);
            let critical = ranked(sizes, needed);
            return Ok(Trial { is_provisional: true, ..imposed.trial(critical) });
        }
        let (mut drawn, mut done) = (vec![], 0);
        let mut draw_to = |count: usize, drawn: &mut Vec<f64>| {
            let run = Run { first: self.run.first + done as u64, count: count - done, ..self.run };
            done = count;
            rows(&simulation, &run).map(|rows| drawn.extend(rows))
        };
        for (expected, rank) in LOOKS {
            let count = (expected / self.alpha) as usize;
            if !be_sure && count <= self.run.count / 2 {
                draw_to(count, &mut drawn)?;
                let sizes = magnitudes(&simulation, &drawn, 0);
                let bound = ranked(sizes.clone(), rank);
                if imposed.observed.abs() > SETTLED * bound {
                    return Ok(Trial { is_provisional: true, ..imposed.trial(bound) });
                } else if needed <= count && imposed.observed.abs() <= ranked(sizes.clone(), needed)
                {
                    return Ok(imposed.trial(ranked(sizes, needed.min(expected as usize))));
                }
            }
        }
        draw_to(self.run.count, &mut drawn)?;
        self.keep_largest(offset, magnitudes(&simulation, &drawn, 0));
        Ok(imposed.trial(self.critical(&simulation, &drawn, 0)))
    }

    /// The largest magnitude that is accepted.
    fn critical<S: Statistic>(&self, from: &Simulation<'_, S>, rows: &[f64], j: usize) -> f64 {
        let mut sizes = magnitudes(from, rows, j);
        if from.statistic.counting() == Counting::AmongDefined {
            sizes.retain(|size| size.is_finite());
        }
        let needed = needed_to_accept(sizes.len(), self.alpha);
        ranked(sizes, needed)
    }

    fn keep_largest(&mut self, offset: f64, sizes: Vec<f64>) {
        let kept = 3 * needed_to_accept(sizes.len(), self.alpha) + 10;
        let mut order: Vec<usize> = (0..sizes.len()).collect();
        if kept < order.len() {
            order.select_nth_unstable_by(kept, |&a, &b| sizes[b].total_cmp(&sizes[a]));
            self.largest.push((offset, order[..kept].to_vec()));
        }
    }
}

fn rows<S: Statistic>(simulation: &Simulation<'_, S>, run: &Run<'_>) -> Result<Vec<f64>> {
    Ok(run.collect(simulation)?.into_raw_vec_and_offset().0)
}

/// One output's magnitudes, with a failure as infinity.
fn magnitudes<S: Statistic>(from: &Simulation<'_, S>, rows: &[f64], output: usize) -> Vec<f64> {
    let column = rows[output..].iter().step_by(from.statistic.outputs());
    column.map(|value| value.abs().min(f64::INFINITY)).collect()
}

/// The `rank`th largest, and infinity for rank zero.
fn ranked(mut sizes: Vec<f64>, rank: usize) -> f64 {
    let place = sizes.len() - rank;
    if rank == 0 { f64::INFINITY } else { *sizes.select_nth_unstable_by(place, f64::total_cmp).1 }
}
