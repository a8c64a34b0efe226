//! Bounds on what a call allocates, from the size of its model.

use ndarray::ArrayView2;

#[derive(Clone, Copy)]
pub struct Size {
    /// The observations of all equations.
    pub rows: usize,
    /// Those of one equation.
    pub periods: usize,
    /// The order of the largest square matrix: as a rule, the coefficients.
    pub columns: usize,
    /// The numbers in the regressors.
    pub cells: usize,
}

impl Size {
    pub fn of(x: ArrayView2<'_, f64>) -> Self {
        Self::of_all(&[x])
    }

    pub fn of_all(regressors: &[ArrayView2<'_, f64>]) -> Self {
        let total = |part: fn(&ArrayView2<'_, f64>) -> usize| regressors.iter().map(part).sum();
        Self {
            rows: total(|x| x.nrows()),
            periods: regressors.first().map_or(0, |x| x.nrows()),
            columns: total(|x| x.ncols()),
            cells: total(|x| x.len()),
        }
    }

    /// The numbers in `copies` of the regressors, beside some vectors and square matrices.
    pub fn room(self, copies: usize) -> usize {
        copies * self.cells + 16 * self.rows + 12 * self.columns.pow(2)
    }

    /// The same for a test, which holds some series for each restriction.
    pub fn test_room(self, copies: usize, restrictions: usize) -> usize {
        self.room(copies) + restrictions * (4 * self.periods + 8 * self.columns)
    }
}
