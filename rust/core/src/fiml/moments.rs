//! Cross-products of the terms of a system that is linear in its coefficients.
//!
//! An equation's error is the sum of its terms times their parameters. Its last term is the error
//! at the space's origin, with parameter 1, so that no large left side cancels in the moments.

use ndarray::{Array2, Axis};

use super::graph::{Graph, Id, LAGS};
use super::lanes::spread;
use super::space::{Space, Term};
use super::system::System;
use super::tape::Tape;
use crate::linalg::dense::{Basis, flat};
use crate::linalg::{add_combinations, dot, gram, inner_products, poll_in_loop};
use crate::simd::Lane;

/// A linearly independent set of the predetermined variables.
#[derive(Clone, Debug)]
pub(super) struct Instruments {
    /// An orthonormal basis of the exogenous ones, a row each.
    fixed: Vec<f64>,
    fixed_count: usize,
    /// Those that hold lagged endogenous variables, and so change from draw to draw.
    lagged: Vec<Id>,
    /// The basis of all of them on the observed data.
    pub observed: Array2<f64>,
}

impl Instruments {
    pub fn new(system: &System) -> Self {
        let (lagged, mut nodes): (Vec<Id>, Vec<Id>) =
            system.instruments.iter().partition(|&&id| system.graph.uses(id, LAGS));
        let exogenous = nodes.len();
        nodes.extend(lagged);
        let basis = Basis::of_columns(system.evaluate(&system.graph, &nodes, &[]).t());
        let fixed_count = basis.independent.partition_point(|&j| j < exogenous);
        Self {
            fixed: flat(basis.vectors.view().split_at(Axis(0), fixed_count).0),
            fixed_count,
            lagged: basis.independent[fixed_count..].iter().map(|&j| nodes[j]).collect(),
            observed: basis.vectors,
        }
    }

    #[inline(always)]
    pub fn count(&self) -> usize {
        self.fixed_count + self.lagged.len()
    }
}

#[derive(Clone, Debug)]
pub(super) struct Moments {
    /// The free terms in order of parameter, then each equation's error at the origin.
    pub terms: Vec<Term>,
    /// The number of free terms.
    pub free: usize,
    /// The terms of each equation.
    pub members: Vec<Vec<usize>>,
    /// The terms that hold current endogenous variables.
    pub simultaneous: Vec<usize>,
    /// The free parameters, and a scale for each set of equations that share any.
    pub parameters: usize,
    pub instruments: Instruments,
    /// The terms, then the lagged instruments.
    tape: Tape,
}

pub(super) struct MomentWork<L> {
    registers: Vec<L>,
    values: Vec<L>,
    coordinates: Vec<L>,
    /// The terms' cross-products.
    pub cross: Vec<L>,
    /// The same after projection on the instruments.
    pub fitted: Vec<L>,
}

impl Moments {
    pub fn new(
        system: &System,
        graph: &Graph,
        free: &[Term],
        dimension: usize,
        instruments: Instruments,
    ) -> Self {
        let mut groups: Vec<usize> = (0..system.equations).collect();
        for pair in free.windows(2).filter(|pair| pair[0].parameter == pair[1].parameter) {
            let (kept, merged) = (groups[pair[0].equation], groups[pair[1].equation]);
            groups.iter_mut().filter(|group| **group == merged).for_each(|group| *group = kept);
        }
        let mut labels = groups.clone();
        labels.sort_unstable();
        labels.dedup();
        let mut terms = free.to_vec();
        terms.extend(system.errors().iter().enumerate().map(|(equation, &node)| {
            let parameter = dimension + labels.partition_point(|&label| label < groups[equation]);
            Term { parameter, equation, node, simultaneous: true }
        }));
        terms.sort_by_key(|term| term.parameter);
        let nodes = terms.iter().map(|term| term.node).chain(instruments.lagged.iter().copied());
        Self {
            free: free.len(),
            members: members(&terms, system.equations),
            simultaneous: (0..terms.len()).filter(|&j| terms[j].simultaneous).collect(),
            parameters: dimension + labels.len(),
            tape: Tape::new(graph, &nodes.collect::<Vec<_>>()),
            instruments,
            terms,
        }
    }

    /// The numbers per period in the working memory.
    pub fn width(&self) -> usize {
        self.tape.outputs.len()
    }

    pub fn work<L: Lane>(&self, system: &System, space: &Space) -> MomentWork<L> {
        let (mut registers, mut origin) = (L::zeros(self.tape.len()), L::zeros(space.origin.len()));
        spread(&mut origin, &space.origin);
        self.tape.set(&mut registers, &origin);
        let count = self.terms.len();
        MomentWork {
            registers,
            values: L::zeros(self.width() * system.periods),
            coordinates: L::zeros(count * self.instruments.count()),
            cross: L::zeros(count * count),
            fitted: L::zeros(count * count),
        }
    }

