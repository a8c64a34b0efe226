//! The Wald test of a linear hypothesis, its bootstrap, and studies of both.

use ndarray::{Array2, ArrayView1, ArrayView2};

use super::Model;
use super::refit::{Refit, Replication, World, wald};
use super::restricted::{KNOTS, Profile};
use crate::engine::{Draws, Kernel, Run, Tally};
use crate::linalg::dense::{Basis, flat};
use crate::linalg::{cholesky, dot};
use crate::{Error, Result};

/// The rows of H, made orthonormal in the coordinates of the regressors' basis.
pub struct Restrictions {
    combinations: Vec<f64>,
    /// Takes h to the value of those combinations.
    to_target: Array2<f64>,
}

impl Restrictions {
    pub fn new(model: &Model, h_matrix: ArrayView2<'_, f64>) -> Result<Self> {
        Error::require(h_matrix.ncols() == model.width, "H does not fit the coefficients")?;
        let basis = Basis::of_columns(h_matrix.dot(&model.to_coefficients).t());
        if basis.rank() < h_matrix.nrows().max(1) {
            return Err(Error::Model { cause: "dependent restrictions", indices: vec![] });
        }
        model.require_visible(basis.vectors.view())?;
        let to_target = basis.to_coefficients().reversed_axes();
        Ok(Self { combinations: flat(basis.vectors.view()), to_target })
    }

    fn count(&self) -> usize {
        self.to_target.nrows()
    }

    fn target(&self, h: &[f64]) -> Result<Vec<f64>> {
        Error::require(h.len() == self.count(), "h does not fit H")?;
        Ok(self.to_target.dot(&ArrayView1::from(h)).to_vec())
    }

    fn replication<'a>(
        &'a self,
        model: &'a Model,
        effect: &'a [f64],
        world: &'a World<'a>,
    ) -> Replication<'a> {
        Replication { model, combinations: &self.combinations, effect, world }
    }

    /// A row per sample drawn from `world` with `H b - h = effect`: its statistic, and with `draws`
    /// above zero its two-sided bootstrap p-value.
    pub fn study(
        &self,
        model: &Model,
        world: &World<'_>,
        effect: &[f64],
        draws: usize,
        run: &Run<'_>,
    ) -> Result<Array2<f64>> {
        Error::require(world.fits(model.panel.units), "the true values do not fit the units")?;
        let (effect, zero) = (self.target(effect)?, vec![0.0; self.count()]);
        let outer = self.replication(model, &effect, world);
        if draws == 0 {
            return run.collect(&outer);
        }
        // The samples have b = 0, so the hypothesis puts the combinations at minus the effect.
        let target: Vec<f64> = effect.iter().map(|value| -value).collect();
        run.collect_each(2, outer.cost() * (draws + 1) as f64, || {
            let (mut scratch, outer, target, zero) =
                (outer.scratch::<f64>(), &outer, &target, &zero);
            move |stream: &mut Draws<f64>, out: &mut [f64]| {
                outer.draw(stream, &mut scratch);
                let errors = scratch.refit.series.clone();
                model.refit(&self.combinations, &mut scratch.refit);
                out[0] = statistic(&scratch.refit, target);
                if out[0].is_nan() {
                    return Ok(());
                }
                let profile =
                    Profile::new(model, &self.combinations, &errors, &scratch.refit, run)?;
                let null = profile.world(model, profile.best(target));
                let nested = run.nested(stream.seed(), draws);
                let mut tally = Tally::default();
                for value in nested.collect(&self.replication(model, zero, &null))? {
                    tally.add(value.abs(), out[0].abs());
                }
                out[1] = tally.pvalue(draws);
                Ok(())
            }
        })
    }
}

fn statistic(fitted: &Refit<f64>, target: &[f64]) -> f64 {
    let mut factor = fitted.covariance.clone();
    cholesky(&mut factor, target.len());
    let mut gap: Vec<f64> = fitted.estimate.iter().zip(target).map(|(b, h)| b - h).collect();
    wald(&mut gap, &factor)
}

/// The tests of `H b = h` on one sample, for any h.
pub struct Test {
    restrictions: Restrictions,
    fitted: Refit<f64>,
    response: Vec<f64>,
    /// The length by which the response was divided.
    size: f64,
    profile: std::sync::OnceLock<Profile>,
}

impl Test {
    pub fn new(
        model: &Model,
        y: ArrayView1<'_, f64>,
        h_matrix: ArrayView2<'_, f64>,
    ) -> Result<Self> {
        let restrictions = Restrictions::new(model, h_matrix)?;
        let (response, size) = model.scaled(y)?;
        let mut fitted = model.workspace(&restrictions.combinations, restrictions.count());
        fitted.series.copy_from_slice(&response);
        model.refit(&restrictions.combinations, &mut fitted);
        Ok(Self { restrictions, fitted, response, size, profile: Default::default() })
    }

    /// t or F; NaN if the estimated covariance of H b is not positive definite.
    pub fn statistic(&self, h: &[f64]) -> Result<f64> {
        Ok(statistic(&self.fitted, &self.target(h)?))
    }

    /// Which of the bootstrap's laws fits the data best under `H b = h`, and its mean rho.
    pub fn null_law(&self, model: &Model, h: &[f64], run: &Run<'_>) -> Result<(usize, f64)> {
        let profile = self.profile(model, run)?;
        let law = profile.best(&self.target(h)?);
        Ok((law, dot::<f64, f64>(&profile.rho(model, law), &model.rho_weights)))
    }

    /// The statistic in each replication under one of those laws.
    pub fn simulate(&self, model: &Model, law: usize, run: &Run<'_>) -> Result<Array2<f64>> {
        Error::require(law < KNOTS, "there is no such law")?;
        let world = self.profile(model, run)?.world(model, law);
        let zero = vec![0.0; self.restrictions.count()];
        run.collect(&self.restrictions.replication(model, &zero, &world))
    }

    fn target(&self, h: &[f64]) -> Result<Vec<f64>> {
        self.restrictions.target(&h.iter().map(|value| value / self.size).collect::<Vec<_>>())
    }

    fn profile(&self, model: &Model, run: &Run<'_>) -> Result<&Profile> {
        if let Some(profile) = self.profile.get() {
            return Ok(profile);
        }
        let combinations = &self.restrictions.combinations;
        let profile = Profile::new(model, combinations, &self.response, &self.fitted, run)?;
        Ok(self.profile.get_or_init(|| profile))
    }
}
