//! The hypothesis `R B C = D` when every equation has the same regressors.
//!
//! GLS is then least squares, and the test involves only the q series `Y C`. Signs leave their
//! cross-products as they are, so once they are whitened a draw factors nothing of order q.

use ndarray::{Array2, ArrayView1, ArrayView2, Axis, concatenate};

use super::{Model, Rho};
use crate::engine::Run;
use crate::hypothesis::Hypothesis;
use crate::linalg::dense::{Basis, flat, matrix, product};
use crate::linalg::{cholesky, dot, gram, inner_products, remove_span, solve_lower};
use crate::resample::{
    Imposed, Influence, Layout, LeastSquares, NullModel, Process, Residuals, Scheme, Search,
    Simulation, Statistic, WeightedNull,
};
use crate::simd::Lane;
use crate::{Error, Result};

/// R, C, and the statistic on whitened series.
pub struct Form<'a> {
    model: &'a Model,
    /// R, on the basis that the equations share.
    hypothesis: Hypothesis,
    /// C', q by M.
    combinations: Array2<f64>,
    /// Turns h into each series' values of `R b`, one series after another.
    to_values: Array2<f64>,
    /// The basis, turned so that it starts with the tested directions.
    turned: Vec<f64>,
}

impl<'a> Form<'a> {
    /// None unless the model and H have this form.
    pub fn of(model: &'a Model, h_matrix: ArrayView2<'_, f64>) -> Option<Self> {
        let (design, estimator) = (&model.design, &model.estimator);
        let is_plain = design.restriction.is_none() && estimator.rho == Rho::Zero;
        if !(is_plain && design.is_shared && !estimator.diagonal) {
            return None;
        }
        let (m, equations, k) = (h_matrix.nrows(), design.equations, design.widths[0]);
        let cube = h_matrix.to_shape((m, equations, k)).ok()?;
        let by_term = cube.to_shape((m * equations, k)).ok()?;
        let rows = Basis::of_columns(by_term.t()).vectors;
        let halves = product(by_term.view(), rows.t())
            .into_shape_with_order((m, equations, rows.nrows()))
            .ok()?;
        let halves = halves.permuted_axes([0, 2, 1]);
        let by_equation = halves.to_shape((m * rows.nrows(), equations)).ok()?;
        let combinations = Basis::of_columns(by_equation.t()).vectors;
        let (p, q) = (rows.nrows(), combinations.nrows());
        if p * q != m {
            return None;
        }
        let mixing =
            product(by_equation.view(), combinations.t()).into_shape_with_order((m, p, q)).ok()?;
        let mixing =
            Basis::full_rank(mixing.permuted_axes([0, 2, 1]).to_shape((m, m)).ok()?.view(), 0)
                .ok()?;
        let to_coefficients = design.to_coefficients.slice(ndarray::s![..k, ..k]);
        let hypothesis = Hypothesis::new(rows.view(), to_coefficients).ok()?;
        let turn = concatenate![Axis(0), hypothesis.rows, hypothesis.complement()];
        let turned = flat(turn.dot(&matrix(design.basis(0), k, design.periods)).view());
        let to_values = mixing.to_coefficients().dot(&mixing.vectors);
        Some(Self { model, hypothesis, combinations, to_values, turned })
    }

    /// The rows of R and the columns of C.
    pub fn shape(&self) -> (usize, usize) {
        (self.hypothesis.restrictions(), self.combinations.nrows())
    }

    fn sizes(&self) -> (usize, usize) {
        (self.model.design.widths[0], self.model.design.periods)
    }

    fn influence(&self) -> Influence<'static> {
        let ((p, q), periods) = (self.shape(), self.sizes().1);
        let (layout, weights) = (Layout::balanced(1, periods), self.turned[..p * periods].to_vec());
        let (root, residuals, gaps) = (vec![], vec![], vec![0.0; p * q]);
        Influence { layout, weights, root, residuals, gaps, unit: f64::NAN, largest_rho: 0.0 }
    }

    /// Whether `wanted` comes to signs, which here depends on the regressors alone.
    pub fn takes_signs(&self, wanted: Scheme) -> bool {
        let (influence, (p, q)) = (self.influence(), self.shape());
        wanted.given(self.sizes().1, influence.effective_blocks(), p * q) == Scheme::Signs
    }

    /// t or F from the squared length of the whitened gaps, and the first gap.
    #[inline(always)]
    fn studentise<L: Lane>(&self, squares: L, first: L) -> L {
        let ((p, q), (k, periods)) = (self.shape(), self.sizes());
        let ratio = squares * ((periods - k) as f64 / (p * q) as f64);
        if p * q > 1 {
            ratio
        } else {
            L::select(first.less_than(L::zero()), -ratio.sqrt(), ratio.sqrt())
        }
    }
}

