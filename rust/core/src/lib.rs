//! Estimators, size corrections and replication loops for tests that hold their level.
//!
//! Each model family is a module that fits, computes correction terms, and draws and refits on the
//! shared [`engine`]. Families do not use each other.

pub mod ar1;
pub mod engine;
mod error;
pub mod fiml;
pub mod gls;
pub mod independence;
pub mod linalg;
pub mod ols;
pub mod pcse;
pub mod simd;
pub mod sur;

pub use error::{Error, Result};
