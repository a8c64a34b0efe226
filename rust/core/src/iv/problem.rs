//! The left side of a hypothesis H b = h, on one sample.
//!
//! Any combination of the controls that H names joins both the regressors and the instruments. The
//! regressors are then combined afresh, so that their fitted parts are orthonormal, and so that the
//! first are those tested and the others are free.

use ndarray::{Array1, Array2, ArrayView2, Axis, concatenate, s};

use super::law::{Law, Method, Verdict};
use super::moments::{Column, Moments, Statistics};
use super::reduced::{Reduced, along};
use super::set::accepted;
use super::small::{combination, inner};
use crate::cluster::{Support, times};
use crate::engine::Run;
use crate::hypothesis::{Hypothesis, complement};
use crate::linalg::dense::Basis;
use crate::linalg::poll_after;
use crate::{Error, Result};

pub struct Problem {
    /// None for the test of over-identification, which restricts no coefficient.
    hypothesis: Option<Hypothesis>,
    /// 2SLS along the hypothesis's rows, and its unit.
    estimate: Array1<f64>,
    scale: f64,
    residual: Column,
    tested: Vec<Column>,
    free: Vec<Column>,
    moments: Moments,
    law: Law,
    /// The number of instruments, with the controls that joined them.
    pub instruments: usize,
    /// Of the directions that the statistic has. Any instrument can make it blind.
    pub support: Support,
    /// The degrees of freedom along the direction tested, where the test is a conditional one.
    pub own_df: Option<f64>,
}

impl Problem {
    /// Without rows, `matrix` asks for the test of over-identification.
    pub fn new(sample: &Reduced, matrix: ArrayView2<'_, f64>, run: &Run<'_>) -> Result<Self> {
        let (first, p, count) =
            (&sample.instruments, sample.instruments.controls, sample.regressors());
        let (q, k) = (matrix.nrows(), first.count());
        Error::require(matrix.ncols() == p + count, "H needs a column for each coefficient")?;
        Error::require(q + k > count, "a just-identified model has no restriction to test")?;
        let moved =
            named_controls(matrix.slice(s![.., ..p]), sample.to_coefficients.slice(s![..p, ..p]));
        let u = moved.nrows();
        // The regressors that remain, as rows of the second stage's coordinates.
        let kept = block_diagonal(moved.view(), Array2::eye(count).view());
        let to_coefficients = times(sample.to_coefficients.view(), kept.t());
        let hypothesis =
            (q > 0).then(|| Hypothesis::new(matrix, to_coefficients.view())).transpose()?;
        let tested = hypothesis.as_ref().map_or(Array2::zeros((0, count)), |own| own.rows.clone());
        let regressors = concatenate![Axis(0), tested, complement(tested.view())];

        let fitted = times(
            regressors.view(),
            block_diagonal(Array2::eye(u).view(), sample.axes.view()).view(),
        );
        let errors = times(regressors.slice(s![.., u..]), sample.to_regressors.t());
        let column =
            |i: usize| fitted.row(i).iter().chain(&[0.0]).chain(errors.row(i)).copied().collect();
        let mut residual = vec![0.0; u + k + 1 + count];
        residual[u..]
            .iter_mut()
            .zip(sample.fitted.row(0).iter().chain(&[1.0]))
            .for_each(|(to, from)| *to = *from);
        let directions = block_diagonal(moved.view(), Array2::eye(k).view());
        let moments = Moments::new(&sample.covariance(directions.view(), run)?);

        let m = q + k - count;
        let within = |rows: ArrayView2<'_, f64>| along(times(rows, directions.view()).view());
        let (is_conditional, is_whole) = (q == 1 && m > 1, m == k && u == 0);
        let mut wanted = vec![];
        wanted.extend((!is_whole).then(|| within(complement(fitted.slice(s![q.., ..])).view())));
        wanted.extend(is_conditional.then(|| within(fitted.slice(s![..1, ..]))));
        let mut found = first.supports(&wanted, run)?;
        let own = found.pop_if(|_| is_conditional);
        let mut support = found.pop().unwrap_or_else(|| first.support.clone());
        // A blind control shows in the directions tested, which have a part along it.
        support.blind = first.support.blind.or(support.blind);
        Ok(Self {
            estimate: tested.dot(&kept.dot(&sample.coordinates)),
            hypothesis,
            scale: sample.scale,
            residual,
            tested: (0..q).map(column).collect(),
            free: (q..u + count).map(column).collect(),
            moments,
            law: Law::new(first, m, &support, own.as_ref()),
            instruments: u + k,
            own_df: own.map(|own| own.df),
            support,
        })
    }

