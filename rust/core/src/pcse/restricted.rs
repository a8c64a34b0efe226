//! The law from which the bootstrap draws: rho by REML with the hypothesis imposed.
//!
//! The likelihood is searched on a grid, so the tests of many values of h, which an interval needs,
//! share a few simulations. It weights the units by their variances and ignores their correlations,
//! which may be more than the periods can estimate.

use super::refit::Refit;
use super::{Model, Rho};
use crate::Result;
use crate::engine::Run;
use crate::linalg::{
    add_combinations, cholesky, dot, gram, log_determinant, solve_lower, solve_upper,
};
use crate::resample::Process;

/// The knots are evenly spaced in atanh(rho) and end at plus and minus 0.98.
pub const KNOTS: usize = 47;
const SPACING: f64 = 0.1;
const REACH: f64 = SPACING * (KNOTS / 2) as f64;

/// Generalised least squares at one knot.
struct Knot {
    correction: Vec<f64>,
    estimate: Vec<f64>,
    /// The factor of the estimate's unscaled covariance.
    factor: Vec<f64>,
    squares: f64,
    /// The log determinants in the restricted likelihood.
    penalty: f64,
}

pub struct Profile {
    /// Of ordinary least squares: in levels if rho is estimated, and otherwise transformed.
    residuals: Vec<f64>,
    /// How far each unit's atanh(rho) lies from the knot.
    offsets: Vec<f64>,
    /// Each row's weight in the likelihood.
    scales: Vec<f64>,
    knots: Vec<Knot>,
    df: f64,
}

impl Profile {
    /// `fitted` is the model's own fit of `response`.
    pub fn new(
        model: &Model,
        combinations: &[f64],
        response: &[f64],
        fitted: &Refit<f64>,
        run: &Run<'_>,
    ) -> Result<Self> {
        let (n, k, m) = (model.panel.rows(), model.width, fitted.estimate.len());
        let (df, offsets) = ((n - k - model.absorbed_rank() + m) as f64, offsets(model, fitted));
        if !model.estimates_rho() {
            return Ok(Self {
                residuals: fitted.series.clone(),
                offsets,
                scales: vec![],
                knots: vec![],
                df,
            });
        }
        let mut residuals = response.to_vec();
        let start = model.remove_fit(&mut residuals);
        let mut data = [&model.regressors.basis[..], &residuals].concat();
        let (by_unit, mut scales) = (unit_scales(model, &fitted.series), vec![0.0; n]);
        model.layout().each_row(|unit, row, _| scales[row] = by_unit[unit]);
        data.iter_mut().zip(scales.iter().cycle()).for_each(|(value, scale)| *value *= scale);
        let mut profile = Self { residuals, offsets, scales, knots: vec![], df };
        let (mut transformed, mut normal) = (data.clone(), vec![0.0; k * k]);
        for knot in 0..KNOTS {
            run.check()?;
            let rho = profile.rho(model, knot);
            transformed.copy_from_slice(&data);
            transformed.chunks_exact_mut(n).for_each(|row| model.transform(row, &rho));
            let absorbed = profile.absorb(model, &rho, &mut transformed);
            let (x, y) = transformed.split_at(k * n);
            gram(&mut normal, x, k, n);
            cholesky(&mut normal, k);
            let mut correction: Vec<f64> =
                x.chunks_exact(n).map(|x| dot::<f64, f64>(x, y)).collect();
            solve_lower(&normal, &mut correction);
            let squares = dot::<f64, f64>(y, y) - dot::<f64, f64>(&correction, &correction);
            solve_upper(&normal, &mut correction);
            let (mut whitened, mut factor) = (combinations.to_vec(), vec![0.0; m * m]);
            whitened.chunks_exact_mut(k).for_each(|row| solve_lower(&normal, row));
            gram(&mut factor, &whitened, m, k);
            cholesky(&mut factor, m);
            let value = |row| dot::<f64, f64>(row, &start) + dot::<f64, f64>(row, &correction);
            let jacobian: f64 = rho.iter().map(|rho| libm::log(1.0 - rho * rho)).sum();
            profile.knots.push(Knot {
                estimate: combinations.chunks_exact(k).map(value).collect(),
                penalty: log_determinant(&normal, k) + log_determinant(&factor, m) + absorbed
                    - jacobian,
                correction,
                factor,
                squares,
            });
        }
        Ok(profile)
    }

