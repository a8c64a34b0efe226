//! Which draws the trial of a value must run.
//!
//! Every value is tested on the same random numbers, and a draw's statistic moves little from one
//! value to the next. A few draws show how far the others may have moved, so only those that may
//! have changed sides are run again. A value that the first draws settle needs no more.

use super::Trial;
use super::counting::TIE;
use crate::Result;

/// Early looks at the first draws, by how many of those should exceed the critical value.
const LOOKS: [f64; 3] = [5.0, 15.0, 40.0];
/// A look rejects a value whose count is this many standard deviations below that.
const SETTLED: f64 = 1.5;
/// How many draws measure a move.
const PROBES: usize = 32;
/// A draw is in doubt within this many of its typical moves: on the way, and at an end.
const LIKELY: f64 = 2.0;
const CERTAIN: f64 = 8.0;
/// A size is forgotten once its error is this share of the critical value.
const VAGUE: f64 = 0.15;
/// A move by up to this share of the distance is short.
const SHORT: f64 = 0.15;
/// Within this share of its critical value, a statistic may be at an end.
const CLOSE: f64 = 0.01;

/// Runs the draws listed, and gives their magnitudes, with a failure as infinity.
pub type Draw<'a> = &'a dyn Fn(&[usize]) -> Result<Vec<f64>>;

/// What is known of each draw at one value.
#[derive(Clone)]
struct Standings {
    sizes: Vec<f64>,
    /// The typical error of each size: zero if it was run here, and infinite if nothing is known.
    errors: Vec<f64>,
    /// The draws that were run here.
    exact: Vec<usize>,
    critical: f64,
}

impl Standings {
    fn run(&mut self, chosen: &[usize], draw: Draw<'_>) -> Result<()> {
        if !chosen.is_empty() {
            for (&b, size) in chosen.iter().zip(draw(chosen)?) {
                (self.sizes[b], self.errors[b]) = (size, 0.0);
            }
            self.exact.extend(chosen);
        }
        Ok(())
    }

    /// How many of the first draws are taken to reach `bar`.
    fn reaching(&self, first: usize, bar: f64) -> usize {
        self.sizes[..first].iter().filter(|&&size| size >= bar).count()
    }

    /// Takes what the standings at another value tell, judged by the draws that were run at both.
    /// Returns by what factor those have grown.
    fn absorb(&mut self, other: &Self, bar: f64) -> Option<f64> {
        let both =
            self.exact.iter().filter(|&&b| other.errors[b] == 0.0 && other.sizes[b].is_finite());
        let pairs: Vec<_> = both.map(|&b| (other.sizes[b], self.sizes[b])).collect();
        let total = |part: &dyn Fn(&(f64, f64)) -> f64| pairs.iter().map(part).sum::<f64>();
        let growth = total(&|pair| pair.1) / total(&|pair| pair.0);
        if pairs.len() < PROBES / 2 || !growth.is_finite() {
            return None;
        }
        let squares = total(&|(before, now)| (now - growth * before).powi(2));
        let moved = (squares / pairs.len() as f64).sqrt().max(1e-12 * pairs[0].1);
        let vague = VAGUE * bar.min(growth * other.critical);
        let own = self.sizes.iter_mut().zip(&mut self.errors);
        for ((size, error), (&before, &drift)) in own.zip(other.sizes.iter().zip(&other.errors)) {
            let carried = growth * drift + moved + f64::MIN_POSITIVE;
            // Without branches, this runs in vector registers.
            let is_better = (carried < *error) & (carried < vague) & (before < f64::INFINITY);
            *size = if is_better { growth * before } else { *size };
            *error = if is_better { carried } else { *error };
        }
        Some(growth)
    }

    /// Runs the draws that are taken to reach `bar` and may not.
    fn confirm_above(&mut self, bar: f64, draw: Draw<'_>) -> Result<()> {
        let mut chosen = self.in_doubt(self.sizes.len(), bar, CERTAIN);
        chosen.retain(|&b| self.sizes[b] >= bar);
        self.run(&chosen, draw)
    }

