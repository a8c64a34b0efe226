//! Scoring, then damped Newton steps, then full ones (Calzolari and Panattoni, note 1).
//! Each lane takes its own steps.

use super::lanes::{copy_where, either, finite, no_lanes, unless};
use crate::linalg::{cholesky_bordered, dot, poll_after, solve_upper};
use crate::simd::Lane;
use crate::simd::indicator;

const MAX_ITERATIONS: usize = 200;
/// Below this Newton decrement a rise cannot be told from rounding, so steps are taken in full.
const FULL_STEP: f64 = 1e-6;
/// Below this decrement the quadratic model tells how high the maximum is.
const PREDICTABLE: f64 = 1e-2;
/// The most that the last step's squared length may be, relative to the point's.
const AT_REST: f64 = 1e-6;
const SUFFICIENT_GAIN: f64 = 1e-4;
const LONGEST_STEP: f64 = 1024.0;
const MAX_TRIALS: usize = 45;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Curvature {
    /// Minus the Hessian of the concentrated log-likelihood.
    Hessian,
    /// The GLS-type matrix, which is never indefinite.
    Information,
}

pub(super) trait Objective<L: Lane> {
    fn value(&mut self, point: &[L]) -> L;
    /// Writes the gradient and returns how many leading parameters may move; it may reorder them.
    /// With `fresh`, the last value was taken at this point in every active lane.
    fn expand(
        &mut self,
        point: &mut [L],
        active: L::Mask,
        fresh: bool,
        gradient: &mut [L],
    ) -> usize;
    /// Writes the lower triangle for those parameters, at the point last expanded.
    fn curvature(&mut self, kind: Curvature, matrix: &mut [L]);
    /// Prepares for trials along a step from the point last expanded.
    #[inline(always)]
    fn aim(&mut self, _step: &[L]) {}

    #[inline(always)]
    fn value_along(&mut self, [point, step]: [&[L]; 2], length: L, trial: &mut [L]) -> L {
        for i in 0..point.len() {
            trial[i] = point[i] + step[i] * length;
        }
        self.value(&trial[..point.len()])
    }
}

#[derive(Clone, Copy)]
pub(super) struct Maximum<L: Lane> {
    /// The highest log-likelihood reached.
    pub value: L,
    pub converged: L::Mask,
    pub iterations: L,
}

impl<L: Lane> Maximum<L> {
    #[inline(always)]
    pub fn none() -> Self {
        Self { value: L::splat(f64::NAN), converged: no_lanes::<L>(), iterations: L::zero() }
    }

    /// Takes over `other` where it is better, and returns those lanes.
    #[inline(always)]
    pub fn absorb(&mut self, other: Self) -> L::Mask {
        // Of two equal heights, the converged one wins.
        let settles = unless::<L>(other.converged, self.converged);
        let margin = L::select(settles, L::splat(-1e-7), L::splat(1e-7));
        let higher = (self.value + margin).less_than(other.value);
        let better = either::<L>(higher, L::not(finite(self.value)));
        self.value = L::select(better, other.value, self.value);
        self.iterations = L::select(better, other.iterations, self.iterations);
        self.converged =
            either::<L>(L::both(better, other.converged), unless::<L>(self.converged, better));
        better
    }
}

/// How to start a climb, and when to stop.
#[derive(Clone, Copy)]
pub(super) struct Goal<L> {
    /// The scoring steps before the first Newton step is tried.
    pub scoring: usize,
    /// The Newton decrement of the last step.
    pub tolerance: f64,
    /// A maximum found before. A climb that is seen to end no higher is given up.
    pub known: L,
}

pub(super) struct Optimiser<L> {
    gradient: Vec<L>,
    step: Vec<L>,
    trial: Vec<L>,
    matrix: Vec<L>,
}

impl<L: Lane> Optimiser<L> {
    pub fn new(parameters: usize) -> Self {
        let vector = L::zeros(parameters);
        let matrix = L::zeros((parameters + 1) * parameters);
        Self { gradient: vector.clone(), step: vector.clone(), trial: vector, matrix }
    }

