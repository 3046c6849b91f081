//! Predicts that a read is followed by what followed it before. [`History`] is a ring of past reads
//! with a hash index. A read's earlier [`Occurrences`] are ranked by how similar their context was.

use bytemuck::{Pod, Zeroable};

use super::{
    bucketing::{hash, log_bucket, table_index},
    candidate::{Candidates, Evidence, Origin},
};
use crate::{cpu_prefetch::preload, engine::Extent, lru::Key};

/// The earlier occurrences of a read that are looked at.
const OCCURRENCES: usize = 4;
/// The latest reads whose occurrences say how alike an earlier time was.
const CONTEXT: usize = 8;
/// The reads proposed from after and before the most alike occurrence. The others give half as
/// many from after. More gain nothing, as each read that matches proposes again.
const SUCCESSORS: i32 = 6;
const PREDECESSORS: i32 = 2;
/// The reads of a loop's body that are proposed at its start. Following takes over from there.
const LOOP_BODY: u32 = 16;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Entry {
    key: u64,
    /// The serial number of the previous entry in the same bucket.
    previous: u32,
    count: u16,
    /// The low bits of the number of the read, among all reads.
    read: u16,
}

/// Where a read stands in the log. Serial numbers count from 1 and wrap; 0 is none.
#[derive(Clone, Copy, Default)]
pub struct Occurrences {
    /// Newest first.
    serials: [u32; OCCURRENCES],
    pub count: u32,
    /// Entries since the newest.
    pub age: u32,
    /// How many of the latest reads also came shortly before the best one.
    pub similarity: u32,
}

pub struct History {
    entries: Vec<Entry>,
    /// The serial number of each bucket's newest entry.
    buckets: Vec<u32>,
    /// The next entry's serial number and place, and how many entries there are.
    serial: u32,
    next: usize,
    length: usize,
    context: [[u32; OCCURRENCES]; CONTEXT],
}

impl History {
    pub fn new(bytes: usize) -> Self {
        let entries = (bytes / (size_of::<Entry>() + size_of::<u32>() / 2)).max(64);
        Self {
            entries: bytemuck::zeroed_vec(entries),
            buckets: bytemuck::zeroed_vec(entries / 2),
            serial: 1,
            next: 0,
            length: 0,
            context: Default::default(),
        }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.entries[..]) + size_of_val(&self.buckets[..])
    }

    #[inline]
    fn entry(&self, serial: u32) -> Option<&Entry> {
        let age = self.serial.wrapping_sub(serial) as usize;
        let known = serial != 0 && (1..=self.length).contains(&age);
        known.then(|| {
            &self.entries[if age <= self.next {
                self.next - age
            } else {
                self.next + self.entries.len() - age
            }]
        })
    }

    #[inline]
    fn extent(&self, serial: u32) -> Option<Extent> {
        self.entry(serial)
            .map(|entry| Key::from_bits(entry.key).extent(entry.count.into()))
    }

    /// Every entry, oldest first.
    pub fn reads(&self) -> impl Iterator<Item = Extent> {
        (1..=self.length as u32)
            .rev()
            .filter_map(|age| self.extent(self.serial.wrapping_sub(age)))
    }

    #[inline]
    fn bucket(&self, read: Extent) -> usize {
        table_index(hash([Key::of(read).bits()]), self.buckets.len())
    }

    #[inline]
    pub fn preload(&self, read: Extent) {
        preload(&self.buckets[self.bucket(read)]);
    }

    /// The next step of the same, some time after it.
    #[inline]
    pub fn preload_entry(&self, read: Extent) {
        self.entry(self.buckets[self.bucket(read)]).map(preload);
    }

    #[inline]
    pub fn find(&self, read: Extent) -> Occurrences {
        let key = Key::of(read).bits();
        let mut found = Occurrences::default();
        let mut serial = self.buckets[self.bucket(read)];
        // Other keys share the chain, and one that is read often must not make it long.
        for _ in 0..3 * OCCURRENCES {
            let Some(entry) = self
                .entry(serial)
                .filter(|_| (found.count as usize) < OCCURRENCES)
            else {
                break;
            };
            if entry.key == key {
                found.serials[found.count as usize] = serial;
                found.count += 1;
            }
            serial = entry.previous;
        }
        found.age = if found.count == 0 {
            0
        } else {
            self.serial.wrapping_sub(found.serials[0])
        };
        found
    }

    #[inline]
    fn similarity(&self, serial: u32) -> u32 {
        let near = |other: u32| other != 0 && serial.wrapping_sub(other).wrapping_add(8) < 40;
        self.context
            .iter()
            .filter(|earlier| earlier.iter().fold(false, |any, &other| any | near(other)))
            .count() as u32
    }

    /// Proposes what followed each occurrence, and a little of what came before the best.
    pub fn propose(&self, found: &mut Occurrences, candidates: &mut Candidates) {
        let count = found.count as usize;
        let mut ranked: [(u32, u32); OCCURRENCES] = Default::default();
        for (rank, &serial) in ranked.iter_mut().zip(&found.serials[..count]) {
            *rank = (self.similarity(serial), serial);
        }
        ranked[..count].sort_by_key(|&(similarity, _)| std::cmp::Reverse(similarity));
        found.similarity = ranked[0].0;

        for (rank, &(similarity, serial)) in ranked[..count].iter().enumerate() {
            let (back, depth) = if rank == 0 {
                (PREDECESSORS, SUCCESSORS)
            } else {
                (0, SUCCESSORS / 2)
            };
            let age = log_bucket(self.serial.wrapping_sub(serial), 23);
            for step in (1..=depth).chain(-back..0) {
                let Some(extent) = self.extent(serial.wrapping_add_signed(step)) else {
                    continue;
                };
                let origin = if step > 0 {
                    Origin::Successor(step as u8 - 1)
                } else {
                    Origin::Predecessor
                };
                let evidence = Evidence::new(similarity as u8, 1, count as u8, age as u8);
                candidates.vote(origin, extent, evidence);
            }
        }
    }

    /// Proposes the start of a loop's body, from the pass that began `period` reads ago.
    pub fn propose_loop_body(
        &self,
        found: &Occurrences,
        now: u64,
        period: u32,
        confidence: u8,
        candidates: &mut Candidates,
    ) {
        let began = (now as u16).wrapping_sub(period as u16);
        let is_start =
            |&&serial: &&u32| self.entry(serial).is_some_and(|entry| entry.read == began);
        let Some(&start) = found.serials.iter().find(is_start) else {
            return;
        };
        let age = log_bucket(period, 23) as u8;
        for extent in (1..=LOOP_BODY).map_while(|step| self.extent(start.wrapping_add(step))) {
            let evidence = Evidence::new(confidence, 1, found.count as u8, age);
            candidates.vote(Origin::LoopBody, extent, evidence);
        }
    }

    /// Adds the `now`-th read, whose earlier occurrences are `found`.
    #[inline]
    pub fn push(&mut self, read: Extent, now: u64, found: &Occurrences) {
        let key = Key::of(read).bits();
        let bucket = self.bucket(read);
        let previous = std::mem::replace(&mut self.buckets[bucket], self.serial);
        self.entries[self.next] = Entry {
            key,
            previous,
            count: read.count.min(u16::MAX.into()) as u16,
            read: now as u16,
        };
        self.context[self.serial as usize % CONTEXT] = found.serials;
        self.serial = self.serial.wrapping_add(1);
        self.next = if self.next + 1 == self.entries.len() {
            0
        } else {
            self.next + 1
        };
        self.length = (self.length + 1).min(self.entries.len());
    }
}
