//! Orthonormal columns that all lanes share, and their products with lane vectors.

use std::ops::Mul;

use ndarray::Array2;

use crate::linalg::poll_after;
use crate::simd::Lane;

const MAX_PAIR_ENTRIES: usize = 4096;

#[derive(Debug)]
pub(super) struct Columns {
    pub count: usize,
    pub rows: usize,
    /// The diagonal of the projection on the columns.
    pub leverage: Vec<f64>,
    /// The coordinates of a constant 1, when the columns span it.
    pub constant: Vec<f64>,
    storage: Storage,
    /// The products of each pair of dense columns, while they are few enough to stay in the cache.
    pairs: Vec<f64>,
}

#[derive(Debug)]
enum Storage {
    /// One column after another.
    Dense(Vec<f64>),
    /// Group dummies, each scaled to unit length. Their products cost no more for many groups.
    Groups { codes: Vec<usize>, scales: Vec<f64> },
}

impl Columns {
    /// From orthonormal vectors, one per row.
    pub fn dense(vectors: Array2<f64>) -> Self {
        let (count, rows) = vectors.dim();
        let mut leverage = vec![0.0; rows];
        for vector in vectors.rows() {
            leverage.iter_mut().zip(vector).for_each(|(sum, value)| *sum += value * value);
        }
        let constant = vectors.rows().into_iter().map(|vector| vector.sum()).collect();
        let storage = Storage::Dense(vectors.iter().copied().collect());
        let mut pairs = Vec::new();
        if rows * count * (count + 1) / 2 <= MAX_PAIR_ENTRIES {
            for i in 0..count {
                (0..=i).for_each(|j| pairs.extend(&vectors.row(i) * &vectors.row(j)));
            }
        }
        Self { count, rows, leverage, constant, storage, pairs }
    }

    /// From each row's group and each group's size.
    pub fn groups(codes: &[usize], sizes: &[f64]) -> Self {
        let constant: Vec<f64> = sizes.iter().map(|size| size.sqrt()).collect();
        let scales = constant.iter().map(|root| root.recip()).collect();
        Self {
            count: sizes.len(),
            rows: codes.len(),
            leverage: codes.iter().map(|&group| sizes[group].recip()).collect(),
            constant,
            storage: Storage::Groups { codes: codes.to_vec(), scales },
            pairs: Vec::new(),
        }
    }

    /// Dense columns, one after another. Groups have none.
    pub fn values(&self) -> &[f64] {
        match &self.storage {
            Storage::Dense(values) => values,
            Storage::Groups { .. } => &[],
        }
    }

    /// Each row's group, if the columns are dummies.
    pub fn codes(&self) -> Option<&[usize]> {
        match &self.storage {
            Storage::Dense(_) => None,
            Storage::Groups { codes, .. } => Some(codes),
        }
    }

    /// The multiply-adds per row in a product with a vector.
    pub fn width(&self) -> usize {
        if matches!(self.storage, Storage::Dense(_)) { self.count } else { 1 }
    }

    /// `out = C weights`, over the leading columns that have a weight.
    #[inline(always)]
    pub fn combine<L: Lane>(&self, out: &mut [L], weights: &[L]) {
        outlined!({
            match &self.storage {
                Storage::Dense(values) => {
                    let (len, first) = (out.len(), (weights.len() + 3) % 4 + 1);
                    match first {
                        _ if weights.is_empty() => out.fill(L::zero()),
                        1 => combine::<L, 1, false>(out, weights, values),
                        2 => combine::<L, 2, false>(out, weights, values),
                        3 => combine::<L, 3, false>(out, weights, values),
                        _ => combine::<L, 4, false>(out, weights, values),
                    }
                    for j in (first..weights.len()).step_by(4) {
                        combine::<L, 4, true>(out, &weights[j..], &values[j * len..]);
                    }
                }
                Storage::Groups { codes, scales } => {
                    for (value, &group) in out.iter_mut().zip(codes) {
                        *value = weights[group] * scales[group];
                    }
                }
            }
        })
    }

    /// `out = C' vector`.
    #[inline(always)]
    pub fn project<L: Lane>(&self, out: &mut [L], vector: &[L]) {
        self.products::<L, false>(out, vector, vector);
    }

    /// `out = C' diag(left) right`.
    #[inline(always)]
    pub fn project_product<L: Lane>(&self, out: &mut [L], left: &[L], right: &[L]) {
        self.products::<L, true>(out, left, right);
    }

