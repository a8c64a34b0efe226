//! A panel under a hypothesis, and the Wald statistics of its samples.

use ndarray::{Array2, ArrayView1, ArrayView2};

use super::refit::Refit;
use super::restricted::{KNOTS, Profile, offsets, unit_scales};
use super::{Model, noise};
use crate::Result;
use crate::engine::Run;
use crate::hypothesis::Hypothesis;
use crate::linalg::dense::{flat, matrix, symmetric_eigen};
use crate::resample::{
    self, AnyPrecision, Imposed, Influence, Mean, Nested, NullModel, Process, Scheme, Search,
    Simulation, StackedNull, Statistic, studentise,
};
use crate::simd::{Lane, Real};

const PROBES: usize = 48;

/// t or F against `target`, or else against zero.
pub struct Wald<'a> {
    model: &'a Model,
    hypothesis: &'a Hypothesis,
    target: &'a [f64],
}

impl Statistic for Wald<'_> {
    type Scratch<L: Lane> = Refit<L>;

    fn outputs(&self) -> usize {
        1
    }

    fn cost(&self) -> f64 {
        self.model.cost(self.hypothesis.restrictions())
    }

    fn footprint(&self) -> usize {
        let (panel, k, m) =
            (&self.model.panel, self.model.regressors.shared, self.hypothesis.restrictions());
        let absorbed = self.model.absorbed().map_or(0, |effects| effects.footprint());
        panel.units * panel.periods * (4 + 3 * m) + panel.side().pow(2) + k * k + absorbed
    }

    fn scratch<L: Lane>(&self) -> Refit<L> {
        self.work()
    }

    fn errors<L: Lane>(work: &mut Refit<L>) -> &mut [L] {
        &mut work.series
    }

    #[inline(always)]
    fn refit<L: Lane>(&self, work: &mut Refit<L>, out: &mut [L]) {
        out[0] = self.value(work).0;
    }

    fn screen(&self, process: &Process<'_>, run: &Run<'_>) -> Option<Result<Vec<f64>>> {
        self.in_single_precision(process, run)
    }
}

impl AnyPrecision for Wald<'_> {
    type Work<L: Real> = Refit<L>;

    fn work<L: Real>(&self) -> Refit<L> {
        self.model.workspace(self.hypothesis.flat(), self.hypothesis.restrictions())
    }

    fn series<L: Real>(work: &mut Refit<L>) -> &mut [L] {
        &mut work.series
    }

    #[inline(always)]
    fn value<'w, L: Real>(&self, work: &'w mut Refit<L>) -> (L, &'w [L]) {
        self.model.refit(self.hypothesis.flat(), work);
        (studentise(&mut work.estimate, &mut work.covariance, self.target), &work.rho)
    }
}

/// The tests of `H b = h` on one sample, for any h.
pub struct Null<'a> {
    model: &'a Model,
    hypothesis: &'a Hypothesis,
    fitted: Refit<f64>,
    response: Vec<f64>,
    /// The length by which the response was divided.
    size: f64,
    profile: Option<Profile>,
    /// With the least-squares estimate that it starts from.
    signs: Option<(StackedNull<'a>, Vec<f64>)>,
}

pub enum NullFit<'a> {
    /// The knot of rho.
    Normal(usize),
    Signs(Process<'a>),
}

impl<'a> Null<'a> {
    pub fn new(
        model: &'a Model,
        y: ArrayView1<'_, f64>,
        hypothesis: &'a Hypothesis,
    ) -> Result<Self> {
        let (response, size) = model.scaled(y)?;
        let mut fitted = model.workspace(hypothesis.flat(), hypothesis.restrictions());
        fitted.series.copy_from_slice(&response);
        model.refit(hypothesis.flat(), &mut fitted);
        Ok(Self { model, hypothesis, fitted, response, size, profile: None, signs: None })
    }

    /// t or F; NaN if the estimated covariance of H b is not positive definite.
    pub fn statistic(&self, values: &[f64]) -> Result<f64> {
        let Refit { estimate, covariance, .. } = &self.fitted;
        Ok(studentise(&mut estimate.clone(), &mut covariance.clone(), &self.target(values)?))
    }

    fn target(&self, values: &[f64]) -> Result<Vec<f64>> {
        let scaled: Vec<f64> = values.iter().map(|value| value / self.size).collect();
        Ok(self.hypothesis.convert(&scaled)?.to_vec())
    }
}

impl<'a> NullModel for Null<'a> {
    type Fit = NullFit<'a>;
    type Statistic<'s>
        = Wald<'s>
    where
        Self: 's;
    const HAS_BOUND: bool = true;

