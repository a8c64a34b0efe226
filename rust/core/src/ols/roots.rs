//! One-dimensional root finding.

/// Where `rising` crosses zero between `low` and `high`, by the Illinois form of false position.
pub fn root(rising: impl Fn(f64) -> f64, mut low: f64, mut high: f64) -> f64 {
    let (mut below, mut above) = (rising(low), rising(high));
    if below >= 0.0 || above <= 0.0 {
        return if below >= 0.0 { low } else { high };
    }
    let mut moved_low = None;
    for _ in 0..200 {
        let secant = low - below * (high - low) / (above - below);
        let trial = if low < secant && secant < high { secant } else { (low + high) / 2.0 };
        let value = rising(trial);
        if value.abs() < 1e-15 || high - low < 1e-14 * trial.abs().max(1.0) {
            return trial;
        }
        let damping = if moved_low == Some(value < 0.0) { 0.5 } else { 1.0 };
        moved_low = Some(value < 0.0);
        if value < 0.0 {
            (low, below, above) = (trial, value, above * damping);
        } else {
            (high, above, below) = (trial, value, below * damping);
        }
    }
    (low + high) / 2.0
}
