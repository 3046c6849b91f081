//! The parts of `hybrid` that can be left out.

use std::fmt;

/// A source of candidates, or the demotion of what is no longer wanted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Source {
    /// The engine's detectors: their candidates, and their findings as features.
    Engine,
    /// The blocks around a read, and the hot spots near it.
    Neighbours,
    /// What followed the read before, and the scattered body of a loop.
    History,
    /// No longer a part. Leaving it out changes nothing.
    Rules,
    /// The model of distances between reads.
    Deltas,
    /// Spent reads and unused prefetches leave the buffer first.
    Demotion,
}

impl Source {
    const ALL: [Self; 5] = [
        Self::Engine,
        Self::Neighbours,
        Self::History,
        Self::Deltas,
        Self::Demotion,
    ];

    /// Every source that there is.
    pub fn all() -> impl Iterator<Item = Self> {
        Self::ALL.into_iter()
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}
