//! The order-1/T terms of the Wald statistic.
//!
//! They are the paper's (31), (41), (56) and (57), summed block by block so that no MT by MT or
//! M^2 by M^2 matrix is formed. Below, `Xi = V H' inv(H V H') H V = U'U`, and `S o G` multiplies
//! block (i, j) of G by `S_ij`.

use ndarray::{Array1, Array2, ArrayRef2, ArrayView1, ArrayView2, Axis, aview1, s};

use super::bias::Biases;
use super::design::{BLOCK, Design};
use super::wald::{Contrast, Wald};
use super::work::Work;
use super::{Fit, Model};
use crate::engine::Run;
use crate::linalg::dense::{flat, matrix, product};
use crate::linalg::{blocks, dot, solve_lower, solve_upper};
use crate::{Error, Result};

/// The most numbers that the rho part may hold for one hypothesis.
const LARGEST_RHO_PART: usize = 200_000_000;

#[derive(Clone, Copy, Debug, Default)]
pub struct Terms {
    pub tr_lc: f64,
    pub tr_ld: f64,
    pub c_l_c: f64,
    pub c_kappa: f64,
    pub kappa0: f64,
    pub xi1: f64,
    pub xi2: f64,
    /// For one restriction, T times the relative variance that estimating the errors' law adds
    /// (Rothenberg, 1984).
    pub v_z: f64,
}

/// The parts of a fit's terms that do not depend on the hypothesis.
pub struct Expansion {
    sigma: Array2<f64>,
    weights: Array2<f64>,
    /// B, less the blocks that a diagonal Sigma never meets.
    b: Array2<f64>,
    v: Array2<f64>,
    /// `S o (B (S o V) B)`.
    sandwich: Array2<f64>,
    /// T times the bias of S.
    weight_bias: Array2<f64>,
    /// T times the expected square of S's relative error: M + 1, or 2 for a diagonal Sigma.
    dispersion: f64,
    kappa0: f64,
    biases: Biases,
    /// When rho is estimated, the moments of the derivative of Z* in rho with Z*.
    slopes: Array2<f64>,
}

impl Expansion {
    pub fn new(model: &Model, fit: &Fit, as_published: bool) -> Self {
        let (design, work) = (&model.design, &fit.work);
        let (m, n) = (design.equations, design.size);
        let v = design.on_theta(design.on_theta(fit.free_covariance()).reversed_axes());
        let biases = Biases::new(model, work, &v, as_published);
        let (weights, mut b) = (matrix(&work.weights, m, m), matrix(&work.b, n, n));
        let mut sigma_bias = &biases.sigma + &biases.sigma_from_rho;
        let mut dispersion = m as f64 + 1.0;
        if model.estimator.diagonal {
            b = by_block(design, &Array2::eye(m), &b);
            sigma_bias *= &Array2::eye(m);
            dispersion = 2.0;
        }
        let slopes =
            if biases.rho.is_empty() { Array2::zeros((0, 0)) } else { slopes(design, work) };
        let shrunk = product(product(weights.view(), sigma_bias.view()).view(), weights.view());
        Self {
            sigma: matrix(&work.sigma, m, m),
            sandwich: sandwich(design, &weights, &b, &v),
            weight_bias: &weights * dispersion - shrunk,
            // The GLS residuals' own bias contributes tr(S BiasGL) = -n, which cancels.
            kappa0: -inner(&weights, &biases.sigma) / m as f64,
            weights,
            b,
            v,
            dispersion,
            biases,
            slopes,
        }
    }

    pub fn terms(
        &self,
        model: &Model,
        fit: &Fit,
        contrast: &Contrast,
        run: &Run<'_>,
    ) -> Result<Terms> {
        let (u, m) = (directions(model, fit, contrast), contrast.restrictions() as f64);
        let mut terms = self.sigma_part(&model.design, &u, run)?;
        if !self.biases.rho.is_empty() {
            self.add_rho_part(&mut terms, &model.design, fit, &u, run)?;
        }
        terms.xi2 = terms.tr_ld + terms.c_l_c / 4.0;
        terms.xi1 =
            terms.tr_lc + terms.tr_ld - terms.c_l_c / 4.0 + terms.c_kappa - m * terms.kappa0;
        Ok(terms)
    }

