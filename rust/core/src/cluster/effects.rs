//! The projection on absorbed effects, from their integer codes.
//!
//! The effect with most levels is swept out by its weighted means. The others' levels fall into
//! components that share no row and no swept level, such as the states under `unit + state:year`.
//! Each component has its own small normal equations, so the projection is exact, not iterated.

use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::{Mat, Par, Side};
use ndarray::{Array2, ArrayView1, Axis};

use super::factor::{Factor, NONE};
use super::sparse::{Sparse, add_scaled};
use crate::engine::Run;
use crate::linalg::dense::{from_faer, to_faer};
use crate::linalg::{add_combinations, dot, inner_products, poll_in_loop};
use crate::memory::reserve;
use crate::simd::Lane;
use crate::{Error, Result};

/// The most levels in one component.
const MOST_LEVELS: usize = 5_000;
/// The most numbers to keep in the swept levels' means.
const MOST_MEANS: usize = 30_000_000;
/// A dummy that keeps less than this share of its count, given the earlier ones, is redundant.
const REDUNDANT: f64 = 1e-9;

struct Component {
    /// Its levels, less the redundant ones.
    levels: Vec<usize>,
    /// U, with a row for each of them: their swept dummies times U are orthonormal.
    root: Array2<f64>,
}

pub struct Effects {
    pub(super) root_weights: Vec<f64>,
    pub(super) factors: Vec<Factor>,
    swept: Option<usize>,
    /// Each other factor that is not redundant, and the number of its first level among all theirs.
    others: Vec<(usize, usize)>,
    /// The weight of each swept level, and the share of it that each other level has.
    totals: Vec<f64>,
    profiles: Sparse,
    /// The component of each swept level.
    owners: Vec<u32>,
    /// Each other level's row in its component's root.
    places: Vec<u32>,
    components: Vec<Component>,
    /// Each swept level's profile times the root, and where it starts; empty if too large.
    means: (Vec<f64>, Vec<usize>),
    /// How close to one an eigenvalue of a block of the hat matrix must be to count as one.
    pub(super) tolerance: f64,
}

impl Effects {
    /// The weights should be near one, so that their products stay within range.
    pub fn new(factors: Vec<Factor>, weights: &[f64], run: &Run<'_>) -> Result<Self> {
        let fits = factors.iter().all(|factor| factor.codes.len() == weights.len());
        Error::require(fits, "every row needs a level of each effect")?;
        let root_weights: Vec<f64> = weights.iter().map(|weight| weight.sqrt()).collect();
        Error::require(root_weights.iter().all(|&w| w > 0.0), "weights must be positive")?;
        let mut order: Vec<usize> = (0..factors.len()).collect();
        order.sort_by_key(|&i| std::cmp::Reverse(factors[i].levels));
        let (mut others, mut count) = (Vec::new(), 0);
        for (place, &i) in order.iter().enumerate().skip(1) {
            if !order[..place].iter().any(|&finer| factors[finer].is_nested_in(&factors[i])) {
                others.push((i, count));
                count += factors[i].levels;
            }
        }
        let mut effects = Self {
            root_weights,
            factors,
            swept: order.first().copied(),
            others,
            totals: vec![],
            profiles: Sparse::default(),
            owners: vec![],
            places: vec![NONE; count],
            components: vec![],
            means: (vec![], vec![]),
            tolerance: 1e-10,
        };
        (effects.totals, effects.profiles) = effects.tabulate(true);
        if count > 0 {
            effects.factorise(run)?;
        }
        Ok(effects)
    }

    pub fn rows(&self) -> usize {
        self.root_weights.len()
    }

    /// The rank of all the dummies.
    pub fn rank(&self) -> usize {
        self.totals.len() + self.components.iter().map(|c| c.levels.len()).sum::<usize>()
    }

    pub(super) fn swept(&self) -> Option<&Factor> {
        self.swept.map(|i| &self.factors[i])
    }

    /// A row's entry in its swept level's dummy, scaled to length one.
    pub(super) fn swept_entry(&self, row: usize, level: usize) -> f64 {
        self.root_weights[row] / self.totals[level].sqrt()
    }

    /// The rank of each component.
    pub(super) fn ranks(&self) -> Vec<usize> {
        self.components.iter().map(|component| component.levels.len()).collect()
    }

    pub(super) fn component_of(&self, swept_level: usize) -> Option<usize> {
        self.owners.get(swept_level).map(|&owner| owner as usize)
    }

