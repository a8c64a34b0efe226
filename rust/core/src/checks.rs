//! Checks of least-squares residuals, with Monte Carlo p-values.
//!
//! Each statistic is free of the coefficients and the scale, so with normal draws its p-value is
//! exact for one equation with fixed regressors and independent, equal, normal errors. Those that
//! should not answer to a changing variance are studentised, and are ranked among random signs.

use std::f64::consts::PI;
use std::ops::Range;

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis};

use crate::absorbed::{Absorbed, Projection};
use crate::engine::Run;
use crate::linalg::dense::{Basis, flat, length};
use crate::linalg::{dot, poll_after, remove_span, tall};
use crate::resample::{Group, Layout, Process, Reml, Simulation, Statistic, Tally, tally, weigh};
use crate::simd::Lane;
use crate::{Error, Result};

/// The order of each regression's outputs. The totals come last, and only they have the last one.
pub const NAMES: [&str; 7] = ["time", "regressors", "normality", "lag 1", "lag 2", "form", "units"];
const BY_NORMALS: Range<usize> = 0..3;
const BY_SIGNS: Range<usize> = 3..6;
const ACROSS_UNITS: Range<usize> = 6..7;
const TWO_SIDED: [usize; 3] = [3, 4, 6];
/// The most regressors that the variance is regressed on, and the cosines in time.
const MOST_REGRESSORS: usize = 8;
const COSINES: usize = 3;

/// Regressions on the series of a layout: one for each series, or one for them all.
pub struct Sample<'a> {
    pub layout: Layout<'a>,
    pub regressions: Vec<(ArrayView1<'a, f64>, ArrayView2<'a, f64>)>,
    /// The fit's own model of the errors, which is taken out first. Each may be empty.
    pub rho: &'a [f64],
    pub deviations: &'a [f64],
    pub is_rho_estimated: bool,
    /// Whether each series has its own variance, and they may be correlated within a period.
    pub by_period: bool,
    /// Effects beside a single regression.
    pub absorbed: Option<&'a Absorbed>,
}

impl Sample<'_> {
    /// By REML. The usual estimates are too small, and would leave serial correlation to be found.
    fn unbiased_rho(&self) -> Vec<f64> {
        let (layout, is_stacked) = (self.layout, self.regressions.len() == 1);
        if !self.is_rho_estimated || self.rho.is_empty() {
            return self.rho.to_vec();
        }
        let (mut groups, mut residuals) = (vec![], vec![]);
        for (j, &(y, x)) in self.regressions.iter().enumerate() {
            let effects = self.absorbed.map(|effects| (effects, effects.at(&[], &[])));
            let within = |column: ArrayView1<'_, f64>| beside(&effects, column.to_vec());
            let basis = span(&x.columns().into_iter().map(within).collect::<Vec<_>>());
            let series = if is_stacked { 0..layout.series } else { j..j + 1 };
            residuals.extend(basis.residual(within(y).view()).0);
            groups.push(Group { series, columns: flat(basis.vectors.view()), own: vec![] });
        }
        let is_common = self.rho.iter().all(|&rho| rho == self.rho[0]);
        let own = self.rho.iter().map(|&rho| libm::atanh(rho.clamp(-0.98, 0.98)));
        let mean = own.clone().sum::<f64>() / self.rho.len() as f64;
        let offsets =
            if is_stacked && !is_common { own.map(|own| own - mean).collect() } else { vec![] };
        let sizes: Vec<f64> =
            (0..layout.series).map(|i| length(residuals[layout.of(i)].into())).collect();
        let least = 1e-4 * length(sizes[..].into());
        let scales = sizes
            .iter()
            .map(|size| size.max(if is_stacked { least } else { 0.0 }).recip())
            .collect();
        let reml = Reml { groups, is_common, offsets, scales };
        reml.estimate(layout, self.absorbed, residuals, &[], &vec![1.0; layout.periods])
    }
}

type Effects<'a> = Option<(&'a Absorbed, Projection<f64>)>;

fn beside(effects: &Effects<'_>, mut column: Vec<f64>) -> Array1<f64> {
    if let Some((effects, projection)) = effects {
        effects.remove_from(projection, &mut column);
    }
    column.into()
}

struct Regression {
    series: Range<usize>,
    basis: Vec<f64>,
    /// Orthonormal, centred directions for the squared residuals.
    time: Vec<f64>,
    regressors: Vec<f64>,
    /// The part of the squared fit that the regressors leave; empty if there is none.
    curvature: Vec<f64>,
}

