//! Drawing samples from a system and refitting them: bootstraps and size studies.

use ndarray::{Array2, ArrayView2};

use super::instrumental::Estimator;
use super::lanes::{indicator, or_nan, spread};
use super::model::{Model, ModelWork, SIMULATED};
use super::solve::Solver;
use super::space::{Metric, Space};
use super::system::System;
use super::testing::{Starts, Test, TestWork};
use crate::engine::{Draws, ErrorLaw, Kernel, Run, Tally};
use crate::linalg::dense::{flat, lower_factor, matrix};
use crate::simd::Lane;
use crate::{Error, Result};

/// A refit reads its periods in order and has no blocked kernels, so lanes pay beyond the cache.
/// The limit is then that a batch, which cannot be interrupted, ends within a second.
const STREAMED: usize = 10;

/// How a bootstrap makes errors from the residuals under the hypothesis.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Resampling {
    /// Normal, with the residuals' covariance.
    Normal,
    /// Each period's residuals times one random sign.
    Signs,
}

#[derive(Clone, Debug)]
pub enum Shocks<'a> {
    /// Errors of this law times a lower Cholesky factor, in row-major order.
    Drawn { law: ErrorLaw<'a>, factor: Vec<f64> },
    /// One equation's residuals after another, with a random sign for each period.
    Flipped(Vec<f64>),
}

/// What samples are drawn from. Lagged endogenous variables are simulated too.
#[derive(Clone, Debug)]
pub struct Truth<'a> {
    pub coef: Vec<f64>,
    pub shocks: Shocks<'a>,
}

impl<'a> Truth<'a> {
    pub fn new(
        system: &System,
        coef: &[f64],
        sigma: ArrayView2<'_, f64>,
        law: ErrorLaw<'a>,
    ) -> Result<Self> {
        system.require_coefficients(coef)?;
        let m = system.equations;
        Error::require(sigma.dim() == (m, m), "the errors' covariance does not fit")?;
        let factor =
            lower_factor(sigma).ok_or(Error::SingularCovariance { equations: (0..m).collect() })?;
        Ok(Self { coef: coef.to_vec(), shocks: Shocks::Drawn { law, factor: flat(factor.view()) } })
    }

    /// The bootstrap world of the observed sample at these coefficients.
    pub fn resampled(system: &System, coef: &[f64], resampling: Resampling) -> Result<Self> {
        system.require_coefficients(coef)?;
        Self::from_residuals(system, coef, system.residuals(coef), resampling)
    }

    fn from_residuals(
        system: &System,
        coef: &[f64],
        residuals: Array2<f64>,
        resampling: Resampling,
    ) -> Result<Self> {
        if resampling == Resampling::Signs {
            return Ok(Self {
                coef: coef.to_vec(),
                shocks: Shocks::Flipped(flat(residuals.view())),
            });
        }
        let sigma = residuals.dot(&residuals.t()) / system.periods as f64;
        Self::new(system, coef, sigma.view(), ErrorLaw::Normal)
    }
}

struct Sampler<L> {
    solver: Solver<L>,
    coef: Vec<L>,
    errors: Vec<L>,
    path: Vec<L>,
}

impl<L: Lane> Sampler<L> {
    fn new(system: &System, truth: &Truth<'_>) -> Self {
        let mut coef = L::zeros(truth.coef.len());
        spread(&mut coef, &truth.coef);
        Self {
            solver: Solver::new(system),
            coef,
            errors: L::zeros(system.equations * system.periods),
            path: L::zeros(system.observed.len()),
        }
    }

    /// Draws `path`, and returns the lanes in which the system has a solution.
    #[inline(always)]
    fn draw(&mut self, system: &System, truth: &Truth<'_>, draws: &mut Draws<L>) -> L::Mask {
        let (m, periods) = (system.equations, system.periods);
        match &truth.shocks {
            Shocks::Drawn { law, factor } => {
                draws.errors(*law, &mut self.errors, periods);
                for i in (0..m).rev() {
                    for t in 0..periods {
                        let mut sum = L::zero();
                        for f in 0..=i {
                            sum += self.errors[f * periods + t] * factor[i * m + f];
                        }
                        self.errors[i * periods + t] = sum;
                    }
                }
            }
            Shocks::Flipped(residuals) => {
                for t in 0..periods {
                    let sign = draws.sign();
                    for i in 0..m {
                        self.errors[i * periods + t] = sign * residuals[i * periods + t];
                    }
                }
            }
        }
        self.solver.solve(system, (&self.coef, &self.errors), true, &mut self.path)
    }
}

struct TestKernel<'a> {
    test: &'a Test<'a>,
    truth: &'a Truth<'a>,
}

