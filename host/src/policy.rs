//! What decides which blocks are fetched ahead.

use std::{fmt, str::FromStr};

/// A way of prefetching.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Policy {
    /// No prefetch: the LRU buffer alone.
    None,
    /// The engine's own candidates, all of them.
    #[default]
    Detectors,
}

/// A name that is no policy's.
#[derive(Debug, thiserror::Error)]
#[error("there is no policy `{0}` in this version; there are none and detectors")]
pub struct ParsePolicyError(String);

impl FromStr for Policy {
    type Err = ParsePolicyError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "none" => Ok(Self::None),
            "detectors" => Ok(Self::Detectors),
            _ => Err(ParsePolicyError(text.into())),
        }
    }
}

impl fmt::Display for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::None => "none",
            Self::Detectors => "detectors",
        })
    }
}
