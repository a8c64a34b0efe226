//! The moments of the estimate of gamma, and all else in the corrections that takes a pass over the
//! rows. None of it depends on the hypothesis.

use std::f64::consts::{PI, SQRT_2};
use std::ops::Range;

use ndarray::{Array1, Array2};

use super::columns::BLOCK;
use super::design::{Link, Model};
use super::estimators::Estimator;
use super::regression::{Regression, reciprocals};
use crate::linalg::{cholesky, dot, inner_products, invert_factor};
use crate::simd::Lane;

/// The paper's Lambda and mu in the user's own units, and its lambda, lambda_0 and mu_0.
#[derive(Clone, Debug)]
pub struct GammaMoments {
    /// T times the covariance of gamma's estimate.
    pub covariance: Array2<f64>,
    /// T times its bias.
    pub bias: Array1<f64>,
    /// T times its covariance with the estimate of sigma^2.
    pub with_sigma2: Array1<f64>,
    /// T times the variance and the bias of the estimate of sigma^2.
    pub sigma2_variance: f64,
    pub sigma2_bias: f64,
}

/// [`GammaMoments`] on the basis of Z, with the matrices that the Wald terms contract.
pub(super) struct Moments<L> {
    pub covariance: Vec<L>,
    pub bias: Vec<L>,
    pub with_sigma2: Vec<L>,
    pub sigma2_variance: L,
    pub sigma2_bias: L,
    /// `U' diag(d_.i) U` for each i, then `U' diag(d_t' Lambda d_t) U`.
    pub blocks: Vec<L>,
}

pub(super) struct MomentScratch<L> {
    /// On one block.
    rows: [Vec<L>; 3],
    squares: [Vec<L>; 2],
    mean_square: Vec<L>,
    sums: [Vec<L>; 2],
}

impl<L: Lane> MomentScratch<L> {
    #[inline(always)]
    pub fn new(model: &Model) -> Self {
        let (rows, n, k) = model.shape();
        let block = rows.min(BLOCK);
        Self {
            rows: [L::zeros(block), L::zeros(block), L::zeros(block)],
            squares: [L::zeros(k * k), L::zeros(k * k)],
            mean_square: L::zeros(n * n),
            sums: [L::zeros(k), L::zeros(k)],
        }
    }
}

impl<L: Lane> Moments<L> {
    #[inline(always)]
    pub fn new(model: &Model) -> Self {
        let (_, n, k) = model.shape();
        Self {
            covariance: L::zeros(k * k),
            bias: L::zeros(k),
            with_sigma2: L::zeros(k),
            sigma2_variance: L::zero(),
            sigma2_bias: L::zero(),
            blocks: L::zeros((k + 1) * n * n),
        }
    }

    /// Evaluates (5.8)-(5.13), and their counterparts for the other estimators, at a solved fit.
    #[inline(always)]
    pub fn evaluate(
        &mut self,
        model: &Model,
        estimator: Estimator,
        fit: &mut Regression<L>,
        scratch: &mut MomentScratch<L>,
    ) {
        outlined!({
            let (rows, n, k) = model.shape();
            let count = rows as f64;
            self.set_covariance(model, estimator, fit, scratch);
            let MomentScratch { rows: [spread, terms, spare], mean_square, sums, squares } =
                scratch;
            let ([mean_gradient, weighted_terms], inverse) = (sums, &squares[1]);
            let (mut total_spread, last) = (L::zero(), &mut self.blocks[k * n * n..]);
            last.fill(L::zero());
            for block in model.blocks() {
                let (start, len) = (block.start, block.len());
                let (spread, terms) = (&mut spread[..len], &mut terms[..len]);
                fit.decompose(model, &block, terms, true, false);
                let slope = &fit.slope(model, &block)[..len];
                // `spread` is d_t' Lambda d_t.
                model.z.quadratic(spread, start, &self.covariance, spare);
                for t in 0..len {
                    spread[t] *= slope[t] * slope[t];
                    total_spread += spread[t];
                }
                if uses_ols_residuals(estimator) {
                    model.x.quadratic(terms, start, mean_square, spare);
                }
                bias_terms(model, estimator, fit, block, spread, terms);
                if estimator == Estimator::GoldfeldQuandt {
                    model.z.project_product(&mut self.bias, start, terms, &fit.index[start..]);
                } else {
                    model.z.project_product(weighted_terms, start, terms, slope);
                }
                model.z.project(mean_gradient, start, slope);
                fit.add_weighted_products(last, start, spread);
            }
            mirror(last, n);
            self.unpack(&fit.blocks, n, k);
            if estimator != Estimator::GoldfeldQuandt {
                inner_products::<L, L>(&mut self.bias, weighted_terms, inverse, [1, k, k]);
            }
            for i in 0..k {
                self.bias[i] = self.bias[i] * count;
                mean_gradient[i] = mean_gradient[i] * count.recip();
            }
            self.sigma2_variance = L::splat(-2.0);
            for i in 0..k {
                let pulled = dot::<L, L>(mean_gradient, &self.covariance[i * k..]);
                let rescaling = match model.link {
                    Link::Linear => fit.gamma[i],
                    Link::Exp => L::splat(model.z.constant[i]),
                };
                self.with_sigma2[i] = rescaling * 2.0 - pulled;
                self.sigma2_variance += mean_gradient[i] * pulled;
            }
            let bend = if model.link == Link::Linear { 1.0 } else { 0.5 };
            self.sigma2_bias = total_spread * (bend / count)
                - dot::<L, L>(mean_gradient, &self.bias)
                - 2.0 * k as f64;
        })
    }

