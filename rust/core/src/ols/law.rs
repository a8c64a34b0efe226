//! The exact law of a robust t ratio under normal errors.

use std::f64::consts::PI;

use ndarray::ArrayView1;

use super::fourier::Complex;
use super::moments::Moments;
use super::roots::root;

/// Imhof's integral is a difference of probabilities, so it resolves none smaller than this.
const LEAST_PROBABILITY: f64 = 1e-11;

/// The law of Y / sqrt(S), for a standard normal Y and S = sum weight_j Z_j^2.
///
/// The Z_j are independent standard normals, and `share` is the squared correlation of each with Y.
/// The form Y^2 - t^2 S is then diagonal plus rank one, so no t needs new eigenvalues.
pub struct RatioLaw {
    terms: Vec<Term>,
    /// The share of Y's variance that is independent of S.
    free: f64,
    /// How often each term occurs. Only a law with matched moments has more than one.
    repeats: f64,
    /// P(S < 0), where some weights are negative.
    negative: Option<f64>,
    pub is_exact: bool,
}

struct Term {
    weight: f64,
    share: f64,
}

impl RatioLaw {
    pub(crate) fn new(weights: ArrayView1<'_, f64>, shares: ArrayView1<'_, f64>) -> Self {
        let noise = 1e-13 * weights.fold(0.0, |most: f64, weight| most.max(weight.abs()));
        let all = weights.iter().zip(shares).map(|(&weight, &share)| Term { weight, share });
        let terms: Vec<Term> = all.filter(|term| term.weight.abs() > noise).collect();
        let free = (1.0 - terms.iter().map(|term| term.share).sum::<f64>()).max(1e-16);
        let mut law = Self { terms, free, repeats: 1.0, negative: None, is_exact: true };
        if law.terms.iter().any(|term| term.weight < 0.0) {
            law.negative = Some(law.imhof(0.0, 1.0, 0.0));
        }
        law
    }

    /// A scaled chi-square S with these moments, after Satterthwaite.
    pub(super) fn matching(moments: &Moments) -> Self {
        let mean = moments.mean.max(1e-12);
        let repeats = (mean * mean / moments.square.max(1e-300)).clamp(1.0, 1e12);
        let weight = mean / repeats;
        let share = (moments.link / weight).clamp(0.0, 0.99);
        let terms = vec![Term { weight, share }];
        Self { terms, free: 1.0 - share, repeats, negative: None, is_exact: false }
    }

    pub(super) fn moments(&self, variance: f64) -> Moments {
        Moments {
            variance,
            link: self.sum(|term| term.weight * term.share),
            mean: self.repeats * self.sum(|term| term.weight),
            square: self.repeats * self.sum(|term| term.weight * term.weight),
        }
    }

    /// P(S < 0).
    pub fn negative(&self) -> f64 {
        self.negative.unwrap_or(0.0)
    }

    /// P(|T| > t), given that S is positive.
    pub fn tail(&self, t: f64) -> f64 {
        let square = t.min(1e100).powi(2);
        let Some(negative) = self.negative else { return self.definite_tail(square) };
        ((self.imhof(1.0, square, 0.0) - negative) / (1.0 - negative)).clamp(LEAST_PROBABILITY, 1.0)
    }

    /// The t at which [`RatioLaw::tail`] is `alpha`.
    pub fn critical(&self, alpha: f64) -> f64 {
        let excess = |log_t: f64| (alpha / self.tail(log_t.exp())).ln();
        let (mut low, mut high) = (0.0, 1.5);
        while excess(low) > 0.0 && low > -100.0 {
            (low, high) = (2.0 * low - 1.0, low);
        }
        while excess(high) < 0.0 {
            if high > 230.0 {
                return f64::INFINITY;
            }
            (low, high) = (high, 2.0 * high);
        }
        root(excess, low, high).exp()
    }

    /// P((Y + delta)^2 > t^2 S), which counts a negative S. It is NaN unless the law is exact.
    pub fn power(&self, t: f64, delta: f64) -> f64 {
        if self.is_exact { self.imhof(1.0, t * t, delta.abs().min(1e3)) } else { f64::NAN }
    }

    fn sum(&self, part: impl Fn(&Term) -> f64) -> f64 {
        self.terms.iter().map(part).sum()
    }

    /// (2 / pi) times the integral of prod (1 + r_j cosh^2 s)^(-1/2) / cosh s over s > 0, where
    /// -r_j are the form's negative eigenvalues over its positive one. Nothing cancels in it.
    fn definite_tail(&self, square: f64) -> f64 {
        let secular = |l: f64| self.free / l + self.sum(|j| j.share / (l + square * j.weight));
        let top = root(|log_l| -secular(log_l.exp()).ln(), self.free.ln(), 0.0).exp();
        let integrand = |s: f64| {
            let l = top / s.cosh().powi(2);
            let diagonal = self.repeats * self.sum(|j| (square * j.weight / l).ln_1p());
            let link = self.sum(|j| j.share / (top + square * j.weight) / (l + square * j.weight));
            (-(diagonal + (self.free / top + l * link).ln()) / 2.0).exp() / s.cosh()
        };
        let curvature = self.repeats * self.sum(|j| 1.0 / (1.0 + top / (square * j.weight)));
        let step = 0.1 / (curvature.sqrt() / 4.0).max(1.0);
        let mut total = integrand(0.0) / 2.0;
        for node in 1..=(40.0 / step) as usize {
            let value = integrand(node as f64 * step);
            total += value;
            if value <= 1e-18 * total {
                break;
            }
        }
        (2.0 / PI * step * total).min(1.0)
    }

    /// P(lead (Y + delta)^2 > square S) by Imhof's (1961) integral, on a logarithmic grid.
    fn imhof(&self, lead: f64, square: f64, delta: f64) -> f64 {
        let (size, moments) = (self.sum(|j| j.weight.abs()), self.moments(1.0));
        let numerator = lead * (1.0 + delta * delta);
        let step = 1.0 / (6.0 + 1.5 * (size / moments.square.max(1e-300).sqrt() + delta));
        let start = 1e-5 / (numerator + square * size);
        // Below the first node the integrand is linear, and its nodes form a geometric series.
        let mut total = start * (numerator - square * moments.mean) / 2.0 / step.exp_m1();
        for node in 0..(120.0 / step) as usize {
            let value =
                self.characteristic(start * (node as f64 * step).exp(), lead, square, delta);
            total += value.im;
            if value.norm_sqr() < 1e-30 {
                break;
            }
        }
        (0.5 + step * total / PI).clamp(0.0, 1.0)
    }

    /// The characteristic function of that form at x / 2.
    fn characteristic(&self, x: f64, lead: f64, square: f64, delta: f64) -> Complex {
        let (mut product, mut turns, mut spread) = (Complex::ONE, 0.0, Complex::from(self.free));
        for term in &self.terms {
            let factor = Complex::new(1.0, x * square * term.weight);
            let next = product * factor;
            // Counting passages of the negative axis keeps the phase continuous.
            if next.re < 0.0 && (next.im < 0.0) != (product.im < 0.0) {
                turns += term.weight.signum();
            }
            product = next;
            spread += factor.conj() * (term.share / factor.norm_sqr());
            if product.norm_sqr() > 1e130 {
                return Complex::ZERO;
            }
        }
        let rate = Complex::new(0.0, x * lead);
        let last = 1.0 - rate * spread;
        let log_determinant = product.ln() + Complex::new(0.0, 2.0 * PI * turns) + last.ln();
        ((rate * delta * delta / last - log_determinant) / 2.0).exp()
    }
}
