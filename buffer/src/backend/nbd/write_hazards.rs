//! What can still happen to a write after its caller has had an answer.
//!
//! A write that was acknowledged may be lost with its connection. A write that was never answered may
//! land at any time, also on top of a later one. [`WriteHazards`] outlives the connections: it keeps a
//! loss for the next flush, fences the ranges of unanswered writes, and tells caches what has changed.

use std::{
    io,
    ops::Range,
    sync::{
        Mutex,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
};

use crate::{
    backend::{Watcher, with_context},
    protocol::errno::LOST,
    range_set::RangeSet,
    sync::lock,
};

#[derive(Default)]
pub struct WriteHazards {
    loss: Mutex<Option<io::Error>>,
    /// The unanswered writes that nobody waits for: each one's id and range.
    fences: Mutex<Vec<(u64, Range<u64>)>>,
    /// All that was ever written. A server may forget even flushed writes with their connection.
    written: Mutex<RangeSet>,
    /// Whether a connection has ended since the watchers were last told of `written`.
    is_in_doubt: AtomicBool,
    watchers: Mutex<Vec<Watcher>>,
}

impl WriteHazards {
    pub fn report_loss(&self, cause: io::Error) {
        lock(&self.loss).get_or_insert_with(|| with_context("writes may be lost", cause));
    }

    pub fn take_loss(&self) -> Option<io::Error> {
        lock(&self.loss).take()
    }

    pub fn note_write(&self, range: Range<u64>) {
        lock(&self.written).insert(range);
    }

    pub fn note_disconnect(&self) {
        self.is_in_doubt.store(true, SeqCst);
    }

    /// Once this returns, the watchers have been told of what a disconnect may have undone.
    pub fn tell_watchers(&self) {
        let watchers = lock(&self.watchers);
        if self.is_in_doubt.swap(false, SeqCst) {
            let written: Vec<_> = lock(&self.written).iter().collect();
            for watcher in watchers.iter() {
                written.iter().cloned().for_each(watcher);
            }
        }
    }

    pub fn fence(&self, write_id: u64, range: Range<u64>) {
        lock(&self.fences).push((write_id, range));
    }

    /// Fails if another write could land on top of this one. Its own earlier copy does no harm.
    pub fn check_fences(&self, write_id: u64, range: &Range<u64>) -> io::Result<()> {
        let overlaps = |other: &Range<u64>| other.start.max(range.start) < other.end.min(range.end);
        let fences = lock(&self.fences);
        if (fences.iter()).any(|(id, fenced)| *id != write_id && overlaps(fenced)) {
            let message = "the server has yet to answer an earlier write to the same place";
            return Err(io::Error::new(LOST, message));
        }
        Ok(())
    }

    /// A fenced write has landed, or never will.
    pub fn settle(&self, write_id: u64, range: Range<u64>) {
        for watcher in lock(&self.watchers).iter() {
            watcher(range.clone());
        }
        let (mut fences, fence) = (lock(&self.fences), (write_id, range));
        if let Some(index) = fences.iter().position(|other| *other == fence) {
            fences.swap_remove(index);
        }
    }

    pub fn watch(&self, watcher: Watcher) {
        lock(&self.watchers).push(watcher);
    }
}
