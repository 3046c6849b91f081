//! Which blocks have gone unread for too long.

use std::time::Duration;

use crate::{
    engine::{Extent, Kind, LineState, Record},
    lru::{Key, Lru},
    predict::is_removal,
};

pub(super) struct Expiry {
    after: Duration,
    now: Duration,
    /// When each block of the buffer was last read or reserved, in milliseconds. The engine's own
    /// order will not do, as demotion changes it.
    blocks: Lru<u64>,
}

impl Expiry {
    pub fn new(after: Duration) -> Self {
        Self {
            after,
            now: Duration::ZERO,
            blocks: Lru::new(),
        }
    }

    pub fn handle_records(&mut self, records: &[Record]) {
        for record in records {
            let used = record.is(Kind::Reserved)
                || (record.is(Kind::Found) && record.state() != LineState::Absent);
            if !used && !is_removal(record) {
                continue;
            }
            for key in Key::all(record.extent()) {
                if let Some(slot) = self.blocks.find(key) {
                    self.blocks.remove(slot);
                }
                if used {
                    self.blocks.push(key, self.now.as_millis() as u64);
                }
            }
        }
    }

    /// When the next block is due.
    fn next(&self) -> Option<Duration> {
        let (_, used) = self.blocks.coldest()?;
        Some(Duration::from_millis(used + 1).saturating_add(self.after))
    }

    /// Moves the clock, and takes out the blocks that are due.
    pub fn advance(&mut self, now: Duration) -> Vec<Extent> {
        self.now = self.now.max(now);
        let mut due = Vec::<Extent>::new();
        while self.next().is_some_and(|next| next <= now)
            && let Some((key, _)) = self.blocks.evict()
        {
            match due.last_mut() {
                Some(run) if Key::new(run.device, run.stop()) == key => run.count += 1,
                _ => due.push(key.extent(1)),
            }
        }
        due
    }
}
