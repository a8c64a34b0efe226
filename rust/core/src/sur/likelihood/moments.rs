//! The products of series from which every step is made, so that no step depends on T.
//!
//! The product of two series after their Prais-Winsten transforms is the inner product of their five
//! moments with a [`filter`].

use super::super::design::Design;
use super::super::work::{add_means, project};
use crate::linalg::{gram, inner_products};
use crate::simd::Lane;

/// From the second period on, the sums of `a_t b_t`, `a_t b_(t-1)`, `a_(t-1) b_t` and
/// `a_(t-1) b_(t-1)`; and then `a_1 b_1`.
pub type Moments<L> = [L; 5];
pub const NOW: usize = 0;
pub const RIGHT_LAGGED: usize = 1;
pub const LEFT_LAGGED: usize = 2;
pub const BOTH_LAGGED: usize = 3;
pub const FIRST: usize = 4;
/// Where each moment of (a, b) stands among those of (b, a).
pub const SWAPPED: [usize; 5] = [NOW, LEFT_LAGGED, RIGHT_LAGGED, BOTH_LAGGED, FIRST];

/// For series i and j, times `weight`. A root is `sqrt(1 - rho^2)`.
#[inline(always)]
pub fn filter<L: Lane>(weight: L, rho: &[L], roots: &[L], i: usize, j: usize) -> Moments<L> {
    let (left, right) = (weight * rho[i], weight * rho[j]);
    [weight, -right, -left, left * rho[j], weight * (roots[i] * roots[j])]
}

#[inline(always)]
pub fn apply<L: Lane + std::ops::Mul<A, Output = L>, A: Copy>(
    filter: &Moments<L>,
    of: &Moments<A>,
) -> L {
    (filter[0] * of[0] + filter[1] * of[1])
        + (filter[2] * of[2] + filter[3] * of[3])
        + filter[4] * of[4]
}

pub struct Regressors {
    /// Each period's root weight.
    roots: Vec<f64>,
    /// As [`beside_lags`] leaves them.
    series: Vec<f64>,
    /// The moments of regressor x with y, at `x * size + y`.
    pub moments: Vec<Moments<f64>>,
}

impl Regressors {
    pub fn new(design: &Design, roots: Vec<f64>) -> Self {
        let (n, len) = (design.size, design.periods - 1);
        crate::memory::reserve(n * (2 * len + 9 * n));
        let (mut series, mut products) = (vec![0.0; 2 * n * len], vec![0.0; 4 * n * n]);
        beside_lags(&mut series, &design.z, &roots);
        gram(&mut products, &series, 2 * n, len);
        let of = |at: usize| {
            let (x, y) = (at / n, at % n);
            let first = design.first[x] * design.first[y] * (roots[0] * roots[0]);
            gather(&products, 2 * n, x, y, first)
        };
        Self { moments: (0..n * n).map(of).collect(), series, roots }
    }
}

/// Each series without its first period and then without its last, weighted as the former.
#[inline(always)]
fn beside_lags<L: Lane>(out: &mut [L], series: &[L], roots: &[f64]) {
    let len = roots.len() - 1;
    for (pair, own) in out.chunks_exact_mut(2 * len).zip(series.chunks_exact(len + 1)) {
        for t in 0..len {
            (pair[t], pair[len + t]) = (own[t + 1] * roots[t + 1], own[t] * roots[t + 1]);
        }
    }
}

/// The moments of series a and b, from products of what [`beside_lags`] leaves.
#[inline(always)]
fn gather<L: Lane>(products: &[L], width: usize, a: usize, b: usize, first: L) -> Moments<L> {
    let (now, lagged) =
        (&products[2 * a * width + 2 * b..], &products[(2 * a + 1) * width + 2 * b..]);
    [now[0], now[1], lagged[0], lagged[1], first]
}

/// A response, less its least-squares fit so that its moments lose no digits.
pub struct Sample<L> {
    /// The response, until [`Self::load`] leaves its residuals.
    pub u: Vec<L>,
    /// The free coordinates of least squares.
    pub gamma: Vec<L>,
    /// The step in theta from there to least squares without the restrictions.
    pub to_unrestricted: Vec<L>,
    /// Of residual series i with j, at `i * equations + j`.
    pub own: Vec<Moments<L>>,
    /// Of residual series i with regressor x, at `i * size + x`.
    pub with_regressors: Vec<Moments<L>>,
    theta: Vec<L>,
    series: Vec<L>,
    products: Vec<L>,
}

impl<L: Lane> Sample<L> {
    #[inline(always)]
    pub fn new(design: &Design) -> Self {
        let (m, n) = (design.equations, design.size);
        crate::memory::reserve(5 * m * (m + n) * L::WIDTH);
        Self {
            u: L::zeros(m * design.periods),
            gamma: L::zeros(design.free),
            to_unrestricted: L::zeros(n),
            own: vec![[L::zero(); 5]; m * m],
            with_regressors: vec![[L::zero(); 5]; m * n],
            theta: L::zeros(n),
            series: L::zeros(2 * m * (design.periods - 1)),
            products: L::zeros(4 * m * n),
        }
    }

    #[inline(always)]
    pub fn load(&mut self, design: &Design, regressors: &Regressors) {
        outlined!({
            let (m, n, periods) = (design.equations, design.size, design.periods);
            project(design, &mut self.theta, &self.u);
            self.to_unrestricted.copy_from_slice(&self.theta);
            match &design.restriction {
                Some(restriction) => {
                    restriction.reduce(&mut self.gamma, &self.theta);
                    restriction.expand(&mut self.theta, &self.gamma);
                }
                None => self.gamma.copy_from_slice(&self.theta),
            }
            for (step, theta) in self.to_unrestricted.iter_mut().zip(&mut self.theta) {
                (*step, *theta) = (*step - *theta, -*theta);
            }
            add_means(design, &mut self.u, &self.theta);

            beside_lags(&mut self.series, &self.u, &regressors.roots);
            let weight = regressors.roots[0] * regressors.roots[0];
            gram(&mut self.products, &self.series, 2 * m, periods - 1);
            for i in 0..m {
                for j in 0..=i {
                    let first = self.u[i * periods] * self.u[j * periods] * weight;
                    self.own[i * m + j] = gather(&self.products, 2 * m, i, j, first);
                }
            }
            let shape = [2 * m, 2 * n, periods - 1];
            inner_products::<L, f64>(&mut self.products, &self.series, &regressors.series, shape);
            for i in 0..m {
                for x in 0..n {
                    let first = self.u[i * periods] * (design.first[x] * weight);
                    self.with_regressors[i * n + x] = gather(&self.products, 2 * n, i, x, first);
                }
            }
        })
    }
}
