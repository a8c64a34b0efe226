//! AR(1) coefficients by REML, on weighted periods and with a hypothesis imposed.

use std::ops::Range;
use std::sync::LazyLock;

use super::{Layout, weigh};
use crate::absorbed::Absorbed;
use crate::ar1;
use crate::linalg::{cholesky, gram, log_determinant};
use crate::simd::{Isa, Lane, LaneJob, exp, ln};

/// The bootstrap draws from a rho within plus or minus tanh of this, which is 0.98.
const REACH: f64 = 2.2975599250672945;
const GRID_STEPS: usize = 6;
/// Up to this many columns, the values of rho are tried side by side in lanes.
const LANE_ORDER: usize = 64;
static LANES: LazyLock<Isa> = LazyLock::new(Isa::best);

/// Series that share coefficients, and the regressors that the hypothesis leaves free in them.
pub struct Group {
    pub series: Range<usize>,
    /// In levels, one after another.
    pub columns: Vec<f64>,
    /// Empty, or one more column, of which each series' part has a coefficient of its own.
    pub own: Vec<f64>,
}

/// How rho is estimated again, by REML with the hypothesis imposed.
pub struct Reml {
    pub groups: Vec<Group>,
    /// Whether all groups have one rho.
    pub is_common: bool,
    /// For each series of a group: how far its atanh(rho) lies from the group's, and a weight.
    /// Both may be empty.
    pub offsets: Vec<f64>,
    pub scales: Vec<f64>,
}

/// The weighted products of some series' columns after the transform, `level - rho cross + rho^2
/// lagged`, as a lower triangle. After the group's columns come the residual and any own column.
struct Moments {
    series: Range<usize>,
    products: Vec<[f64; 3]>,
}

/// One group's moments, with its count of columns and the residual, and its degrees of freedom.
struct Likelihood {
    parts: Vec<Moments>,
    order: usize,
    df: usize,
}

impl Reml {
    /// `u` comes transformed at `rho`. `absorbed` effects need all series in one group.
    pub fn estimate(
        &self,
        layout: Layout<'_>,
        absorbed: Option<&Absorbed>,
        mut u: Vec<f64>,
        rho: &[f64],
        roots: &[f64],
    ) -> Vec<f64> {
        for (i, &rho) in rho.iter().enumerate() {
            ar1::untransform(&mut u[layout.of(i)], rho, ar1::root(rho));
        }
        let mut rho = vec![0.0; layout.series];
        if let Some(effects) = absorbed {
            let parts = vec![Moments { series: 0..layout.series, products: vec![] }];
            let groups = &[Likelihood { parts, order: 0, df: 0 }];
            let whole =
                Some(&(|centre| self.deviance_beside(effects, (layout, roots), &u, centre)) as _);
            Isa::Scalar.dispatch(Maximise { reml: self, groups, whole, order: 0, rho: &mut rho });
            return rho;
        }
        let (mut spare, is_level) = (vec![], self.offsets.iter().all(|&offset| offset == 0.0));
        let likelihood = |group: &Group| {
            let (all, rows) = (group.series.clone(), layout.span(&group.series).len());
            let each = if is_level && group.own.is_empty() { all.len() } else { 1 };
            let moments = |i| self.moments((layout, roots), group, i..i + each, &u, &mut spare);
            let parts: Vec<Moments> = all.step_by(each).map(moments).collect();
            let order = group.columns.len() / rows + 1;
            let owned = parts.iter().filter(|part| part.products.len() > triangle(order)).count();
            Likelihood { parts, order, df: rows - order - owned }
        };
        let groups: Vec<Likelihood> = self.groups.iter().map(likelihood).collect();
        let order = groups.iter().map(|group| group.order).max().unwrap_or(0);
        let isa = if order < LANE_ORDER { *LANES } else { Isa::Scalar };
        isa.dispatch(Maximise { reml: self, groups: &groups, whole: None, order, rho: &mut rho });
        rho
    }

    #[inline(always)]
    fn rho_at<L: Lane>(&self, centre: L, series: usize) -> L {
        let free = centre + *self.offsets.get(series).unwrap_or(&0.0);
        let ratio = exp(free.at_least(L::splat(-REACH)).at_most(L::splat(REACH)) * 2.0);
        (ratio - 1.0) / (ratio + 1.0)
    }

