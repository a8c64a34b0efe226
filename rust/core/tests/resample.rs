//! The shared bootstrap, on the smallest model there is: a mean.

use ndarray::{Array2, array};
use truesize_core::engine::{ErrorLaw, Run};
use truesize_core::hypothesis::Hypothesis;
use truesize_core::resample::{
    self, Imposed, Layout, Nested, NullModel, Process, Scheme, Search, Side, Simulation, Statistic,
    Trial,
};
use truesize_core::simd::{Isa, Lane};
use truesize_core::{Error, Result};

/// The t ratio of a mean of this many rows.
struct TRatio(usize);

impl Statistic for TRatio {
    type Scratch<L: Lane> = Vec<L>;

    fn outputs(&self) -> usize {
        1
    }

    fn cost(&self) -> f64 {
        1e5
    }

    fn footprint(&self) -> usize {
        self.0
    }

    fn scratch<L: Lane>(&self) -> Vec<L> {
        L::zeros(self.0)
    }

    fn errors<L: Lane>(sample: &mut Vec<L>) -> &mut [L] {
        sample
    }

    #[inline(always)]
    fn refit<L: Lane>(&self, sample: &mut Vec<L>, out: &mut [L]) {
        let (n, mut sum, mut squares) = (self.0 as f64, L::zero(), L::zero());
        for &value in sample.iter() {
            (sum, squares) = (sum + value, squares + value * value);
        }
        out[0] = sum / ((squares * n - sum * sum) / (n - 1.0)).sqrt();
    }
}

struct Mean(Vec<f64>);

impl NullModel for Mean {
    type Fit = Vec<f64>;
    type Statistic<'s> = TRatio;

    fn impose(&mut self, values: &[f64], _: &Run<'_>) -> Result<Imposed<Vec<f64>>> {
        let (mut residuals, mut t) = (self.0.iter().map(|y| y - values[0]).collect(), [0.0]);
        TRatio(self.0.len()).refit(&mut residuals, &mut t);
        Ok(Imposed::new(t[0], residuals))
    }

    fn simulation(&self, residuals: &Vec<f64>) -> Result<Simulation<'_, TRatio>> {
        let process = Process::flipped(Layout::balanced(1, self.0.len()), residuals.clone())?;
        Ok(Simulation { process, statistic: TRatio(self.0.len()) })
    }

    fn search(&self) -> Search {
        Search::wald(self.0.iter().sum::<f64>() / self.0.len() as f64, 0.3)
    }
}

fn sample() -> Mean {
    Mean((0..25).map(|t| f64::from(t * t).sin() * 2.0 + 0.6).collect())
}

fn errors(process: &Process<'_>, count: usize) -> Array2<f64> {
    let rows = process.layout.rows();
    let copy = |errors: &mut [f64], _: &mut _, out: &mut [f64]| {
        out.copy_from_slice(errors);
        Ok(())
    };
    resample::each_sample(process, rows, 1.0, &Run::new(1, count), || copy).unwrap()
}

#[test]
fn coloured_errors_are_stationary_from_their_first_period() {
    let (sigma, rho) = (array![[1.0, 0.6], [0.6, 2.0]], [0.8, -0.3]);
    let process = Process::correlated(Layout::balanced(2, 3), sigma.view(), &rho).unwrap();
    let drawn = errors(&process, 200_000);
    let products = drawn.t().dot(&drawn) / 200_000.0;
    for (i, j, t) in [(0, 0, 0), (0, 1, 0), (1, 1, 0), (0, 0, 2), (0, 1, 2)] {
        let expected = sigma[[i, j]] / (1.0 - rho[i] * rho[j]);
        assert!((products[[3 * i + t, 3 * j + t]] - expected).abs() < 0.04);
    }
    assert!((products[[0, 1]] / products[[0, 0]] - 0.8).abs() < 0.01);
}

#[test]
fn the_rows_of_a_block_share_a_sign() {
    let layout = Layout { series: 2, periods: 3, ragged: Some((&[0, 3, 5], &[0, 1, 2, 0, 2])) };
    let drawn = errors(&Process::flipped(layout, vec![1.0, 2.0, 3.0, 4.0, 5.0]).unwrap(), 1000);
    assert!(drawn.rows().into_iter().all(|e| e[0] * e[3] == 4.0 && e[2] * e[4] == 15.0));
    assert!(drawn.column(0).dot(&drawn.column(1)).abs() < 200.0);
}

