//! The units of a table's columns: given, named, or shown by the values.

use std::time::Duration;

use super::Table;
use crate::size::ByteSize;
use crate::trace::Format;
use crate::trace::columns::{Hint, Role};
use crate::trace::text::{sample::nearly_all, table::layout::Layout};
use crate::trace::units::{MICROSECOND, MILLISECOND, NANOSECOND, Raw, SECOND, SECTOR, TICK};

impl Table<'_> {
    pub(super) fn offset_unit(&self, layout: &Layout, hint: Hint) -> Result<ByteSize, String> {
        let Some(index) = layout.column(Role::Offset) else {
            return Err(
                "no column is named for the offset: give one, as in --columns offset=2".into(),
            );
        };
        match (self.options.unit.offset, hint) {
            (Some(unit), _) | (_, Hint::Bytes(unit)) => Ok(ByteSize(unit)),
            (_, Hint::None) => Ok(ByteSize(1)),
            _ => Err(format!(
                "the unit of {} is not known: give it, as in --unit 4KiB",
                self.label(index)
            )),
        }
    }

    pub(super) fn length_unit(
        &self,
        layout: &Layout,
        hint: Hint,
        requests: &[Raw],
    ) -> Result<ByteSize, String> {
        let (unit, step) = (self.options.unit, layout.units.offset.0);
        let Some(index) = layout.column(Role::Length) else {
            return unit
                .length
                .or(unit.offset.filter(|&unit| unit > 1))
                .map(ByteSize)
                .ok_or_else(|| {
                    "no column is named for the length: give one, as in --columns length=3, \
                 or the size of every request, as in --unit length=4KiB"
                        .into()
                });
        };
        let doubt = || {
            let label = self.label(index);
            Err(format!(
                "the unit of {label} is not known: give it, as in --unit length=bytes or length=sectors"
            ))
        };
        let lengths = || {
            requests
                .iter()
                .map(|request| request.length)
                .filter(|&length| length > 0)
        };
        match (unit.length, hint) {
            (Some(unit), _) => Ok(unit),
            // On a drive of 4 KiB sectors, a count of sectors may mean either size.
            (_, Hint::Bytes(SECTOR)) if step == 8 * SECTOR && unit.offset.is_some() => doubt(),
            (_, Hint::Bytes(unit)) => Ok(unit),
            (_, Hint::Blocks) if step > 1 => Ok(step),
            (_, Hint::None) if step == 1 => Ok(1),
            // Beside an offset in sectors, a bare `size` is bytes in some traces and sectors in others.
            (_, Hint::None) => {
                let follows = |scale: u64| {
                    let ends_at = |a: &Raw, b: &Raw| {
                        a.length > 0 && b.offset.wrapping_sub(a.offset) == a.length / scale
                    };
                    requests
                        .windows(2)
                        .filter(|pair| ends_at(&pair[0], &pair[1]))
                        .count()
                };
                if nearly_all(lengths().map(|length| length.is_multiple_of(SECTOR))) {
                    if follows(1) > follows(step) {
                        doubt()
                    } else {
                        Ok(1)
                    }
                } else if lengths().filter(|&length| length < SECTOR).count() * 2
                    >= lengths().count()
                {
                    Ok(step)
                } else {
                    doubt()
                }
            }
            _ => doubt(),
        }
        .map(ByteSize)
    }

    pub(super) fn time_unit(
        &self,
        layout: &Layout,
        hint: Hint,
        requests: &[Raw],
    ) -> Option<Duration> {
        let mut times = requests.iter().filter_map(|request| request.time);
        // The clocks of Unix and Windows show their unit by their number of digits.
        let by_digits =
            times
                .clone()
                .next()
                .and_then(|time| match time.whole.checked_ilog10()? + 1 {
                    10 if time.whole < 1 << 31 && hint == Hint::None => Some(SECOND),
                    13 => Some(MILLISECOND),
                    16 => Some(MICROSECOND),
                    18 => Some(TICK),
                    19 => Some(NANOSECOND),
                    _ => None,
                });
        match (self.options.unit.time, hint) {
            (Some(unit), _) | (_, Hint::Time(unit)) => Some(unit),
            (_, Hint::Unknown) => by_digits,
            _ if layout.format == Format::Table => {
                by_digits.or(times.any(|time| time.billionths > 0).then_some(SECOND))
            }
            _ => by_digits.or(Some(SECOND)),
        }
    }
}
