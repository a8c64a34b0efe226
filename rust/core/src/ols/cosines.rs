//! The covariance of the cosine estimator's projections, with no matrix of rows by terms.

use std::f64::consts::PI;

use ndarray::linalg::general_mat_mul;
use ndarray::{Array1, Array2};

use super::design::Design;
use super::fourier::{Complex, Fourier};
use super::serial::Sigma;

/// `F'M Sigma M F` and `F'f`, where `F_tj = sqrt(2 / terms) w_t cos(pi j (t + 1/2) / n)`.
pub fn projections(
    design: &Design,
    w: &[f64],
    f: &Array1<f64>,
    sigma: Sigma<'_>,
    terms: usize,
) -> (Array2<f64>, Array1<f64>) {
    let (fourier, q, k) = (design.fourier(), &design.basis.vectors, design.columns());
    crate::memory::reserve(8 * terms * (terms + k));
    let (mut plain, mut coloured) = (Array2::zeros((k, terms)), Array2::zeros((k, terms)));
    let mut inner = Array2::zeros((k, k));
    for (j, vector) in q.rows().into_iter().enumerate() {
        let product = sigma.times(vector);
        let paired = (0..w.len()).map(|t| Complex::new(vector[t], product[t]) * w[t]);
        let sums = fourier.cosine_sums(paired, terms);
        plain.row_mut(j).assign(&sums.mapv(|z| z.re));
        coloured.row_mut(j).assign(&sums.mapv(|z| z.im));
        inner.row_mut(j).assign(&q.dot(&product));
    }
    let mut covariance = lower_half(fourier, &sigma.scaled(w), sigma.rho, terms);
    general_mat_mul(1.0, &plain.t(), &(inner.dot(&plain) / 2.0 - coloured), 1.0, &mut covariance);
    let scale = 2.0 / terms as f64;
    for i in 0..terms {
        for j in 0..=i {
            let entry = (covariance[[i, j]] + covariance[[j, i]]) * scale;
            (covariance[[i, j]], covariance[[j, i]]) = (entry, entry);
        }
    }
    let link = fourier.cosine_sums(f.iter().zip(w).map(|(f, w)| f * w), terms);
    (covariance, link.mapv(|z| z.re * scale.sqrt()))
}

/// `sum v_t v_s rho^(t-s) cos_k(s) cos_j(t)` over s <= t, with half weight on s = t.
///
/// The sum over s is a wave of frequency k times a filter of v that is smooth in that frequency. So
/// a few filters, each with one transform, give every row by interpolation.
fn lower_half(fourier: &Fourier, v: &[f64], rho: f64, terms: usize) -> Array2<f64> {
    let step = PI / v.len() as f64;
    let nodes = nodes(rho, step, terms);
    let mut half = Array2::zeros((terms, terms));
    let (n, reach) = (v.len(), terms as isize);
    let share = |k: usize, node: f64| match nodes.len() == terms {
        true => f64::from(k as f64 == node),
        false => {
            let others = nodes.iter().filter(|&&other| other != node);
            others.map(|other| (k as f64 - other) / (node - other)).product()
        }
    };
    // A series followed by its mirrored conjugate has real sums, so two share a transform.
    for pair in nodes.chunks(2) {
        let mut both = vec![Complex::ZERO; 2 * n];
        for (&node, unit) in pair.iter().zip([Complex::ONE, Complex::I]) {
            let (decay, mut filtered) = (Complex::from_polar(rho, -step * node), Complex::ZERO);
            for (t, &v) in v.iter().enumerate() {
                filtered = filtered * decay + v;
                let value = (filtered - v / 2.0) * v;
                both[t] += unit * value;
                both[2 * n - 1 - t] += unit * value.conj();
            }
        }
        let transform = fourier.transform(both);
        let sums: Vec<Complex> =
            (-reach..=2 * reach).map(|j| fourier.wave_sum(&transform, j) / 4.0).collect();
        let rows = half.as_slice_mut().expect("the rows are contiguous").chunks_mut(terms);
        for (k, row) in (1..).zip(rows) {
            let weights = (share(k, pair[0]), pair.get(1).map_or(0.0, |&node| share(k, node)));
            if weights != (0.0, 0.0) {
                let around = sums[terms + k + 1..].iter().zip(sums[..terms + k].iter().rev());
                for (entry, (above, below)) in row.iter_mut().zip(around) {
                    *entry += weights.0 * (above.re + below.re) + weights.1 * (above.im + below.im);
                }
            }
        }
    }
    half
}

/// Chebyshev nodes that interpolate to rounding error, or every frequency if that is no more work.
fn nodes(rho: f64, step: f64, terms: usize) -> Vec<f64> {
    // The filter is bounded within -ln |rho| of the real axis, which sets the rate of convergence.
    let radius = terms as f64 / 2.0;
    let rate = (-rho.abs().max(1e-12).ln() / (step * radius)).asinh();
    let count = (33.0 / rate).ceil() + 1.0;
    if count >= terms.min(200) as f64 {
        return (1..=terms).map(|k| k as f64).collect();
    }
    (0..count as usize).map(|p| radius * (1.0 + (PI * (p as f64 + 0.5) / count).cos())).collect()
}
