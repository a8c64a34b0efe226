//! Random numbers. Each lane has its own stream, fixed by the seed and the replication's index.

use std::f64::consts::FRAC_PI_2;

use super::Run;
use crate::simd::{Lane, exp, indicator, ln, ln_positive, sin_cos_small};

/// The law of errors before a model gives them their covariance. The drawn laws have mean 0 and
/// variance 1.
#[derive(Clone, Copy, Debug)]
pub enum ErrorLaw<'a> {
    Normal,
    /// Independent Student t, with more than 2 degrees of freedom.
    StudentT(f64),
    /// Student t with one scale per period for all equations: uncorrelated but dependent.
    MultivariateT(f64),
    /// Centred chi-square with at least 1 degree of freedom.
    ChiSquare(f64),
    /// Plus or minus one.
    Signs,
    /// Webb's (2023) six points: plus or minus the root of 1/2, 1 or 3/2.
    Webb,
    /// Errors made by the caller: those of the run's first replication, then the next, and so on.
    Given(&'a [f64]),
}

const GOLDEN_GAMMA: u64 = 0x9e37_79b9_7f4a_7c15;

/// The output function of SplitMix64 (Steele, Lea and Flood, 2014).
#[inline(always)]
fn mix(mut bits: u64) -> u64 {
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ (bits >> 31)
}

/// xoshiro256++ (Blackman and Vigna, 2021) in every lane.
#[derive(Clone, Copy)]
pub struct Draws<L> {
    state: [L; 4],
    /// How many of the run's replications come before the first lane's.
    pub start: usize,
    /// The place of each lane's replication within its run.
    places: L,
    /// If multipliers come in patterns, that of the run's first replication.
    patterns_from: Option<u64>,
}

impl<L: Lane> Draws<L> {
    /// The streams of a run's replications from the `start`th on, one per lane.
    #[inline(always)]
    pub fn of(run: &Run<'_>, start: usize) -> Self {
        let mut places = L::zero();
        for (lane, place) in places.lanes_mut().iter_mut().enumerate() {
            *place = run.place(start + lane) as f64;
        }
        let patterns_from = run.in_patterns.then_some(run.first + u64::from(!run.is_complete));
        Self { start, patterns_from, ..Self::new(run.seed, run.first, places) }
    }

    /// The streams of the replications `first + places`.
    #[inline(always)]
    pub fn new(seed: u64, first: u64, places: L) -> Self {
        let start = mix(seed.wrapping_add(GOLDEN_GAMMA));
        let mut state = [L::zero(); 4];
        for lane in 0..L::WIDTH {
            let index = first.wrapping_add(places.lanes()[lane] as i64 as u64);
            for word in 0..4 {
                let step = index.wrapping_mul(4).wrapping_add(word as u64);
                let bits = mix(start.wrapping_add(step.wrapping_mul(GOLDEN_GAMMA)));
                state[word].lanes_mut()[lane] = f64::from_bits(bits);
            }
        }
        Self { state, start: 0, places, patterns_from: None }
    }

    #[inline(always)]
    fn bits(&mut self) -> L {
        let [a, b, c, d] = self.state;
        let (c, e) = (c.bits_xor(a), d.bits_xor(b));
        self.state = [a.bits_xor(e), b.bits_xor(c), c.bits_xor(b.bits_left(17)), rotate(e, 45)];
        rotate(a.bits_add(d), 23).bits_add(a)
    }

    /// Uniform on (0, 1), never at an end.
    #[inline(always)]
    pub fn uniform(&mut self) -> L {
        one_to_two(self.bits()) - (1.0 - f64::EPSILON / 2.0)
    }

    /// Plus or minus one.
    #[inline(always)]
    pub fn sign(&mut self) -> L {
        self.bits().bits_and(L::splat(-0.0)).bits_xor(L::splat(1.0))
    }

    /// A uniform point on the unit circle: a quarter from the high bits, placed by two low bits.
    #[inline(always)]
    fn direction(&mut self) -> (L, L) {
        let bits = self.bits();
        let (sin, cos) = sin_cos_small((one_to_two(bits) - 1.5) * FRAC_PI_2);
        let cos = cos.bits_xor(bits.bits_left(63));
        let coin = bits.bits_left(62).bits_and(L::splat(-0.0)).bits_xor(L::splat(1.0));
        let swap = coin.less_than(L::zero());
        (L::select(swap, sin, cos), L::select(swap, cos, sin))
    }

    /// Independent standard normals, by Box and Muller's transform.
    #[inline(always)]
    pub fn normals(&mut self, out: &mut [L]) {
        outlined!({
            // Short loops with independent iterations overlap better than one long one.
            let mut stream = *self;
            for pair in out.chunks_mut(2) {
                pair[0] = stream.uniform();
            }
            for pair in out.chunks_mut(2) {
                pair[0] = ln_positive(pair[0]) * -2.0;
            }
            for pair in out.chunks_mut(2) {
                // The root goes here, where nothing else needs the divider.
                let (radius, (x, y)) = (pair[0].sqrt(), stream.direction());
                pair[0] = radius * x;
                if let Some(second) = pair.get_mut(1) {
                    *second = radius * y;
                }
            }
            *self = stream;
        })
    }

