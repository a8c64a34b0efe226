//! AR(1) errors: the Prais-Winsten transform Q.
//!
//! Q multiplies the first value by `root = sqrt(1 - rho^2)` and takes `x_t - rho x_(t-1)` after it.

use crate::simd::Lane;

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

/// Writes `Q'Q x`.
#[inline(always)]
pub fn precision_times<L: Lane>(out: &mut [L], x: &[L], rho: L, root: L) {
    let (out, mut pending) = (&mut out[..x.len()], x[0] * root * root);
    for t in 1..x.len() {
        let innovation = x[t] - rho * x[t - 1];
        (out[t - 1], pending) = (pending - rho * innovation, innovation);
    }
    out[x.len() - 1] = pending;
}

/// Replaces `x` by `inv(Q) x`.
#[inline(always)]
pub fn untransform<L: Lane>(x: &mut [L], rho: L, root: L) {
    x[0] = x[0] / root;
    accumulate(x, rho);
}

/// Replaces `x` by the sums `x_t + rho x_(t-1) + rho^2 x_(t-2) + ...`.
#[inline(always)]
pub fn accumulate<L: Lane>(x: &mut [L], rho: L) {
    let mut level = x[0];
    for value in &mut x[1..] {
        level = *value + rho * level;
        *value = level;
    }
}

/// Replaces `x` by `inv(Q') x`.
#[inline(always)]
pub fn untransform_transposed<L: Lane>(x: &mut [L], rho: L, root: L) {
    for t in (1..x.len()).rev() {
        x[t - 1] += rho * x[t];
    }
    x[0] = x[0] / root;
}
