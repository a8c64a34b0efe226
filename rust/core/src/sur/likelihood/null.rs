//! A sample under a hypothesis, for the bootstrap of its ratio.

use std::borrow::Cow;

use ndarray::Array2;

use super::super::work::add_means;
use super::super::{Contrast, Fit};
use super::criterion::Point;
use super::ratio::{Descents, Ratio, Ratios};
use super::{LIKELIHOOD_BOUND, Likelihood};
use crate::engine::Run;
use crate::linalg::dense::{Basis, flat, lower_factor, matrix, product};
use crate::linalg::{cholesky, dot, gram, solve_lower};
use crate::resample::{
    Imposed, Influence, NullModel, Process, Scheme, Search, Simulation, Statistic, weigh,
};
use crate::{Error, Result};

pub struct RatioNull<'a> {
    pub(super) likelihood: &'a Likelihood<'a>,
    pub(super) fit: Cow<'a, Fit>,
    contrast: &'a Contrast,
    pub(super) named: Vec<bool>,
    state: Descents<f64>,
    /// With signs, the criterion that finds their residuals.
    weighted: Option<Likelihood<'a>>,
}

impl<'a> RatioNull<'a> {
    pub fn new(likelihood: &'a Likelihood<'a>, fit: Cow<'a, Fit>, contrast: &'a Contrast) -> Self {
        let named = likelihood.named(contrast);
        let state = Ratios { likelihood, contrast, named: &named, target: &[] }.scratch();
        Self { likelihood, fit, contrast, named, state, weighted: None }
    }

    /// The sample's test of `H b = values`.
    pub fn ratio(&mut self, values: &[f64]) -> Result<Ratio> {
        Ok(self.minimise(false, &self.contrast.target(values)?))
    }

    /// The rho that minimised f_0 in the last test.
    pub fn null_rho(&self) -> &[f64] {
        &self.state.null.rho
    }

    fn minimise(&mut self, is_weighted: bool, target: &[f64]) -> Ratio {
        let likelihood = self.weighted.as_ref().filter(|_| is_weighted).unwrap_or(self.likelihood);
        self.state.criterion.sample.u.copy_from_slice(&self.fit.response);
        Ratios { likelihood, contrast: self.contrast, named: &self.named, target }
            .of(&mut self.state)
    }

    /// The innovations of GLS under the hypothesis, at the last minimiser of f_0.
    fn innovations(&mut self, target: &[f64]) -> Vec<f64> {
        let likelihood = self.weighted.as_ref().unwrap_or(self.likelihood);
        let (model, Descents { criterion, null, .. }) = (likelihood.model, &mut self.state);
        criterion.point.clone_from(null);
        criterion.evaluate(likelihood, self.contrast.hypothesis.flat(), target);
        criterion.impose(likelihood, true);
        let mut residuals = criterion.sample.u.clone();
        add_means(
            &model.design,
            &mut residuals,
            &criterion.theta.iter().map(|x| -x).collect::<Vec<_>>(),
        );
        weigh(&mut residuals, model.layout(), &null.rho, &vec![1.0; model.design.periods]);
        residuals
    }

    /// Normal errors at a point. For shares, the root of Sigma follows the residuals, so that the
    /// same random numbers make the same samples whichever equation is left out.
    pub(super) fn normal(&self, point: &Point<f64>) -> Result<Process<'static>> {
        let (model, sigma) = (self.likelihood.model, point.covariance());
        if !self.likelihood.is_equivariant() {
            return Process::correlated(model.layout(), sigma.view(), &point.rho);
        }
        let factor = lower_factor(sigma.view()).ok_or(Error::IllConditioned)?;
        let whitened = whiten(&self.fit.residuals(model), flat(sigma.view()));
        let rotation = Basis::of_columns(whitened.view()).vectors;
        Process::rooted(model.layout(), product(factor.view(), rotation.t()).view())?
            .coloured(&point.rho)
    }

    /// One over the root of each period's variance, from the fit's own innovations.
    fn root_weights(&self) -> Vec<f64> {
        let model = self.likelihood.model;
        let (layout, ones) = (model.layout(), vec![1.0; model.design.periods]);
        if !model.is_ordered {
            return ones;
        }
        let mut innovations = self.fit.residuals(model);
        weigh(&mut innovations, layout, &self.fit.work.rho, &ones);
        if self.likelihood.is_equivariant() {
            let mut products = vec![0.0; layout.series * layout.series];
            gram(&mut products, &innovations, layout.series, layout.periods);
            innovations = flat(whiten(&innovations, products).view());
        }
        layout.root_weights(&innovations)
    }
}

