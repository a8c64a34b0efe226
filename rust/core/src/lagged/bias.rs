//! The bias of least squares that a unit's own intercept and trend give the lags' coefficients.
//!
//! With P the projection on those terms, lag j's score has the mean `-sigma^2 tr(P Psi_j)`, where
//! `Psi_j` carries the errors into that lag. Nickell (1981) has the case of one lag.

use super::Recursion;
use crate::linalg::{add_combinations, dot, gram};

const ROUNDS: usize = 50;
const BISECTIONS: usize = 30;
/// A term that keeps less than this share of its squares beside the free regressors is among them.
const SPANNED: f64 = 1e-14;

pub struct Bias<'a> {
    recursion: &'a Recursion,
    roots: &'a [f64],
    /// The weighted intercepts and trends. Within each unit they are orthonormal, or zero.
    terms: [Vec<f64>; 2],
}

impl<'a> Bias<'a> {
    /// `residual` takes the free regressors out of a series whose rows are multiplied by `roots`.
    pub fn new(recursion: &'a Recursion, roots: &'a [f64], residual: impl Fn(&mut [f64])) -> Self {
        let layout = recursion.layout();
        let mut terms = [vec![0.0; recursion.rows], vec![0.0; recursion.rows]];
        layout.each_row(|i, row, _| {
            // The units' multiples differ, so that a term which they share does not fit.
            let own = 1.0 + (i as f64 * std::f64::consts::SQRT_2).sqrt().fract();
            terms[0][row] = own * roots[row] * recursion.roots.get(row).unwrap_or(&1.0);
            terms[1][row] = terms[0][row] * recursion.ages[row] as f64;
        });
        let mut left = terms.clone();
        left.iter_mut().for_each(|term| residual(term));
        for i in 0..layout.series {
            let [ones, trend] = terms.each_mut().map(|term| &mut term[layout.of(i)]);
            let [ones_left, trend_left] = left.each_mut().map(|term| &mut term[layout.of(i)]);
            let has_ones = dot(ones_left, ones_left) < SPANNED * dot(ones, ones);
            // The trend's origin is the one that fits best.
            let (on, of) = if has_ones { (&*ones, &*trend) } else { (&*ones_left, &*trend_left) };
            let origin = dot(on, of) / dot(on, on);
            for t in 0..ones.len() {
                trend[t] -= origin * ones[t];
                trend_left[t] -= origin * ones_left[t];
            }
            let has_trend =
                ones.len() > 2 && dot(trend_left, trend_left) < SPANNED * dot(trend, trend);
            for (term, is_free) in [(ones, has_ones), (trend, has_trend)] {
                let scale = if is_free { dot(term, term).sqrt().recip() } else { 0.0 };
                term.iter_mut().for_each(|value| *value *= scale);
            }
        }
        Self { recursion, roots, terms }
    }

    /// Moves a fit to where its expected bias would bring it back. A unit added to a lag's score
    /// moves the fitted values by that lag's row of `moves`.
    pub fn correct(&self, gamma: &mut [f64], residuals: &mut [f64], moves: &[f64]) {
        let (p, n, recursion) = (gamma.len(), residuals.len(), self.recursion);
        let mut covariance = vec![0.0; p * p];
        gram(&mut covariance, moves, p, n);
        let (start, at_start) = (gamma.to_vec(), residuals.to_vec());
        let moved = |scores: &[f64]| {
            let mut moved = start.clone();
            add_combinations(&mut moved, scores, &covariance, [1, p, p]);
            moved
        };
        let bound = 1e-8 + self.largest_root(&start);
        let (mut scores, mut previous) = (vec![0.0; p], f64::INFINITY);
        for _ in 0..ROUNDS {
            let step: Vec<f64> = self
                .scores(gamma, residuals)
                .iter()
                .zip(&scores)
                .map(|(new, old)| new - old)
                .collect();
            let size: f64 =
                covariance.chunks(p).zip(&step).map(|(row, own)| own * dot(row, &step)).sum();
            if size.is_nan() || size >= previous {
                return;
            }
            let along = |share: f64| -> Vec<f64> {
                scores.iter().zip(&step).map(|(old, step)| old + share * step).collect()
            };
            let is_allowed = |share: f64| recursion.has_roots_within(&moved(&along(share)), bound);
            let is_held = !is_allowed(1.0);
            scores =
                along(if is_held { last_where(is_allowed, [0.0, 1.0], BISECTIONS) } else { 1.0 });
            let is_settled = size <= 1e-12 * dot(residuals, residuals);
            gamma.copy_from_slice(&moved(&scores));
            residuals.copy_from_slice(&at_start);
            let falls: Vec<f64> = scores.iter().map(|score| -score).collect();
            add_combinations(residuals, &falls, moves, [1, p, n]);
            if is_held || is_settled {
                return;
            }
            previous = size;
        }
    }

    /// Or 1, if that is larger.
    fn largest_root(&self, gamma: &[f64]) -> f64 {
        if self.recursion.has_roots_within(gamma, 1.0) {
            return 1.0;
        }
        let most = 1.0 + self.recursion.coefficients(gamma).iter().map(|c| c.abs()).sum::<f64>();
        last_where(|radius| self.recursion.has_roots_within(gamma, radius), [most, 1.0], 45)
    }

    /// Minus the mean of each lag's score.
    fn scores(&self, gamma: &[f64], residuals: &[f64]) -> Vec<f64> {
        let (recursion, layout, n) = (self.recursion, self.recursion.layout(), residuals.len());
        let (coefficients, mut scores) = (recursion.coefficients(gamma), vec![0.0; gamma.len()]);
        let (mut levels, mut lags) = (recursion.levels(), vec![0.0; gamma.len() * n]);
        for term in self.terms.iter().filter(|term| term.iter().any(|&value| value != 0.0)) {
            let errors: Vec<f64> = term.iter().zip(self.roots).map(|(d, root)| d / root).collect();
            recursion.run(&coefficients, &errors, &mut levels, &mut lags);
            for rows in (0..layout.series).map(|i| layout.of(i)) {
                let has = |term: &&Vec<f64>| term[rows.clone()].iter().any(|&value| value != 0.0);
                let df = rows.len() - self.terms.iter().filter(has).count();
                let own = &residuals[rows.clone()];
                let variance = dot(own, own) / df.max(1) as f64;
                for (score, lag) in scores.iter_mut().zip(lags.chunks(n)) {
                    *score += variance
                        * rows.clone().map(|t| term[t] * self.roots[t] * lag[t]).sum::<f64>();
                }
            }
        }
        scores
    }
}

/// By bisection, from a value where `holds` does towards one where it does not.
fn last_where(holds: impl Fn(f64) -> bool, [mut yes, mut no]: [f64; 2], steps: usize) -> f64 {
    for _ in 0..steps {
        let middle = (yes + no) / 2.0;
        *(if holds(middle) { &mut yes } else { &mut no }) = middle;
    }
    yes
}
