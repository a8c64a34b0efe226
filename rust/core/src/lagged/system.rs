//! Seemingly unrelated regressions on the responses' lags.

mod moments;

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, concatenate};

use super::{Dependence, Estimator, Fit, Imposed, Own, Recursion, Sample, enlarged};
use crate::hypothesis::Hypothesis;
use crate::linalg::dense::{Basis, Times, flat, length, matrix};
use crate::linalg::{add_combinations, dot, gram, inner_products, invert_factor};
use crate::resample::close_gaps;
use crate::simd::Lane;
use crate::sur::{self, Design};
use crate::{Error, Result};
use moments::Moments;

pub struct System {
    recursion: Recursion,
    estimator: sur::Estimator,
    /// Each equation's columns with its lags last, and the rank of the others.
    regressors: Vec<(Array2<f64>, usize)>,
    /// The user's coefficient behind each of those columns.
    order: Vec<usize>,
    restrictions: Option<(Array2<f64>, Array1<f64>)>,
}

impl System {
    pub fn new(
        recursion: Recursion,
        x: &[ArrayView2<'_, f64>],
        restrictions: Option<(ArrayView2<'_, f64>, ArrayView1<'_, f64>)>,
        estimator: sur::Estimator,
    ) -> Result<Self> {
        Error::require(
            estimator.rho == sur::Rho::Zero,
            "lags need errors without autocorrelation",
        )?;
        let (mut regressors, mut order) = (vec![], vec![]);
        for (i, x) in x.iter().enumerate() {
            let is_lag = |j: &usize| recursion.columns.contains(&(i, *j));
            let (lags, fixed): (Vec<usize>, Vec<usize>) = (0..x.ncols()).partition(is_lag);
            let (rank, start) =
                (Basis::of_columns(x.select(Axis(1), &fixed).view()).rank(), order.len());
            order.extend(fixed.iter().chain(&lags).map(|j| start + j));
            regressors.push((x.select(Axis(1), &[fixed, lags].concat()), rank));
        }
        let fits = restrictions.is_none_or(|(matrix, _)| matrix.ncols() == order.len());
        Error::require(fits, "H and h do not fit the model")?;
        let restrictions =
            restrictions.map(|(h, values)| (h.select(Axis(1), &order), values.to_owned()));
        Ok(Self { recursion, estimator, regressors, order, restrictions })
    }

    /// With each lag's place among the coordinates, and among the coefficients.
    fn design(&self, sample: &Sample) -> Result<(Design, [Vec<usize>; 2])> {
        let (mut all, mut lags) = (vec![], sample.lags.chunks(self.recursion.rows));
        let (mut places, mut rank, mut width) = ([vec![], vec![]], 0, 0);
        for (i, (x, fixed)) in self.regressors.iter().enumerate() {
            let (mut x, p) =
                (x.clone(), self.recursion.columns.iter().filter(|own| own.0 == i).count());
            (rank, width) = (rank + fixed + p, width + x.ncols());
            for (j, lag) in (x.ncols() - p..x.ncols()).zip(&mut lags) {
                x.column_mut(j).assign(&ArrayView1::from(lag));
            }
            places[0].extend(rank - p..rank);
            places[1].extend(width - p..width);
            all.push(x);
        }
        let views: Vec<_> = all.iter().map(|x| x.view()).collect();
        let restrictions = self.restrictions.as_ref().map(|(h, values)| (h.view(), values.view()));
        let design = Design::new(&views, restrictions, false)?;
        if design.size == rank { Ok((design, places)) } else { Err(Error::IllConditioned) }
    }
}

impl Estimator for System {
    type Fit<'a> = Fitted<'a>;

    fn recursion(&self) -> &Recursion {
        &self.recursion
    }

    fn dependence(&self) -> Dependence {
        Dependence::Any
    }

    fn cost(&self, restrictions: usize) -> f64 {
        let Recursion { equations: m, rows: t, .. } = self.recursion;
        let (n, p) = (self.order.len(), self.recursion.columns.len());
        let rounds =
            if let sur::Sigma::Steps(steps) = self.estimator.sigma { steps + 2 } else { 20 };
        (t * (n * (p + m + 2) + 2 * m * m) + n * n * (rounds * (n / 6 + 3) + restrictions)) as f64
    }

