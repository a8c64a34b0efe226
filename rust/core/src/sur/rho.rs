//! Estimators of one equation's rho.

use std::ops::Range;

use super::design::Design;
use crate::linalg::{cholesky, dot, inner_products, log_determinant, solve_lower, solve_upper};
use crate::simd::{Lane, ln};

/// Estimates of rho are kept within plus or minus this.
pub const RHO_BOUND: f64 = 0.999;

/// Below, u is the residual in levels and `lag = sum u_t u_(t-1)`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RhoEstimator {
    /// `lag / sum u_t^2` on least-squares residuals.
    LeastSquares,
    /// One less half the Durbin-Watson statistic.
    DurbinWatson,
    /// `LeastSquares` again, on the residuals of GLS at its value.
    Gls,
    /// Minimises the transformed sum of squares.
    PraisWinsten,
    MaximumLikelihood,
    Reml,
    /// The slope of the least-squares residual on its lag.
    Regression,
    /// `Regression`, with a value of 1 or more replaced by the largest other one or 0.95.
    Parks,
    /// `Regression` on GLS residuals, to a fixed point.
    IteratedRegression,
}

const GRID_STEPS: usize = 16;
const REFINEMENTS: [f64; 5] = [0.03, 0.01, 2e-3, 1e-4, 1e-5];
const MOST_ITERATIONS: usize = 2000;

impl RhoEstimator {
    /// Roughly how many single-equation GLS fits an estimate takes.
    pub(super) fn evaluations(self) -> f64 {
        match self {
            Self::Gls => 1.0,
            Self::PraisWinsten | Self::IteratedRegression => 30.0,
            Self::MaximumLikelihood | Self::Reml => 50.0,
            _ => 0.0,
        }
    }
}

/// Maps [-1, 1] to rho, with equal steps nearly equal in rho's standard errors.
#[inline(always)]
pub fn rho_of<L: Lane>(position: L) -> L {
    position * 2.0 / (position * position + 1.0)
}

/// The inverse of [`rho_of`].
pub fn position_of(rho: f64) -> f64 {
    rho / (1.0 + (1.0 - rho * rho).sqrt())
}

#[inline(always)]
pub fn bounded<L: Lane>(rho: L) -> L {
    rho.at_least(L::splat(-RHO_BOUND)).at_most(L::splat(RHO_BOUND))
}

/// The sums of a series from which its transformed sum of squares follows at any rho.
#[derive(Clone, Copy)]
struct Sums<L> {
    squares: L,
    lag: L,
    first: L,
    last: L,
}

impl<L: Lane> Sums<L> {
    /// Also writes the sum of each value's two neighbours.
    #[inline(always)]
    fn of(u: &[L], neighbours: &mut [L]) -> Self {
        let (mut squares, mut lag, neighbours) = (u[0] * u[0], L::zero(), &mut neighbours[..u.len()]);
        let (mut earlier, mut previous) = (L::zero(), u[0]);
        for (&value, sum) in u[1..].iter().zip(neighbours.iter_mut()) {
            squares += value * value;
            lag += value * previous;
            (*sum, earlier, previous) = (earlier + value, previous, value);
        }
        neighbours[u.len() - 1] = earlier;
        Self { squares, lag, first: u[0], last: previous }
    }

    #[inline(always)]
    fn inner_squares(self) -> L {
        self.squares - self.first * self.first - self.last * self.last
    }

    #[inline(always)]
    fn ratio(self, estimator: RhoEstimator) -> L {
        use RhoEstimator::*;
        match estimator {
            DurbinWatson => (self.lag + (self.squares - self.inner_squares()) * 0.5) / self.squares,
            PraisWinsten => self.lag / self.inner_squares(),
            Regression | Parks | IteratedRegression => {
                self.lag / (self.squares - self.last * self.last)
            }
            _ => self.lag / self.squares,
        }
    }
}

