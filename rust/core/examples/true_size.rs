//! How often does the usual 5% test reject a true hypothesis after Parks's estimator, and how often
//! does the bootstrap? Run with `cargo run --release --example true_size`.

use ndarray::{Array2, array};
use truesize_core::engine::Run;
use truesize_core::resample::{Nested, Process, Scheme, Side};
use truesize_core::sur::{Estimator, Model, Study};

/// The two-sided 5% point of Student's t on 2 * 20 - 4 degrees of freedom.
const CRITICAL: f64 = 2.028;

fn main() -> truesize_core::Result<()> {
    // An intercept and a slow cycle in each of two equations.
    let regressors = [0.3, 0.5].map(|frequency| {
        Array2::from_shape_fn((20, 2), |(t, column)| ((t * column) as f64 * frequency).cos())
    });
    let model =
        Model::new(&[regressors[0].view(), regressors[1].view()], None, Estimator::parks())?;
    let (slope, sigma) = (array![[0.0, 1.0, 0.0, 0.0]], array![[1.0, 0.5], [0.5, 1.0]]);
    let truth = Process::correlated(model.layout(), sigma.view(), &[0.7, 0.7])?;
    let study = Study::new(&model, (slope.view(), &[0.0]), truth, &[1.0, 1.0])?;
    let run = Run::new(0, 5_000);
    let nested = Nested { scheme: Scheme::Normal, side: Side::Both, draws: 99 };
    let usual = study.statistics(&run)?.column(0).iter().filter(|t| t.abs() > CRITICAL).count();
    let bootstrap = study.bootstrap(nested, &run)?.iter().filter(|&&p| p <= 0.05).count();
    let percent = |count: usize| 100.0 * count as f64 / run.count as f64;
    println!("usual test {:.1}%, bootstrap {:.1}%", percent(usual), percent(bootstrap));
    Ok(())
}
