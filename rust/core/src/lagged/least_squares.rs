//! One equation, or a stacked panel. The fixed regressors are taken out once for all draws.

use ndarray::{Array1, Array2, ArrayView2, s};

use super::bias::Bias;
use super::span::Span;
use super::{Dependence, Estimator, Fit, Imposed, Own, Recursion, Sample, enlarged};
use crate::cluster::{Effects, Factor};
use crate::engine::Run;
use crate::hypothesis::Hypothesis;
use crate::linalg::dense::{Basis, flat, matrix};
use crate::linalg::{add_combinations, dot, gram, inner_products, remove_span, solve_lower};
use crate::pcse::{Panel, Sandwich};
use crate::simd::Lane;
use crate::{Error, Result};

/// A row whose leverage is this close to one has no residual.
const NO_RESIDUAL: f64 = 1e-10;

pub enum Covariance {
    Classical,
    /// HC0 to HC3.
    Heteroscedastic(u8),
    PanelCorrected(Panel),
    /// CR0, with each row's cluster.
    Clustered(Vec<u32>),
}

pub struct LeastSquares {
    recursion: Recursion,
    covariance: Covariance,
    dependence: Dependence,
    factors: Vec<Factor>,
    fixed: Span,
    leverages: Vec<f64>,
    /// The user's column behind each vector: the fixed ones from the narrowest on, then the lags.
    order: Vec<usize>,
}

impl LeastSquares {
    pub fn new(
        recursion: Recursion,
        (x, factors): (ArrayView2<'_, f64>, Vec<Factor>),
        (covariance, dependence): (Covariance, Dependence),
    ) -> Result<Self> {
        let n = recursion.rows;
        let counted = match &covariance {
            Covariance::PanelCorrected(panel) => panel.rows(),
            Covariance::Clustered(clusters) => clusters.len(),
            _ => n,
        };
        let fits = recursion.equations == 1 && x.nrows() == n && counted == n;
        Error::require(fits, "the lags do not fit the sample")?;
        let is_fixed = |j: &usize| !recursion.columns.contains(&(0, *j));
        let mut order: Vec<usize> = (0..x.ncols()).filter(is_fixed).collect();
        order.sort_by_cached_key(|&j| {
            let mut used = (0..n).filter(|&row| x[[row, j]] != 0.0);
            used.next().map(|first| used.next_back().unwrap_or(first) - first)
        });
        let mut fixed = Span::new(n, effects(&recursion, &factors, &vec![1.0; n])?);
        order.iter().try_for_each(|&j| fixed.push(recursion.weighted(x.column(j))))?;
        order.extend(recursion.columns.iter().map(|own| own.1));
        let leverages = fixed.leverages(fixed.width());
        Ok(Self { recursion, covariance, dependence, factors, fixed, leverages, order })
    }
}

/// With each row times `roots`, beside the model's own weights.
fn effects(recursion: &Recursion, factors: &[Factor], roots: &[f64]) -> Result<Option<Effects>> {
    let absorbed = || {
        let weights: Vec<f64> = recursion.weighted(roots.into()).iter().map(|r| r * r).collect();
        Effects::new(factors.to_vec(), &weights, &Run::new(0, 0))
    };
    (!factors.is_empty()).then(absorbed).transpose()
}

impl Estimator for LeastSquares {
    type Fit<'a> = Fitted<'a>;

    fn recursion(&self) -> &Recursion {
        &self.recursion
    }

    fn dependence(&self) -> Dependence {
        self.dependence
    }

    fn cost(&self, restrictions: usize) -> f64 {
        let (p, m) = (self.recursion.columns.len(), restrictions);
        let side =
            if let Covariance::PanelCorrected(panel) = &self.covariance { panel.side() } else { 0 };
        let per_row = 20 + (p + m).pow(2) + (m + 1) * side + 4 * (p + 2) * self.factors.len();
        (self.recursion.rows * per_row + 2 * (p + 2) * self.fixed.cells()) as f64
    }

