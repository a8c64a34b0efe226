//! The concentrated log-likelihood of any system, with exact derivatives from each period.

use super::graph::{Graph, Id, ZERO};
use super::lanes::{eliminate, log_pivots};
use super::optimiser::{Curvature, Objective};
use super::space::{Space, Term};
use super::system::System;
use super::tape::Tape;
use crate::linalg::{
    add_combinations, cholesky, dot, gram, inner_products, invert_factor, log_determinant,
    poll_after, poll_in_loop,
};
use crate::simd::Lane;

#[derive(Clone, Debug)]
pub(super) struct Likelihood {
    pub terms: Vec<Term>,
    pub dimension: usize,
    /// For each term that holds endogenous variables, its place among those.
    places: Vec<Option<usize>>,
    /// The terms' slopes on the unknowns, as (place, unknown).
    slopes: Vec<(usize, usize)>,
    /// The errors' second derivatives, as (entry of the Hessian, equation).
    second: Vec<(usize, usize)>,
    /// Their slopes on the unknowns, as (place in `second`, unknown).
    second_slopes: Vec<(usize, usize)>,
    /// The terms, then the three lists above.
    tape: Tape,
}

/// Series hold one row of periods after another.
pub(super) struct LikelihoodWork<L> {
    pub coef: Vec<L>,
    system_registers: Vec<L>,
    registers: Vec<L>,
    jacobian: Vec<L>,
    pub errors: Vec<L>,
    /// The errors times their precision.
    pub weighted_errors: Vec<L>,
    /// The Cholesky factor of the errors' covariance.
    pub factor: Vec<L>,
    precision: Vec<L>,
    pub values: Vec<L>,
    /// The terms less their response to the current errors.
    pub purged: Vec<L>,
    /// The response of each simultaneous term to each error.
    responses: Vec<L>,
    /// Terms by equations: products with the errors, and those times the precision.
    products: Vec<L>,
    pub weighted: Vec<L>,
    /// The cross-products of the series behind the last curvature.
    pub cross: Vec<L>,
    second_order: Vec<L>,
}

impl Likelihood {
    pub fn new(system: &System, graph: &mut Graph, space: &Space, terms: &[Term]) -> Self {
        let dimension = space.dimension();
        let mut roots: Vec<Id> = terms.iter().map(|term| term.node).collect();
        let (mut places, mut simultaneous) = (Vec::new(), Vec::new());
        for term in terms {
            places.push(term.simultaneous.then_some(simultaneous.len()));
            simultaneous.extend(term.simultaneous.then_some(term.node));
        }
        let (mut second, mut second_nodes) = (Vec::new(), Vec::new());
        for l in 0..if system.linear_in_coefficients { 0 } else { dimension } {
            for (term, node) in terms.iter().zip(graph.along(&roots, |k| space.directions[[k, l]]))
            {
                if node != ZERO && l <= term.parameter {
                    second.push((term.parameter * dimension + l, term.equation));
                    second_nodes.push(node);
                }
            }
        }
        let slopes = graph.jacobian(&simultaneous, &system.unknowns);
        let second_slopes = graph.jacobian(&second_nodes, &system.unknowns);
        roots.extend(slopes.iter().map(|entry| entry.2));
        roots.extend(second_nodes);
        roots.extend(second_slopes.iter().map(|entry| entry.2));
        Self {
            terms: terms.to_vec(),
            dimension,
            places,
            slopes: slopes.iter().map(|entry| (entry.0, entry.1)).collect(),
            second,
            second_slopes: second_slopes.iter().map(|entry| (entry.0, entry.1)).collect(),
            tape: Tape::new(graph, &roots),
        }
    }

    /// The numbers per period in the working memory.
    pub fn width(&self, system: &System) -> usize {
        2 * self.terms.len() + (2 + self.places.iter().flatten().count()) * system.equations
    }

    /// Roughly the multiply-adds of one expansion.
    pub fn cost(&self, system: &System) -> f64 {
        let steps =
            3 * (self.tape.len() + 2 * system.tape.len()) + 3 * system.unknowns.len().pow(3);
        (system.periods * (steps + self.terms.len().pow(2) + 4 * self.width(system))) as f64
    }