pub struct Checks<'a> {
    layout: Layout<'a>,
    by_period: bool,
    regressions: Vec<Regression>,
    residuals: Vec<f64>,
    effects: Effects<'a>,
}

impl<'a> Checks<'a> {
    pub fn new(sample: &Sample<'a>) -> Result<Self> {
        let (layout, count) = (sample.layout, sample.regressions.len());
        let mut periods = vec![0; layout.rows()];
        layout.each_row(|_, row, t| periods[row] = t);
        let (mut regressions, mut residuals, rho) = (vec![], vec![], sample.unbiased_rho());
        let effects = sample.absorbed.map(|effects| (effects, effects.at(&rho, &[])));
        for (j, &(y, x)) in sample.regressions.iter().enumerate() {
            let series = if count == 1 { 0..layout.series } else { j..j + 1 };
            let rows = layout.span(&series);
            Error::require(y.len() == rows.len() && x.nrows() == y.len(), "the rows do not fit")?;
            let own = if count == 1 { layout } else { Layout::balanced(1, rows.len()) };
            let whitened = |column: ArrayView1<'_, f64>| {
                poll_after(column.len());
                let (mut column, rho) = (column.to_vec(), rho.get(series.clone()));
                weigh(&mut column, own, rho.unwrap_or_default(), &vec![1.0; own.periods]);
                column.iter_mut().zip(sample.deviations).for_each(|(value, sd)| *value /= sd);
                beside(&effects, column)
            };
            let basis = span(&x.columns().into_iter().map(whitened).collect::<Vec<_>>());
            let (left, coordinates) = basis.residual(whitened(y).view());
            let fitted = x.dot(&basis.to_coefficients().dot(&coordinates));
            let fitted = &fitted - fitted.mean().unwrap_or(0.0);
            let square = whitened((&fitted / length(fitted.view())).pow2().view());
            let curvature = basis.residual(square.view()).0;
            let is_curved = length(curvature.view()) > 1e-7 * length(square.view());

            let place = |&t: &usize| PI * (t as f64 + 0.5) / layout.periods as f64;
            let cosine = |k: usize| {
                periods[rows.clone()].iter().map(|t| (k as f64 * place(t)).cos()).collect()
            };
            let is_graded = |column: &ArrayView1<'_, f64>| {
                poll_after(column.len());
                let other = column.iter().find(|&&value| value != column[0]);
                other.is_some_and(|&other| column.iter().any(|&v| v != column[0] && v != other))
            };
            let mut columns: Vec<_> = x.columns().into_iter().collect();
            columns.sort_by_cached_key(|column| !is_graded(column));
            let leverage = basis.vectors.fold_axis(Axis(0), 0.0, |sum, q| sum + q * q);
            let spread = columns.into_iter().take(MOST_REGRESSORS).map(|column| column.to_owned());
            residuals.extend(&left / length(left.view()));
            regressions.push(Regression {
                series,
                basis: flat(basis.vectors.view()),
                time: centred((1..=COSINES).map(cosine), rows.len()),
                regressors: centred([leverage].into_iter().chain(spread), rows.len()),
                curvature: if is_curved { curvature.to_vec() } else { vec![] },
            });
        }
        Ok(Self { layout, by_period: sample.by_period, regressions, residuals, effects })
    }

    /// Each output's statistic and p-value, as two rows; NaN where it is undefined or not `wanted`.
    pub fn run(&self, wanted: &[bool], run: &Run<'_>) -> Result<Array2<f64>> {
        let (layout, rows) = (self.layout, self.layout.rows());
        let mut found =
            Array2::from_elem((2, NAMES.len() * (self.regressions.len() + 1)), f64::NAN);
        let by_row = || Process::flipped(Layout::balanced(1, rows), self.residuals.clone());
        for kind in [BY_NORMALS, BY_SIGNS, ACROSS_UNITS] {
            if !wanted[kind.clone()].contains(&true) {
                continue;
            }
            let process = match self.by_period {
                true if kind == BY_NORMALS => {
                    Process::rooted(layout, layout.root(&self.residuals).view())?
                }
                true if kind == BY_SIGNS => Process::flipped(layout, self.residuals.clone())?,
                _ if kind == BY_NORMALS => Process::white(layout),
                _ => by_row()?,
            };
            let statistic = Subset { checks: self, kind: kind.clone() };
            let (mut scratch, mut observed) =
                (statistic.scratch::<f64>(), vec![0.0; found.ncols()]);
            scratch.0.copy_from_slice(&self.residuals);
            statistic.refit(&mut scratch, &mut observed);
            // Rounding must not split the ties of a statistic that the design fixes.
            let rounded = |_, value: f64| (value * 1e9).round();
            let thresholds: Vec<f64> = observed.iter().map(|&value| rounded(0, value)).collect();
            let tallies = tally(&Simulation { process, statistic }, &thresholds, rounded, run)?;
            for (j, upper) in tallies.into_iter().enumerate() {
                let check = j % NAMES.len();
                if kind.contains(&check) && wanted[check] && !observed[j].is_nan() {
                    let is_two_sided = TWO_SIDED.contains(&check);
                    let rule = if is_two_sided { Tally::equal_tailed } else { Tally::pvalue };
                    (found[[0, j]], found[[1, j]]) = (observed[j], rule(&upper, run.count));
                }
            }
        }
        Ok(found)
    }
}

