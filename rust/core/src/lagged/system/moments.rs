//! Feasible GLS from the moments of regressors that differ from lane to lane.

use crate::linalg::{
    add_combinations, cholesky, cholesky_semidefinite, dot, gram, inner_products, invert_factor,
    solve, solve_lower,
};
use crate::simd::Lane;
use crate::sur::{Design, Estimator, Sigma};

/// Iterated GLS stops once a round moves the fit by less than this, or fails after so many.
const CONVERGED: f64 = 1e-12;
const MOST_ROUNDS: usize = 20_000;

/// The coordinates theta and gamma are those of [`Design`].
pub struct Moments<L> {
    /// Of the vectors with each other, of each equation's errors with them, and of the errors.
    pub gram: Vec<L>,
    cross: Vec<L>,
    squares: Vec<L>,
    /// Of the residuals at `theta`.
    products: Vec<L>,
    /// What turns those into Sigma.
    divisors: Vec<f64>,
    pub sigma: Vec<L>,
    pub precision: Vec<L>,
    /// Of the last normal equations.
    pub factor: Vec<L>,
    pub score: Vec<L>,
    pub theta: Vec<L>,
    pub gamma: Vec<L>,
    previous: Vec<L>,
    s2: L,
    spare: Vec<L>,
}

impl<L: Lane> Moments<L> {
    pub fn new(design: &Design, estimator: &Estimator, restrictions: usize) -> Self {
        let (m, n, t) = (design.equations, design.size, design.periods as f64);
        let df = |i: usize| t - f64::from(estimator.geomean) * design.widths[i] as f64;
        let divisor = |at: usize| {
            f64::from(!estimator.diagonal || at.is_multiple_of(m + 1))
                / (df(at / m) * df(at % m)).sqrt()
        };
        let mut gram = L::zeros(n * n);
        gram.iter_mut().zip(&design.level).for_each(|(entry, &own)| *entry = L::splat(own));
        let [squares, products, sigma, precision] = [(); 4].map(|()| L::zeros(m * m));
        let [score, theta] = [(); 2].map(|()| L::zeros(n));
        Self {
            gram,
            cross: L::zeros(m * n),
            divisors: (0..m * m).map(divisor).collect(),
            factor: L::zeros(n * n),
            gamma: L::zeros(design.free),
            previous: L::zeros(design.free),
            s2: L::zero(),
            spare: L::zeros(n * m.max(restrictions)),
            squares,
            products,
            sigma,
            precision,
            score,
            theta,
        }
    }

    /// Takes the moments of these errors, beside the vectors `z`.
    #[inline(always)]
    pub fn take(&mut self, design: &Design, z: &[f64], errors: &[L]) {
        let (m, t) = (design.equations, design.periods);
        outlined!({
            inner_products::<L, f64>(&mut self.cross, errors, z, [m, design.size, t]);
            gram(&mut self.squares, errors, m, t);
        })
    }

    /// Then moves the vectors at these places by `lags`.
    #[inline(always)]
    pub fn take_lags(&mut self, design: &Design, places: &[usize], lags: &mut [L], errors: &[L]) {
        let (m, n, t) = (design.equations, design.size, design.periods);
        outlined!({
            for (j, &x) in places.iter().enumerate() {
                for (value, &own) in lags[j * t..][..t].iter_mut().zip(&design.z[x * t..]) {
                    *value = *value + own;
                }
                let (lag, row) = (&lags[j * t..][..t], &mut self.gram[x * n..][..n]);
                inner_products::<L, f64>(row, lag, &design.z, [1, n, t]);
                inner_products::<L, L>(&mut self.spare, lag, errors, [1, m, t]);
                for i in 0..m {
                    self.cross[i * n + x] = self.spare[i];
                }
                inner_products::<L, L>(&mut self.spare, lag, lags, [1, j + 1, t]);
                for (&y, &product) in places[..=j].iter().zip(&self.spare) {
                    row[y] = product;
                }
                for y in 0..n {
                    self.gram[y * n + x] = self.gram[x * n + y];
                }
            }
        })
    }

    #[inline(always)]
    pub fn least_squares(&mut self, design: &Design, is_restricted: bool) {
        for (at, entry) in self.precision.iter_mut().enumerate() {
            *entry = L::splat(f64::from(at.is_multiple_of(design.equations + 1)));
        }
        self.solve(design, is_restricted);
        self.take_step(design, is_restricted);
    }

    /// The estimator's own rounds.
    #[inline(always)]
    pub fn gls(&mut self, design: &Design, estimator: &Estimator) {
        let (m, mut moving, mut round) = (design.equations, L::all_lanes(), 0);
        outlined!({
            if estimator.sigma == Sigma::AllRegressors {
                self.remove_all_regressors(design);
            } else {
                self.least_squares(design, !estimator.free_first_stage);
            }
            loop {
                self.weigh(m);
                self.solve(design, true);
                match estimator.sigma {
                    Sigma::Steps(steps) if round < steps => {}
                    Sigma::Converged => {
                        if round > 0 {
                            moving = L::splat(CONVERGED).less_than(self.change());
                        }
                        if !L::any(moving) || round == MOST_ROUNDS {
                            break;
                        }
                        // A lane that is done stands still, so it ignores its neighbours.
                        for (new, old) in self.gamma.iter_mut().zip(&mut self.previous) {
                            *new = L::select(moving, *new, *old);
                            *old = *new;
                        }
                    }
                    _ => break moving = L::not(moving),
                }
                self.take_step(design, true);
                round += 1;
            }
            self.take_step(design, true);
            let df = (m * design.periods - design.free) as f64;
            let s2 = dot::<L, L>(&self.precision, &self.products) / df;
            self.s2 = L::select(moving, L::splat(f64::NAN), s2);
        })
    }