    /// Writes over zeros a row of the orthonormal basis of its component.
    pub(super) fn basis_row(&self, row: usize, swept_level: usize, out: &mut [f64]) {
        let weight = self.root_weights[row];
        match self.means.1.get(swept_level) {
            Some(&start) => add_scaled(out, -weight, &self.means.0[start..]),
            None => self.add_mean(swept_level, -weight, out),
        }
        self.levels_at(row).for_each(|level| self.add_root(swept_level, level, weight, out));
    }

    /// Takes the effects out of `width` weighted columns in row-major order. Returns the
    /// coefficients of the swept levels and of the others, a row for each level.
    pub(super) fn remove(&self, values: &mut [f64], width: usize) -> [Vec<f64>; 2] {
        let mut found = vec![0.0; self.spare_length() * width];
        // A copy for one column loses its inner loops.
        if width == 1 {
            self.remove_lanes(values, &mut found);
        } else {
            self.remove_from(values, width, &mut found);
        }
        let others = found[self.totals.len() * width..][..self.places.len() * width].to_vec();
        found.truncate(self.totals.len() * width);
        [found, others]
    }

    /// The numbers that [`Self::remove_lanes`] works in.
    pub fn spare_length(&self) -> usize {
        self.totals.len() + 4 * self.places.len()
    }

    /// Takes the effects out of one weighted column in each lane.
    #[inline(always)]
    pub fn remove_lanes<L: Lane>(&self, values: &mut [L], spare: &mut [L]) {
        self.remove_from(values, 1, spare);
    }

    #[inline(always)]
    fn remove_from<L: Lane>(&self, values: &mut [L], width: usize, spare: &mut [L]) {
        let Some(swept) = self.swept() else { return };
        spare.fill(L::zero());
        let (means, rest) = spare.split_at_mut(swept.levels * width);
        let (others, rest) = rest.split_at_mut(self.places.len() * width);
        let (sums, rest) = rest.split_at_mut(self.places.len() * width);
        for (row, values) in values.chunks_exact(width).enumerate() {
            let weight = self.root_weights[row];
            add_to(&mut means[swept.at(row) * width..], weight, values);
            for level in self.levels_at(row) {
                add_to(&mut sums[level * width..], weight, values);
            }
        }
        for (l, (means, &total)) in means.chunks_exact_mut(width).zip(&self.totals).enumerate() {
            for (level, share) in self.profiles.row(l) {
                add_to(&mut sums[level * width..], -share, means);
            }
            for sum in means {
                *sum = *sum / total;
            }
        }
        for Component { levels, root } in &self.components {
            let (root, rank) = (root.as_slice().expect("a root is row-major"), levels.len());
            let (own, coordinates) = rest[..2 * rank].split_at_mut(rank);
            for column in 0..width {
                for (entry, level) in own.iter_mut().zip(levels) {
                    *entry = sums[level * width + column];
                }
                coordinates.fill(L::zero());
                add_combinations::<L, f64>(coordinates, own, root, [1, rank, rank]);
                inner_products::<L, f64>(own, coordinates, root, [1, rank, rank]);
                for (&entry, level) in own.iter().zip(levels) {
                    others[level * width + column] = entry;
                }
            }
        }
        for (l, means) in means.chunks_exact_mut(width).enumerate() {
            for (level, share) in self.profiles.row(l) {
                add_to(means, -share, &others[level * width..][..width]);
            }
        }
        for (row, values) in values.chunks_exact_mut(width).enumerate() {
            let weight = -self.root_weights[row];
            add_to(values, weight, &means[swept.at(row) * width..][..width]);
            for level in self.levels_at(row) {
                add_to(values, weight, &others[level * width..][..width]);
            }
        }
    }

    /// Each row's leverage on the dummies.
    pub fn leverages(&self) -> Vec<f64> {
        let Some(swept) = self.swept() else { return vec![0.0; self.rows()] };
        let (ranks, mut entries) = (self.ranks(), vec![]);
        let leverage = |row: usize| {
            let level = swept.at(row);
            entries.clear();
            entries.resize(self.component_of(level).map_or(0, |own| ranks[own]), 0.0);
            poll_in_loop(row, entries.len());
            self.basis_row(row, level, &mut entries);
            self.swept_entry(row, level).powi(2) + dot(&entries, &entries)
        };
        (0..self.rows()).map(leverage).collect()
    }

    /// For each factor, its levels' coefficients in the weighted regression of `values` on all the
    /// dummies. Those of redundant dummies are zero.
    pub fn coefficients(&self, values: ArrayView1<'_, f64>) -> Result<Vec<Vec<f64>>> {
        let mut rest = self.weighted(values)?;
        let mut found: Vec<Vec<f64>> = self.factors.iter().map(|f| vec![0.0; f.levels]).collect();
        for _ in 0..2 {
            let [means, others] = self.remove(&mut rest, 1);
            self.swept.iter().for_each(|&i| add_scaled(&mut found[i], 1.0, &means));
            for &(i, first) in &self.others {
                add_scaled(&mut found[i], 1.0, &others[first..]);
            }
        }
        Ok(found)
    }

