//! 2SLS, LIML and 3SLS from the moments. Every divisor is the number of periods.

use super::lanes::{finite, invert};
use super::moments::{MomentWork, Moments, error_moments};
use crate::linalg::{cholesky, inner_products, solve};
use crate::simd::Lane;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Estimator {
    Fiml,
    ThreeStage,
    TwoStage,
    Liml,
}

pub(super) struct Instrumental<L> {
    periods: usize,
    dimension: usize,
    /// The weight of each pair of equations.
    weights: Vec<L>,
    /// The k-class constant of each equation.
    pub kappa: Vec<L>,
    products: Vec<L>,
    sigma: Vec<L>,
    matrix: Vec<L>,
    spare: [Vec<L>; 2],
}

impl<L: Lane> Instrumental<L> {
    pub fn new(moments: &Moments, periods: usize, dimension: usize) -> Self {
        let (m, square) = (moments.members.len(), L::zeros((dimension + 1).pow(2)));
        Self {
            periods,
            dimension,
            weights: L::zeros(m * m),
            kappa: L::zeros(m),
            products: L::zeros(moments.terms.len() * m),
            sigma: L::zeros(m * m),
            matrix: square.clone(),
            spare: [square.clone(), square],
        }
    }

    /// Writes the estimate to `point`, with every scale at 1. FIML gets its start, which is 2SLS.
    #[inline(always)]
    pub fn estimate(
        &mut self,
        (moments, work): (&Moments, &MomentWork<L>),
        estimator: Estimator,
        point: &mut [L],
    ) {
        outlined!({
            let (m, count) = (self.kappa.len(), moments.terms.len());
            point.fill(L::splat(1.0));
            self.kappa.fill(L::splat(1.0));
            for (i, members) in moments.members.iter().enumerate() {
                let last = members[members.len() - 1];
                self.weights[i * m + i] = work.cross[last * count + last].recip();
                if estimator == Estimator::Liml {
                    self.kappa[i] = self.smallest_root(members, count, work);
                }
            }
            for stage in 0..1 + usize::from(estimator == Estimator::ThreeStage) {
                if stage == 1 {
                    self.measure_errors(moments, work, point);
                    invert(&mut self.weights, &mut self.sigma, m);
                }
                self.normal_equations(moments, work, stage == 1);
                cholesky(&mut self.matrix, self.dimension);
                point[..self.dimension].copy_from_slice(&self.spare[0][..self.dimension]);
                solve(&self.matrix, &mut point[..self.dimension]);
            }
        })
    }

    #[inline(always)]
    fn measure_errors(&mut self, moments: &Moments, work: &MomentWork<L>, point: &[L]) {
        error_moments(
            (&moments.terms, &moments.members),
            (&work.cross, moments.terms.len(), self.periods),
            point,
            &mut self.products,
            &mut self.sigma,
        );
    }

    /// Writes the matrix, and the right side to `spare[0]`. Only `joint` links the equations.
    #[inline(always)]
    fn normal_equations(&mut self, moments: &Moments, work: &MomentWork<L>, joint: bool) {
        outlined!({
            let (m, count, p) = (self.kappa.len(), moments.terms.len(), self.dimension);
            self.matrix[..p * p].fill(L::zero());
            self.spare[0][..p].fill(L::zero());
            for (j, term) in moments.terms[..moments.free].iter().enumerate() {
                let i = term.equation;
                for f in if joint { 0..m } else { i..i + 1 } {
                    for &k in &moments.members[f] {
                        let (cross, fitted) =
                            (work.cross[j * count + k], work.fitted[j * count + k]);
                        let moment = fitted - (self.kappa[i] - 1.0) * (cross - fitted);
                        let entry = moment * self.weights[i * m + f];
                        if k < moments.free {
                            self.matrix[term.parameter * p + moments.terms[k].parameter] += entry;
                        } else {
                            self.spare[0][term.parameter] -= entry;
                        }
                    }
                }
            }
        })
    }

    /// LIML's constant, by bisection: `M / kappa - (M - fitted)` is definite just below it.
    #[inline(always)]
    fn smallest_root(&mut self, members: &[usize], count: usize, work: &MomentWork<L>) -> L {
        let (size, mut high, mut width) = (members.len(), L::splat(1.0), 1.0);
        for _ in 0..50 {
            width *= 0.5;
            let middle = high - width;
            for (a, &j) in members.iter().enumerate() {
                for (b, &k) in members[..=a].iter().enumerate() {
                    self.matrix[a * size + b] =
                        work.fitted[j * count + k] + (middle - 1.0) * work.cross[j * count + k];
                }
            }
            cholesky(&mut self.matrix, size);
            high = L::select(finite(self.matrix[size * size - 1]), middle, high);
        }
        high.recip()
    }

    /// The covariance of the estimate just made, which it uses up. Equations share no parameter.
    #[inline(always)]
    pub fn covariance(
        &mut self,
        (moments, work): (&Moments, &MomentWork<L>),
        estimator: Estimator,
        point: &[L],
        out: &mut [L],
    ) {
        outlined!({
            let (m, p) = (self.kappa.len(), self.dimension);
            if estimator == Estimator::ThreeStage {
                return crate::linalg::invert_factor(out, &self.matrix, p);
            }
            self.measure_errors(moments, work, point);
            for i in 0..m {
                self.weights[i * m + i] = self.sigma[i * m + i].recip();
            }
            self.normal_equations(moments, work, false);
            invert(out, &mut self.matrix, p);
            // Estimates of different equations covary as those of 2SLS do.
            self.kappa.fill(L::splat(1.0));
            self.normal_equations(moments, work, false);
            invert(&mut self.spare[1], &mut self.matrix, p);
            for i in 0..m {
                for f in 0..m {
                    let scale = self.sigma[i * m + i] * self.sigma[f * m + f];
                    self.weights[i * m + f] =
                        if i == f { L::zero() } else { self.sigma[i * m + f] / scale };
                }
            }
            self.normal_equations(moments, work, true);
            let [half, bread] = &mut self.spare;
            inner_products::<L, L>(half, bread, &self.matrix, [p, p, p]);
            crate::linalg::add_combinations::<L, L>(out, half, bread, [p, p, p]);
        })
    }
}
