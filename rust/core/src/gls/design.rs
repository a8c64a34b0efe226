//! The regressors of the mean and of the variance.

use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array1, Array2, ArrayView2};

use super::columns::{BLOCK, Columns};
use super::condensed::Condensed;
use super::estimators::Estimator;
use crate::hypothesis::Hypothesis;
use crate::linalg::dense::{Times, length};
use crate::linalg::{blocks, cholesky_semidefinite, tall};
use crate::resample::Layout;
use crate::{Error, Result};

/// How the variance depends on its index `z'gamma`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Link {
    Linear,
    Exp,
}

/// What the variance depends on.
#[derive(Clone, Copy)]
pub enum Variance<'a> {
    /// Z, which must span a constant. Errors name it as equation 1.
    Regressors(ArrayView2<'a, f64>),
    /// Each row's group, numbered from zero with none left out.
    Groups(&'a [usize]),
}

/// What an estimator needs: orthonormal bases of X and Z, and the link.
#[derive(Debug)]
pub(super) struct Model {
    pub x: Columns,
    pub z: Arc<Columns>,
    pub link: Link,
    /// In a condensed model, how many observations each row counts for.
    pub counts: Vec<f64>,
    pub observations: usize,
    pub condensed: Option<Box<Condensed>>,
}

impl Model {
    pub fn new(x: Columns, z: Arc<Columns>, link: Link) -> Self {
        Self { counts: Vec::new(), observations: x.rows, condensed: None, x, z, link }
    }

    /// This model's variances with other regressors, given by their orthonormal coordinates on
    /// this basis, and prepared for many replications.
    pub fn on_directions(&self, directions: &Array2<f64>) -> Self {
        let model = Self::new(self.directions(directions), Arc::clone(&self.z), self.link);
        Self { condensed: Condensed::of(&model).map(Box::new), ..model }
    }

    /// The columns that have these orthonormal coordinates, one per row, on the basis of X.
    pub fn directions(&self, directions: &Array2<f64>) -> Columns {
        let basis = ArrayView2::from_shape((self.x.count, self.x.rows), self.x.values());
        Columns::dense(directions.times(&basis.expect("X is dense")))
    }

    /// Rows, regressors and variance parameters.
    #[inline(always)]
    pub fn shape(&self) -> (usize, usize, usize) {
        (self.x.rows, self.x.count, self.z.count)
    }

    #[inline(always)]
    pub fn blocks(&self) -> impl Iterator<Item = Range<usize>> + use<> {
        blocks(self.x.rows, BLOCK)
    }

    /// How many observations each row of a block counts for.
    #[inline(always)]
    pub fn counts(&self, block: Range<usize>) -> &[f64] {
        if self.counts.is_empty() { &[1.0; BLOCK][..block.len()] } else { &self.counts[block] }
    }

    /// The weight of the `preml` penalty.
    #[inline(always)]
    pub fn penalty(&self) -> f64 {
        2.0 * (self.z.count - 1) as f64
    }

    /// Roughly the multiply-adds in one pass of the likelihood's iteration.
    pub fn pass_cost(&self) -> f64 {
        let (rows, n, k) = self.shape();
        let (pairs, width) = (n * (n + 3) / 2, self.z.width());
        (rows * (pairs * (width + 3) + width * (width + 8) / 2 + 20) + k * k * (pairs + k) / 2)
            as f64
    }

    /// Roughly the numbers that an estimator keeps.
    pub fn footprint(&self) -> usize {
        let (rows, n, k) = self.shape();
        rows * (n + 9) + (k + 2) * n * n + 3 * k * k
    }
}

/// A heteroscedastic regression without its response.
#[derive(Debug)]
pub struct Design {
    pub(super) model: Model,
    /// Turns coordinates on the basis of X into beta.
    pub(super) to_beta: Array2<f64>,
    /// Turns coordinates on the basis of Z into gamma.
    pub(super) to_gamma: Array2<f64>,
    /// The lengths of the columns of X.
    pub(super) lengths: Array1<f64>,
}

impl Design {
    pub fn new(x: ArrayView2<'_, f64>, variance: Variance<'_>, link: Link) -> Result<Self> {
        let (rows, n) = x.dim();
        Error::require(0 < n && n < rows, "X needs a column, and more rows than columns")?;
        let basis = tall::full_rank(x, 0)?;
        let (z, to_gamma) = match variance {
            Variance::Regressors(z) => spanning_constant(z, rows)?,
            Variance::Groups(codes) => dummies(codes, rows)?,
        };
        Ok(Self {
            to_beta: basis.to_coefficients(),
            to_gamma,
            lengths: basis.coordinates.columns().into_iter().map(length).collect(),
            model: Model::new(Columns::dense(basis.vectors), Arc::new(z), link),
        })
    }

    pub fn hypothesis(&self, matrix: ArrayView2<'_, f64>) -> Result<Hypothesis> {
        Hypothesis::new(matrix, self.to_beta.view())
    }

    pub fn layout(&self) -> Layout<'static> {
        Layout::balanced(1, self.model.x.rows)
    }

    /// The rows that the regressors fit exactly whatever the response.
    pub fn saturated_rows(&self) -> Vec<usize> {
        (0..self.model.x.rows).filter(|&t| self.model.x.leverage[t] > 1.0 - 1e-12).collect()
    }

    /// Roughly the multiply-adds in one draw of the bootstrap.
    pub fn draw_cost(&self) -> f64 {
        8.0 * self.model.pass_cost()
    }

    /// Fails if the estimator cannot do without the residuals of the `empty` rows.
    pub(super) fn require_residuals(&self, estimator: Estimator, empty: Vec<usize>) -> Result<()> {
        if empty.is_empty() {
            return Ok(());
        }
        let (rows, _, k) = self.model.shape();
        let (mut kept, mut gram) = (vec![1.0; rows], vec![0.0; k * k]);
        empty.iter().for_each(|&t| kept[t] = 0.0);
        self.model.z.gram(&mut gram, 0, &kept);
        if cholesky_semidefinite(&mut gram, k, 1e-10) < k as f64 {
            return Err(Error::UnidentifiedVariance { rows: empty });
        }
        if estimator == Estimator::TwoStep {
            return Err(Error::ZeroResidual { rows: empty });
        }
        Ok(())
    }
}

