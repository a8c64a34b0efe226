//! Solving the system for its endogenous variables, given the errors.

use ndarray::{Array2, ArrayView2, s};

use super::lanes::{copy_where, eliminate, finite, log_pivots, or_nan, spread, unless};
use super::system::System;
use crate::linalg::dense::{flat, matrix};
use crate::linalg::poll_in_loop;
use crate::simd::Lane;
use crate::{Error, Result};

const MAX_ITERATIONS: usize = 100;
/// Newton's method doubles the digits, so a step this small leaves only rounding error.
const TOLERANCE: f64 = 1e-8;

pub(super) struct Solver<L> {
    registers: Vec<L>,
    definitions: Vec<L>,
    matrix: Vec<L>,
    gaps: Vec<L>,
    step: Vec<L>,
    trial: Vec<L>,
    /// A typical size of each unknown.
    sizes: Vec<f64>,
}

impl<L: Lane> Solver<L> {
    pub fn new(system: &System) -> Self {
        let order = system.unknowns.len();
        let size = |&g: &usize| {
            let column = system.observed[g..].iter().step_by(system.width());
            column.map(|value| value.abs()).sum::<f64>() / system.periods as f64
        };
        Self {
            registers: L::zeros(system.tape.len()),
            definitions: L::zeros(system.defined.1.len()),
            matrix: L::zeros(2 * order * order),
            gaps: L::zeros(order),
            step: L::zeros(order),
            trial: L::zeros(system.width()),
            sizes: system.unknowns.iter().map(size).collect(),
        }
    }

    /// Fills `path`, given one equation's errors after another. A period without a solution is
    /// NaN. Returns the lanes in which every period has one.
    #[inline(always)]
    pub fn solve(
        &mut self,
        system: &System,
        (coef, errors): (&[L], &[L]),
        dynamic: bool,
        path: &mut [L],
    ) -> L::Mask {
        outlined!({
            let (order, width) = (system.unknowns.len(), system.width());
            let (defined, definitions) = &system.defined;
            system.tape.set(&mut self.registers, coef);
            definitions.set(&mut self.definitions, coef);
            if system.constant_jacobian {
                system.fill_jacobian(&mut self.matrix, 2 * order, &self.registers);
                eliminate(&mut self.matrix, order, 2 * order);
            }
            let mut solved = L::all_lanes();
            for t in 0..system.periods {
                poll_in_loop(t, system.tape.len());
                let (past, row) = path[..(t + 1) * width].split_at_mut(t * width);
                spread(row, &system.observed[t * width..]);
                for (j, lag) in system.lags.iter().enumerate() {
                    if let (true, Some(source)) = (dynamic, lag.sources[t]) {
                        row[system.variables + j] = past[source * width + lag.variable];
                    }
                }
                if system.constant_jacobian {
                    self.measure_gaps(system, row, t, errors);
                    for (i, &g) in system.unknowns.iter().enumerate() {
                        let inverse = &self.matrix[(2 * i + 1) * order..][..order];
                        row[g] -= crate::linalg::dot::<L, L>(inverse, &self.gaps);
                    }
                } else {
                    self.newton(system, row, t, errors);
                }
                definitions.run(&mut self.definitions, system.row_from(row, t));
                for (&g, &register) in defined.iter().zip(&definitions.outputs) {
                    row[g] = self.definitions[register];
                }
                for &value in &row[..system.variables] {
                    solved = L::both(solved, finite(value));
                }
            }
            solved
        })
    }

    #[inline(always)]
    fn measure_gaps(&mut self, system: &System, row: &[L], t: usize, errors: &[L]) {
        system.tape.run(&mut self.registers, system.row_from(row, t));
        for (i, gap) in self.gaps.iter_mut().enumerate() {
            *gap = self.registers[system.tape.outputs[i]];
            if i < system.equations {
                *gap -= errors[i * system.periods + t];
            }
        }
    }

