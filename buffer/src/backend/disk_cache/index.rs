//! Finds cached bytes. [`Index`] maps a source's key and an offset to a chunk in a segment. Chunks
//! never overlap, and no file is read or written while the map is locked.

use std::{
    collections::BTreeMap,
    ops::{Bound, Range},
    path::PathBuf,
    sync::{Arc, Mutex},
};

use super::{
    Digest,
    segment::{Entry, Segment},
};
use crate::sync::lock;

/// Eviction gives up the lock after so many chunks, so that readers are not held up.
const REMOVE_AT_ONCE: usize = 4096;

struct Location {
    segment: Arc<Segment>,
    position: u32,
    length: u32,
    checksum: u32,
}

type Chunks = BTreeMap<(Digest, u64), Location>;

pub struct Index {
    /// For warnings.
    folder: PathBuf,
    chunks: Mutex<Chunks>,
}

/// The chunks that have any of `range`, in order.
fn overlapping(
    chunks: &Chunks,
    key: Digest,
    range: Range<u64>,
) -> impl Iterator<Item = (Entry, &Arc<Segment>)> {
    let before = chunks.range((key, 0)..(key, range.start)).next_back();
    let before = before.filter(|((_, offset), at)| offset + u64::from(at.length) > range.start);
    let within = chunks.range((key, range.start)..(key, range.end));
    let found = before.into_iter().chain(within);
    found.map(|(&(key, offset), at)| {
        let entry = Entry {
            key,
            offset,
            position: at.position,
            length: at.length,
            checksum: at.checksum,
        };
        (entry, &at.segment)
    })
}

fn range_of(entry: &Entry) -> Range<u64> {
    entry.offset..entry.offset + u64::from(entry.length)
}

impl Index {
    pub fn new(folder: PathBuf) -> Self {
        Self {
            folder,
            chunks: Mutex::default(),
        }
    }

    /// Adds a chunk in place of any that it overlaps, as an earlier run may have found those damaged.
    pub fn insert(&self, entry: Entry, segment: &Arc<Segment>) {
        let mut chunks = lock(&self.chunks);
        let first =
            |chunks: &Chunks| Some(overlapping(chunks, entry.key, range_of(&entry)).next()?.0);
        while let Some(older) = first(&chunks) {
            chunks.remove(&(older.key, older.offset));
        }
        let location = Location {
            segment: segment.clone(),
            position: entry.position,
            length: entry.length,
            checksum: entry.checksum,
        };
        chunks.insert((entry.key, entry.offset), location);
    }

    pub fn remove_segment(&self, number: u32) {
        let mut next = Bound::Unbounded;
        loop {
            let mut chunks = lock(&self.chunks);
            let batch = chunks.range((next, Bound::Unbounded)).take(REMOVE_AT_ONCE);
            let batch: Vec<_> = batch.map(|(&id, at)| (id, at.segment.number)).collect();
            let Some(&(last, _)) = batch.last() else {
                return;
            };
            for (id, _) in batch.iter().filter(|(_, segment)| *segment == number) {
                chunks.remove(id);
            }
            next = Bound::Excluded(last);
        }
    }

    /// The parts of `range` that no chunk has, in order.
    pub fn gaps(&self, key: Digest, range: Range<u64>) -> Vec<Range<u64>> {
        let (mut gaps, mut start) = (Vec::new(), range.start);
        for (entry, _) in overlapping(&lock(&self.chunks), key, start..range.end.max(start)) {
            gaps.extend((start < entry.offset).then_some(start..entry.offset));
            start = range_of(&entry).end;
        }
        gaps.extend((start < range.end).then_some(start..range.end));
        gaps
    }

    fn find(&self, key: Digest, range: Range<u64>) -> Vec<(Entry, Arc<Segment>)> {
        let chunks = lock(&self.chunks);
        let found = overlapping(&chunks, key, range);
        found
            .map(|(entry, segment)| (entry, segment.clone()))
            .collect()
    }

    pub fn prefetch(&self, key: Digest, range: Range<u64>) {
        for (entry, segment) in self.find(key, range) {
            segment.prefetch(&entry);
        }
    }

    /// Fills what it can of `bytes`, and returns the range from the first byte that it could not
    /// fill to the last. A chunk that cannot be read is forgotten.
    pub fn read(
        &self,
        key: Digest,
        bytes: &mut [u8],
        offset: u64,
        may_wait: bool,
    ) -> Option<Range<u64>> {
        let end = offset + bytes.len() as u64;
        let (mut missing, mut reached, mut whole) = (None::<Range<u64>>, offset, Vec::new());
        let mut lacks = |gap: Range<u64>| {
            if !gap.is_empty() {
                missing.get_or_insert(gap.clone()).end = gap.end;
            }
        };
        for (entry, segment) in self.find(key, offset..end) {
            let chunk = range_of(&entry);
            let (from, to) = (chunk.start.max(offset), chunk.end.min(end));
            let target = &mut bytes[(from - offset) as usize..(to - offset) as usize];
            let result = if chunk == (from..to) {
                segment.read(&entry, target, may_wait)
            } else {
                whole.resize(entry.length as usize, 0);
                let result = segment.read(&entry, &mut whole, may_wait);
                target.copy_from_slice(&whole[(from - chunk.start) as usize..][..target.len()]);
                result
            };
            match result {
                Ok(true) => lacks(std::mem::replace(&mut reached, to)..from),
                Ok(false) => break,
                Err(error) => {
                    lock(&self.chunks).remove(&(key, entry.offset));
                    let (folder, number) = (self.folder.display(), segment.number);
                    tracing::warn!(
                        "{folder}/{number}.data is damaged, so the source is asked: {error}"
                    );
                }
            }
        }
        lacks(reached..end);
        missing
    }
}
