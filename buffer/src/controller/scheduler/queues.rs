//! What waits for a backend, in order of priority.
//!
//! Demand goes first, and a prefetch that a reader now waits for becomes demand. Then come the
//! prefetches that are needed soon, the likeliest of each read first, and last all other prefetch.

use std::{collections::VecDeque, time::Duration};

use super::in_flight::{Entry, InFlight, ReadId};
use crate::{
    controller::fetch::{Fetch, Reason},
    engine::Extent,
    lru::Key,
};

/// A queued prefetch that so many reads have passed by is no longer near any reader.
const STALE_AFTER_READS: u64 = 64;

/// A read's own request for blocks that another has failed to bring.
#[derive(Clone, Copy)]
pub struct Retry {
    pub read: ReadId,
    pub extent: Extent,
    /// How many retries of these blocks have failed.
    pub failures: u32,
}

pub(super) enum Urgent {
    Fetch(u64),
    Retry(Retry),
    Write(Extent),
}

#[derive(Default)]
pub struct Queues {
    pub(super) delay: Duration,
    pub(super) fetches: InFlight,
    /// The queues may also name fetches that have started or ended.
    urgent: VecDeque<Urgent>,
    near: VecDeque<u64>,
    far: VecDeque<u64>,
    /// Retries that wait out a pause, each with its end.
    paused: Vec<(Duration, Retry)>,
    reads: u64,
}

impl Queues {
    /// A prefetch waits for `delay` before it may start.
    pub(super) fn new(delay: Duration) -> Self {
        Self {
            delay,
            ..Self::default()
        }
    }

    /// Takes a read, which waits for the extents that it found in flight.
    pub fn join(&mut self, read: ReadId, in_flight: &[Extent]) {
        self.reads += 1;
        let promote = |id| self.urgent.push_back(Urgent::Fetch(id));
        self.fetches.join(read, in_flight, promote);
    }

    /// Takes a fetch in pieces of at most `most` blocks.
    pub(super) fn add(&mut self, fetch: Fetch, most: u32, read: ReadId, now: Duration) {
        let is_demand = fetch.reason == Reason::Demand;
        let mut pieces: Vec<_> = fetch.extent.pieces(most).collect();
        if fetch.owner.descends {
            pieces.reverse();
        }
        for extent in pieces {
            let id = self.fetches.add(Entry {
                fetch: Fetch { extent, ..fetch },
                waiters: is_demand.then_some((read, extent)).into_iter().collect(),
                reads_before: self.reads,
                due: now.saturating_add(self.delay),
            });
            match fetch.reason {
                Reason::Demand => self.urgent.push_back(Urgent::Fetch(id)),
                Reason::Prediction => self.near.push_back(id),
                _ => self.far.push_back(id),
            }
        }
    }

    pub(super) fn push_write(&mut self, extent: Extent) {
        self.urgent.push_back(Urgent::Write(extent));
    }

    pub(super) fn push_retry(&mut self, retry: Retry, due: Duration) {
        self.paused.push((due, retry));
    }

    /// Takes out what is queued for a read that has ended, and returns the fetches that no other needs.
    pub fn abandon(&mut self, read: ReadId) -> Vec<Fetch> {
        let mut cancelled = Vec::new();
        self.paused.retain(|(_, retry)| retry.read != read);
        self.urgent.retain(|urgent| match *urgent {
            Urgent::Retry(retry) => retry.read != read,
            Urgent::Fetch(id) => {
                cancelled.extend(self.fetches.leave(id, read));
                self.fetches.is_queued(id)
            }
            Urgent::Write(_) => true,
        });
        cancelled
    }

    pub(super) fn has_urgent(&self) -> bool {
        !self.urgent.is_empty()
    }

    /// The next demand, retry or write.
    pub(super) fn pop_urgent(&mut self, now: Duration) -> Option<Urgent> {
        for (_, retry) in self.paused.extract_if(.., |(due, ..)| *due <= now) {
            self.urgent.push_front(Urgent::Retry(retry));
        }
        std::iter::from_fn(|| self.urgent.pop_front())
            .find(|urgent| !matches!(urgent, Urgent::Fetch(id) if !self.fetches.is_queued(*id)))
    }

    /// The prefetch to start next. One that begins at a disk's `head` needs no seek, and goes first.
    pub(super) fn next_prefetch(&mut self, head: Option<Key>, now: Duration) -> Option<u64> {
        for queue in [&mut self.near, &mut self.far] {
            while queue.front().is_some_and(|&id| !self.fetches.is_queued(id)) {
                queue.pop_front();
            }
        }
        let without_seek = head.and_then(|head| self.fetches.queued_at(head));
        let fronts = [self.near.front(), self.far.front()].map(Option::<&u64>::copied);
        let mut choices = [without_seek].into_iter().chain(fronts).flatten();
        choices.find(|&id| self.fetches.get(id).due <= now)
    }

    /// When the prefetches and the retries that are being delayed may start.
    pub(super) fn due_times(&self) -> impl Iterator<Item = Duration> {
        let first = |queue: &VecDeque<u64>| {
            let queued = queue.iter().find(|&&id| self.fetches.is_queued(id));
            queued.map(|&id| self.fetches.get(id).due)
        };
        let queues = [&self.near, &self.far].into_iter();
        let prefetches = queues.filter(|_| !self.delay.is_zero()).filter_map(first);
        prefetches.chain(self.paused.iter().map(|&(due, ..)| due))
    }

    /// The reads that wait for a slot.
    pub fn queued_reads(&self) -> impl Iterator<Item = ReadId> {
        self.urgent.iter().flat_map(|urgent| match *urgent {
            Urgent::Fetch(id) if self.fetches.is_queued(id) => {
                self.fetches.get(id).waiters.iter().map(|it| it.0).collect()
            }
            Urgent::Retry(retry) => vec![retry.read],
            _ => Vec::new(),
        })
    }

    /// Takes out the queued prefetches that are `unwanted`.
    pub fn cancel(&mut self, unwanted: impl Fn(&Fetch) -> bool) -> Vec<Fetch> {
        let mut cancelled = Vec::new();
        for queue in [&mut self.near, &mut self.far] {
            queue.retain(|&id| {
                let keep = self.fetches.is_queued(id) && !unwanted(&self.fetches.get(id).fetch);
                cancelled.extend((!keep).then(|| self.fetches.cancel(id)).flatten());
                keep
            });
        }
        cancelled
    }

    /// Takes out all that is queued for a source that has gone.
    pub fn cancel_device(&mut self, device: u16) -> Vec<Fetch> {
        self.fetches.cancel_device(device)
    }

    /// Takes out the queued prefetches of streams that have `ended`, and those that were needed soon
    /// or never and whose time has passed.
    pub fn unwanted(&mut self, ended: &[u64]) -> Vec<Fetch> {
        let mut cancelled = match ended {
            [] => Vec::new(),
            _ => self.cancel(|fetch| fetch.owner.stream.is_some_and(|id| ended.contains(&id))),
        };
        while let Some(&id) = self.near.front()
            && (!self.fetches.is_queued(id)
                || self.reads - self.fetches.get(id).reads_before >= STALE_AFTER_READS)
        {
            self.near.pop_front();
            cancelled.extend(self.fetches.cancel(id));
        }
        cancelled
    }
}
