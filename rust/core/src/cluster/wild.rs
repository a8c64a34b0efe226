//! The simulated tests: the wild cluster bootstrap with the hypothesis imposed (Cameron, Gelbach
//! and Miller, 2008), and the tilted law.
//!
//! Errors u enter a statistic only through B'u and each cluster's `a_g'u_g`. So a draw is two sparse
//! linear maps, from the shocks to those sums and on to the scores, and never visits the rows.

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

use ndarray::{Array1, Array2, ArrayView2, Axis, concatenate, s};

use super::block::Block;
use super::clustering::{Clustering, MOST_NUMBERS};
use super::contrast::Contrast;
use super::design::Fit;
use super::interval::{Quartic, accepted};
use super::sparse::{Sparse, add_scaled, times};
use crate::engine::{ErrorLaw, Run};
use crate::linalg::dense::{Basis, definite_inverse, flat, symmetric_eigen};
use crate::ols::studentise;
use crate::resample::{
    Imposed, Layout, NullModel, Process, Search, Side, Simulation, Statistic, Verdict,
};
use crate::simd::Lane;
use crate::{Error, Result};

/// The largest order of the tilted law's eigenproblem.
const LARGEST_ORDER: usize = 2_500;

/// The bootstraps of MacKinnon, Nielsen and Webb (2023).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Variant {
    /// WCR-C: CR0's statistic, and the restricted residuals.
    Classic,
    /// WCR-S: CR0's statistic, and jackknifed residuals.
    Score,
    /// WCR-B: CR3's statistic, and jackknifed residuals.
    Both,
}

/// What the draws of one hypothesis share, whatever the response.
pub struct Wild {
    contrast: Arc<Contrast>,
    variant: Variant,
    /// Each cluster's a_g.
    weights: Vec<Array2<f64>>,
    /// For each restriction, the change in each cluster's sums per unit of its gap.
    slopes: Vec<Sparse>,
    /// From the sums to the gap, and then to each cluster's scores.
    readings: Sparse,
    tilted: OnceLock<Sparse>,
}

impl Wild {
    pub fn new(contrast: Arc<Contrast>, variant: Variant, run: &Run<'_>) -> Result<Self> {
        Error::require(contrast.sandwich.ways.len() == 1, "the bootstrap takes one way")?;
        let (way, rows) = (&contrast.sandwich.ways[0].0, contrast.hypothesis.rows.view());
        let m = rows.nrows();
        let (mut weights, mut slopes, mut readings) =
            (vec![], vec![Sparse::default(); m], Sparse::default());
        rows.rows().into_iter().for_each(|row| readings.push((0..).zip(row.iter().copied())));
        way.each(run, |g, block| {
            let v = block.directions(rows);
            let jackknifed = block.power(v.view(), 1.0)?.0;
            let moved = match variant {
                Variant::Classic => v.clone(),
                // By Woodbury's identity, from the restricted hat matrix H - v v'.
                _ => {
                    let inner = Array2::eye(m) + times(v.view(), jackknifed.t());
                    let inverse = definite_inverse(inner.view()).ok_or(Error::IllConditioned)?;
                    times(inverse.view(), jackknifed.view())
                }
            };
            let a = if variant == Variant::Both { jackknifed } else { v };
            let (own, b) = (sums(block, a.view(), moved.view()), block.coordinates(a.view()));
            for s in 0..m {
                slopes[s].push(places(way, block, g, m).zip(own.row(s).iter().copied()));
                let fitted = block.columns.iter().zip(b.row(s)).map(|(&j, value)| (j, -value));
                readings.push(fitted.chain([((way.dimension + g * m + s) as u32, 1.0)]));
            }
            weights.push(a);
            match readings.values.len() > MOST_NUMBERS / 2 {
                true => Err(Error::TooManyRestrictions),
                false => Ok(()),
            }
        })?;
        Ok(Self { contrast, variant, weights, slopes, readings, tilted: OnceLock::new() })
    }

    fn way(&self) -> &Clustering {
        &self.contrast.sandwich.ways[0].0
    }

