//! Absorbed effects under a Prais-Winsten transform, whose rho may differ from lane to lane.
//!
//! The transformed dummies are never formed: a row touches its own levels and those of the row
//! before. One effect is swept out by its means, and the others have normal equations.

use crate::ar1;
use crate::linalg::{
    add_combinations, cholesky, cholesky_semidefinite, gram, inner_products, log_determinant, solve,
};
use crate::resample::Layout;
use crate::simd::{Real, ln};
use crate::{Error, Result};

/// The most levels beside the swept ones, and the most pairs of one with a swept one.
const MOST_LEVELS: usize = 5_000;
const MOST_PAIRS: usize = 200_000_000;
/// A dummy that keeps less than this share of its square, given the earlier ones, is redundant.
const REDUNDANT: f64 = 1e-9;

pub struct Absorbed {
    /// Where each series starts, and the last ends.
    starts: Vec<usize>,
    /// Each row's entry in its dummies: the root of its weight.
    entries: Vec<f64>,
    /// Each row's swept level. Rows have level 0 and no entry there if no effect can be swept.
    swept: Vec<u32>,
    count: usize,
    has_swept: bool,
    /// The other effects, numbered together. The last level stands for all that are redundant.
    others: Vec<Vec<u32>>,
    levels: usize,
    rank: usize,
}

/// The projection on the dummies at some rho.
pub struct Projection<L> {
    /// Each row's entries in its own levels, in those of the row before, and in its swept level.
    rows: Vec<[L; 3]>,
    /// One over each swept dummy's length.
    scales: Vec<L>,
    /// Each other dummy's coordinates on the swept ones, and the factor of what those leave.
    edges: Vec<L>,
    factor: Vec<L>,
    products: Vec<L>,
}

fn levels_of(codes: &[u32]) -> usize {
    codes.iter().max().map_or(0, |&last| last as usize + 1)
}

impl Absorbed {
    /// None without effects. `weights` may be empty, and `is_serial` says that rho is not zero.
    pub fn new(
        layout: Layout<'_>,
        mut factors: Vec<Vec<u32>>,
        weights: &[f64],
        is_serial: bool,
    ) -> Result<Option<Self>> {
        let n = layout.rows();
        let fits = factors.iter().all(|codes| codes.len() == n) && [0, n].contains(&weights.len());
        Error::require(fits, "every row needs a level of each effect")?;
        if factors.is_empty() {
            return Ok(None);
        }
        // The transform would join a level to the next, unless each series has only one.
        let stays = |codes: &[u32]| {
            (0..layout.series)
                .all(|i| codes[layout.of(i)].windows(2).all(|pair| pair[0] == pair[1]))
        };
        let choices = (0..factors.len()).filter(|&j| !is_serial || stays(&factors[j]));
        let swept = choices.max_by_key(|&j| levels_of(&factors[j])).map(|j| factors.remove(j));
        let mut levels = 0;
        for codes in &mut factors {
            let first = levels as u32;
            levels += levels_of(codes);
            codes.iter_mut().for_each(|code| *code += first);
        }
        let (has_swept, swept) = (swept.is_some(), swept.unwrap_or(vec![0; n]));
        let (count, limit) = (levels_of(&swept), MOST_LEVELS.min(MOST_PAIRS / levels_of(&swept)));
        if levels > limit {
            return Err(Error::TooManyLevels { levels, limit });
        }
        let mut own = Self {
            starts: (0..layout.series).map(|i| layout.of(i).start).chain([n]).collect(),
            entries: vec![1.0; n],
            others: factors,
            levels: levels + 1,
            rank: 0,
            swept,
            count,
            has_swept,
        };
        // Rank does not depend on the weights, and counts show it more sharply.
        own.drop_redundant();
        own.entries.iter_mut().zip(weights).for_each(|(entry, weight)| *entry = weight.sqrt());
        Ok(Some(own))
    }

