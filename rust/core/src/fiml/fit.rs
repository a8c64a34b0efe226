//! The fit of the observed sample, with its checks and diagnostics.

use ndarray::{Array1, Array2};

use super::checks;
use super::covariance::{Covariance, CovarianceWork};
use super::instrumental::Estimator;
use super::likelihood::Surface;
use super::model::{Model, ModelWork, REPORTED};
use super::optimiser::{Curvature, Objective};
use super::space::{Metric, Space, least_squares};
use super::system::System;
use crate::engine::{Draws, Run};
use crate::linalg::dense::{Times, matrix, symmetric_eigen};
use crate::{Error, Result};

/// Where FIML starts.
#[derive(Clone, Debug)]
pub enum Start {
    /// 2SLS; for a nonlinear system, least squares as well.
    Default,
    LeastSquares,
    Estimate(Estimator),
    /// These values, and the default starts as well.
    Values(Vec<f64>),
}

pub struct FitOptions<'a> {
    pub estimator: Estimator,
    /// Used by FIML alone.
    pub covariance: Covariance,
    pub start: Start,
    /// One further random start for each of its replications.
    pub random_starts: Run<'a>,
}

/// How much single periods weigh in the estimate.
#[derive(Clone, Copy, Debug)]
pub struct Leverage {
    /// The largest eigenvalue of any period's block of the hat matrix, and that period.
    pub largest: f64,
    pub period: usize,
    /// The largest share of a variance that the sandwich is expected to miss (equation 35).
    pub shortfall: f64,
}

#[derive(Clone, Debug)]
pub struct Fit {
    pub coef: Vec<f64>,
    /// NaN when the fit has not converged or this covariance does not exist.
    pub covariance: Array2<f64>,
    /// One row per equation.
    pub residuals: Array2<f64>,
    pub loglik: f64,
    pub converged: bool,
    pub iterations: usize,
    /// The rank of the predetermined variables, when the system is linear in its coefficients.
    pub instruments: Option<usize>,
    /// The log-likelihood of the unrestricted reduced form of a linear system.
    pub reduced_form: Option<f64>,
    /// The k-class constant of each equation.
    pub kappa: Vec<f64>,
    pub leverage: Option<Leverage>,
    /// Whether `det J` has both signs in the sample.
    pub jacobian_changes_sign: bool,
    /// Whether other values of the endogenous variables were seen to give it the other sign.
    pub several_solutions: bool,
    /// How much the random starts raised the log-likelihood.
    pub random_gain: f64,
}

pub fn fit(system: &System, options: &FitOptions<'_>) -> Result<Fit> {
    let (path, p, estimator) = (&system.observed[..], system.coefficients, options.estimator);
    let (model, reduced_form) = match checked_model(system, options, true) {
        Err(error @ (Error::ExactFit { .. } | Error::SingularCovariance { .. })) => {
            return Err(error);
        }
        // Nonlinear least squares can run off to where a derivative vanishes.
        Err(_) if !system.linear_in_coefficients => checked_model(system, options, false)?,
        outcome => outcome?,
    };
    let mut work = model.work::<f64>(true);
    let (mut covariance, mut gradient) = (vec![f64::NAN; p * p], vec![0.0; p]);
    let (mut kappa, mut random_gain) = (Vec::new(), 0.0);
    if estimator == Estimator::Fiml {
        random_gain = maximise(&model, options, &mut work)?;
    } else {
        model.load(path, estimator, &mut work);
        if !work.best.converged {
            return Err(Error::IrrelevantInstruments);
        }
        kappa.extend(work.moments.iter().flat_map(|(_, estimates)| &estimates.kappa));
        model.instrumental_covariance(estimator, &mut work, &mut covariance);
    }
    let (coef, best) = (work.coef.clone(), work.best);
    let (mut surface, loglik) = model.surface((path, None), &mut work, &mut gradient);
    let mut leverage = None;
    if estimator == Estimator::Fiml && best.converged {
        let is_opg = options.covariance == Covariance::Opg;
        let mut spare = CovarianceWork::new(p, system.equations, system.periods, is_opg);
        spare.compute(&mut surface, options.covariance, &mut covariance);
        leverage = measure_leverage(&mut surface, &mut spare).ok();
    }
    let directions = &model.space.directions;
    let covariance = directions.times(&matrix(&covariance, p, p)).times(&directions.t());
    let (jacobian_changes_sign, several_solutions) = system.folds(&coef);
    Ok(Fit {
        covariance: (&covariance + &covariance.t()) / 2.0,
        residuals: system.residuals(&coef),
        coef,
        loglik,
        converged: best.converged,
        iterations: best.iterations as usize,
        instruments: model.moments.as_ref().map(|_| system.independent_instruments().count()),
        reduced_form,
        kappa,
        leverage,
        jacobian_changes_sign,
        several_solutions,
        random_gain,
    })
}

