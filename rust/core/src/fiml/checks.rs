//! Whether a system is identified, and whether its likelihood is bounded.

use ndarray::{Array1, Array2, ArrayView1, Axis, concatenate};

use super::graph::Node;
use super::instrumental::Estimator;
use super::model::{Model, ModelWork};
use super::moments::Instruments;
use super::optimiser::{Curvature, Objective};
use super::space::Metric;
use super::system::System;
use crate::engine::Draws;
use crate::linalg::dense::{Basis, length, matrix, symmetric_eigen};
use crate::{Error, Result};

fn refuse<T>(cause: &'static str, indices: Vec<usize>) -> Result<T> {
    Err(Error::Model { cause, indices })
}

/// 2SLS, LIML and 3SLS take equations that are linear in coefficients of their own.
pub fn estimator(system: &System, metric: &Metric, estimator: Estimator) -> Result<()> {
    let shared = metric.terms.windows(2).any(|pair| pair[0].parameter == pair[1].parameter);
    if estimator != Estimator::Fiml && (shared || !system.linear_in_coefficients) {
        return refuse("needs fiml", vec![]);
    }
    Ok(())
}

/// No equation may have more coefficients of its own than there are instruments.
pub fn order(system: &System, metric: &Metric, instruments: &Instruments) -> Result<()> {
    let mut users = vec![0; system.coefficients];
    metric.terms.iter().for_each(|term| users[term.parameter] += 1);
    for equation in 0..system.equations {
        let own = metric.terms.iter().filter(|t| t.equation == equation && users[t.parameter] == 1);
        let count = own.count();
        if count > instruments.count() {
            return refuse("order", vec![equation, count, instruments.count()]);
        }
    }
    Ok(())
}

/// The least-squares errors must be neither rounding noise nor linearly dependent.
pub fn errors(system: &System, coef: &[f64], metric: &Metric) -> Result<()> {
    let sizes = metric.sizes();
    for term in &metric.terms {
        let part = sizes[term.parameter] * coef[term.parameter].abs();
        if part > 1e12 * (system.periods as f64).sqrt() {
            return Err(Error::ExactFit { equation: term.equation });
        }
    }
    match Basis::of_columns(system.residuals(coef).t()).dependent_set() {
        Some(equations) => Err(Error::SingularCovariance { equations }),
        None => Ok(()),
    }
}

/// The log-likelihood of a linear system's unrestricted reduced form. It bounds the system's own,
/// and exists when the unknowns and the instruments together have full rank.
pub fn reduced_form(system: &System, instruments: &Instruments) -> Result<f64> {
    let mut graph = system.graph.clone();
    let nodes: Vec<_> = system.unknowns.iter().map(|&g| graph.push(Node::Endogenous(g))).collect();
    let unknowns = system.evaluate(&graph, &nodes, &[]);
    let columns = concatenate![Axis(0), instruments.observed, unknowns];
    let (basis, first) = (Basis::of_columns(columns.t()), instruments.count());
    if let Some(dependent) = basis.dependent_set() {
        let places = dependent.iter().filter_map(|j| j.checked_sub(first));
        return refuse("dependent variables", places.map(|i| system.unknowns[i]).collect());
    }
    let periods = system.periods as f64;
    let pivots = basis.coordinates.diag().into_iter().skip(first);
    let log_determinant: f64 = pivots.map(|pivot| 2.0 * pivot.ln() - periods.ln()).sum();
    Ok(system.log_constant() - periods / 2.0 * log_determinant)
}

/// The rank condition: the GLS-type matrix must be regular at coefficients in general position.
pub fn rank(model: &Model<'_>, metric: &Metric, work: &mut ModelWork<f64>) -> Result<()> {
    let (system, p) = (model.system, model.space.dimension());
    let (mut draws, mut coef) = (Draws::<f64>::new(0, 0, 0), vec![0.0; p]);
    let (mut verdict, mut failures) = (refuse("singular jacobian", vec![]), 0);
    for spread in [2.0, 1.0, 0.5, 0.1, 0.01, 0.0] {
        let mut point: Vec<f64> =
            (0..p).map(|_| spread * draws.sign() * (0.5 + draws.uniform())).collect();
        model.space.coefficients(&point, &mut coef);
        let (mut surface, height) =
            model.surface((&system.observed, Some(&coef)), work, &mut point);
        let mut information = vec![0.0; p * p];
        surface.curvature(Curvature::Information, &mut information);
        if !(height + information.iter().sum::<f64>()).is_finite() {
            continue;
        }
        let (values, vectors) = symmetric_eigen(matrix(&information, p, p).view())?;
        let floor = 1e-12 * values[p - 1].max(1.0);
        if values[0] > floor {
            return Ok(());
        }
        let flat: Vec<usize> = (0..p).filter(|&j| values[j] <= floor).collect();
        let moves = model.space.directions.dot(&vectors.select(Axis(1), &flat));
        verdict = refuse("rank", involved(&moves, metric.sizes().view()));
        failures += 1;
        if failures == 2 {
            break;
        }
    }
    verdict
}

/// The coefficients that take a real part in these directions.
fn involved(moves: &Array2<f64>, sizes: ArrayView1<'_, f64>) -> Vec<usize> {
    let shares: Array1<f64> = moves.map_axis(Axis(1), length) * sizes;
    let largest = shares.fold(0.0, |most: f64, &share| most.max(share));
    (0..shares.len()).filter(|&k| shares[k] > 1e-5 * largest).collect()
}
