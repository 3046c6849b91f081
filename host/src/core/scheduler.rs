//! The priority scheduler: which fetch goes to the backend next, and who waits for it.
//!
//! Demand goes first, and a prefetch that a reader now waits for becomes demand. Prefetches go in
//! the order in which they were chosen.

use std::collections::{BTreeSet, VecDeque};

use hashbrown::HashMap;

use super::Fetch;
use crate::{engine::Extent, lru::Key};

/// A queued prefetch that so many reads have passed by is no longer near any reader.
const STALE_AFTER_READS: u64 = 64;

/// The caller's number for a read or a write.
pub(crate) type Waiter = u64;

#[derive(Clone, Copy)]
pub(crate) struct Limits {
    /// The most blocks in a request for prefetch, and in one that is merged.
    pub request_blocks: u32,
    /// The most requests for prefetch that may be at the backend.
    pub prefetches: u32,
}

/// A reservation that has not been ended.
pub(crate) struct Flight {
    pub fetch: Fetch,
    /// Each with the blocks that it may take. The flight's others may be older than a write.
    pub waiters: Vec<(Waiter, Extent)>,
    /// How many reads had come before it.
    born: u64,
}

/// One request to the backend. It goes back to [`Scheduler::finish`].
pub(crate) struct Transfer {
    pub extent: Extent,
    pub write: Option<Waiter>,
    flights: Vec<u64>,
    prefetch: bool,
}

enum Urgent {
    Fetch(u64),
    Write(Extent, Waiter),
}

pub(crate) struct Scheduler {
    limits: Limits,
    flights: HashMap<u64, Flight>,
    next_flight: u64,
    /// Each block's latest reservation. If its line is in flight at all, it carries that ticket.
    latest: HashMap<Key, u64>,
    /// The flights that have not started, by their first block. The queues may name others too.
    waiting: BTreeSet<(u64, u64)>,
    urgent: VecDeque<Urgent>,
    ahead: VecDeque<u64>,
    prefetches: u32,
    reads: u64,
}

impl Scheduler {
    pub fn new(limits: Limits) -> Self {
        Self {
            limits,
            flights: HashMap::new(),
            next_flight: 0,
            latest: HashMap::new(),
            waiting: BTreeSet::new(),
            urgent: VecDeque::new(),
            ahead: VecDeque::new(),
            prefetches: 0,
            reads: 0,
        }
    }

    /// Takes a read: the extents that it found in flight, and the fetches that it set off. Returns
    /// how many parts of flights it waits for.
    pub fn read(
        &mut self,
        reader: Waiter,
        in_flight: impl Iterator<Item = Extent>,
        fetches: impl Iterator<Item = Fetch>,
    ) -> usize {
        self.reads += 1;
        let mut awaited = 0;
        for key in in_flight.flat_map(Key::all) {
            let Some(&id) = self.latest.get(&key) else {
                continue;
            };
            let Some(flight) = self.flights.get_mut(&id) else {
                continue;
            };
            match flight.waiters.last_mut() {
                Some((waiter, part)) if *waiter == reader && part.stop() == key.block() => {
                    part.count += 1;
                    continue;
                }
                Some(_) => {}
                None => self.urgent.push_back(Urgent::Fetch(id)),
            }
            flight.waiters.push((reader, key.extent(1)));
            awaited += 1;
        }
        for fetch in fetches {
            if fetch.demand {
                self.add(fetch, vec![(reader, fetch.extent)]);
                awaited += 1;
            } else {
                for extent in fetch.extent.pieces(self.limits.request_blocks) {
                    self.add(Fetch { extent, ..fetch }, Vec::new());
                }
            }
        }
        awaited
    }

    pub fn write(&mut self, writer: Waiter, extent: Extent) {
        self.urgent.push_back(Urgent::Write(extent, writer));
    }

    fn add(&mut self, fetch: Fetch, waiters: Vec<(Waiter, Extent)>) {
        let id = self.next_flight;
        self.next_flight += 1;
        self.latest
            .extend(Key::all(fetch.extent).map(|key| (key, id)));
        self.waiting.insert((Key::of(fetch.extent).bits(), id));
        match waiters.is_empty() {
            true => self.ahead.push_back(id),
            false => self.urgent.push_back(Urgent::Fetch(id)),
        }
        self.flights.insert(
            id,
            Flight {
                fetch,
                waiters,
                born: self.reads,
            },
        );
    }

