//! Where each row stands in the panel, and the covariance of Beck and Katz (1995).

use std::ops::Range;

use crate::linalg::{add_combinations, gram, inner_products};
use crate::resample::Layout;
use crate::simd::Real;
use crate::{Error, Result};

/// Rows sorted by unit, and in time order within each.
pub struct Panel {
    pub units: usize,
    pub periods: usize,
    starts: Vec<usize>,
    pub period_of: Vec<usize>,
    /// Each row's place in a periods-by-units grid.
    by_period: Vec<usize>,
    /// Its place in a units-by-periods grid.
    by_unit: Vec<usize>,
    /// One over the periods that two units share, or 0. Empty for a balanced panel with more units
    /// than periods, which needs no matrix of units by units.
    pair_weights: Vec<f64>,
}

/// The memory for [`Panel::covariance`]. Cells of the grids that no row fills stay zero.
pub struct Sandwich<L> {
    residuals: Vec<L>,
    weights: Vec<L>,
    sigma: Vec<L>,
    products: Vec<L>,
}

impl Panel {
    /// From each unit's number of rows and each row's period.
    pub fn new(lengths: &[usize], period_of: &[usize]) -> Result<Self> {
        let fits = !lengths.is_empty() && !lengths.contains(&0);
        Error::require(fits && lengths.iter().sum::<usize>() == period_of.len(), "bad panel")?;
        let (units, periods) = (lengths.len(), period_of.iter().max().map_or(0, |last| last + 1));
        let (mut starts, mut by_period, mut by_unit) = (vec![0], vec![], vec![]);
        for (unit, length) in lengths.iter().enumerate() {
            for &period in &period_of[starts[unit]..][..*length] {
                by_period.push(period * units + unit);
                by_unit.push(unit * periods + period);
            }
            starts.push(by_unit.len());
        }
        let mut pair_weights = vec![];
        if units <= periods || period_of.len() < units * periods {
            crate::memory::reserve(units * units);
            let mut present = vec![0.0; units * periods];
            by_unit.iter().for_each(|&cell| present[cell] = 1.0);
            pair_weights.resize(units * units, 0.0);
            gram::<f64>(&mut pair_weights, &present, units, periods);
            pair_weights.iter_mut().filter(|w| **w > 0.0).for_each(|w| *w = 1.0 / *w);
        }
        let period_of = period_of.to_vec();
        Ok(Self { units, periods, starts, period_of, by_period, by_unit, pair_weights })
    }

    pub fn layout(&self) -> Layout<'_> {
        let ragged = Some((&self.starts[..], &self.period_of[..]));
        Layout { series: self.units, periods: self.periods, ragged }
    }

    #[inline(always)]
    pub fn rows(&self) -> usize {
        self.by_unit.len()
    }

    #[inline(always)]
    pub fn of(&self, unit: usize) -> Range<usize> {
        self.starts[unit]..self.starts[unit + 1]
    }

    /// The side of the square matrices in [`Panel::covariance`].
    pub fn side(&self) -> usize {
        if self.pair_weights.is_empty() { self.periods } else { self.units }
    }

    pub fn sandwich<L: Real>(&self, count: usize) -> Sandwich<L> {
        let cells = self.units * self.periods;
        Sandwich {
            residuals: L::zeros(cells),
            weights: L::zeros(count * cells),
            sigma: L::zeros(self.pair_weights.len()),
            products: L::zeros(count * self.side() * self.periods),
        }
    }

    /// Takes in the residuals of some rows, or with `sum` that weighted sum's weights.
    #[inline(always)]
    pub fn place<L: Real>(
        &self,
        sum: Option<usize>,
        rows: Range<usize>,
        values: &[L],
        work: &mut Sandwich<L>,
    ) {
        let places = if self.pair_weights.is_empty() { &self.by_period } else { &self.by_unit };
        let grid = match sum {
            Some(a) => &mut work.weights[a * self.units * self.periods..],
            None => &mut work.residuals[..],
        };
        for (&value, &place) in values.iter().zip(&places[rows]) {
            grid[place] = value;
        }
    }

    /// The covariance of `count` weighted sums of the errors: `W' (Sigma kron I) W`, where each
    /// entry of Sigma is the mean product of two units' residuals over the periods they share.
    #[inline(always)]
    pub fn covariance<L: Real>(
        &self,
        out: &mut [L],
        residuals: &[L],
        weights: &[L],
        count: usize,
        work: &mut Sandwich<L>,
    ) {
        outlined!({
            self.place(None, 0..self.rows(), residuals, work);
            for a in 0..count {
                self.place(Some(a), 0..self.rows(), &weights[a * self.rows()..], work);
            }
        });
        self.covariance_of_placed(out, count, work);
    }

    #[inline(always)]
    pub fn covariance_of_placed<L: Real>(
        &self,
        out: &mut [L],
        count: usize,
        work: &mut Sandwich<L>,
    ) {
        outlined!({
            let (n, t, cells) = (self.units, self.periods, self.units * self.periods);
            if self.pair_weights.is_empty() {
                let shape = [count * t, t, n];
                inner_products::<L, L>(&mut work.products, &work.weights, &work.residuals, shape);
                gram(out, &work.products, count, t * t);
                for value in out.iter_mut() {
                    *value = *value * (1.0 / t as f64);
                }
                return;
            }
            gram(&mut work.sigma, &work.residuals, n, t);
            for (value, &weight) in work.sigma.iter_mut().zip(&self.pair_weights) {
                *value = *value * weight;
            }
            work.products.fill(L::zero());
            for a in 0..count {
                let (product, weights) =
                    (&mut work.products[a * cells..], &work.weights[a * cells..]);
                add_combinations::<L, L>(product, &work.sigma, weights, [n, n, t]);
            }
            inner_products::<L, L>(out, &work.products, &work.weights, [count, count, cells]);
        })
    }
}
