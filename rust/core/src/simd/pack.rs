//! Two vector registers as one lane type. Two, so that their latencies overlap.

use std::ops::{Add, AddAssign, Div, Mul, MulAssign, Neg, Sub, SubAssign};

use pulp::{Simd, WithSimd};

use super::{Lane, LaneJob};

#[derive(Clone, Copy)]
// A register that straddles two cache lines costs two loads.
#[cfg_attr(target_arch = "x86_64", repr(align(64)))]
struct Pack<S: Simd>([S::f64s; 2]);

/// Runs `job` on the registers of an instruction set, whose token proves that it is present.
pub(super) fn run<S: Simd, J: LaneJob>(_proof: S, job: J) -> J::Output {
    Pack::<S>::outlined(
        #[inline(always)]
        || job.run::<Pack<S>>(),
    )
}

#[inline(always)]
fn token<S: Simd>() -> S {
    const { assert!(size_of::<S>() == 0) };
    // SAFETY: a token has no bytes and only says that the processor has its instructions. `Pack` is
    // private and is named only in `run`, which was handed such a token.
    unsafe { std::mem::zeroed() }
}

struct Body<F>(F);

impl<R, F: FnOnce() -> R> WithSimd for Body<F> {
    type Output = R;

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) -> R {
        self.0()
    }
}

/// Applies one of the token's methods to both registers of each argument.
macro_rules! twice {
    ($method:ident($($argument:expr),+)) => {
        [token::<S>().$method($($argument[0]),+), token::<S>().$method($($argument[1]),+)]
    };
}

macro_rules! operator {
    ($trait:ident, $name:ident, $method:ident $(, $assign_trait:ident, $assign:ident)?) => {
        impl<S: Simd> $trait for Pack<S> {
            type Output = Self;
            #[inline(always)]
            fn $name(self, other: Self) -> Self {
                Self(twice!($method(self.0, other.0)))
            }
        }

        impl<S: Simd> $trait<f64> for Pack<S> {
            type Output = Self;
            #[inline(always)]
            fn $name(self, other: f64) -> Self {
                self.$name(Self::splat(other))
            }
        }

        $(impl<S: Simd> $assign_trait for Pack<S> {
            #[inline(always)]
            fn $assign(&mut self, other: Self) {
                *self = self.$name(other);
            }
        })?
    };
}

operator!(Add, add, add_f64s, AddAssign, add_assign);
operator!(Sub, sub, sub_f64s, SubAssign, sub_assign);
operator!(Mul, mul, mul_f64s, MulAssign, mul_assign);
operator!(Div, div, div_f64s);

impl<S: Simd> Neg for Pack<S> {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        Self(twice!(neg_f64s(self.0)))
    }
}

impl<S: Simd> Lane for Pack<S> {
    const WIDTH: usize = 2 * S::F64_LANES;
    type Mask = [S::m64s; 2];

    #[inline(always)]
    fn splat(value: f64) -> Self {
        Self([token::<S>().splat_f64s(value); 2])
    }

    #[inline(always)]
    fn lanes(&self) -> &[f64] {
        bytemuck::cast_slice(&self.0)
    }

    #[inline(always)]
    fn lanes_mut(&mut self) -> &mut [f64] {
        bytemuck::cast_slice_mut(&mut self.0)
    }

    #[inline(always)]
    fn sqrt(self) -> Self {
        Self(twice!(sqrt_f64s(self.0)))
    }

    #[inline(always)]
    fn less_than(self, other: Self) -> Self::Mask {
        twice!(less_than_f64s(self.0, other.0))
    }

    #[inline(always)]
    fn select(mask: Self::Mask, if_true: Self, if_false: Self) -> Self {
        Self(twice!(select_f64s(mask, if_true.0, if_false.0)))
    }

    #[inline(always)]
    fn both(left: Self::Mask, right: Self::Mask) -> Self::Mask {
        twice!(and_m64s(left, right))
    }

    #[inline(always)]
    fn not(mask: Self::Mask) -> Self::Mask {
        twice!(not_m64s(mask))
    }

    #[inline(always)]
    fn any(mask: Self::Mask) -> bool {
        let either = token::<S>().or_m64s(mask[0], mask[1]);
        token::<S>().first_true_m64s(either) < S::F64_LANES
    }

    #[inline(always)]
    fn bits_and(self, other: Self) -> Self {
        Self(twice!(and_f64s(self.0, other.0)))
    }

    #[inline(always)]
    fn bits_xor(self, other: Self) -> Self {
        Self(twice!(xor_f64s(self.0, other.0)))
    }

    #[inline(always)]
    fn bits_add(self, other: Self) -> Self {
        let left = twice!(transmute_u64s_f64s(self.0));
        let right = twice!(transmute_u64s_f64s(other.0));
        let sum = twice!(add_u64s(left, right));
        Self(twice!(transmute_f64s_u64s(sum)))
    }

    #[inline(always)]
    fn outlined<R>(body: impl FnOnce() -> R) -> R {
        #[inline(never)]
        fn call<S: Simd, R>(body: impl FnOnce() -> R) -> R {
            Simd::vectorize(token::<S>(), Body(body))
        }
        call::<S, R>(body)
    }
}
