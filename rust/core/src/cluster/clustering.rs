//! A design cut into clusters, whose blocks are built one at a time.

use std::sync::{Arc, OnceLock};

use ndarray::Array2;

use super::block::Block;
use super::design::Design;
use super::factor::{Factor, Members, NONE};
use crate::engine::Run;
use crate::memory::reserve;
use crate::{Error, Result};

/// Blocks with up to this many numbers in all are kept, so that each is decomposed once.
const KEPT_NUMBERS: usize = 1_000_000;
/// The most numbers in one block, or in the terms of a simulated test.
pub(super) const MOST_NUMBERS: usize = 200_000_000;

pub(super) struct Clustering {
    pub design: Arc<Design>,
    pub members: Members,
    /// The number of the columns that blocks can have.
    pub dimension: usize,
    /// Each swept level's column, and each component's first, unless it lies in one cluster.
    level_columns: Vec<u32>,
    component_columns: Vec<u32>,
    ranks: Vec<usize>,
    kept: OnceLock<Vec<Block>>,
}

impl Clustering {
    pub fn new(design: Arc<Design>, clusters: &Factor) -> Result<Self> {
        Error::require(clusters.codes.len() == design.rows(), "every row needs a cluster")?;
        let (effects, ranks) = (&design.effects, design.effects.ranks());
        // The first cluster met, and whether there is another.
        let mut levels = vec![(NONE, false); effects.swept().map_or(0, |swept| swept.levels)];
        let mut components = vec![(NONE, false); ranks.len()];
        let meet = |(first, is_shared): &mut (u32, bool), cluster: u32| {
            *first = if *first == NONE { cluster } else { *first };
            *is_shared |= *first != cluster;
        };
        for (&level, &cluster) in effects.swept().iter().flat_map(|f| &f.codes).zip(&clusters.codes)
        {
            meet(&mut levels[level as usize], cluster);
            if let Some(component) = effects.component_of(level as usize) {
                meet(&mut components[component], cluster);
            }
        }
        let mut dimension = design.columns();
        let mut number = |is_shared: bool, width: usize| {
            let first = if is_shared && width > 0 { dimension as u32 } else { NONE };
            dimension += width * usize::from(is_shared);
            first
        };
        let component_columns =
            components.iter().zip(&ranks).map(|(c, &r)| number(c.1, r)).collect();
        let level_columns = levels.iter().map(|level| number(level.1, 1)).collect();
        let (members, kept) = (clusters.members(), OnceLock::new());
        Ok(Self { design, members, dimension, level_columns, component_columns, ranks, kept })
    }

    pub fn count(&self) -> usize {
        self.members.count()
    }

    /// A cluster's part of a column, as a matrix of one row.
    pub fn part(&self, cluster: usize, column: &[f64]) -> Array2<f64> {
        let rows = self.members.of(cluster);
        Array2::from_shape_fn((1, rows.len()), |(_, i)| column[rows[i] as usize])
    }

    pub fn each(
        &self,
        run: &Run<'_>,
        mut visit: impl FnMut(usize, &Block) -> Result<()>,
    ) -> Result<()> {
        if let Some(kept) = self.kept.get() {
            return kept.iter().enumerate().try_for_each(|(g, block)| visit(g, block));
        }
        let is_small = self.design.rows() * self.dimension.max(20) <= KEPT_NUMBERS;
        let (mut places, mut unchecked, mut kept) = (vec![NONE; self.dimension], 0, vec![]);
        for g in 0..self.count() {
            unchecked += self.members.of(g).len();
            if unchecked > 200 {
                unchecked = 0;
                run.check()?;
            }
            let block = self.block(g, &mut places)?;
            visit(g, &block)?;
            kept.extend(is_small.then_some(block));
        }
        if is_small {
            self.kept.get_or_init(|| kept);
        }
        Ok(())
    }

    /// `places` finds a column in the block. It is all `NONE` before and after.
    fn block(&self, cluster: usize, places: &mut [u32]) -> Result<Block> {
        let (effects, rows) = (&self.design.effects, self.members.of(cluster));
        let levels =
            || effects.swept().into_iter().flat_map(|f| rows.iter().map(|&r| f.at(r as usize)));
        let component = |level: usize| {
            let (first, rank) = effects
                .component_of(level)
                .map_or((NONE, 0), |c| (self.component_columns[c], self.ranks[c]));
            (first != NONE).then_some((first, rank))
        };
        let mut columns: Vec<u32> = (0..self.design.columns() as u32).collect();
        let mut add = |columns: &mut Vec<u32>, first: u32, count: usize| {
            if first != NONE && places[first as usize] == NONE {
                places[first as usize] = columns.len() as u32;
                columns.extend(first..first + count as u32);
            }
        };
        levels().filter_map(component).for_each(|(first, rank)| add(&mut columns, first, rank));
        let mut width = columns.len();
        levels().for_each(|level| add(&mut columns, self.level_columns[level], 1));
        if Block::is_explicit(rows.len(), columns.len(), width) {
            width = columns.len();
        }
        if rows.len() * width > MOST_NUMBERS {
            return Err(Error::TooManyLevels { levels: width, limit: MOST_NUMBERS / rows.len() });
        }
        reserve(4 * rows.len() * width);
        let (mut dense, mut entries) = (vec![0.0; rows.len() * width], vec![]);
        for (j, vector) in self.design.vectors.rows().into_iter().enumerate() {
            let vector = vector.to_slice().expect("a basis is row-major");
            for (out, &row) in dense.chunks_exact_mut(width).zip(rows) {
                out[j] = vector[row as usize];
            }
        }
        for (i, (out, level)) in dense.chunks_exact_mut(width).zip(levels()).enumerate() {
            let row = rows[i] as usize;
            if let Some((first, rank)) = component(level) {
                effects.basis_row(row, level, &mut out[places[first as usize] as usize..][..rank]);
            }
            if self.level_columns[level] != NONE {
                let place = places[self.level_columns[level] as usize] as usize;
                match out.get_mut(place) {
                    Some(entry) => *entry = effects.swept_entry(row, level),
                    None => entries.push((i, place, effects.swept_entry(row, level))),
                }
            }
        }
        columns.iter().for_each(|&column| places[column as usize] = NONE);
        let dense = Array2::from_shape_vec((rows.len(), width), dense).expect("the length fits");
        Block::new(columns, dense, entries, effects.tolerance)
    }
}
