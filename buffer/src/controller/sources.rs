//! Sources and their readers, as they come and go.
//!
//! The engine knows a source by a device number and a reader by a context, and has few of each, so
//! both are reused. Sources on one server share a scheduler.

use std::{collections::VecDeque, io, time::Duration};

use hashbrown::HashMap;

use super::{Controller, fetch::Fetch, scheduler::Scheduler};
use crate::{
    backend::Backend,
    engine::{Engine, Extent},
};

/// So many of a reader's latest prefetches are demoted when it closes. Older ones are cold already.
const REMEMBERED: usize = 1024;
/// A request may have a thread.
const MOST_PARALLEL: u32 = 256;

#[derive(Default)]
pub(super) struct Sources {
    /// By device. A replay attaches none, and all its devices have queue 0.
    queues: HashMap<u16, u32>,
    servers: HashMap<String, u32>,
    last_queue: u32,
    numbers_given: u64,
    /// The numbers of sources that have gone, whose blocks may still be in the buffer.
    retired: Vec<u16>,
    free: Vec<u16>,
    readers_opened: u64,
    prefetched: HashMap<u16, VecDeque<Extent>>,
}

impl Sources {
    pub fn queue_of(&self, device: u16) -> u32 {
        self.queues.get(&device).copied().unwrap_or(0)
    }

    pub fn remember(&mut self, fetch: &Fetch) {
        if fetch.reason.is_prefetch() {
            let latest = self.prefetched.entry(fetch.owner.context).or_default();
            if latest.len() == REMEMBERED {
                latest.pop_front();
            }
            latest.push_back(fetch.extent);
        }
    }
}

impl<E: Engine> Controller<E> {
    /// Puts all devices on one modelled backend, whose reads neither time out nor fail for good.
    pub fn attach_model(&mut self, parallel: u32) {
        (self.settings.read_timeout, self.settings.retries) = (Duration::MAX / 4, u32::MAX);
        let scheduler = Scheduler::new(0, &self.settings, parallel, self.seed);
        self.schedulers.insert(0, scheduler);
    }

    /// Returns the source's device number.
    pub fn attach(&mut self, backend: &dyn Backend) -> io::Result<u16> {
        self.handle_idle();
        let (name, size) = (backend.name(), backend.size());
        let blocks = size.div_ceil(self.settings.block_size.0);
        if blocks > 1 << self.cache.engine().profile().block_bits || size > i64::MAX as u64 {
            let message = format!("{name}: its {size} bytes are more than the engine can address");
            return Err(io::Error::new(io::ErrorKind::FileTooLarge, message));
        }
        let device = self.device_number()?;
        let is_skipped = self.settings.skips_prefetch_of(name, size);
        self.cache
            .limit(device, if is_skipped { 0 } else { blocks });

        let sources = &mut self.sources;
        sources.last_queue = sources.last_queue.wrapping_add(1).max(1);
        let queue = match backend.server() {
            Some(server) => *(sources.servers.entry_ref(server)).or_insert(sources.last_queue),
            None => sources.last_queue,
        };
        let parallel = backend.parallel().clamp(1, MOST_PARALLEL);
        let scheduler = (self.schedulers.entry(queue))
            .or_insert_with(|| Scheduler::new(queue, &self.settings, parallel, self.seed));
        // A named server's measurements are kept for its later sources.
        scheduler.is_kept = true;
        scheduler.is_shared = backend.server().is_some();
        sources.queues.insert(device, queue);
        self.wake(queue);
        tracing::debug!(source = device, name, size, "attached");
        Ok(device)
    }

    /// Cancels the source's prefetch, and fails its reads.
    pub fn detach(&mut self, device: u16) {
        self.handle_idle();
        self.cache.limit(device, 0);
        self.cache.manager.forget_source(device);
        self.abandon_reads(device);
        let scheduler = self.scheduler(device);
        scheduler.is_kept = scheduler.is_shared;
        let queued = scheduler.queues.cancel_device(device);
        self.cancel(queued);
        self.sources.retired.push(device);
        if let Some(queue) = self.sources.queues.remove(&device) {
            self.remove_if_unused(queue);
        }
    }

    pub(super) fn remove_if_unused(&mut self, queue: u32) {
        if self
            .schedulers
            .get(&queue)
            .is_some_and(Scheduler::is_unused)
        {
            self.schedulers.remove(&queue);
        }
    }

    /// A context for a new reader. Readers share one once there have been more than the engine has.
    pub fn open(&mut self) -> u16 {
        self.sources.readers_opened += 1;
        let contexts = 1 << self.cache.engine().profile().context_bits;
        ((self.sources.readers_opened - 1) % contexts) as u16
    }

    /// Cancels a reader's queued prefetch, and demotes what it has left unread.
    pub fn close(&mut self, device: u16, context: u16) {
        self.handle_idle();
        let queued = (self.scheduler(device))
            .queues
            .cancel(|fetch| fetch.owner.context == context);
        self.cancel(queued);
        let mut prefetched = self.sources.prefetched.remove(&context).unwrap_or_default();
        self.with_cache(|cache| cache.close(context, prefetched.make_contiguous()));
    }

    /// When the numbers have run out, the buffer is emptied so that retired ones can serve again.
    fn device_number(&mut self) -> io::Result<u16> {
        if let Ok(number) = self.cache.addresses.number(self.sources.numbers_given) {
            self.sources.numbers_given += 1;
            return Ok(number);
        }
        if self.sources.free.is_empty() && !self.sources.retired.is_empty() {
            self.with_cache(|cache| cache.restart(None));
            self.sources.free = std::mem::take(&mut self.sources.retired);
        }
        self.sources.free.pop().ok_or_else(|| {
            let most = self.sources.queues.len();
            let message = format!("a buffer takes {most} sources at a time");
            io::Error::new(io::ErrorKind::QuotaExceeded, message)
        })
    }
}
