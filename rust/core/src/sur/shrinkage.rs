//! The Sigma that the bootstrap of a restricted system draws from.
//!
//! With many equations for the periods, the residuals' correlation matrix is much nearer to singular
//! than the true one, and drawing from it makes the test conservative. Its log determinant has a
//! bias that is the same for every Sigma, so shrinking by that measure keeps strong true
//! correlations. A weight chosen for mean squared error does not, and over-rejects badly.

use ndarray::Array2;

use crate::linalg::{cholesky, log_determinant};
use crate::simd::ln;

/// The share of the bias that is removed, set by simulation. Errors in rho and in the first stage
/// already offset some of it, so removing all of it over-rejects.
const SHARE: f64 = 0.65;
const BISECTIONS: usize = 20;

/// Scales all correlations by one factor.
pub fn shrink(sigma: &mut Array2<f64>, periods: usize) {
    let (m, scales) = (sigma.nrows(), sigma.diag().mapv(f64::sqrt));
    let mut factor = vec![0.0; m * m];
    let mut log_det = |kept: f64| {
        for ((i, j), entry) in sigma.indexed_iter() {
            factor[i * m + j] = if i == j { 1.0 } else { kept * entry / scales[i] / scales[j] };
        }
        cholesky(&mut factor, m);
        log_determinant(&factor, m)
    };
    // In Bartlett's decomposition the jth pivot has j fewer degrees of freedom than a variance. The
    // mean logarithm of a chi-square is close to that of one less than its degrees of freedom.
    let mean_log = |lost: usize| ln((periods as f64 - lost as f64 - 1.0).max(0.5));
    let bias: f64 = (1..m).map(|j| mean_log(j) - mean_log(0)).sum();
    let target = log_det(1.0) - SHARE * bias;
    let (mut low, mut high) = (0.0, 1.0);
    for _ in 0..BISECTIONS {
        let middle = (low + high) / 2.0;
        *if log_det(middle) >= target { &mut low } else { &mut high } = middle;
    }
    sigma.indexed_iter_mut().filter(|((i, j), _)| i != j).for_each(|(_, entry)| *entry *= high);
}
