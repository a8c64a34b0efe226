//! The regressors, reduced to what the statistics depend on.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayView2, Axis, concatenate, s};

use crate::Result;
use crate::engine::Draws;
use crate::linalg::dense::Basis;

/// Where each equation's vectors stand among those of all equations.
#[derive(Clone)]
pub struct Blocks(Vec<usize>);

impl Blocks {
    pub fn of_widths(widths: impl Iterator<Item = usize>) -> Self {
        let mut starts = vec![0];
        for width in widths {
            starts.push(starts[starts.len() - 1] + width);
        }
        Self(starts)
    }

    #[inline(always)]
    pub fn of(&self, equation: usize) -> Range<usize> {
        self.0[equation]..self.0[equation + 1]
    }

    #[inline(always)]
    pub fn count(&self) -> usize {
        self.0.len() - 1
    }

    #[inline(always)]
    pub fn total(&self) -> usize {
        self.0[self.count()]
    }
}

/// Orthonormal bases, a vector per row.
pub struct Space {
    pub periods: usize,
    /// Each equation's regressors.
    pub bases: Vec<Basis>,
    /// The space that all equations share.
    pub common: Array2<f64>,
    /// The rest of each equation's space, stacked.
    pub own: Array2<f64>,
    pub blocks: Blocks,
    /// `own` in the coordinates of its own span, whose dimension stops growing with the periods.
    pub compact: Array2<f64>,
}

impl Space {
    pub fn new(regressors: &[Array2<f64>]) -> Result<Self> {
        let bases = regressors.iter().enumerate().map(|(i, x)| Basis::full_rank(x.view(), i));
        let bases = bases.collect::<Result<Vec<_>>>()?;
        let common = bases[1..].iter().fold(bases[0].vectors.clone(), intersection);
        let parts: Vec<_> = bases.iter().map(|basis| complement(basis, &common)).collect();
        let own = stacked(&parts.iter().map(|part| part.view()).collect::<Vec<_>>());
        Ok(Self {
            periods: regressors[0].nrows(),
            blocks: Blocks::of_widths(parts.iter().map(|part| part.nrows())),
            compact: stacked(&[Basis::of_columns(own.t()).coordinates.t()]),
            bases,
            common,
            own,
        })
    }

    pub fn equations(&self) -> usize {
        self.bases.len()
    }

    pub fn joint_rank(&self) -> usize {
        (self.common.nrows() + self.compact.ncols()).min(self.periods)
    }

    fn widest(&self) -> usize {
        self.bases.iter().map(Basis::rank).max().unwrap_or(0)
    }

    /// Whether the residuals of all equations are linearly independent, whatever the errors.
    pub fn has_regular_residuals(&self) -> bool {
        let (n, p) = (self.periods, self.equations());
        p + self.widest() <= n
            || p + self.common.nrows() <= n && self.is_generic(self.common.view(), 0..p)
    }

    /// Whether the residuals of `others` can be added to an equation and leave a residual.
    pub fn admits(&self, equation: usize, others: impl ExactSizeIterator<Item = usize>) -> bool {
        let basis = &self.bases[equation];
        let (n, used) = (self.periods, basis.rank() + others.len());
        used < n
            && (used + self.widest() <= n
                || self.equations() + self.joint_rank() <= n
                || self.is_generic(basis.vectors.view(), others))
    }

    /// Counting dimensions does not settle every design, but one random sample does.
    fn is_generic(
        &self,
        fixed: ArrayView2<'_, f64>,
        equations: impl Iterator<Item = usize>,
    ) -> bool {
        let (mut draws, mut vectors) = (Draws::<f64>::new(0, 0, 0.0), stacked(&[fixed]));
        for i in equations {
            let errors = Array1::from_shape_simple_fn(self.periods, || draws.uniform() - 0.5);
            let residual = self.bases[i].residual(errors.view()).0;
            vectors.push_row(residual.view()).expect("the lengths agree");
        }
        Basis::of_columns(vectors.t()).rank() == vectors.nrows()
    }
}

/// The rows of all parts, in row-major order.
pub fn stacked(parts: &[ArrayView2<'_, f64>]) -> Array2<f64> {
    concatenate(Axis(0), parts).expect("the lengths agree").as_standard_layout().into_owned()
}

fn intersection(vectors: Array2<f64>, other: &Basis) -> Array2<f64> {
    let null = Basis::of_columns(stacked(&[other.vectors.view(), vectors.view()]).t()).null_space();
    let weights = Basis::of_columns(null.slice(s![other.rank().., ..])).vectors;
    stacked(&[weights.dot(&vectors).view()])
}

/// Worked in the basis's own coordinates, so that rounding cannot add a dimension.
fn complement(basis: &Basis, common: &Array2<f64>) -> Array2<f64> {
    let inside = common.dot(&basis.vectors.t());
    let completed =
        Basis::of_columns(stacked(&[inside.view(), Array2::eye(basis.rank()).view()]).t());
    completed.vectors.slice(s![common.nrows().., ..]).dot(&basis.vectors)
}