    /// Takes any effects out of weighted, transformed columns. Returns their part in the penalty.
    fn absorb(&self, model: &Model, rho: &[f64], columns: &mut [f64]) -> f64 {
        let Some(effects) = model.absorbed() else { return 0.0 };
        let projection = effects.at(rho, &self.scales);
        effects.remove_from(&projection, columns);
        projection.log_determinant()
    }

    /// The most likely knot when the combinations equal `target`.
    pub fn best(&self, target: &[f64]) -> usize {
        let deviance = |knot: &Knot| {
            let mut gap: Vec<f64> = knot.estimate.iter().zip(target).map(|(b, h)| b - h).collect();
            solve_lower(&knot.factor, &mut gap);
            let squares = knot.squares + dot::<f64, f64>(&gap, &gap);
            (self.df * libm::log(squares) + knot.penalty).min(f64::MAX)
        };
        let deviances = self.knots.iter().map(deviance).enumerate();
        deviances.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(KNOTS / 2, |(knot, _)| knot)
    }

    fn rho(&self, model: &Model, knot: usize) -> Vec<f64> {
        if let Rho::Known(values) = &model.rho {
            return values.clone();
        }
        let centre = knot as f64 * SPACING - REACH;
        self.offsets
            .iter()
            .map(|offset| libm::tanh((centre + offset).clamp(-REACH, REACH)))
            .collect()
    }

    /// Normal errors with the knot's rho, and the covariance of the residuals there.
    pub fn process<'a>(&self, model: &'a Model, knot: usize) -> Result<Process<'a>> {
        let (rho, mut residuals) = (self.rho(model, knot), self.residuals.clone());
        if let Some(knot) = self.knots.get(knot) {
            let step: Vec<f64> = knot.correction.iter().map(|value| -value).collect();
            let shape = [1, model.width, residuals.len()];
            add_combinations::<f64, f64>(&mut residuals, &step, &model.regressors.basis, shape);
            model.transform(&mut residuals, &rho);
            if model.effects.is_some() {
                residuals.iter_mut().zip(&self.scales).for_each(|(value, scale)| *value *= scale);
                self.absorb(model, &rho, &mut residuals);
                residuals.iter_mut().zip(&self.scales).for_each(|(value, scale)| *value /= scale);
            }
        }
        Process::rooted(model.layout(), model.layout().root(&residuals).view())?.coloured(&rho)
    }
}

/// One over each unit's standard deviation. A typical unit lends one row, for those with few.
pub fn unit_scales(model: &Model, residuals: &[f64]) -> Vec<f64> {
    let parts: Vec<&[f64]> =
        (0..model.panel.units).map(|i| &residuals[model.panel.of(i)]).collect();
    let variance =
        |part: &[f64], lent: f64| (dot::<f64, f64>(part, part) + lent) / (part.len() + 1) as f64;
    let mut variances: Vec<f64> = parts.iter().map(|part| variance(part, 0.0)).collect();
    variances.sort_by(f64::total_cmp);
    let typical = variances[parts.len() / 2].max(1e-8 * variances[parts.len() - 1]);
    parts.iter().map(|part| (typical / variance(part, typical)).sqrt()).collect()
}

/// The units' estimates spread more than their true values, by their sampling variance
/// (1 - rho^2) / T. That part of the spread is taken out.
pub fn offsets(model: &Model, fitted: &Refit<f64>) -> Vec<f64> {
    let weights = &model.rho_weights;
    if !matches!(model.rho, Rho::Unit) {
        return vec![0.0; weights.len()];
    }
    let mean = dot::<f64, f64>(&fitted.rho, weights);
    let spread: f64 = fitted.rho.iter().zip(weights).map(|(r, w)| w * (r - mean).powi(2)).sum();
    let room = (1.0 - mean * mean).max(0.1);
    let noise = room * (weights.len() - 1) as f64 / (model.panel.rows() - weights.len()) as f64;
    let kept = (1.0 - noise / spread).max(0.0).sqrt();
    fitted.rho.iter().map(|rho| kept * (rho - mean) / room).collect()
}
