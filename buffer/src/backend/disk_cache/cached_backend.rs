//! A source behind the disk cache. [`CachedBackend`] answers from the cache what it can, asks the
//! source for the rest, and queues the source's bytes for writing.

use std::{io, ops::Range, sync::Arc};

use super::{Digest, index::Index, writer::WriteQueue};
use crate::backend::{Allocation, Backend, PendingRead};

/// A read that is partly cached fetches only the rest if that is at most half of it, and at most
/// this. Such a fetch blocks a thread, and can neither report progress nor be cancelled.
const MAX_PARTIAL_FETCH: u64 = 1 << 20;

pub struct CachedBackend {
    pub source: Arc<dyn Backend>,
    pub key: Digest,
    pub index: Arc<Index>,
    pub queue: Arc<WriteQueue>,
}

impl CachedBackend {
    /// The bytes from the first that the cache lacks to the last.
    fn missing_bytes(&self, offset: u64, length: u64) -> u64 {
        let gaps = self.index.gaps(self.key, offset..offset + length);
        (gaps.first().zip(gaps.last())).map_or(0, |(first, last)| last.end - first.start)
    }
}

impl Backend for CachedBackend {
    fn name(&self) -> &str {
        self.source.name()
    }

    fn size(&self) -> u64 {
        self.source.size()
    }

    fn read_at(&self, bytes: &mut [u8], offset: u64) -> io::Result<()> {
        if let Some(Range { start, end }) = self.index.read(self.key, bytes, offset, true) {
            let part = &mut bytes[(start - offset) as usize..(end - offset) as usize];
            self.queue.wait_for_room(part.len());
            self.source.read_at(part, start)?;
            self.queue.offer(self.key, start, part);
        }
        Ok(())
    }

    fn start_read(&self, mut read: PendingRead) -> Option<PendingRead> {
        let (offset, length) = (read.offset(), read.bytes().len() as u64);
        if self.missing_bytes(offset, length) <= (length / 2).min(MAX_PARTIAL_FETCH)
            || self.queue.holds_back(length as usize)
        {
            return Some(read);
        }
        // If the source gives it back, `read_at` makes it and queues its bytes.
        let (key, queue) = (self.key, self.queue.clone());
        read.start_observed(&*self.source, move |bytes| {
            if let Some(bytes) = bytes {
                queue.offer(key, offset, bytes);
            }
        })
    }

    fn read_at_once(&self, bytes: &mut [u8], offset: u64) -> bool {
        if self.missing_bytes(offset, bytes.len() as u64) == 0 {
            return self.index.read(self.key, bytes, offset, false).is_none();
        }
        let is_read = self.source.read_at_once(bytes, offset);
        if is_read {
            self.queue.offer(self.key, offset, bytes);
        }
        is_read
    }

    fn advise(&self, offset: u64, length: u64) {
        let range = offset..offset.saturating_add(length);
        self.index.prefetch(self.key, range.clone());
        for gap in self.index.gaps(self.key, range) {
            self.source.advise(gap.start, gap.end - gap.start);
        }
    }

    fn server(&self) -> Option<&str> {
        self.source.server()
    }

    fn version(&self) -> Option<&str> {
        self.source.version()
    }

    fn parallel(&self) -> u32 {
        self.source.parallel()
    }

    fn block_status(&self, offset: u64, length: u64) -> io::Result<Vec<Allocation>> {
        self.source.block_status(offset, length)
    }

    fn close(&self) {
        self.source.close();
    }
}
