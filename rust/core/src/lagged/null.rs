//! A sample under a hypothesis, and the statistics of its draws.

use ndarray::ArrayView2;

use super::walk::Walk;
use super::{Dependence, Estimator, Fit, Recursion, Sample};
use crate::engine::Run;
use crate::linalg::dense::flat;
use crate::linalg::dot;
use crate::resample::{
    Counting, FEWEST_BLOCKS, Imposed, Influence, Layout, NullModel, Process, Scheme, Search,
    Simulation, Statistic, studentise,
};
use crate::simd::Lane;
use crate::{Error, Result};

/// Fits under the hypothesis. Each but the last gives the next its weights.
const PASSES: usize = 3;

/// A fit from which samples can be regenerated.
#[derive(Clone)]
pub struct Path {
    /// The lags' coefficients.
    pub gamma: Vec<f64>,
    pub residuals: Vec<f64>,
}

pub struct NullFit<F> {
    pub path: Path,
    /// The root of each row's weight, which is one over its period's variance.
    pub roots: Vec<f64>,
    /// The draws then keep the sample's lags.
    pub is_explosive: bool,
    errors: Vec<f64>,
    free: F,
    /// For several restrictions, the mean of the estimates over the sample and the draws.
    centre: Vec<f64>,
}

type FreeOf<'a, E> = <<E as Estimator>::Fit<'a> as Fit>::Free;

pub struct Null<'a, E: Estimator> {
    model: &'a E,
    pub(super) fit: E::Fit<'a>,
    scheme: Scheme,
    /// The last value imposed, which an interval must hold if it is accepted.
    tested: f64,
}

impl<'a, E: Estimator> Null<'a, E> {
    pub fn new(model: &'a E, sample: &Sample, matrix: ArrayView2<'_, f64>) -> Result<Self> {
        Ok(Self { model, fit: model.fit(sample, matrix)?, scheme: Scheme::Signs, tested: f64::NAN })
    }

    pub fn under(&self, values: &[f64]) -> Result<NullFit<FreeOf<'a, E>>> {
        let (recursion, gaps) = (self.model.recursion(), self.fit.own().gaps(values)?);
        let layout = recursion.layout();
        let (mut roots, ends) = (vec![1.0; layout.rows()], [0, layout.rows()]);
        // As one series, so that a unit counts for as much as it does in the fit.
        let pooled =
            Layout { series: 1, ragged: layout.ragged.map(|own| (&ends[..], own.1)), ..layout };
        let mut found = self.fit.impose(&gaps, &roots)?;
        for _ in 1..PASSES {
            let sizes: Vec<f64> =
                found.sizes.iter().zip(&roots).map(|(size, root)| size / root).collect();
            let by_period = pooled.root_weights(&sizes);
            layout.each_row(|_, row, t| roots[row] = by_period[t]);
            found = self.fit.impose(&gaps, &roots)?;
        }
        let super::Imposed { gamma, mut residuals, errors, free, .. } = found;
        if !errors.iter().chain(&gamma).all(|value| value.is_finite()) {
            return Err(Error::IllConditioned);
        }
        residuals.iter_mut().zip(&roots).for_each(|(residual, root)| *residual /= root);
        let sizes: Vec<f64> =
            residuals.chunks(recursion.rows).map(|own| dot(own, own).sqrt()).collect();
        let is_explosive = recursion.is_explosive(&recursion.coefficients(&gamma), &sizes);
        let centre = vec![0.0; gaps.len()];
        Ok(NullFit { path: Path { gamma, residuals }, roots, is_explosive, errors, free, centre })
    }

    /// The sample's own t or F, of its gaps less `centre`.
    pub(super) fn observed(&self, values: &[f64], centre: &[f64]) -> Result<f64> {
        let own = self.fit.own();
        Ok(studentise(&mut own.gaps(values)?, &mut own.covariance.clone(), centre))
    }

    /// For one restriction, the value at which the statistic is the median of its draws.
    pub fn median_unbiased(&self, run: &Run<'_>) -> Result<f64> {
        Walk::new(self, run).median()
    }

    /// The blocks of rows that share a sign.
    fn blocks(&self) -> Layout<'a> {
        let layout = self.model.recursion().layout();
        match self.model.dependence() {
            Dependence::None => Layout::balanced(1, layout.rows()),
            Dependence::Any => layout,
        }
    }

    /// The draws of a path whose errors need no more work.
    pub(super) fn draw<'s>(&'s self, path: &'s Path, centre: &'s [f64]) -> Draw<'s, E::Fit<'a>> {
        let recursion = self.model.recursion();
        Draw {
            recursion,
            fit: &self.fit,
            coefficients: Some(recursion.coefficients(&path.gamma)),
            residuals: &path.residuals,
            weighted: None,
            centre,
            gives_gaps: false,
            cost: self.model.cost(centre.len()),
        }
    }
}

