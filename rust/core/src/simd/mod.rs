//! One replication per SIMD lane.
//!
//! A kernel is written once over [`Lane`] and runs on `f64` or on vector registers. Every lane type
//! does the same IEEE operations in the same order, with no fused multiply-add, so all give the same
//! bits. One that needs only arithmetic is written over [`Real`], and runs in single precision too.
//!
//! Vector instructions are enabled per function. Code that is generic over a lane must therefore be
//! `#[inline(always)]`, use plain loops rather than closures, and wrap long bodies in
//! `outlined!`.

mod functions;
mod pack;
mod scalar;
mod shared;

use std::ops::{Add, AddAssign, Div, Mul, MulAssign, Neg, Sub, SubAssign};

pub use functions::{exp, ln};
pub(crate) use functions::{ln_positive, sin_cos_small};
pub use shared::{Entry, Rounded};

/// The widest [`Lane`] holds this many numbers.
pub const MAX_WIDTH: usize = 16;

/// [`Real::WIDTH`] independent numbers, worked on together.
pub trait Real:
    Entry
    + 'static
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Add<f64, Output = Self>
    + Sub<f64, Output = Self>
    + Mul<f64, Output = Self>
    + Div<f64, Output = Self>
    + Mul<<Self as Real>::Number, Output = Self>
    + Neg<Output = Self>
    + AddAssign
    + SubAssign
    + MulAssign
{
    const WIDTH: usize;
    /// A pivot this far below its own diagonal entry is lost to rounding, whatever the units.
    const SINGULAR: f64;
    /// The least positive number that has all its digits.
    const TINY: f64;
    type Number: Entry;
    /// One truth value per lane.
    type Mask: Copy;

    fn splat(value: f64) -> Self;
    fn lanes(&self) -> &[Self::Number];
    fn lanes_mut(&mut self) -> &mut [Self::Number];
    /// Numbers that all lanes share, in their precision.
    fn shared<'a>(values: &'a [f64], rounded: &'a Rounded) -> &'a [Self::Number];
    fn abs(self) -> Self;
    fn ln(self) -> Self;
    fn sqrt(self) -> Self;
    /// False where either side is NaN.
    fn less_than(self, other: Self) -> Self::Mask;
    fn select(mask: Self::Mask, if_true: Self, if_false: Self) -> Self;
    fn both(left: Self::Mask, right: Self::Mask) -> Self::Mask;
    fn not(mask: Self::Mask) -> Self::Mask;
    fn any(mask: Self::Mask) -> bool;

    /// Runs `body`, an `#[inline(always)]` closure, as a function of its own with this lane type's
    /// instructions enabled.
    fn outlined<R>(body: impl FnOnce() -> R) -> R;

    /// As [`Entry::plain`].
    #[inline(always)]
    fn plain_mut(_values: &mut [Self]) -> Option<&mut [f64]> {
        None
    }

    #[inline(always)]
    fn zero() -> Self {
        Self::splat(0.0)
    }

    #[inline(always)]
    fn zeros(len: usize) -> Vec<Self> {
        crate::memory::reserve(len.saturating_mul(Self::WIDTH));
        vec![Self::zero(); len]
    }

    /// `self + a b`. Single precision fuses the two, on every instruction set.
    #[inline(always)]
    fn add_product(self, a: Self, b: Self) -> Self {
        self + a * b
    }

    /// The same, where b may be a number that all lanes share.
    #[inline(always)]
    fn plus<A>(self, a: Self, b: A) -> Self
    where
        Self: Mul<A, Output = Self>,
    {
        // The product with one spreads b over the lanes, and costs nothing.
        self.add_product(a, Self::splat(1.0) * b)
    }

    #[inline(always)]
    fn recip(self) -> Self {
        Self::splat(1.0) / self
    }

    /// A NaN in `self` stays, so that a failed replication is not mistaken for a bound.
    #[inline(always)]
    fn at_least(self, low: Self) -> Self {
        Self::select(self.less_than(low), low, self)
    }

    /// See [`Real::at_least`].
    #[inline(always)]
    fn at_most(self, high: Self) -> Self {
        Self::select(high.less_than(self), high, self)
    }

    #[inline(always)]
    fn all_lanes() -> Self::Mask {
        Self::zero().less_than(Self::splat(1.0))
    }
}

