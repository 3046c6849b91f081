//! Runs requests through the core, with a backend that answers at once.
//!
//! ```
//! use forefetch::engine::{Profile, Setup, Soft};
//! use forefetch::replay::{Options, Replay};
//! use forefetch::workload::{Pattern, Shape, Workload};
//!
//! let engine = Soft::new(Profile::SIM, Setup::default())?;
//! let mut replay = Replay::new(engine, &Options::default())?;
//! for request in Workload::new(Pattern::Backward, &Shape::default())? {
//!     replay.step(&request)?;
//! }
//! assert!(replay.report()?.hit_ratio() > Some(0.95));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod disk;
mod report;

use std::{
    io::{self, Write},
    sync::Arc,
};

use self::disk::Disk;
pub use self::report::{Latency, NoPrefetch, Report};
pub use crate::core::{AddressError, Contribution, Error as CoreError, Patterns, Tally};
use crate::{
    core::{Core, Credits, Event, Fetch, Interceptor, Manager},
    engine::{BlockData, Engine, Extent},
    model::{self, Model},
    policy::{Policy, Source},
    predict::hybrid::{Hybrid, Settings},
    size::ByteSize,
    trace::{Op, Request},
};

/// What a replay runs with. The engine brings the block size, and whether bytes are moved.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// What is fetched ahead.
    pub policy: Policy,
    /// The buffer's size. Without one, [`Options::DEFAULT_BUFFER`] or all that the profile holds.
    pub buffer: Option<ByteSize>,
    /// `hybrid` prefetches nothing that would take the bytes fetched past this multiple of those
    /// with no prefetch, plus 1 MiB. From 1 to 1000.
    pub budget: f64,
    /// What `hybrid` starts from. Without one, [`Model::built_in`].
    pub model: Option<Arc<Model>>,
    /// Parts of `hybrid` to leave out.
    pub leave_out: Vec<Source>,
    /// Keep account of what each source of `hybrid` brings in, which takes time.
    pub credit_sources: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            policy: Policy::default(),
            buffer: None,
            budget: 1.25,
            model: None,
            leave_out: Vec::new(),
            credit_sources: false,
        }
    }
}

impl Options {
    /// The buffer's size where none is given.
    pub const DEFAULT_BUFFER: ByteSize = ByteSize(2 << 30);
}

/// Why a replay cannot start or go on.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The buffer is too small or too large.
    #[error(
        "a buffer of {wanted} is not possible: with this profile and block size it holds from {least} to {most}"
    )]
    Buffer {
        /// The size that was asked for.
        wanted: ByteSize,
        /// One block.
        least: ByteSize,
        /// All the lines.
        most: ByteSize,
    },
    /// The budget is below 1 or absurd.
    #[error("a budget is a multiple of the bytes with no prefetch, from 1 to 1000, and {0} is not")]
    Budget(f64),
    /// The model does not suit the engine.
    #[error(transparent)]
    Model(#[from] model::Error),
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
    core: Core<E>,
    interceptor: Interceptor,
    policy: Policy,
    budget: Option<f64>,
    block_bytes: u64,
    capacity: u32,
    disk: Option<Disk>,
    log: Option<&'log mut dyn Write>,
    fetches: Vec<Fetch>,
    /// The blocks that the current read has got.
    received: Vec<(u64, BlockData)>,
    verified: u64,
}

impl<'log, E: Engine> Replay<'log, E> {
    /// Starts on an engine that is fresh from a reset.
    pub fn new(engine: E, options: &Options) -> Result<Self, Error> {
        let (profile, setup) = (*engine.profile(), *engine.setup());
        let least = ByteSize(setup.line_bytes() as u64);
        let most = ByteSize(least.0 * u64::from(profile.max_capacity(setup.line_shift)));
        let wanted = options.buffer.unwrap_or(Options::DEFAULT_BUFFER.min(most));
        if !(least..=most).contains(&wanted) {
            return Err(Error::Buffer {
                wanted,
                least,
                most,
            });
        }
        let capacity = (wanted.0 / least.0) as u32;
        if !(1.0..=1000.0).contains(&options.budget) {
            return Err(Error::Budget(options.budget));
        }

        let mut interceptor = Interceptor::new(profile, setup.line_shift);
        let model = || options.model.clone().unwrap_or_else(Model::built_in);
        let mut manager = Manager::new(options.policy, capacity, || {
            let (line_shift, block_bits) = (setup.line_shift, profile.block_bits);
            let settings = Settings {
                capacity,
                line_shift,
                block_bits,
                budget: options.budget,
                without: options.leave_out.clone(),
            };
            Hybrid::new(&settings, model().weights.clone())
        });
        if let Some(hybrid) = manager.hybrid() {
            model().recall(least, &mut interceptor, hybrid)?;
        }
        let mut core = Core::new(engine, manager, capacity)?;
        core.credits = options.credit_sources.then(Credits::default);
        Ok(Self {
            core,
            interceptor,
            budget: (options.policy == Policy::Hybrid).then_some(options.budget),
            policy: options.policy,
            block_bytes: least.0,
            capacity,
            disk: setup.payload.then(|| Disk::new(setup.line_bytes())),
            log: None,
            fetches: Vec::new(),
            received: Vec::new(),
            verified: 0,
        })
    }

