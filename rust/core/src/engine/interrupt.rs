//! Stopping a long computation from outside.

use std::cell::Cell;
use std::panic;
use std::ptr;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use crate::{Error, Result};

pub(super) const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// Why work was abandoned deep inside a routine that returns no `Result`. It is the payload of an
/// unwinding, which prints nothing.
#[derive(Clone, Copy, Debug)]
pub enum Halt {
    Interrupted,
    OutOfMemory { numbers: usize },
}

impl Halt {
    #[cold]
    pub fn unwind(self) -> ! {
        panic::resume_unwind(Box::new(self))
    }
}

thread_local! {
    /// The interrupt under whose [`Interrupt::watch`] this thread works, or null.
    static AMBIENT: Cell<*const Interrupt<'static>> = const { Cell::new(ptr::null()) };
}

fn ambient<T>(read: impl FnOnce(&Interrupt<'_>) -> T) -> Option<T> {
    // SAFETY: only `watch` sets the pointer, from a borrow that lasts until it is put back.
    unsafe { AMBIENT.get().as_ref() }.map(read)
}

/// Unwinds with [`Halt::Interrupted`] if the caller has asked to stop. It reads the clock, so call
/// it between steps of some microseconds at least.
#[inline(never)]
pub fn poll() {
    if ambient(|interrupt| interrupt.check().is_err()) == Some(true) {
        Halt::Interrupted.unwind();
    }
}

pub(crate) fn ambient_room() -> usize {
    ambient(|interrupt| interrupt.room).unwrap_or(0)
}

/// Asks the caller now and then whether to stop, and tells every worker.
pub struct Interrupt<'a> {
    should_stop: &'a (dyn Fn(u64) -> bool + Sync),
    /// Only this thread asks, because Python delivers signals to one thread.
    caller: ThreadId,
    last_asked: Mutex<Instant>,
    stopped: AtomicBool,
    /// The numbers that the call said it may allocate.
    room: usize,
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
            room: 0,
            begun: AtomicU64::new(0),
        }
    }

    pub fn with_room(self, room: usize) -> Self {
        Self { room, ..self }
    }

    /// Runs `work` so that [`poll`] hears of this interrupt. The caller catches a [`Halt`].
    pub fn watch<T>(&self, work: impl FnOnce() -> T) -> T {
        struct Restore(*const Interrupt<'static>);
        impl Drop for Restore {
            fn drop(&mut self) {
                AMBIENT.set(self.0);
            }
        }
        let _restore = Restore(AMBIENT.replace(ptr::from_ref(self).cast()));
        work()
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
