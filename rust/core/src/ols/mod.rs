//! Least squares with robust covariances, and the laws of its t ratio.
//!
//! A [`Design`] holds the regressors, a [`Fit`] a response, and a [`Contrast`] the left side of a
//! hypothesis. With Q an orthonormal basis of the regressors, M = I - QQ' and e = My, every
//! estimator of the variance of w'y is a quadratic form e'Ge.
//!
//! Equation numbers are those of Rothenberg (1984), "Approximate power functions for some robust
//! tests of regression coefficients".

mod bootstrap;
mod contrast;
mod cosines;
mod design;
pub mod examples;
mod fourier;
mod freedom;
mod heteroscedastic;
mod law;
mod middle;
mod moments;
pub(crate) mod roots;
mod serial;

pub use bootstrap::Null;
pub use contrast::{Contrast, Wald};
pub use design::{Covariance, Design, Estimates, Fit};
pub use law::RatioLaw;
pub use moments::Moments;
pub use serial::{RHO_BOUND, Sigma};
pub(crate) use {contrast::studentise, design::NO_VARIANCE, heteroscedastic::squared_trace};
