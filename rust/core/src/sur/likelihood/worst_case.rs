//! The largest p-value over rho: the maximised Monte Carlo test of Dufour (2006).
//!
//! In one equation the ratio's law depends on rho alone, so the level is guaranteed for normal AR(1)
//! errors at every rho of the grid. In a system the equations that the hypothesis names share each
//! value of the grid, and Sigma and the other equations' rho are the fit's estimates.

use super::criterion::Point;
use super::null::RatioNull;
use super::ratio::Ratios;
use crate::Result;
use crate::engine::Run;
use crate::resample::{Imposed, NullModel, Process, Search, Simulation, TIE};

pub const GRID: [f64; 17] =
    [-0.98, -0.9, -0.8, -0.6, -0.4, -0.2, 0.0, 0.2, 0.4, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.98];

pub struct WorstCase<'a> {
    null: RatioNull<'a>,
    /// The grid's laws do not depend on the value tested, so they are simulated once.
    grid: Vec<Candidate>,
}

struct Candidate {
    process: Process<'static>,
    /// The draws' magnitudes, the largest first. A failure is infinite.
    sizes: Vec<f64>,
}

impl<'a> WorstCase<'a> {
    /// It serves one run: all candidates share its random numbers.
    pub fn new(null: RatioNull<'a>) -> Self {
        Self { null, grid: vec![] }
    }

    fn simulate(&self, process: Process<'static>, run: &Run<'_>) -> Result<Candidate> {
        let draws = run.collect(&self.null.simulation(&process)?)?;
        let mut sizes: Vec<f64> = draws.iter().map(|draw| draw.abs().min(f64::INFINITY)).collect();
        sizes.sort_unstable_by(|a, b| b.total_cmp(a));
        Ok(Candidate { process, sizes })
    }

    fn at(&self, value: f64, run: &Run<'_>) -> Result<Candidate> {
        let work = &self.null.fit.work;
        let own = |(&estimate, &is_named): (&f64, &bool)| if is_named { value } else { estimate };
        let rho = work.rho.iter().zip(&self.null.named).map(own).collect();
        self.simulate(self.null.normal(&Point { rho, sigma: work.sigma.clone() })?, run)
    }
}

impl NullModel for WorstCase<'_> {
    type Fit = Process<'static>;
    type Statistic<'s>
        = Ratios<'s>
    where
        Self: 's;

    /// The fit under the hypothesis is a candidate too, so the p-value is never below the bootstrap's.
    fn impose(&mut self, values: &[f64], run: &Run<'_>) -> Result<Imposed<Process<'static>>> {
        let imposed = self.null.impose(values, run)?;
        if !self.null.likelihood.estimates_rho() {
            return Ok(imposed);
        }
        if self.grid.is_empty() {
            self.grid = GRID.iter().map(|&rho| self.at(rho, run)).collect::<Result<_>>()?;
        }
        let (own, threshold) =
            (self.simulate(imposed.fit, run)?, imposed.observed.abs() * (1.0 - TIE));
        // Among equal counts, the one whose next draw is nearest.
        let reach = |Candidate { sizes, .. }: &&Candidate| {
            let count = sizes.partition_point(|&size| size >= threshold);
            (count, sizes.get(count).map_or(0, |size| size.to_bits()))
        };
        let worst = self.grid.iter().chain([&own]).max_by_key(reach).unwrap_or(&own);
        Ok(Imposed::new(imposed.observed, worst.process.clone()))
    }

    fn simulation<'s>(
        &'s self,
        process: &'s Process<'static>,
    ) -> Result<Simulation<'s, Ratios<'s>>> {
        self.null.simulation(process)
    }

    fn search(&self) -> Search {
        self.null.search()
    }
}
