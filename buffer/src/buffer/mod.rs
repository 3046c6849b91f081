//! Serves real bytes: one buffer over many sources, read through handles from any thread.
//!
//! ```
//! use std::io::{self, Read};
//! use forefetch_buffer::{backend::Backend, buffer::Buffer, settings::Settings};
//!
//! /// A gigabyte in which each byte is the low byte of its offset.
//! struct Counting;
//!
//! impl Backend for Counting {
//!     fn name(&self) -> &str {
//!         "counting"
//!     }
//!     fn size(&self) -> u64 {
//!         1 << 30
//!     }
//!     fn read_at(&self, bytes: &mut [u8], offset: u64) -> io::Result<()> {
//!         bytes.iter_mut().zip(offset..).for_each(|(byte, at)| *byte = at as u8);
//!         Ok(())
//!     }
//! }
//!
//! let buffer = Buffer::new(&Settings::default())?;
//! let mut handle = buffer.attach(std::sync::Arc::new(Counting))?.open();
//! let mut bytes = [0; 4];
//! handle.read_at(&mut bytes, 1000)?;
//! assert_eq!(bytes, [232, 233, 234, 235]);
//! assert_eq!(io::copy(&mut handle.by_ref().take(1 << 20), &mut io::sink())?, 1 << 20);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Warnings go to [`tracing`].

mod alarm;
mod handle;
mod housekeeper;
mod oneshot;
mod read_log;
mod shared;
mod stats;
mod writes;

use std::{
    fmt, io,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread::JoinHandle,
    time::Duration,
};

use self::shared::Shared;
pub use self::{handle::Handle, stats::Stats};
pub use crate::controller::{Error as CoreError, StartError};
use crate::{backend::Backend, engine::Engine, model::Model, settings::Settings, size::ByteSize};

type Clock = Arc<dyn Fn() -> Duration + Send + Sync>;

/// What a buffer is built with.
#[derive(Default)]
#[non_exhaustive]
pub struct Options {
    /// The policy, the size and the rest.
    pub settings: Settings,
    /// What `hybrid` starts from. Without one, [`Model::built_in`]. Its history's devices 0, 1 and
    /// so on are the sources in the order in which they are attached.
    pub model: Option<Arc<Model>>,
    /// An engine to hold the bytes, fresh from a reset, and built from [`Settings::setup`] with
    /// `payload` set. If it fails, the software engine takes over.
    pub accelerator: Option<Box<dyn Engine + Send>>,
    /// The time, for a test that scripts it.
    #[doc(hidden)]
    pub clock: Option<Clock>,
}

/// Stops the housekeeper when the last buffer, source and handle have gone.
struct Running {
    shared: Arc<Shared>,
    housekeeper: Option<JoinHandle<()>>,
}

impl Drop for Running {
    fn drop(&mut self) {
        self.shared.alarm.stopped.store(true, Relaxed);
        self.shared.alarm.ring();
        // A waker that the housekeeper calls may be what drops the last handle.
        let others =
            |housekeeper: &JoinHandle<()>| housekeeper.thread().id() != std::thread::current().id();
        if let Some(housekeeper) = self.housekeeper.take().filter(others) {
            let _ = housekeeper.join();
        }
    }
}

/// The buffer, with its predictors and threads. A clone is the same buffer.
#[derive(Clone)]
pub struct Buffer(Arc<Running>);

impl Buffer {
    /// A buffer on the software engine, with the built-in model.
    pub fn new(settings: &Settings) -> Result<Self, StartError> {
        Self::with(Options {
            settings: settings.clone(),
            ..Options::default()
        })
    }

    /// A buffer with a model or an engine of the caller's.
    pub fn with(options: Options) -> Result<Self, StartError> {
        let shared = Shared::new(options)?;
        let housekeeper = Some(housekeeper::start(shared.clone()).map_err(StartError::Thread)?);
        Ok(Self(Arc::new(Running {
            shared,
            housekeeper,
        })))
    }

    /// Puts the buffer in front of a backend, which from now on must be written only through it.
    pub fn attach(&self, backend: Arc<dyn Backend>) -> io::Result<Source> {
        let device = self.0.shared.with(|state| {
            let device = state.controller.attach(&*backend)?;
            state.backends.insert(device, backend.clone());
            io::Result::Ok(device)
        })?;
        Ok(Source(Arc::new(Attached {
            buffer: self.clone(),
            size: backend.size(),
            backend,
            device,
            has_asked: AtomicBool::new(false),
            writes: Default::default(),
        })))
    }

    /// Sets the largest window from now on. Zero ends all prefetch, and `None` is the default.
    pub fn set_window(&self, largest: Option<ByteSize>) {
        self.0
            .shared
            .with(|state| state.controller.set_window(largest));
    }

    /// The counts so far, with every hit that has been logged.
    pub fn stats(&self) -> Stats {
        let shared = &self.0.shared;
        housekeeper::drain_logs(shared);
        shared.with(|state| {
            state.report_progress();
            state.controller.handle_timeout(state.now);
            let (cache, totals) = (&state.controller.cache, state.controller.totals);
            let (counters, given_up) = (cache.counters(), totals.blocks_cancelled);
            let mut stats = Stats {
                fetches: shared.fetches.load(Relaxed),
                fetched_bytes: shared.fetched_bytes.load(Relaxed),
                block_bytes: 1 << shared.line_shift,
                buffer_bytes: u64::from(cache.capacity()) << shared.line_shift,
                blocks_prefetched: counters.blocks_prefetched + given_up + totals.blocks_failed,
                prefetched_used: counters.prefetched_used,
                prefetched_late: counters.prefetched_late,
                prefetched_unused: counters.prefetched_unused,
                prefetched_cancelled: given_up,
                prefetched_failed: totals.blocks_failed,
                read_errors: totals.read_errors,
                engine_failures: totals.engine_failures,
                waited: totals.waited,
                ..state.closed
            };
            (state.handles.values()).for_each(|handle| handle.counters.add_to(&mut stats));
            stats
        })
    }
}

struct Attached {
    buffer: Buffer,
    backend: Arc<dyn Backend>,
    size: u64,
    device: u16,
    /// Until the controller has heard of it, the store is not worth a look.
    has_asked: AtomicBool,
    writes: writes::Writes,
}

impl Drop for Attached {
    fn drop(&mut self) {
        self.buffer.0.shared.with(|state| {
            state.controller.detach(self.device);
            state.backends.remove(&self.device)
        });
    }
}

/// A backend behind the buffer. Its blocks are shared among its handles.
#[derive(Clone)]
pub struct Source(Arc<Attached>);

impl Source {
    /// A handle at offset 0, with patterns of its own.
    pub fn open(&self) -> Handle {
        Handle::new(self.0.clone())
    }
}

impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Options({:?}, {:?})", self.settings, self.model)
    }
}

impl fmt::Debug for Buffer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Buffer").finish_non_exhaustive()
    }
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Source({:?})", self.0.backend.name())
    }
}
