//! Whether a system is identified, and whether its likelihood is bounded.

use ndarray::{Array1, Array2, ArrayView1, Axis, concatenate};

use super::graph::Node;
use super::instrumental::Estimator;
use super::model::Model;
use super::moments::Instruments;
use super::optimiser::{Curvature, Objective};
use super::space::Metric;
use super::system::System;
use crate::engine::Draws;
use crate::linalg::dense::{Basis, length, lower_factor, symmetric_eigen};
use crate::{Error, Result};

/// An eigenvalue of [`identification`] below this is rounding noise.
const FLAT: f64 = 1e-12;

/// 2SLS, LIML and 3SLS take equations that are linear in coefficients of their own.
pub fn estimator(system: &System, metric: &Metric, estimator: Estimator) -> Result<()> {
    let shared = metric.terms.windows(2).any(|pair| pair[0].parameter == pair[1].parameter);
    if estimator != Estimator::Fiml && (shared || !system.linear_in_coefficients) {
        return Err(Error::NeedsFiml);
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
            let instruments = instruments.count();
            return Err(Error::OrderCondition { equation, coefficients: count, instruments });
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
        let variables = places.map(|i| system.unknowns[i]).collect();
        return Err(Error::DependentVariables { variables });
    }
    let periods = system.periods as f64;
    let pivots = basis.coordinates.diag().into_iter().skip(first);
    let log_determinant: f64 = pivots.map(|pivot| 2.0 * pivot.ln() - periods.ln()).sum();
    Ok(system.log_constant() - periods / 2.0 * log_determinant)
}

/// The cross-product of the terms' expected values at coefficients in general position. It is
/// singular along just the directions that the data cannot settle.
fn identification(model: &Model<'_>, metric: &Metric) -> Option<Array2<f64>> {
    let (system, p, terms) = (model.system, model.space.dimension(), &model.likelihood.terms);
    let (mut draws, mut coef) = (Draws::<f64>::new(0, 0, 0.0), vec![0.0; system.coefficients]);
    let mut work = model.work::<f64>(true);
    [2.0, 1.0, 0.5, 0.1, 0.01, 0.0].into_iter().find_map(|spread| {
        let mut point: Vec<f64> =
            (0..p).map(|_| spread * draws.sign() * (0.5 + draws.uniform())).collect();
        model.space.coefficients(&point, &mut coef);
        let (mut surface, height) =
            model.surface((&system.observed, Some(&coef)), &mut work, &mut point);
        surface.curvature(Curvature::Information, &mut vec![0.0; p * p]);
        let mut products = Array2::<f64>::zeros((p, p));
        for (j, term) in terms.iter().enumerate() {
            let scale = metric.scales[term.equation];
            for (k, other) in terms.iter().enumerate().filter(|k| k.1.equation == term.equation) {
                products[[term.parameter, other.parameter]] +=
                    surface.work.cross[j * terms.len() + k] / scale / scale;
            }
        }
        // The terms themselves have length 1, so only larger ones need scaling.
        let sizes = products.diag().mapv(|square| square.max(1.0).sqrt());
        let scaled = products / &sizes / sizes.insert_axis(Axis(1));
        (height + scaled.sum()).is_finite().then_some(scaled)
    })
}

/// Spares an identified system the eigenproblem, which is slow and deaf to Ctrl-C.
fn is_clearly_definite(products: &Array2<f64>) -> bool {
    let mut shifted = products.clone();
    shifted.diag_mut().map_inplace(|entry| *entry -= 100.0 * FLAT);
    lower_factor(shifted.view()).is_some()
}

/// The rank condition.
pub fn rank(model: &Model<'_>, metric: &Metric) -> Result<()> {
    let Some(products) = identification(model, metric) else {
        return Err(Error::SingularJacobian);
    };
    if is_clearly_definite(&products) {
        return Ok(());
    }
    let (values, vectors) = symmetric_eigen(products.view())?;
    let flat: Vec<usize> = (0..values.len()).filter(|&j| values[j] <= FLAT).collect();
    if flat.is_empty() {
        return Ok(());
    }
    let moves = model.space.directions.dot(&vectors.select(Axis(1), &flat));
    Err(Error::RankCondition { coefficients: involved(&moves, metric.sizes().view()) })
}

/// A largest set of directions that the data can settle. Holding the others costs no likelihood.
pub fn identified_directions(model: &Model<'_>, metric: &Metric) -> Result<Vec<usize>> {
    let mut kept: Vec<usize> = (0..model.space.dimension()).collect();
    let Some(products) = identification(model, metric) else { return Ok(kept) };
    if is_clearly_definite(&products) {
        return Ok(kept);
    }
    while !kept.is_empty() {
        let (values, vectors) =
            symmetric_eigen(products.select(Axis(0), &kept).select(Axis(1), &kept).view())?;
        if values[0] > FLAT {
            break;
        }
        let by_size =
            |&i: &usize, &j: &usize| vectors[[i, 0]].abs().total_cmp(&vectors[[j, 0]].abs());
        kept.remove((0..kept.len()).max_by(by_size).unwrap_or(0));
    }
    Ok(kept)
}

/// The coefficients that take a real part in these directions.
fn involved(moves: &Array2<f64>, sizes: ArrayView1<'_, f64>) -> Vec<usize> {
    let shares: Array1<f64> = moves.map_axis(Axis(1), length) * sizes;
    let largest = shares.fold(0.0, |most: f64, &share| most.max(share));
    (0..shares.len()).filter(|&k| shares[k] > 1e-5 * largest).collect()
}
