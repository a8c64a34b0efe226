//! Products with Toeplitz and cosine matrices of order n, by transforms of length 2n or more.

use std::f64::consts::PI;
use std::sync::Arc;

use ndarray::Array1;
pub use rustfft::num_complex::Complex64 as Complex;
use rustfft::{Fft, FftPlannerScalar};

use crate::linalg::poll_after;

pub struct Fourier {
    n: usize,
    plan: Arc<dyn Fft<f64>>,
}

impl Fourier {
    /// With a length that has only small factors, which is several times faster than a prime.
    pub fn new(n: usize) -> Self {
        let lengths = [1, 3, 9, 27].map(|odd| odd * (2 * n).div_ceil(odd).next_power_of_two());
        Self::of_length(n, lengths.into_iter().fold(usize::MAX, usize::min))
    }

    /// With the length 2n, which the sums of waves and cosines need.
    pub fn with_waves(n: usize) -> Self {
        Self::of_length(n, 2 * n)
    }

    fn of_length(n: usize, length: usize) -> Self {
        Self { n, plan: FftPlannerScalar::new().plan_fft_forward(length) }
    }

    pub fn length(&self) -> usize {
        self.plan.len()
    }

    /// The transform of the values, padded with zeros.
    pub fn transform<T: Into<Complex>>(&self, values: impl IntoIterator<Item = T>) -> Vec<Complex> {
        poll_after(self.length());
        let mut buffer = Vec::with_capacity(self.length());
        buffer.extend(values.into_iter().map(Into::into));
        buffer.resize(self.length(), Complex::ZERO);
        self.plan.process(&mut buffer);
        buffer
    }

    /// The first n values of the real sequence that has this transform.
    pub fn invert(&self, transform: impl IntoIterator<Item = Complex>) -> Array1<f64> {
        let values = self.transform(transform.into_iter().map(|value| value.conj()));
        values[..self.n].iter().map(|value| value.re / self.length() as f64).collect()
    }

    /// `sum_t x_t x_(t+k)` for each lag k.
    pub fn lag_products(&self, x: impl IntoIterator<Item = f64>) -> Array1<f64> {
        self.invert(self.transform(x).iter().map(|value| value.norm_sqr().into()))
    }

    /// Multiplication by the symmetric Toeplitz matrix whose first row starts with `row`.
    pub fn toeplitz(&self, row: &[f64]) -> impl Fn(&[f64]) -> Array1<f64> + use<'_> {
        let multipliers: Vec<f64> =
            self.transform(row.iter().copied()).iter().map(|z| 2.0 * z.re - row[0]).collect();
        move |x| {
            let transform = self.transform(x.iter().copied());
            self.invert(
                transform.iter().zip(&multipliers).map(|(value, multiplier)| value * multiplier),
            )
        }
    }

    /// `sum_t x_t exp(i pi j (t + 1/2) / n)`, from the transform of x.
    pub fn wave_sum(&self, transform: &[Complex], j: isize) -> Complex {
        debug_assert_eq!(self.length(), 2 * self.n);
        let place = (-j).rem_euclid(2 * self.n as isize) as usize;
        transform[place] * Complex::cis(PI * j as f64 / (2 * self.n) as f64)
    }

    /// `sum_t x_t cos(pi j (t + 1/2) / n)` for j from 1 to `terms`.
    pub fn cosine_sums<T: Into<Complex>>(
        &self,
        x: impl IntoIterator<Item = T>,
        terms: usize,
    ) -> Array1<Complex> {
        let transform = self.transform(x);
        let both = |j| self.wave_sum(&transform, j) + self.wave_sum(&transform, -j);
        (1..=terms as isize).map(|j| both(j) / 2.0).collect()
    }
}
