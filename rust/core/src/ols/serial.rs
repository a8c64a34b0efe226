//! AR(1) errors: their covariance, and the estimate of rho that is corrected for bias.

use ndarray::{Array1, Array2, s};

use super::fourier::{Complex, Fourier};
use super::roots::root;
use crate::linalg::dot;
use crate::simd::Lane;
use crate::{Error, Result};

/// The estimate of rho stays within plus and minus this.
pub const RHO_BOUND: f64 = 0.97;
const SCAN_STEPS: usize = 97;
/// The bound to this power is below rounding error.
const LONGEST_LAG: usize = 1600;

/// The covariance `sd_t sd_s rho^|t-s|`.
#[derive(Clone, Copy)]
pub struct Sigma<'a> {
    pub sd: &'a [f64],
    pub rho: f64,
}

impl Sigma<'_> {
    pub(super) fn check(&self, rows: usize) -> Result<()> {
        Error::require(self.sd.len() == rows && self.rho.abs() < 1.0, "Sigma does not fit the rows")
    }

    pub(super) fn scaled<'b>(&self, x: impl IntoIterator<Item = &'b f64>) -> Vec<f64> {
        x.into_iter().zip(self.sd).map(|(x, sd)| x * sd).collect()
    }

    pub(super) fn times<'b>(&self, x: impl IntoIterator<Item = &'b f64>) -> Array1<f64> {
        self.scaled(&correlate(self.rho, &self.scaled(x))).into()
    }
}

/// `sum_s rho^|t-s| x_s` for each t.
pub fn correlate(rho: f64, x: &[f64]) -> Vec<f64> {
    let mut sums = x.to_vec();
    for t in 1..x.len() {
        sums[t] += rho * sums[t - 1];
    }
    let mut later = 0.0;
    for t in (0..x.len()).rev() {
        sums[t] += later;
        later = rho * (later + x[t]);
    }
    sums
}

/// The residuals' first autocorrelation, times n / (n - 2).
#[inline(always)]
pub fn raw_rho<L: Lane>(residuals: &[L]) -> L {
    let n = residuals.len() as f64;
    dot::<L, L>(&residuals[1..], residuals) / dot::<L, L>(residuals, residuals) * (n / (n - 2.0))
}

/// The means of the residuals' sum of lag-one products and sum of squares, as polynomials in rho.
pub struct Calibration {
    coefficients: Vec<[f64; 2]>,
    /// The running maximum of their ratio over the scan, since the ratio need not rise.
    peaks: Vec<f64>,
}

impl Calibration {
    pub fn new(basis: &Array2<f64>, fourier: &Fourier) -> Self {
        // With G the matrix of the lag-one sum, M G M = G - Q B' - B Q', B = G Q - Q Q'G Q / 2.
        let (n, length) = (basis.ncols(), fourier.length());
        let (mut cross, mut own) = (vec![Complex::ZERO; length], vec![Complex::ZERO; length]);
        for q in basis.rows() {
            let mut b = Array1::zeros(n);
            b.slice_mut(s![1..]).scaled_add(0.5, &q.slice(s![..-1]));
            b.slice_mut(s![..-1]).scaled_add(0.5, &q.slice(s![1..]));
            for (weight, other) in basis.dot(&b).into_iter().zip(basis.rows()) {
                b.scaled_add(-weight / 2.0, &other);
            }
            let (q, b) = (fourier.transform(q.iter().copied()), fourier.transform(b));
            for f in 0..length {
                cross[f] += 2.0 * (q[f].conj() * b[f]).re;
                own[f] += q[f].norm_sqr();
            }
        }
        let (cross, own) = (fourier.invert(cross), fourier.invert(own));
        let mut coefficients: Vec<_> =
            (0..n.min(LONGEST_LAG)).map(|k| [-2.0 * cross[k], -2.0 * own[k]]).collect();
        coefficients[0] = [-cross[0], n as f64 - own[0]];
        coefficients[1][0] += (n - 1) as f64;
        let mut calibration = Self { coefficients, peaks: Vec::new() };
        let mut peak = f64::NEG_INFINITY;
        for step in 0..=SCAN_STEPS {
            peak = peak.max(calibration.ratio(scanned(step)));
            calibration.peaks.push(peak);
        }
        calibration
    }

    /// The two means, for errors of unit variance.
    pub fn means(&self, rho: f64) -> [f64; 2] {
        let horner = |sum: [f64; 2], c: &[f64; 2]| [sum[0] * rho + c[0], sum[1] * rho + c[1]];
        self.coefficients.iter().rev().fold([0.0; 2], horner)
    }

    fn ratio(&self, rho: f64) -> f64 {
        let [products, squares] = self.means(rho);
        products / squares
    }

    /// The least rho at which the ratio of the means reaches [`raw_rho`].
    pub fn corrected(&self, raw: f64) -> f64 {
        match self.peaks.partition_point(|&peak| peak < raw) {
            0 => -RHO_BOUND,
            step if step > SCAN_STEPS => RHO_BOUND,
            step => root(|rho| self.ratio(rho) - raw, scanned(step - 1), scanned(step)),
        }
    }
}

fn scanned(step: usize) -> f64 {
    RHO_BOUND * (2.0 * step as f64 / SCAN_STEPS as f64 - 1.0)
}