    pub fn work<L: Lane>(&self, system: &System) -> LikelihoodWork<L> {
        let (m, periods, count) = (system.equations, system.periods, self.terms.len());
        LikelihoodWork {
            coef: L::zeros(system.coefficients),
            system_registers: L::zeros(system.tape.len()),
            registers: L::zeros(self.tape.len()),
            jacobian: L::zeros(2 * system.unknowns.len().pow(2)),
            errors: L::zeros(m * periods),
            weighted_errors: L::zeros(m * periods),
            factor: L::zeros(m * m),
            precision: L::zeros(m * m),
            values: L::zeros(count * periods),
            purged: L::zeros(count * periods),
            responses: L::zeros(self.places.iter().flatten().count() * m * periods),
            products: L::zeros(count * m),
            weighted: L::zeros(count * m),
            cross: L::zeros(count * count),
            second_order: L::zeros(self.dimension.pow(2)),
        }
    }
}

/// A likelihood on one sample.
pub(super) struct Surface<'a, L> {
    pub system: &'a System,
    pub space: &'a Space,
    pub likelihood: &'a Likelihood,
    pub path: &'a [L],
    pub work: &'a mut LikelihoodWork<L>,
}

impl<L: Lane> Surface<'_, L> {
    /// The log-likelihood at `work.coef`.
    #[inline(always)]
    pub fn height(&mut self) -> L {
        outlined!({
            let (system, work) = (self.system, &mut *self.work);
            let (m, periods, order) = (system.equations, system.periods, system.unknowns.len());
            system.tape.set(&mut work.system_registers, &work.coef);
            let (mut sum, mut log_jacobian) = (L::zero(), L::zero());
            for t in 0..periods {
                poll_in_loop(t, system.tape.len());
                system.tape.run(&mut work.system_registers, system.row(self.path, t));
                for i in 0..m {
                    work.errors[i * periods + t] = work.system_registers[system.tape.outputs[i]];
                }
                if t == 0 || !system.constant_jacobian {
                    system.fill_jacobian(&mut work.jacobian, order, &work.system_registers);
                    eliminate(&mut work.jacobian, order, order);
                    log_jacobian = log_pivots(&work.jacobian, order, order);
                }
                sum += log_jacobian;
            }
            gram(&mut work.factor, &work.errors, m, periods);
            for entry in &mut work.factor {
                *entry = *entry * (1.0 / periods as f64);
            }
            cholesky(&mut work.factor, m);
            sum - log_determinant(&work.factor, m) * (periods as f64 / 2.0) + system.log_constant()
        })
    }

    /// Writes the gradient and prepares the curvatures, after [`Surface::height`].
    #[inline(always)]
    pub fn differentiate(&mut self, gradient: &mut [L]) {
        outlined!({
            let (m, periods) = (self.system.equations, self.system.periods);
            let (work, terms) = (&mut *self.work, &self.likelihood.terms);
            invert_factor(&mut work.precision, &work.factor, m);
            work.weighted_errors.fill(L::zero());
            let shape = [m, m, periods];
            add_combinations::<L, L>(
                &mut work.weighted_errors,
                &work.precision,
                &work.errors,
                shape,
            );
            self.sweep_periods();
            let work = &mut *self.work;
            let count = terms.len();
            inner_products::<L, L>(
                &mut work.products,
                &work.values,
                &work.errors,
                [count, m, periods],
            );
            inner_products::<L, L>(
                &mut work.weighted,
                &work.products,
                &work.precision,
                [count, m, m],
            );
            gradient.fill(L::zero());
            for (j, term) in terms.iter().enumerate() {
                let mut slope = -self.work.weighted[j * m + term.equation];
                for &response in self.responses(j, term.equation) {
                    slope += response;
                }
                gradient[term.parameter] += slope;
            }
        })
    }

    /// The response of a term to an error in each period; empty for a predetermined term.
    #[inline(always)]
    pub fn responses(&self, term: usize, error: usize) -> &[L] {
        let (m, periods) = (self.system.equations, self.system.periods);
        match self.likelihood.places[term] {
            Some(place) => &self.work.responses[(place * m + error) * periods..][..periods],
            None => &[],
        }
    }

    #[inline(always)]
    fn sweep_periods(&mut self) {
        let (system, likelihood, work) = (self.system, self.likelihood, &mut *self.work);
        let (m, periods, order) = (system.equations, system.periods, system.unknowns.len());
        let (values, rest) = likelihood.tape.outputs.split_at(likelihood.terms.len());
        let (slopes, rest) = rest.split_at(likelihood.slopes.len());
        let (second, second_slopes) = rest.split_at(likelihood.second.len());
        likelihood.tape.set(&mut work.registers, &work.coef);
        work.responses.fill(L::zero());
        work.second_order.fill(L::zero());
        for t in 0..periods {
            poll_in_loop(t, system.tape.len());
            let row = system.row(self.path, t);
            if t == 0 || !system.constant_jacobian {
                system.tape.run(&mut work.system_registers, row);
                system.fill_jacobian(&mut work.jacobian, order + m, &work.system_registers);
                eliminate(&mut work.jacobian, order, order + m);
            }
            likelihood.tape.run(&mut work.registers, row);
            for (j, &register) in values.iter().enumerate() {
                work.values[j * periods + t] = work.registers[register];
            }
            for (&(place, g), &register) in likelihood.slopes.iter().zip(slopes) {
                let slope = work.registers[register];
                for (i, &entry) in work.jacobian[g * (order + m) + order..][..m].iter().enumerate()
                {
                    work.responses[(place * m + i) * periods + t] += slope * entry;
                }
            }
            for (&(entry, i), &register) in likelihood.second.iter().zip(second) {
                work.second_order[entry] +=
                    work.registers[register] * work.weighted_errors[i * periods + t];
            }
            for (&(place, g), &register) in likelihood.second_slopes.iter().zip(second_slopes) {
                let (entry, i) = likelihood.second[place];
                work.second_order[entry] -=
                    work.registers[register] * work.jacobian[g * (order + m) + order + i];
            }
        }
    }

    #[inline(always)]
    fn purge(&mut self) {
        let (m, periods, work) = (self.system.equations, self.system.periods, &mut *self.work);
        work.purged.copy_from_slice(&work.values);
        for (j, place) in self.likelihood.places.iter().enumerate() {
            let Some(place) = place else { continue };
            poll_after(m * periods);
            let purged = &mut work.purged[j * periods..][..periods];
            for i in 0..m {
                let responses = &work.responses[(place * m + i) * periods..][..periods];
                let errors = &work.errors[i * periods..][..periods];
                for t in 0..periods {
                    purged[t] -= responses[t] * errors[t];
                }
            }
        }
    }
}

