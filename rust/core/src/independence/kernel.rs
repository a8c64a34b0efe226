//! One replication under the hypothesis of independence.

use std::ops::Mul;

use ndarray::Array2;

use super::Design;
use super::serial::Serial;
use super::space::Blocks;
use super::statistics::{LR, Moments, Statistics, Wanted};
use crate::ar1;
use crate::engine::{Draws, ErrorLaw, Kernel};
use crate::linalg::{dot, gram, inner_products, remove_span};
use crate::simd::Lane;

/// Statistics this close, relatively, differ by rounding alone. Discrete errors give such ties.
const TIE: f64 = 1e-10;
/// A residual that keeps less than this share of the errors' sum of squares is rounding noise.
const EXACT_FIT: f64 = 1e-22;

/// The statistics of fresh errors, or with `observed` their excess over it, zero for a tie.
#[derive(Clone, Copy)]
pub struct Null<'a> {
    pub design: &'a Design,
    pub wanted: Wanted,
    pub law: ErrorLaw<'a>,
    /// The errors' AR(1) coefficients, where the design estimates them.
    pub rho: &'a [f64],
    pub observed: Option<&'a [f64]>,
}

pub struct Scratch<L> {
    pub moments: Moments<L>,
    /// A row per equation.
    pub series: Vec<L>,
    /// The estimates, where the design makes them.
    pub rho: Vec<L>,
    triangle: Vec<L>,
    transformed: Vec<L>,
    cross: Vec<L>,
    spare: Vec<L>,
    sizes: Vec<L>,
}

impl Null<'_> {
    fn is_compact(&self) -> bool {
        matches!(self.law, ErrorLaw::Normal) && self.design.serial.is_none()
    }

    fn len(&self) -> usize {
        let space = &self.design.space;
        if self.is_compact() { space.compact.ncols() } else { space.periods }
    }

    /// The dimensions outside every equation's regressors, and how many of them Bartlett's
    /// decomposition needs.
    fn outside(&self) -> (usize, usize) {
        let space = &self.design.space;
        let free = space.periods - space.joint_rank();
        (free, if self.is_compact() { free.min(space.equations()) } else { 0 })
    }

    fn statistics(&self) -> Statistics<'_> {
        let Design { space, individual, sequential, .. } = self.design;
        let (periods, blocks) = (space.periods as f64, self.design.blocks());
        Statistics { periods, blocks, wanted: self.wanted, individual, sequential }
    }

    /// The statistics of the responses, or errors, in `scratch.series`.
    #[inline(always)]
    pub fn evaluate<L: Lane>(&self, scratch: &mut Scratch<L>, out: &mut [L]) {
        let (space, len) = (&self.design.space, self.len());
        if let Some(serial) = &self.design.serial {
            return L::outlined(
                #[inline(always)]
                || self.evaluate_serial(serial, scratch, out),
            );
        }
        let vectors = entries(if self.is_compact() { &space.compact } else { &space.own });
        for i in 0..space.equations() {
            let (series, own) = (&mut scratch.series[i * len..][..len], space.blocks.of(i));
            if !self.is_compact() {
                scratch.sizes[i] = dot::<L, L>(series, series);
                let spare = &mut scratch.spare[..space.common.nrows()];
                remove_span::<L, f64>(series, entries(&space.common), spare);
            }
            remove_span::<L, f64>(
                series,
                &vectors[own.start * len..],
                &mut scratch.spare[..own.len()],
            );
        }
        scratch.moments.fill::<f64>(&scratch.series, vectors, &space.blocks, len);
        let (p, depth) = (space.equations(), self.outside().1);
        for i in 0..p {
            let products = &mut scratch.moments.products[i * p..][..=i];
            for j in 0..=i {
                let column = &scratch.triangle[j * depth..][..depth.min(j + 1)];
                products[j] += dot::<L, L>(column, &scratch.triangle[i * depth..]);
            }
            let has_residual = (scratch.sizes[i] * EXACT_FIT).less_than(products[i]);
            products[i] = L::select(has_residual, products[i], L::splat(f64::NAN));
        }
        let cross = if self.wanted.has_gls() { self.design.cross() } else { &[] };
        self.statistics().compute::<L, f64>(&mut scratch.moments, cross, out);
    }

    #[inline(always)]
    fn evaluate_serial<L: Lane>(&self, serial: &Serial, s: &mut Scratch<L>, out: &mut [L]) {
        let (blocks, n) = (&serial.blocks, self.len());
        for i in 0..blocks.count() {
            let transformed = &mut s.transformed[blocks.of(i).start * n..blocks.of(i).end * n];
            s.rho[i] = serial.whiten(i, &mut s.series[i * n..][..n], transformed, &mut s.spare);
        }
        s.moments.fill::<L>(&s.series, &s.transformed, blocks, n);
        if self.wanted.has_gls() {
            gram(&mut s.cross, &s.transformed, blocks.total(), n);
        }
        self.statistics().compute::<L, L>(&mut s.moments, &s.cross, out);
    }

    /// Normal errors in the regressors' span, and a triangular root of the Wishart matrix that the
    /// other dimensions add to their products (Bartlett, 1933).
    #[inline(always)]
    fn draw_compact<L: Lane>(&self, draws: &mut Draws<L>, scratch: &mut Scratch<L>) {
        let (p, (free, depth)) = (self.design.space.equations(), self.outside());
        draws.normals(&mut scratch.series);
        let mut unused = &scratch.series[p * self.len()..];
        for j in 0..p {
            let (above, rest) = unused.split_at(j.min(depth));
            scratch.triangle[j * depth..][..above.len()].copy_from_slice(above);
            unused = rest;
            if j < depth {
                scratch.triangle[j * depth + j] = draws.chi_square((free - j) as f64).sqrt();
            }
        }
    }
}

