//! Each equation's rho by REML with a hypothesis imposed, which is what the bootstrap draws from.
//!
//! Sigma is taken as diagonal. With all constraints written `C theta = c`, the deviance is the sum
//! of the equations' unrestricted ones and `ln det Omega + d' inv(Omega) d`, where d is the
//! constraints' misfit at the equations' own GLS estimates and Omega its covariance. It is minimised
//! in one equation's rho and variance at a time.
//!
//! rho is confined to a fine grid. Nearby values of h then share a simulation, and a test and its
//! interval agree exactly.

use ndarray::{Array2, Axis, concatenate, s};

use super::design::Design;
use super::rho::{Profile, position_of, rho_of};
use super::{Contrast, Fit, Model, Rho};
use crate::linalg::dense::{Basis, flat, length};
use crate::linalg::{
    add_combinations, cholesky, dot, gram, inner_products, invert_factor, log_determinant,
    remove_span, solve_lower,
};
use crate::simd::ln;

/// The bootstrap draws from a rho within plus or minus this.
const BOUND: f64 = 0.98;
const SWEEPS: usize = 2;
/// The grid's step, in standard errors of rho.
const STEP: f64 = 0.1;
const COARSE_STEPS: i32 = 8;

/// Values of rho, numbered from `-reach` to `reach`.
#[derive(Clone, Copy)]
pub struct Grid {
    reach: i32,
}

impl Grid {
    pub fn new(periods: usize) -> Self {
        let steps = 2.0 * position_of(BOUND) * (periods as f64).sqrt() / STEP;
        Self { reach: (steps.ceil() as i32).min(1024) }
    }

    pub fn rho(self, point: i32) -> f64 {
        rho_of(position_of(BOUND) * f64::from(point) / f64::from(self.reach))
    }

    /// The point with the lowest value: a coarse scan, and then halving steps around the best.
    fn minimise(self, start: i32, mut value: impl FnMut(i32) -> f64) -> i32 {
        let mut best = (f64::INFINITY, start);
        let mut consider = |point: i32, best: &mut (f64, i32)| {
            let value = value(point);
            if value < best.0 {
                *best = (value, point);
            }
        };
        for step in -COARSE_STEPS..=COARSE_STEPS {
            consider(step * self.reach / COARSE_STEPS, &mut best);
        }
        let mut stride = self.reach / COARSE_STEPS + 1;
        while stride > 1 {
            stride = (stride + 1) / 2;
            for point in [best.1 - stride, best.1 + stride] {
                if point.abs() <= self.reach {
                    consider(point, &mut best);
                }
            }
        }
        best.1
    }
}

/// One equation. Its columns of C are `frame' * loadings`, with `p` orthonormal rows in `frame`.
struct Equation {
    profile: Profile<f64>,
    least_squares: Vec<f64>,
    df: f64,
    p: usize,
    frame: Vec<f64>,
    loadings: Vec<f64>,
    /// Where each grid point's figures start in `figures`, once they are computed.
    places: Vec<Option<usize>>,
    figures: Vec<f64>,
    spare: Vec<f64>,
}

/// An equation's own GLS at one rho.
struct OwnGls<'a> {
    squares: f64,
    /// `ln det B - ln(1 - rho^2)`.
    penalty: f64,
    /// `loadings * theta`, and its covariance per unit of variance.
    estimate: &'a [f64],
    spread: &'a [f64],
}

impl Equation {
    fn at(&mut self, design: &Design, grid: Grid, point: i32) -> OwnGls<'_> {
        let (p, k) = (self.p, self.least_squares.len());
        let place = *self.places[(point + grid.reach) as usize].get_or_insert_with(|| {
            let (place, rho) = (self.figures.len(), grid.rho(point));
            let squares = self.profile.solve(design, rho);
            let penalty = log_determinant(&self.profile.factor, k) - ln(1.0 - rho * rho);
            self.figures.extend([squares, penalty]);
            self.spare.clone_from(&self.loadings);
            for row in self.spare.chunks_mut(k) {
                self.figures.push(dot(row, &self.least_squares) + dot(row, &self.profile.step));
                solve_lower(&self.profile.factor, row);
            }
            self.figures.resize(place + 2 + p + p * p, 0.0);
            gram(&mut self.figures[place + 2 + p..], &self.spare, p, k);
            place
        });
        let (own, rest) = self.figures[place..].split_at(2);
        OwnGls {
            squares: own[0],
            penalty: own[1],
            estimate: &rest[..p],
            spread: &rest[p..][..p * p],
        }
    }
}

/// Given the other equations, the constraints put one's `estimate` at `target`, with this covariance.
struct Conditional {
    target: Vec<f64>,
    covariance: Vec<f64>,
    /// The inverse of the misfit's covariance, as [`Conditional::deviance`] left it.
    precision: Vec<f64>,
    factor: Vec<f64>,
    multipliers: Vec<f64>,
}

