//! The statistics of Dufour and Khalaf (2000), from the moments of the OLS residuals.

use std::f64::consts::LN_2;
use std::ops::Mul;

use super::space::Blocks;
use crate::linalg::{cholesky, dot, invert_factor, log_determinant, solve};
use crate::simd::Lane;
use crate::special::LogBeta;

/// The statistics of the whole system, in the order of the outputs. The F ratios of the individual
/// tests follow them, and then those of the sequential ones.
pub const NAMES: [&str; 9] =
    ["LM", "QLR_OLS", "QLR_GLS", "LR", "F_min", "F_x", "FS_min", "FS_x", "FS_geometric"];
const LM: usize = 0;
const QLR_OLS: usize = 1;
const QLR_GLS: usize = 2;
pub(super) const LR: usize = 3;
const F_MIN: usize = 4;
const F_X: usize = 5;
const FS_MIN: usize = 6;
const FS_X: usize = 7;
const FS_GEOMETRIC: usize = 8;

pub const MAX_STEPS: usize = 1000;
/// The iteration ends when the log determinant falls by less than this, a rule free of units.
const CONVERGED: f64 = 1e-9;
/// It also ends when the inverse correlation matrix has a trace above this.
const SINGULAR: f64 = 1e10;
/// A reciprocal pivot above this marks a residual that the regressors and other residuals span.
const SPANNED: f64 = 1e6;

/// What to compute besides LM. The other outputs are NaN.
#[derive(Clone, Copy, Debug)]
pub struct Wanted {
    pub determinant: bool,
    /// The GLS steps behind `QLR_GLS`; 0 leaves it out.
    pub steps: usize,
    pub iterated: bool,
    pub individual: bool,
    pub sequential: bool,
}

impl Wanted {
    pub fn has_gls(&self) -> bool {
        self.steps > 0 || self.iterated
    }

    pub fn needs_projections(&self) -> bool {
        self.has_gls() || self.individual || self.sequential
    }
}

/// The test of one equation against the residuals of others (Harvey and Phillips, 1982).
pub struct FTest {
    added: usize,
    df: usize,
    tail: LogBeta,
}

impl FTest {
    pub fn new(added: usize, df: usize) -> Self {
        Self { added, df, tail: LogBeta::new(df as f64 / 2.0, added as f64 / 2.0) }
    }

    /// F and minus the log of its p-value, from the last row of a Cholesky factor.
    #[inline(always)]
    fn evaluate<L: Lane>(&self, factor: &[L], size: usize) -> (L, L) {
        let row = &factor[(size - 1) * size..][..size];
        let (tested, others) = row[..size - 1].split_at(self.added);
        let last = row[size - 1];
        let unexplained = L::select(L::zero().less_than(last), (last * last).recip(), L::zero());
        let (mut share, rest) = (dot::<L, L>(tested, tested), dot::<L, L>(others, others));
        for j in 0..self.added {
            let is_regular = factor[j * size + j].less_than(L::splat(SPANNED));
            share = L::select(is_regular, share, L::splat(f64::NAN));
        }
        let rest = rest + unexplained;
        (share / rest * (self.df as f64 / self.added as f64), -self.tail.at(rest, share))
    }
}

/// The moments of one sample and the memory to work on them.
pub struct Moments<L> {
    /// E'E, and after scaling the correlations R.
    pub products: Vec<L>,
    /// A row per equation: its residual's inner products with every basis vector.
    pub projections: Vec<L>,
    /// The iteration may stop once LR is above this.
    pub ceiling: f64,
    scales: Vec<L>,
    factor: Vec<L>,
    inverse: Vec<L>,
    normal_matrix: Vec<L>,
    step: Vec<L>,
}

impl<L: Lane> Moments<L> {
    pub fn new(blocks: &Blocks, wanted: &Wanted) -> Self {
        let (p, k) = (blocks.count(), blocks.total());
        Self {
            products: L::zeros(p * p),
            projections: L::zeros(if wanted.needs_projections() { p * k } else { 0 }),
            ceiling: f64::INFINITY,
            scales: L::zeros(p),
            factor: L::zeros(p * p),
            inverse: L::zeros(p * p),
            normal_matrix: L::zeros(if wanted.has_gls() { k * k } else { 0 }),
            step: L::zeros(k),
        }
    }

