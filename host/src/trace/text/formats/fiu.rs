//! The traces of Florida International University, from their README:
//! `NANOSECONDS PID PROCESS SECTOR SECTORS R|W MAJOR MINOR MD5...`.

use super::is_any;
use crate::trace::error::ParseError;
use crate::trace::events::linux_device;
use crate::trace::text::parser::{LineFormat, integer, is_integer};
use crate::trace::text::rows::RowFormat;
use crate::trace::units::{NANOSECOND, Raw, SECTOR};
use crate::trace::{Format, Op, Units};

pub const FORMAT: LineFormat = LineFormat {
    format: Format::Fiu,
    fits: |text| {
        text.separator(ROWS.is_row)
            .is_some_and(|separator| !text.names_columns(separator))
    },
    open: |lines, text, context| ROWS.open(lines, text, context),
};

static ROWS: RowFormat = RowFormat {
    format: Format::Fiu,
    units: Units::new(SECTOR, SECTOR, Some(NANOSECOND)),
    is_row: |cells| request(cells).is_some(),
    read,
    ends_in_length: false,
};

/// The cells from the sector to the first hash. They are searched for, because a process's name
/// can have spaces or be empty.
fn request<'a>(cells: &'a [&'a [u8]]) -> Option<&'a [&'a [u8]]> {
    let ([time, pid], rest) = cells.split_first_chunk()?;
    let is_hash = |cell: &[u8]| cell.len() >= 8 && cell.iter().all(u8::is_ascii_hexdigit);
    let found = rest.windows(6).find(|cells| {
        is_any(cells[2], &["R", "W"]) && [0, 1, 3, 4].iter().all(|&at| is_integer(cells[at]))
    })?;
    (is_integer(time) && is_integer(pid) && is_hash(found[5])).then_some(found)
}

fn read(cells: &[&[u8]]) -> Result<Raw, ParseError> {
    let Some([sector, sectors, op, major, minor, _]) = request(cells) else {
        return Err(ParseError::record("the row has no request"));
    };
    let device = linux_device(integer("major", major)?, integer("minor", minor)?);
    Ok(Raw {
        op: Op::read_if(is_any(op, &["R"])),
        offset: integer("sector", sector)?,
        length: integer("length", sectors)?,
        device: device.ok_or_else(|| ParseError::record("the device's numbers are too large"))?,
        time: Some(integer("time", cells[0])?.into()),
    })
}