/// Some equations' own GLS at any rho, at a cost free of T.
#[derive(Clone)]
pub struct Profile<L> {
    equations: Range<usize>,
    /// The one that is being worked on.
    equation: usize,
    sums: Vec<Sums<L>>,
    /// `Z u`, and Z times the sum of u's two neighbours.
    pub level: Vec<L>,
    neighbours: Vec<L>,
    /// The factor of `B_ii(rho)` and the GLS coefficients of u, as [`Profile::solve`] left them.
    pub factor: Vec<L>,
    pub step: Vec<L>,
}

impl<L: Lane> Profile<L> {
    #[inline(always)]
    pub fn new(design: &Design, equations: Range<usize>) -> Self {
        let (zero, widths) = (L::zero(), equations.clone().map(|i| design.block(i).len()));
        let (size, widest) = (widths.clone().sum(), widths.max().unwrap_or(0));
        Self {
            equation: equations.start,
            sums: vec![Sums { squares: zero, lag: zero, first: zero, last: zero }; equations.len()],
            equations,
            level: L::zeros(size),
            neighbours: L::zeros(size),
            factor: L::zeros(widest * widest),
            step: L::zeros(widest),
        }
    }

    /// Takes in the equations' series. `spare` has room for one.
    #[inline(always)]
    pub fn load(&mut self, design: &Design, series: &[L], spare: &mut [L]) {
        outlined!({
            let mut at = 0;
            for (i, u) in self.equations.clone().zip(series.chunks_exact(design.periods)) {
                let (z, k) = (design.basis(i), design.block(i).len());
                self.sums[i - self.equations.start] = Sums::of(u, spare);
                inner_products::<L, f64>(&mut self.level[at..], u, z, [1, k, u.len()]);
                inner_products::<L, f64>(&mut self.neighbours[at..], spare, z, [1, k, u.len()]);
                at += k;
            }
        })
    }

    /// An equation's sums, `level` and `neighbours`.
    #[inline(always)]
    fn of(&self, design: &Design, equation: usize) -> (&Sums<L>, &[L], &[L]) {
        let (block, start) = (design.block(equation), design.block(self.equations.start).start);
        let own = block.start - start..block.end - start;
        (&self.sums[equation - self.equations.start], &self.level[own.clone()], &self.neighbours[own])
    }

    /// The estimate before it is bounded. `least_squares` are the first stage's coefficients of u.
    #[inline(always)]
    pub fn estimate(
        &mut self,
        design: &Design,
        estimator: RhoEstimator,
        equation: usize,
        least_squares: &[L],
    ) -> L {
        self.equation = equation;
        if estimator.evaluations() == 0.0 {
            return self.residual_sums(design, least_squares).ratio(estimator);
        }
        outlined!({
            match estimator {
                RhoEstimator::MaximumLikelihood => self.minimise(design, false),
                RhoEstimator::Reml => self.minimise(design, true),
                _ => self.iterate(design, estimator),
            }
        })
    }

    /// Writes the products of an equation's regressors with its series, both transformed at `rho`.
    #[inline(always)]
    pub fn score(&self, design: &Design, equation: usize, rho: L, out: &mut [L]) {
        let ((sums, level, neighbours), square) = (self.of(design, equation), rho * rho);
        for (a, x) in design.block(equation).enumerate() {
            let inner = level[a] - sums.first * design.first[x] - sums.last * design.last[x];
            out[a] = level[a] - rho * neighbours[a] + square * inner;
        }
    }

    /// GLS at `rho`. Returns the transformed sum of squares.
    #[inline(always)]
    pub fn solve(&mut self, design: &Design, rho: L) -> L {
        outlined!({
            let block = design.block(self.equation);
            let (k, n, square) = (block.len(), design.size, rho * rho);
            let (first, last) = (&design.first, &design.last);
            for (a, x) in block.clone().enumerate() {
                for (b, y) in (block.start..=x).enumerate() {
                    let lags = design.lagged[x * n + y] + design.lagged[y * n + x];
                    let own = f64::from(a == b);
                    let inner = own - first[x] * first[y] - last[x] * last[y];
                    self.factor[a * k + b] = square * inner - rho * lags + own;
                }
            }
            cholesky(&mut self.factor, k);
            let mut step = std::mem::take(&mut self.step);
            self.score(design, self.equation, rho, &mut step);
            solve_lower(&self.factor, &mut step[..k]);
            let explained = dot::<L, L>(&step[..k], &step);
            solve_upper(&self.factor, &mut step[..k]);
            self.step = step;
            let sums = self.of(design, self.equation).0;
            sums.squares - rho * sums.lag * 2.0 + square * sums.inner_squares() - explained
        })
    }