/// Series with the covariance `sigma`, made uncorrelated. Each is a row.
fn whiten(series: &[f64], mut sigma: Vec<f64>) -> Array2<f64> {
    let m = sigma.len().isqrt();
    let periods = series.len() / m;
    cholesky(&mut sigma, m);
    let mut by_period = flat(matrix(series, m, periods).t());
    by_period.chunks_mut(m).for_each(|period| solve_lower(&sigma, period));
    matrix(&by_period, periods, m).reversed_axes()
}

impl NullModel for RatioNull<'_> {
    type Fit = Process<'static>;
    type Statistic<'s>
        = Ratios<'s>
    where
        Self: 's;
    const HAS_BOUND: bool = true;

    fn influence(&self, values: &[f64]) -> Result<Option<Influence<'_>>> {
        let gamma = &self.fit.work.gamma;
        let rows = self.contrast.hypothesis.flat().chunks(gamma.len());
        let gaps =
            rows.zip(self.contrast.target(values)?).map(|(row, target)| dot(row, gamma) - target);
        Ok(Some(self.fit.influence(self.likelihood.model, self.contrast, gaps.collect())))
    }

    fn adopt(&mut self, scheme: Scheme) -> Result<()> {
        self.weighted =
            (scheme == Scheme::Signs).then(|| self.likelihood.weighted(self.root_weights()));
        Ok(())
    }

    fn sign_blocks(&self) -> Option<usize> {
        self.weighted.as_ref().map(|_| self.likelihood.model.design.periods)
    }

    fn impose(&mut self, values: &[f64], _: &Run<'_>) -> Result<Imposed<Process<'static>>> {
        let target = self.contrast.target(values)?;
        let observed = self.minimise(false, &target).statistic;
        if observed.is_nan() {
            return Err(Error::IllConditioned);
        }
        let process = if self.weighted.is_some() {
            self.minimise(true, &target);
            let (layout, innovations) = (self.likelihood.model.layout(), self.innovations(&target));
            Process::flipped(layout, innovations)?.coloured(self.null_rho())?
        } else {
            self.normal(&self.state.null)?
        };
        let is_held = |(rho, &is_named): (&f64, &bool)| is_named && rho.abs() >= LIKELIHOOD_BOUND;
        let at_bound =
            self.likelihood.estimates_rho() && self.null_rho().iter().zip(&self.named).any(is_held);
        Ok(Imposed { at_bound, ..Imposed::new(observed, process) })
    }

    fn simulation<'s>(
        &'s self,
        process: &'s Process<'static>,
    ) -> Result<Simulation<'s, Ratios<'s>>> {
        let Self { likelihood, contrast, named, .. } = self;
        Ok(Simulation {
            process: process.clone(),
            statistic: Ratios { likelihood, contrast, named, target: &[] },
        })
    }

    /// The ratio is zero at GLS on the minimiser of f_1, which is near the estimate but not on it.
    fn search(&self) -> Search {
        let Self { likelihood, contrast, named, .. } = self;
        let work = &self.fit.work;
        let target = [dot(contrast.hypothesis.flat(), &work.gamma)];
        let ratios = Ratios { likelihood, contrast, named, target: &target };
        let (mut state, unit) = (ratios.scratch::<f64>(), contrast.hypothesis.unit());
        state.criterion.sample.u.copy_from_slice(&self.fit.response);
        ratios.of(&mut state);
        let std_error = unit / state.precision;
        let search = Search::iterative(contrast.estimate(work) + state.gap * std_error, std_error);
        // The descents' own tolerance blurs anything finer.
        Search { tolerance: 1e-3, ..search }
    }
}
