//! Likelihood-ratio, score and Wald statistics, computed alike on the data and on every draw.

use ndarray::{Array1, Array2};

use super::checks;
use super::covariance::{Covariance, CovarianceWork};
use super::graph::{Graph, Id, Node, ZERO};
use super::instrumental::Estimator;
use super::lanes::{indicator, or_nan, spread};
use super::model::{Model, ModelWork, REPORTED, SIMULATED};
use super::restricted::{search, tangent_model};
use super::space::{Metric, Space};
use super::system::System;
use super::tape::Tape;
use crate::linalg::{cholesky, dot, inner_products, solve_lower};
use crate::simd::Lane;
use crate::{Error, Result};

#[derive(Clone, Debug)]
pub enum Hypothesis {
    /// `rows * coef = targets`, with independent rows.
    Linear { rows: Array2<f64>, targets: Array1<f64> },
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

#[derive(Clone, Debug)]
pub struct TestOptions {
    pub estimator: Estimator,
    pub statistics: Vec<Statistic>,
    /// Zero for statistics on the chi-square scale. With one restriction, 1 or -1 gives their
    /// square roots, signed so that large values favour the upper or the lower alternative.
    pub side: f64,
}

/// A hypothesis compiled for a system.
pub struct Test<'a> {
    pub(super) options: TestOptions,
    pub(super) free: Model<'a>,
    /// For a nonlinear hypothesis, its tangent plane at the restricted estimate.
    null: Model<'a>,
    /// The restrictions, then their derivatives along each direction.
    restrictions: Tape,
    hypothesis: Hypothesis,
    metric: Metric,
    count: usize,
    unidentified: usize,
    covariances: Vec<Covariance>,
}

