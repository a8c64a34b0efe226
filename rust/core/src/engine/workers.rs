//! Handing blocks of replications to threads.

use std::sync::{Mutex, PoisonError, mpsc};
use std::{panic, thread};

use super::interrupt::{POLL_INTERVAL, ambient_room};
use super::{Kernel, Run};
use crate::simd::MAX_WIDTH;
use crate::{Result, memory};

/// Multiply-adds in a block: enough to hide the lock, few enough to balance the threads.
const BLOCK_COST: f64 = 5e5;
/// Multiply-adds that repay starting a thread.
const THREAD_COST: f64 = 4e6;
/// The address space, in numbers, of a thread's stack and of the heap that the system sets aside.
const THREAD_ROOM: usize = 17 << 20;

/// The processors that this process may use, within its affinity and its container's quota.
/// Either may change while it runs.
pub fn processors() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}

pub(super) struct Block<'a> {
    /// The place of its first replication within the run.
    pub start: usize,
    pub len: usize,
    /// Where its outputs go, if they are kept.
    pub rows: Option<&'a mut [f64]>,
}

pub(super) struct Schedule<'a> {
    run: Run<'a>,
    threads: usize,
    block_len: usize,
    outputs: usize,
    /// As [`Kernel::draws`].
    draws: usize,
    remaining: Mutex<Block<'a>>,
}

impl<'a> Schedule<'a> {
    /// Blocks that fill whole lanes.
    pub fn new(run: &Run<'a>, kernel: &impl Kernel, rows: Option<&'a mut [f64]>) -> Self {
        let schedule = Self::one_by_one(run, kernel.cost(), kernel.outputs(), rows);
        let block_len = schedule.block_len.next_multiple_of(MAX_WIDTH);
        Self { block_len, draws: kernel.draws(), ..schedule }
    }

    pub fn one_by_one(
        run: &Run<'a>,
        cost: f64,
        outputs: usize,
        rows: Option<&'a mut [f64]>,
    ) -> Self {
        let worthwhile = ((cost * run.count as f64 / THREAD_COST) as usize).min(run.count);
        let allowed = if run.threads == 0 && worthwhile > 1 { processors() } else { run.threads };
        let mut threads = allowed.min(worthwhile).max(1);
        while threads > 1 && !memory::has_room(threads * (THREAD_ROOM + ambient_room())) {
            threads /= 2;
        }
        Self {
            run: *run,
            threads,
            block_len: ((BLOCK_COST / cost) as usize).clamp(1, 4096),
            outputs,
            draws: 1,
            remaining: Mutex::new(Block { start: 0, len: run.count, rows }),
        }
    }

    pub fn next(&self) -> Result<Option<Block<'a>>> {
        self.run.check()?;
        let mut remaining = self.remaining.lock().unwrap_or_else(PoisonError::into_inner);
        let (start, len) = (remaining.start, self.block_len.min(remaining.len));
        let rows =
            remaining.rows.as_mut().and_then(|rows| rows.split_off_mut(..len * self.outputs));
        remaining.start += len;
        remaining.len -= len;
        if let Some(interrupt) = self.run.interrupt {
            interrupt
                .begun
                .fetch_add((len * self.draws) as u64, std::sync::atomic::Ordering::Relaxed);
        }
        Ok((len > 0).then_some(Block { start, len, rows }))
    }

    /// Runs `work` on each thread, the calling one included, and returns what each gave.
    pub fn share<T: Send>(&self, work: impl Fn() -> Result<T> + Sync) -> Result<Vec<T>> {
        if self.threads == 1 {
            return Ok(vec![work()?]);
        }
        thread::scope(|scope| {
            let (alive, all_done) = mpsc::channel::<()>();
            let work = &work;
            // A thread that the system refuses only leaves more blocks for the others.
            let helpers: Vec<_> = (1..self.threads)
                .filter_map(|_| {
                    let alive = alive.clone();
                    let helper = move || {
                        let _alive = alive;
                        self.run.interrupt.map_or_else(work, |interrupt| interrupt.watch(work))
                    };
                    thread::Builder::new().spawn_scoped(scope, helper).ok()
                })
                .collect();
            drop(alive);
            let mut results = vec![work()];
            while all_done.recv_timeout(POLL_INTERVAL) == Err(mpsc::RecvTimeoutError::Timeout) {
                // Only this thread hears of an interrupt; the helpers report it.
                let _ = self.run.check();
            }
            for helper in helpers {
                results.push(helper.join().unwrap_or_else(|cause| panic::resume_unwind(cause)));
            }
            results.into_iter().collect()
        })
    }
}
