//! The ways of choosing which block leaves a full buffer: the part of a policy's name after `@`.

use std::{fmt, str::FromStr};

use super::ParsePolicyError;

/// An eviction policy. `docs/rivals.md` has the rules.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Eviction {
    /// The engine's own.
    #[default]
    Lru,
    /// Adaptive replacement.
    Arc,
    /// A small FIFO queue in front of a main one.
    S3Fifo,
}

impl Eviction {
    const ALL: [Self; 3] = [Self::Lru, Self::Arc, Self::S3Fifo];

    fn name(self) -> &'static str {
        match self {
            Self::Lru => "lru",
            Self::Arc => "arc",
            Self::S3Fifo => "s3fifo",
        }
    }
}

impl FromStr for Eviction {
    type Err = ParsePolicyError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let known = Self::ALL.into_iter().find(|it| it.name() == text);
        known.ok_or_else(|| {
            let names = Self::ALL.map(Self::name).join(", ");
            ParsePolicyError(format!(
                "there is no eviction `{text}`; after `@` there are {names}"
            ))
        })
    }
}

impl fmt::Display for Eviction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
