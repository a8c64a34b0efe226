//! The regressors with a choice of covariance estimator, and the fit of a response to them.

use std::f64::consts::PI;

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis};

use super::fourier::Fourier;
use super::serial::{Calibration, raw_rho};
use crate::linalg::dense::{Basis, Times, length};
use crate::linalg::{poll_after, remove_span, tall};
use crate::{Error, Result};

/// A row whose leverage is this close to one has no residual.
pub(super) const NO_RESIDUAL: f64 = 1e-10;
/// A variance estimate below this share of the classical one is rounding error.
pub(crate) const NO_VARIANCE: f64 = 1e-12;
/// Up to this many multiply-adds, a sum over lags or cosines beats a Fourier transform.
pub(super) const DIRECT_WORK: usize = 400_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Covariance {
    Classical,
    Hc0,
    Hc1,
    Hc2,
    Hc3,
    NeweyWest {
        lags: usize,
    },
    /// The equal-weighted cosine estimator.
    Cosines {
        terms: usize,
    },
    /// Rothenberg's (3.14), under a Bartlett window if one is given.
    AllLags {
        window: Option<usize>,
    },
}

pub struct Design {
    pub(super) covariance: Covariance,
    pub(super) basis: Basis,
    /// The inverse of R in X = QR.
    pub(super) to_coefficients: Array2<f64>,
    pub(super) leverage: Vec<f64>,
    /// The square roots of the weights that an HC estimator gives the squared residuals.
    pub(super) inflation: Vec<f64>,
    /// The cosines, one per row, if they are few enough to keep.
    pub(super) cosines: Vec<f64>,
    serial: Option<(Fourier, Calibration)>,
}

pub struct Estimates {
    pub coefficients: Array1<f64>,
    /// NaN where the estimated variance is not positive.
    pub std_errors: Array1<f64>,
    pub correlations: Array2<f64>,
}

#[derive(Clone)]
pub struct Fit {
    /// The residuals' root mean square.
    pub scale: f64,
    /// Divided by `scale`, like the coordinates.
    pub residuals: Vec<f64>,
    pub(super) coordinates: Array1<f64>,
    /// Corrected for bias. It is zero unless the estimator allows for autocorrelation.
    pub rho: f64,
    /// The errors' standard deviation, were they AR(1) at `rho`.
    pub error_sd: f64,
}

impl Design {
    pub fn new(x: ArrayView2<'_, f64>, covariance: Covariance) -> Result<Self> {
        let (n, k) = x.dim();
        Error::require(n > k && k > 0, "there must be more rows than regressors")?;
        let serial_fits = match covariance {
            Covariance::NeweyWest { lags } => Some(lags < n),
            Covariance::Cosines { terms } => Some((1..=n - k).contains(&terms)),
            Covariance::AllLags { window } => Some(window.unwrap_or(0) < n),
            _ => None,
        };
        Error::require(serial_fits.is_none_or(|fits| fits && n >= 4), "too few rows for the lags")?;
        let basis = tall::full_rank(x, 0)?;
        let mut leverage = Array1::<f64>::zeros(n);
        for q in basis.vectors.rows() {
            poll_after(n);
            leverage.zip_mut_with(&q, |sum, q| *sum += q * q);
        }
        let leverage = leverage.into_raw_vec_and_offset().0;
        let inflate = |&h: &f64| match covariance {
            _ if 1.0 - h < NO_RESIDUAL => 0.0,
            Covariance::Hc1 => (n as f64 / (n - k) as f64).sqrt(),
            Covariance::Hc2 => (1.0 - h).sqrt().recip(),
            Covariance::Hc3 => (1.0 - h).recip(),
            _ => 1.0,
        };
        let cosine = |i: usize| (PI * (i / n + 1) as f64 * ((i % n) as f64 + 0.5) / n as f64).cos();
        Ok(Self {
            covariance,
            to_coefficients: basis.to_coefficients(),
            inflation: leverage.iter().map(inflate).collect(),
            cosines: match covariance {
                Covariance::Cosines { terms } if terms * n <= DIRECT_WORK => {
                    (0..terms * n).map(cosine).collect()
                }
                _ => Vec::new(),
            },
            serial: serial_fits.map(|_| {
                let fourier = match covariance {
                    Covariance::Cosines { .. } => Fourier::with_waves(n),
                    _ => Fourier::new(n),
                };
                let calibration = Calibration::new(&basis.vectors, &fourier);
                (fourier, calibration)
            }),
            leverage,
            basis,
        })
    }

