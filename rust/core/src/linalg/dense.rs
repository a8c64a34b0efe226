//! One-off decompositions of `ndarray` matrices.

use faer::linalg::solvers::DenseSolveCore;
use faer::{Mat, MatRef, Side};
use ndarray::{Array1, Array2, ArrayRef2, ArrayView1, ArrayView2, Axis, s};

use super::{PIECE_WORK, poll_after, poll_in_loop};
use crate::{Error, Result};

/// A column that keeps less than this share of its length is in the span of the earlier ones.
const DEPENDENT: f64 = 1e-10;

/// `X = vectors' * coordinates`, from Gram-Schmidt applied twice. Rank is judged free of units.
#[derive(Clone, Debug)]
pub struct Basis {
    /// The orthonormal vectors, one per *row*.
    pub vectors: Array2<f64>,
    /// Rank by columns of X; upper triangular when X has full rank.
    pub coordinates: Array2<f64>,
    /// The columns of X that added a vector.
    pub independent: Vec<usize>,
}

impl Basis {
    pub fn of_columns(x: ArrayView2<'_, f64>) -> Self {
        let (rows, columns) = x.dim();
        let mut vectors = Array2::zeros((columns.min(rows + 1), rows));
        let mut coordinates = Array2::zeros((columns.min(rows), columns));
        let mut independent = Vec::new();
        for (j, column) in x.columns().into_iter().enumerate() {
            let rank = independent.len();
            poll_after(rows * (rank + 1));
            let (found, mut rest) = vectors.view_mut().split_at(Axis(0), rank);
            let mut vector = rest.row_mut(0);
            vector.assign(&column);
            let size = length(vector.view());
            if size == 0.0 {
                continue;
            }
            vector /= size;
            for _ in 0..2 {
                for (i, earlier) in found.rows().into_iter().enumerate() {
                    let weight = earlier.dot(&vector);
                    vector.scaled_add(-weight, &earlier);
                    coordinates[[i, j]] += weight * size;
                }
            }
            let remaining = vector.dot(&vector).sqrt();
            if remaining > DEPENDENT && rank < rows {
                vector /= remaining;
                coordinates[[rank, j]] = remaining * size;
                independent.push(j);
            }
        }
        vectors.slice_collapse(s![..independent.len(), ..]);
        coordinates.slice_collapse(s![..independent.len(), ..]);
        Self { vectors, coordinates, independent }
    }

    /// The basis of an equation's regressors, or the error that names its collinear columns.
    pub fn full_rank(x: ArrayView2<'_, f64>, equation: usize) -> Result<Self> {
        let basis = Self::of_columns(x);
        match basis.dependent_set() {
            Some(columns) => Err(Error::Collinear { equation, columns }),
            None => Ok(basis),
        }
    }

    pub fn rank(&self) -> usize {
        self.independent.len()
    }

    /// The matrix that turns coordinates into coefficients on the columns of X; the inverse of
    /// `coordinates` at full rank. Dependent columns get zero.
    pub fn to_coefficients(&self) -> Array2<f64> {
        let mut inverse = Array2::zeros((self.coordinates.ncols(), self.rank()));
        for (i, &column) in self.independent.iter().enumerate().rev() {
            poll_after(self.rank() * self.rank());
            let mut row = Array1::zeros(self.rank());
            row[i] = 1.0;
            for &later in &self.independent[i + 1..] {
                row.scaled_add(-self.coordinates[[i, later]], &inverse.row(later));
            }
            inverse.row_mut(column).assign(&(row / self.coordinates[[i, column]]));
        }
        inverse
    }

    /// Columns that span the solutions of `X c = 0`, one for each dependent column of X.
    pub fn null_space(&self) -> Array2<f64> {
        let columns = self.coordinates.ncols();
        let dependent: Vec<usize> =
            (0..columns).filter(|j| self.independent.binary_search(j).is_err()).collect();
        let mut null = -self.to_coefficients().dot(&self.coordinates.select(Axis(1), &dependent));
        for (i, &j) in dependent.iter().enumerate() {
            null[[j, i]] = 1.0;
        }
        null
    }

    /// The columns that take part in the first linear dependence, if there is one.
    pub fn dependent_set(&self) -> Option<Vec<usize>> {
        if self.rank() == self.coordinates.ncols() {
            return None;
        }
        let null = self.null_space();
        let share = |j: usize| null[[j, 0]].abs() * length(self.coordinates.column(j));
        let last = (0..null.nrows()).find(|j| !self.independent.contains(j))?;
        Some((0..=last).filter(|&j| j == last || share(j) > 1e-7 * share(last)).collect())
    }

