//! The covariances of FIML estimates, in the coordinates of their space.

use super::lanes::{copy_where, invert, or_nan};
use super::likelihood::Surface;
use super::optimiser::{Curvature, Objective};
use crate::linalg::{cholesky, dot, gram, inner_products, poll_after, poll_in_loop, solve_lower};
use crate::simd::Lane;

/// A period whose leverage is this close to 1 has no residual to rescale.
pub(super) const FULL_LEVERAGE: f64 = 1e-9;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Covariance {
    Hessian,
    Sandwich,
    /// The outer product of the scores of the coefficients and of the errors' covariance.
    Opg,
    /// The outer product of the scores of the concentrated likelihood.
    OpgConcentrated,
    Gls,
    Hc2,
    Hc3,
}

pub(super) struct CovarianceWork<L> {
    scores: Vec<L>,
    matrix: Vec<L>,
    inverse: Vec<L>,
    half: Vec<L>,
    /// One period's whitened regressors times the inverse factor of the information, a row for
    /// each equation.
    pub design: Vec<L>,
    /// That period's block of the hat matrix.
    pub hat: Vec<L>,
    small: [Vec<L>; 4],
    vectors: [Vec<L>; 2],
}

impl<L: Lane> CovarianceWork<L> {
    pub fn new(p: usize, m: usize, periods: usize, is_opg: bool) -> Self {
        let rows = if is_opg { p + m * (m + 1) / 2 } else { p };
        let (square, small) = (L::zeros(rows * rows), L::zeros(m * m));
        Self {
            scores: L::zeros(rows * periods),
            matrix: square.clone(),
            inverse: square,
            half: L::zeros(p * p),
            design: L::zeros(m * p),
            hat: small.clone(),
            small: [small.clone(), small.clone(), small.clone(), small],
            vectors: [L::zeros(m), L::zeros(m)],
        }
    }

    /// Writes a covariance at the point where `surface` was differentiated. NaN where undefined.
    #[inline(always)]
    pub fn compute(&mut self, surface: &mut Surface<'_, L>, kind: Covariance, out: &mut [L]) {
        outlined!({
            let (p, periods) = (surface.likelihood.dimension, surface.system.periods);
            let m = surface.system.equations;
            match kind {
                Covariance::Hessian | Covariance::Gls => {
                    let which = if kind == Covariance::Gls {
                        Curvature::Information
                    } else {
                        Curvature::Hessian
                    };
                    surface.curvature(which, &mut self.matrix);
                    return invert(out, &mut self.matrix, p);
                }
                Covariance::Hc2 | Covariance::Hc3 => self.rescaled_scores(surface, kind),
                _ => self.scores(surface, kind != Covariance::Opg),
            }
            if matches!(kind, Covariance::Opg | Covariance::OpgConcentrated) {
                let rows = if kind == Covariance::Opg { p + m * (m + 1) / 2 } else { p };
                gram(&mut self.matrix, &self.scores, rows, periods);
                invert(&mut self.inverse, &mut self.matrix, rows);
                for j in 0..p {
                    out[j * p..][..p].copy_from_slice(&self.inverse[j * rows..][..p]);
                }
                return;
            }
            surface.curvature(Curvature::Hessian, &mut self.matrix);
            invert(&mut self.inverse, &mut self.matrix, p);
            gram(&mut self.matrix, &self.scores, p, periods);
            inner_products::<L, L>(&mut self.half, &self.inverse, &self.matrix, [p, p, p]);
            inner_products::<L, L>(out, &self.half, &self.inverse, [p, p, p]);
        })
    }

    /// The score statistic `g' inv(I) g`. The gradient is used up.
    #[inline(always)]
    pub fn score_statistic(&mut self, surface: &mut Surface<'_, L>, gradient: &mut [L]) -> L {
        self.factor_information(surface);
        solve_lower(&self.matrix, gradient);
        dot::<L, L>(gradient, gradient)
    }

    /// Each period's scores, with the errors' covariance concentrated out or else with its own.
    #[inline(always)]
    fn scores(&mut self, surface: &Surface<'_, L>, concentrated: bool) {
        let (m, periods, work) = (surface.system.equations, surface.system.periods, &surface.work);
        self.scores.fill(L::zero());
        for (j, term) in surface.likelihood.terms.iter().enumerate() {
            poll_after(m * periods);
            let scores = &mut self.scores[term.parameter * periods..][..periods];
            for (score, &response) in scores.iter_mut().zip(surface.responses(j, term.equation)) {
                *score += response;
            }
            let mean = work.weighted[j * m + term.equation] * (1.0 / periods as f64);
            for t in 0..periods {
                let error = work.weighted_errors[term.equation * periods + t];
                scores[t] -= match concentrated {
                    true => unexplained(surface, j, t) * error + mean,
                    false => work.values[j * periods + t] * error,
                };
            }
        }
        for t in 0..if concentrated { 0 } else { periods } {
            let white = &mut self.vectors[0];
            whitened_errors(surface, t, white);
            let mut row = surface.likelihood.dimension;
            for i in 0..m {
                for f in 0..=i {
                    self.scores[row * periods + t] = white[i] * white[f] - f64::from(i == f);
                    row += 1;
                }
            }
        }
    }

