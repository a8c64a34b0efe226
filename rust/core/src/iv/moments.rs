//! The statistics, from R and V alone. Nothing here depends on the number of rows.

use ndarray::Array2;

use super::small::{combination, inner, roots, square};
use crate::linalg::dense::flat;
use crate::linalg::{cholesky, cholesky_semidefinite, invert_factor, solve, solve_lower};

/// Errors that keep less than this share of their variance, given the earlier ones, repeat them.
const DEPENDENT: f64 = 1e-10;

/// NaN where the covariance is singular.
#[derive(Clone, Copy, Debug)]
pub struct Statistics {
    /// Anderson and Rubin's, which is `score + overidentification`.
    pub anderson_rubin: f64,
    /// Kleibergen's K and J.
    pub score: f64,
    pub overidentification: f64,
    /// r, the statistic of the instruments' strength on which the likelihood ratio is conditioned.
    pub strength: f64,
}

/// A combination of y and the regressors: k coordinates along the instruments, and then its weights
/// on the columns of errors that V describes.
pub type Column = Vec<f64>;

pub struct Moments {
    k: usize,
    /// The number of the columns of errors, and V for each pair of them.
    count: usize,
    blocks: Vec<Vec<f64>>,
    /// The factor of the inverse of H, the weight of each direction in LIML, and each `tr(H V_ac)`.
    metric: Vec<f64>,
    traces: Vec<f64>,
}

impl Moments {
    /// V is close to a Kronecker product `O x inv(H)`, with `O_ac = tr V_ac`. LIML takes those
    /// factors in place of the ones that equal variances would give.
    pub fn new(blocks: &[Array2<f64>]) -> Self {
        let (k, count) = (blocks[0].nrows(), blocks.len().isqrt());
        let mut factor: Vec<f64> = blocks.iter().map(|block| block.diag().sum()).collect();
        let blocks: Vec<_> = blocks.iter().map(|block| flat(block.view())).collect();
        cholesky_semidefinite(&mut factor, count, DEPENDENT);
        let mut weights = square(count, |a, c| f64::from(a == c));
        weights.chunks_exact_mut(count).for_each(|row| solve(&factor, row));
        let mut metric = combination(&weights, blocks.iter().map(Vec::as_slice));
        cholesky(&mut metric, k);
        Self { k, count, traces: traces(&metric, &blocks, k), blocks, metric }
    }

    /// `V(a, c)`.
    fn covariance(&self, a: &[f64], c: &[f64]) -> Vec<f64> {
        let weights = square(self.count, |i, j| a[self.k + i] * c[self.k + j]);
        combination(&weights, self.blocks.iter().map(Vec::as_slice))
    }

    /// The standard deviation of a residual's coordinate along a regressor's fitted part.
    pub fn spread(&self, residual: &[f64], regressor: &[f64]) -> f64 {
        let (covariance, along) = (self.covariance(residual, residual), &regressor[..self.k]);
        inner(&combination(along, covariance.chunks_exact(self.k)), along).sqrt()
    }

    /// `a'Tc` over the columns of errors.
    fn form(&self, table: &[f64], a: &[f64], c: &[f64]) -> f64 {
        table
            .chunks_exact(self.count)
            .zip(&a[self.k..])
            .map(|(row, a)| a * inner(row, &c[self.k..]))
            .sum()
    }

    /// Another basis of the span, whose first column is weighted LIML's residual.
    fn best_first(&self, span: Vec<Column>) -> Vec<Column> {
        if span.len() == 1 {
            return span;
        }
        let (n, weighted) = (span.len(), self.whitened(&self.metric, &span));
        let noise = square(n, |i, j| self.form(&self.traces, &span[i], &span[j]));
        let total = square(n, |i, j| noise[i * n + j] + inner(&weighted[i], &weighted[j]));
        let mixed = |(_, v): (f64, Vec<f64>)| combination(&v, span.iter().map(Vec::as_slice));
        roots(noise, total, n).into_iter().map(mixed).collect()
    }

    fn whitened(&self, factor: &[f64], columns: &[Column]) -> Vec<Vec<f64>> {
        let mut all: Vec<_> = columns.iter().map(|column| column[..self.k].to_vec()).collect();
        all.iter_mut().for_each(|own| solve_lower(factor, own));
        all
    }

    /// For the hypothesis that the errors lie in `span`. Under one restriction, `outside` completes
    /// the span; without it there is only the Anderson-Rubin statistic.
    pub fn statistics(&self, span: Vec<Column>, outside: Option<Column>) -> Statistics {
        let (k, free, mut columns) = (self.k, span.len() - 1, self.best_first(span));
        columns.extend(outside);
        let (b, others) = (&columns[0], &columns[1..]);
        let mut factor = self.covariance(b, b);
        cholesky(&mut factor, k);
        // With S = V(b, b) = LL', each link is inv(L) V(a, b) inv(L'), transposed.
        let link = |a: &Column| {
            let mut link = self.covariance(a, b);
            link.chunks_exact_mut(k).for_each(|row| solve_lower(&factor, row));
            let mut link = square(k, |i, j| link[j * k + i]);
            link.chunks_exact_mut(k).for_each(|row| solve_lower(&factor, row));
            link
        };
        let links: Vec<_> = others.iter().map(link).collect();
        // Kleibergen's D: each other column, less what g = R b predicts of its error.
        let mut d = self.whitened(&factor, &columns);
        let mut g = d.remove(0);
        for (d, link) in d.iter_mut().zip(&links) {
            let predicted = combination(&g, link.chunks_exact(k));
            d.iter_mut().zip(predicted).for_each(|(d, part)| *d -= part);
        }
        let (n, mut score, mut axes) = (d.len(), f64::NAN, Vec::<Vec<f64>>::new());
        for (i, column) in d.iter().enumerate() {
            let mut axis = column.clone();
            for earlier in axes.iter().chain(&axes) {
                remove(&mut axis, earlier);
            }
            let size = inner(&axis, &axis).sqrt().max(1e-150);
            axis.iter_mut().for_each(|value| *value /= size);
            let part = remove(&mut g, &axis);
            score = if i == free { part * part } else { score };
            axes.push(axis);
        }
        let rest = inner(&g, &g);
        if n == free {
            return Statistics {
                anderson_rubin: rest,
                score,
                overidentification: score,
                strength: score,
            };
        }
        let table = traces(&factor, &self.blocks, k);
        let unexplained = |i: usize, j: usize| {
            (self.form(&table, &others[i], &others[j]) - inner(&links[i], &links[j])) / k as f64
        };
        let largest = roots(square(n, unexplained), square(n, |i, j| inner(&d[i], &d[j])), n)[0].0;
        // A singular D leaves NaN, and has no strength.
        let strength = if largest.is_nan() { 0.0 } else { largest.max(1e-100).recip() };
        Statistics { anderson_rubin: score + rest, score, overidentification: rest, strength }
    }
}

/// `tr(inv(LL') V)` for each block V.
fn traces(factor: &[f64], blocks: &[Vec<f64>], k: usize) -> Vec<f64> {
    let mut inverse = vec![0.0; k * k];
    invert_factor(&mut inverse, factor, k);
    blocks.iter().map(|block| inner(&inverse, block)).collect()
}

/// Takes out the part along a unit vector, and returns its size.
fn remove(vector: &mut [f64], axis: &[f64]) -> f64 {
    let part = inner(vector, axis);
    vector.iter_mut().zip(axis).for_each(|(value, along)| *value -= part * along);
    part
}
