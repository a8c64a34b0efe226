//! The search for every accepted value on the whole line, which is taken as a circle of angles.

use std::f64::consts::{FRAC_PI_2, PI};

use crate::ols::roots::root;

const STEPS: usize = 256;
/// Steps halve this often toward infinity, where equal angles leave the widest gaps.
const HALVINGS: i32 = 12;
/// A peak or a dip of the p-value is looked into if it comes within this factor of the level.
const NEAR: f64 = 1e4;
const GOLDEN: f64 = 0.381_966_011_250_105;

/// The pieces of the line, in order, on whose arctangents `pvalue` exceeds `alpha`.
///
/// A narrow piece or hole between two steps shows as a peak or a dip, which is followed to its tip.
/// A p-value of NaN is that of an infinite statistic.
pub fn accepted(pvalue: impl Fn(f64) -> f64, alpha: f64) -> Vec<[f64; 2]> {
    let margin = |angle: f64| (pvalue(angle).max(1e-300) / alpha).ln();
    let step = PI / STEPS as f64;
    let outer = (1..=HALVINGS).map(|j| FRAC_PI_2 - step * 0.5_f64.powi(j));
    let inner = (0..STEPS).map(|i| step * i as f64 - FRAC_PI_2);
    let mut points: Vec<(f64, f64)> =
        inner.chain(outer.flat_map(|angle| [-angle, angle])).map(|at| (at, margin(at))).collect();
    points.sort_by(|a, b| a.0.total_cmp(&b.0));
    points.push((FRAC_PI_2, points[0].1));
    let tips: Vec<_> = points.windows(3).filter_map(|three| tip(&margin, three)).collect();
    points.extend(tips);
    points.sort_by(|a, b| a.0.total_cmp(&b.0));

    let is_unbounded = points[0].1 > 0.0;
    let mut ends = vec![f64::NEG_INFINITY; usize::from(is_unbounded)];
    for pair in points.windows(2).filter(|pair| (pair[0].1 > 0.0) != (pair[1].1 > 0.0)) {
        let sign = if pair[1].1 > 0.0 { 1.0 } else { -1.0 };
        ends.push(root(|angle| sign * margin(angle), pair[0].0, pair[1].0).tan());
    }
    ends.extend(is_unbounded.then_some(f64::INFINITY));
    ends.chunks_exact(2).map(|piece| [piece[0], piece[1]]).collect()
}

/// A point across zero, if the middle one of three is nearest to it. Golden sections look for it.
fn tip(margin: &impl Fn(f64) -> f64, three: &[(f64, f64)]) -> Option<(f64, f64)> {
    let sign = if three[1].1 > 0.0 { 1.0 } else { -1.0 };
    let (mut low, mut best, mut high) = (three[0].0, three[1], three[2].0);
    let rise = |i: usize| sign * (three[i].1 - best.1);
    if rise(0).min(rise(2)) < 0.0
        || rise(0).max(rise(2)) < 1e-9
        || best.1 < -NEAR.ln() - rise(0).max(rise(2))
    {
        return None;
    }
    for _ in 0..20 {
        let far = if high - best.0 > best.0 - low { high } else { low };
        let at = best.0 + GOLDEN * (far - best.0);
        let mut trial = (at, margin(at));
        if sign * trial.1 < 0.0 {
            return Some(trial);
        } else if sign * trial.1 < sign * best.1 {
            std::mem::swap(&mut trial, &mut best);
        }
        *(if trial.0 < best.0 { &mut low } else { &mut high }) = trial.0;
    }
    None
}
