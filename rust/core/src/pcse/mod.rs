//! Pooled least squares with panel-corrected standard errors (Beck and Katz, 1995), with or without
//! a Prais-Winsten step, and a bootstrap of its Wald tests with the hypothesis imposed.

mod bootstrap;
mod panel;
mod refit;
mod regressors;
mod restricted;

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, s};

pub use bootstrap::Null;
pub use panel::{Panel, Sandwich};

use crate::absorbed::{Absorbed, Projection};
use crate::ar1;
use crate::engine::{Draws, ErrorLaw, Run};
use crate::linalg::dense::{Times, flat, length, matrix};
use crate::linalg::{dot, remove_span};
use crate::resample::Layout;
use crate::{Error, Result};
use regressors::Regressors;

/// Estimates of rho are kept within plus and minus this.
pub const RHO_BOUND: f64 = 0.999;
/// Residuals this much shorter than the response are rounding noise.
const EXACT_FIT: f64 = 1e-13;
/// A share of a sum of squares below this counts as none.
const NEGLIGIBLE: f64 = 1e-10;

/// The AR(1) coefficients of the errors.
#[derive(Clone, Debug)]
pub enum Rho {
    /// One per unit, zero for no serial correlation.
    Known(Vec<f64>),
    /// Each unit's slope of the OLS residual on its lag.
    Unit,
    /// The mean of those slopes, each within -1 and 1, weighted by its number of pairs.
    Common,
}

/// A panel's regressors, prepared for fitting.
pub struct Model {
    panel: Panel,
    rho: Rho,
    width: usize,
    /// Transformed, if rho is known.
    regressors: Regressors,
    /// With their projection at the known rho, or in levels. The regressors are clear of it.
    effects: Option<(Absorbed, Projection<f64>)>,
    to_coefficients: Array2<f64>,
    /// Each unit's share in the common rho.
    rho_weights: Vec<f64>,
    /// The units whose rows the regressors fit exactly, whatever the response.
    saturated: Vec<usize>,
}

pub struct Fit {
    pub coefficients: Array1<f64>,
    pub covariance: Array2<f64>,
    pub rho: Vec<f64>,
    /// Each unit's slope before any bound; zero if rho is known.
    pub slopes: Vec<f64>,
    /// F such that F F' estimates the covariance of the units' innovations.
    pub root: Array2<f64>,
    /// In levels.
    pub residuals: Vec<f64>,
}

impl Model {
    pub fn new(x: ArrayView2<'_, f64>, panel: Panel, rho: Rho) -> Result<Self> {
        Self::absorbing(x, panel, rho, (vec![], &[]))
    }

    /// With each effect's codes, and the weights that are in X already, if there are any.
    pub fn absorbing(
        x: ArrayView2<'_, f64>,
        panel: Panel,
        rho: Rho,
        (factors, weights): (Vec<Vec<u32>>, &[f64]),
    ) -> Result<Self> {
        let (n, k) = x.dim();
        Error::require(n == panel.rows() && 0 < k && k < n, "X does not fit the panel")?;
        let mut columns = flat(x.t());
        if let Rho::Known(values) = &rho {
            let fits = values.len() == panel.units && values.iter().all(|rho| rho.abs() < 1.0);
            Error::require(fits, "give each unit a rho within (-1, 1)")?;
            for column in columns.chunks_exact_mut(n) {
                for (unit, &rho) in values.iter().enumerate() {
                    ar1::transform(&mut column[panel.of(unit)], rho, ar1::root(rho));
                }
            }
        }
        let known = if let Rho::Known(values) = &rho { &values[..] } else { &[] };
        let is_serial = known.is_empty() || known.iter().any(|&rho| rho != 0.0);
        let effects = Absorbed::new(panel.layout(), factors, weights, is_serial)?.map(|effects| {
            let projection = effects.at(known, &[]);
            // The second pass removes what rounding left of large effects.
            (0..2).for_each(|_| effects.remove_from(&projection, &mut columns));
            (effects, projection)
        });
        let columns = ArrayView2::from_shape((k, n), &columns).expect("the length fits");
        // Beside effects, each draw forms its own moments.
        let tabled = if effects.is_some() { &Rho::Known(vec![]) } else { &rho };
        let (regressors, to_coefficients) = Regressors::new(columns.t(), &panel, tabled)?;
        let (rho_weights, saturated) = (vec![0.0; panel.units], vec![]);
        let mut model = Self {
            regressors,
            effects,
            to_coefficients,
            width: k,
            panel,
            rho,
            rho_weights,
            saturated,
        };
        let mut left = noise(0, n);
        model.remove_fit(&mut left);
        for unit in 0..model.panel.units {
            let own = &left[model.panel.of(unit)];
            if dot(own, own) < 1e-6 * NEGLIGIBLE {
                model.saturated.push(unit);
            } else {
                model.rho_weights[unit] = (own.len() - 1) as f64;
            }
        }
        let pairs = model.rho_weights.iter().sum::<f64>();
        if pairs == 0.0 {
            return Err(Error::NoPairs);
        }
        model.rho_weights.iter_mut().for_each(|weight| *weight /= pairs);
        Ok(model)
    }

    /// Of the absorbed effects.
    pub fn absorbed_rank(&self) -> usize {
        self.absorbed().map_or(0, Absorbed::rank)
    }

    fn absorbed(&self) -> Option<&Absorbed> {
        self.effects.as_ref().map(|own| &own.0)
    }

