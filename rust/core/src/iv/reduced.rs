//! The regressions of y and X on the controls and the instruments, and how strong they are.

use std::sync::{Arc, OnceLock};

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, concatenate, s};

use super::law::Hotelling;
use crate::cluster::{Estimator, Fit, Sandwich, Support, times};
use crate::engine::Run;
use crate::hypothesis::Hypothesis;
use crate::linalg::dense::{Basis, flat, length, symmetric_eigen};
use crate::linalg::{cholesky, solve_lower};
use crate::{Error, Result};

/// The first stage's design, whose first columns are the controls.
pub struct Instruments {
    pub sandwich: Arc<Sandwich>,
    pub controls: usize,
    /// Of a test of all the instruments.
    pub support: Support,
}

impl Instruments {
    pub fn new(sandwich: Arc<Sandwich>, controls: usize, run: &Run<'_>) -> Result<Self> {
        let columns = sandwich.design.columns();
        Error::require(controls < columns, "there must be an instrument")?;
        Error::require(sandwich.clusters.len() < 2, "instruments take one way of clustering")?;
        let all = along(Array2::eye(columns).slice(s![controls.., ..]));
        let mut own = Self { sandwich, controls, support: Support::default() };
        own.support = own.supports(&[all], run)?.remove(0);
        Ok(own)
    }

    /// The classical covariance has the residuals' degrees of freedom in every direction.
    pub(super) fn supports(&self, wanted: &[Hypothesis], run: &Run<'_>) -> Result<Vec<Support>> {
        if !self.is_classical() {
            return self.sandwich.supports(wanted, run);
        }
        let df = self.sandwich.design.df() as f64;
        Ok(vec![Support { df, mean: 1.0, ..Support::default() }; wanted.len()])
    }

    pub(super) fn is_classical(&self) -> bool {
        self.sandwich.estimator == Estimator::Classical
    }

    /// Of each weighted column, as rows: what the instruments add to its fit, and its residuals.
    pub fn split(&self, x: ArrayView2<'_, f64>) -> Result<[Array2<f64>; 2]> {
        let (design, p) = (&self.sandwich.design, self.controls);
        let mut coordinates = Array2::zeros((x.ncols(), self.count()));
        let mut residuals = Array2::zeros((x.ncols(), design.rows()));
        for (l, column) in x.columns().into_iter().enumerate() {
            let fit = design.solve(column)?;
            coordinates.row_mut(l).scaled_add(fit.scale, &fit.coordinates.slice(s![p..]));
            residuals.row_mut(l).scaled_add(fit.scale, &ArrayView1::from(&fit.residuals));
        }
        Ok([times(coordinates.view(), design.vectors.slice(s![p.., ..])), residuals])
    }

    pub fn count(&self) -> usize {
        self.sandwich.design.columns() - self.controls
    }
}

/// The hypothesis that a regression's coordinates are zero along these orthonormal rows.
pub(super) fn along(rows: ArrayView2<'_, f64>) -> Hypothesis {
    Hypothesis { rows: rows.as_standard_layout().into_owned(), to_rows: Array2::eye(rows.nrows()) }
}

/// A sample. Its columns are the 2SLS residual, in place of y, and then those of X. Each is scaled
/// so that its first-stage residuals have a mean square of one.
pub struct Reduced {
    pub instruments: Arc<Instruments>,
    /// A row for each column: its residuals, and its coordinates along the instruments.
    pub(super) residuals: Array2<f64>,
    pub(super) fitted: Array2<f64>,
    /// The unit of the first column.
    pub(super) scale: f64,
    /// X's fitted part, as orthonormal rows of coordinates along the instruments.
    pub(super) axes: Array2<f64>,
    /// A column for each axis: the combination of X's columns whose fitted part it is.
    pub(super) to_regressors: Array2<f64>,
    /// 2SLS, along the controls' basis and then the axes, in units of `scale`.
    pub(super) coordinates: Array1<f64>,
    pub(super) to_coefficients: Array2<f64>,
    /// The covariance of all columns' coordinates along the controls and the instruments.
    joint: OnceLock<Array2<f64>>,
}