#[test]
fn a_pvalue_counts_ties_and_failures_against_rejecting() {
    // The first draw is the sample itself, and the second has no variance.
    let shocks = [1.0, 1.0, 1.0, 0.0, 0.0, 0.0, 1.0, -1.0, 1.0, 1.0, 1.0, -1.0];
    let mut model = Mean(vec![1.0, 2.0, 4.0]);
    let imposed = model.impose(&[0.0], &Run::new(0, 0)).unwrap();
    let Simulation { process, statistic } = model.simulation(&imposed.fit).unwrap();
    let simulation = Simulation { process: process.under(ErrorLaw::Given(&shocks)), statistic };
    let test = |side| simulation.test(imposed.observed, side, &Run::new(0, 4)).unwrap();
    assert_eq!((test(Side::Both).pvalue, test(Side::Both).failed), (0.6, 1));
    assert_eq!((test(Side::Greater).pvalue, test(Side::Less).pvalue), (0.3, 0.7));
}

#[test]
fn an_interval_agrees_with_its_test_on_any_threads_and_lanes() {
    let run = Run::new(7, 1999);
    let found = resample::intervals(&mut [sample()], &[0.0], 0.05, &run).unwrap().remove(0);
    let pvalue = |value| resample::test(&mut sample(), &[value], Side::Both, &run).unwrap().pvalue;
    assert_eq!(found.test.pvalue, pvalue(0.0));
    for (end, outward) in found.ends.into_iter().zip([-1e-7, 1e-7]) {
        assert!(pvalue(end + outward) <= 0.05 && pvalue(end - outward) > 0.05);
    }
    let plain = Run { threads: 1, isa: Isa::Scalar, ..run };
    assert_eq!(
        resample::intervals(&mut [sample()], &[0.0], 0.05, &plain).unwrap()[0].ends,
        found.ends
    );
}

fn hull(critical: impl Fn(f64) -> f64) -> [f64; 2] {
    let mut trial = |value: f64, _| {
        let (observed, critical) = (value.abs(), critical(value));
        Ok(Trial { observed, critical, is_provisional: false, is_stepwise: false, turn: None })
    };
    Search::iterative(0.0, 1.0).hull(0.0, &mut trial).unwrap()
}

#[test]
fn the_search_passes_over_a_hole_and_finds_an_open_end() {
    let [low, high] = hull(|value| if (1.4..2.5).contains(&value) { 1.0 } else { 3.0 });
    assert!((low + 3.0).abs() < 1e-3 && (high - 3.0).abs() < 1e-3);
    assert_eq!(hull(|value| if value > 0.0 { 2.0 * value } else { 2.0 })[1], f64::INFINITY);
}

#[test]
fn a_study_holds_the_level_and_reports_a_sample_without_a_fit() {
    let truth = Process::white(Layout::balanced(1, 12));
    let nested = Nested { scheme: Scheme::Signs, side: Side::Both, draws: 19 };
    let null = |errors: &[f64]| match errors[0] {
        2.5.. => Err(Error::ExactFit { equation: 0 }),
        _ => Ok(Mean(errors.to_vec())),
    };
    let pvalues =
        resample::study(&truth, &[0.0], (nested, 1.0), &Run::new(0, 20_000), null).unwrap();
    let share = |holds: fn(&&f64) -> bool| pvalues.iter().filter(holds).count() as f64 / 20_000.0;
    assert!((share(|&&p| p <= 0.05) - 0.05).abs() < 0.005);
    assert!((share(|p| p.is_nan()) - 0.0062).abs() < 0.002);
}

#[test]
fn whether_restrictions_are_dependent_is_free_of_units() {
    let units = Array2::from_diag(&array![1e6, 1e-9]).dot(&array![[1.0, 0.3], [0.2, 1.0]]);
    let hypothesis = Hypothesis::new(array![[1.0, -1.0], [1.0, 0.0]].view(), units.view()).unwrap();
    let coordinates = hypothesis.rows.t().dot(&hypothesis.convert(&[-3e-9, 0.0]).unwrap());
    assert!((units.dot(&coordinates)[1] / 3e-9 - 1.0).abs() < 1e-9);
    let twice = Hypothesis::new(array![[0.1, -0.7], [0.3, -2.1]].view(), units.view());
    assert_eq!(twice.unwrap_err(), Error::DependentRestrictions);
}