impl<L: Lane> Moments<L> {
    #[inline(always)]
    fn fill<A: Lane>(&mut self, residuals: &[L], vectors: &[A], blocks: &Blocks, len: usize)
    where
        L: Mul<A, Output = L>,
    {
        outlined!({
            let (p, k) = (blocks.count(), blocks.total());
            gram(&mut self.products, residuals, p, len);
            if !self.projections.is_empty() {
                inner_products::<L, A>(&mut self.projections, residuals, vectors, [p, k, len]);
            }
        })
    }
}

fn entries(matrix: &Array2<f64>) -> &[f64] {
    matrix.as_slice().expect("the space keeps its matrices in row-major order")
}

impl Kernel for Null<'_> {
    type Scratch<L: Lane> = Scratch<L>;

    fn outputs(&self) -> usize {
        self.design.outputs()
    }

    fn cost(&self) -> f64 {
        const TYPICAL_STEPS: usize = 10;
        let (blocks, wanted) = (self.design.blocks(), self.wanted);
        let [p, k, len] = [blocks.count(), blocks.total(), self.len()].map(|size| size as f64);
        let (depth, is_serial) = (self.outside().1 as f64, self.design.serial.is_some());
        let steps = if wanted.iterated { TYPICAL_STEPS } else { wanted.steps.min(TYPICAL_STEPS) };
        let only = |holds: bool, cost: f64| if holds { cost } else { 0.0 };
        let factors = |tests: &[Option<_>], size: f64| {
            tests.iter().flatten().count() as f64
                * (size * size * (size / 6.0 + k / p / 2.0) + 150.0)
        };
        p * (len + depth / 2.0) * (15.0 + p / 2.0)
            + k * len * (2.0 + only(is_serial, 4.0 + k / p))
            + only(wanted.determinant, p * p * p / 6.0)
            + only(wanted.needs_projections(), p * k * len)
            + only(wanted.has_gls() && is_serial, k * k * len / 2.0)
            + steps as f64 * (k * k * (k / 6.0 + 2.0) + p * p * p / 2.0)
            + only(wanted.individual, factors(&self.design.individual, p))
            + only(wanted.sequential, factors(&self.design.sequential, p.min(len + depth) * 0.6))
    }

    fn footprint(&self) -> usize {
        let (p, k) = (self.design.blocks().count(), self.design.blocks().total());
        let rows = if self.design.serial.is_some() { p + k } else { p };
        rows * self.len() + 4 * p * p + if self.wanted.has_gls() { k * (k + p) } else { 0 }
    }

    fn scratch<L: Lane>(&self) -> Scratch<L> {
        let (blocks, depth) = (self.design.blocks(), self.outside().1);
        let (p, k) = (blocks.count(), blocks.total());
        let serial_k = if self.design.serial.is_some() { k } else { 0 };
        let widest = self.design.space.bases.iter().map(|basis| basis.rank()).max().unwrap_or(0);
        let mut moments = Moments::new(blocks, &self.wanted);
        // LR only rises from step to step, so passing the observed value settles the comparison.
        if let Some(observed) = self.observed.filter(|values| values[LR].is_finite()) {
            moments.ceiling = observed[LR] + 2.0 * TIE * (1.0 + observed[LR]);
        }
        Scratch {
            moments,
            // The normals above Bartlett's diagonal are drawn with the others, at the end.
            series: L::zeros(p * self.len() + (0..p).map(|j| j.min(depth)).sum::<usize>()),
            rho: L::zeros(p),
            triangle: L::zeros(p * depth),
            transformed: L::zeros(serial_k * self.len()),
            cross: L::zeros(if self.wanted.has_gls() { serial_k * serial_k } else { 0 }),
            spare: L::zeros(widest * widest),
            sizes: L::zeros(p),
        }
    }

    #[inline(always)]
    fn replicate<L: Lane>(&self, draws: &mut Draws<L>, scratch: &mut Scratch<L>, out: &mut [L]) {
        if self.is_compact() {
            self.draw_compact(draws, scratch);
        } else {
            draws.errors(self.law, &mut scratch.series, self.len());
            for (series, &rho) in scratch.series.chunks_exact_mut(self.len()).zip(self.rho) {
                ar1::untransform(series, L::splat(rho), L::splat(ar1::root(rho)));
            }
        }
        self.evaluate(scratch, out);
        for (value, &observed) in out.iter_mut().zip(self.observed.unwrap_or_default()) {
            let observed = observed.clamp(f64::MIN, f64::MAX);
            let excess = value.at_most(L::splat(f64::MAX)) - observed;
            let is_tie = excess.abs().less_than(L::splat(TIE * (1.0 + observed.abs())));
            *value = L::select(is_tie, L::zero(), excess);
        }
    }
}
