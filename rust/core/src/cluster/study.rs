//! Studies: simulated errors on the real regressors, and placebo treatments on the real response.

use std::borrow::Cow;
use std::sync::Arc;

use ndarray::{Array2, ArrayView1, ArrayView2, ArrayView3};

use super::contrast::Contrast;
use super::design::{Design, Fit};
use super::factor::Factor;
use super::sandwich::Sandwich;
use super::wild::{Variant, Wild};
use crate::engine::{Draws, Run};
use crate::resample::{self, Nested, Process};
use crate::{Error, Result};

/// The simulated test that each sample gets.
#[derive(Clone, Copy)]
pub struct Simulated {
    pub nested: Nested,
    pub variant: Variant,
    pub is_webb: bool,
    /// Whether the p-value is the larger of the bootstrap's and the tilted law's.
    pub is_tilted: bool,
}

impl Simulated {
    fn pvalue(
        &self,
        wild: &Wild,
        fit: &Fit,
        values: &[f64],
        seed: u64,
        run: &Run<'_>,
    ) -> Result<f64> {
        let run = run.nested(seed, self.nested.draws);
        let mut null = wild.null(Cow::Borrowed(fit), self.is_webb, &run)?;
        let pvalue = resample::test(&mut null, values, self.nested.side, &run)?.pvalue;
        Ok(if self.is_tilted { pvalue.max(null.tilted(values, &run)?.pvalue) } else { pvalue })
    }
}

/// The weighted errors of a study. The process draws one for each row, and after them a shock for
/// each level of each of `shared`.
pub struct Truth<'a> {
    pub process: Process<'a>,
    /// Where each row's own error is among the process's.
    pub order: &'a [u32],
    pub shared: &'a [Factor],
    /// The share of each row's variance that comes from those shocks.
    pub correlation: f64,
    pub sd: ArrayView1<'a, f64>,
}

impl Truth<'_> {
    /// The process may hold several copies of the errors, one after another.
    pub(crate) fn check(&self, rows: usize, copies: usize) -> Result<()> {
        let shocks: usize = self.shared.iter().map(|factor| factor.levels).sum();
        let fits = [self.order.len(), self.sd.len()] == [rows; 2]
            && self.process.layout.rows() == copies * (rows + shocks);
        Error::require(fits, "every row and every cluster needs an error")
    }

    pub(crate) fn errors(&self, drawn: &[f64]) -> Vec<f64> {
        let (own, common) =
            ((1.0 - self.correlation).sqrt(), (self.correlation / self.shared.len() as f64).sqrt());
        let mut errors: Vec<f64> = self.order.iter().map(|&i| own * drawn[i as usize]).collect();
        let mut shocks = &drawn[errors.len()..];
        for factor in self.shared {
            errors
                .iter_mut()
                .enumerate()
                .for_each(|(row, u)| *u += common * shocks[factor.at(row)]);
            shocks = &shocks[factor.levels..];
        }
        errors.iter_mut().zip(self.sd).for_each(|(u, sd)| *u *= sd);
        errors
    }
}

/// A sample's own failure leaves NaN in its row.
pub fn unless_fatal(outcome: Result<()>) -> Result<()> {
    match outcome {
        Err(Error::Interrupted | Error::Invalid(_) | Error::TooManyRestrictions) => outcome,
        _ => Ok(()),
    }
}

impl Contrast {
    /// Roughly the multiply-adds in one sample.
    pub fn cost(&self) -> f64 {
        let (design, m) = (&self.sandwich.design, self.hypothesis.restrictions());
        (design.rows() * (40 + 2 * design.columns() + m)) as f64
    }

