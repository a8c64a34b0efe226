//! The estimators of gamma.

use super::design::{Link, Model};
use super::likelihood::{Ending, Newton, Precision, is_stopped};
use super::regression::{Regression, reciprocals, smallest};
use crate::engine::Interrupt;
use crate::linalg::{cholesky, solve};
use crate::simd::{Lane, ln};
use crate::{Error, Result};

/// Minus the mean of the logarithm of a chi-square(1) variable (Harvey, 1976).
const LOG_CHI_SQUARE_BIAS: f64 = 1.270_362_845_461_478_2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Estimator {
    /// OLS of the squared OLS residuals on Z, (5.2). Linear link only, as are the next two.
    GoldfeldQuandt,
    /// That regression again, weighted by its own fit, (5.3).
    Amemiya,
    /// This many further weighted regressions, each of the latest squared GLS residuals.
    Iterated(usize),
    /// OLS of the logarithm of the squared OLS residuals on Z. Exponential link only.
    TwoStep,
    /// A local maximum of the likelihood, where there is one.
    MaximumLikelihood,
    /// The maximum of the restricted likelihood with a penalty on small variances.
    PenalisedReml,
}

/// What to do when a regression of squared residuals fits too small a variance.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Repair {
    /// Shrink toward a constant until none is below this share of the mean squared OLS residual.
    Floor(f64),
    /// Set those of the last regression that are not positive to 1. This depends on the units of
    /// y, and serves only to rerun the paper's tables.
    SetToOne,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Settings {
    pub estimator: Estimator,
    pub repair: Repair,
}

impl Default for Settings {
    fn default() -> Self {
        Self { estimator: Estimator::PenalisedReml, repair: Repair::Floor(0.2) }
    }
}

impl Settings {
    pub(super) fn check(&self, link: Link) -> Result<()> {
        let suits = match self.estimator {
            Estimator::MaximumLikelihood | Estimator::PenalisedReml => true,
            Estimator::TwoStep => link == Link::Exp,
            _ => link == Link::Linear,
        };
        Error::require(suits, "the estimator does not suit the link")?;
        let is_share = !matches!(self.repair, Repair::Floor(floor) if !(0.0..1.0).contains(&floor));
        Error::require(is_share, "the floor must be at least 0 and below 1")
    }
}

/// An estimator's working memory and its results.
pub(super) struct Fitter<L> {
    pub fit: Regression<L>,
    /// The least variance that a regression of squared residuals fitted, before its repair.
    pub lowest: L,
    newton: Newton<L>,
    normal_matrix: Vec<L>,
    condensed: Option<(Regression<L>, Newton<L>)>,
}

impl<L: Lane> Fitter<L> {
    #[inline(always)]
    pub fn new(model: &Model) -> Self {
        Self {
            fit: Regression::new(model),
            lowest: L::zero(),
            newton: Newton::new(model),
            normal_matrix: L::zeros(model.z.count.pow(2)),
            condensed: model
                .condensed
                .as_ref()
                .map(|small| (Regression::new(&small.model), Newton::new(&small.model))),
        }
    }

    /// Estimates gamma from the response in `fit.y`, and leaves `fit` solved there.
    #[inline(always)]
    pub fn estimate(
        &mut self,
        model: &Model,
        settings: Settings,
        precision: Precision,
        interrupt: Option<&Interrupt<'_>>,
    ) -> Ending<L> {
        outlined!({
            self.fit.standardise(model);
            self.lowest = L::splat(f64::INFINITY);
            let penalised = settings.estimator == Estimator::PenalisedReml;
            if let (Some(small), Some((fit, newton))) = (&model.condensed, &mut self.condensed)
                && penalised
                && precision == Precision::Rough
            {
                small.condense(&mut fit.y, &self.fit.y);
                start_constant(&small.model, fit);
                let ending = newton.minimise(&small.model, fit, true, precision, interrupt);
                self.fit.gamma.copy_from_slice(&fit.gamma);
                model.z.combine(&mut self.fit.index, 0, &fit.gamma);
                self.fit.solve(model);
                return ending;
            }
            let is_likelihood = penalised || settings.estimator == Estimator::MaximumLikelihood;
            let stages = match settings.estimator {
                Estimator::GoldfeldQuandt => 1,
                Estimator::Iterated(steps) => steps.saturating_add(2),
                _ => 2,
            };
            let mut least = L::splat(1.0);
            match model.link {
                Link::Linear if !penalised => {
                    least = self.regress_squares(model, settings.repair, stages, interrupt)
                }
                Link::Exp if !is_likelihood => self.regress_logarithms(model),
                _ => start_constant(model, &mut self.fit),
            }
            if is_likelihood {
                let fit = &mut self.fit;
                return self.newton.minimise(model, fit, penalised, precision, interrupt);
            }
            self.fit.solve(model);
            let is_finite = self.fit.rss.less_than(L::splat(f64::INFINITY));
            let converged = L::both(is_finite, L::zero().less_than(least));
            Ending { converged, collapsed: L::not(converged), passes: L::zero() }
        })
    }