    /// The sums of the residuals that these coefficients leave.
    #[inline(always)]
    fn residual_sums(&self, design: &Design, step: &[L]) -> Sums<L> {
        let (block, (&(mut sums), level, neighbours)) = (design.block(self.equation), self.of(design, self.equation));
        let step = &step[..block.len()];
        for (a, x) in block.clone().enumerate() {
            let lags = dot::<L, f64>(step, &design.lagged[x * design.size + block.start..]);
            sums.squares += step[a] * (step[a] - level[a] * 2.0);
            sums.lag += step[a] * (lags - neighbours[a]);
            sums.first -= step[a] * design.first[x];
            sums.last -= step[a] * design.last[x];
        }
        sums
    }

    #[inline(always)]
    fn iterate(&mut self, design: &Design, estimator: RhoEstimator) -> L {
        // Start from the equation's own least-squares residuals, whatever the first stage was.
        self.solve(design, L::zero());
        let mut raw = self.residual_sums(design, &self.step).ratio(RhoEstimator::LeastSquares);
        let mut moving = L::all_lanes();
        for _ in 0..if estimator == RhoEstimator::Gls { 1 } else { MOST_ITERATIONS } {
            let rho = bounded(raw);
            self.solve(design, rho);
            raw = L::select(moving, self.residual_sums(design, &self.step).ratio(estimator), raw);
            moving = L::both(moving, L::splat(1e-11).less_than((bounded(raw) - rho).abs()));
            if !L::any(moving) {
                break;
            }
        }
        raw
    }

    /// Minus twice the concentrated log-likelihood, or the restricted one.
    #[inline(always)]
    fn deviance(&mut self, design: &Design, position: L, is_restricted: bool) -> L {
        outlined!({
            let (rho, k) = (rho_of(position), design.block(self.equation).len());
            let fit = ln(self.solve(design, rho) / self.of(design, self.equation).0.squares);
            let start = ln(L::splat(1.0) - rho * rho);
            if is_restricted {
                fit * (design.periods - k) as f64 - start + log_determinant(&self.factor, k)
            } else {
                fit * design.periods as f64 - start
            }
        })
    }

    /// A grid finds the lowest valley, and ever narrower parabolas its floor.
    #[inline(always)]
    fn minimise(&mut self, design: &Design, is_restricted: bool) -> L {
        let edge = position_of(RHO_BOUND) + 1e-12;
        let (mut best, mut lowest) = (L::splat(f64::NAN), L::splat(f64::INFINITY));
        for point in 0..=2 * GRID_STEPS {
            let position = L::splat(edge * (point as f64 / GRID_STEPS as f64 - 1.0));
            let value = self.deviance(design, position, is_restricted);
            best = L::select(value.less_than(lowest), position, best);
            lowest = L::select(value.less_than(lowest), value, lowest);
        }
        for width in REFINEMENTS {
            let centre = best.at_least(L::splat(width - edge)).at_most(L::splat(edge - width));
            let mut values = [L::zero(); 3];
            for side in 0..3 {
                let position = centre + (side as f64 - 1.0) * width;
                values[side] = self.deviance(design, position, is_restricted);
            }
            let curvature = (values[0] + values[2] - values[1] * 2.0).at_least(L::splat(1e-300));
            let shift = (values[0] - values[2]) / (curvature * 2.0);
            best = centre + shift.at_least(L::splat(-3.0)).at_most(L::splat(3.0)) * width;
            best = best.at_least(L::splat(-edge)).at_most(L::splat(edge));
        }
        rho_of(best)
    }
}
