//! AR(1) errors: the Prais-Winsten transform Q, and stationary draws of a system.
//!
//! Q multiplies the first value by `root = sqrt(1 - rho^2)` and takes `x_t - rho x_(t-1)` after it.

use ndarray::ArrayView2;

use crate::linalg::{add_combinations, cholesky};
use crate::simd::Lane;
use crate::{Error, Result};

#[inline(always)]
pub fn root<L: Lane>(rho: L) -> L {
    (L::splat(1.0) - rho * rho).sqrt()
}

/// Replaces `x` by `Q x`.
#[inline(always)]
pub fn transform<L: Lane>(x: &mut [L], rho: L, root: L) {
    let mut previous = x[0];
    x[0] *= root;
    for value in &mut x[1..] {
        (*value, previous) = (*value - rho * previous, *value);
    }
}

/// Replaces `x` by `Q' x`.
#[inline(always)]
pub fn transform_transposed<L: Lane>(x: &mut [L], rho: L, root: L) {
    x[0] *= root;
    for t in 1..x.len() {
        x[t - 1] -= rho * x[t];
    }
}

/// Replaces `x` by `inv(Q) x`.
#[inline(always)]
pub fn untransform<L: Lane>(x: &mut [L], rho: L, root: L) {
    x[0] = x[0] / root;
    accumulate(x, rho);
}

/// Replaces `x` by `inv(Q') x`.
#[inline(always)]
pub fn untransform_transposed<L: Lane>(x: &mut [L], rho: L, root: L) {
    for t in (1..x.len()).rev() {
        x[t - 1] += rho * x[t];
    }
    x[0] = x[0] / root;
}

#[inline(always)]
fn accumulate<L: Lane>(x: &mut [L], rho: L) {
    let mut level = x[0];
    for value in &mut x[1..] {
        level = *value + rho * level;
        *value = level;
    }
}

/// The errors `u_ti = rho_i u_(t-1)i + e_ti` of a system, with innovation covariance Sigma.
#[derive(Clone, Debug)]
pub struct Stationary<L = f64> {
    rho: Vec<f64>,
    innovations: Vec<L>,
    /// The factor of the first period's covariance, `Sigma_ij / (1 - rho_i rho_j)`.
    start: Vec<f64>,
    first: Vec<L>,
}

impl Stationary {
    pub fn new(rho: &[f64], sigma: ArrayView2<'_, f64>) -> Result<Self> {
        let m = rho.len();
        Error::require(sigma.dim() == (m, m), "Sigma needs a row and a column per equation")?;
        Error::require(rho.iter().all(|rho| rho.abs() < 1.0), "rho must lie between -1 and 1")?;
        let factor = |share: f64| {
            let scaled =
                |((i, j), value): ((usize, usize), &f64)| value / (1.0 - share * rho[i] * rho[j]);
            let mut factor: Vec<f64> = sigma.indexed_iter().map(scaled).collect();
            cholesky(&mut factor, m);
            factor.iter_mut().step_by(m + 1).for_each(|pivot| *pivot = 1.0 / *pivot);
            let is_definite = factor.iter().all(|value| value.is_finite());
            Error::require(is_definite, "Sigma is not positive definite").map(|()| factor)
        };
        let (innovations, start) = (factor(0.0)?, factor(1.0)?);
        Ok(Self { rho: rho.to_vec(), innovations, start, first: vec![0.0; m] })
    }

    /// A copy for a kernel's scratch.
    pub fn in_lanes<L: Lane>(&self) -> Stationary<L> {
        Stationary {
            rho: self.rho.clone(),
            innovations: self.innovations.iter().map(|&value| L::splat(value)).collect(),
            start: self.start.clone(),
            first: L::zeros(self.rho.len()),
        }
    }
}

impl<L: Lane> Stationary<L> {
    /// Turns uncorrelated errors of unit variance, one equation after another, into the system's.
    #[inline(always)]
    pub fn colour(&mut self, errors: &mut [L], periods: usize) {
        L::outlined(
            #[inline(always)]
            || {
                let m = self.rho.len();
                for i in 0..m {
                    self.first[i] = L::zero();
                    for j in 0..=i {
                        self.first[i] += errors[j * periods] * self.start[i * m + j];
                    }
                }
                for i in (0..m).rev() {
                    let (earlier, rest) = errors.split_at_mut(i * periods);
                    let (row, weights) = (&mut rest[..periods], &self.innovations[i * m..]);
                    let own = weights[i];
                    for value in row.iter_mut() {
                        *value *= own;
                    }
                    add_combinations::<L, L>(row, weights, earlier, [1, i, periods]);
                    row[0] = self.first[i];
                    if self.rho[i] != 0.0 {
                        accumulate(row, L::splat(self.rho[i]));
                    }
                }
            },
        )
    }
}
