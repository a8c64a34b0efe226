//! Matrix products. One factor may be `f64` data that all lanes share.

use std::ops::Mul;

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use super::{BLOCKED_WORK, PIECE_WORK, poll_after};
use crate::simd::{Entry, Real};

/// About half the numbers that a processor's first cache holds.
const CACHED: usize = 2048;

#[inline(always)]
pub fn dot<L: Real + Mul<A, Output = L>, A: Copy>(left: &[L], right: &[A]) -> L {
    let mut sum = L::zero();
    for t in 0..left.len().min(right.len()) {
        sum = sum.plus(left[t], right[t]);
    }
    sum
}

/// The inner products of one row with `N` that lie `stride` apart, which loads the one row once.
#[inline(always)]
pub(super) fn dots<L: Real + Mul<A, Output = L>, A: Copy, const N: usize>(
    row: &[L],
    others: &[A],
    stride: usize,
) -> [L; N] {
    let (mut sums, mut rows) = ([L::zero(); N], [&others[..row.len()]; N]);
    for j in 0..N {
        rows[j] = &others[j * stride..][..row.len()];
    }
    for t in 0..row.len() {
        for j in 0..N {
            sums[j] = sums[j].plus(row[t], rows[j][t]);
        }
    }
    sums
}

/// The inner products of two rows with two others, which halves the loads.
#[inline(always)]
pub(super) fn tile<L: Real + Mul<A, Output = L>, A: Copy>(
    [a, b]: [&[L]; 2],
    [x, y]: [&[A]; 2],
) -> [[L; 2]; 2] {
    let (b, x, y, mut sums) = (&b[..a.len()], &x[..a.len()], &y[..a.len()], [[L::zero(); 2]; 2]);
    for t in 0..a.len() {
        sums[0][0] = sums[0][0].plus(a[t], x[t]);
        sums[0][1] = sums[0][1].plus(a[t], y[t]);
        sums[1][0] = sums[1][0].plus(b[t], x[t]);
        sums[1][1] = sums[1][1].plus(b[t], y[t]);
    }
    sums
}

/// Rows `first` and `first + 1` of a matrix with rows of this length.
#[inline(always)]
fn two_rows<A>(matrix: &[A], first: usize, len: usize) -> [&[A]; 2] {
    matrix[first * len..][..2 * len].split_at(len).into()
}

#[inline(always)]
fn row_products<L: Real + Mul<A, Output = L>, A: Copy>(out: &mut [L], row: &[L], others: &[A]) {
    let (len, mut j) = (row.len(), 0);
    while j + 4 <= out.len() {
        out[j..j + 4].copy_from_slice(&dots::<L, A, 4>(row, &others[j * len..], len));
        j += 4;
    }
    match &mut out[j..] {
        [a, b, c] => [*a, *b, *c] = dots(row, &others[j * len..], len),
        [a, b] => [*a, *b] = dots(row, &others[j * len..], len),
        [a] => *a = dot(row, &others[j * len..]),
        _ => {}
    }
}

/// `out = left * right'`, for `rows` by `len` and `columns` by `len` factors.
#[inline(always)]
pub fn inner_products<L: Real + Mul<A, Output = L>, A: Entry>(
    out: &mut [L],
    left: &[L],
    right: &[A],
    [rows, columns, len]: [usize; 3],
) {
    if rows * columns * len >= BLOCKED_WORK
        && let (Some(out), Some(left), Some(right)) =
            (L::plain_mut(out), L::plain(left), A::plain(right))
    {
        let right = view(right, columns, len).transpose();
        return blocked(out, Accum::Replace, view(left, rows, len), right);
    }
    // Four columns stay in the cache while all rows pass.
    let width = if rows > 1 && columns * len * L::WIDTH > CACHED { 4 } else { columns.max(1) };
    for start in (0..columns).step_by(width) {
        let (right, width) = (&right[start * len..], width.min(columns - start));
        // Shared numbers take one register each, so four columns of them already balance the loads.
        let paired =
            if size_of::<A>() == size_of::<L>() && width % 2 == 0 { rows - rows % 2 } else { 0 };
        for i in (0..paired).step_by(2) {
            for j in (0..width).step_by(2) {
                let [upper, lower] = tile(two_rows(left, i, len), two_rows(right, j, len));
                out[i * columns + start + j..][..2].copy_from_slice(&upper);
                out[(i + 1) * columns + start + j..][..2].copy_from_slice(&lower);
            }
        }
        for i in paired..rows {
            row_products(&mut out[i * columns + start..][..width], &left[i * len..][..len], right);
        }
    }
}