/// Of one endogenous regressor's first stage.
pub struct Strength {
    /// The Wald statistic of the instruments over their number, and its p-value.
    pub f: f64,
    pub pvalue: f64,
    /// Montiel Olea and Pflueger's (2013) F, and the degrees of freedom of its critical value for
    /// a bias of a tenth.
    pub effective_f: f64,
    pub effective_df: f64,
    /// Sanderson and Windmeijer's (2016).
    pub conditional_f: f64,
    pub partial_r_squared: f64,
}

impl Reduced {
    pub fn new(
        instruments: Arc<Instruments>,
        y: ArrayView1<'_, f64>,
        x: ArrayView2<'_, f64>,
    ) -> Result<Self> {
        let design = instruments.sandwich.design.clone();
        Self::of(instruments, [y].into_iter().chain(x.columns()).map(|column| design.solve(column)))
    }

    /// From the first-stage fits of y and of each column of X.
    pub(super) fn of(
        instruments: Arc<Instruments>,
        fits: impl Iterator<Item = Result<Fit>>,
    ) -> Result<Self> {
        let named = |(a, fit): (usize, Result<Fit>)| match fit {
            Err(Error::ExactFit { .. }) => Err(Error::DependentVariables { variables: vec![a] }),
            other => other,
        };
        let fits: Vec<Fit> = fits.enumerate().map(named).collect::<Result<_>>()?;
        let (design, p, count) =
            (&instruments.sandwich.design, instruments.controls, fits.len() - 1);
        Error::require(
            (1..=instruments.count()).contains(&count),
            "each regressor needs an instrument",
        )?;
        let rows: Vec<_> = fits.iter().map(|fit| fit.coordinates.view()).collect();
        let all: Array2<f64> = ndarray::stack(Axis(0), &rows).expect("the fits share a design");
        let root_n = (design.rows() as f64).sqrt();
        let sizes = all.map_axis(Axis(1), length) + root_n;

        let basis = Basis::of_columns(all.slice(s![1.., p..]).t());
        let is_lost =
            |&l: &usize| basis.coordinates[[l, l]] <= 1e-10 * root_n + 1e-14 * sizes[l + 1];
        let lost =
            || -> Option<Vec<usize>> { (0..count).find(is_lost).map(|last| (0..=last).collect()) };
        if let Some(coefficients) = basis.dependent_set().or_else(lost) {
            return Err(Error::RankCondition { coefficients });
        }
        let (to_regressors, axes) = (basis.to_coefficients(), basis.vectors);
        let on_axes: Array1<f64> = axes.dot(&all.slice(s![0, p..]));
        let slopes: Array1<f64> = to_regressors.dot(&on_axes);

        let mut to_coefficients = Array2::zeros((p + count, p + count));
        let of_controls = design.to_coefficients.slice(s![..p, ..p]);
        to_coefficients.slice_mut(s![..p, ..p]).assign(&of_controls);
        let shifts = of_controls.dot(&all.slice(s![1.., ..p]).t()).dot(&to_regressors);
        to_coefficients.slice_mut(s![..p, p..]).assign(&-shifts);
        for (l, fit) in fits[1..].iter().enumerate() {
            to_coefficients.slice_mut(s![p + l, p..]).assign(&(&to_regressors.row(l) / fit.scale));
        }

        let (unit, mut residuals) = (fits[0].scale, Array2::zeros((count + 1, design.rows())));
        for (a, fit) in fits.into_iter().enumerate() {
            let own = ArrayView1::from(&fit.residuals);
            residuals.row_mut(a).assign(&own);
            if a > 0 {
                residuals.row_mut(0).scaled_add(-slopes[a - 1], &own);
            }
        }
        let size = length(residuals.row(0));
        if size <= 1e-13 * (sizes[0] + slopes.abs().dot(&sizes.slice(s![1..]))) {
            return Err(Error::ExactFit { equation: 0 });
        }
        let (spread, mut fitted) = (size / root_n, all.slice(s![.., p..]).to_owned());
        fitted.row_mut(0).scaled_add(-1.0, &on_axes.dot(&axes));
        fitted.row_mut(0).mapv_inplace(|value| value / spread);
        residuals.row_mut(0).mapv_inplace(|value| value / spread);
        let coordinates = concatenate![Axis(0), all.slice(s![0, ..p]), on_axes] / spread;
        let (scale, joint) = (unit * spread, OnceLock::new());
        Ok(Self {
            instruments,
            residuals,
            fitted,
            scale,
            axes,
            to_regressors,
            coordinates,
            to_coefficients,
            joint,
        })
    }

