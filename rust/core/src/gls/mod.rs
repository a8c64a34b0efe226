//! Feasible GLS for one equation with heteroscedastic errors.
//!
//! The model is `y = X beta + u` with independent errors whose variance `s_t` is `z_t'gamma` or
//! `exp(z_t'gamma)`. Equation numbers are those of Magdalinos and Symeonides, "Alternative methods
//! of size correction for some GLS test statistics: the case of heteroscedasticity".
//!
//! All work is done on orthonormal bases of X and Z and on a response of unit scale, so no result
//! depends on units. A single fit is the one-lane case of the code that runs the replications.

mod columns;
mod condensed;
mod design;
mod estimators;
mod fit;
mod likelihood;
mod moments;
mod regression;
mod score;
mod study;
mod wald;

pub use design::{Design, Link, Variance};
pub use estimators::{Estimator, Repair, Settings};
pub use fit::{Fit, WaldTest};
pub use moments::GammaMoments;
pub use score::{Null, NullFit, ScoreTest};
pub use study::Study;
pub use wald::Terms;
