//! The first pass in single precision, on this processor's registers and without them.

use std::borrow::Cow;

use ndarray::{Array2, array};
use truesize_core::engine::Run;
use truesize_core::resample::{self, NullModel, Scheme, Statistic};
use truesize_core::simd::Isa;
use truesize_core::sur::{Estimator, Model, Null};

#[test]
fn single_precision_has_the_same_bits_on_every_instruction_set() {
    let x = |phase: f64| Array2::from_shape_fn((20, 2), |(t, j)| ((t * j) as f64 * phase).cos());
    let y = Array2::from_shape_fn((2, 20), |(i, t)| ((t * t + 7 * i) as f64).sin());
    let model = Model::new(&[x(0.4).view(), x(0.9).view()], None, Estimator::parks()).unwrap();
    let run = Run::new(0, 101);
    let fit = model.fit(y.view(), &run).unwrap();
    let contrasts = [fit.contrast(&model, array![[0., 1., 0., -1.]].view()).unwrap()];
    let mut null = Null::new(&model, Cow::Borrowed(&fit), &contrasts, 0);
    resample::choose(&mut null, &[0.0], Scheme::Signs).unwrap();
    let imposed = null.impose(&[0.0], &run).unwrap();
    let simulation = null.simulation(&imposed.fit).unwrap();
    let rough = |isa| {
        simulation.statistic.screen(&simulation.process, &Run { isa, ..run }).unwrap().unwrap()
    };

    let (scalar, exact) = (rough(Isa::Scalar), run.collect(&simulation).unwrap());
    assert_eq!(scalar.len(), exact.len());
    assert!(scalar.iter().zip(&exact).all(|(rough, exact)| (rough - exact).abs() < 1e-4));
    for isa in Isa::available() {
        assert_eq!(rough(isa), scalar, "{isa:?}");
    }
}