    /// Of the endogenous ones.
    pub fn regressors(&self) -> usize {
        self.axes.nrows()
    }

    /// V along some directions of the first stage's basis: for each pair of columns, one after
    /// another, the covariance of their coordinates.
    pub(super) fn covariance(
        &self,
        directions: ArrayView2<'_, f64>,
        run: &Run<'_>,
    ) -> Result<Vec<Array2<f64>>> {
        let joint = match self.joint.get() {
            Some(known) => known,
            None => {
                let found = self.instruments.sandwich.joint(0, self.residuals.view(), run)?;
                self.joint.get_or_init(|| found)
            }
        };
        let (width, mut blocks) = (directions.ncols(), vec![]);
        for rows in joint.axis_chunks_iter(Axis(0), width) {
            let half = times(directions, rows);
            blocks.extend(
                half.axis_chunks_iter(Axis(1), width).map(|own| times(own, directions.t())),
            );
        }
        Ok(blocks)
    }

    pub fn strengths(&self, run: &Run<'_>) -> Result<Vec<Strength>> {
        let (instruments, count, k) =
            (&self.instruments, self.regressors(), self.instruments.count());
        let every = Array2::eye(instruments.controls + k);
        let blocks = self.covariance(every.slice(s![instruments.controls.., ..]), run)?;
        let block = |a: usize, c: usize| &blocks[(a + 1) * (count + 1) + c + 1];
        let wald = |b: ArrayView1<'_, f64>| {
            let mut covariance = Array2::zeros((k, k));
            for (a, c) in (0..count * count).map(|at| (at / count, at % count)) {
                covariance.scaled_add(b[a] * b[c], block(a, c));
            }
            let (mut factor, mut g) =
                (flat(covariance.view()), b.dot(&self.fitted.slice(s![1.., ..])).to_vec());
            cholesky(&mut factor, k);
            solve_lower(&factor, &mut g);
            g.iter().map(|value| value * value).sum::<f64>()
        };
        let law = Hotelling::of(instruments, k, &instruments.support);
        // Row l of the inverse of R_X'R_X takes the other regressors' fits out of that of x_l.
        let inverse = self.to_regressors.dot(&self.to_regressors.t());
        let of = |l: usize| {
            let (own, fitted) = (block(l, l), self.fitted.row(l + 1));
            let (trace, square) = (own.diag().sum(), fitted.dot(&fitted));
            let largest = symmetric_eigen(own.view())?.0[k - 1];
            let statistic = wald(Array2::eye(count).row(l));
            Ok(Strength {
                f: statistic / k as f64,
                pvalue: law.tail(statistic),
                effective_f: square / trace,
                effective_df: 21.0 * trace * trace / (own.pow2().sum() + 20.0 * trace * largest),
                conditional_f: wald(inverse.row(l)) / (k - count + 1) as f64,
                partial_r_squared: square / (square + self.residuals.ncols() as f64),
            })
        };
        (0..count).map(of).collect()
    }
}
