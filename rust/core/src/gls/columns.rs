//! Orthonormal columns that all lanes share, and their products with lane vectors.
//!
//! A vector holds the rows from `start` on. A sum over rows begins with the block that has the
//! first row, and is complete after the one that has the last.

use std::ops::Mul;

use ndarray::{Array2, aview1};

use crate::linalg::dense::into_flat;
use crate::linalg::{blocks, poll_after};
use crate::simd::Lane;

/// The rows that go through all the steps of a pass together, so that they stay in the cache.
pub(super) const BLOCK: usize = 128;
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
        let (values, mut pairs) = (into_flat(vectors), Vec::new());
        if rows * count * (count + 1) / 2 <= MAX_PAIR_ENTRIES {
            for (i, left) in values.chunks(rows).enumerate() {
                for right in values.chunks(rows).take(i + 1) {
                    pairs.extend(left.iter().zip(right).map(|(left, right)| left * right));
                }
            }
        }
        let (mut leverage, mut constant) = (vec![0.0; rows], vec![0.0; count]);
        for block in blocks(rows, BLOCK) {
            for (vector, total) in values.chunks(rows).zip(&mut constant) {
                let (part, sums) = (&vector[block.clone()], &mut leverage[block.clone()]);
                sums.iter_mut().zip(part).for_each(|(sum, value)| *sum += value * value);
                *total += aview1(part).sum();
            }
        }
        Self { count, rows, leverage, constant, storage: Storage::Dense(values), pairs }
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
    pub fn combine<L: Lane>(&self, out: &mut [L], start: usize, weights: &[L]) {
        outlined!({
            match &self.storage {
                Storage::Dense(values) => {
                    let (part, first) = (self.part(values, start), (weights.len() + 3) % 4 + 1);
                    poll_after(out.len() * weights.len());
                    match first {
                        _ if weights.is_empty() => out.fill(L::zero()),
                        1 => part.combine::<L, 1, false>(out, 0, weights),
                        2 => part.combine::<L, 2, false>(out, 0, weights),
                        3 => part.combine::<L, 3, false>(out, 0, weights),
                        _ => part.combine::<L, 4, false>(out, 0, weights),
                    }
                    for j in (first..weights.len()).step_by(4) {
                        part.combine::<L, 4, true>(out, j, weights);
                    }
                }
                Storage::Groups { codes, scales } => {
                    for (value, &group) in out.iter_mut().zip(&codes[start..]) {
                        *value = weights[group] * scales[group];
                    }
                }
            }
        })
    }

    /// `out = C' vector`.
    #[inline(always)]
    pub fn project<L: Lane>(&self, out: &mut [L], start: usize, vector: &[L]) {
        outlined!(self.products::<L, false>(out, 1, start, vector, vector))
    }

    /// `out = C' diag(left) right`.
    #[inline(always)]
    pub fn project_product<L: Lane>(&self, out: &mut [L], start: usize, left: &[L], right: &[L]) {
        outlined!(self.products::<L, true>(out, 1, start, left, &right[..left.len()]))
    }

    /// The same for several `rights`, one after another. Each fills a column of a matrix that begins
    /// at `out` and has a row, `stride` long, for each of these columns.
    #[inline(always)]
    pub fn project_products<L: Lane>(
        &self,
        out: &mut [L],
        stride: usize,
        start: usize,
        left: &[L],
        rights: &[L],
    ) {
        outlined!(self.products::<L, true>(out, stride, start, left, rights))
    }

    #[inline(always)]
    fn products<L: Lane, const BOTH: bool>(
        &self,
        out: &mut [L],
        stride: usize,
        start: usize,
        left: &[L],
        rights: &[L],
    ) {
        let (codes, scales) = match &self.storage {
            Storage::Groups { codes, scales } => (&codes[start..], scales),
            Storage::Dense(values) => {
                let shape = [self.count, stride];
                return self.part(values, start).dots::<L, L, BOTH>(out, shape, left, rights);
            }
        };
        for (place, right) in rights.chunks(left.len()).enumerate() {
            let out = &mut out[place..];
            for group in 0..if start == 0 { self.count } else { 0 } {
                out[group * stride] = L::zero();
            }
            for ((&group, &left), &right) in codes.iter().zip(left).zip(right) {
                out[group * stride] += if BOTH { left * right } else { left };
            }
            if start + left.len() == self.rows {
                for (group, &scale) in scales.iter().enumerate() {
                    out[group * stride] = out[group * stride] * scale;
                }
            }
        }
    }

    /// The lower triangle of `C' diag(weights) C`.
    #[inline(always)]
    pub fn gram<L: Lane>(&self, out: &mut [L], start: usize, weights: &[L]) {
        outlined!({
            let n = self.count;
            match &self.storage {
                Storage::Dense(_) if !self.pairs.is_empty() => {
                    let shape = [n * (n + 1) / 2, 1];
                    self.part(&self.pairs, start).dots::<L, L, false>(out, shape, weights, weights);
                    if start + weights.len() == self.rows {
                        // Spreading from the end overwrites only what has been read.
                        for i in (1..n).rev() {
                            for j in (0..i + 1).rev() {
                                out[i * n + j] = out[i * (i + 1) / 2 + j];
                            }
                        }
                    }
                }
                Storage::Dense(values) => {
                    let part = self.part(values, start);
                    for i in 0..n {
                        let [column] = part.columns(i, weights.len());
                        part.dots::<L, f64, true>(&mut out[i * n..], [i + 1, 1], weights, column);
                    }
                }
                Storage::Groups { codes, .. } => {
                    if start == 0 {
                        out.fill(L::zero());
                    }
                    for (t, &weight) in (start..).zip(weights) {
                        out[codes[t] * (n + 1)] += weight * self.leverage[t];
                    }
                }
            }
        })
    }

    /// The diagonal of `C matrix C'`.
    #[inline(always)]
    pub fn quadratic<L: Lane>(&self, out: &mut [L], start: usize, matrix: &[L], spare: &mut [L]) {
        outlined!({
            let (n, len) = (self.count, out.len());
            match &self.storage {
                Storage::Dense(values) => {
                    let spare = &mut spare[..len];
                    out.fill(L::zero());
                    for i in 0..n {
                        self.combine(spare, start, &matrix[i * n..][..n]);
                        let [column] = self.part(values, start).columns(i, len);
                        for t in 0..len {
                            out[t] += spare[t] * column[t];
                        }
                    }
                }
                Storage::Groups { codes, .. } => {
                    for (t, value) in (start..).zip(out) {
                        *value = matrix[codes[t] * (n + 1)] * self.leverage[t];
                    }
                }
            }
        })
    }

    #[inline(always)]
    fn part<'a>(&self, values: &'a [f64], start: usize) -> Part<'a> {
        Part { values, rows: self.rows, start }
    }
}