    /// Sets Lambda, and leaves `inv(J)` and `Q' diag(s) Q` in the scratch.
    #[inline(always)]
    fn set_covariance(
        &mut self,
        model: &Model,
        estimator: Estimator,
        fit: &Regression<L>,
        scratch: &mut MomentScratch<L>,
    ) {
        let (rows, n, k) = model.shape();
        let MomentScratch { squares: [information, inverse], mean_square, .. } = scratch;
        for block in model.blocks() {
            let (start, terms) = (block.start, &mut scratch.rows[0][..block.len()]);
            for (term, &slope) in terms.iter_mut().zip(fit.slope(model, &block)) {
                *term = slope * slope;
            }
            model.z.gram(information, start, terms);
            if estimator == Estimator::GoldfeldQuandt {
                for (term, &variance) in terms.iter_mut().zip(&fit.index[start..]) {
                    *term = variance * variance * (2.0 * rows as f64);
                }
                model.z.gram(&mut self.covariance, start, terms);
            }
            if uses_ols_residuals(estimator) {
                reciprocals(terms, &fit.weight[block]);
                model.x.gram(mean_square, start, terms);
            }
        }
        mirror(mean_square, n);
        cholesky(information, k);
        invert_factor(inverse, information, k);
        if estimator == Estimator::GoldfeldQuandt {
            return mirror(&mut self.covariance, k);
        }
        let variance = if estimator == Estimator::TwoStep { PI * PI / 2.0 } else { 2.0 };
        for (entry, &value) in self.covariance.iter_mut().zip(&*inverse) {
            *entry = value * (variance * rows as f64);
        }
    }

    #[inline(always)]
    fn unpack(&mut self, triangles: &[L], n: usize, k: usize) {
        let mut at = 0;
        for block in self.blocks.chunks_exact_mut(n * n).take(k) {
            for a in 0..n {
                for b in 0..=a {
                    let value = triangles[at] * if a == b { SQRT_2 } else { 1.0 };
                    (block[a * n + b], block[b * n + a]) = (value, value);
                    at += 1;
                }
            }
        }
    }
}

#[inline(always)]
fn uses_ols_residuals(estimator: Estimator) -> bool {
    matches!(estimator, Estimator::GoldfeldQuandt | Estimator::Amemiya | Estimator::TwoStep)
}

/// Copies the lower triangle to the upper.
#[inline(always)]
fn mirror<L: Lane>(matrix: &mut [L], n: usize) {
    for i in 0..n {
        for j in 0..i {
            matrix[j * n + i] = matrix[i * n + j];
        }
    }
}

/// Writes a block's `b_t`, for which the bias is `inv(J) sum d_t b_t`, with `J = sum d_t d_t'`.
///
/// `terms` comes with the variances of the OLS fitted values if the estimator uses their residuals,
/// and otherwise with the GLS leverages.
#[inline(always)]
fn bias_terms<L: Lane>(
    model: &Model,
    estimator: Estimator,
    fit: &Regression<L>,
    block: Range<usize>,
    spread: &[L],
    terms: &mut [L],
) {
    let (count, weight) = (model.x.rows as f64, &fit.weight[block.clone()]);
    // For an efficient estimator, this times the spread is d_t' inv(J) d_t.
    let to_leverage = 0.5 / count;
    if uses_ols_residuals(estimator) {
        // The variance of OLS residual t over s_t, less one.
        for (t, row) in block.enumerate() {
            terms[t] = terms[t] * weight[t] - 2.0 * model.x.leverage[row];
            if estimator == Estimator::Amemiya {
                terms[t] += (spread[t] * to_leverage - model.z.leverage[row]) * 4.0;
            }
        }
        return;
    }
    let share = fit.total_weight.recip();
    for t in 0..terms.len() {
        terms[t] = match estimator {
            Estimator::PenalisedReml => (weight[t] * share - count.recip()) * model.penalty(),
            _ => -terms[t],
        };
        if model.link == Link::Exp {
            terms[t] -= spread[t] * to_leverage;
        }
    }
}
