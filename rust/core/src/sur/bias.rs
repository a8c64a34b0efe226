//! T times the bias of Sigma and of rho, and T times the covariance of rho.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayView2, s};

use super::design::{BLOCK, Design, block_diagonal};
use super::terms::{block_traces, by_block, inner};
use super::work::Work;
use super::{Model, Rho, RhoEstimator, Sigma};
use crate::ar1;
use crate::linalg::dense::{Times, matrix, product};
use crate::linalg::{blocks, cholesky, inner_products, invert_factor};

pub struct Biases {
    /// Of Sigma, were rho known.
    pub sigma: Array2<f64>,
    /// What estimating rho adds to that. The paper's (A.90) leaves it out.
    pub sigma_from_rho: Array2<f64>,
    /// kappa, as in (A.93) and (A.94); empty when rho is known.
    pub rho: Array1<f64>,
    /// L. The paper's (A.86) lacks the squared correlation.
    pub rho_covariance: Array2<f64>,
}

impl Biases {
    pub fn new(model: &Model, work: &Work<f64>, v: &Array2<f64>, as_published: bool) -> Self {
        let m = model.design.equations;
        let (sigma, rho) = (matrix(&work.sigma, m, m), &work.rho);
        let mut biases = Self {
            sigma: sigma_bias(model, work, &sigma, v),
            sigma_from_rho: Array2::zeros((m, m)),
            rho: Array1::zeros(0),
            rho_covariance: Array2::zeros((0, 0)),
        };
        let Some(estimator) = model.estimator.rho_estimator() else { return biases };
        biases.rho = rho_bias(model, work, &sigma, estimator, as_published);
        biases.rho_covariance = Array2::from_shape_fn((m, m), |(i, j)| {
            let overlap = sigma[[i, j]] / sigma[[i, i]] * sigma[[i, j]] / sigma[[j, j]];
            let spread = (work.root[i] * work.root[j]).powi(2) / (1.0 - rho[i] * rho[j]);
            if as_published { spread } else { overlap * spread }
        });
        let mut absorbed = sigma.clone();
        if matches!(model.estimator.rho, Rho::Common(_)) {
            let (bias, covariance) = (biases.rho.sum(), biases.rho_covariance.sum());
            biases.rho.fill(bias / m as f64);
            biases.rho_covariance.fill(covariance / (m * m) as f64);
            absorbed = (&sigma / &sigma.diag()).dot(&sigma) / m as f64;
        }
        if !as_published {
            biases.sigma_from_rho = Array2::from_shape_fn((m, m), |(i, j)| {
                let added = biases.rho_covariance[[i, j]] / (1.0 - rho[i] * rho[j]);
                sigma[[i, j]] * added - 2.0 * absorbed[[i, j]]
            });
        }
        biases
    }
}

fn sigma_bias(
    model: &Model,
    work: &Work<f64>,
    sigma: &Array2<f64>,
    v: &Array2<f64>,
) -> Array2<f64> {
    let design = &model.design;
    let b = matrix(&work.b, design.size, design.size);
    let mut bias = match model.estimator.sigma {
        Sigma::AllRegressors => sigma * -work.rank,
        Sigma::Steps(0) => {
            // The first stage's residual maker is I - Z*' W Z*.
            let own: Vec<_> = (0..design.equations).map(|i| own_block(design, &b, i)).collect();
            let w = match model.first_stage_restriction() {
                Some(restriction) => {
                    let n = &restriction.directions;
                    n.t().times(&inverse(n.times(&block_diagonal(&own)).times(&n.t()))).times(n)
                }
                None => block_diagonal(&own.into_iter().map(inverse).collect::<Vec<_>>()),
            };
            let lost = block_traces(design, &w, &b).dot(sigma);
            let spread =
                product(product(w.view(), by_block(design, sigma, &b).view()).view(), w.view());
            block_traces(design, &spread, &b) - &lost - lost.t()
        }
        _ => -block_traces(design, v, &b),
    };
    if model.estimator.geomean {
        for ((i, j), entry) in bias.indexed_iter_mut() {
            *entry += sigma[[i, j]] * (design.widths[i] + design.widths[j]) as f64 / 2.0;
        }
    }
    bias
}

