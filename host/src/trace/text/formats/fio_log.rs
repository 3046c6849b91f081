//! fio's latency, bandwidth and IOPS logs, from "Log File Formats" in its manual:
//! `MILLISECONDS, VALUE, DIRECTION, BYTES[, OFFSET][, PRIORITY][, ISSUE TIME]`.
//!
//! The offset is there only with `log_offset=1`, and the priority only in newer versions. A log
//! without offsets has the shape of other formats, so it is recognised here and refused.

use crate::trace::error::ParseError;
use crate::trace::reader::{Context, Recognised};
use crate::trace::text::fields::Separator;
use crate::trace::text::lines::Lines;
use crate::trace::text::number;
use crate::trace::text::parser::{
    LineFormat, LineParser, LineReader, Parsed, Text, integer, is_integer,
};
use crate::trace::text::rows::filled_cells;
use crate::trace::text::sample::nearly_all;
use crate::trace::units::{MILLISECOND, Raw, SECTOR};
use crate::trace::{Format, Op, Units};

pub const FORMAT: LineFormat = LineFormat {
    format: Format::FioLog,
    fits,
    open,
};

const DIRECTION: usize = 2;
const BYTES: usize = 3;
const OFFSET: usize = 4;
/// A histogram log has a column for each of its bins, which are 29 at the coarsest.
const MIN_HISTOGRAM_COLUMNS: usize = 20;

fn is_direction(cell: &[u8]) -> bool {
    number::integer(cell).is_ok_and(|direction| direction <= 2)
}

fn is_row(cells: &[&[u8]]) -> bool {
    let has_direction = match cells.len() {
        4..=7 => is_direction(cells[DIRECTION]),
        MIN_HISTOGRAM_COLUMNS.. => is_direction(cells[1]),
        _ => false,
    };
    has_direction && cells.iter().all(|cell| is_integer(cell))
}

/// The numbers in each row of the sample that has the format's shape.
fn numbers(text: &Text, separator: Separator) -> Vec<Vec<u64>> {
    let read = |row: &[u8]| {
        let cells = Some(filled_cells(row, separator)).filter(|cells| is_row(cells))?;
        // With `log_prio` the priority is hexadecimal, so a fifth column like that is no offset.
        let decimal = cells
            .iter()
            .take_while(|cell| !cell.starts_with(b"0x") || cells.len() > 5);
        decimal
            .map(|cell| number::integer(cell).ok())
            .collect::<Option<Vec<_>>>()
    };
    text.rows()
        .filter_map(|row| read(&row))
        .filter(|row| row.len() > BYTES)
        .collect()
}

fn fits(text: &Text) -> bool {
    let Some(separator) = text.separator(is_row).filter(|&s| !text.names_columns(s)) else {
        return false;
    };
    let rows = numbers(text, separator);
    let Some(first) = rows.first() else {
        return false;
    };
    let is_sized = nearly_all(
        rows.iter()
            .map(|row| row[BYTES] > 0 && row[BYTES].is_multiple_of(SECTOR)),
    );
    let is_as_written = text
        .rows()
        .last()
        .is_some_and(|row| super::contains(&row, ", "));
    // ARC's traces also have four columns and a zero in the third, but a serial in the fourth.
    let repeats = rows.windows(2).any(|pair| pair[0][BYTES] == pair[1][BYTES]);
    // Ten digits are Unix seconds, as in Tencent's traces.
    let in_milliseconds = first[0].checked_ilog10() != Some(9);
    let others = text.sample.rows.len() - text.sample.titles().len();
    in_milliseconds
        && (rows.len() + 1) * 10 >= others * 9
        && (is_sized || is_as_written && (first.len() > 4 || repeats))
}

fn open(lines: Lines, text: &Text, context: &mut Context) -> Result<Recognised, ParseError> {
    let separator = text.separator(is_row).unwrap_or(Separator::Byte(b','));
    let rows = numbers(text, separator);
    let refuse = |what: &str, remedy: &str| {
        Err(ParseError::fatal(format!(
            "it is {what}, and has no offsets: run fio with {remedy}"
        )))
    };
    let width = rows.first().map_or(0, Vec::len);
    if width >= MIN_HISTOGRAM_COLUMNS {
        return refuse("fio's histogram log", "--write_lat_log=NAME --log_offset=1");
    }
    if width > 0 && rows.iter().all(|row| row[BYTES] == 0) {
        return refuse("a fio log of averages", "--log_avg_msec=0 --log_offset=1");
    }
    // A fifth and last column is an old version's offset, or a new one's priority: 0 or 1.
    let has_offsets = width > 5
        || rows
            .iter()
            .any(|row| row.get(OFFSET).is_some_and(|&n| n > 1));
    if width > 0 && !has_offsets {
        return refuse("fio's latency, bandwidth or IOPS log", "--log_offset=1");
    }
    // Each job has its own log and, unless told otherwise, its own file.
    let device = context.devices.number(context.file.as_bytes(), true);
    let parser = Log {
        separator,
        width,
        device,
    };
    let units = Units::new(1, 1, Some(MILLISECOND));
    Ok(LineReader::new(lines, text, Format::FioLog, units, parser).of_requests())
}

struct Log {
    separator: Separator,
    width: usize,
    device: u64,
}

impl LineParser for Log {
    fn parse(&mut self, line: &[u8], _: &mut Context) -> Result<Parsed, ParseError> {
        let cells = filled_cells(line, self.separator);
        if cells.len() != self.width || !is_row(&cells) {
            return Ok(Parsed::Foreign);
        }
        Ok(Parsed::Request(Raw {
            // 1 is a write and 2 a trim.
            op: Op::read_if(integer("direction", cells[DIRECTION])? == 0),
            offset: integer("offset", cells[OFFSET])?,
            length: integer("length", cells[BYTES])?,
            device: self.device,
            time: Some(integer("time", cells[0])?.into()),
        }))
    }

    fn is_complete(&self, _: &[u8]) -> Option<bool> {
        (self.width > OFFSET + 1).then_some(true)
    }
}