    #[inline(always)]
    pub fn factor_information(&mut self, surface: &mut Surface<'_, L>) {
        surface.curvature(Curvature::Information, &mut self.matrix);
        cholesky(&mut self.matrix, surface.likelihood.dimension);
    }

    /// Sets `design` and `hat`, after [`CovarianceWork::factor_information`].
    #[inline(always)]
    pub fn leverage(&mut self, surface: &Surface<'_, L>, t: usize) {
        let (m, periods) = (surface.system.equations, surface.system.periods);
        let (p, column) = (surface.likelihood.dimension, &mut self.vectors[0]);
        poll_in_loop(t, m * p * p);
        self.design.fill(L::zero());
        for (j, term) in surface.likelihood.terms.iter().enumerate() {
            column.fill(L::zero());
            column[term.equation] = surface.work.purged[j * periods + t];
            solve_lower(&surface.work.factor, column);
            for i in term.equation..m {
                self.design[i * p + term.parameter] += column[i];
            }
        }
        for i in 0..m {
            solve_lower(&self.matrix, &mut self.design[i * p..][..p]);
        }
        gram(&mut self.hat, &self.design, m, p);
    }

    /// Scores whose errors are divided by the square root (hc2) or the whole (hc3) of `1 - hat`.
    #[inline(always)]
    fn rescaled_scores(&mut self, surface: &mut Surface<'_, L>, kind: Covariance) {
        let (m, periods) = (surface.system.equations, surface.system.periods);
        self.factor_information(surface);
        self.scores.fill(L::zero());
        for t in 0..periods {
            self.leverage(surface, t);
            for (entry, value) in self.hat.iter_mut().enumerate() {
                *value = L::splat(f64::from(entry % (m + 1) == 0)) - *value;
            }
            self.small[1].copy_from_slice(&self.hat);
            let [power, factor, ..] = &mut self.small;
            invert(power, factor, m);
            let mut trace = L::zero();
            for i in 0..m {
                trace += power[i * m + i];
            }
            let regular = trace.less_than(L::splat(1.0 / FULL_LEVERAGE));
            if kind == Covariance::Hc2 {
                inverse_root(&mut self.hat, &mut self.small, m, regular);
            }
            let [white, rescaled] = &mut self.vectors;
            whitened_errors(surface, t, white);
            for i in 0..m {
                rescaled[i] = or_nan(regular, dot::<L, L>(white, &self.small[0][i * m..]));
            }
            crate::linalg::solve_upper(&surface.work.factor, rescaled);
            for (j, term) in surface.likelihood.terms.iter().enumerate() {
                self.scores[term.parameter * periods + t] +=
                    unexplained(surface, j, t) * rescaled[term.equation];
            }
        }
    }
}

/// A term less its regression on the errors.
#[inline(always)]
fn unexplained<L: Lane>(surface: &Surface<'_, L>, term: usize, t: usize) -> L {
    let (m, periods, work) = (surface.system.equations, surface.system.periods, &surface.work);
    let mut explained = L::zero();
    for i in 0..m {
        explained += work.weighted[term * m + i] * work.errors[i * periods + t];
    }
    work.values[term * periods + t] - explained * (1.0 / periods as f64)
}

#[inline(always)]
fn whitened_errors<L: Lane>(surface: &Surface<'_, L>, t: usize, out: &mut [L]) {
    for (i, value) in out.iter_mut().enumerate() {
        *value = surface.work.errors[i * surface.system.periods + t];
    }
    solve_lower(&surface.work.factor, out);
}

/// Writes the inverse square root of a matrix with eigenvalues in (0, 1] to `spare[0]`, by the
/// coupled Newton-Schulz iteration (Higham, Functions of Matrices, 2008).
#[inline(always)]
fn inverse_root<L: Lane>(matrix: &mut [L], spare: &mut [Vec<L>; 4], m: usize, mut open: L::Mask) {
    outlined!({
        let [root, update, first, second] = spare;
        for (entry, value) in root.iter_mut().enumerate() {
            *value = L::splat(f64::from(entry % (m + 1) == 0));
        }
        for _ in 0..60 {
            multiply(update, root, matrix, m);
            let mut distance = L::zero();
            for (entry, value) in update.iter_mut().enumerate() {
                let identity = L::splat(f64::from(entry % (m + 1) == 0));
                distance += (identity - *value).abs();
                *value = identity * 1.5 - *value * 0.5;
            }
            multiply(first, matrix, update, m);
            multiply(second, update, root, m);
            copy_where(open, matrix, first);
            copy_where(open, root, second);
            open = L::both(open, L::splat(1e-7).less_than(distance));
            if !L::any(open) {
                break;
            }
        }
    })
}

#[inline(always)]
fn multiply<L: Lane>(out: &mut [L], left: &[L], right: &[L], m: usize) {
    out.fill(L::zero());
    crate::linalg::add_combinations::<L, L>(out, left, right, [m, m, m]);
}
