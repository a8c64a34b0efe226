//! The coefficients that a fit may choose from, in well-conditioned coordinates.
//!
//! Coefficients are `origin + directions * point`. The directions move the errors orthonormally,
//! so neither units nor near-collinear regressors cost accuracy, and linear restrictions only
//! remove directions.

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, s};

use super::graph::{ENDOGENOUS, Graph, Id, ZERO};
use super::system::System;
use crate::hypothesis::Hypothesis;
use crate::linalg::dense::{Basis, Times, flat, length, matrix};
use crate::linalg::dot;
use crate::simd::Lane;
use crate::{Error, Result};

/// The derivative of one equation's error by one parameter.
#[derive(Clone, Copy, Debug)]
pub(super) struct Term {
    pub parameter: usize,
    pub equation: usize,
    pub node: Id,
    /// Whether it holds current endogenous variables.
    pub simultaneous: bool,
}

/// The terms along each column of `directions`, in order of parameter.
pub(super) fn terms(
    graph: &mut Graph,
    errors: &[Id],
    directions: ArrayView2<'_, f64>,
) -> Vec<Term> {
    let mut terms = Vec::new();
    for (parameter, direction) in directions.columns().into_iter().enumerate() {
        for (equation, node) in graph.along(errors, |k| direction[k]).into_iter().enumerate() {
            if node != ZERO {
                let simultaneous = graph.uses(node, ENDOGENOUS);
                terms.push(Term { parameter, equation, node, simultaneous });
            }
        }
    }
    terms
}

/// The errors' derivatives at one point, compressed by a QR factor for each equation.
pub(super) struct Metric {
    /// `factor' factor` is the cross-product of the derivatives, over each equation's variance.
    factor: Array2<f64>,
    /// The standardised errors in the same coordinates.
    errors: Array1<f64>,
    /// The root mean square of each equation's errors.
    pub scales: Vec<f64>,
    /// The terms of the coefficients themselves.
    pub terms: Vec<Term>,
}

impl Metric {
    pub fn at(system: &System, coef: &[f64]) -> Result<Self> {
        let mut graph = system.graph.clone();
        let terms = terms(&mut graph, system.errors(), Array2::eye(coef.len()).view());
        let mut factor = Array2::zeros((terms.len(), coef.len()));
        let (mut errors, mut scales, mut row) = (Array1::zeros(terms.len()), Vec::new(), 0);
        for (equation, &error) in system.errors().iter().enumerate() {
            let own: Vec<&Term> = terms.iter().filter(|term| term.equation == equation).collect();
            let nodes: Vec<Id> = own.iter().map(|term| term.node).chain([error]).collect();
            let values = system.evaluate(&graph, &nodes, coef);
            if let Some(((_, t), _)) = values.indexed_iter().find(|(_, v)| !v.is_finite()) {
                return Err(Error::Undefined { equation, period: t });
            }
            let scale = length(values.row(own.len())) / (system.periods as f64).sqrt();
            if scale == 0.0 {
                return Err(Error::ExactFit { equation });
            }
            let basis = Basis::of_columns(values.slice(s![..own.len(), ..]).t());
            let rows = s![row..row + basis.rank()];
            for (term, column) in own.iter().zip(basis.coordinates.columns()) {
                factor.column_mut(term.parameter).slice_mut(rows).assign(&(&column / scale));
            }
            errors.slice_mut(rows).assign(&(basis.vectors.dot(&values.row(own.len())) / scale));
            scales.push(scale);
            row += basis.rank();
        }
        Ok(Self { factor, errors, scales, terms })
    }

    /// The columns of `free`, those that leave the Jacobian alone first, and their basis.
    fn orthonormalise(&self, free: &Array2<f64>) -> (Array2<f64>, Basis) {
        let mut order: Vec<usize> = (0..free.ncols()).collect();
        order.sort_by_cached_key(|&j| {
            self.terms.iter().any(|term| term.simultaneous && free[[term.parameter, j]] != 0.0)
        });
        let sorted = Array2::from_shape_fn(free.dim(), |(k, j)| free[[k, order[j]]]);
        let basis = Basis::of_columns(self.factor.times(&sorted).view());
        (sorted, basis)
    }

    /// The Gauss-Newton step, and the fall in the standardised sum of squares that it promises.
    fn step(&self) -> (Array1<f64>, f64) {
        let basis = Basis::of_columns(self.factor.view());
        let along = basis.vectors.dot(&self.errors);
        (-basis.to_coefficients().dot(&along), along.dot(&along))
    }

    /// How far each coefficient alone moves the errors.
    pub fn sizes(&self) -> Array1<f64> {
        self.factor.map_axis(Axis(0), length)
    }
}

