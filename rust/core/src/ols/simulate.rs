//! The wild and AR(1) bootstraps, and studies of size and power, all from one kernel.
//!
//! A statistic depends on the errors and on H b - h alone, so no coefficients are drawn.

use ndarray::{Array2, ArrayView1, Axis, concatenate};

use super::contrast::{Contrast, studentise};
use super::design::{Covariance, Fit, NO_RESIDUAL};
use super::heteroscedastic::TermEstimator;
use super::serial::{Sigma, raw_rho};
use crate::engine::{Draws, ErrorLaw, Kernel, Run, Tally};
use crate::linalg::{dot, inner_products, remove_span};
use crate::simd::Lane;
use crate::{Error, Result};

pub struct Study<'a> {
    pub sigma: Sigma<'a>,
    pub law: ErrorLaw<'a>,
    /// The true value of H b - h.
    pub effect: ArrayView1<'a, f64>,
    /// Whether to estimate what the corrections need: rho, or else a, b and V_W.
    pub estimates: bool,
    /// The draws of the bootstrap in each sample, or zero for none.
    pub draws: usize,
}

enum Report<'a> {
    /// |t| or F.
    Magnitude,
    /// The numerator of t and the square of its denominator.
    Parts,
    Statistic,
    WithRho,
    WithTerms(TermEstimator<'a>),
}

struct Samples<'a> {
    contrast: &'a Contrast,
    /// Random signs if there is none.
    law: Option<ErrorLaw<'a>>,
    rho: f64,
    /// Each row's factor; empty for all ones.
    scales: Vec<f64>,
    /// The true gap along each direction; empty for all zeros.
    shift: Vec<f64>,
    report: Report<'a>,
}

struct Scratch<L> {
    residuals: Vec<L>,
    coordinates: Vec<L>,
    gap: Vec<L>,
    whitened: Vec<L>,
    middle: Vec<L>,
    work: Vec<L>,
}

impl Contrast {
    /// The bootstrap p-value with the hypothesis imposed, and its counts.
    ///
    /// The bootstrap is wild, or AR(1) if the estimator allows for autocorrelation. `given` stands
    /// in for its signs or its normal draws.
    pub fn bootstrap(
        &self,
        fit: &Fit,
        null: ArrayView1<'_, f64>,
        given: Option<ErrorLaw<'_>>,
        run: &Run<'_>,
    ) -> Result<(f64, Tally)> {
        let mut samples = self.resamples(&fit.residuals, &self.gap(fit, null)?, fit.rho);
        samples.law = given.or(samples.law);
        samples.test(self.wald(fit, null)?.statistic, run)
    }

    /// What an interval needs from each draw of [`Contrast::bootstrap`], for one restriction.
    ///
    /// An AR(1) draw gives |t|. A wild draw gives [n0, n1, v0, v1, v2]: where the estimate exceeds
    /// the tested value by d standard errors, its t is (n0 + n1 d) / sqrt(v0 + v1 d + v2 d^2).
    pub fn bootstrap_draws(&self, fit: &Fit, run: &Run<'_>) -> Result<Array2<f64>> {
        Error::require(self.restrictions() == 1, "an interval takes one restriction")?;
        if self.design.calibration().is_some() {
            return run.collect(&self.resamples(&[], &[], fit.rho));
        }
        let unit = self.wald(fit, ArrayView1::from(&[0.0]))?.std_error / self.length() / fit.scale;
        let parts = |residuals: &[f64], gap: f64| {
            run.collect(&Samples {
                report: Report::Parts,
                ..self.resamples(residuals, &[gap], 0.0)
            })
        };
        let (own, both) = (parts(&fit.residuals, 0.0)?, parts(&fit.residuals, unit)?);
        let shift = parts(&vec![0.0; fit.residuals.len()], unit)?;
        let cross = both - &own - &shift;
        let columns = [(&own, 0), (&shift, 0), (&own, 1), (&cross, 1), (&shift, 1)]
            .map(|(part, column)| part.column(column).insert_axis(Axis(1)));
        Ok(concatenate(Axis(1), &columns).expect("the columns have one length"))
    }

    /// A row per sample: the statistic, then any estimates, then any bootstrap p-value.
    pub fn study(&self, study: &Study<'_>, run: &Run<'_>) -> Result<Array2<f64>> {
        study.sigma.check(self.design.rows())?;
        let scale = study.sigma.sd.iter().fold(0.0, |most: f64, &sd| most.max(sd));
        let samples = Samples {
            contrast: self,
            law: Some(study.law),
            rho: study.sigma.rho,
            scales: study.sigma.sd.iter().map(|sd| sd / scale).collect(),
            shift: self.standardise(study.effect, scale)?.to_vec(),
            report: match (study.estimates, self.design.calibration()) {
                (false, _) => Report::Statistic,
                (true, Some(_)) => Report::WithRho,
                (true, None) => Report::WithTerms(TermEstimator::new(self)),
            },
        };
        if study.draws == 0 {
            return run.collect(&samples);
        }
        let (samples, last) = (&samples, samples.outputs());
        run.collect_each(last + 1, self.cost() * study.draws as f64, || {
            let mut scratch = samples.scratch::<f64>();
            move |draws: &mut Draws<f64>, row: &mut [f64]| {
                samples.replicate(draws, &mut scratch, row);
                if !row[0].is_nan() {
                    let Scratch { residuals, gap, .. } = &scratch;
                    let rho = self.design.calibration().map(|c| c.corrected(raw_rho(residuals)));
                    let resamples = self.resamples(residuals, gap, rho.unwrap_or(0.0));
                    row[last] = resamples.test(row[0], &run.nested(draws.seed(), study.draws))?.0;
                }
                Ok(())
            }
        })
    }

