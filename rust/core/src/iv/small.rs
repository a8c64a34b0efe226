//! Eigenvalues of matrices so small that a library's set-up would be most of the work.

use crate::linalg::{cholesky, solve_lower, solve_upper};

const MOST_SWEEPS: usize = 60;

/// Jacobi's method. Leaves the eigenvalues on the diagonal, and returns the eigenvectors as rows.
fn diagonalise(matrix: &mut [f64], n: usize) -> Vec<f64> {
    let mut axes = vec![0.0; n * n];
    axes.iter_mut().step_by(n + 1).for_each(|entry| *entry = 1.0);
    for _ in 0..MOST_SWEEPS {
        let mut is_diagonal = true;
        for (p, q) in (1..n).flat_map(|q| (0..q).map(move |p| (p, q))) {
            let (first, second, beside) = (matrix[p * n + p], matrix[q * n + q], matrix[p * n + q]);
            if beside.abs() > 1e-16 * (first.abs() + second.abs()) {
                is_diagonal = false;
                let ratio = (second - first) / (2.0 * beside);
                let tan = ratio.signum() / (ratio.abs() + (ratio * ratio + 1.0).sqrt());
                let cos = (tan * tan + 1.0).sqrt().recip();
                let rotate = |values: &mut [f64], i: usize, j: usize| {
                    let (u, v) = (values[i], values[j]);
                    (values[i], values[j]) = (cos * (u - tan * v), cos * (tan * u + v));
                };
                (0..n).for_each(|i| rotate(matrix, i * n + p, i * n + q));
                (0..n).for_each(|j| rotate(matrix, p * n + j, q * n + j));
                (0..n).for_each(|j| rotate(&mut axes, p * n + j, q * n + j));
                (matrix[p * n + q], matrix[q * n + p]) = (0.0, 0.0);
            }
        }
        if is_diagonal {
            break;
        }
    }
    axes
}

/// The roots of `top v = lambda bottom v` from the largest down, each with its v. They are NaN
/// unless `bottom` is positive definite.
pub fn roots(mut top: Vec<f64>, mut bottom: Vec<f64>, n: usize) -> Vec<(f64, Vec<f64>)> {
    cholesky(&mut bottom, n);
    for _ in 0..2 {
        top.chunks_exact_mut(n).for_each(|row| solve_lower(&bottom, row));
        (0..n).for_each(|i| (0..i).for_each(|j| top.swap(i * n + j, j * n + i)));
    }
    let mut axes = diagonalise(&mut top, n);
    let pair = |(i, axis): (usize, &mut [f64])| {
        solve_upper(&bottom, axis);
        (top[i * n + i], axis.to_vec())
    };
    let mut found: Vec<_> = axes.chunks_exact_mut(n).enumerate().map(pair).collect();
    found.sort_by(|a, b| b.0.total_cmp(&a.0));
    found
}

/// The sum of the vectors, each times its weight.
pub fn combination<'a>(weights: &[f64], vectors: impl IntoIterator<Item = &'a [f64]>) -> Vec<f64> {
    let mut sum = vec![];
    for (weight, vector) in weights.iter().zip(vectors) {
        sum.resize(vector.len(), 0.0);
        sum.iter_mut().zip(vector).for_each(|(sum, value)| *sum += weight * value);
    }
    sum
}

/// The n by n matrix with these entries, in row-major order.
pub fn square(n: usize, mut entry: impl FnMut(usize, usize) -> f64) -> Vec<f64> {
    let mut all = Vec::with_capacity(n * n);
    (0..n).for_each(|i| all.extend((0..n).map(|j| entry(i, j))));
    all
}

pub fn inner(left: &[f64], right: &[f64]) -> f64 {
    left.iter().zip(right).map(|(a, b)| a * b).sum()
}
