//! The regressors with the effects taken out, and the fit of a response to them.

use std::sync::Arc;

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis};

use super::effects::Effects;
use crate::hypothesis::Hypothesis;
use crate::linalg::dense::length;
use crate::linalg::{remove_span, tall};
use crate::{Error, Result};

/// A regressor that keeps less than this share of its length is in the span of the effects.
const ABSORBED: f64 = 1e-9;

pub struct Design {
    pub effects: Arc<Effects>,
    /// Q', for the weighted regressors less their effects, QR.
    pub(crate) vectors: Array2<f64>,
    /// The inverse of R.
    pub(crate) to_coefficients: Array2<f64>,
}

#[derive(Clone)]
pub struct Fit {
    /// The weighted residuals' root mean square.
    pub scale: f64,
    /// Weighted, and divided by `scale` like the coordinates.
    pub residuals: Vec<f64>,
    pub(crate) coordinates: Array1<f64>,
}

impl Design {
    /// A regressor that the effects absorb is reported as collinear by itself.
    pub fn new(effects: Arc<Effects>, x: ArrayView2<'_, f64>) -> Result<Self> {
        let (n, k) = x.dim();
        Error::require(n == effects.rows() && k > 0, "every row needs regressors")?;
        Error::require(n > k + effects.rank(), "there must be more rows than coefficients")?;
        let mut x = x.as_standard_layout().into_owned();
        let values = x.as_slice_mut().expect("the layout is standard");
        for (row, weight) in values.chunks_exact_mut(k).zip(&effects.root_weights) {
            row.iter_mut().for_each(|value| *value *= weight);
        }
        let before = lengths(&x);
        // The second pass removes what rounding left of large effects.
        for _ in 0..2 {
            effects.remove(x.as_slice_mut().expect("the layout is standard"), k);
        }
        let collinear = |columns| Err(Error::Collinear { equation: 0, columns });
        let after = lengths(&x);
        if let Some(j) = (0..k).find(|&j| after[j] <= ABSORBED * before[j]) {
            return collinear(vec![j]);
        }
        let basis = tall::full_rank(x.view(), 0)?;
        let is_lost = |&j: &usize| basis.coordinates[[j, j]] <= 1e-3 * ABSORBED * before[j];
        if let Some(j) = (0..k).find(is_lost) {
            return collinear((0..=j).collect());
        }
        Ok(Self { effects, to_coefficients: basis.to_coefficients(), vectors: basis.vectors })
    }

    pub fn rows(&self) -> usize {
        self.vectors.ncols()
    }

    pub fn columns(&self) -> usize {
        self.vectors.nrows()
    }

    /// The residuals' degrees of freedom.
    pub fn df(&self) -> usize {
        self.rows() - self.columns() - self.effects.rank()
    }

    pub fn hypothesis(&self, matrix: ArrayView2<'_, f64>) -> Result<Hypothesis> {
        Hypothesis::new(matrix, self.to_coefficients.view())
    }

    pub fn solve(&self, y: ArrayView1<'_, f64>) -> Result<Fit> {
        self.solve_weighted(self.effects.weighted(y)?, 2)
    }

    /// A second pass removes what rounding left of a large fitted part. Pure errors have none.
    pub(crate) fn solve_weighted(&self, mut residuals: Vec<f64>, passes: usize) -> Result<Fit> {
        let (k, before) = (self.columns(), length(ArrayView1::from(&residuals)));
        let (mut coordinates, mut removed) = (Array1::zeros(k), vec![0.0; k]);
        let vectors = self.vectors.as_slice().expect("a basis is row-major");
        for _ in 0..passes {
            self.effects.remove(&mut residuals, 1);
            remove_span::<f64, f64>(&mut residuals, vectors, &mut removed);
            coordinates += &ArrayView1::from(&removed);
        }
        let size = length(ArrayView1::from(&residuals));
        Error::require(size.is_finite(), "the response is too large")?;
        if size <= 1e-13 * before {
            return Err(Error::ExactFit { equation: 0 });
        }
        let scale = size / (self.rows() as f64).sqrt();
        residuals.iter_mut().for_each(|e| *e /= scale);
        Ok(Fit { scale, residuals, coordinates: coordinates / scale })
    }

    pub fn coefficients(&self, fit: &Fit) -> Array1<f64> {
        self.to_coefficients.dot(&(&fit.coordinates * fit.scale))
    }

    /// In the response's own units.
    pub fn residuals(&self, fit: &Fit) -> Vec<f64> {
        let rows = fit.residuals.iter().zip(&self.effects.root_weights);
        rows.map(|(residual, weight)| residual * fit.scale / weight).collect()
    }
}

impl Fit {
    /// H b - h along the hypothesis's rows. The bound keeps its square finite.
    pub(crate) fn gap(&self, hypothesis: &Hypothesis, values: &[f64]) -> Result<Vec<f64>> {
        let null = hypothesis.convert(values)?.mapv(|v| (v / self.scale).clamp(-1e100, 1e100));
        Ok((hypothesis.rows.dot(&self.coordinates) - null).to_vec())
    }

    /// For one restriction, H b.
    pub(super) fn estimate(&self, hypothesis: &Hypothesis) -> f64 {
        hypothesis.rows.row(0).dot(&self.coordinates) * hypothesis.unit() * self.scale
    }
}

/// Of the columns, in one pass unless a square leaves the range of floating point.
fn lengths(x: &Array2<f64>) -> Vec<f64> {
    let mut squares = vec![0.0; x.ncols()];
    for row in x.as_slice().expect("the layout is standard").chunks_exact(x.ncols()) {
        squares.iter_mut().zip(row).for_each(|(sum, value)| *sum += value * value);
    }
    let root = |(square, column): (f64, _)| match square {
        1e-250..1e250 => square.sqrt(),
        _ => length(column),
    };
    squares.into_iter().zip(x.axis_iter(Axis(1))).map(root).collect()
}