impl Kernel for TestKernel<'_> {
    type Scratch<L: Lane> = (Sampler<L>, TestWork<L>);

    fn outputs(&self) -> usize {
        self.test.options.statistics.len() + 2
    }

    fn cost(&self) -> f64 {
        self.test.cost()
    }

    fn footprint(&self) -> usize {
        (self.test.footprint() + self.test.free.system.observed.len()) / STREAMED
    }

    fn scratch<L: Lane>(&self) -> Self::Scratch<L> {
        (Sampler::new(self.test.free.system, self.truth), self.test.work())
    }

    #[inline(always)]
    fn replicate<L: Lane>(
        &self,
        draws: &mut Draws<L>,
        scratch: &mut Self::Scratch<L>,
        out: &mut [L],
    ) {
        let ((sampler, work), count) = (scratch, self.test.options.statistics.len());
        let solved = sampler.draw(self.test.free.system, self.truth, draws);
        self.test.evaluate(&sampler.path, Starts::Drawn(&sampler.coef), work, out);
        for value in &mut out[..count] {
            *value = or_nan(solved, *value);
        }
        out[count] = L::select(solved, out[count], L::zero());
        out[count + 1] = indicator(L::not(solved));
    }
}

impl Test<'_> {
    /// A row for each sample: its statistics, 1 if a fit did not converge, and 1 if the system had
    /// no solution.
    pub fn simulate(&self, truth: &Truth<'_>, run: &Run<'_>) -> Result<Array2<f64>> {
        run.collect(&TestKernel { test: self, truth })
    }

    /// Counts the columns of [`Test::simulate`]: the statistics against their observed values, and
    /// each flag as `greater`.
    pub fn tally(&self, truth: &Truth<'_>, observed: &[f64], run: &Run<'_>) -> Result<Vec<Tally>> {
        let count = self.options.statistics.len();
        Error::require(observed.len() == count, "give one value for each statistic")?;
        run.tally(&TestKernel { test: self, truth }, &[observed, &[0.5, 0.5]].concat())
    }

    /// A row for each of the samples of [`Test::simulate`]: its columns, then each statistic's
    /// bootstrap p-value.
    pub fn simulate_bootstrap(
        &self,
        truth: &Truth<'_>,
        (resampling, draws): (Resampling, usize),
        run: &Run<'_>,
    ) -> Result<Array2<f64>> {
        let (system, count) = (self.free.system, self.options.statistics.len());
        let kernel = TestKernel { test: self, truth };
        run.collect_each(2 * count + 2, self.cost() * (draws + 8) as f64, || {
            let (mut scratch, kernel) = (kernel.scratch::<f64>(), &kernel);
            let mut registers = vec![0.0; system.tape.len()];
            let mut residuals = vec![0.0; system.equations * system.periods];
            move |stream: &mut Draws<f64>, row: &mut [f64]| {
                let (own, pvalues) = row.split_at_mut(count + 2);
                kernel.replicate(stream, &mut scratch, own);
                let coef = &scratch.1.null.coef;
                system.tape.set(&mut registers, coef);
                for t in 0..system.periods {
                    system.tape.run(&mut registers, system.row(&scratch.0.path, t));
                    for i in 0..system.equations {
                        residuals[i * system.periods + t] = registers[system.tape.outputs[i]];
                    }
                }
                if own[count + 1] > 0.0 || !residuals.iter().all(|value| value.is_finite()) {
                    return Ok(());
                }
                let residuals = matrix(&residuals, system.equations, system.periods);
                if let Ok(world) = Truth::from_residuals(system, coef, residuals, resampling) {
                    let tallies =
                        self.tally(&world, &own[..count], &run.nested(stream.seed(), draws))?;
                    for i in (0..count).filter(|&i| !own[i].is_nan()) {
                        pvalues[i] = tallies[i].pvalue(draws);
                    }
                }
                Ok(())
            }
        })
    }
}

struct EstimateKernel<'a> {
    model: Model<'a>,
    truth: &'a Truth<'a>,
}

impl Kernel for EstimateKernel<'_> {
    type Scratch<L: Lane> = (Sampler<L>, ModelWork<L>);

    fn outputs(&self) -> usize {
        self.truth.coef.len() + 3
    }

    fn cost(&self) -> f64 {
        self.model.cost()
    }

    fn footprint(&self) -> usize {
        (self.model.footprint(false) + self.model.system.observed.len()) / STREAMED
    }

    fn scratch<L: Lane>(&self) -> Self::Scratch<L> {
        (Sampler::new(self.model.system, self.truth), self.model.work(false))
    }

    #[inline(always)]
    fn replicate<L: Lane>(
        &self,
        draws: &mut Draws<L>,
        scratch: &mut Self::Scratch<L>,
        out: &mut [L],
    ) {
        let ((sampler, work), count) = (scratch, self.truth.coef.len());
        let solved = sampler.draw(self.model.system, self.truth, draws);
        self.model.load(&sampler.path, Estimator::Fiml, work);
        self.model.climb(&sampler.path, SIMULATED, work);
        for k in 0..count {
            out[k] = or_nan(solved, work.coef[k]);
        }
        (out[count], out[count + 1]) = (work.best.value, indicator(L::not(work.best.converged)));
        out[count + 2] = self.model.reduced_form(work);
    }
}

/// A row for each sample: its FIML estimates, their log-likelihood, 1 if they did not converge,
/// and in a linear system the log-likelihood of the unrestricted reduced form.
pub fn simulate_estimates(
    system: &System,
    truth: &Truth<'_>,
    run: &Run<'_>,
) -> Result<Array2<f64>> {
    let space = Space::unrestricted(&Metric::at(system, &truth.coef)?, &truth.coef)?;
    run.collect(&EstimateKernel { model: Model::new(system, space), truth })
}
