//! The variance estimate e'Ge under a known covariance Sigma: its moments and its exact law.

use ndarray::{Array1, Array2, ArrayView1, Axis, concatenate, s};

use super::contrast::Contrast;
use super::cosines::projections;
use super::design::{Covariance, Design};
use super::law::RatioLaw;
use super::serial::{Sigma, correlate};
use crate::linalg::dense::{Times, matrix, symmetric_eigen};
use crate::linalg::dot;
use crate::linalg::{poll_after, poll_in_loop};
use crate::{Error, Result, memory};

/// The most rows for which the all-lags moments are found under unequal variances.
const DENSE_ROWS: usize = 2000;

/// With V = w'Sigma w, f = M Sigma w and Omega = M Sigma M. In (3.6), a = n `link`,
/// b = n (`mean` - 1) and V_W = 2n `square`.
#[derive(Clone, Copy, Debug)]
pub struct Moments {
    /// V.
    pub variance: f64,
    /// f'Gf / V^2.
    pub link: f64,
    /// tr(G Omega) / V.
    pub mean: f64,
    /// tr((G Omega)^2) / V^2.
    pub square: f64,
}

/// G, for every estimator but the cosine one.
enum Form {
    /// `root_t root_s` times Bartlett's weight. It is diagonal when `lags` is zero.
    Banded {
        root: Vec<f64>,
        lags: usize,
    },
    Toeplitz {
        row: Vec<f64>,
    },
}

impl Contrast {
    /// The moments along each of a set of directions that span the hypothesis.
    ///
    /// They are the axes of the first autocorrelation, which do not depend on how H is written.
    pub fn moments(&self, sigma: Sigma<'_>) -> Result<Vec<Moments>> {
        sigma.check(self.design.rows())?;
        let w = matrix(&self.directions, self.restrictions(), self.design.rows());
        let lagged = w.slice(s![.., 1..]).times(&w.slice(s![.., ..-1]).t());
        let (_, axes) = symmetric_eigen((&lagged + &lagged.t()).view())?;
        let along = |axis: ArrayView1<'_, f64>| self.moments_along(&combine(axis, &w), sigma);
        axes.columns().into_iter().map(along).collect()
    }

    /// The law of the t ratio of the first direction under normal errors.
    ///
    /// It is exact if that takes an eigenproblem of order at most `limit`, and otherwise has the
    /// same [`Moments`].
    pub fn law(&self, sigma: Sigma<'_>, limit: usize) -> Result<RatioLaw> {
        let (design, w) = (&self.design, self.direction(0));
        sigma.check(design.rows())?;
        match design.covariance {
            Covariance::Cosines { terms } if terms <= limit => {
                let (variance, f) = self.variance_and_link(w, sigma);
                let (covariance, link) = projections(design, w, &f, sigma, terms);
                let (weights, axes) = symmetric_eigen((covariance / variance).view())?;
                let shares = (link / variance).dot(&axes).pow2() / &weights;
                Ok(RatioLaw::new(weights.view(), shares.view()))
            }
            _ if design.rows() <= limit => self.dense_law(w, sigma),
            _ => Ok(RatioLaw::matching(&self.moments_along(w, sigma)?)),
        }
    }

    fn variance_and_link(&self, w: &[f64], sigma: Sigma<'_>) -> (f64, Array1<f64>) {
        let product = sigma.times(w);
        (product.dot(&ArrayView1::from(w)), self.design.basis.residual(product.view()).0)
    }

    fn moments_along(&self, w: &[f64], sigma: Sigma<'_>) -> Result<Moments> {
        let design = &self.design;
        let (variance, f) = self.variance_and_link(w, sigma);
        let [link, mean, square] = match design.covariance {
            Covariance::Cosines { terms } => {
                let (covariance, link) = projections(design, w, &f, sigma, terms);
                [link.dot(&link), covariance.diag().sum(), covariance.fold(0.0, |s, c| s + c * c)]
            }
            Covariance::AllLags { .. } if sigma.sd.iter().any(|&sd| sd != sigma.sd[0]) => {
                let reason = "the all-lags terms under unequal variances need at most 2,000 rows";
                Error::require(w.len() <= DENSE_ROWS, reason)?;
                return Ok(self.dense_law(w, sigma)?.moments(variance));
            }
            _ => Form::new(design, w).traces(design, f, sigma),
        };
        let (link, square) = (link / variance.powi(2), square / variance.powi(2));
        Ok(Moments { variance, link, mean: mean / variance, square })
    }

