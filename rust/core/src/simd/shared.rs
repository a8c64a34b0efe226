//! Data that all lanes share.

use std::sync::OnceLock;

/// An entry of a matrix: a lane type, or a number for all lanes.
pub trait Entry: Copy {
    /// The values as plain numbers if they are `f64`, for the blocked matrix kernels.
    #[inline(always)]
    fn plain(_values: &[Self]) -> Option<&[f64]> {
        None
    }
}

impl Entry for f32 {}

impl Entry for f64 {
    #[inline(always)]
    fn plain(values: &[Self]) -> Option<&[f64]> {
        Some(values)
    }
}

/// A copy of some numbers in single precision, made on first use. Rounding each where it is
/// used would cost as much as its product.
#[derive(Default)]
pub struct Rounded(OnceLock<Vec<f32>>);

impl Rounded {
    /// `values` must be the same every time.
    #[inline(always)]
    pub(super) fn of(&self, values: &[f64]) -> &[f32] {
        self.0.get_or_init(|| {
            crate::memory::reserve(values.len() / 2);
            values.iter().map(|&value| value as f32).collect()
        })
    }
}
