//! Elementary functions from basic operations alone, so that every machine gives the same bits.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};

use super::Lane;

const MANTISSA: u64 = (1 << 52) - 1;
const TWO_TO_52: f64 = (1u64 << 52) as f64;

/// Horner's rule on the even and odd powers side by side, which halves the latency.
#[inline(always)]
fn polynomial<L: Lane, const N: usize>(x: L, coefficients: [f64; N]) -> L {
    const { assert!(N.is_multiple_of(2)) };
    let square = x * x;
    let (mut even, mut odd) = (L::splat(coefficients[N - 2]), L::splat(coefficients[N - 1]));
    for pair in (0..N / 2 - 1).rev() {
        even = even * square + coefficients[2 * pair];
        odd = odd * square + coefficients[2 * pair + 1];
    }
    even + odd * x
}

/// sign^i / (first + step i)! for i = 0, 1, ...
const fn taylor<const N: usize>(first: usize, step: usize, sign: f64) -> [f64; N] {
    let mut terms = [0.0; N];
    let (mut i, mut order, mut value) = (0, 0, 1.0);
    while i < N {
        while order < first + step * i {
            order += 1;
            value /= order as f64;
        }
        terms[i] = value;
        value *= sign;
        i += 1;
    }
    terms
}

/// [`ln`] for finite positive numbers that are not subnormal.
#[inline(always)]
pub(crate) fn ln_positive<L: Lane>(x: L) -> L {
    // x = 2^exponent * m with m within a factor sqrt(2) of 1, and ln m = 2 atanh((m - 1)/(m + 1)).
    let lowest = FRAC_1_SQRT_2.to_bits();
    let shifted = x.bits_add(L::splat_bits(1f64.to_bits() - lowest));
    let exponent = shifted.bits_right(52).bits_xor(L::splat(TWO_TO_52)) - (TWO_TO_52 + 1023.0);
    let m = shifted.bits_and(L::splat_bits(MANTISSA)).bits_add(L::splat_bits(lowest));
    let s = (m - 1.0) / (m + 1.0);
    const SERIES: [f64; 10] = {
        let (mut terms, mut i) = ([0.0; 10], 0);
        while i < terms.len() {
            terms[i] = 2.0 / (2 * i + 1) as f64;
            i += 1;
        }
        terms
    };
    exponent * LN_2 + s * polynomial(s * s, SERIES)
}

/// The natural logarithm. Subnormal numbers count as zero.
#[inline(always)]
pub fn ln<L: Lane>(x: L) -> L {
    let value = L::select(x.less_than(L::splat(f64::INFINITY)), ln_positive(x), x);
    let small = L::select(x.less_than(L::zero()), L::splat(f64::NAN), L::splat(f64::NEG_INFINITY));
    L::select(x.less_than(L::splat(f64::MIN_POSITIVE)), small, value)
}

/// The exponential function: zero below -708 and infinite above 709.
#[inline(always)]
pub fn exp<L: Lane>(x: L) -> L {
    // The high part has few digits, so its product with the exponent is exact.
    const LN_2_HIGH: f64 = 0.693_145_751_953_125;
    const LN_2_LOW: f64 = 1.428_606_820_309_417_3e-6;
    const ROUNDER: f64 = 1.5 * TWO_TO_52;
    let rounded = x * LOG2_E + ROUNDER;
    let exponent = rounded - ROUNDER;
    let rest = x - exponent * LN_2_HIGH - exponent * LN_2_LOW;
    let power = rounded.bits_left(52).bits_add(L::splat(1.0));
    let value = polynomial(rest, const { taylor::<14>(0, 1, 1.0) }) * power;
    let value = L::select(x.less_than(L::splat(-708.0)), L::zero(), value);
    L::select(L::splat(709.0).less_than(x), L::splat(f64::INFINITY), value)
}

/// Sine and cosine for |x| <= pi/4.
#[inline(always)]
pub(crate) fn sin_cos_small<L: Lane>(x: L) -> (L, L) {
    let square = x * x;
    (
        x * polynomial(square, const { taylor::<8>(1, 2, -1.0) }),
        polynomial(square, const { taylor::<8>(0, 2, -1.0) }),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agree_with_the_standard_library() {
        for i in -7000..7000 {
            let x = f64::from(i) * 0.1003;
            assert!((exp(x) / x.exp() - 1.0).abs() < 1e-15, "exp {x}");
            assert!((ln(x.exp()) - x.exp().ln()).abs() <= 1e-15 * x.abs(), "ln {x}");
            let (sin, cos) = sin_cos_small(x / 900.0);
            assert!((sin - (x / 900.0).sin()).abs() + (cos - (x / 900.0).cos()).abs() < 2e-15);
        }
    }

    #[test]
    fn keep_special_values() {
        assert!(ln(-1.0).is_nan() && ln(f64::NAN).is_nan() && exp(f64::NAN).is_nan());
        assert_eq!([ln(0.0), ln(f64::INFINITY)], [f64::NEG_INFINITY, f64::INFINITY]);
        assert_eq!([exp(f64::NEG_INFINITY), exp(800.0)], [0.0, f64::INFINITY]);
    }
}
