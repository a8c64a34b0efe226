//! Exact tests that the errors of several regressions are independent (Dufour and Khalaf, 2000).
//!
//! No statistic depends on the coefficients or on the errors' scales, so simulating the errors alone
//! gives its null law.

mod kernel;
mod serial;
mod space;
mod statistics;
mod study;

use std::sync::OnceLock;

use ndarray::{Array2, ArrayView2};

pub use serial::RHO_BOUND;
pub use statistics::{MAX_STEPS, NAMES, Wanted};
pub use study::Study;

use crate::ar1;
use crate::engine::{ErrorLaw, Kernel, Run};
use crate::linalg::dense::{Times, flat, length, matrix, symmetric_eigen};
use crate::resample::{Tally, tally};
use crate::{Error, Result};
use kernel::Null;
use serial::Serial;
use space::{Blocks, Space};
use statistics::FTest;

/// A residual this much shorter than its response is rounding noise.
const EXACT_FIT: f64 = 1e-13;
/// Residual correlations with an eigenvalue below this are singular.
const SINGULAR: f64 = 1e-12;

/// The AR(1) coefficients of the errors.
#[derive(Clone, Copy, Debug)]
pub enum Rho<'a> {
    /// One per equation, zero for no serial correlation. The tests are exact.
    Known(&'a [f64]),
    /// Median-unbiased estimates, made anew in each replication. The tests are approximate.
    Estimated,
}

/// The regressors of a system, prepared for testing.
pub struct Design {
    space: Space,
    known: Vec<f64>,
    serial: Option<Serial>,
    regular: bool,
    individual: Vec<Option<FTest>>,
    sequential: Vec<Option<FTest>>,
    cross: OnceLock<Vec<f64>>,
}

/// What one sample gives.
pub struct Observed {
    /// Those of [`NAMES`], then the F ratios of the individual and of the sequential tests.
    pub statistics: Vec<f64>,
    pub rho: Vec<f64>,
    pub correlation: Array2<f64>,
}

