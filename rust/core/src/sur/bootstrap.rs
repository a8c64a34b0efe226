//! A system under a hypothesis, and the Wald statistics of its draws.
//!
//! The null law of the statistic does not depend on the coefficients, so with normal draws it depends
//! on the value tested only through the rho that [`NullRho`] finds.

use std::borrow::Cow;

use ndarray::Array2;

use super::null::{Grid, NullRho};
use super::shrinkage::shrink;
use super::signs::Signs;
use super::wald::Wald;
use super::work::Work;
use super::{Contrast, Fit, Model, Sigma};
use crate::Result;
use crate::engine::Run;
use crate::linalg::dense::matrix;
use crate::linalg::dot;
use crate::resample::{
    AnyPrecision, Imposed, Influence, NullModel, Process, Scheme, Search, Simulation, Statistic,
};
use crate::simd::{Lane, Real};

/// Each contrast's t or F against `target`, or else against zero, and then `s2` if there is a target.
pub struct Statistics<'a> {
    pub(super) model: &'a Model,
    pub(super) contrasts: &'a [Contrast],
    pub(super) target: &'a [f64],
}

impl Statistic for Statistics<'_> {
    type Scratch<L: Lane> = (Work<L>, Wald<L>);

    fn outputs(&self) -> usize {
        self.contrasts.len() + usize::from(!self.target.is_empty())
    }

    fn cost(&self) -> f64 {
        let rows: usize = self.contrasts.iter().map(Contrast::restrictions).sum();
        self.model.cost() + (rows * self.model.design.free.pow(2)) as f64
    }

    fn footprint(&self) -> usize {
        let design = &self.model.design;
        // Lanes never read the upper triangles, and stream through the series.
        design.equations * design.periods + design.size * design.size
    }

    #[inline(always)]
    fn scratch<L: Lane>(&self) -> Self::Scratch<L> {
        self.work()
    }

    fn errors<L: Lane>((work, _): &mut Self::Scratch<L>) -> &mut [L] {
        &mut work.u
    }

    #[inline(always)]
    fn refit<L: Lane>(&self, (work, wald): &mut Self::Scratch<L>, out: &mut [L]) {
        work.estimate(self.model);
        let mut first = 0;
        for (value, contrast) in out.iter_mut().zip(self.contrasts) {
            *value = wald.of_draw(work, first..first + contrast.restrictions(), self.target);
            first += contrast.restrictions();
        }
        if let Some(last) = out.get_mut(self.contrasts.len()) {
            *last = work.s2;
        }
    }

    fn screen(&self, process: &Process<'_>, run: &Run<'_>) -> Option<Result<Vec<f64>>> {
        // The other estimators iterate, or decide a rank, to more digits than there are.
        let estimator = &self.model.estimator;
        let is_direct = estimator.rho_estimator().is_none_or(|rho| rho.is_direct());
        let fits = is_direct && matches!(estimator.sigma, Sigma::Steps(_)) && self.outputs() == 1;
        if fits { self.in_single_precision(process, run) } else { None }
    }
}

impl AnyPrecision for Statistics<'_> {
    type Work<L: Real> = (Work<L>, Wald<L>);

    #[inline(always)]
    fn work<L: Real>(&self) -> Self::Work<L> {
        let most = self.contrasts.iter().map(Contrast::restrictions).max().unwrap_or(0);
        let tested = self.contrasts.iter().flat_map(|own| own.hypothesis.flat()).copied().collect();
        (Work::for_draws(self.model, false, tested), Wald::new(self.model, most))
    }

    fn series<L: Real>((work, _): &mut Self::Work<L>) -> &mut [L] {
        &mut work.u
    }

    #[inline(always)]
    fn value<'w, L: Real>(&self, (work, wald): &'w mut Self::Work<L>) -> (L, &'w [L]) {
        work.estimate(self.model);
        (wald.of_draw(work, 0..self.contrasts[0].restrictions(), self.target), &work.rho)
    }
}

/// One of several contrasts whose normal draws can be shared, as those on one equation are.
pub struct Null<'a> {
    model: &'a Model,
    fit: Cow<'a, Fit>,
    contrasts: &'a [Contrast],
    member: usize,
    wald: Wald<f64>,
    rho: Option<NullRho<'a>>,
    signs: Option<Signs<'a>>,
}

