//! A system's fit under a hypothesis for the bootstrap with signs, and its periods' influence.

use ndarray::s;

use super::null::constraints;
use super::work::{Work, add_means};
use super::{Contrast, Design, Fit, Model, Rho};
use crate::Result;
use crate::linalg::dense::{flat, lower_factor, matrix, product, symmetric_eigen};
use crate::linalg::{add_combinations, cholesky, gram, inner_products, invert_factor, solve};
use crate::resample::{
    Group, Influence, Layout, Process, Reml, Residuals, WeightedNull, close_gaps, unweighted, weigh,
};

/// The constraints leave a direction free if they bear on it by less than this.
const UNTOUCHED: f64 = 1e-12;

pub struct Signs<'a> {
    model: &'a Model,
    null: WeightedNull<'a>,
    /// At the fit's own estimate, in levels.
    residuals: Vec<f64>,
    /// Whether the constraints bear on each equation.
    touched: Vec<bool>,
    work: Work<f64>,
    /// The fit at the rho and weights from which the last value started, as the next one will.
    start: Option<Weighted>,
}

/// GLS without the hypothesis, at some rho and weights on the periods.
struct Weighted {
    rho: Vec<f64>,
    roots: Vec<f64>,
    /// The regressors and the fit's own residuals, transformed and weighted.
    z: Vec<f64>,
    y: Vec<f64>,
    /// As in [`Residuals`].
    free: Vec<f64>,
    /// The step in the free coordinates, and the factor of its normal equations.
    gamma: Vec<f64>,
    factor: Vec<f64>,
}

impl<'a> Signs<'a> {
    pub fn new(model: &'a Model, fit: &Fit, contrast: &Contrast) -> Result<Self> {
        let (design, mut touched, mut reml) = (&model.design, vec![], None);
        if model.estimator.rho_estimator().is_some() {
            let (constraints, variances) = (constraints(design, fit, contrast), fit.variances());
            let mut groups = vec![];
            for i in 0..design.equations {
                // Tested and common coefficients are held, so that each equation stands alone.
                let own = &constraints.slice(s![.., design.block(i)]) * variances[i].sqrt();
                let (values, vectors) = symmetric_eigen(product(own.t(), own.view()).view())?;
                let free = values.iter().take_while(|&&value| value < UNTOUCHED).count();
                let basis = matrix(design.basis(i), values.len(), design.periods);
                let columns = product(vectors.slice(s![.., ..free]).t(), basis.view());
                groups.push(Group { series: i..i + 1, columns: flat(columns.view()), own: vec![] });
                touched.push(free < values.len());
            }
            let is_common = matches!(model.estimator.rho, Rho::Common(_));
            reml = Some(Reml { groups, is_common, offsets: vec![], scales: vec![] });
        }
        let null = WeightedNull::new(model.layout(), fit.work.rho.clone(), reml, model.is_ordered);
        let (residuals, work) = (fit.residuals(model), Work::new(model));
        Ok(Self { model, null, residuals, touched, work, start: None })
    }

    /// `gaps` are the contrast's rows at the estimate, less their target.
    pub fn process(&mut self, contrast: &Contrast, gaps: &[f64]) -> Result<(Process<'a>, bool)> {
        let Self { model, null, residuals, touched, work, start } = self;
        let mut is_first = true;
        let refit = |rho: &[f64], roots: &[f64]| {
            let mut later = None;
            let kept = if std::mem::take(&mut is_first) { &mut *start } else { &mut later };
            kept.take_if(|fit| fit.rho != rho || fit.roots != roots);
            let fit =
                kept.get_or_insert_with(|| Weighted::new(model, residuals, (rho, roots), work));
            Ok(fit.imposing(model, contrast, gaps))
        };
        null.process(|i| touched[i], refit)
    }
}

