//! Refusing work for which there is no memory, since a failed allocation ends the process.
//!
//! Neither `ndarray` nor `faer` can report one. So a call states the most that it will allocate,
//! and that much is asked of the system, and given back untouched, before the work starts.

use std::hint::black_box;

use crate::engine::{Halt, ambient_room};

/// Below this many numbers, asking would cost more than the work.
const SMALL: usize = 1 << 16;
/// Numbers for what does not grow with the input, such as the buffers of blocked products.
const SLACK: usize = 3 << 20;

/// Whether this many more `f64` could be allocated now.
pub fn has_room(numbers: usize) -> bool {
    let mut trial = Vec::<f64>::new();
    let is_granted = numbers < SMALL || trial.try_reserve(numbers.saturating_add(SLACK)).is_ok();
    black_box(trial);
    is_granted
}

/// Unwinds with [`Halt::OutOfMemory`] unless there is room for these numbers beside those that the
/// call has stated. It comes before an allocation whose size the caller cannot know.
#[inline]
pub fn reserve(numbers: usize) {
    if numbers >= SMALL && !has_room(numbers.saturating_add(ambient_room())) {
        Halt::OutOfMemory { numbers }.unwind();
    }
}
