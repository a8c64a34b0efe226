//! How a change in the errors runs through the responses into their lags.

use ndarray::{ArrayView1, ArrayView2};

use super::Sample;
use crate::resample::Layout;
use crate::simd::Lane;
use crate::{Error, Result};

/// A shock that grows by more than this leaves a draw nothing but rounding.
const EXPLOSIVE: f64 = 1e6;

/// A column of an equation holds `weight` times the level of equation `source`, `lag` periods back.
/// A response is its equation's level plus the links that name no column, as a difference is.
#[derive(Clone, Copy, Debug)]
pub struct Link {
    pub equation: usize,
    pub column: Option<usize>,
    pub source: usize,
    pub lag: usize,
    pub weight: f64,
}

pub struct Recursion {
    pub equations: usize,
    /// Of each equation.
    pub rows: usize,
    /// The equation and the column of each lag, in that order.
    pub columns: Vec<(usize, usize)>,
    /// Each with its place in `columns`, and for each row the one that it looks back to. That is
    /// `rows` if the sample lacks it, so that the path starts again from the data.
    links: Vec<(Link, Option<usize>, Vec<u32>)>,
    /// Where each unit or equation starts among all rows, and each of those rows' period.
    starts: Vec<usize>,
    periods: Vec<usize>,
    pub ages: Vec<i64>,
    /// The roots of one equation's weights, or none.
    pub roots: Vec<f64>,
}

impl Recursion {
    /// `lengths` has each unit's rows. `ages` counts each row's periods from its unit's first.
    pub fn new(
        (equations, links): (usize, &[Link]),
        (lengths, periods, ages): (&[usize], &[usize], Vec<i64>),
        weights: &[f64],
    ) -> Result<Self> {
        let rows = ages.len();
        let is_valid = |link: &Link| link.equation.max(link.source) < equations && link.lag > 0;
        let fits = lengths.iter().sum::<usize>() == rows && periods.len() == rows;
        let is_single = equations == 1 || (lengths.len() == 1 && weights.is_empty());
        let is_weighted = [0, rows].contains(&weights.len());
        let all = fits && is_single && is_weighted && links.iter().all(is_valid);
        Error::require(all, "the lags do not fit the sample")?;
        let mut starts = vec![0];
        for length in lengths.repeat(equations) {
            starts.push(starts[starts.len() - 1] + length);
        }
        let place = |link: &Link| Some((link.equation, link.column?));
        let mut columns: Vec<_> = links.iter().filter_map(place).collect();
        columns.sort_unstable();
        columns.dedup();
        crate::memory::reserve(links.len() * rows);
        let joined = |link: &Link| {
            let mut earlier = Vec::with_capacity(rows);
            for unit in starts[..=lengths.len()].windows(2) {
                let own = &ages[unit[0]..unit[1]];
                let find = |age: &i64| own.binary_search(&(age - link.lag as i64));
                earlier
                    .extend(own.iter().map(|age| find(age).map_or(rows, |at| unit[0] + at) as u32));
            }
            (*link, place(link).and_then(|own| columns.binary_search(&own).ok()), earlier)
        };
        let links = links.iter().map(joined).collect();
        let (periods, roots) =
            (periods.repeat(equations), weights.iter().map(|w| w.sqrt()).collect());
        Ok(Self { equations, rows, columns, links, starts, periods, ages, roots })
    }

