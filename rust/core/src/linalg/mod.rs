//! Linear algebra in two kinds.
//!
//! The functions at this level work on flat row-major slices of any lane type and never allocate.
//! On large `f64` matrices they hand over to blocked kernels. [`dense`] is for set-up and
//! one-off work on `ndarray` matrices.

mod cholesky;
pub mod dense;
mod products;
pub mod tall;

use std::ops::Range;

pub use cholesky::{
    cholesky, cholesky_bordered, cholesky_semidefinite, invert_factor, log_determinant, solve,
    solve_block, solve_lower, solve_upper,
};
pub use products::{add_combinations, dot, gram, in_pieces, inner_products, negate, remove_span};

/// From this many multiply-adds on, a blocked kernel repays its overhead.
const BLOCKED_WORK: usize = 1 << 13;
/// The multiply-adds of a blocked kernel that take about a tenth of a second.
const PIECE_WORK: usize = 1 << 30;

/// `0..len` in blocks of `size`, between which Ctrl-C is heard.
#[inline(always)]
pub fn blocks(len: usize, size: usize) -> impl DoubleEndedIterator<Item = Range<usize>> + Clone {
    (0..len.div_ceil(size)).map(move |block| {
        poll_in_loop(block, size);
        block * size..len.min((block + 1) * size)
    })
}

/// The same in a loop whose steps may also be very many.
#[inline(always)]
pub fn poll_in_loop(step: usize, work: usize) {
    poll_after(if step % 256 == 255 { 256 * work } else { work });
}

/// Listens for Ctrl-C beside a step of this many multiply-adds, unless that would slow it.
#[inline(always)]
pub fn poll_after(work: usize) {
    if work >= 1 << 13 {
        crate::engine::poll();
    }
}
