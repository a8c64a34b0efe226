//! Linear algebra in two kinds.
//!
//! The functions at this level work on flat row-major slices of any lane type and never allocate.
//! On large `f64` matrices they hand over to blocked kernels. [`dense`] is for set-up and
//! one-off work on `ndarray` matrices.

mod cholesky;
pub mod dense;
mod products;

pub use cholesky::{
    cholesky, cholesky_semidefinite, invert_factor, log_determinant, solve, solve_lower,
    solve_upper,
};
pub use products::{add_combinations, dot, gram, inner_products, remove_span};

/// From this many multiply-adds on, a blocked kernel repays its overhead.
const BLOCKED_WORK: usize = 1 << 13;
