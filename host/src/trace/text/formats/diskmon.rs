//! The log of Sysinternals DiskMon: `SERIAL TIME DURATION DISK REQUEST SECTOR SECTORS`, with tabs.
//! The time is in seconds, or is the time of day.

use super::is_any;
use crate::trace::error::ParseError;
use crate::trace::text::clock::{seconds, time_of_day};
use crate::trace::text::number::digits;
use crate::trace::text::parser::{LineFormat, Text, bad_number, integer, is_integer};
use crate::trace::text::rows::RowFormat;
use crate::trace::units::{Raw, SECOND, SECTOR};
use crate::trace::{Format, Op, Units};

pub const FORMAT: LineFormat = LineFormat {
    format: Format::DiskMon,
    fits,
    open: |lines, text, context| ROWS.open(lines, text, context),
};

static ROWS: RowFormat = RowFormat {
    format: Format::DiskMon,
    units: Units::new(SECTOR, SECTOR, Some(SECOND)),
    is_row,
    read,
    ends_in_length: true,
};

const READ: &[&str] = &["Read", "IRP_MJ_READ"];
const WRITE: &[&str] = &["Write", "IRP_MJ_WRITE"];

fn is_row(cells: &[&[u8]]) -> bool {
    let [serial, _time, duration, disk, request, sector, sectors] = cells else {
        return false;
    };
    (is_any(request, READ) || is_any(request, WRITE))
        && seconds(duration).is_ok()
        && [serial, disk, sector, sectors]
            .iter()
            .all(|cell| is_integer(cell))
}

fn fits(text: &Text) -> bool {
    // Its durations are fractions of a second, which few other tables have in the third column.
    let is_typical = |cells: &[&[u8]]| is_row(cells) && digits(cells[2]).is_none();
    // The headings of its window, as people add them.
    let has_own_header = text.header.is_some_and(|header| {
        let names = header.names.iter().map(|name| name.bare.as_str());
        names
            .rev()
            .take(5)
            .eq(["length", "sector", "request", "disk", "duration"])
    });
    if has_own_header {
        return text.separator(is_row).is_some();
    }
    text.separator(is_typical)
        .is_some_and(|separator| !text.names_columns(separator))
}

fn read(cells: &[&[u8]]) -> Result<Raw, ParseError> {
    let time = time_of_day(cells[1]).map_or_else(|| seconds(cells[1]), Ok);
    Ok(Raw {
        op: Op::read_if(is_any(cells[4], READ)),
        offset: integer("sector", cells[5])?,
        length: integer("length", cells[6])?,
        device: integer("disk", cells[3])?,
        time: Some(time.map_err(bad_number("time", cells[1]))?),
    })
}
