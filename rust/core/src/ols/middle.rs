//! The estimated covariance of W'y for orthonormal directions W: the middle of the sandwich.
//!
//! The fit and every replication share this code.

use ndarray::Array2;

use super::design::{Covariance, DIRECT_WORK, Design};
use crate::linalg::dense::matrix;
use crate::linalg::tall::weighted_gram;
use crate::linalg::{dot, gram, inner_products};
use crate::simd::{Lane, Real};

impl Design {
    /// The scratch that [`Design::middle`] needs for `m` directions.
    pub(super) fn work_len(&self, m: usize) -> usize {
        let n = self.rows();
        match self.covariance {
            Covariance::NeweyWest { lags } => m * (n + lags),
            Covariance::Cosines { terms } => m * (n + terms),
            Covariance::Classical | Covariance::AllLags { .. } => n,
            _ => m * n,
        }
    }

    /// Roughly the multiply-adds in the residuals and the middle of one sample.
    pub(super) fn sample_cost(&self, m: usize) -> f64 {
        let n = self.rows();
        let per_row = match self.covariance {
            Covariance::Cosines { terms } => m * if self.cosines.is_empty() { 800 } else { terms },
            Covariance::AllLags { window } => window.unwrap_or(n / 2).min(1600 * (m + 1)),
            _ => 2 * m,
        };
        n as f64 * (10 + 2 * self.columns() + m * (m + 3) / 2 + per_row) as f64
    }

    /// For a small all-lags problem, what each lag's sum of products adds to each entry.
    pub(super) fn lag_table(&self, directions: &[f64]) -> Vec<f64> {
        let Covariance::AllLags { window } = self.covariance else { return Vec::new() };
        let (n, weights) = (self.rows(), self.lag_weights(window));
        if weights.len() * n.max((directions.len() / n).pow(2)) > DIRECT_WORK {
            return Vec::new();
        }
        let mut table = Vec::new();
        for a in directions.chunks_exact(n) {
            for b in directions.chunks_exact(n) {
                table.extend(weights.iter().enumerate().map(|(k, weight)| {
                    let ahead = if k == 0 { 0.0 } else { dot::<f64, f64>(&a[k..], b) };
                    weight * (ahead + dot::<f64, f64>(a, &b[k..]))
                }));
            }
        }
        table
    }

    /// The estimate for every direction of the basis.
    pub(super) fn whole_middle(&self, residuals: &[f64]) -> Array2<f64> {
        use Covariance::{Hc0, Hc1, Hc2, Hc3};
        let k = self.columns();
        if let Hc0 | Hc1 | Hc2 | Hc3 = self.covariance {
            // This spares a second matrix of the regressors' size.
            let squares = residuals.iter().zip(&self.inflation).map(|(e, by)| (e * by).powi(2));
            return weighted_gram(self.vectors(), &squares.collect::<Vec<_>>());
        }
        let (mut middle, mut work) = (vec![0.0; k * k], f64::zeros(self.work_len(k)));
        self.middle(self.vectors(), &[], residuals, &mut work, &mut middle);
        matrix(&middle, k, k)
    }

