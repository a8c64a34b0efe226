//! The likelihood of a linear system from its moments, at a cost free of the number of periods.
//!
//! Rescaling an equation leaves the likelihood as it is, so one parameter of each equation is held
//! still. Holding the largest lets a climb pass the point where the left side has weight zero,
//! at which the coefficients themselves run to infinity.

use super::graph::Graph;
use super::lanes::{eliminate, log_pivots};
use super::moments::Moments;
use super::optimiser::{Curvature, Objective};
use super::space::Space;
use super::system::System;
use super::tape::Tape;
use crate::linalg::{cholesky, dot, invert_factor, log_determinant};
use crate::simd::Lane;
use crate::simd::indicator;

#[derive(Clone, Debug)]
pub(super) struct Linear {
    /// The terms' slopes on the unknowns, as (term, unknown, slope).
    slopes: Vec<(usize, usize, f64)>,
    /// For each scale, the (parameter, one of its terms) that can be held still, itself last.
    candidates: Vec<Vec<(usize, usize)>>,
    /// The scale that divides each free parameter.
    pub scales: Vec<usize>,
}

pub(super) struct LinearWork<L> {
    /// Terms by equations: products with the errors, those times the precision, and the slopes
    /// times the inverse Jacobian.
    products: Vec<L>,
    weighted: Vec<L>,
    responses: Vec<L>,
    adjusted: Vec<L>,
    sigma: Vec<L>,
    factor: Vec<L>,
    precision: Vec<L>,
    jacobian: Vec<L>,
    /// One where a parameter may move, zero where it is held.
    movable: Vec<L>,
    order: usize,
}

impl Linear {
    pub fn new(system: &System, graph: &mut Graph, space: &Space, moments: &Moments) -> Self {
        let nodes: Vec<_> = moments.terms.iter().map(|term| term.node).collect();
        let entries = graph.jacobian(&nodes, &system.unknowns);
        let roots: Vec<_> = entries.iter().map(|entry| entry.2).collect();
        let values = Tape::new(graph, &roots).values(&space.origin);
        let dimension = space.dimension();
        let mut scales = vec![0; moments.parameters];
        let mut candidates = vec![Vec::new(); moments.parameters - dimension];
        for (j, term) in moments.terms.iter().enumerate() {
            let members = &moments.members[term.equation];
            scales[term.parameter] = moments.terms[members[members.len() - 1]].parameter;
            let group: &mut Vec<(usize, usize)> =
                &mut candidates[scales[term.parameter] - dimension];
            if term.simultaneous && group.last().is_none_or(|last| last.0 != term.parameter) {
                group.push((term.parameter, j));
            }
        }
        scales.truncate(dimension);
        let slopes = entries.iter().zip(values).map(|(entry, v)| (entry.0, entry.1, v)).collect();
        Self { slopes, candidates, scales }
    }

    pub fn work<L: Lane>(&self, moments: &Moments) -> LinearWork<L> {
        let m = moments.members.len();
        let (tall, square) = (L::zeros(moments.terms.len() * m), L::zeros(m * m));
        LinearWork {
            products: tall.clone(),
            weighted: tall.clone(),
            responses: tall.clone(),
            adjusted: tall,
            sigma: square.clone(),
            factor: square.clone(),
            precision: square,
            jacobian: L::zeros(2 * m * m),
            movable: L::zeros(moments.parameters),
            order: 0,
        }
    }
}

pub(super) struct LinearObjective<'a, L> {
    pub system: &'a System,
    pub moments: &'a Moments,
    pub linear: &'a Linear,
    pub cross: &'a [L],
    pub work: &'a mut LinearWork<L>,
}