impl Statistic for &Form<'_> {
    /// The series, their coordinates P, `G = P P'`, and the factor of `I - G`.
    type Scratch<L: Lane> = [Vec<L>; 4];

    fn outputs(&self) -> usize {
        1
    }

    fn cost(&self) -> f64 {
        (self.footprint() * (self.sizes().0 + 3)) as f64
    }

    fn footprint(&self) -> usize {
        self.shape().1 * self.sizes().1
    }

    fn scratch<L: Lane>(&self) -> [Vec<L>; 4] {
        let (q, (k, periods)) = (self.shape().1, self.sizes());
        [q * periods, 2 * q * k, k * k, k * k].map(L::zeros)
    }

    fn errors<L: Lane>([series, ..]: &mut [Vec<L>; 4]) -> &mut [L] {
        series
    }

    /// The residuals' products are `I - P'P`, whose inverse is `I + P' inv(I - G) P`.
    #[inline(always)]
    fn refit<L: Lane>(&self, [series, both, g, factor]: &mut [Vec<L>; 4], out: &mut [L]) {
        outlined!({
            let ((p, q), (k, periods)) = (self.shape(), self.sizes());
            let (by_series, by_term) = both.split_at_mut(q * k);
            inner_products::<L, f64>(by_series, series, &self.turned, [q, k, periods]);
            for at in 0..q * k {
                by_term[at % k * q + at / k] = by_series[at];
            }
            gram(g, by_term, k, q);
            for at in 0..k * k {
                factor[at] = -g[at] + f64::from(at % (k + 1) == 0);
            }
            cholesky(factor, k);
            let mut squares = L::zero();
            for (a, row) in g.chunks_exact_mut(k).take(p).enumerate() {
                squares += row[a];
                solve_lower(factor, row);
                squares += dot::<L, L>(row, row);
            }
            out[0] = self.studentise(squares, by_term[0]);
        })
    }
}

/// One sample, for the bootstrap with signs.
pub struct Multivariate<'a> {
    form: &'a Form<'a>,
    null: WeightedNull<'a>,
    /// The least-squares residuals of all equations, and those of the q series.
    residuals: Vec<f64>,
    combined: Array2<f64>,
    /// Turns the series into ones whose residuals are orthonormal.
    whitener: Array2<f64>,
    /// Each series' estimate along the hypothesis's rows.
    estimates: Array2<f64>,
}

impl<'a> Multivariate<'a> {
    /// `response` holds one equation after another.
    pub fn new(form: &'a Form<'a>, response: &[f64]) -> Result<Self> {
        let (model, (k, periods), p) = (form.model, form.sizes(), form.shape().0);
        let (m, mut residuals) = (model.design.equations, response.to_vec());
        let (mut estimates, mut part) = (Array2::zeros((m, p)), vec![0.0; k]);
        for (series, mut own) in residuals.chunks_mut(periods).zip(estimates.rows_mut()) {
            for _ in 0..2 {
                remove_span::<f64, f64>(series, &form.turned, &mut part);
                own += &ArrayView1::from(&part[..p]);
            }
        }
        let combined = product(form.combinations.view(), matrix(&residuals, m, periods).view());
        let basis = Basis::full_rank(combined.t(), 0).map_err(|_| Error::DependentRestrictions)?;
        Ok(Self {
            form,
            null: WeightedNull::new(model.layout(), vec![], None, model.is_ordered),
            whitener: basis.to_coefficients().reversed_axes(),
            estimates: form.combinations.dot(&estimates),
            residuals,
            combined,
        })
    }

    fn gaps(&self, values: &[f64]) -> Result<Array2<f64>> {
        let (form, (p, q)) = (self.form, self.form.shape());
        Error::require(values.len() == p * q, "h needs a value for each row of H")?;
        let values = matrix(&form.to_values.dot(&ArrayView1::from(values)).to_vec(), q, p);
        Ok(&self.estimates - &product(values.view(), form.hypothesis.to_rows.t()))
    }
}

impl<'a> NullModel for Multivariate<'a> {
    type Fit = Process<'a>;
    type Statistic<'s>
        = &'s Form<'s>
    where
        Self: 's;

    fn impose(&mut self, values: &[f64], _: &Run<'_>) -> Result<Imposed<Process<'a>>> {
        let (form, gaps, (_, q), periods) =
            (self.form, self.gaps(values)?, self.form.shape(), self.form.sizes().1);
        let whitened = flat(product(self.whitener.view(), gaps.view()).view());
        let observed = form.studentise(dot(&whitened, &whitened), whitened[0]);
        let (gaps, combined, is_settled) =
            (flat(gaps.view()), flat(self.combined.view()), self.null.is_settled());
        let (_, imposed) = self.null.fit(|_, roots| {
            let layout = Layout::balanced(1, periods);
            let fit = LeastSquares::new(form.model.design.basis(0), layout, &[], roots);
            let free = if is_settled { vec![] } else { fit.residuals(&self.residuals, None) };
            Ok(Residuals {
                free,
                imposed: fit.residuals(&combined, Some((&form.hypothesis, &gaps))),
            })
        })?;
        let mut series = flat(Basis::of_columns(matrix(&imposed, q, periods).t()).vectors.view());
        // A huge gap can swamp all else in rounding, and leave fewer series.
        series.resize(q * periods, 0.0);
        Ok(Imposed::new(observed, Process::flipped(Layout::balanced(q, periods), series)?))
    }

    fn simulation<'s>(&'s self, process: &'s Process<'a>) -> Result<Simulation<'s, &'s Form<'s>>> {
        Ok(Simulation { process: process.clone(), statistic: self.form })
    }

    fn search(&self) -> Search {
        let (form, (k, periods)) = (self.form, self.form.sizes());
        let unit = form.hypothesis.unit() / form.to_values[[0, 0]];
        let spread = (self.whitener[[0, 0]] * ((periods - k) as f64).sqrt()).recip();
        Search::signs(self.estimates[[0, 0]] * unit, spread * unit.abs())
    }

    fn influence(&self, _: &[f64]) -> Result<Option<Influence<'_>>> {
        Ok(Some(self.form.influence()))
    }

    fn sign_blocks(&self) -> Option<usize> {
        Some(self.form.sizes().1)
    }
}
