//! Products and bases for many rows, where the time goes into passes over memory.

use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Accum, Mat, MatMut, MatRef, Par};
use ndarray::{Array2, ArrayView2};

use super::dense::{Basis, Times, from_faer, lower_factor, to_faer};
use super::{blocks, in_pieces, poll_after};
use crate::Result;

/// The numbers in a block of rows, which stays in the cache.
const BLOCK: usize = 16_384;
/// Cholesky QR, done twice, is accurate while the squared condition number is below this.
const WELL_CONDITIONED: f64 = 1e8;

fn block_rows(columns: usize) -> usize {
    (BLOCK / columns).max(256)
}

/// `Q' diag(weight) Q`, from Q' in row-major order.
pub fn weighted_gram(vectors: &[f64], weight: &[f64]) -> Array2<f64> {
    let (n, k) = (weight.len(), vectors.len() / weight.len());
    let (q, rows) = (MatRef::from_column_major_slice(vectors, n, k), block_rows(k).min(n));
    let (mut sum, mut block) = (Mat::zeros(k, k), Mat::<f64>::zeros(rows, k));
    for (start, weight) in (0..n).step_by(rows).zip(weight.chunks(rows)) {
        let len = weight.len();
        for j in 0..k {
            let (from, to) =
                (&vectors[j * n + start..][..len], &mut block.col_as_slice_mut(j)[..len]);
            for t in 0..len {
                to[t] = from[t] * weight[t];
            }
        }
        let (left, right) = (block.subrows(0, len).transpose(), q.subrows(start, len));
        in_pieces(sum.as_mut(), Accum::Add, left, right);
    }
    from_faer(sum.as_ref())
}

/// [`Basis::full_rank`], by the faster way where that is as accurate.
pub fn full_rank(x: ArrayView2<'_, f64>, equation: usize) -> Result<Basis> {
    cholesky_qr(x).map_or_else(|| Basis::full_rank(x, equation), Ok)
}

/// Likewise [`Basis::of_columns`].
pub fn of_columns(x: ArrayView2<'_, f64>) -> Basis {
    cholesky_qr(x).unwrap_or_else(|| Basis::of_columns(x))
}

/// The basis of a large, well-conditioned matrix in three passes, where Gram-Schmidt takes several
/// for each pair of columns. Any other matrix gives `None`.
fn cholesky_qr(x: ArrayView2<'_, f64>) -> Option<Basis> {
    let (n, k) = x.dim();
    if x.len() <= 4 * BLOCK || n <= k {
        return None;
    }
    let x = match x.to_slice() {
        Some(rows) => MatRef::from_row_major_slice(rows, n, k),
        None => MatRef::from_column_major_slice(x.reversed_axes().to_slice()?, n, k),
    };
    let blocks = blocks(n, block_rows(k)).map(|rows| (rows.start, rows.len()));
    let add_gram = |sum: &mut Mat<f64>, block: MatRef<'_, f64>| {
        in_pieces(sum.as_mut(), Accum::Add, block.transpose(), block);
    };
    let mut gram = Mat::zeros(k, k);
    blocks.clone().for_each(|(start, len)| add_gram(&mut gram, x.subrows(start, len)));
    let first = factor(&gram)?;

    let mut vectors = Array2::zeros((k, n));
    let mut q = MatMut::from_column_major_slice_mut(vectors.as_slice_mut()?, n, k);
    // Substitution, unlike a product with the inverse, keeps X = QR true to rounding.
    let (lower, mut gram) = (to_faer(first.t()), Mat::zeros(k, k));
    for (start, len) in blocks.clone() {
        let mut block = q.as_mut().subrows_mut(start, len);
        block.copy_from(x.subrows(start, len));
        solve_lower_triangular_in_place(lower.as_ref(), block.as_mut().transpose_mut(), Par::Seq);
        add_gram(&mut gram, block.as_ref());
    }
    let second = factor(&gram)?;
    let lower = to_faer(second.t());
    for (start, len) in blocks {
        poll_after(len * k * k);
        let block = q.as_mut().subrows_mut(start, len).transpose_mut();
        solve_lower_triangular_in_place(lower.as_ref(), block, Par::Seq);
    }
    Some(Basis { vectors, coordinates: second.times(&first), independent: (0..k).collect() })
}

/// The R of `gram = R'R`, if the scaled columns are well conditioned.
fn factor(gram: &Mat<f64>) -> Option<Array2<f64>> {
    let (gram, k) = (from_faer(gram.as_ref()), gram.nrows());
    let is_moderate = gram.diag().iter().all(|square| (1e-200..1e200).contains(square));
    let coordinates = lower_factor(gram.view()).filter(|_| is_moderate)?.reversed_axes();
    let triangle = Basis { vectors: Array2::eye(0), coordinates, independent: (0..k).collect() };
    let inverse = triangle.to_coefficients();
    let condition = gram.diag().dot(&inverse.pow2()).sum();
    (condition < WELL_CONDITIONED).then_some(triangle.coordinates)
}
