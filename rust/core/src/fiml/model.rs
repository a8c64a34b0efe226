//! A system compiled for one space of coefficients, and its estimation on any sample.

use std::f64::consts::PI;

use super::instrumental::{Estimator, Instrumental};
use super::lanes::{copy_where, finite, or_nan};
use super::likelihood::{Likelihood, LikelihoodWork, Surface};
use super::linear::{LinearObjective, LinearWork};
use super::moments::{MomentWork, Moments};
use super::optimiser::{Goal, Maximum, Optimiser};
use super::reduced::Reduced;
use super::space::{Space, terms};
use super::system::System;
use crate::engine::Draws;
use crate::simd::Lane;

/// The last Newton decrement of a fit that is reported, and of one in a simulation.
pub(super) const REPORTED: f64 = 1e-12;
pub(super) const SIMULATED: f64 = 1e-7;
const SCORING_STEPS: usize = 2;

pub(super) struct Model<'a> {
    pub system: &'a System,
    pub space: Space,
    /// Present when the system is linear in its coefficients.
    pub moments: Option<Moments>,
    linear: Option<Reduced>,
    pub likelihood: Likelihood,
}

pub struct ModelWork<L: Lane> {
    pub(super) moments: Option<(MomentWork<L>, Instrumental<L>)>,
    linear: Option<LinearWork<L>>,
    likelihood: Option<LikelihoodWork<L>>,
    optimiser: Optimiser<L>,
    /// Where the next climb starts.
    pub(super) point: Vec<L>,
    /// The start that [`Model::load`] found.
    start: Vec<L>,
    reached: Vec<L>,
    /// The best of the climbs since [`Model::load`].
    pub(super) best: Maximum<L>,
    pub(super) coef: Vec<L>,
}

impl<'a> Model<'a> {
    pub fn new(system: &'a System, space: Space) -> Self {
        let mut graph = system.graph.clone();
        let terms = terms(&mut graph, system.errors(), space.directions.view());
        let moments =
            system.linear_in_coefficients.then(|| Moments::new(system, &mut graph, &terms, &space));
        let linear = moments.as_ref().filter(|_| system.is_linear());
        let linear = linear.map(|moments| Reduced::new(system, &graph, &space, moments));
        let likelihood = Likelihood::new(system, &mut graph, &space, &terms);
        Self { system, space, moments, linear, likelihood }
    }

    /// Working memory. Only with `by_period` has a linear system a [`Model::surface`].
    pub fn work<L: Lane>(&self, by_period: bool) -> ModelWork<L> {
        let (system, dimension) = (self.system, self.space.dimension());
        let moments = self.moments.as_ref();
        let parameters = moments.map_or(dimension, |moments| moments.parameters);
        ModelWork {
            moments: moments.map(|moments| {
                let estimates = Instrumental::new(moments, system.periods, dimension);
                (moments.work(system, &self.space), estimates)
            }),
            linear: self.linear.as_ref().map(LinearWork::new),
            likelihood: (by_period || self.linear.is_none()).then(|| self.likelihood.work(system)),
            optimiser: Optimiser::new(parameters),
            point: L::zeros(parameters),
            start: L::zeros(parameters),
            reached: L::zeros(system.coefficients),
            best: Maximum::none(),
            coef: L::zeros(system.coefficients),
        }
    }

    /// Roughly the numbers in the working memory.
    pub fn footprint(&self, by_period: bool) -> usize {
        let general =
            if by_period || self.linear.is_none() { self.likelihood.width(self.system) } else { 0 };
        let width = general + self.moments.as_ref().map_or(0, Moments::width);
        self.system.periods * width + 6 * self.system.coefficients.pow(2)
    }

    /// Roughly the multiply-adds of loading a sample and climbing once.
    pub fn cost(&self) -> f64 {
        let size = (self.likelihood.terms.len() + self.system.equations) as f64;
        let step = match self.linear {
            Some(_) => size * size * (size / 6.0 + 4.0 * self.system.equations as f64),
            None => 2.0 * self.likelihood.cost(self.system) + size.powi(3) / 6.0,
        };
        8.0 * step + 2.0 * self.system.periods as f64 * size * size
    }

    /// Takes a new sample and sets `point` to this estimator's estimate; FIML gets its start, which
    /// is 2SLS, or the origin where there is no such thing.
    #[inline(always)]
    pub fn load<L: Lane>(&self, path: &[L], estimator: Estimator, work: &mut ModelWork<L>) {
        outlined!({
            work.best = Maximum::none();
            let (Some(moments), Some((loaded, estimates))) = (&self.moments, &mut work.moments)
            else {
                return work.point.fill(L::zero());
            };
            moments.load(self.system, path, loaded);
            estimates.estimate((moments, loaded), estimator, &mut work.point);
            if let (Some(reduced), Some(own)) = (&self.linear, &mut work.linear) {
                reduced.load(moments, &loaded.cross, &mut own.sample);
            }
            if estimator == Estimator::Fiml {
                for value in &mut work.point[..self.space.dimension()] {
                    *value = L::select(finite(*value), *value, L::zero());
                }
                work.start.copy_from_slice(&work.point);
            } else {
                self.space.coefficients(&work.point, &mut work.coef);
                work.best.converged = finite(work.coef[0]);
            }
        })
    }