impl Weighted {
    fn new(
        model: &Model,
        residuals: &[f64],
        (rho, roots): (&[f64], &[f64]),
        work: &mut Work<f64>,
    ) -> Self {
        let (design, layout) = (&model.design, model.layout());
        let (m, periods) = (design.equations, design.periods);
        let (mut z, mut y) = (design.z.clone(), residuals.to_vec());
        weigh(&mut y, layout, rho, roots);
        for i in 0..m {
            let own = &mut z[design.block(i).start * periods..design.block(i).end * periods];
            weigh(own, Layout::balanced(1, periods), &rho[i..=i], roots);
        }
        gram(&mut work.b, &z, design.size, periods);
        let score = |work: &mut Work<f64>, series: &[f64]| {
            for i in 0..m {
                let (block, own) = (design.block(i), &series[design.series(i)]);
                let (shape, z) = ([1, block.len(), periods], &z[block.start * periods..]);
                inner_products(&mut work.score[block], own, z, shape);
            }
        };
        score(work, &y);
        work.solve_unweighted(design, design.restriction.is_some());
        let free = left_by(design, (&y, &z), &work.step);

        gram(&mut work.sigma, &free, m, periods);
        for (at, entry) in work.sigma.iter_mut().enumerate() {
            *entry *= f64::from(!model.estimator.diagonal || at % (m + 1) == 0);
        }
        cholesky(&mut work.sigma, m);
        invert_factor(&mut work.weights, &work.sigma, m);
        let mut weighted = vec![0.0; y.len()];
        add_combinations(&mut weighted, &work.weights, &y, [m, m, periods]);
        score(work, &weighted);
        work.solve_step(design);
        let (free, gamma, factor) =
            (unweighted(free, layout, roots), work.gamma.clone(), work.factor.clone());
        Self { rho: rho.to_vec(), roots: roots.to_vec(), z, y, free, gamma, factor }
    }

    fn imposing(&self, model: &Model, contrast: &Contrast, gaps: &[f64]) -> Residuals {
        let (design, mut step) = (&model.design, self.gamma.clone());
        close_gaps(&mut step, gaps, &self.factor, &contrast.hypothesis);
        if let Some(restriction) = &design.restriction {
            let gamma = std::mem::replace(&mut step, vec![0.0; design.size]);
            restriction.expand(&mut step, &gamma);
        }
        let imposed = left_by(design, (&self.y, &self.z), &step);
        Residuals {
            free: self.free.clone(),
            imposed: unweighted(imposed, model.layout(), &self.roots),
        }
    }
}

/// `y_i - z_i' step_i` for each equation.
fn left_by(design: &Design, (y, z): (&[f64], &[f64]), step: &[f64]) -> Vec<f64> {
    let (mut left, periods) = (y.to_vec(), design.periods);
    let step: Vec<f64> = step.iter().map(|step| -step).collect();
    for (i, own) in left.chunks_mut(periods).enumerate() {
        let (step, z) = (&step[design.block(i)], &z[design.block(i).start * periods..]);
        add_combinations(own, step, z, [1, step.len(), periods]);
    }
    left
}

impl Fit {
    /// In levels.
    pub(super) fn residuals(&self, model: &Model) -> Vec<f64> {
        let (mut residuals, theta) = (self.response.clone(), &self.work.theta);
        add_means(&model.design, &mut residuals, &theta.iter().map(|x| -x).collect::<Vec<_>>());
        residuals
    }

    pub(super) fn influence(
        &self,
        model: &Model,
        contrast: &Contrast,
        gaps: Vec<f64>,
    ) -> Influence<'static> {
        let (design, work, layout) = (&model.design, &self.work, model.layout());
        let (m, rows, ones) = (design.equations, layout.rows(), vec![1.0; design.periods]);
        let mut directions = contrast.hypothesis.rows.clone();
        let free = directions.as_slice_mut().expect("a basis is row-major").chunks_mut(design.free);
        free.for_each(|row| solve(&work.factor, row));
        let directions = flat(design.on_theta(directions).view());
        crate::memory::reserve(gaps.len() * rows);
        let (mut weights, mut series) = (vec![0.0; gaps.len() * rows], vec![0.0; rows]);
        for (own, theta) in weights.chunks_mut(rows).zip(directions.chunks(design.size)) {
            series.fill(0.0);
            add_means(design, &mut series, theta);
            weigh(&mut series, layout, &work.rho, &ones);
            add_combinations(own, &work.weights, &series, [m, m, design.periods]);
        }
        let mut residuals = self.residuals(model);
        weigh(&mut residuals, layout, &work.rho, &ones);
        let root =
            lower_factor(matrix(&work.sigma, m, m).view()).map_or(vec![], |root| flat(root.t()));
        let largest_rho = work.rho.iter().fold(0.0, |most, rho| rho.abs().max(most));
        Influence {
            layout,
            weights,
            root,
            residuals,
            gaps,
            unit: contrast.hypothesis.unit(),
            largest_rho,
        }
    }
}
