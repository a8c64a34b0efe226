//! Drawing and refitting: the kernel of the bootstrap, and studies of size and power.

use ndarray::{Array2, ArrayView1, ArrayView2};

use super::estimate::Stopping;
use super::wald::Wald;
use super::work::Work;
use super::{Expansion, Fit, Hypothesis, Model};
use crate::ar1::Stationary;
use crate::engine::{Draws, ErrorLaw, Kernel, Run};
use crate::simd::Lane;
use crate::{Error, Result};

const STOPPING: Stopping<'_> = Stopping { tolerance: 1e-12, most: 2_000, interrupt: None };

/// Wald statistics on drawn errors.
pub(super) struct Statistics<'a> {
    pub model: &'a Model,
    pub errors: &'a Stationary,
    pub law: ErrorLaw<'a>,
    pub hypotheses: &'a [Hypothesis],
    /// Give |t| or F with each hypothesis true, in place of the signed statistics and then `s2`.
    pub is_null: bool,
}

impl<'a> Statistics<'a> {
    /// The bootstrap's kernel.
    pub fn magnitudes(
        model: &'a Model,
        errors: &'a Stationary,
        hypotheses: &'a [Hypothesis],
    ) -> Self {
        Self { model, errors, law: ErrorLaw::Normal, hypotheses, is_null: true }
    }
}

impl Kernel for Statistics<'_> {
    type Scratch<L: Lane> = (Stationary<L>, Work<L>, Wald<L>);

    fn outputs(&self) -> usize {
        self.hypotheses.len() + usize::from(!self.is_null)
    }

    fn cost(&self) -> f64 {
        let rows: usize = self.hypotheses.iter().map(Hypothesis::restrictions).sum();
        self.model.cost() + (rows * self.model.design.free.pow(2)) as f64
    }

    fn footprint(&self) -> usize {
        let design = &self.model.design;
        // Lanes never read the upper triangles, and stream through the series.
        design.equations * design.periods + design.size * design.size
    }

    #[inline(always)]
    fn scratch<L: Lane>(&self) -> Self::Scratch<L> {
        let most = self.hypotheses.iter().map(Hypothesis::restrictions).max().unwrap_or(0);
        (self.errors.in_lanes(), Work::new(self.model), Wald::new(self.model, most))
    }

    #[inline(always)]
    fn replicate<L: Lane>(
        &self,
        draws: &mut Draws<L>,
        (errors, work, wald): &mut Self::Scratch<L>,
        out: &mut [L],
    ) {
        let periods = self.model.design.periods;
        draws.errors(self.law, &mut work.u, periods);
        errors.colour(&mut work.u, periods);
        work.estimate(self.model, STOPPING);
        for (value, hypothesis) in out.iter_mut().zip(self.hypotheses) {
            let statistic = wald.statistic(work, hypothesis, f64::from(!self.is_null));
            *value = if self.is_null { statistic.abs() } else { statistic };
        }
        if !self.is_null {
            out[self.hypotheses.len()] = work.s2;
        }
    }
}

/// What a study computes on each sample, beyond the statistic.
#[derive(Clone, Copy, Debug, Default)]
pub struct Wanted {
    pub terms: bool,
    pub as_published: bool,
    /// The draws of the nested bootstrap, or 0 for none.
    pub draws: usize,
}

/// A hypothesis, and the truth under which samples are drawn.
pub struct Experiment<'a> {
    model: &'a Model,
    errors: Stationary,
    hypothesis: Hypothesis,
}

impl<'a> Experiment<'a> {
    /// `effect` is the true `H b - h`.
    pub fn new(
        model: &'a Model,
        matrix: ArrayView2<'_, f64>,
        effect: ArrayView1<'_, f64>,
        rho: &[f64],
        sigma: ArrayView2<'_, f64>,
    ) -> Result<Self> {
        Error::require(rho.len() == model.design.equations, "each equation needs a rho")?;
        let errors = Stationary::new(rho, sigma)?;
        let hypothesis = Hypothesis::new(model, matrix, (-&effect).view(), &sigma.diag().to_vec())?;
        Ok(Self { model, errors, hypothesis })
    }

    /// A row per sample: t or F and `s2`, and if any more is wanted, `xi1`, `xi2` and the bootstrap's
    /// p-value. What failed or was not wanted is NaN.
    pub fn run(&self, law: ErrorLaw<'_>, wanted: Wanted, run: &Run<'_>) -> Result<Array2<f64>> {
        let (model, design) = (self.model, &self.model.design);
        if let ErrorLaw::Given(values) = law {
            let needed = run.count * design.equations * design.periods;
            Error::require(values.len() == needed, "the errors given do not fit the run")?;
        }
        if !wanted.terms && wanted.draws == 0 {
            let hypotheses = std::slice::from_ref(&self.hypothesis);
            let errors = &self.errors;
            return run.collect(&Statistics { model, errors, law, hypotheses, is_null: false });
        }
        run.collect_each(5, model.cost() * (50 + wanted.draws) as f64, || {
            let mut errors = self.errors.clone();
            let mut fit = Fit { work: Work::new(model), response: vec![] };
            move |draws: &mut Draws<f64>, out: &mut [f64]| {
                draws.errors(law, &mut fit.work.u, design.periods);
                errors.colour(&mut fit.work.u, design.periods);
                fit.response.clone_from(&fit.work.u);
                fit.work.estimate(model, STOPPING);
                (out[0], out[1]) = (fit.wald(model, &self.hypothesis).0, fit.work.s2);
                self.correct(&fit, wanted, &run.nested(draws.seed(), wanted.draws), out)
            }
        })
    }

    fn correct(&self, fit: &Fit, wanted: Wanted, run: &Run<'_>, out: &mut [f64]) -> Result<()> {
        if wanted.terms && !out[0].is_nan() {
            let expansion = Expansion::new(self.model, fit, wanted.as_published);
            let terms = expansion.terms(self.model, fit, &self.hypothesis, run)?;
            (out[2], out[3]) = (terms.xi1, terms.xi2);
        }
        if wanted.draws > 0 && !out[0].is_nan() {
            out[4] = match self.model.bootstrap_test(fit, &self.hypothesis, run) {
                Err(Error::Interrupted) => return Err(Error::Interrupted),
                outcome => outcome.map_or(f64::NAN, |test| test.pvalue),
            };
        }
        Ok(())
    }
}
