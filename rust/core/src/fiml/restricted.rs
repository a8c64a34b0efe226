//! Finding the observed sample's maximum under a hypothesis.

use ndarray::{Array1, Array2};

use super::instrumental::Estimator;
use super::model::{Model, ModelWork, SIMULATED};
use super::space::{Metric, Space};
use super::testing::Hypothesis;
use crate::engine::Draws;
use crate::linalg::dense::length;

const RANDOM_STARTS: usize = 12;
/// The first stage of a path, in standard errors of least squares.
const FIRST_STAGE: f64 = 4.0;
const MAX_STAGES: i32 = 16;

/// The best of the maxima from random starts and from a path. Far from the estimate the usual
/// starts can lie on the wrong side of `det J = 0`, which would overstate the likelihood ratio.
pub fn search(
    null: &Model<'_>,
    unrestricted: (&Space, &Metric),
    hypothesis: &Hypothesis,
    work: &mut ModelWork<f64>,
) -> Vec<f64> {
    let system = null.system;
    if !null.likelihood.terms.iter().any(|term| term.simultaneous) {
        return null.space.origin.clone();
    }
    null.load(&system.observed, Estimator::Fiml, work);
    null.climb(&system.observed, SIMULATED, work);
    let guess =
        follow_path(null, unrestricted, &hypothesis.rows, &hypothesis.targets.clone().into());
    null.climb_from(&guess, &system.observed, SIMULATED, work);
    for index in 0..if system.is_linear() { RANDOM_STARTS } else { RANDOM_STARTS / 3 } {
        null.scatter(&mut Draws::new(0, 0, index as f64), &mut work.point);
        null.climb(&system.observed, SIMULATED, work);
    }
    work.coef.clone()
}

/// Moves the targets away from the estimate in doubling stages, refitting at each, and returns
/// where that path leads. It tracks a narrow ridge that random starts would miss.
fn follow_path(
    null: &Model<'_>,
    (space, metric): (&Space, &Metric),
    rows: &Array2<f64>,
    targets: &Array1<f64>,
) -> Vec<f64> {
    let (system, estimate) = (null.system, Array1::from(space.origin.clone()));
    let change = Array1::from(null.space.origin.clone()) - &estimate;
    let distance = length(space.projector().dot(&change).view());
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