fn span(columns: &[Array1<f64>]) -> Basis {
    let mut stacked = Array2::zeros((columns.len(), columns[0].len()));
    for (mut row, column) in stacked.rows_mut().into_iter().zip(columns) {
        poll_after(column.len());
        row.assign(column);
    }
    tall::of_columns(stacked.t())
}

/// An orthonormal basis of what the columns add to a constant, with at most a third as many as rows.
fn centred(columns: impl Iterator<Item = Array1<f64>>, rows: usize) -> Vec<f64> {
    let basis = span(&[Array1::ones(rows)].into_iter().chain(columns).collect::<Vec<_>>());
    basis.vectors.iter().skip(rows).take(rows / 3 * rows).copied().collect()
}

/// The checks of one kind.
struct Subset<'a> {
    checks: &'a Checks<'a>,
    kind: Range<usize>,
}

/// Sums of terms by block, for the ratio of their total to the root of their squares.
struct Studentised<L> {
    blocks: Vec<L>,
}

impl<L: Lane> Studentised<L> {
    /// The ratio, after which the sums start afresh.
    #[inline(always)]
    fn take(&mut self) -> L {
        let (mut sum, mut squares) = (L::zero(), L::zero());
        for block in &mut self.blocks {
            (sum, squares) = (sum + *block, squares + *block * *block);
            *block = L::zero();
        }
        sum / squares.sqrt()
    }
}

impl Statistic for Subset<'_> {
    /// The errors, room for as many numbers, and the sums by block, and the memory for effects.
    type Scratch<L: Lane> = (Vec<L>, Vec<L>, Studentised<L>, Option<(Projection<L>, Vec<L>)>);

    fn outputs(&self) -> usize {
        NAMES.len() * (self.checks.regressions.len() + 1)
    }

    fn cost(&self) -> f64 {
        let bases: usize = self.checks.regressions.iter().map(|own| own.basis.len()).sum();
        (2 * bases + 30 * self.checks.layout.rows()) as f64
    }

    fn footprint(&self) -> usize {
        self.checks.effects.as_ref().map_or(self.checks.layout.rows(), |own| own.0.footprint())
    }

    fn scratch<L: Lane>(&self) -> Self::Scratch<L> {
        let Checks { layout, by_period, .. } = *self.checks;
        let is_by_row = !by_period && self.kind != ACROSS_UNITS;
        let blocks = L::zeros(if is_by_row { layout.rows() } else { layout.periods });
        let effects = self.checks.effects.as_ref().map(|(own, at)| (at.splat(), own.spare()));
        (L::zeros(layout.rows()), L::zeros(layout.rows()), Studentised { blocks }, effects)
    }

    fn errors<L: Lane>((errors, ..): &mut Self::Scratch<L>) -> &mut [L] {
        errors
    }

    #[inline(always)]
    fn refit<L: Lane>(&self, (e, spare, sums, memory): &mut Self::Scratch<L>, out: &mut [L]) {
        if let (Some((effects, _)), Some((projection, spare))) = (&self.checks.effects, memory) {
            effects.remove(projection, e, spare);
        }
        outlined!({
            let Checks { layout, by_period, regressions, .. } = self.checks;
            for own in regressions {
                let rows = layout.span(&own.series);
                let rank = own.basis.len() / rows.len();
                remove_span::<L, f64>(&mut e[rows], &own.basis, &mut spare[..rank]);
            }
            for i in 0..if *by_period { layout.series } else { 0 } {
                let own = &mut e[layout.of(i)];
                // The floor keeps a series that is fitted exactly from turning to noise.
                let scale = ((dot::<L, L>(own, own) + 1e-20) / own.len() as f64).sqrt().recip();
                for value in own {
                    *value *= scale;
                }
            }
            let (each, totals) = out.split_at_mut(NAMES.len() * regressions.len());
            totals.fill(L::zero());
            for (own, out) in regressions.iter().zip(each.chunks_exact_mut(NAMES.len())) {
                out.fill(L::splat(f64::NAN));
                if self.kind == BY_NORMALS {
                    variance_and_shape(own, &e[layout.span(&own.series)], spare, out);
                } else if self.kind == BY_SIGNS {
                    out[3] = self.autocorrelation(e, own.series.clone(), 1, sums);
                    out[4] = self.autocorrelation(e, own.series.clone(), 2, sums);
                    out[5] = self.curvature(e, own, sums);
                }
                for check in [0, 1, 2, 5] {
                    let is_defined = L::splat(-1.0).less_than(out[check]);
                    totals[check] += L::select(is_defined, out[check], L::zero());
                }
            }
            if self.kind == BY_SIGNS {
                totals[3] = self.autocorrelation(e, 0..layout.series, 1, sums);
                totals[4] = self.autocorrelation(e, 0..layout.series, 2, sums);
            } else if self.kind == ACROSS_UNITS {
                totals[6] = self.across_units(e, sums);
            }
        })
    }
}

