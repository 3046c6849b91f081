//! Tells every writer of a failed flush.
//!
//! Storage reports lost writes once, to whoever flushes first, and that may not be who wrote them.
//! A [`FlushTracker`] stands between several [`Writer`]s and one such flush, much as Linux's
//! `errseq_t` stands between open files and one inode. When a flush fails:
//!
//! - Each writer with unflushed writes fails its own next flush.
//! - Until all of them have heard, each other writer that was open fails once too, because one
//!   writer's flush also covers the others' writes.
//! - If a writer leaves without having heard, the next flush of any writer fails.

use std::{
    collections::HashMap,
    io,
    sync::{Arc, Mutex},
};

use crate::{
    backend::{duplicate, with_context},
    sync::lock,
};

type Cause = Arc<io::Error>;

#[derive(Debug, Default)]
pub(crate) struct FlushTracker {
    state: Mutex<State>,
    /// Flushes run one at a time, or one could succeed while another takes the error. This holds
    /// the failure of the latest.
    turn: Mutex<Option<Cause>>,
}

#[derive(Debug, Default)]
struct State {
    writers: HashMap<u64, Account>,
    opened: u64,
    /// How many flushes have begun, and the number of the latest that has succeeded.
    begun: u64,
    succeeded: u64,
    /// How many have failed, and why the latest did.
    failures: u64,
    last_failure: Option<Cause>,
    /// The loss of a writer that has left.
    orphaned: Option<Cause>,
}

#[derive(Debug, Default)]
struct Account {
    /// The number of the first flush that covers all its writes.
    needs_flush: u64,
    /// Why its own writes may be lost.
    own_loss: Option<Cause>,
    /// Why another's may be.
    other_loss: Option<Cause>,
}

impl State {
    fn account(&mut self, id: u64) -> &mut Account {
        self.writers.entry(id).or_default()
    }

    fn fail(&mut self, cause: &Cause) {
        (self.failures, self.last_failure) = (self.failures + 1, Some(cause.clone()));
        for account in self.writers.values_mut() {
            let loss = match std::mem::take(&mut account.needs_flush) > self.succeeded {
                true => &mut account.own_loss,
                false => &mut account.other_loss,
            };
            *loss = Some(cause.clone());
        }
    }

    fn failure_since(&self, failures: u64) -> Option<Cause> {
        let last = self.last_failure.as_ref();
        last.filter(|_| self.failures != failures).cloned()
    }

    /// What a writer has yet to hear of.
    fn take_loss(&mut self, id: u64) -> Option<Cause> {
        let account = self.account(id);
        let (own, other) = (account.own_loss.take(), account.other_loss.take());
        let is_unheard = |_: &Cause| self.writers.values().any(|it| it.own_loss.is_some());
        own.or(other.filter(is_unheard)).or(self.orphaned.take())
    }
}

impl FlushTracker {
    pub fn writer(self: &Arc<Self>) -> Writer {
        let mut state = lock(&self.state);
        state.opened += 1;
        let id = state.opened;
        state.account(id);
        let tracker = self.clone();
        Writer { tracker, id }
    }
}

/// A client's connection, a handle, or whoever else expects its own flush to speak for its writes.
#[derive(Debug)]
pub(crate) struct Writer {
    tracker: Arc<FlushTracker>,
    id: u64,
}

impl Writer {
    /// Makes a write that needs a flush unless it is `durable`.
    pub fn write(&self, durable: bool, write: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
        if durable {
            return write();
        }
        let failures = lock(&self.tracker.state).failures;
        write()?;
        let mut state = lock(&self.tracker.state);
        // A flush that has failed meanwhile may have taken this write's error.
        match state.failure_since(failures) {
            Some(cause) => state.account(self.id).own_loss = Some(cause),
            None => state.account(self.id).needs_flush = state.begun + 1,
        }
        Ok(())
    }

