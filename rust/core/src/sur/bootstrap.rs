//! The parametric bootstrap with the hypothesis imposed, and intervals that invert it.
//!
//! The null law of the statistic does not depend on the coefficients, so it depends on the value
//! tested only through the rho that [`NullRho`] finds. Every simulation uses the same draws.

use std::collections::HashMap;

use ndarray::Array2;

use super::null::{Grid, NullRho};
use super::shrinkage::shrink;
use super::simulate::Statistics;
use super::work::Work;
use super::{Fit, Hypothesis, Model};
use crate::ar1::Stationary;
use crate::engine::{Run, Tally};
use crate::linalg::dense::matrix;
use crate::{Error, Result};

/// A value this many standard errors away has driven rho as far as it will go.
const FAR: f64 = 1e3;
const TOLERANCE: f64 = 1e-9;

#[derive(Clone, Debug)]
pub struct BootstrapTest {
    /// Two-sided for one restriction. Failed replications count against rejecting.
    pub pvalue: f64,
    pub failed: u64,
    /// The rho that errors were drawn from.
    pub rho: Vec<f64>,
}

#[derive(Clone, Debug)]
pub struct BootstrapInterval {
    pub test: BootstrapTest,
    /// How many standard errors the hull of the accepted values reaches below and above `H b`.
    pub reach: [f64; 2],
    /// Whether the bound on rho sets an end.
    pub at_bound: bool,
}

impl Model {
    /// The test on `run.count` draws, in memory that does not grow with them.
    pub fn bootstrap_test(
        &self,
        fit: &Fit,
        hypothesis: &Hypothesis,
        run: &Run<'_>,
    ) -> Result<BootstrapTest> {
        let points = self.null_rho(fit, hypothesis).map_or(vec![], |mut null| null.points(0.0));
        let (rho, errors) = self.null_errors(fit, &points)?;
        let kernel = Statistics::magnitudes(self, &errors, std::slice::from_ref(hypothesis));
        let tally = run.tally(&kernel, &[fit.wald(self, hypothesis).0.abs()])?[0];
        Ok(BootstrapTest { pvalue: tally.pvalue(run.count), failed: tally.failed, rho })
    }

    /// Tests and intervals for single restrictions. They share simulations, so it pays to pass
    /// together those that bear on the same equation.
    pub fn bootstrap_intervals(
        &self,
        fit: &Fit,
        hypotheses: &[Hypothesis],
        alpha: f64,
        run: &Run<'_>,
    ) -> Result<Vec<BootstrapInterval>> {
        let are_single = hypotheses.iter().all(|hypothesis| hypothesis.restrictions() == 1);
        Error::require(are_single, "an interval is for one restriction")?;
        let observed = hypotheses.iter().map(|hypothesis| fit.wald(self, hypothesis)).collect();
        let mut inversion =
            Inversion { model: self, fit, hypotheses, observed, alpha, run, done: HashMap::new() };
        (0..hypotheses.len()).map(|member| inversion.interval(member)).collect()
    }

    fn null_rho(&self, fit: &Fit, hypothesis: &Hypothesis) -> Option<NullRho<'_>> {
        self.estimator.rho_estimator().map(|_| NullRho::new(self, fit, hypothesis))
    }

    /// The errors to draw: rho at these grid points, if it is estimated, and the first stage's
    /// Sigma at that rho.
    fn null_errors(&self, fit: &Fit, points: &[i32]) -> Result<(Vec<f64>, Stationary)> {
        let (m, grid) = (self.design.equations, Grid::new(self.design.periods));
        let mut work = Work::<f64>::new(self);
        work.u.copy_from_slice(&fit.response);
        work.least_squares(self);
        if !points.is_empty() {
            work.rho = points.iter().map(|&point| grid.rho(point)).collect();
            work.take_rho(&self.design);
        }
        work.first_stage(self);
        let mut sigma = matrix(&work.products, m, m) / self.design.periods as f64;
        if self.estimator.diagonal {
            sigma *= &Array2::eye(m);
        } else if self.design.restriction.is_some() {
            shrink(&mut sigma, self.design.periods);
        }
        let errors = Stationary::new(&work.rho, sigma.view())?;
        Ok((work.rho, errors))
    }
}

