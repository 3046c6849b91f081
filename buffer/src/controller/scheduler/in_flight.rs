//! The fetches that have not ended: who waits for each, and which are neighbours.

use std::{collections::BTreeSet, time::Duration};

use hashbrown::HashMap;

use crate::{controller::fetch::Fetch, engine::Extent, lru::Key};

/// The controller's number for a read.
pub type ReadId = u64;

pub(super) struct Entry {
    pub fetch: Fetch,
    pub waiters: Vec<(ReadId, Extent)>,
    pub reads_before: u64,
    /// When it may start, unless a reader waits for it.
    pub due: Duration,
}

#[derive(Default)]
pub(super) struct InFlight {
    all: HashMap<u64, Entry>,
    next: u64,
    /// Each block's latest fetch. If its line is in flight at all, it carries that ticket.
    latest: HashMap<Key, u64>,
    /// The fetches that have not started, by their first block.
    queued: BTreeSet<(u64, u64)>,
}

fn place(entry: &Entry, id: u64) -> (u64, u64) {
    (Key::of(entry.fetch.extent).bits(), id)
}

impl InFlight {
    pub fn add(&mut self, entry: Entry) -> u64 {
        let id = self.next;
        self.next += 1;
        (self.latest).extend(Key::all(entry.fetch.extent).map(|key| (key, id)));
        self.queued.insert(place(&entry, id));
        self.all.insert(id, entry);
        id
    }

    /// The fetch must not have ended.
    pub fn get(&self, id: u64) -> &Entry {
        &self.all[&id]
    }

    pub fn is_queued(&self, id: u64) -> bool {
        (self.all.get(&id)).is_some_and(|entry| self.queued.contains(&place(entry, id)))
    }

    pub fn queued(&self) -> u32 {
        self.queued.len() as u32
    }

    pub fn queued_at(&self, first: Key) -> Option<u64> {
        let mut there = (self.queued).range((first.bits(), 0)..=(first.bits(), u64::MAX));
        there.next_back().map(|&(_, id)| id)
    }

    /// Has `read` wait for the fetches of these blocks, and names those that had no reader yet.
    pub fn join(&mut self, read: ReadId, blocks: &[Extent], mut promote: impl FnMut(u64)) {
        for key in blocks.iter().copied().flat_map(Key::all) {
            let latest = self.latest.get(&key);
            let Some((id, entry)) = latest.and_then(|id| Some((*id, self.all.get_mut(id)?))) else {
                continue;
            };
            match entry.waiters.last_mut() {
                Some((waiter, part)) if *waiter == read && part.stop() == key.block() => {
                    part.count += 1;
                    continue;
                }
                Some(_) => {}
                None => promote(id),
            }
            entry.waiters.push((read, key.extent(1)));
        }
    }

    /// Starts a queued fetch, and with it up to `most` blocks of the queued neighbours that `merges`
    /// accepts, across gaps of up to `gap` blocks. It is told whether the neighbour comes after.
    pub fn start(
        &mut self,
        id: u64,
        (most, gap): (u32, u32),
        merges: impl Fn(&Entry, bool) -> bool,
    ) -> (Extent, Vec<u64>) {
        let (mut extent, mut ids) = (self.get(id).fetch.extent, vec![id]);
        self.queued.remove(&place(&self.all[&id], id));
        loop {
            let first = Key::of(extent).bits();
            let before = self.queued.range(..(first, 0)).next_back();
            let mut after = (self.queued).range((first.saturating_add(extent.count.into()), 0)..);
            let fits = |&&(_, id): &&(u64, u64)| {
                let (entry, other) = (self.get(id), self.get(id).fetch.extent);
                let (first, stop) = (
                    other.first.min(extent.first),
                    other.stop().max(extent.stop()),
                );
                let between = (stop - first).checked_sub((extent.count + other.count).into());
                other.device == extent.device
                    && between.is_some_and(|between| between <= gap.into())
                    && stop - first <= most.into()
                    && merges(entry, other.first > extent.first)
            };
            let Some(&(at, id)) = before.into_iter().chain(after.next()).find(fits) else {
                return (extent, ids);
            };
            self.queued.remove(&(at, id));
            let part = self.get(id).fetch.extent;
            let (first, stop) = (part.first.min(extent.first), part.stop().max(extent.stop()));
            extent = Extent::new(extent.device, first, (stop - first) as u32);
            ids.push(id);
        }
    }

    /// Ends a fetch, unless it has started or has a reader.
    pub fn cancel(&mut self, id: u64) -> Option<Fetch> {
        let entry = self.all.get(&id).filter(|entry| entry.waiters.is_empty())?;
        self.queued.take(&place(entry, id))?;
        Some(self.remove(id).fetch)
    }

    /// Has `read` no longer wait for a fetch, and cancels that if it can.
    pub fn leave(&mut self, id: u64, read: ReadId) -> Option<Fetch> {
        (self.all.get_mut(&id)?.waiters).retain(|&(waiter, _)| waiter != read);
        self.cancel(id)
    }

    /// Ends every fetch of `device` that has not started.
    pub fn cancel_device(&mut self, device: u16) -> Vec<Fetch> {
        let own = self.queued.range((Key::new(device, 0).bits(), 0)..);
        let own = own.take_while(|&&(first, _)| Key::from_bits(first).device() == device);
        let places: Vec<_> = own.copied().collect();
        let end = |place: (u64, u64)| {
            self.queued.remove(&place);
            self.remove(place.1).fetch
        };
        places.into_iter().map(end).collect()
    }

    /// Ends a fetch that has started.
    pub fn remove(&mut self, id: u64) -> Entry {
        let entry = self.all.remove(&id).expect("a fetch ends once");
        for key in Key::all(entry.fetch.extent) {
            if self.latest.get(&key) == Some(&id) {
                self.latest.remove(&key);
            }
        }
        entry
    }
}