    fn statistic<'s>(&'s self, pattern: &'s Sparse, values: &'s [f64]) -> Linear<'s> {
        let (way, m) = (self.way(), self.slopes.len());
        Linear {
            pattern,
            values,
            readings: &self.readings,
            m,
            sums: way.dimension + way.count() * m,
        }
    }

    /// The multipliers are Webb's (2023) six points, or else signs.
    pub fn null<'a>(&'a self, fit: Cow<'a, Fit>, is_webb: bool, run: &Run<'_>) -> Result<Null<'a>> {
        let (way, rows) = (self.way(), &self.contrast.hypothesis.rows);
        let nu = f64::from(self.variant != Variant::Classic);
        let (mut base, mut scores) = (vec![], Array2::zeros((way.count(), rows.nrows())));
        way.each(run, |g, block| {
            let (a, residuals) = (&self.weights[g], way.part(g, &fit.residuals));
            scores.row_mut(g).assign(&a.dot(&residuals.row(0)));
            let own = sums(block, a.view(), block.power(residuals.view(), nu)?.0.view());
            let span = self.slopes[0].span(g);
            base.extend(&own);
            // Leaving the cluster out also moves the gap, by its jackknifed scores.
            for (slope, row) in self.slopes.iter().zip(rows.rows()) {
                let score = nu * row.iter().zip(&own).map(|(c, sum)| c * sum).sum::<f64>();
                add_scaled(&mut base[span.clone()], -score, &slope.values[span.clone()]);
            }
            Ok(())
        })?;
        Ok(Null {
            wild: self,
            fit,
            is_webb,
            base,
            middle: flat(times(scores.t(), scores.view()).view()),
        })
    }

    /// From standard normals to the sums, where a cluster's errors are independent and their
    /// variance is its share of the information. This law is our own.
    fn tilted(&self, run: &Run<'_>) -> Result<&Sparse> {
        if let Some(known) = self.tilted.get() {
            return Ok(known);
        }
        let (way, m) = (self.way(), self.slopes.len());
        if way.dimension > LARGEST_ORDER {
            return Err(Error::TooManyRestrictions);
        }
        let (mut map, mut rest) =
            (Sparse::default(), Array2::zeros((way.dimension, way.dimension)));
        way.each(run, |g, block| {
            let v = block.directions(self.contrast.hypothesis.rows.view());
            let variance = v.pow2().sum() * way.count() as f64 / m as f64;
            // A cluster needs its own shocks only along its a_g. The rest are pooled.
            let (a, width) = (&self.weights[g], block.columns.len());
            let own = sums(block, a.view(), Basis::of_columns(a.t()).vectors.view());
            for row in own.rows() {
                map.push(places(way, block, g, m).zip(row.iter().map(|x| x * variance.sqrt())));
            }
            let (identity, along) = (Array2::eye(width), own.slice(s![.., ..width]));
            let drawn = times(along.t(), along);
            for (chunk, units) in identity.axis_chunks_iter(Axis(0), 32).enumerate() {
                for ((i, j), value) in
                    block.coordinates(block.combinations(units).view()).indexed_iter()
                {
                    let (i, columns) = (32 * chunk + i, &block.columns);
                    rest[[columns[i] as usize, columns[j] as usize]] +=
                        variance * (value - drawn[[i, j]]);
                }
            }
            Ok(())
        })?;
        // The symmetric root is unique, so that rounding cannot rotate the draws.
        let (values, axes) = symmetric_eigen(rest.view())?;
        let roots: Array1<f64> =
            values.mapv(|value| if value > 1e-13 { value.sqrt() } else { 0.0 });
        for row in times((&axes * &roots).view(), axes.t()).rows() {
            map.push((0..).zip(row.iter().copied()));
        }
        Ok(self.tilted.get_or_init(|| map))
    }
}

/// For each of a cluster's vectors u, B'u and then `a_g'u`.
fn sums(block: &Block, a: ArrayView2<'_, f64>, vectors: ArrayView2<'_, f64>) -> Array2<f64> {
    concatenate![Axis(1), block.coordinates(vectors), times(vectors, a.t())]
}

/// Where those go among the sums of all clusters.
fn places<'a>(
    way: &Clustering,
    block: &'a Block,
    g: usize,
    m: usize,
) -> impl Iterator<Item = u32> + use<'a> {
    let first = (way.dimension + g * m) as u32;
    block.columns.iter().copied().chain(first..first + m as u32)
}

pub struct Null<'a> {
    wild: &'a Wild,
    fit: Cow<'a, Fit>,
    is_webb: bool,
    /// Each cluster's sums at a gap of zero.
    base: Vec<f64>,
    /// The scores' sum of squares. The draws too go without a small-sample factor.
    middle: Vec<f64>,
}

impl Null<'_> {
    fn observed(&self, gap: &[f64]) -> f64 {
        studentise(&mut gap.to_vec(), &mut self.middle.clone(), 1.0)
    }

    /// The test of `H b = values` on the tilted law.
    pub fn tilted(&self, values: &[f64], run: &Run<'_>) -> Result<Verdict> {
        let (map, gap) =
            (self.wild.tilted(run)?, self.fit.gap(&self.wild.contrast.hypothesis, values)?);
        let process = Process::white(Layout::balanced(1, map.rows()));
        let simulation = Simulation { process, statistic: self.wild.statistic(map, &map.values) };
        simulation.test(self.observed(&gap), Side::Both, run)
    }
}

