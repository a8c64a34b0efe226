//! The moments of the estimate of gamma, and all else in the corrections that takes a pass over the
//! rows. None of it depends on the hypothesis.

use std::f64::consts::{FRAC_1_SQRT_2, PI};

use ndarray::{Array1, Array2};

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
    rows: [Vec<L>; 3],
    squares: [Vec<L>; 2],
    mean_square: Vec<L>,
    sums: Vec<L>,
}

impl<L: Lane> MomentScratch<L> {
    #[inline(always)]
    pub fn new(model: &Model) -> Self {
        let (rows, n, k) = model.shape();
        Self {
            rows: [L::zeros(rows), L::zeros(rows), L::zeros(rows)],
            squares: [L::zeros(k * k), L::zeros(k * k)],
            mean_square: L::zeros(n * n),
            sums: L::zeros(k),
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
            fit.decompose(model, true, false);
            self.unpack(&fit.blocks, n, k);
            let MomentScratch { rows: [spread, terms, spare], mean_square, sums, .. } = scratch;
            let [information, inverse] = &mut scratch.squares;
            let slope = fit.slope(model);

            for t in 0..rows {
                terms[t] = slope[t] * slope[t];
            }
            model.z.gram(information, terms);
            cholesky(information, k);
            invert_factor(inverse, information, k);
            if estimator == Estimator::GoldfeldQuandt {
                for t in 0..rows {
                    spare[t] = fit.index[t] * fit.index[t] * (2.0 * count);
                }
                model.z.gram(&mut self.covariance, spare);
            } else {
                let variance = if estimator == Estimator::TwoStep { PI * PI / 2.0 } else { 2.0 };
                for (entry, &value) in self.covariance.iter_mut().zip(&*inverse) {
                    *entry = value * (variance * count);
                }
            }
            // From here on, `spread` is d_t' Lambda d_t.
            model.z.quadratic(spread, &self.covariance, spare);
            let mut total_spread = L::zero();
            for t in 0..rows {
                spread[t] *= terms[t];
                total_spread += spread[t];
            }

            bias_terms(model, estimator, fit, spread, terms, spare, mean_square);
            if estimator == Estimator::GoldfeldQuandt {
                model.z.project_product(&mut self.bias, terms, &fit.index);
            } else {
                model.z.project_product(sums, terms, slope);
                inner_products::<L, L>(&mut self.bias, sums, inverse, [1, k, k]);
            }

            model.z.project(sums, slope);
            for i in 0..k {
                (self.bias[i], sums[i]) = (self.bias[i] * count, sums[i] * count.recip());
            }
            let mean_gradient = &*sums;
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
            fit.weighted_products(&mut self.blocks[k * n * n..], spread);
        })
    }

    #[inline(always)]
    fn unpack(&mut self, triangles: &[L], n: usize, k: usize) {
        let mut at = 0;
        for block in self.blocks.chunks_exact_mut(n * n).take(k) {
            for a in 0..n {
                for b in 0..=a {
                    let value = triangles[at] * if a == b { 1.0 } else { FRAC_1_SQRT_2 };
                    (block[a * n + b], block[b * n + a]) = (value, value);
                    at += 1;
                }
            }
        }
    }
}

/// Writes the `b_t` for which the bias is `inv(J) sum d_t b_t`, with `J = sum d_t d_t'`.
#[inline(always)]
fn bias_terms<L: Lane>(
    model: &Model,
    estimator: Estimator,
    fit: &Regression<L>,
    spread: &[L],
    terms: &mut [L],
    spare: &mut [L],
    mean_square: &mut [L],
) {
    let rows = model.x.rows;
    // For an efficient estimator, this times the spread is d_t' inv(J) d_t.
    let to_leverage = 0.5 / rows as f64;
    match estimator {
        Estimator::GoldfeldQuandt | Estimator::Amemiya | Estimator::TwoStep => {
            // The variance of OLS residual t over s_t, less one.
            reciprocals(spare, &fit.weight);
            model.x.gram(mean_square, spare);
            model.x.quadratic(terms, mean_square, spare);
            for t in 0..rows {
                terms[t] = terms[t] * fit.weight[t] - 2.0 * model.x.leverage[t];
                if estimator == Estimator::Amemiya {
                    terms[t] += (spread[t] * to_leverage - model.z.leverage[t]) * 4.0;
                }
            }
            return;
        }
        Estimator::Iterated(_) | Estimator::MaximumLikelihood => {
            for t in 0..rows {
                terms[t] = -fit.leverage[t];
            }
        }
        Estimator::PenalisedReml => {
            let share = fit.total_weight.recip();
            for t in 0..rows {
                terms[t] = (fit.weight[t] * share - (rows as f64).recip()) * model.penalty();
            }
        }
    }
    if model.link == Link::Exp {
        for t in 0..rows {
            terms[t] -= spread[t] * to_leverage;
        }
    }
}
