//! Each period's influence on a hypothesis, from the estimator's instrumental-variables form.
//!
//! In a linear system FIML and 3SLS have the same influence, to first order.

use ndarray::{Array2, s};

use super::instrumental::Estimator;
use super::space::{Term, terms};
use super::tape::Tape;
use super::testing::{Hypothesis, Test};
use crate::linalg::dense::{Basis, definite_inverse, flat, lower_factor, matrix, product};
use crate::resample::Influence;
use crate::{Error, Result};

/// The errors' derivatives along the directions of the free fit, and then the instruments.
pub(super) struct Derivatives {
    terms: Vec<Term>,
    tape: Tape,
}

impl Test<'_> {
    /// At the estimate `coef` of the sample `path`.
    pub(super) fn influence(&self, path: &[f64], coef: &[f64]) -> Result<Influence<'static>> {
        let (system, directions) = (self.free.system, self.free.space.directions.view());
        let Derivatives { terms, tape } = self.derivatives.get_or_init(|| {
            let mut graph = system.graph.clone();
            let terms = terms(&mut graph, system.errors(), directions);
            let nodes =
                terms.iter().map(|term| term.node).chain(system.instruments.iter().copied());
            Derivatives { tape: Tape::new(&graph, &nodes.collect::<Vec<_>>()), terms }
        });
        let mut values = system.run(tape, tape.outputs.len(), path, coef);
        let instruments = Basis::of_columns(values.slice(s![terms.len().., ..]).t());
        // A nonlinear system can be identified by functions of the instruments that are not listed.
        for j in (0..terms.len()).filter(|&j| terms[j].simultaneous && system.is_linear()) {
            let unexplained = instruments.residual(values.row(j)).0;
            values.row_mut(j).scaled_add(-1.0, &unexplained);
        }

        let (m, periods, p) = (system.equations, system.periods, directions.ncols());
        let (residuals, singular) = (system.residuals_on(path, coef), Error::IllConditioned);
        let sigma = product(residuals.view(), residuals.t());
        let precision = match self.options.estimator {
            Estimator::Fiml | Estimator::ThreeStage => definite_inverse(sigma.view()),
            _ => Some(Array2::from_diag(&sigma.diag().recip())),
        };
        let (precision, root) =
            precision.zip(lower_factor(sigma.view())).ok_or(singular.clone())?;
        let derivatives = values.slice(s![..terms.len(), ..]);
        let mut normal = Array2::zeros((p, p));
        for ((j, k), cross) in product(derivatives, derivatives.t()).indexed_iter() {
            let (a, b) = (terms[j], terms[k]);
            normal[[a.parameter, b.parameter]] += precision[[a.equation, b.equation]] * cross;
        }
        let restrictions = self.restrictions.values(coef);
        let (gaps, slopes) = restrictions.split_at(self.count);
        let covariance = definite_inverse(normal.view()).ok_or(singular)?;
        crate::memory::reserve(3 * self.count * m * periods);
        let mut weights = vec![];
        for direction in product(matrix(slopes, p, self.count).t(), covariance.view()).rows() {
            let mut series = Array2::zeros((m, periods));
            for (term, values) in terms.iter().zip(derivatives.rows()) {
                series.row_mut(term.equation).scaled_add(direction[term.parameter], &values);
            }
            weights.extend(product(precision.view(), series.view()));
        }
        let unit = match &self.hypothesis {
            Hypothesis::Linear { rows, .. } => {
                crate::hypothesis::Hypothesis::new(rows.view(), directions)?.unit()
            }
            Hypothesis::Nonlinear { .. } => 1.0,
        };
        let (root, residuals, gaps) = (flat(root.t()), flat(residuals.view()), gaps.to_vec());
        Ok(Influence {
            layout: system.layout(),
            weights,
            root,
            residuals,
            gaps,
            unit,
            largest_rho: 0.0,
        })
    }
}
