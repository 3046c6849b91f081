//! The default output of `blkparse`:
//! `MAJOR,MINOR CPU SEQUENCE SECONDS PID ACTION RWBS SECTOR + SECTORS [PROCESS]`.

use super::fields::words;
use super::lines::{Lines, blank_or_comment};
use super::number::{self, Decimal, digits};
use super::operation::OpEncoding;
use super::sample::Sample;
use crate::trace::error::{ParseError, quote};
use crate::trace::events::{Action, Events, MINOR_BITS, OncePerRequest};
use crate::trace::reader::{Context, Recognised};
use crate::trace::units::{Raw, SECOND, SECTOR};
use crate::trace::{Format, Position, Reason, Request, Unit, Units};

/// How the lines start that `blkparse` and `blktrace` print around the events.
const STATISTICS: &[&str] = &[
    "CPU",
    "Total",
    "Reads ",
    "Read ",
    "Writes ",
    "Write ",
    "PC Read",
    "IO unplugs",
    "Allocation wait",
    "Dispatch wait",
    "Completion wait",
    "Throughput",
    "Events",
    "Skips",
    "Input file",
    "Trace started",
    "===",
];

fn is_statistics(line: &[u8]) -> bool {
    let line = line.trim_ascii();
    let starts = |start: &&str| {
        line.get(..start.len())
            .is_some_and(|s| s.eq_ignore_ascii_case(start.as_bytes()))
    };
    // With `-s`, each process has a heading: `fio (1234)`.
    STATISTICS.iter().any(starts)
        || line.ends_with(b")") && words(line).next().and_then(device).is_none()
}

fn device(word: &[u8]) -> Option<u64> {
    let comma = word.iter().position(|&byte| byte == b',')?;
    let (major, minor) = (digits(&word[..comma])?, digits(&word[comma + 1..])?);
    (major >> 12 == 0 && minor >> MINOR_BITS == 0).then_some(major << MINOR_BITS | minor)
}

/// The fields that every event has.
struct Event<'a> {
    device: u64,
    time: &'a [u8],
    action: &'a [u8],
    flags: &'a [u8],
}

impl<'a> Event<'a> {
    fn read(words: &mut impl Iterator<Item = &'a [u8]>) -> Option<Self> {
        let device = device(words.next()?)?;
        let (_cpu, _sequence) = (digits(words.next()?)?, digits(words.next()?)?);
        let (time, _pid) = (words.next()?, digits(words.next()?)?);
        let (action, flags) = (words.next()?, words.next()?);
        let is_action = action.len() <= 2 && action.iter().all(u8::is_ascii_alphabetic);
        is_action.then_some(Self {
            device,
            time,
            action,
            flags,
        })
    }
}

pub fn fits(sample: &Sample) -> bool {
    let events = sample
        .rows
        .iter()
        .filter(|row| Event::read(&mut words(&row.text)).is_some())
        .count();
    let others = sample
        .rows
        .iter()
        .filter(|row| !is_statistics(&row.text))
        .count()
        - events;
    events > 0 && events >= others
}

struct Blkparse {
    lines: Lines,
    units: Units,
    /// An event has been met, so no title can follow.
    started: bool,
}

pub fn open(lines: Lines, unit: Unit) -> Recognised {
    let units = Units::new(SECTOR, SECTOR, Some(SECOND)).with(unit);
    let reader = Box::new(OncePerRequest::new(Blkparse {
        lines,
        units,
        started: false,
    }));
    Recognised {
        reader,
        format: Format::Blkparse,
        detail: None,
        units,
    }
}

/// The request of a line, or why it has none.
fn read(line: &[u8]) -> Result<Result<(Action, Raw), Reason>, ParseError> {
    let malformed = || ParseError::record(format!("{} is not a whole blkparse event", quote(line)));
    let mut words = words(line);
    let event = Event::read(&mut words).ok_or_else(malformed)?;
    let action = match event.action {
        b"Q" | b"q" => Action::Queue,
        b"D" | b"d" => Action::Issue,
        b"R" | b"r" => Action::Requeue,
        _ => return Ok(Err(Reason::OtherEvent)),
    };
    // `Z` starts the commands for zones.
    let is_zoned = event.flags.starts_with(b"Z");
    let op = if is_zoned {
        None
    } else {
        OpEncoding::Words.read(event.flags).ok_or_else(malformed)?
    };
    let is_bracketed = |word: &[u8]| matches!(word, [b'[' | b'(', ..]);
    let (op, sector, sectors) = match (op, words.next(), words.next(), words.next()) {
        (None, ..) => return Ok(Err(Reason::NotReadOrWrite)),
        (Some(op), Some(sector), Some(b"+"), Some(sectors)) => (op, sector, sectors),
        // A flush has no extent, and a SCSI command has its bytes in place of one.
        (_, Some(first), second, _) if is_bracketed(first) || second.is_some_and(is_bracketed) => {
            return Ok(Err(Reason::NotReadOrWrite));
        }
        _ => return Err(malformed()),
    };
    let flawed = |what: &'static str, cell| {
        move |error: number::NumberError| ParseError::record(error.describe(what, cell))
    };
    let raw = Raw {
        op,
        offset: number::whole(sector, Decimal::Unknown).map_err(flawed("sector", sector))?,
        length: number::whole(sectors, Decimal::Unknown).map_err(flawed("length", sectors))?,
        device: event.device,
        time: Some(number::real(event.time, Decimal::Unknown).map_err(flawed("time", event.time))?),
    };
    Ok(if raw.length == 0 {
        Err(Reason::ZeroLength)
    } else {
        Ok((action, raw))
    })
}

impl Events for Blkparse {
    fn next(&mut self, context: &mut Context) -> Result<Option<(Action, Request)>, ParseError> {
        while let Some(line) = self.lines.next()? {
            self.started |= line
                .trim_ascii_start()
                .first()
                .is_some_and(u8::is_ascii_digit);
            let is_closed = line.trim_ascii_end().ends_with(b"]");
            let reason =
                match blank_or_comment(line).map_or_else(|| read(line), |reason| Ok(Err(reason))) {
                    Ok(Ok((action, raw))) => {
                        if !is_closed && self.lines.is_unterminated() {
                            return Err(ParseError::record("the event is cut off"));
                        }
                        return Ok(Some((action, self.units.scale(raw)?)));
                    }
                    Ok(Err(reason)) => reason,
                    Err(_) if is_statistics(line) => Reason::Stats,
                    Err(_) if !self.started => Reason::Title,
                    Err(error) => return Err(error),
                };
            context.skip(reason);
        }
        Ok(None)
    }

    fn position(&self) -> Position {
        Position::Line(self.lines.number())
    }
}
