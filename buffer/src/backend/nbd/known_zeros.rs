//! The ranges that a server's block status has shown to be zeros, so that they are not read from it.
//!
//! A client that copies a sparse image skips its holes, but prefetch and the client's own request
//! size run into them. The first write ends this for good, which spares all races with writes.

use std::{ops::Range, sync::Mutex};

use crate::{
    backend::Allocation,
    range_set::{MOST_RANGES, RangeSet},
    sync::lock,
};

/// `None` once there has been a write.
pub struct KnownZeros(Mutex<Option<RangeSet>>);

impl KnownZeros {
    pub fn new() -> Self {
        Self(Mutex::new(Some(RangeSet::default())))
    }

    pub fn learn(&self, mut offset: u64, extents: &[Allocation]) {
        let Some(zeros) = &mut *lock(&self.0) else {
            return;
        };
        for extent in extents {
            if extent.is_zero {
                // A full set would fill its gaps, which here are data.
                if zeros.len() == MOST_RANGES {
                    *zeros = RangeSet::default();
                }
                zeros.insert(offset..offset + extent.length);
            }
            offset += extent.length;
        }
    }

    /// Call this before a write is sent.
    pub fn disable(&self) {
        *lock(&self.0) = None;
    }

    /// Fills the two ends of a read as far as they are known, and returns the part in between.
    pub fn fill_ends(&self, bytes: &mut [u8], offset: u64) -> Range<usize> {
        let (mut start, mut end) = (offset, offset.saturating_add(bytes.len() as u64));
        if let Some(zeros) = &*lock(&self.0) {
            start = zeros.around(start).map_or(start, |it| it.end.min(end));
            if start < end {
                end = zeros.around(end - 1).map_or(end, |it| it.start);
            }
        }
        let unknown = (start - offset) as usize..(end - offset) as usize;
        bytes[..unknown.start].fill(0);
        bytes[unknown.end..].fill(0);
        unknown
    }
}