    /// Whether each of the first draws may lie on either side of `bar`.
    fn doubts(&self, first: usize, bar: f64, moves: f64) -> impl Iterator<Item = bool> {
        let draws = self.sizes[..first].iter().zip(&self.errors);
        draws.map(move |(size, error)| (size - bar).abs() < moves * error)
    }

    fn count_in_doubt(&self, first: usize, bar: f64, moves: f64) -> usize {
        self.doubts(first, bar, moves).filter(|&is_in_doubt| is_in_doubt).count()
    }

    fn in_doubt(&self, first: usize, bar: f64, moves: f64) -> Vec<usize> {
        let (mut chosen, mut count) = (vec![0; first], 0);
        for (b, is_in_doubt) in self.doubts(first, bar, moves).enumerate() {
            chosen[count] = b;
            count += usize::from(is_in_doubt);
        }
        chosen.truncate(count);
        chosen
    }
}

/// The trials of one interval.
pub struct Trials {
    centre: f64,
    alpha: f64,
    /// How many draws must reach a statistic for it to be accepted.
    needed: usize,
    last: Standings,
    /// The value tried there and its statistic.
    last_tried: Option<(f64, f64)>,
    /// The values at which most draws were run.
    thorough: Vec<Standings>,
    /// A failure comes without warning, so once one is seen every draw confirms an end.
    has_failed: bool,
}

impl Trials {
    /// From every draw's magnitude at one value.
    pub fn new(sizes: Vec<f64>, centre: f64, alpha: f64, needed: usize) -> Self {
        let (critical, has_failed) = (ranked(&sizes, needed), sizes.contains(&f64::INFINITY));
        let (errors, exact) = (vec![0.0; sizes.len()], (0..sizes.len()).collect());
        let last = Standings { errors, exact, sizes, critical };
        Self {
            centre,
            alpha,
            needed,
            thorough: vec![last.clone()],
            last,
            last_tried: None,
            has_failed,
        }
    }

    pub fn next(
        &mut self,
        value: f64,
        observed: f64,
        be_sure: bool,
        draw: Draw<'_>,
    ) -> Result<Trial> {
        let (count, bar) = (self.last.sizes.len(), observed * (1.0 - TIE));
        let (sizes, errors) = (vec![0.0; count], vec![f64::INFINITY; count]);
        let mut now = Standings { sizes, errors, exact: vec![], critical: f64::INFINITY };
        let mut trial = Trial {
            observed,
            critical: now.critical,
            is_provisional: false,
            is_stepwise: false,
            turn: None,
        };
        if self.needed == 0 {
            return Ok(trial);
        }
        now.run(&self.probes(bar), draw)?;
        let growth = now.absorb(&self.last, bar);
        let early = if be_sure { None } else { self.look(&mut now, bar, draw)? };
        if let Some(critical) = early {
            (now.critical, trial.is_provisional) = (critical, critical < bar);
        } else {
            trial.is_provisional = self.settle(&mut now, bar, be_sure, draw)?;
            trial.turn = growth.and_then(|growth| self.turn(&now, (value, bar), growth));
        }
        trial.critical = now.critical;
        self.has_failed |= now.exact.iter().any(|&b| now.sizes[b] == f64::INFINITY);
        if 2 * now.exact.len() > count {
            self.thorough.push(now.clone());
            // The value given, and the last two.
            self.thorough.drain(1..self.thorough.len().max(3) - 2);
        }
        (self.last, self.last_tried) = (now, Some((value, bar)));
        Ok(trial)
    }

    /// Of the draws that were run last time, the first if the move is long, and else the nearest.
    fn probes(&self, bar: f64) -> Vec<usize> {
        let sizes = &self.last.sizes;
        let mut probes = self.last.exact.clone();
        probes.retain(|&b| sizes[b].is_finite());
        let is_short =
            self.last_tried.is_some_and(|(_, before)| (before / bar - 1.0).abs() < SHORT);
        if probes.len() > PROBES {
            let gap = |b: usize| if is_short { (sizes[b] - bar).abs().to_bits() } else { 0 };
            probes.select_nth_unstable_by_key(PROBES, |&b| (gap(b), b));
        }
        probes.truncate(PROBES);
        probes
    }

