//! Studies: the first stage and the equation's errors are drawn afresh on the real instruments.

use std::sync::Arc;

use ndarray::{Array2, ArrayView2, ArrayView3, s};

use super::estimator::Estimator;
use super::law::Method;
use super::problem::Problem;
use super::reduced::{Instruments, Reduced};
use crate::cluster::{self, Contrast, unless_fatal};
use crate::engine::{Draws, Run};
use crate::resample::each_sample;
use crate::{Error, Result};

/// The weighted y and X of a study. Every coefficient is zero, to which the tests are invariant.
pub struct Truth<'a, 'b> {
    /// Its process draws a copy of the errors for each of several independent shocks.
    pub shocks: &'a cluster::Truth<'b>,
    /// By column, shock and row, the shocks' weights in the errors of y and X.
    pub loadings: ArrayView3<'a, f64>,
    /// A row for each column of X.
    pub means: ArrayView2<'a, f64>,
}

impl Truth<'_, '_> {
    /// y, and then each column of X.
    fn columns(&self, drawn: &[f64]) -> Vec<Vec<f64>> {
        let mut columns = vec![vec![0.0; self.means.ncols()]];
        columns.extend(self.means.rows().into_iter().map(|mean| mean.to_vec()));
        for (shock, drawn) in drawn.chunks_exact(drawn.len() / self.loadings.dim().1).enumerate() {
            let errors = self.shocks.errors(drawn);
            for (a, column) in columns.iter_mut().enumerate() {
                let parts = self.loadings.slice(s![a, shock, ..]).into_iter().zip(&errors);
                column.iter_mut().zip(parts).for_each(|(sum, (weight, u))| *sum += weight * u);
            }
        }
        columns
    }
}

impl Instruments {
    /// Roughly the multiply-adds in one sample.
    pub fn cost(&self) -> f64 {
        let design = &self.sandwich.design;
        (design.rows() * (1_000 + 8 * design.columns().pow(2)) + 200_000) as f64
    }

    /// For each sample with `H b - h = effect`: the usual t or F, and then the p-value of each method.
    pub fn study(
        self: &Arc<Self>,
        (matrix, effect): (ArrayView2<'_, f64>, &[f64]),
        truth: &Truth<'_, '_>,
        (estimator, methods): (Estimator, &[Method]),
        run: &Run<'_>,
    ) -> Result<Array2<f64>> {
        let (design, process) = (&self.sandwich.design, &truth.shocks.process);
        let (count, rows) = truth.means.dim();
        truth.shocks.check(design.rows(), truth.loadings.dim().1)?;
        let fits = rows == design.rows()
            && (truth.loadings.dim().0, truth.loadings.dim().2) == (count + 1, rows);
        Error::require(fits, "every row of y and X needs a mean and loadings")?;
        let values: Vec<f64> = effect.iter().map(|value| -value).collect();
        let replicate = |columns: Vec<Vec<f64>>, out: &mut [f64]| {
            let fits = columns.into_iter().map(|column| design.solve_weighted(column, 1));
            let sample = Reduced::of(self.clone(), fits)?;
            if !methods.is_empty() {
                let problem = Problem::new(&sample, matrix, run)?;
                let statistics = problem.statistics(&values)?;
                for (out, &method) in out[1..].iter_mut().zip(methods) {
                    *out = problem.verdict(&statistics, method).pvalue;
                }
            }
            let found = sample.estimate(estimator, run)?;
            let middle = found.sandwich.middle(&found.fit.residuals, run)?;
            let contrast = Contrast::new(found.sandwich, matrix)?;
            out[0] = contrast.wald(&found.fit, &middle, &values)?.statistic;
            Ok(())
        };
        each_sample(process, 1 + methods.len(), self.cost(), run, || {
            |drawn: &mut [f64], _: &mut Draws<f64>, out: &mut [f64]| {
                unless_fatal(replicate(truth.columns(drawn), out))
            }
        })
    }
}