impl Subset<'_> {
    #[inline(always)]
    fn block(&self, series: usize, row: usize) -> usize {
        if self.checks.by_period { self.checks.layout.period(series, row) } else { row }
    }

    #[inline(always)]
    fn autocorrelation<L: Lane>(
        &self,
        e: &[L],
        series: Range<usize>,
        lag: usize,
        sums: &mut Studentised<L>,
    ) -> L {
        let layout = self.checks.layout;
        for i in series {
            for row in layout.of(i).skip(lag) {
                if layout.period(i, row) == layout.period(i, row - lag) + lag {
                    sums.blocks[self.block(i, row)] += e[row] * e[row - lag];
                }
            }
        }
        sums.take()
    }

    /// The robust score test of the squared fit, after Ramsey (1969).
    #[inline(always)]
    fn curvature<L: Lane>(&self, e: &[L], own: &Regression, sums: &mut Studentised<L>) -> L {
        let (layout, mut weights) = (self.checks.layout, own.curvature.iter());
        for i in own.series.clone() {
            for (row, &weight) in layout.of(i).zip(&mut weights) {
                sums.blocks[self.block(i, row)] += e[row] * weight;
            }
        }
        let ratio = sums.take();
        ratio * ratio
    }

    /// The products of different units' residuals in one period, as in Pesaran (2004).
    #[inline(always)]
    fn across_units<L: Lane>(&self, e: &[L], sums: &mut Studentised<L>) -> L {
        let (layout, mut squares) = (self.checks.layout, L::zero());
        for i in 0..layout.series {
            for row in layout.of(i) {
                sums.blocks[layout.period(i, row)] += e[row];
                squares += e[row] * e[row];
            }
        }
        let together = dot::<L, L>(&sums.blocks, &sums.blocks);
        sums.blocks.fill(L::zero());
        together / squares - 1.0
    }
}

/// Koenker's (1981) n R-squared in time and in the regressors, and Jarque and Bera's statistic.
#[inline(always)]
fn variance_and_shape<L: Lane>(own: &Regression, e: &[L], squares: &mut [L], out: &mut [L]) {
    let (n, mut moments) = (e.len() as f64, [L::zero(); 3]);
    for (square, &value) in squares.iter_mut().zip(e) {
        *square = value * value;
        moments =
            [moments[0] + *square, moments[1] + *square * value, moments[2] + *square * *square];
    }
    let (variance, third, fourth) = (moments[0] / n, moments[1] / n, moments[2] / n);
    for (out, directions) in out.iter_mut().zip([&own.time, &own.regressors]) {
        let mut explained = L::splat(if directions.is_empty() { f64::NAN } else { 0.0 });
        for direction in directions.chunks_exact(e.len()) {
            let along = dot::<L, f64>(squares, direction);
            explained += along * along;
        }
        *out = explained / (fourth - variance * variance);
    }
    let excess = fourth / (variance * variance) - 3.0;
    out[2] =
        (third * third / (variance * variance * variance) + excess * excess * 0.25) * (n / 6.0);
}
