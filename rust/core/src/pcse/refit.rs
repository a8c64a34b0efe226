//! The estimator, in lanes: one code path for the data and for every replication.

use super::panel::Sandwich;
use super::{Model, RHO_BOUND, Rho};
use crate::ar1;
use crate::linalg::{add_combinations, cholesky, dot, inner_products, remove_span, solve};
use crate::simd::Lane;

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
    normal_matrix: Vec<L>,
    /// The combinations' weights on the transformed errors.
    pub weights: Vec<L>,
    spare: Vec<L>,
    pub sandwich: Sandwich<L>,
}

impl Model {
    /// `combinations` has `count` rows in the coordinates of the basis.
    pub(super) fn workspace<L: Lane>(&self, combinations: &[f64], count: usize) -> Refit<L> {
        let (n, k, units) = (self.panel.rows(), self.width, self.panel.units);
        let mut weights = vec![0.0; count * n];
        add_combinations::<f64, f64>(&mut weights, combinations, &self.basis, [count, k, n]);
        let known =
            if let Rho::Known(values) = &self.rho { &values[..] } else { &self.rho_weights };
        Refit {
            series: L::zeros(n),
            estimate: L::zeros(count),
            covariance: L::zeros(count * count),
            rho: known.iter().map(|&value| L::splat(value)).collect(),
            slopes: L::zeros(units),
            coordinates: L::zeros(k),
            normal_matrix: L::zeros(if self.estimates_rho() { k * k } else { 0 }),
            weights: weights.into_iter().map(L::splat).collect(),
            spare: L::zeros(n),
            sandwich: self.panel.sandwich(count),
        }
    }

    #[inline(always)]
    pub(super) fn refit<L: Lane>(&self, combinations: &[f64], work: &mut Refit<L>) {
        let (k, count) = (self.width, work.estimate.len());
        if matches!(&self.rho, Rho::Known(values) if values.iter().any(|&rho| rho != 0.0)) {
            self.transform(&mut work.series, &work.rho);
        }
        remove_span::<L, f64>(&mut work.series, &self.basis, &mut work.coordinates);
        inner_products::<L, f64>(
            &mut work.estimate,
            &work.coordinates,
            combinations,
            [1, count, k],
        );
        if self.estimates_rho() {
            outlined!({
                self.estimate_rho(work);
                self.second_step(combinations, work);
            });
        }
        let Refit { covariance, series, weights, sandwich, .. } = work;
        self.panel.covariance(covariance, series, weights, count, sandwich);
    }

    #[inline(always)]
    pub(super) fn transform<L: Lane>(&self, series: &mut [L], rho: &[L]) {
        for (unit, &rho) in rho.iter().enumerate() {
            ar1::transform(&mut series[self.panel.of(unit)], rho, ar1::root(rho));
        }
    }

    #[inline(always)]
    fn estimate_rho<L: Lane>(&self, work: &mut Refit<L>) {
        let mut mean = L::zero();
        for (unit, &weight) in self.rho_weights.iter().enumerate() {
            if weight > 0.0 {
                let series = &work.series[self.panel.of(unit)];
                let lagged = &series[..series.len() - 1];
                let square = dot::<L, L>(lagged, lagged) + f64::MIN_POSITIVE;
                work.slopes[unit] = dot::<L, L>(lagged, &series[1..]) / square;
                mean += bounded(work.slopes[unit], 1.0) * weight;
            }
        }
        for (unit, &weight) in self.rho_weights.iter().enumerate() {
            let is_own = matches!(self.rho, Rho::Unit) && weight > 0.0;
            work.rho[unit] = bounded(if is_own { work.slopes[unit] } else { mean }, RHO_BOUND);
        }
    }

    /// Least squares on the transformed data, as a correction to the first step.
    #[inline(always)]
    fn second_step<L: Lane>(&self, combinations: &[f64], work: &mut Refit<L>) {
        let (n, k) = (self.panel.rows(), self.width);
        work.normal_matrix.fill(L::zero());
        for a in 0..k {
            work.normal_matrix[a * k + a] = L::splat(1.0);
        }
        for (group, moments) in self.moments.chunks_exact(k * (k + 1) / 2).enumerate() {
            let rho = work.rho[group];
            for a in 0..k {
                let row = &mut work.normal_matrix[a * k..][..=a];
                for (entry, &[linear, square]) in row.iter_mut().zip(&moments[a * (a + 1) / 2..]) {
                    *entry += rho * (rho * square - linear);
                }
            }
        }
        cholesky(&mut work.normal_matrix, k);
        work.spare.copy_from_slice(&work.series);
        self.transform(&mut work.spare, &work.rho);
        for (unit, &rho) in work.rho.iter().enumerate() {
            ar1::transform_transposed(&mut work.spare[self.panel.of(unit)], rho, ar1::root(rho));
        }
        inner_products::<L, f64>(&mut work.coordinates, &work.spare, &self.basis, [1, k, n]);
        solve(&work.normal_matrix, &mut work.coordinates);
        for (a, estimate) in work.estimate.iter_mut().enumerate() {
            *estimate += dot::<L, f64>(&work.coordinates, &combinations[a * k..]);
        }
        for value in &mut work.coordinates {
            *value = -*value;
        }
        add_combinations::<L, f64>(&mut work.series, &work.coordinates, &self.basis, [1, k, n]);
        self.transform(&mut work.series, &work.rho);
        for (a, weights) in work.weights.chunks_exact_mut(n).enumerate() {
            for (value, &given) in work.coordinates.iter_mut().zip(&combinations[a * k..]) {
                *value = L::splat(given);
            }
            solve(&work.normal_matrix, &mut work.coordinates);
            weights.fill(L::zero());
            add_combinations::<L, f64>(weights, &work.coordinates, &self.basis, [1, k, n]);
            self.transform(weights, &work.rho);
        }
    }
}

#[inline(always)]
fn bounded<L: Lane>(value: L, bound: f64) -> L {
    value.at_least(L::splat(-bound)).at_most(L::splat(bound))
}