impl<'a, E: Estimator> NullModel for Null<'a, E> {
    type Fit = NullFit<FreeOf<'a, E>>;
    type Statistic<'s>
        = Draw<'s, E::Fit<'a>>
    where
        Self: 's;

    fn impose(&mut self, values: &[f64], run: &Run<'_>) -> Result<Imposed<Self::Fit>> {
        let mut fit = self.under(values)?;
        self.tested = values[0];
        if values.len() > 1 {
            // Uncentred, the bias that all draws share would blind the test on one side.
            let mut simulation = self.simulation(&fit)?;
            simulation.statistic.gives_gaps = true;
            let (mut sums, mut count) = (ndarray::Array1::from(self.fit.own().gaps(values)?), 1.0);
            for gaps in run.collect(&simulation)?.outer_iter().filter(|gaps| gaps.sum().is_finite())
            {
                sums += &gaps;
                count += 1.0;
            }
            fit.centre = (sums / count).to_vec();
        }
        Ok(Imposed::new(self.observed(values, &fit.centre)?, fit))
    }

    fn simulation<'s>(&'s self, fit: &'s Self::Fit) -> Result<Simulation<'s, Self::Statistic<'s>>> {
        let (layout, errors) = (self.blocks(), &fit.errors);
        let process = match self.scheme {
            Scheme::Normal => {
                let root = layout.root(errors);
                Process::rooted(layout, root.view())?
            }
            _ => Process::flipped(layout, errors.clone())?,
        };
        let mut statistic = self.draw(&fit.path, &fit.centre);
        statistic.weighted = Some((&fit.free, fit.roots.iter().map(|root| root.recip()).collect()));
        statistic.coefficients.take_if(|_| fit.is_explosive);
        Ok(Simulation { process, statistic })
    }

    fn search(&self) -> Search {
        let (own, unit) = (self.fit.own(), self.fit.own().hypothesis.unit());
        Search::signs(own.origin[0] + own.estimate[0] * unit, own.covariance[0].sqrt() * unit)
    }

    fn hull(&self, needed: usize, run: &Run<'_>) -> Result<Option<[f64; 2]>> {
        Walk::new(self, run).hull(needed / 2, self.tested).map(Some)
    }

    fn influence(&self, values: &[f64]) -> Result<Option<Influence<'_>>> {
        let (own, layout) = (self.fit.own(), self.blocks());
        // A lag is largest where the errors are, which is no ground for drawing normal ones.
        if own.names_lags && layout.periods >= FEWEST_BLOCKS {
            return Ok(None);
        }
        let is_shared = layout.series > 1;
        Ok(Some(Influence {
            layout,
            weights: own.weights.clone(),
            root: if is_shared { flat(layout.root(&own.residuals).t()) } else { vec![] },
            residuals: own.residuals.clone(),
            gaps: own.gaps(values)?,
            unit: own.hypothesis.unit(),
            largest_rho: 0.0,
        }))
    }

    fn adopt(&mut self, scheme: Scheme) -> Result<()> {
        self.scheme = scheme;
        Ok(())
    }
}

