//! The reservations that have not ended: who waits for each, and which are neighbours.

use std::{collections::BTreeSet, time::Duration};

use hashbrown::HashMap;

use super::Fetch;
use crate::{engine::Extent, lru::Key};

/// The caller's number for a read or a write.
pub type Waiter = u64;

pub struct Flight {
    pub fetch: Fetch,
    /// Each with the blocks that it may take. The flight's others may be older than a write.
    pub waiters: Vec<(Waiter, Extent)>,
    /// How many reads had come before it.
    pub(super) born: u64,
    /// When it may start, unless a reader waits for it.
    pub(super) due: Duration,
}

#[derive(Default)]
pub(super) struct Flights {
    all: HashMap<u64, Flight>,
    next: u64,
    /// Each block's latest reservation. If its line is in flight at all, it carries that ticket.
    latest: HashMap<Key, u64>,
    /// The flights that have not started, by their first block.
    waiting: BTreeSet<(u64, u64)>,
}

fn place(flight: &Flight, id: u64) -> (u64, u64) {
    (Key::of(flight.fetch.extent).bits(), id)
}

impl Flights {
    pub fn add(&mut self, flight: Flight) -> u64 {
        let id = self.next;
        self.next += 1;
        self.latest
            .extend(Key::all(flight.fetch.extent).map(|key| (key, id)));
        self.waiting.insert(place(&flight, id));
        self.all.insert(id, flight);
        id
    }

    /// The flight must not have ended.
    pub fn get(&self, id: u64) -> &Flight {
        &self.all[&id]
    }

    pub fn is_waiting(&self, id: u64) -> bool {
        self.all
            .get(&id)
            .is_some_and(|flight| self.waiting.contains(&place(flight, id)))
    }

    pub fn waiting(&self) -> u32 {
        self.waiting.len() as u32
    }

    pub fn waiting_at(&self, first: Key) -> Option<u64> {
        let mut there = self
            .waiting
            .range((first.bits(), 0)..=(first.bits(), u64::MAX));
        there.next_back().map(|&(_, id)| id)
    }

    /// Has `reader` wait for the flights of these blocks, and names those that had no reader yet.
    /// Returns how many parts it waits for.
    pub fn join(
        &mut self,
        reader: Waiter,
        blocks: impl Iterator<Item = Extent>,
        mut promote: impl FnMut(u64),
    ) -> usize {
        let mut parts = 0;
        for key in blocks.flat_map(Key::all) {
            let Some((id, flight)) = self
                .latest
                .get(&key)
                .and_then(|id| Some((*id, self.all.get_mut(id)?)))
            else {
                continue;
            };
            match flight.waiters.last_mut() {
                Some((waiter, part)) if *waiter == reader && part.stop() == key.block() => {
                    part.count += 1;
                    continue;
                }
                Some(_) => {}
                None => promote(id),
            }
            flight.waiters.push((reader, key.extent(1)));
            parts += 1;
        }
        parts
    }

    /// Starts a waiting flight, and with it up to `most` blocks of the waiting neighbours that
    /// `joins` accepts. That is told whether the neighbour comes after.
    pub fn start(
        &mut self,
        id: u64,
        most: u32,
        joins: impl Fn(&Flight, bool) -> bool,
    ) -> (Extent, Vec<u64>) {
        let (mut extent, mut ids) = (self.get(id).fetch.extent, vec![id]);
        self.waiting.remove(&place(&self.all[&id], id));
        loop {
            let first = Key::of(extent).bits();
            let before = self.waiting.range(..(first, 0)).next_back();
            let after = self
                .waiting
                .range((first.saturating_add(extent.count.into()), 0)..)
                .next();
            let fits = |&&(_, id): &&(u64, u64)| {
                let (flight, other) = (self.get(id), self.get(id).fetch.extent);
                other.device == extent.device
                    && (other.stop() == extent.first || other.first == extent.stop())
                    && extent.count + other.count <= most
                    && joins(flight, other.first > extent.first)
            };
            let Some(&(at, id)) = before.into_iter().chain(after).find(fits) else {
                return (extent, ids);
            };
            self.waiting.remove(&(at, id));
            let part = self.get(id).fetch.extent;
            extent = Extent::new(
                extent.device,
                extent.first.min(part.first),
                extent.count + part.count,
            );
            ids.push(id);
        }
    }

    /// Ends a flight, unless it has started or has a reader.
    pub fn cancel(&mut self, id: u64) -> Option<Fetch> {
        let flight = self
            .all
            .get(&id)
            .filter(|flight| flight.waiters.is_empty())?;
        self.waiting.take(&place(flight, id))?;
        Some(self.remove(id).fetch)
    }

    /// Ends a flight that has started.
    pub fn remove(&mut self, id: u64) -> Flight {
        let flight = self.all.remove(&id).expect("a flight ends once");
        for key in Key::all(flight.fetch.extent) {
            if self.latest.get(&key) == Some(&id) {
                self.latest.remove(&key);
            }
        }
        flight
    }
}
