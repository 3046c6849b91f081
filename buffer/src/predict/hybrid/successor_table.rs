//! Counts what follows each context, for the deltas. [`SuccessorTable`]
//! has a fixed size: it keeps three successors of a context, and rare contexts give way to frequent ones.

use bytemuck::{Pod, Zeroable};

use super::bucketing::table_index;

const WAYS: usize = 3;

#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Entry {
    values: [u64; WAYS],
    counts: [u16; WAYS],
    tag: u16,
    supports: [u8; WAYS],
    /// How often the context has come up. All counts are halved before this one overflows.
    pub trials: u8,
    spare: u32,
}

/// A distance that followed, and the size of the read there.
#[derive(Clone, Copy)]
pub struct Successor {
    pub value: u64,
    pub count: u16,
    /// How often it followed. Over the trials, that is its confidence.
    pub support: u8,
}

impl Entry {
    pub fn successors(&self) -> impl Iterator<Item = Successor> {
        let successor = |way: usize| Successor {
            value: self.values[way],
            count: self.counts[way],
            support: self.supports[way],
        };
        (0..WAYS)
            .map(successor)
            .filter(|successor| successor.support != 0)
    }

    pub fn add_trial(&mut self) {
        if self.trials == 63 {
            self.trials /= 2;
            self.supports = self.supports.map(|support| support / 2);
        }
        self.trials += 1;
    }

    /// Counts an outcome if it is known, and says whether it is.
    pub fn confirm(&mut self, value: u64, count: u32) -> bool {
        let way = (0..WAYS).find(|&way| self.supports[way] != 0 && self.values[way] == value);
        if let Some(way) = way {
            self.supports[way] = (self.supports[way] + 1).min(self.trials.max(1));
            self.counts[way] = count.min(u16::MAX.into()) as u16;
        }
        way.is_some()
    }

    /// Takes in a new outcome, once the weakest has been worn down.
    pub fn offer(&mut self, value: u64, count: u32) {
        let way = (0..WAYS).min_by_key(|&way| self.supports[way]).unwrap_or(0);
        if self.supports[way] > 1 {
            self.supports[way] -= 1;
        } else {
            (self.values[way], self.counts[way]) = (value, count.min(u16::MAX.into()) as u16);
            self.supports[way] = 1;
        }
    }
}

pub struct SuccessorTable(Vec<Entry>);

impl SuccessorTable {
    pub fn new(bytes: usize) -> Self {
        Self(bytemuck::zeroed_vec((bytes / size_of::<Entry>()).max(16)))
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.0[..])
    }

    #[inline]
    pub fn preload(&self, hash: u64) {
        crate::cpu_prefetch::preload(&self.0[table_index(hash, self.0.len())]);
    }

    /// The entry of the context with this hash.
    #[inline]
    pub fn get(&mut self, hash: u64) -> Option<&mut Entry> {
        let at = table_index(hash, self.0.len());
        Some(&mut self.0[at]).filter(|entry| entry.tag == hash as u16 && entry.trials != 0)
    }

    /// The same, made if need be. Another context's entry gives way only by degrees, so that the
    /// many contexts that come up once do not displace those that recur.
    #[inline]
    pub fn claim(&mut self, hash: u64) -> Option<&mut Entry> {
        let at = table_index(hash, self.0.len());
        let entry = &mut self.0[at];
        if entry.tag != hash as u16 {
            if entry.supports.iter().any(|&support| support > 2) {
                entry.supports = entry.supports.map(|support| support.saturating_sub(1));
                return None;
            }
            *entry = Entry {
                tag: hash as u16,
                ..Entry::default()
            };
        }
        Some(entry)
    }
}
