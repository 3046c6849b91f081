//! Every decision about what to fetch, in one state machine with no I/O and no clock.
//!
//! Events go into a [`Controller`] through `handle_*`, each with the time, and work comes out through
//! `poll_*`. Inside, the cache chooses blocks, and one scheduler for each backend turns them into
//! requests. The library's buffer adds threads and real I/O, and a replay adds a virtual clock and a
//! model of a device. Neither decides anything, so a replay measures the code that serves.

mod cache;
mod fetch;
mod reads;
mod scheduler;
mod sources;
pub mod training;

use std::{
    collections::{BTreeMap, VecDeque},
    io,
    sync::Arc,
    time::Duration,
};

use hashbrown::HashMap;

pub use self::{
    cache::{Attribution, Cache, Contribution, Counters, Error, Event, Patterns, StartError},
    fetch::Reason,
    reads::Answer,
    scheduler::{ReadId, Request},
};
use self::{fetch::Fetch, reads::WaitingRead, scheduler::Scheduler, sources::Sources};
pub use crate::{
    address_map::{AddressError, Span},
    lru::Key,
    predict::hybrid::ADVANCE_BYTES,
};
use crate::{
    backend::is_final,
    engine::{BlockData, Engine, Extent},
    model::Model,
    policy::Source,
    settings::Settings,
    size::ByteSize,
};

/// Builds the engine that takes over from one that has failed.
pub type Fallback<E> = Box<dyn FnMut(&Settings) -> Result<E, Error> + Send>;

/// What is counted beside the cache's [`Counters`].
#[derive(Clone, Copy, Debug, Default)]
pub struct Totals {
    /// Blocks of prefetch that were given up, and that the backend failed.
    pub blocks_cancelled: u64,
    pub blocks_failed: u64,
    /// Blocks that were fetched only because they lay between two prefetches.
    pub blocks_in_gaps: u64,
    pub read_errors: u64,
    pub engine_failures: u64,
    /// The sum of the reads' latencies.
    pub waited: Duration,
}

pub struct Controller<E> {
    /// To look at, and for storage that takes no time.
    pub cache: Cache<E>,
    pub totals: Totals,
    /// Without one, an engine's failure is kept for [`Controller::check`].
    pub fallback: Option<Fallback<E>>,
    /// For the jitter of pauses. Set it before a source is attached.
    pub seed: u64,
    failure: Option<Error>,
    settings: Settings,
    now: Duration,
    next_timeout: Option<Duration>,
    sources: Sources,
    schedulers: HashMap<u32, Scheduler>,
    /// The schedulers that may have a request to start.
    woken: Vec<u32>,
    reads: BTreeMap<ReadId, WaitingRead>,
    last_read: ReadId,
    /// The latest read, until the predictors have seen it.
    unpredicted: Option<(cache::Read, bool)>,
    answers: VecDeque<Answer>,
    aborts: Vec<Request>,
}

impl<E: Engine> Controller<E> {
    /// `engine` must be fresh from a reset. `without` names parts of `hybrid` to leave out.
    pub fn new(
        engine: E,
        settings: &Settings,
        model: Option<&Arc<Model>>,
        without: &[Source],
    ) -> Result<Self, StartError> {
        let mut settings = settings.clone();
        let block_size = ByteSize(engine.setup().line_bytes() as u64);
        let cache = Cache::new(engine, &settings, model, without)?;
        settings.block_size = block_size;
        Ok(Self {
            cache,
            totals: Totals::default(),
            fallback: None,
            seed: 0,
            failure: None,
            settings,
            now: Duration::ZERO,
            next_timeout: None,
            sources: Sources::default(),
            schedulers: HashMap::new(),
            woken: Vec::new(),
            reads: BTreeMap::new(),
            last_read: 0,
            unpredicted: None,
            answers: VecDeque::new(),
            aborts: Vec::new(),
        })
    }

    /// Runs the predictors on the latest read. It is a step of its own so that the read's demand
    /// request can leave first. Every other event begins with it.
    pub fn handle_idle(&mut self) {
        if let Some((read, hit)) = self.unpredicted.take() {
            self.with_cache(|cache| cache.predict(&read, hit));
            let fetches = self.cache.take_fetches();
            self.schedule(fetches, 0);
            let ended = self.cache.take_ended_streams();
            let unwanted = self
                .scheduler(read.span.extent.device)
                .queues
                .unwanted(&ended);
            self.cancel(unwanted);
        }
    }

