//! The size and power of the tests: simulated samples, each with its own Monte Carlo test.

use ndarray::{Array2, ArrayView2};

use super::kernel::Null;
use super::{Design, NAMES, Wanted};
use crate::ar1;
use crate::engine::{Draws, ErrorLaw, Kernel, Run};
use crate::{Error, Result};

/// How the samples arise, and how they are tested.
pub struct Study<'a> {
    /// The correlations of the innovations across equations.
    pub correlation: ArrayView2<'a, f64>,
    pub rho: &'a [f64],
    pub law: ErrorLaw<'a>,
    pub wanted: Wanted,
    /// The law that the Monte Carlo tests draw from.
    pub assumed: ErrorLaw<'a>,
    /// The part of `wanted` that they simulate.
    pub simulated: Wanted,
    /// Their draws; 0 leaves them out.
    pub draws: usize,
}

impl Design {
    /// A row per sample: the statistics of [`NAMES`], then their Monte Carlo p-values.
    pub fn study(&self, study: &Study<'_>, run: &Run<'_>) -> Result<Array2<f64>> {
        let (n, p) = (self.space.periods, self.space.equations());
        let fits = study.correlation.dim() == (p, p) && study.rho.len() == p;
        Error::require(fits, "the true values do not fit the equations")?;
        let process = ar1::Stationary::new(study.rho, study.correlation)?;
        let outer = self.on_data(study.wanted);
        let cost = outer.cost() + study.draws as f64 * self.cost(study.simulated, study.assumed);
        run.collect_each(2 * NAMES.len(), cost, || {
            let (mut scratch, mut process) = (outer.scratch::<f64>(), process.clone());
            let mut values = vec![0.0; self.outputs()];
            move |draws: &mut Draws<f64>, out: &mut [f64]| {
                draws.errors(study.law, &mut scratch.series, n);
                process.colour(&mut scratch.series, n);
                for (series, &rho) in scratch.series.chunks_exact_mut(n).zip(&self.known) {
                    ar1::transform(series, rho, ar1::root(rho));
                }
                outer.evaluate(&mut scratch, &mut values);
                let (statistics, pvalues) = out.split_at_mut(NAMES.len());
                statistics.copy_from_slice(&values[..NAMES.len()]);
                if study.draws == 0 {
                    return Ok(());
                }
                let (wanted, law, observed) = (study.simulated, study.assumed, Some(&values[..]));
                let null = Null { design: self, wanted, law, rho: &scratch.rho, observed };
                let nested = run.nested(draws.seed(), study.draws);
                let (tallies, tie_break) =
                    (nested.tally(&null, &[0.0; NAMES.len()])?, draws.uniform());
                for (j, mut tally) in tallies.into_iter().enumerate() {
                    tally.equal = (tie_break * (tally.equal + 1) as f64) as u64;
                    pvalues[j] =
                        if values[j].is_nan() { f64::NAN } else { tally.pvalue(study.draws) };
                }
                Ok(())
            }
        })
    }
}
