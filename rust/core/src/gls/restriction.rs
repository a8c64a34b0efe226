//! A hypothesis on the basis of X.

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, concatenate, s};

use super::design::Design;
use crate::linalg::dense::Basis;
use crate::{Error, Result};

/// `H beta = h` as orthonormal rows that act on the coordinates of beta.
#[derive(Clone, Debug)]
pub struct Restriction {
    pub(super) rows: Array2<f64>,
    /// Turns a value of `H beta` into the value of those rows.
    to_rows: Array2<f64>,
}

impl Restriction {
    pub fn new(design: &Design, matrix: ArrayView2<'_, f64>) -> Result<Self> {
        let (r, n) = matrix.dim();
        Error::require(n == design.lengths.len() && (1..=n).contains(&r), "H has a wrong shape")?;
        // Without elimination, one coefficient in tiny units would swamp every row that uses it.
        let (mut reduced, mut mixing) = (matrix.to_owned(), Array2::<f64>::eye(r));
        for i in 0..r - 1 {
            let (row, mix) = (reduced.row(i).to_owned(), mixing.row(i).to_owned());
            let size = |&j: &usize| row[j].abs() / design.lengths[j];
            let pivot = (0..n).max_by(|a, b| size(a).total_cmp(&size(b))).unwrap_or(0);
            for later in i + 1..r {
                let share = reduced[[later, pivot]] / row[pivot];
                reduced.row_mut(later).scaled_add(-share, &row);
                reduced[[later, pivot]] = 0.0;
                mixing.row_mut(later).scaled_add(-share, &mix);
            }
        }
        let basis = Basis::of_columns(reduced.dot(&design.to_beta).t());
        if basis.rank() < r {
            return Err(Error::Model { cause: "dependent restrictions", indices: vec![] });
        }
        Ok(Self { to_rows: basis.to_coefficients().t().dot(&mixing), rows: basis.vectors })
    }

    pub fn count(&self) -> usize {
        self.rows.nrows()
    }

    /// A value of `H beta` as a value of the orthonormal rows.
    pub(super) fn convert(&self, values: ArrayView1<'_, f64>) -> Result<Array1<f64>> {
        Error::require(values.len() == self.count(), "h needs a value for each row of H")?;
        Ok(self.to_rows.dot(&values))
    }

    /// For one restriction, the change in `H beta` per unit of the orthonormal row.
    pub(super) fn unit(&self) -> f64 {
        self.to_rows[[0, 0]].recip()
    }

    /// Orthonormal rows for the directions that the hypothesis leaves free.
    pub(super) fn complement(&self) -> Array2<f64> {
        let candidates = concatenate![Axis(0), self.rows, Array2::eye(self.rows.ncols())];
        Basis::of_columns(candidates.t()).vectors.slice(s![self.count().., ..]).to_owned()
    }
}
