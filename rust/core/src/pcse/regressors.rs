//! An orthonormal basis of a panel's regressors, in which a dummy for a unit costs only that unit's
//! rows.

use std::borrow::Cow;

use ndarray::{Array2, ArrayView1, ArrayView2, Axis, s};

use super::{Panel, Rho};
use crate::Result;
use crate::hypothesis::Hypothesis;
use crate::linalg::dense::{Basis, Times, flat};
use crate::linalg::{add_combinations, cholesky, dot, inner_products, solve};
use crate::resample::Mean;
use crate::simd::{Real, Rounded};

/// An entry of a unit vector below this is rounding noise.
const NOISE: f64 = 1e-13;

pub struct Regressors {
    /// One vector after another: those that units share, and then at most one of each unit's own.
    pub basis: Vec<f64>,
    /// Where units have their own: each unit's rows of the shared vectors, and then of its own or
    /// of zeros, so that one pass serves all. Beside it, that own vector's place in the basis.
    by_unit: Vec<f64>,
    places: Vec<Option<usize>>,
    /// Of `by_unit`, or else of the basis.
    rounded: Rounded,
    pub shared: usize,
    /// The unit of each vector after the shared ones.
    owners: Vec<usize>,
    /// After the transform the basis has inner products `I - rho A + rho^2 B`. These are the lower
    /// triangles of A and B among the shared vectors, for all units together or for each.
    corner: Vec<[f64; 2]>,
    /// And each own vector's entries with the shared ones, and then with itself.
    edges: Vec<[f64; 2]>,
}

/// The normal equations of the transformed basis, with the units' own vectors eliminated.
pub struct Normal<L> {
    factor: Vec<L>,
    /// Each own vector's products with the shared ones and then 1, all over its own square.
    edges: Vec<L>,
}

/// The one unit in whose rows a column exceeds `noise`, if there is only one.
fn owner(column: ArrayView1<'_, f64>, panel: &Panel, noise: f64) -> Option<usize> {
    let is_used = |&unit: &usize| panel.of(unit).any(|row| column[row].abs() > noise);
    let mut used = (0..panel.units).filter(is_used);
    used.next().filter(|_| used.next().is_none())
}

impl Regressors {
    /// With the matrix that turns coordinates into coefficients.
    pub fn new(x: ArrayView2<'_, f64>, panel: &Panel, rho: &Rho) -> Result<(Self, Array2<f64>)> {
        // Columns within one unit go first, so that they stay within it.
        let mut order: Vec<usize> = (0..x.ncols()).collect();
        order.sort_by_cached_key(|&j| owner(x.column(j), panel, 0.0).is_none());
        let sorted =
            (!order.is_sorted()).then(|| Basis::of_columns(x.select(Axis(1), &order).view()));
        let basis = match sorted.filter(|basis| basis.rank() == x.ncols()) {
            Some(basis) => basis,
            None => {
                order.sort_unstable();
                Basis::full_rank(x, 0)?
            }
        };
        let (mut shared, mut own, mut owners) = (vec![], vec![], vec![]);
        for (j, vector) in basis.vectors.rows().into_iter().enumerate().rev() {
            match owner(vector, panel, NOISE).filter(|unit| !owners.contains(unit)) {
                Some(unit) if j > 0 || !shared.is_empty() => {
                    own.insert(0, j);
                    owners.insert(0, unit);
                }
                _ => shared.insert(0, j),
            }
        }
        let (places, shared) = ([&shared[..], &own].concat(), shared.len());
        let mut to_coefficients = Array2::zeros((x.ncols(), x.ncols()));
        for (&j, row) in order.iter().zip(basis.to_coefficients().rows()) {
            to_coefficients.row_mut(j).assign(&row.select(Axis(0), &places));
        }
        let vectors = match places.is_sorted() {
            true => basis.vectors,
            false => basis.vectors.select(Axis(0), &places),
        };
        let (basis, [corner, edges]) = (flat(vectors.view()), Default::default());
        let place = |unit| owners.iter().position(|&owner| owner == unit).map(|own| shared + own);
        let places: Vec<_> =
            (0..if owners.is_empty() { 0 } else { panel.units }).map(place).collect();
        let (mut by_unit, rounded) = (vec![], Rounded::default());
        for (unit, own) in places.iter().enumerate() {
            for j in (0..shared).chain(*own) {
                by_unit.extend(&basis[j * panel.rows()..][panel.of(unit)]);
            }
            by_unit.resize(panel.of(unit).end * (shared + 1), 0.0);
        }
        let mut regressors =
            Self { basis, by_unit, places, rounded, shared, owners, corner, edges };
        match rho {
            Rho::Known(_) => {}
            Rho::Common => regressors.take_moments(&vectors, panel, 1),
            Rho::Unit => regressors.take_moments(&vectors, panel, panel.units),
        }
        Ok((regressors, to_coefficients))
    }

