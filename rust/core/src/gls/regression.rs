//! Weighted least squares at given variances, with the by-products that the estimators need.

use std::f64::consts::SQRT_2;

use super::design::{Link, Model};
use crate::linalg::{cholesky, dot, poll_after, solve};
use crate::simd::{Lane, exp, ln};

/// Below, Q is the basis of X, `L L' = Q' diag(weight) Q`, `V = Q inv(L')`, U is V with its rows
/// whitened, and `d_t` is the gradient of `ln s_t`, which is `slope_t z_t`.
pub(super) struct Regression<L> {
    /// The response. [`Self::standardise`] turns it into OLS residuals with a mean square of one.
    pub y: Vec<L>,
    /// The root mean square of the OLS residuals: the unit of everything here but `ols`.
    pub scale: L,
    /// The OLS coordinates of the response.
    pub ols: Vec<L>,
    pub gamma: Vec<L>,
    /// `z_t'gamma`.
    pub index: Vec<L>,
    /// `1 / s_t`, and its sum.
    pub weight: Vec<L>,
    pub total_weight: L,
    pub factor: Vec<L>,
    /// The OLS coordinates less the GLS ones.
    pub shortfall: Vec<L>,
    pub residual: Vec<L>,
    /// The weighted sum of squared residuals.
    pub rss: L,
    /// The columns of V.
    pub axes: Vec<L>,
    pub leverage: Vec<L>,
    /// `U' diag(d_.i) U` for each i: the lower triangle, times sqrt(2) off the diagonal so that an
    /// inner product of two is the trace of their product.
    pub blocks: Vec<L>,
    /// `U' diag(d_.i) e` for each i, e being the whitened residuals.
    pub cross: Vec<L>,
    pub spare: Vec<L>,
    ones: Vec<L>,
    inverse: Vec<L>,
    sums: Vec<L>,
}

/// `slope_t`, borrowing no more of the regression than it needs.
macro_rules! slope {
    ($regression:expr, $model:expr) => {
        match $model.link {
            Link::Linear => &$regression.weight[..$model.x.rows],
            Link::Exp => &$regression.ones[..$model.x.rows],
        }
    };
}

impl<L: Lane> Regression<L> {
    #[inline(always)]
    pub fn new(model: &Model) -> Self {
        let (rows, n, k) = model.shape();
        Self {
            y: L::zeros(rows),
            scale: L::zero(),
            ols: L::zeros(n),
            gamma: L::zeros(k),
            index: L::zeros(rows),
            weight: L::zeros(rows),
            total_weight: L::zero(),
            factor: L::zeros(n * n),
            shortfall: L::zeros(n),
            residual: L::zeros(rows),
            rss: L::zero(),
            axes: L::zeros(n * rows),
            leverage: L::zeros(rows),
            blocks: L::zeros(k * n * (n + 1) / 2),
            cross: L::zeros(k * n),
            spare: L::zeros(rows),
            ones: vec![L::splat(1.0); if model.link == Link::Exp { rows } else { 0 }],
            inverse: L::zeros(n),
            sums: L::zeros(k),
        }
    }

    #[inline(always)]
    pub fn slope(&self, model: &Model) -> &[L] {
        slope!(self, model)
    }

    #[inline(always)]
    pub fn standardise(&mut self, model: &Model) {
        outlined!({
            model.x.project(&mut self.ols, &self.y);
            model.x.combine(&mut self.residual, &self.ols);
            let mut squares = L::zero();
            for (value, &fitted) in self.y.iter_mut().zip(&self.residual) {
                *value -= fitted;
                squares += *value * *value;
            }
            self.scale = (squares * (self.y.len() as f64).recip()).sqrt();
            let shrink = self.scale.recip();
            for value in &mut self.y {
                *value *= shrink;
            }
        })
    }

    /// Fits at the variances of `index`.
    #[inline(always)]
    pub fn solve(&mut self, model: &Model) {
        outlined!({
            match model.link {
                Link::Linear => reciprocals(&mut self.weight, &self.index),
                Link::Exp => {
                    for (weight, &index) in self.weight.iter_mut().zip(&self.index) {
                        *weight = exp(-index);
                    }
                }
            }
            model.x.gram(&mut self.factor, &self.weight);
            model.x.project_product(&mut self.shortfall, &self.weight, &self.y);
            cholesky(&mut self.factor, model.x.count);
            solve(&self.factor, &mut self.shortfall);
            for value in &mut self.shortfall {
                *value = -*value;
            }
            model.x.combine(&mut self.residual, &self.shortfall);
            let (mut rss, mut total) = (L::zero(), L::zero());
            let rows = model.x.rows;
            let (y, weight, counts) =
                (&self.y[..rows], &self.weight[..rows], &model.counts[..rows]);
            for (t, value) in self.residual[..rows].iter_mut().enumerate() {
                *value += y[t];
                rss += *value * *value * weight[t];
                total += weight[t] * counts[t];
            }
            (self.rss, self.total_weight) = (rss, total);
        })
    }

