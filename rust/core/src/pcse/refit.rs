//! The estimator, in lanes: one code path for the data and for every replication.

use super::panel::Sandwich;
use super::regressors::Normal;
use super::{Model, RHO_BOUND, Rho};
use crate::absorbed::{Absorbed, Projection};
use crate::ar1;
use crate::linalg::{add_combinations, cholesky, dot, gram, inner_products, negate, solve};
use crate::simd::Real;

/// The state of one fit of `count` linear combinations of the coefficients.
pub struct Refit<L> {
    /// The response going in, and the transformed residuals coming out.
    pub series: Vec<L>,
    pub estimate: Vec<L>,
    pub covariance: Vec<L>,
    pub rho: Vec<L>,
    /// Each unit's slope of the OLS residual on its lag, before any bound.
    pub slopes: Vec<L>,
    coordinates: Vec<L>,
    /// Room for one unit's part of them.
    part: Vec<L>,
    /// `sqrt(1 - rho^2)`, where rho is estimated.
    roots: Vec<L>,
    normal: Normal<L>,
    /// The combinations' weights on the transformed errors.
    pub weights: Vec<L>,
    pub sandwich: Sandwich<L>,
    beside: Option<Beside<L>>,
}

/// The memory for absorbed effects.
struct Beside<L> {
    /// Their projections in the first step, and in the second if there is one.
    first: Projection<L>,
    second: Option<Projection<L>>,
    spare: Vec<L>,
    /// What the second leaves of the transformed regressors, and their factor.
    columns: Vec<L>,
    factor: Vec<L>,
}

impl Model {
    /// `combinations` has `count` rows in the coordinates of the basis.
    pub(super) fn workspace<L: Real>(&self, combinations: &[f64], count: usize) -> Refit<L> {
        let (n, k, units) = (self.panel.rows(), self.width, self.panel.units);
        let mut weights = vec![0.0; count * n];
        for (weights, row) in weights.chunks_exact_mut(n).zip(combinations.chunks_exact(k)) {
            self.regressors.add(&self.panel, weights, (row, &mut vec![0.0; k + 1]), |_, _| {});
        }
        let steps = usize::from(self.estimates_rho());
        let beside = self.effects.as_ref().map(|(effects, first)| Beside {
            first: first.splat(),
            second: self.estimates_rho().then(|| effects.projection()),
            spare: effects.spare(),
            columns: L::zeros(steps * k * n),
            factor: L::zeros(steps * k * k),
        });
        let known =
            if let Rho::Known(values) = &self.rho { &values[..] } else { &self.rho_weights };
        Refit {
            series: L::zeros(n),
            estimate: L::zeros(count),
            covariance: L::zeros(count * count),
            rho: known.iter().map(|&value| L::splat(value)).collect(),
            slopes: L::zeros(units),
            coordinates: L::zeros(k),
            part: L::zeros(k + 1),
            roots: L::zeros(units),
            normal: self.regressors.normal(),
            weights: weights.into_iter().map(L::splat).collect(),
            sandwich: self.panel.sandwich(count),
            beside,
        }
    }

    #[inline(always)]
    pub(super) fn refit<L: Real>(&self, combinations: &[f64], work: &mut Refit<L>) {
        let (k, count) = (self.width, work.estimate.len());
        if matches!(&self.rho, Rho::Known(values) if values.iter().any(|&rho| rho != 0.0)) {
            self.transform(&mut work.series, &work.rho);
        }
        if let (Some(effects), Some(own)) = (self.absorbed(), &mut work.beside) {
            effects.remove(&own.first, &mut work.series, &mut own.spare);
        }
        self.regressors.project(&self.panel, &mut work.coordinates, &work.series, &mut work.part);
        inner_products::<L, f64>(
            &mut work.estimate,
            &work.coordinates,
            combinations,
            [1, count, k],
        );
        let Refit { series, coordinates, part, slopes, .. } = work;
        negate(coordinates);
        self.regressors.add(
            &self.panel,
            series,
            (coordinates, part),
            #[inline(always)]
            |unit, residuals| {
                if self.estimates_rho() && self.rho_weights[unit] > 0.0 {
                    slopes[unit] = slope(residuals);
                }
            },
        );
        if self.estimates_rho() {
            outlined!(self.estimate_rho(work));
            let Some(effects) = self.absorbed() else {
                return outlined!(self.second_step(combinations, work));
            };
            outlined!(self.second_step_beside(effects, combinations, work));
        }
        let Refit { covariance, series, weights, sandwich, .. } = work;
        self.panel.covariance(covariance, series, weights, count, sandwich);
    }

    #[inline(always)]
    pub(super) fn transform<L: Real>(&self, series: &mut [L], rho: &[L]) {
        for (unit, &rho) in rho.iter().enumerate() {
            ar1::transform(&mut series[self.panel.of(unit)], rho, ar1::root(rho));
        }
    }