/// Dense columns of `rows` each, from row `start` on.
#[derive(Clone, Copy)]
struct Part<'a> {
    values: &'a [f64],
    rows: usize,
    start: usize,
}

impl<'a> Part<'a> {
    #[inline(always)]
    fn columns<const N: usize>(self, first: usize, len: usize) -> [&'a [f64]; N] {
        let mut columns = [self.values; N];
        for j in 0..N {
            columns[j] = &self.values[(first + j) * self.rows + self.start..][..len];
        }
        columns
    }

    #[inline(always)]
    fn combine<L: Lane, const N: usize, const ADD: bool>(
        self,
        out: &mut [L],
        first: usize,
        weights: &[L],
    ) {
        let columns = self.columns::<N>(first, out.len());
        let mut held = [L::zero(); N];
        held.copy_from_slice(&weights[first..][..N]);
        for t in 0..out.len() {
            let mut sum = held[0] * columns[0][t];
            for j in 1..N {
                sum += held[j] * columns[j][t];
            }
            out[t] = if ADD { out[t] + sum } else { sum };
        }
    }

    /// The inner products of `count` columns with `left`, or when `BOTH` with its product with each
    /// of `rights`. Successive columns' lie `stride` apart.
    #[inline(always)]
    fn dots<L: Lane + Mul<A, Output = L>, A: Copy, const BOTH: bool>(
        self,
        out: &mut [L],
        [count, stride]: [usize; 2],
        left: &[L],
        rights: &[A],
    ) {
        poll_after(count * rights.len());
        let mut done = 0;
        while done < count {
            let out = &mut out[done * stride..];
            // Five sums fill the registers, and fewer than three wait for each addition.
            done += match count - done {
                1 => self.some_dots::<L, A, BOTH, 1>(out, stride, done, left, rights),
                2 => self.some_dots::<L, A, BOTH, 2>(out, stride, done, left, rights),
                3 | 6 => self.some_dots::<L, A, BOTH, 3>(out, stride, done, left, rights),
                4 | 7 => self.some_dots::<L, A, BOTH, 4>(out, stride, done, left, rights),
                _ => self.some_dots::<L, A, BOTH, 5>(out, stride, done, left, rights),
            };
        }
    }

    /// Those of `N` columns. It returns `N`.
    #[inline(always)]
    fn some_dots<L: Lane + Mul<A, Output = L>, A: Copy, const BOTH: bool, const N: usize>(
        self,
        out: &mut [L],
        stride: usize,
        first: usize,
        left: &[L],
        mut rights: &[A],
    ) -> usize {
        let (columns, mut place) = (self.columns::<N>(first, left.len()), 0);
        while let Some((right, rest)) = rights.split_at_checked(left.len()) {
            let mut sums = [L::zero(); N];
            for t in 0..left.len() {
                let value = if BOTH { left[t] * right[t] } else { left[t] };
                for j in 0..N {
                    sums[j] += Mul::<f64>::mul(value, columns[j][t]);
                }
            }
            for j in 0..N {
                let total = &mut out[j * stride + place];
                *total = if self.start == 0 { sums[j] } else { *total + sums[j] };
            }
            (rights, place) = (rest, place + 1);
        }
        N
    }
}
