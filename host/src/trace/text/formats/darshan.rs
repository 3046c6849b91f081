//! The output of Darshan's `darshan-dxt-parser`.
//!
//! For each file and rank it has a comment `# DXT, file_id: ID, file_name: NAME`, then the writes
//! and then the reads, as `MODULE RANK read|write SEGMENT OFFSET LENGTH START END ...`. The trace
//! is all of them in order of their start, so they are held in memory and sorted.

use super::{after, contains, is_any};
use crate::trace::error::ParseError;
use crate::trace::reader::{Context, Recognised};
use crate::trace::text::clock::seconds;
use crate::trace::text::fields::Separator;
use crate::trace::text::lines::Lines;
use crate::trace::text::parser::{
    LineFormat, LineParser, LineReader, Parsed, Text, bad_number, integer, is_integer,
};
use crate::trace::text::rows::filled_cells;
use crate::trace::units::{Raw, SECOND};
use crate::trace::{Format, Op, Reason, Units};

pub const FORMAT: LineFormat = LineFormat {
    format: Format::Darshan,
    fits: |text| text.separator(is_row).is_some(),
    open,
};

const UNITS: Units = Units::new(1, 1, Some(SECOND));

fn is_row(cells: &[&[u8]]) -> bool {
    matches!(cells, [module, _, op, ..]
        if is_any(module, &["X_POSIX", "X_MPIIO"]) && is_any(op, &["read", "write"]))
}

fn open(lines: Lines, text: &Text, _: &mut Context) -> Result<Recognised, ParseError> {
    let parser = Dxt {
        separator: text.separator(is_row).unwrap_or(Separator::Space),
        file: None,
        posix: Vec::new(),
        mpi_io: Vec::new(),
        lacks_offsets: false,
        sorted: Vec::new().into_iter(),
    };
    Ok(LineReader::new(lines, text, Format::Darshan, UNITS, parser).of_requests())
}

struct Dxt {
    separator: Separator,
    /// The file whose rows these are.
    file: Option<Vec<u8>>,
    posix: Vec<Raw>,
    /// MPI-IO calls are made of POSIX calls, so they count only in a log without those.
    mpi_io: Vec<Raw>,
    /// Darshan before 3.2 kept no offsets for MPI-IO.
    lacks_offsets: bool,
    sorted: std::vec::IntoIter<Raw>,
}

impl LineParser for Dxt {
    fn parse(&mut self, line: &[u8], context: &mut Context) -> Result<Parsed, ParseError> {
        let cells = filled_cells(line, self.separator);
        if !is_row(&cells) {
            return Ok(Parsed::Foreign);
        }
        let is_mpi_io = is_any(cells[0], &["X_MPIIO"]);
        if is_mpi_io && !self.posix.is_empty() {
            return Ok(Parsed::Skip(Reason::OtherEvent));
        }
        if is_mpi_io && (cells.len() == 7 || cells.get(4).is_some_and(|offset| *offset == b"-1")) {
            self.lacks_offsets = true;
            return Ok(Parsed::Skip(Reason::NoOffset));
        }
        let [_, _, op, segment, offset, length, start, _end, ..] = cells[..] else {
            return Ok(Parsed::Foreign);
        };
        if !is_integer(segment) {
            return Ok(Parsed::Foreign);
        }
        let file = self.file.as_ref().ok_or_else(|| {
            ParseError::fatal("no `# DXT, file_id:` line says whose row this is: keep darshan-dxt-parser's comments")
        })?;
        let raw = Raw {
            op: Op::read_if(is_any(op, &["read"])),
            offset: integer("offset", offset)?,
            length: integer("length", length)?,
            device: context.devices.file(file, true, None),
            time: Some(seconds(start).map_err(bad_number("start", start))?),
        };
        // Now, while the line's number is known.
        UNITS.scale(raw)?;
        if is_mpi_io {
            &mut self.mpi_io
        } else {
            &mut self.posix
        }
        .push(raw);
        Ok(Parsed::Consumed)
    }

    fn comment(&mut self, line: &[u8], context: &mut Context) {
        if let Some(name) = after(line, "file_name:").or_else(|| after(line, "file_id:")) {
            let is_padding = |byte: &&u8| b" \t,;\"".contains(byte);
            let start = name.iter().take_while(is_padding).count();
            let end = name.len() - name[start..].iter().rev().take_while(is_padding).count();
            self.file = Some(name[start..end].into());
        } else if contains(line, "incomplete data") {
            context
                .warn("Darshan ran out of memory, so requests are missing: raise DARSHAN_MODMEM");
        }
    }

    fn is_complete(&self, _: &[u8]) -> Option<bool> {
        Some(true)
    }

    fn queued(&mut self) -> Option<Raw> {
        self.sorted.next()
    }

    fn finish(&mut self, context: &mut Context) -> Result<(), ParseError> {
        let mut requests = std::mem::take(&mut self.posix);
        if !requests.is_empty() {
            self.mpi_io
                .drain(..)
                .for_each(|_| context.skip(Reason::OtherEvent));
        } else if self.lacks_offsets {
            context.warn("MPI-IO rows have no offsets: keep the log's DXT_POSIX module");
        }
        requests.append(&mut self.mpi_io);
        requests.sort_by_key(|raw| raw.time);
        self.sorted = requests.into_iter();
        Ok(())
    }
}