/// The fit under the hypothesis.
pub enum NullFit<'a> {
    /// Each equation's point on the grid of rho, if that is estimated.
    Normal(Vec<i32>),
    Signs(Process<'a>),
}

impl<'a> Null<'a> {
    pub fn new(
        model: &'a Model,
        fit: Cow<'a, Fit>,
        contrasts: &'a [Contrast],
        member: usize,
    ) -> Self {
        let wald = Wald::new(model, contrasts[member].restrictions());
        Self { model, fit, contrasts, member, wald, rho: None, signs: None }
    }

    fn gaps(&self, values: &[f64]) -> Result<Vec<f64>> {
        let (contrast, gamma) = (&self.contrasts[self.member], &self.fit.work.gamma);
        let rows = contrast.hypothesis.flat().chunks(gamma.len()).zip(contrast.target(values)?);
        Ok(rows.map(|(row, target)| dot(row, gamma) - target).collect())
    }
}

impl<'a> NullModel for Null<'a> {
    type Fit = NullFit<'a>;
    type Statistic<'s>
        = Statistics<'s>
    where
        Self: 's;
    const HAS_BOUND: bool = true;

    fn influence(&self, values: &[f64]) -> Result<Option<Influence<'_>>> {
        Ok(Some(self.fit.influence(self.model, &self.contrasts[self.member], self.gaps(values)?)))
    }

    fn adopt(&mut self, scheme: Scheme) -> Result<()> {
        let (model, contrast) = (self.model, &self.contrasts[self.member]);
        if scheme == Scheme::Signs {
            self.signs = Some(Signs::new(model, &self.fit, contrast)?);
        } else if model.estimator.rho_estimator().is_some() {
            self.rho = Some(NullRho::new(model, &self.fit, contrast));
        }
        Ok(())
    }

    fn sign_blocks(&self) -> Option<usize> {
        self.signs.as_ref().map(|_| self.model.design.periods)
    }

    fn impose(&mut self, values: &[f64], _: &Run<'_>) -> Result<Imposed<NullFit<'a>>> {
        let contrast = &self.contrasts[self.member];
        let (target, gaps) = (contrast.target(values)?, self.gaps(values)?);
        let observed = self.wald.statistic(&self.fit.work, contrast, &target);
        if let Some(signs) = &mut self.signs {
            let (process, at_bound) = signs.process(contrast, &gaps)?;
            return Ok(Imposed { observed, fit: NullFit::Signs(process), law: None, at_bound });
        }
        let points = self.rho.as_mut().map_or(vec![], |rho| rho.points(&target));
        let at_bound = self.rho.as_ref().is_some_and(|rho| rho.is_held(&points));
        Ok(Imposed { observed, law: Some(points.clone()), fit: NullFit::Normal(points), at_bound })
    }

    /// Normal errors have the first stage's Sigma at the fit's rho.
    fn simulation<'s>(&'s self, fit: &'s NullFit<'a>) -> Result<Simulation<'s, Statistics<'s>>> {
        let (model, design) = (self.model, &self.model.design);
        let points = match fit {
            NullFit::Normal(points) => points,
            NullFit::Signs(process) => {
                let contrasts = &self.contrasts[self.member..=self.member];
                let statistic = Statistics { model, contrasts, target: &[] };
                return Ok(Simulation { process: process.clone(), statistic });
            }
        };
        let (m, grid) = (design.equations, Grid::new(design.periods));
        let mut work = Work::<f64>::new(model);
        work.u.copy_from_slice(&self.fit.response);
        work.least_squares(model);
        work.profile.load(design, &work.u, &mut work.spare);
        if !points.is_empty() {
            work.rho = points.iter().map(|&point| grid.rho(point)).collect();
            work.take_rho(design);
        }
        work.first_stage(model);
        let mut sigma = matrix(&work.products, m, m) / design.periods as f64;
        if model.estimator.diagonal {
            sigma *= &Array2::eye(m);
        } else if design.restriction.is_some() {
            shrink(&mut sigma, design.periods);
        }
        Ok(Simulation {
            process: Process::correlated(model.layout(), sigma.view(), &work.rho)?,
            statistic: Statistics { model, contrasts: self.contrasts, target: &[] },
        })
    }

    fn search(&self) -> Search {
        let contrast = &self.contrasts[self.member];
        let search = if self.signs.is_some() { Search::signs } else { Search::wald };
        search(contrast.estimate(&self.fit.work), self.fit.std_error(contrast))
    }
}
