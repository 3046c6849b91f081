//! The default output of `blkparse`:
//! `MAJOR,MINOR CPU SEQUENCE SECONDS PID ACTION RWBS SECTOR + SECTORS [PROCESS]`.

use crate::trace::error::{ParseError, quote};
use crate::trace::events::{Action, linux_device};
use crate::trace::reader::Context;
use crate::trace::text::clock;
use crate::trace::text::fields::words;
use crate::trace::text::number::digits;
use crate::trace::text::operation::OpEncoding;
use crate::trace::text::parser::{
    LineFormat, LineParser, LineReader, Parsed, Text, bad_number, integer,
};
use crate::trace::units::{FixedPoint, Raw, SECOND, SECTOR};
use crate::trace::{Format, Reason, Units};

pub const FORMAT: LineFormat = LineFormat {
    format: Format::Blkparse,
    fits,
    open: |lines, text, _| {
        let units = Units::new(SECTOR, SECTOR, Some(SECOND));
        Ok(LineReader::new(lines, text, Format::Blkparse, units, Blkparse).of_events())
    },
};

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

/// `MAJOR,MINOR`.
pub fn device(word: &[u8]) -> Option<u64> {
    let comma = word.iter().position(|&byte| byte == b',')?;
    linux_device(digits(&word[..comma])?, digits(&word[comma + 1..])?)
}

/// The step that an action's letter stands for, if it is one that can count.
pub fn action(letter: &[u8]) -> Option<Action> {
    match letter {
        b"Q" | b"q" => Some(Action::Queue),
        b"D" | b"d" => Some(Action::Issue),
        b"R" | b"r" => Some(Action::Requeue),
        _ => None,
    }
}

/// A block event as every tool prints it, before its numbers are read.
pub struct Event<'a> {
    pub action: Action,
    pub device: u64,
    pub time: Option<FixedPoint>,
    /// Linux's `rwbs`, such as `WS`.
    pub flags: &'a [u8],
}

impl Event<'_> {
    /// Reads the words after the flags, which hold `SECTOR + SECTORS` if the event has an extent.
    pub fn with_words<'a>(
        self,
        words: impl Iterator<Item = &'a [u8]>,
        line: &[u8],
    ) -> Result<Parsed, ParseError> {
        let mut words = words.peekable();
        let mut bracketed = false;
        while let Some(word) = words.next() {
            bracketed |= matches!(word, [b'[' | b'(', ..]);
            if word.starts_with(b"[") {
                break;
            }
            if words.next_if(|next| *next == b"+").is_some() {
                return self.with_extent(word, words.next().unwrap_or_default());
            }
        }
        // A flush has no extent, and a SCSI command has its bytes in place of one.
        if bracketed && line.ends_with(b"]") || OpEncoding::Words.read(self.flags) == Some(None) {
            return Ok(Parsed::Skip(Reason::NotReadOrWrite));
        }
        Err(ParseError::record(format!(
            "{} is not a whole block event",
            quote(line)
        )))
    }

    pub fn with_extent(self, sector: &[u8], sectors: &[u8]) -> Result<Parsed, ParseError> {
        let op = match OpEncoding::Words.read(self.flags) {
            Some(Some(op)) => op,
            // `Z` starts the commands for zones.
            None if !self.flags.starts_with(b"Z") => {
                let flags = quote(self.flags);
                return Err(ParseError::record(format!(
                    "{flags} are not the flags of a block request"
                )));
            }
            _ => return Ok(Parsed::Skip(Reason::NotReadOrWrite)),
        };
        let raw = Raw {
            op,
            offset: integer("sector", sector)?,
            length: integer("length", sectors)?,
            device: self.device,
            time: self.time,
        };
        Ok(match raw.length {
            0 => Parsed::Skip(Reason::ZeroLength),
            _ => Parsed::Event(self.action, raw),
        })
    }
}

/// The device, the time, the action and the flags, which every event starts with.
fn leading<'a>(words: &mut impl Iterator<Item = &'a [u8]>) -> Option<(u64, [&'a [u8]; 3])> {
    let device = device(words.next()?)?;
    let (_cpu, _sequence) = (digits(words.next()?)?, digits(words.next()?)?);
    let (time, _pid) = (words.next()?, digits(words.next()?)?);
    let (action, flags) = (words.next()?, words.next()?);
    let is_action = action.len() <= 2 && action.iter().all(u8::is_ascii_alphabetic);
    is_action.then_some((device, [time, action, flags]))
}

fn fits(text: &Text) -> bool {
    let events = text
        .rows()
        .filter(|row| leading(&mut words(row)).is_some())
        .count();
    events > 0 && events * 2 >= text.rows().filter(|row| !is_statistics(row)).count()
}

struct Blkparse;

impl LineParser for Blkparse {
    fn parse(&mut self, line: &[u8], _: &mut Context) -> Result<Parsed, ParseError> {
        let mut words = words(line);
        let Some((device, [time, letter, flags])) = leading(&mut words) else {
            return Ok(match is_statistics(line) {
                true => Parsed::Skip(Reason::Stats),
                false => Parsed::Foreign,
            });
        };
        let Some(action) = action(letter) else {
            return Ok(Parsed::Skip(Reason::OtherEvent));
        };
        let time = Some(clock::seconds(time).map_err(bad_number("time", time))?);
        Event {
            action,
            device,
            time,
            flags,
        }
        .with_words(words, line)
    }

    fn is_complete(&self, line: &[u8]) -> Option<bool> {
        Some(line.contains(&b']') || is_statistics(line))
    }
}
