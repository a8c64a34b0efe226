//! Likelihood-ratio, score and Wald statistics, computed alike on the data and on every draw.

use std::sync::{Arc, OnceLock};

use ndarray::{Array1, Array2};

use super::checks;
use super::covariance::{Covariance, CovarianceWork};
use super::graph::{Graph, Id, Node, ZERO};
use super::influence::Derivatives;
use super::instrumental::Estimator;
use super::lanes::{or_nan, spread};
use super::model::{Model, ModelWork, REPORTED, SIMULATED};
use super::restricted::{search, tangent_model};
use super::space::{Metric, Space};
use super::system::System;
use super::tape::Tape;
use crate::linalg::{cholesky, dot, inner_products, solve_lower};
use crate::simd::Lane;
use crate::{Error, Result};

/// Two climbs to one maximum end this close, since the second is given up just short of it.
const SAME_HEIGHT: f64 = 1e-2;

#[derive(Clone, Debug)]
pub enum Hypothesis {
    /// `rows * coef = targets`, with independent rows.
    Linear { rows: Array2<f64>, targets: Vec<f64> },
    /// These functions of the coefficients are zero. Only Wald statistics apply.
    Nonlinear { graph: Graph, roots: Vec<Id> },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Statistic {
    LikelihoodRatio,
    Score,
    /// Estimators other than FIML use their own covariance, whichever is named.
    Wald(Covariance),
}

#[derive(Clone, Copy, Debug)]
pub struct TestOptions {
    pub estimator: Estimator,
    pub statistic: Statistic,
}

/// A hypothesis compiled for a system.
pub struct Test<'a> {
    pub(super) options: TestOptions,
    pub(super) free: Arc<Model<'a>>,
    /// For a nonlinear hypothesis, its tangent plane at the restricted estimate.
    null: Model<'a>,
    /// The restrictions, then their derivatives along each direction.
    pub(super) restrictions: Tape,
    pub(super) hypothesis: Hypothesis,
    metric: Arc<Metric>,
    pub(super) count: usize,
    pub(super) derivatives: OnceLock<Derivatives>,
    unidentified: usize,
}

pub struct TestWork<L: Lane> {
    pub(super) free: ModelWork<L>,
    pub(super) null: ModelWork<L>,
    spare: Option<CovarianceWork<L>>,
    registers: Vec<L>,
    gradient: Vec<L>,
    covariance: Vec<L>,
    slopes: Vec<L>,
    half: Vec<L>,
    variance: Vec<L>,
}

