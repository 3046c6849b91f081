//! The core under its lock, and what the threads share beside it.

use std::{
    collections::BTreeMap,
    sync::{
        Arc, Mutex, Weak,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use hashbrown::HashMap;

use super::{
    Options, StartError, Stats,
    alarm::Alarm,
    answer::{Answer, Outcome},
    lane::{Lane, Numbers},
    reader::{Open, Reader},
};
use crate::{
    controller::{self, Core, Waiter},
    engine::{self, Engine, Extent, Profile, Soft},
    settings::Settings,
    size::ByteSize,
    store::Store,
    sync::lock,
};

/// A long trim gives up the lock after so many blocks.
const INVALIDATE_AT_ONCE: u64 = 1 << 14;

pub(super) struct Shared {
    pub state: Mutex<State>,
    /// Empty while an accelerator holds the bytes.
    pub store: Arc<Store>,
    pub accelerated: AtomicBool,
    pub line_shift: u32,
    pub alarm: Alarm,
    pub fetches: AtomicU64,
    pub fetched_bytes: AtomicU64,
    began: Instant,
}

pub(super) struct State {
    pub shared: Weak<Shared>,
    /// When the lock was taken.
    pub now: Duration,
    pub core: Core<Box<dyn Engine + Send>>,
    pub line_shift: u32,
    pub settings: Settings,
    pub lanes: HashMap<u16, Lane>,
    pub numbers: Numbers,
    pub readers: BTreeMap<u64, Reader>,
    pub opened: u64,
    /// The reads that wait, oldest first.
    pub open: BTreeMap<Waiter, Open>,
    pub waiters: Waiter,
    /// To be given once the lock is free, as a waker may do anything.
    pub answered: Vec<(Arc<Answer>, Outcome)>,
    /// All but what the core and the open handles count.
    pub stats: Stats,
}

fn software(
    settings: &Settings,
    profile: Profile,
    store: &Arc<Store>,
) -> Result<Box<dyn Engine + Send>, controller::Error> {
    let mut setup = settings.setup();
    setup.payload = true;
    Ok(Box::new(Soft::with_store(
        profile,
        setup,
        Some(store.clone()),
    )?))
}

impl Shared {
    pub fn new(options: Options) -> Result<Arc<Self>, StartError> {
        let (store, mut settings) = (Arc::<Store>::default(), options.settings);
        let accelerated = options.accelerator.is_some();
        let engine = match options.accelerator {
            Some(engine) if engine.setup().payload => engine,
            Some(_) => {
                return Err(controller::Error::from(engine::Error::Payload(
                    "the engine holds tags only",
                ))
                .into());
            }
            None => software(&settings, Profile::SIM, &store)?,
        };
        let line_shift = engine.setup().line_shift;
        let mut core = Core::new(engine, &settings, options.model.as_ref(), &[])?;
        settings.block_size = ByteSize(1 << line_shift);
        // The devices of a model's history have no backend yet.
        for device in core.interceptor.numbers() {
            core.limit(device, 0);
        }
        Ok(Arc::new_cyclic(|shared| Self {
            state: Mutex::new(State {
                shared: shared.clone(),
                now: Duration::ZERO,
                core,
                line_shift,
                settings,
                lanes: HashMap::new(),
                numbers: Numbers::default(),
                readers: BTreeMap::new(),
                opened: 0,
                open: BTreeMap::new(),
                waiters: 0,
                answered: Vec::new(),
                stats: Stats::default(),
            }),
            store,
            accelerated: accelerated.into(),
            line_shift,
            alarm: Alarm::default(),
            fetches: AtomicU64::new(0),
            fetched_bytes: AtomicU64::new(0),
            began: Instant::now(),
        }))
    }

    #[inline]
    pub fn now(&self) -> Duration {
        self.began.elapsed()
    }

    pub fn with<T>(&self, work: impl FnOnce(&mut State) -> T) -> T {
        let mut state = lock(&self.state);
        state.now = self.now();
        let result = work(&mut state);
        let answered = std::mem::take(&mut state.answered);
        drop(state);
        for (answer, outcome) in answered {
            answer.give(outcome);
        }
        result
    }

    /// Empties every handle's ring, and lets others at the core in between. Returns how many posts
    /// there were.
    pub fn take_posts(&self) -> usize {
        let (mut from, mut posts) = (0, 0);
        while let Some((id, taken)) = self.with(|state| {
            let (&id, _) = state
                .readers
                .range(from..)
                .find(|(_, reader)| reader.has_posts())?;
            Some((id, state.take_posts(id, None)))
        }) {
            (from, posts) = (id + 1, posts + taken);
        }
        posts
    }

    /// Drops the blocks that a write touches, as it `arrives` or before it is acknowledged.
    pub fn invalidate(&self, device: u16, offset: u64, length: u64, arrives: bool) {
        let stop = (offset + length).div_ceil(1 << self.line_shift);
        for first in (offset >> self.line_shift..stop).step_by(INVALIDATE_AT_ONCE as usize) {
            let extent = Extent::new(device, first, (stop - first).min(INVALIDATE_AT_ONCE) as u32);
            self.with(|state| {
                state.survive(|core| {
                    if arrives {
                        core.begin_write(extent)
                    } else {
                        core.end_write(extent)
                    }
                })
            });
        }
    }
}

impl State {
    /// If the engine fails in `work`, a fresh software engine takes over. As its buffer is empty,
    /// whatever was to be dropped, freed or filled needs no second try.
    pub fn survive<T>(
        &mut self,
        work: impl FnOnce(&mut Core<Box<dyn Engine + Send>>) -> Result<T, controller::Error>,
    ) -> Option<T> {
        let error = match work(&mut self.core) {
            Ok(result) => return Some(result),
            Err(error) => error,
        };
        tracing::warn!("the engine has failed, and the software engine takes over: {error}");
        self.stats.engine_failures += 1;
        let shared = self.shared.upgrade()?;
        shared.store.clear();
        let profile = *self.core.engine().profile();
        if let Err(error) = software(&self.settings, profile, &shared.store)
            .and_then(|engine| self.core.restart(Some(engine)))
        {
            tracing::error!("the software engine does not start: {error}");
        }
        shared.accelerated.store(false, Relaxed);
        None
    }

    pub fn set_window(&mut self, largest: Option<ByteSize>) {
        (self.settings.prefetch, self.settings.largest_window) = (true, largest);
        let settings = self.settings.clone();
        self.survive(|core| core.retune(&settings));
        if largest == Some(ByteSize(0)) {
            self.cancel(|_| true);
        }
    }

    pub fn stats(&self) -> Stats {
        let (tally, own) = (self.core.tally(), self.stats);
        let mut stats = Stats {
            block_bytes: 1 << self.line_shift,
            buffer_bytes: u64::from(self.core.capacity()) << self.line_shift,
            blocks_prefetched: tally.blocks_prefetched
                + own.prefetched_cancelled
                + own.prefetched_failed,
            prefetched_used: tally.prefetched_used,
            prefetched_late: tally.prefetched_late,
            prefetched_unused: tally.prefetched_unused,
            ..own
        };
        for reader in self.readers.values() {
            reader.counters.add_to(&mut stats);
        }
        stats
    }
}