    /// Writes a line to `log` for each event from now on. The caller buffers and flushes it.
    pub fn log_events(&mut self, log: &'log mut dyn Write) {
        self.core.events().for_each(drop);
        self.log = Some(log);
    }

    /// Carries out a request and all that it sets off. Says whether it is a read that missed.
    #[inline]
    pub fn step(&mut self, request: &Request) -> Result<bool, Error> {
        if request.length == 0 {
            return Ok(false);
        }
        let span = self
            .interceptor
            .span(request.device, request.offset, request.length)?;
        if request.op == Op::Write {
            self.core.write(span.extent)?;
            if let Some(disk) = &mut self.disk {
                disk.write(span.extent);
            }
            self.log('W', span.extent, "")?;
            return Ok(false);
        }

        let hit = self
            .core
            .read(span, 0, request.length, &mut self.received)?;
        self.log('R', span.extent, if hit { " hit" } else { " miss" })?;
        self.fetch();
        if self.disk.is_some() {
            self.verify(span.extent)?;
        }
        Ok(!hit)
    }

    /// The result so far.
    pub fn report(&mut self) -> Result<Report, Error> {
        self.core.settle()?;
        let tally = *self.core.tally();
        let (read_misses, blocks_fetched) = self.core.manager.baseline(&tally);
        let allowed =
            |budget: f64| (budget * blocks_fetched as f64) as u64 + (1 << 20) / self.block_bytes;
        Ok(Report {
            policy: self.policy.to_string(),
            block_bytes: self.block_bytes,
            buffer_bytes: self.block_bytes * u64::from(self.capacity),
            tally,
            no_prefetch: NoPrefetch {
                read_misses,
                blocks_fetched,
            },
            metadata_bytes: self.core.manager.metadata_bytes() as u64,
            cycles: self.core.engine().cycles().map_err(CoreError::from)?,
            latency_us: None,
            blocks_verified: self.disk.as_ref().map(|_| self.verified),
            budget: self.budget,
            blocks_over_budget: self
                .budget
                .map(|budget| tally.blocks_fetched.saturating_sub(allowed(budget))),
            sources: self
                .core
                .credits
                .as_ref()
                .map(|credits| credits.sources.clone())
                .unwrap_or_default(),
        })
    }

    /// The engine, to look at. A command sent past the replay spoils its counts.
    pub fn engine(&mut self) -> &mut E {
        self.core.engine()
    }

    pub(crate) fn hybrid(&mut self) -> Option<(&mut Hybrid, &Interceptor)> {
        Some((self.core.manager.hybrid()?, &self.interceptor))
    }

    #[inline]
    fn fetch(&mut self) {
        self.core.take_fetches(&mut self.fetches);
        for fetch in self.fetches.drain(..) {
            let Some(disk) = &self.disk else {
                self.core.fill(&fetch, &[]);
                continue;
            };
            let numbers = fetch.extent.blocks();
            let blocks: Vec<_> = numbers
                .clone()
                .map(|block| disk.read(fetch.extent.device, block))
                .collect();
            self.core.fill(&fetch, &blocks);
            if fetch.demand {
                self.received.extend(numbers.zip(blocks));
            }
        }
    }

    /// Checks that the reader has each block once, as the storage holds it.
    fn verify(&mut self, extent: Extent) -> Result<(), Error> {
        self.received.sort_unstable_by_key(|(block, _)| *block);
        let mut received = self.received.drain(..);
        for block in extent.blocks() {
            let got = received
                .next()
                .filter(|(number, _)| *number == block)
                .zip(self.disk.as_ref());
            if !got.is_some_and(|((_, bytes), disk)| disk.holds(extent.device, block, &bytes)) {
                return Err(Error::WrongData {
                    device: self.interceptor.device(extent.device),
                    block,
                });
            }
        }
        self.verified += u64::from(extent.count);
        Ok(())
    }

    /// Logs a request, and then what it changed.
    #[inline]
    fn log(&mut self, letter: char, extent: Extent, ending: &str) -> io::Result<()> {
        let Some(log) = &mut self.log else {
            return Ok(());
        };
        let changes = self.core.events().map(|event| match event {
            Event::Fetched {
                extent,
                demand: true,
            } => ('F', extent, " demand"),
            Event::Fetched {
                extent,
                demand: false,
            } => ('F', extent, " prefetch"),
            Event::Evicted(extent) => ('E', extent, ""),
        });
        for (
            letter,
            Extent {
                device,
                first,
                count,
            },
            ending,
        ) in [(letter, extent, ending)].into_iter().chain(changes)
        {
            writeln!(
                log,
                "{letter} {} {first} {count}{ending}",
                self.interceptor.device(device)
            )?;
        }
        Ok(())
    }
}
