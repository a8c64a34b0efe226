//! The left side of a hypothesis H b = h, and its Wald statistic.

use std::sync::Arc;

use ndarray::{Array1, ArrayView2};

use super::design::{Covariance, Design, Fit, NO_RESIDUAL, NO_VARIANCE};
use crate::hypothesis::Hypothesis;
use crate::linalg::{add_combinations, cholesky, dot, solve_lower};
use crate::resample::Layout;
use crate::simd::Lane;
use crate::{Error, Result};

/// H b as W'y, up to an invertible map, for orthonormal directions W.
pub struct Contrast {
    pub(super) design: Arc<Design>,
    /// W', row-major.
    pub(super) directions: Vec<f64>,
    pub(super) lag_table: Vec<f64>,
    /// Its rows are W'Q.
    pub(super) hypothesis: Hypothesis,
}

pub struct Wald {
    /// t for one restriction and F for several; NaN unless the covariance is positive definite.
    pub statistic: f64,
    /// For one restriction, H b and its standard error.
    pub estimate: f64,
    pub std_error: f64,
}

impl Contrast {
    /// Fails, naming the rows, if H b depends on rows that have no residual.
    pub fn new(design: Arc<Design>, restrictions: ArrayView2<'_, f64>) -> Result<Self> {
        let (n, (m, k)) = (design.rows(), restrictions.dim());
        let hypothesis = Hypothesis::new(restrictions, design.to_coefficients.view())?;
        let mut directions = vec![0.0; m * n];
        // The basis is triangular, so a coefficient has no part in the vectors before its own.
        let skipped =
            hypothesis.flat().iter().take_while(|&&weight| m == 1 && weight == 0.0).count();
        let (weights, vectors) = (&hypothesis.flat()[skipped..], &design.vectors()[skipped * n..]);
        add_combinations::<f64, f64>(&mut directions, weights, vectors, [m, k - skipped, n]);
        let lag_table = design.lag_table(&directions);
        let contrast = Self { lag_table, hypothesis, directions, design };
        let design = &contrast.design;
        let is_blind = |&t: &usize| design.inflation[t] == 0.0 && contrast.share(t) > NO_RESIDUAL;
        let indices: Vec<usize> = (0..n).filter(is_blind).collect();
        if design.covariance != Covariance::Classical && !indices.is_empty() {
            return Err(Error::LeverageOne { rows: indices });
        }
        Ok(contrast)
    }

    pub fn layout(&self) -> Layout<'static> {
        Layout::balanced(1, self.design.rows())
    }

    pub fn restrictions(&self) -> usize {
        self.hypothesis.restrictions()
    }

    /// For one restriction, the standard deviation of H b under independent errors of variance one.
    pub fn length(&self) -> f64 {
        self.hypothesis.unit()
    }

    /// Roughly the multiply-adds in one bootstrap draw.
    pub fn cost(&self) -> f64 {
        self.design.sample_cost(self.restrictions())
    }

    pub fn wald(&self, fit: &Fit, null: &[f64]) -> Result<Wald> {
        let (m, design) = (self.restrictions(), &self.design);
        let (mut middle, mut work) = (vec![0.0; m * m], vec![0.0; design.work_len(m)]);
        design.middle(&self.directions, &self.lag_table, &fit.residuals, &mut work, &mut middle);
        let std_error = middle[0].sqrt() * self.length() * fit.scale;
        let statistic = studentise(&mut self.gap(fit, null)?, &mut middle, 1.0);
        let estimate =
            self.hypothesis.rows.row(0).dot(&fit.coordinates) * self.length() * fit.scale;
        Ok(Wald { statistic, estimate, std_error })
    }

    /// H b - h along the directions, in the fit's scale.
    pub(super) fn gap(&self, fit: &Fit, null: &[f64]) -> Result<Vec<f64>> {
        Ok((self.hypothesis.rows.dot(&fit.coordinates) - self.standardise(null, fit.scale)?)
            .to_vec())
    }

    /// A value of H b along the directions. The bound keeps its square finite.
    pub(super) fn standardise(&self, value: &[f64], scale: f64) -> Result<Array1<f64>> {
        Ok(self.hypothesis.convert(value)?.mapv(|entry| (entry / scale).clamp(-1e100, 1e100)))
    }

    pub(super) fn direction(&self, s: usize) -> &[f64] {
        &self.directions[s * self.design.rows()..][..self.design.rows()]
    }

    /// The part of a row's leverage that lies along the directions.
    pub(super) fn share(&self, row: usize) -> f64 {
        self.directions[row..].iter().step_by(self.design.rows()).map(|w| w * w).sum()
    }
}

/// t or F, and NaN unless the covariance is clearly positive definite. Both inputs are spent.
#[inline(always)]
pub fn studentise<L: Lane>(gap: &mut [L], covariance: &mut [L], mean_square: L) -> L {
    let (m, floor, failed) = (gap.len(), mean_square * NO_VARIANCE, L::splat(f64::NAN));
    if m == 1 {
        return L::select(floor.less_than(covariance[0]), gap[0] / covariance[0].sqrt(), failed);
    }
    cholesky(covariance, m);
    solve_lower(covariance, gap);
    let mut statistic = dot::<L, L>(gap, gap) / m as f64;
    for s in 0..m {
        let inverse = covariance[s * m + s];
        let is_clear = (floor * inverse * inverse).less_than(L::splat(1.0));
        statistic = L::select(is_clear, statistic, failed);
    }
    statistic
}
