//! From a file's numbers to bytes and durations.

use std::fmt;
use std::time::Duration;

use serde::{Serialize, Serializer};

use super::error::ParseError;
use super::{MAX_LENGTH, Op, Request, Unit};
use crate::size::ByteSize;

pub(super) const SECTOR: u64 = 512;
pub(super) const BLOCK: u64 = 4096;

pub(super) const SECOND: Duration = Duration::from_secs(1);
pub(super) const MILLISECOND: Duration = Duration::from_millis(1);
pub(super) const MICROSECOND: Duration = Duration::from_micros(1);
/// The step of a Windows `FILETIME`.
pub(super) const TICK: Duration = Duration::from_nanos(100);
pub(super) const NANOSECOND: Duration = Duration::from_nanos(1);

pub(super) fn time_unit(word: &str) -> Option<Duration> {
    match word {
        "s" | "sec" | "secs" | "seconds" => Some(SECOND),
        "ms" | "msec" | "millis" | "milliseconds" => Some(MILLISECOND),
        // The micro sign, the Greek letter, and the sign of the DOS code pages seen as Windows-1252.
        "us" | "µs" | "μs" | "æs" | "usec" | "micros" | "microseconds" => Some(MICROSECOND),
        "100ns" => Some(TICK),
        "ns" | "nsec" | "nanos" | "nanoseconds" => Some(NANOSECOND),
        _ => None,
    }
}

/// A number with up to nine decimals.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct FixedPoint {
    pub whole: u64,
    pub billionths: u32,
}

impl From<u64> for FixedPoint {
    fn from(whole: u64) -> Self {
        Self {
            whole,
            billionths: 0,
        }
    }
}

impl FixedPoint {
    pub fn saturating_add(self, other: Self) -> Self {
        let billionths = self.billionths + other.billionths;
        let carry = u64::from(billionths / 1_000_000_000);
        Self {
            whole: self.whole.saturating_add(other.whole).saturating_add(carry),
            billionths: billionths % 1_000_000_000,
        }
    }
}

/// A request in its file's own units.
#[derive(Clone, Copy, Debug)]
pub(super) struct Raw {
    pub op: Op,
    pub offset: u64,
    pub length: u64,
    pub device: u64,
    pub time: Option<FixedPoint>,
}

/// What the numbers of a file count.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Units {
    /// One step of an offset.
    #[serde(rename = "offset_bytes")]
    pub offset: ByteSize,
    /// One step of a length; in a file without lengths, the length of every request.
    #[serde(rename = "length_bytes")]
    pub length: ByteSize,
    /// One step of a time, a second at most; `None` if no times are read.
    #[serde(rename = "time_ns", serialize_with = "as_nanoseconds")]
    pub time: Option<Duration>,
}

fn as_nanoseconds<S: Serializer>(time: &Option<Duration>, to: S) -> Result<S::Ok, S::Error> {
    time.map(|time| time.as_nanos() as u64).serialize(to)
}

impl Units {
    pub(super) const fn new(offset: u64, length: u64, time: Option<Duration>) -> Self {
        Self {
            offset: ByteSize(offset),
            length: ByteSize(length),
            time,
        }
    }

    /// These units under the user's. Lengths that count the same blocks as offsets keep doing so.
    pub(super) fn with(self, unit: Unit) -> Self {
        let offset = unit.offset.unwrap_or(self.offset.0);
        let follows = self.length == self.offset && self.length.0 > 1;
        let length = unit
            .length
            .unwrap_or(if follows { offset } else { self.length.0 });
        Self::new(
            offset,
            length,
            self.time.map(|own| unit.time.unwrap_or(own)),
        )
    }

    /// Every reader's requests pass through here, so this alone keeps the promises of [`Request`].
    #[inline(always)]
    pub(super) fn scale(&self, raw: Raw) -> Result<Request, ParseError> {
        let length = raw.length.saturating_mul(self.length.0);
        let offset = raw.offset.saturating_mul(self.offset.0);
        if length > MAX_LENGTH || offset.checked_add(length).is_none() {
            return Err(self.out_of_range(raw));
        }
        let time = match (raw.time, self.time) {
            (Some(time), Some(unit)) => Some(duration(time, unit)?),
            _ => None,
        };
        Ok(Request {
            op: raw.op,
            offset,
            length,
            device: raw.device,
            time,
        })
    }

    #[cold]
    fn out_of_range(&self, raw: Raw) -> ParseError {
        let length = u128::from(raw.length) * u128::from(self.length.0);
        ParseError::record(if length > MAX_LENGTH.into() {
            format!("a request of {length} bytes is over 4 GiB")
        } else {
            let unit = plural(self.offset);
            format!(
                "a request at offset {}, in {unit}, overflows 64 bits",
                raw.offset
            )
        })
    }
}

#[inline]
fn duration(time: FixedPoint, unit: Duration) -> Result<Duration, ParseError> {
    let step = unit.as_nanos() as u64;
    let part = u64::from(time.billionths) * step / 1_000_000_000;
    match time
        .whole
        .checked_mul(step)
        .and_then(|whole| whole.checked_add(part))
    {
        Some(nanoseconds) => Ok(Duration::from_nanos(nanoseconds)),
        None => Err(ParseError::record(format!(
            "time {}, in steps of {unit:?}, overflows 64 bits of nanoseconds",
            time.whole
        ))),
    }
}

pub(super) fn plural(unit: ByteSize) -> String {
    match unit.0 {
        1 => "bytes".into(),
        SECTOR => "512-byte sectors".into(),
        _ => format!("{unit} blocks"),
    }
}

impl fmt::Display for Units {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.offset == self.length {
            write!(f, "offsets and lengths in {}", plural(self.offset))?;
        } else {
            write!(
                f,
                "offsets in {}, lengths in {}",
                plural(self.offset),
                plural(self.length)
            )?;
        }
        match self.time {
            None => f.write_str(", no times"),
            Some(SECOND) => f.write_str(", times in seconds"),
            Some(MILLISECOND) => f.write_str(", times in milliseconds"),
            Some(MICROSECOND) => f.write_str(", times in microseconds"),
            Some(NANOSECOND) => f.write_str(", times in nanoseconds"),
            Some(other) => write!(f, ", times in steps of {} ns", other.as_nanos()),
        }
    }
}
