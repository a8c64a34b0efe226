//! A linear hypothesis and its Wald statistic.

use std::ops::Range;

use ndarray::{Array1, ArrayView2, Axis, aview1};

use super::Model;
use super::work::Work;
use crate::hypothesis::Hypothesis;
use crate::linalg::{dot, gram, solve_lower};
use crate::resample::studentise;
use crate::simd::Lane;
use crate::{Error, Result};

/// The left side of `H b = h`, as well-conditioned rows that act on the free coordinates.
#[derive(Clone, Debug)]
pub struct Contrast {
    pub(super) hypothesis: Hypothesis,
    /// `H b` where those coordinates are zero.
    pub(super) origin: Array1<f64>,
}

impl Contrast {
    /// `variances` gives the scale of each equation's errors.
    pub(super) fn new(
        model: &Model,
        matrix: ArrayView2<'_, f64>,
        variances: &[f64],
    ) -> Result<Self> {
        let design = &model.design;
        Error::require(variances.len() == design.equations, "each equation needs a variance")?;
        let precision = |x: usize| 1.0 / variances[design.owner[x]];
        let scales = Array1::from_shape_fn(design.free, |a| match &design.restriction {
            Some(restriction) => {
                let parts = restriction.sparse[a].iter().map(|&(x, n)| n * n * precision(x));
                parts.sum::<f64>().sqrt().recip()
            }
            None => precision(a).sqrt().recip(),
        });
        Error::require(matrix.ncols() == design.offset.len(), "H does not fit the model")?;
        let is_named = |&j: &usize| matrix.column(j).iter().any(|&weight| weight != 0.0);
        let named: Vec<usize> = (0..matrix.ncols()).filter(is_named).collect();
        let to_named = design.to_coefficients.select(Axis(0), &named) * &scales;
        let mut hypothesis =
            Hypothesis::new(matrix.select(Axis(1), &named).view(), to_named.view())?;
        hypothesis.rows /= &scales;
        Ok(Self { hypothesis, origin: Array1::zeros(matrix.nrows()) })
    }

    pub fn restrictions(&self) -> usize {
        self.origin.len()
    }

    /// The value of the rows at which `H b = values`.
    pub(super) fn target(&self, values: &[f64]) -> Result<Vec<f64>> {
        Error::require(values.len() == self.restrictions(), "h needs a value for each row of H")?;
        Ok(self.hypothesis.to_rows.dot(&(&aview1(values) - &self.origin)).to_vec())
    }

    /// For one restriction, `H b`.
    pub(super) fn estimate(&self, work: &Work<f64>) -> f64 {
        self.origin[0] + dot(&work.gamma, self.hypothesis.flat()) * self.hypothesis.unit()
    }
}

pub struct Wald<L> {
    /// The rows times the inverse of the normal equations' factor.
    pub whitened: Vec<L>,
    /// The factor of `H V H'`.
    pub factor: Vec<L>,
    gaps: Vec<L>,
}

impl<L: Lane> Wald<L> {
    #[inline(always)]
    pub fn new(model: &Model, restrictions: usize) -> Self {
        Self {
            whitened: L::zeros(restrictions * model.design.free),
            factor: L::zeros(restrictions * restrictions),
            gaps: L::zeros(restrictions),
        }
    }

    /// The statistic of these of the work's `tested` rows, whose last step is only begun.
    #[inline(always)]
    pub fn of_draw(&mut self, work: &Work<L>, rows: Range<usize>, target: &[f64]) -> L {
        outlined!({
            let (m, free) = (rows.len(), work.gamma.len());
            let (score, whitened) = work.factor[free * free..].split_at(free);
            for (gap, r) in self.gaps.iter_mut().zip(rows.clone()) {
                *gap = dot::<L, f64>(&work.gamma, &work.tested[r * free..])
                    + dot::<L, L>(score, &whitened[r * free..]);
            }
            gram(&mut self.factor, &whitened[rows.start * free..], m, free);
            self.studentise(m, work.s2, target)
        })
    }

    /// t for one restriction and F for several, against `target` or else zero.
    #[inline(always)]
    fn studentise(&mut self, restrictions: usize, s2: L, target: &[f64]) -> L {
        let unscaled = studentise(&mut self.gaps[..restrictions], &mut self.factor, target);
        unscaled / if restrictions == 1 { s2.sqrt() } else { s2 }
    }
}

impl Wald<f64> {
    /// The statistic of a finished fit.
    pub fn statistic(&mut self, work: &Work<f64>, contrast: &Contrast, target: &[f64]) -> f64 {
        let (m, free) = (contrast.restrictions(), work.gamma.len());
        self.whitened.copy_from_slice(contrast.hypothesis.flat());
        for (gap, row) in self.gaps.iter_mut().zip(self.whitened.chunks_exact_mut(free)) {
            *gap = dot(&work.gamma, row);
            solve_lower(&work.factor, row);
        }
        gram(&mut self.factor, &self.whitened, m, free);
        self.studentise(m, work.s2, target)
    }
}