    fn drop_redundant(&mut self) {
        let (mut at, levels) = (self.projection::<f64>(), self.levels);
        self.take_moments(&mut at, &[], &[]);
        for j in 0..levels {
            if at.factor[j * levels + j] < REDUNDANT * at.products[j * levels + j] {
                at.factor[j * levels + j] = 0.0;
            }
        }
        cholesky_semidefinite(&mut at.factor, levels, REDUNDANT);
        let kept: Vec<usize> =
            (0..levels - 1).filter(|j| at.factor[j * levels + j] > 0.0).collect();
        for code in self.others.iter_mut().flatten() {
            *code = kept.binary_search(&(*code as usize)).unwrap_or(kept.len()) as u32;
        }
        self.levels = kept.len() + 1;
        self.rank = kept.len() + at.scales.iter().filter(|&&scale| scale < 2.0).count();
    }

    /// Of all the dummies.
    pub fn rank(&self) -> usize {
        self.rank
    }

    /// Roughly the multiply-adds of [`Self::remove`], and of [`Self::factor`].
    pub fn costs(&self) -> [usize; 2] {
        let (n, others, pairs) = (self.entries.len(), self.others.len(), self.levels * self.count);
        let dense = self.levels * (pairs / 2 + self.levels.pow(2) / 6);
        [n * (2 + 4 * others) + 2 * pairs + self.levels.pow(2), n * (2 + 2 * others).pow(2) + dense]
    }

    /// The numbers in a projection.
    pub fn footprint(&self) -> usize {
        3 * self.entries.len() + self.levels * (self.count + 2 * self.levels)
    }

    pub fn projection<L: Real>(&self) -> Projection<L> {
        crate::memory::reserve(self.footprint() * L::WIDTH);
        Projection {
            rows: vec![[L::zero(); 3]; self.entries.len()],
            scales: L::zeros(self.count),
            edges: L::zeros(self.levels * self.count),
            factor: L::zeros(self.levels.pow(2)),
            products: L::zeros(self.levels.pow(2)),
        }
    }

    /// The memory that [`Self::remove`] works in.
    pub fn spare<L: Real>(&self) -> Vec<L> {
        L::zeros(self.count + 2 * self.levels)
    }

    /// The projection after the transform at each series' rho, and then a factor for each row.
    /// Either may be empty.
    pub fn at(&self, rho: &[f64], factors: &[f64]) -> Projection<f64> {
        let mut at = self.projection();
        self.factor(&mut at, rho, factors);
        at
    }

    /// The same in memory that is there already.
    #[inline(always)]
    pub fn factor<L: Real>(&self, at: &mut Projection<L>, rho: &[L], factors: &[f64]) {
        self.take_moments(at, rho, factors);
        cholesky(&mut at.factor, self.levels);
    }

    #[inline(always)]
    fn take_moments<L: Real>(&self, at: &mut Projection<L>, rho: &[L], factors: &[f64]) {
        let (levels, count, Projection { rows, scales, edges, factor, products }) =
            (self.levels, self.count, at);
        outlined!({
            scales.fill(L::splat(L::TINY));
            edges.fill(L::zero());
            factor.fill(L::zero());
            for (i, series) in self.starts.windows(2).enumerate() {
                let rho = if rho.is_empty() { L::zero() } else { rho[i] };
                for row in series[0]..series[1] {
                    let (weight, earlier) =
                        (*factors.get(row).unwrap_or(&1.0), row.saturating_sub(1));
                    let (mut now, mut before) = (L::splat(weight * self.entries[row]), L::zero());
                    if row == series[0] {
                        now *= ar1::root(rho);
                    } else {
                        before = -rho * (weight * self.entries[earlier]);
                    }
                    let (own, level) =
                        ((now + before) * f64::from(self.has_swept), self.swept[row] as usize);
                    rows[row] = [now, before, own];
                    scales[level] += own * own;
                    for codes in &self.others {
                        for (a, entry) in
                            [(codes[row] as usize, now), (codes[earlier] as usize, before)]
                        {
                            edges[a * count + level] += entry * own;
                            for other in &self.others {
                                factor[a * levels + other[row] as usize] += entry * now;
                                factor[a * levels + other[earlier] as usize] += entry * before;
                            }
                        }
                    }
                }
            }
            for scale in scales.iter_mut() {
                *scale = scale.sqrt().recip();
            }
            edges[(levels - 1) * count..].fill(L::zero());
            for edge in edges.chunks_exact_mut(count) {
                for (entry, &scale) in edge.iter_mut().zip(&*scales) {
                    *entry *= scale;
                }
            }
            gram(products, edges, levels, count);
            for (entry, &explained) in factor.iter_mut().zip(&*products) {
                *entry -= explained;
            }
            factor[(levels - 1) * levels..].fill(L::zero());
            factor[levels * levels - 1] = L::splat(1.0);
        })
    }