    fn sigma_part(&self, design: &Design, u: &Array2<f64>, run: &Run<'_>) -> Result<Terms> {
        let xi = product(u.t(), u.view());
        let c = block_traces(design, &xi, &self.b);
        let weighted = product(self.weights.view(), c.view());
        let c_l_c = 2.0 * (&weighted * &weighted.t()).sum();
        let (mut with_v, mut with_xi) = (inner(&self.sandwich, &xi), 0.0);
        for direction in u.rows() {
            run.check()?;
            let mut parts = Array2::zeros((design.size, design.equations));
            for ((x, y), &moment) in self.b.indexed_iter() {
                parts[[x, design.owner[y]]] += moment * direction[y];
            }
            let parts = product(parts.view(), self.weights.view());
            for ((x, y), &v) in self.v.indexed_iter() {
                let crossed = parts[[x, design.owner[y]]] * parts[[y, design.owner[x]]];
                with_v += crossed * v;
                with_xi += crossed * xi[[x, y]];
            }
        }
        let tr_ld = match u.nrows() {
            1 => c_l_c / 2.0,
            _ => (inner(&sandwich(design, &self.weights, &self.b, &xi), &xi) + with_xi) / 2.0,
        };
        Ok(Terms {
            tr_lc: self.dispersion * u.nrows() as f64 - 2.0 * with_v,
            v_z: self.dispersion * u.nrows() as f64 - with_v,
            tr_ld,
            c_l_c,
            c_kappa: inner(&self.weight_bias, &c),
            kappa0: self.kappa0,
            ..Terms::default()
        })
    }

    fn add_rho_part(
        &self,
        terms: &mut Terms,
        design: &Design,
        fit: &Fit,
        u: &Array2<f64>,
        run: &Run<'_>,
    ) -> Result<()> {
        let (equations, m, spread) = (design.equations, u.nrows(), &self.biases.rho_covariance);
        if equations * m * m > LARGEST_RHO_PART {
            return Err(Error::TooManyRestrictions);
        }
        crate::memory::reserve(3 * equations * m * m);
        // Row i holds the m by m matrix a_i = U g_i.
        let mut a = Array2::zeros((equations, m * m));
        for (column, direction) in u.rows().into_iter().enumerate() {
            run.check()?;
            let g = self.rho_derivatives(terms, design, fit, direction);
            a.slice_mut(s![.., column * m..(column + 1) * m]).assign(&product(g.view(), u.t()));
        }
        let mixed = product(spread.view(), a.view());
        for ((i, at), &entry) in a.indexed_iter() {
            terms.tr_ld += entry * mixed[[i, at % m * m + at / m]] / 2.0;
        }
        let traces: Array1<f64> = a.slice(s![.., ..;m + 1]).sum_axis(Axis(1));
        terms.c_l_c += traces.dot(&spread.dot(&traces));
        terms.c_kappa += traces.dot(&self.biases.rho);
        Ok(())
    }

    /// For one row of U: the derivative `g_i` of the normal equations in each rho, whose shares it
    /// adds to `terms`. Q1 and Q2 are the first and second derivatives of the transform.
    fn rho_derivatives(
        &self,
        terms: &mut Terms,
        design: &Design,
        fit: &Fit,
        direction: ArrayView1<'_, f64>,
    ) -> Array2<f64> {
        let (m, spread) = (design.equations, &self.biases.rho_covariance);
        let SeriesSums { zz, dd, zd, curvature } = self.series_sums(design, &fit.work, direction);
        let crossed = 2.0 * spread.diag().dot(&zd);
        let mut g = Array2::zeros((m, design.size));
        for ((x, y), &slope) in self.slopes.indexed_iter() {
            let i = design.owner[x];
            let weighted = slope * self.weights[[i, design.owner[y]]];
            g[[i, y]] += weighted * direction[x];
            g[[i, x]] += weighted * direction[y];
        }
        let explained = product(product(g.view(), self.v.view()).view(), g.t());
        let filtered = inner(spread, &(zz * &self.sigma));
        let unexplained = inner(spread, &(dd * &self.weights - explained));
        terms.tr_lc += crossed + spread.diag().dot(&curvature) + filtered + 2.0 * unexplained;
        terms.v_z += crossed + filtered + unexplained;
        g
    }

    /// The sums for one row of U, from the last block of periods to the first.
    fn series_sums(
        &self,
        design: &Design,
        work: &Work<f64>,
        direction: ArrayView1<'_, f64>,
    ) -> SeriesSums {
        let (m, periods, rho, root) = (design.equations, design.periods, &work.rho, &work.root);
        let (mut zz, mut dd) = (Array2::zeros((m, m)), Array2::zeros((m, m)));
        let (mut zd, mut curvature) = (Array1::zeros(m), Array1::zeros(m));
        let size = periods.min(BLOCK);
        let (mut w, mut d, mut transformed) =
            (vec![0.0; size + 1], vec![0.0; m * size], vec![0.0; m * size]);
        let mut later = vec![[0.0; 2]; m];
        for block in blocks(periods, BLOCK).rev() {
            let (len, is_first) = (block.len(), block.start == 0);
            let (d, transformed) = (&mut d[..m * len], &mut transformed[..m * len]);
            for (i, (d, transformed)) in
                d.chunks_mut(len).zip(transformed.chunks_mut(len)).enumerate()
            {
                // `w` begins with the period before the block.
                w.fill(0.0);
                for x in design.block(i) {
                    let z = &design.z[x * periods..][block.start.saturating_sub(1)..block.end];
                    let (from, weight) = (usize::from(is_first), direction[x]);
                    w[from..].iter_mut().zip(z).for_each(|(w, z)| *w += weight * z);
                }
                for ((d, transformed), pair) in
                    d.iter_mut().zip(&mut *transformed).zip(w.windows(2))
                {
                    (*d, *transformed) = (-pair[0], pair[1] - rho[i] * pair[0]);
                }
                if is_first {
                    (d[0], transformed[0]) = (-rho[i] / root[i] * w[1], root[i] * w[1]);
                    curvature[i] = -w[1] / root[i].powi(3);
                }
            }
            let mut z = product(self.weights.view(), view(transformed, m));
            for (i, mut row) in z.rows_mut().into_iter().enumerate() {
                // The row turns from v into z.
                let (row, [mut v, mut z]) = (row.as_slice_mut().expect("a row"), later[i]);
                for entry in row.iter_mut().rev() {
                    (z, v) = (rho[i] * z - v, *entry);
                    *entry = z;
                }
                later[i] = [v, z];
                if is_first {
                    row[0] = (z - rho[i] / root[i] * v) / root[i];
                    curvature[i] *= v;
                }
                zd[i] += dot(row, &d[i * len..]);
            }
            zz += &product(z.view(), z.t());
            dd += &product(view(d, m), view(d, m).t());
        }
        SeriesSums { zz, dd, zd, curvature }
    }
}

