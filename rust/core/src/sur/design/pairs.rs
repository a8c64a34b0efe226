//! The normal equations of a draw, straight from a table.
//!
//! Each pair of equations adds its weight times five moments, whose factors depend on the two rho.
//! Tabled in the free coordinates, they spare a draw the matrix B and the restrictions' algebra.

use std::ops::Range;

use ndarray::{Array2, ArrayView2, s};

use super::Design;
use crate::linalg::dense::{matrix, product};
use crate::simd::{Real, Rounded};

/// Beyond this many coefficients, blocked products of whole matrices are faster.
const MOST_COEFFICIENTS: usize = 200;

pub struct Pairs {
    /// The entries of the equations (i, j), for each j up to each i.
    spans: Vec<Range<usize>>,
    /// Each entry's place in the lower triangle.
    places: Vec<u32>,
    /// Its factors of 1, `rho_i rho_j`, `root_i root_j - 1`, `-rho_j` and `-rho_i`.
    terms: Vec<f64>,
    rounded: Rounded,
    is_serial: bool,
    is_restricted: bool,
}

impl Pairs {
    /// None if the table would be larger than B.
    pub fn new(design: &Design) -> Option<Self> {
        let (n, free, is_serial) = (design.size, design.free, !design.lagged.is_empty());
        if n > MOST_COEFFICIENTS {
            return None;
        }
        let level = matrix(&design.level, n, n);
        let lagged = if is_serial { matrix(&design.lagged, n, n) } else { Array2::zeros((n, n)) };
        let outer = |end: &[f64]| Array2::from_shape_fn((n, n), |(x, y)| end[x] * end[y]);
        let (inner, start) = (&level - &outer(&design.last), outer(&design.first));
        let moments = [level.view(), inner.view(), start.view(), lagged.view(), lagged.t()];
        // The free coordinates that move each equation, and how.
        let local = |i: usize| {
            let block = design.block(i);
            let Some(restriction) = &design.restriction else { return (block.collect(), None) };
            let all = restriction.directions.slice(s![.., block]);
            let moving: Vec<usize> =
                (0..free).filter(|&a| all.row(a).iter().any(|&x| x != 0.0)).collect();
            let rows = all.select(ndarray::Axis(0), &moving);
            (moving, Some(rows))
        };
        let locals: Vec<(Vec<usize>, Option<Array2<f64>>)> =
            (0..design.equations).map(local).collect();
        if locals.iter().map(|local| local.0.len()).sum::<usize>() > 2 * n {
            return None;
        }
        let (mut spans, mut places, mut terms) = (vec![], vec![], vec![]);
        for (i, (rows, left)) in locals.iter().enumerate() {
            for (j, (columns, right)) in locals[..=i].iter().enumerate() {
                let reduced = |moment: ArrayView2<'_, f64>| {
                    let block = moment.slice(s![design.block(i), design.block(j)]);
                    match (left, right) {
                        (Some(left), Some(right)) => {
                            product(product(left.view(), block).view(), right.t())
                        }
                        _ => block.to_owned(),
                    }
                };
                let (blocks, first) = (moments.map(reduced), places.len());
                for (x, &a) in rows.iter().enumerate() {
                    for (y, &b) in columns.iter().enumerate().filter(|&(_, &b)| i != j || b <= a) {
                        // The pair (j, i) adds the transpose.
                        let times = if i != j && a == b { 2.0 } else { 1.0 };
                        terms.extend(blocks.iter().map(|block| times * block[[x, y]]));
                        places.push((a.max(b) * free + a.min(b)) as u32);
                    }
                }
                spans.push(first..places.len());
            }
        }
        let (rounded, is_restricted) = (Rounded::default(), design.restriction.is_some());
        Some(Self { spans, places, terms, rounded, is_serial, is_restricted })
    }

    /// Writes the lower triangle under these `weights`. Without them, that of least squares, which
    /// is only the equations' own blocks unless there are restrictions.
    #[inline(always)]
    pub fn fill<L: Real>(&self, out: &mut [L], weights: Option<&[L]>, rho: &[L], root: &[L]) {
        if self.is_restricted {
            out.fill(L::zero());
            outlined!(self.write::<L, true>(out, weights, rho, root))
        } else {
            outlined!(self.write::<L, false>(out, weights, rho, root))
        }
    }

    #[inline(always)]
    fn write<L: Real, const ADDS: bool>(
        &self,
        out: &mut [L],
        weights: Option<&[L]>,
        rho: &[L],
        root: &[L],
    ) {
        let (m, terms) = (rho.len(), L::shared(&self.terms, &self.rounded).as_chunks::<5>().0);
        for i in 0..m {
            for j in if weights.is_some() { 0 } else { i }..i + 1 {
                let weight =
                    if let Some(weights) = weights { weights[i * m + j] } else { L::splat(1.0) };
                let span = &self.spans[i * (i + 1) / 2 + j];
                let entries = self.places[span.clone()].iter().zip(&terms[span.clone()]);
                if !self.is_serial {
                    for (&at, terms) in entries {
                        let out = &mut out[at as usize];
                        *out = if ADDS { out.plus(weight, terms[0]) } else { weight * terms[0] };
                    }
                    continue;
                }
                let (left, right) = (-weight * rho[i], -weight * rho[j]);
                let (both, start) = (-left * rho[j], weight * (root[i] * root[j] - 1.0));
                for (&at, &[level, inner, first, behind, ahead]) in entries {
                    let out = &mut out[at as usize];
                    let own = if ADDS { out.plus(weight, level) } else { weight * level };
                    *out = own
                        .plus(both, inner)
                        .plus(start, first)
                        .plus(right, behind)
                        .plus(left, ahead);
                }
            }
        }
    }
}