/// The model around least squares or the start, and the log-likelihood of its reduced form.
fn checked_model<'a>(
    system: &'a System,
    options: &FitOptions<'_>,
    refined: bool,
) -> Result<(Model<'a>, Option<f64>)> {
    let mut start = vec![0.0; system.coefficients];
    if let Start::Values(values) = &options.start {
        system.require_coefficients(values)?;
        start.copy_from_slice(values);
    }
    Error::require(system.coefficients > 0, "the system has no coefficients")?;
    let is_fiml = options.estimator == Estimator::Fiml;
    let first = Metric::at(system, &start)?;
    checks::estimator(system, &first, options.estimator)?;
    if let Start::Estimate(estimator) = options.start {
        checks::estimator(system, &first, estimator)?;
    }
    let instruments = system.linear_in_coefficients.then(|| system.independent_instruments());
    let instruments = instruments.filter(|_| system.is_linear() || !is_fiml);
    let count = instruments.map_or(0, |instruments| instruments.count());
    let widest =
        (0..system.equations).map(|i| first.terms.iter().filter(|t| t.equation == i).count());
    let needed = (count + system.equations).max(widest.max().unwrap_or(0) + 1);
    if system.periods < needed {
        let named = if count == system.periods { system.instruments.len() } else { count };
        let needed = needed.max(named + system.equations);
        return Err(Error::TooFewPeriods { needed, instruments: named });
    }
    let origin = if refined { least_squares(system, &start)? } else { start };
    let metric = Metric::at(system, &origin)?;
    let space = Space::unrestricted(&metric, &origin)?;
    checks::errors(system, &origin, &metric)?;
    let mut reduced_form = None;
    if let Some(instruments) = instruments {
        checks::order(system, &metric, instruments)?;
        if system.is_linear() {
            reduced_form = Some(checks::reduced_form(system, instruments)?);
        }
    }
    let model = Model::new(system, space);
    checks::rank(&model, &metric)?;
    Ok((model, reduced_form))
}

/// Climbs from every start, and returns what the random ones added.
fn maximise(model: &Model<'_>, options: &FitOptions<'_>, work: &mut ModelWork<f64>) -> Result<f64> {
    let (system, run) = (model.system, &options.random_starts);
    let path = &system.observed[..];
    let first =
        if let Start::Estimate(estimator) = options.start { estimator } else { Estimator::Fiml };
    model.load(path, first, work);
    work.best.converged = false;
    if matches!(options.start, Start::LeastSquares) {
        work.point.fill(0.0);
    }
    model.climb(path, REPORTED, work);
    if let Start::Values(values) = &options.start {
        model.space.nearest(values, &mut work.point);
        model.climb(path, REPORTED, work);
    }
    if model.moments.is_some() && !(system.is_linear() && work.best.converged) {
        work.point.fill(0.0);
        model.climb(path, REPORTED, work);
    }
    let before = work.best.value;
    for index in 0..run.count {
        run.check()?;
        model.scatter(&mut Draws::new(run.seed, run.first, index as f64), &mut work.point);
        model.climb(path, REPORTED, work);
    }
    if !work.best.value.is_finite() {
        return Err(Error::SingularJacobian);
    }
    Ok(work.best.value - before)
}

fn measure_leverage(
    surface: &mut Surface<'_, f64>,
    work: &mut CovarianceWork<f64>,
) -> Result<Leverage> {
    let (m, p) = (surface.system.equations, surface.likelihood.dimension);
    let (mut largest, mut period, mut missed) = (0.0, 0, Array2::zeros((p, p)));
    work.factor_information(surface);
    for t in 0..surface.system.periods {
        work.leverage(surface, t);
        let (design, hat) = (matrix(&work.design, m, p), matrix(&work.hat, m, m));
        missed += &design.t().times(&hat.times(&design));
        if hat.diag().sum() > largest {
            let top = symmetric_eigen(hat.view())?.0[m - 1];
            if top > largest {
                (largest, period) = (top, t);
            }
        }
    }
    Ok(Leverage { largest, period, shortfall: symmetric_eigen(missed.view())?.0[p - 1] })
}

/// The concentrated log-likelihood with its gradient and minus its Hessian.
#[derive(Clone, Debug)]
pub struct Derivatives {
    pub loglik: f64,
    pub gradient: Array1<f64>,
    pub hessian: Array2<f64>,
}

/// The exact derivatives by the coefficients, at any point.
pub fn derivatives(system: &System, coef: &[f64]) -> Result<Derivatives> {
    system.require_coefficients(coef)?;
    let model = Model::new(system, Space::unrestricted(&Metric::at(system, coef)?, coef)?);
    let p = coef.len();
    let (mut work, mut gradient, mut lower) = (model.work(true), vec![0.0; p], vec![0.0; p * p]);
    let (mut surface, loglik) =
        model.surface((&system.observed, Some(coef)), &mut work, &mut gradient);
    surface.curvature(Curvature::Hessian, &mut lower);
    let hessian = Array2::from_shape_fn((p, p), |(i, j)| lower[i.max(j) * p + i.min(j)]);
    let back = model.space.projector();
    Ok(Derivatives {
        loglik,
        gradient: Array1::from(gradient).dot(&back),
        hessian: back.t().times(&hessian).times(&back),
    })
}