    /// The request to start, now that the backend has room for one.
    pub fn next(&mut self) -> Option<Transfer> {
        while let Some(urgent) = self.urgent.pop_front() {
            let transfer = match urgent {
                Urgent::Write(extent, writer) => Some(Transfer {
                    extent,
                    write: Some(writer),
                    flights: Vec::new(),
                    prefetch: false,
                }),
                Urgent::Fetch(id) => self.start(id),
            };
            if transfer.is_some() {
                return transfer;
            }
        }
        while self.prefetches < self.limits.prefetches {
            let id = self.ahead.pop_front()?;
            if let Some(transfer) = self.start(id) {
                self.prefetches += u32::from(transfer.prefetch);
                return Some(transfer);
            }
        }
        None
    }

    /// Starts a waiting flight together with its waiting neighbours of the same rank. Prefetch is
    /// never merged into demand, which it would delay.
    fn start(&mut self, id: u64) -> Option<Transfer> {
        let flight = self.flights.get(&id)?;
        let (mut extent, prefetch) = (flight.fetch.extent, flight.waiters.is_empty());
        self.waiting.take(&(Key::of(extent).bits(), id))?;
        let mut flights = vec![id];
        loop {
            let first = Key::of(extent).bits();
            let before = self.waiting.range(..(first, 0)).next_back();
            let after = self
                .waiting
                .range((first.saturating_add(extent.count.into()), 0)..)
                .next();
            let joins = |&&(_, other): &&(u64, u64)| {
                let flight = &self.flights[&other];
                let other = flight.fetch.extent;
                flight.waiters.is_empty() == prefetch
                    && other.device == extent.device
                    && (other.stop() == extent.first || other.first == extent.stop())
                    && extent.count + other.count <= self.limits.request_blocks
            };
            let Some(&(place, other)) = after.into_iter().chain(before).find(joins) else {
                return Some(Transfer {
                    extent,
                    write: None,
                    flights,
                    prefetch,
                });
            };
            self.waiting.remove(&(place, other));
            let part = self.flights[&other].fetch.extent;
            extent = Extent::new(
                extent.device,
                extent.first.min(part.first),
                extent.count + part.count,
            );
            flights.push(other);
        }
    }

    /// Returns the flights that a request has ended. If it failed, those are only the ones that no
    /// reader waits for: the others, and a write, are queued again.
    pub fn finish(&mut self, transfer: &Transfer, failed: bool) -> Vec<Flight> {
        self.prefetches -= u32::from(transfer.prefetch);
        if let Some(writer) = transfer.write.filter(|_| failed) {
            self.urgent
                .push_front(Urgent::Write(transfer.extent, writer));
        }
        let mut ended = Vec::new();
        for &id in &transfer.flights {
            match self
                .flights
                .get(&id)
                .filter(|flight| failed && !flight.waiters.is_empty())
            {
                Some(flight) => {
                    self.waiting
                        .insert((Key::of(flight.fetch.extent).bits(), id));
                    self.urgent.push_front(Urgent::Fetch(id));
                }
                None => ended.extend(self.remove(id)),
            }
        }
        ended
    }

    /// Takes out a queued prefetch that the readers have left behind. With `all`, any queued one.
    pub fn cancel(&mut self, all: bool) -> Option<Fetch> {
        loop {
            let id = *self.ahead.front()?;
            let unwanted = self
                .flights
                .get(&id)
                .filter(|flight| flight.waiters.is_empty());
            if unwanted.is_some_and(|flight| !all && self.reads - flight.born < STALE_AFTER_READS) {
                return None;
            }
            self.ahead.pop_front();
            if unwanted.is_some_and(|flight| {
                self.waiting
                    .remove(&(Key::of(flight.fetch.extent).bits(), id))
            }) {
                return self.remove(id).map(|flight| flight.fetch);
            }
        }
    }

    fn remove(&mut self, id: u64) -> Option<Flight> {
        let flight = self.flights.remove(&id)?;
        for key in Key::all(flight.fetch.extent) {
            if self.latest.get(&key) == Some(&id) {
                self.latest.remove(&key);
            }
        }
        Some(flight)
    }
}
