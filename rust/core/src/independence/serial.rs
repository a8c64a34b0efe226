//! AR(1) errors with unknown coefficients: estimate each one, transform, and then test.

use ndarray::Array2;

use super::space::{Blocks, Space, stacked};
use crate::Result;
use crate::ar1;
use crate::engine::{Draws, Kernel, Run};
use crate::linalg::dense::{Basis, flat};
use crate::linalg::{add_combinations, cholesky, dot, gram, remove_span};
use crate::simd::Lane;

/// The estimates lie within plus and minus this.
pub const RHO_BOUND: f64 = 0.95;
const KNOTS: usize = 20;
const SPACING: f64 = 2.0 * RHO_BOUND / (KNOTS - 1) as f64;
const MEDIAN_DRAWS: usize = 999;
/// Fixed, so that the statistics do not depend on the user's seed.
const MEDIAN_SEED: u64 = 0x6d65_6469_616e;

pub struct Serial {
    periods: usize,
    /// Every equation's whole basis, since different transforms leave no common space.
    vectors: Vec<f64>,
    pub blocks: Blocks,
    /// By equation, the median slope of the residual on its lag at each knot of rho.
    medians: Vec<[f64; KNOTS]>,
    /// The rank of all transformed regressors when the coefficients differ.
    pub joint_rank: usize,
}

impl Serial {
    pub fn new(space: &Space, run: &Run<'_>) -> Result<Self> {
        let (periods, p) = (space.periods, space.equations());
        let mut all = stacked(&space.bases.iter().map(|b| b.vectors.view()).collect::<Vec<_>>());
        let blocks = Blocks::of_widths(space.bases.iter().map(Basis::rank));
        let vectors = flat(all.view());
        let mut medians = Vec::new();
        for i in 0..p {
            let kernel = Slopes {
                periods,
                basis: &vectors[blocks.of(i).start * periods..blocks.of(i).end * periods],
            };
            let run = Run { seed: MEDIAN_SEED, first: 0, count: MEDIAN_DRAWS, ..*run };
            medians.push(rising_medians(&run.collect(&kernel)?));
            for a in blocks.of(i) {
                let row = all.row_mut(a).into_slice().expect("rows are contiguous");
                let rho = 1.8 * (i as f64 + 0.6) / p as f64 - 0.9;
                ar1::transform(row, rho, ar1::root(rho));
            }
        }
        Ok(Self {
            periods,
            vectors,
            blocks,
            medians,
            joint_rank: Basis::of_columns(all.t()).rank(),
        })
    }

    /// Turns one equation's series into its transformed residual, fills `transformed` with an
    /// orthonormal basis of its transformed regressors, and returns the median-unbiased rho.
    #[inline(always)]
    pub fn whiten<L: Lane>(
        &self,
        equation: usize,
        series: &mut [L],
        transformed: &mut [L],
        spare: &mut [L],
    ) -> L {
        outlined!({
            let (n, own) = (self.periods, self.blocks.of(equation));
            let (k, basis) = (own.len(), &self.vectors[own.start * n..own.end * n]);
            remove_span::<L, f64>(series, basis, &mut spare[..k]);
            let (slope, mut rho) = (lag_slope(series), L::splat(-RHO_BOUND));
            for ends in self.medians[equation].windows(2) {
                let share = (slope - ends[0]) * (1.0 / (ends[1] - ends[0]));
                rho += share.at_least(L::zero()).at_most(L::splat(1.0)) * SPACING;
            }
            ar1::transform(series, rho, ar1::root(rho));
            for (value, &given) in transformed.iter_mut().zip(basis) {
                *value = L::splat(given);
            }
            for row in transformed.chunks_exact_mut(n) {
                ar1::transform(row, rho, ar1::root(rho));
            }
            orthonormalise(transformed, k, n, spare);
            remove_span::<L, L>(series, transformed, &mut spare[..k]);
            rho
        })
    }
}

/// Cholesky QR, which is accurate here: a bounded rho leaves the basis well conditioned.
#[inline(always)]
fn orthonormalise<L: Lane>(rows: &mut [L], count: usize, len: usize, factor: &mut [L]) {
    gram(factor, rows, count, len);
    cholesky(&mut factor[..count * count], count);
    for a in 0..count {
        let (earlier, row) = rows[..(a + 1) * len].split_at_mut(a * len);
        let weights = &mut factor[a * count..][..=a];
        for weight in &mut weights[..a] {
            *weight = -*weight;
        }
        add_combinations::<L, L>(row, weights, earlier, [1, a, len]);
        for value in row {
            *value *= weights[a];
        }
    }
}

#[inline(always)]
fn lag_slope<L: Lane>(series: &[L]) -> L {
    let lagged = &series[..series.len() - 1];
    dot::<L, L>(lagged, &series[1..]) / dot::<L, L>(lagged, lagged)
}

fn rising_medians(slopes: &Array2<f64>) -> [f64; KNOTS] {
    let mut floor = f64::NEG_INFINITY;
    std::array::from_fn(|knot| {
        let mut column = slopes.column(knot).to_vec();
        let median = *column.select_nth_unstable_by(MEDIAN_DRAWS / 2, f64::total_cmp).1;
        floor = median.max(floor + 1e-6);
        floor
    })
}

/// The slope at every knot, on common normal innovations.
struct Slopes<'a> {
    periods: usize,
    basis: &'a [f64],
}

impl Kernel for Slopes<'_> {
    type Scratch<L: Lane> = [Vec<L>; 3];

    fn outputs(&self) -> usize {
        KNOTS
    }

    fn cost(&self) -> f64 {
        (KNOTS * (2 * self.basis.len() + 4 * self.periods)) as f64
    }

    fn footprint(&self) -> usize {
        2 * self.periods
    }

    fn scratch<L: Lane>(&self) -> [Vec<L>; 3] {
        [self.periods, self.periods, self.basis.len() / self.periods].map(L::zeros)
    }

    #[inline(always)]
    fn replicate<L: Lane>(&self, draws: &mut Draws<L>, scratch: &mut [Vec<L>; 3], out: &mut [L]) {
        let [innovations, series, spare] = scratch;
        draws.normals(innovations);
        for knot in 0..KNOTS {
            series.copy_from_slice(innovations);
            let rho = knot as f64 * SPACING - RHO_BOUND;
            ar1::untransform(series, L::splat(rho), L::splat(ar1::root(rho)));
            remove_span::<L, f64>(series, self.basis, spare);
            out[knot] = lag_slope(series);
        }
    }
}
