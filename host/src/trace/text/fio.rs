//! fio's iolog: `FILE ACTION [OFFSET LENGTH]`, after a time in microseconds in version 3.

use super::fields::words;
use super::lines::{Lines, blank_or_comment};
use super::number::{self, Decimal};
use super::sample::Sample;
use crate::trace::columns::Role;
use crate::trace::error::{ParseError, quote};
use crate::trace::reader::{Context, Reader, Recognised};
use crate::trace::units::{MICROSECOND, Raw};
use crate::trace::{Format, Op, Position, Reason, Request, Unit, Units};

/// The N of `fio version N iolog`.
fn version(line: &[u8]) -> Option<u64> {
    let mut words = words(line);
    let is = |word: Option<&[u8]>, text: &str| {
        word.is_some_and(|w| w.eq_ignore_ascii_case(text.as_bytes()))
    };
    let framed =
        is(words.next(), "fio") && is(words.next(), "version") && is(words.next_back(), "iolog");
    words.next().filter(|_| framed).and_then(number::digits)
}

/// The line and the version of the header.
fn header(sample: &Sample) -> Option<(u64, u64)> {
    sample
        .titles()
        .iter()
        .find_map(|line| Some((line.number, version(&line.text)?)))
}

pub fn fits(sample: &Sample) -> bool {
    header(sample).is_some()
}

struct Iolog {
    lines: Lines,
    header_line: u64,
    version: u64,
    units: Units,
    /// Version 2 has no times but the sum of its waits.
    waited: u64,
}

pub fn open(lines: Lines, sample: &Sample, unit: Unit) -> Result<Recognised, ParseError> {
    let (header_line, version) = header(sample).ok_or_else(|| {
        ParseError::fatal("an iolog starts with `fio version 2 iolog`, or 3").on_line(1)
    })?;
    check(version).map_err(|error| error.on_line(header_line))?;
    let waits = sample.rows.iter().any(|row| {
        words(&row.text)
            .nth_back(2)
            .is_some_and(|w| w.eq_ignore_ascii_case(b"wait"))
    });
    let units = Units::new(1, 1, (version == 3 || waits).then_some(MICROSECOND)).with(unit);
    Ok(Recognised {
        reader: Box::new(Iolog {
            lines,
            header_line,
            version,
            units,
            waited: 0,
        }),
        format: Format::Fio,
        detail: Some(format!("version {version}")),
        units,
    })
}

fn check(version: u64) -> Result<u64, ParseError> {
    match version {
        2 | 3 => Ok(version),
        _ => Err(ParseError::fatal(format!(
            "iolog version {version} is not read, only 2 and 3"
        ))),
    }
}

/// The line without its last word, and that word. A file's name can have spaces, so lines are
/// read from the right.
fn split_last(line: &[u8]) -> (&[u8], &[u8]) {
    let line = line.trim_ascii();
    let (rest, word) = line.split_at(
        line.iter()
            .rposition(u8::is_ascii_whitespace)
            .map_or(0, |at| at + 1),
    );
    (rest.trim_ascii_end(), word)
}

/// The request of a line, or why it has none.
fn action(
    line: &[u8],
    timed: bool,
    waited: &mut u64,
    context: &mut Context,
) -> Result<Result<Raw, Reason>, ParseError> {
    let whole = |what: &str, cell: &[u8]| {
        number::whole(cell, Decimal::Unknown)
            .map_err(|error| ParseError::record(error.describe(what, cell)))
    };
    let is = |word: &[u8], names: &[&str]| {
        names
            .iter()
            .any(|name| word.eq_ignore_ascii_case(name.as_bytes()))
    };
    let (time, rest) = match words(line).next() {
        Some(time) if timed => (whole("time", time)?, &line.trim_ascii_start()[time.len()..]),
        _ => (*waited, line),
    };
    let (rest, length) = split_last(rest);
    if !rest.is_empty() && is(length, &["add", "open", "close"]) {
        return Ok(Err(Reason::NotReadOrWrite));
    }
    let (rest, offset) = split_last(rest);
    let (file, action) = split_last(rest);
    let op = match action {
        _ if file.is_empty() => None,
        _ if is(action, &["read"]) => Some(Op::Read),
        _ if is(action, &["write"]) => Some(Op::Write),
        _ if is(action, &["wait"]) => {
            *waited = waited.saturating_add(whole("wait", offset)?);
            return Ok(Err(Reason::NotReadOrWrite));
        }
        _ if is(action, &["sync", "datasync", "sync_file_range", "trim"]) => {
            return Ok(Err(Reason::NotReadOrWrite));
        }
        _ => None,
    };
    let op = op.ok_or_else(|| {
        ParseError::record(format!(
            "{} is not `FILE ACTION OFFSET LENGTH`",
            quote(line)
        ))
    })?;
    let (offset, length) = (whole("offset", offset)?, whole("length", length)?);
    Ok(Ok(Raw {
        op,
        offset,
        length,
        device: context.devices.number(file, true),
        time: Some(time.into()),
    }))
}

impl Reader for Iolog {
    fn next(&mut self, context: &mut Context) -> Result<Option<Request>, ParseError> {
        loop {
            let number = self.lines.number() + 1;
            let Some(line) = self.lines.next()? else {
                return Ok(None);
            };
            let reason = match (blank_or_comment(line), version(line)) {
                _ if number == self.header_line => continue,
                (Some(reason), _) => reason,
                _ if number < self.header_line => Reason::Title,
                // fio appends to a log that is already there.
                (_, Some(version)) => {
                    self.version = check(version)?;
                    Reason::RepeatedHeader
                }
                _ => match action(line, self.version == 3, &mut self.waited, context)? {
                    Ok(raw) => {
                        self.lines.warn_if_unterminated(Role::Length, context);
                        return self.units.scale(raw).map(Some);
                    }
                    Err(reason) => reason,
                },
            };
            context.skip(reason);
        }
    }

    fn position(&self) -> Position {
        Position::Line(self.lines.number())
    }
}