    /// Newton's method from the data's values. It never crosses a fold, where `det J` changes
    /// sign, so of several solutions it finds the one on the data's side.
    #[inline(always)]
    fn newton(&mut self, system: &System, row: &mut [L], t: usize, errors: &[L]) {
        let order = system.unknowns.len();
        let mut trial = std::mem::take(&mut self.trial);
        trial.copy_from_slice(row);
        self.step.fill(L::zero());
        let (mut open, mut failed) = (L::all_lanes(), L::not(L::all_lanes()));
        let mut side = L::zero();
        for iteration in 0..MAX_ITERATIONS {
            self.measure_gaps(system, &trial, t, errors);
            system.fill_jacobian(&mut self.matrix, order + 1, &self.registers);
            for i in 0..order {
                self.matrix[i * (order + 1) + order] = self.gaps[i];
            }
            let sign = eliminate(&mut self.matrix, order, order + 1);
            if iteration == 0 {
                side = sign;
            }
            let (mut usable, mut small) = (L::zero().less_than(sign * side), L::all_lanes());
            for (i, &g) in system.unknowns.iter().enumerate() {
                let step = self.matrix[i * (order + 1) + order];
                let size = trial[g].abs() + self.sizes[i] * 1e-3;
                usable = L::both(usable, finite(step));
                small = unless::<L>(small, (size * TOLERANCE).less_than(step.abs()));
            }
            if iteration == 0 {
                (open, failed) = (usable, L::not(usable));
            }
            let moves = L::both(open, usable);
            copy_where(moves, row, &trial);
            for (i, &g) in system.unknowns.iter().enumerate() {
                let step = self.matrix[i * (order + 1) + order];
                self.step[i] = L::select(moves, step, self.step[i] * 0.5);
                trial[g] = row[g] - self.step[i];
            }
            let done = L::both(moves, small);
            copy_where(done, row, &trial);
            open = unless::<L>(open, done);
            if !L::any(open) {
                break;
            }
        }
        for &g in &system.unknowns {
            row[g] = or_nan(unless::<L>(L::not(open), failed), row[g]);
        }
        self.trial = trial;
    }
}

impl System {
    /// The endogenous variables and their lags, one row per period, given one row of errors per
    /// equation. A dynamic solution feeds its own values into the lags.
    pub fn solve(
        &self,
        coef: &[f64],
        errors: ArrayView2<'_, f64>,
        dynamic: bool,
    ) -> Result<Array2<f64>> {
        self.require_coefficients(coef)?;
        Error::require(errors.dim() == (self.equations, self.periods), "the errors do not fit")?;
        let mut path = self.observed.clone();
        Solver::new(self).solve(self, (coef, &flat(errors)), dynamic, &mut path);
        Ok(matrix(&path, self.periods, self.width()))
    }

    /// The sign of `det J` at these values, or NaN where the equations are undefined.
    fn side(&self, solver: &mut Solver<f64>, values: &[f64], t: usize) -> f64 {
        let order = self.unknowns.len();
        self.tape.run(&mut solver.registers, self.row_from(values, t));
        self.fill_jacobian(&mut solver.matrix, order, &solver.registers);
        let sign = eliminate(&mut solver.matrix, order, order);
        let sum: f64 = self.tape.outputs.iter().map(|&register| solver.registers[register]).sum();
        if (sum + log_pivots(&solver.matrix, order, order)).is_finite() { sign } else { f64::NAN }
    }

    /// Whether `det J` changes sign between periods, and whether it does so along some variable's
    /// axis, as it must between two solutions on that line.
    pub(super) fn folds(&self, coef: &[f64]) -> (bool, bool) {
        if self.constant_jacobian {
            return (false, false);
        }
        let mut solver = Solver::<f64>::new(self);
        self.tape.set(&mut solver.registers, coef);
        let rows = matrix(&self.observed, self.periods, self.width());
        let row = |t: usize| rows.slice(s![t, ..]).to_vec();
        let sides: Vec<f64> =
            (0..self.periods).map(|t| self.side(&mut solver, &row(t), t)).collect();
        let mut folded = false;
        for t in (0..self.periods).step_by(self.periods.div_ceil(5)) {
            for (i, &g) in self.unknowns.iter().enumerate() {
                for direction in [-0.25, 0.25] {
                    // Stride outward, and on leaving the domain close in on its edge.
                    let (mut values, mut stride) = (row(t), direction * solver.sizes[i]);
                    for _ in 0..40 {
                        values[g] += stride;
                        let side = self.side(&mut solver, &values, t);
                        folded |= side == -sides[t];
                        if side.is_nan() {
                            values[g] -= stride;
                            stride /= 2.0;
                        }
                    }
                }
            }
        }
        (sides.contains(&1.0) && sides.contains(&-1.0), folded)
    }
}
