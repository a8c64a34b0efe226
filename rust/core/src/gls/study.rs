//! Samples drawn on a design and tested, for studies of size and power.

use ndarray::{Array2, Axis, concatenate};

use super::design::{Design, Model};
use super::estimators::{Estimator, Fitter, Settings};
use super::likelihood::Precision;
use super::moments::{MomentScratch, Moments};
use super::score::{Null, ScoreTest};
use super::wald::Wald;
use crate::Result;
use crate::engine::{Interrupt, Run};
use crate::hypothesis::Hypothesis;
use crate::resample::{self, Nested, Process, Simulation, Statistic};
use crate::simd::Lane;

/// A hypothesis, and the truth under which samples are drawn.
pub struct Study<'a> {
    pub design: &'a Design,
    pub hypothesis: Hypothesis,
    pub truth: Process<'a>,
    /// The true `H beta - h`.
    pub effect: &'a [f64],
}

impl Study<'_> {
    /// A row per sample: t or F, and sigma^2; then, `with_terms`, h1 and h2 and their sigma-one
    /// forms. The statistic is NaN where the estimate does not exist.
    pub fn wald(&self, settings: Settings, with_terms: bool, run: &Run<'_>) -> Result<Array2<f64>> {
        settings.check(self.design.model.link)?;
        self.design.require_residuals(settings.estimator, self.design.saturated_rows())?;
        let hypothesis = &self.hypothesis;
        let directions = concatenate![Axis(0), hypothesis.complement(), hypothesis.rows];
        let model = &self.design.model.on_directions(&directions);
        let (shift, interrupt) = (hypothesis.convert(self.effect)?.to_vec(), run.interrupt);
        let statistic = Refit { hypothesis, shift, model, settings, with_terms, interrupt };
        run.collect(&Simulation { process: self.truth.clone(), statistic })
    }

    /// Each sample's bootstrap p-value.
    pub fn bootstrap(
        &self,
        settings: Settings,
        nested: Nested,
        run: &Run<'_>,
    ) -> Result<Array2<f64>> {
        let test = ScoreTest::new(self.design, self.hypothesis.clone(), run);
        let values: Vec<f64> = self.effect.iter().map(|value| -value).collect();
        resample::study(&self.truth, &values, (nested, self.design.draw_cost()), run, |errors| {
            let mut null = Null::new(&test, errors.into(), settings)?;
            null.precision = Precision::Rough;
            Ok(null)
        })
    }
}

struct Refit<'a> {
    hypothesis: &'a Hypothesis,
    /// The true `H beta - h`, on the hypothesis's rows.
    shift: Vec<f64>,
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

impl Statistic for Refit<'_> {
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
            wald: Wald::trailing(self.model, self.hypothesis),
            moments: Moments::new(self.model),
            spare: MomentScratch::new(self.model),
        }
    }

    fn errors<L: Lane>(scratch: &mut RefitScratch<L>) -> &mut [L] {
        &mut scratch.fitter.fit.y
    }

    #[inline(always)]
    fn refit<L: Lane>(&self, scratch: &mut RefitScratch<L>, out: &mut [L]) {
        let Self { shift, model, settings, .. } = self;
        let RefitScratch { fitter, wald, moments, spare } = scratch;
        let ending = fitter.estimate(model, *settings, Precision::Rough, self.interrupt);
        let fit = &mut fitter.fit;

        // The estimator is equivariant, so the true effect is simply added to the estimate.
        let (shrink, free) = (fit.scale.recip(), model.x.count - wald.gap.len());
        for (i, gap) in wald.gap.iter_mut().enumerate() {
            *gap = (fit.ols[free + i] + shift[i]) * shrink - fit.shortfall[free + i];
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
