//! The size and power of the tests: simulated samples, each with its own Monte Carlo test.

use ndarray::Array2;

use super::kernel::Null;
use super::{Design, NAMES, Wanted};
use crate::Result;
use crate::ar1;
use crate::engine::{Draws, ErrorLaw, Kernel, Run};
use crate::resample::{self, Layout, Process};

/// How the samples arise, and how they are tested.
pub struct Study<'a> {
    pub truth: Process<'a>,
    pub wanted: Wanted,
    /// The law that the Monte Carlo tests draw from.
    pub assumed: ErrorLaw<'a>,
    /// The part of `wanted` that they simulate.
    pub simulated: Wanted,
    /// Their draws; 0 leaves them out.
    pub draws: usize,
}

impl Design {
    pub fn layout(&self) -> Layout<'static> {
        Layout::balanced(self.space.equations(), self.space.periods)
    }

    /// A row per sample: the statistics of [`NAMES`], then their Monte Carlo p-values.
    pub fn study(&self, study: &Study<'_>, run: &Run<'_>) -> Result<Array2<f64>> {
        let n = self.space.periods;
        let outer = self.on_data(study.wanted);
        let cost = outer.cost() + study.draws as f64 * self.cost(study.simulated, study.assumed);
        resample::each_sample(&study.truth, 2 * NAMES.len(), cost, run, || {
            let (mut scratch, mut values) = (outer.scratch::<f64>(), vec![0.0; self.outputs()]);
            move |errors: &mut [f64], draws: &mut Draws<f64>, out: &mut [f64]| {
                scratch.series[..errors.len()].copy_from_slice(errors);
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
                let tallies = resample::tally(&null, &[0.0; NAMES.len()], |_, gap| gap, &nested)?;
                let tie_break = draws.uniform();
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
