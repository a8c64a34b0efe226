//! One fit, with the checks that name what is wrong with a sample.

use std::f64::consts::TAU;

use ndarray::{Array1, Array2, ArrayView1, ArrayView2};

use super::design::{BLOCK, Design};
use super::estimate::Stopping;
use super::wald::{Contrast, Wald};
use super::work::{Work, add_means};
use super::{Model, Sigma};
use crate::engine::Run;
use crate::linalg::dense::{flat, matrix, product};
use crate::linalg::{
    blocks, cholesky, cholesky_semidefinite, dot, gram, invert_factor, log_determinant, solve,
    solve_lower,
};
use crate::resample::Process;
use crate::{Error, Result};

/// Residuals that keep less than this share of their variance, given others, depend on them. It
/// is wide enough for shares that were stored in single precision.
const DEPENDENT: f64 = 1e-9;
const EXACT: f64 = 1e-26;

#[derive(Clone)]
pub struct Fit {
    pub(super) work: Work<f64>,
    /// The response less the restrictions' origin.
    pub response: Vec<f64>,
}

/// A fit in the user's own coordinates.
pub struct Estimates {
    pub coefficients: Array1<f64>,
    /// V, which leaves out `s2`.
    pub covariance: Array2<f64>,
    pub s2: f64,
    pub rho: Array1<f64>,
    /// Each equation's own estimate, before any bound.
    pub raw_rho: Array1<f64>,
    /// The Sigma of the last GLS step.
    pub sigma: Array2<f64>,
    /// In levels, a row per equation.
    pub residuals: Array2<f64>,
    /// Gaussian, with Sigma concentrated out and each first period scaled by its own root.
    pub log_likelihood: f64,
    pub iterations: usize,
}

impl Model {
    /// `response` has a row per equation. `run` serves only to interrupt an iteration.
    pub fn fit(&self, response: ArrayView2<'_, f64>, run: &Run<'_>) -> Result<Fit> {
        let design = &self.design;
        let shape = (design.equations, design.periods);
        Error::require(response.dim() == shape, "y needs a row per equation")?;
        let mut response = flat(response);
        let sizes: Vec<f64> = response.chunks(design.periods).map(|y| dot(y, y)).collect();
        let is_moderate = |i: &usize| {
            (1e-200..1e200).contains(&sizes[*i])
                || response[design.series(*i)].iter().all(|&y| y == 0.0)
        };
        if let Some(equation) = (0..design.equations).find(|i| !is_moderate(i)) {
            return Err(Error::ExtremeResponse { equation });
        }
        if let Some(restriction) = &design.restriction {
            add_means(design, &mut response, &(-&restriction.origin).to_vec());
        }
        let mut work = Work::new(self);
        work.u.copy_from_slice(&response);
        work.least_squares(self);
        // Unequal rho would hide a dependence among the equations, so look before transforming.
        gram(&mut work.products, &work.u, design.equations, design.periods);
        self.check_residuals(&work.products, &sizes)?;
        work.estimate_rho(self);
        work.first_stage(self);
        self.check_residuals(&work.products, &sizes)?;
        work.gls(self, Stopping { tolerance: 1e-18, most: 20_000, interrupt: run.interrupt });
        work.finish(design);
        run.check()?;
        let regular = self.check_residuals(&work.sigma, &vec![0.0; design.equations]);
        match (regular, self.estimator.sigma) {
            (Ok(()), _) if work.s2 > 0.0 => Ok(Fit { work, response }),
            (_, Sigma::Converged) => Err(Error::NoConvergence { iterations: work.iterations }),
            (Err(error), _) => Err(error),
            (Ok(()), _) => Err(Error::IllConditioned),
        }
    }

    /// A fit that found exactly this rho and Sigma, for the terms at true values.
    pub fn assume(&self, rho: &[f64], sigma: ArrayView2<'_, f64>) -> Result<Fit> {
        Error::require(rho.len() == self.design.equations, "each equation needs a rho")?;
        Process::correlated(self.layout(), sigma, rho)?;
        let mut work = Work::new(self);
        work.assume(self, rho, &flat(sigma));
        Ok(Fit { response: work.u.clone(), work })
    }

