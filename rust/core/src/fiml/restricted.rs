//! Finding the observed sample's maximum under a hypothesis.

use ndarray::{Array1, Array2, ArrayView1, Axis};

use super::graph::{Graph, Id};
use super::instrumental::Estimator;
use super::model::{Model, ModelWork, REPORTED, SIMULATED};
use super::space::{Metric, Space};
use super::system::System;
use super::tape::Tape;
use super::testing::Hypothesis;
use crate::engine::Draws;
use crate::linalg::dense::{length, matrix};
use crate::{Error, Result};

const RANDOM_STARTS: usize = 12;
/// The first stage of a path, in standard errors of least squares.
const FIRST_STAGE: f64 = 4.0;
/// How far a ridge is followed, in the same units.
const FAR: f64 = 512.0;
const MAX_STAGES: i32 = 16;

/// The best of the maxima from random starts and from paths. Far from the estimate the usual
/// starts can lie on the wrong side of `det J = 0`, which would overstate the likelihood ratio.
pub fn search(
    null: &Model<'_>,
    (free, metric): (&Model<'_>, &Metric),
    hypothesis: &Hypothesis,
    work: &mut ModelWork<f64>,
) -> Vec<f64> {
    let system = null.system;
    if !null.likelihood.terms.iter().any(|term| term.simultaneous) {
        return null.space.origin.clone();
    }
    null.load(&system.observed, Estimator::Fiml, work);
    null.climb(&system.observed, SIMULATED, work);
    if let Hypothesis::Linear { rows, targets } = hypothesis {
        let (unrestricted, targets) = ((&free.space, metric), Array1::from(targets.clone()));
        let distance = distance(&free.space, &null.space.origin);
        let mut guesses = vec![follow_path(system, unrestricted, (rows, &targets), distance)];
        if system.is_linear() && distance > FIRST_STAGE {
            guesses.extend(along_ridges((free, metric), rows, &targets));
        }
        for guess in guesses {
            null.climb_from(&guess, &system.observed, SIMULATED, work);
        }
    }
    for index in 0..if system.is_linear() { RANDOM_STARTS } else { RANDOM_STARTS / 3 } {
        null.scatter(&mut Draws::new(0, 0, index as f64), &mut work.point);
        null.climb(&system.observed, SIMULATED, work);
    }
    work.coef.clone()
}

/// From the estimate, in standard errors of least squares.
fn distance(space: &Space, coef: &[f64]) -> f64 {
    let change = &ArrayView1::from(coef) - &ArrayView1::from(&space.origin);
    length(space.projector().dot(&change).view())
}

/// A start for each equation that the hypothesis bears on. As an equation's left side loses its
/// weight, all its coefficients run off along one line, and the likelihood levels off. A path in an
/// endogenous term finds that line, where a path in an intercept, say, may not.
fn along_ridges(
    (free, metric): (&Model<'_>, &Metric),
    rows: &Array2<f64>,
    targets: &Array1<f64>,
) -> Vec<Vec<f64>> {
    let (space, estimate) = (&free.space, ArrayView1::from(&free.space.origin));
    let (bearings, gaps) = (rows.dot(&space.directions), targets - &rows.dot(&estimate));
    let start = |equation: usize| {
        let mut own = free
            .likelihood
            .terms
            .iter()
            .filter(|term| term.equation == equation && term.parameter < space.dimension());
        own.clone().find(|term| bearings.column(term.parameter).iter().any(|&x| x != 0.0))?;
        let parameter = own.rfind(|term| term.simultaneous)?.parameter;
        let row = space.projector().select(Axis(0), &[parameter]);
        let far = row.dot(&estimate) + FAR;
        let line =
            Array1::from(follow_path(free.system, (space, metric), (&row, &far), FAR)) - estimate;
        let change = rows.dot(&line);
        let share = change.dot(&gaps) / change.dot(&change);
        share.is_finite().then(|| (line * share + estimate).to_vec())
    };
    (0..free.system.equations).filter_map(start).collect()
}

/// Moves the targets away from the estimate in doubling stages, refitting at each, and returns
/// where that path leads. It tracks a narrow ridge that random starts would miss.
fn follow_path(
    system: &System,
    (space, metric): (&Space, &Metric),
    (rows, targets): (&Array2<f64>, &Array1<f64>),
    distance: f64,
) -> Vec<f64> {
    let estimate = Array1::from(space.origin.clone());
    let stages = ((distance / FIRST_STAGE).log2().ceil() as i32).clamp(0, MAX_STAGES);
    let (met, mut last, mut guess) = (rows.dot(&estimate), estimate.clone(), estimate.to_vec());
    for stage in (1..=stages).rev() {
        let partial = (targets - &met) * 0.5f64.powi(stage) + &met;
        let Ok(plane) = space.restricted(metric, rows.view(), partial.view()) else { break };
        let model = Model::new(system, plane);
        let mut work = model.work::<f64>(false);
        model.load(&system.observed, Estimator::Fiml, &mut work);
        model.climb_from(&guess, &system.observed, SIMULATED, &mut work);
        let reached = Array1::from(work.coef);
        let next_stride = if stage == stages { 1.0 } else { 2.0 };
        guess = ((&reached - &last) * next_stride + &reached).to_vec();
        last = reached;
    }
    guess
}

/// Fits under a nonlinear hypothesis's tangent plane, and moves the plane there, until it rests.
pub fn tangent_model<'a>(
    system: &'a System,
    (space, metric): (&Space, &Metric),
    graph: &Graph,
    roots: &[Id],
    estimator: Estimator,
) -> Result<Model<'a>> {
    let (mut graph, mut nodes, q) = (graph.clone(), roots.to_vec(), roots.len());
    for k in 0..system.coefficients {
        nodes.extend(graph.along(roots, |j| f64::from(j == k)));
    }
    let (tape, mut coef) = (Tape::new(&graph, &nodes), space.origin.clone());
    let (mut first_plane, mut share, mut last_move) = (None, 1.0, Array1::zeros(coef.len()));
    for _ in 0..200 {
        let values = tape.values(&coef);
        if !values.iter().all(|value| value.is_finite()) {
            break;
        }
        let rows = matrix(&values[q..], coef.len(), q).reversed_axes();
        let targets = rows.dot(&ArrayView1::from(&coef)) - ArrayView1::from(&values[..q]);
        let plane = match space.restricted(metric, rows.view(), targets.view()) {
            Err(_) if first_plane.is_some() => break,
            plane => plane?,
        };
        first_plane.get_or_insert_with(|| plane.clone());
        let model = Model::new(system, plane);
        let mut work = model.work::<f64>(false);
        if estimator == Estimator::Fiml {
            model.load(&system.observed, estimator, &mut work);
            model.climb(&system.observed, REPORTED, &mut work);
            model.climb_from(&coef, &system.observed, REPORTED, &mut work);
        } else {
            model.load(&system.observed, Estimator::ThreeStage, &mut work);
        }
        let change = Array1::from(work.coef.clone()) - ArrayView1::from(&coef);
        let moved = space.projector().dot(&change);
        if moved.dot(&moved) < 1e-10 {
            return Ok(model);
        }
        // The plane ignores the hypothesis's curvature, which can make full moves swing to and fro.
        if moved.dot(&last_move) < -0.5 * last_move.dot(&last_move) {
            share /= 2.0;
        }
        coef = (change * share + ArrayView1::from(&coef)).to_vec();
        last_move = moved;
    }
    // The Wald statistic needs no restricted fit, and `null_holds` warns a bootstrap off.
    Ok(Model::new(system, first_plane.ok_or(Error::DependentRestrictions)?))
}