fn rho_bias(
    model: &Model,
    work: &Work<f64>,
    sigma: &Array2<f64>,
    estimator: RhoEstimator,
    as_published: bool,
) -> Array1<f64> {
    use RhoEstimator::*;
    let design = &model.design;
    let (m, rho) = (design.equations, Array1::from(work.rho.clone()));
    let printed =
        |which: usize| Array1::from_shape_fn(m, |i| printed_bias(design, i, rho[i])[which]);
    let after_gls = || {
        if as_published {
            return printed(1);
        }
        let b = ArrayView2::from_shape((design.size, design.size), &work.b).expect("B is square");
        Array1::from_shape_fn(m, |i| {
            let own = inverse(b.slice(s![design.block(i), design.block(i)]).to_owned());
            ratio_bias(design, rho[i], own_traces(design, i, &own))
        })
    };
    let after_least_squares = || match model.first_stage_restriction() {
        _ if as_published => printed(0),
        Some(restriction) => {
            let projection = restriction.directions.t().times(&restriction.directions);
            least_squares_bias(design, work, sigma, 0..m, projection).collect::<Array1<f64>>()
        }
        None => (0..m)
            .flat_map(|i| {
                least_squares_bias(
                    design,
                    work,
                    sigma,
                    i..i + 1,
                    Array2::eye(design.block(i).len()),
                )
            })
            .collect(),
    };
    match estimator {
        LeastSquares => after_least_squares(),
        DurbinWatson => after_least_squares() + 1.0,
        Regression | Parks => after_least_squares() + &rho,
        Gls => after_gls(),
        // (A.94) gives this estimator the bias of `Gls`, overlooking its shorter denominator.
        PraisWinsten => after_gls() + &rho * if as_published { 0.0 } else { 2.0 },
        MaximumLikelihood | IteratedRegression => after_gls() + &rho,
        Reml => rho * -2.0,
    }
}

/// The large-T biases after least squares and after GLS, as printed in (A.91) to (A.94).
fn printed_bias(design: &Design, equation: usize, rho: f64) -> [f64; 2] {
    // Both are 0/0 at zero.
    let rho = if rho.abs() < 1e-6 { 1e-6 } else { rho };
    let moments = |filter: fn(&mut [f64], f64, f64)| {
        let mut z = design.basis(equation).to_vec();
        z.chunks_mut(design.periods).for_each(|row| filter(row, rho, ar1::root(rho)));
        let z = matrix(&z, design.block(equation).len(), design.periods);
        product(z.view(), z.t())
    };
    let (b, theta) = (moments(ar1::transform), moments(ar1::untransform_transposed));
    let (k, share) = (b.nrows() as f64, 1.0 - rho * rho);
    let c1 = share * (share * theta.diag().sum() + (&b * &theta).sum());
    let c2 = share * inverse(b).diag().sum();
    let least_squares = -((k + 3.0) * rho + (c1 - 2.0 * k) / (2.0 * rho));
    [least_squares, least_squares + (c1 - share * (c2 + k)) / (2.0 * rho)]
}

/// For equations whose coordinates are fitted together, by `projection` of their own.
fn least_squares_bias<'a>(
    design: &'a Design,
    work: &'a Work<f64>,
    sigma: &'a Array2<f64>,
    equations: Range<usize>,
    projection: Array2<f64>,
) -> impl Iterator<Item = f64> + 'a {
    let span = design.block(equations.start).start..design.block(equations.end - 1).end;
    let owner = &design.owner[span.clone()];
    let [mut spread, mut lagged] = filtered_moments(design, work, span.clone());
    for ((x, y), entry) in spread.indexed_iter_mut() {
        *entry *= sigma[[owner[x], owner[y]]];
        lagged[[x, y]] *= sigma[[owner[x], owner[y]]];
    }
    equations.map(move |i| {
        let block = design.block(i);
        let part = s![block.start - span.start..block.end - span.start, ..];
        let own = projection.slice(part);
        let fitted = product(product(own, spread.view()).view(), own.t());
        let [squares, lags] = own_traces(design, i, &fitted);
        let with_errors = |moments: &Array2<f64>| 2.0 * inner(&own, &moments.slice(part));
        let lost = [with_errors(&spread) - squares, with_errors(&lagged) - lags];
        ratio_bias(design, work.rho[i], lost.map(|sum| sum / sigma[[i, i]]))
    })
}

