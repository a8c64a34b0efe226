//! One fit to observed data.

use std::f64::consts::TAU;

use ndarray::{Array1, Array2, ArrayView1, aview1};

use super::columns::BLOCK;
use super::design::{Design, Link};
use super::estimators::{Estimator, Fitter, Settings};
use super::likelihood::{MAX_PASSES, Precision};
use super::moments::{GammaMoments, MomentScratch, Moments};
use super::regression::Regression;
use super::wald::{Terms, Wald};
use crate::engine::Interrupt;
use crate::hypothesis::Hypothesis;
use crate::linalg::dense::{Times, length, matrix};
use crate::linalg::{invert_factor, solve};
use crate::resample::Influence;
use crate::{Error, Result};

/// A feasible GLS fit.
pub struct Fit {
    pub beta: Array1<f64>,
    /// `sigma2 inv(X' inv(S) X)`.
    pub covariance: Array2<f64>,
    pub gamma: Array1<f64>,
    pub gamma_std_errors: Array1<f64>,
    pub variances: Array1<f64>,
    pub residuals: Array1<f64>,
    /// The weighted residual sum of squares over T - n.
    pub sigma2: f64,
    /// The normal log-likelihood at `beta` and `variances`.
    pub loglik: f64,
    /// The passes of a likelihood's iteration.
    pub passes: usize,
    /// The least variance that a regression of squared residuals fitted before its repair, as a
    /// share of the mean squared OLS residual. Infinite if there was no such regression.
    pub lowest: f64,
    /// The unit of the standardised response, in which the rest is held.
    scale: f64,
    coordinates: Array1<f64>,
    factor: Vec<f64>,
    moments: Moments<f64>,
}

/// A Wald test before any correction.
#[derive(Clone, Copy, Debug)]
pub struct WaldTest {
    /// t for one restriction and F for several.
    pub statistic: f64,
    /// `H beta` and its standard error, for one restriction.
    pub estimate: f64,
    pub std_error: f64,
    pub sigma2: f64,
    pub terms: Terms,
}

/// A response split by OLS.
pub(super) struct Response {
    pub coordinates: Array1<f64>,
    pub residuals: Array1<f64>,
    /// The length of residual that rounding alone could leave.
    noise: f64,
}

impl Response {
    pub fn new(design: &Design, y: ArrayView1<'_, f64>) -> Result<Self> {
        let x = &design.model.x;
        Error::require(y.len() == x.rows, "y and X must have the same rows")?;
        let (mut residuals, mut coordinates) = (y.to_vec(), Array1::zeros(x.count));
        let (mut part, mut fitted) = (vec![0.0; x.count], [0.0; BLOCK]);
        // The second round removes the rounding of a large mean.
        for _ in 0..2 {
            x.project(&mut part, 0, &residuals);
            for block in design.model.blocks() {
                x.combine(&mut fitted[..block.len()], block.start, &part);
                residuals[block]
                    .iter_mut()
                    .zip(&fitted)
                    .for_each(|(value, fitted)| *value -= fitted);
            }
            coordinates += &aview1(&part);
        }
        let noise = 1e-14 * design.to_beta.dot(&coordinates).abs().dot(&design.lengths);
        let size = length(aview1(&residuals));
        Error::require(size.is_finite() && noise.is_finite(), "the data overflow")?;
        if size <= noise {
            return Err(Error::ExactFit { equation: 0 });
        }
        Ok(Self { coordinates, residuals: residuals.into(), noise })
    }
}

impl Design {
    /// Estimates gamma, and beta by GLS at that gamma.
    pub fn fit(
        &self,
        y: ArrayView1<'_, f64>,
        settings: Settings,
        interrupt: Option<&Interrupt<'_>>,
    ) -> Result<Fit> {
        let model = &self.model;
        let (rows, n, k) = model.shape();
        settings.check(model.link)?;
        let Response { coordinates, residuals, noise } = Response::new(self, y)?;
        let unit = length(residuals.view());
        let zero = (1e-12 * unit).max(noise) / (rows as f64).sqrt();
        let is_empty = |&t: &usize| residuals[t].abs() <= zero;
        let mut empty: Vec<usize> = (0..rows).filter(is_empty).collect();
        empty.extend(self.saturated_rows().into_iter().filter(|t| !is_empty(t)));
        self.require_residuals(settings.estimator, empty)?;

        let mut fitter = Fitter::<f64>::new(model);
        fitter.fit.y = (residuals / unit).into_raw_vec_and_offset().0;
        let ending = fitter.estimate(model, settings, Precision::Full, interrupt);
        interrupt.map_or(Ok(()), Interrupt::check)?;
        let (mut fit, lowest) = (fitter.fit, fitter.lowest);
        let mut moments = Moments::new(model);
        moments.evaluate(model, settings.estimator, &mut fit, &mut MomentScratch::new(model));
        if ending.collapsed || !moments.sigma2_bias.is_finite() {
            return Err(Error::ZeroVariance { row: fit.heaviest_row() });
        }
        if !ending.converged {
            return Err(Error::NoConvergence { iterations: MAX_PASSES });
        }

        let (scale, sigma2) = (unit * fit.scale, fit.sigma2(model));
        let coordinates = coordinates + &aview1(&fit.ols) * unit - &aview1(&fit.shortfall) * scale;
        let mut inverse = vec![0.0; n * n];
        invert_factor(&mut inverse, &fit.factor, n);
        let to_beta = &self.to_beta * scale;
        let covariance = to_beta.times(&matrix(&inverse, n, n)).times(&to_beta.t()) * sigma2;
        let spread = self.to_gamma.times(&matrix(&moments.covariance, k, k)) * &self.to_gamma;
        let logs = fit.log_variances(model) + 2.0 * rows as f64 * scale.ln();
        Ok(Fit {
            beta: self.to_beta.dot(&coordinates),
            covariance: (&covariance + &covariance.t()) / 2.0,
            gamma: self.gamma(&fit.gamma, scale),
            gamma_std_errors: (spread.sum_axis(ndarray::Axis(1)) / rows as f64).sqrt()
                * self.gamma_unit(scale),
            variances: fit.weight.into_iter().map(|weight| scale * scale / weight).collect(),
            residuals: Array1::from(fit.residual) * scale,
            sigma2,
            loglik: -0.5 * (rows as f64 * TAU.ln() + logs + fit.rss),
            passes: ending.passes as usize,
            lowest,
            scale,
            coordinates,
            factor: fit.factor,
            moments,
        })
    }

