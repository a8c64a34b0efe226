//! Small-sample terms of the HC estimators: degrees of freedom, and Rothenberg's a, b and V_W.

use ndarray::{Array1, Array2, Axis};

use super::contrast::Contrast;
use super::design::{Covariance, Fit, NO_RESIDUAL};
use crate::linalg::dense::Times;
use crate::linalg::remove_span;
use crate::linalg::tall::weighted_gram;
use crate::simd::Lane;

/// Past this many multiply-adds, a lower bound replaces the degrees of freedom.
pub(super) const EXACT_WORK: f64 = 5e9;

/// `sum_ij g_i g_j M_ij^2`, from Q'. Rows of high leverage are summed directly, lest terms cancel.
pub fn squared_trace(vectors: &Array2<f64>, leverage: &[f64], mut g: Vec<f64>) -> f64 {
    let high: Vec<usize> = (0..g.len()).filter(|&t| leverage[t] > 0.5).collect();
    let g_high: Array1<f64> = high.iter().map(|&t| std::mem::take(&mut g[t])).collect();
    let gram = weighted_gram(vectors.as_slice().expect("a basis is row-major"), &g);
    let own: f64 = g.iter().zip(leverage).map(|(g, h)| g * g * (1.0 - 2.0 * h)).sum();
    let low = own + gram.pow2().sum();
    if high.is_empty() {
        return low;
    }
    let q = vectors.select(Axis(1), &high);
    let across = (gram.times(&q) * &q).sum_axis(Axis(0)).dot(&g_high);
    let among = (Array2::eye(high.len()) - q.t().times(&q)).pow2().dot(&g_high).dot(&g_high);
    low + 2.0 * across + among
}

/// A value over one minus a row's leverage, or zero for a row without a residual.
pub(super) fn over_rest(value: f64, leverage: f64) -> f64 {
    if 1.0 - leverage < NO_RESIDUAL { 0.0 } else { value / (1.0 - leverage) }
}

impl Contrast {
    /// The degrees of freedom of the HC2 estimate under equal variances.
    ///
    /// They are Bell and McCaffrey's for one restriction. For several they are those of the Wishart
    /// law with the same total variance.
    pub fn degrees_of_freedom(&self) -> f64 {
        let (design, m) = (&self.design, self.restrictions());
        let (n, leverage) = (design.rows(), &design.leverage);
        let pairs = (m * (m + 1) / 2) as f64;
        if pairs * n as f64 * (design.columns() as f64).powi(2) > EXACT_WORK {
            // g_i g_j is at most the mean of their squares, and sum_j M_ij^2 = 1 - h_i.
            return pairs
                / (0..n).map(|t| over_rest(self.share(t).powi(2), leverage[t])).sum::<f64>();
        }
        let mut total = 0.0;
        for s in 0..m {
            for r in 0..=s {
                let (a, b) = (self.direction(s), self.direction(r));
                let g = (0..n).map(|t| over_rest(a[t] * b[t], leverage[t])).collect();
                let trace = squared_trace(&design.basis.vectors, leverage, g);
                total += trace * if r == s { 1.0 } else { 2.0 };
            }
        }
        pairs / total
    }

    /// The mean of the HC estimate relative to the truth, under equal variances.
    pub fn relative_mean(&self) -> f64 {
        let (leverage, inflation) = (&self.design.leverage, &self.design.inflation);
        let part = |t: usize| self.share(t) * inflation[t].powi(2) * (1.0 - leverage[t]);
        (0..leverage.len()).map(part).sum::<f64>() / self.restrictions() as f64
    }

    /// The estimates of a, b and V_W from the residuals, for the first restriction.
    pub fn estimated_terms(&self, fit: &Fit) -> [f64; 3] {
        let (n, k) = (self.design.rows(), self.design.columns());
        TermEstimator::new(self).terms(&fit.residuals, &mut vec![0.0; n], &mut vec![0.0; k])
    }
}

/// Rothenberg's (3.13), with squared residuals for variances and a third of their squares for
/// squared variances.
pub struct TermEstimator<'a> {
    contrast: &'a Contrast,
    /// `sum_j M_ij^2 w_j^2`: the weight of each row's variance in the mean of the HC0 estimate.
    spread: Array1<f64>,
    /// That, plus the first-order effect of inflating the residual.
    bias: Vec<f64>,
}

impl<'a> TermEstimator<'a> {
    pub fn new(contrast: &'a Contrast) -> Self {
        let design = &contrast.design;
        let (q, leverage) = (&design.basis.vectors, &design.leverage);
        let squares: Vec<f64> = contrast.direction(0).iter().map(|w| w * w).collect();
        let mut spread = (weighted_gram(design.vectors(), &squares).times(q) * q).sum_axis(Axis(0));
        let mut bias = Vec::with_capacity(squares.len());
        for (t, square) in squares.iter().enumerate() {
            spread[t] += square * (1.0 - 2.0 * leverage[t]);
            let inflation = match design.covariance {
                Covariance::Hc1 => design.columns() as f64 / design.rows() as f64,
                Covariance::Hc2 => leverage[t],
                Covariance::Hc3 => 2.0 * leverage[t],
                _ => 0.0,
            };
            bias.push(spread[t] + inflation * square);
        }
        Self { contrast, spread, bias }
    }

    #[inline(always)]
    pub fn terms<L: Lane>(&self, residuals: &[L], work: &mut [L], coordinates: &mut [L]) -> [L; 3] {
        let (design, w) = (&self.contrast.design, self.contrast.direction(0));
        let n = w.len();
        let [mut variance, mut mean, mut fourth, mut excess, mut link] = [L::zero(); 5];
        for t in 0..n {
            let inflated = residuals[t] * design.inflation[t];
            let square = inflated * inflated;
            let part = square * (w[t] * w[t]);
            work[t] = square * w[t];
            variance += part;
            mean += square * self.bias[t];
            fourth += part * part;
            excess += part * square * self.spread[t];
        }
        remove_span::<L, f64>(&mut work[..n], design.vectors(), coordinates);
        for t in 0..n {
            link += work[t] * work[t] * (w[t] * w[t]);
        }
        let scale = L::splat(n as f64) / (variance * variance);
        let a = (link - excess * (2.0 / 3.0)) * scale;
        [a, (mean / variance - 1.0) * n as f64, fourth * scale * (2.0 / 3.0)]
    }
}
