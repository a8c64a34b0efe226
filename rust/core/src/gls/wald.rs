//! The Wald statistic and the terms of its expansion, from matrices whose size is free of T.

use super::design::{Link, Model};
use super::moments::Moments;
use crate::hypothesis::Hypothesis;
use crate::linalg::{cholesky, dot, gram, inner_products, solve_lower};
use crate::simd::Lane;

/// The order-1/T terms of a Wald statistic.
#[derive(Clone, Copy, Debug)]
pub struct Terms<L = f64> {
    /// h1 and h2 of (4.6).
    pub h: [L; 2],
    /// The same for the statistic that takes sigma^2 to be 1.
    pub h_sigma_one: [L; 2],
    /// For one restriction, Rothenberg's V_Z: T times the relative variance that estimating gamma
    /// adds to the estimate.
    pub added_variance: L,
}

pub(super) struct Wald<L> {
    /// The estimate less the hypothesis, on the hypothesis's rows.
    pub gap: Vec<L>,
    /// The Cholesky factor of its covariance over sigma^2.
    pub factor: Vec<L>,
    /// The tested directions, on the whitened basis U.
    directions: Vec<L>,
    /// Each block times the directions, and that again times the directions.
    half: Vec<L>,
    whole: Vec<L>,
    traces: Vec<L>,
    gradient: Vec<L>,
}

impl<L: Lane> Wald<L> {
    #[inline(always)]
    pub fn new(model: &Model, hypothesis: &Hypothesis) -> Self {
        let ((_, n, k), r) = (model.shape(), hypothesis.restrictions());
        Self {
            gap: L::zeros(r),
            factor: L::zeros(r * r),
            directions: L::zeros(r * n),
            half: L::zeros((k + 1) * r * n),
            whole: L::zeros((k + 1) * r * r),
            traces: L::zeros(k * k),
            gradient: L::zeros(k + 1),
        }
    }

    /// t, (3.2), for one restriction and F, (4.9), for several. It uses up `gap`.
    #[inline(always)]
    pub fn statistic(&mut self, hypothesis: &Hypothesis, factor: &[L], sigma2: L) -> L {
        outlined!({
            let (r, n) = hypothesis.rows.dim();
            for (i, direction) in self.directions.chunks_exact_mut(n).enumerate() {
                for j in 0..n {
                    direction[j] = L::splat(hypothesis.rows[[i, j]]);
                }
                solve_lower(factor, direction);
            }
            gram(&mut self.factor, &self.directions, r, n);
            cholesky(&mut self.factor, r);
            solve_lower(&self.factor, &mut self.gap);
            if r == 1 {
                return self.gap[0] / sigma2.sqrt();
            }
            dot::<L, L>(&self.gap, &self.gap) / (sigma2 * r as f64)
        })
    }

    /// For a restriction on the last coordinates, to which [`Self::trailing_statistic`] is limited.
    #[inline(always)]
    pub fn trailing(model: &Model, hypothesis: &Hypothesis) -> Self {
        let (mut wald, (r, n)) = (Self::new(model, hypothesis), hypothesis.rows.dim());
        for i in 0..r {
            wald.factor[i * r + i] = L::splat(1.0);
            wald.directions[i * n + n - r + i] = L::splat(1.0);
        }
        wald
    }

    /// [`Self::statistic`] from the last block of the regression's own factor.
    #[inline(always)]
    pub fn trailing_statistic(&self, factor: &[L], n: usize, sigma2: L) -> L {
        let r = self.gap.len();
        if r == 1 {
            return self.gap[0] / (factor[n * n - 1] * sigma2.sqrt());
        }
        let (corner, mut squares) = (&factor[(n - r) * (n + 1)..], L::zero());
        for j in 0..r {
            let mut value = self.gap[j] / corner[j * n + j];
            for i in j + 1..r {
                value += corner[i * n + j] * self.gap[i];
            }
            squares += value * value;
        }
        squares / (sigma2 * r as f64)
    }

    /// Contracts c, C and D of (4.3) with the moments. Call it once after the statistic.
    #[inline(always)]
    pub fn terms(&mut self, model: &Model, moments: &Moments<L>) -> Terms<L> {
        outlined!({
            let ((_, n, k), r) = (model.shape(), self.gap.len());
            for i in 0..r {
                for j in 0..n {
                    let mut value = self.directions[i * n + j];
                    for earlier in 0..i {
                        value -= self.factor[i * r + earlier] * self.directions[earlier * n + j];
                    }
                    self.directions[i * n + j] = value * self.factor[i * r + i];
                }
            }
            for i in 0..=k {
                let (half, whole) = (&mut self.half[i * r * n..], &mut self.whole[i * r * r..]);
                let block = &moments.blocks[i * n * n..];
                inner_products::<L, L>(half, &self.directions, block, [r, n, n]);
                inner_products::<L, L>(whole, half, &self.directions, [r, r, n]);
                self.gradient[i] = L::zero();
                for j in 0..r {
                    self.gradient[i] -= whole[j * r + j];
                }
            }
            let (c, own) = (&self.gradient[..k], -self.gradient[k]);
            gram(&mut self.traces, &self.half, k, r * n);
            let explained = dot::<L, L>(&self.traces, &moments.covariance);
            gram(&mut self.traces, &self.whole, k, r * r);
            let trace_d = dot::<L, L>(&self.traces, &moments.covariance) * 0.5;
            let bend = if model.link == Link::Linear { 2.0 } else { 1.5 };
            let trace_c = own * bend - explained * 2.0;
            let mut spread = L::zero();
            for i in 0..k {
                spread += c[i] * dot::<L, L>(c, &moments.covariance[i * k..]);
            }

            let h1 = trace_c + trace_d - spread * 0.25 + dot::<L, L>(c, &moments.bias);
            let h2 = trace_d + spread * 0.25;
            let (r, shared) = (r as f64, dot::<L, L>(c, &moments.with_sigma2));
            let (variance, bias) = (moments.sigma2_variance, moments.sigma2_bias);
            Terms {
                h: [
                    h1 + (shared * 0.5 - bias - variance * ((r - 2.0) / 4.0)) * r,
                    h2 - (shared * 2.0 - variance * r) * ((r + 2.0) / 4.0),
                ],
                h_sigma_one: [h1, h2],
                added_variance: own - explained,
            }
        })
    }
}
