//! Writes go straight to the source, and the buffer must never hold what the source does not.
//!
//! So a write drops its blocks, and they are dropped again whenever it turns out otherwise than it
//! seemed: when a flush fails, or when the backend says that a write was lost or has landed late.
//! [`Writes`] is one source's state, and each handle has a [`Writer`].

use std::{
    io,
    ops::Range,
    sync::{Arc, Mutex, Once},
};

use super::{Attached, shared::Shared};
use crate::{
    backend::{Backend, with_context},
    flush_tracker::{self, FlushTracker},
    range_set::RangeSet,
    sync::lock,
};

pub(super) struct Writes {
    flushes: Arc<FlushTracker>,
    /// What no flush has covered. One that fails covers nothing, as the loss may be yet to come.
    unflushed: Mutex<RangeSet>,
    /// The backend is watched from the first write on.
    watch: Once,
}

impl Default for Writes {
    fn default() -> Self {
        Self {
            flushes: Arc::default(),
            unflushed: Mutex::default(),
            watch: Once::new(),
        }
    }
}

/// One handle's writes. Its flush fails if any of them may be lost, whoever has flushed first.
pub(super) struct Writer {
    source: Arc<Attached>,
    shared: Arc<Shared>,
    tracked: flush_tracker::Writer,
}

impl Writer {
    pub fn new(source: &Arc<Attached>, shared: &Arc<Shared>) -> Self {
        Self {
            source: source.clone(),
            shared: shared.clone(),
            tracked: source.writes.flushes.writer(),
        }
    }

    /// Drops the blocks before the source is changed, and again before that is acknowledged: a fetch
    /// begun in between may hold the old bytes. A write that fails may have changed them too.
    pub fn write(
        &self,
        range: Range<u64>,
        durable: bool,
        write: impl FnOnce(&dyn Backend) -> io::Result<()>,
    ) -> io::Result<()> {
        let (source, length) = (&*self.source, range.end - range.start);
        source.writes.watch.call_once(|| self.watch());
        (self.shared).invalidate(source.device, range.start, length, true);
        let result = self.tracked.write(durable, || write(&*source.backend));
        if !durable || result.is_err() {
            lock(&source.writes.unflushed).insert(range.clone());
        }
        drop_blocks(&self.shared, source, range.clone());
        result.map_err(|error| self.describe(&format!("write at {}", range.start), error))
    }

    pub fn flush(&self) -> io::Result<()> {
        let unflushed = &self.source.writes.unflushed;
        let result = self.tracked.flush(|| {
            let covered = std::mem::take(&mut *lock(unflushed));
            self.source.backend.flush().inspect_err(|_| {
                let mut unflushed = lock(unflushed);
                covered.iter().for_each(|range| unflushed.insert(range));
                let ranges: Vec<_> = unflushed.iter().collect();
                drop(unflushed);
                for range in ranges {
                    drop_blocks(&self.shared, &self.source, range);
                }
            })
        });
        result.map_err(|error| self.describe("flush", error))
    }

    /// Says which source has failed at what.
    pub fn describe(&self, action: &str, error: io::Error) -> io::Error {
        let name = self.source.backend.name();
        with_context(format!("{name}: cannot {action}"), error)
    }

    fn watch(&self) {
        // The source holds the backend, which holds the watcher.
        let (source, shared) = (Arc::downgrade(&self.source), Arc::downgrade(&self.shared));
        self.source.backend.watch(Box::new(move |range| {
            if let (Some(source), Some(shared)) = (source.upgrade(), shared.upgrade()) {
                // A write that lands late has missed the flushes so far.
                lock(&source.writes.unflushed).insert(range.clone());
                drop_blocks(&shared, &source, range);
            }
        }));
    }
}

fn drop_blocks(shared: &Arc<Shared>, source: &Attached, range: Range<u64>) {
    let length = range.end.min(source.size).saturating_sub(range.start);
    if length != 0 {
        shared.invalidate(source.device, range.start, length, false);
    }
}
