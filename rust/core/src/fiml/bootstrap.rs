//! Samples solved from a system and refitted: its bootstraps and its studies.

use ndarray::Array2;

use super::instrumental::Estimator;
use super::lanes::{either, finite, or_nan, spread};
use super::model::{Model, ModelWork, SIMULATED};
use super::solve::Solver;
use super::space::{Metric, Space};
use super::system::System;
use super::testing::{Hypothesis, Starts, Test, TestWork};
use crate::engine::Run;
use crate::resample::{
    self, Counting, Imposed, Influence, Nested, NullModel, Process, Scheme, Search, Simulation,
    Statistic,
};
use crate::simd::Lane;
use crate::simd::indicator;
use crate::{Error, Result};

/// A refit reads its periods in order and has no blocked kernels, so lanes pay beyond the cache.
/// The limit is then that a batch, which cannot be interrupted, ends within a second.
const STREAMED: usize = 10;

/// Errors, and the variables that they and `coef` imply. Lagged ones are simulated too.
pub struct Sample<L> {
    solver: Solver<L>,
    coef: Vec<L>,
    errors: Vec<L>,
    path: Vec<L>,
}

impl<L: Lane> Sample<L> {
    fn new(system: &System, values: &[f64]) -> Self {
        let (mut coef, rows): (Vec<L>, _) = (L::zeros(values.len()), system.layout().rows());
        spread(&mut coef, values);
        let path = L::zeros(system.observed.len());
        Self { solver: Solver::new(system), coef, errors: L::zeros(rows), path }
    }

    /// Returns the lanes in which the system has a solution.
    #[inline(always)]
    fn solve(&mut self, system: &System) -> L::Mask {
        self.solver.solve(system, (&self.coef, &self.errors), true, &mut self.path)
    }
}

impl System {
    /// The errors that a bootstrap draws, given the residuals: a row per equation.
    pub fn resampled(&self, residuals: Array2<f64>, scheme: Scheme) -> Result<Process<'static>> {
        if scheme == Scheme::Signs {
            return Process::flipped(self.layout(), residuals.into_iter().collect());
        }
        let sigma = residuals.dot(&residuals.t()) / self.periods as f64;
        Process::correlated(self.layout(), sigma.view(), &[])
    }
}

/// A test on samples from `coef`. Its flags mark a sample whose fit failed or did not converge, and
/// one for which the system has no solution.
pub struct Refit<'a> {
    pub test: &'a Test<'a>,
    pub coef: &'a [f64],
}

impl Statistic for Refit<'_> {
    type Scratch<L: Lane> = (Sample<L>, TestWork<L>);
    const FLAGS: usize = 2;

    fn outputs(&self) -> usize {
        3
    }

    fn cost(&self) -> f64 {
        self.test.cost()
    }

    fn footprint(&self) -> usize {
        (self.test.footprint() + self.test.free.system.observed.len()) / STREAMED
    }

    fn scratch<L: Lane>(&self) -> Self::Scratch<L> {
        (Sample::new(self.test.free.system, self.coef), self.test.work())
    }

    fn errors<L: Lane>((sample, _): &mut Self::Scratch<L>) -> &mut [L] {
        &mut sample.errors
    }

    #[inline(always)]
    fn refit<L: Lane>(&self, (sample, work): &mut Self::Scratch<L>, out: &mut [L]) {
        let solved = sample.solve(self.test.free.system);
        let (value, converged) =
            self.test.evaluate(&sample.path, Starts::Drawn(&sample.coef), work);
        let failed = either::<L>(L::not(converged), L::not(finite(value)));
        out[0] = or_nan(solved, value);
        (out[1], out[2]) = (indicator(L::both(solved, failed)), indicator(L::not(solved)));
    }

    fn counting(&self) -> Counting {
        Counting::Signed
    }
}

/// The observed sample under a hypothesis. A linear one may take other values.
pub struct Null<'a> {
    pub test: &'a Test<'a>,
    /// The statistic and the coefficients that [`Test::observe`] found.
    pub own: (f64, &'a [f64]),
    pub scheme: Scheme,
    /// For one restriction, its estimate and standard error.
    pub centre: (f64, f64),
}

impl<'a> NullModel for Null<'a> {
    /// The test of another value, and the coefficients under the hypothesis.
    type Fit = (Option<Test<'a>>, Vec<f64>);
    type Statistic<'s>
        = Refit<'s>
    where
        Self: 's;

    fn impose(&mut self, values: &[f64], _: &Run<'_>) -> Result<Imposed<Self::Fit>> {
        let own = self.test;
        let (rows, targets) = match &own.hypothesis {
            Hypothesis::Linear { rows, targets } if targets != values => {
                (rows.clone(), values.into())
            }
            _ => return Ok(Imposed::new(self.own.0, (None, self.own.1.into()))),
        };
        let test = own.of(Hypothesis::Linear { rows, targets })?;
        let observed = test.observe();
        Ok(Imposed::new(observed.statistic, (Some(test), observed.null_coef)))
    }

    fn simulation<'s>(&'s self, (test, coef): &'s Self::Fit) -> Result<Simulation<'s, Refit<'s>>> {
        let (system, test) = (self.test.free.system, test.as_ref().unwrap_or(self.test));
        let process = system.resampled(system.residuals(coef), self.scheme)?;
        Ok(Simulation { process, statistic: Refit { test, coef } })
    }

