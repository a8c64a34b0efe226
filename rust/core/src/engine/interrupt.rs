//! Stopping a long computation from outside.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use crate::{Error, Result};

pub(super) const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// Asks the caller now and then whether to stop, and tells every worker.
pub struct Interrupt<'a> {
    should_stop: &'a (dyn Fn(u64) -> bool + Sync),
    /// Only this thread asks, because Python delivers signals to one thread.
    caller: ThreadId,
    last_asked: Mutex<Instant>,
    stopped: AtomicBool,
    /// The replications begun so far, which the caller is told.
    pub(super) begun: AtomicU64,
}

impl<'a> Interrupt<'a> {
    pub fn new(should_stop: &'a (dyn Fn(u64) -> bool + Sync)) -> Self {
        Self {
            should_stop,
            caller: thread::current().id(),
            last_asked: Mutex::new(Instant::now()),
            stopped: AtomicBool::new(false),
            begun: AtomicU64::new(0),
        }
    }

    pub fn check(&self) -> Result<()> {
        if thread::current().id() == self.caller
            && let Ok(mut last_asked) = self.last_asked.lock()
            && last_asked.elapsed() >= POLL_INTERVAL
        {
            let begun = self.begun.load(Ordering::Relaxed);
            self.stopped.fetch_or((self.should_stop)(begun), Ordering::Relaxed);
            *last_asked = Instant::now();
        }
        if self.stopped.load(Ordering::Relaxed) { Err(Error::Interrupted) } else { Ok(()) }
    }
}