    /// Writes the m by m estimate. An empty `lag_table` selects the Fourier transform.
    #[inline(always)]
    pub(super) fn middle<L: Lane>(
        &self,
        directions: &[f64],
        lag_table: &[f64],
        residuals: &[L],
        work: &mut [L],
        out: &mut [L],
    ) {
        let n = self.rows();
        let m = directions.len() / n;
        let (factors, len, scale): (&[L], _, _) = match self.covariance {
            Covariance::Classical => {
                let variance = dot::<L, L>(residuals, residuals) / (n - self.columns()) as f64;
                out.fill(L::zero());
                for s in 0..m {
                    out[s * m + s] = variance;
                }
                return;
            }
            Covariance::AllLags { window } => {
                return self.all_lags(window, directions, lag_table, residuals, work, out);
            }
            Covariance::NeweyWest { lags } => {
                // Bartlett's weights count the windows of lags + 1 rows that two rows share.
                for s in 0..m {
                    let (w, sums) = (&directions[s * n..][..n], &mut work[s * (n + lags)..]);
                    let mut sum = L::zero();
                    for t in 0..n + lags {
                        if t > lags {
                            sum -= residuals[t - lags - 1] * w[t - lags - 1];
                        }
                        if t < n {
                            sum += residuals[t] * w[t];
                        }
                        sums[t] = sum;
                    }
                }
                (work, n + lags, 1.0 / (lags + 1) as f64)
            }
            Covariance::Cosines { terms } => {
                let (scores, sums) = work.split_at_mut(m * n);
                self.scores(directions, residuals, scores);
                self.cosine_sums(scores, sums, [m, terms, n]);
                (sums, terms, 2.0 / terms as f64)
            }
            _ => {
                self.scores(directions, residuals, work);
                (work, n, 1.0)
            }
        };
        gram(out, factors, m, len);
        for entry in out {
            *entry = *entry * scale;
        }
    }

    #[inline(always)]
    fn scores<L: Lane>(&self, directions: &[f64], residuals: &[L], scores: &mut [L]) {
        let n = self.rows();
        let (residuals, inflation) = (&residuals[..n], &self.inflation[..n]);
        for (scores, w) in scores.chunks_exact_mut(n).zip(directions.chunks_exact(n)) {
            for t in 0..n {
                scores[t] = residuals[t] * (w[t] * inflation[t]);
            }
        }
    }

    #[inline(always)]
    fn cosine_sums<L: Lane>(&self, scores: &[L], sums: &mut [L], [m, terms, n]: [usize; 3]) {
        if !self.cosines.is_empty() {
            return inner_products::<L, f64>(sums, scores, &self.cosines, [m, terms, n]);
        }
        for lane in 0..L::WIDTH {
            for s in 0..m {
                let found =
                    self.fourier().cosine_sums(one_lane(&scores[s * n..][..n], lane), terms);
                for j in 0..terms {
                    sums[s * terms + j].lanes_mut()[lane] = found[j].re;
                }
            }
        }
    }

    #[inline(always)]
    fn all_lags<L: Lane>(
        &self,
        window: Option<usize>,
        directions: &[f64],
        lag_table: &[f64],
        residuals: &[L],
        work: &mut [L],
        out: &mut [L],
    ) {
        if lag_table.is_empty() {
            for lane in 0..L::WIDTH {
                let found = self.all_lags_by_fourier(window, directions, one_lane(residuals, lane));
                for (entry, value) in out.iter_mut().zip(found) {
                    entry.lanes_mut()[lane] = value;
                }
            }
            return;
        }
        let lags = lag_table.len() / out.len();
        for k in 0..lags {
            work[k] = dot::<L, L>(&residuals[k..], residuals);
        }
        for (entry, weights) in out.iter_mut().zip(lag_table.chunks_exact(lags)) {
            *entry = dot::<L, f64>(work, weights);
        }
    }

    fn all_lags_by_fourier(&self, window: Option<usize>, w: &[f64], e: Vec<f64>) -> Vec<f64> {
        let (n, products) = (self.rows(), self.fourier().lag_products(e));
        let row: Vec<_> =
            self.lag_weights(window).iter().zip(products).map(|(a, b)| a * b).collect();
        let times = self.fourier().toeplitz(&row);
        let entries = |a| {
            let product = times(a).to_vec();
            w.chunks_exact(n).map(move |b| dot::<f64, f64>(&product, b))
        };
        w.chunks_exact(n).flat_map(entries).collect()
    }
}

fn one_lane<L: Lane>(values: &[L], lane: usize) -> Vec<f64> {
    values.iter().map(|value| value.lanes()[lane]).collect()
}