    fn fit(&self, sample: &Sample, tested: ArrayView2<'_, f64>) -> Result<Fitted<'_>> {
        let (n, q, k, mut span) =
            (self.recursion.rows, self.fixed.width(), self.order.len(), self.fixed.clone());
        sample.lags.chunks(n).try_for_each(|lag| span.push(lag.to_vec()))?;
        let mut to_coefficients = Array2::zeros((k, k));
        for (j, &column) in self.order.iter().enumerate() {
            let row = to_coefficients.row_mut(column).into_slice().expect("it is row-major");
            row[j] = 1.0;
            span.convert(row);
        }
        let hypothesis = Hypothesis::new(tested, to_coefficients.view())?;
        let mut residuals = sample.responses.clone();
        let coordinates = Array1::from(span.take_out(&mut residuals));
        let to_gamma = to_coefficients.select(ndarray::Axis(0), &self.order[q..]);
        let rows = || hypothesis.flat().chunks(k);
        let padded = |own: &Vec<f64>| [&own[q..], &vec![0.0; k - own.len()]].concat();
        let mut fitted = Fitted {
            model: self,
            gamma: to_gamma.dot(&coordinates).to_vec(),
            to_gamma,
            fixed_weights: rows().flat_map(|row| span.combined(&row[..q])).collect(),
            lags: (q..k).flat_map(|j| span.vector(j)).collect(),
            own: Own {
                names_lags: self.order[q..]
                    .iter()
                    .any(|&j| tested.column(j).iter().any(|&h| h != 0.0)),
                origin: Array1::zeros(tested.nrows()),
                estimate: hypothesis.rows.dot(&coordinates).to_vec(),
                covariance: vec![],
                weights: rows().flat_map(|row| span.combined(row)).collect(),
                residuals,
                lag_coordinates: span.coordinates[q..].iter().flat_map(padded).collect(),
                hypothesis,
            },
            span,
        };
        let (m, mut errors) = (tested.nrows(), fitted.own.residuals.clone());
        let (mut shifts, mut covariance) = (vec![0.0; (k - q) * n], vec![0.0; m * m]);
        fitted.refit(
            [&mut errors, &mut shifts],
            [&mut vec![0.0; m], &mut covariance],
            &mut fitted.work(),
        );
        fitted.own.covariance = covariance;
        Ok(fitted)
    }
}

pub struct Fitted<'a> {
    model: &'a LeastSquares,
    own: Own,
    span: Span,
    gamma: Vec<f64>,
    to_gamma: Array2<f64>,
    /// The lags' orthonormal vectors.
    lags: Vec<f64>,
    /// The part of the hypothesis's weights that lies among the fixed regressors.
    fixed_weights: Vec<f64>,
}

pub struct Free {
    span: Span,
    /// Orthonormal rows for the fixed coordinates that the hypothesis holds.
    held: Vec<f64>,
}

pub struct Work<L> {
    coordinates: Vec<L>,
    spare: Vec<L>,
    /// The hypothesis's rows on the lags' vectors, and the factor that makes those orthonormal.
    on_lags: Vec<L>,
    factor: Vec<L>,
    small: Vec<L>,
    weights: Vec<L>,
    scores: Vec<L>,
    sandwich: Option<Sandwich<L>>,
}

impl Fit for Fitted<'_> {
    type Free = Free;
    type Work<L: Lane> = Work<L>;

    fn own(&self) -> &Own {
        &self.own
    }

