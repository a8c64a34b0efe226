//! A partition of the rows: the levels of an effect, or clusters.

use crate::{Error, Result};

/// Marks an absent level or place.
pub(super) const NONE: u32 = u32::MAX;

#[derive(Clone, Debug)]
pub struct Factor {
    pub(super) codes: Vec<u32>,
    pub levels: usize,
}

/// The rows of each level, one level after another.
pub(super) struct Members {
    starts: Vec<usize>,
    rows: Vec<u32>,
}

impl Members {
    pub fn count(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn of(&self, level: usize) -> &[u32] {
        &self.rows[self.starts[level]..self.starts[level + 1]]
    }
}

impl Factor {
    /// From each row's level, counted from zero.
    pub fn new(codes: Vec<u32>) -> Result<Self> {
        let levels = codes.iter().max().map_or(0, |&last| last as usize + 1);
        let mut is_used = vec![false; levels.min(codes.len())];
        Error::require(is_used.len() == levels, "every level needs a row")?;
        codes.iter().for_each(|&code| is_used[code as usize] = true);
        Error::require(!is_used.contains(&false), "every level needs a row")?;
        Ok(Self { codes, levels })
    }

    pub(super) fn of_rows(rows: usize) -> Self {
        Self { codes: (0..rows as u32).collect(), levels: rows }
    }

    #[inline]
    pub(super) fn at(&self, row: usize) -> usize {
        self.codes[row] as usize
    }

    /// Whether each level lies within one level of `coarse`.
    pub fn is_nested_in(&self, coarse: &Self) -> bool {
        let mut owners = vec![NONE; self.levels];
        self.codes.iter().zip(&coarse.codes).all(|(&own, &other)| {
            let before = std::mem::replace(&mut owners[own as usize], other);
            before == NONE || before == other
        })
    }

    /// The pairs of levels that occur.
    pub(super) fn cells(&self, other: &Self) -> Self {
        let (members, mut codes, mut levels) = (self.members(), vec![0; self.codes.len()], 0);
        let mut latest = vec![NONE; other.levels];
        for level in 0..self.levels {
            let first = levels;
            for &row in members.of(level) {
                let cell = &mut latest[other.at(row as usize)];
                if *cell == NONE || *cell < first {
                    (*cell, levels) = (levels, levels + 1);
                }
                codes[row as usize] = *cell;
            }
        }
        Self { codes, levels: levels as usize }
    }

    pub(super) fn members(&self) -> Members {
        let mut starts = vec![0; self.levels + 1];
        self.codes.iter().for_each(|&code| starts[code as usize + 1] += 1);
        (0..self.levels).for_each(|level| starts[level + 1] += starts[level]);
        let (mut next, mut rows) = (starts.clone(), vec![0; self.codes.len()]);
        for (row, &code) in self.codes.iter().enumerate() {
            rows[next[code as usize]] = row as u32;
            next[code as usize] += 1;
        }
        Members { starts, rows }
    }
}
