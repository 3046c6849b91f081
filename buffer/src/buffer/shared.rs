//! The controller under its lock, and the I/O that it asks for.
//!
//! Whichever thread brings an event also starts the requests and gives the answers that follow from
//! it, after it has released the lock. So a miss needs no thread of its own where the backend has
//! [`Backend::start_read`].

use std::{
    cell::Cell,
    collections::BTreeMap,
    hash::{BuildHasher, RandomState},
    io,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use hashbrown::HashMap;
use ringbuf::traits::{Consumer, Observer};

use super::{
    Clock, Options, StartError, Stats,
    alarm::{Alarm, FAST},
    read_log::{Hit, Receiver},
    stats::HandleCounters,
};
use crate::{
    backend::{Backend, PendingRead, Progress},
    controller::{self, Controller, ReadId, Request},
    engine::{self, BlockData, Engine, Extent, Profile, Soft},
    settings::Settings,
    store::Store,
    sync::lock,
    thread_pool::ThreadPool,
};

/// A long trim gives up the lock after so many blocks.
const INVALIDATE_AT_ONCE: u64 = 1 << 14;
/// A backend may finish a read before `start_read` returns, which starts the next one on the same
/// stack. Deeper than this, a thread of the pool takes over.
const MOST_NESTED: u32 = 8;

thread_local!(static NESTED: Cell<u32> = const { Cell::new(0) });

/// Takes a read's blocks. It is called with no lock held.
pub(super) type Callback = Box<dyn FnOnce(io::Result<Vec<BlockData>>) + Send>;

pub(super) struct Shared {
    state: Mutex<State>,
    /// Empty while an accelerator holds the bytes.
    pub store: Arc<Store>,
    pub accelerated: Arc<AtomicBool>,
    pub line_shift: u32,
    pub alarm: Alarm,
    pub fetches: AtomicU64,
    pub fetched_bytes: AtomicU64,
    threads: Arc<ThreadPool>,
    began: Instant,
    clock: Option<Clock>,
}

pub(super) struct State {
    /// When the lock was taken.
    pub now: Duration,
    pub controller: Controller<Box<dyn Engine + Send>>,
    pub backends: HashMap<u16, Arc<dyn Backend>>,
    pub callbacks: HashMap<ReadId, Callback>,
    /// The requests at the backends, each with the bytes that it had when last looked at.
    running: HashMap<(u32, u64), (Request, Arc<Progress>, u64)>,
    pub handles: BTreeMap<u64, OpenHandle>,
    pub handles_opened: u64,
    /// What the handles that have closed counted.
    pub closed: Stats,
    /// When the housekeeper will look next.
    pub next_round: Duration,
}

pub(super) struct OpenHandle {
    pub device: u16,
    pub context: u16,
    pub log: Receiver,
    pub counters: Arc<HandleCounters>,
}

impl State {
    /// Tells the controller which requests have received bytes since the last call.
    pub fn report_progress(&mut self) {
        for (request, progress, seen) in self.running.values_mut() {
            if std::mem::replace(seen, progress.received()) != *seen {
                self.controller.handle_progress(self.now, request);
            }
        }
    }

    /// Shows the controller a handle's hits, and returns how many there were.
    pub fn drain_log(&mut self, id: u64, held: Option<Hit>) -> usize {
        let Some(handle) = self.handles.get_mut(&id) else {
            return 0;
        };
        let (controller, logged) = (&mut self.controller, handle.log.occupied_len());
        for hit in handle.log.pop_iter().take(logged).chain(held) {
            let span = (controller.cache.addresses).span_on(handle.device, hit.offset, hit.length);
            controller.handle_hit(self.now, hit.time, handle.context, span);
        }
        logged
    }
}

fn software_engine(
    settings: &Settings,
    profile: Profile,
    store: &Arc<Store>,
) -> Result<Box<dyn Engine + Send>, controller::Error> {
    let mut setup = settings.setup();
    setup.payload = true;
    let engine = Soft::with_store(profile, setup, Some(store.clone()))?;
    Ok(Box::new(engine))
}

impl Shared {
    pub fn new(options: Options) -> Result<Arc<Self>, StartError> {
        let store = Arc::<Store>::default();
        let accelerated = Arc::new(AtomicBool::new(options.accelerator.is_some()));
        let engine = match options.accelerator {
            Some(engine) if engine.setup().payload => engine,
            Some(_) => {
                let error = engine::Error::Payload("the engine holds tags only");
                return Err(controller::Error::from(error).into());
            }
            None => software_engine(&options.settings, Profile::SIM, &store)?,
        };
        let (line_shift, profile) = (engine.setup().line_shift, *engine.profile());
        let mut controller =
            Controller::new(engine, &options.settings, options.model.as_ref(), &[])?;
        // The devices of a model's history have no backend yet.
        for device in controller.cache.addresses.numbers() {
            controller.cache.limit(device, 0);
        }
        if options.clock.is_none() {
            controller.seed = RandomState::new().hash_one(0);
        }
        let (own_store, own_flag) = (store.clone(), accelerated.clone());
        controller.fallback = Some(Box::new(move |settings| {
            own_store.clear();
            own_flag.store(false, Relaxed);
            software_engine(settings, profile, &own_store)
        }));
        Ok(Arc::new(Self {
            state: Mutex::new(State {
                now: Duration::ZERO,
                controller,
                backends: HashMap::new(),
                callbacks: HashMap::new(),
                running: HashMap::new(),
                handles: BTreeMap::new(),
                handles_opened: 0,
                closed: Stats::default(),
                next_round: Duration::ZERO,
            }),
            store,
            accelerated,
            line_shift,
            alarm: Alarm::default(),
            fetches: AtomicU64::new(0),
            fetched_bytes: AtomicU64::new(0),
            // The schedulers bound the requests, and so the threads.
            threads: ThreadPool::new("forefetch-read", usize::MAX),
            began: Instant::now(),
            clock: options.clock,
        }))
    }

    #[inline]
    pub fn now(&self) -> Duration {
        (self.clock.as_ref()).map_or_else(|| self.began.elapsed(), |clock| clock())
    }

    /// Gives the controller an event, and then carries out what follows from it.
    pub fn with<T>(self: &Arc<Self>, event: impl FnOnce(&mut State) -> T) -> T {
        let mut state = lock(&self.state);
        state.now = self.now();
        let result = event(&mut state);
        loop {
            let own = &mut *state;
            let mut requests = Vec::new();
            while let Some(request) = own.controller.poll_request() {
                let progress = Arc::<Progress>::default();
                (own.running).insert((request.queue, request.id), (request, progress.clone(), 0));
                requests.push((
                    own.backends[&request.extent.device].clone(),
                    request,
                    own.controller.wanted_parts(&request),
                    progress,
                ));
            }
            while let Some(request) = own.controller.poll_abort() {
                own.running[&(request.queue, request.id)].1.cancel();
            }
            let answers: Vec<_> = std::iter::from_fn(|| own.controller.poll_answer())
                .filter_map(|answer| Some((own.callbacks.remove(&answer.read)?, answer.result)))
                .collect();
            let timeout = own.controller.poll_timeout();
            let is_sooner = timeout.is_some_and(|due| due < own.next_round);
            let has_more = own.controller.has_idle_work();
            drop(state);

            let is_prefetching = requests.iter().any(|(_, it, ..)| it.reason.is_prefetch());
            for (callback, result) in answers {
                // One reader's panic must not strand the others, or the requests.
                let _ = catch_unwind(AssertUnwindSafe(|| callback(result)));
            }
            for (backend, request, parts, progress) in requests {
                self.start(backend, request, parts, progress);
            }
            if is_sooner {
                self.alarm.ring();
            } else if is_prefetching {
                self.alarm.speed_up(FAST);
            }
            if !has_more {
                return result;
            }
            state = lock(&self.state);
            state.controller.handle_idle();
        }
    }

    fn start(
        self: &Arc<Self>,
        backend: Arc<dyn Backend>,
        request: Request,
        parts: Vec<Extent>,
        progress: Arc<Progress>,
    ) {
        let (shared, offset) = (self.clone(), request.extent.first << self.line_shift);
        let length = u64::from(request.extent.count) << self.line_shift;
        let bytes = (self.store).request_memory(length.min(backend.size() - offset) as usize);
        let finish = move |result| shared.finish(request, &parts, result);
        let read = PendingRead::new(offset, bytes, finish).with_progress(progress);

        let nested = NESTED.replace(NESTED.get() + 1);
        let given_back = match nested < MOST_NESTED {
            // A panic drops the read, which fails it.
            true => catch_unwind(AssertUnwindSafe(|| backend.start_read(read))).unwrap_or(None),
            false => Some(read),
        };
        NESTED.set(nested);
        if let Some(mut read) = given_back {
            self.threads.run(move || {
                let call = AssertUnwindSafe(|| backend.read_at(read.bytes(), offset));
                let result = catch_unwind(call)
                    .unwrap_or_else(|_| Err(io::Error::other("the backend has panicked")));
                read.finish(result);
            });
        }
    }

    fn finish(self: &Arc<Self>, request: Request, parts: &[Extent], result: io::Result<Vec<u8>>) {
        self.fetches.fetch_add(1, Relaxed);
        let blocks = result.map(|mut bytes| {
            self.fetched_bytes.fetch_add(bytes.len() as u64, Relaxed);
            // The last block of a source of odd size ends in zeros, which no reader is given.
            bytes.resize((request.extent.count as usize) << self.line_shift, 0);
            let blocks = self.split(request.extent, parts, &bytes);
            self.store.return_request_memory(bytes);
            blocks
        });
        self.with(|state| {
            state.running.remove(&(request.queue, request.id));
            (state.controller).handle_completion(state.now, &request, blocks);
        });
    }

    /// The blocks of a request. Those in the gaps between its `parts` are left empty.
    fn split(&self, request: Extent, parts: &[Extent], bytes: &[u8]) -> Vec<BlockData> {
        let shift = self.line_shift;
        if parts.iter().map(|part| part.count).sum::<u32>() == request.count {
            return self.store.recycle(bytes, 1 << shift);
        }
        let mut blocks = vec![BlockData::default(); request.count as usize];
        for part in parts {
            let first = (part.first - request.first) as usize;
            let stop = first + part.count as usize;
            let own = (self.store).recycle(&bytes[first << shift..stop << shift], 1 << shift);
            blocks.splice(first..stop, own);
        }
        blocks
    }

    /// Drops the blocks that a write touches, as it `arrives` or before it is acknowledged.
    pub fn invalidate(self: &Arc<Self>, device: u16, offset: u64, length: u64, arrives: bool) {
        let stop = (offset + length).div_ceil(1 << self.line_shift);
        for first in (offset >> self.line_shift..stop).step_by(INVALIDATE_AT_ONCE as usize) {
            let extent = Extent::new(device, first, (stop - first).min(INVALIDATE_AT_ONCE) as u32);
            self.with(|state| state.controller.handle_write(state.now, extent, !arrives));
        }
    }
}