/// Sums over the periods, by equation. With w the means in one direction, `d = Q1 w`, `v = S Q w`
/// and `z = inv(Q') Q1' v`.
struct SeriesSums {
    zz: Array2<f64>,
    dd: Array2<f64>,
    zd: Array1<f64>,
    /// `v' Q2 w`.
    curvature: Array1<f64>,
}

/// The inner products of `Q1 z_x` and `Q z_y`, from the design's moments.
fn slopes(design: &Design, work: &Work<f64>) -> Array2<f64> {
    let Design { size: n, owner, first, last, level, lagged, .. } = design;
    Array2::from_shape_fn((*n, *n), |(x, y)| {
        let (i, j) = (owner[x], owner[y]);
        let start = work.rho[i] / work.root[i] * work.root[j] * first[x] * first[y];
        work.rho[j] * (level[x * n + y] - last[x] * last[y]) - lagged[y * n + x] - start
    })
}

/// U, in the coordinates of theta.
fn directions(model: &Model, fit: &Fit, contrast: &Contrast) -> Array2<f64> {
    let (m, free) = (contrast.restrictions(), model.design.free);
    let mut wald = Wald::new(model, m);
    wald.statistic(&fit.work, contrast, &[]);
    wald.whitened.chunks_mut(free).for_each(|row| solve_upper(&fit.work.factor, row));
    let mut u = matrix(&wald.whitened, m, free);
    for mut column in u.columns_mut() {
        let mut values = column.to_vec();
        solve_lower(&wald.factor, &mut values);
        column.assign(&ArrayView1::from(&values));
    }
    model.design.on_theta(u)
}

/// `S o (B (S o G) B)`.
fn sandwich(design: &Design, s: &Array2<f64>, b: &Array2<f64>, g: &Array2<f64>) -> Array2<f64> {
    let half = product(b.view(), by_block(design, s, g).view());
    by_block(design, s, &product(half.view(), b.view()))
}

/// `scales o whole`.
pub fn by_block(design: &Design, scales: &Array2<f64>, whole: &Array2<f64>) -> Array2<f64> {
    let mut scaled = flat(whole.view());
    for (row, &i) in scaled.chunks_mut(design.size).zip(&design.owner) {
        for (j, scale) in scales.row(i).iter().enumerate() {
            row[design.block(j)].iter_mut().for_each(|entry| *entry *= scale);
        }
    }
    Array2::from_shape_vec(whole.dim(), scaled).expect("the length fits")
}

/// The matrix of `tr(left_ij right_ji)`, for a symmetric `right`.
pub fn block_traces(design: &Design, left: &Array2<f64>, right: &Array2<f64>) -> Array2<f64> {
    let mut traces = Array2::zeros((design.equations, design.equations));
    let (n, left, right) = (design.size, left.as_standard_layout(), right.as_standard_layout());
    let [left, right] = [&left, &right].map(|own| own.as_slice().expect("the layout is standard"));
    for ((left, right), &i) in left.chunks(n).zip(right.chunks(n)).zip(&design.owner) {
        for (j, trace) in traces.row_mut(i).iter_mut().enumerate() {
            *trace += dot(&left[design.block(j)], &right[design.block(j)]);
        }
    }
    traces
}

/// `tr(left' right)`.
pub fn inner(left: &ArrayRef2<f64>, right: &ArrayRef2<f64>) -> f64 {
    match (left.as_slice(), right.as_slice()) {
        (Some(left), Some(right)) => aview1(left).dot(&aview1(right)),
        _ => left.iter().zip(right).map(|(x, y)| x * y).sum(),
    }
}

fn view(values: &[f64], rows: usize) -> ArrayView2<'_, f64> {
    ArrayView2::from_shape((rows, values.len() / rows), values).expect("the length fits")
}
