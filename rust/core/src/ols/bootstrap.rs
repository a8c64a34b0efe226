//! The wild and AR(1) bootstraps, and the samples of a study, all from one statistic.
//!
//! A statistic depends on the errors and on H b - h alone, so no coefficients are drawn.

use std::borrow::Cow;

use ndarray::Array2;

use super::contrast::{Contrast, studentise};
use super::design::{Covariance, Fit, NO_RESIDUAL};
use super::heteroscedastic::TermEstimator;
use super::serial::raw_rho;
use crate::Result;
use crate::engine::Run;
use crate::linalg::{dot, inner_products, remove_span};
use crate::resample::{
    self, Counting, Imposed, Influence, Mean, Nested, NullModel, Process, Scheme, Search,
    Simulation, StackedNull, Statistic,
};
use crate::simd::Lane;

/// What follows the statistic, for the corrections of a study.
enum Estimates<'a> {
    None,
    Rho,
    /// a, b and V_W.
    Terms(TermEstimator<'a>),
}

pub struct Wald<'a> {
    contrast: &'a Contrast,
    /// The true gap along each direction; empty for all zeros.
    shift: Vec<f64>,
    estimates: Estimates<'a>,
}

pub struct Scratch<L> {
    residuals: Vec<L>,
    coordinates: Vec<L>,
    gap: Vec<L>,
    middle: Vec<L>,
    work: Vec<L>,
}

impl Statistic for Wald<'_> {
    type Scratch<L: Lane> = Scratch<L>;

    fn outputs(&self) -> usize {
        match self.estimates {
            Estimates::None => 1,
            Estimates::Rho => 2,
            Estimates::Terms(_) => 4,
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
            middle: L::zeros(m * m),
            work: L::zeros(design.work_len(m)),
        }
    }

    fn errors<L: Lane>(scratch: &mut Scratch<L>) -> &mut [L] {
        &mut scratch.residuals
    }

    #[inline(always)]
    fn refit<L: Lane>(&self, scratch: &mut Scratch<L>, out: &mut [L]) {
        let Contrast { design, directions, lag_table, .. } = self.contrast;
        let Scratch { residuals, coordinates, gap, middle, work } = scratch;
        let (n, m) = (residuals.len(), gap.len());
        inner_products::<L, f64>(gap, residuals, directions, [1, m, n]);
        for (gap, &shift) in gap.iter_mut().zip(&self.shift) {
            *gap = *gap + shift;
        }
        remove_span::<L, f64>(residuals, design.vectors(), coordinates);
        outlined!(design.middle(directions, lag_table, residuals, work, middle));
        out[0] = studentise(gap, middle, dot::<L, L>(residuals, residuals) / n as f64);
        match (&self.estimates, design.calibration()) {
            (Estimates::Terms(estimator), _) => {
                out[1..4].copy_from_slice(&estimator.terms(residuals, work, coordinates));
            }
            (Estimates::Rho, Some(calibration)) => {
                out[1] = raw_rho(residuals);
                for rho in out[1].lanes_mut() {
                    *rho = calibration.corrected(*rho);
                }
            }
            _ => {}
        }
    }

    fn counting(&self) -> Counting {
        match self.contrast.design.covariance {
            Covariance::AllLags { .. } => Counting::AmongDefined,
            _ => Counting::Symmetric,
        }
    }
}

/// The bootstrap is wild. If the estimator allows for autocorrelation it is AR(1), with normal
/// innovations or with signs.
pub struct Null<'a> {
    contrast: &'a Contrast,
    fit: Cow<'a, Fit>,
    serial_signs: Option<StackedNull<'a>>,
}

impl<'a> NullModel for Null<'a> {
    type Fit = Process<'a>;
    type Statistic<'s>
        = Wald<'s>
    where
        Self: 's;

