//! The storage and the reader of a replay that takes time.

use std::time::Duration;

use super::BackendModel;

/// When the reader makes its requests.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Pace {
    /// It keeps `depth` requests open, and waits `think` after each answer.
    Closed {
        /// At least 1.
        depth: u32,
        /// At most an hour.
        think: Duration,
    },
    /// At the trace's own times. A request whose time has passed goes at once.
    Traced,
}

/// Storage that takes time, and the reader in front of it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Timing {
    /// The storage.
    pub backend: BackendModel,
    /// The reader.
    pub pace: Pace,
    /// The share of the backend's requests that fail, below 1. Demand is tried again.
    #[doc(hidden)]
    pub failures: f64,
}

impl Timing {
    /// How long the reader waits after an answer, unless told otherwise.
    pub const THINK: Duration = Duration::from_micros(100);

    /// One request at a time, and no failures.
    pub fn new(backend: BackendModel) -> Self {
        Self {
            backend,
            pace: Pace::Closed {
                depth: 1,
                think: Self::THINK,
            },
            failures: 0.0,
        }
    }
}