    #[inline(always)]
    fn regress_logarithms(&mut self, model: &Model) {
        let fit = &mut self.fit;
        for (value, &residual) in fit.index.iter_mut().zip(&fit.y) {
            *value = ln(residual * residual) + LOG_CHI_SQUARE_BIAS;
        }
        model.z.project(&mut fit.gamma, 0, &fit.index);
        model.z.combine(&mut fit.index, 0, &fit.gamma);
    }

    /// Goldfeld and Quandt's regression, then Amemiya's, then iterations, `stages` in all. Returns
    /// the least variance after its repair.
    #[inline(always)]
    fn regress_squares(
        &mut self,
        model: &Model,
        repair: Repair,
        stages: usize,
        interrupt: Option<&Interrupt<'_>>,
    ) -> L {
        let (fit, mut least) = (&mut self.fit, L::zero());
        model.z.project_product(&mut fit.gamma, 0, &fit.y, &fit.y);
        for stage in 0..stages {
            if stage > 2 && is_stopped(interrupt) {
                break;
            }
            if stage > 0 {
                if stage > 1 {
                    fit.solve(model);
                }
                let residuals = if stage == 1 { &fit.y } else { &fit.residual };
                for block in model.blocks() {
                    let (start, weight) = (block.start, &mut fit.weight[block.clone()]);
                    let values = &mut fit.index[block];
                    if stage == 1 {
                        reciprocals(weight, values);
                    }
                    for ((weight, value), &residual) in
                        weight.iter_mut().zip(&mut *values).zip(&residuals[start..])
                    {
                        let whitened = residual * *weight;
                        (*value, *weight) = (whitened * whitened, *weight * *weight);
                    }
                    model.z.gram(&mut self.normal_matrix, start, weight);
                    model.z.project(&mut fit.gamma, start, values);
                }
                cholesky(&mut self.normal_matrix, model.z.count);
                solve(&self.normal_matrix, &mut fit.gamma);
            }
            model.z.combine(&mut fit.index, 0, &fit.gamma);
            let low = smallest(&fit.index);
            self.lowest = self.lowest.at_most(low);
            match repair {
                Repair::Floor(floor) => least = shrink(model, fit, low, floor),
                Repair::SetToOne if stage + 1 == stages => {
                    let one = (fit.scale * fit.scale).recip();
                    for value in &mut fit.index {
                        *value = L::select(value.less_than(L::zero()), one, *value);
                    }
                    least = smallest(&fit.index);
                }
                Repair::SetToOne => {}
            }
        }
        least
    }
}

#[inline(always)]
fn start_constant<L: Lane>(model: &Model, fit: &mut Regression<L>) {
    let variance = model.observations as f64 / (model.observations - model.x.count) as f64;
    let index = if model.link == Link::Exp { ln(variance) } else { variance };
    fit.index.fill(L::splat(index));
    for (value, constant) in fit.gamma.iter_mut().zip(&model.z.constant) {
        *value = L::splat(index * constant);
    }
}

/// Mixes gamma with a constant variance of one, just enough to lift `low` to the floor.
/// Returns what `low` becomes.
#[inline(always)]
fn shrink<L: Lane>(model: &Model, fit: &mut Regression<L>, low: L, floor: f64) -> L {
    let (one, is_low) = (L::splat(1.0), low.less_than(L::splat(floor)));
    if !L::any(is_low) {
        return low;
    }
    let kept = L::select(is_low, L::splat(1.0 - floor) / (one - low), one);
    for (value, &constant) in fit.gamma.iter_mut().zip(&model.z.constant) {
        *value = *value * kept + (one - kept) * constant;
    }
    for value in &mut fit.index {
        *value = *value * kept + (one - kept);
    }
    low * kept + (one - kept)
}