/// A sample's kind, with one more start for its restricted fit.
#[derive(Clone, Copy)]
pub(super) enum Starts<'a, L> {
    /// The result of a wider search.
    Observed(&'a [L]),
    /// The coefficients that the sample was drawn from, which stand in for that search.
    Drawn(&'a [L]),
}

/// A test on the observed sample.
#[derive(Clone, Debug)]
pub struct Observed {
    /// On the chi-square scale, or for one restriction its signed root.
    pub statistic: f64,
    pub converged: bool,
    pub loglik: f64,
    /// The estimate under the hypothesis: FIML, or else 3SLS.
    pub null_coef: Vec<f64>,
    pub null_loglik: f64,
    /// Whether that estimate meets the hypothesis; under a nonlinear one it may not.
    pub null_holds: bool,
    /// How many coefficients the hypothesis leaves unidentified. Chi-square fails unless none.
    pub unidentified: usize,
}

impl<'a> Test<'a> {
    /// `reference` is an estimate, or the truth of a simulation.
    pub fn new(
        system: &'a System,
        reference: &[f64],
        hypothesis: Hypothesis,
        options: TestOptions,
    ) -> Result<Self> {
        system.require_coefficients(reference)?;
        let metric = Metric::at(system, reference)?;
        checks::estimator(system, &metric, options.estimator)?;
        let space = Space::unrestricted(&metric, reference)?;
        Self::within((Arc::new(Model::new(system, space)), Arc::new(metric)), hypothesis, options)
    }

    /// The same kind of test of another hypothesis.
    pub(super) fn of(&self, hypothesis: Hypothesis) -> Result<Self> {
        Self::within((self.free.clone(), self.metric.clone()), hypothesis, self.options)
    }

    fn within(
        (free, metric): (Arc<Model<'a>>, Arc<Metric>),
        hypothesis: Hypothesis,
        options: TestOptions,
    ) -> Result<Self> {
        let (system, space) = (free.system, &free.space);
        let is_wald = matches!(options.statistic, Statistic::Wald(_));
        Error::require(is_wald || options.estimator == Estimator::Fiml, "this test needs FIML")?;
        let (mut graph, mut roots, mut null) = match &hypothesis {
            Hypothesis::Linear { rows, targets } => {
                let fits =
                    rows.dim() == (targets.len(), system.coefficients) && !targets.is_empty();
                Error::require(fits, "the restrictions do not fit the coefficients")?;
                let null = space.restricted(&metric, rows.view(), targets.into())?;
                let (rows, targets, _) = space.whiten(rows.view(), targets.into())?;
                let (graph, roots) = linear_functions(&rows, &targets);
                (graph, roots, Model::new(system, null))
            }
            Hypothesis::Nonlinear { graph, roots } => {
                Error::require(is_wald, "a nonlinear hypothesis takes only Wald tests")?;
                let null =
                    tangent_model(system, (space, &metric), graph, roots, options.estimator)?;
                (graph.clone(), roots.clone(), null)
            }
        };
        let mut unidentified = 0;
        if options.estimator == Estimator::Fiml {
            let kept = checks::identified_directions(&null, &metric)?;
            unidentified = null.space.dimension() - kept.len();
            if unidentified > 0 {
                null = Model::new(system, null.space.along(&kept));
            }
        }
        let (count, functions) = (roots.len(), roots.clone());
        for direction in space.directions.columns() {
            roots.extend(graph.along(&functions, |k| direction[k]));
        }
        let restrictions = Tape::new(&graph, &roots);
        Ok(Self {
            options,
            free,
            null,
            restrictions,
            hypothesis,
            metric,
            count,
            derivatives: OnceLock::new(),
            unidentified,
        })
    }

    /// Whether the statistic needs each period's derivatives.
    fn by_period(&self) -> bool {
        self.options.estimator == Estimator::Fiml
            && self.options.statistic != Statistic::LikelihoodRatio
    }

    /// Roughly the multiply-adds of one sample.
    pub fn cost(&self) -> f64 {
        let extra = f64::from(self.by_period());
        let fits = if self.options.estimator == Estimator::Fiml { 3.0 } else { 1.0 };
        fits * self.free.cost() + 2.0 * extra * self.free.likelihood.cost(self.free.system)
    }

    pub(super) fn footprint(&self) -> usize {
        self.free.footprint(self.by_period()) + self.null.footprint(false)
    }

    pub(super) fn work<L: Lane>(&self) -> TestWork<L> {
        let System { coefficients: p, equations: m, periods, .. } = *self.free.system;
        let is_opg = self.options.statistic == Statistic::Wald(Covariance::Opg);
        TestWork {
            free: self.free.work(self.by_period()),
            null: self.null.work(false),
            spare: self.by_period().then(|| CovarianceWork::new(p, m, periods, is_opg)),
            registers: L::zeros(self.restrictions.len()),
            gradient: L::zeros(p),
            covariance: L::zeros(p * p),
            slopes: L::zeros(self.count * p),
            half: L::zeros(self.count * p),
            variance: L::zeros(self.count * self.count),
        }
    }

    /// The test on the observed sample. The reference serves as one more start.
    pub fn observe(&self) -> Observed {
        let (mut work, path) = (self.work::<f64>(), &self.free.system.observed);
        let searched = match self.options.estimator {
            Estimator::Fiml => {
                search(&self.null, (&self.free, &self.metric), &self.hypothesis, &mut work.null)
            }
            _ => self.null.space.origin.clone(),
        };
        let (statistic, converged) = self.evaluate(path, Starts::Observed(&searched), &mut work);
        let gaps = self.restrictions.values(&work.null.coef);
        let (gaps, slopes) = gaps.split_at(self.count);
        let steepness =
            |i: usize| slopes[i..].iter().step_by(self.count).map(|s| s.abs()).sum::<f64>();
        Observed {
            null_holds: (0..self.count).all(|i| gaps[i].abs() <= 1e-4 * steepness(i)),
            converged,
            statistic,
            loglik: work.free.best.value,
            unidentified: self.unidentified,
            null_coef: work.null.coef,
            null_loglik: work.null.best.value,
        }
    }

    /// The statistic, NaN where it is undefined, and whether both fits converged.
    #[inline(always)]
    pub(super) fn evaluate<L: Lane>(
        &self,
        path: &[L],
        starts: Starts<'_, L>,
        work: &mut TestWork<L>,
    ) -> (L, L::Mask) {
        outlined!({
            let (estimator, free) = (self.options.estimator, &self.free);
            let is_fiml = estimator == Estimator::Fiml;
            let tolerance = if let Starts::Observed(_) = starts { REPORTED } else { SIMULATED };
            free.load(path, estimator, &mut work.free);
            let imposing = if is_fiml { Estimator::Fiml } else { Estimator::ThreeStage };
            self.null.load(path, imposing, &mut work.null);
            if is_fiml {
                free.climb(path, tolerance, &mut work.free);
                if let Starts::Observed(_) = starts {
                    spread(&mut work.gradient, &free.space.origin);
                    free.climb_from(&work.gradient, path, tolerance, &mut work.free);
                }
                self.climb_restricted(path, (starts, tolerance), work);
                // Starting from the restricted maximum keeps the ratio from being negative.
                free.climb_from(&work.null.coef, path, tolerance, &mut work.free);
            } else {
                free.instrumental_covariance(estimator, &mut work.free, &mut work.covariance);
            }
            self.restrictions.set(&mut work.registers, &work.free.coef);
            let mut value = self.chi_square(path, work);
            if self.count == 1 {
                let below = work.registers[self.restrictions.outputs[0]].less_than(L::zero());
                value = L::select(below, -value.sqrt(), value.sqrt());
            }
            (value, L::both(work.free.best.converged, work.null.best.converged))
        })
    }

    /// The start from 2SLS is the slowest, so a draw takes it only where its other two disagree.
    /// A maximum missed in this way overstates the draw's ratio, and so the p-value.
    #[inline(always)]
    fn climb_restricted<L: Lane>(
        &self,
        path: &[L],
        (starts, tolerance): (Starts<'_, L>, f64),
        TestWork { free, null, .. }: &mut TestWork<L>,
    ) {
        let mut in_doubt = L::all_lanes();
        if self.null.space.dimension() > 0 {
            let (Starts::Observed(coef) | Starts::Drawn(coef)) = starts;
            let first = self.null.climb_from(coef, path, tolerance, null);
            let second = self.null.climb_from(&free.coef, path, tolerance, null);
            if let Starts::Drawn(_) = starts {
                let agree = (first - second).abs().less_than(L::splat(SAME_HEIGHT));
                in_doubt = L::not(L::both(agree, null.best.converged));
            }
        }
        self.null.climb_from_start(in_doubt, path, tolerance, null);
    }

    #[inline(always)]
    fn chi_square<L: Lane>(&self, path: &[L], work: &mut TestWork<L>) -> L {
        let TestWork { free, null, spare, registers, gradient, covariance, slopes, half, variance } =
            work;
        let best = free.best;
        match (self.options.statistic, spare) {
            (Statistic::Wald(kind), Some(spare)) => {
                spare.compute(
                    &mut self.free.surface((path, None), free, gradient).0,
                    kind,
                    covariance,
                );
            }
            (Statistic::Wald(_), None) => {}
            (Statistic::Score, Some(spare)) => {
                let (mut surface, _) = self.free.surface((path, Some(&null.coef)), free, gradient);
                return or_nan(null.best.converged, spare.score_statistic(&mut surface, gradient));
            }
            _ => return ((best.value - null.best.value) * 2.0).at_least(L::zero()),
        }
        let (q, p) = (self.count, gradient.len());
        let (functions, derivatives) = self.restrictions.outputs.split_at(q);
        for i in 0..q {
            gradient[i] = registers[functions[i]];
            for j in 0..p {
                slopes[i * p + j] = registers[derivatives[j * q + i]];
            }
        }
        inner_products::<L, L>(half, slopes, covariance, [q, p, p]);
        inner_products::<L, L>(variance, half, slopes, [q, q, p]);
        cholesky(variance, q);
        solve_lower(variance, &mut gradient[..q]);
        or_nan(best.converged, dot::<L, L>(&gradient[..q], gradient))
    }
}

fn linear_functions(rows: &Array2<f64>, targets: &Array1<f64>) -> (Graph, Vec<Id>) {
    let (mut graph, mut roots) = (Graph::default(), Vec::new());
    for (row, &target) in rows.rows().into_iter().zip(targets) {
        let mut sum = ZERO;
        for (k, &weight) in row.iter().enumerate() {
            let (weight, coefficient) = (graph.number(weight), graph.push(Node::Coefficient(k)));
            let product = graph.push(Node::Mul(weight, coefficient));
            sum = graph.push(Node::Add(sum, product));
        }
        let target = graph.number(target);
        roots.push(graph.push(Node::Sub(sum, target)));
    }
    (graph, roots)
}
