//! From shocks to errors: their correlation across series, AR(1) colouring, and scale.

use std::ops::{Range, RangeInclusive};

use ndarray::{Array2, ArrayView2};

use crate::engine::{Draws, ErrorLaw};
use crate::linalg::dense::{Basis, flat};
use crate::linalg::{add_combinations, cholesky, inner_products};
use crate::simd::{Lane, Real};
use crate::{Error, Result, ar1};

/// Rows that hold one series after another. The rows of a period form a block.
#[derive(Clone, Copy, Debug)]
pub struct Layout<'a> {
    pub series: usize,
    pub periods: usize,
    /// Unless each series has one row in every period: where each starts and the last ends, and
    /// each row's period.
    pub ragged: Option<(&'a [usize], &'a [usize])>,
}

impl Layout<'_> {
    pub fn balanced(series: usize, periods: usize) -> Layout<'static> {
        Layout { series, periods, ragged: None }
    }

    pub fn rows(&self) -> usize {
        self.of(self.series - 1).end
    }

    #[inline(always)]
    pub fn of(&self, series: usize) -> Range<usize> {
        match self.ragged {
            Some((starts, _)) => starts[series]..starts[series + 1],
            None => series * self.periods..(series + 1) * self.periods,
        }
    }

    /// The rows of several series.
    pub fn span(&self, series: &Range<usize>) -> Range<usize> {
        self.of(series.start).start..self.of(series.end - 1).end
    }

    /// Visits each row with its series and its period.
    pub fn each_row(&self, mut visit: impl FnMut(usize, usize, usize)) {
        for i in 0..self.series {
            self.of(i).for_each(|row| visit(i, row, self.period(i, row)));
        }
    }

    /// Visits each row's value with the entry of its period.
    pub fn with_periods(&self, values: &mut [f64], entries: &[f64], visit: impl Fn(&mut f64, f64)) {
        match self.ragged {
            Some((_, periods)) => {
                values.iter_mut().zip(periods).for_each(|(value, &t)| visit(value, entries[t]));
            }
            None => values.chunks_mut(self.periods).for_each(|own| {
                own.iter_mut().zip(entries).for_each(|(value, &entry)| visit(value, entry));
            }),
        }
    }

    /// A root F of the residuals' covariance F F', with a row per series and no more columns than
    /// series or periods. Absent rows count as zero, which keeps the matrix semidefinite.
    pub fn root(&self, residuals: &[f64]) -> Array2<f64> {
        let mut root = Array2::zeros((self.series, self.periods));
        self.each_row(|i, row, t| root[[i, t]] = residuals[row] / (self.of(i).len() as f64).sqrt());
        if self.series >= self.periods {
            return root;
        }
        Basis::of_columns(root.t()).coordinates.t().to_owned()
    }

    /// The period of a series' row.
    #[inline(always)]
    pub fn period(&self, series: usize, row: usize) -> usize {
        match self.ragged {
            Some((_, periods)) => periods[row],
            None => row - series * self.periods,
        }
    }
}

/// How the shocks of a period become its innovations.
#[derive(Clone, Debug)]
enum Mixing {
    /// Each row has a shock of its own.
    None,
    /// Lower factors of Sigma, and of the first period's covariance `Sigma_ij / (1 - rho_i rho_j)`.
    Factors { innovations: Vec<f64>, start: Vec<f64> },
    /// A root of Sigma, with a row per series and this many columns.
    Root(Vec<f64>, usize),
    /// The period's one shock multiplies these residuals.
    Residuals(Vec<f64>),
}

/// The errors `u_t = rho u_(t-1) + e_t` of each series, stationary from their first period.
#[derive(Clone, Debug)]
pub struct Process<'a> {
    law: ErrorLaw<'a>,
    pub layout: Layout<'a>,
    mixing: Mixing,
    /// One for each series, or none.
    pub rho: Vec<f64>,
    /// A factor for each row's innovation and one for its error, or none.
    volatility: Vec<f64>,
    scales: Vec<f64>,
}

impl<'a> Process<'a> {
    /// Standard normal errors, independent from row to row.
    pub fn white(layout: Layout<'a>) -> Self {
        let (law, [rho, volatility, scales]) = (ErrorLaw::Normal, Default::default());
        Self { law, layout, mixing: Mixing::None, rho, volatility, scales }
    }