    /// For each sample with `H b - h = effect`, its statistic, or else its simulated p-value.
    pub fn study(
        self: &Arc<Self>,
        effect: &[f64],
        truth: &Truth<'_>,
        test: Option<Simulated>,
        run: &Run<'_>,
    ) -> Result<Array2<f64>> {
        let design = &self.sandwich.design;
        truth.check(design.rows(), 1)?;
        let values: Vec<f64> = effect.iter().map(|value| -value).collect();
        let wild = test.map(|test| Wild::new(self.clone(), test.variant, run)).transpose()?;
        let cost = self.cost() * test.map_or(1.0, |test| 8.0 + test.nested.draws as f64 / 8.0);
        resample::each_sample(&truth.process, 1, cost, run, || {
            |drawn: &mut [f64], draws: &mut Draws<f64>, out: &mut [f64]| {
                unless_fatal(design.solve_weighted(truth.errors(drawn), 1).and_then(|fit| {
                    out[0] = match test.zip(wild.as_ref()) {
                        Some((test, wild)) => {
                            test.pvalue(wild, &fit, &values, draws.seed(), run)?
                        }
                        None => self.statistic(&fit, &values, run)?,
                    };
                    Ok(())
                }))
            }
        })
    }
}

/// Regressors to deal out afresh among the clusters, after Bertrand, Duflo and Mullainathan (2004).
pub struct Placebo<'a> {
    pub x: ArrayView2<'a, f64>,
    pub y: ArrayView1<'a, f64>,
    /// The treatment's columns of x, and their values by cluster, period and column.
    pub treated: &'a [usize],
    pub paths: ArrayView3<'a, f64>,
    pub clusters: &'a [Factor],
    pub periods: &'a Factor,
}

impl Placebo<'_> {
    /// For each permutation of the first way's paths, the test of `H b = 0`: its statistic, the `df`
    /// and `mean` of its support, and any simulated p-value. A blind cluster is a failure.
    pub fn study(
        &self,
        sandwich: &Sandwich,
        matrix: ArrayView2<'_, f64>,
        test: Option<Simulated>,
        run: &Run<'_>,
    ) -> Result<Array2<f64>> {
        let count = self.clusters.first().map_or(0, |way| way.levels);
        let fits = self.paths.dim() == (count, self.periods.levels, self.treated.len());
        Error::require(fits && count > 1, "every cluster needs a path")?;
        let values = vec![0.0; matrix.nrows()];
        let replicate = |draws: &mut Draws<f64>, out: &mut [f64]| {
            let mut donors: Vec<usize> = (0..count).collect();
            for last in (1..count).rev() {
                donors.swap(last, ((draws.uniform() * (last + 1) as f64) as usize).min(last));
            }
            let mut x = self.x.to_owned();
            for (row, mut own) in x.rows_mut().into_iter().enumerate() {
                let (donor, period) = (donors[self.clusters[0].at(row)], self.periods.at(row));
                self.treated
                    .iter()
                    .enumerate()
                    .for_each(|(i, &j)| own[j] = self.paths[[donor, period, i]]);
            }
            let design = Arc::new(Design::new(sandwich.design.effects.clone(), x.view())?);
            let fit = design.solve(self.y)?;
            let own = Arc::new(Sandwich::new(design, self.clusters, sandwich.estimator, run)?);
            let contrast = Arc::new(Contrast::new(own.clone(), matrix)?);
            let support = &own.supports(std::slice::from_ref(&contrast.hypothesis), run)?[0];
            if support.blind.is_none() {
                out[..3].copy_from_slice(&[
                    contrast.statistic(&fit, &values, run)?,
                    support.df,
                    support.mean,
                ]);
                if let Some(test) = test {
                    let wild = Wild::new(contrast, test.variant, run)?;
                    out[3] = test.pvalue(&wild, &fit, &values, draws.seed(), run)?;
                }
            }
            Ok(())
        };
        let cost = (self.x.nrows() * 50 * sandwich.ways[0].0.dimension) as f64;
        run.collect_each(4, cost, || {
            |draws: &mut Draws<f64>, out: &mut [f64]| unless_fatal(replicate(draws, out))
        })
    }
}
