//! Cross-products of the terms of a system that is linear in its coefficients.
//!
//! An equation's error is the sum of its terms times their parameters. Its last term is the error
//! at the space's origin, with parameter 1, so that no large left side cancels in the moments.

use ndarray::{Array2, Axis};

use super::graph::{Graph, Id, LAGS};
use super::lanes::add_multiple;
use super::series::{Series, SeriesWork};
use super::space::{Space, Term};
use super::system::System;
use crate::linalg::dense::{Basis, flat};
use crate::linalg::{add_combinations, dot, gram, inner_products};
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

    /// Extends the basis of the exogenous instruments by the lagged ones.
    #[inline(always)]
    fn extend<L: Lane>(&self, lagged: &mut [L], weights: &mut [L], periods: usize) {
        let Instruments { fixed, fixed_count, .. } = self;
        for i in 0..self.lagged.len() {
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
    /// The terms, then the lagged instruments.
    pub series: Series,
}

pub(super) struct MomentWork<L> {
    series: SeriesWork<L>,
    coordinates: Vec<L>,
    /// The terms' cross-products.
    pub cross: Vec<L>,
    /// The same after projection on the instruments.
    pub fitted: Vec<L>,
}

impl Moments {
    pub fn new(system: &System, graph: &mut Graph, free: &[Term], space: &Space) -> Self {
        let (dimension, instruments) = (space.dimension(), system.independent_instruments());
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
            series: Series::new(system, graph, &nodes.collect::<Vec<_>>(), &space.origin),
            terms,
        }
    }

    /// The numbers per period in the working memory.
    pub fn width(&self) -> usize {
        self.series.observed.nrows()
    }

    pub fn work<L: Lane>(&self, system: &System, space: &Space) -> MomentWork<L> {
        let count = self.terms.len();
        MomentWork {
            series: self.series.work(system, &space.origin),
            coordinates: L::zeros(count * system.independent_instruments().count()),
            cross: L::zeros(count * count),
            fitted: L::zeros(count * count),
        }
    }

    #[inline(always)]
    pub fn load<L: Lane>(&self, system: &System, path: &[L], work: &mut MomentWork<L>) {
        outlined!({
            let (periods, count) = (system.periods, self.terms.len());
            let instruments = system.independent_instruments();
            self.series.load(system, path, &mut work.series);
            let (values, lagged) = work.series.values.split_at_mut(count * periods);
            gram(&mut work.cross, values, count, periods);
            instruments.extend(lagged, &mut work.coordinates, periods);
            let (fixed, all) = (instruments.fixed_count, instruments.count());
            work.fitted.copy_from_slice(&work.cross);
            for (a, &j) in self.simultaneous.iter().enumerate() {
                let term = &values[j * periods..][..periods];
                let (earlier, own) = work.coordinates[..(a + 1) * all].split_at_mut(a * all);
                inner_products::<L, f64>(own, term, &instruments.fixed, [1, fixed, periods]);
                inner_products::<L, L>(&mut own[fixed..], term, lagged, [1, all - fixed, periods]);
                work.fitted[j * count + j] = dot::<L, L>(own, own);
                for (b, &k) in self.simultaneous[..a].iter().enumerate() {
                    let product = dot::<L, L>(own, &earlier[b * all..]);
                    (work.fitted[j * count + k], work.fitted[k * count + j]) = (product, product);
                }
            }
        })
    }
}

/// The terms of each equation.
pub(super) fn members(terms: &[Term], equations: usize) -> Vec<Vec<usize>> {
    let mut members = vec![vec![]; equations];
    terms.iter().enumerate().for_each(|(j, term)| members[term.equation].push(j));
    members
}

/// Writes each term's cross-products with the errors, and the errors' covariance. `terms` may be
/// only the first of those in `cross`.
#[inline(always)]
pub(super) fn error_moments<L: Lane>(
    (terms, members): (&[Term], &[Vec<usize>]),
    (cross, stride, periods): (&[L], usize, usize),
    point: &[L],
    products: &mut [L],
    sigma: &mut [L],
) {
    let m = members.len();
    let (products, sigma) = (&mut products[..terms.len() * m], &mut sigma[..m * m]);
    for (i, members) in members.iter().enumerate() {
        let sources = (terms, point, cross, stride);
        // Four terms at a time keep their parameters in registers.
        let (first, fours) =
            members.split_at(members.len() - members.len().saturating_sub(1) / 4 * 4);
        match first.len() {
            0 => combine::<L, 0>(first, sources, false, products, (i, m)),
            1 => combine::<L, 1>(first, sources, false, products, (i, m)),
            2 => combine::<L, 2>(first, sources, false, products, (i, m)),
            3 => combine::<L, 3>(first, sources, false, products, (i, m)),
            _ => combine::<L, 4>(first, sources, false, products, (i, m)),
        }
        for four in fours.chunks_exact(4) {
            combine::<L, 4>(four, sources, true, products, (i, m));
        }
    }
    sum_by_equation(terms, point, products, sigma, m);
    for i in 0..m {
        for f in 0..=i {
            let entry = sigma[i * m + f] * (1.0 / periods as f64);
            (sigma[i * m + f], sigma[f * m + i]) = (entry, entry);
        }
    }
}

/// Writes or adds, to column `i` of `m`, the rows of `N` terms times their parameters.
#[inline(always)]
fn combine<L: Lane, const N: usize>(
    chosen: &[usize],
    (terms, point, cross, stride): (&[Term], &[L], &[L], usize),
    adds: bool,
    products: &mut [L],
    (i, m): (usize, usize),
) {
    let count = terms.len();
    let (mut weights, mut rows) = ([L::zero(); N], [&cross[..count]; N]);
    for r in 0..N {
        (weights[r], rows[r]) =
            (point[terms[chosen[r]].parameter], &cross[chosen[r] * stride..][..count]);
    }
    for (j, products) in (0..count).zip(products.chunks_exact_mut(m)) {
        let mut sum = if N == 0 { L::zero() } else { rows[0][j] * weights[0] };
        for r in 1..N {
            sum += rows[r][j] * weights[r];
        }
        products[i] = if adds { products[i] + sum } else { sum };
    }
}

/// For each equation, the sum of its terms' rows of `m` times their parameters.
#[inline(always)]
pub(super) fn sum_by_equation<L: Lane>(
    terms: &[Term],
    point: &[L],
    rows: &[L],
    sums: &mut [L],
    m: usize,
) {
    let sums = &mut sums[..m * m];
    sums.fill(L::zero());
    for (term, row) in terms.iter().zip(rows.chunks_exact(m)) {
        add_multiple(&mut sums[term.equation * m..][..m], row, point[term.parameter]);
    }
}