    /// Calls `flush`, or shares the result of a call that began while this one waited for its turn.
    pub fn flush(&self, flush: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
        let FlushTracker { state, turn } = &*self.tracker;
        let (begun, failures, known_loss) = {
            let mut state = lock(state);
            let loss = state.account(self.id).own_loss.clone();
            (state.begun, state.failures, loss)
        };
        let mut latest = lock(turn);
        let mut guard = lock(state);
        if guard.begun == begun {
            guard.begun += 1;
            drop(guard);
            // This stands if `flush` panics.
            *latest = Some(Arc::new(io::Error::other("the flush has panicked")));
            *latest = flush().err().map(Arc::new);
            guard = lock(state);
            match &*latest {
                Some(cause) => guard.fail(cause),
                None => guard.succeeded = guard.begun,
            }
        }
        let loss = guard.take_loss(self.id).or(known_loss);
        match (&*latest, loss.or(guard.failure_since(failures))) {
            (Some(cause), _) => Err(duplicate(cause)),
            (None, Some(cause)) => Err(with_context(
                "writes may be lost, as an earlier flush has failed",
                duplicate(&cause),
            )),
            (None, None) => Ok(()),
        }
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        let mut state = lock(&self.tracker.state);
        if let Some(cause) = state.writers.remove(&self.id).and_then(|it| it.own_loss) {
            state.orphaned = Some(cause.clone());
            drop(state);
            tracing::warn!("a writer has left without hearing that a flush failed: {cause}");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn writers<const N: usize>() -> (Arc<FlushTracker>, [Writer; N]) {
        let tracker = Arc::<FlushTracker>::default();
        let writers = [(); N].map(|()| tracker.writer());
        (tracker, writers)
    }

    fn write(writer: &Writer) {
        writer.write(false, || Ok(())).unwrap();
    }

    fn fail_a_flush(writer: &Writer) {
        let full = || Err(io::Error::from_raw_os_error(libc::ENOSPC));
        writer.flush(full).unwrap_err();
    }

    fn hears(writer: &Writer) -> bool {
        writer.flush(|| Ok(())).is_err()
    }

    #[test]
    fn each_writer_hears_once_and_with_the_cause() {
        let (_, [first, second, other]) = writers();
        [&first, &second].into_iter().for_each(write);
        fail_a_flush(&other);
        assert!(!hears(&other));
        for writer in [first, second] {
            let error = writer.flush(|| Ok(())).unwrap_err();
            assert_eq!(error.kind(), io::ErrorKind::StorageFull);
            assert!(!hears(&writer));
        }
    }

    #[test]
    fn a_write_that_is_durable_or_flushed_by_another_is_not_lost() {
        let (_, [flushed, durable, other]) = writers();
        write(&flushed);
        assert!(!hears(&other));
        durable.write(true, || Ok(())).unwrap();
        fail_a_flush(&other);
        assert!(!hears(&flushed) && !hears(&durable));
    }

    #[test]
    fn others_hear_only_until_the_writer_has() {
        let (tracker, [writer, first, early, late]) = writers();
        write(&writer);
        fail_a_flush(&first);
        assert!(!hears(&tracker.writer()));
        assert_eq!([&early, &writer, &late].map(hears), [true, true, false]);
    }

    #[test]
    fn a_write_that_overlaps_a_flush_is_not_covered_by_it() {
        let (_, [writer, other]) = writers();
        let during_a_write = || {
            fail_a_flush(&other);
            Ok(())
        };
        writer.write(false, during_a_write).unwrap();
        assert!(hears(&writer));

        other.flush(|| writer.write(false, || Ok(()))).unwrap();
        fail_a_flush(&other);
        assert!(hears(&writer));
    }

    #[test]
    fn the_loss_of_a_writer_that_has_left_goes_to_the_next_flush() {
        let (tracker, [writer, other]) = writers();
        write(&writer);
        fail_a_flush(&other);
        drop(writer);
        let next = tracker.writer();
        assert_eq!([hears(&next), hears(&next)], [true, false]);
    }
}
