//! How other threads wake the keeper.

use std::{
    sync::{
        OnceLock,
        atomic::{AtomicBool, AtomicU8, Ordering::Relaxed},
    },
    thread::Thread,
};

/// How often the keeper looks. It is brisk while readers miss or take prefetched blocks, as windows
/// must then move. Other hits only keep the LRU order, for which a sample of them will do.
pub(super) const BRISK: u8 = 0;
pub(super) const EASY: u8 = 1;
pub(super) const ASLEEP: u8 = 2;

/// While the keeper is awake, waking it costs one load.
#[derive(Default)]
pub(super) struct Alarm {
    pub keeper: OnceLock<Thread>,
    pub pace: AtomicU8,
    pub stopped: AtomicBool,
}

impl Alarm {
    #[inline]
    pub fn posted(&self) {
        self.wake_to(EASY);
    }

    pub fn hurry(&self) {
        self.wake_to(BRISK);
    }

    #[inline]
    fn wake_to(&self, pace: u8) {
        if self.pace.load(Relaxed) > pace {
            self.pace.store(pace, Relaxed);
            self.keeper.get().into_iter().for_each(Thread::unpark);
        }
    }

    pub fn stop(&self) {
        self.stopped.store(true, Relaxed);
        self.keeper.get().into_iter().for_each(Thread::unpark);
    }
}