    /// Gives each residual length one. It reads the lower triangle of `products`.
    #[inline(always)]
    fn standardise(&mut self) {
        let p = self.scales.len();
        let k = self.projections.len() / p;
        for i in 0..p {
            let scale = self.products[i * p + i].sqrt().recip();
            self.scales[i] = scale;
            for j in 0..=i {
                let value = self.products[i * p + j] * scale * self.scales[j];
                (self.products[i * p + j], self.products[j * p + i]) = (value, value);
            }
            for value in &mut self.projections[i * k..][..k] {
                *value *= scale;
            }
        }
    }
}

pub struct Statistics<'a> {
    pub periods: f64,
    pub blocks: &'a Blocks,
    pub wanted: Wanted,
    /// By equation; `None` where the design does not admit the test.
    pub individual: &'a [Option<FTest>],
    pub sequential: &'a [Option<FTest>],
}

impl Statistics<'_> {
    /// `cross` holds the inner products of all basis vectors; only GLS reads it.
    #[inline(always)]
    pub fn compute<L: Lane + Mul<A, Output = L>, A: Copy>(
        &self,
        moments: &mut Moments<L>,
        cross: &[A],
        out: &mut [L],
    ) {
        let p = self.blocks.count();
        moments.standardise();
        out.fill(L::splat(f64::NAN));
        let mut squares = L::zero();
        for i in 1..p {
            let row = &moments.products[i * p..][..i];
            squares += dot::<L, L>(row, row);
        }
        out[LM] = squares * L::splat(self.periods);
        if self.wanted.determinant || self.wanted.has_gls() {
            outlined!({ self.likelihood_ratios(moments, cross, out) });
        }
        if self.wanted.individual || self.wanted.sequential {
            self.f_tests(moments, out);
        }
    }

    #[inline(always)]
    fn likelihood_ratios<L: Lane + Mul<A, Output = L>, A: Copy>(
        &self,
        moments: &mut Moments<L>,
        cross: &[A],
        out: &mut [L],
    ) {
        let (p, n, infinity) =
            (self.blocks.count(), L::splat(self.periods), L::splat(f64::INFINITY));
        moments.factor.copy_from_slice(&moments.products);
        moments.scales.fill(L::splat(1.0));
        cholesky(&mut moments.factor, p);
        let start = -log_determinant(&moments.factor, p) * n;
        let mut active = start.less_than(infinity);
        let mut value = L::select(active, start, infinity);
        out[QLR_OLS] = value;
        if self.wanted.steps > 0 {
            out[QLR_GLS] = value;
        }
        let limit = if self.wanted.iterated { MAX_STEPS } else { self.wanted.steps };
        // With the same regressors in every equation, GLS is OLS.
        for step in 1..=if self.blocks.total() == 0 { 0 } else { limit } {
            invert_factor(&mut moments.inverse, &moments.factor, p);
            let mut trace = L::zero();
            for i in 0..p {
                trace += moments.inverse[i * p + i] * moments.scales[i];
            }
            active = L::both(active, trace.less_than(L::splat(SINGULAR)));
            active = L::both(active, value.less_than(L::splat(moments.ceiling)));
            if !L::any(active) {
                break;
            }
            self.gls_step(moments, cross);
            cholesky(&mut moments.factor, p);
            let next = -log_determinant(&moments.factor, p) * n;
            let improvement = next - value;
            value = L::select(L::both(active, value.less_than(next)), next, value);
            active = L::both(active, L::splat(CONVERGED * self.periods).less_than(improvement));
            if step <= self.wanted.steps {
                out[QLR_GLS] = value;
            }
        }
        if self.wanted.iterated {
            out[LR] = value;
        }
    }

    /// From the weights in `inverse` to the GLS residuals' products: their lower triangle in
    /// `factor` and their diagonal in `scales`.
    #[inline(always)]
    fn gls_step<L: Lane + Mul<A, Output = L>, A: Copy>(&self, m: &mut Moments<L>, cross: &[A]) {
        let (p, k) = (self.blocks.count(), self.blocks.total());
        for i in 0..p {
            let weights = &m.inverse[i * p..][..p];
            for a in self.blocks.of(i) {
                let (row, given) = (&mut m.normal_matrix[a * k..][..k], &cross[a * k..][..k]);
                for j in 0..=i {
                    let weight = weights[j];
                    for b in self.blocks.of(j) {
                        row[b] = weight * given[b];
                    }
                }
                let mut sum = L::zero();
                for j in 0..p {
                    sum += weights[j] * m.projections[j * k + a];
                }
                m.step[a] = sum;
            }
        }
        cholesky(&mut m.normal_matrix, k);
        solve(&m.normal_matrix, &mut m.step);
        for i in 0..p {
            let own = &m.step[self.blocks.of(i)];
            for j in 0..i {
                let other = self.blocks.of(j);
                let theirs = &m.step[other.clone()];
                let mut sum = m.products[i * p + j]
                    - dot::<L, L>(theirs, &m.projections[i * k + other.start..]);
                for a in self.blocks.of(i) {
                    let fitted = dot::<L, A>(theirs, &cross[a * k + other.start..]);
                    sum += m.step[a] * (fitted - m.projections[j * k + a]);
                }
                m.factor[i * p + j] = sum;
            }
            m.scales[i] = dot::<L, L>(own, own) + 1.0;
            m.factor[i * p + i] = m.scales[i];
        }
    }

    #[inline(always)]
    fn f_tests<L: Lane>(&self, moments: &mut Moments<L>, out: &mut [L]) {
        outlined!({
            let p = self.blocks.count();
            let (system, ratios) = out.split_at_mut(NAMES.len());
            let [mut individual, mut sequential, mut geometric] = [Combined::<L>::new(); 3];
            for i in 0..p {
                let alone = self.individual[i].as_ref().filter(|_| self.wanted.individual);
                let later = self.sequential[i].as_ref().filter(|_| self.wanted.sequential);
                let Some(widest) = alone.or(later) else { continue };
                self.partial_factor(moments, i, widest.added);
                if let Some(test) = alone {
                    let (ratio, score) = test.evaluate(&moments.factor, widest.added + 1);
                    ratios[i] = ratio;
                    individual.add(score);
                }
                if let Some(test) = later {
                    let (ratio, score) = test.evaluate(&moments.factor, widest.added + 1);
                    ratios[p + i] = ratio;
                    sequential.add(score);
                    geometric.add(score - LN_2 * (i + 1).min(p - 2) as f64);
                }
            }
            (system[F_MIN], system[F_X]) = individual.of(p);
            (system[FS_MIN], system[FS_X]) = sequential.of(p - 1);
            system[FS_GEOMETRIC] = geometric.of(p - 1).0;
        })
    }

    /// Factors the residuals' products with equation i's regressors taken out, in the order: the
    /// `added` equations that follow i cyclically, then i. One factor so serves both kinds of test.
    #[inline(always)]
    fn partial_factor<L: Lane>(&self, m: &mut Moments<L>, i: usize, added: usize) {
        let (p, k, own, size) =
            (self.blocks.count(), self.blocks.total(), self.blocks.of(i), added + 1);
        for row in 0..added {
            let a = following(i, row, p);
            let left = &m.projections[a * k..][own.clone()];
            for column in 0..=row {
                let b = following(i, column, p);
                m.factor[row * size + column] =
                    m.products[a * p + b] - dot::<L, L>(left, &m.projections[b * k + own.start..]);
            }
            m.factor[added * size + row] = m.products[i * p + a];
        }
        m.factor[size * size - 1] = L::splat(1.0);
        cholesky(&mut m.factor[..size * size], size);
    }
}

#[inline(always)]
fn following(equation: usize, place: usize, count: usize) -> usize {
    let next = equation + 1 + place;
    if next < count { next } else { next - count }
}

/// The largest and the sum of some scores. Logarithms keep apart what `1 - product` rounds to 1.
#[derive(Clone, Copy)]
struct Combined<L> {
    largest: L,
    sum: L,
    count: usize,
}

impl<L: Lane> Combined<L> {
    #[inline(always)]
    fn new() -> Self {
        Self { largest: L::splat(f64::NEG_INFINITY), sum: L::zero(), count: 0 }
    }

    #[inline(always)]
    fn add(&mut self, score: L) {
        self.largest = self.largest.at_least(score);
        self.sum += score;
        self.count += 1;
    }

    /// NaN unless all `count` scores exist.
    #[inline(always)]
    fn of(self, count: usize) -> (L, L) {
        let sum = if self.count == count { self.sum } else { L::splat(f64::NAN) };
        (L::select(L::splat(f64::NEG_INFINITY).less_than(sum), self.largest, sum), sum)
    }
}