/// `F F'` and `G F'`, for rows `F = Z inv(Q)` and `G = Z N inv(Q)`. N averages a period's
/// neighbours, so that `u'N u` is the sum of `u_t u_(t-1)`.
fn filtered_moments(design: &Design, work: &Work<f64>, span: Range<usize>) -> [Array2<f64>; 2] {
    let (n, periods) = (span.len(), design.periods);
    let (mut filtered, mut carried) = (vec![0.0; 2 * n * periods.min(BLOCK)], vec![[0.0; 2]; n]);
    let (mut sums, mut part) = (vec![0.0; 2 * n * n], vec![0.0; 2 * n * n]);
    for block in blocks(periods, BLOCK).rev() {
        let len = block.len();
        let (all_f, all_g) = filtered.split_at_mut(n * len);
        let rows = all_f.chunks_mut(len).zip(all_g.chunks_mut(len));
        for ((x, (f, g)), carried) in span.clone().zip(rows).zip(&mut carried) {
            let (z, i) = (&design.z[x * periods..][..periods], design.owner[x]);
            let at = |t: usize| z.get(t).copied().unwrap_or(0.0);
            let ([mut own, mut beside], rho) = (*carried, work.rho[i]);
            for ((t, f), g) in block.clone().zip(&mut *f).zip(&mut *g).rev() {
                own = at(t) + rho * own;
                beside = (at(t.wrapping_sub(1)) + at(t + 1)) / 2.0 + rho * beside;
                (*f, *g) = (own, beside);
            }
            *carried = [own, beside];
            if block.start == 0 {
                (f[0], g[0]) = (own / work.root[i], beside / work.root[i]);
            }
        }
        inner_products(&mut part, &filtered, &filtered, [2 * n, n, len]);
        sums.iter_mut().zip(&part).for_each(|(sum, part)| *sum += part);
    }
    [matrix(&sums, n, n), matrix(&sums[n * n..], n, n)]
}

/// The traces of `Z' weights Z` and of N times that, for an equation's Z and symmetric weights.
fn own_traces(design: &Design, equation: usize, weights: &Array2<f64>) -> [f64; 2] {
    [&design.level, &design.lagged].map(|moments| {
        let whole = ArrayView2::from_shape((design.size, design.size), moments).expect("a square");
        inner(weights, &whole.slice(s![design.block(equation), design.block(equation)]))
    })
}

/// The bias of `sum u_t u_(t-1) / sum u_t^2`, when fitting has `lost` so much of the expected
/// denominator and numerator. It tends to (A.93), and has no 0/0 at rho = 0.
fn ratio_bias(design: &Design, rho: f64, lost: [f64; 2]) -> f64 {
    let (periods, variance) = (design.periods as f64, 1.0 / (1.0 - rho * rho));
    let (squares, lag) = (periods * variance - lost[0], (periods - 1.0) * rho * variance - lost[1]);
    periods * (lag / squares - rho) - 2.0 * rho
}

fn own_block(design: &Design, whole: &Array2<f64>, equation: usize) -> Array2<f64> {
    whole.slice(s![design.block(equation), design.block(equation)]).to_owned()
}

fn inverse(definite: Array2<f64>) -> Array2<f64> {
    let n = definite.nrows();
    let (mut factor, mut inverse) = (definite.into_iter().collect::<Vec<_>>(), vec![0.0; n * n]);
    cholesky(&mut factor, n);
    invert_factor(&mut inverse, &factor, n);
    matrix(&inverse, n, n)
}
