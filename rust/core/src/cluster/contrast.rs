//! The left side of a hypothesis H b = h: its Wald statistic, and the exact law of its t ratio.

use std::sync::{Arc, OnceLock};

use ndarray::{Array1, Array2, ArrayView2};

use super::clustering::MOST_NUMBERS;
use super::design::Fit;
use super::sandwich::{Estimator, Middle, Sandwich};
use super::sparse::{Sparse, times};
use crate::engine::Run;
use crate::hypothesis::Hypothesis;
use crate::linalg::dense::symmetric_eigen;
use crate::memory::reserve;
use crate::ols::{RatioLaw, Wald, studentise};
use crate::{Error, Result};

pub struct Contrast {
    pub sandwich: Arc<Sandwich>,
    pub hypothesis: Hypothesis,
    /// For each way, a row of weights on the residuals for each cluster and restriction.
    scores: OnceLock<Vec<Sparse>>,
}

impl Contrast {
    pub fn new(sandwich: Arc<Sandwich>, matrix: ArrayView2<'_, f64>) -> Result<Self> {
        let hypothesis = sandwich.design.hypothesis(matrix)?;
        let is_defined = sandwich.ways.len() == 1 || hypothesis.restrictions() == 1;
        Error::require(is_defined, "two-way clusters take one restriction")?;
        Ok(Self { sandwich, hypothesis, scores: OnceLock::new() })
    }

    pub fn wald(&self, fit: &Fit, middle: &Middle, values: &[f64]) -> Result<Wald> {
        self.studentised(fit, self.sandwich.covariance(middle, self.hypothesis.rows.view()), values)
    }

    /// [`Self::wald`] for one of many samples, without the covariance of every coefficient.
    pub(super) fn statistic(&self, fit: &Fit, values: &[f64], run: &Run<'_>) -> Result<f64> {
        let m = self.hypothesis.restrictions();
        if self.sandwich.estimator == Estimator::Classical {
            return Ok(self.wald(fit, &self.sandwich.middle(&[], run)?, values)?.statistic);
        }
        let part = |(weights, way): (&Sparse, &(_, f64))| {
            let score = |row| weights.row(row).map(|(i, weight)| weight * fit.residuals[i]).sum();
            let scores = Array2::from_shape_fn((weights.rows() / m, m), |(g, s)| score(g * m + s));
            times(scores.t(), scores.view()) * way.1
        };
        let parts = self.score_weights(run)?.iter().zip(&self.sandwich.ways).map(part).collect();
        Ok(self.studentised(fit, self.sandwich.combine(Middle(parts)), values)?.statistic)
    }

    fn studentised(&self, fit: &Fit, mut covariance: Array2<f64>, values: &[f64]) -> Result<Wald> {
        let std_error = covariance[[0, 0]].sqrt() * self.hypothesis.unit() * fit.scale;
        let covariance = covariance.as_slice_mut().expect("a product is row-major");
        let statistic = studentise(&mut fit.gap(&self.hypothesis, values)?, covariance, 1.0);
        Ok(Wald { statistic, estimate: fit.estimate(&self.hypothesis), std_error })
    }

    fn score_weights(&self, run: &Run<'_>) -> Result<&[Sparse]> {
        if let Some(known) = self.scores.get() {
            return Ok(known);
        }
        let mut all = vec![];
        for (way, _) in &self.sandwich.ways {
            let mut weights = Sparse::default();
            way.each(run, |g, block| {
                let v = block.directions(self.hypothesis.rows.view());
                for a in block.power(v.view(), self.sandwich.nu())?.0.rows() {
                    weights.push(way.members.of(g).iter().copied().zip(a.iter().copied()));
                }
                Ok(())
            })?;
            all.push(weights);
        }
        Ok(self.scores.get_or_init(|| all))
    }

    /// The law of t under independent normal errors of equal variance. The estimated variance is a
    /// sum of chi-squares, weighted by the eigenvalues of `diag(a_g'a_g) - [b_g'b_h]`.
    pub fn law(&self, run: &Run<'_>) -> Result<RatioLaw> {
        let is_defined = self.sandwich.ways.len() == 1 && self.hypothesis.restrictions() == 1;
        Error::require(is_defined, "the exact law takes one way and one restriction")?;
        let (way, factor) = &self.sandwich.ways[0];
        if way.count() * way.dimension.max(way.count()) > MOST_NUMBERS {
            return Err(Error::TooManyRestrictions);
        }
        reserve(way.count() * (way.dimension + 4 * way.count()));
        let (mut b, mut squares) = (Array2::zeros((way.count(), way.dimension)), vec![]);
        way.each(run, |g, block| {
            let v = block.directions(self.hypothesis.rows.view());
            let a = block.power(v.view(), self.sandwich.nu())?.0;
            for (&j, &value) in block.columns.iter().zip(&block.coordinates(a.view())) {
                b[[g, j as usize]] = value;
            }
            squares.push(a.row(0).dot(&a.row(0)));
            Ok(())
        })?;
        let form = Array2::from_diag(&Array1::from(squares)) - times(b.view(), b.t());
        let weights = symmetric_eigen(form.view())?.0.mapv(|value| value.max(0.0) * factor);
        Ok(RatioLaw::new(weights.view(), Array1::zeros(way.count()).view()))
    }
}