    #[inline(always)]
    fn products<L: Lane, const BOTH: bool>(&self, out: &mut [L], left: &[L], right: &[L]) {
        outlined!({
            match &self.storage {
                Storage::Dense(values) => dots::<L, L, BOTH>(out, left, right, values),
                Storage::Groups { codes, scales } => {
                    out.fill(L::zero());
                    for ((&group, &left), &right) in codes.iter().zip(left).zip(right) {
                        out[group] += if BOTH { left * right } else { left };
                    }
                    for (value, &scale) in out.iter_mut().zip(scales) {
                        *value = *value * scale;
                    }
                }
            }
        })
    }

    /// `out = C' diag(weights) C`, both triangles.
    #[inline(always)]
    pub fn gram<L: Lane>(&self, out: &mut [L], weights: &[L]) {
        outlined!({
            let (n, len) = (self.count, self.rows);
            match &self.storage {
                Storage::Dense(_) if !self.pairs.is_empty() => {
                    let packed = &mut out[..n * (n + 1) / 2];
                    dots::<L, L, false>(packed, weights, weights, &self.pairs);
                    // Spreading from the end overwrites only what has been read.
                    for i in (0..n).rev() {
                        for j in (0..=i).rev() {
                            out[i * n + j] = out[i * (i + 1) / 2 + j];
                        }
                        for j in i + 1..n {
                            out[i * n + j] = out[j * n + i];
                        }
                    }
                }
                Storage::Dense(values) => {
                    for i in 0..n {
                        let column = &values[i * len..];
                        dots::<L, f64, true>(&mut out[i * n..][..=i], weights, column, values);
                        for j in 0..i {
                            out[j * n + i] = out[i * n + j];
                        }
                    }
                }
                Storage::Groups { codes, .. } => {
                    out.fill(L::zero());
                    for t in 0..len {
                        out[codes[t] * (n + 1)] += weights[t] * self.leverage[t];
                    }
                }
            }
        })
    }

    /// The diagonal of `C matrix C'`.
    #[inline(always)]
    pub fn quadratic<L: Lane>(&self, out: &mut [L], matrix: &[L], spare: &mut [L]) {
        outlined!({
            let (n, len) = (self.count, self.rows);
            match &self.storage {
                Storage::Dense(values) => {
                    out.fill(L::zero());
                    for i in 0..n {
                        self.combine(spare, &matrix[i * n..][..n]);
                        for t in 0..len {
                            out[t] += spare[t] * values[i * len + t];
                        }
                    }
                }
                Storage::Groups { codes, .. } => {
                    for t in 0..len {
                        out[t] = matrix[codes[t] * (n + 1)] * self.leverage[t];
                    }
                }
            }
        })
    }
}

#[inline(always)]
fn leading<const N: usize>(values: &[f64], len: usize) -> [&[f64]; N] {
    let mut columns = [&values[..len]; N];
    for j in 1..N {
        columns[j] = &values[j * len..][..len];
    }
    columns
}

#[inline(always)]
fn combine<L: Lane, const N: usize, const ADD: bool>(out: &mut [L], weights: &[L], values: &[f64]) {
    poll_after(out.len());
    let columns = leading::<N>(values, out.len());
    let mut held = [L::zero(); N];
    held.copy_from_slice(&weights[..N]);
    for t in 0..out.len() {
        let mut sum = held[0] * columns[0][t];
        for j in 1..N {
            sum += held[j] * columns[j][t];
        }
        out[t] = if ADD { out[t] + sum } else { sum };
    }
}

/// The leading columns' inner products with `left`, or with `left * right` when `BOTH`.
#[inline(always)]
fn dots<L: Lane + Mul<A, Output = L>, A: Copy, const BOTH: bool>(
    out: &mut [L],
    left: &[L],
    right: &[A],
    values: &[f64],
) {
    poll_after(out.len() * left.len());
    for (block, out) in out.chunks_mut(4).enumerate() {
        let values = &values[4 * block * left.len()..];
        match out.len() {
            1 => dot_block::<L, A, BOTH, 1>(out, left, right, values),
            2 => dot_block::<L, A, BOTH, 2>(out, left, right, values),
            3 => dot_block::<L, A, BOTH, 3>(out, left, right, values),
            _ => dot_block::<L, A, BOTH, 4>(out, left, right, values),
        }
    }
}

#[inline(always)]
fn dot_block<L: Lane + Mul<A, Output = L>, A: Copy, const BOTH: bool, const N: usize>(
    out: &mut [L],
    left: &[L],
    right: &[A],
    values: &[f64],
) {
    let (columns, right) = (leading::<N>(values, left.len()), &right[..left.len()]);
    let mut sums = [L::zero(); N];
    for t in 0..left.len() {
        let value = if BOTH { left[t] * right[t] } else { left[t] };
        for j in 0..N {
            sums[j] += Mul::<f64>::mul(value, columns[j][t]);
        }
    }
    out[..N].copy_from_slice(&sums);
}