    /// The sum of `ln s_t`.
    #[inline(always)]
    pub fn log_variances(&self, model: &Model) -> L {
        let mut sum = L::zero();
        match model.link {
            _ if model.observations != model.x.rows => {
                for (&index, &count) in self.index.iter().zip(&model.counts) {
                    if count > 0.0 {
                        sum += if model.link == Link::Exp { index } else { ln(index) } * count;
                    }
                }
            }
            // Variances near one can share a logarithm.
            Link::Linear => {
                for chunk in self.index.chunks(16) {
                    let mut product = chunk[0];
                    for &variance in &chunk[1..] {
                        product *= variance;
                    }
                    sum += ln(product);
                }
            }
            Link::Exp => {
                for &index in &self.index {
                    sum += index;
                }
            }
        }
        sum
    }

    /// Sets `axes`, `leverage` and, as asked, `blocks` and `cross`. Call it after [`Self::solve`].
    #[inline(always)]
    pub fn decompose(&mut self, model: &Model, with_blocks: bool, with_cross: bool) {
        outlined!({
            let (rows, n, k) = model.shape();
            let (pairs, slope) = (n * (n + 1) / 2, slope!(self, model));
            let (weight, leverage) = (&self.weight[..rows], &mut self.leverage[..rows]);
            let weighted = &mut self.spare[..rows];
            leverage.fill(L::zero());
            for a in 0..n {
                inverse_row(&mut self.inverse[..=a], &self.factor, n);
                model.x.combine(&mut self.axes[a * rows..][..rows], &self.inverse[..=a]);
                let axis = &self.axes[a * rows..][..rows];
                for t in 0..rows {
                    let value = axis[t] * weight[t];
                    leverage[t] += value * axis[t];
                    weighted[t] = value * slope[t];
                }
                for b in 0..if with_blocks { a + 1 } else { 0 } {
                    model.z.project_product(&mut self.sums, weighted, &self.axes[b * rows..]);
                    let scale = if a == b { 1.0 } else { SQRT_2 };
                    for i in 0..k {
                        self.blocks[i * pairs + a * (a + 1) / 2 + b] = self.sums[i] * scale;
                    }
                }
                if with_cross {
                    model.z.project_product(&mut self.sums, weighted, &self.residual);
                    for i in 0..k {
                        self.cross[i * n + a] = self.sums[i];
                    }
                }
            }
        })
    }

    /// The estimate of the common factor of the variances.
    #[inline(always)]
    pub fn sigma2(&self, model: &Model) -> L {
        self.rss * ((model.x.rows - model.x.count) as f64).recip()
    }

    /// The position of the least variance in the first lane.
    pub fn heaviest_row(&self) -> usize {
        let value = |&t: &usize| self.index[t].lanes()[0];
        (0..self.index.len()).min_by(|a, b| value(a).total_cmp(&value(b))).unwrap_or(0)
    }

    /// The weighted sum of `axis_a axis_b values`.
    #[inline(always)]
    pub fn weighted_products(&mut self, out: &mut [L], values: &[L]) {
        let (rows, n) = (self.y.len(), self.ols.len());
        for a in 0..n {
            for t in 0..rows {
                self.spare[t] = self.axes[a * rows + t] * self.weight[t] * values[t];
            }
            poll_after(a * rows);
            for b in 0..=a {
                let sum = dot::<L, L>(&self.spare, &self.axes[b * rows..]);
                (out[a * n + b], out[b * n + a]) = (sum, sum);
            }
        }
    }
}

/// The last row of the inverse of the factor's leading block of order `row.len()`.
#[inline(always)]
fn inverse_row<L: Lane>(row: &mut [L], factor: &[L], n: usize) {
    let last = row.len() - 1;
    row[last] = factor[last * n + last];
    for j in (0..last).rev() {
        let mut sum = L::zero();
        for i in j + 1..=last {
            sum -= row[i] * factor[i * n + j];
        }
        row[j] = sum * factor[j * n + j];
    }
}

/// Four numbers share one division, which costs as much as thirty multiplications.
#[inline(always)]
pub(super) fn reciprocals<L: Lane>(out: &mut [L], values: &[L]) {
    let ((blocks, rest), (outs, out_rest)) = (values.as_chunks::<4>(), out.as_chunks_mut::<4>());
    for (out, &[a, b, c, d]) in outs.iter_mut().zip(blocks) {
        let (front, back) = (a * b, c * d);
        let all = (front * back).recip();
        let (front, back) = (all * back, all * front);
        *out = [front * b, front * a, back * d, back * c];
    }
    for (out, &value) in out_rest.iter_mut().zip(rest) {
        *out = value.recip();
    }
}

#[inline(always)]
pub(super) fn smallest<L: Lane>(values: &[L]) -> L {
    // Two running minima halve the latency.
    let (mut even, mut odd) = (values[0], values[values.len() - 1]);
    for &[first, second] in values.as_chunks::<2>().0 {
        (even, odd) = (even.at_most(first), odd.at_most(second));
    }
    even.at_most(odd)
}