    /// Normal innovations with a definite covariance, in a balanced layout.
    pub fn correlated(layout: Layout<'a>, sigma: ArrayView2<'_, f64>, rho: &[f64]) -> Result<Self> {
        let (m, process) = (layout.series, Self::white(layout).coloured(rho)?);
        Error::require(sigma.dim() == (m, m), "Sigma needs a row and a column per series")?;
        let factor = |rho: &[f64]| {
            let both = |i: usize, j: usize| if rho.is_empty() { 0.0 } else { rho[i] * rho[j] };
            let mut factor: Vec<f64> =
                sigma.indexed_iter().map(|((i, j), value)| value / (1.0 - both(i, j))).collect();
            cholesky(&mut factor, m);
            factor.iter_mut().step_by(m + 1).for_each(|pivot| *pivot = 1.0 / *pivot);
            let singular = || Error::SingularCovariance { equations: (0..m).collect() };
            factor.iter().all(|value| value.is_finite()).then_some(factor).ok_or_else(singular)
        };
        let mixing = Mixing::Factors { innovations: factor(&[])?, start: factor(rho)? };
        Ok(Self { mixing, ..process })
    }

    /// Normal innovations with the covariance `root root'`, which may be singular.
    pub fn rooted(layout: Layout<'a>, root: ArrayView2<'_, f64>) -> Result<Self> {
        let fits = root.nrows() == layout.series && root.ncols() > 0;
        Error::require(fits, "the root of Sigma needs a row per series")?;
        Ok(Self { mixing: Mixing::Root(flat(root), root.ncols()), ..Self::white(layout) })
    }

    /// These residuals as innovations, with one random sign for each period.
    pub fn flipped(layout: Layout<'a>, residuals: Vec<f64>) -> Result<Self> {
        Error::require(residuals.len() == layout.rows(), "every row needs a residual")?;
        let mixing = Mixing::Residuals(residuals);
        Ok(Self { law: ErrorLaw::Signs, mixing, ..Self::white(layout) })
    }

    /// With shocks from another law.
    pub fn under(self, law: ErrorLaw<'a>) -> Self {
        Self { law, ..self }
    }

    pub fn coloured(self, rho: &[f64]) -> Result<Self> {
        let fits = rho.is_empty() || rho.len() == self.layout.series;
        let is_valid = fits && rho.iter().all(|rho| rho.abs() < 1.0);
        Error::require(is_valid, "each series needs a rho between -1 and 1")?;
        Ok(Self { rho: rho.to_vec(), ..self })
    }

    pub fn scaled(self, scales: Vec<f64>) -> Result<Self> {
        let fits = scales.is_empty() || scales.len() == self.layout.rows();
        Error::require(fits, "every row needs a scale")?;
        Ok(Self { scales, ..self })
    }

    /// With each row's innovation times a factor.
    pub fn volatile(self, volatility: Vec<f64>) -> Result<Self> {
        let fits = volatility.is_empty() || volatility.len() == self.layout.rows();
        Error::require(fits, "every row needs a scale")?;
        Ok(Self { volatility, ..self })
    }

    pub fn is_flipped(&self) -> bool {
        matches!(self.mixing, Mixing::Residuals(_))
    }

    /// Whether residuals get plain signs, and each series' are zero or have a length in this range.
    pub(super) fn flips_within(&self, lengths: RangeInclusive<f64>) -> bool {
        let (Mixing::Residuals(residuals), ErrorLaw::Signs) = (&self.mixing, self.law) else {
            return false;
        };
        (0..self.layout.series).all(|i| {
            let length: f64 = residuals[self.layout.of(i)].iter().map(|value| value.abs()).sum();
            length == 0.0 || lengths.contains(&length)
        })
    }

    #[inline(always)]
    pub fn scratch<L: Lane>(&self) -> Vec<L> {
        let Layout { series, periods, .. } = self.layout;
        match &self.mixing {
            Mixing::None => vec![],
            Mixing::Factors { innovations, .. } => {
                let mut spare = L::zeros(series * (series + 1));
                for (entry, &value) in spare.iter_mut().zip(innovations) {
                    *entry = L::splat(value);
                }
                spare
            }
            Mixing::Root(_, rank) => L::zeros((2 * rank + series) * periods),
            Mixing::Residuals(_) => L::zeros(periods),
        }
    }

    /// Fills `errors`. `spare` is from [`Self::scratch`].
    #[inline(always)]
    pub fn draw<L: Lane>(&self, draws: &mut Draws<L>, spare: &mut [L], errors: &mut [L]) {
        outlined!({
            self.innovations(draws, spare, errors);
            self.shape(errors);
        })
    }