/// Numbers in double precision, whose bits serve for random draws and elementary functions.
pub trait Lane: Real<Number = f64> {
    /// Twice as many numbers in the same registers.
    type Single: Real<Number = f32>;

    fn bits_and(self, other: Self) -> Self;
    fn bits_xor(self, other: Self) -> Self;
    /// The wrapping sum of the bit patterns.
    fn bits_add(self, other: Self) -> Self;

    #[inline(always)]
    fn splat_bits(bits: u64) -> Self {
        Self::splat(f64::from_bits(bits))
    }

    #[inline(always)]
    fn bits_left(mut self, by: u32) -> Self {
        for value in self.lanes_mut() {
            *value = f64::from_bits(value.to_bits() << by);
        }
        self
    }

    #[inline(always)]
    fn bits_right(mut self, by: u32) -> Self {
        for value in self.lanes_mut() {
            *value = f64::from_bits(value.to_bits() >> by);
        }
        self
    }
}

/// One where the mask holds, and zero elsewhere.
#[inline(always)]
pub fn indicator<L: Real>(mask: L::Mask) -> L {
    L::select(mask, L::splat(1.0), L::zero())
}

/// The lanes of one and then those of the other, rounded to single precision.
#[inline(always)]
pub fn narrow<L: Lane>(one: L, other: L) -> L::Single {
    let mut both = L::Single::zero();
    for lane in 0..L::WIDTH {
        both.lanes_mut()[lane] = one.lanes()[lane] as f32;
        both.lanes_mut()[L::WIDTH + lane] = other.lanes()[lane] as f32;
    }
    both
}

/// The inverse of [`narrow`].
#[inline(always)]
pub fn widen<L: Lane>(both: L::Single) -> [L; 2] {
    let mut halves = [L::zero(); 2];
    for (lane, &value) in both.lanes().iter().enumerate() {
        halves[lane / L::WIDTH].lanes_mut()[lane % L::WIDTH] = value.into();
    }
    halves
}

/// Work that can run on any lane type.
pub trait LaneJob {
    type Output;
    fn run<L: Lane>(self) -> Self::Output;
}

/// An instruction set. One that the processor lacks runs as `Scalar`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Isa {
    Scalar,
    Neon,
    Avx2,
    Avx512,
}

impl Isa {
    /// The sets that this processor and this build support, slowest first.
    pub fn available() -> Vec<Self> {
        let mut sets = vec![Self::Scalar];
        #[cfg(target_arch = "aarch64")]
        sets.extend(pulp::aarch64::Neon::try_new().map(|_| Self::Neon));
        #[cfg(target_arch = "x86_64")]
        sets.extend(pulp::x86::V3::try_new().map(|_| Self::Avx2));
        #[cfg(all(target_arch = "x86_64", feature = "avx512"))]
        sets.extend(pulp::x86::V4::try_new().map(|_| Self::Avx512));
        sets
    }

    pub fn best() -> Self {
        Self::available().pop().unwrap_or(Self::Scalar)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Scalar => "scalar",
            Self::Neon => "neon",
            Self::Avx2 => "avx2",
            Self::Avx512 => "avx512",
        }
    }

    pub fn dispatch<J: LaneJob>(self, job: J) -> J::Output {
        #[cfg(target_arch = "aarch64")]
        if let (Self::Neon, Some(token)) = (self, pulp::aarch64::Neon::try_new()) {
            return pack::run(token, job);
        }
        #[cfg(target_arch = "x86_64")]
        if let (Self::Avx2, Some(token)) = (self, pulp::x86::V3::try_new()) {
            return pack::run(token, job);
        }
        #[cfg(all(target_arch = "x86_64", feature = "avx512"))]
        if let (Self::Avx512, Some(token)) = (self, pulp::x86::V4::try_new()) {
            return pack::run(token, job);
        }
        job.run::<f64>()
    }
}