    #[inline(always)]
    pub fn maximise<O: Objective<L>>(
        &mut self,
        objective: &mut O,
        point: &mut [L],
        goal: Goal<L>,
    ) -> Maximum<L> {
        outlined!({
            let mut best = Maximum { value: objective.value(point), ..Maximum::none() };
            let (mut active, mut fresh) = (finite(best.value), true);
            for iteration in 0..MAX_ITERATIONS {
                poll_after(8 * point.len().pow(2));
                if !L::any(active) {
                    break;
                }
                let order = objective.expand(point, active, fresh, &mut self.gradient);
                if order == 0 {
                    best.converged = active;
                    break;
                }
                self.step.fill(L::zero());
                let mut newton = no_lanes::<L>();
                if iteration >= goal.scoring {
                    newton = self.direct(objective, Curvature::Hessian, order, active);
                }
                let mut scoring = unless::<L>(active, newton);
                if L::any(scoring) {
                    scoring = self.direct(objective, Curvature::Information, order, scoring);
                }
                let decrement = dot::<L, L>(&self.step[..order], &self.gradient);
                let near = L::both(newton, decrement.less_than(L::splat(PREDICTABLE)));
                let beaten = L::both(near, (best.value + decrement * 0.4).less_than(goal.known));
                active = unless::<L>(either::<L>(newton, scoring), beaten);
                if !L::any(active) {
                    break;
                }
                best.iterations += indicator::<L>(active);
                (active, fresh) =
                    self.search(objective, point, &mut best.value, decrement, [active, scoring]);
                let level = L::both(newton, decrement.less_than(L::splat(goal.tolerance)));
                if !L::any(level) {
                    continue;
                }
                // On the way to a supremum at infinity the gains vanish too, but the steps do not.
                let reach = (dot::<L, L>(&point[..order], point) + 1.0) * AT_REST;
                let last =
                    L::both(level, dot::<L, L>(&self.step[..order], &self.step).less_than(reach));
                best.converged = either::<L>(best.converged, L::both(active, last));
                active = unless::<L>(active, last);
            }
            best
        })
    }

    /// Sets the step in those of `lanes` where the matrix is positive definite, and returns them.
    #[inline(always)]
    fn direct<O: Objective<L>>(
        &mut self,
        objective: &mut O,
        kind: Curvature,
        order: usize,
        lanes: L::Mask,
    ) -> L::Mask {
        let bordered = &mut self.matrix[..(order + 1) * order];
        let (matrix, border) = bordered.split_at_mut(order * order);
        objective.curvature(kind, matrix);
        border.copy_from_slice(&self.gradient[..order]);
        cholesky_bordered(bordered, order);
        let (factor, step) = bordered.split_at_mut(order * order);
        if !L::any(L::both(lanes, finite(step[order - 1]))) {
            return no_lanes::<L>();
        }
        solve_upper(factor, step);
        let usable = L::both(lanes, finite(step[0]));
        copy_where(usable, &mut self.step, step);
        usable
    }

    /// Halves the step until it gains enough, and doubles a full scoring step while that gains
    /// more. Returns the lanes that moved, and whether their last trial is where they stand.
    #[inline(always)]
    fn search<O: Objective<L>>(
        &mut self,
        objective: &mut O,
        point: &mut [L],
        value: &mut L,
        decrement: L,
        [active, scoring]: [L::Mask; 2],
    ) -> (L::Mask, bool) {
        let tiny = decrement.less_than(L::splat(FULL_STEP));
        let mut may_grow = unless::<L>(scoring, tiny);
        let (mut size, mut taken) = (L::splat(1.0), L::zero());
        let (mut searching, mut moved, mut fresh) = (active, no_lanes::<L>(), false);
        objective.aim(&self.step);
        for _ in 0..MAX_TRIALS {
            if !L::any(searching) {
                break;
            }
            let length = L::select(searching, size, taken);
            let reached = objective.value_along([point, &self.step], length, &mut self.trial);
            let needed = L::select(moved, L::zero(), decrement * size * SUFFICIENT_GAIN);
            let enough = either::<L>(tiny, needed.less_than(reached - *value));
            let better = L::both(searching, L::both(enough, finite(reached)));
            *value = L::select(better, reached, *value);
            taken = L::select(better, size, taken);
            moved = either::<L>(moved, better);
            fresh = !L::any(unless::<L>(searching, better));
            may_grow = L::both(L::both(may_grow, better), size.less_than(L::splat(LONGEST_STEP)));
            searching = either::<L>(may_grow, unless::<L>(searching, moved));
            size = L::select(may_grow, size * 2.0, size * 0.5);
        }
        for i in 0..point.len() {
            point[i] = L::select(moved, point[i] + self.step[i] * taken, point[i]);
        }
        (moved, fresh)
    }
}
