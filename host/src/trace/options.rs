//! What a user says where a file cannot.

use std::str::FromStr;
use std::time::Duration;

use super::units::{SECTOR, time_unit};
use super::{Columns, Format, MAX_LENGTH};
use crate::size::ByteSize;

/// How to read a trace. The default tells everything from the content.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// The format of every file.
    pub format: Option<Format>,
    /// What the columns of a table mean.
    pub columns: Option<Columns>,
    /// What the numbers count.
    pub unit: Unit,
    /// Count bad records and go on, instead of stopping at the first.
    pub skip_bad: bool,
}

/// Why a text is no [`Format`], [`Columns`] or [`Unit`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ParseOptionError(pub(super) String);

/// Units that replace a format's own.
///
/// It parses from `4KiB` or `sectors`, which is the unit of offsets, or from any of
/// `offset=512,length=bytes,time=us`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Unit {
    pub(super) offset: Option<u64>,
    pub(super) length: Option<u64>,
    pub(super) time: Option<Duration>,
}

impl FromStr for Unit {
    type Err = ParseOptionError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let mut unit = Self::default();
        for part in text.to_lowercase().split(',') {
            let (key, value) = part.split_once('=').unwrap_or(("offset", part));
            let value = value.trim();
            let repeated = match key.trim() {
                "offset" => unit.offset.replace(size(value)?).is_some(),
                "length" | "size" => unit.length.replace(size(value)?).is_some(),
                "time" => {
                    let wrong = || format!("{value:?} is none of s, ms, us, 100ns and ns");
                    let time = time_unit(value).ok_or_else(|| ParseOptionError(wrong()))?;
                    unit.time.replace(time).is_some()
                }
                _ => {
                    return Err(ParseOptionError(format!(
                        "{key:?} is not offset, length or time"
                    )));
                }
            };
            if repeated {
                return Err(ParseOptionError(format!(
                    "the unit of {key} is given twice"
                )));
            }
        }
        Ok(unit)
    }
}

fn size(text: &str) -> Result<u64, ParseOptionError> {
    match text {
        "b" | "byte" | "bytes" => Ok(1),
        "sector" | "sectors" => Ok(SECTOR),
        _ => match text.parse() {
            Ok(ByteSize(bytes @ 1..=MAX_LENGTH)) => Ok(bytes),
            Ok(_) => Err(ParseOptionError(
                "a unit is between 1 byte and 4 GiB".into(),
            )),
            Err(error) => Err(ParseOptionError(format!("{error}"))),
        },
    }
}