    /// The standard error and the terms at true variances that obey the model. It needs no response.
    pub fn expected_wald(
        &self,
        hypothesis: &Hypothesis,
        variances: ArrayView1<'_, f64>,
        estimator: Estimator,
    ) -> Result<WaldTest> {
        let model = &self.model;
        Error::require(variances.len() == model.x.rows, "every row needs a variance")?;
        let mean = variances.mean().unwrap_or(1.0);
        let mut fit = Regression::<f64>::new(model);
        let index = |s: &f64| if model.link == Link::Exp { (s / mean).ln() } else { s / mean };
        fit.index = variances.iter().map(index).collect();
        model.z.project(&mut fit.gamma, 0, &fit.index);
        fit.solve(model);
        let (mut moments, mut wald) = (Moments::new(model), Wald::new(model, hypothesis));
        moments.evaluate(model, estimator, &mut fit, &mut MomentScratch::new(model));
        let statistic = wald.statistic(hypothesis, &fit.factor, 1.0);
        let std_error = mean.sqrt() / wald.factor[0] * hypothesis.unit();
        Ok(WaldTest {
            statistic,
            estimate: 0.0,
            std_error,
            sigma2: 1.0,
            terms: wald.terms(model, &moments),
        })
    }

    /// Gamma from its coordinates for a response that was divided by `scale`.
    pub(super) fn gamma(&self, coordinates: &[f64], scale: f64) -> Array1<f64> {
        let mut coordinates = &aview1(coordinates) * self.gamma_unit(scale);
        if self.model.link == Link::Exp {
            coordinates.scaled_add(2.0 * scale.ln(), &aview1(&self.model.z.constant));
        }
        self.to_gamma.dot(&coordinates)
    }

    fn gamma_unit(&self, scale: f64) -> f64 {
        if self.model.link == Link::Linear { scale * scale } else { 1.0 }
    }
}

impl Fit {
    /// The test of `H beta = values`, for the design that was fitted.
    pub fn wald(
        &self,
        design: &Design,
        hypothesis: &Hypothesis,
        values: &[f64],
    ) -> Result<WaldTest> {
        let fitted = hypothesis.rows.dot(&self.coordinates);
        let gap = &fitted - hypothesis.convert(values)?;
        let mut wald = Wald::new(&design.model, hypothesis);
        wald.gap = (gap / self.scale).to_vec();
        let statistic = wald.statistic(hypothesis, &self.factor, self.sigma2);
        let std_error = self.sigma2.sqrt() / wald.factor[0] * self.scale * hypothesis.unit();
        let terms = wald.terms(&design.model, &self.moments);
        Ok(WaldTest {
            statistic,
            estimate: fitted[0] * hypothesis.unit(),
            std_error,
            sigma2: self.sigma2,
            terms,
        })
    }

    /// Each row's bearing on that test.
    pub fn influence(
        &self,
        design: &Design,
        hypothesis: &Hypothesis,
        values: &[f64],
    ) -> Result<Influence<'static>> {
        let x = &design.model.x;
        let mut deviations: Vec<f64> =
            self.variances.iter().map(|s| s.sqrt() / self.scale).collect();
        let mut weights = vec![0.0; hypothesis.restrictions() * x.rows];
        for (own, row) in weights.chunks_mut(x.rows).zip(hypothesis.rows.rows()) {
            let mut direction = row.to_vec();
            solve(&self.factor, &mut direction);
            x.combine(own, 0, &direction);
            own.iter_mut().zip(&deviations).for_each(|(weight, sd)| *weight /= sd);
        }
        let whiten = |(sd, residual): (&mut f64, &f64)| *sd = residual / self.scale / *sd;
        deviations.iter_mut().zip(&self.residuals).for_each(whiten);
        let gaps =
            (hypothesis.rows.dot(&self.coordinates) - hypothesis.convert(values)?) / self.scale;
        Ok(Influence {
            layout: design.layout(),
            weights,
            root: vec![],
            residuals: deviations,
            gaps: gaps.to_vec(),
            unit: hypothesis.unit() * self.scale,
            largest_rho: 0.0,
        })
    }

    pub fn moments(&self, design: &Design) -> GammaMoments {
        let (moments, k) = (&self.moments, self.gamma.len());
        let to_gamma = &design.to_gamma * design.gamma_unit(self.scale);
        GammaMoments {
            covariance: to_gamma.times(&matrix(&moments.covariance, k, k)).times(&to_gamma.t()),
            bias: to_gamma.dot(&aview1(&moments.bias)),
            with_sigma2: to_gamma.dot(&aview1(&moments.with_sigma2)),
            sigma2_variance: moments.sigma2_variance,
            sigma2_bias: moments.sigma2_bias,
        }
    }
}