    fn influence(&self, _: &[f64]) -> Result<Option<Influence<'_>>> {
        let free = &self.test.free;
        self.test.influence(&free.system.observed, &free.space.origin).map(Some)
    }

    fn adopt(&mut self, scheme: Scheme) -> Result<()> {
        self.scheme = scheme;
        Ok(())
    }

    fn search(&self) -> Search {
        Search::iterative(self.centre.0, self.centre.1)
    }
}

impl Null<'_> {
    /// The hull of the values whose statistic's magnitude is at most `critical`.
    pub fn hull(&mut self, tested: f64, critical: f64, run: &Run<'_>) -> Result<[f64; 2]> {
        self.search().hull(tested, &mut |value, _| {
            run.check()?;
            resample::Trial::or_rejected(self.impose(&[value], run).map(|fit| fit.trial(critical)))
        })
    }
}

/// A simulated sample under its own hypothesis, which it is fitted to from the truth.
struct Drawn<'a> {
    test: &'a Test<'a>,
    scheme: Scheme,
    sample: (Sample<f64>, TestWork<f64>),
    observed: f64,
}

impl NullModel for Drawn<'_> {
    type Fit = ();
    type Statistic<'s>
        = Refit<'s>
    where
        Self: 's;

    fn impose(&mut self, _: &[f64], _: &Run<'_>) -> Result<Imposed<()>> {
        Ok(Imposed::new(self.observed, ()))
    }

    fn simulation(&self, (): &()) -> Result<Simulation<'_, Refit<'_>>> {
        let (system, coef) = (self.test.free.system, &self.sample.1.null.coef);
        let residuals = system.residuals_on(&self.sample.0.path, coef);
        let is_defined = !self.observed.is_nan() && residuals.iter().all(|e| e.is_finite());
        Error::require(is_defined, "the sample has no fit under the hypothesis")?;
        let process = system.resampled(residuals, self.scheme)?;
        Ok(Simulation { process, statistic: Refit { test: self.test, coef } })
    }

    fn influence(&self, _: &[f64]) -> Result<Option<Influence<'_>>> {
        self.test.influence(&self.sample.0.path, &self.sample.1.free.coef).map(Some)
    }

    fn adopt(&mut self, scheme: Scheme) -> Result<()> {
        self.scheme = scheme;
        Ok(())
    }

    fn search(&self) -> Search {
        unreachable!("a study finds no intervals")
    }
}

impl Refit<'_> {
    /// For each sample from `truth`, its outputs or else its `nested` bootstrap's p-value.
    pub fn study(
        self,
        truth: Process<'_>,
        nested: Option<Nested>,
        run: &Run<'_>,
    ) -> Result<Array2<f64>> {
        self.test.free.system.require_coefficients(self.coef)?;
        let Some(nested) = nested else {
            return run.collect(&Simulation { process: truth, statistic: self });
        };
        resample::study(&truth, &[], (nested, self.cost()), run, |errors| {
            let (mut sample, mut out) = (self.scratch::<f64>(), [0.0; 3]);
            sample.0.errors.copy_from_slice(errors);
            self.refit(&mut sample, &mut out);
            Ok(Drawn { test: self.test, scheme: nested.scheme, sample, observed: out[0] })
        })
    }
}

/// FIML on samples from `coef`: the likelihood ratio against the unrestricted reduced form of a
/// linear system, 1 if the fit did not converge, and then its log-likelihood and coefficients.
pub struct Overidentification<'a> {
    model: Model<'a>,
    coef: &'a [f64],
}

impl<'a> Overidentification<'a> {
    pub fn new(system: &'a System, coef: &'a [f64]) -> Result<Self> {
        system.require_coefficients(coef)?;
        let space = Space::unrestricted(&Metric::at(system, coef)?, coef)?;
        Ok(Self { model: Model::new(system, space), coef })
    }
}

impl Statistic for Overidentification<'_> {
    type Scratch<L: Lane> = (Sample<L>, ModelWork<L>);
    const FLAGS: usize = 1;

    fn outputs(&self) -> usize {
        self.coef.len() + 3
    }

    fn cost(&self) -> f64 {
        self.model.cost()
    }

    fn footprint(&self) -> usize {
        (self.model.footprint(false) + self.model.system.observed.len()) / STREAMED
    }

    fn scratch<L: Lane>(&self) -> Self::Scratch<L> {
        (Sample::new(self.model.system, self.coef), self.model.work(false))
    }

    fn errors<L: Lane>((sample, _): &mut Self::Scratch<L>) -> &mut [L] {
        &mut sample.errors
    }

    #[inline(always)]
    fn refit<L: Lane>(&self, (sample, work): &mut Self::Scratch<L>, out: &mut [L]) {
        let solved = sample.solve(self.model.system);
        self.model.load(&sample.path, Estimator::Fiml, work);
        self.model.climb(&sample.path, SIMULATED, work);
        for (value, &estimate) in out[3..].iter_mut().zip(&work.coef) {
            *value = or_nan(solved, estimate);
        }
        (out[1], out[2]) = (indicator(L::not(work.best.converged)), work.best.value);
        out[0] = ((self.model.reduced_form(work) - out[2]) * 2.0).at_least(L::zero());
    }
}
