//! One cluster's block of the hat matrix, H_g = B B', and the powers of I - H_g.
//!
//! B holds the cluster's rows of an orthonormal basis of the regressors and dummies. It leaves out
//! the effects that lie wholly in the cluster, to which every vector met here is orthogonal.
//! Vectors are the rows of their matrix.

use ndarray::{Array1, Array2, ArrayView2, Axis, concatenate, s};

use super::sparse::times;
use crate::linalg::dense::{length, symmetric_eigen};
use crate::{Error, Result};

/// Below this norm a power series is cheaper than eigenvalues.
const SMALL_NORM: f64 = 0.25;
const MOST_LANCZOS_STEPS: usize = 600;

/// A symmetric matrix M with eigenvalues in [0, 1].
enum Spectrum {
    /// M, and how many of its powers are above rounding error.
    Series(Array2<f64>, usize),
    Eigen(Array1<f64>, Array2<f64>),
}

impl Spectrum {
    fn of(matrix: Array2<f64>) -> Result<Self> {
        let norm = matrix.fold(0.0, |sum, value| sum + value * value).sqrt();
        if matrix.len() == 1 {
            return Ok(Self::Eigen(matrix.remove_axis(Axis(0)), Array2::ones((1, 1))));
        } else if norm < SMALL_NORM {
            return Ok(Self::Series(matrix, (1e-15_f64.ln() / norm.ln()) as usize));
        }
        symmetric_eigen(matrix.view()).map(|(values, vectors)| Self::Eigen(values, vectors))
    }

    /// Applies `((I - M)^(-nu) - I) / M`, where the power of an eigenvalue of zero is zero. Adds to
    /// `blind` each vector's squared length along the eigenvalues of one.
    fn excess(
        &self,
        vectors: Array2<f64>,
        nu: f64,
        tolerance: f64,
        blind: &mut [f64],
    ) -> Array2<f64> {
        match self {
            Self::Series(matrix, terms) => {
                let mut sum = vectors.clone();
                for j in (1..*terms).rev() {
                    let ratio = (nu + j as f64) / (j + 1) as f64;
                    sum = times(sum.view(), matrix.view());
                    sum.zip_mut_with(&vectors, |sum, first| *sum = first + ratio * *sum);
                }
                sum * nu
            }
            Self::Eigen(values, axes) => {
                let mut along = times(vectors.view(), axes.view());
                for (mut column, &value) in along.columns_mut().into_iter().zip(values) {
                    if 1.0 - value <= tolerance {
                        blind.iter_mut().zip(&column).for_each(|(sum, part)| *sum += part * part);
                        column /= -value;
                    } else if value.abs() < 1e-17 {
                        column *= nu;
                    } else {
                        column *= (-nu * (-value).ln_1p()).exp_m1() / value;
                    }
                }
                times(along.view(), axes.t())
            }
        }
    }
}

enum Form {
    /// Of B'B (Niccodemi et al., 2020).
    Columns(Spectrum),
    /// Of B B'.
    Rows(Spectrum),
    /// Both would be large.
    Implicit,
}

/// A dummy's entry in a row: the row, the dummy's column in B, and the value.
pub type Entry = (usize, usize, f64);

pub struct Block {
    /// The number of each column of B among those of all clusters. The regressors come first.
    pub columns: Vec<u32>,
    /// The first columns of B, and the entries of the rest.
    dense: Array2<f64>,
    entries: Vec<Entry>,
    form: Form,
    tolerance: f64,
}

impl Block {
    /// Whether B'B or B B' is worth forming, for a B with so many dense columns. B must then be
    /// given without sparse entries.
    pub fn is_explicit(rows: usize, columns: usize, dense: usize) -> bool {
        rows.min(columns) <= (2 * dense).clamp(100, 1_000)
    }

    pub fn new(
        columns: Vec<u32>,
        dense: Array2<f64>,
        entries: Vec<Entry>,
        tolerance: f64,
    ) -> Result<Self> {
        let (rows, width) = dense.dim();
        let form = if !Self::is_explicit(rows, columns.len(), width) {
            Form::Implicit
        } else if width < rows {
            Form::Columns(Spectrum::of(times(dense.t(), dense.view()))?)
        } else {
            Form::Rows(Spectrum::of(times(dense.view(), dense.t()))?)
        };
        Ok(Self { columns, dense, entries, form, tolerance })
    }

