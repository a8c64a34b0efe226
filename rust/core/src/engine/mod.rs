//! The replication engine.
//!
//! Replication `i` depends on the seed and `i` alone, so results do not depend on threads, lanes or
//! how a study is cut into runs. Threads live for one call, which keeps `fork` safe.

mod draws;
mod interrupt;
mod workers;

use ndarray::Array2;

pub use draws::{Draws, ErrorLaw};
pub(crate) use interrupt::ambient_room;
pub use interrupt::{Halt, Interrupt, poll};
pub use workers::processors;

use crate::simd::{Isa, Lane, LaneJob, MAX_WIDTH};
use crate::{Result, memory};
use workers::{Block, Schedule};

/// Above this many numbers of scratch per replication, lanes fall out of the cache, and one
/// replication at a time on blocked kernels is faster.
pub const LANE_FOOTPRINT: usize = 40_000;

/// One draw-and-refit, written once for every lane type.
pub trait Kernel: Sync {
    /// Working memory, made once per thread.
    type Scratch<L: Lane>;

    /// How many numbers a replication yields.
    fn outputs(&self) -> usize;
    /// Roughly the multiply-adds in a replication. It sizes blocks and never affects results.
    fn cost(&self) -> f64;
    /// Roughly the numbers in the scratch of one replication that must stay in the cache.
    fn footprint(&self) -> usize;
    /// How many draws one replication stands for, in a report of progress.
    fn draws(&self) -> usize {
        1
    }
    fn scratch<L: Lane>(&self) -> Self::Scratch<L>;
    /// Must be `#[inline(always)]`, keep lanes independent, and report failure as NaN.
    fn replicate<L: Lane>(
        &self,
        draws: &mut Draws<L>,
        scratch: &mut Self::Scratch<L>,
        out: &mut [L],
    );
}

/// Which replications to run, and on what.
#[derive(Clone, Copy)]
pub struct Run<'a> {
    pub seed: u64,
    /// The index of the first replication.
    pub first: u64,
    pub count: usize,
    /// The replications' places after `first`, unless they are the first `count`.
    pub chosen: Option<&'a [usize]>,
    /// Whether signs follow the replication's index through all their patterns, in place of chance.
    pub in_patterns: bool,
    /// Whether those include the pattern that changes nothing, which need not give the sample.
    pub is_complete: bool,
    /// The most threads to use; 0 means one per processor. Small runs stay on the calling thread.
    pub threads: usize,
    pub isa: Isa,
    pub interrupt: Option<&'a Interrupt<'a>>,
}

impl<'a> Run<'a> {
    /// No replications, for other long work that must hear of an interrupt.
    pub fn idle(interrupt: &'a Interrupt<'a>) -> Self {
        Self { threads: 1, interrupt: Some(interrupt), ..Self::on(Isa::Scalar) }
    }

    pub fn new(seed: u64, count: usize) -> Self {
        Self { seed, count, ..Self::on(Isa::best()) }
    }

    fn on(isa: Isa) -> Self {
        let (chosen, interrupt, [in_patterns, is_complete]) = (None, None, [false; 2]);
        Self {
            seed: 0,
            first: 0,
            count: 0,
            chosen,
            in_patterns,
            is_complete,
            threads: 0,
            isa,
            interrupt,
        }
    }

    /// Every pattern of signs on this many blocks, if they are no more than the run's draws.
    ///
    /// A pattern and its opposite give one magnitude, and the pattern that flips nothing gives the
    /// sample. Both are left out, so the usual `(1 + count) / (1 + draws)` is the exact p-value.
    pub fn or_patterns(&self, blocks: Option<usize>) -> Self {
        match blocks {
            Some(blocks @ 2..40) if 1 << blocks <= self.count as u64 => {
                Self { count: (1 << (blocks - 1)) - 1, in_patterns: true, ..*self }
            }
            _ => *self,
        }
    }

    /// Likewise for multipliers with so many points, leaving out only each pattern's opposite.
    pub fn or_complete(&self, blocks: usize, points: usize) -> Self {
        match points.checked_pow(blocks.min(64) as u32).filter(|&all| all <= self.count) {
            Some(all) => Self { count: all / 2, in_patterns: true, is_complete: true, ..*self },
            None => *self,
        }
    }

    /// Some of this run's replications.
    pub fn only(&self, chosen: &'a [usize]) -> Self {
        Self { count: chosen.len(), chosen: Some(chosen), ..*self }
    }

    /// The place after `first` of the run's replication with this number, or of its last.
    #[inline(always)]
    pub fn place(&self, number: usize) -> usize {
        self.chosen.map_or(number, |chosen| chosen[number.min(chosen.len() - 1)])
    }

    /// The run in consecutive parts of this many replications. The last may have fewer.
    pub fn parts(&self, len: usize) -> Vec<Self> {
        let part = |before: usize| {
            let count = len.min(self.count - before);
            match self.chosen {
                Some(chosen) => self.only(&chosen[before..][..count]),
                None => Self { first: self.first + before as u64, count, ..*self },
            }
        };
        (0..self.count).step_by(len).map(part).collect()
    }

    /// A run inside one replication of this one, such as the bootstrap of a simulated sample.
    pub fn nested(&self, seed: u64, count: usize) -> Self {
        Self { seed, first: 0, count, chosen: None, threads: 1, ..*self }
    }