    /// A write is about to change the source, or has changed it. Its blocks are dropped both times,
    /// because a fetch begun in between may hold the old bytes.
    pub fn handle_write(&mut self, now: Duration, extent: Extent, is_done: bool) {
        self.begin_event(now);
        self.with_cache(|cache| match is_done {
            false => cache.begin_write(extent),
            true => cache.end_write(extent),
        });
    }

    /// Queues a write as a request, for a backend that takes writes and reads in one queue.
    pub fn queue_write(&mut self, now: Duration, extent: Extent) {
        self.scheduler(extent.device).push_write(extent, now);
    }

    /// A request has ended. With payload, a read that succeeded brings its blocks.
    pub fn handle_completion(
        &mut self,
        now: Duration,
        request: &Request,
        result: io::Result<Vec<BlockData>>,
    ) {
        self.begin_event(now);
        let ended = self.wake(request.queue).finish(request, &result, now);
        match result {
            Ok(blocks) => {
                let bytes_of = |part: Extent| {
                    let skip = (part.first - request.extent.first) as usize;
                    blocks.get(skip..skip + part.count as usize).unwrap_or(&[])
                };
                for fetch in &ended.fetches {
                    self.cache.fill(fetch, bytes_of(fetch.extent));
                }
                self.with_cache(Cache::flush);
                let lines: u32 = ended.fetches.iter().map(|fetch| fetch.extent.count).sum();
                if request.reason != Reason::Write {
                    self.cache.count_without_lines(request.extent.count - lines);
                }
                if request.reason.is_prefetch() {
                    self.totals.blocks_in_gaps += u64::from(request.extent.count - lines);
                }
                for (read, part) in ended.waiters {
                    self.deliver(read, part, bytes_of(part));
                }
            }
            Err(error) => {
                tracing::info!(
                    source = request.extent.device,
                    "a request has failed: {error}"
                );
                let blocks = self.release(ended.fetches);
                match ended.is_aborted {
                    true => self.totals.blocks_cancelled += blocks,
                    false => self.totals.blocks_failed += blocks,
                }
                let failures = ended.retry.map_or(0, |retry| retry.failures);
                let counts = ended.retry.is_some() && !ended.is_over_limit;
                if counts && (is_final(&error) || failures + 1 >= self.settings.retries) {
                    self.finish(ended.waiters[0].0, Err(error));
                } else {
                    self.retry(ended.waiters, &error, failures + u32::from(counts));
                }
            }
        }
        self.remove_if_unused(request.queue);
    }

    /// Some of a request's bytes have arrived.
    pub fn handle_progress(&mut self, now: Duration, request: &Request) {
        self.begin_event(now);
        self.wake(request.queue).progress_at = now;
        self.note_progress(request);
    }

    /// The time of [`Controller::poll_timeout`] has come. An earlier call is harmless.
    pub fn handle_timeout(&mut self, now: Duration) {
        self.begin_event(now);
        if self.next_timeout.take_if(|&mut due| due <= now).is_some() {
            self.woken.extend(self.schedulers.keys());
            self.check_reads();
        }
    }

    /// The next request to start.
    pub fn poll_request(&mut self) -> Option<Request> {
        while let Some(&queue) = self.woken.last() {
            if let Some(scheduler) = self.schedulers.get_mut(&queue) {
                if let Some(request) = scheduler.next(self.now) {
                    let (extent, block) = (request.extent, self.settings.block_size.0);
                    tracing::debug!(
                        source = extent.device,
                        offset = extent.first * block,
                        length = u64::from(extent.count) * block,
                        reason = ?request.reason,
                        "backend request"
                    );
                    // Waiting for a slot behind requests that make progress is no stall.
                    if scheduler.progress_at == self.now && request.reason == Reason::Demand {
                        self.note_progress(&request);
                    }
                    return Some(request);
                }
                if let Some(due) = scheduler.next_due(self.now) {
                    self.wake_at(due);
                }
                if self.speculate(queue) {
                    continue;
                }
            }
            self.woken.pop();
        }
        None
    }

    /// The parts of a running request whose bytes [`Controller::handle_completion`] will look at.
    pub fn wanted_parts(&self, request: &Request) -> Vec<Extent> {
        self.schedulers[&request.queue].wanted_parts(request)
    }

    /// A running request that is in demand's way. A backend that can stop it should, and fail it.
    pub fn poll_abort(&mut self) -> Option<Request> {
        self.aborts.pop()
    }

    /// The next read that has ended.
    pub fn poll_answer(&mut self) -> Option<Answer> {
        self.answers.pop_front()
    }

