//! The terms on which a linear system is maximised: as few as the likelihood allows.
//!
//! Where every equation has an intercept, centring the other terms maximises over those.
//!
//! Rescaling an equation leaves the likelihood as it is, so one of its parameters is held still.
//! Holding the largest lets a climb pass the point where the left side has weight zero, at which
//! the coefficients themselves run to infinity. The held parameters come last, and a lane holds
//! another by exchanging the two, so the matrices of a step never grow.

use std::ops::Range;

use super::graph::{ENDOGENOUS, Graph, LAGS, ZERO};
use super::lanes::{either, exchange_where, no_lanes, spread, unless};
use super::moments::{Moments, members};
use super::space::{Space, Term};
use super::system::System;
use crate::linalg::poll_after;
use crate::simd::{Lane, Real};

#[derive(Clone, Debug)]
pub(super) struct Reduced {
    /// In order of parameter. One that can be held has a term in each equation of its scale.
    pub terms: Vec<Term>,
    /// The terms of each equation, and those of them that move.
    pub members: Vec<Vec<usize>>,
    pub moving_members: Vec<Vec<usize>>,
    /// How many leading terms hold no endogenous variable, and how many move.
    pub exogenous: usize,
    pub moving: usize,
    /// How many parameters move.
    pub dimension: usize,
    parameters: Vec<Parameter>,
    /// Each term's place in the moments. One that only pads a parameter has none.
    sources: Vec<Option<usize>>,
    /// The place in the moments of each equation's intercept, or none at all.
    intercepts: Vec<usize>,
    /// For each scale, the parameters that can be held in its stead.
    candidates: Vec<Vec<usize>>,
    /// Terms by unknowns.
    slopes: Vec<f64>,
}

#[derive(Clone, Debug)]
struct Parameter {
    /// Its place in the model's point.
    source: usize,
    terms: Range<usize>,
    /// The parameter that divides it.
    scale: usize,
    /// The term that measures its size, if it can be held.
    measure: Option<usize>,
}

/// One sample's terms, each lane in its own order.
pub(super) struct ReducedWork<L: Lane> {
    pub cross: Vec<L>,
    pub slopes: Vec<L>,
    /// The sum of squares of each parameter's measure.
    squares: Vec<L>,
    /// The lanes in which each parameter has changed places with its scale.
    exchanged: Vec<L::Mask>,
}

impl Reduced {
    pub fn new(system: &System, graph: &Graph, space: &Space, moments: &Moments) -> Self {
        let (all, intercepts) = (&moments.terms, intercepts(graph, moments));
        let scale_of = |equation: usize| {
            let own = &moments.members[equation];
            all[own[own.len() - 1]].parameter
        };
        let kept: Vec<usize> = (0..all.len()).filter(|j| !intercepts.contains(j)).collect();
        let (mut terms, mut sources, mut parameters) = (vec![], vec![], vec![]);
        for own in kept.chunk_by(|&j, &k| all[j].parameter == all[k].parameter) {
            let (first, parameter) = (terms.len(), parameters.len());
            let (scale, mut measure) = (scale_of(all[own[0]].equation), None);
            let simultaneous = own.iter().any(|&j| all[j].simultaneous);
            for equation in (0..system.equations).filter(|&i| scale_of(i) == scale) {
                let source = own.iter().copied().find(|&j| all[j].equation == equation);
                if source.is_some_and(|j| all[j].simultaneous) {
                    measure.get_or_insert(terms.len());
                }
                if source.is_some() || simultaneous {
                    let node = source.map_or(ZERO, |j| all[j].node);
                    terms.push(Term { parameter, equation, node, simultaneous });
                    sources.push(source);
                }
            }
            let (source, scale) = (all[own[0]].parameter, scale - intercepts.len());
            parameters.push(Parameter { source, terms: first..terms.len(), scale, measure });
        }
        let dimension = space.dimension() - intercepts.len();
        let mut candidates = vec![vec![]; parameters.len() - dimension];
        for a in (0..dimension).filter(|&a| parameters[a].measure.is_some()) {
            candidates[parameters[a].scale - dimension].push(a);
        }
        let moving = parameters[dimension].terms.start;
        Self {
            members: members(&terms, system.equations),
            exogenous: terms.iter().take_while(|term| !term.simultaneous).count(),
            moving,
            moving_members: members(&terms[..moving], system.equations),
            slopes: slopes(system.equations, moments, &sources),
            terms,
            dimension,
            parameters,
            sources,
            intercepts,
            candidates,
        }
    }

    /// How many parameters there are, held ones included.
    #[inline(always)]
    pub fn parameters(&self) -> usize {
        self.parameters.len()
    }

    pub fn work<L: Lane>(&self) -> ReducedWork<L> {
        let mut slopes = L::zeros(self.slopes.len());
        spread(&mut slopes, &self.slopes);
        ReducedWork {
            cross: L::zeros(self.terms.len().pow(2)),
            slopes,
            squares: L::zeros(self.parameters.len()),
            exchanged: vec![no_lanes::<L>(); self.dimension],
        }
    }

    /// Takes a sample's cross-products of all the terms.
    #[inline(always)]
    pub fn load<L: Lane>(&self, moments: &Moments, cross: &[L], work: &mut ReducedWork<L>) {
        let (count, stride) = (self.terms.len(), moments.terms.len());
        for (j, &source) in self.sources.iter().enumerate() {
            poll_after(j);
            let Some(row) = source.map(|source| &cross[source * stride..][..stride]) else {
                continue;
            };
            let (mut mean, mut sums) = (L::zero(), row);
            if let Some(&constant) = self.intercepts.first() {
                sums = &cross[constant * stride..][..stride];
                mean = row[constant] / sums[constant];
            }
            for (k, &other) in self.sources[..=j].iter().enumerate() {
                if let Some(other) = other {
                    let centred = row[other] - mean * sums[other];
                    (work.cross[j * count + k], work.cross[k * count + j]) = (centred, centred);
                }
            }
        }
        for (square, parameter) in work.squares.iter_mut().zip(&self.parameters) {
            if let Some(j) = parameter.measure {
                *square = work.cross[j * count + j];
            }
        }
    }