    /// The units or the equations as series.
    pub fn layout(&self) -> Layout<'_> {
        let periods = self.periods[..self.rows].iter().max().map_or(0, |last| last + 1);
        Layout {
            series: self.starts.len() - 1,
            periods,
            ragged: Some((&self.starts, &self.periods)),
        }
    }

    /// A column of one equation, times the roots of the weights.
    pub fn weighted(&self, column: ArrayView1<'_, f64>) -> Vec<f64> {
        let mut values = column.to_vec();
        values.iter_mut().zip(&self.roots).for_each(|(value, root)| *value *= root);
        values
    }

    /// `responses` has a row for each equation.
    pub fn sample(
        &self,
        responses: ArrayView2<'_, f64>,
        x: &[ArrayView2<'_, f64>],
    ) -> Result<Sample> {
        let is_there = |&(i, j): &(usize, usize)| j < x[i].ncols();
        let fits = responses.dim() == (self.equations, self.rows) && x.len() == self.equations;
        let fits =
            fits && x.iter().all(|x| x.nrows() == self.rows) && self.columns.iter().all(is_there);
        Error::require(fits, "the lags do not fit the sample")?;
        Ok(Sample {
            responses: responses.outer_iter().flat_map(|y| self.weighted(y)).collect(),
            lags: self.columns.iter().flat_map(|&(i, j)| self.weighted(x[i].column(j))).collect(),
        })
    }

    /// What each link adds to its equation's level, for these coefficients of the lags.
    pub fn coefficients(&self, gamma: &[f64]) -> Vec<f64> {
        self.links.iter().map(|(link, at, _)| link.weight * at.map_or(-1.0, |j| gamma[j])).collect()
    }

    pub fn levels<L: Lane>(&self) -> Vec<L> {
        L::zeros(self.equations * (self.rows + 1))
    }

    /// From changes in the errors, which `input` gives by row, to those in the `levels` and lags.
    #[inline(always)]
    pub fn run<L: Lane>(
        &self,
        coefficients: &[f64],
        input: &[L],
        levels: &mut [L],
        lags: &mut [L],
    ) {
        let (n, stride) = (self.rows, self.rows + 1);
        for i in 0..self.equations {
            levels[i * stride..][..n].copy_from_slice(&input[i * n..][..n]);
        }
        for (level, &root) in levels.iter_mut().zip(&self.roots) {
            *level = *level / root;
        }
        if let ([(_, Some(_), earlier)], 1) = (&self.links[..], self.equations) {
            let weight = self.links[0].0.weight;
            for (row, (lag, &back)) in lags.iter_mut().zip(earlier).enumerate() {
                let past = levels[back as usize];
                levels[row] += past * coefficients[0];
                *lag = past * weight;
            }
        } else {
            lags.fill(L::zero());
            for row in 0..n {
                for ((link, column, earlier), &coefficient) in self.links.iter().zip(coefficients) {
                    let past = levels[link.source * stride + earlier[row] as usize];
                    levels[link.equation * stride + row] += past * coefficient;
                    if let Some(j) = column {
                        lags[j * n + row] += past * link.weight;
                    }
                }
            }
        }
        for lag in lags.chunks_exact_mut(n) {
            for (value, &root) in lag.iter_mut().zip(&self.roots) {
                *value = *value * root;
            }
        }
    }

    /// The sample whose errors exceed another's by `input`.
    pub fn moved(&self, sample: &Sample, coefficients: &[f64], input: &[f64]) -> Sample {
        let (n, mut levels, mut moved) = (self.rows, self.levels(), sample.clone());
        self.run(coefficients, input, &mut levels, &mut moved.lags);
        moved.lags.iter_mut().zip(&sample.lags).for_each(|(change, lag)| *change += lag);
        let mut add = |equation: usize, row: usize, change: f64| {
            moved.responses[equation * n + row] += change * self.roots.get(row).unwrap_or(&1.0);
        };
        for row in 0..n {
            (0..self.equations).for_each(|i| add(i, row, levels[i * (n + 1) + row]));
            for (link, _, earlier) in self.links.iter().filter(|own| own.1.is_none()) {
                let past = levels[link.source * (n + 1) + earlier[row] as usize];
                add(link.equation, row, link.weight * past);
            }
        }
        moved
    }

    /// Whether a shock at the start of a path outgrows `sizes`, each equation's typical error.
    pub fn is_explosive(&self, coefficients: &[f64], sizes: &[f64]) -> bool {
        let (n, mut levels) = (self.rows, self.levels::<f64>());
        let is_first = |row: usize| self.links.iter().all(|own| own.2[row] as usize == n);
        let root = |row: usize| self.roots.get(row).unwrap_or(&1.0);
        let shock = |at: usize| sizes[at / n] * root(at % n) * f64::from(is_first(at % n));
        let input: Vec<f64> = (0..self.equations * n).map(shock).collect();
        self.run(coefficients, &input, &mut levels, &mut vec![0.0; self.columns.len() * n]);
        !levels.iter().enumerate().all(|(at, level)| level.abs() <= EXPLOSIVE * sizes[at / (n + 1)])
    }

    /// For one equation, whether its roots all lie within this radius, by Schur and Cohn's test.
    pub fn has_roots_within(&self, gamma: &[f64], radius: f64) -> bool {
        let mut phi = vec![0.0; self.links.iter().map(|own| own.0.lag).max().unwrap_or(0)];
        for ((link, ..), coefficient) in self.links.iter().zip(self.coefficients(gamma)) {
            phi[link.lag - 1] += coefficient / radius.powi(link.lag as i32);
        }
        while let Some(last) = phi.pop() {
            if last.is_nan() || last.abs() >= 1.0 {
                return false;
            }
            let lowered =
                |(own, opposite): (&f64, &f64)| (own + last * opposite) / (1.0 - last * last);
            phi = phi.iter().zip(phi.iter().rev()).map(lowered).collect();
        }
        true
    }
}