impl Conditional {
    /// The deviance at the equation's best variance, found by iterating its score from `variance`.
    fn deviance(&mut self, own: &OwnGls<'_>, df: f64, mut variance: f64) -> (f64, f64) {
        let p = self.target.len();
        for remaining in (0..20).rev() {
            for at in 0..p * p {
                self.factor[at] = self.covariance[at] + variance * own.spread[at];
            }
            cholesky(&mut self.factor, p);
            invert_factor(&mut self.precision, &self.factor, p);
            let gap = |a: usize| own.estimate[a] - self.target[a];
            for a in 0..p {
                self.multipliers[a] = (0..p).map(|b| self.precision[a * p + b] * gap(b)).sum();
            }
            let moved: f64 = (0..p)
                .map(|a| self.multipliers[a] * dot(&self.multipliers, &own.spread[a * p..]))
                .sum();
            let added_df = variance * dot(&self.precision, own.spread);
            let next = (own.squares + variance * (variance * moved)) / (df + added_df);
            if (next / variance - 1.0).abs() < 1e-3 || remaining == 0 {
                let misfit: f64 = (0..p).map(|a| self.multipliers[a] * gap(a)).sum();
                let fit = df * ln(variance) + own.squares / variance + own.penalty;
                return (fit + log_determinant(&self.factor, p) + misfit, variance);
            }
            variance = next;
        }
        unreachable!("the last round returns")
    }
}

pub struct NullRho<'a> {
    design: &'a Design,
    is_common: bool,
    grid: Grid,
    parts: Vec<Equation>,
    /// The hypothesis's values, and then the zeros of the model's own restrictions.
    targets: Vec<f64>,
    /// Each equation's grid point and variance with nothing imposed.
    free: Vec<(i32, f64)>,
}

impl<'a> NullRho<'a> {
    pub fn new(model: &'a Model, fit: &Fit, contrast: &Contrast) -> Self {
        let design = &model.design;
        let grid = Grid::new(design.periods);
        let constraints = constraints(design, fit, contrast);
        let targets = vec![0.0; constraints.nrows()];
        let (mut parts, mut free, mut spare) = (vec![], vec![], vec![0.0; design.periods]);
        for i in 0..design.equations {
            let (k, periods, z) = (design.block(i).len(), design.periods, design.basis(i));
            let (mut u, mut least_squares) =
                (fit.response[design.series(i)].to_vec(), vec![0.0; k]);
            remove_span(&mut u, z, &mut least_squares);
            let mut profile = Profile::new(design, i..i + 1);
            profile.load(design, &u, &mut spare);
            let basis = Basis::of_columns(constraints.slice(s![.., design.block(i)]));
            let mut part = Equation {
                profile,
                least_squares,
                df: (periods - k) as f64,
                p: basis.rank(),
                frame: flat(basis.vectors.view()),
                loadings: flat(basis.coordinates.view()),
                places: vec![None; 2 * grid.reach as usize + 1],
                figures: vec![],
                spare: vec![],
            };
            let df = part.df;
            let point = grid.minimise(0, |point| {
                let own = part.at(design, grid, point);
                df * ln(own.squares) + own.penalty
            });
            free.push((point, part.at(design, grid, point).squares / df));
            parts.push(part);
        }
        let is_common = matches!(model.estimator.rho, Rho::Common(_));
        Self { design, is_common, grid, parts, targets, free }
    }

    /// Whether an equation that the constraints bear on is at the grid's end.
    pub fn is_held(&self, points: &[i32]) -> bool {
        points
            .iter()
            .enumerate()
            .any(|(i, point)| self.touches(i) && point.abs() == self.grid.reach)
    }

    fn touches(&self, equation: usize) -> bool {
        self.parts[equation].p > 0
    }

    /// The grid points when the contrast's rows equal `target`.
    pub fn points(&mut self, target: &[f64]) -> Vec<i32> {
        self.targets[..target.len()].copy_from_slice(target);
        let mut state = self.free.clone();
        if self.is_common {
            for _ in 0..SWEEPS {
                self.refit_common(&mut state);
                self.sweep(&mut state);
            }
            self.refit_common(&mut state);
        } else {
            self.sweep(&mut state);
        }
        state.into_iter().map(|(point, _)| point).collect()
    }

    /// Refits each equation in turn: its variance, and its rho unless that is common.
    fn sweep(&mut self, state: &mut [(i32, f64)]) {
        let r = self.targets.len();
        let (factor, mut misfit) = self.misfit(state);
        let mut precision = vec![0.0; r * r];
        invert_factor(&mut precision, &factor, r);
        let touched = (0..state.len()).filter(|&i| self.touches(i)).count();
        for _ in 0..SWEEPS.min(touched) {
            for (i, own) in state.iter_mut().enumerate() {
                if self.touches(i) {
                    *own = self.refit(i, *own, &mut precision, &mut misfit);
                } else {
                    let part = &mut self.parts[i];
                    own.1 = part.at(self.design, self.grid, own.0).squares / part.df;
                }
            }
        }
    }