    /// Takes the effects out of a series that has the projection's transform and factors.
    #[inline(always)]
    pub fn remove<L: Real>(&self, at: &Projection<L>, series: &mut [L], spare: &mut [L]) {
        let (levels, count) = (self.levels, self.count);
        outlined!({
            spare.fill(L::zero());
            let (means, rest) = spare.split_at_mut(count);
            let (sums, explained) = rest.split_at_mut(levels);
            for (row, (&value, &[now, before, own])) in series.iter().zip(&at.rows).enumerate() {
                means[self.swept[row] as usize] += own * value;
                for codes in &self.others {
                    sums[codes[row] as usize] += now * value;
                    sums[codes[row.saturating_sub(1)] as usize] += before * value;
                }
            }
            for (mean, &scale) in means.iter_mut().zip(&at.scales) {
                *mean *= scale;
            }
            // From here on `sums` holds minus the other levels' coefficients.
            inner_products::<L, L>(explained, means, &at.edges, [1, levels, count]);
            for (sum, &explained) in sums.iter_mut().zip(&*explained) {
                *sum = explained - *sum;
            }
            sums[levels - 1] = L::zero();
            solve(&at.factor, sums);
            add_combinations::<L, L>(means, sums, &at.edges, [1, levels, count]);
            for (mean, &scale) in means.iter_mut().zip(&at.scales) {
                *mean *= scale;
            }
            for (row, (value, &[now, before, own])) in series.iter_mut().zip(&at.rows).enumerate() {
                *value -= own * means[self.swept[row] as usize];
                for codes in &self.others {
                    let earlier = codes[row.saturating_sub(1)] as usize;
                    *value += now * sums[codes[row] as usize] + before * sums[earlier];
                }
            }
        })
    }

    /// The same for some columns, one after another.
    pub fn remove_from(&self, at: &Projection<f64>, columns: &mut [f64]) {
        let mut spare = self.spare();
        for column in columns.chunks_mut(self.entries.len()) {
            crate::linalg::poll_after(column.len());
            self.remove(at, column, &mut spare);
        }
    }
}

impl Projection<f64> {
    /// Of the dummies' inner products, but for a constant.
    pub fn log_determinant(&self) -> f64 {
        let swept = self.scales.iter().filter(|&&scale| scale < 1e150).map(|&scale| ln(scale));
        log_determinant(&self.factor, self.factor.len().isqrt()) - 2.0 * swept.sum::<f64>()
    }

    /// The same projection in every lane.
    pub fn splat<L: Real>(&self) -> Projection<L> {
        let all = |values: &[f64]| values.iter().map(|&value| L::splat(value)).collect();
        Projection {
            rows: self.rows.iter().map(|row| row.map(L::splat)).collect(),
            scales: all(&self.scales),
            edges: all(&self.edges),
            factor: all(&self.factor),
            products: vec![],
        }
    }
}