    fn take_moments(&mut self, vectors: &Array2<f64>, panel: &Panel, groups: usize) {
        let p = self.shared;
        let size = p * (p + 1) / 2;
        crate::memory::reserve(2 * groups * size);
        self.corner = vec![[0.0; 2]; groups * size];
        self.edges = vec![[0.0; 2]; self.owners.len() * (p + 1)];
        for unit in 0..panel.units {
            let own = self.owners.iter().position(|&owner| owner == unit);
            let rows: Vec<usize> = (0..p).chain(own.map(|own| p + own)).collect();
            let part = vectors.slice(s![.., panel.of(unit)]).select(Axis(0), &rows);
            let (lagged, first) = (part.slice(s![.., ..-1]), part.column(0));
            let (cross, square) =
                (lagged.times(&part.slice(s![.., 1..]).t()), lagged.times(&lagged.t()));
            let edge = own.map_or(0..0, |own| own * (p + 1)..(own + 1) * (p + 1));
            let entries = self.corner[unit % groups * size..][..size].iter_mut();
            let pairs = (0..=p).flat_map(|a| (0..=a).map(move |b| (a, b)));
            for (entry, (a, b)) in entries.chain(&mut self.edges[edge]).zip(pairs) {
                entry[0] += cross[[a, b]] + cross[[b, a]];
                entry[1] += square[[a, b]] - first[a] * first[b];
            }
        }
    }

    /// Roughly the multiply-adds of [`Self::factor`].
    pub fn cost(&self) -> f64 {
        let solved = self.shared.pow(3) / 6 + self.edges.len() * self.shared;
        if self.corner.is_empty() { 0.0 } else { (solved + 2 * self.corner.len()) as f64 }
    }

    /// The regression under a hypothesis, which keeps apart the own vectors that it leaves free.
    pub fn under<'a>(&'a self, hypothesis: &'a Hypothesis, panel: &Panel) -> Mean<'a> {
        if self.owners.is_empty() {
            return Mean::of(&self.basis, hypothesis);
        }
        let (n, rows) = (panel.rows(), &hypothesis.rows);
        let (mut kept, mut own): (Vec<usize>, _) = ((0..self.shared).collect(), vec![0.0; n]);
        for (j, &unit) in (self.shared..).zip(&self.owners) {
            if rows.column(j).iter().any(|weight| weight.abs() > NOISE) {
                kept.push(j);
            } else {
                own[panel.of(unit)].copy_from_slice(&self.basis[j * n..][panel.of(unit)]);
            }
        }
        let rows = rows.select(Axis(1), &kept).as_standard_layout().into_owned();
        let basis = kept.iter().flat_map(|j| &self.basis[j * n..][..n]).copied().collect();
        let hypothesis = Hypothesis { rows, to_rows: hypothesis.to_rows.clone() };
        Mean { basis: Cow::Owned(basis), own, absorbed: None, hypothesis: Cow::Owned(hypothesis) }
    }

    /// The coordinates of a series' projection. `spare` has room for the shared ones and one more.
    #[inline(always)]
    pub fn project<L: Real>(
        &self,
        panel: &Panel,
        coordinates: &mut [L],
        series: &[L],
        spare: &mut [L],
    ) {
        outlined!({
            let (p, vectors) = (self.shared, self.vectors::<L>());
            if self.owners.is_empty() {
                return inner_products::<L, L::Number>(
                    coordinates,
                    series,
                    vectors,
                    [1, p, series.len()],
                );
            }
            coordinates[..p].fill(L::zero());
            for (unit, own) in self.places.iter().enumerate() {
                let rows = panel.of(unit);
                let (shape, vectors) = ([1, p + 1, rows.len()], &vectors[rows.start * (p + 1)..]);
                inner_products::<L, L::Number>(spare, &series[rows], vectors, shape);
                for (sum, &part) in coordinates[..p].iter_mut().zip(&*spare) {
                    *sum += part;
                }
                if let Some(own) = *own {
                    coordinates[own] = spare[p];
                }
            }
        })
    }

