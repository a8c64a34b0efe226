//! The covariance and the supports where each row is its own cluster and no effect is absorbed.
//! A block of the hat matrix is then one number, and sums over rows are products of matrices.

use std::sync::Arc;

use ndarray::{Array2, ArrayView2, s};

use super::design::Design;
use super::sparse::times;
use super::support::Support;
use crate::hypothesis::Hypothesis;
use crate::linalg::tall::weighted_gram;
use crate::ols::squared_trace;

pub(super) struct Leverages {
    design: Arc<Design>,
    values: Vec<f64>,
    /// `1 / (1 - h)`, and zero for a row that leaves no residual.
    inflation: Vec<f64>,
}

impl Leverages {
    pub fn of(design: Arc<Design>) -> Self {
        let mut values = vec![0.0; design.rows()];
        for vector in design.vectors.rows() {
            values.iter_mut().zip(vector).for_each(|(sum, q)| *sum += q * q);
        }
        let inflate =
            |h: &f64| if 1.0 - h > design.effects.tolerance { (1.0 - h).recip() } else { 0.0 };
        Self { inflation: values.iter().map(inflate).collect(), values, design }
    }

    /// As [`super::Sandwich::joint`], before the small-sample factor.
    pub fn joint(&self, residuals: ArrayView2<'_, f64>, nu: f64) -> Array2<f64> {
        let (k, power) = (self.design.columns(), (2.0 * nu) as i32);
        let vectors = self.design.vectors.as_slice().expect("a basis is row-major");
        let mut joint = Array2::zeros((residuals.nrows() * k, residuals.nrows() * k));
        for a in 0..residuals.nrows() {
            for c in 0..=a {
                let rows = residuals.row(a).into_iter().zip(residuals.row(c)).zip(&self.inflation);
                let weights: Vec<f64> = rows.map(|((u, v), by)| u * v * by.powi(power)).collect();
                let gram = weighted_gram(vectors, &weights);
                for (i, j) in [(a * k, c * k), (c * k, a * k)] {
                    joint.slice_mut(s![i..i + k, j..j + k]).assign(&gram);
                }
            }
        }
        joint
    }

    /// `bias` is the factor of an estimator that ignores leverage. Past `work` multiply-adds, the
    /// degrees of freedom are a bound.
    pub fn support(&self, hypothesis: &Hypothesis, bias: Option<f64>, work: f64) -> Support {
        let (design, m) = (&self.design, hypothesis.restrictions());
        let v = times(hypothesis.rows.view(), design.vectors.view());
        let mut traces = vec![0.0; design.rows()];
        for direction in v.rows() {
            traces.iter_mut().zip(direction).for_each(|(sum, value)| *sum += value * value);
        }
        let (mut support, mut total, mut seen) = (Support::default(), 0.0, 0.0);
        for (i, (trace, &inflation)) in traces.into_iter().zip(&self.inflation).enumerate() {
            let share = trace / m as f64;
            support.meet(share, if inflation == 0.0 { share } else { 0.0 }, 0, i);
            total += trace * trace * inflation;
            seen += share * (1.0 - self.values[i]);
        }
        let pairs = (m * (m + 1) / 2) as f64;
        let is_bound = pairs * (design.vectors.len() * design.columns()) as f64 > work;
        if !is_bound {
            let trace = |(s, t): (usize, usize)| {
                let rows = v.row(s).into_iter().zip(v.row(t)).zip(&self.inflation);
                let g = rows.map(|((a, b), inflation)| a * b * inflation).collect();
                squared_trace(&design.vectors, &self.values, g) * if s == t { 1.0 } else { 2.0 }
            };
            total = (0..m).flat_map(|s| (0..=s).map(move |t| (s, t))).map(trace).sum();
        }
        let mean = bias.map_or(1.0, |factor| factor * seen);
        Support { df: pairs / total, is_bound, mean, ..support }
    }
}