    /// Fails once the caller has asked to stop. Long loops outside the engine call it too.
    pub fn check(&self) -> Result<()> {
        self.interrupt.map_or(Ok(()), Interrupt::check)
    }

    /// Every replication's outputs, one row each.
    pub fn collect<K: Kernel>(&self, kernel: &K) -> Result<Array2<f64>> {
        memory::reserve(2 * self.count * kernel.outputs());
        let mut values = Array2::zeros((self.count, kernel.outputs()));
        let schedule = Schedule::new(self, kernel, values.as_slice_mut());
        schedule.share(|| self.work(kernel, &schedule, &mut |_| {}))?;
        Ok(values)
    }

    /// Adds each replication's outputs to one of several copies of `empty`, one for each thread.
    pub fn fold<K: Kernel, T: Clone + Send + Sync>(
        &self,
        kernel: &K,
        empty: T,
        add: impl Fn(&mut T, &[f64]) + Sync,
    ) -> Result<Vec<T>> {
        let schedule = Schedule::new(self, kernel, None);
        schedule.share(|| {
            let mut total = empty.clone();
            self.work(kernel, &schedule, &mut |rows| {
                rows.chunks_exact(kernel.outputs()).for_each(|row| add(&mut total, row));
            })?;
            Ok(total)
        })
    }

    /// [`Run::collect`] for work that does not suit lanes, such as a sample with a nested bootstrap.
    ///
    /// `worker` is called once per thread and returns the closure, holding its scratch, that does
    /// one replication. A replication's own failure is NaN in its row; an error ends the run.
    pub fn collect_each<W>(
        &self,
        outputs: usize,
        cost: f64,
        worker: impl Fn() -> W + Sync,
    ) -> Result<Array2<f64>>
    where
        W: FnMut(&mut Draws<f64>, &mut [f64]) -> Result<()>,
    {
        memory::reserve(2 * self.count * outputs);
        let mut values = Array2::from_elem((self.count, outputs), f64::NAN);
        let schedule = Schedule::one_by_one(self, cost, outputs, values.as_slice_mut());
        schedule.share(|| {
            let mut replicate = worker();
            while let Some(Block { start, rows, .. }) = schedule.next()? {
                for (i, row) in rows.unwrap_or_default().chunks_exact_mut(outputs).enumerate() {
                    replicate(&mut Draws::of(self, start + i), row)?;
                }
            }
            Ok(())
        })?;
        Ok(values)
    }

    fn work<K: Kernel>(
        &self,
        kernel: &K,
        schedule: &Schedule<'_>,
        inspect: &mut dyn FnMut(&[f64]),
    ) -> Result<()> {
        let isa = if kernel.footprint() > LANE_FOOTPRINT { Isa::Scalar } else { self.isa };
        isa.dispatch(Worker { run: self, kernel, schedule, inspect })
    }
}

struct Worker<'a, 'b, K> {
    run: &'a Run<'a>,
    kernel: &'a K,
    schedule: &'a Schedule<'b>,
    inspect: &'a mut dyn FnMut(&[f64]),
}

impl<K: Kernel> LaneJob for Worker<'_, '_, K> {
    type Output = Result<()>;

    #[inline(always)]
    fn run<L: Lane>(self) -> Result<()> {
        let outputs = self.kernel.outputs();
        let mut scratch = self.kernel.scratch::<L>();
        let (mut out, mut spare) = (L::zeros(outputs), vec![0.0; MAX_WIDTH * outputs]);
        while let Some(mut block) = self.schedule.next()? {
            for offset in (0..block.len).step_by(L::WIDTH) {
                let mut draws = Draws::<L>::of(self.run, block.start + offset);
                self.kernel.replicate(&mut draws, &mut scratch, &mut out);
                let lanes = L::WIDTH.min(block.len - offset);
                let rows = match &mut block.rows {
                    Some(rows) => &mut rows[offset * outputs..][..lanes * outputs],
                    None => &mut spare[..lanes * outputs],
                };
                for (output, value) in out.iter().enumerate() {
                    for lane in 0..lanes {
                        rows[lane * outputs + output] = value.lanes()[lane];
                    }
                }
                (self.inspect)(rows);
                if L::WIDTH == 1 && block.len <= MAX_WIDTH {
                    self.run.check()?;
                }
            }
        }
        Ok(())
    }
}

/// The errors themselves, as a kernel: what a model's kernel sees under the same seed.
pub struct PlainErrors<'a> {
    pub law: ErrorLaw<'a>,
    pub equations: usize,
    pub periods: usize,
}

impl Kernel for PlainErrors<'_> {
    type Scratch<L: Lane> = ();

    fn outputs(&self) -> usize {
        self.equations * self.periods
    }

    fn cost(&self) -> f64 {
        10.0 * self.outputs() as f64
    }

    fn footprint(&self) -> usize {
        self.outputs()
    }

    fn scratch<L: Lane>(&self) {}

    #[inline(always)]
    fn replicate<L: Lane>(&self, draws: &mut Draws<L>, _: &mut (), out: &mut [L]) {
        draws.errors(self.law, out, self.periods);
    }
}