impl Design {
    /// `run` supplies the threads and the interrupt for the set-up.
    pub fn new(regressors: &[ArrayView2<'_, f64>], rho: Rho<'_>, run: &Run<'_>) -> Result<Self> {
        let p = regressors.len();
        let known = if let Rho::Known(values) = rho { values.to_vec() } else { vec![0.0; p] };
        Error::require(p >= 2 && known.len() == p, "give two or more equations, each with a rho")?;
        Error::require(known.iter().all(|rho| rho.abs() < 1.0), "rho must lie within (-1, 1)")?;
        let n = regressors[0].nrows();
        let fits = regressors.iter().all(|x| x.nrows() == n && x.ncols() < n);
        Error::require(fits, "the equations need the same rows, and more rows than regressors")?;
        let transform = |(x, &rho): (&ArrayView2<'_, f64>, &f64)| {
            let mut columns = flat(x.t());
            columns
                .chunks_exact_mut(n)
                .for_each(|column| ar1::transform(column, rho, ar1::root(rho)));
            matrix(&columns, x.ncols(), n).reversed_axes()
        };
        let space = Space::new(&regressors.iter().zip(&known).map(transform).collect::<Vec<_>>())?;
        let test = |i: usize, added: usize| -> Result<Option<FTest>> {
            run.check()?;
            let is_defined = added > 0 && space.admits(i, (0..added).map(|j| (i + 1 + j) % p));
            Ok(is_defined.then(|| FTest::new(added, n - space.bases[i].rank() - added)))
        };
        Ok(Self {
            known,
            serial: matches!(rho, Rho::Estimated).then(|| Serial::new(&space, run)).transpose()?,
            regular: space.has_regular_residuals(),
            individual: (0..p).map(|i| test(i, p - 1)).collect::<Result<_>>()?,
            sequential: (0..p).map(|i| test(i, p - 1 - i)).collect::<Result<_>>()?,
            cross: OnceLock::new(),
            space,
        })
    }

    /// The rank of all equations' regressors together. LR needs this many periods, and one more for
    /// each equation.
    pub fn joint_rank(&self) -> usize {
        self.serial.as_ref().map_or(0, |serial| serial.joint_rank).max(self.space.joint_rank())
    }

    /// The dimension of the space that all equations' regressors share.
    pub fn common_rank(&self) -> usize {
        self.space.common.nrows()
    }

    /// Whether each output exists on this design.
    pub fn defined(&self) -> Vec<bool> {
        let p = self.space.equations();
        let ratios = self.individual.iter().chain(&self.sequential[..p - 1]);
        let ratios: Vec<bool> = ratios.map(Option::is_some).collect();
        let (each, later) = (!ratios[..p].contains(&false), !ratios[p..].contains(&false));
        let has_maximum = self.regular && p + self.joint_rank() <= self.space.periods;
        let system =
            [true, self.regular, self.regular, has_maximum, each, each, later, later, later];
        system.into_iter().chain(ratios).collect()
    }

    /// Roughly the multiply-adds of a replication.
    pub fn cost(&self, wanted: Wanted, law: ErrorLaw<'_>) -> f64 {
        Null { law, ..self.on_data(wanted) }.cost()
    }

    /// The statistics of the responses, which have a row per equation.
    pub fn observe(&self, responses: ArrayView2<'_, f64>, wanted: Wanted) -> Result<Observed> {
        let (n, p) = (self.space.periods, self.space.equations());
        Error::require(responses.dim() == (p, n), "the responses do not fit the regressors")?;
        let mut residuals = matrix(&flat(responses), p, n);
        for (equation, mut series) in residuals.rows_mut().into_iter().enumerate() {
            let size = length(series.view());
            series /= size;
            let rho = self.known[equation];
            ar1::transform(
                series.as_slice_mut().expect("rows are contiguous"),
                rho,
                ar1::root(rho),
            );
            let residual = self.space.bases[equation].residual(series.view()).0;
            let remaining = length(residual.view());
            if remaining.is_nan() || remaining <= EXACT_FIT {
                return Err(Error::ExactFit { equation });
            }
            series.assign(&(residual / remaining));
        }
        self.require_distinct(&residuals.times(&residuals.t()))?;
        let kernel = self.on_data(wanted);
        let (mut scratch, mut statistics) = (kernel.scratch::<f64>(), vec![0.0; self.outputs()]);
        scratch.series = flat(residuals.view());
        kernel.evaluate(&mut scratch, &mut statistics);
        let rho = if self.serial.is_some() { scratch.rho } else { self.known.clone() };
        Ok(Observed { statistics, rho, correlation: matrix(&scratch.moments.products, p, p) })
    }

    /// How many replications under independence exceed, or tie with, each observed statistic.
    pub fn count(
        &self,
        statistics: &[f64],
        rho: &[f64],
        wanted: Wanted,
        law: ErrorLaw<'_>,
        run: &Run<'_>,
    ) -> Result<Vec<Tally>> {
        let fits = statistics.len() == self.outputs() && rho.len() == self.space.equations();
        Error::require(fits, "the observed values do not fit the design")?;
        let rho = if self.serial.is_some() { rho } else { &[] };
        let kernel = Null { design: self, wanted, law, rho, observed: Some(statistics) };
        tally(&kernel, &vec![0.0; self.outputs()], |_, gap| gap, run)
    }

    /// Refuses a dependence among the residuals that the design does not force.
    fn require_distinct(&self, correlation: &Array2<f64>) -> Result<()> {
        let equations = if self.regular {
            let (values, vectors) = symmetric_eigen(correlation.view())?;
            let takes_part = |&i: &usize| values[0] < SINGULAR && vectors[[i, 0]].abs() > 1e-5;
            (0..values.len()).filter(takes_part).collect()
        } else {
            let is_copy = |((i, j), r): &((usize, usize), &f64)| i < j && 1.0 - r.abs() < SINGULAR;
            correlation.indexed_iter().find(is_copy).map_or(vec![], |((i, j), _)| vec![i, j])
        };
        if equations.is_empty() { Ok(()) } else { Err(Error::SingularCovariance { equations }) }
    }

    /// The kernel that works on all periods of a series put in its scratch.
    fn on_data(&self, wanted: Wanted) -> Null<'_> {
        Null { design: self, wanted, law: ErrorLaw::Given(&[]), rho: &[], observed: None }
    }

    fn outputs(&self) -> usize {
        NAMES.len() + 2 * self.space.equations() - 1
    }

    fn blocks(&self) -> &Blocks {
        self.serial.as_ref().map_or(&self.space.blocks, |serial| &serial.blocks)
    }

    fn cross(&self) -> &[f64] {
        self.cross.get_or_init(|| flat(self.space.compact.times(&self.space.compact.t()).view()))
    }
}