/// Turns errors into a sample with lags of its own, and tests it.
pub struct Draw<'a, F: Fit> {
    recursion: &'a Recursion,
    fit: &'a F,
    /// Of the recursion, unless the lags stay as they are.
    coefficients: Option<Vec<f64>>,
    residuals: &'a [f64],
    /// If the errors come weighted: the regressors to take out of them, and each row's way back.
    weighted: Option<(&'a F::Free, Vec<f64>)>,
    centre: &'a [f64],
    gives_gaps: bool,
    cost: f64,
}

pub struct Scratch<L, W> {
    errors: Vec<L>,
    input: Vec<L>,
    levels: Vec<L>,
    shifts: Vec<L>,
    gaps: Vec<L>,
    covariance: Vec<L>,
    work: W,
}

impl<F: Fit> Statistic for Draw<'_, F> {
    type Scratch<L: Lane> = Scratch<L, F::Work<L>>;

    fn outputs(&self) -> usize {
        if self.gives_gaps { self.centre.len() } else { 1 }
    }

    fn cost(&self) -> f64 {
        self.cost
    }

    fn footprint(&self) -> usize {
        let (p, m) = (self.recursion.columns.len(), self.centre.len());
        (3 + m) * self.residuals.len()
            + p * self.recursion.rows
            + self.fit.own().hypothesis.rows.len()
    }

    fn scratch<L: Lane>(&self) -> Self::Scratch<L> {
        let (n, m) = (self.residuals.len(), self.centre.len());
        Scratch {
            errors: L::zeros(n),
            input: L::zeros(n),
            levels: self.recursion.levels(),
            shifts: L::zeros(self.recursion.columns.len() * self.recursion.rows),
            gaps: L::zeros(m),
            covariance: L::zeros(m * m),
            work: self.fit.work(),
        }
    }

    fn errors<L: Lane>(scratch: &mut Self::Scratch<L>) -> &mut [L] {
        &mut scratch.errors
    }

    fn counting(&self) -> Counting {
        if self.centre.len() == 1 { Counting::EqualTailed } else { Counting::Symmetric }
    }

    #[inline(always)]
    fn refit<L: Lane>(&self, scratch: &mut Self::Scratch<L>, out: &mut [L]) {
        let Scratch { errors, input, levels, shifts, gaps, covariance, work } = scratch;
        outlined!({
            // A fitted intercept holds the errors' mean already. Near a unit root a second one
            // would act as a trend.
            if let Some((free, scales)) = &self.weighted {
                self.fit.remove(free, errors, work);
                for (error, &scale) in errors.iter_mut().zip(scales) {
                    *error = *error * scale;
                }
            }
            let Some(coefficients) = &self.coefficients else { return shifts.fill(L::zero()) };
            for ((change, &error), &residual) in input.iter_mut().zip(&*errors).zip(self.residuals)
            {
                *change = error - residual;
            }
            self.recursion.run(coefficients, input, levels, shifts);
            to_vectors(shifts, &self.fit.own().lag_coordinates, self.recursion.rows);
        });
        self.fit.refit([errors, shifts], [gaps, covariance], work);
        if self.gives_gaps {
            out.copy_from_slice(gaps);
        }
        let statistic = studentise(gaps, covariance, self.centre);
        out[0] = if self.gives_gaps { out[0] + statistic * 0.0 } else { statistic };
    }
}

/// From changes in the lags to changes in their orthonormal vectors.
#[inline(always)]
fn to_vectors<L: Lane>(shifts: &mut [L], coordinates: &[f64], rows: usize) {
    let p = shifts.len() / rows;
    for j in 0..p {
        let (earlier, rest) = shifts.split_at_mut(j * rows);
        let (own, row) = (&mut rest[..rows], &coordinates[j * p..]);
        for i in 0..j {
            if row[i] != 0.0 {
                for (value, &other) in own.iter_mut().zip(&earlier[i * rows..]) {
                    *value -= other * row[i];
                }
            }
        }
        let scale = row[j].recip();
        for value in own {
            *value = *value * scale;
        }
    }
}