    #[inline(always)]
    pub fn load<L: Lane>(&self, system: &System, path: &[L], work: &mut MomentWork<L>) {
        outlined!({
            let (periods, count) = (system.periods, self.terms.len());
            for t in 0..periods {
                poll_in_loop(t, count);
                self.tape.run(&mut work.registers, system.row(path, t));
                for (j, &register) in self.tape.outputs.iter().enumerate() {
                    work.values[j * periods + t] = work.registers[register];
                }
            }
            let (values, lagged) = work.values.split_at_mut(count * periods);
            gram(&mut work.cross, values, count, periods);
            self.orthonormalise(lagged, &mut work.coordinates, periods);
            let (fixed, all) = (self.instruments.fixed_count, self.instruments.count());
            work.fitted.copy_from_slice(&work.cross);
            for (a, &j) in self.simultaneous.iter().enumerate() {
                let term = &values[j * periods..][..periods];
                let (earlier, own) = work.coordinates[..(a + 1) * all].split_at_mut(a * all);
                inner_products::<L, f64>(own, term, &self.instruments.fixed, [1, fixed, periods]);
                inner_products::<L, L>(&mut own[fixed..], term, lagged, [1, all - fixed, periods]);
                work.fitted[j * count + j] = dot::<L, L>(own, own);
                for (b, &k) in self.simultaneous[..a].iter().enumerate() {
                    let product = dot::<L, L>(own, &earlier[b * all..]);
                    (work.fitted[j * count + k], work.fitted[k * count + j]) = (product, product);
                }
            }
        })
    }

    /// Extends the basis of the exogenous instruments by the lagged ones.
    #[inline(always)]
    fn orthonormalise<L: Lane>(&self, lagged: &mut [L], weights: &mut [L], periods: usize) {
        let Instruments { fixed, fixed_count, .. } = &self.instruments;
        for i in 0..self.instruments.lagged.len() {
            let (earlier, own) = lagged[..(i + 1) * periods].split_at_mut(i * periods);
            inner_products::<L, f64>(weights, own, fixed, [1, *fixed_count, periods]);
            inner_products::<L, L>(&mut weights[*fixed_count..], own, earlier, [1, i, periods]);
            for weight in &mut weights[..fixed_count + i] {
                *weight = -*weight;
            }
            add_combinations::<L, f64>(own, weights, fixed, [1, *fixed_count, periods]);
            add_combinations::<L, L>(own, &weights[*fixed_count..], earlier, [1, i, periods]);
            let scale = dot::<L, L>(own, own).sqrt().recip();
            for value in own {
                *value *= scale;
            }
        }
    }
}

/// The terms of each equation.
pub(super) fn members(terms: &[Term], equations: usize) -> Vec<Vec<usize>> {
    let mut members = vec![vec![]; equations];
    terms.iter().enumerate().for_each(|(j, term)| members[term.equation].push(j));
    members
}

/// Writes each term's cross-products with the errors, and the errors' covariance.
#[inline(always)]
pub(super) fn error_moments<L: Lane>(
    (terms, members): (&[Term], &[Vec<usize>]),
    (cross, periods): (&[L], usize),
    point: &[L],
    products: &mut [L],
    sigma: &mut [L],
) {
    let (count, m) = (terms.len(), members.len());
    for (i, members) in members.iter().enumerate() {
        // Four terms at a time keep their parameters in registers.
        for (round, four) in members.chunks(4).enumerate() {
            let (mut weights, mut rows) = ([L::zero(); 4], [&cross[..count]; 4]);
            for (r, &k) in four.iter().enumerate() {
                (weights[r], rows[r]) = (point[terms[k].parameter], &cross[k * count..][..count]);
            }
            for (j, product) in products.chunks_exact_mut(m).take(count).enumerate() {
                let sum = rows[0][j] * weights[0];
                let sum = if round == 0 { sum } else { sum + product[i] };
                product[i] = match four.len() {
                    1 => sum,
                    _ => {
                        sum + rows[1][j] * weights[1]
                            + (rows[2][j] * weights[2] + rows[3][j] * weights[3])
                    }
                };
            }
        }
        for f in 0..=i {
            let mut sum = L::zero();
            for &k in members {
                sum += products[k * m + f] * point[terms[k].parameter];
            }
            sum = sum * (1.0 / periods as f64);
            (sigma[i * m + f], sigma[f * m + i]) = (sum, sum);
        }
    }
}
