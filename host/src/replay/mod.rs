//! Runs requests through the core, on storage that takes no time or on a virtual clock.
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

mod backend;
mod disk;
mod report;
mod stage;
mod timeline;
mod timing;

use std::{
    io::{self, Write},
    sync::Arc,
};

pub use self::{
    backend::{BackendModel, ParseBackendError},
    report::{Latency, NoPrefetch, Quantile, Report, Size, Traffic},
    timing::{Pace, Timing},
};
use self::{disk::Disk, stage::Stage, timeline::Timeline};
#[doc(hidden)]
pub use crate::controller::Contribution;
use crate::{
    controller::ADVANCE_BYTES,
    controller::{Core, Credits},
    engine::Engine,
    model::Model,
    policy::{Policy, Source},
    settings::{Settings, Sizer},
    trace::{Op, Request},
};
pub use crate::{
    controller::AddressError,
    controller::{Error as CoreError, Patterns, StartError, Tally},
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
    stage: Stage<'log, E>,
    timeline: Option<Timeline>,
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
        let mut core = Core::new(engine, settings, options.model.as_ref(), &options.leave_out)?;
        let bytes = block_bytes * u64::from(core.capacity());
        core.credits = options.credit_sources.then(Credits::default);
        Ok(Self {
            stage: Stage {
                core,
                disk: setup.payload.then(|| Disk::new(setup.line_bytes())),
                log: None,
                fetches: Vec::new(),
                verified: 0,
            },
            timeline: options
                .timing
                .map(|timing| Timeline::new(timing, settings, block_bytes))
                .transpose()?,
            budget: (options.settings.policy == Policy::Hybrid).then_some(options.settings.budget),
            policy: options.settings.policy,
            block_bytes,
            sizer: settings.sizer,
            sizes: vec![Size { reads: 0, bytes }],
        })
    }

    /// Writes a line to `log` for each event from now on. The caller buffers and flushes it.
    pub fn log_events(&mut self, log: &'log mut dyn Write) {
        self.stage.core.events().for_each(drop);
        self.stage.log = Some(log);
    }

    /// Makes the next request. Says whether it is a read that missed.
    #[inline]
    pub fn step(&mut self, request: &Request) -> Result<bool, Error> {
        if request.length == 0 {
            return Ok(false);
        }
        let span =
            self.stage
                .core
                .interceptor
                .span(request.device, request.offset, request.length)?;
        let missed = match (&mut self.timeline, request.op) {
            (Some(timeline), _) => timeline.step(&mut self.stage, request, span)?,
            (None, Op::Read) => !self.stage.read_at_once(span, request.length)?,
            (None, Op::Write) => {
                // No fetch can begin during a write that takes no time, so once is enough.
                self.stage
                    .disk
                    .iter_mut()
                    .for_each(|disk| disk.write(span.extent));
                self.stage.begin_write(span.extent)?;
                false
            }
        };
        let bytes = self.block_bytes * u64::from(self.stage.core.capacity());
        if self.sizes.last().is_some_and(|size| size.bytes != bytes) {
            self.sizes.push(Size {
                reads: self.stage.core.tally().reads,
                bytes,
            });
        }
        Ok(missed)
    }

    /// The result so far. On a virtual clock, queued prefetch is cancelled and all else runs out.
    pub fn report(&mut self) -> Result<Report, Error> {
        if let Some(timeline) = &mut self.timeline {
            timeline.drain(&mut self.stage)?;
        }
        self.stage.core.settle()?;
        let tally = *self.stage.core.tally();
        let (read_misses, blocks_fetched) = self.stage.core.manager.baseline(&tally);
        let allowed = |budget: f64| {
            (budget * blocks_fetched as f64) as u64 + u64::from(ADVANCE_BYTES) / self.block_bytes
        };
        Ok(Report {
            policy: self.policy.to_string(),
            block_bytes: self.block_bytes,
            buffer_bytes: self.block_bytes * u64::from(self.stage.core.capacity()),
            sizer: self.sizer,
            sizes: self.sizes.clone(),
            tally,
            no_prefetch: NoPrefetch {
                read_misses,
                blocks_fetched,
            },
            metadata_bytes: self.stage.core.manager.metadata_bytes() as u64,
            cycles: self.stage.core.engine().cycles().map_err(CoreError::from)?,
            latency_us: self.timeline.as_ref().map(Timeline::latency),
            latency_quantiles: self
                .timeline
                .as_ref()
                .map(Timeline::quantiles)
                .unwrap_or_default(),
            backend: self.timeline.as_ref().map(Timeline::traffic),
            blocks_verified: self.stage.disk.as_ref().map(|_| self.stage.verified),
            budget: self.budget,
            blocks_over_budget: self
                .budget
                .map(|budget| tally.blocks_fetched.saturating_sub(allowed(budget))),
            sources: self
                .stage
                .core
                .credits
                .as_ref()
                .map(|credits| credits.sources.clone())
                .unwrap_or_default(),
        })
    }

    /// The engine, to look at. A command sent past the replay spoils its counts.
    #[doc(hidden)]
    pub fn engine(&mut self) -> &mut E {
        self.stage.core.engine()
    }

    pub(crate) fn core(&mut self) -> &mut Core<E> {
        &mut self.stage.core
    }
}