/// `out = matrix * matrix'`, both triangles, for a `rows` by `len` matrix.
#[inline(always)]
pub fn gram<L: Real>(out: &mut [L], matrix: &[L], rows: usize, len: usize) {
    if L::WIDTH == 1 && rows * rows * len >= BLOCKED_WORK {
        return inner_products::<L, L>(out, matrix, matrix, [rows, rows, len]);
    }
    outlined!({
        for i in (0..rows - rows % 2).step_by(2) {
            for j in (0..=i).step_by(2) {
                let sums = tile::<L, L>(two_rows(matrix, i, len), two_rows(matrix, j, len));
                put_symmetric(out, rows, (i, j), sums);
            }
        }
        if rows % 2 == 1 {
            let (above, last) = out[..rows * rows].split_at_mut((rows - 1) * rows);
            row_products::<L, L>(last, &matrix[(rows - 1) * len..][..len], matrix);
            for (row, &value) in above.chunks_exact_mut(rows).zip(&*last) {
                row[rows - 1] = value;
            }
        }
    })
}

/// Writes a tile of a symmetric matrix of order `n`, and its mirror image.
#[inline(always)]
pub(super) fn put_symmetric<L: Copy>(
    out: &mut [L],
    n: usize,
    (i, j): (usize, usize),
    [upper, lower]: [[L; 2]; 2],
) {
    out[i * n + j..][..2].copy_from_slice(&upper);
    out[(i + 1) * n + j..][..2].copy_from_slice(&lower);
    out[j * n + i..][..2].copy_from_slice(&[upper[0], lower[0]]);
    out[(j + 1) * n + i..][..2].copy_from_slice(&[upper[1], lower[1]]);
}

/// `out += weights * matrix`, for `rows` by `inner` weights and an `inner` by `len` matrix.
#[inline(always)]
pub fn add_combinations<L: Real + Mul<A, Output = L>, A: Entry>(
    out: &mut [L],
    weights: &[L],
    matrix: &[A],
    [rows, inner, len]: [usize; 3],
) {
    if rows * inner * len >= BLOCKED_WORK
        && let (Some(out), Some(weights), Some(matrix)) =
            (L::plain_mut(out), L::plain(weights), A::plain(matrix))
    {
        return blocked(out, Accum::Add, view(weights, rows, inner), view(matrix, inner, len));
    }
    let paired = if inner > 4 && len > 1 && L::WIDTH > 1 { rows - rows % 2 } else { 0 };
    for i in (0..paired).step_by(2) {
        let (out, weights) = (&mut out[i * len..][..2 * len], two_rows(weights, i, inner));
        outlined!(add_to_two_rows::<L, A>(out, weights, matrix));
    }
    for i in paired..rows {
        let (out, weights) = (&mut out[i * len..][..len], &weights[i * inner..][..inner]);
        let mut j = 0;
        while j + 4 <= inner {
            add_rows::<L, A, 4>(out, &weights[j..], &matrix[j * len..]);
            j += 4;
        }
        match inner - j {
            3 => add_rows::<L, A, 3>(out, &weights[j..], &matrix[j * len..]),
            2 => add_rows::<L, A, 2>(out, &weights[j..], &matrix[j * len..]),
            1 => add_rows::<L, A, 1>(out, &weights[j..], &matrix[j * len..]),
            _ => {}
        }
    }
}

/// Takes from `series` its projection on the first `coordinates.len()` orthonormal rows of `basis`,
/// and writes that projection's coordinates.
#[inline(always)]
pub fn remove_span<L: Real + Mul<A, Output = L>, A: Entry>(
    series: &mut [L],
    basis: &[A],
    coordinates: &mut [L],
) {
    outlined!({
        let shape = [1, coordinates.len(), series.len()];
        inner_products::<L, A>(coordinates, series, basis, shape);
        negate(coordinates);
        add_combinations::<L, A>(series, coordinates, basis, shape);
        negate(coordinates);
    })
}