/// What one simulation says of one hypothesis.
#[derive(Clone)]
struct Verdict {
    test: BootstrapTest,
    /// The largest |t| that is accepted.
    critical: f64,
}

struct Inversion<'a> {
    model: &'a Model,
    fit: &'a Fit,
    hypotheses: &'a [Hypothesis],
    /// Each hypothesis's t and standard error.
    observed: Vec<(f64, f64)>,
    alpha: f64,
    run: &'a Run<'a>,
    done: HashMap<Vec<i32>, Vec<Verdict>>,
}

impl Inversion<'_> {
    fn interval(&mut self, member: usize) -> Result<BootstrapInterval> {
        let Some(mut null) = self.model.null_rho(self.fit, &self.hypotheses[member]) else {
            let Verdict { test, critical } = self.verdict(member, vec![])?;
            return Ok(BootstrapInterval { test, reach: [critical; 2], at_bound: false });
        };
        let (t, std_error) = self.observed[member];
        let std_error = std_error / self.hypotheses[member].unit;
        let tested = self.verdict(member, null.points(0.0))?;
        let mut interval =
            BootstrapInterval { test: tested.test, reach: [0.0; 2], at_bound: false };
        for (end, side) in [-1.0, 1.0].into_iter().enumerate() {
            let mut points_at = |distance: f64| null.points((t + side * distance) * std_error);
            let accepted = if t.abs() <= tested.critical { (-side * t).max(0.0) } else { 0.0 };
            let reach = outermost(accepted, |distance| {
                self.run.check()?;
                Ok(self.verdict(member, points_at(distance))?.critical)
            })?;
            let points = points_at(reach.min(FAR));
            let is_held = |(i, &point): (usize, &i32)| null.touches(i) && null.grid.is_bound(point);
            interval.at_bound |= reach.is_finite() && points.iter().enumerate().any(is_held);
            interval.reach[end] = reach;
        }
        Ok(interval)
    }

    fn verdict(&mut self, member: usize, points: Vec<i32>) -> Result<Verdict> {
        if let Some(verdicts) = self.done.get(&points) {
            return Ok(verdicts[member].clone());
        }
        let (rho, errors) = self.model.null_errors(self.fit, &points)?;
        let draws = self.run.count;
        let values =
            self.run.collect(&Statistics::magnitudes(self.model, &errors, self.hypotheses))?;
        let rejects = |greater: &usize| {
            Tally { greater: *greater as u64, ..Tally::default() }.pvalue(draws) <= self.alpha
        };
        let rejecting = (0..draws).take_while(rejects).count();
        let verdicts = values.columns().into_iter().zip(&self.observed).map(|(column, &(t, _))| {
            let mut tally = Tally::default();
            column.iter().for_each(|&value| tally.add(value, t.abs()));
            let mut sizes: Vec<f64> = column.iter().map(|value| value.min(f64::INFINITY)).collect();
            let critical = match rejecting {
                0 => f64::INFINITY,
                _ => *sizes.select_nth_unstable_by(draws - rejecting, f64::total_cmp).1,
            };
            let test = BootstrapTest {
                pvalue: tally.pvalue(draws),
                failed: tally.failed,
                rho: rho.clone(),
            };
            Verdict { test, critical }
        });
        let verdicts: Vec<Verdict> = verdicts.collect();
        Ok(self.done.entry(points).or_insert(verdicts)[member].clone())
    }
}

/// The largest distance x with `x <= critical(x)`, given one such distance.
///
/// `critical` is a step function that tends to rise, so iterating it from afar comes down on its
/// last crossing and passes over any holes. Bisection takes over where it steps across.
fn outermost(mut accepted: f64, mut critical: impl FnMut(f64) -> Result<f64>) -> Result<f64> {
    let (mut rejected, mut trial) = (f64::INFINITY, FAR.max(2.0 * accepted));
    loop {
        let bound = critical(trial)?;
        if bound == trial || (bound.is_infinite() && rejected.is_infinite()) {
            return Ok(bound);
        }
        *if trial < bound { &mut accepted } else { &mut rejected } = trial;
        if rejected - accepted <= TOLERANCE * accepted.max(1.0) {
            return Ok((accepted + rejected) / 2.0);
        }
        let is_inside = accepted < bound && bound < rejected;
        trial = if is_inside { bound } else { (accepted + rejected) / 2.0 };
    }
}