    fn influence(&self, values: &[f64]) -> Result<Option<Influence<'_>>> {
        let (fitted, layout) = (&self.fitted, self.model.layout());
        Ok(Some(Influence {
            layout,
            weights: fitted.weights.clone(),
            root: flat(layout.root(&fitted.series).t()),
            residuals: fitted.series.clone(),
            gaps: less(&fitted.estimate, &self.target(values)?),
            unit: self.hypothesis.unit() * self.size,
            largest_rho: fitted.rho.iter().fold(0.0, |most, rho| rho.abs().max(most)),
        }))
    }

    fn adopt(&mut self, scheme: Scheme) -> Result<()> {
        if scheme == Scheme::Signs {
            let (model, fitted) = (self.model, &self.fitted);
            let (mut residuals, mut estimate) = (fitted.series.clone(), fitted.estimate.clone());
            let estimated = model.estimates_rho().then(|| {
                residuals.copy_from_slice(&self.response);
                let coordinates = model.remove_fit(&mut residuals);
                estimate = self.hypothesis.rows.dot(&ArrayView1::from(&coordinates)).to_vec();
                (offsets(model, fitted), unit_scales(model, &fitted.series))
            });
            let errors = (model.layout(), fitted.rho.clone());
            let mean = match model.absorbed() {
                None => model.regressors.under(self.hypothesis, &model.panel),
                absorbed => Mean { absorbed, ..Mean::of(&model.regressors.basis, self.hypothesis) },
            };
            self.signs = Some((StackedNull::new(errors, mean, residuals, estimated), estimate));
        }
        Ok(())
    }

    fn sign_blocks(&self) -> Option<usize> {
        self.signs.as_ref().map(|_| self.model.panel.periods)
    }

    fn impose(&mut self, values: &[f64], run: &Run<'_>) -> Result<Imposed<NullFit<'a>>> {
        let (observed, target) = (self.statistic(values)?, self.target(values)?);
        if let Some((signs, estimate)) = &mut self.signs {
            let (process, at_bound) = signs.process(&less(estimate, &target))?;
            return Ok(Imposed { observed, fit: NullFit::Signs(process), law: None, at_bound });
        }
        let (model, rows) = (self.model, self.hypothesis.flat());
        let profile = match self.profile.take() {
            Some(profile) => profile,
            None => Profile::new(model, rows, &self.response, &self.fitted, run)?,
        };
        let knot = self.profile.insert(profile).best(&target);
        Ok(Imposed {
            observed,
            fit: NullFit::Normal(knot),
            law: Some(vec![knot as i32]),
            at_bound: knot == KNOTS - 1,
        })
    }

    fn simulation<'s>(&'s self, fit: &'s NullFit<'a>) -> Result<Simulation<'s, Wald<'s>>> {
        let Self { model, hypothesis, .. } = *self;
        let process = match (fit, &self.profile) {
            (NullFit::Signs(process), _) => process.clone(),
            (&NullFit::Normal(knot), profile) => {
                profile.as_ref().expect("a fit has a profile").process(model, knot)?
            }
        };
        Ok(Simulation { process, statistic: Wald { model, hypothesis, target: &[] } })
    }

    fn search(&self) -> Search {
        let unit = self.hypothesis.unit() * self.size;
        let search = if self.signs.is_some() { Search::signs } else { Search::wald };
        search(self.fitted.estimate[0] * unit, self.fitted.covariance[0].sqrt() * unit)
    }
}

fn less(values: &[f64], others: &[f64]) -> Vec<f64> {
    values.iter().zip(others).map(|(value, other)| value - other).collect()
}

impl Model {
    /// The least share of a tested combination's variance that its estimate is expected to show,
    /// under independent, equal errors.
    pub fn visible_share(&self, hypothesis: &Hypothesis) -> Result<f64> {
        let m = hypothesis.restrictions();
        let mut work = self.workspace::<f64>(hypothesis.flat(), m);
        let mut covariance_of = |series: &[f64]| {
            let Refit { covariance, weights, sandwich, .. } = &mut work;
            self.panel.covariance(covariance, series, weights, m, sandwich);
            matrix(covariance, m, m)
        };
        let (n, mut shown) = (self.panel.rows(), Array2::zeros((m, m)));
        if self.effects.is_some() {
            // The effects have no basis to sum over, so average over some samples instead.
            for mut residuals in (0..PROBES).map(|stream| noise(stream, n)) {
                self.remove_fit(&mut residuals);
                shown += &(covariance_of(&residuals) / PROBES as f64);
            }
        } else {
            // The residuals' products are those of the errors, less those of each basis vector.
            shown = Array2::eye(m);
            self.regressors.basis.chunks(n).for_each(|column| shown -= &covariance_of(column));
        }
        Ok(symmetric_eigen(shown.view())?.0[0])
    }

    /// Refuses a hypothesis whose variance the residuals cannot show.
    pub fn hypothesis(&self, matrix: ArrayView2<'_, f64>) -> Result<Hypothesis> {
        let hypothesis = Hypothesis::new(matrix, self.to_coefficients.view())?;
        self.require_visible(hypothesis.rows.view())?;
        Ok(hypothesis)
    }

    /// For each sample drawn from `truth` with `H b - h = effect`, its statistic or else its
    /// `nested` bootstrap's p-value.
    pub fn study(
        &self,
        (matrix, effect): (ArrayView2<'_, f64>, &[f64]),
        truth: Process<'_>,
        nested: Option<Nested>,
        run: &Run<'_>,
    ) -> Result<Array2<f64>> {
        // The samples have b = 0, so the hypothesis puts H b at minus the effect.
        let values: Vec<f64> = effect.iter().map(|value| -value).collect();
        let hypothesis = &self.hypothesis(matrix)?;
        let target = &hypothesis.convert(&values)?.to_vec();
        let statistic = Wald { model: self, hypothesis, target };
        match nested {
            None => run.collect(&Simulation { process: truth, statistic }),
            Some(nested) => {
                resample::study(&truth, &values, (nested, statistic.cost()), run, |y| {
                    Null::new(self, y.into(), hypothesis)
                })
            }
        }
    }
}
