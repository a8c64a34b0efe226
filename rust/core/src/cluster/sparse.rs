//! Sparse rows, and dense products at any size.

use crate::memory::reserve;
use std::ops::Range;

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};
use ndarray::{Array2, ArrayView2};

#[derive(Clone, Default)]
pub struct Sparse {
    ends: Vec<usize>,
    pub columns: Vec<u32>,
    pub values: Vec<f64>,
}

impl Sparse {
    pub fn rows(&self) -> usize {
        self.ends.len()
    }

    pub fn push(&mut self, entries: impl IntoIterator<Item = (u32, f64)>) {
        for (column, value) in entries {
            self.columns.push(column);
            self.values.push(value);
        }
        self.ends.push(self.columns.len());
    }

    /// Where a row's entries are in `columns` and `values`.
    #[inline(always)]
    pub fn span(&self, row: usize) -> Range<usize> {
        (if row == 0 { 0 } else { self.ends[row - 1] })..self.ends[row]
    }

    pub fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
        self.span(row).map(|at| (self.columns[at] as usize, self.values[at]))
    }
}

/// `left * right`, without a copy of a factor that is contiguous in either order.
pub fn times(left: ArrayView2<'_, f64>, right: ArrayView2<'_, f64>) -> Array2<f64> {
    let (rows, columns) = (left.nrows(), right.ncols());
    reserve(rows * columns);
    let mut out = vec![0.0; rows * columns];
    match (contiguous(left), contiguous(right)) {
        (Some(left), Some(right)) => {
            let out = MatMut::from_row_major_slice_mut(&mut out, rows, columns);
            matmul(out, Accum::Replace, left, right, 1.0, Par::Seq);
        }
        (None, _) => return times(left.as_standard_layout().view(), right.view()),
        (_, None) => return times(left.view(), right.as_standard_layout().view()),
    }
    Array2::from_shape_vec((rows, columns), out).expect("the length fits")
}

fn contiguous(matrix: ArrayView2<'_, f64>) -> Option<MatRef<'_, f64>> {
    let (rows, columns) = matrix.dim();
    let by_rows = matrix.to_slice().map(|all| MatRef::from_row_major_slice(all, rows, columns));
    let by_columns = |all| MatRef::from_column_major_slice(all, rows, columns);
    by_rows.or_else(|| matrix.reversed_axes().to_slice().map(by_columns))
}

#[inline]
pub fn add_scaled(sum: &mut [f64], weight: f64, values: &[f64]) {
    for (sum, value) in sum.iter_mut().zip(values) {
        *sum += weight * value;
    }
}