    /// Of these rows on gamma, with `s2` in it.
    #[inline(always)]
    pub fn covariance(&mut self, out: &mut [L], rows: &[f64]) {
        let free = self.gamma.len();
        for (whitened, row) in self.spare.chunks_exact_mut(free).zip(rows.chunks_exact(free)) {
            for (value, &entry) in whitened.iter_mut().zip(row) {
                *value = L::splat(entry);
            }
            solve_lower(&self.factor, whitened);
        }
        gram(out, &self.spare, rows.len() / free, free);
        for entry in out {
            *entry *= self.s2;
        }
    }

    /// Turns the residuals' products into Sigma, and inverts it.
    #[inline(always)]
    pub fn weigh(&mut self, m: usize) {
        for at in 0..m * m {
            self.sigma[at] = self.products[at] * self.divisors[at];
        }
        self.spare[..m * m].copy_from_slice(&self.sigma);
        cholesky(&mut self.spare, m);
        invert_factor(&mut self.precision, &self.spare, m);
    }

    /// GLS at `precision`, into `gamma`, or into `theta` if that is larger and left free.
    #[inline(always)]
    pub fn solve(&mut self, design: &Design, is_restricted: bool) {
        let (m, n, owner) = (design.equations, design.size, &design.owner);
        outlined!({
            for x in 0..n {
                self.score[x] = L::zero();
                for j in 0..m {
                    self.score[x] += self.precision[owner[x] * m + j] * self.cross[j * n + x];
                }
            }
            let Some(restriction) = design.restriction.as_ref().filter(|_| is_restricted) else {
                for x in 0..n {
                    for y in 0..=x {
                        self.factor[x * n + y] =
                            self.precision[owner[x] * m + owner[y]] * self.gram[x * n + y];
                    }
                }
                cholesky(&mut self.factor, n);
                let step =
                    if design.restriction.is_some() { &mut self.theta } else { &mut self.gamma };
                step.copy_from_slice(&self.score);
                return solve(&self.factor, step);
            };
            for (r, direction) in restriction.sparse.iter().enumerate() {
                self.spare[..n].fill(L::zero());
                for &(x, weight) in direction {
                    for y in 0..n {
                        self.spare[y] +=
                            self.precision[owner[x] * m + owner[y]] * self.gram[x * n + y] * weight;
                    }
                }
                restriction.reduce(&mut self.factor[r * design.free..][..=r], &self.spare);
            }
            cholesky(&mut self.factor, design.free);
            restriction.reduce(&mut self.gamma, &self.score);
            solve(&self.factor, &mut self.gamma);
        })
    }

    /// From that solution to `theta` and its residuals' products.
    #[inline(always)]
    pub fn take_step(&mut self, design: &Design, is_restricted: bool) {
        let (m, n) = (design.equations, design.size);
        outlined!({
            match &design.restriction {
                Some(restriction) if is_restricted => {
                    restriction.expand(&mut self.theta, &self.gamma)
                }
                Some(_) => {}
                None => self.theta.copy_from_slice(&self.gamma),
            }
            for i in 0..m {
                // Each vector's product with the residuals of equation i.
                let (own, left) = (design.block(i), &mut self.spare[..n]);
                left.fill(L::zero());
                let shape = [1, own.len(), n];
                add_combinations::<L, L>(
                    left,
                    &self.theta[own.clone()],
                    &self.gram[own.start * n..],
                    shape,
                );
                for (entry, &cross) in left.iter_mut().zip(&self.cross[i * n..]) {
                    *entry = cross - *entry;
                }
                for j in 0..=i {
                    let other = design.block(j);
                    let product = self.squares[i * m + j]
                        - dot::<L, L>(&self.theta[own.clone()], &self.cross[j * n + own.start..])
                        - dot::<L, L>(&self.theta[other.clone()], &left[other]);
                    (self.products[i * m + j], self.products[j * m + i]) = (product, product);
                }
            }
        })
    }

    /// The last round's step, in the metric of the normal equations.
    #[inline(always)]
    fn change(&self) -> L {
        let (free, mut sum) = (self.gamma.len(), L::zero());
        for j in 0..free {
            let mut entry = (self.gamma[j] - self.previous[j]) / self.factor[j * free + j];
            for i in j + 1..free {
                entry += (self.gamma[i] - self.previous[i]) * self.factor[i * free + j];
            }
            sum += entry * entry;
        }
        sum
    }

    #[inline(always)]
    fn remove_all_regressors(&mut self, design: &Design) {
        let (m, n) = (design.equations, design.size);
        self.factor.copy_from_slice(&self.gram);
        cholesky_semidefinite(&mut self.factor, n, 1e-11);
        self.spare[..m * n].copy_from_slice(&self.cross);
        for explained in self.spare[..m * n].chunks_exact_mut(n) {
            solve_lower(&self.factor, explained);
        }
        gram(&mut self.products, &self.spare, m, n);
        for (product, &square) in self.products.iter_mut().zip(&self.squares) {
            *product = square - *product;
        }
    }
}

impl Moments<f64> {
    /// The weights that the estimate of a row on gamma gives the errors.
    pub fn weights_of(&mut self, design: &Design, row: &[f64]) -> Vec<f64> {
        let (m, t, mut step) =
            (design.equations, design.periods, row.iter().map(|v| -v).collect::<Vec<_>>());
        solve(&self.factor, &mut step);
        let theta = design.on_theta(crate::linalg::dense::matrix(&step, 1, design.free));
        let (mut means, mut weights) = (vec![0.0; m * t], vec![0.0; m * t]);
        super::subtract(design, &design.z, &mut means, &theta.row(0).to_vec());
        add_combinations(&mut weights, &self.precision, &means, [m, m, t]);
        weights
    }
}