    fn impose(&self, gaps: &[f64], roots: &[f64]) -> Result<Imposed<Free>> {
        let (model, m, k) = (self.model, gaps.len(), self.span.width());
        let (n, q) = (model.recursion.rows, model.fixed.width());
        let weighted = |mut series: Vec<f64>| {
            series.iter_mut().zip(roots).for_each(|(value, root)| *value *= root);
            series
        };
        let (mut rows, mut to_gamma) =
            (self.own.hypothesis.flat().to_vec(), flat(self.to_gamma.view()));
        let mut span = self.span.clone();
        if roots.iter().any(|&root| root != 1.0) {
            span = Span::new(n, effects(&model.recursion, &model.factors, roots)?);
            (0..k).try_for_each(|j| span.push(weighted(self.span.vector(j))))?;
            rows.chunks_mut(k).chain(to_gamma.chunks_mut(k)).for_each(|row| span.convert(row));
        }
        let mut residuals = weighted(self.own.residuals.clone());
        let mut step = span.take_out(&mut residuals);

        let tested = Basis::full_rank(matrix(&rows, m, k).t(), 0).or(Err(Error::IllConditioned))?;
        let left: Array1<f64> =
            rows.chunks(k).zip(gaps).map(|(row, gap)| gap + dot(row, &step)).collect();
        let excess = left.dot(&tested.to_coefficients()).dot(&tested.vectors).to_vec();
        span.add(&mut residuals, &excess, 1.0);
        step.iter_mut().zip(&excess).for_each(|(step, excess)| *step -= excess);
        let mut gamma: Vec<f64> =
            to_gamma.chunks(k).zip(&self.gamma).map(|(row, own)| own + dot(row, &step)).collect();

        let (tested, mut leverages) = (flat(tested.vectors.view()), span.leverages(k));
        for series in tested.chunks(k).map(|row| span.combined(row)) {
            leverages
                .iter_mut()
                .zip(series)
                .for_each(|(leverage, entry)| *leverage -= entry * entry);
        }
        let held = Basis::of_columns(matrix(&rows, m, k).slice(s![.., ..q]).t()).vectors;
        let free = Free { span, held: flat(held.view()) };
        let before = dot(&to_gamma, &to_gamma);
        to_gamma
            .chunks_mut(k)
            .for_each(|row| remove_span::<f64, f64>(row, &tested, &mut vec![0.0; m]));
        if dot(&to_gamma, &to_gamma) > 1e-24 * before {
            let moves: Vec<f64> =
                to_gamma.chunks(k).flat_map(|row| free.span.combined(row)).collect();
            let residual = |series: &mut [f64]| {
                let mut spare = free.span.spare();
                free.remove(series, [&mut vec![0.0; q], &mut vec![0.0; m], &mut spare]);
            };
            Bias::new(&model.recursion, roots, residual).correct(
                &mut gamma,
                &mut residuals,
                &moves,
            );
        }
        let errors: Vec<f64> =
            residuals.iter().zip(leverages).map(|(&r, h)| enlarged(r, h)).collect();
        Ok(Imposed { gamma, residuals, sizes: errors.clone(), errors, free })
    }

    fn work<L: Lane>(&self) -> Work<L> {
        let (model, m, p) = (self.model, self.own.estimate.len(), self.gamma.len());
        let (scores, sandwich) = match &model.covariance {
            Covariance::Clustered(clusters) => {
                (m * clusters.iter().max().map_or(0, |&last| last as usize + 1), None)
            }
            Covariance::PanelCorrected(panel) => (0, Some(panel.sandwich(m))),
            _ => (0, None),
        };
        Work {
            coordinates: L::zeros(model.fixed.width()),
            spare: model.fixed.spare(),
            on_lags: L::zeros(m * p),
            factor: L::zeros(p * p),
            small: L::zeros(m.max(p)),
            weights: L::zeros(m * model.recursion.rows),
            scores: L::zeros(scores),
            sandwich,
        }
    }

    #[inline(always)]
    fn remove<L: Lane>(&self, free: &Free, errors: &mut [L], work: &mut Work<L>) {
        free.remove(errors, [&mut work.coordinates, &mut work.small, &mut work.spare]);
    }

