//! One equation with instrumental variables, and tests that hold however weak they are.
//!
//! The first stage is a [`crate::cluster::Sandwich`] on the controls and then the instruments. With
//! Q an orthonormal basis of the instruments given the controls, a sample comes down to R = Q'[y, X]
//! and to that sandwich's covariance V of R's columns. A hypothesis names combinations b of those
//! columns, among which one has R b of mean zero.
//!
//! The statistics are those of Anderson and Rubin (1949), Moreira (2003) and Kleibergen (2005).

mod estimator;
mod law;
mod moments;
mod problem;
mod reduced;
mod set;
mod small;
mod study;

pub use estimator::{Estimate, Estimator};
pub use law::{Method, Verdict};
pub use moments::Statistics;
pub use problem::Problem;
pub use reduced::{Instruments, Reduced, Strength};
pub use study::Truth;