    fn fit(&self, sample: &Sample, tested: ArrayView2<'_, f64>) -> Result<Fitted<'_>> {
        Error::require(
            tested.ncols() == self.order.len(),
            "H needs a column for each coefficient",
        )?;
        let ((design, [places, coefficients]), tested) =
            (self.design(sample)?, tested.select(Axis(1), &self.order));
        let (hypothesis, t) =
            (Hypothesis::new(tested.view(), design.to_coefficients.view())?, design.periods);
        let (m, p) = (hypothesis.restrictions(), places.len());
        let mut lag_coordinates = vec![0.0; p * p];
        for (j, lag) in sample.lags.chunks(t).enumerate() {
            for i in (0..=j).filter(|&i| design.owner[places[i]] == design.owner[places[j]]) {
                lag_coordinates[j * p + i] = dot(lag, &design.z[places[i] * t..]);
            }
        }
        // Least squares first, since the moments of a large fitted part would lose digits.
        let (mut residuals, mut work) =
            (sample.responses.clone(), Moments::<f64>::new(&design, &self.estimator, m));
        if let Some(restriction) = &design.restriction {
            subtract(&design, &design.z, &mut residuals, &restriction.origin.to_vec());
        }
        work.take(&design, &design.z, &residuals);
        work.least_squares(&design, true);
        subtract(&design, &design.z, &mut residuals, &work.theta);
        let start = Array1::from(work.gamma.clone());
        work.take(&design, &design.z, &residuals);
        work.gls(&design, &self.estimator);
        subtract(&design, &design.z, &mut residuals, &work.theta);
        let (estimate, mut covariance) = (start + ArrayView1::from(&work.gamma), vec![0.0; m * m]);
        work.covariance(&mut covariance, hypothesis.flat());
        let to_gamma = design.to_coefficients.select(Axis(0), &coefficients);
        let own = Own {
            names_lags: coefficients.iter().any(|&j| tested.column(j).iter().any(|&h| h != 0.0)),
            origin: tested.dot(&design.offset),
            estimate: hypothesis.rows.dot(&estimate).to_vec(),
            covariance,
            weights: hypothesis
                .flat()
                .chunks(design.free)
                .flat_map(|row| work.weights_of(&design, row))
                .collect(),
            residuals,
            lag_coordinates,
            hypothesis,
        };
        let gamma = to_gamma.dot(&estimate) + design.offset.select(Axis(0), &coefficients);
        Ok(Fitted {
            model: self,
            held: held(&design, &own.hypothesis, &places),
            own,
            design,
            places,
            gamma,
            to_gamma,
        })
    }
}

/// The hypothesis together with one that no lag's coefficient moves.
fn held(design: &Design, hypothesis: &Hypothesis, places: &[usize]) -> Hypothesis {
    let lags = design.on_theta(Array2::eye(design.free)).select(Axis(1), places).reversed_axes();
    let moving: Vec<usize> = (0..places.len()).filter(|&j| length(lags.row(j)) > 1e-12).collect();
    let rows = Basis::of_columns(
        concatenate![Axis(0), lags.select(Axis(0), &moving), hypothesis.rows].t(),
    )
    .vectors;
    Hypothesis { to_rows: Array2::eye(rows.nrows()), rows }
}

/// Takes from each equation's series the mean that has these coordinates on `z`.
#[inline(always)]
fn subtract<L: Lane>(design: &Design, z: &[f64], series: &mut [L], theta: &[L]) {
    for (x, &coordinate) in theta.iter().enumerate() {
        let own = &mut series[design.series(design.owner[x])];
        for (value, &entry) in own.iter_mut().zip(&z[x * design.periods..]) {
            *value -= coordinate * entry;
        }
    }
}

pub struct Fitted<'a> {
    model: &'a System,
    own: Own,
    design: Design,
    /// Of the lags' vectors among the coordinates.
    places: Vec<usize>,
    gamma: Array1<f64>,
    to_gamma: Array2<f64>,
    held: Hypothesis,
}

pub struct Free {
    /// The weighted vectors.
    z: Vec<f64>,
    /// `inv(Sigma)`.
    precision: Vec<f64>,
    /// Of GLS on the free regressors, in all coordinates.
    covariance: Vec<f64>,
}

impl Fitted<'_> {
    /// Of all coordinates, under the model's restrictions and these.
    fn covariance_under(&self, hypothesis: &Hypothesis, factor: &[f64]) -> Array2<f64> {
        let free = self.design.free;
        let mut inverse = vec![0.0; free * free];
        invert_factor(&mut inverse, factor, free);
        close_gaps(&mut inverse, &vec![0.0; free * hypothesis.restrictions()], factor, hypothesis);
        self.design.on_theta(self.design.on_theta(matrix(&inverse, free, free)).reversed_axes())
    }
}