impl<L: Lane> LinearObjective<'_, L> {
    /// Holds every scale, as the user's own equations do.
    #[inline(always)]
    pub fn hold_scales(&mut self) {
        self.work.movable.fill(L::zero());
        self.work.movable[..self.linear.scales.len()].fill(L::splat(1.0));
    }

    /// The log-likelihood of the unrestricted reduced form: that of the origin, with only the part
    /// of its errors that the instruments leave unexplained. `point` is used up.
    #[inline(always)]
    pub fn reduced_form(&mut self, fitted: &[L], point: &mut [L]) -> L {
        let (m, count) = (self.system.equations, self.moments.terms.len());
        let periods = self.system.periods as f64;
        point.fill(L::splat(1.0));
        point[..self.linear.scales.len()].fill(L::zero());
        self.factor_jacobian(point, m);
        for (i, own) in self.moments.members.iter().enumerate() {
            for (f, other) in self.moments.members.iter().enumerate() {
                let entry = own[own.len() - 1] * count + other[other.len() - 1];
                self.work.factor[i * m + f] = (self.cross[entry] - fitted[entry]) / periods;
            }
        }
        cholesky(&mut self.work.factor, m);
        self.height()
    }

    #[inline(always)]
    fn height(&self) -> L {
        let m = self.system.equations;
        let per_period =
            log_pivots(&self.work.jacobian, m, m) - log_determinant(&self.work.factor, m) * 0.5;
        per_period * self.system.periods as f64 + self.system.log_constant()
    }

    /// Moves the hold to the largest term wherever the held one is under half its size.
    #[inline(always)]
    fn renormalise(&mut self, point: &[L], active: L::Mask) {
        let (count, movable) = (self.moments.terms.len(), &mut self.work.movable);
        let mut released = L::zero();
        for group in &self.linear.candidates {
            let (mut held, mut largest, mut leader) = (L::zero(), L::zero(), L::zero());
            for &(parameter, j) in group {
                let size = point[parameter] * point[parameter] * self.cross[j * count + j];
                held += size - size * movable[parameter];
                leader = L::select(largest.less_than(size), L::splat(parameter as f64), leader);
                largest = largest.at_least(size);
            }
            let switches = L::both(active, held.less_than(largest * 0.25));
            if L::any(switches) {
                for &(parameter, _) in group {
                    let other = L::splat(0.5).less_than((leader - parameter as f64).abs());
                    movable[parameter] = L::select(switches, indicator(other), movable[parameter]);
                }
            }
            released += movable[group[group.len() - 1].0];
        }
        // The scales come last, so while all are held they can be left out of the matrices.
        let any_released = L::any(L::both(active, L::zero().less_than(released)));
        self.work.order = if any_released { movable.len() } else { self.linear.scales.len() };
    }

    #[inline(always)]
    fn measure_errors(&mut self, point: &[L]) {
        let work = &mut *self.work;
        let cross = (self.cross, self.system.periods);
        self.moments.errors(cross, point, &mut work.products, &mut work.sigma);
        work.factor.copy_from_slice(&work.sigma);
        cholesky(&mut work.factor, self.system.equations);
    }

    /// Eliminates `[J I]`, cut to `width` columns.
    #[inline(always)]
    fn factor_jacobian(&mut self, point: &[L], width: usize) {
        let (m, matrix) = (self.system.equations, &mut self.work.jacobian);
        matrix[..m * width].fill(L::zero());
        for &(j, g, slope) in &self.linear.slopes {
            let term = &self.moments.terms[j];
            matrix[term.equation * width + g] += point[term.parameter] * slope;
        }
        for i in 0..width - m {
            matrix[i * width + m + i] = L::splat(1.0);
        }
        eliminate(matrix, m, width);
    }
}

