//! Fetches ahead along the reads of an earlier run, which a trained model holds.
//!
//! [`RecordedRun`] finds the reader's place in the recording, and keeps a lead of it in flight. The lead
//! grows while reads follow the recording, and shrinks when they leave it. Reads are matched by the
//! blocks that they touch, since the kernel need not split them as it did before.

use super::FirstTouch;
use crate::{controller::fetch::BackendState, engine::Extent, lru::Key, predict::Plan};

/// Reads are looked up by groups of so many blocks, and by at most so many groups each.
const GROUP: u64 = 16;
const MOST_GROUPS: usize = 64;
/// Threads may make a read so many places from where it was recorded.
const REORDER: usize = 256;
/// The lead is at most this part of the buffer.
const BUFFER_SHARE: u32 = 4;
/// So many reads are planned for each free slot, so that neighbours can be merged.
const READS_PER_SLOT: usize = 16;

pub(super) struct RecordedRun {
    reads: Vec<Extent>,
    /// The blocks of the reads before each.
    blocks_before: Vec<u64>,
    /// Each group that a read touches, with the read's place. Sorted.
    index: Vec<(u64, usize)>,
    /// The reader's place, and the first read that has not been planned.
    position: usize,
    next: usize,
    /// The blocks that may be planned beyond the reader.
    lead: u64,
    context: u16,
}

fn groups(read: Extent) -> impl Iterator<Item = u64> {
    let groups = (read.first / GROUP..read.stop().div_ceil(GROUP)).take(MOST_GROUPS);
    groups.map(move |group| Key::new(read.device, group).bits())
}

impl RecordedRun {
    /// `lead` blocks are fetched before any read has confirmed the recording.
    pub fn new(reads: Vec<Extent>, lead: u64) -> Self {
        let places = reads.iter().enumerate();
        let entries = places.flat_map(|(place, &read)| groups(read).map(move |it| (it, place)));
        let mut index: Vec<_> = entries.collect();
        index.sort_unstable();
        let mut blocks_before = vec![0];
        for read in &reads {
            blocks_before.push(blocks_before[blocks_before.len() - 1] + u64::from(read.count));
        }
        Self {
            reads,
            blocks_before,
            index,
            position: 0,
            next: 0,
            lead,
            context: 0,
        }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.reads[..])
            + size_of_val(&self.blocks_before[..])
            + size_of_val(&self.index[..])
    }

    /// The first recorded read from `from` on that shares a block with `read`.
    fn find(&self, read: Extent, from: usize) -> Option<usize> {
        let overlaps = |&place: &usize| {
            self.reads[place].first < read.stop() && read.first < self.reads[place].stop()
        };
        let first_in = |group: u64| {
            let start = self.index.partition_point(|&entry| entry < (group, from));
            let own = self.index[start..].iter().take_while(|it| it.0 == group);
            own.take(MOST_GROUPS).map(|it| it.1).find(overlaps)
        };
        groups(read).filter_map(first_in).min()
    }

    /// Says whether the read follows the recording. If so, it adds to the lead a part of `break_even`.
    pub fn handle_read(&mut self, touch: &FirstTouch, break_even: f64, capacity: u32) -> bool {
        if self.reads.is_empty() {
            return false;
        }
        let later = self.find(touch.extent, self.position.saturating_sub(REORDER));
        self.context = touch.context;
        if let Some(place) = later.filter(|&place| place <= self.next + REORDER) {
            self.position = self.position.max(place + 1);
            self.next = self.next.max(self.position);
            let earned = u64::from(touch.extent.count) + (break_even / 4.0) as u64;
            self.lead = (self.lead + earned).min((capacity / BUFFER_SHARE).into());
            return true;
        }
        self.lead = self.lead.min((capacity / BUFFER_SHARE).into()) * 3 / 4;
        if let Some(place) = later.or_else(|| self.find(touch.extent, 0)) {
            // The reader may be elsewhere in the recording. The next read will show.
            (self.position, self.next) = (place + 1, place + 1);
            self.lead = self.lead.min(break_even as u64 / 4);
        }
        false
    }

    pub fn has_work(&self, capacity: u32) -> bool {
        let planned = self.blocks_before[self.next] - self.blocks_before[self.position];
        self.next < self.reads.len() && planned < self.lead.min((capacity / BUFFER_SHARE).into())
    }

    /// Plans the next reads, and returns their context.
    pub fn plan(
        &mut self,
        backend: &BackendState,
        capacity: u32,
        is_own: impl Fn(u16) -> bool,
        plan: &mut Plan,
    ) -> Option<u16> {
        let (start, most) = (self.next, READS_PER_SLOT * backend.free_slots as usize);
        let slots = backend.free_slots.saturating_mul(backend.request_blocks);
        let room = self.blocks_before[start] + u64::from(backend.idle_blocks.min(slots));
        while self.has_work(capacity)
            && self.next - start < most
            && self.blocks_before[self.next] < room
        {
            let read = self.reads[self.next];
            // A source that is not attached has no blocks.
            if !is_own(read.device) && plan.end(read.device) != 0 {
                break;
            }
            plan.prefetch_extent(read);
            self.next += 1;
        }
        (self.next != start).then_some(self.context)
    }

    /// Stops until a read follows the recording again, if `context` is its reader or none is named.
    pub fn pause(&mut self, context: Option<u16>) {
        if context.is_none_or(|context| context == self.context) {
            (self.next, self.lead) = (self.position, 0);
        }
    }
}
