//! AR(1) errors: the Prais-Winsten transform Q.
//!
//! Q multiplies the first value by `root = sqrt(1 - rho^2)` and takes `x_t - rho x_(t-1)` after it.

use crate::simd::Real;

#[inline(always)]
pub fn root<L: Real>(rho: L) -> L {
    (L::splat(1.0) - rho * rho).sqrt()
}

/// Replaces `x` by `Q x`.
#[inline(always)]
pub fn transform<L: Real>(x: &mut [L], rho: L, root: L) {
    let mut previous = x[0];
    x[0] *= root;
    for value in &mut x[1..] {
        (*value, previous) = (value.plus(-rho, previous), *value);
    }
}

/// Replaces `x` by `Q' x`.
#[inline(always)]
pub fn transform_transposed<L: Real>(x: &mut [L], rho: L, root: L) {
    x[0] *= root;
    for t in 1..x.len() {
        x[t - 1] = x[t - 1].plus(-rho, x[t]);
    }
}

/// Writes `Q'Q x`.
#[inline(always)]
pub fn precision_times<L: Real>(out: &mut [L], x: &[L], rho: L, root: L) {
    let (out, mut pending) = (&mut out[..x.len()], x[0] * root * root);
    for t in 1..x.len() {
        let innovation = x[t].plus(-rho, x[t - 1]);
        (out[t - 1], pending) = (pending.plus(-rho, innovation), innovation);
    }
    out[x.len() - 1] = pending;
}

/// Replaces `x` by `inv(Q) x`.
#[inline(always)]
pub fn untransform<L: Real>(x: &mut [L], rho: L, root: L) {
    x[0] = x[0] / root;
    accumulate(x, rho);
}

/// Replaces `x` by the sums `x_t + rho x_(t-1) + rho^2 x_(t-2) + ...`.
#[inline(always)]
pub fn accumulate<L: Real>(x: &mut [L], rho: L) {
    let mut level = x[0];
    for value in &mut x[1..] {
        level = *value + rho * level;
        *value = level;
    }
}

/// Replaces `x` by `inv(Q') x`.
#[inline(always)]
pub fn untransform_transposed<L: Real>(x: &mut [L], rho: L, root: L) {
    for t in (1..x.len()).rev() {
        x[t - 1] += rho * x[t];
    }
    x[0] = x[0] / root;
}
