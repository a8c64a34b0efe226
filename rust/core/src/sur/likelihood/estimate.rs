//! The estimate: the minimiser of the criterion with no coefficient tested, and GLS there.

use ndarray::ArrayView2;

use super::super::Fit;
use super::super::work::Work;
use super::Likelihood;
use super::criterion::{Criterion, Point};
use super::ratio::PERSISTENT;
use crate::engine::Run;
use crate::linalg::dense::{flat, matrix, product};
use crate::simd::Real;
use crate::{Error, Result};

/// Descents stop at a step this short, in rho and relative to the standard deviations: to compare
/// starting values, for the sample of a study, and for the user's fit.
const ROUGH: f64 = 1e-2;
pub(super) const SIMULATED: f64 = 1e-4;
const REPORTED: f64 = 1e-10;
/// Rounding can keep a descent from its tolerance. It has converged if its steps are this short.
const STALLED: f64 = 1e-6;
const MOST_STEPS: usize = 5_000;
/// Where an equation keeps less than this share of its variance, given the others, ML has run off.
const DEGENERATE: f64 = 1e-10;

impl Likelihood<'_> {
    /// `response` has a row per equation. The two-step fit comes first, for its checks of the data.
    pub fn fit(&self, response: ArrayView2<'_, f64>, run: &Run<'_>) -> Result<Fit> {
        self.maximise(self.model.fit(response, run)?.response, REPORTED)
    }

    /// `response` is less the restrictions' origin.
    pub(super) fn maximise(&self, response: Vec<f64>, tolerance: f64) -> Result<Fit> {
        let (model, mut criterion) = (self.model, Criterion::<f64>::new(self, 0));
        criterion.sample.u.copy_from_slice(&response);
        criterion.start(self);
        let mut iterations = 0;
        if self.estimates_rho() {
            let mut best =
                (self.descend(&mut criterion, ROUGH, &mut iterations)?, criterion.point.clone());
            for rho in [PERSISTENT, 0.0] {
                criterion.step_rho(self, false, 0.0);
                criterion.point.rho.fill(rho);
                criterion.step_sigma(self);
                let value = self.descend(&mut criterion, ROUGH, &mut iterations)?;
                if value < best.0 {
                    best = (value, criterion.point.clone());
                }
            }
            criterion.point = best.1;
        }
        self.descend(&mut criterion, tolerance, &mut iterations)?;
        criterion.impose(self, false);

        let mut work = Work::new(model);
        work.assume(model, &criterion.point.rho, &flat(criterion.point.covariance().view()));
        work.gamma =
            criterion.gamma.iter().zip(&criterion.sample.gamma).map(|(a, b)| a + b).collect();
        match &model.design.restriction {
            Some(restriction) => restriction.expand(&mut work.theta, &work.gamma),
            None => work.theta.clone_from(&work.gamma),
        }
        // At the minimum, the sum of squares is the count of rows less the coefficients integrated.
        let rows = if self.is_reml { model.df() } else { response.len() };
        (work.s2, work.iterations) = (rows as f64 / model.df() as f64, iterations);
        work.raw_rho.clone_from(&work.rho);
        Ok(Fit { work, response })
    }

    /// Ends with the criterion evaluated at the minimiser, and returns its value.
    fn descend(
        &self,
        criterion: &mut Criterion<f64>,
        tolerance: f64,
        iterations: &mut usize,
    ) -> Result<f64> {
        let (mut previous, mut share, mut length) = (f64::INFINITY, 1.0, f64::INFINITY);
        let mut before = criterion.point.clone();
        criterion.forget_steps(true);
        for step in 0..=MOST_STEPS {
            let value = criterion.evaluate(self, &[], &[]).free;
            let is_stalled = length < STALLED && (value >= previous || step == MOST_STEPS);
            if !value.is_finite() || criterion.least_own_share() < DEGENERATE {
                break;
            } else if length < tolerance || (is_stalled && step > 200) {
                return Ok(value);
            } else if value > previous && length > STALLED {
                share *= 0.5;
            }
            (previous, *iterations) = (value, *iterations + 1);
            before.take(f64::all_lanes(), &criterion.point);
            criterion.step_rho(self, false, share);
            criterion.step_sigma(self);
            length = criterion.distance(&before, share);
        }
        Err(Error::NoConvergence { iterations: *iterations })
    }
}

impl Point<f64> {
    /// Sigma, with both triangles.
    pub(super) fn covariance(&self) -> ndarray::Array2<f64> {
        let m = self.rho.len();
        ndarray::Array2::from_shape_fn((m, m), |(i, j)| self.sigma[i.max(j) * m + i.min(j)])
    }
}

impl Criterion<f64> {
    fn least_own_share(&self) -> f64 {
        let diagonal = self.point.sigma.iter().zip(&self.weights).step_by(self.point.rho.len() + 1);
        diagonal.map(|(variance, weight)| (variance * weight).recip()).fold(1.0, f64::min)
    }

    /// The length of the step from the point last evaluated, had rho taken all of its own. It is the
    /// same for any mixture of the equations, and sees a Sigma that is on its way to being singular.
    fn distance(&self, before: &Point<f64>, share: f64) -> f64 {
        let m = before.rho.len();
        let change = self.point.covariance() - before.covariance();
        let relative = product(matrix(&self.weights, m, m).view(), change.view());
        let moves = self
            .point
            .rho
            .iter()
            .zip(&before.rho)
            .map(|(now, before)| (now - before).abs() / share);
        moves.fold(((&relative * &relative.t()).sum().abs() / m as f64).sqrt(), f64::max)
    }
}
