//! The reduction of `H b = h` to an orthonormal basis, free of the data's units.

pub mod nonlinear;

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, concatenate, s};

use crate::linalg::dense::{Basis, Times, length, product};
use crate::{Error, Result};

/// A row that keeps less than this share of its length, given the earlier ones, has lost digits.
const NEARLY_DEPENDENT: f64 = 1e-6;

/// The left side of a hypothesis, as orthonormal rows that act on a model's own coordinates.
#[derive(Clone, Debug)]
pub struct Hypothesis {
    pub rows: Array2<f64>,
    /// Turns a value of `H b` into the value of those rows.
    pub to_rows: Array2<f64>,
}

impl Hypothesis {
    /// `matrix` is H. `to_coefficients` turns coordinates of about equal precision into b.
    pub fn new(matrix: ArrayView2<'_, f64>, to_coefficients: ArrayView2<'_, f64>) -> Result<Self> {
        let fits = matrix.nrows() > 0 && matrix.ncols() == to_coefficients.nrows();
        Error::require(fits, "H needs a column for each coefficient")?;
        let orthonormal = |matrix: ArrayView2<'_, f64>, least: f64| {
            let basis = Basis::of_columns(product(matrix, to_coefficients).t());
            let r = &basis.coordinates;
            let is_clear = |i: usize| r[[i, i]] > least * length(r.column(i));
            (basis.rank() == matrix.nrows() && (0..basis.rank()).all(is_clear)).then(|| Self {
                to_rows: basis.to_coefficients().reversed_axes(),
                rows: basis.vectors,
            })
        };
        let eliminated = || {
            let (reduced, mixing) = eliminate(matrix, &to_coefficients.map_axis(Axis(1), length));
            let Self { rows, to_rows } = orthonormal(reduced.view(), 0.0)?;
            Some(Self { rows, to_rows: to_rows.times(&mixing) })
        };
        orthonormal(matrix, NEARLY_DEPENDENT)
            .or_else(eliminated)
            .ok_or(Error::DependentRestrictions)
    }

    pub fn restrictions(&self) -> usize {
        self.rows.nrows()
    }

    /// The rows, one after another.
    pub fn flat(&self) -> &[f64] {
        self.rows.as_slice().expect("a basis is row-major")
    }

    /// A value of `H b` as a value of the rows.
    pub fn convert(&self, values: &[f64]) -> Result<Array1<f64>> {
        Error::require(values.len() == self.restrictions(), "h needs a value for each row of H")?;
        Ok(self.to_rows.dot(&ArrayView1::from(values)))
    }

    /// For one restriction, the change in `H b` per unit of its row.
    pub fn unit(&self) -> f64 {
        self.to_rows[[0, 0]].recip()
    }

    /// Orthonormal rows for the directions that the hypothesis leaves free.
    pub fn complement(&self) -> Array2<f64> {
        complement(self.rows.view())
    }
}

/// Orthonormal rows that complete these to a basis.
pub fn complement(rows: ArrayView2<'_, f64>) -> Array2<f64> {
    let candidates = concatenate![Axis(0), rows, Array2::eye(rows.ncols())];
    Basis::of_columns(candidates.t()).vectors.slice(s![rows.nrows().., ..]).to_owned()
}

/// Gaussian elimination on the least precise coefficients, and the matrix that performs it. Such a
/// coefficient would otherwise swamp every row that names it, and make them look alike.
fn eliminate(matrix: ArrayView2<'_, f64>, spreads: &Array1<f64>) -> (Array2<f64>, Array2<f64>) {
    let (mut reduced, mut mixing) = (matrix.to_owned(), Array2::<f64>::eye(matrix.nrows()));
    for i in 0..matrix.nrows() - 1 {
        let (row, mix) = (reduced.row(i).to_owned(), mixing.row(i).to_owned());
        let size = |&j: &usize| row[j].abs() * spreads[j];
        let pivot = (0..row.len()).max_by(|a, b| size(a).total_cmp(&size(b))).unwrap_or(0);
        for later in i + 1..matrix.nrows() {
            let share = reduced[[later, pivot]] / row[pivot];
            for (entry, &weight) in reduced.row_mut(later).iter_mut().zip(&row) {
                let rest = *entry - share * weight;
                *entry = if rest.abs() <= 1e-13 * entry.abs() { 0.0 } else { rest };
            }
            mixing.row_mut(later).scaled_add(-share, &mix);
        }
    }
    (reduced, mixing)
}