    fn influence(&self, values: &[f64]) -> Result<Option<Influence<'_>>> {
        let (contrast, fit) = (self.contrast, &*self.fit);
        Ok(Some(Influence {
            layout: contrast.layout(),
            weights: contrast.directions.clone(),
            root: vec![],
            residuals: fit.residuals.clone(),
            gaps: contrast.gap(fit, values)?,
            unit: contrast.length() * fit.scale,
            largest_rho: fit.rho.abs(),
        }))
    }

    fn adopt(&mut self, scheme: Scheme) -> Result<()> {
        let (contrast, design) = (self.contrast, &self.contrast.design);
        if scheme == Scheme::Signs && design.calibration().is_some() {
            let errors = (contrast.layout(), vec![self.fit.rho]);
            let (mean, residuals) =
                (Mean::of(design.vectors(), &contrast.hypothesis), self.fit.residuals.clone());
            self.serial_signs =
                Some(StackedNull::new(errors, mean, residuals, Some(Default::default())));
        }
        Ok(())
    }

    fn impose(&mut self, values: &[f64], _: &Run<'_>) -> Result<Imposed<Process<'a>>> {
        let (contrast, fit, layout) = (self.contrast, &*self.fit, self.contrast.layout());
        let (observed, gap) = (contrast.wald(fit, values)?.statistic, contrast.gap(fit, values)?);
        Ok(match (&mut self.serial_signs, contrast.design.calibration()) {
            (Some(signs), _) => Imposed::new(observed, signs.process(&gap)?.0),
            (None, None) => {
                Imposed::new(observed, Process::flipped(layout, self.restricted_residuals(&gap))?)
            }
            (None, Some(_)) => {
                let process = Process::white(layout).coloured(&[fit.rho])?;
                Imposed { law: Some(vec![]), ..Imposed::new(observed, process) }
            }
        })
    }

    fn simulation<'s>(&'s self, process: &'s Process<'a>) -> Result<Simulation<'s, Wald<'s>>> {
        let statistic = Wald { contrast: self.contrast, shift: vec![], estimates: Estimates::None };
        Ok(Simulation { process: process.clone(), statistic })
    }

    fn search(&self) -> Search {
        let wald = self.contrast.wald(&self.fit, &[0.0]).expect("there is one restriction");
        let search = if self.serial_signs.is_some() { Search::signs } else { Search::wald };
        search(wald.estimate, wald.std_error)
    }
}

impl<'a> Null<'a> {
    pub fn new(contrast: &'a Contrast, fit: Cow<'a, Fit>) -> Self {
        Self { contrast, fit, serial_signs: None }
    }

    /// The residuals with the hypothesis imposed, each over one minus its leverage in that fit.
    fn restricted_residuals(&self, gap: &[f64]) -> Vec<f64> {
        let (contrast, residuals) = (self.contrast, &self.fit.residuals);
        let restricted = |t: usize| {
            let rest = 1.0 - contrast.design.leverage[t] + contrast.share(t);
            let moved: f64 = (0..gap.len()).map(|s| contrast.direction(s)[t] * gap[s]).sum();
            if rest < NO_RESIDUAL { 0.0 } else { (residuals[t] + moved) / rest }
        };
        (0..residuals.len()).map(restricted).collect()
    }
}

impl Contrast {
    /// A row per sample with `H b - h = effect`: the statistic, and `with_estimates` its rho, or
    /// else its a, b and V_W.
    pub fn statistics(
        &self,
        effect: &[f64],
        process: Process<'_>,
        with_estimates: bool,
        run: &Run<'_>,
    ) -> Result<Array2<f64>> {
        let estimates = match (with_estimates, self.design.calibration()) {
            (false, _) => Estimates::None,
            (true, Some(_)) => Estimates::Rho,
            (true, None) => Estimates::Terms(TermEstimator::new(self)),
        };
        let shift = self.standardise(effect, 1.0)?.to_vec();
        run.collect(&Simulation { process, statistic: Wald { contrast: self, shift, estimates } })
    }

    /// Each of those samples' bootstrap p-value.
    pub fn bootstrap_study(
        &self,
        effect: &[f64],
        truth: &Process<'_>,
        nested: Nested,
        run: &Run<'_>,
    ) -> Result<Array2<f64>> {
        let values: Vec<f64> = effect.iter().map(|value| -value).collect();
        resample::study(truth, &values, (nested, self.cost()), run, |errors| {
            Ok(Null::new(self, Cow::Owned(self.design.solve(errors.into())?)))
        })
    }
}