    fn moments(
        &self,
        (layout, roots): (Layout<'_>, &[f64]),
        group: &Group,
        series: Range<usize>,
        u: &[f64],
        spare: &mut Vec<f64>,
    ) -> Moments {
        let (whole, rows) = (layout.span(&group.series), layout.span(&series));
        let (n, within) = (rows.len(), rows.start - whole.start..rows.end - whole.start);
        let own = group.own.get(within.clone()).filter(|own| own.iter().any(|&x| x != 0.0));
        let given = group.columns.chunks(whole.len()).map(|column| &column[within.clone()]);
        let columns = given.chain([&u[rows.clone()]]).chain(own);
        let order = columns.clone().count();
        spare.clear();
        spare.resize(2 * order * (n + 2 * order) + n, 0.0);
        let (stacked, rest) = spare.split_at_mut(2 * order * n);
        let (weights, sums) = rest.split_at_mut(n);
        for i in series.clone() {
            let scale = *self.scales.get(i).unwrap_or(&1.0);
            layout
                .of(i)
                .for_each(|row| weights[row - rows.start] = scale * roots[layout.period(i, row)]);
        }
        let firsts = series.clone().map(|i| layout.of(i).start - rows.start);
        // Each weighted column is followed by its weighted lag.
        for (pair, column) in stacked.chunks_exact_mut(2 * n).zip(columns) {
            let (now, before) = pair.split_at_mut(n);
            now.iter_mut().zip(column).zip(&*weights).for_each(|((now, x), w)| *now = w * x);
            before[1..]
                .iter_mut()
                .zip(column)
                .zip(&weights[1..])
                .for_each(|((lag, x), w)| *lag = w * x);
            firsts.clone().for_each(|first| before[first] = 0.0);
        }
        gram(sums, stacked, 2 * order, n);
        let mut products = Vec::with_capacity(triangle(order));
        for a in 0..order {
            let (now, before) = (&sums[4 * a * order..], &sums[(4 * a + 2) * order..]);
            for b in 0..=a {
                let start = |first: usize| stacked[2 * a * n + first] * stacked[2 * b * n + first];
                let lagged = before[2 * b + 1] - firsts.clone().map(start).sum::<f64>();
                products.push([now[2 * b], now[2 * b + 1] + before[2 * b], lagged]);
            }
        }
        Moments { series, products }
    }

    /// [`Self::deviance`] from the rows themselves, since the effects have no moments.
    fn deviance_beside(
        &self,
        effects: &Absorbed,
        (layout, roots): (Layout<'_>, &[f64]),
        u: &[f64],
        centre: f64,
    ) -> f64 {
        let rho: Vec<f64> = (0..layout.series).map(|i| self.rho_at(centre, i)).collect();
        let (n, mut columns) = (u.len(), [&self.groups[0].columns, u].concat());
        let (order, mut factors) = (columns.len() / n, vec![0.0; n]);
        weigh(&mut columns, layout, &rho, roots);
        layout.each_row(|i, row, t| {
            let scale = self.scales.get(i).unwrap_or(&1.0);
            columns[row..].iter_mut().step_by(n).for_each(|value| *value *= scale);
            factors[row] = scale * roots[t];
        });
        let (projection, mut factor) = (effects.at(&rho, &factors), vec![0.0; order * order]);
        effects.remove_from(&projection, &mut columns);
        gram(&mut factor, &columns, order, n);
        cholesky(&mut factor, order);
        let squares = ln(factor[order * order - 1]) * -2.0 * (n - order - effects.rank()) as f64;
        let jacobian: f64 = rho.iter().map(|rho| ln(1.0 - rho * rho)).sum();
        squares + log_determinant(&factor, order) + projection.log_determinant() - jacobian
    }

    /// Minus twice one group's restricted log-likelihood, with its variance concentrated out.
    #[inline(always)]
    fn deviance<L: Lane>(&self, group: &Likelihood, centre: L, work: &mut [L]) -> L {
        let (order, one) = (group.order, L::splat(1.0));
        let (factor, edge) = work.split_at_mut(order * order);
        factor.fill(L::zero());
        let (mut rho, mut offset, mut logs, mut pending) = (one, f64::NAN, L::zero(), one);
        for (count, Moments { series, products }) in group.parts.iter().enumerate() {
            if offset != *self.offsets.get(series.start).unwrap_or(&0.0) {
                offset = *self.offsets.get(series.start).unwrap_or(&0.0);
                rho = self.rho_at(centre, series.start);
            }
            for a in 0..order {
                let (row, products) = (&mut factor[a * order..][..=a], &products[triangle(a)..]);
                for (entry, &[level, cross, lagged]) in row.iter_mut().zip(products) {
                    *entry += rho * (rho * lagged - cross) + level;
                }
            }
            let own = &products[triangle(order)..];
            for (entry, &[level, cross, lagged]) in edge.iter_mut().zip(own) {
                *entry = rho * (rho * lagged - cross) + level;
            }
            if !own.is_empty() {
                let inverse = edge[order].recip();
                for a in 0..order {
                    let share = edge[a] * inverse;
                    for b in 0..=a {
                        factor[a * order + b] -= share * edge[b];
                    }
                }
                pending *= inverse;
            }
            pending *= one - rho * rho;
            // Four series share a logarithm; more could overflow.
            if count % 4 == 3 || count + 1 == group.parts.len() {
                (logs, pending) = (logs + ln(pending) * series.len() as f64, one);
            }
        }
        cholesky(factor, order);
        let log_squares = ln(factor[order * order - 1]) * -2.0;
        log_squares * group.df as f64 + log_determinant(factor, order) - logs
    }
}

fn triangle(order: usize) -> usize {
    order * (order + 1) / 2
}

struct Maximise<'a> {
    reml: &'a Reml,
    groups: &'a [Likelihood],
    /// Stands in for their deviance.
    whole: Option<&'a dyn Fn(f64) -> f64>,
    order: usize,
    rho: &'a mut [f64],
}

impl Maximise<'_> {
    /// Replaces each centre by these groups' deviance there.
    #[inline(always)]
    fn deviances<L: Lane>(&self, groups: &[Likelihood], centres: &mut [f64], work: &mut [L]) {
        if let Some(deviance) = self.whole {
            return centres.iter_mut().for_each(|centre| *centre = deviance(*centre));
        }
        outlined!({
            for some in centres.chunks_mut(L::WIDTH) {
                let (mut centre, mut sum) = (L::zero(), L::zero());
                centre.lanes_mut()[..some.len()].copy_from_slice(some);
                for group in groups {
                    sum += self.reml.deviance(group, centre, work);
                }
                some.copy_from_slice(&sum.lanes()[..some.len()]);
            }
        })
    }
}

