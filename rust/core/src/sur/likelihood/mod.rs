//! Joint estimates of rho and Sigma by ML or REML, and their likelihood-ratio test.
//!
//! Write the free coefficients as tested and untested ones. With S_1 and S_0 the GLS sums of squares
//! without and with the hypothesis, and Z_0 the whitened regressors of the untested coefficients,
//!
//! ```text
//! f_j = T ln det Sigma - sum ln(1 - rho_i^2) + ln det Z_0'Z_0 + S_j + M P
//! P   = ln det Sigma + sum ln inv(Sigma)_ii
//! ```
//!
//! Both criteria integrate out the same coefficients, so their minima can be compared. P is free of
//! units, and keeps Sigma from becoming singular. ML has neither P nor the determinant of Z_0.

mod criterion;
mod estimate;
mod moments;
mod null;
mod ratio;
mod relay;
mod steps;
mod study;
mod worst_case;

pub use null::RatioNull;
pub use ratio::Ratio;
pub use study::RatioStudy;
pub use worst_case::WorstCase;

use super::{Contrast, Model, Rho};
use moments::Regressors;

/// An estimate of rho stays within plus or minus this.
pub const LIKELIHOOD_BOUND: f64 = 0.98;

/// A system's criterion, for any response.
pub struct Likelihood<'a> {
    model: &'a Model,
    is_reml: bool,
    regressors: Regressors,
}

impl<'a> Likelihood<'a> {
    /// Of the model's estimator, only the kind of rho and a diagonal Sigma matter.
    pub fn new(model: &'a Model, is_reml: bool) -> Self {
        let regressors = Regressors::new(&model.design, vec![1.0; model.design.periods]);
        Self { model, is_reml, regressors }
    }

    /// Roughly the multiply-adds in one sample's ratio.
    pub fn cost(model: &Model) -> f64 {
        let design = &model.design;
        let series = design.equations * design.periods * (20 + 4 * design.size);
        (series + 25 * Self::step_cost(model)) as f64
    }

    fn step_cost(model: &Model) -> usize {
        let (m, n, free) = (model.design.equations, model.design.size, model.design.free);
        6 * n * (n + 2 * m) + free.pow(3) / 2 + m.pow(3) + 200
    }

    /// With each period's innovations multiplied by its entry of `roots`.
    fn weighted(&self, roots: Vec<f64>) -> Self {
        Self { regressors: Regressors::new(&self.model.design, roots), ..*self }
    }

    fn estimates_rho(&self) -> bool {
        self.model.estimator.rho_estimator().is_some()
    }

    fn has_common_rho(&self) -> bool {
        matches!(self.model.estimator.rho, Rho::Common(_))
    }

    /// The weight of P.
    fn penalty(&self) -> f64 {
        let m = self.model.design.equations;
        if self.is_reml && m > 1 && !self.model.estimator.diagonal { m as f64 } else { 0.0 }
    }

    /// Whether the fit could be the same for any mixture of the equations, as it must be for shares.
    /// Starting values and draws then have to be so too.
    fn is_equivariant(&self) -> bool {
        let Model { design, estimator, .. } = self.model;
        let has_one_rho = match &estimator.rho {
            Rho::Zero | Rho::Common(_) => true,
            Rho::Known(rho) => rho.iter().all(|&own| own == rho[0]),
            Rho::Each(_) => false,
        };
        let has_periods = design.periods >= design.equations + design.widest();
        !self.is_reml && has_one_rho && has_periods && design.is_shared && !estimator.diagonal
    }

    /// The equations whose rho the hypothesis can drive up.
    fn named(&self, contrast: &Contrast) -> Vec<bool> {
        let design = &self.model.design;
        let rows = design.on_theta(contrast.hypothesis.rows.clone());
        let mut named = vec![self.has_common_rho(); design.equations];
        for ((_, x), &weight) in rows.indexed_iter() {
            named[design.owner[x]] |= weight != 0.0;
        }
        named
    }
}
