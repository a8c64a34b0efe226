//! Tests for regressions on lagged responses: a bootstrap that regenerates the lags in every draw.
//!
//! The recursion with random signs follows Goncalves and Kilian (2004) and Goncalves and Kaffo
//! (2015), and its inversion Hansen (1999). The weights of the fit under the hypothesis, its
//! correction for bias, and taking the free regressors out of each draw rest on simulation.

mod bias;
mod least_squares;
mod null;
mod recursion;
mod span;
mod study;
mod system;
mod walk;

use ndarray::{Array1, ArrayView1, ArrayView2};

pub use least_squares::{Covariance, LeastSquares};
pub use null::{Null, Path};
pub use recursion::{Link, Recursion};
pub use study::Study;
pub use system::System;

use crate::Result;
use crate::hypothesis::Hypothesis;
use crate::simd::Lane;

/// A residual is divided by the root of one less its leverage, or of this if that is more.
const LEAST_ROOM: f64 = 0.05;

/// The part of the data that a draw changes: one series after another, times the roots of any
/// weights.
#[derive(Clone)]
pub struct Sample {
    pub responses: Vec<f64>,
    pub lags: Vec<f64>,
}

/// The fixed regressors and an estimator.
pub trait Estimator: Sync {
    type Fit<'a>: Fit
    where
        Self: 'a;

    fn recursion(&self) -> &Recursion;
    /// `matrix` is H.
    fn fit(&self, sample: &Sample, matrix: ArrayView2<'_, f64>) -> Result<Self::Fit<'_>>;
    /// Roughly the multiply-adds in a draw.
    fn cost(&self, restrictions: usize) -> f64;
    fn dependence(&self) -> Dependence;
}

/// What the errors of one period may have in common.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dependence {
    /// Nothing, so that each row has a sign of its own.
    None,
    /// Anything, so that they share one.
    Any,
}

/// One sample's fit, and the left side of a hypothesis.
pub trait Fit: Sync {
    /// The fixed regressors that the hypothesis leaves free.
    type Free: Sync;
    type Work<L: Lane>;

    fn own(&self) -> &Own;
    /// Fits again with each row times `roots`, so that the hypothesis's rows fall by `gaps`.
    fn impose(&self, gaps: &[f64], roots: &[f64]) -> Result<Imposed<Self::Free>>;
    fn work<L: Lane>(&self) -> Self::Work<L>;
    /// Replaces weighted errors by their residuals on the free regressors. Always inlined.
    fn remove<L: Lane>(&self, free: &Self::Free, errors: &mut [L], work: &mut Self::Work<L>);
    /// The errors of the hypothesis's rows and their estimated covariance, when the lags'
    /// orthonormal vectors move by `shifts`. Always inlined. It spends `errors` and `shifts`.
    fn refit<L: Lane>(&self, drawn: [&mut [L]; 2], found: [&mut [L]; 2], work: &mut Self::Work<L>);
}

/// What the user's estimator finds in a sample.
pub struct Own {
    pub hypothesis: Hypothesis,
    /// Whether it names the coefficient of a lag.
    pub names_lags: bool,
    /// `H b` where the coordinates are zero.
    pub origin: Array1<f64>,
    /// Of the hypothesis's rows.
    pub estimate: Vec<f64>,
    pub covariance: Vec<f64>,
    /// Each of those rows' weights on the errors.
    pub weights: Vec<f64>,
    pub residuals: Vec<f64>,
    /// A row for each lag: its coordinates on the lags' orthonormal vectors.
    pub lag_coordinates: Vec<f64>,
}

impl Own {
    fn gaps(&self, values: &[f64]) -> Result<Vec<f64>> {
        crate::Error::require(values.len() == self.origin.len(), "h needs a value for each row")?;
        let target =
            self.hypothesis.convert(&(&ArrayView1::from(values) - &self.origin).to_vec())?;
        Ok(self.estimate.iter().zip(&target).map(|(own, target)| own - target).collect())
    }
}

/// A weighted fit under the hypothesis. Its series carry the weights.
pub struct Imposed<F> {
    /// The lags' coefficients.
    pub gamma: Vec<f64>,
    pub residuals: Vec<f64>,
    /// The residuals, each enlarged for its leverage.
    pub errors: Vec<f64>,
    /// Their squares within a period add up to a multiple of its `e' inv(Sigma) e`.
    pub sizes: Vec<f64>,
    pub free: F,
}

fn enlarged(residual: f64, leverage: f64) -> f64 {
    residual / (1.0 - leverage).max(LEAST_ROOM).sqrt()
}