impl Fit for Fitted<'_> {
    type Free = Free;
    type Work<L: Lane> = (Moments<L>, Vec<L>);

    fn own(&self) -> &Own {
        &self.own
    }

    fn impose(&self, gaps: &[f64], roots: &[f64]) -> Result<Imposed<Free>> {
        let (design, hypothesis) = (&self.design, &self.own.hypothesis);
        let (m, t) = (design.equations, design.periods);
        let weighted = |all: &[f64]| -> Vec<f64> {
            all.iter().zip(roots[..t].iter().cycle()).map(|(v, root)| v * root).collect()
        };
        let (z, mut residuals) = (weighted(&design.z), weighted(&self.own.residuals));
        let estimator = sur::Estimator { geomean: false, ..self.model.estimator.clone() };
        let mut work = Moments::<f64>::new(design, &estimator, 0);
        gram(&mut work.gram, &z, design.size, t);
        work.take(design, &z, &residuals);
        work.least_squares(design, true);
        for is_last in [false, true] {
            close_gaps(&mut work.gamma, gaps, &work.factor, hypothesis);
            work.take_step(design, true);
            if !is_last {
                work.weigh(m);
                work.solve(design, true);
            }
        }
        subtract(design, &z, &mut residuals, &work.theta);
        let covariance = self.covariance_under(hypothesis, &work.factor);
        let mut errors = residuals.clone();
        for i in 0..m {
            let block = design.block(i);
            let own = matrix(&z[block.start * t..], block.len(), t);
            let variances = covariance.slice(ndarray::s![block.clone(), block]).times(&own) * &own;
            for (error, variance) in
                errors[design.series(i)].iter_mut().zip(variances.sum_axis(Axis(0)))
            {
                *error = enlarged(*error, variance / work.sigma[i * m + i]);
            }
        }
        let mut squares = vec![0.0; m * t];
        add_combinations(&mut squares, &work.precision, &errors, [m, m, t]);
        let size =
            |s: usize| (s..m * t).step_by(t).map(|at| squares[at] * errors[at]).sum::<f64>().sqrt();
        let sizes = (0..t).map(size).collect::<Vec<_>>().repeat(m);
        let gamma = (&self.gamma + self.to_gamma.dot(&ArrayView1::from(&work.gamma))).to_vec();
        let covariance = flat(self.covariance_under(&self.held, &work.factor).view());
        Ok(Imposed {
            gamma,
            residuals,
            errors,
            sizes,
            free: Free { z, precision: work.precision, covariance },
        })
    }

    fn work<L: Lane>(&self) -> Self::Work<L> {
        let moments = Moments::new(&self.design, &self.model.estimator, self.own.estimate.len());
        (moments, L::zeros(self.design.periods))
    }

    #[inline(always)]
    fn remove<L: Lane>(&self, free: &Free, errors: &mut [L], (work, mixed): &mut Self::Work<L>) {
        let Design { equations: m, periods: t, size, .. } = self.design;
        for i in 0..m {
            mixed.fill(L::zero());
            for (series, &weight) in errors.chunks_exact(t).zip(&free.precision[i * m..]) {
                for (sum, &error) in mixed.iter_mut().zip(series) {
                    *sum += error * weight;
                }
            }
            let block = self.design.block(i);
            let (z, shape) = (&free.z[block.start * t..], [1, block.len(), t]);
            inner_products::<L, f64>(&mut work.score[block], mixed, z, shape);
        }
        inner_products::<L, f64>(&mut work.theta, &work.score, &free.covariance, [1, size, size]);
        subtract(&self.design, &free.z, errors, &work.theta);
    }

    #[inline(always)]
    fn refit<L: Lane>(
        &self,
        drawn: [&mut [L]; 2],
        found: [&mut [L]; 2],
        (work, _): &mut Self::Work<L>,
    ) {
        let ([errors, lags], [gaps, covariance]) = (drawn, found);
        let (design, rows) = (&self.design, self.own.hypothesis.flat());
        work.take(design, &design.z, errors);
        work.take_lags(design, &self.places, lags, errors);
        work.gls(design, &self.model.estimator);
        inner_products::<L, f64>(gaps, &work.gamma, rows, [1, gaps.len(), design.free]);
        work.covariance(covariance, rows);
    }
}
