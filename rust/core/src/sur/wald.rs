//! A linear hypothesis and its Wald statistic.

use ndarray::{Array1, Array2, ArrayView1, ArrayView2};

use super::Model;
use super::work::Work;
use crate::linalg::dense::{Basis, flat};
use crate::linalg::{cholesky, dot, gram, solve_lower};
use crate::simd::Lane;
use crate::{Error, Result};

/// `H b = h` as well-conditioned restrictions on the free coordinates.
#[derive(Clone, Debug)]
pub struct Hypothesis {
    pub(super) rows: Vec<f64>,
    pub(super) values: Vec<f64>,
    /// For one restriction, how much of `H b` one unit of its row is.
    pub(super) unit: f64,
}

impl Hypothesis {
    /// `H (b - offset) = values`. `variances` gives the scale of each equation's errors.
    pub(super) fn new(
        model: &Model,
        matrix: ArrayView2<'_, f64>,
        values: ArrayView1<'_, f64>,
        variances: &[f64],
    ) -> Result<Self> {
        let design = &model.design;
        let is_valid = !values.is_empty() && matrix.dim() == (values.len(), design.offset.len());
        Error::require(is_valid, "H and h do not fit the model")?;
        let precision = |x: usize| 1.0 / variances[design.owner[x]];
        let scales = Array1::from_shape_fn(design.free, |a| match &design.restriction {
            Some(restriction) => {
                let parts = restriction.sparse[a].iter().map(|&(x, n)| n * n * precision(x));
                parts.sum::<f64>().sqrt().recip()
            }
            None => precision(a).sqrt().recip(),
        });
        let mut rows = Array2::zeros((values.len(), design.free));
        for ((row, coefficient), &weight) in matrix.indexed_iter().filter(|(_, w)| **w != 0.0) {
            rows.row_mut(row).scaled_add(weight, &design.to_coefficients.row(coefficient));
        }
        let basis = Basis::of_columns((rows * &scales).t());
        if basis.rank() < values.len() || !basis.coordinates.iter().all(|x| x.is_finite()) {
            return Err(Error::Model { cause: "dependent restrictions", indices: vec![] });
        }
        Ok(Self {
            values: basis.to_coefficients().t().dot(&values).to_vec(),
            unit: basis.coordinates[[0, 0]],
            rows: flat((basis.vectors / scales).view()),
        })
    }

    pub fn restrictions(&self) -> usize {
        self.values.len()
    }
}

pub struct Wald<L> {
    /// The rows times the inverse of the normal equations' factor.
    pub whitened: Vec<L>,
    /// The factor of `H V H'`.
    pub factor: Vec<L>,
    gaps: Vec<L>,
}

impl<L: Lane> Wald<L> {
    #[inline(always)]
    pub fn new(model: &Model, restrictions: usize) -> Self {
        Self {
            whitened: L::zeros(restrictions * model.design.free),
            factor: L::zeros(restrictions * restrictions),
            gaps: L::zeros(restrictions),
        }
    }

    /// t for one restriction and F for several, against `values` times `reach`.
    #[inline(always)]
    pub fn statistic(&mut self, work: &Work<L>, hypothesis: &Hypothesis, reach: f64) -> L {
        L::outlined(
            #[inline(always)]
            || {
                let (m, free) = (hypothesis.restrictions(), work.gamma.len());
                for (r, row) in hypothesis.rows.chunks_exact(free).enumerate() {
                    self.gaps[r] = dot::<L, f64>(&work.gamma, row) - hypothesis.values[r] * reach;
                    let whitened = &mut self.whitened[r * free..][..free];
                    for (entry, &weight) in whitened.iter_mut().zip(row) {
                        *entry = L::splat(weight);
                    }
                    solve_lower(&work.factor, whitened);
                }
                gram(&mut self.factor, &self.whitened, m, free);
                cholesky(&mut self.factor, m);
                let gaps = &mut self.gaps[..m];
                solve_lower(&self.factor, gaps);
                if m == 1 {
                    return gaps[0] / work.s2.sqrt();
                }
                dot::<L, L>(gaps, gaps) / (work.s2 * m as f64)
            },
        )
    }
}
