//! The nested loop of a study: draw a sample, and give it the bootstrap that real data would get.

use ndarray::Array2;

use super::{NullModel, Process, Side, choose, sandwich, test};
use crate::engine::{Draws, Run};
use crate::{Error, Result};

/// The bootstrap that each sample gets.
#[derive(Clone, Copy, Debug)]
pub struct Nested {
    pub scheme: super::Scheme,
    pub side: Side,
    pub draws: usize,
}

/// A row of `outputs` for each sample's errors. They are those that a [`super::Simulation`] of
/// `truth` sees in the same run, and the stream goes on from them.
pub fn each_sample<W>(
    truth: &Process<'_>,
    outputs: usize,
    cost: f64,
    run: &Run<'_>,
    worker: impl Fn() -> W + Sync,
) -> Result<Array2<f64>>
where
    W: FnMut(&mut [f64], &mut Draws<f64>, &mut [f64]) -> Result<()>,
{
    run.collect_each(outputs, cost, || {
        let (mut spare, mut errors) = (truth.scratch::<f64>(), vec![0.0; truth.layout.rows()]);
        let mut work = worker();
        move |draws: &mut Draws<f64>, out: &mut [f64]| {
            truth.draw(draws, &mut spare, &mut errors);
            work(&mut errors, draws, out)
        }
    })
}

/// Each sample's p-value for `H b = values`, or NaN where it has none. Without draws, the statistic,
/// the effective blocks and the largest rho of its sandwich test. `null_model` fits the sample that
/// has the errors given, and `cost` is that of one draw.
pub fn study<N: NullModel>(
    truth: &Process<'_>,
    values: &[f64],
    (nested, cost): (Nested, f64),
    run: &Run<'_>,
    null_model: impl Fn(&[f64]) -> Result<N> + Sync,
) -> Result<Array2<f64>> {
    let outputs = if nested.draws == 0 { 3 } else { 1 };
    each_sample(truth, outputs, cost * (nested.draws + 8) as f64, run, || {
        |errors: &mut [f64], draws: &mut Draws<f64>, out: &mut [f64]| {
            let run = run.nested(draws.seed(), nested.draws);
            let outcome = null_model(errors).and_then(|mut own| {
                if nested.draws == 0 {
                    let found = sandwich(&own, values)?;
                    out.copy_from_slice(&[
                        found.statistic,
                        found.effective_blocks,
                        found.largest_rho,
                    ]);
                } else {
                    choose(&mut own, values, nested.scheme)?;
                    out[0] = test(&mut own, values, nested.side, &run)?.pvalue;
                }
                Ok(())
            });
            if outcome == Err(Error::Interrupted) { outcome } else { Ok(()) }
        }
    })
}