    /// `y` less its projection on the basis, and the coordinates of that projection.
    pub fn residual(&self, y: ArrayView1<'_, f64>) -> (Array1<f64>, Array1<f64>) {
        poll_after(self.vectors.len());
        let (mut residual, mut coordinates) = (y.to_owned(), Array1::zeros(self.rank()));
        for _ in 0..2 {
            for (i, vector) in self.vectors.rows().into_iter().enumerate() {
                let weight = vector.dot(&residual);
                residual.scaled_add(-weight, &vector);
                coordinates[i] += weight;
            }
        }
        (residual, coordinates)
    }
}

/// The Euclidean length, without overflow or underflow.
pub fn length(vector: ArrayView1<'_, f64>) -> f64 {
    let square = vector.dot(&vector);
    if (1e-250..1e250).contains(&square) {
        return square.sqrt();
    }
    vector.fold(0.0, |sum: f64, &value| sum.hypot(value))
}

/// The entries of a matrix in row-major order.
pub fn flat(matrix: ArrayView2<'_, f64>) -> Vec<f64> {
    if let Some(all) = matrix.as_slice().filter(|all| all.len() < 1 << 20) {
        return all.to_vec();
    }
    let mut entries = Vec::with_capacity(matrix.len());
    for (i, row) in matrix.rows().into_iter().enumerate() {
        poll_in_loop(i, row.len());
        entries.extend(row);
    }
    entries
}

/// [`flat`], without a copy if they are in that order already.
pub fn into_flat(matrix: Array2<f64>) -> Vec<f64> {
    if !matrix.is_standard_layout() {
        return flat(matrix.view());
    }
    let len = matrix.len();
    let (mut entries, start) = matrix.into_raw_vec_and_offset();
    entries.drain(..start.unwrap_or(0));
    entries.truncate(len);
    entries
}

/// The matrix with these entries in row-major order.
pub fn matrix(values: &[f64], rows: usize, columns: usize) -> Array2<f64> {
    Array2::from_shape_vec((rows, columns), values[..rows * columns].to_vec())
        .expect("the length fits")
}

pub fn to_faer(matrix: ArrayView2<'_, f64>) -> Mat<f64> {
    Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| matrix[[i, j]])
}

pub fn from_faer(matrix: MatRef<'_, f64>) -> Array2<f64> {
    Array2::from_shape_fn(matrix.shape(), |(i, j)| matrix[(i, j)])
}

/// The lower Cholesky factor, with its true diagonal, if the matrix is positive definite.
pub fn lower_factor(matrix: ArrayView2<'_, f64>) -> Option<Array2<f64>> {
    to_faer(matrix).llt(Side::Lower).ok().map(|factor| from_faer(factor.L()))
}

/// The inverse of a positive definite matrix, if it is one.
pub fn definite_inverse(matrix: ArrayView2<'_, f64>) -> Option<Array2<f64>> {
    to_faer(matrix).llt(Side::Lower).ok().map(|factor| from_faer(factor.inverse().as_ref()))
}

/// Rising eigenvalues of a symmetric matrix, and its eigenvectors as columns.
pub fn symmetric_eigen(matrix: ArrayView2<'_, f64>) -> Result<(Array1<f64>, Array2<f64>)> {
    Error::require(matrix.iter().all(|value| value.is_finite()), "a matrix is not finite")?;
    let eigen = to_faer(matrix)
        .self_adjoint_eigen(Side::Lower)
        .map_err(|_| Error::Invalid("the eigenvalues of a matrix did not converge".into()))?;
    Ok((eigen.S().column_vector().iter().copied().collect(), from_faer(eigen.U())))
}

/// `dot` for matrices that may be large, in pieces between which Ctrl-C is heard.
pub trait Times {
    fn times(&self, right: &ArrayRef2<f64>) -> Array2<f64>;
}

impl Times for ArrayRef2<f64> {
    fn times(&self, right: &ArrayRef2<f64>) -> Array2<f64> {
        let work = self.len() * right.ncols();
        poll_after(work);
        if work <= PIECE_WORK { self.dot(right) } else { product(self.view(), right.view()) }
    }
}

/// `left * right` in row-major order. Small factors skip the blocked kernel, whose set-up would
/// cost more than the work.
pub fn product(left: ArrayView2<'_, f64>, right: ArrayView2<'_, f64>) -> Array2<f64> {
    let ((rows, inner), columns) = (left.dim(), right.ncols());
    assert_eq!(inner, right.nrows());
    let (mut out, left) = (vec![0.0; rows * columns], left.as_standard_layout());
    let left = left.as_slice().expect("the layout is standard");
    if let Some(transposed) = right.t().as_slice() {
        super::inner_products(&mut out, left, transposed, [rows, columns, inner]);
    } else {
        let right = right.as_standard_layout();
        let right = right.as_slice().expect("the layout is standard");
        super::add_combinations(&mut out, left, right, [rows, inner, columns]);
    }
    Array2::from_shape_vec((rows, columns), out).expect("the length fits")
}