    /// Leaves the residuals of least squares, and returns the coordinates.
    fn remove_fit(&self, series: &mut [f64]) -> Vec<f64> {
        if let Some((effects, projection)) = &self.effects {
            (0..2).for_each(|_| effects.remove_from(projection, series));
        }
        let mut coordinates = vec![0.0; self.width];
        remove_span::<f64, f64>(series, &self.regressors.basis, &mut coordinates);
        coordinates
    }

    pub fn fit(&self, y: ArrayView1<'_, f64>) -> Result<Fit> {
        let (k, (response, size)) = (self.width, self.scaled(y)?);
        let identity = flat(Array2::eye(k).view());
        let mut work = self.workspace::<f64>(&identity, k);
        work.series = response;
        self.refit(&identity, &mut work);
        let to_coefficients = &self.to_coefficients * size;
        let covariance =
            to_coefficients.times(&matrix(&work.covariance, k, k)).times(&to_coefficients.t());
        let mut residuals: Vec<f64> = work.series.iter().map(|value| value * size).collect();
        for (unit, &rho) in work.rho.iter().enumerate() {
            ar1::untransform(&mut residuals[self.panel.of(unit)], rho, ar1::root(rho));
        }
        Ok(Fit {
            residuals,
            coefficients: to_coefficients.dot(&Array1::from(work.estimate)),
            covariance: (&covariance + &covariance.t()) / 2.0,
            root: self.layout().root(&work.series) * size,
            rho: work.rho,
            slopes: work.slopes,
        })
    }

    /// Roughly the multiply-adds of a replication with this many restrictions.
    pub fn cost(&self, restrictions: usize) -> f64 {
        let Panel { units, periods, .. } = self.panel;
        let (k, m, rank) =
            (self.regressors.shared as f64 + 1.0, restrictions as f64, units.min(periods) as f64);
        let passes = if self.estimates_rho() { 4.0 + m } else { 2.0 };
        let per_cell = 15.0 + rank + passes * k + (m + 0.5) * self.panel.side() as f64 + m * m;
        let [removal, factoring] =
            self.absorbed().map_or([0; 2], Absorbed::costs).map(|cost| cost as f64);
        let absorbing =
            if self.estimates_rho() { factoring + (k + 1.0) * removal } else { removal };
        (units * periods) as f64 * per_cell + self.regressors.cost() + absorbing
    }

    pub fn layout(&self) -> Layout<'_> {
        self.panel.layout()
    }

    /// The mean of the units' rho, weighted as the common one is.
    pub fn mean_rho(&self, rho: &[f64]) -> f64 {
        dot::<f64, f64>(rho, &self.rho_weights)
    }

    fn estimates_rho(&self) -> bool {
        !matches!(self.rho, Rho::Known(_))
    }

    /// The response divided by its length, and that length. An exact fit is refused.
    fn scaled(&self, y: ArrayView1<'_, f64>) -> Result<(Vec<f64>, f64)> {
        Error::require(y.len() == self.panel.rows(), "y does not fit the panel")?;
        let size = length(y);
        let response: Vec<f64> = y.iter().map(|value| value / size).collect();
        let mut residuals = response.clone();
        if let Rho::Known(values) = &self.rho {
            self.transform(&mut residuals, values);
        }
        self.remove_fit(&mut residuals);
        let has_residual = dot::<f64, f64>(&residuals, &residuals).sqrt() > EXACT_FIT;
        if has_residual { Ok((response, size)) } else { Err(Error::ExactFit { equation: 0 }) }
    }

    /// Refuses orthonormal combinations whose variance the residuals cannot show: those that rest on
    /// a saturated unit, or on the periods' means when every period has its own effect.
    fn require_visible(&self, combinations: ArrayView2<'_, f64>) -> Result<()> {
        let (panel, k) = (&self.panel, self.width);
        let basis = ArrayView2::from_shape((k, panel.rows()), &self.regressors.basis)
            .expect("the length fits");
        let bears_on = |vectors: ArrayView2<'_, f64>| {
            combinations.times(&vectors).fold(0.0, |sum, w| sum + w * w) > NEGLIGIBLE
        };
        let units = self.saturated.iter().filter(|&&i| bears_on(basis.slice(s![.., panel.of(i)])));
        let indices: Vec<usize> = units.copied().collect();
        if !indices.is_empty() {
            return Err(Error::SaturatedUnits { units: indices });
        }
        if k + self.absorbed_rank() < panel.periods {
            return Ok(());
        }
        let (mut sums, mut counts) =
            (Array2::zeros((k, panel.periods)), Array1::zeros(panel.periods));
        for (row, &period) in panel.period_of.iter().enumerate() {
            sums.column_mut(period).scaled_add(1.0, &basis.column(row));
            counts[period] += 1.0;
        }
        sums /= &counts.mapv(f64::sqrt);
        let shocks = noise(0, panel.periods);
        let mut common: Vec<f64> = panel.period_of.iter().map(|&t| shocks[t]).collect();
        self.remove_fit(&mut common);
        if dot(&common, &common) < NEGLIGIBLE * panel.rows() as f64 && bears_on(sums.view()) {
            return Err(Error::PeriodEffects);
        }
        Ok(())
    }
}

/// Fixed normal numbers. Regressors that fit them would fit anything.
fn noise(stream: usize, count: usize) -> Vec<f64> {
    let mut values = vec![0.0; count];
    Draws::of(&Run::new(0, stream + 1), stream).errors(ErrorLaw::Normal, &mut values, count);
    values
}
