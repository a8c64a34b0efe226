//! Cholesky factors and solves.
//!
//! A factor replaces the lower triangle of its n by n matrix, with the *reciprocals* of its diagonal
//! so that solves need no division.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::{MatMut, Par};

use super::poll_after;
use super::products::{dot, four_dots};
use crate::simd::{Lane, ln};

/// A pivot this far below its own diagonal entry is rounding noise, whatever the units.
const SINGULAR: f64 = 1e-13;
const BLOCKED_ORDER: usize = 64;

/// Factors a positive definite matrix. Where a lane's matrix is not, its factor ends in NaN.
#[inline(always)]
pub fn cholesky<L: Lane>(matrix: &mut [L], n: usize) {
    if n >= BLOCKED_ORDER
        && let Some(matrix) = L::plain_mut(matrix)
    {
        return blocked(&mut matrix[..n * n], n);
    }
    factor(matrix, n, SINGULAR, f64::NAN);
}

/// Factors a semidefinite matrix and returns its rank. A column whose pivot is below `tolerance`
/// times its diagonal entry is set to zero, so solves leave it out.
#[inline(always)]
pub fn cholesky_semidefinite<L: Lane>(matrix: &mut [L], n: usize, tolerance: f64) -> L {
    factor(matrix, n, tolerance, 0.0);
    let mut rank = L::zero();
    for j in 0..n {
        rank += L::select(L::zero().less_than(matrix[j * n + j]), L::splat(1.0), L::zero());
    }
    rank
}

#[inline(always)]
fn factor<L: Lane>(matrix: &mut [L], n: usize, tolerance: f64, if_singular: f64) {
    outlined!({
        for j in 0..n {
            poll_after(n * n / 8);
            let (above, below) = matrix.split_at_mut((j + 1) * n);
            let (row, diagonal) = above[j * n..].split_at_mut(j);
            let pivot = diagonal[0] - dot::<L, L>(row, row);
            let regular = (diagonal[0].abs() * tolerance).less_than(pivot);
            let scale = L::select(regular, pivot.sqrt().recip(), L::splat(if_singular));
            diagonal[0] = scale;
            let (mut i, remaining) = (0, n - j - 1);
            while i + 4 <= remaining {
                let block = &mut below[i * n..][..4 * n];
                let sums =
                    four_dots::<L, L>(row, [block, &block[n..], &block[2 * n..], &block[3 * n..]]);
                for r in 0..4 {
                    block[r * n + j] = (block[r * n + j] - sums[r]) * scale;
                }
                i += 4;
            }
            for i in i..remaining {
                let other = &mut below[i * n..][..=j];
                other[j] = (other[j] - dot::<L, L>(row, other)) * scale;
            }
        }
    })
}

fn blocked(matrix: &mut [f64], n: usize) {
    let scratch = cholesky_in_place_scratch::<f64>(n, Par::Seq, Default::default());
    let view = MatMut::from_row_major_slice_mut(matrix, n, n);
    let mut memory = MemBuffer::new(scratch);
    let stack = MemStack::new(&mut memory);
    let mut regular =
        cholesky_in_place(view, Default::default(), Par::Seq, stack, Default::default()).is_ok();
    for j in 0..n {
        let row = &mut matrix[j * n..][..=j];
        regular &= row[j] * row[j] > SINGULAR * dot::<f64, f64>(row, row);
        row[j] = if regular { 1.0 / row[j] } else { f64::NAN };
    }
}

/// Replaces `x` by `inv(L) x`.
#[inline(always)]
pub fn solve_lower<L: Lane>(factor: &[L], x: &mut [L]) {
    let n = x.len();
    poll_after(n * n / 8);
    for i in 0..n {
        let row = &factor[i * n..][..=i];
        x[i] = (x[i] - dot::<L, L>(&x[..i], row)) * row[i];
    }
}

/// Replaces `x` by `inv(L') x`.
#[inline(always)]
pub fn solve_upper<L: Lane>(factor: &[L], x: &mut [L]) {
    let n = x.len();
    for i in (0..n).rev() {
        let row = &factor[i * n..][..=i];
        let value = x[i] * row[i];
        x[i] = value;
        for (entry, &weight) in x[..i].iter_mut().zip(row) {
            *entry -= weight * value;
        }
    }
}

/// Replaces `x` by `inv(L L') x`.
#[inline(always)]
pub fn solve<L: Lane>(factor: &[L], x: &mut [L]) {
    solve_lower(factor, x);
    solve_upper(factor, x);
}

/// Writes `inv(L L')`, both triangles.
#[inline(always)]
pub fn invert_factor<L: Lane>(inverse: &mut [L], factor: &[L], n: usize) {
    // Row j of the upper triangle first holds column j of inv(L).
    for j in 0..n {
        poll_after(n * n / 8);
        let column = &mut inverse[j * n..][..n];
        column[j] = factor[j * n + j];
        for i in j + 1..n {
            column[i] = -dot::<L, L>(&column[j..i], &factor[i * n + j..]) * factor[i * n + i];
        }
    }
    for i in 0..n {
        poll_after(n * n / 8);
        for j in i..n {
            let value = dot::<L, L>(&inverse[i * n + j..(i + 1) * n], &inverse[j * n + j..]);
            (inverse[i * n + j], inverse[j * n + i]) = (value, value);
        }
    }
}

/// `ln det(L L')`.
#[inline(always)]
pub fn log_determinant<L: Lane>(factor: &[L], n: usize) -> L {
    let (mut sum, mut product) = (L::zero(), L::splat(1.0));
    for j in 0..n {
        product *= factor[j * n + j];
        // Four pivots share a logarithm; more could overflow.
        if j % 4 == 3 || j + 1 == n {
            sum += ln(product);
            product = L::splat(1.0);
        }
    }
    sum * -2.0
}