/// Least squares on every equation, by Gauss-Newton steps from `start`.
pub(super) fn least_squares(system: &System, start: &[f64]) -> Result<Vec<f64>> {
    let mut coef = start.to_vec();
    for _ in 0..if system.linear_in_coefficients { 2 } else { 50 } {
        let metric = Metric::at(system, &coef)?;
        let (step, promised) = metric.step();
        let improves = |trial: &Vec<f64>| {
            let errors = system.residuals(trial);
            let ratios = errors.rows().into_iter().zip(&metric.scales).map(|(u, s)| length(u) / s);
            ratios.map(|r| r * r).sum::<f64>() < (system.periods * system.equations) as f64
        };
        let moved = |halvings| (&step * 0.5f64.powi(halvings) + ArrayView1::from(&coef)).to_vec();
        match (0..30).map(moved).find(improves) {
            Some(better) if promised > 1e-16 => coef = better,
            _ => break,
        }
    }
    Ok(coef)
}

#[derive(Clone, Debug)]
pub(super) struct Space {
    pub origin: Vec<f64>,
    pub directions: Array2<f64>,
    /// `directions` in row-major order.
    rows: Vec<f64>,
    /// From a change of coefficients to the nearest point, in row-major order.
    projector: Vec<f64>,
}

impl Space {
    pub fn unrestricted(metric: &Metric, origin: &[f64]) -> Result<Self> {
        Self::new(metric, origin.to_vec(), &Array2::eye(origin.len()))
    }

    fn new(metric: &Metric, origin: Vec<f64>, free: &Array2<f64>) -> Result<Self> {
        let (sorted, basis) = metric.orthonormalise(free);
        if let Some(dependent) = basis.dependent_set() {
            let is_used = |&k: &usize| dependent.iter().any(|&j| sorted[[k, j]] != 0.0);
            let columns = (0..origin.len()).filter(is_used).collect();
            return Err(Error::Collinear { equation: 0, columns });
        }
        let directions = sorted.times(&basis.to_coefficients());
        let projector = flat(basis.vectors.times(&metric.factor).view());
        Ok(Self { origin, rows: flat(directions.view()), directions, projector })
    }

    /// The restrictions `rows * coef = targets`, recombined so as to be orthonormal in this space.
    pub fn whiten(
        &self,
        rows: ArrayView2<'_, f64>,
        targets: ArrayView1<'_, f64>,
    ) -> Result<(Array2<f64>, Array1<f64>, Array2<f64>)> {
        let Hypothesis { rows: basis, to_rows } = Hypothesis::new(rows, self.directions.view())?;
        Ok((to_rows.times(&rows), to_rows.dot(&targets), basis))
    }

    /// The part of this space where `rows * coef = targets`.
    pub fn restricted(
        &self,
        metric: &Metric,
        rows: ArrayView2<'_, f64>,
        targets: ArrayView1<'_, f64>,
    ) -> Result<Self> {
        let (white_rows, white_targets, basis) = self.whiten(rows, targets)?;
        let mut origin = Array1::from(self.origin.clone());
        let gap = white_targets - white_rows.dot(&origin);
        origin += &self.directions.dot(&basis.t().dot(&gap));
        // Elimination keeps the free directions sparse, and a fixed coefficient exact.
        let sizes = metric.sizes();
        let mut scaled = &rows / &sizes;
        let lengths = scaled.map_axis(Axis(1), length);
        scaled /= &lengths.view().insert_axis(Axis(1));
        let pivots = Basis::of_columns(scaled.view());
        let gap = (&targets - &rows.dot(&origin)) / &lengths;
        origin += &(pivots.to_coefficients().dot(&pivots.vectors.dot(&gap)) / &sizes);
        for (row, target) in rows.rows().into_iter().zip(targets) {
            let mut used = row.iter().enumerate().filter(|entry| *entry.1 != 0.0);
            if let (Some((k, weight)), None) = (used.next(), used.next()) {
                origin[k] = target / weight;
            }
        }
        let free = pivots.null_space().mapv(|v| if v.abs() < 1e-14 { 0.0 } else { v });
        Self::new(metric, origin.to_vec(), &(free / sizes.insert_axis(Axis(1))))
    }

    /// The subspace along some of the directions.
    pub fn along(&self, kept: &[usize]) -> Self {
        let directions = self.directions.select(Axis(1), kept);
        let projector = flat(self.projector().select(Axis(0), kept).view());
        Self { origin: self.origin.clone(), rows: flat(directions.view()), directions, projector }
    }

    pub fn projector(&self) -> Array2<f64> {
        matrix(&self.projector, self.dimension(), self.origin.len())
    }

    #[inline(always)]
    pub fn dimension(&self) -> usize {
        self.directions.ncols()
    }

    #[inline(always)]
    pub fn coefficients<L: Lane>(&self, point: &[L], coef: &mut [L]) {
        let p = self.dimension();
        for (k, value) in coef.iter_mut().enumerate() {
            *value = dot::<L, f64>(&point[..p], &self.rows[k * p..]) + self.origin[k];
        }
    }

    /// The point whose errors are nearest to those of `coef`.
    #[inline(always)]
    pub fn nearest<L: Lane>(&self, coef: &[L], point: &mut [L]) {
        for (j, value) in point[..self.dimension()].iter_mut().enumerate() {
            *value = L::zero();
            for (k, &weight) in self.projector[j * coef.len()..][..coef.len()].iter().enumerate() {
                if weight != 0.0 {
                    *value += (coef[k] - self.origin[k]) * weight;
                }
            }
        }
    }
}
