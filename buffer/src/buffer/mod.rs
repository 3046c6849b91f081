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
mod answer;
mod fetches;
mod handle;
mod keeper;
mod lane;
mod posts;
mod reader;
mod reads;
mod state;
mod stats;
mod worker;
mod writes;

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread::JoinHandle,
};

use self::state::Shared;
pub use self::{handle::Handle, stats::Stats};
pub use crate::controller::{Error as CoreError, StartError};
use crate::{backend::Backend, engine::Engine, model::Model, settings::Settings, size::ByteSize};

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
}

/// Stops the keeper when the last buffer, source and handle have gone.
struct Running {
    shared: Arc<Shared>,
    keeper: Option<JoinHandle<()>>,
}

impl Drop for Running {
    fn drop(&mut self) {
        self.shared.alarm.stop();
        // A waker that the keeper calls may be what drops the last handle.
        let others = |keeper: &JoinHandle<()>| keeper.thread().id() != std::thread::current().id();
        if let Some(keeper) = self.keeper.take().filter(others) {
            let _ = keeper.join();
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
        let keeper = Some(keeper::start(shared.clone()).map_err(StartError::Thread)?);
        Ok(Self(Arc::new(Running { shared, keeper })))
    }

    /// Puts the buffer in front of a backend, which from now on must be written only through it.
    pub fn attach(&self, backend: Arc<dyn Backend>) -> io::Result<Source> {
        let device = self.0.shared.with(|state| state.attach(backend.clone()))?;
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
        self.0.shared.with(|state| state.set_window(largest));
    }

    /// The counts so far, with every hit that has been posted.
    pub fn stats(&self) -> Stats {
        let shared = &self.0.shared;
        shared.take_posts();
        Stats {
            fetches: shared.fetches.load(Relaxed),
            fetched_bytes: shared.fetched_bytes.load(Relaxed),
            ..shared.with(|state| state.stats())
        }
    }
}

struct Attached {
    buffer: Buffer,
    backend: Arc<dyn Backend>,
    size: u64,
    device: u16,
    /// Until the core has heard of it, the store is not worth a look.
    has_asked: AtomicBool,
    writes: writes::Writes,
}

impl Drop for Attached {
    fn drop(&mut self) {
        self.buffer.0.shared.with(|state| state.detach(self.device));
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
