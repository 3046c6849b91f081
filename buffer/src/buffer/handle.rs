//! A reader's way to a source.

use std::{
    io::{self, Read, Seek, SeekFrom},
    sync::{
        Arc, Mutex,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use super::{
    Attached,
    answer::Answer,
    posts::{self, Outbox, Post},
    state::Shared,
    stats::Counters,
    writes::Writer,
};
use crate::{
    backend::{Allocation, Backend, Watcher},
    store::BlockData,
    sync::lock,
};

/// A longer read is made in pieces, which bounds the memory that it holds outside the buffer.
const PIECE: usize = 8 << 20;

/// One reader of a [`Source`](super::Source). Its patterns are tracked apart from other handles'.
///
/// Threads may share it. It is a [`Backend`] too, which is how to write through it. Dropping it
/// cancels its prefetch, and demotes what it has left unused.
pub struct Handle {
    source: Arc<Attached>,
    shared: Arc<Shared>,
    id: u64,
    outbox: Mutex<Outbox>,
    counters: Arc<Counters>,
    position: u64,
    writer: Writer,
}

impl Handle {
    pub(super) fn new(source: Arc<Attached>) -> Self {
        let (shared, counters) = (source.buffer.0.shared.clone(), Arc::<Counters>::default());
        let (outbox, inbox) = posts::ring();
        let id = shared.with(|state| state.open(source.device, inbox, counters.clone()));
        Self {
            writer: Writer::new(&source, &shared),
            source,
            shared,
            id,
            outbox: Mutex::new(outbox),
            counters,
            position: 0,
        }
    }

    /// Reads from `offset` on, and returns how many bytes that were: all that fit, unless the
    /// source ends first.
    #[inline]
    pub fn read_at(&self, bytes: &mut [u8], offset: u64) -> io::Result<usize> {
        let length = self.within(offset, bytes.len());
        if length == 0 || self.quick(&mut bytes[..length], offset) {
            return Ok(length);
        }
        let mut hit = true;
        for (piece, offset) in bytes[..length]
            .chunks_mut(PIECE)
            .zip((offset..).step_by(PIECE))
        {
            let blocks = self.ask(offset, piece.len(), &mut hit).wait();
            self.unpack(blocks, piece, offset)?;
        }
        self.count_asked(hit, length);
        Ok(length)
    }

    /// The same without blocking on the source, for any executor. It may be dropped at any time.
    pub async fn read_at_async(&self, bytes: &mut [u8], offset: u64) -> io::Result<usize> {
        let length = self.within(offset, bytes.len());
        if length == 0 || self.quick(&mut bytes[..length], offset) {
            return Ok(length);
        }
        let mut hit = true;
        for (piece, offset) in bytes[..length]
            .chunks_mut(PIECE)
            .zip((offset..).step_by(PIECE))
        {
            let blocks = self.ask(offset, piece.len(), &mut hit).arrival().await;
            self.unpack(blocks, piece, offset)?;
        }
        self.count_asked(hit, length);
        Ok(length)
    }

    fn within(&self, offset: u64, length: usize) -> usize {
        self.source.size.saturating_sub(offset).min(length as u64) as usize
    }

    fn check(&self, offset: u64, length: u64) -> io::Result<()> {
        match offset.checked_add(length) {
            Some(end) if end <= self.source.size => Ok(()),
            _ => Err(io::Error::new(
                io::ErrorKind::InvalidInput,
                format!(
                    "{}: {length} bytes at {offset} reach past its end at {}",
                    self.name(),
                    self.source.size
                ),
            )),
        }
    }

    /// A read without the core. With an accelerator there is none, as the bytes are in its SRAM.
    #[inline]
    fn quick(&self, bytes: &mut [u8], offset: u64) -> bool {
        let (shared, length) = (&*self.shared, bytes.len());
        if shared.accelerated.load(Relaxed) {
            return false;
        }
        if self.source.has_asked.load(Relaxed)
            && shared
                .store
                .copy(self.source.device, offset, bytes, shared.line_shift)
        {
            let post = Post {
                offset,
                length: length as u64,
                time: shared.now(),
            };
            if lock(&self.outbox).post(post) {
                self.counters.posts_dropped.fetch_add(1, Relaxed);
            }
            shared.alarm.posted();
            self.count(&self.counters.hits, length);
        } else if self.source.backend.read_at_once(bytes, offset) {
            self.count(&self.counters.passed, length);
        } else {
            return false;
        }
        true
    }

    #[inline]
    fn count(&self, reads: &AtomicU64, bytes: usize) {
        reads.fetch_add(1, Relaxed);
        self.counters.read_bytes.fetch_add(bytes as u64, Relaxed);
    }

    fn count_asked(&self, hit: bool, bytes: usize) {
        let Counters { hits, misses, .. } = &*self.counters;
        self.count(if hit { hits } else { misses }, bytes);
    }

    /// Takes a read to the core, after the hits that came before it.
    fn ask(&self, offset: u64, length: usize, hit: &mut bool) -> Arc<Answer> {
        let (answer, held) = (Arc::<Answer>::default(), lock(&self.outbox).take_held());
        self.source.has_asked.store(true, Relaxed);
        *hit &= self.shared.with(|state| {
            state.take_posts(self.id, held);
            state.read(self.id, offset, length as u64, answer.clone())
        });
        self.shared.alarm.hurry();
        answer
    }

    fn unpack(
        &self,
        blocks: io::Result<Vec<BlockData>>,
        mut bytes: &mut [u8],
        offset: u64,
    ) -> io::Result<()> {
        let mut skip = (offset & ((1 << self.shared.line_shift) - 1)) as usize;
        for block in blocks? {
            let source = &block[std::mem::take(&mut skip)..];
            let part;
            (part, bytes) = bytes.split_at_mut(source.len().min(bytes.len()));
            part.copy_from_slice(&source[..part.len()]);
        }
        Ok(())
    }

    fn change(
        &self,
        offset: u64,
        length: u64,
        durable: bool,
        change: impl FnOnce(&dyn Backend) -> io::Result<()>,
    ) -> io::Result<()> {
        self.check(offset, length)?;
        if !self.is_writable() {
            let message = format!("{} is read-only", self.name());
            return Err(io::Error::new(io::ErrorKind::ReadOnlyFilesystem, message));
        }
        self.writer.write(offset..offset + length, durable, change)
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        let held = lock(&self.outbox).take_held();
        self.shared.with(|state| {
            state.take_posts(self.id, held);
            state.close(self.id);
        });
    }
}

impl Read for Handle {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let length = self.read_at(bytes, self.position)?;
        self.position += length as u64;
        Ok(length)
    }
}

impl Seek for Handle {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::Current(by) => self.position.checked_add_signed(by),
            SeekFrom::End(by) => self.source.size.checked_add_signed(by),
        };
        let outside = || {
            io::Error::new(
                io::ErrorKind::InvalidInput,
                "a position is from 0 to below 2^64",
            )
        };
        self.position = position.ok_or_else(outside)?;
        Ok(self.position)
    }
}

