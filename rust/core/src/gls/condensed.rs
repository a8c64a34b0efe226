//! Groups condensed to a few rows each, on which the likelihood's iteration costs less.
//!
//! Errors within a group have one variance, so rotating its rows leaves the likelihood as it is.
//! After a QR rotation, the rows beyond the rank of its regressors matter only through their sum of
//! squares, which one further row carries.

use std::sync::Arc;

use ndarray::{Array2, ArrayView2, Axis, s};

use super::columns::Columns;
use super::design::Model;
use crate::linalg::dense::Basis;
use crate::simd::Lane;

#[derive(Debug)]
pub(super) struct Condensed {
    pub model: Model,
    /// Each group's rows, and the orthonormal vectors that span its regressors.
    groups: Vec<(Vec<usize>, Array2<f64>)>,
}

impl Condensed {
    /// For a model of groups, if that at least halves the rows.
    pub fn of(model: &Model) -> Option<Self> {
        let (rows, n, k) = model.shape();
        let codes = model.z.codes().filter(|_| 2 * k * (n + 1) <= rows)?;
        let x = ArrayView2::from_shape((n, rows), model.x.values()).ok()?;
        let mut members = vec![Vec::new(); k];
        codes.iter().enumerate().for_each(|(t, &group)| members[group].push(t));
        crate::memory::reserve(4 * n * k * (n + 1));
        let mut vectors = Array2::zeros((n, k * (n + 1)));
        let (mut groups, mut codes, mut counts) = (Vec::new(), Vec::new(), Vec::new());
        let sizes: Vec<f64> = members.iter().map(|rows| rows.len() as f64).collect();
        for (group, rows) in members.into_iter().enumerate() {
            let basis = Basis::of_columns(x.select(Axis(1), &rows).t());
            let end = codes.len() + basis.rank();
            vectors.slice_mut(s![.., codes.len()..end]).assign(&basis.coordinates.t());
            codes.resize(end + 1, group);
            counts.resize(end, 0.0);
            counts.push(sizes[group]);
            groups.push((rows, basis.vectors));
        }
        let x = Columns::dense(vectors.slice(s![.., ..codes.len()]).to_owned());
        let z = Arc::new(Columns::groups(&codes, &sizes));
        Some(Self {
            model: Model { counts, observations: rows, ..Model::new(x, z, model.link) },
            groups,
        })
    }

    #[inline(always)]
    pub fn condense<L: Lane>(&self, out: &mut [L], y: &[L]) {
        let mut at = 0;
        for (rows, vectors) in &self.groups {
            let mut rest = L::zero();
            for &t in rows {
                rest += y[t] * y[t];
            }
            for vector in vectors.rows() {
                let mut sum = L::zero();
                for (i, &t) in rows.iter().enumerate() {
                    sum += y[t] * vector[i];
                }
                (out[at], rest) = (sum, rest - sum * sum);
                at += 1;
            }
            out[at] = rest.at_least(L::zero()).sqrt();
            at += 1;
        }
    }
}
