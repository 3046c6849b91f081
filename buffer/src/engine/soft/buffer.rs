//! Lines, their states and their tickets. The twin of `pf_buffer`.

use std::sync::Arc;

use super::run_merger::Run;
use crate::{
    engine::{BlockData, Extent, Kind, LineState, Profile, Record, Setup, Store, Ticket},
    lru::{Key, Lru, Slot},
};

#[derive(Clone, Copy, Default)]
struct Line {
    ticket: u32,
    filled: bool,
    used: bool,
}

impl Line {
    fn state(self) -> LineState {
        LineState::live(self.filled, self.used)
    }

    fn awaits(self, ticket: u32) -> bool {
        !self.filled && self.ticket == ticket
    }
}

pub struct Buffer {
    lines: Lru<Line>,
    store: Option<Arc<Store>>,
    capacity: u32,
    ticket: u32,
    last_ticket: u32,
    /// The current command has reserved something.
    stamped: bool,
}

impl Buffer {
    pub fn new(profile: &Profile, setup: &Setup, store: Option<Arc<Store>>) -> Self {
        Self {
            lines: Lru::new(),
            store,
            capacity: profile.max_capacity(setup.line_shift),
            ticket: 0,
            last_ticket: u32::MAX >> (32 - profile.ticket_bits),
            stamped: false,
        }
    }

    pub fn capacity(&self) -> u32 {
        self.capacity
    }

    pub fn store(&self) -> Option<&Arc<Store>> {
        self.store.as_ref()
    }

    /// The command's ticket. One that was stamped on no line serves the next command too.
    pub fn end_command(&mut self) -> Ticket {
        let ticket = self.ticket;
        if std::mem::take(&mut self.stamped) {
            self.ticket = ticket.wrapping_add(1) & self.last_ticket;
        }
        Ticket(ticket)
    }

    /// Says whether every block has a line.
    pub fn refresh(&mut self, extent: Extent, records: &mut Vec<Record>) -> bool {
        let mut whole = true;
        self.walk(extent, records, |buffer, _, found| {
            match found {
                Some((slot, _)) => {
                    buffer.lines.value(slot).used = true;
                    buffer.lines.touch(slot);
                }
                None => whole = false,
            }
            Some(Kind::Found)
        });
        whole
    }

    pub fn probe(&mut self, extent: Extent, records: &mut Vec<Record>) {
        self.walk(extent, records, |_, _, _| Some(Kind::Found));
    }

    /// Evictions are reported before the run that caused them, and no run is longer than the
    /// capacity. A host that applies the records in order thus never holds too many blocks, and
    /// never hears of the eviction of a block before its reservation.
    pub fn reserve(&mut self, extent: Extent, used: bool, records: &mut Vec<Record>) {
        let (mut reserved, mut evicted) = (Run::default(), Run::default());
        let line = Line {
            ticket: self.ticket,
            filled: false,
            used,
        };
        for block in extent.blocks() {
            let key = Key::new(extent.device, block);
            let absent = self.lines.find(key).is_none();
            if absent {
                self.evict_down_to(self.capacity - 1, &mut evicted, records);
                self.lines.push(key, line);
                self.stamped = true;
                reserved.add(Kind::Reserved, line.state(), key, records);
            }
            if !absent || reserved.len() == self.capacity || block + 1 == extent.stop() {
                evicted.close(records);
                reserved.close(records);
            }
        }
    }

    /// `blocks` is empty if the engine holds tags only.
    pub fn fill(
        &mut self,
        extent: Extent,
        ticket: u32,
        blocks: &[BlockData],
        records: &mut Vec<Record>,
    ) {
        self.walk(extent, records, |buffer, key, found| {
            let Some((slot, _)) = found.filter(|(_, line)| line.awaits(ticket)) else {
                return Some(Kind::Stale);
            };
            buffer.lines.value(slot).filled = true;
            if let Some(store) = &buffer.store {
                store.insert(key, blocks[(key.block() - extent.first) as usize].clone());
            }
            Some(Kind::Landed)
        });
    }

    pub fn release(&mut self, extent: Extent, ticket: u32, records: &mut Vec<Record>) {
        self.walk(extent, records, |buffer, _, found| {
            let (slot, _) = found.filter(|(_, line)| line.awaits(ticket))?;
            buffer.lines.remove(slot);
            Some(Kind::Freed)
        });
    }

    pub fn read(&mut self, extent: Extent, records: &mut Vec<Record>, blocks: &mut Vec<BlockData>) {
        self.walk(extent, records, |buffer, key, found| {
            if !found.is_some_and(|(_, line)| line.filled) {
                return Some(Kind::Gone);
            }
            blocks.extend(
                buffer
                    .store()
                    .and_then(|store| store.get(key.device(), key.block())),
            );
            Some(Kind::Moved)
        });
    }

    pub fn invalidate(&mut self, extent: Extent, records: &mut Vec<Record>) {
        self.walk(extent, records, |buffer, key, found| {
            buffer.lines.remove(found?.0);
            buffer.forget_bytes(key);
            Some(Kind::Dropped)
        });
    }

    pub fn demote(&mut self, extent: Extent, records: &mut Vec<Record>) {
        self.walk(extent, records, |buffer, _, found| {
            buffer.lines.demote(found?.0);
            Some(Kind::Demoted)
        });
    }

    pub fn resize(&mut self, capacity: u32, records: &mut Vec<Record>) {
        let mut evicted = Run::default();
        let shrinks = capacity < std::mem::replace(&mut self.capacity, capacity);
        self.evict_down_to(capacity, &mut evicted, records);
        evicted.close(records);
        if shrinks {
            self.lines.shrink();
            self.store.iter().for_each(|store| store.shrink());
        }
    }

    /// Shows each block to `visit`, and reports it under the kind returned, with its earlier state.
    #[inline]
    fn walk(
        &mut self,
        extent: Extent,
        records: &mut Vec<Record>,
        mut visit: impl FnMut(&mut Self, Key, Option<(Slot, Line)>) -> Option<Kind>,
    ) {
        let mut run = Run::default();
        for key in Key::all(extent) {
            let found = self
                .lines
                .find(key)
                .map(|slot| (slot, *self.lines.value(slot)));
            if let Some(kind) = visit(self, key, found) {
                let state = found.map_or(LineState::Absent, |(_, line)| line.state());
                run.add(kind, state, key, records);
            }
        }
        run.close(records);
    }

    #[inline]
    fn evict_down_to(&mut self, most: u32, evicted: &mut Run, records: &mut Vec<Record>) {
        while self.lines.len() > most as usize
            && let Some((key, line)) = self.lines.evict()
        {
            self.forget_bytes(key);
            evicted.add(Kind::Evicted, line.state(), key, records);
        }
    }

    fn forget_bytes(&self, key: Key) {
        if let Some(store) = &self.store {
            store.remove(key);
        }
    }
}
