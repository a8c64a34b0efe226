//! Seemingly unrelated regressions with AR(1) errors, and their corrected and bootstrap tests.
//!
//! The estimator is that of Parks (1967). The correction terms follow Symeonides, Karavias and
//! Tzavalis (2017), whose equation numbers are cited.
//!
//! ```
//! use std::borrow::Cow;
//!
//! use ndarray::{Array2, array};
//! use truesize_core::engine::Run;
//! use truesize_core::resample::{self, Scheme, Side};
//! use truesize_core::sur::{Estimator, Model, Null};
//!
//! let x = |phase: f64| Array2::from_shape_fn((20, 2), |(t, j)| (t as f64 * j as f64 * phase).cos());
//! let y = Array2::from_shape_fn((2, 20), |(i, t)| ((t * t + 7 * i) as f64).sin());
//! let model = Model::new(&[x(0.4).view(), x(0.9).view()], None, Estimator::parks())?;
//! let fit = model.fit(y.view(), &Run::new(0, 0))?;
//! let equal_slopes = [fit.contrast(&model, array![[0., 1., 0., -1.]].view())?];
//! let mut null = Null::new(&model, Cow::Borrowed(&fit), &equal_slopes, 0);
//! resample::choose(&mut null, &[0.0], Scheme::Auto)?;
//! let test = resample::test(&mut null, &[0.0], Side::Both, &Run::new(0, 999))?;
//! assert!(test.pvalue > 0.05);
//! # Ok::<(), truesize_core::Error>(())
//! ```

mod bias;
mod bootstrap;
mod design;
mod estimate;
mod fit;
pub mod likelihood;
mod multivariate;
mod null;
mod rho;
mod shrinkage;
mod signs;
mod study;
mod terms;
mod wald;
mod work;

use ndarray::{ArrayView1, ArrayView2};

pub use bootstrap::Null;
pub use fit::{Estimates, Fit};
pub use multivariate::{Form, Multivariate};
pub use rho::{RHO_BOUND, RhoEstimator};
pub use study::Study;
pub use terms::{Expansion, Terms};
pub use wald::Contrast;

use crate::resample::Layout;
use crate::{Error, Result};
pub(crate) use design::Design;

#[derive(Clone, Debug, PartialEq)]
pub enum Rho {
    /// Zellner's model.
    Zero,
    Known(Vec<f64>),
    Each(RhoEstimator),
    /// The mean of the equations' estimates serves them all.
    Common(RhoEstimator),
}

/// The residuals from which Sigma is estimated.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sigma {
    /// Least squares on the transformed regressors of all equations.
    AllRegressors,
    /// Least squares on each equation's own, and then this many rounds of GLS.
    Steps(usize),
    /// GLS, to convergence.
    Converged,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Estimator {
    pub rho: Rho,
    pub sigma: Sigma,
    /// Divide by `sqrt((T - k_i)(T - k_j))` in place of T.
    pub geomean: bool,
    pub diagonal: bool,
    /// Leave the restrictions out of the least-squares stages.
    pub free_first_stage: bool,
}

impl Estimator {
    pub fn zellner() -> Self {
        let sigma = Sigma::Steps(0);
        Self { rho: Rho::Zero, sigma, geomean: false, diagonal: false, free_first_stage: false }
    }

    pub fn parks() -> Self {
        Self { rho: Rho::Each(RhoEstimator::LeastSquares), ..Self::zellner() }
    }

    fn rho_estimator(&self) -> Option<RhoEstimator> {
        match self.rho {
            Rho::Each(estimator) | Rho::Common(estimator) => Some(estimator),
            Rho::Zero | Rho::Known(_) => None,
        }
    }
}

/// Regressors and an estimator: everything but the response.
pub struct Model {
    design: Design,
    estimator: Estimator,
    /// Whether the rows are in an order of time.
    pub is_ordered: bool,
}

impl Model {
    /// `regressors` has a T by k matrix per equation. `restrictions` is (H, h) of full row rank.
    pub fn new(
        regressors: &[ArrayView2<'_, f64>],
        restrictions: Option<(ArrayView2<'_, f64>, ArrayView1<'_, f64>)>,
        estimator: Estimator,
    ) -> Result<Self> {
        if let Rho::Known(rho) = &estimator.rho {
            let is_valid = rho.len() == regressors.len() && rho.iter().all(|rho| rho.abs() < 1.0);
            Error::require(is_valid, "each equation needs a rho between -1 and 1")?;
        }
        Ok(Self {
            design: Design::new(regressors, restrictions, estimator.rho != Rho::Zero)?,
            estimator,
            is_ordered: true,
        })
    }

    pub fn layout(&self) -> Layout<'static> {
        Layout::balanced(self.design.equations, self.design.periods)
    }

    /// The residual degrees of freedom, MT less the free coefficients.
    pub fn df(&self) -> usize {
        self.design.equations * self.design.periods - self.design.free
    }

    /// Roughly the multiply-adds in drawing and fitting one sample.
    pub fn cost(&self) -> f64 {
        let design = &self.design;
        let [m, t, n, free] =
            [design.equations, design.periods, design.size, design.free].map(|count| count as f64);
        let step = 2.0 * t * (m * m + n) + m.powi(3) + 2.0 * n * n + free.powi(3) / 6.0;
        let rounds = match self.estimator.sigma {
            Sigma::AllRegressors => 3.0,
            Sigma::Steps(steps) => 1.0 + steps as f64,
            Sigma::Converged => 20.0,
        };
        let searches = self.estimator.rho_estimator().map_or(0.0, RhoEstimator::evaluations);
        let serial = if self.estimator.rho == Rho::Zero { 0.0 } else { 3.0 * n * (t + n) };
        20.0 * m * t
            + 2.0 * n * t
            + serial
            + rounds * step
            + searches * m * (50.0 + (n / m).powi(3))
    }

    /// The restrictions that the least-squares stages obey.
    fn first_stage_restriction(&self) -> Option<&design::Restriction> {
        self.design.restriction.as_ref().filter(|_| !self.estimator.free_first_stage)
    }
}