impl<L: Lane> Objective<L> for LinearObjective<'_, L> {
    #[inline(always)]
    fn value(&mut self, point: &[L]) -> L {
        outlined!({
            self.measure_errors(point);
            self.factor_jacobian(point, self.system.equations);
            self.height()
        })
    }

    #[inline(always)]
    fn expand(&mut self, point: &[L], active: L::Mask, fresh: bool, gradient: &mut [L]) -> usize {
        outlined!({
            let (m, periods) = (self.system.equations, self.system.periods as f64);
            if self.linear.scales.is_empty() {
                return 0;
            }
            self.renormalise(point, active);
            if !fresh {
                self.measure_errors(point);
            }
            self.factor_jacobian(point, 2 * m);
            let work = &mut *self.work;
            invert_factor(&mut work.precision, &work.factor, m);
            work.responses.fill(L::zero());
            for &(j, g, slope) in &self.linear.slopes {
                let inverse = &work.jacobian[(2 * g + 1) * m..][..m];
                for (response, &entry) in work.responses[j * m..][..m].iter_mut().zip(inverse) {
                    *response += entry * slope;
                }
            }
            gradient.fill(L::zero());
            for (j, term) in self.moments.terms.iter().enumerate() {
                let products = &work.products[j * m..][..m];
                for i in 0..m {
                    work.weighted[j * m + i] = dot::<L, L>(products, &work.precision[i * m..]);
                }
                let own = j * m + term.equation;
                let slope = work.responses[own] * periods - work.weighted[own];
                gradient[term.parameter] += slope * work.movable[term.parameter];
            }
            work.order
        })
    }

    #[inline(always)]
    fn curvature(&mut self, kind: Curvature, matrix: &mut [L]) {
        // With the count of equations known, the innermost sums unroll.
        outlined!({
            match self.system.equations {
                2 => self.assemble(kind, matrix, 2),
                3 => self.assemble(kind, matrix, 3),
                m => self.assemble(kind, matrix, m),
            }
        })
    }
}

impl<L: Lane> LinearObjective<'_, L> {
    #[inline(always)]
    fn assemble(&mut self, kind: Curvature, matrix: &mut [L], m: usize) {
        let periods = self.system.periods as f64;
        let (work, all) = (&mut *self.work, &self.moments.terms);
        let (order, count) = (work.order, all.len());
        let released = order > self.linear.scales.len();
        let terms = if released { &all[..] } else { &all[..self.moments.free] };
        for j in 0..terms.len() {
            let response = &work.responses[j * m..][..m];
            for i in 0..m {
                work.adjusted[j * m + i] = match kind {
                    Curvature::Hessian => work.weighted[j * m + i] * (1.0 / periods),
                    Curvature::Information if !terms[j].simultaneous => work.products[j * m + i],
                    Curvature::Information => {
                        let purged = dot::<L, L>(response, &work.sigma[i * m..]);
                        work.products[j * m + i] - purged * (periods / 2.0)
                    }
                };
            }
        }
        matrix.fill(L::zero());
        for (j, term) in terms.iter().enumerate() {
            let (adjusted, response) =
                (&work.adjusted[j * m..][..m], &work.responses[j * m..][..m]);
            let precision = &work.precision[term.equation * m..][..m];
            let cross = &self.cross[j * count..][..=j];
            let row = &mut matrix[term.parameter * order..][..order];
            for (k, other) in terms[..=j].iter().enumerate() {
                let (mut inner, across) = (cross[k], k * m + term.equation);
                let mut entry;
                if kind == Curvature::Hessian {
                    inner -= dot::<L, L>(adjusted, &work.products[k * m..][..m]);
                    entry = precision[other.equation] * inner
                        - adjusted[other.equation] * work.weighted[across];
                    if term.simultaneous && other.simultaneous {
                        entry += response[other.equation] * work.responses[across] * periods;
                    }
                } else {
                    if other.simultaneous {
                        inner -= dot::<L, L>(adjusted, &work.responses[k * m..][..m]);
                    }
                    if term.simultaneous {
                        inner -= dot::<L, L>(response, &work.adjusted[k * m..][..m]);
                    }
                    entry = precision[other.equation] * inner;
                }
                if k < j && other.parameter == term.parameter {
                    entry += entry;
                }
                row[other.parameter] += entry;
            }
        }
        if released {
            for a in 0..order {
                for b in 0..=a {
                    matrix[a * order + b] *= work.movable[a] * work.movable[b];
                }
                matrix[a * order + a] += L::splat(1.0) - work.movable[a];
            }
        }
    }
}
