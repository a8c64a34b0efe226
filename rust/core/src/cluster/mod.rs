//! Weighted least squares with absorbed effects and clustered covariances.
//!
//! Rows are multiplied by the roots of their weights. H is then the hat matrix of the regressors
//! and of every dummy, and H_g its block for cluster g. An estimate is v'y for a unit vector v, and
//! its score in a cluster is `a_g'e_g`, with `a_g = (I - H_g)^(-nu) v_g`. The power nu is 0 for CR0
//! and CR1, 1/2 for CR2 (Bell and McCaffrey, 2002) and 1 for CR3, the jackknife.
//!
//! A [`Sandwich`] needs only a [`Design`] and residuals, so [`crate::iv`] gives it the projected
//! regressors and the structural residuals.

mod block;
mod clustering;
mod contrast;
mod design;
mod effects;
mod factor;
mod interval;
mod leverages;
mod sandwich;
mod sparse;
mod study;
mod support;
mod wild;

pub use contrast::Contrast;
pub use design::{Design, Fit};
pub use effects::Effects;
pub use factor::Factor;
pub use sandwich::{Estimator, Middle, Sandwich};
pub use study::{Placebo, Simulated, Truth};
pub use support::Support;
pub use wild::{Null, Variant, Wild};
pub(crate) use {sparse::times, study::unless_fatal};