    fn check_residuals(&self, products: &[f64], sizes: &[f64]) -> Result<()> {
        let m = self.design.equations;
        let variance = |i: usize| products[i * m + i];
        if let Some(equation) = (0..m).find(|&i| variance(i) <= EXACT * sizes[i]) {
            return Err(Error::ExactFit { equation });
        }
        let mut factor = products.to_vec();
        if self.estimator.diagonal || cholesky_semidefinite(&mut factor, m, DEPENDENT) == m as f64 {
            return Ok(());
        }
        let last = (0..m).find(|&i| factor[i * m + i] == 0.0).unwrap_or(0);
        let mut leading = flat(matrix(products, m, m).slice(ndarray::s![..last, ..last]));
        let mut weights = products[last * m..][..last].to_vec();
        cholesky(&mut leading, last);
        solve(&leading, &mut weights);
        let takes_part =
            |&i: &usize| i == last || weights[i].powi(2) * variance(i) > 1e-6 * variance(last);
        Err(Error::SingularCovariance { equations: (0..=last).filter(takes_part).collect() })
    }
}

impl Fit {
    pub fn estimates(&self, model: &Model) -> Estimates {
        let (design, work) = (&model.design, &self.work);
        let (m, periods) = (design.equations, design.periods);
        let residuals = self.residuals(model);
        let mut products = self.innovation_products(design, &residuals);
        for (at, entry) in products.iter_mut().enumerate() {
            let is_kept = !model.estimator.diagonal || at % (m + 1) == 0;
            *entry *= f64::from(is_kept) / periods as f64;
        }
        cholesky(&mut products, m);
        // One pivot at a time, because a product of several could overflow in extreme units.
        let spread: f64 = (0..m).map(|i| log_determinant(&products[i * (m + 1)..], 1)).sum();
        let starts: f64 = work.root.iter().map(|root| root.ln()).sum();
        let to_user = &design.to_coefficients;
        Estimates {
            coefficients: to_user.dot(&ArrayView1::from(&work.gamma)) + &design.offset,
            covariance: product(
                product(to_user.view(), self.free_covariance().view()).view(),
                to_user.t(),
            ),
            s2: work.s2,
            rho: work.rho.clone().into(),
            raw_rho: work.raw_rho.clone().into(),
            sigma: matrix(&work.sigma, m, m),
            residuals: Array2::from_shape_vec((m, periods), residuals).expect("the length fits"),
            log_likelihood: starts - periods as f64 / 2.0 * (m as f64 * (TAU.ln() + 1.0) + spread),
            iterations: work.iterations,
        }
    }

    /// `E'E` for the transformed residuals.
    fn innovation_products(&self, design: &Design, residuals: &[f64]) -> Vec<f64> {
        let (m, work) = (design.equations, &self.work);
        let (mut sums, mut part, mut innovations) = (vec![0.0; m * m], vec![0.0; m * m], vec![]);
        for block in blocks(design.periods, BLOCK) {
            innovations.clear();
            for (i, u) in residuals.chunks(design.periods).enumerate() {
                innovations.extend((block.start == 0).then(|| u[0] * work.root[i]));
                let pairs = u[block.start.saturating_sub(1)..block.end].windows(2);
                innovations.extend(pairs.map(|pair| pair[1] - work.rho[i] * pair[0]));
            }
            gram(&mut part, &innovations, m, block.len());
            sums.iter_mut().zip(&part).for_each(|(sum, part)| *sum += part);
        }
        sums
    }

    /// The rows of H must be independent of each other and of the model's restrictions.
    pub fn contrast(&self, model: &Model, matrix: ArrayView2<'_, f64>) -> Result<Contrast> {
        let contrast = Contrast::new(model, matrix, &self.variances())?;
        Ok(Contrast { origin: matrix.dot(&model.design.offset), ..contrast })
    }

    /// t or F, with `s2` in it.
    pub fn wald(&self, model: &Model, contrast: &Contrast, values: &[f64]) -> Result<f64> {
        let mut wald = Wald::new(model, contrast.restrictions());
        Ok(wald.statistic(&self.work, contrast, &contrast.target(values)?))
    }

    /// Of the first row of `H b`, with `s2` in it.
    pub fn std_error(&self, contrast: &Contrast) -> f64 {
        let mut row = contrast.hypothesis.rows.row(0).to_vec();
        solve_lower(&self.work.factor, &mut row);
        contrast.hypothesis.unit() * (self.work.s2 * dot(&row, &row)).sqrt()
    }

    pub(super) fn variances(&self) -> Vec<f64> {
        self.work.sigma.iter().copied().step_by(self.work.rho.len() + 1).collect()
    }

    /// V in the free coordinates.
    pub(super) fn free_covariance(&self) -> Array2<f64> {
        let free = self.work.gamma.len();
        let mut inverse = vec![0.0; free * free];
        invert_factor(&mut inverse, &self.work.factor, free);
        matrix(&inverse, free, free)
    }
}