    #[inline(always)]
    fn refit<L: Lane>(&self, drawn: [&mut [L]; 2], found: [&mut [L]; 2], work: &mut Work<L>) {
        let ([errors, lags], [gaps, covariance], fixed) = (drawn, found, &self.model.fixed);
        let (n, m, p, q) = (errors.len(), gaps.len(), self.gamma.len(), fixed.width());
        outlined!({
            // Frisch and Waugh: what a lag gains among the fixed regressors moves their estimates.
            let rows = self.own.hypothesis.flat();
            for (j, lag) in lags.chunks_exact_mut(n).enumerate() {
                fixed.project(lag, &mut work.coordinates, &mut work.spare);
                fixed.add(lag, &work.coordinates, -1.0);
                for a in 0..m {
                    let row = &rows[a * (q + p)..];
                    work.on_lags[a * p + j] = -dot::<L, f64>(&work.coordinates, row) + row[q + j];
                }
                for (value, &own) in lag.iter_mut().zip(&self.lags[j * n..]) {
                    *value = *value + own;
                }
            }
            for j in 0..p {
                let (earlier, rest) = lags.split_at_mut(j * n);
                let (lag, row) = (&mut rest[..n], &mut work.factor[j * p..]);
                if j > 0 {
                    remove_span::<L, L>(lag, earlier, &mut row[..j]);
                }
                row[j] = dot::<L, L>(lag, lag).sqrt().recip();
                for value in lag.iter_mut() {
                    *value *= row[j];
                }
            }
            for on_lags in work.on_lags.chunks_exact_mut(p) {
                solve_lower(&work.factor, on_lags);
            }
            for (weight, &own) in work.weights.iter_mut().zip(&self.fixed_weights) {
                *weight = L::splat(own);
            }
            add_combinations::<L, L>(&mut work.weights, &work.on_lags, lags, [m, p, n]);
            inner_products::<L, L>(gaps, errors, &work.weights, [1, m, n]);
            fixed.project(errors, &mut work.coordinates, &mut work.spare);
            fixed.add(errors, &work.coordinates, -1.0);
            remove_span::<L, L>(errors, lags, &mut work.small[..p]);
        });
        outlined!(self.sandwich(covariance, (errors, lags), work))
    }
}

impl Fitted<'_> {
    #[inline(always)]
    fn sandwich<L: Lane>(
        &self,
        out: &mut [L],
        (residuals, lags): (&mut [L], &[L]),
        work: &mut Work<L>,
    ) {
        let (model, n, m) = (self.model, residuals.len(), self.own.estimate.len());
        let (df, mut factor) = ((n - self.span.rank()) as f64, L::splat(1.0));
        match (&model.covariance, &mut work.sandwich) {
            (Covariance::PanelCorrected(panel), Some(memory)) => {
                return panel.covariance(out, residuals, &work.weights, m, memory);
            }
            (Covariance::Clustered(clusters), _) => {
                let count = work.scores.len() / m;
                work.scores.fill(L::zero());
                for a in 0..m {
                    let (scores, weights) = (&mut work.scores[a * count..], &work.weights[a * n..]);
                    for (row, &g) in clusters.iter().enumerate() {
                        scores[g as usize] += weights[row] * residuals[row];
                    }
                }
                return gram(out, &work.scores, m, count);
            }
            (&Covariance::Heteroscedastic(kind), _) => {
                for row in 0..if kind > 1 { n } else { 0 } {
                    let mut room = L::splat(1.0 - model.leverages[row]);
                    for j in 0..self.gamma.len() {
                        room -= lags[j * n + row] * lags[j * n + row];
                    }
                    let enlarged = residuals[row] / if kind == 2 { room.sqrt() } else { room };
                    residuals[row] =
                        L::select(room.less_than(L::splat(NO_RESIDUAL)), L::zero(), enlarged);
                }
                for weights in work.weights.chunks_exact_mut(n) {
                    for (weight, &residual) in weights.iter_mut().zip(&*residuals) {
                        *weight *= residual;
                    }
                }
                if kind == 1 {
                    factor = L::splat(n as f64 / df);
                }
            }
            _ => factor = dot::<L, L>(residuals, residuals) / df,
        }
        gram(out, &work.weights, m, n);
        for entry in out {
            *entry *= factor;
        }
    }
}

impl Free {
    #[inline(always)]
    fn remove<L: Lane>(&self, errors: &mut [L], [coordinates, small, spare]: [&mut [L]; 3]) {
        self.span.project(errors, coordinates, spare);
        if !self.held.is_empty() {
            let count = self.held.len() / coordinates.len();
            remove_span::<L, f64>(coordinates, &self.held, &mut small[..count]);
        }
        self.span.add(errors, coordinates, -1.0);
    }
}
