//! Cholesky factors and solves.
//!
//! A factor replaces the lower triangle of its n by n matrix, with the *reciprocals* of its diagonal
//! so that solves need no division.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::{MatMut, Par};

use super::poll_after;
use super::products::{dot, dots, put_symmetric, tile};
use crate::simd::{Lane, ln};

/// A pivot this far below its own diagonal entry is rounding noise, whatever the units.
const SINGULAR: f64 = 1e-13;
const BLOCKED_ORDER: usize = 64;

/// Factors a positive definite matrix. Where a lane's matrix is not, its factor ends in NaN.
#[inline(always)]
pub fn cholesky<L: Lane>(matrix: &mut [L], n: usize) {
    cholesky_bordered(&mut matrix[..n * n], n);
}

/// The same, and [`solve_lower`] on each row that follows the matrix, in one pass.
#[inline(always)]
pub fn cholesky_bordered<L: Lane>(matrix: &mut [L], n: usize) {
    if n >= BLOCKED_ORDER
        && let Some(matrix) = L::plain_mut(matrix)
    {
        let (matrix, border) = matrix.split_at_mut(n * n);
        blocked(matrix, n);
        return border.chunks_exact_mut(n).for_each(|row| solve_lower(matrix, row));
    }
    factor(matrix, n, SINGULAR, f64::NAN);
}

/// Factors a semidefinite matrix and returns its rank. A column whose pivot is below `tolerance`
/// times its diagonal entry is set to zero, so solves leave it out.
#[inline(always)]
pub fn cholesky_semidefinite<L: Lane>(matrix: &mut [L], n: usize, tolerance: f64) -> L {
    factor(&mut matrix[..n * n], n, tolerance, 0.0);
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
            let (above, below) = matrix[j * n..].split_at_mut(2 * n);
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
            let mut pairs = below.chunks_exact_mut(2 * n);
            for pair in &mut pairs {
                let (x, y) = pair.split_at_mut(n);
                eliminate([&mut x[..j + 2], &mut y[..j + 2]], [&first[..j], &second[..j]], [one, link, two]);
            }
            if let Some(x) = pairs.into_remainder().get_mut(..j + 2) {
                let sums = dots::<L, L, 2>(&x[..j], above, n);
                x[j] = (x[j] - sums[0]) * one;
                x[j + 1] = (x[j + 1] - (sums[1] + link * x[j])) * two;
            }
        }
        if n % 2 == 1 {
            let (row, rest) = matrix[(n - 1) * n..].split_at_mut(n - 1);
            let scale = pivot.scale(rest[0], dot::<L, L>(row, row));
            rest[0] = scale;
            for x in rest[1..].chunks_exact_mut(n) {
                x[n - 1] = (x[n - 1] - dot::<L, L>(row, x)) * scale;
            }
        }
    })
}

/// Solves for the last two entries of two rows, given two rows of the factor up to their corner.
#[inline(always)]
fn eliminate<L: Lane>(rows: [&mut [L]; 2], factor: [&[L]; 2], [one, link, two]: [L; 3]) {
    let (j, [x, y]) = (factor[0].len(), rows);
    let [first, second] = tile::<L, L>(factor, [x, y]);
    (x[j], y[j]) = ((x[j] - first[0]) * one, (y[j] - first[1]) * one);
    x[j + 1] = (x[j + 1] - (second[0] + link * x[j])) * two;
    y[j + 1] = (y[j + 1] - (second[1] + link * y[j])) * two;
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
    outlined!({
        // Row j first holds column j of inv(L), from its diagonal on.
        let even = n - n % 2;
        for i in (0..even).step_by(2) {
            poll_after(n * n / 4);
            let (first, second) = factor[i * n..][..2 * n].split_at(n);
            let corner @ [one, link, two] = [first[i], second[i], second[i + 1]];
            for j in (0..=i).step_by(2) {
                let (x, y) = inverse[j * n..][..2 * n].split_at_mut(n);
                let (x, y) = (&mut x[..i + 2], &mut y[..i + 2]);
                if j == i {
                    [x[i], x[i + 1], y[i], y[i + 1]] = [one, -(one * link) * two, L::zero(), two];
                } else {
                    [x[i], x[i + 1], y[i], y[i + 1]] = [L::zero(); 4];
                    eliminate([&mut x[j..], &mut y[j..]], [&first[j..i], &second[j..i]], corner);
                }
            }
        }
        if even < n {
            let (last, scale) = (&factor[even * n..][..even], factor[n * n - 1]);
            for (j, column) in inverse.chunks_exact_mut(n).take(even).enumerate() {
                column[even] = -dot::<L, L>(&last[j..], &column[j..]) * scale;
            }
            inverse[n * n - 1] = scale;
        }
        for i in (0..n).step_by(2) {
            poll_after(n * n / 4);
            for j in (i..even).step_by(2) {
                let (a, b) = (&inverse[i * n + j..(i + 1) * n], &inverse[(i + 1) * n + j..]);
                let others = [&inverse[j * n + j..], &inverse[(j + 1) * n + j..]];
                let sums = tile::<L, L>([a, b], others);
                put_symmetric(inverse, n, (i, j), sums);
            }
            for row in i..if even < n { n.min(i + 2) } else { 0 } {
                let value = inverse[row * n + even] * inverse[n * n - 1];
                (inverse[row * n + even], inverse[even * n + row]) = (value, value);
            }
        }
    })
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