    /// A random start: Cauchy along the terms that hold endogenous variables.
    pub fn scatter(&self, draws: &mut Draws<f64>, point: &mut [f64]) {
        point.fill(0.0);
        for term in &self.likelihood.terms {
            // A length of sqrt(periods) moves an equation's errors by their own size.
            let spread = match (term.simultaneous, self.system.linear_in_coefficients) {
                (true, _) => 3.0 * (self.system.periods as f64).sqrt(),
                (false, linear) => f64::from(!linear),
            };
            point[term.parameter] += spread * (PI * (draws.uniform() - 0.5)).tan();
        }
    }

    /// Climbs from the point nearest to `coef`, another estimate, which is good enough for Newton.
    /// Returns the height reached.
    #[inline(always)]
    pub fn climb_from<L: Lane>(
        &self,
        coef: &[L],
        path: &[L],
        tolerance: f64,
        work: &mut ModelWork<L>,
    ) -> L {
        self.space.nearest(coef, &mut work.point);
        self.ascend(path, (0, tolerance), work)
    }

    /// Climbs in some lanes from the start that [`Model::load`] found.
    #[inline(always)]
    pub fn climb_from_start<L: Lane>(
        &self,
        lanes: L::Mask,
        path: &[L],
        tolerance: f64,
        work: &mut ModelWork<L>,
    ) {
        if L::any(lanes) {
            for (value, &start) in work.point.iter_mut().zip(&work.start) {
                *value = or_nan(lanes, start);
            }
            self.climb(path, tolerance, work);
        }
    }

    /// Climbs from `point`, and keeps the result where it is the best so far.
    #[inline(always)]
    pub fn climb<L: Lane>(&self, path: &[L], tolerance: f64, work: &mut ModelWork<L>) {
        self.ascend(path, (SCORING_STEPS, tolerance), work);
    }

    #[inline(always)]
    fn ascend<L: Lane>(
        &self,
        path: &[L],
        (scoring, tolerance): (usize, f64),
        work: &mut ModelWork<L>,
    ) -> L {
        outlined!({
            let (system, dimension) = (self.system, self.space.dimension());
            let known =
                L::select(work.best.converged, work.best.value, L::splat(f64::NEG_INFINITY));
            let goal = Goal { scoring, tolerance, known };
            let maximum = match (&self.linear, &self.moments, &mut work.linear, &work.moments) {
                (Some(reduced), Some(moments), Some(own), Some((loaded, _))) => {
                    reduced.enter(&mut work.point);
                    let point = &mut work.point[..reduced.parameters()];
                    let mut objective = LinearObjective { system, reduced, work: own };
                    let maximum = work.optimiser.maximise(&mut objective, point, goal);
                    reduced.leave((moments, &loaded.cross), &mut work.point, &mut own.sample);
                    maximum
                }
                _ => {
                    let mut surface = self.surface_on(path, &mut work.likelihood);
                    work.optimiser.maximise(&mut surface, &mut work.point[..dimension], goal)
                }
            };
            self.space.coefficients(&work.point, &mut work.reached);
            let better = work.best.absorb(maximum);
            copy_where(better, &mut work.coef, &work.reached);
            maximum.value
        })
    }

    /// The likelihood at `coef`, or else at the best estimate, with its height and its gradient.
    #[inline(always)]
    pub fn surface<'b, L: Lane>(
        &'b self,
        (path, coef): (&'b [L], Option<&[L]>),
        work: &'b mut ModelWork<L>,
        gradient: &mut [L],
    ) -> (Surface<'b, L>, L) {
        let mut surface = self.surface_on(path, &mut work.likelihood);
        surface.work.coef.copy_from_slice(coef.unwrap_or(&work.coef));
        let height = surface.height();
        surface.differentiate(gradient);
        (surface, height)
    }

    #[inline(always)]
    fn surface_on<'b, L: Lane>(
        &'b self,
        path: &'b [L],
        work: &'b mut Option<LikelihoodWork<L>>,
    ) -> Surface<'b, L> {
        let work = work.as_mut().expect("the memory was made for work by period");
        Surface {
            system: self.system,
            space: &self.space,
            likelihood: &self.likelihood,
            path,
            work,
        }
    }

    /// The log-likelihood of the loaded sample's unrestricted reduced form, if the system is linear.
    #[inline(always)]
    pub fn reduced_form<L: Lane>(&self, work: &mut ModelWork<L>) -> L {
        match (&self.linear, &self.moments, &mut work.linear, &work.moments) {
            (Some(reduced), Some(moments), Some(own), Some((loaded, _))) => {
                let mut objective = LinearObjective { system: self.system, reduced, work: own };
                objective.reduced_form(moments, loaded, &mut work.point)
            }
            _ => L::splat(f64::NAN),
        }
    }

    /// The covariance of the 2SLS, LIML or 3SLS estimate that [`Model::load`] made.
    #[inline(always)]
    pub fn instrumental_covariance<L: Lane>(
        &self,
        estimator: Estimator,
        work: &mut ModelWork<L>,
        out: &mut [L],
    ) {
        if let (Some(moments), Some((loaded, estimates))) = (&self.moments, &mut work.moments) {
            estimates.covariance((moments, loaded), estimator, &work.point, out);
        }
    }
}
