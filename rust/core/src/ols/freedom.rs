//! Bell and McCaffrey's degrees of freedom of all coefficients at once.
//!
//! Each is `1 / sum_ij g_i g_j M_ij^2`, where g holds its squared weights over one minus the leverage.

use ndarray::{Array1, Array2, Axis, s};

use super::design::Design;
use super::heteroscedastic::{EXACT_WORK, over_rest};
use crate::linalg::dense::product;
use crate::memory;

/// Below this many multiply-adds for each coefficient, nothing is gained by sharing them.
const SHARED_WORK: f64 = 1e6;
const BLOCK_ROWS: usize = 256;

impl Design {
    /// None unless that is faster than one [`super::Contrast`] after another, and as accurate.
    pub fn degrees_of_freedom(&self) -> Option<Vec<f64>> {
        let (n, k) = (self.rows(), self.columns());
        let totals = if !(SHARED_WORK..=EXACT_WORK).contains(&(n as f64 * (k as f64).powi(2))) {
            return None;
        } else if n <= k * k / 2 {
            self.over_pairs_of_rows()
        } else if self.leverage.iter().all(|&h| h <= 0.5) {
            self.over_pairs_of_columns()
        } else {
            return None;
        };
        Some(totals.iter().map(|total| total.recip()).collect())
    }

    /// For each block of rows: its start, its part of Q', and every coefficient's g there.
    fn blocks(&self) -> impl Iterator<Item = (usize, Array2<f64>, Array2<f64>)> {
        let units = self.unit_rows().1;
        (0..self.rows()).step_by(BLOCK_ROWS).map(move |start| {
            let rows = start..self.rows().min(start + BLOCK_ROWS);
            let q = self.basis.vectors.slice(s![.., rows]).as_standard_layout().into_owned();
            let mut g = product(units.view(), q.view());
            for row in g.as_slice_mut().expect("a product is row-major").chunks_mut(q.ncols()) {
                row.iter_mut()
                    .zip(&self.leverage[start..])
                    .for_each(|(w, &h)| *w = over_rest(*w * *w, h));
            }
            (start, q, g)
        })
    }

    fn over_pairs_of_rows(&self) -> Array1<f64> {
        memory::reserve(3 * self.basis.vectors.len());
        let (blocks, mut totals) =
            (self.blocks().collect::<Vec<_>>(), Array1::zeros(self.columns()));
        for (i, (_, q, g)) in blocks.iter().enumerate() {
            let rows = q.t().as_standard_layout().into_owned();
            for (j, (_, other_q, other_g)) in blocks[..=i].iter().enumerate() {
                let mut m = product(rows.view(), other_q.view());
                if i == j {
                    m.diag_mut().mapv_inplace(|h| h - 1.0);
                }
                m.mapv_inplace(|entry| entry * entry);
                let sums = (product(g.view(), m.view()) * other_g).sum_axis(Axis(1));
                totals.scaled_add(if i == j { 1.0 } else { 2.0 }, &sums);
            }
        }
        totals
    }

    /// The sum is `sum_i g_i^2 (1 - 2 h_i)` and the squared entries of `Q' diag(g) Q`.
    fn over_pairs_of_columns(&self) -> Array1<f64> {
        let k = self.columns();
        let pairs = || (0..k).flat_map(|a| (0..=a).map(move |b| (a, b)));
        memory::reserve(k * k * (k + BLOCK_ROWS));
        let (mut totals, mut grams) =
            (Array1::zeros(k), Array2::<f64>::zeros((k, k * (k + 1) / 2)));
        for (start, q, g) in self.blocks() {
            let (len, q) = (q.ncols(), q.as_slice().expect("the layout is standard"));
            let mut products = Vec::with_capacity(grams.ncols() * len);
            for (a, b) in pairs() {
                products.extend(q[a * len..][..len].iter().zip(&q[b * len..]).map(|(a, b)| a * b));
            }
            let products = Array2::from_shape_vec((grams.ncols(), len), products).expect("it fits");
            grams += &product(g.view(), products.t());
            let rest: Array1<f64> =
                self.leverage[start..][..len].iter().map(|h| 1.0 - 2.0 * h).collect();
            totals += &g.pow2().dot(&rest);
        }
        let times: Array1<f64> = pairs().map(|(a, b)| if a == b { 1.0 } else { 2.0 }).collect();
        totals + grams.pow2().dot(&times)
    }
}