pub(super) struct TestWork<L: Lane> {
    pub free: ModelWork<L>,
    pub null: ModelWork<L>,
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
    pub statistics: Vec<f64>,
    pub converged: bool,
    pub coef: Vec<f64>,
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
        hypothesis: &Hypothesis,
        options: TestOptions,
    ) -> Result<Self> {
        system.require_coefficients(reference)?;
        let metric = Metric::at(system, reference)?;
        checks::estimator(system, &metric, options.estimator)?;
        let space = Space::unrestricted(&metric, reference)?;
        let covariances: Vec<Covariance> = (options.statistics.iter())
            .filter_map(|s| if let Statistic::Wald(kind) = s { Some(*kind) } else { None })
            .collect();
        let all_wald = covariances.len() == options.statistics.len();
        Error::require(all_wald || options.estimator == Estimator::Fiml, "this test needs FIML")?;
        let (mut graph, mut roots, mut null) = match hypothesis {
            Hypothesis::Linear { rows, targets } => {
                let fits = rows.dim() == (targets.len(), reference.len()) && !targets.is_empty();
                Error::require(fits, "the restrictions do not fit the coefficients")?;
                let null = space.restricted(&metric, rows.view(), targets.view())?;
                let (rows, targets, _) = space.whiten(rows.view(), targets.view())?;
                let (graph, roots) = linear_functions(&rows, &targets);
                (graph, roots, Model::new(system, null))
            }
            Hypothesis::Nonlinear { graph, roots } => {
                Error::require(all_wald, "a nonlinear hypothesis takes only Wald tests")?;
                let null =
                    tangent_model(system, (&space, &metric), graph, roots, options.estimator)?;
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
            free: Model::new(system, space),
            null,
            restrictions,
            hypothesis: hypothesis.clone(),
            metric,
            count,
            unidentified,
            covariances,
        })
    }

    /// Whether some statistic needs each period's derivatives.
    fn by_period(&self) -> bool {
        self.options.estimator == Estimator::Fiml
            && self.options.statistics.iter().any(|&s| s != Statistic::LikelihoodRatio)
    }

    /// Roughly the multiply-adds of one sample.
    pub fn cost(&self) -> f64 {
        let extra = self.options.statistics.len() as f64 * f64::from(self.by_period());
        let fits = if self.options.estimator == Estimator::Fiml { 3.0 } else { 1.0 };
        fits * self.free.cost() + 2.0 * extra * self.free.likelihood.cost(self.free.system)
    }

    pub(super) fn footprint(&self) -> usize {
        self.free.footprint(self.by_period()) + self.null.footprint(false)
    }

    pub(super) fn work<L: Lane>(&self) -> TestWork<L> {
        let System { coefficients: p, equations: m, periods, .. } = *self.free.system;
        TestWork {
            free: self.free.work(self.by_period()),
            null: self.null.work(false),
            spare: self.by_period().then(|| CovarianceWork::new(p, m, periods, &self.covariances)),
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
        let mut out = vec![0.0; self.options.statistics.len() + 1];
        let searched = match self.options.estimator {
            Estimator::Fiml => search(
                &self.null,
                (&self.free.space, &self.metric),
                &self.hypothesis,
                &mut work.null,
            ),
            _ => self.null.space.origin.clone(),
        };
        self.evaluate(path, Starts::Observed(&searched), &mut work, &mut out);
        let gaps = self.restrictions.values(&work.null.coef);
        let (gaps, slopes) = gaps.split_at(self.count);
        let steepness =
            |i: usize| slopes[i..].iter().step_by(self.count).map(|s| s.abs()).sum::<f64>();
        Observed {
            null_holds: (0..self.count).all(|i| gaps[i].abs() <= 1e-4 * steepness(i)),
            converged: out.pop() == Some(0.0),
            statistics: out,
            coef: work.free.coef,
            loglik: work.free.best.value,
            unidentified: self.unidentified,
            null_coef: work.null.coef,
            null_loglik: work.null.best.value,
        }
    }

    /// Writes the statistics, NaN where undefined, and then 1 where a fit did not converge.
    #[inline(always)]
    pub(super) fn evaluate<L: Lane>(
        &self,
        path: &[L],
        starts: Starts<'_, L>,
        work: &mut TestWork<L>,
        out: &mut [L],
    ) {
        outlined!({
            let (TestOptions { estimator, statistics, side }, free) = (&self.options, &self.free);
            let is_fiml = *estimator == Estimator::Fiml;
            let tolerance = if let Starts::Observed(_) = starts { REPORTED } else { SIMULATED };
            free.load(path, *estimator, &mut work.free);
            let imposing = if is_fiml { Estimator::Fiml } else { Estimator::ThreeStage };
            self.null.load(path, imposing, &mut work.null);
            if is_fiml {
                free.climb(path, tolerance, &mut work.free);
                if let Starts::Observed(_) = starts {
                    spread(&mut work.gradient, &free.space.origin);
                    free.climb_from(&work.gradient, path, tolerance, &mut work.free);
                }
                self.null.climb(path, tolerance, &mut work.null);
                if self.null.space.dimension() > 0 {
                    self.null.climb_from(&work.free.coef, path, tolerance, &mut work.null);
                    let (Starts::Observed(coef) | Starts::Drawn(coef)) = starts;
                    self.null.climb_from(coef, path, tolerance, &mut work.null);
                }
                // Starting from the restricted maximum keeps the ratio from being negative.
                free.climb_from(&work.null.coef, path, tolerance, &mut work.free);
            } else {
                free.instrumental_covariance(*estimator, &mut work.free, &mut work.covariance);
            }
            self.restrictions.set(&mut work.registers, &work.free.coef);
            self.write_statistics(path, work, out);
            if *side != 0.0 {
                let below =
                    (work.registers[self.restrictions.outputs[0]] * *side).less_than(L::zero());
                for value in &mut out[..statistics.len()] {
                    *value = L::select(below, -value.sqrt(), value.sqrt());
                }
            }
            let converged = L::both(work.free.best.converged, work.null.best.converged);
            out[statistics.len()] = indicator(L::not(converged));
        })
    }

    #[inline(always)]
    fn write_statistics<L: Lane>(&self, path: &[L], work: &mut TestWork<L>, out: &mut [L]) {
        let TestWork { free, null, spare, registers, gradient, covariance, slopes, half, variance } =
            work;
        let (statistics, best) = (&self.options.statistics, free.best);
        for (value, &statistic) in out.iter_mut().zip(statistics) {
            if statistic == Statistic::LikelihoodRatio {
                *value = ((best.value - null.best.value) * 2.0).at_least(L::zero());
            } else if let (Statistic::Score, Some(spare)) = (statistic, &mut *spare) {
                let (mut surface, _) = self.free.surface((path, Some(&null.coef)), free, gradient);
                *value = or_nan(null.best.converged, spare.score_statistic(&mut surface, gradient));
            }
        }
        if self.covariances.is_empty() {
            return;
        }
        #[allow(clippy::manual_map, reason = "a closure would lose the lane type's instructions")]
        let mut at_estimate = match spare {
            Some(spare) => Some((self.free.surface((path, None), free, gradient).0, spare)),
            None => None,
        };
        let (q, p) = (self.count, gradient.len());
        let (functions, derivatives) = self.restrictions.outputs.split_at(q);
        for (value, &statistic) in out.iter_mut().zip(statistics) {
            let Statistic::Wald(kind) = statistic else { continue };
            if let Some((surface, spare)) = &mut at_estimate {
                spare.compute(surface, kind, covariance);
            }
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
            *value = or_nan(best.converged, dot::<L, L>(&gradient[..q], gradient));
        }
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
