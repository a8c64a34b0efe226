//! How much each block bears on a hypothesis: the choice of scheme, and the sandwich test.

use super::{Layout, NullModel, Scheme};
use crate::linalg::{add_combinations, cholesky, dot, gram, poll_in_loop, solve_lower};
use crate::{Error, Result};

/// Signs have too few patterns with fewer blocks than this.
pub const FEWEST_BLOCKS: usize = 8;
/// They have too little to flip below this many effective blocks, for one restriction and several.
const FEWEST_EFFECTIVE: [f64; 2] = [4.0, 2.5];

/// The tested combinations' estimates, as weighted sums of the innovations.
pub struct Influence<'a> {
    pub layout: Layout<'a>,
    /// One combination's weights after another.
    pub weights: Vec<f64>,
    /// A root of the innovations' covariance, a column after another; empty for the identity.
    pub root: Vec<f64>,
    /// The innovations at the estimate.
    pub residuals: Vec<f64>,
    /// The estimates less their hypothesised values.
    pub gaps: Vec<f64>,
    /// For one restriction, the change in `H b` per unit of its combination.
    pub unit: f64,
    pub largest_rho: f64,
}

/// The Wald test whose covariance is the sum of the blocks' squared scores.
#[derive(Clone, Copy, Debug)]
pub struct Sandwich {
    /// t or F.
    pub statistic: f64,
    pub std_error: f64,
    pub effective_blocks: f64,
    pub largest_rho: f64,
}

impl Influence<'_> {
    /// `m / sum_t tr((inv(W) A_t)^2)`, where A_t is block t's part of the covariance W.
    pub fn effective_blocks(&self) -> f64 {
        let (layout, Layout { series, periods, .. }) = (self.layout, self.layout);
        let m = self.weights.len() / layout.rows();
        let rank = if self.root.is_empty() { series } else { self.root.len() / series };
        crate::memory::reserve(2 * m * (rank + 1) * periods + rank * rank);
        let (mut factors, mut grid) = (vec![0.0; m * rank * periods], vec![0.0; series * periods]);
        let each = factors.chunks_mut(rank * periods).zip(self.weights.chunks(layout.rows()));
        for (factor, weights) in each {
            layout.each_row(|i, row, t| grid[i * periods + t] = weights[row]);
            if self.root.is_empty() {
                factor.copy_from_slice(&grid);
            } else {
                add_combinations(factor, &self.root, &grid, [rank, series, periods]);
            }
        }
        let mut total = vec![0.0; m * m];
        gram(&mut total, &factors, m, rank * periods);
        cholesky(&mut total, m);
        let (mut block, mut products, mut sum) = (vec![0.0; rank * m], vec![0.0; rank * rank], 0.0);
        for t in 0..periods {
            poll_in_loop(t, rank * m * (m + rank));
            for (j, column) in block.chunks_mut(m).enumerate() {
                for (r, entry) in column.iter_mut().enumerate() {
                    *entry = factors[(r * rank + j) * periods + t];
                }
                solve_lower(&total, column);
            }
            sum += if m == 1 {
                dot(&block, &block).powi(2)
            } else {
                gram(&mut products, &block, rank, m);
                dot(&products, &products)
            };
        }
        m as f64 / sum
    }

    pub fn sandwich(&self) -> Sandwich {
        let (layout, m, mut gaps) = (self.layout, self.gaps.len(), self.gaps.clone());
        let (mut scores, mut factor) = (vec![0.0; m * layout.periods], vec![0.0; m * m]);
        for (own, weights) in
            scores.chunks_mut(layout.periods).zip(self.weights.chunks(layout.rows()))
        {
            layout.each_row(|_, row, t| own[t] += weights[row] * self.residuals[row]);
        }
        gram(&mut factor, &scores, m, layout.periods);
        cholesky(&mut factor, m);
        solve_lower(&factor, &mut gaps);
        Sandwich {
            statistic: if m == 1 { gaps[0] } else { dot(&gaps, &gaps) / m as f64 },
            std_error: self.unit / factor[0],
            effective_blocks: self.effective_blocks(),
            largest_rho: self.largest_rho,
        }
    }
}

/// The scheme that a model was given.
#[derive(Clone, Copy, Debug)]
pub struct Choice {
    pub scheme: Scheme,
    /// NaN where they had no bearing.
    pub effective_blocks: f64,
}

impl Scheme {
    /// `Auto` stands for signs, unless the hypothesis rests on too few blocks.
    pub fn given(self, blocks: usize, effective: f64, restrictions: usize) -> Self {
        let needed = FEWEST_EFFECTIVE[usize::from(restrictions > 1)];
        match self {
            // A dummy for exactly that many periods must not be left to rounding.
            Self::Auto if blocks < FEWEST_BLOCKS || effective < needed - 1e-6 => Self::Normal,
            Self::Auto => Self::Signs,
            named => named,
        }
    }
}

/// Settles the scheme for the test of `H b = values`, and tells the model.
pub fn choose<N: NullModel>(model: &mut N, values: &[f64], wanted: Scheme) -> Result<Choice> {
    let mut choice = Choice { scheme: wanted, effective_blocks: f64::NAN };
    if wanted != Scheme::Normal
        && let Some(influence) = model.influence(values).or_else(|error| match error {
            // A fit too near singular to measure is no ground for assuming a constant variance.
            Error::IllConditioned => Ok(None),
            other => Err(other),
        })?
    {
        let (blocks, effective) = (influence.layout.periods, influence.effective_blocks());
        let scheme = wanted.given(blocks, effective, influence.gaps.len());
        choice = Choice { scheme, effective_blocks: effective };
    }
    choice.scheme = choice.scheme.given(usize::MAX, f64::INFINITY, 1);
    model.adopt(choice.scheme)?;
    Ok(choice)
}

/// The sandwich test of `H b = values`, for a model that has an influence.
pub fn sandwich<N: NullModel>(model: &N, values: &[f64]) -> Result<Sandwich> {
    Ok(model.influence(values)?.expect("the model has a sandwich test").sandwich())
}