impl NullModel for Null<'_> {
    /// Each cluster's sums.
    type Fit = Vec<f64>;
    type Statistic<'s>
        = Linear<'s>
    where
        Self: 's;

    fn impose(&mut self, values: &[f64], _: &Run<'_>) -> Result<Imposed<Vec<f64>>> {
        let (gap, mut sums) =
            (self.fit.gap(&self.wild.contrast.hypothesis, values)?, self.base.clone());
        for (slope, &gap) in self.wild.slopes.iter().zip(&gap) {
            add_scaled(&mut sums, gap, &slope.values);
        }
        Ok(Imposed::new(self.observed(&gap), sums))
    }

    fn simulation<'s>(&'s self, sums: &'s Vec<f64>) -> Result<Simulation<'s, Linear<'s>>> {
        let count = self.wild.way().count();
        let signs = Process::flipped(Layout::balanced(1, count), vec![1.0; count])?;
        let process = if self.is_webb { signs.under(ErrorLaw::Webb) } else { signs };
        Ok(Simulation { process, statistic: self.wild.statistic(&self.wild.slopes[0], sums) })
    }

    fn patterns<'a>(&self, run: &Run<'a>) -> Run<'a> {
        run.or_complete(self.wild.way().count(), if self.is_webb { 6 } else { 2 })
    }

    fn search(&self) -> Search {
        let hypothesis = &self.wild.contrast.hypothesis;
        let std_error = self.middle[0].sqrt() * hypothesis.unit() * self.fit.scale;
        Search::wald(self.fit.estimate(hypothesis), std_error)
    }

    fn hull(&self, needed: usize, run: &Run<'_>) -> Result<Option<[f64; 2]>> {
        let (slopes, Search { centre, std_error, .. }) = (&self.wild.slopes[0], self.search());
        let per_unit: Vec<f64> = slopes.values.iter().map(|x| x * self.middle[0].sqrt()).collect();
        let Simulation { process, statistic } = self.simulation(&self.base)?;
        let statistic = Quartic([statistic, self.wild.statistic(slopes, &per_unit)]);
        let [least, most] =
            accepted(run.collect(&Simulation { process, statistic })?.view(), needed);
        Ok(Some([centre - most * std_error, centre - least * std_error]))
    }
}

/// The t or F of shocks that reach the sums through `values`, laid out as `pattern`.
pub struct Linear<'a> {
    pattern: &'a Sparse,
    values: &'a [f64],
    readings: &'a Sparse,
    m: usize,
    pub(super) sums: usize,
}

pub struct Scratch<L> {
    shocks: Vec<L>,
    sums: Vec<L>,
    gap: Vec<L>,
    scores: Vec<L>,
    middle: Vec<L>,
}

impl Statistic for Linear<'_> {
    type Scratch<L: Lane> = Scratch<L>;

    fn outputs(&self) -> usize {
        1
    }

    fn cost(&self) -> f64 {
        (self.values.len() + self.readings.values.len() + self.m * self.readings.rows()) as f64
    }

    /// Only the shared columns are visited more than once.
    fn footprint(&self) -> usize {
        (self.sums + self.m - self.readings.rows()).max(self.sums / 16)
    }

    fn scratch<L: Lane>(&self) -> Scratch<L> {
        Scratch {
            shocks: L::zeros(self.shocks()),
            sums: L::zeros(self.sums),
            gap: L::zeros(self.m),
            scores: L::zeros(self.m),
            middle: L::zeros(self.m * self.m),
        }
    }

    fn errors<L: Lane>(scratch: &mut Scratch<L>) -> &mut [L] {
        &mut scratch.shocks
    }

    #[inline(always)]
    fn refit<L: Lane>(&self, scratch: &mut Scratch<L>, out: &mut [L]) {
        let (Scratch { shocks, sums, gap, scores, middle }, m) = (scratch, self.m);
        self.spread(shocks, sums);
        middle.fill(L::zero());
        for s in 0..m {
            gap[s] = self.reading(s, sums);
        }
        for first in (m..self.readings.rows()).step_by(m) {
            for s in 0..m {
                scores[s] = self.reading(first + s, sums);
                for t in 0..=s {
                    middle[s * m + t] += scores[s] * scores[t];
                }
            }
        }
        out[0] = studentise(gap, middle, L::splat(1.0));
    }
}

impl Linear<'_> {
    pub(super) fn shocks(&self) -> usize {
        self.pattern.rows()
    }

    #[inline(always)]
    pub(super) fn spread<L: Lane>(&self, shocks: &[L], sums: &mut [L]) {
        sums.fill(L::zero());
        for (row, &shock) in shocks.iter().enumerate() {
            let span = self.pattern.span(row);
            for (&j, &value) in self.pattern.columns[span.clone()].iter().zip(&self.values[span]) {
                sums[j as usize] += shock * value;
            }
        }
    }

    #[inline(always)]
    pub(super) fn reading<L: Lane>(&self, row: usize, sums: &[L]) -> L {
        let (Sparse { columns, values, .. }, span) = (self.readings, self.readings.span(row));
        let mut total = L::zero();
        for (&j, &value) in columns[span.clone()].iter().zip(&values[span]) {
            total += sums[j as usize] * value;
        }
        total
    }
}