fn spanning_constant(z: ArrayView2<'_, f64>, rows: usize) -> Result<(Columns, Array2<f64>)> {
    Error::require(z.nrows() == rows, "X and Z must have the same rows")?;
    let basis = tall::full_rank(z, 1)?;
    let to_gamma = basis.to_coefficients();
    let (z, mut fitted, mut missed) = (Columns::dense(basis.vectors), [0.0; BLOCK], 0.0);
    for block in blocks(rows, BLOCK) {
        let fitted = &mut fitted[..block.len()];
        z.combine(fitted, block.start, &z.constant);
        missed += fitted.iter().map(|value| (value - 1.0).powi(2)).sum::<f64>();
    }
    if missed > 1e-12 * rows as f64 {
        return Err(Error::NoConstant);
    }
    Ok((z, to_gamma))
}

fn dummies(codes: &[usize], rows: usize) -> Result<(Columns, Array2<f64>)> {
    let count = codes.iter().max().map_or(0, |last| last.saturating_add(1));
    Error::require(codes.len() == rows && count <= rows, "every row needs a group")?;
    let mut sizes = vec![0.0; count];
    codes.iter().for_each(|&group| sizes[group] += 1.0);
    Error::require(!sizes.contains(&0.0), "every group needs a row")?;
    let scales: Array1<f64> = sizes.iter().map(|size: &f64| size.sqrt().recip()).collect();
    Ok((Columns::groups(codes, &sizes), Array2::from_diag(&scales)))
}
