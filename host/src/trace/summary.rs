//! What was understood of a trace.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;

use super::{Format, Units};

/// Why a row or record gave no request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Reason {
    /// Nothing but spaces and separators.
    Blank,
    /// It starts with `#` or `//`.
    Comment,
    /// It stands above the header or the first row.
    Title,
    /// The header again, as in files that were joined.
    RepeatedHeader,
    /// A `*` between block numbers.
    Marker,
    /// A flush, an `open` or another command.
    NotReadOrWrite,
    /// A read or write of no bytes.
    ZeroLength,
    /// Another step in the life of a request that is counted once.
    OtherEvent,
    /// A line of `blkparse`'s statistics.
    Stats,
    /// Malformed, under [`Options::skip_bad`](super::Options::skip_bad).
    Bad,
    /// A read or write that failed.
    Failed,
    /// A read or write of a pipe, a socket, a terminal or the like.
    NotStorage,
    /// A read or write whose file or offset the log does not give.
    NoOffset,
    /// What the traced program printed, between the tracer's lines.
    ProgramOutput,
    /// A last line that is incomplete.
    CutOff,
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Blank => "blank",
            Self::Comment => "comment",
            Self::Title => "title",
            Self::RepeatedHeader => "repeated header",
            Self::Marker => "marker",
            Self::NotReadOrWrite => "neither read nor write",
            Self::ZeroLength => "of zero length",
            Self::OtherEvent => "other event",
            Self::Stats => "statistics",
            Self::Bad => "bad",
            Self::Failed => "failed",
            Self::NotStorage => "not on a file",
            Self::NoOffset => "without an offset",
            Self::ProgramOutput => "of the program's output",
            Self::CutOff => "cut off",
        })
    }
}

/// How one file is read.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct FileSummary {
    /// Its path, or `standard input`.
    pub file: String,
    /// Its format.
    pub format: Format,
    /// The format's version, or the columns of a table.
    pub detail: Option<String>,
    /// `gzip`, `zstd`, `xz` or `bzip2`.
    pub compression: Option<&'static str>,
    /// What its numbers count.
    pub units: Units,
}

impl fmt::Display for FileSummary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.format)?;
        if let Some(detail) = &self.detail {
            write!(f, " ({detail})")?;
        }
        if let Some(compression) = self.compression {
            write!(f, ", {compression}")?;
        }
        write!(f, "; {}", self.units)
    }
}

/// What has been read so far. It displays as one line.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// The files opened, in order.
    pub files: Vec<FileSummary>,
    /// The requests returned.
    pub requests: u64,
    /// The rows and records that gave none.
    pub passed_over: BTreeMap<Reason, u64>,
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for run in self.files.chunk_by(|a, b| a.to_string() == b.to_string()) {
            match run.len() {
                count if self.files.len() > 1 => write!(f, "{count} x {}; ", run[0])?,
                _ => write!(f, "{}; ", run[0])?,
            }
        }
        let reasons: Vec<_> = self
            .passed_over
            .iter()
            .map(|(reason, count)| format!("{count} {reason}"))
            .collect();
        match self.passed_over.values().sum::<u64>() {
            0 => f.write_str("no rows skipped"),
            1 => write!(f, "1 row skipped ({})", reasons[0]),
            rows => write!(f, "{rows} rows skipped ({})", reasons.join(", ")),
        }
    }
}