    /// The degrees of freedom of the Anderson-Rubin statistic, and those of its covariance.
    pub fn df(&self) -> (usize, f64) {
        (self.law.m, self.law.whole.df)
    }

    /// Where the errors are these multiples of the 2SLS residual and of the regressors tested.
    fn at(&self, weights: &[f64]) -> Statistics {
        let columns = || [&self.residual].into_iter().chain(&self.tested).map(Vec::as_slice);
        let span = [combination(weights, columns())].into_iter().chain(self.free.iter().cloned());
        let outside =
            (self.tested.len() == 1).then(|| combination(&[-weights[1], weights[0]], columns()));
        self.moments.statistics(span.collect(), outside)
    }

    pub fn statistics(&self, values: &[f64]) -> Result<Statistics> {
        let mut weights = vec![1.0];
        if let Some(hypothesis) = &self.hypothesis {
            let null = hypothesis.convert(values)?.mapv(|v| (v / self.scale).clamp(-1e100, 1e100));
            weights.extend(&self.estimate - null);
        }
        let size = inner(&weights, &weights).sqrt();
        weights.iter_mut().for_each(|weight| *weight /= size);
        Ok(self.at(&weights))
    }

    pub fn verdict(&self, statistics: &Statistics, method: Method) -> Verdict {
        self.law.verdict(statistics, method)
    }

    /// For one restriction, the pieces of the h whose p-value exceeds `alpha`, in order.
    pub fn confidence_set(&self, alpha: f64, method: Method) -> Result<Vec<[f64; 2]>> {
        let hypothesis = self.hypothesis.as_ref().filter(|own| own.restrictions() == 1);
        let unit = hypothesis.ok_or(Error::Invalid("a set takes one restriction".into()))?.unit();
        let spread = self.moments.spread(&self.residual, &self.tested[0]);
        let pvalue = |angle: f64| {
            poll_after(self.instruments.pow(3));
            let (sin, cos) = angle.sin_cos();
            self.verdict(&self.at(&[cos, -spread * sin]), method).pvalue
        };
        let value = |ratio: f64| (self.estimate[0] + spread * ratio) * self.scale * unit;
        Ok(accepted(pvalue, alpha).into_iter().map(|piece| piece.map(value)).collect())
    }
}

/// Orthonormal rows, in the controls' basis, for the combinations of them that H names.
fn named_controls(
    matrix: ArrayView2<'_, f64>,
    to_coefficients: ArrayView2<'_, f64>,
) -> Array2<f64> {
    let independent = Basis::of_columns(matrix.t()).independent;
    let rows = matrix.select(Axis(0), &independent);
    match Hypothesis::new(rows.view(), to_coefficients) {
        Ok(own) => own.rows,
        Err(_) => Basis::of_columns(times(matrix, to_coefficients).t()).vectors,
    }
}

fn block_diagonal(first: ArrayView2<'_, f64>, second: ArrayView2<'_, f64>) -> Array2<f64> {
    let (rows, columns) = first.dim();
    let mut whole = Array2::zeros((rows + second.nrows(), columns + second.ncols()));
    whole.slice_mut(s![..rows, ..columns]).assign(&first);
    whole.slice_mut(s![rows.., columns..]).assign(&second);
    whole
}