    /// The critical value, if the first draws accept the statistic or clearly reject it.
    fn look(&self, now: &mut Standings, bar: f64, draw: Draw<'_>) -> Result<Option<f64>> {
        let count = now.sizes.len();
        let firsts = LOOKS.map(|expected| (expected / self.alpha) as usize);
        for (look, (expected, first)) in LOOKS.into_iter().zip(firsts).enumerate() {
            let further = firsts.get(look + 1).map_or(count, |&further| further.min(count));
            // A look is skipped where the next costs little more.
            if 2 * first > count || 2 * now.count_in_doubt(further, bar, LIKELY) <= first {
                continue;
            }
            now.run(&now.in_doubt(first, bar, LIKELY), draw)?;
            let reached = now.reaching(first, bar);
            let variance = expected * (1.0 - self.alpha) * (1.0 - first as f64 / count as f64);
            let is_accepted = reached >= self.needed && {
                now.confirm_above(bar, draw)?;
                now.reaching(first, bar) >= self.needed
            };
            if is_accepted || (reached as f64) < expected - SETTLED * variance.sqrt() {
                let rank = (expected as usize).min(self.needed);
                return Ok(Some(ranked(&now.sizes[..first], rank)));
            }
        }
        Ok(None)
    }

    /// Finds the critical value, and tells whether the draws left out might overturn a rejection.
    fn settle(&self, now: &mut Standings, bar: f64, be_sure: bool, draw: Draw<'_>) -> Result<bool> {
        let count = now.sizes.len();
        if now.count_in_doubt(count, bar, CERTAIN) > PROBES {
            for other in &self.thorough {
                now.absorb(other, bar);
            }
        }
        if !be_sure {
            now.run(&now.in_doubt(count, bar, LIKELY), draw)?;
            if now.reaching(count, bar) >= self.needed {
                now.confirm_above(bar, draw)?;
            }
            now.critical = ranked(&now.sizes, self.needed);
            if (now.critical / bar - 1.0).abs() > CLOSE {
                return Ok(now.critical < bar && now.exact.len() < count);
            }
        }
        let moves = if self.has_failed { f64::INFINITY } else { CERTAIN };
        now.run(&now.in_doubt(count, bar, moves), draw)?;
        now.critical = ranked(&now.sizes, self.needed);
        Ok(false)
    }

    /// The nearest value at which the verdict turns, if each draw's lead goes on as it has.
    fn turn(&self, now: &Standings, (value, bar): (f64, f64), growth: f64) -> Option<f64> {
        let (earlier, bar_before) = self.last_tried.filter(|last| last.0 != value)?;
        let is_accepted = now.critical >= bar;
        // The steps, in units of the last, at which a draw changes sides, and to which side.
        let mut crossings: Vec<(f64, bool)> = vec![];
        let mut reached = 0;
        for (b, &size) in now.sizes.iter().enumerate() {
            let is_exact = now.errors[b] == 0.0 && self.last.errors[b] == 0.0;
            let before = if is_exact { self.last.sizes[b] } else { size / growth };
            let steps = (size - bar) / ((before - bar_before) - (size - bar));
            reached += usize::from(size >= bar);
            if (steps * (value - earlier) / (value - self.centre)).abs() < SHORT {
                crossings.push((steps * (value - earlier), size < bar));
            }
        }
        // An accepted value turns further out, and a rejected one further in.
        let way = (value - self.centre).signum() * if is_accepted { 1.0 } else { -1.0 };
        crossings.retain(|crossing| crossing.0 * way >= 0.0);
        crossings.sort_unstable_by(|a, b| a.0.abs().total_cmp(&b.0.abs()));
        crossings.into_iter().find_map(|(shift, rises)| {
            reached = if rises { reached + 1 } else { reached - 1 };
            ((reached >= self.needed) != is_accepted).then_some(value + shift)
        })
    }
}

/// The `rank`th largest, and infinity for rank zero.
pub fn ranked(sizes: &[f64], rank: usize) -> f64 {
    // Sizes are not negative, so their bits are in the same order, and are faster to compare.
    let mut bits: Vec<u64> = sizes.iter().map(|size| size.to_bits()).collect();
    if rank == 0 {
        f64::INFINITY
    } else {
        f64::from_bits(*bits.select_nth_unstable(sizes.len() - rank).1)
    }
}