    fn dense_law(&self, w: &[f64], sigma: Sigma<'_>) -> Result<RatioLaw> {
        // Row j is the response of the errors to innovation j.
        let (design, n) = (&self.design, w.len());
        memory::reserve(10 * n * n);
        let mut responses = Array2::zeros((n, n));
        for j in 0..n {
            let mut response = if j == 0 { 1.0 } else { (1.0 - sigma.rho * sigma.rho).sqrt() };
            for t in j..n {
                responses[[j, t]] = response * sigma.sd[t];
                response = if response.abs() < 1e-30 { 0.0 } else { response * sigma.rho };
            }
        }
        let loadings = responses.dot(&ArrayView1::from(w));
        let variance = loadings.dot(&loadings);
        let q = &design.basis.vectors;
        let residuals = &responses - responses.times(&q.t()).times(q);
        let form = Form::new(design, w).times(design, &residuals).times(&residuals.t());
        let (weights, axes) = symmetric_eigen((form / variance).view())?;
        Ok(RatioLaw::new(weights.view(), (loadings.dot(&axes).pow2() / variance).view()))
    }
}

impl Form {
    fn new(design: &Design, w: &[f64]) -> Self {
        let n = design.rows();
        let inflated = || w.iter().zip(&design.inflation).map(|(w, by)| w * by).collect();
        match design.covariance {
            Covariance::AllLags { window } => {
                let products = design.fourier().lag_products(w.iter().copied());
                let weights = design.lag_weights(window).into_iter().chain(std::iter::repeat(0.0));
                Self::Toeplitz { row: products.iter().zip(weights).map(|(a, b)| a * b).collect() }
            }
            Covariance::Classical => {
                let root = ((n - design.columns()) as f64).sqrt().recip();
                Self::Banded { root: vec![root; n], lags: 0 }
            }
            Covariance::NeweyWest { lags } => Self::Banded { root: inflated(), lags },
            _ => Self::Banded { root: inflated(), lags: 0 },
        }
    }

    /// G times each row.
    fn times(&self, design: &Design, rows: &Array2<f64>) -> Array2<f64> {
        match self {
            Self::Toeplitz { row } => map_rows(rows, design.fourier().toeplitz(row)),
            Self::Banded { root, lags } => {
                let root = ArrayView1::from(root);
                let scaled = rows * &root;
                if *lags == 0 {
                    return scaled * root;
                }
                let smooth = |x: &[f64]| {
                    moving_means(&moving_means(x, *lags), *lags)
                        .drain(*lags..x.len() + lags)
                        .collect()
                };
                map_rows(&scaled, smooth) * root * (lags + 1) as f64
            }
        }
    }

    /// f'Gf, tr(G Omega) and tr((G Omega)^2).
    fn traces(&self, design: &Design, f: Array1<f64>, sigma: Sigma<'_>) -> [f64; 3] {
        let [first, second] = match self {
            Self::Banded { root, lags } => banded_traces(&sigma.scaled(root), *lags, sigma.rho),
            Self::Toeplitz { row } => {
                let [first, second] = toeplitz_traces(design, row, sigma.rho);
                [first * sigma.sd[0].powi(2), second * sigma.sd[0].powi(4)]
            }
        };
        // Omega = Sigma + U C U', with U = [Q, Sigma Q] and C = [[Q'Sigma Q, -I], [-I, 0]].
        let (q, k) = (&design.basis.vectors, design.columns());
        memory::reserve(10 * q.len() + 16 * k * k);
        let u = concatenate![Axis(0), *q, map_rows(q, |row| sigma.times(row))];
        let mut c = Array2::from_shape_fn((2 * k, 2 * k), |(i, j)| -f64::from(i.abs_diff(j) == k));
        c.slice_mut(s![..k, ..k]).assign(&q.times(&u.slice(s![k.., ..]).t()));
        let gu = self.times(design, &u);
        let e = c.times(&u.times(&gu.t()));
        let cross = (gu.times(&map_rows(&gu, |row| sigma.times(row)).t()) * c).sum();
        let f = f.insert_axis(Axis(0));
        let link = (self.times(design, &f) * f).sum();
        [link, first + e.diag().sum(), second + 2.0 * cross + (&e * &e.t()).sum()]
    }
}

