//! Estimators, size corrections and replication loops for tests that hold their level.
//!
//! Each model is a module that fits, computes correction terms, and supplies the two parts of a
//! bootstrap that [`resample`] leaves open. Models do not use each other, but [`cluster`] extends
//! [`ols`], and [`iv`] builds on [`cluster`].

/// The body of a lane-generic function, compiled once for the lane type `L`.
macro_rules! outlined {
    ($body:expr) => {
        L::outlined(
            #[inline(always)]
            || $body,
        )
    };
}

pub mod absorbed;
pub mod ar1;
pub mod checks;
pub mod cluster;
pub mod engine;
mod error;
pub mod fiml;
pub mod gls;
pub mod hypothesis;
pub mod independence;
pub mod iv;
pub mod lagged;
pub mod linalg;
pub mod memory;
pub mod ols;
pub mod pcse;
pub mod resample;
pub mod simd;
mod special;
pub mod sur;

pub use error::{Error, Result};