    /// Chi-square with `df >= 1` degrees of freedom, at a cost free of `df` (Marsaglia and Tsang,
    /// 2000).
    #[inline(always)]
    pub fn chi_square(&mut self, df: f64) -> L {
        outlined!({
            let shape = if df < 2.0 { df / 2.0 + 1.0 } else { df / 2.0 };
            let centre = shape - 1.0 / 3.0;
            let (mut value, mut waiting) = (L::zero(), L::all_lanes());
            while L::any(waiting) {
                let before = self.state;
                let normal = (ln_positive(self.uniform()) * -2.0).sqrt() * self.direction().0;
                let root = normal * (9.0 * centre).sqrt().recip() + 1.0;
                let cube = root * root * root;
                let bound = normal * normal * 0.5 + (ln(cube) - cube + 1.0) * centre;
                let accepted = ln_positive(self.uniform()).less_than(bound);
                value = L::select(waiting, cube * (2.0 * centre), value);
                // A lane that is done keeps its state, so its stream ignores its neighbours.
                for word in 0..4 {
                    self.state[word] = L::select(waiting, self.state[word], before[word]);
                }
                waiting = L::both(waiting, L::not(accepted));
            }
            if df < 2.0 { value * exp(ln_positive(self.uniform()) * (2.0 / df)) } else { value }
        })
    }

    /// Fills `out` with one equation's `periods` errors after another. Call it once a replication.
    #[inline(always)]
    pub fn errors(&mut self, law: ErrorLaw<'_>, out: &mut [L], periods: usize) {
        outlined!({
            match law {
                ErrorLaw::Normal => self.normals(out),
                ErrorLaw::StudentT(df) | ErrorLaw::MultivariateT(df) => {
                    self.normals(out);
                    let scales =
                        if matches!(law, ErrorLaw::StudentT(_)) { out.len() } else { periods };
                    for t in 0..scales {
                        let scale = (L::splat(df - 2.0) / self.chi_square(df)).sqrt();
                        for value in out[t..].iter_mut().step_by(scales) {
                            *value *= scale;
                        }
                    }
                }
                ErrorLaw::ChiSquare(df) => {
                    for value in out {
                        *value = (self.chi_square(df) - df) / (2.0 * df).sqrt();
                    }
                }
                ErrorLaw::Signs if self.patterns_from.is_some() => {
                    for lane in 0..L::WIDTH {
                        let place = self.places.lanes()[lane] as u64;
                        let pattern = self.patterns_from.unwrap_or(0) + place;
                        for (t, value) in out.iter_mut().enumerate() {
                            value.lanes_mut()[lane] = 1.0 - 2.0 * (pattern >> t & 1) as f64;
                        }
                    }
                }
                ErrorLaw::Signs => {
                    let mut stream = *self;
                    for value in out {
                        *value = stream.sign();
                    }
                    *self = stream;
                }
                ErrorLaw::Webb if self.patterns_from.is_some() => {
                    for lane in 0..L::WIDTH {
                        let mut digits =
                            self.patterns_from.unwrap_or(0) + self.places.lanes()[lane] as u64;
                        for value in out.iter_mut() {
                            let size = ((digits % 3 + 1) as f64 / 2.0).sqrt();
                            value.lanes_mut()[lane] = if digits % 6 < 3 { size } else { -size };
                            digits /= 6;
                        }
                    }
                }
                ErrorLaw::Webb => {
                    for value in out {
                        let thirds = self.uniform() * 3.0;
                        let above = indicator::<L>(L::splat(1.0).less_than(thirds))
                            + indicator::<L>(L::splat(2.0).less_than(thirds));
                        *value = ((above + 1.0) * 0.5).sqrt() * self.sign();
                    }
                }
                ErrorLaw::Given(values) => {
                    let last = values.len() / out.len() - 1;
                    for lane in 0..L::WIDTH {
                        // Lanes past the run's end repeat the last replication and are not reported.
                        let row =
                            &values[(self.places.lanes()[lane] as usize).min(last) * out.len()..];
                        for (value, &given) in out.iter_mut().zip(row) {
                            value.lanes_mut()[lane] = given;
                        }
                    }
                }
            }
        })
    }
}

impl Draws<f64> {
    /// A seed for a simulation nested in this replication.
    pub fn seed(&mut self) -> u64 {
        self.bits().to_bits()
    }
}

#[inline(always)]
fn rotate<L: Lane>(bits: L, by: u32) -> L {
    bits.bits_left(by).bits_xor(bits.bits_right(64 - by))
}

#[inline(always)]
fn one_to_two<L: Lane>(bits: L) -> L {
    bits.bits_right(12).bits_xor(L::splat(1.0))
}
