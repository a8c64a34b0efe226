//! The covariance estimators, for one or two ways of clustering or none.

use std::sync::Arc;

use ndarray::linalg::kron;
use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, s};

use super::clustering::Clustering;
use super::design::{Design, Fit};
use super::effects::Effects;
use super::factor::Factor;
use super::leverages::Leverages;
use super::sparse::times;
use crate::engine::Run;
use crate::linalg::dense::length;
use crate::ols::{Estimates, NO_VARIANCE};
use crate::{Error, Result};

/// Without clusters every row is its own, and these are HC0 to HC3.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Estimator {
    Classical,
    Cr0,
    /// Its factor does not count effects nested in the clusters.
    Cr1,
    /// Its factor counts every dummy.
    Cr1Areg,
    Cr2,
    Cr3,
}

pub struct Sandwich {
    pub design: Arc<Design>,
    pub estimator: Estimator,
    pub clusters: Vec<Factor>,
    /// One way, or two and their cells, each with its small-sample factor.
    pub(super) ways: Vec<(Clustering, f64)>,
    /// The coefficients that CR1's factor counts.
    pub counted: usize,
    /// Without clusters or effects, the rows' leverages stand for all the blocks.
    pub(super) leverages: Option<Leverages>,
}

/// For each way, the estimated covariance of a fit's coordinates, or of some combinations of them.
pub struct Middle(pub(super) Vec<Array2<f64>>);

impl Sandwich {
    pub fn new(
        design: Arc<Design>,
        clusters: &[Factor],
        estimator: Estimator,
        run: &Run<'_>,
    ) -> Result<Self> {
        let n = design.rows();
        let fits = |way: &Factor| way.codes.len() == n && way.levels > 1;
        Error::require(
            clusters.len() <= 2 && clusters.iter().all(fits),
            "the clusters do not fit",
        )?;
        let counted = match estimator {
            Estimator::Cr1 => design.columns() + crossed_rank(&design.effects, clusters, run)?,
            _ => n - design.df(),
        };
        let fewest = clusters.iter().map(|way| way.levels).min().unwrap_or(n) as f64;
        let factor = |count: f64| match estimator {
            Estimator::Classical => n as f64 / design.df() as f64,
            Estimator::Cr1 | Estimator::Cr1Areg => {
                fewest / (fewest - 1.0) * (n - 1) as f64 / (n - counted) as f64
            }
            Estimator::Cr3 if !clusters.is_empty() => (count - 1.0) / count,
            _ => 1.0,
        };
        let further = match clusters {
            [] => Some(Factor::of_rows(n)),
            [first, second] => Some(first.cells(second)),
            _ => None,
        };
        let way =
            |way: &Factor| Ok((Clustering::new(design.clone(), way)?, factor(way.levels as f64)));
        let ways = clusters.iter().chain(&further).map(way).collect::<Result<_>>()?;
        let is_plain = clusters.is_empty() && design.effects.rank() == 0;
        let leverages = is_plain.then(|| Leverages::of(design.clone()));
        Ok(Self { design, estimator, clusters: clusters.to_vec(), ways, counted, leverages })
    }

    pub(super) fn nu(&self) -> f64 {
        match self.estimator {
            Estimator::Cr2 => 0.5,
            Estimator::Cr3 => 1.0,
            _ => 0.0,
        }
    }

    /// From weighted residuals with a mean square of one.
    pub fn middle(&self, residuals: &[f64], run: &Run<'_>) -> Result<Middle> {
        let of = |way: usize| match self.estimator {
            Estimator::Classical => Ok(Array2::eye(self.design.columns()) * self.ways[way].1),
            _ => self.joint(way, ArrayView1::from(residuals).insert_axis(Axis(0)), run),
        };
        (0..self.ways.len()).map(of).collect::<Result<_>>().map(Middle)
    }