impl Backend for Handle {
    fn name(&self) -> &str {
        self.source.backend.name()
    }

    fn size(&self) -> u64 {
        self.source.size
    }

    fn read_at(&self, bytes: &mut [u8], offset: u64) -> io::Result<()> {
        self.check(offset, bytes.len() as u64)?;
        Handle::read_at(self, bytes, offset).map(drop)
    }

    fn parallel(&self) -> u32 {
        self.source.backend.parallel()
    }

    fn is_writable(&self) -> bool {
        self.source.backend.is_writable()
    }

    fn write_at(&self, bytes: &[u8], offset: u64, durable: bool) -> io::Result<()> {
        self.change(offset, bytes.len() as u64, durable, |backend| {
            backend.write_at(bytes, offset, durable)
        })
    }

    fn write_zeroes(
        &self,
        offset: u64,
        length: u64,
        may_trim: bool,
        durable: bool,
    ) -> io::Result<()> {
        self.change(offset, length, durable, |backend| {
            backend.write_zeroes(offset, length, may_trim, durable)
        })
    }

    fn trim(&self, offset: u64, length: u64, durable: bool) -> io::Result<()> {
        self.change(offset, length, durable, |backend| {
            backend.trim(offset, length, durable)
        })
    }

    fn flush(&self) -> io::Result<()> {
        self.writer.flush()
    }

    fn watch(&self, watcher: Watcher) {
        self.source.backend.watch(watcher);
    }

    fn block_status(&self, offset: u64, length: u64) -> io::Result<Vec<Allocation>> {
        self.check(offset, length)?;
        match length {
            0 => Ok(Vec::new()),
            _ => self.source.backend.block_status(offset, length),
        }
    }

    fn read_at_once(&self, bytes: &mut [u8], offset: u64) -> bool {
        self.within(offset, bytes.len()) == bytes.len()
            && (bytes.is_empty() || self.quick(bytes, offset))
    }

    fn advise(&self, offset: u64, length: u64) {
        let length = length.min(self.source.size.saturating_sub(offset));
        if length != 0 {
            self.source.has_asked.store(true, Relaxed);
            self.shared
                .with(|state| state.advise(self.id, offset, length));
            self.shared.alarm.hurry();
        }
    }
}
