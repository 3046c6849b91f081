//! What the connections of one server share.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64},
    },
    time::Duration,
};

use super::admission::{Load, Pool};
use crate::thread_pool::ThreadPool;
use crate::{backend::Backend, flush_tracker::FlushTracker};

/// A server's limits.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The most clients at once: 512. Each has a thread, and 64 KiB for requests.
    pub connections: usize,
    /// How long a handshake may take: 10 s.
    pub handshake: Duration,
    /// How long a client may stall while others lack the memory that it holds, and how long a
    /// stop waits for replies to be taken: 5 s.
    pub patience: Duration,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            connections: 512,
            handshake: Duration::from_secs(10),
            patience: Duration::from_secs(5),
        }
    }
}

pub(super) struct Shared {
    pub backend: Arc<dyn Backend>,
    pub options: Options,
    pub pool: Arc<Pool>,
    pub workers: Arc<ThreadPool>,
    pub flushes: Arc<FlushTracker>,
    pub stopping: AtomicBool,
    pub requests: AtomicU64,
    pub failures: AtomicU64,
}

impl Shared {
    pub fn new(backend: Arc<dyn Backend>, options: Options) -> Self {
        Self {
            backend,
            options,
            pool: Arc::default(),
            workers: ThreadPool::new("nbd-worker", Load::MOST.requests),
            flushes: Arc::default(),
            stopping: AtomicBool::new(false),
            requests: AtomicU64::new(0),
            failures: AtomicU64::new(0),
        }
    }
}
