//! `f64` as the lane type of width one.

use super::pack::Singles;
use super::{Lane, Real, Rounded};

impl Real for f64 {
    const WIDTH: usize = 1;
    const SINGULAR: f64 = 1e-13;
    const TINY: f64 = f64::MIN_POSITIVE;
    type Number = f64;
    type Mask = bool;

    #[inline(always)]
    fn splat(value: f64) -> Self {
        value
    }

    #[inline(always)]
    fn lanes(&self) -> &[f64] {
        std::slice::from_ref(self)
    }

    #[inline(always)]
    fn lanes_mut(&mut self) -> &mut [f64] {
        std::slice::from_mut(self)
    }

    #[inline(always)]
    fn abs(self) -> Self {
        f64::abs(self)
    }

    #[inline(always)]
    fn ln(self) -> Self {
        super::ln(self)
    }

    #[inline(always)]
    fn sqrt(self) -> Self {
        f64::sqrt(self)
    }

    #[inline(always)]
    fn less_than(self, other: Self) -> bool {
        self < other
    }

    #[inline(always)]
    fn select(mask: bool, if_true: Self, if_false: Self) -> Self {
        if mask { if_true } else { if_false }
    }

    #[inline(always)]
    fn both(left: bool, right: bool) -> bool {
        left & right
    }

    #[inline(always)]
    fn not(mask: bool) -> bool {
        !mask
    }

    #[inline(always)]
    fn any(mask: bool) -> bool {
        mask
    }

    #[inline(always)]
    fn outlined<R>(body: impl FnOnce() -> R) -> R {
        #[inline(never)]
        fn call<R>(body: impl FnOnce() -> R) -> R {
            body()
        }
        call(body)
    }

    #[inline(always)]
    fn shared<'a>(values: &'a [f64], _: &'a Rounded) -> &'a [f64] {
        values
    }

    #[inline(always)]
    fn plain_mut(values: &mut [Self]) -> Option<&mut [f64]> {
        Some(values)
    }
}

impl Lane for f64 {
    type Single = Singles<pulp::Scalar>;

    #[inline(always)]
    fn bits_and(self, other: Self) -> Self {
        f64::from_bits(self.to_bits() & other.to_bits())
    }

    #[inline(always)]
    fn bits_xor(self, other: Self) -> Self {
        f64::from_bits(self.to_bits() ^ other.to_bits())
    }

    #[inline(always)]
    fn bits_add(self, other: Self) -> Self {
        f64::from_bits(self.to_bits().wrapping_add(other.to_bits()))
    }
}
