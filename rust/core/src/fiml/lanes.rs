//! Small operations on lanes that only this family needs.

use crate::linalg::{cholesky, invert_factor, poll_after};
use crate::simd::{Lane, ln};

/// As in [`cholesky`]: a pivot this far below its diagonal entry is rounding noise.
const SINGULAR: f64 = 1e-13;

#[inline(always)]
pub fn either<L: Lane>(left: L::Mask, right: L::Mask) -> L::Mask {
    L::not(L::both(L::not(left), L::not(right)))
}

#[inline(always)]
pub fn unless<L: Lane>(mask: L::Mask, excluded: L::Mask) -> L::Mask {
    L::both(mask, L::not(excluded))
}

#[inline(always)]
pub fn no_lanes<L: Lane>() -> L::Mask {
    L::not(L::all_lanes())
}

#[inline(always)]
pub fn finite<L: Lane>(value: L) -> L::Mask {
    value.abs().less_than(L::splat(f64::INFINITY))
}

#[inline(always)]
pub fn or_nan<L: Lane>(mask: L::Mask, value: L) -> L {
    L::select(mask, value, L::splat(f64::NAN))
}

#[inline(always)]
pub fn copy_where<L: Lane>(mask: L::Mask, target: &mut [L], source: &[L]) {
    for (old, &new) in target.iter_mut().zip(source) {
        *old = L::select(mask, new, *old);
    }
}

/// Exchanges two rows of `width`, the earlier first.
#[inline(always)]
pub fn exchange_where<L: Lane>(mask: L::Mask, matrix: &mut [L], [i, j]: [usize; 2], width: usize) {
    let (above, below) = matrix.split_at_mut(j * width);
    for (x, y) in above[i * width..][..width].iter_mut().zip(&mut below[..width]) {
        (*x, *y) = (L::select(mask, *y, *x), L::select(mask, *x, *y));
    }
}

#[inline(always)]
pub fn spread<L: Lane>(target: &mut [L], source: &[f64]) {
    for (lane, &value) in target.iter_mut().zip(source) {
        *lane = L::splat(value);
    }
}

#[inline(always)]
pub fn add_multiple<L: Lane>(sums: &mut [L], row: &[L], weight: L) {
    for (sum, &entry) in sums.iter_mut().zip(row) {
        *sum += entry * weight;
    }
}

/// Inverts a positive definite matrix, which is left holding its factor. NaN where it is not.
#[inline(always)]
pub fn invert<L: Lane>(inverse: &mut [L], matrix: &mut [L], n: usize) {
    outlined!({
        cholesky(matrix, n);
        invert_factor(inverse, matrix, n);
    })
}

/// Turns `[A B]`, with `n` rows of `width`, into `[U inv(A) B]`, each lane with its own pivots.
/// Returns the sign of `det A`.
#[inline(always)]
pub fn eliminate<L: Lane>(matrix: &mut [L], n: usize, width: usize) -> L {
    outlined!(eliminate_inlined(matrix, n, width))
}

/// [`eliminate`] within its caller, where a known size unrolls it.
#[inline(always)]
pub fn eliminate_inlined<L: Lane>(matrix: &mut [L], n: usize, width: usize) -> L {
    let mut sign = L::splat(1.0);
    for j in 0..n {
        poll_after(n * width / 8);
        let (above, below) = matrix[..n * width].split_at_mut((j + 1) * width);
        let row = &mut above[j * width + j..];
        for other in below.chunks_exact_mut(width) {
            // Swapping only for a much larger pivot is stable enough, and rare.
            let swap = row[0].abs().less_than(other[j].abs() * 0.125);
            if L::any(swap) {
                sign = L::select(swap, -sign, sign);
                for (x, y) in row.iter_mut().zip(&mut other[j..]) {
                    (*x, *y) = (L::select(swap, *y, *x), L::select(swap, *x, *y));
                }
            }
        }
        sign = L::select(row[0].less_than(L::zero()), -sign, sign);
        if row.len() > 1 {
            let scale = row[0].recip();
            for x in &mut row[1..] {
                *x *= scale;
            }
        }
        for other in below.chunks_exact_mut(width) {
            let weight = other[j];
            for (y, &x) in other[j + 1..].iter_mut().zip(&row[1..]) {
                *y -= weight * x;
            }
        }
    }
    for column in n..width {
        poll_after(n * n / 8);
        for j in (0..n).rev() {
            for i in j + 1..n {
                let known = matrix[j * width + i] * matrix[i * width + column];
                matrix[j * width + column] -= known;
            }
        }
    }
    sign
}

/// Leaves the reciprocal pivots of a symmetric matrix on its diagonal, or NaN unless it is positive
/// definite. No root delays the next pivot, which counts in a small matrix.
#[inline(always)]
pub fn reciprocal_pivots<L: Lane>(lower: &mut [L], n: usize) {
    for i in 0..n {
        poll_after(i * i / 2);
        let (above, row) = lower[..(i + 1) * n].split_at_mut(i * n);
        let mut pivot = row[i];
        for j in 0..i {
            let earlier = &above[j * n..][..j];
            row[j] = less_products(row[j], &row[..j], earlier);
        }
        for j in 0..i {
            let multiplier = row[j] * above[j * n + j];
            (pivot, row[j]) = (pivot - row[j] * multiplier, multiplier);
        }
        row[i] = or_nan((row[i].abs() * SINGULAR).less_than(pivot), pivot.recip());
    }
}

#[inline(always)]
pub fn less_products<L: Lane>(mut value: L, left: &[L], right: &[L]) -> L {
    for (&x, &y) in left.iter().zip(right) {
        value -= x * y;
    }
    value
}

/// `ln |det A|` after [`eliminate`].
#[inline(always)]
pub fn log_pivots<L: Lane>(matrix: &[L], n: usize, width: usize) -> L {
    let (mut sum, mut product) = (L::zero(), L::splat(1.0));
    for j in 0..n {
        product *= matrix[j * width + j];
        if j % 4 == 3 || j + 1 == n {
            sum += ln(product.abs());
            product = L::splat(1.0);
        }
    }
    sum
}
