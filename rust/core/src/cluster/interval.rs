//! The exact interval of the wild cluster bootstrap, after Roodman et al. (2019).
//!
//! With its multipliers held fixed, a draw's gap is `n0 + n1 x` and its squared scores sum to
//! `q0 + 2 q1 x + q2 x^2`, where x is the sample's own t ratio at the value tested. So the draw is
//! extreme where a quartic in x is not negative. The accepted set can have islands far out, which
//! a search would step over.

use ndarray::ArrayView2;

use super::wild::Linear;
use crate::resample::{Statistic, TIE};
use crate::simd::Lane;

/// A value accepted this many standard errors out leaves the interval unbounded.
const FURTHEST: f64 = 1e6;

/// Gives a draw's n0, n1, q0, q1 and q2, from its sums at x = 0 and their change per unit of x.
pub struct Quartic<'a>(pub [Linear<'a>; 2]);

impl Statistic for Quartic<'_> {
    /// The shocks, and both kinds of sums.
    type Scratch<L: Lane> = [Vec<L>; 3];

    fn outputs(&self) -> usize {
        5
    }

    fn cost(&self) -> f64 {
        2.0 * self.0[0].cost()
    }

    fn footprint(&self) -> usize {
        2 * self.0[0].footprint()
    }

    fn scratch<L: Lane>(&self) -> [Vec<L>; 3] {
        [L::zeros(self.0[0].shocks()), L::zeros(self.0[0].sums), L::zeros(self.0[0].sums)]
    }

    fn errors<L: Lane>([shocks, ..]: &mut [Vec<L>; 3]) -> &mut [L] {
        shocks
    }

    #[inline(always)]
    fn refit<L: Lane>(&self, [shocks, base, slope]: &mut [Vec<L>; 3], out: &mut [L]) {
        self.0[0].spread(shocks, base);
        self.0[1].spread(shocks, slope);
        let read = &self.0[0];
        out.fill(L::zero());
        (out[0], out[1]) = (read.reading(0, base), read.reading(0, slope));
        for cluster in 0..shocks.len() {
            let (fixed, moving) =
                (read.reading(1 + cluster, base), read.reading(1 + cluster, slope));
            out[2] += fixed * fixed;
            out[3] += fixed * moving;
            out[4] += moving * moving;
        }
    }
}

/// The least and the greatest x at which `needed` draws are extreme. At zero all are.
pub fn accepted(draws: ArrayView2<'_, f64>, needed: usize) -> [f64; 2] {
    let (tie, mut crossings) = ((1.0 - TIE).powi(2), vec![]);
    [-1.0, 1.0].map(|side| {
        let mut count = 0;
        crossings.clear();
        for row in draws.rows() {
            let [n0, n1, q0, q1, q2] = [row[0], side * row[1], row[2], side * row[3], row[4]];
            let quartic = [n0 * n0, 2.0 * n0 * n1, n1 * n1 - tie * q0, -2.0 * tie * q1, -tie * q2];
            let mut is_extreme = value(&quartic, FURTHEST) >= 0.0;
            count += usize::from(is_extreme);
            for root in roots(&quartic).into_iter().rev() {
                is_extreme = !is_extreme;
                crossings.push((root, is_extreme));
            }
        }
        crossings.sort_by(|a, b| b.0.total_cmp(&a.0));
        let (mut end, mut inward) = (f64::INFINITY, crossings.iter());
        while count < needed {
            let Some(&(root, is_extreme)) = inward.next() else { return 0.0 };
            (end, count) = (root, if is_extreme { count + 1 } else { count - 1 });
        }
        side * end
    })
}

fn value(polynomial: &[f64], x: f64) -> f64 {
    polynomial.iter().rfold(0.0, |sum, coefficient| sum * x + coefficient)
}

/// Where it changes sign between zero and `FURTHEST`, in rising order. Between its derivative's
/// roots it is monotone, so none is missed.
fn roots(polynomial: &[f64]) -> Vec<f64> {
    if let &[constant, slope] = polynomial {
        return Some(-constant / slope).filter(|&x| 0.0 < x && x < FURTHEST).into_iter().collect();
    }
    let mut derivative = [0.0; 4];
    (1..polynomial.len()).for_each(|j| derivative[j - 1] = j as f64 * polynomial[j]);
    let (mut found, mut from) = (vec![], 0.0);
    for to in roots(&derivative[..polynomial.len() - 1]).into_iter().chain([FURTHEST]) {
        let is_above = value(polynomial, from) >= 0.0;
        if is_above != (value(polynomial, to) >= 0.0) {
            // Halving the bit patterns of positive numbers gives the same accuracy at any scale.
            let (mut low, mut high) = (f64::to_bits(from), to.to_bits());
            while high - low > 256 {
                let middle = low + (high - low) / 2;
                let is_before = (value(polynomial, f64::from_bits(middle)) >= 0.0) == is_above;
                (low, high) = if is_before { (middle, high) } else { (low, middle) };
            }
            found.push(f64::from_bits(high));
        }
        from = to;
    }
    found
}
