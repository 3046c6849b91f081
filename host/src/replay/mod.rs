//! Runs requests through the controller, on storage that takes no time or on a virtual clock.
//!
//! ```
//! use forefetch::engine::{Profile, Setup, Soft};
//! use forefetch::replay::{Options, Replay};
//! use forefetch::trace::{Op, Request};
//!
//! let engine = Soft::new(Profile::SIM, Setup::default())?;
//! let mut replay = Replay::new(engine, &Options::default())?;
//! for block in (0..10_000).rev() {
//!     replay.step(&Request::new(Op::Read, block * 4096, 4096))?;
//! }
//! assert!(replay.report()?.hit_ratio() > Some(0.95));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod backend_model;
mod checked;
mod report;
mod simulation;
mod timing;
mod verifier;

use std::{
    fmt,
    io::{self, Write},
    sync::Arc,
};

#[doc(hidden)]
pub use self::simulation::Served;
pub use self::{
    backend_model::{BackendModel, ParseBackendError},
    report::{Latency, NoPrefetch, Quantile, Report, Size, Traffic},
    timing::{Pace, Timing},
};
use self::{checked::Checked, simulation::Simulation, verifier::Disk};
#[doc(hidden)]
pub use crate::controller::Contribution;
use crate::{
    controller::ADVANCE_BYTES,
    controller::{Attribution, Cache, Controller},
    engine::Engine,
    model::Model,
    policy::{Policy, Source},
    settings::{Settings, Sizer},
    trace::{Op, Request},
};
pub use crate::{
    controller::AddressError,
    controller::{Counters, Counters as Tally, Error as CoreError, Patterns, StartError},
};

/// What a replay runs with. The engine brings the block size, and whether bytes are moved.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// The policy, the buffer and the rest.
    pub settings: Settings,
    /// What `hybrid` starts from. Without one, [`Model::built_in`].
    pub model: Option<Arc<Model>>,
    /// Parts of `hybrid` to leave out.
    #[doc(hidden)]
    pub leave_out: Vec<Source>,
    /// Keep account of what each source of `hybrid` brings in, which takes time.
    #[doc(hidden)]
    pub credit_sources: bool,
    /// The storage and the reader. Without them, all that a request sets off arrives before the next.
    pub timing: Option<Timing>,
}