    /// Refits one rho for all equations, given their variances.
    fn refit_common(&mut self, state: &mut [(i32, f64)]) {
        let (design, grid) = (self.design, self.grid);
        let common = grid.minimise(0, |point| {
            state.iter_mut().for_each(|own| own.0 = point);
            let (factor, mut misfit) = self.misfit(state);
            solve_lower(&factor, &mut misfit);
            let fits = self.parts.iter_mut().zip(&*state).map(|(part, &(_, variance))| {
                let own = part.at(design, grid, point);
                own.squares / variance + own.penalty
            });
            fits.sum::<f64>() + log_determinant(&factor, misfit.len()) + dot(&misfit, &misfit)
        });
        state.iter_mut().for_each(|own| own.0 = common);
    }

    /// The factor of Omega, and d.
    fn misfit(&mut self, state: &[(i32, f64)]) -> (Vec<f64>, Vec<f64>) {
        let r = self.targets.len();
        let mut misfit: Vec<f64> = self.targets.iter().map(|target| -target).collect();
        let mut covariance = vec![0.0; r * r];
        for (part, &(point, variance)) in self.parts.iter_mut().zip(state).filter(|(p, _)| p.p > 0)
        {
            let (p, frame) = (part.p, part.frame.clone());
            let own = part.at(self.design, self.grid, point);
            add_combinations(&mut misfit, own.estimate, &frame, [1, p, r]);
            add_congruence(&mut covariance, variance, own.spread, &frame, p);
        }
        cholesky(&mut covariance, r);
        (covariance, misfit)
    }

    /// Refits one equation given the others, and updates the inverse of Omega and d to match.
    fn refit(
        &mut self,
        equation: usize,
        (point, variance): (i32, f64),
        precision: &mut [f64],
        misfit: &mut [f64],
    ) -> (i32, f64) {
        let (design, grid, is_common) = (self.design, self.grid, self.is_common);
        let part = &mut self.parts[equation];
        let (p, r, df, square) = (part.p, misfit.len(), part.df, vec![0.0; part.p * part.p]);
        let (mut weighted, mut factor, mut total) =
            (vec![0.0; p * r], square.clone(), square.clone());
        add_combinations(&mut weighted, &part.frame, precision, [p, r, r]);
        inner_products(&mut factor, &weighted, &part.frame, [p, p, r]);
        cholesky(&mut factor, p);
        invert_factor(&mut total, &factor, p);
        let multipliers: Vec<f64> = weighted.chunks(r).map(|row| dot(row, misfit)).collect();
        let own = part.at(design, grid, point);
        let before = own.estimate.to_vec();
        let mut conditional = Conditional {
            target: (0..p).map(|a| before[a] - dot(&multipliers, &total[a * p..])).collect(),
            covariance: total
                .iter()
                .zip(own.spread)
                .map(|(all, own)| all - variance * own)
                .collect(),
            precision: square,
            factor,
            multipliers,
        };
        let mut deviance =
            |point| conditional.deviance(&part.at(design, grid, point), df, variance);
        let best = if is_common { point } else { grid.minimise(point, |point| deviance(point).0) };
        let (value, refitted) = deviance(best);
        if !value.is_finite() {
            return (point, variance);
        }
        // Woodbury's identity.
        let mut change = total.clone();
        add_congruence(&mut change, -1.0, &conditional.precision, &total, p);
        add_congruence(precision, -1.0, &change, &weighted, p);
        let after = part.at(design, grid, best).estimate;
        let moved: Vec<f64> =
            after.iter().zip(before).map(|(after, before)| after - before).collect();
        add_combinations(misfit, &moved, &part.frame, [1, p, r]);
        (best, refitted)
    }
}

/// C, with rows of about unit standard error.
pub(super) fn constraints(design: &Design, fit: &Fit, contrast: &Contrast) -> Array2<f64> {
    let tested = design.on_theta(contrast.hypothesis.rows.clone());
    let Some(restriction) = &design.restriction else { return tested };
    let variances = fit.variances();
    let scales: ndarray::Array1<f64> = design.owner.iter().map(|&i| variances[i].sqrt()).collect();
    let mut imposed = restriction.forbidden().clone();
    for mut row in imposed.rows_mut() {
        let size = length((&row * &scales).view());
        row /= size;
    }
    concatenate![Axis(0), tested, imposed]
}

/// `out += scale * rows' * middle * rows`, for a `p` by `p` middle.
fn add_congruence(out: &mut [f64], scale: f64, middle: &[f64], rows: &[f64], p: usize) {
    let len = rows.len() / p;
    let mut mixed = vec![0.0; p * len];
    add_combinations(&mut mixed, middle, rows, [p, p, len]);
    let columns: Vec<f64> = (0..len * p).map(|at| scale * rows[at % p * len + at / p]).collect();
    add_combinations(out, &columns, &mixed, [len, p, len]);
}
