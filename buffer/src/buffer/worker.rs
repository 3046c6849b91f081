//! The threads that read a source, one for each request at it.

use std::{
    io,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{Arc, Condvar, PoisonError, atomic::Ordering::Relaxed},
    thread,
    time::Duration,
};

use super::{lane::Lane, state::Shared};
use crate::{
    backend::{Backend, is_final},
    controller::{Job, Transfer},
    engine::{BlockData, Extent},
    sync::lock,
};

/// A worker with nothing to do for so long ends.
const PATIENCE: Duration = Duration::from_secs(10);
/// The pause between two tries doubles from the first to the longest.
const PAUSES: (Duration, Duration) = (Duration::from_millis(50), Duration::from_secs(2));

struct Worker {
    shared: Arc<Shared>,
    device: u16,
    backend: Arc<dyn Backend>,
    work: Arc<Condvar>,
}

/// The worker counts as idle from the start.
pub(super) fn start(shared: Arc<Shared>, device: u16, lane: &Lane) -> io::Result<()> {
    let worker = Worker {
        shared,
        device,
        backend: lane.backend.clone(),
        work: lane.work.clone(),
    };
    thread::Builder::new()
        .name("forefetch-read".into())
        .spawn(move || worker.run())
        .map(drop)
}

impl Worker {
    fn run(self) {
        while let Some(transfer) = self.next() {
            let outcome = match transfer.job {
                Job::Retry(waiter) => self.insist(transfer.extent, waiter),
                _ => self.read(transfer.extent),
            };
            self.shared.with(|state| {
                state.lane(self.device).idle += 1;
                state.finish(&transfer, outcome);
            });
        }
    }

    fn next(&self) -> Option<Transfer> {
        let (mut state, mut bored) = (lock(&self.shared.state), false);
        loop {
            let lane = state.lane(self.device);
            if let Some(transfer) = lane.ready.pop_front() {
                lane.idle -= 1;
                return Some(transfer);
            }
            if bored || lane.detached {
                (lane.idle, lane.workers) = (lane.idle - 1, lane.workers - 1);
                state.retire(self.device);
                return None;
            }
            let waited;
            (state, waited) = self
                .work
                .wait_timeout(state, PATIENCE)
                .unwrap_or_else(PoisonError::into_inner);
            bored = waited.timed_out();
        }
    }

    /// Tries as often as the settings allow, while the reader still waits.
    fn insist(&self, extent: Extent, waiter: u64) -> io::Result<Vec<BlockData>> {
        let (mut pause, mut tries) = (PAUSES.0, 0);
        while let Some(allowed) = self.shared.with(|state| {
            state
                .open
                .contains_key(&waiter)
                .then_some(state.settings.retries)
        }) {
            tries += 1;
            match self.read(extent) {
                Err(error) if tries < allowed && !is_final(&error) => thread::sleep(pause),
                outcome => return outcome,
            }
            pause = (2 * pause).min(PAUSES.1);
        }
        Err(io::ErrorKind::TimedOut.into())
    }

    /// The last block of a source of odd size ends in zeros, which no reader is given.
    fn read(&self, extent: Extent) -> io::Result<Vec<BlockData>> {
        let (shift, store) = (self.shared.line_shift, &self.shared.store);
        let offset = extent.first << shift;
        let mut bytes = vec![0; (extent.count as usize) << shift];
        let length = (self.backend.size() - offset).min(bytes.len() as u64);
        let read = AssertUnwindSafe(|| self.backend.read_at(&mut bytes[..length as usize], offset));
        let outcome = catch_unwind(read)
            .unwrap_or_else(|_| Err(io::Error::other("the backend has panicked")));
        self.shared.fetches.fetch_add(1, Relaxed);
        self.shared
            .fetched_bytes
            .fetch_add(if outcome.is_ok() { length } else { 0 }, Relaxed);
        outcome.map(|()| store.recycle(&bytes, 1 << shift))
    }
}
