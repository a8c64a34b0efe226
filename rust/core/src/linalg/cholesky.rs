//! Cholesky factors and solves.
//!
//! A factor replaces the lower triangle of its n by n matrix, with the *reciprocals* of its diagonal
//! so that solves need no division.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::{MatMut, Par};

use super::poll_after;
use super::products::{dot, dots};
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
        let pivot = Pivot { tolerance, if_singular };
        // Two columns and two rows at a time, which halves the loads.
        for j in (0..n - n % 2).step_by(2) {
            poll_after(n * n / 4);
            let (above, below) = matrix[j * n..n * n].split_at_mut(2 * n);
            let (first, second) = above.split_at_mut(n);
            let (a, b) = (&first[..j], &second[..j]);
            let (mut aa, mut ab, mut bb) = (L::zero(), L::zero(), L::zero());
            for t in 0..j {
                (aa, ab, bb) = (aa + a[t] * a[t], ab + a[t] * b[t], bb + b[t] * b[t]);
            }
            let one = pivot.scale(first[j], aa);
            let link = (second[j] - ab) * one;
            let two = pivot.scale(second[j + 1], bb + link * link);
            (first[j], second[j], second[j + 1]) = (one, link, two);
            let (a, b) = (&first[..j], &second[..j]);
            let mut pairs = below.chunks_exact_mut(2 * n);
            for pair in &mut pairs {
                let (x, y) = pair.split_at_mut(n);
                let (x, y, mut sums) = (&mut x[..j + 2], &mut y[..j + 2], [L::zero(); 4]);
                for t in 0..j {
                    sums[0] += a[t] * x[t];
                    sums[1] += b[t] * x[t];
                    sums[2] += a[t] * y[t];
                    sums[3] += b[t] * y[t];
                }
                (x[j], y[j]) = ((x[j] - sums[0]) * one, (y[j] - sums[2]) * one);
                x[j + 1] = (x[j + 1] - (sums[1] + link * x[j])) * two;
                y[j + 1] = (y[j + 1] - (sums[3] + link * y[j])) * two;
            }
            if let Some(x) = pairs.into_remainder().get_mut(..j + 2) {
                let sums = dots::<L, L, 2>(&x[..j], above, n);
                x[j] = (x[j] - sums[0]) * one;
                x[j + 1] = (x[j + 1] - (sums[1] + link * x[j])) * two;
            }
        }
        if n % 2 == 1 {
            let (row, diagonal) = matrix[(n - 1) * n..].split_at_mut(n - 1);
            diagonal[0] = pivot.scale(diagonal[0], dot::<L, L>(row, row));
        }
    })
}

struct Pivot {
    tolerance: f64,
    if_singular: f64,
}

impl Pivot {
    /// One over the root of what is left of a diagonal entry.
    #[inline(always)]
    fn scale<L: Lane>(&self, diagonal: L, explained: L) -> L {
        let left = diagonal - explained;
        let is_regular = (diagonal.abs() * self.tolerance).less_than(left);
        L::select(is_regular, left.sqrt().recip(), L::splat(self.if_singular))
    }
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
    for i in (0..n - n % 2).step_by(2) {
        let (one, two) = (&factor[i * n..][..=i], &factor[(i + 1) * n..][..i + 2]);
        let sums = dots::<L, L, 2>(&x[..i], &factor[i * n..], n);
        x[i] = (x[i] - sums[0]) * one[i];
        x[i + 1] = (x[i + 1] - (sums[1] + x[i] * two[i])) * two[i + 1];
    }
    if n % 2 == 1 {
        let row = &factor[(n - 1) * n..][..n];
        x[n - 1] = (x[n - 1] - dot::<L, L>(&x[..n - 1], row)) * row[n - 1];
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
