//! A reader's way to a source.

use std::{
    fmt,
    io::{self, Read, Seek, SeekFrom},
    sync::{
        Arc, Mutex,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use super::{
    Attached,
    alarm::SLOW,
    oneshot::Oneshot,
    read_log::{self, Hit, Sender},
    shared::{Callback, OpenHandle, Shared},
    stats::HandleCounters,
    writes::Writer,
};
use crate::{
    backend::{Allocation, Backend, PendingRead, Watcher, with_context},
    store::BlockData,
    sync::lock,
};

/// A longer read is made in pieces, which bounds the memory that it holds outside the buffer.
const PIECE: usize = 8 << 20;

type Blocks = io::Result<Vec<BlockData>>;

/// One reader of a [`Source`](super::Source). Its patterns are tracked apart from other handles'.
///
/// Threads may share it. It is a [`Backend`] too, which is how to write through it. Dropping it
/// cancels its prefetch, and demotes what it has left unused.
pub struct Handle {
    source: Arc<Attached>,
    shared: Arc<Shared>,
    id: u64,
    context: u16,
    log: Mutex<Sender>,
    counters: Arc<HandleCounters>,
    position: u64,
    writer: Writer,
}

impl Handle {
    pub(super) fn new(source: Arc<Attached>) -> Self {
        let shared = source.buffer.0.shared.clone();
        let (counters, (log, receiver)) = (Arc::<HandleCounters>::default(), read_log::channel());
        let (id, context) = shared.with(|state| {
            let (id, context) = (state.handles_opened, state.controller.open());
            let handle = OpenHandle {
                device: source.device,
                context,
                log: receiver,
                counters: counters.clone(),
            };
            state.handles_opened += 1;
            state.handles.insert(id, handle);
            (id, context)
        });
        Self {
            writer: Writer::new(&source, &shared),
            source,
            shared,
            id,
            context,
            log: Mutex::new(log),
            counters,
            position: 0,
        }
    }

    /// Reads from `offset` on, and returns how many bytes that were: all that fit, unless the
    /// source ends first.
    #[inline]
    pub fn read_at(&self, bytes: &mut [u8], offset: u64) -> io::Result<usize> {
        let length = self.within(offset, bytes.len());
        if length == 0 || self.read_directly(&mut bytes[..length], offset) {
            return Ok(length);
        }
        let mut hit = true;
        for (piece, offset) in pieces(&mut bytes[..length], offset) {
            let blocks = self.ask(offset, piece.len(), &mut hit).wait();
            self.source.unpack(blocks, piece, offset)?;
        }
        self.count_asked(hit, length);
        Ok(length)
    }

    /// The same without blocking on the source, for any executor. It may be dropped at any time.
    pub async fn read_at_async(&self, bytes: &mut [u8], offset: u64) -> io::Result<usize> {
        let length = self.within(offset, bytes.len());
        if length == 0 || self.read_directly(&mut bytes[..length], offset) {
            return Ok(length);
        }
        let mut hit = true;
        for (piece, offset) in pieces(&mut bytes[..length], offset) {
            let blocks = self.ask(offset, piece.len(), &mut hit).receive().await;
            self.source.unpack(blocks, piece, offset)?;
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

    /// A read without the controller. With an accelerator there is none, as the bytes are in its SRAM.
    #[inline]
    fn read_directly(&self, bytes: &mut [u8], offset: u64) -> bool {
        let (shared, length) = (&*self.shared, bytes.len());
        if shared.accelerated.load(Relaxed) {
            return false;
        }
        if self.source.has_asked.load(Relaxed)
            && shared
                .store
                .copy(self.source.device, offset, bytes, shared.line_shift)
        {
            let hit = Hit {
                offset,
                length: length as u64,
                time: shared.now(),
            };
            if lock(&self.log).push(hit) {
                self.counters.hits_dropped.fetch_add(1, Relaxed);
            }
            shared.alarm.speed_up(SLOW);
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
        let HandleCounters { hits, misses, .. } = &*self.counters;
        self.count(if hit { hits } else { misses }, bytes);
    }

    /// Takes a read to the controller, after the hits that came before it. `note` is told whether it is
    /// a hit, before `callback` can run.
    fn submit(&self, offset: u64, length: usize, callback: Callback, note: impl FnOnce(bool)) {
        let held = lock(&self.log).take_held();
        self.source.has_asked.store(true, Relaxed);
        self.shared.with(|state| {
            state.drain_log(self.id, held);
            let (controller, length) = (&mut state.controller, length as u64);
            let span = (controller.cache.addresses).span_on(self.source.device, offset, length);
            let (read, hit) = controller.handle_read(state.now, self.context, span, length);
            state.callbacks.insert(read, callback);
            note(hit);
        });
    }

    fn ask(&self, offset: u64, length: usize, hit: &mut bool) -> Arc<Oneshot<Blocks>> {
        let answer = Arc::new(Oneshot::new());
        let sender = answer.clone();
        let callback = Box::new(move |blocks| sender.send(blocks));
        self.submit(offset, length, callback, |is_hit| *hit &= is_hit);
        answer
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

fn pieces(bytes: &mut [u8], offset: u64) -> impl Iterator<Item = (&mut [u8], u64)> {
    bytes.chunks_mut(PIECE).zip((offset..).step_by(PIECE))
}

impl Attached {
    /// Copies a read's bytes out of the blocks that it touches.
    fn unpack(&self, blocks: Blocks, mut bytes: &mut [u8], offset: u64) -> io::Result<()> {
        let context = || format!("{}: cannot read at {offset}", self.backend.name());
        let mut skip = (offset & ((1 << self.buffer.0.shared.line_shift) - 1)) as usize;
        for block in blocks.map_err(|error| with_context(context(), error))? {
            let source = &block[std::mem::take(&mut skip)..];
            let part;
            (part, bytes) = bytes.split_at_mut(source.len().min(bytes.len()));
            part.copy_from_slice(&source[..part.len()]);
        }
        Ok(())
    }
}

impl fmt::Debug for Handle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Handle({:?} at {})", self.name(), self.position)
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        let held = lock(&self.log).take_held();
        self.shared.with(|state| {
            state.drain_log(self.id, held);
            state.handles.remove(&self.id);
            self.counters.add_to(&mut state.closed);
            state.controller.close(self.source.device, self.context);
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

    fn start_read(&self, mut read: PendingRead) -> Option<PendingRead> {
        let (offset, length) = (read.offset(), read.bytes().len());
        if !(1..=PIECE).contains(&length) || self.within(offset, length) != length {
            return Some(read);
        }
        // The source stays attached until the answer, even if this handle goes.
        let source = self.source.clone();
        let callback = Box::new(move |blocks| {
            let result = source.unpack(blocks, read.bytes(), offset);
            read.finish(result);
        });
        self.submit(offset, length, callback, |hit| {
            self.count_asked(hit, length)
        });
        None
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
            _ => (self.source.backend.block_status(offset, length))
                .map_err(|error| self.writer.describe("get the block status", error)),
        }
    }

    fn read_at_once(&self, bytes: &mut [u8], offset: u64) -> bool {
        self.within(offset, bytes.len()) == bytes.len()
            && (bytes.is_empty() || self.read_directly(bytes, offset))
    }

    fn advise(&self, offset: u64, length: u64) {
        let length = length.min(self.source.size.saturating_sub(offset));
        if length != 0 {
            self.source.has_asked.store(true, Relaxed);
            self.shared.with(|state| {
                let cache = &state.controller.cache;
                let length = length.min(u64::from(cache.capacity()) << self.shared.line_shift);
                let extent = (cache.addresses.span_on(self.source.device, offset, length)).extent;
                (state.controller).handle_advice(state.now, self.context, extent);
            });
        }
    }
}
