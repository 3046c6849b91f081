//! What passes between the cache, which chooses blocks, and the scheduler, which makes requests of them.

use std::time::Duration;

use crate::{
    engine::{Extent, Ticket},
    lru::Key,
};

/// Blocks that have lines in the buffer and must be fetched. Each fetch goes back to the cache, to be
/// filled or released.
#[derive(Clone, Copy, Debug)]
pub struct Fetch {
    pub extent: Extent,
    pub reason: Reason,
    pub(super) owner: Owner,
    pub(super) ticket: Ticket,
    /// How many reservations came before.
    pub(super) serial: u64,
}

/// Why a backend is asked for something.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    /// A reader waits for it.
    Demand,
    /// A reader waits for it, and an earlier request has failed or stalled. The blocks get no lines.
    Retry,
    Write,
    /// The policy expects a read of it soon.
    Prediction,
    /// The far end of a stream's window.
    Readahead,
    /// A reader has announced it.
    Advice,
    /// It is near a miss.
    Widening,
    /// The run that a model recorded read it next.
    RecordedRun,
}

impl Reason {
    pub fn is_prefetch(self) -> bool {
        !matches!(self, Self::Demand | Self::Retry | Self::Write)
    }
}

/// For whom something is prefetched.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Owner {
    pub context: u16,
    pub stream: Option<u64>,
    /// It needs the higher blocks first.
    pub descends: bool,
}

impl Owner {
    pub fn of(context: u16) -> Self {
        Self {
            context,
            ..Self::default()
        }
    }
}

/// The state of a backend, for the choice of what to prefetch.
#[derive(Clone, Copy)]
pub(super) struct BackendState {
    pub now: Duration,
    /// Measured, in seconds.
    pub latency: f64,
    pub per_block: f64,
    /// The blocks a second that the link may be expected to carry, once a burst has been timed.
    pub bandwidth: Option<f64>,
    /// The blocks a second that it has been seen to carry.
    pub proven_bandwidth: f64,
    /// The blocks that could be requested now without building a queue on the link.
    pub idle_blocks: u32,
    /// The longest gap between two prefetches that is fetched too, to save a request.
    pub longest_gap: u32,
    /// How many reads wait at a time, on average. A round trip that they share saves each of them less.
    pub waiting_reads: f64,
    /// The longest request for prefetch, and how many more could start now.
    pub request_blocks: u32,
    pub free_slots: u32,
    /// The share of a prefetch's time for which it keeps a reader from the backend.
    pub contention: f32,
    /// The block from which a request would need no seek.
    pub head: Option<Key>,
}

impl BackendState {
    /// Whether a request for prefetch is mostly paid for with a reader's time.
    pub fn is_contended(&self) -> bool {
        self.contention > 0.5
    }
}
