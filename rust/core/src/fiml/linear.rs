//! The likelihood of a linear system from its moments, at a cost free of the number of periods.

use super::lanes::{add_multiple, eliminate_inlined, less_products, reciprocal_pivots};
use super::moments::{MomentWork, Moments, error_moments, sum_by_equation};
use super::optimiser::{Curvature, Objective};
use super::reduced::{Reduced, ReducedWork};
use super::system::System;
use crate::linalg::{cholesky, dot, invert_factor, poll_after};
use crate::simd::{Lane, ln};

/// Calls a method with the count of equations last. Where that is known, its loops unroll.
macro_rules! by_size {
    ($self:ident.$method:ident($($argument:expr),*)) => {
        outlined!({
            match $self.system.equations {
                2 => $self.$method($($argument,)* 2),
                3 => $self.$method($($argument,)* 3),
                m => $self.$method($($argument,)* m),
            }
        })
    };
}

pub(super) struct LinearWork<L: Lane> {
    pub sample: ReducedWork<L>,
    /// Terms by equations: products with the errors, those times the precision, and the slopes
    /// times the inverse Jacobian.
    products: Vec<L>,
    weighted: Vec<L>,
    responses: Vec<L>,
    adjusted: Vec<L>,
    /// The errors' covariance and the Jacobian along a step, by powers of its length.
    sigma: [Vec<L>; 3],
    jacobian: [Vec<L>; 2],
    factor: Vec<L>,
    precision: Vec<L>,
    eliminated: Vec<L>,
    /// One term's row of the curvature.
    row: Vec<L>,
}

impl<L: Lane> LinearWork<L> {
    pub fn new(reduced: &Reduced) -> Self {
        let (m, count) = (reduced.members.len(), reduced.terms.len());
        let (tall, square) = (|| L::zeros(count * m), || L::zeros(m * m));
        Self {
            sample: reduced.work(),
            products: tall(),
            weighted: tall(),
            responses: tall(),
            adjusted: tall(),
            sigma: [square(), square(), square()],
            jacobian: [square(), square()],
            factor: square(),
            precision: square(),
            eliminated: L::zeros(2 * m * m),
            row: L::zeros(count),
        }
    }
}

pub(super) struct LinearObjective<'a, L: Lane> {
    pub system: &'a System,
    pub reduced: &'a Reduced,
    pub work: &'a mut LinearWork<L>,
}

impl<L: Lane> Objective<L> for LinearObjective<'_, L> {
    #[inline(always)]
    fn value(&mut self, point: &[L]) -> L {
        by_size!(self.measure(point));
        self.work.factor.copy_from_slice(&self.work.sigma[0]);
        let m = self.system.equations;
        self.work.eliminated[..m * m].copy_from_slice(&self.work.jacobian[0]);
        by_size!(self.height())
    }

    #[inline(always)]
    fn expand(&mut self, point: &mut [L], active: L::Mask, _: bool, gradient: &mut [L]) -> usize {
        if self.reduced.dimension > 0 {
            self.reduced.renormalise(point, active, &mut self.work.sample);
            by_size!(self.measure(point));
            by_size!(self.differentiate(gradient));
        }
        self.reduced.dimension
    }

    #[inline(always)]
    fn curvature(&mut self, kind: Curvature, matrix: &mut [L]) {
        match kind {
            Curvature::Hessian => by_size!(self.assemble(Curvature::Hessian, matrix)),
            Curvature::Information => by_size!(self.assemble(Curvature::Information, matrix)),
        }
    }

    #[inline(always)]
    fn aim(&mut self, step: &[L]) {
        by_size!(self.measure_step(step))
    }

    #[inline(always)]
    fn value_along(&mut self, _: [&[L]; 2], length: L, _: &mut [L]) -> L {
        by_size!(self.height_along(length))
    }
}