fn combine(weights: ArrayView1<'_, f64>, rows: &Array2<f64>) -> Vec<f64> {
    weights.insert_axis(Axis(0)).dot(rows).into_iter().collect()
}

fn map_rows(rows: &Array2<f64>, map: impl Fn(&[f64]) -> Array1<f64>) -> Array2<f64> {
    let mut mapped = Array2::zeros(rows.dim());
    for (mut target, row) in mapped.rows_mut().into_iter().zip(rows.rows()) {
        poll_after(row.len());
        target.assign(&map(&row.to_vec()));
    }
    mapped
}

/// The mean of each window of `lags + 1` places that overlaps x.
fn moving_means(x: &[f64], lags: usize) -> Vec<f64> {
    let (mut sum, at) = (0.0, |t: usize| x.get(t).copied().unwrap_or(0.0));
    let mean = |t: usize| {
        sum += at(t) - t.checked_sub(lags + 1).map_or(0.0, at);
        sum / (lags + 1) as f64
    };
    (0..x.len() + lags).map(mean).collect()
}

fn bartlett(lag: usize, lags: usize) -> f64 {
    1.0 - lag as f64 / (lags + 1) as f64
}

/// tr P and tr P^2 for P = G R, R being the AR(1) correlations.
///
/// Outside G's band a row of P decays geometrically, so one pass down the band finds both.
fn banded_traces(root: &[f64], lags: usize, rho: f64) -> [f64; 2] {
    let width = lags + 1;
    // The last `width` rows of P, from the diagonal to the edge of the band.
    memory::reserve(width * width);
    let mut recent = vec![0.0; width * width];
    let (mut first, mut second, mut far, mut band) = (0.0, 0.0, 0.0, vec![0.0; 2 * lags + 1]);
    for i in 0..root.len() {
        poll_in_loop(i, 8 * width);
        for (place, entry) in band.iter_mut().enumerate() {
            let other = (i + place).checked_sub(lags).and_then(|j| root.get(j)).unwrap_or(&0.0);
            *entry = root[i] * other * bartlett(place.abs_diff(lags), lags);
        }
        let row = correlate(rho, &band);
        recent[i % width * width..][..width].copy_from_slice(&row[lags..]);
        let mirrored = |lag: usize| recent[(i + width - lag) % width * width + lag];
        let near: f64 = (1..=lags).map(|lag| row[lags - lag] * mirrored(lag)).sum();
        first += row[lags];
        second += row[lags].powi(2) + 2.0 * (near + row[0] * far);
        far = rho * rho * (far + mirrored(lags));
    }
    [first, second]
}

/// The same for a Toeplitz G. Then P is Toeplitz too, less a term of rank one for each end.
fn toeplitz_traces(design: &Design, row: &[f64], rho: f64) -> [f64; 2] {
    let n = row.len();
    let both_sides: Vec<f64> = row[1..].iter().rev().chain(row).copied().collect();
    let c = &correlate(rho, &both_sides)[n - 1..];
    let mut cut_off = vec![0.0; n];
    for i in (0..n - 1).rev() {
        cut_off[i] = rho * (row[i + 1] + cut_off[i + 1]);
    }
    let powers: Vec<f64> = (0..n).map(|j| rho.powf(j as f64)).collect();
    let near = dot::<f64, f64>(&powers, &cut_off);
    let far: f64 = powers.iter().rev().zip(&cut_off).map(|(a, b)| a * b).sum();
    let cross = design.fourier().toeplitz(c)(&cut_off).dot(&ArrayView1::from(&powers));
    let squares: f64 = (1..n).map(|d| 2.0 * (n - d) as f64 * c[d] * c[d]).sum();
    let second = n as f64 * c[0] * c[0] + squares - 4.0 * cross + 2.0 * (near * near + far * far);
    [n as f64 * c[0] - 2.0 * near, second]
}
