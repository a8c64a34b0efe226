//! Two vector registers as one lane type. Two, so that their latencies overlap.

use std::ops::{Add, AddAssign, Div, Mul, MulAssign, Neg, Sub, SubAssign};

use pulp::{Simd, WithSimd};

use super::{Entry, Lane, LaneJob, Real, Rounded, ln};

/// Runs `job` on the registers of an instruction set, whose token proves that it is present.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
pub(super) fn run<S: Simd, J: LaneJob>(_proof: S, job: J) -> J::Output {
    Doubles::<S>::outlined(
        #[inline(always)]
        || job.run::<Doubles<S>>(),
    )
}

#[inline(always)]
fn token<S: Simd>() -> S {
    const { assert!(size_of::<S>() == 0) };
    // SAFETY: a token has no bytes and only says that the processor has its instructions. `Doubles`
    // is named only in `run`, which was handed such a token, and `Singles` only by a `Lane`.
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
    ($pack:ident, $trait:ident, $name:ident, $method:ident $(, $assign_trait:ident, $assign:ident)?) => {
        impl<S: Simd> $trait for $pack<S> {
            type Output = Self;
            #[inline(always)]
            fn $name(self, other: Self) -> Self {
                Self(twice!($method(self.0, other.0)))
            }
        }

        impl<S: Simd> $trait<f64> for $pack<S> {
            type Output = Self;
            #[inline(always)]
            fn $name(self, other: f64) -> Self {
                self.$name(Self::splat(other))
            }
        }

        $(impl<S: Simd> $assign_trait for $pack<S> {
            #[inline(always)]
            fn $assign(&mut self, other: Self) {
                *self = self.$name(other);
            }
        })?
    };
}

/// A pack of one precision, from the names that the token has for its types and methods.
macro_rules! pack {
    (
        $pack:ident: $number:ty, $register:ident, $mask:ident, $lanes:ident, $singular:expr;
        $add:ident $sub:ident $mul:ident $div:ident $neg:ident $abs:ident $sqrt:ident $splat:ident
        $less:ident $select:ident $and:ident $or:ident $not:ident $first_true:ident;
        $($own:item)*
    ) => {
        #[derive(Clone, Copy)]
        // A register that straddles two cache lines costs two loads.
        #[cfg_attr(target_arch = "x86_64", repr(align(64)))]
        pub struct $pack<S: Simd>([S::$register; 2]);

        operator!($pack, Add, add, $add, AddAssign, add_assign);
        operator!($pack, Sub, sub, $sub, SubAssign, sub_assign);
        operator!($pack, Mul, mul, $mul, MulAssign, mul_assign);
        operator!($pack, Div, div, $div);

        impl<S: Simd> Entry for $pack<S> {}

        impl<S: Simd> Neg for $pack<S> {
            type Output = Self;
            #[inline(always)]
            fn neg(self) -> Self {
                Self(twice!($neg(self.0)))
            }
        }

        impl<S: Simd> Real for $pack<S> {
            const WIDTH: usize = 2 * S::$lanes;
            const SINGULAR: f64 = $singular;
            const TINY: f64 = <$number>::MIN_POSITIVE as f64;
            type Number = $number;
            type Mask = [S::$mask; 2];

            #[inline(always)]
            fn splat(value: f64) -> Self {
                Self([token::<S>().$splat(value as $number); 2])
            }

            #[inline(always)]
            fn lanes(&self) -> &[$number] {
                bytemuck::cast_slice(&self.0)
            }

            #[inline(always)]
            fn lanes_mut(&mut self) -> &mut [$number] {
                bytemuck::cast_slice_mut(&mut self.0)
            }

            #[inline(always)]
            fn abs(self) -> Self {
                Self(twice!($abs(self.0)))
            }

            #[inline(always)]
            fn sqrt(self) -> Self {
                Self(twice!($sqrt(self.0)))
            }

            #[inline(always)]
            fn less_than(self, other: Self) -> Self::Mask {
                twice!($less(self.0, other.0))
            }

            #[inline(always)]
            fn select(mask: Self::Mask, if_true: Self, if_false: Self) -> Self {
                Self(twice!($select(mask, if_true.0, if_false.0)))
            }

            #[inline(always)]
            fn both(left: Self::Mask, right: Self::Mask) -> Self::Mask {
                twice!($and(left, right))
            }

            #[inline(always)]
            fn not(mask: Self::Mask) -> Self::Mask {
                twice!($not(mask))
            }

            #[inline(always)]
            fn any(mask: Self::Mask) -> bool {
                token::<S>().$first_true(token::<S>().$or(mask[0], mask[1])) < S::$lanes
            }

            #[inline(always)]
            fn outlined<R>(body: impl FnOnce() -> R) -> R {
                call::<S, R>(body)
            }

            $($own)*
        }
    };
}

pack! {
    Doubles: f64, f64s, m64s, F64_LANES, <f64 as Real>::SINGULAR;
    add_f64s sub_f64s mul_f64s div_f64s neg_f64s abs_f64s sqrt_f64s splat_f64s
    less_than_f64s select_f64s and_m64s or_m64s not_m64s first_true_m64s;

    #[inline(always)]
    fn shared<'a>(values: &'a [f64], _: &'a Rounded) -> &'a [f64] {
        values
    }

    #[inline(always)]
    fn ln(self) -> Self {
        ln(self)
    }
}

pack! {
    Singles: f32, f32s, m32s, F32_LANES, SINGLE_SINGULAR;
    add_f32s sub_f32s mul_f32s div_f32s neg_f32s abs_f32s sqrt_f32s splat_f32s
    less_than_f32s select_f32s and_m32s or_m32s not_m32s first_true_m32s;

    #[inline(always)]
    fn shared<'a>(values: &'a [f64], rounded: &'a Rounded) -> &'a [f32] {
        rounded.of(values)
    }

    fn ln(mut self) -> Self {
        self.lanes_mut().iter_mut().for_each(|value| *value = ln(f64::from(*value)) as f32);
        self
    }

    #[inline(always)]
    fn add_product(self, a: Self, b: Self) -> Self {
        Self(twice!(mul_add_f32s(a.0, b.0, self.0)))
    }
}

impl<S: Simd> Mul<f32> for Singles<S> {
    type Output = Self;
    #[inline(always)]
    fn mul(self, other: f32) -> Self {
        self * Self([token::<S>().splat_f32s(other); 2])
    }
}

/// A pivot that passes keeps three or four of its seven digits.
const SINGLE_SINGULAR: f64 = 3e-4;

#[inline(never)]
fn call<S: Simd, R>(body: impl FnOnce() -> R) -> R {
    Simd::vectorize(token::<S>(), Body(body))
}

impl<S: Simd> Lane for Doubles<S> {
    type Single = Singles<S>;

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
}
