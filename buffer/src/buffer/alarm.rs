//! How other threads wake the housekeeper.

use std::{
    sync::{
        OnceLock,
        atomic::{AtomicBool, AtomicU8, Ordering::Relaxed},
    },
    thread::Thread,
};

/// How often the housekeeper looks.
pub(super) const FAST: u8 = 0;
pub(super) const SLOW: u8 = 1;
pub(super) const ASLEEP: u8 = 2;

/// While the housekeeper is awake, waking it costs one load.
#[derive(Default)]
pub(super) struct Alarm {
    pub thread: OnceLock<Thread>,
    pub pace: AtomicU8,
    pub stopped: AtomicBool,
}

impl Alarm {
    /// Has it look at least at this pace.
    #[inline]
    pub fn speed_up(&self, pace: u8) {
        if self.pace.load(Relaxed) > pace {
            self.pace.store(pace, Relaxed);
            self.ring();
        }
    }

    pub fn ring(&self) {
        self.thread.get().into_iter().for_each(Thread::unpark);
    }
}