    pub(super) fn weighted(&self, values: ArrayView1<'_, f64>) -> Result<Vec<f64>> {
        Error::require(values.len() == self.rows(), "every row needs a value")?;
        Ok(values.iter().zip(&self.root_weights).map(|(value, weight)| value * weight).collect())
    }

    fn levels_at(&self, row: usize) -> impl Iterator<Item = usize> + Clone {
        self.others.iter().map(move |&(i, first)| first + self.factors[i].at(row))
    }

    fn add_root(&self, swept_level: usize, level: usize, weight: f64, out: &mut [f64]) {
        if self.places[level] != NONE {
            let root = &self.components[self.owners[swept_level] as usize].root;
            let start = self.places[level] as usize * root.ncols();
            add_scaled(out, weight, &root.as_slice().expect("a root is row-major")[start..]);
        }
    }

    fn add_mean(&self, swept_level: usize, weight: f64, out: &mut [f64]) {
        for (level, share) in self.profiles.row(swept_level) {
            self.add_root(swept_level, level, weight * share, out);
        }
    }

    fn weight(&self, row: usize, is_weighted: bool) -> f64 {
        if is_weighted { self.root_weights[row].powi(2) } else { 1.0 }
    }

    /// The totals and the profiles.
    fn tabulate(&self, is_weighted: bool) -> (Vec<f64>, Sparse) {
        let (mut totals, mut profiles) = (vec![], Sparse::default());
        let Some(members) = self.swept().map(Factor::members) else { return (totals, profiles) };
        let (mut sums, mut touched) = (vec![0.0; self.places.len()], vec![]);
        for l in 0..members.count() {
            let mut total = 0.0;
            for &row in members.of(l) {
                let weight = self.weight(row as usize, is_weighted);
                total += weight;
                for level in self.levels_at(row as usize) {
                    if sums[level] == 0.0 {
                        touched.push(level);
                    }
                    sums[level] += weight;
                }
            }
            let share = |level: usize| (level as u32, std::mem::take(&mut sums[level]) / total);
            profiles.push(touched.drain(..).map(share));
            totals.push(total);
        }
        (totals, profiles)
    }

    /// Sets the owners, and lists each component's levels.
    fn connect(&mut self) -> Vec<Vec<usize>> {
        let mut parents: Vec<usize> = (0..self.places.len()).collect();
        let find = |parents: &mut [usize], mut level: usize| {
            while parents[level] != level {
                parents[level] = parents[parents[level]];
                level = parents[level];
            }
            level
        };
        let first = |l: usize| self.profiles.columns[self.profiles.span(l).start] as usize;
        for l in 0..self.totals.len() {
            let head = find(&mut parents, first(l));
            for (level, _) in self.profiles.row(l) {
                let other = find(&mut parents, level);
                parents[other] = head;
            }
        }
        let (mut numbers, mut groups) = (vec![NONE; parents.len()], Vec::<Vec<usize>>::new());
        for level in 0..parents.len() {
            let number = &mut numbers[find(&mut parents, level)];
            if *number == NONE {
                *number = groups.len() as u32;
                groups.push(vec![]);
            }
            self.places[level] = groups[*number as usize].len() as u32;
            groups[*number as usize].push(level);
        }
        let owner = |l: usize| numbers[find(&mut parents, first(l))];
        self.owners = (0..self.totals.len()).map(owner).collect();
        groups
    }

    /// For each group, the inner products of its swept dummies, and their squares before sweeping.
    fn grams(&self, groups: &[Vec<usize>], is_weighted: bool) -> Vec<(Array2<f64>, Vec<f64>)> {
        let counted = (!is_weighted).then(|| self.tabulate(false));
        let (totals, profiles) =
            counted.as_ref().map_or((&self.totals, &self.profiles), |own| (&own.0, &own.1));
        let swept = self.swept().expect("other effects imply a swept one");
        let place = |level: usize| self.places[level] as usize;
        let mut grams: Vec<_> = groups.iter().map(|g| Array2::zeros((g.len(), g.len()))).collect();
        for row in 0..self.rows() {
            let gram = &mut grams[self.owners[swept.at(row)] as usize];
            for a in self.levels_at(row) {
                for b in self.levels_at(row) {
                    gram[[place(a), place(b)]] += self.weight(row, is_weighted);
                }
            }
        }
        let squares: Vec<Vec<f64>> = grams.iter().map(|gram| gram.diag().to_vec()).collect();
        for (l, total) in totals.iter().enumerate() {
            let gram = &mut grams[self.owners[l] as usize];
            for (a, share) in profiles.row(l) {
                let row = gram.row_mut(place(a)).into_slice().expect("it is row-major");
                profiles.row(l).for_each(|(b, other)| row[place(b)] -= total * share * other);
            }
        }
        grams.into_iter().zip(squares).collect()
    }