    /// Adds the combination with these coordinates to a series. `then`, which must be inlined, is
    /// given each unit's part while that is in the cache.
    #[inline(always)]
    pub fn add<L: Real>(
        &self,
        panel: &Panel,
        series: &mut [L],
        (coordinates, spare): (&[L], &mut [L]),
        mut then: impl FnMut(usize, &mut [L]),
    ) {
        outlined!({
            let (p, vectors) = (self.shared, self.vectors::<L>());
            if self.owners.is_empty() {
                add_combinations::<L, L::Number>(
                    series,
                    coordinates,
                    vectors,
                    [1, p, series.len()],
                );
            }
            spare[..p].copy_from_slice(&coordinates[..p]);
            for unit in 0..panel.units {
                let (rows, series) = (panel.of(unit), &mut series[panel.of(unit)]);
                if let Some(own) = self.places.get(unit) {
                    spare[p] = if let Some(own) = *own { coordinates[own] } else { L::zero() };
                    let vectors = &vectors[rows.start * (p + 1)..];
                    add_combinations::<L, L::Number>(
                        series,
                        spare,
                        vectors,
                        [1, p + 1, rows.len()],
                    );
                }
                then(unit, series);
            }
        })
    }

    #[inline(always)]
    fn vectors<L: Real>(&self) -> &[L::Number] {
        L::shared(if self.owners.is_empty() { &self.basis } else { &self.by_unit }, &self.rounded)
    }

    pub fn normal<L: Real>(&self) -> Normal<L> {
        let order = if self.corner.is_empty() { 0 } else { self.shared };
        Normal { factor: L::zeros(order * order), edges: L::zeros(self.edges.len()) }
    }

    /// Factors the normal equations at each unit's rho.
    #[inline(always)]
    pub fn factor<L: Real>(&self, normal: &mut Normal<L>, rho: &[L]) {
        outlined!({
            let (p, Normal { factor, edges }) = (self.shared, normal);
            factor.fill(L::zero());
            for a in 0..p {
                factor[a * p + a] = L::splat(1.0);
            }
            for (moments, &rho) in self.corner.chunks_exact(p * (p + 1) / 2).zip(rho) {
                for a in 0..p {
                    let (row, moments) = (&mut factor[a * p..][..=a], &moments[a * (a + 1) / 2..]);
                    for (entry, &[linear, square]) in row.iter_mut().zip(moments) {
                        *entry += rho * (rho * square - linear);
                    }
                }
            }
            for (own, edge) in edges.chunks_exact_mut(p + 1).enumerate() {
                let (rho, moments) = (rho[self.owners[own]], &self.edges[own * (p + 1)..]);
                edge[p] = (rho * (rho * moments[p][1] - moments[p][0]) + 1.0).recip();
                for a in 0..p {
                    let product = rho * (rho * moments[a][1] - moments[a][0]);
                    edge[a] = product * edge[p];
                    for b in 0..=a {
                        factor[a * p + b] -= product * edge[b];
                    }
                }
            }
            cholesky(factor, p);
        })
    }

    #[inline(always)]
    pub fn solve<L: Real>(&self, normal: &Normal<L>, score: &mut [L]) {
        let p = self.shared;
        let (shared, own) = score.split_at_mut(p);
        for (edge, &own) in normal.edges.chunks_exact(p + 1).zip(&*own) {
            for (entry, &weight) in shared.iter_mut().zip(edge) {
                *entry -= weight * own;
            }
        }
        solve(&normal.factor, shared);
        for (edge, own) in normal.edges.chunks_exact(p + 1).zip(own) {
            *own = *own * edge[p] - dot::<L, L>(shared, edge);
        }
    }
}