    fn resamples(&self, residuals: &[f64], gap: &[f64], rho: f64) -> Samples<'_> {
        let (law, scales) = match self.design.calibration() {
            Some(_) => (Some(ErrorLaw::Normal), Vec::new()),
            None => (None, self.restricted_residuals(residuals, gap)),
        };
        Samples { contrast: self, law, rho, scales, shift: Vec::new(), report: Report::Magnitude }
    }

    /// The residuals with the hypothesis imposed, each over one minus its leverage in that fit.
    fn restricted_residuals(&self, residuals: &[f64], gap: &[f64]) -> Vec<f64> {
        let n = residuals.len();
        let restricted = |t: usize| {
            let room = 1.0 - self.design.leverage[t] + self.share(t);
            let moved: f64 = (0..gap.len()).map(|s| self.directions[s * n + t] * gap[s]).sum();
            if room < NO_RESIDUAL { 0.0 } else { (residuals[t] + moved) / room }
        };
        (0..n).map(restricted).collect()
    }
}

impl Samples<'_> {
    fn test(&self, statistic: f64, run: &Run<'_>) -> Result<(f64, Tally)> {
        // A draw that equals the statistic but for rounding is a tie.
        let tally = run.tally(self, &[statistic.abs() * (1.0 - 1e-12)])?[0];
        if let Covariance::AllLags { .. } = self.contrast.design.covariance {
            // A statistic exists only where its variance is positive, so it is ranked among such.
            let valid = run.count - tally.failed as usize;
            return Ok((Tally { failed: 0, ..tally }.pvalue(valid), tally));
        }
        Ok((tally.pvalue(run.count), tally))
    }

    #[inline(always)]
    fn draw<L: Lane>(&self, draws: &mut Draws<L>, errors: &mut [L]) {
        let n = errors.len();
        if let Some(law) = self.law {
            draws.errors(law, errors, n);
        } else {
            for error in errors.iter_mut() {
                *error = draws.sign();
            }
        }
        if self.rho != 0.0 {
            let innovation = (1.0 - self.rho * self.rho).sqrt();
            for t in 1..n {
                errors[t] = errors[t - 1] * self.rho + errors[t] * innovation;
            }
        }
        for (error, &scale) in errors.iter_mut().zip(&self.scales) {
            *error = *error * scale;
        }
    }
}

impl Kernel for Samples<'_> {
    type Scratch<L: Lane> = Scratch<L>;

    fn outputs(&self) -> usize {
        match self.report {
            Report::Magnitude | Report::Statistic => 1,
            Report::Parts | Report::WithRho => 2,
            Report::WithTerms(_) => 4,
        }
    }

    fn cost(&self) -> f64 {
        self.contrast.cost()
    }

    fn footprint(&self) -> usize {
        self.contrast.design.rows() * (1 + self.contrast.restrictions())
    }

    fn scratch<L: Lane>(&self) -> Scratch<L> {
        let (design, m) = (&self.contrast.design, self.contrast.restrictions());
        Scratch {
            residuals: L::zeros(design.rows()),
            coordinates: L::zeros(design.columns()),
            gap: L::zeros(m),
            whitened: L::zeros(m),
            middle: L::zeros(m * m),
            work: L::zeros(design.work_len(m)),
        }
    }

    #[inline(always)]
    fn replicate<L: Lane>(&self, draws: &mut Draws<L>, scratch: &mut Scratch<L>, out: &mut [L]) {
        let Contrast { design, directions, lag_table, .. } = self.contrast;
        let Scratch { residuals, coordinates, gap, whitened, middle, work } = scratch;
        let (n, m) = (residuals.len(), gap.len());
        self.draw(draws, residuals);
        inner_products::<L, f64>(gap, residuals, directions, [1, m, n]);
        for (gap, &shift) in gap.iter_mut().zip(&self.shift) {
            *gap = *gap + shift;
        }
        remove_span::<L, f64>(residuals, design.vectors(), coordinates);
        L::outlined(
            #[inline(always)]
            || design.middle(directions, lag_table, residuals, work, middle),
        );
        if let Report::Parts = self.report {
            return out.copy_from_slice(&[gap[0], middle[0]]);
        }
        whitened.copy_from_slice(gap);
        out[0] = studentise(whitened, middle, dot::<L, L>(residuals, residuals) / n as f64);
        match (&self.report, design.calibration()) {
            (Report::Magnitude, _) => out[0] = out[0].abs(),
            (Report::WithTerms(estimator), _) => {
                out[1..4].copy_from_slice(&estimator.terms(residuals, work, coordinates));
            }
            (Report::WithRho, Some(calibration)) => {
                out[1] = raw_rho(residuals);
                for rho in out[1].lanes_mut() {
                    *rho = calibration.corrected(*rho);
                }
            }
            _ => {}
        }
    }
}