    #[inline(always)]
    fn estimate_rho<L: Real>(&self, work: &mut Refit<L>) {
        let mut mean = L::zero();
        for (unit, &weight) in self.rho_weights.iter().enumerate() {
            if weight > 0.0 {
                mean += bounded(work.slopes[unit], 1.0) * weight;
            }
        }
        for (unit, &weight) in self.rho_weights.iter().enumerate() {
            let is_own = matches!(self.rho, Rho::Unit) && weight > 0.0;
            work.rho[unit] = bounded(if is_own { work.slopes[unit] } else { mean }, RHO_BOUND);
            work.roots[unit] = ar1::root(work.rho[unit]);
        }
    }

    /// [`Self::second_step`] with the transformed effects taken out of every series first.
    #[inline(always)]
    fn second_step_beside<L: Real>(
        &self,
        effects: &Absorbed,
        combinations: &[f64],
        work: &mut Refit<L>,
    ) {
        let (n, k) = (self.panel.rows(), self.width);
        let Some(Beside { second: Some(second), spare, columns, factor, .. }) = &mut work.beside
        else {
            return;
        };
        effects.factor(second, &work.rho, &[]);
        for (value, &entry) in columns.iter_mut().zip(&self.regressors.basis) {
            *value = L::splat(entry);
        }
        for series in columns.chunks_exact_mut(n).chain([&mut work.series[..]]) {
            for unit in 0..self.panel.units {
                ar1::transform(&mut series[self.panel.of(unit)], work.rho[unit], work.roots[unit]);
            }
            effects.remove(second, series, spare);
        }
        gram(factor, columns, k, n);
        cholesky(factor, k);
        inner_products::<L, L>(&mut work.coordinates, &work.series, columns, [1, k, n]);
        solve(factor, &mut work.coordinates);
        for (a, estimate) in work.estimate.iter_mut().enumerate() {
            *estimate += dot::<L, f64>(&work.coordinates, &combinations[a * k..]);
        }
        negate(&mut work.coordinates);
        add_combinations::<L, L>(&mut work.series, &work.coordinates, columns, [1, k, n]);
        for (a, weights) in work.weights.chunks_exact_mut(n).enumerate() {
            for (value, &given) in work.coordinates.iter_mut().zip(&combinations[a * k..]) {
                *value = L::splat(given);
            }
            solve(factor, &mut work.coordinates);
            weights.fill(L::zero());
            add_combinations::<L, L>(weights, &work.coordinates, columns, [1, k, n]);
        }
    }

    /// Least squares on the transformed data, as a correction to the first step, and its covariance.
    #[inline(always)]
    fn second_step<L: Real>(&self, combinations: &[f64], work: &mut Refit<L>) {
        let (Self { panel, regressors, .. }, k) = (self, self.width);
        regressors.factor(&mut work.normal, &work.rho);
        // The weights are written last, so their memory is free until then.
        for unit in 0..panel.units {
            let (rows, rho, root) = (panel.of(unit), work.rho[unit], work.roots[unit]);
            ar1::precision_times(&mut work.weights[rows.clone()], &work.series[rows], rho, root);
        }
        regressors.project(
            panel,
            &mut work.coordinates,
            &work.weights[..panel.rows()],
            &mut work.part,
        );
        regressors.solve(&work.normal, &mut work.coordinates);
        for (a, estimate) in work.estimate.iter_mut().enumerate() {
            *estimate += dot::<L, f64>(&work.coordinates, &combinations[a * k..]);
        }
        let Refit { series, weights, coordinates, part, rho, roots, normal, sandwich, .. } = work;
        negate(coordinates);
        let all = [series.as_mut_slice()].into_iter().chain(weights.chunks_exact_mut(panel.rows()));
        for (number, series) in all.enumerate() {
            let sum = number.checked_sub(1);
            if let Some(a) = sum {
                for (value, &given) in coordinates.iter_mut().zip(&combinations[a * k..]) {
                    *value = L::splat(given);
                }
                regressors.solve(normal, coordinates);
                series.fill(L::zero());
            }
            regressors.add(
                panel,
                series,
                (coordinates, part),
                #[inline(always)]
                |unit, own| {
                    ar1::transform(own, rho[unit], roots[unit]);
                    panel.place(sum, panel.of(unit), own, sandwich);
                },
            );
        }
        panel.covariance_of_placed(&mut work.covariance, work.estimate.len(), sandwich);
    }
}

/// Of a series on its lag.
#[inline(always)]
fn slope<L: Real>(series: &[L]) -> L {
    let (mut square, mut lag) = (L::zero(), L::zero());
    for pair in series.windows(2) {
        square = square.plus(pair[0], pair[0]);
        lag = lag.plus(pair[0], pair[1]);
    }
    lag / (square + L::TINY)
}

#[inline(always)]
fn bounded<L: Real>(value: L, bound: f64) -> L {
    value.at_least(L::splat(-bound)).at_most(L::splat(bound))
}