    pub fn rows(&self) -> usize {
        self.leverage.len()
    }

    pub fn columns(&self) -> usize {
        self.basis.rank()
    }

    pub fn leverage(&self) -> ArrayView1<'_, f64> {
        ArrayView1::from(&self.leverage)
    }

    /// Each of these rows' share in each coefficient's variance, were the errors' variances equal.
    pub fn partial_leverage(&self, rows: &[usize]) -> Result<Array2<f64>> {
        Error::require(rows.iter().all(|&row| row < self.rows()), "there is no such row")?;
        let weights = self.unit_rows().1.times(&self.basis.vectors.select(Axis(1), rows));
        Ok(weights.t().mapv(|weight| weight * weight))
    }

    pub fn solve(&self, y: ArrayView1<'_, f64>) -> Result<Fit> {
        let (n, k) = (self.rows(), self.columns());
        Error::require(y.len() == n, "the response must have a value for each row")?;
        let (mut residuals, mut coordinates) = (y.to_vec(), Array1::zeros(k));
        // The second pass removes what rounding left of a large fitted part.
        for _ in 0..2 {
            let mut removed = vec![0.0; k];
            remove_span::<f64, f64>(&mut residuals, self.vectors(), &mut removed);
            coordinates += &Array1::from(removed);
        }
        let size = length(ArrayView1::from(&residuals));
        Error::require(size.is_finite(), "the response is too large")?;
        if size <= 1e-13 * length(y) {
            return Err(Error::ExactFit { equation: 0 });
        }
        let scale = size / (n as f64).sqrt();
        residuals.iter_mut().for_each(|e| *e /= scale);
        let rho = self.calibration().map_or(0.0, |c| c.corrected(raw_rho(&residuals)));
        let squares = self.calibration().map_or((n - k) as f64, |c| c.means(rho)[1]);
        let (coordinates, error_sd) = (coordinates / scale, size / squares.sqrt());
        Ok(Fit { coordinates, error_sd, scale, residuals, rho })
    }

    pub fn estimates(&self, fit: &Fit) -> Estimates {
        let (lengths, units) = self.unit_rows();
        let spread = units.times(&self.whole_middle(&fit.residuals)).times(&units.t());
        let sd = spread.diag().mapv(|v| if v > NO_VARIANCE { v.sqrt() } else { f64::NAN });
        Estimates {
            coefficients: self.to_coefficients.dot(&(&fit.coordinates * fit.scale)),
            std_errors: &sd * &lengths * fit.scale,
            correlations: Array2::from_shape_fn(spread.dim(), |(i, j)| {
                (spread[[i, j]] + spread[[j, i]]) / (2.0 * (sd[i] * sd[j]))
            }),
        }
    }

    /// The rows of `to_coefficients`, as lengths and unit vectors, so that no square overflows.
    pub(super) fn unit_rows(&self) -> (Array1<f64>, Array2<f64>) {
        let lengths = self.to_coefficients.map_axis(Axis(1), length);
        let units = &self.to_coefficients / &lengths.view().insert_axis(Axis(1));
        (lengths, units)
    }

    /// Q', row-major.
    pub(super) fn vectors(&self) -> &[f64] {
        self.basis.vectors.as_slice().expect("a basis is row-major")
    }

    pub(super) fn calibration(&self) -> Option<&Calibration> {
        self.serial.as_ref().map(|serial| &serial.1)
    }

    pub(super) fn fourier(&self) -> &Fourier {
        &self.serial.as_ref().expect("only serial estimators use transforms").0
    }

    /// The weight of each lag's sum of products in the all-lags estimate of an autocovariance.
    pub(super) fn lag_weights(&self, window: Option<usize>) -> Vec<f64> {
        let n = self.rows();
        let taper = |k: usize| window.map_or(1.0, |lags| 1.0 - k as f64 / (lags + 1) as f64);
        (0..=window.unwrap_or(n - 1)).map(|k| taper(k) / (n - k) as f64).collect()
    }
}
