//! The logarithm of the incomplete beta function, in lanes.

use crate::simd::{Lane, exp, ln};

/// Terms between rescalings of the fraction, few enough that nothing underflows.
const STRETCH: usize = 8;

/// `ln I_x(a, b)` for fixed a and b, by the continued fraction of Abramowitz and Stegun (26.5.8).
pub struct LogBeta {
    a: f64,
    b: f64,
    log_beta: f64,
    /// Above this x the fraction of the complement, `I_(1-x)(b, a)`, converges faster.
    switch: f64,
    /// The partial numerators of both fractions, last first.
    terms: Vec<[f64; 2]>,
}

impl LogBeta {
    pub fn new(a: f64, b: f64) -> Self {
        let switch = (a + 1.0) / (a + b + 2.0);
        // Both fractions are slowest at the switch.
        let count = terms_needed(a, b, switch).max(terms_needed(b, a, 1.0 - switch));
        let terms = (1..=count).rev().map(|j| [numerator(a, b, j), numerator(b, a, j)]).collect();
        let log_beta = libm::lgamma(a) + libm::lgamma(b) - libm::lgamma(a + b);
        Self { a, b, log_beta, switch, terms }
    }

    /// The caller passes `1 - x` too, having found it without cancellation.
    #[inline(always)]
    pub fn at<L: Lane>(&self, x: L, complement: L) -> L {
        outlined!({
            let swap = L::splat(self.switch).less_than(x);
            let point = L::select(swap, complement, x);
            let mut fraction = L::splat(1.0);
            for stretch in self.terms.chunks(STRETCH) {
                let (mut above, mut below) = (fraction, L::splat(1.0));
                for &[direct, swapped] in stretch {
                    let term = L::select(swap, L::splat(swapped), L::splat(direct)) * point;
                    (above, below) = (above + term * below, above);
                }
                fraction = above / below;
            }
            let front = ln(x) * self.a + ln(complement) * self.b - self.log_beta;
            let rest = (fraction * L::select(swap, L::splat(self.b), L::splat(self.a))).recip();
            ln(L::select(swap, L::splat(1.0) - exp(front) * rest, rest))
                + L::select(swap, L::zero(), front)
        })
    }
}

fn numerator(a: f64, b: f64, j: usize) -> f64 {
    let (m, top) = ((j / 2) as f64, a + j as f64);
    let product = if j.is_multiple_of(2) { m * (b - m) } else { -(a + m) * (a + b + m) };
    product / ((top - 1.0) * top)
}

/// Lentz's forward recurrence, until two terms in a row change nothing.
fn terms_needed(a: f64, b: f64, x: f64) -> usize {
    let (mut upper, mut lower, mut settled) = (1.0, 0.0, 0);
    for j in 1..10_000 {
        let term = numerator(a, b, j) * x;
        (upper, lower) = (1.0 + term / upper, 1.0 / (1.0 + term * lower));
        settled = if (upper * lower - 1.0f64).abs() < 1e-13 { settled + 1 } else { 0 };
        if settled == 2 {
            return j - 2;
        }
    }
    10_000
}