    /// The cluster's part of Q c, for each row c.
    pub fn directions(&self, rows: ArrayView2<'_, f64>) -> Array2<f64> {
        times(rows, self.dense.slice(s![.., ..rows.ncols()]).to_owned().t())
    }

    /// B'a, for each vector a.
    pub fn coordinates(&self, vectors: ArrayView2<'_, f64>) -> Array2<f64> {
        let first = times(vectors, self.dense.view());
        if self.entries.is_empty() {
            return first;
        }
        let mut all = Array2::zeros((vectors.nrows(), self.columns.len()));
        all.slice_mut(s![.., ..first.ncols()]).assign(&first);
        for (mut sums, vector) in all.rows_mut().into_iter().zip(vectors.rows()) {
            self.entries
                .iter()
                .for_each(|&(row, column, value)| sums[column] += value * vector[row]);
        }
        all
    }

    /// B c, for each vector c.
    pub fn combinations(&self, coordinates: ArrayView2<'_, f64>) -> Array2<f64> {
        let mut all = times(coordinates.slice(s![.., ..self.dense.ncols()]), self.dense.t());
        for (mut sums, given) in all.rows_mut().into_iter().zip(coordinates.rows()) {
            self.entries
                .iter()
                .for_each(|&(row, column, value)| sums[row] += value * given[column]);
        }
        all
    }

    /// `(I - H_g)^(-nu) v` for each vector v, and its squared length that leaves no residual.
    pub fn power(&self, vectors: ArrayView2<'_, f64>, nu: f64) -> Result<(Array2<f64>, Vec<f64>)> {
        let mut blind = vec![0.0; vectors.nrows()];
        let excess = match &self.form {
            _ if nu == 0.0 => return Ok((vectors.to_owned(), blind)),
            Form::Columns(spectrum) => {
                let found =
                    spectrum.excess(self.coordinates(vectors), nu, self.tolerance, &mut blind);
                times(found.view(), self.dense.t())
            }
            Form::Rows(spectrum) => {
                let fitted = times(self.coordinates(vectors).view(), self.dense.t());
                spectrum.excess(fitted, nu, self.tolerance, &mut blind)
            }
            Form::Implicit => {
                let mut excess = Array2::zeros(vectors.dim());
                for (i, blind) in blind.iter_mut().enumerate() {
                    let found = self.lanczos(vectors.slice(s![i..=i, ..]), nu, blind)?;
                    excess.row_mut(i).assign(&found.row(0));
                }
                excess
            }
        };
        Ok((excess + vectors, blind))
    }

    /// The excess of one vector's power over the vector, in its Krylov space.
    fn lanczos(
        &self,
        vector: ArrayView2<'_, f64>,
        nu: f64,
        blind: &mut f64,
    ) -> Result<Array2<f64>> {
        let size = length(vector.row(0));
        if size == 0.0 {
            return Ok(vector.to_owned());
        }
        let (mut basis, mut diagonal, mut beside) = (&vector / size, vec![], vec![]);
        for steps in 1..=MOST_LANCZOS_STEPS {
            let mut next =
                self.combinations(self.coordinates(basis.slice(s![steps - 1.., ..])).view());
            diagonal.push(next.row(0).dot(&basis.row(steps - 1)));
            for _ in 0..2 {
                for earlier in basis.rows() {
                    let along = next.row(0).dot(&earlier);
                    next.row_mut(0).scaled_add(-along, &earlier);
                }
            }
            let rest = length(next.row(0));
            let matrix = Array2::from_shape_fn((steps, steps), |(i, j)| match i.abs_diff(j) {
                0 => diagonal[i],
                1 => beside[i.min(j)],
                _ => 0.0,
            });
            let first = matrix.slice(s![..1, ..]).to_owned();
            let spectrum = Spectrum::of(matrix)?;
            // The residual of the linear system, nu = 1, bounds the error of every lower power.
            let solved = spectrum.excess(first.clone(), 1.0, self.tolerance, &mut [0.0]);
            if rest * (solved[[0, steps - 1]] + f64::from(steps == 1)).abs() < 1e-13 || rest < 1e-13
            {
                let found =
                    spectrum.excess(first * size, nu, self.tolerance, std::slice::from_mut(blind));
                return Ok(times(found.view(), basis.view()));
            }
            beside.push(rest);
            basis = concatenate![Axis(0), basis, next / rest];
        }
        Err(Error::NoConvergence { iterations: MOST_LANCZOS_STEPS })
    }
}
