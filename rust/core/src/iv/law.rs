//! From the statistics to p-values.
//!
//! The default carries K, J and r over to the scale on which V would be known, by the laws that
//! they would have if V were a Wishart matrix. Moreira's (2003) conditional law then applies.

use std::f64::consts::{FRAC_PI_4, LN_2, PI};
use std::sync::LazyLock;

use super::moments::Statistics;
use super::reduced::Instruments;
use crate::cluster::Support;
use crate::special::{FisherLaw, chi_square_quantile, chi_square_tail};

const NODES: usize = 48;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    /// The conditional likelihood ratio, calibrated.
    Conditional,
    AndersonRubin,
    /// The conditional likelihood ratio as it stands.
    Asymptotic,
}

#[derive(Clone, Copy, Debug)]
pub struct Verdict {
    /// The likelihood ratio, or Anderson and Rubin's statistic.
    pub statistic: f64,
    pub pvalue: f64,
}

/// The law of a Wald statistic of m restrictions. With no degrees of freedom left it rejects nothing.
pub struct Hotelling {
    pub df: f64,
    scale: f64,
    law: Option<FisherLaw>,
}

impl Hotelling {
    pub fn of(instruments: &Instruments, m: usize, support: &Support) -> Self {
        let Support { df, mean, .. } = *support;
        let rest = if instruments.is_classical() { df } else { df - m as f64 + 1.0 };
        let scale = mean * rest / df;
        Self { df, scale, law: (rest > 0.0).then(|| FisherLaw::new(m, rest)) }
    }

    pub fn tail(&self, statistic: f64) -> f64 {
        let none = if statistic.is_nan() { statistic } else { 1.0 };
        self.law.as_ref().map_or(none, |law| law.tail(statistic * self.scale))
    }
}

pub struct Law {
    /// The degrees of freedom of Anderson and Rubin's statistic, and its law.
    pub m: usize,
    pub whole: Hotelling,
    /// The laws of K and J, where the ratio differs from Anderson and Rubin's statistic.
    parts: Option<(FisherLaw, Hotelling)>,
    /// V's relative mean, unless it is the classical covariance.
    mean: Option<f64>,
}

impl Law {
    /// `support` is that of the m directions tested, and `own` that of the direction of K.
    pub fn new(
        instruments: &Instruments,
        m: usize,
        support: &Support,
        own: Option<&Support>,
    ) -> Self {
        let whole = Hotelling::of(instruments, m, support);
        let mean = (!instruments.is_classical()).then_some(support.mean);
        let parts = own.filter(|_| whole.law.is_some()).map(|own| {
            let df = mean.map_or(whole.df, |_| own.df.min(whole.df - m as f64 + 1.0));
            (FisherLaw::new(1, df), Hotelling::of(instruments, m - 1, support))
        });
        Self { m, whole, parts, mean }
    }

    pub fn verdict(&self, found: &Statistics, method: Method) -> Verdict {
        let (m, statistic) = (self.m, found.anderson_rubin);
        let Statistics { score, overidentification, strength, .. } = *found;
        match (method, &self.parts) {
            _ if statistic.is_nan() => Verdict { statistic, pvalue: statistic },
            (Method::Asymptotic, _) if m == 1 || score.is_nan() => {
                Verdict { statistic, pvalue: chi_square_tail(m, statistic) }
            }
            (Method::Asymptotic, _) => conditional(score, overidentification, strength, m),
            (Method::Conditional, Some((of_score, of_rest))) => {
                let (df, rest) = (self.whole.df, self.whole.df - m as f64 + 1.0);
                let shrunk = |value: f64, beside: f64| {
                    self.mean.map_or(value, |mean| mean * value * rest / (df + mean * beside))
                };
                conditional(
                    chi_square_quantile(1, of_score.tail(shrunk(score, overidentification))),
                    chi_square_quantile(m - 1, of_rest.tail(overidentification)),
                    shrunk(strength, statistic),
                    m,
                )
            }
            _ => Verdict { statistic, pvalue: self.whole.tail(statistic) },
        }
    }
}

/// The likelihood ratio and its tail given r, where K and J are chi-square(1) and chi-square(m - 1).
/// It exceeds LR exactly when `K / LR + J / (LR + r) > 1` (Andrews, Moreira and Stock, 2007).
fn conditional(score: f64, rest: f64, strength: f64, m: usize) -> Verdict {
    let excess = score + rest - strength;
    let root = excess.hypot(2.0 * score.sqrt() * strength.sqrt());
    let ratio = if excess < 0.0 {
        2.0 * score * (strength / (root - excess))
    } else {
        (excess + root) / 2.0
    };
    let (reach, df) = (ratio + strength, (m - 1) as f64);
    if ratio <= 0.0 {
        return Verdict { statistic: 0.0, pvalue: 1.0 };
    }
    // J's density is negligible past this end. J = end sin^2 removes both singularities.
    let end = reach / (strength / (3 * m + 80) as f64).max(1.0);
    let (log_end, constant) = (end.ln(), libm::lgamma(df / 2.0) + df / 2.0 * LN_2);
    let term = |node: &Node| {
        let value = end * node.share;
        let density = (df / 2.0 * (log_end + node.log_share) - value / 2.0 - constant).exp();
        node.weight * density * chi_square_tail(1, ratio * (1.0 - value / reach))
    };
    let pvalue = chi_square_tail(m - 1, reach) + RULE.iter().map(term).sum::<f64>();
    Verdict { statistic: ratio, pvalue: pvalue.min(1.0) }
}

/// At an angle in (0, pi/2): its squared sine, and its weight in an integral over `ln(share)`.
struct Node {
    share: f64,
    log_share: f64,
    weight: f64,
}

/// Gauss and Legendre's rule, by Newton's method on the polynomials' recurrence.
static RULE: LazyLock<[Node; NODES]> = LazyLock::new(|| {
    let n = NODES as f64;
    std::array::from_fn(|i| {
        let (mut x, mut slope) = ((PI * (i as f64 + 0.75) / (n + 0.5)).cos(), 0.0);
        for _ in 0..6 {
            let (before, value) =
                (1..NODES).map(|j| j as f64).fold((1.0, x), |(before, value), j| {
                    (value, ((2.0 * j + 1.0) * x * value - j * before) / (j + 1.0))
                });
            slope = n * (x * value - before) / (x * x - 1.0);
            x -= value / slope;
        }
        let (sin, cos) = (FRAC_PI_4 * (x + 1.0)).sin_cos();
        let weight = PI / ((1.0 - x * x) * slope * slope) * cos / sin;
        Node { share: sin * sin, log_share: 2.0 * sin.ln(), weight }
    })
});