impl<L: Lane> Objective<L> for Surface<'_, L> {
    #[inline(always)]
    fn value(&mut self, point: &[L]) -> L {
        self.space.coefficients(point, &mut self.work.coef);
        self.height()
    }

    #[inline(always)]
    fn expand(&mut self, point: &mut [L], _: L::Mask, fresh: bool, gradient: &mut [L]) -> usize {
        if !fresh {
            self.value(point);
        }
        self.differentiate(gradient);
        self.likelihood.dimension
    }

    #[inline(always)]
    fn curvature(&mut self, kind: Curvature, matrix: &mut [L]) {
        outlined!({
            let (m, periods) = (self.system.equations, self.system.periods);
            let (terms, p) = (&self.likelihood.terms, self.likelihood.dimension);
            let is_hessian = kind == Curvature::Hessian;
            if is_hessian {
                matrix[..p * p].copy_from_slice(&self.work.second_order);
            } else {
                matrix[..p * p].fill(L::zero());
                self.purge();
            }
            let work = &mut *self.work;
            let series = if is_hessian { &work.values } else { &work.purged };
            gram(&mut work.cross, series, terms.len(), periods);
            let work = &*self.work;
            for (j, term) in terms.iter().enumerate() {
                poll_after(j * (periods + m));
                let weighted = &work.weighted[j * m..][..m];
                for (k, other) in terms[..=j].iter().enumerate() {
                    let (e, f) = (term.equation, other.equation);
                    let precision = work.precision[e * m + f];
                    let mut entry = precision * work.cross[j * terms.len() + k];
                    if is_hessian {
                        let through_sigma = precision
                            * dot::<L, L>(weighted, &work.products[k * m..])
                            + weighted[f] * work.weighted[k * m + e];
                        entry += dot::<L, L>(self.responses(j, f), self.responses(k, e))
                            - through_sigma * (1.0 / periods as f64);
                    }
                    if k < j && other.parameter == term.parameter {
                        entry += entry;
                    }
                    matrix[term.parameter * p + other.parameter] += entry;
                }
            }
        })
    }
}
