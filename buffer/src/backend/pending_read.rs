//! A read that does not block its caller.
//!
//! A blocking read needs a thread, and each hand-off between threads costs time. A backend that has an
//! event loop of its own can instead take a [`PendingRead`], report its [`Progress`], and finish it
//! from any thread.

use std::{
    fmt, io,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
};

type Callback = Box<dyn FnOnce(io::Result<Vec<u8>>) + Send>;

/// A read for [`Backend::start_read`](super::Backend::start_read). Dropping it fails it.
pub struct PendingRead {
    offset: u64,
    bytes: Vec<u8>,
    progress: Arc<Progress>,
    done: Option<Callback>,
}

impl PendingRead {
    /// A read that fills all of `bytes` from `offset` on. `done` is called once, on any thread and
    /// perhaps before `start_read` returns. It must not block.
    pub fn new(
        offset: u64,
        bytes: Vec<u8>,
        done: impl FnOnce(io::Result<Vec<u8>>) + Send + 'static,
    ) -> Self {
        Self {
            offset,
            bytes,
            progress: Arc::default(),
            done: Some(Box::new(done)),
        }
    }

    pub(crate) fn with_progress(mut self, progress: Arc<Progress>) -> Self {
        self.progress = progress;
        self
    }

    /// Where it starts, in bytes.
    pub fn offset(&self) -> u64 {
        self.offset
    }

    /// The memory to fill.
    pub fn bytes(&mut self) -> &mut [u8] {
        &mut self.bytes
    }

    /// What the backend and the caller tell each other while it runs.
    pub fn progress(&self) -> &Arc<Progress> {
        &self.progress
    }

    /// Calls `backend.start_read`. If that takes the read, `observer` is called just before its
    /// callback, with its bytes unless it has failed.
    #[doc(hidden)]
    pub fn start_observed(
        mut self,
        backend: &dyn super::Backend,
        observer: impl FnOnce(Option<&[u8]>) + Send + 'static,
    ) -> Option<Self> {
        let is_given_back = Arc::new(AtomicBool::new(false));
        let (done, skips) = (self.done.take()?, is_given_back.clone());
        self.done = Some(Box::new(move |result| {
            if !skips.load(Relaxed) {
                observer(result.as_deref().ok());
            }
            done(result);
        }));
        (backend.start_read(self)).inspect(|_| is_given_back.store(true, Relaxed))
    }

    /// Ends it. Hold no lock here, as the callback may start other reads of the same backend.
    pub fn finish(mut self, result: io::Result<()>) {
        if let Some(done) = self.done.take() {
            done(result.map(|()| std::mem::take(&mut self.bytes)));
        }
    }
}

impl Drop for PendingRead {
    fn drop(&mut self) {
        if let Some(done) = self.done.take() {
            done(Err(io::Error::other("the backend has dropped the read")));
        }
    }
}

impl fmt::Debug for PendingRead {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PendingRead")
            .field("offset", &self.offset)
            .field("length", &self.bytes.len())
            .finish_non_exhaustive()
    }
}

/// How far a [`PendingRead`] has come, and whether it is still wanted.
#[derive(Debug, Default)]
pub struct Progress {
    received: AtomicU64,
    cancelled: AtomicBool,
}

impl Progress {
    /// For the backend: more bytes have arrived. A read that makes progress does not time out.
    pub fn advance(&self, bytes: usize) {
        self.received.fetch_add(bytes as u64, Relaxed);
    }

    /// The bytes that have arrived so far.
    pub fn received(&self) -> u64 {
        self.received.load(Relaxed)
    }

    /// For the caller: the bytes are no longer worth their bandwidth.
    pub fn cancel(&self) {
        self.cancelled.store(true, Relaxed);
    }

    /// If so, a backend that can stop the transfer should, and finish the read with any error.
    pub fn is_cancelled(&self) -> bool {
        self.cancelled.load(Relaxed)
    }
}