    /// One way's covariance of the coordinates of several responses, one response after another.
    /// `residuals` has a row for each.
    pub(crate) fn joint(
        &self,
        way: usize,
        residuals: ArrayView2<'_, f64>,
        run: &Run<'_>,
    ) -> Result<Array2<f64>> {
        let ((way, factor), k) = (&self.ways[way], self.design.columns());
        if self.estimator == Estimator::Classical {
            let products = times(residuals, residuals.t()) / self.design.df() as f64;
            return Ok(kron(&products, &Array2::eye(k)));
        } else if let Some(leverages) = &self.leverages {
            return Ok(leverages.joint(residuals, self.nu()) * *factor);
        }
        let mut scores = Array2::zeros((way.count(), residuals.nrows() * k));
        if self.nu() == 0.0 {
            for ((g, at), score) in scores.indexed_iter_mut() {
                let (q, e) = (self.design.vectors.row(at % k), residuals.row(at / k));
                *score = way.members.of(g).iter().map(|&i| q[i as usize] * e[i as usize]).sum();
            }
        } else {
            way.each(run, |g, block| {
                let rows = way.members.of(g);
                let shape = (residuals.nrows(), rows.len());
                let part = Array2::from_shape_fn(shape, |(a, i)| residuals[[a, rows[i] as usize]]);
                let found = block.coordinates(block.power(part.view(), self.nu())?.0.view());
                let own = found.slice(s![.., ..k]);
                scores.row_mut(g).iter_mut().zip(own).for_each(|(score, value)| *score = *value);
                Ok(())
            })?;
        }
        Ok(times(scores.t(), scores.view()) * *factor)
    }

    /// The covariance of some combinations. Two ways give `V_a + V_b - V_ab` (Cameron, Gelbach and
    /// Miller, 2011), and under CR3 no variance is below either way's own (MacKinnon, Nielsen and
    /// Webb, 2024).
    pub(super) fn combine(&self, Middle(mut parts): Middle) -> Array2<f64> {
        let [first, second, cells] = &parts[..] else { return parts.swap_remove(0) };
        let mut sum = first + second - cells;
        if self.estimator == Estimator::Cr3 {
            for j in 0..sum.nrows() {
                sum[[j, j]] = sum[[j, j]].max(first[[j, j]]).max(second[[j, j]]);
            }
        }
        sum
    }

    pub(super) fn covariance(&self, middle: &Middle, rows: ArrayView2<'_, f64>) -> Array2<f64> {
        let along = |part: &Array2<f64>| times(times(rows, part.view()).view(), rows.t());
        self.combine(Middle(middle.0.iter().map(along).collect()))
    }

    pub fn estimates(&self, fit: &Fit, middle: &Middle) -> Estimates {
        // Unit rows keep every square within range.
        let lengths: Array1<f64> = self.design.to_coefficients.map_axis(Axis(1), length);
        let units = &self.design.to_coefficients / &lengths.view().insert_axis(Axis(1));
        let spread = self.covariance(middle, units.view());
        let sd = spread.diag().mapv(|v| if v > NO_VARIANCE { v.sqrt() } else { f64::NAN });
        Estimates {
            coefficients: self.design.coefficients(fit),
            std_errors: &sd * &lengths * fit.scale,
            correlations: Array2::from_shape_fn(spread.dim(), |(i, j)| {
                (spread[[i, j]] + spread[[j, i]]) / (2.0 * (sd[i] * sd[j]))
            }),
        }
    }
}

/// The rank of a constant and the dummies that are nested in no way, if there are effects at all.
fn crossed_rank(effects: &Effects, clusters: &[Factor], run: &Run<'_>) -> Result<usize> {
    let is_crossed = |effect: &&Factor| !clusters.iter().any(|way| effect.is_nested_in(way));
    let crossed: Vec<Factor> = effects.factors.iter().filter(is_crossed).cloned().collect();
    Ok(match &crossed[..] {
        all if all.len() == effects.factors.len() => effects.rank(),
        [] => 1,
        [only] => only.levels,
        _ => Effects::new(crossed, &vec![1.0; effects.rows()], run)?.rank(),
    })
}
