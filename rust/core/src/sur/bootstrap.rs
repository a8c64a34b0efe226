//! A system under a hypothesis, and the Wald statistics of its draws.
//!
//! The null law of the statistic does not depend on the coefficients, so with normal draws it depends
//! on the value tested only through the rho that [`NullRho`] finds.

use std::borrow::Cow;

use ndarray::Array2;

use super::estimate::SIMULATED;
use super::null::{Grid, NullRho};
use super::shrinkage::shrink;
use super::wald::Wald;
use super::work::Work;
use super::{Contrast, Fit, Model};
use crate::Result;
use crate::engine::Run;
use crate::linalg::dense::matrix;
use crate::resample::{Imposed, NullModel, Process, Search, Simulation, Statistic};
use crate::simd::Lane;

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
        let most = self.contrasts.iter().map(Contrast::restrictions).max().unwrap_or(0);
        (Work::new(self.model), Wald::new(self.model, most))
    }

    fn errors<L: Lane>((work, _): &mut Self::Scratch<L>) -> &mut [L] {
        &mut work.u
    }

    #[inline(always)]
    fn refit<L: Lane>(&self, (work, wald): &mut Self::Scratch<L>, out: &mut [L]) {
        work.estimate(self.model, SIMULATED);
        for (value, contrast) in out.iter_mut().zip(self.contrasts) {
            *value = wald.statistic(work, contrast, self.target);
        }
        if let Some(last) = out.get_mut(self.contrasts.len()) {
            *last = work.s2;
        }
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
}

impl<'a> Null<'a> {
    pub fn new(
        model: &'a Model,
        fit: Cow<'a, Fit>,
        contrasts: &'a [Contrast],
        member: usize,
    ) -> Self {
        let own = &contrasts[member];
        let rho = model.estimator.rho_estimator().map(|_| NullRho::new(model, &fit, own));
        Self { model, wald: Wald::new(model, own.restrictions()), fit, contrasts, member, rho }
    }
}

impl NullModel for Null<'_> {
    /// Each equation's point on the grid of rho, if that is estimated.
    type Fit = Vec<i32>;
    type Statistic<'s>
        = Statistics<'s>
    where
        Self: 's;
    const HAS_BOUND: bool = true;

    fn impose(&mut self, values: &[f64], _: &Run<'_>) -> Result<Imposed<Vec<i32>>> {
        let contrast = &self.contrasts[self.member];
        let target = contrast.target(values)?;
        let observed = self.wald.statistic(&self.fit.work, contrast, &target);
        let points = self.rho.as_mut().map_or(vec![], |rho| rho.points(&target));
        let at_bound = self.rho.as_ref().is_some_and(|rho| rho.is_held(&points));
        Ok(Imposed { observed, law: Some(points.clone()), fit: points, at_bound })
    }

    /// Draws at that rho, with the first stage's Sigma there.
    fn simulation(&self, points: &Vec<i32>) -> Result<Simulation<'_, Statistics<'_>>> {
        let (model, design) = (self.model, &self.model.design);
        let (m, grid) = (design.equations, Grid::new(design.periods));
        let mut work = Work::<f64>::new(model);
        work.u.copy_from_slice(&self.fit.response);
        work.least_squares(model);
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
        Search::wald(contrast.estimate(&self.fit.work), self.fit.std_error(contrast))
    }
}