    /// The first half of [`Self::draw`] for a flipped process: each period's multiplier.
    #[inline(always)]
    pub(super) fn signs<L: Lane>(&self, draws: &mut Draws<L>, signs: &mut [L]) {
        draws.errors(self.law, signs, self.layout.periods);
    }

    /// The second half, in any precision.
    #[inline(always)]
    pub(super) fn with_signs<L: Real>(&self, signs: &[L], errors: &mut [L]) {
        outlined!({
            self.flip(signs, errors);
            self.shape(errors);
        })
    }

    #[inline(always)]
    fn flip<L: Real>(&self, signs: &[L], errors: &mut [L]) {
        let Mixing::Residuals(residuals) = &self.mixing else { return };
        if let Some((_, blocks)) = self.layout.ragged {
            for ((error, &residual), &t) in errors.iter_mut().zip(residuals).zip(blocks) {
                *error = signs[t] * residual;
            }
            return;
        }
        let periods = self.layout.periods;
        for (own, residuals) in
            errors.chunks_exact_mut(periods).zip(residuals.chunks_exact(periods))
        {
            for ((error, &residual), &sign) in own.iter_mut().zip(residuals).zip(signs) {
                *error = sign * residual;
            }
        }
    }

    /// Turns innovations into errors.
    #[inline(always)]
    fn shape<L: Real>(&self, errors: &mut [L]) {
        for (error, &scale) in errors.iter_mut().zip(&self.volatility) {
            *error = *error * scale;
        }
        self.colour(errors);
        for (error, &scale) in errors.iter_mut().zip(&self.scales) {
            *error = *error * scale;
        }
    }

    #[inline(always)]
    fn colour<L: Real>(&self, errors: &mut [L]) {
        let (layout, rho) = (self.layout, &self.rho);
        if !matches!(self.mixing, Mixing::Factors { .. }) {
            for (i, &rho) in rho.iter().enumerate().filter(|own| *own.1 != 0.0) {
                errors[layout.of(i).start] *= L::splat(ar1::root(rho).recip());
            }
        }
        let mut i = 0;
        while i < rho.len() {
            let (first, rest) = errors[layout.of(i).start..].split_at_mut(layout.of(i).len());
            if rho[i] == 0.0 {
                i += 1;
            } else if i + 1 < rho.len() && layout.of(i + 1).len() == first.len() {
                // Each step waits for the one before, so two series take no longer than one.
                let (mut one, mut other) = (first[0], rest[0]);
                for (a, b) in first[1..].iter_mut().zip(&mut rest[1..]) {
                    (one, other) = (a.plus(one, rho[i]), b.plus(other, rho[i + 1]));
                    (*a, *b) = (one, other);
                }
                i += 2;
            } else {
                ar1::accumulate(first, L::splat(rho[i]));
                i += 1;
            }
        }
    }

    #[inline(always)]
    fn innovations<L: Lane>(&self, draws: &mut Draws<L>, spare: &mut [L], errors: &mut [L]) {
        let (layout, Layout { series: m, periods, .. }) = (self.layout, self.layout);
        match &self.mixing {
            Mixing::None => draws.errors(self.law, errors, periods),
            Mixing::Factors { start, .. } => {
                draws.errors(self.law, errors, periods);
                for i in (0..m).rev() {
                    let mut first = L::zero();
                    for j in 0..=i {
                        first += errors[j * periods] * start[i * m + j];
                    }
                    let (earlier, rest) = errors.split_at_mut(i * periods);
                    let (row, weights) = (&mut rest[..periods], &spare[i * m..]);
                    let own = weights[i];
                    for value in row.iter_mut() {
                        *value *= own;
                    }
                    add_combinations::<L, L>(row, weights, earlier, [1, i, periods]);
                    row[0] = first;
                }
            }
            Mixing::Root(root, rank) => {
                let (shocks, rest) = spare.split_at_mut(rank * periods);
                let (transposed, grid) = rest.split_at_mut(rank * periods);
                draws.errors(self.law, shocks, periods);
                for (j, series) in shocks.chunks_exact(periods).enumerate() {
                    for (t, &value) in series.iter().enumerate() {
                        transposed[t * rank + j] = value;
                    }
                }
                inner_products::<L, f64>(grid, transposed, root, [periods, m, *rank]);
                for i in 0..m {
                    for row in layout.of(i) {
                        errors[row] = grid[layout.period(i, row) * m + i];
                    }
                }
            }
            Mixing::Residuals(_) => {
                self.signs(draws, spare);
                self.flip(spare, errors);
            }
        }
    }
}
