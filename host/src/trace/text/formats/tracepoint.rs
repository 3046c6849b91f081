//! The kernel's block tracepoints, as `perf script`, ftrace and `trace-cmd report` print them.
//!
//! The tools differ in what comes before the event's name, and a process's name can have spaces,
//! so a line is read from `SECONDS: EVENT:` on. What follows is the kernel's own text, from
//! `include/trace/events/block.h`: `MAJOR,MINOR RWBS [BYTES] [(COMMAND)] SECTOR + SECTORS ...`.

use super::blkparse::{self, Event};
use super::{after, contains};
use crate::trace::error::{ParseError, quote};
use crate::trace::events::Action;
use crate::trace::reader::{Context, Recognised};
use crate::trace::text::clock;
use crate::trace::text::fields::words;
use crate::trace::text::lines::Lines;
use crate::trace::text::number::{digits, hex};
use crate::trace::text::parser::{LineFormat, LineParser, LineReader, Parsed, Text};
use crate::trace::units::{FixedPoint, SECOND, SECTOR};
use crate::trace::{Format, Reason, Units};

pub const PERF: LineFormat = LineFormat {
    format: Format::Perf,
    fits: |text| fits(text) && text.rows().any(|row| contains(&row, "block:block_")),
    open: |lines, text, _| Ok(open(Format::Perf, lines, text)),
};

pub const FTRACE: LineFormat = LineFormat {
    format: Format::Ftrace,
    fits,
    open: |lines, text, _| Ok(open(Format::Ftrace, lines, text)),
};

/// Events that every request has once, from the best stand-in for `block_rq_issue` to the worst.
const STAND_INS: [&str; 5] = [
    "block_bio_queue",
    "block_io_start",
    "block_rq_insert",
    "block_rq_complete",
    "block_io_done",
];

enum Name<'a> {
    Tracepoint(&'a [u8]),
    /// ftrace's `blk` tracer has a device and blkparse's letters in place of a name.
    BlkTracer(u64),
    /// An event of another subsystem.
    Other,
}

/// Consumes the words up to and including the event's name.
fn leading<'a>(
    words: &mut impl Iterator<Item = &'a [u8]>,
) -> Option<(Option<FixedPoint>, Name<'a>)> {
    let mut time = None;
    for word in words {
        let Some(label) = word.strip_suffix(b":") else {
            match blkparse::device(word).filter(|_| time.is_some()) {
                Some(device) => return Some((time, Name::BlkTracer(device))),
                // perf may print the sample's period here.
                None if time.is_none() || digits(word).is_some() => continue,
                None => break,
            }
        };
        let name = label.strip_prefix(b"block:").unwrap_or(label);
        if name.starts_with(b"block_") {
            return Some((time, Name::Tracepoint(name)));
        }
        match time {
            None => time = clock::seconds(label).ok(),
            Some(_) => break,
        }
    }
    time.map(|time| (Some(time), Name::Other))
}

fn fits(text: &Text) -> bool {
    let is_block = |row: &[u8]| {
        let mut words = words(row);
        match leading(&mut words) {
            Some((_, Name::Tracepoint(_))) => words
                .next()
                .is_some_and(|word| blkparse::device(word).is_some() || word.starts_with(b"dev=")),
            Some((_, Name::BlkTracer(_))) => words.next().and_then(blkparse::action).is_some(),
            _ => false,
        }
    };
    text.rows().any(|row| is_block(&row))
}

fn open(format: Format, lines: Lines, text: &Text) -> Recognised {
    let has = |name: &&str| text.rows().any(|row| contains(&row, &format!("{name}:")));
    let stand_in = STAND_INS.into_iter().find(has).unwrap_or(STAND_INS[0]);
    let timed = text
        .rows()
        .any(|row| leading(&mut words(&row)).is_some_and(|(time, _)| time.is_some()));
    let units = Units::new(SECTOR, SECTOR, timed.then_some(SECOND));
    LineReader::new(lines, text, format, units, Tracepoints { stand_in }).of_events()
}

struct Tracepoints {
    /// The event that counts if the file has no `block_rq_issue`.
    stand_in: &'static str,
}

const LOST_EVENTS: &str =
    "the tracer lost events, so requests are missing: record with a larger buffer";

impl LineParser for Tracepoints {
    fn parse(&mut self, line: &[u8], context: &mut Context) -> Result<Parsed, ParseError> {
        let malformed =
            || ParseError::record(format!("{} is not a whole block event", quote(line)));
        let mut words = words(line);
        let (time, action, device) = match leading(&mut words) {
            Some((time, Name::BlkTracer(device))) => {
                (time, words.next().and_then(blkparse::action), Some(device))
            }
            Some((time, Name::Tracepoint(name))) => {
                let action = match name {
                    b"block_rq_issue" => Some(Action::Issue),
                    b"block_rq_requeue" => Some(Action::Requeue),
                    _ => (name == self.stand_in.as_bytes()).then_some(Action::Queue),
                };
                (time, action, None)
            }
            _ if ["[LOST ", "PERF_RECORD_LOST", "EVENTS DROPPED]"]
                .iter()
                .any(|mark| contains(line, mark)) =>
            {
                context.warn(LOST_EVENTS);
                return Ok(Parsed::Skip(Reason::OtherEvent));
            }
            Some((_, Name::Other)) => return Ok(Parsed::Skip(Reason::OtherEvent)),
            None if is_stack_frame(line) => return Ok(Parsed::Skip(Reason::OtherEvent)),
            None => return Ok(Parsed::Foreign),
        };
        let Some(action) = action else {
            return Ok(Parsed::Skip(Reason::OtherEvent));
        };
        let event = |device, flags| Event {
            action,
            device,
            time,
            flags,
        };
        // `trace-cmd report -R` prints the fields by name.
        let field = |name| self::words(after(line, name)?).next();
        if let Some(device) = field(" dev=") {
            let device = blkparse::device(device).or(digits(device));
            let fields = (
                device,
                field(" rwbs="),
                field(" sector="),
                field(" nr_sector="),
            );
            let (Some(device), Some(flags), Some(sector), Some(sectors)) = fields else {
                return Err(malformed());
            };
            return event(device, flags).with_extent(sector, sectors);
        }
        let device = device.or_else(|| blkparse::device(words.next()?));
        let (device, flags) = device.zip(words.next()).ok_or_else(malformed)?;
        event(device, flags).with_words(words, line)
    }

    /// ftrace's header says how many events its ring buffer has overwritten.
    fn comment(&mut self, line: &[u8], context: &mut Context) {
        let counts = after(line, "entries-written:").and_then(|rest| words(rest).next());
        let mut counts = counts
            .unwrap_or_default()
            .split(|&byte| byte == b'/')
            .map(digits);
        if let (Some(Some(kept)), Some(Some(written))) = (counts.next(), counts.next())
            && kept < written
        {
            context.warn(LOST_EVENTS);
        }
    }

    fn is_complete(&self, line: &[u8]) -> Option<bool> {
        let has_extent = contains(line, "block_rq_") || contains(line, " + ");
        (!contains(line, " dev=")).then(|| !has_extent || line.ends_with(b"]"))
    }
}

/// A line of a call chain: `ADDRESS SYMBOL (OBJECT)` from perf, or `=> SYMBOL` from ftrace.
fn is_stack_frame(line: &[u8]) -> bool {
    let first = words(line).next().unwrap_or_default();
    first == b"=>" || line.first().is_some_and(u8::is_ascii_whitespace) && hex(first).is_ok()
}
