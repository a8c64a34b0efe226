//! AR(1) coefficients by REML, on weighted periods and with a hypothesis imposed.

use std::ops::Range;

use super::Layout;
use crate::ar1;
use crate::linalg::{cholesky, gram, inner_products, log_determinant};
use crate::simd::ln;

/// The bootstrap draws from a rho within plus or minus tanh of this, which is 0.98.
const REACH: f64 = 2.2975599250672945;
const GRID_STEPS: i32 = 6;

/// Series that share coefficients, and the regressors that the hypothesis leaves free in them.
pub struct Group {
    pub series: Range<usize>,
    /// In levels, one after another.
    pub columns: Vec<f64>,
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
/// lagged`. The last column is the residual.
struct Moments {
    series: Range<usize>,
    level: Vec<f64>,
    cross: Vec<f64>,
    lagged: Vec<f64>,
}

impl Reml {
    /// `u` comes transformed at `rho`.
    pub fn estimate(
        &self,
        layout: Layout<'_>,
        mut u: Vec<f64>,
        rho: &[f64],
        roots: &[f64],
    ) -> Vec<f64> {
        for (i, &rho) in rho.iter().enumerate() {
            ar1::untransform(&mut u[layout.of(i)], rho, ar1::root(rho));
        }
        let moments_of = |group: &Group| match self.offsets.iter().all(|&offset| offset == 0.0) {
            true => vec![self.moments(layout, group, group.series.clone(), &u, roots)],
            false => group
                .series
                .clone()
                .map(|i| self.moments(layout, group, i..i + 1, &u, roots))
                .collect(),
        };
        let moments: Vec<Vec<Moments>> = self.groups.iter().map(moments_of).collect();
        let (mut rho, mut factor) = (vec![0.0; layout.series], vec![]);
        for together in moments.chunks(if self.is_common { moments.len() } else { 1 }) {
            let centre = minimise(|centre| {
                together.iter().map(|parts| self.deviance(layout, parts, centre, &mut factor)).sum()
            });
            for i in together.iter().flatten().flat_map(|part| part.series.clone()) {
                rho[i] = self.rho_at(centre, i);
            }
        }
        rho
    }

    fn rho_at(&self, centre: f64, series: usize) -> f64 {
        libm::tanh((centre + self.offsets.get(series).unwrap_or(&0.0)).clamp(-REACH, REACH))
    }

    fn moments(
        &self,
        layout: Layout<'_>,
        group: &Group,
        series: Range<usize>,
        u: &[f64],
        roots: &[f64],
    ) -> Moments {
        let (whole, rows) = (layout.span(&group.series), layout.span(&series));
        let (n, order) = (rows.len(), group.columns.len() / whole.len() + 1);
        let (mut now, mut before) = (vec![0.0; order * n], vec![0.0; order * n]);
        let mut firsts = Vec::with_capacity(order * series.len());
        for (j, column) in group.columns.chunks(whole.len()).chain([&u[whole.clone()]]).enumerate()
        {
            for i in series.clone() {
                let (own, scale) = (layout.of(i), *self.scales.get(i).unwrap_or(&1.0));
                for row in own.clone() {
                    let (weight, at) =
                        (scale * roots[layout.period(i, row)], j * n + row - rows.start);
                    now[at] = weight * column[row - whole.start];
                    if row == own.start {
                        firsts.push(now[at]);
                    } else {
                        before[at] = weight * column[row - 1 - whole.start];
                    }
                }
            }
        }
        let [mut level, mut half, mut lagged, mut first] =
            [(); 4].map(|()| vec![0.0; order * order]);
        gram(&mut level, &now, order, n);
        gram(&mut lagged, &before, order, n);
        gram(&mut first, &firsts, order, series.len());
        inner_products(&mut half, &now, &before, [order, order, n]);
        lagged.iter_mut().zip(first).for_each(|(lagged, first)| *lagged -= first);
        let cross = (0..order * order).map(|at| half[at] + half[at % order * order + at / order]);
        Moments { series, level, cross: cross.collect(), lagged }
    }

    /// Minus twice one group's restricted log-likelihood, with its variance concentrated out.
    fn deviance(
        &self,
        layout: Layout<'_>,
        parts: &[Moments],
        centre: f64,
        factor: &mut Vec<f64>,
    ) -> f64 {
        let (size, mut rows, mut starts) = (parts[0].level.len(), 0, 0.0);
        factor.clear();
        factor.resize(size, 0.0);
        for Moments { series, level, cross, lagged } in parts {
            let rho = self.rho_at(centre, series.start);
            for at in 0..size {
                factor[at] += level[at] + rho * (rho * lagged[at] - cross[at]);
            }
            rows += layout.span(series).len();
            starts += series.len() as f64 * ln(1.0 - rho * rho);
        }
        let order = size.isqrt();
        cholesky(factor, order);
        let log_squares = -2.0 * ln(factor[size - 1]);
        (rows - order) as f64 * log_squares + log_determinant(factor, order) - starts
    }
}

/// A grid finds the lowest valley, and two parabolas its floor, which moves smoothly with the data.
fn minimise(mut value: impl FnMut(f64) -> f64) -> f64 {
    let step = REACH / f64::from(GRID_STEPS);
    let grid = (-GRID_STEPS..=GRID_STEPS).map(|point| f64::from(point) * step);
    let lowest = grid.map(|x| (value(x).min(f64::INFINITY), x)).min_by(|a, b| a.0.total_cmp(&b.0));
    let mut best = lowest.map_or(0.0, |(_, x)| x);
    for width in [step / 2.0, step / 16.0] {
        let centre = best.clamp(width - REACH, REACH - width);
        let [below, at, above] = [-width, 0.0, width].map(|shift| value(centre + shift));
        let shift = (below - above) / (2.0 * (below + above - 2.0 * at).max(1e-300));
        if !shift.is_nan() {
            best = (centre + shift.clamp(-2.0, 2.0) * width).clamp(-REACH, REACH);
        }
    }
    best
}
