//! The k-class estimators, as a second stage that the least-squares covariances can take.

use std::sync::Arc;

use ndarray::{Array1, Array2, Axis, concatenate, s};

use super::reduced::Reduced;
use super::small::roots;
use crate::cluster::{Design, Fit, Sandwich, times};
use crate::engine::Run;
use crate::linalg::dense::{flat, length, symmetric_eigen};
use crate::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Estimator {
    TwoStage,
    Liml,
    /// Fuller's (1977), with a constant of one.
    Fuller,
}

pub struct Estimate {
    pub kappa: f64,
    /// On the controls and the first stage's fitted values, with their own leverages.
    pub sandwich: Arc<Sandwich>,
    /// With the structural residuals.
    pub fit: Fit,
}

impl Reduced {
    /// Kappa less one, given E'E.
    fn excess(&self, estimator: Estimator, products: &Array2<f64>) -> f64 {
        let mut excess = 0.0;
        if estimator != Estimator::TwoStage && self.instruments.count() > self.regressors() {
            let top = self.fitted.dot(&self.fitted.t());
            let found = roots(flat(top.view()), flat((&top + products).view()), top.nrows());
            let least = found[top.nrows() - 1].0.max(0.0);
            excess = least / (1.0 - least);
        }
        let df = self.instruments.sandwich.design.df() as f64;
        excess - f64::from(estimator == Estimator::Fuller) / df
    }

    pub fn estimate(&self, estimator: Estimator, run: &Run<'_>) -> Result<Estimate> {
        let (first, p) = (&self.instruments.sandwich, self.instruments.controls);
        let products = times(self.residuals.view(), self.residuals.t());
        let excess = self.excess(estimator, &products);
        // Along the axes, X'X - kappa X'MX is the identity less (kappa - 1) E'E.
        let mixed = self.to_regressors.t().dot(&products.slice(s![1.., ..])) * excess;
        let normal =
            Array2::eye(self.regressors()) - mixed.slice(s![.., 1..]).dot(&self.to_regressors);
        let (values, vectors) = symmetric_eigen(normal.view())?;
        if values[0] <= 1e-13 {
            return Err(Error::IllConditioned);
        }
        let power = |exponent: f64| (&vectors * &values.powf(exponent)).dot(&vectors.t());
        let shift = -power(-1.0).dot(&mixed.column(0));

        let basis = first.design.vectors.slice(s![p.., ..]);
        let weights = concatenate![Axis(0), Array1::ones(1), -self.to_regressors.dot(&shift)];
        let mut residuals = Array1::zeros(basis.ncols());
        let fitted = &self.fitted.row(0) - &shift.dot(&self.axes);
        let parts = self
            .residuals
            .rows()
            .into_iter()
            .zip(&weights)
            .chain(basis.rows().into_iter().zip(&fitted));
        parts.for_each(|(row, &weight)| residuals.scaled_add(weight, &row));
        let spread = length(residuals.view()) / (residuals.len() as f64).sqrt();

        // A sandwich has the inverse of `normal` on both sides, and the classical covariance once.
        let exponent = if self.instruments.is_classical() { 0.5 } else { 1.0 };
        let (mut to_coefficients, mut coordinates) =
            (self.to_coefficients.clone(), self.coordinates.clone());
        let last = self.to_coefficients.slice(s![.., p..]).dot(&power(-exponent));
        to_coefficients.slice_mut(s![.., p..]).assign(&last);
        let last = power(exponent).dot(&(&self.coordinates.slice(s![p..]) + &shift));
        coordinates.slice_mut(s![p..]).assign(&last);

        let vectors = concatenate![
            Axis(0),
            first.design.vectors.slice(s![..p, ..]),
            times(self.axes.view(), basis)
        ];
        let design = Design { effects: first.design.effects.clone(), vectors, to_coefficients };
        let sandwich = Sandwich::new(Arc::new(design), &first.clusters, first.estimator, run)?;
        let residuals = residuals.iter().map(|e| e / spread).collect();
        let fit = Fit { scale: self.scale * spread, residuals, coordinates: coordinates / spread };
        Ok(Estimate { kappa: 1.0 + excess, sandwich: Arc::new(sandwich), fit })
    }
}