    fn factorise(&mut self, run: &Run<'_>) -> Result<()> {
        let groups = self.connect();
        let levels = groups.iter().map(Vec::len).max().unwrap_or(0);
        if groups.iter().map(|group| group.len().pow(2)).sum::<usize>() > 2 * MOST_LEVELS.pow(2)
            || levels > MOST_LEVELS
        {
            return Err(Error::TooManyLevels { levels, limit: MOST_LEVELS });
        }
        reserve(4 * groups.iter().map(|group| group.len().pow(2)).sum::<usize>());
        // Rank does not depend on the weights, and counts show it more sharply.
        let counts = if self.others.len() > 1 { self.grams(&groups, false) } else { vec![] };
        for (c, (gram, squares)) in self.grams(&groups, true).into_iter().enumerate() {
            run.check()?;
            let kept = match counts.get(c) {
                Some((gram, squares)) => independent(gram, squares, run)?,
                // Two connected effects have one redundant level.
                None => {
                    let heaviest =
                        (0..squares.len()).max_by(|&a, &b| squares[a].total_cmp(&squares[b]));
                    (0..squares.len()).filter(|&place| Some(place) != heaviest).collect()
                }
            };
            let gram = to_faer(gram.select(Axis(0), &kept).select(Axis(1), &kept).view());
            let factor = gram.llt(Side::Lower).map_err(|_| Error::IllConditioned)?;
            let mut inverse = Mat::zeros(kept.len(), kept.len());
            invert_lower_triangular(inverse.as_mut(), factor.L(), Par::Seq);
            let root = from_faer(inverse.transpose());
            let growth = root.rows().into_iter().zip(&kept).map(|(u, &j)| u.dot(&u) * squares[j]);
            self.tolerance = self.tolerance.max(1e-15 * growth.sum::<f64>());
            groups[c].iter().for_each(|&level| self.places[level] = NONE);
            let levels: Vec<usize> = kept.iter().map(|&place| groups[c][place]).collect();
            levels.iter().enumerate().for_each(|(row, &level)| self.places[level] = row as u32);
            self.components.push(Component { levels, root });
        }
        if self.tolerance > 1e-5 {
            return Err(Error::IllConditioned);
        }
        let ranks = self.ranks();
        let needed: usize = self.owners.iter().map(|&owner| ranks[owner as usize]).sum();
        if needed <= MOST_MEANS {
            reserve(needed);
            let (mut means, mut starts) = (Vec::with_capacity(needed), vec![]);
            for (l, &owner) in self.owners.iter().enumerate() {
                starts.push(means.len());
                means.resize(starts[l] + ranks[owner as usize], 0.0);
                self.add_mean(l, 1.0, &mut means[starts[l]..]);
            }
            self.means = (means, starts);
        }
        Ok(())
    }
}

#[inline(always)]
fn add_to<L: Lane>(sums: &mut [L], weight: f64, values: &[L]) {
    for (sum, &value) in sums[..values.len()].iter_mut().zip(values) {
        *sum += value * weight;
    }
}

/// The dummies that add to the span of the earlier ones, by Cholesky's method.
fn independent(gram: &Array2<f64>, squares: &[f64], run: &Run<'_>) -> Result<Vec<usize>> {
    let (mut kept, mut factor) = (Vec::<usize>::new(), Vec::<Vec<f64>>::new());
    for j in 0..gram.nrows() {
        run.check()?;
        let mut row: Vec<f64> = Vec::with_capacity(kept.len() + 1);
        for (i, earlier) in factor.iter().enumerate() {
            let known = ArrayView1::from(&row).dot(&ArrayView1::from(&earlier[..i]));
            row.push((gram[[j, kept[i]]] - known) / earlier[i]);
        }
        let pivot = gram[[j, j]] - row.iter().map(|value| value * value).sum::<f64>();
        if pivot > REDUNDANT * squares[j] {
            row.push(pivot.sqrt());
            kept.push(j);
            factor.push(row);
        }
    }
    Ok(kept)
}
