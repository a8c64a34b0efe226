//! Weighted least squares at given variances, with the by-products that the estimators need.

use std::f64::consts::FRAC_1_SQRT_2;
use std::ops::Range;

use super::columns::BLOCK;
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
    /// `U' diag(d_.i) U` for each i: the lower triangle, its diagonal over sqrt(2) so that an
    /// inner product of two is half the trace of their product.
    pub blocks: Vec<L>,
    /// `U' diag(d_.i) e` for each i, e being the whitened residuals.
    pub cross: Vec<L>,
    /// The columns of V, on one block of rows.
    axes: Vec<L>,
    spare: Vec<L>,
    ones: Vec<L>,
    /// The rows of `inv(L)`, each as far as the diagonal.
    inverse: Vec<L>,
}

/// `slope_t` on a block, borrowing no more of the regression than it needs.
macro_rules! slope {
    ($regression:expr, $model:expr, $block:expr) => {
        match $model.link {
            Link::Linear => &$regression.weight[$block.start..][..$block.len()],
            Link::Exp => &$regression.ones[..$block.len()],
        }
    };
}

impl<L: Lane> Regression<L> {
    #[inline(always)]
    pub fn new(model: &Model) -> Self {
        let (rows, n, k) = model.shape();
        let (block, pairs) = (rows.min(BLOCK), n * (n + 1) / 2);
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
            blocks: L::zeros(k * pairs),
            cross: L::zeros(k * n),
            axes: L::zeros(n * block),
            spare: L::zeros(block),
            ones: vec![L::splat(1.0); if model.link == Link::Exp { block } else { 0 }],
            inverse: L::zeros(pairs),
        }
    }

    #[inline(always)]
    pub fn slope(&self, model: &Model, block: &Range<usize>) -> &[L] {
        slope!(self, model, block)
    }

    #[inline(always)]
    pub fn standardise(&mut self, model: &Model) {
        model.x.project(&mut self.ols, 0, &self.y);
        let mut squares = L::zero();
        for block in model.blocks() {
            let fitted = &mut self.spare[..block.len()];
            model.x.combine(fitted, block.start, &self.ols);
            for (value, &fitted) in self.y[block].iter_mut().zip(&*fitted) {
                *value -= fitted;
                squares += *value * *value;
            }
        }
        self.scale = (squares * (self.y.len() as f64).recip()).sqrt();
        let shrink = self.scale.recip();
        for value in &mut self.y {
            *value *= shrink;
        }
    }

    /// Fits at the variances of `index`.
    #[inline(always)]
    pub fn solve(&mut self, model: &Model) {
        outlined!({
            for block in model.blocks() {
                let (start, index) = (block.start, &self.index[block.clone()]);
                let weight = &mut self.weight[block];
                match model.link {
                    Link::Linear => reciprocals(weight, index),
                    Link::Exp => {
                        for (weight, &index) in weight.iter_mut().zip(index) {
                            *weight = exp(-index);
                        }
                    }
                }
                model.x.gram(&mut self.factor, start, weight);
                model.x.project_product(&mut self.shortfall, start, weight, &self.y[start..]);
            }
            cholesky(&mut self.factor, model.x.count);
            solve(&self.factor, &mut self.shortfall);
            for value in &mut self.shortfall {
                *value = -*value;
            }
            let (mut rss, mut total) = (L::zero(), L::zero());
            for block in model.blocks() {
                let (start, len) = (block.start, block.len());
                let residual = &mut self.residual[start..][..len];
                model.x.combine(residual, start, &self.shortfall);
                let (y, weight) = (&self.y[start..][..len], &self.weight[start..][..len]);
                let counts = &model.counts(block)[..len];
                for t in 0..len {
                    residual[t] += y[t];
                    rss += residual[t] * residual[t] * weight[t];
                    total += weight[t] * counts[t];
                }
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

    /// Writes a block's leverages and, as asked, adds its part of `blocks` and `cross`. Call it on
    /// each block in turn, after [`Self::solve`].
    #[inline(always)]
    pub fn decompose(
        &mut self,
        model: &Model,
        block: &Range<usize>,
        leverage: &mut [L],
        with_blocks: bool,
        with_cross: bool,
    ) {
        outlined!({
            let ((rows, n, k), start, len) = (model.shape(), block.start, block.len());
            let (pairs, slope) = (n * (n + 1) / 2, slope!(self, model, block));
            let (weight, leverage) = (&self.weight[start..][..len], &mut leverage[..len]);
            let (weighted, residual) = (&mut self.spare[..len], &self.residual[start..][..len]);
            for a in 0..if start == 0 { n } else { 0 } {
                poll_after(a * a);
                inverse_row(&mut self.inverse[a * (a + 1) / 2..][..=a], &self.factor, n);
            }
            leverage.fill(L::zero());
            for a in 0..n {
                let (first, axis) = (a * (a + 1) / 2, &mut self.axes[a * len..][..len]);
                model.x.combine(axis, start, &self.inverse[first..][..=a]);
                for t in 0..len {
                    let value = axis[t] * weight[t];
                    leverage[t] += value * axis[t];
                    weighted[t] = value * slope[t];
                }
                if with_blocks {
                    let (out, axes) = (&mut self.blocks[first..], &self.axes[..(a + 1) * len]);
                    model.z.project_products(out, pairs, start, weighted, axes);
                    for i in 0..if block.end == rows { k } else { 0 } {
                        out[i * pairs + a] = out[i * pairs + a] * FRAC_1_SQRT_2;
                    }
                }
                if with_cross {
                    model.z.project_products(&mut self.cross[a..], n, start, weighted, residual);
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

    /// Adds the weighted `axis_a axis_b values` of the block just decomposed to a lower triangle.
    #[inline(always)]
    pub fn add_weighted_products(&mut self, out: &mut [L], start: usize, values: &[L]) {
        let (len, n) = (values.len(), self.ols.len());
        let (weighted, weight) = (&mut self.spare[..len], &self.weight[start..][..len]);
        for a in 0..n {
            let axis = &self.axes[a * len..][..len];
            for t in 0..len {
                weighted[t] = axis[t] * weight[t] * values[t];
            }
            poll_after(a * len);
            for b in 0..=a {
                out[a * n + b] += dot::<L, L>(weighted, &self.axes[b * len..]);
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
