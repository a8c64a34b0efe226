//! Tails of the F and chi-square laws, for loops that cannot ask Python.

mod beta;

pub use beta::LogBeta;

use crate::ols::roots::root;

/// The smallest tail whose quantile is looked for.
const LEAST_TAIL: f64 = 1e-300;

/// F on m and `df` degrees of freedom.
pub struct FisherLaw {
    df: f64,
    beta: LogBeta,
}

impl FisherLaw {
    pub fn new(m: usize, df: f64) -> Self {
        Self { df, beta: LogBeta::new(df / 2.0, m as f64 / 2.0) }
    }

    /// `P(m F > statistic)`.
    pub fn tail(&self, statistic: f64) -> f64 {
        if statistic < 1e-40 {
            return 1.0;
        } else if statistic.is_nan() {
            return statistic;
        }
        let statistic = statistic.clamp(0.0, 1e200);
        let total = self.df + statistic;
        self.beta.at(self.df / total, statistic / total).exp()
    }
}

/// `P(chi-square(df) > x)`, by the finite sums of Abramowitz and Stegun (26.4.4) and (26.4.5).
pub fn chi_square_tail(df: usize, x: f64) -> f64 {
    let (y, is_odd) = (x.clamp(0.0, 1e200) / 2.0, df % 2 == 1);
    let first = if is_odd { libm::erfc(y.sqrt()) } else { 0.0 };
    if df == 1 {
        return first;
    }
    // Half of exp(-y) is applied last, so that the first terms do not underflow.
    let half = (-y / 2.0).exp();
    let mut term = half * if is_odd { y.sqrt() * std::f64::consts::FRAC_2_SQRT_PI } else { 1.0 };
    let (mut sum, offset) = (0.0, if is_odd { 1.5 } else { 1.0 });
    for j in 0..df / 2 {
        sum += term;
        term *= y / (j as f64 + offset);
    }
    (first + sum * half).min(1.0)
}

/// The value that chi-square exceeds with this probability.
pub fn chi_square_quantile(df: usize, tail: f64) -> f64 {
    let depth = -tail.clamp(LEAST_TAIL, 1.0).ln();
    // The bound is Laurent and Massart's (2000, Lemma 1).
    let bound = df as f64 + 2.0 * (df as f64 * depth).sqrt() + 2.0 * depth;
    let rising = |root: f64| -chi_square_tail(df, root * root).ln() - depth;
    root(rising, 0.0, bound.sqrt()).powi(2)
}