/// Why a replay cannot start or go on.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The settings or the model do not suit the engine.
    #[error(transparent)]
    Start(#[from] StartError),
    /// The reader's pace or the failures are not possible.
    #[error("{0}")]
    Timing(&'static str),
    /// The trace's own times were asked for.
    #[error("the trace has no times to keep to")]
    NoTimes,
    /// The request cannot be addressed. The replay may go on without it.
    #[error(transparent)]
    Address(#[from] AddressError),
    /// The engine failed.
    #[error(transparent)]
    Core(#[from] CoreError),
    /// A reader got bytes that are not the storage's, or got none.
    #[error("wrong data in block {block} of device {device}")]
    WrongData {
        /// The trace's device.
        device: u64,
        /// The first block that is wrong.
        block: u64,
    },
    /// The event log cannot be written.
    #[error("cannot write the event log")]
    Log(#[from] io::Error),
}

/// A replay in progress. If the engine holds payload, every byte that a read gets is checked.
pub struct Replay<'log, E> {
    checked: Checked<'log, E>,
    simulation: Option<Simulation>,
    policy: Policy,
    budget: Option<f64>,
    block_bytes: u64,
    sizer: Sizer,
    sizes: Vec<Size>,
}

impl<'log, E: Engine> Replay<'log, E> {
    /// Starts on an engine that is fresh from a reset.
    pub fn new(engine: E, options: &Options) -> Result<Self, Error> {
        let (settings, setup) = (&options.settings, *engine.setup());
        let block_bytes = setup.line_bytes() as u64;
        if settings.prices_in_time() && options.timing.is_none() {
            return Err(Error::Timing(
                "--budget auto minimises waiting, and on the instant backend nothing waits: \
                 give a --backend such as s3, or a number as the budget",
            ));
        }
        let model = options.model.as_ref();
        let mut controller = Controller::new(engine, settings, model, &options.leave_out)?;
        let bytes = block_bytes * u64::from(controller.cache.capacity());
        controller.cache.attribution = options.credit_sources.then(Attribution::default);
        if let Some(timing) = options.timing {
            controller.attach_model(timing.backend.parallel());
        }
        let simulation = options.timing.map(|it| Simulation::new(it, block_bytes));
        Ok(Self {
            checked: Checked {
                controller,
                disk: setup.payload.then(|| Disk::new(setup.line_bytes())),
                log: None,
                verified: 0,
            },
            simulation: simulation.transpose()?,
            budget: (settings.policy == Policy::Hybrid && !settings.auto_budget)
                .then_some(settings.budget),
            policy: options.settings.policy,
            block_bytes,
            sizer: settings.sizer,
            sizes: vec![Size { reads: 0, bytes }],
        })
    }

    /// Writes a line to `log` for each event from now on. The caller buffers and flushes it.
    pub fn log_events(&mut self, log: &'log mut dyn Write) {
        self.cache().events().for_each(drop);
        self.checked.log = Some(log);
    }

    /// Makes the next request. Says whether it is a read that missed.
    #[inline]
    pub fn step(&mut self, request: &Request) -> Result<bool, Error> {
        if request.length == 0 {
            return Ok(false);
        }
        let span = (self.cache().addresses).span(request.device, request.offset, request.length)?;
        let missed = match (&mut self.simulation, request.op) {
            (Some(simulation), _) => simulation.step(&mut self.checked, request, span)?,
            (None, Op::Read) => !self.checked.read_instantly(span, request.length)?,
            (None, Op::Write) => {
                // No fetch can begin during a write that takes no time, so once is enough.
                self.checked
                    .disk
                    .iter_mut()
                    .for_each(|disk| disk.write(span.extent));
                self.cache().write_instantly(span.extent)?;
                self.checked.log(Some(('W', span.extent, "")))?;
                false
            }
        };
        let cache = &self.checked.controller.cache;
        let bytes = self.block_bytes * u64::from(cache.capacity());
        if self.sizes.last().is_some_and(|size| size.bytes != bytes) {
            let reads = cache.counters().reads;
            self.sizes.push(Size { reads, bytes });
        }
        Ok(missed)
    }

    /// The result so far. On a virtual clock, queued prefetch is cancelled and all else runs out.
    pub fn report(&mut self) -> Result<Report, Error> {
        if let Some(simulation) = &mut self.simulation {
            simulation.drain(&mut self.checked)?;
        }
        let Controller { cache, totals, .. } = &mut self.checked.controller;
        cache.flush()?;
        let (tally, simulation) = (*cache.counters(), self.simulation.as_ref());
        let (read_misses, blocks_fetched) = cache.manager.without_prefetch(&tally);
        let allowed = |budget: f64| {
            (budget * blocks_fetched as f64) as u64 + u64::from(ADVANCE_BYTES) / self.block_bytes
        };
        Ok(Report {
            policy: self.policy.to_string(),
            block_bytes: self.block_bytes,
            buffer_bytes: self.block_bytes * u64::from(cache.capacity()),
            sizer: self.sizer,
            sizes: self.sizes.clone(),
            tally,
            no_prefetch: NoPrefetch {
                read_misses,
                blocks_fetched,
            },
            metadata_bytes: cache.manager.metadata_bytes() as u64,
            cycles: cache.engine().cycles().map_err(CoreError::from)?,
            latency_us: simulation.map(|it| it.latency(totals)),
            latency_quantiles: simulation.map(Simulation::quantiles).unwrap_or_default(),
            backend: simulation.map(|it| it.traffic(totals)),
            blocks_verified: self.checked.disk.as_ref().map(|_| self.checked.verified),
            budget: self.budget,
            blocks_over_budget: self
                .budget
                .map(|budget| tally.blocks_fetched.saturating_sub(allowed(budget))),
            sources: (cache.attribution.as_ref())
                .map_or_else(Default::default, |it| it.sources.clone()),
        })
    }

    /// The engine, to look at. A command sent past the replay spoils its counts.
    #[doc(hidden)]
    pub fn engine(&mut self) -> &mut E {
        self.cache().engine()
    }

    /// The backend's requests since the last call. The first call starts keeping them.
    #[doc(hidden)]
    pub fn take_requests(&mut self) -> Vec<Served> {
        let served = self.simulation.as_mut().map(|it| &mut it.served);
        served
            .and_then(|it| it.replace(Vec::new()))
            .unwrap_or_default()
    }

    pub(crate) fn cache(&mut self) -> &mut Cache<E> {
        &mut self.checked.controller.cache
    }
}

impl<E> fmt::Debug for Replay<'_, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Replay({})", self.policy)
    }
}