    /// When [`Controller::handle_timeout`] is due. Ask after the last [`Controller::poll_request`].
    pub fn poll_timeout(&self) -> Option<Duration> {
        self.next_timeout
    }

    pub fn has_waiting_reads(&self) -> bool {
        !self.reads.is_empty()
    }

    /// Whether [`Controller::handle_idle`] has work.
    pub fn has_idle_work(&self) -> bool {
        self.unpredicted.is_some()
    }

    /// The engine's failure, where there is no fallback.
    pub fn check(&mut self) -> Result<(), Error> {
        self.failure.take().map_or(Ok(()), Err)
    }

    /// Sets the largest window from now on. Zero ends all prefetch.
    pub fn set_window(&mut self, largest: Option<ByteSize>) {
        self.handle_idle();
        (self.settings.prefetch, self.settings.largest_window) = (true, largest);
        let settings = self.settings.clone();
        self.with_cache(|cache| cache.retune(&settings));
        if largest == Some(ByteSize(0)) {
            self.cancel_prefetch();
        }
    }

    /// Gives up all prefetch that has not started.
    pub fn cancel_prefetch(&mut self) {
        self.handle_idle();
        self.cache.manager.cancel_speculation(None);
        let schedulers = self.schedulers.values_mut();
        let queued = schedulers
            .flat_map(|it| it.queues.cancel(|_| true))
            .collect();
        self.cancel(queued);
    }

    /// Gives a backend that is idle something to fetch ahead. Says whether anything was planned.
    fn speculate(&mut self, queue: u32) -> bool {
        let scheduler = &self.schedulers[&queue];
        if self.has_idle_work() || !self.cache.has_speculation() || !scheduler.is_idle(self.now) {
            return false;
        }
        let (backend, sources) = (scheduler.state(self.now), &self.sources);
        let is_own = |device| sources.queue_of(device) == queue;
        let planned = self.cache.speculate(&backend, is_own);
        let is_planned = self.with_cache(|_| planned).unwrap_or(false);
        let fetches = self.cache.take_fetches();
        self.schedule(fetches, 0);
        is_planned
    }

    fn begin_event(&mut self, now: Duration) {
        self.handle_idle();
        self.now = self.now.max(now);
        self.with_cache(|cache| cache.expire(now));
    }

    /// If the engine fails in `work`, the fallback takes over. Its buffer is empty, so whatever was
    /// to be dropped, freed or filled needs no second try.
    fn with_cache<T>(&mut self, work: impl FnOnce(&mut Cache<E>) -> Result<T, Error>) -> Option<T> {
        match (work(&mut self.cache), &mut self.fallback) {
            (Ok(result), _) => return Some(result),
            (Err(error), None) => self.failure = self.failure.take().or(Some(error)),
            (Err(error), Some(fallback)) => {
                tracing::warn!(
                    "the engine has failed, and the software engine takes over: {error}"
                );
                self.totals.engine_failures += 1;
                let engine = fallback(&self.settings);
                if let Err(error) = engine.and_then(|engine| self.cache.restart(Some(engine))) {
                    tracing::error!("the software engine does not start: {error}");
                }
            }
        }
        None
    }

    /// Hands fetches to their schedulers. `read` waits for those that are demand.
    fn schedule(&mut self, fetches: Vec<Fetch>, read: ReadId) {
        let now = self.now;
        for fetch in fetches {
            self.sources.remember(&fetch);
            self.scheduler(fetch.extent.device).add(fetch, read, now);
        }
    }

    fn cancel(&mut self, fetches: Vec<Fetch>) {
        self.totals.blocks_cancelled += self.release(fetches);
    }

    /// Frees the lines of fetches whose bytes will not come. Returns how many were prefetch.
    fn release(&mut self, fetches: Vec<Fetch>) -> u64 {
        let mut prefetched = 0;
        for fetch in fetches {
            prefetched += u64::from(fetch.extent.count) * u64::from(fetch.reason.is_prefetch());
            self.with_cache(|cache| cache.release(&fetch));
        }
        prefetched
    }

    fn scheduler(&mut self, device: u16) -> &mut Scheduler {
        self.wake(self.sources.queue_of(device))
    }

    fn wake(&mut self, queue: u32) -> &mut Scheduler {
        if self.woken.last() != Some(&queue) {
            self.woken.push(queue);
        }
        (self.schedulers.get_mut(&queue)).expect("a scheduler outlives its sources and requests")
    }

    fn wake_at(&mut self, due: Duration) {
        self.next_timeout = Some(self.next_timeout.map_or(due, |next| next.min(due)));
    }
}