impl LaneJob for Maximise<'_> {
    type Output = ();

    /// A grid finds the lowest valley, and two parabolas its floor, which moves smoothly with the data.
    #[inline(always)]
    fn run<L: Lane>(self) {
        let (mut work, step) = (L::zeros((self.order + 1).pow(2)), REACH / GRID_STEPS as f64);
        let grid: [f64; 2 * GRID_STEPS + 1] =
            std::array::from_fn(|point| (point as f64 - GRID_STEPS as f64) * step);
        for groups in self.groups.chunks(if self.reml.is_common { self.groups.len() } else { 1 }) {
            let mut values = grid;
            self.deviances(groups, &mut values, &mut work);
            let points = values.into_iter().map(|value| value.min(f64::INFINITY)).zip(grid);
            let mut best = points.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(0.0, |(_, x)| x);
            for width in [step / 2.0, step / 16.0] {
                let centre = best.clamp(width - REACH, REACH - width);
                let mut values = [centre - width, centre, centre + width];
                self.deviances(groups, &mut values, &mut work);
                let [below, at, above] = values;
                let shift = (below - above) / (2.0 * (below + above - 2.0 * at).max(1e-300));
                if !shift.is_nan() {
                    best = (centre + shift.clamp(-2.0, 2.0) * width).clamp(-REACH, REACH);
                }
            }
            for i in
                groups.iter().flat_map(|group| &group.parts).flat_map(|part| part.series.clone())
            {
                self.rho[i] = self.reml.rho_at(best, i);
            }
        }
    }
}