    /// Turns a point of the model into one of these terms, with every scale held at 1.
    #[inline(always)]
    pub fn enter<L: Lane>(&self, point: &mut [L]) {
        for (a, parameter) in self.parameters.iter().enumerate() {
            point[a] = if a < self.dimension { point[parameter.source] } else { L::splat(1.0) };
        }
    }

    /// The way back, which also restores the order of the terms.
    #[inline(always)]
    pub fn leave<L: Lane>(
        &self,
        (moments, cross): (&Moments, &[L]),
        point: &mut [L],
        work: &mut ReducedWork<L>,
    ) {
        for a in 0..self.dimension {
            self.exchange(a, work.exchanged[a], point, work);
            work.exchanged[a] = no_lanes::<L>();
        }
        for (a, parameter) in self.parameters[..self.dimension].iter().enumerate() {
            point[a] = point[a] / point[parameter.scale];
        }
        for (a, parameter) in self.parameters.iter().enumerate().rev() {
            point[parameter.source] = if a < self.dimension { point[a] } else { L::splat(1.0) };
        }
        for (&constant, members) in self.intercepts.iter().zip(&moments.members) {
            let (sums, mut total) = (&cross[constant * moments.terms.len()..], L::zero());
            for &k in &members[1..] {
                total += sums[k] * point[moments.terms[k].parameter];
            }
            point[moments.terms[constant].parameter] = -total / sums[constant];
        }
    }

    /// Moves the hold to the largest term wherever the held one is under half its size.
    #[inline(always)]
    pub fn renormalise<L: Lane>(
        &self,
        point: &mut [L],
        active: L::Mask,
        work: &mut ReducedWork<L>,
    ) {
        for (scale, candidates) in (self.dimension..).zip(&self.candidates) {
            let held = point[scale] * point[scale] * work.squares[scale];
            let switches =
                L::both(active, held.less_than(leader(candidates, point, work).1 * 0.25));
            if !L::any(switches) {
                continue;
            }
            // The scale goes home first, so that no lane has more than one exchange to undo.
            for &a in candidates {
                self.exchange(a, L::both(switches, work.exchanged[a]), point, work);
            }
            let (place, largest) = leader(candidates, point, work);
            let is_larger = (point[scale] * point[scale] * work.squares[scale]).less_than(largest);
            for &a in candidates {
                let leads = (place - a as f64).abs().less_than(L::splat(0.5));
                let lanes = L::both(switches, L::both(is_larger, leads));
                self.exchange(a, lanes, point, work);
                let stays = unless::<L>(work.exchanged[a], switches);
                work.exchanged[a] = either::<L>(stays, lanes);
            }
        }
    }

    /// In these lanes, a parameter and its terms change places with its scale and the scale's.
    #[inline(always)]
    fn exchange<L: Lane>(
        &self,
        a: usize,
        lanes: L::Mask,
        point: &mut [L],
        work: &mut ReducedWork<L>,
    ) {
        if !L::any(lanes) {
            return;
        }
        outlined!({
            let (m, count, own) = (self.members.len(), self.terms.len(), &self.parameters[a]);
            exchange_where(lanes, point, [a, own.scale], 1);
            exchange_where(lanes, &mut work.squares, [a, own.scale], 1);
            for (j, k) in own.terms.clone().zip(self.parameters[own.scale].terms.clone()) {
                exchange_where(lanes, &mut work.slopes, [j, k], m);
                exchange_where(lanes, &mut work.cross, [j, k], count);
                for row in work.cross.chunks_exact_mut(count) {
                    exchange_where(lanes, row, [j, k], 1);
                }
            }
        })
    }
}

/// The place and the squared size of the largest of some parameters.
#[inline(always)]
fn leader<L: Lane>(candidates: &[usize], point: &[L], work: &ReducedWork<L>) -> (L, L) {
    let (mut place, mut largest) = (L::zero(), L::zero());
    for &a in candidates {
        let size = point[a] * point[a] * work.squares[a];
        place = L::select(largest.less_than(size), L::splat(a as f64), place);
        largest = largest.at_least(size);
    }
    (place, largest)
}

/// Each equation's first term, if all those are constants with a parameter of their own.
fn intercepts(graph: &Graph, moments: &Moments) -> Vec<usize> {
    let firsts: Vec<usize> = moments.members.iter().map(|members| members[0]).collect();
    let is_intercept = |&j: &usize| {
        let (term, values) = (moments.terms[j], moments.series.observed.row(j));
        moments.terms.iter().filter(|other| other.parameter == term.parameter).count() == 1
            && !graph.uses(term.node, ENDOGENOUS | LAGS)
            && j < moments.free
            && values.iter().all(|&value| value == values[0])
    };
    if firsts.iter().all(is_intercept) { firsts } else { vec![] }
}

/// The slopes on the unknowns of these terms of the moments, a row each.
fn slopes(m: usize, moments: &Moments, sources: &[Option<usize>]) -> Vec<f64> {
    let mut slopes = f64::zeros(sources.len() * m);
    for (row, source) in slopes.chunks_exact_mut(m).zip(sources) {
        for &(g, slope) in source.map_or(&[][..], |j| &moments.series.slopes[j]) {
            row[g] = slope;
        }
    }
    slopes
}