#[inline(always)]
pub fn negate<L: Real>(values: &mut [L]) {
    for value in values {
        *value = -*value;
    }
}

/// Two columns at a time, whose sums stay in registers.
#[inline(always)]
fn add_to_two_rows<L: Real + Mul<A, Output = L>, A: Copy>(
    out: &mut [L],
    [a, b]: [&[L]; 2],
    matrix: &[A],
) {
    let len = out.len() / 2;
    let ((x, y), b) = (out.split_at_mut(len), &b[..a.len()]);
    let rows = matrix[..a.len() * len].chunks_exact(len).zip(a.iter().zip(b));
    for t in (0..len - 1).step_by(2) {
        let mut sums = [x[t], x[t + 1], y[t], y[t + 1]];
        for (row, (&a, &b)) in rows.clone() {
            sums[0] = sums[0].plus(a, row[t]);
            sums[1] = sums[1].plus(a, row[t + 1]);
            sums[2] = sums[2].plus(b, row[t]);
            sums[3] = sums[3].plus(b, row[t + 1]);
        }
        [x[t], x[t + 1], y[t], y[t + 1]] = sums;
    }
    if len % 2 == 1 {
        for (row, (&a, &b)) in rows {
            x[len - 1] = x[len - 1].plus(a, row[len - 1]);
            y[len - 1] = y[len - 1].plus(b, row[len - 1]);
        }
    }
}

#[inline(always)]
fn add_rows<L: Real + Mul<A, Output = L>, A: Copy, const N: usize>(
    out: &mut [L],
    weights: &[L],
    matrix: &[A],
) {
    let len = out.len();
    let (mut held, mut rows) = ([L::zero(); N], [&matrix[..len]; N]);
    for j in 0..N {
        (held[j], rows[j]) = (weights[j], &matrix[j * len..][..len]);
    }
    for t in 0..len {
        let mut sum = out[t];
        for j in 0..N {
            sum = sum.plus(held[j], rows[j][t]);
        }
        out[t] = sum;
    }
}

fn view(values: &[f64], rows: usize, columns: usize) -> MatRef<'_, f64> {
    MatRef::from_row_major_slice(&values[..rows * columns], rows, columns)
}

fn blocked(out: &mut [f64], accumulate: Accum, left: MatRef<'_, f64>, right: MatRef<'_, f64>) {
    let (rows, columns) = (left.nrows(), right.ncols());
    let out = MatMut::from_row_major_slice_mut(&mut out[..rows * columns], rows, columns);
    in_pieces(out, accumulate, left, right);
}

/// A blocked product, halved along its longest side until Ctrl-C need not wait for a piece.
pub fn in_pieces(
    mut out: MatMut<'_, f64>,
    accumulate: Accum,
    left: MatRef<'_, f64>,
    right: MatRef<'_, f64>,
) {
    let (rows, inner, columns) = (left.nrows(), left.ncols(), right.ncols());
    let work = rows * inner * columns;
    // A single row is passed over once for each of the matrix's, so it must stay in the cache.
    if work <= PIECE_WORK && (rows > 1 || inner.max(columns) <= 2 * CACHED) {
        poll_after(work);
        matmul(out, accumulate, left, right, 1.0, Par::Seq);
    } else if inner > rows.max(columns) {
        let (left, right) = (left.split_at_col(inner / 2), right.split_at_row(inner / 2));
        in_pieces(out.as_mut(), accumulate, left.0, right.0);
        in_pieces(out, Accum::Add, left.1, right.1);
    } else if rows >= columns {
        let (out, left) = (out.split_at_row_mut(rows / 2), left.split_at_row(rows / 2));
        in_pieces(out.0, accumulate, left.0, right);
        in_pieces(out.1, accumulate, left.1, right);
    } else {
        in_pieces(out.transpose_mut(), accumulate, right.transpose(), left.transpose());
    }
}