impl<L: Lane> LinearObjective<'_, L> {
    /// The log-likelihood of the unrestricted reduced form: that of the origin, with only the part
    /// of its errors that the instruments leave unexplained. `point` is used up.
    #[inline(always)]
    pub fn reduced_form(
        &mut self,
        moments: &Moments,
        loaded: &MomentWork<L>,
        point: &mut [L],
    ) -> L {
        let (m, count, work) = (self.system.equations, moments.terms.len(), &mut *self.work);
        point.fill(L::zero());
        self.reduced.enter(point);
        jacobian(self.reduced, &work.sample.slopes, point, &mut work.eliminated, m);
        for (i, own) in moments.members.iter().enumerate() {
            for (f, other) in moments.members.iter().enumerate() {
                let entry = own[own.len() - 1] * count + other[other.len() - 1];
                let unexplained = loaded.cross[entry] - loaded.fitted[entry];
                work.factor[i * m + f] = unexplained / self.system.periods as f64;
            }
        }
        self.height(m)
    }

    #[inline(always)]
    fn measure(&mut self, point: &[L], m: usize) {
        let (work, Reduced { terms, members, .. }) = (&mut *self.work, self.reduced);
        let cross = (&work.sample.cross[..], terms.len(), self.system.periods);
        error_moments((terms, &members[..m]), cross, point, &mut work.products, &mut work.sigma[0]);
        jacobian(self.reduced, &work.sample.slopes, point, &mut work.jacobian[0], m);
    }

    /// Along a step the covariance is quadratic and the Jacobian linear, so a trial needs no terms.
    #[inline(always)]
    fn measure_step(&mut self, step: &[L], m: usize) {
        let (work, Reduced { terms, .. }) = (&mut *self.work, self.reduced);
        let cross = (&work.sample.cross[..], terms.len(), self.system.periods);
        let (terms, members) = (&terms[..self.reduced.moving], &self.reduced.moving_members);
        error_moments((terms, &members[..m]), cross, step, &mut work.adjusted, &mut work.sigma[2]);
        jacobian(self.reduced, &work.sample.slopes, step, &mut work.jacobian[1], m);
        let (half, linear) = (&mut work.factor[..m * m], &mut work.sigma[1][..m * m]);
        sum_by_equation(terms, step, &work.products, half, m);
        let per_period = 1.0 / self.system.periods as f64;
        for i in 0..m {
            for f in 0..=i {
                linear[i * m + f] = (half[i * m + f] + half[f * m + i]) * per_period;
            }
        }
    }

    #[inline(always)]
    fn height_along(&mut self, length: L, m: usize) -> L {
        let LinearWork { sigma, jacobian, factor, eliminated, .. } = &mut *self.work;
        let (factor, eliminated) = (&mut factor[..m * m], &mut eliminated[..m * m]);
        let (level, linear, square) = (&sigma[0][..m * m], &sigma[1][..m * m], &sigma[2][..m * m]);
        for i in 0..m {
            for e in i * m..i * m + i + 1 {
                factor[e] = level[e] + (linear[e] + square[e] * length) * length;
            }
        }
        let (level, linear) = (&jacobian[0][..m * m], &jacobian[1][..m * m]);
        for e in 0..m * m {
            eliminated[e] = level[e] + linear[e] * length;
        }
        self.height(m)
    }

    /// The log-likelihood of the covariance in `factor` and the Jacobian in `eliminated`.
    #[inline(always)]
    fn height(&mut self, m: usize) -> L {
        let factor = &mut self.work.factor[..m * m];
        let eliminated = &mut self.work.eliminated[..m * m];
        reciprocal_pivots(factor, m);
        eliminate_inlined(eliminated, m, m);
        let (mut sum, mut product) = (L::zero(), L::splat(1.0));
        for j in 0..m {
            // Four pivots share a logarithm; more could overflow.
            product *= eliminated[j * m + j] * factor[j * m + j].sqrt();
            if j % 4 == 3 || j + 1 == m {
                (sum, product) = (sum + ln(product.abs()), L::splat(1.0));
            }
        }
        sum * self.system.periods as f64 + self.system.log_constant()
    }

    #[inline(always)]
    fn differentiate(&mut self, gradient: &mut [L], m: usize) {
        let (work, Reduced { terms, exogenous, moving, .. }) = (&mut *self.work, self.reduced);
        let (factor, precision) = (&mut work.factor[..m * m], &mut work.precision[..m * m]);
        factor.copy_from_slice(&work.sigma[0][..m * m]);
        cholesky(factor, m);
        let (eliminated, jacobian) =
            (&mut work.eliminated[..2 * m * m], &work.jacobian[0][..m * m]);
        for i in 0..m {
            for g in 0..m {
                eliminated[2 * i * m + g] = jacobian[i * m + g];
                eliminated[(2 * i + 1) * m + g] = L::splat(f64::from(i == g));
            }
        }
        eliminate_inlined(eliminated, m, 2 * m);
        invert_factor(precision, factor, m);
        let mut last = None;
        for (j, term) in terms[..*moving].iter().enumerate() {
            poll_after(m * m);
            let (products, weighted) =
                (&work.products[j * m..][..m], &mut work.weighted[j * m..][..m]);
            for i in 0..m {
                weighted[i] = dot::<L, L>(products, &precision[i * m..][..m]);
            }
            let mut slope = -weighted[term.equation];
            if j >= *exogenous {
                let slopes = &work.sample.slopes[j * m..][..m];
                let responses = &mut work.responses[j * m..][..m];
                responses.fill(L::zero());
                for g in 0..m {
                    add_multiple(responses, &eliminated[(2 * g + 1) * m..][..m], slopes[g]);
                }
                slope += responses[term.equation] * self.system.periods as f64;
            }
            let is_shared = last.replace(term.parameter) == Some(term.parameter);
            gradient[term.parameter] =
                if is_shared { gradient[term.parameter] + slope } else { slope };
        }
    }

    /// Terms that share no parameter have their rows written in place.
    #[inline(always)]
    fn assemble(&mut self, kind: Curvature, matrix: &mut [L], m: usize) {
        let Reduced { terms, moving, dimension: order, .. } = self.reduced;
        let (mut spare, any_shared) = (std::mem::take(&mut self.work.row), moving > order);
        if any_shared {
            matrix.fill(L::zero());
        }
        for (j, term) in terms[..*moving].iter().enumerate() {
            poll_after(j * m);
            let row =
                if any_shared { &mut spare[..j + 1] } else { &mut matrix[j * order..][..j + 1] };
            match kind {
                Curvature::Hessian => self.hessian_row(j, row, m),
                Curvature::Information => self.information_row(j, row, m),
            }
            if any_shared {
                for (k, (other, &entry)) in terms.iter().zip(&spare[..=j]).enumerate() {
                    let counts_twice = k < j && other.parameter == term.parameter;
                    matrix[term.parameter * order + other.parameter] +=
                        if counts_twice { entry + entry } else { entry };
                }
            }
        }
        self.work.row = spare;
    }

    #[inline(always)]
    fn hessian_row(&mut self, j: usize, row: &mut [L], m: usize) {
        let (work, Reduced { terms, exogenous, .. }) = (&mut *self.work, self.reduced);
        let (i, periods, len) = (terms[j].equation, self.system.periods as f64, row.len());
        let (own, weighted) = (&mut work.adjusted[..m], &work.weighted[j * m..][..m]);
        for f in 0..m {
            own[f] = weighted[f] * (1.0 / periods);
        }
        let precision = &work.precision[i * m..][..m];
        let cross = &work.sample.cross[j * terms.len()..][..len];
        let others = work.products.chunks_exact(m).zip(work.weighted.chunks_exact(m));
        for (((entry, &cross), other), (products, weighted)) in
            row.iter_mut().zip(cross).zip(terms).zip(others)
        {
            let f = other.equation;
            *entry = precision[f] * less_products(cross, own, products) - own[f] * weighted[i];
        }
        for k in *exogenous..len {
            row[k] +=
                work.responses[j * m + terms[k].equation] * work.responses[k * m + i] * periods;
        }
    }

    #[inline(always)]
    fn information_row(&mut self, j: usize, row: &mut [L], m: usize) {
        let (work, Reduced { terms, exogenous, .. }) = (&mut *self.work, self.reduced);
        let precision = &work.precision[terms[j].equation * m..][..m];
        let cross = &work.sample.cross[j * terms.len()..][..row.len()];
        if j < *exogenous {
            for ((entry, &cross), other) in row.iter_mut().zip(cross).zip(terms) {
                *entry = precision[other.equation] * cross;
            }
            return;
        }
        let response = &work.responses[j * m..][..m];
        for f in 0..m {
            let purged = dot::<L, L>(response, &work.sigma[0][f * m..][..m]);
            work.adjusted[j * m + f] =
                work.products[j * m + f] - purged * (self.system.periods as f64 / 2.0);
        }
        for (((entry, &cross), other), products) in
            row.iter_mut().zip(cross).zip(&terms[..*exogenous]).zip(work.products.chunks_exact(m))
        {
            *entry = precision[other.equation] * less_products(cross, response, products);
        }
        let own = &work.adjusted[j * m..][..m];
        for k in *exogenous..row.len() {
            let half = less_products(cross[k], own, &work.responses[k * m..][..m]);
            row[k] = precision[terms[k].equation]
                * less_products(half, response, &work.adjusted[k * m..][..m]);
        }
    }
}

#[inline(always)]
fn jacobian<L: Lane>(reduced: &Reduced, slopes: &[L], point: &[L], matrix: &mut [L], m: usize) {
    let first = reduced.exogenous;
    sum_by_equation(&reduced.terms[first..], point, &slopes[first * m..], matrix, m);
}
