//! The order-1/T terms of the Wald statistic.
//!
//! They are the paper's (31), (41), (56) and (57), summed block by block so that no MT by MT or
//! M^2 by M^2 matrix is formed. Below, `Xi = V H' inv(H V H') H V = U'U`, and `S o G` multiplies
//! block (i, j) of G by `S_ij`.

use ndarray::{Array1, Array2, ArrayRef2, ArrayView1, ArrayView2, Axis, s};

use super::bias::Biases;
use super::design::Design;
use super::wald::{Contrast, Wald};
use super::work::{Work, add_means};
use super::{Fit, Model};
use crate::engine::Run;
use crate::linalg::dense::{matrix, product};
use crate::linalg::{dot, solve_lower, solve_upper};
use crate::{Error, Result, ar1};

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
        let (m, periods) = (design.equations, design.periods);
        let (rho, root, spread) = (&fit.work.rho, &fit.work.root, &self.biases.rho_covariance);
        let mut w = vec![0.0; m * periods];
        add_means(design, &mut w, &direction.to_vec());
        let starts: Vec<f64> = w.iter().copied().step_by(periods).collect();
        let mut d = vec![0.0; m * periods];
        for (i, (w, d)) in w.chunks_mut(periods).zip(d.chunks_mut(periods)).enumerate() {
            d[0] = -rho[i] / root[i] * w[0];
            d[1..].iter_mut().zip(w.iter()).for_each(|(d, w)| *d = -w);
            ar1::transform(w, rho[i], root[i]);
        }
        let mut z = product(self.weights.view(), view(&w, m));
        for (i, mut row) in z.rows_mut().into_iter().enumerate() {
            // The row turns from v = S w into z = inv(Q') Q1' v.
            let row = row.as_slice_mut().expect("a row");
            let first = row[0];
            for t in 0..periods {
                row[t] = -row.get(t + 1).copied().unwrap_or(0.0);
            }
            row[0] -= rho[i] / root[i] * first;
            ar1::untransform_transposed(row, rho[i], root[i]);
            let curvature = -starts[i] * first / root[i].powi(3);
            let crossed = 2.0 * dot(row, &d[design.series(i)]);
            terms.tr_lc += spread[[i, i]] * (crossed + curvature);
            terms.v_z += spread[[i, i]] * crossed;
        }
        let d = view(&d, m);
        let mut g = Array2::zeros((m, design.size));
        for ((x, y), &slope) in self.slopes.indexed_iter() {
            let i = design.owner[x];
            let weighted = slope * self.weights[[i, design.owner[y]]];
            g[[i, y]] += weighted * direction[x];
            g[[i, x]] += weighted * direction[y];
        }
        let explained = product(product(g.view(), self.v.view()).view(), g.t());
        let filtered = inner(spread, &(product(z.view(), z.t()) * &self.sigma));
        let unexplained = inner(spread, &(product(d, d.t()) * &self.weights - explained));
        terms.tr_lc += filtered + 2.0 * unexplained;
        terms.v_z += filtered + unexplained;
        g
    }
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
    let owner = &design.owner;
    Array2::from_shape_fn(whole.dim(), |(x, y)| scales[[owner[x], owner[y]]] * whole[[x, y]])
}

/// The matrix of `tr(left_ij right_ji)`, for a symmetric `right`.
pub fn block_traces(design: &Design, left: &Array2<f64>, right: &Array2<f64>) -> Array2<f64> {
    let mut traces = Array2::zeros((design.equations, design.equations));
    for ((x, y), &entry) in left.indexed_iter() {
        traces[[design.owner[x], design.owner[y]]] += entry * right[[x, y]];
    }
    traces
}

/// `tr(left' right)`.
pub fn inner(left: &ArrayRef2<f64>, right: &ArrayRef2<f64>) -> f64 {
    left.iter().zip(right).map(|(x, y)| x * y).sum()
}

fn view(values: &[f64], rows: usize) -> ArrayView2<'_, f64> {
    ArrayView2::from_shape((rows, values.len() / rows), values).expect("the length fits")
}
