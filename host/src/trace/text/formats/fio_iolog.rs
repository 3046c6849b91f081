//! fio's iolog: `FILE ACTION [OFFSET LENGTH]`, after a time in microseconds in version 3.

use super::is_any;
use crate::trace::error::{ParseError, quote};
use crate::trace::reader::{Context, Recognised};
use crate::trace::text::fields::words;
use crate::trace::text::lines::Lines;
use crate::trace::text::number;
use crate::trace::text::parser::{LineFormat, LineParser, LineReader, Parsed, Text, integer};
use crate::trace::units::{MICROSECOND, Raw};
use crate::trace::{Format, Op, Reason, Units};

pub const FORMAT: LineFormat = LineFormat {
    format: Format::Fio,
    fits: |text| header(text).is_some(),
    open,
};

/// The N of `fio version N iolog`.
fn version(line: &[u8]) -> Option<u64> {
    let mut words = words(line);
    let is = |word: Option<&[u8]>, text| word.is_some_and(|word| is_any(word, &[text]));
    let framed =
        is(words.next(), "fio") && is(words.next(), "version") && is(words.next_back(), "iolog");
    words.next().filter(|_| framed).and_then(number::digits)
}

fn header(text: &Text) -> Option<u64> {
    text.rows()
        .take(text.sample.titles().len())
        .find_map(|row| version(&row))
}

fn open(lines: Lines, text: &Text, _: &mut Context) -> Result<Recognised, ParseError> {
    let version = header(text).ok_or_else(|| {
        ParseError::fatal("an iolog starts with `fio version 2 iolog`, or 3").on_line(1)
    })?;
    let is_wait = |row: &[u8]| {
        words(row)
            .nth_back(2)
            .is_some_and(|word| is_any(word, &["wait"]))
    };
    let timed = version == 3 || text.rows().any(|row| is_wait(&row));
    let units = Units::new(1, 1, timed.then_some(MICROSECOND));
    let reader = LineReader::new(lines, text, Format::Fio, units, Iolog::default());
    Ok(reader
        .of_requests()
        .with_detail(format!("version {version}")))
}

#[derive(Default)]
struct Iolog {
    /// `None` above the header.
    version: Option<u64>,
    /// Version 2 has no times but the sum of its waits.
    waited: u64,
}

/// The line without its last word, and that word. A file's name can have spaces, so lines are
/// read from the right.
fn split_last(line: &[u8]) -> (&[u8], &[u8]) {
    let line = line.trim_ascii();
    let start = line.iter().rposition(u8::is_ascii_whitespace);
    let (rest, word) = line.split_at(start.map_or(0, |at| at + 1));
    (rest.trim_ascii_end(), word)
}

impl LineParser for Iolog {
    fn parse(&mut self, line: &[u8], context: &mut Context) -> Result<Parsed, ParseError> {
        if let Some(version) = version(line) {
            if !matches!(version, 2 | 3) {
                return Err(ParseError::fatal(format!(
                    "iolog version {version} is not read, only 2 and 3"
                )));
            }
            // fio appends to a log that is already there.
            return Ok(match self.version.replace(version) {
                Some(_) => Parsed::Skip(Reason::RepeatedHeader),
                None => Parsed::Consumed,
            });
        }
        let (time, rest) = match (self.version, words(line).next()) {
            (None, _) => return Ok(Parsed::Foreign),
            (Some(3), Some(time)) => (
                integer("time", time)?,
                &line.trim_ascii_start()[time.len()..],
            ),
            _ => (self.waited, line),
        };
        let (rest, length) = split_last(rest);
        if !rest.is_empty() && is_any(length, &["add", "open", "close"]) {
            return Ok(Parsed::Skip(Reason::NotReadOrWrite));
        }
        let (rest, offset) = split_last(rest);
        let (file, action) = split_last(rest);
        let is = |names| !file.is_empty() && is_any(action, names);
        let op = if is(&["read"]) {
            Op::Read
        } else if is(&["write", "trim"]) {
            Op::Write
        } else if is(&["wait", "sync", "datasync", "sync_file_range"]) {
            if is(&["wait"]) {
                self.waited = self.waited.saturating_add(integer("wait", offset)?);
            }
            return Ok(Parsed::Skip(Reason::NotReadOrWrite));
        } else {
            let line = quote(line);
            return Err(ParseError::record(format!(
                "{line} is not `FILE ACTION OFFSET LENGTH`"
            )));
        };
        Ok(Parsed::Request(Raw {
            op,
            offset: integer("offset", offset)?,
            length: integer("length", length)?,
            device: context.devices.number(file, true),
            time: Some(time.into()),
        }))
    }
}
