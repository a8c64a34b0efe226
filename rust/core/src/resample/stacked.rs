//! Weighted least squares of stacked series, and its fit under a hypothesis for random signs.

use std::borrow::Cow;

use super::{Group, Layout, Process, Reml, Residuals, WeightedNull, close_gaps, unweighted, weigh};
use crate::Result;
use crate::absorbed::{Absorbed, Projection};
use crate::hypothesis::Hypothesis;
use crate::linalg::dense::flat;
use crate::linalg::{add_combinations, cholesky, dot, gram, inner_products, solve};

/// Weighted least squares of some residuals on a basis, both in levels.
pub struct LeastSquares<'a> {
    /// Weighted, and less what `own` explains.
    basis: Vec<f64>,
    /// Weighted, and of length one or zero in each series.
    own: Vec<f64>,
    effects: Option<(&'a Absorbed, Projection<f64>)>,
    factor: Vec<f64>,
    weighting: (Layout<'a>, &'a [f64], &'a [f64]),
}

impl<'a> LeastSquares<'a> {
    pub fn new(basis: &[f64], layout: Layout<'a>, rho: &'a [f64], roots: &'a [f64]) -> Self {
        Self::beside(basis, (&[], None), (layout, rho, roots))
    }

    /// With the `own` column and the effects of a [`Mean`] too.
    fn beside(
        basis: &[f64],
        (own, effects): (&[f64], Option<(&'a Absorbed, Projection<f64>)>),
        weighting: (Layout<'a>, &'a [f64], &'a [f64]),
    ) -> Self {
        let ((layout, rho, roots), mut own) = (weighting, own.to_vec());
        weigh(&mut own, layout, rho, roots);
        for i in 0..if own.is_empty() { 0 } else { layout.series } {
            let part = &mut own[layout.of(i)];
            let scale = dot(part, part).max(f64::MIN_POSITIVE).sqrt().recip();
            part.iter_mut().for_each(|value| *value *= scale);
        }
        let k = basis.len() / layout.rows();
        let mut fit = Self { basis: vec![], own, effects, factor: vec![0.0; k * k], weighting };
        fit.basis = fit.weighted(basis);
        gram(&mut fit.factor, &fit.basis, k, layout.rows());
        cholesky(&mut fit.factor, k);
        fit
    }

    fn weighted(&self, columns: &[f64]) -> Vec<f64> {
        let ((layout, rho, roots), mut columns) = (self.weighting, columns.to_vec());
        weigh(&mut columns, layout, rho, roots);
        if let Some((effects, projection)) = &self.effects {
            effects.remove_from(projection, &mut columns);
        }
        for column in columns.chunks_mut(layout.rows()).filter(|_| !self.own.is_empty()) {
            for i in 0..layout.series {
                let (part, own) = (&mut column[layout.of(i)], &self.own[layout.of(i)]);
                let share = dot(part, own);
                part.iter_mut().zip(own).for_each(|(value, own)| *value -= share * own);
            }
        }
        columns
    }

    /// The weighted series, and the coefficients of each.
    fn solve(&self, series: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let (series, n) = (self.weighted(series), self.weighting.0.rows());
        let (count, k) = (series.len() / n, self.basis.len() / n);
        let mut steps = vec![0.0; count * k];
        inner_products(&mut steps, &series, &self.basis, [count, k, n]);
        steps.chunks_mut(k).for_each(|step| solve(&self.factor, step));
        (series, steps)
    }

    fn left_by(
        &self,
        (mut series, mut steps): (Vec<f64>, Vec<f64>),
        imposed: Option<(&Hypothesis, &[f64])>,
    ) -> Vec<f64> {
        let (layout, _, roots) = self.weighting;
        let shape = [series.len(), self.basis.len()].map(|len| len / layout.rows());
        if let Some((hypothesis, gaps)) = imposed {
            close_gaps(&mut steps, gaps, &self.factor, hypothesis);
        }
        steps.iter_mut().for_each(|step| *step = -*step);
        add_combinations(&mut series, &steps, &self.basis, [shape[0], shape[1], layout.rows()]);
        unweighted(series, layout, roots)
    }

    /// The residuals of each of `series`, after closing its gaps if a hypothesis is given.
    pub fn residuals(&self, series: &[f64], imposed: Option<(&Hypothesis, &[f64])>) -> Vec<f64> {
        self.left_by(self.solve(series), imposed)
    }
}

/// The regressors of a stacked regression, and a hypothesis on their coefficients.
pub struct Mean<'a> {
    /// Orthonormal, and in levels unless the fit's rho is already in it and in the residuals.
    pub basis: Cow<'a, [f64]>,
    /// Empty, or one more column, of which each series' part has a coefficient of its own, as a
    /// dummy for each unit has. The hypothesis leaves those free.
    pub own: Vec<f64>,
    /// Effects that it leaves free, in place of `own`.
    pub absorbed: Option<&'a Absorbed>,
    pub hypothesis: Cow<'a, Hypothesis>,
}

impl<'a> Mean<'a> {
    pub fn of(basis: &'a [f64], hypothesis: &'a Hypothesis) -> Self {
        Self {
            basis: Cow::Borrowed(basis),
            own: vec![],
            absorbed: None,
            hypothesis: Cow::Borrowed(hypothesis),
        }
    }
}

/// One stacked regression under a hypothesis, for the bootstrap with signs.
pub struct StackedNull<'a> {
    layout: Layout<'a>,
    null: WeightedNull<'a>,
    mean: Mean<'a>,
    is_transformed: bool,
    residuals: Vec<f64>,
}

impl<'a> StackedNull<'a> {
    /// `residuals` are those of least squares on `mean`. With `estimated`, which is the offsets
    /// and the scales of [`Reml`], both are in levels and rho is estimated again.
    pub fn new(
        (layout, rho): (Layout<'a>, Vec<f64>),
        mean: Mean<'a>,
        residuals: Vec<f64>,
        estimated: Option<(Vec<f64>, Vec<f64>)>,
    ) -> Self {
        let reml = estimated.map(|(offsets, scales)| {
            let (free, n) = (mean.hypothesis.complement(), layout.rows());
            let (mut columns, shape) =
                (vec![0.0; free.nrows() * n], [free.nrows(), free.ncols(), n]);
            add_combinations(&mut columns, &flat(free.view()), &mean.basis, shape);
            let groups = vec![Group { series: 0..layout.series, columns, own: mean.own.clone() }];
            Reml { groups, is_common: true, offsets, scales }
        });
        let is_transformed = reml.is_none();
        let mut null = WeightedNull::new(layout, rho, reml, true);
        null.absorbed = mean.absorbed;
        Self { layout, null, mean, is_transformed, residuals }
    }

    /// `gaps` are the hypothesis's rows at that least-squares fit, less their target.
    pub fn process(&mut self, gaps: &[f64]) -> Result<(Process<'a>, bool)> {
        let (Mean { basis, own, absorbed, hypothesis }, is_settled) =
            (&self.mean, self.null.is_settled());
        self.null.process(
            |_| true,
            |rho, roots| {
                let effects = absorbed.map(|effects| {
                    let mut factors = vec![0.0; self.residuals.len()];
                    self.layout.each_row(|_, row, t| factors[row] = roots[t]);
                    (effects, effects.at(rho, &factors))
                });
                let rho = if self.is_transformed { &[] } else { rho };
                let fit = LeastSquares::beside(basis, (own, effects), (self.layout, rho, roots));
                let solved = fit.solve(&self.residuals);
                let free = if is_settled { vec![] } else { fit.left_by(solved.clone(), None) };
                Ok(Residuals { free, imposed: fit.left_by(solved, Some((hypothesis, gaps))) })
            },
        )
    }
}
