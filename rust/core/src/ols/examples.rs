//! Rothenberg's two examples of feasible GLS, each with one regressor and no intercept.

use ndarray::{Array1, ArrayView1, s};

use super::roots::root;
use super::serial::{RHO_BOUND, correlate};
use crate::linalg::dense::length;
use crate::{Error, Result};

pub struct Groupwise {
    pub estimate: f64,
    pub std_error: f64,
    pub variances: Vec<f64>,
    /// Each group's share of the information about the slope.
    pub shares: Vec<f64>,
}

pub struct Autoregressive {
    pub estimate: f64,
    pub std_error: f64,
    pub rho: f64,
    /// Of the innovations.
    pub variance: f64,
    /// V_S, V_Z and m.
    pub terms: [f64; 3],
}

/// The data as least-squares residuals and a regressor, both of unit length.
struct Standardised {
    y: Array1<f64>,
    x: Array1<f64>,
    slope: f64,
    y_unit: f64,
    slope_unit: f64,
}

impl Standardised {
    fn new(y: ArrayView1<'_, f64>, x: ArrayView1<'_, f64>) -> Result<Self> {
        Error::require(y.len() == x.len(), "y and x must have one length")?;
        let x_unit = length(x);
        if x_unit == 0.0 {
            return Err(Error::Collinear { equation: 0, columns: vec![0] });
        }
        let x = &x / x_unit;
        let residuals = &y - &x * x.dot(&y);
        let y_unit = length(residuals.view());
        if y_unit <= 1e-13 * length(y) {
            return Err(Error::ExactFit { equation: 0 });
        }
        let (slope, slope_unit) = (x.dot(&y) / x_unit, y_unit / x_unit);
        Ok(Self { y: residuals / y_unit, x, slope, y_unit, slope_unit })
    }
}

/// (5.3): each group's variance comes from its own regression. Groups are numbered from zero.
pub fn groupwise(
    y: ArrayView1<'_, f64>,
    x: ArrayView1<'_, f64>,
    groups: &[usize],
) -> Result<Groupwise> {
    let data = Standardised::new(y, x)?;
    let fits = groups.len() == y.len() && groups.iter().all(|&group| group < y.len());
    Error::require(fits, "each row needs a group")?;
    let count = groups.iter().max().map_or(0, |last| last + 1);
    let [mut sizes, mut xx, mut xy, mut rss] = [(); 4].map(|()| Array1::<f64>::zeros(count));
    for (t, &j) in groups.iter().enumerate() {
        sizes[j] += 1.0;
        xx[j] += data.x[t] * data.x[t];
        xy[j] += data.x[t] * data.y[t];
    }
    for (t, &j) in groups.iter().enumerate() {
        rss[j] += (data.y[t] - data.x[t] * xy[j] / xx[j].max(f64::MIN_POSITIVE)).powi(2);
    }
    let indices: Vec<usize> = (0..count).filter(|&j| sizes[j] < 2.0 || rss[j] <= 1e-26).collect();
    if !indices.is_empty() {
        return Err(Error::NoGroupVariance { groups: indices });
    }
    let variances = rss / (sizes - 1.0);
    let information = xx / &variances;
    let total = information.sum();
    Ok(Groupwise {
        estimate: data.slope + (xy / &variances).sum() / total * data.slope_unit,
        std_error: data.slope_unit / total.sqrt(),
        variances: (variances * data.y_unit.powi(2)).to_vec(),
        shares: (information / total).to_vec(),
    })
}

/// (6.3), with the terms (6.5) and (6.7).
pub fn autoregressive(y: ArrayView1<'_, f64>, x: ArrayView1<'_, f64>) -> Result<Autoregressive> {
    Error::require(y.len() >= 4, "an autoregression needs four rows")?;
    let data = Standardised::new(y, x)?;
    let (x, n) = (&data.x, y.len());
    let u = &data.y - x * likelihood_slope(&data.y, x);
    let (earlier, x_earlier) = (u.slice(s![..-1]), x.slice(s![..-1]));
    let raw = u.slice(s![1..]).dot(&earlier) / earlier.dot(&earlier);
    let rho = (raw * n as f64 / (n - 2) as f64).clamp(-RHO_BOUND, RHO_BOUND);
    let difference = |v: &Array1<f64>| &v.slice(s![1..]) - &v.slice(s![..-1]) * rho;
    let (x_star, variance) = (difference(x), difference(&u).pow2().sum() / (n - 3) as f64);
    let information = x_star.dot(&x_star);
    if !(variance > 1e-26 && information > 1e-26) {
        return Err(Error::ExactFit { equation: 0 });
    }
    let curvature = |t: usize| match t {
        0 => x[1] - 2.0 * rho * x[0],
        _ if t == n - 1 => x[t - 1],
        _ => x[t - 1] - 2.0 * rho * x[t] + x[t + 1],
    };
    let w: Vec<f64> = (0..n).map(curvature).collect();
    let quadratic: f64 = correlate(rho, &w).iter().zip(&w).map(|(a, b)| a * b).sum();
    let v_s = 2.0 + 4.0 * (1.0 - rho * rho) * (x_star.dot(&x_earlier) / information).powi(2);
    let m = (v_s - 2.0) / 2.0 - (1.0 - rho * rho) * x_earlier.dot(&x_earlier) / information;
    Ok(Autoregressive {
        estimate: data.slope + x_star.dot(&difference(&data.y)) / information * data.slope_unit,
        std_error: (variance / information).sqrt() * data.slope_unit,
        rho,
        variance: variance * data.y_unit.powi(2),
        terms: [v_s, 2.0 - v_s + quadratic / information, m],
    })
}

/// The slope that maximises the exact likelihood under AR(1) errors.
fn likelihood_slope(y: &Array1<f64>, x: &Array1<f64>) -> f64 {
    // An inner product of transformed series is a quadratic in rho.
    let quadratic = |a: &Array1<f64>, b: &Array1<f64>| {
        let lagged = |a: &Array1<f64>, b: &Array1<f64>| a.slice(s![1..]).dot(&b.slice(s![..-1]));
        let inner = (1..a.len() - 1).map(|t| a[t] * b[t]).sum();
        [a.dot(b), -lagged(a, b) - lagged(b, a), inner]
    };
    let (yy, xy, xx, n) = (quadratic(y, y), quadratic(x, y), quadratic(x, x), y.len() as f64);
    let at = |c: [f64; 3], rho: f64| c[0] + rho * (c[1] + rho * c[2]);
    let slope = |rho: f64| at(xy, rho) / at(xx, rho);
    let squares = |rho: f64| {
        let b = slope(rho);
        [0, 1, 2].map(|i| yy[i] - 2.0 * b * xy[i] + b * b * xx[i])
    };
    let loss = |rho: f64| n * at(squares(rho), rho).ln() - (1.0 - rho * rho).ln();
    let gradient = |rho: f64| {
        let c = squares(rho);
        (c[1] + 2.0 * rho * c[2]) / at(c, rho) + 2.0 * rho / (n * (1.0 - rho * rho))
    };
    let scanned = |step: i32| (f64::from(step) / 10.0).tanh();
    let losses = (-70..=70).map(|step| (loss(scanned(step)), step));
    let best = losses.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(0, |least| least.1);
    slope(root(gradient, scanned(best - 1), scanned(best + 1)))
}
