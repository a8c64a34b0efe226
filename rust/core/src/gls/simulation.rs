//! Samples drawn on a design and tested, for studies of size and power.

use ndarray::{Array2, ArrayView1, Axis, concatenate};

use super::design::{Design, Model};
use super::estimators::{Estimator, Fitter, Settings};
use super::likelihood::Precision;
use super::moments::{MomentScratch, Moments};
use super::restriction::Restriction;
use super::score::{ScoreTest, draw};
use super::wald::Wald;
use crate::engine::{Draws, ErrorLaw, Interrupt, Kernel, Run};
use crate::simd::Lane;
use crate::{Error, Result};

/// A true model and a hypothesis. Both kinds of test see the same samples in the same run.
pub struct Simulation<'a> {
    design: &'a Design,
    restriction: Restriction,
    law: ErrorLaw<'a>,
    deviations: Vec<f64>,
    /// The true `H beta - h`, on the restriction's rows.
    shift: Vec<f64>,
}

impl<'a> Simulation<'a> {
    /// `effect` is the true value of `H beta - h`.
    pub fn new(
        design: &'a Design,
        restriction: Restriction,
        variances: ArrayView1<'_, f64>,
        effect: ArrayView1<'_, f64>,
        law: ErrorLaw<'a>,
    ) -> Result<Self> {
        let is_valid = variances.len() == design.model.x.rows && variances.iter().all(|&s| s > 0.0);
        Error::require(is_valid, "every row needs a positive variance")?;
        let shift = restriction.convert(effect)?.to_vec();
        Ok(Self { design, restriction, law, deviations: variances.sqrt().to_vec(), shift })
    }

    /// A row per sample: t or F, and sigma^2; then, `with_terms`, h1 and h2 and their sigma-one
    /// forms. The statistic is NaN where the estimate does not exist.
    pub fn wald(&self, settings: Settings, with_terms: bool, run: &Run<'_>) -> Result<Array2<f64>> {
        settings.check(self.design.model.link)?;
        self.design.require_residuals(settings.estimator, self.design.saturated_rows())?;
        let directions =
            concatenate![Axis(0), self.restriction.complement(), self.restriction.rows];
        let model = &self.design.model.on_directions(&directions);
        run.collect(&Refit { truth: self, model, settings, with_terms, interrupt: run.interrupt })
    }

    /// A row per sample: the bootstrap's two-sided p-value from `draws` draws, and a number with
    /// the sign of the estimated effect. Samples that are not `wanted` are skipped and give NaN.
    pub fn bootstrap(&self, draws: usize, wanted: &[bool], run: &Run<'_>) -> Result<Array2<f64>> {
        Error::require(wanted.len() == run.count, "every sample needs a flag")?;
        let test = &ScoreTest::new(self.design, self.restriction.clone());
        let mut signal = vec![0.0; self.deviations.len()];
        test.tested.combine(&mut signal, &self.shift);
        let signal = &signal;
        run.collect_each(2, draws as f64 * self.design.draw_cost(), || {
            let (mut scratch, mut deviations) = (test.scratch::<f64>(), self.deviations.clone());
            move |stream: &mut Draws<f64>, out: &mut [f64]| {
                if !wanted[stream.position()] {
                    return Ok(());
                }
                let y = &mut scratch.fitter.fit.y;
                draw(stream, self.law, &self.deviations, y);
                y.iter_mut().zip(signal).for_each(|(value, signal)| *value += signal);
                let observed = test.statistic(&mut scratch, Precision::Rough, run.interrupt);
                if !observed.value.is_nan() {
                    for (deviation, weight) in deviations.iter_mut().zip(&scratch.fitter.fit.weight)
                    {
                        *deviation = weight.sqrt().recip();
                    }
                    let nested = run.nested(stream.seed(), draws);
                    out[0] = test.count_larger(&deviations, observed.value, &nested)?.pvalue;
                    out[1] = observed.direction;
                }
                Ok(())
            }
        })
    }
}

struct Refit<'a> {
    truth: &'a Simulation<'a>,
    /// On a basis that ends with the tested directions.
    model: &'a Model,
    settings: Settings,
    with_terms: bool,
    interrupt: Option<&'a Interrupt<'a>>,
}

struct RefitScratch<L> {
    fitter: Fitter<L>,
    wald: Wald<L>,
    moments: Moments<L>,
    spare: MomentScratch<L>,
}

impl Kernel for Refit<'_> {
    type Scratch<L: Lane> = RefitScratch<L>;

    fn outputs(&self) -> usize {
        if self.with_terms { 6 } else { 2 }
    }

    fn cost(&self) -> f64 {
        let passes = match self.settings.estimator {
            Estimator::PenalisedReml | Estimator::MaximumLikelihood => 8.0,
            Estimator::Iterated(steps) => 0.5 + 0.3 * steps as f64,
            _ => 0.5,
        };
        (passes + f64::from(self.with_terms)) * self.model.pass_cost()
    }

    fn footprint(&self) -> usize {
        self.model.footprint()
    }

    #[inline(always)]
    fn scratch<L: Lane>(&self) -> RefitScratch<L> {
        RefitScratch {
            fitter: Fitter::new(self.model),
            wald: Wald::trailing(self.model, &self.truth.restriction),
            moments: Moments::new(self.model),
            spare: MomentScratch::new(self.model),
        }
    }

    #[inline(always)]
    fn replicate<L: Lane>(
        &self,
        draws: &mut Draws<L>,
        scratch: &mut RefitScratch<L>,
        out: &mut [L],
    ) {
        let Self { truth, model, settings, .. } = self;
        let RefitScratch { fitter, wald, moments, spare } = scratch;
        draw(draws, truth.law, &truth.deviations, &mut fitter.fit.y);
        let ending = fitter.estimate(model, *settings, Precision::Rough, self.interrupt);
        let fit = &mut fitter.fit;

        // The estimator is equivariant, so the true effect is simply added to the estimate.
        let (shrink, free) = (fit.scale.recip(), model.x.count - wald.gap.len());
        for (i, gap) in wald.gap.iter_mut().enumerate() {
            *gap = (fit.ols[free + i] + truth.shift[i]) * shrink - fit.shortfall[free + i];
        }
        out[1] = fit.sigma2(model);
        let statistic = wald.trailing_statistic(&fit.factor, model.x.count, out[1]);
        out[0] = L::select(ending.converged, statistic, L::splat(f64::NAN));
        if self.with_terms {
            moments.evaluate(model, settings.estimator, fit, spare);
            let terms = wald.terms(model, moments);
            out[2..4].copy_from_slice(&terms.h);
            out[4..6].copy_from_slice(&terms.h_sigma_one);
        }
    }
}
