//! The log of `strace`, with any of its options for prefixes and paths.
//!
//! A `read` names neither a file nor an offset, so `tasks` follows descriptors and positions as
//! the kernel does, through the calls that `calls` knows. A length is what the call returned, and
//! a file is its path. `syntax` takes a line apart, and `sequencer` puts the lines in order.

mod calls;
mod sequencer;
mod syntax;
mod tasks;

use memchr::memmem;

use super::contains;
use crate::trace::error::ParseError;
use crate::trace::reader::{Context, Recognised};
use crate::trace::text::clock::WallClock;
use crate::trace::text::lines::{Lines, MAX_LINE};
use crate::trace::text::parser::{LineFormat, LineParser, LineReader, Parsed, Text};
use crate::trace::units::{FixedPoint, Raw, SECOND};
use crate::trace::{Format, Reason, Units};
use calls::Kind;
use sequencer::{Line, Sequencer};
use syntax::{Body, Timestamp, body, number, split_prefix};

pub const FORMAT: LineFormat = LineFormat {
    format: Format::Strace,
    fits,
    open,
};

fn fits(text: &Text) -> bool {
    let (mut own, mut known) = (0, 0);
    for row in text.rows() {
        let name = match body(split_prefix(&row).1) {
            Body::Call(name, rest) if contains(rest, "= ") => name,
            Body::Unfinished(name, _) | Body::Resumed(name, _) => name,
            _ => continue,
        };
        own += 1;
        known += usize::from(Kind::of(name).is_some());
    }
    // The program's own output may be most of the file.
    known >= 3 || own > 0 && own * 2 >= text.sample.rows.len()
}

fn open(lines: Lines, text: &Text, _: &mut Context) -> Result<Recognised, ParseError> {
    let timed = text.rows().any(|row| {
        let (prefix, rest) = split_prefix(&row);
        prefix.time.is_some() && !matches!(body(rest), Body::Foreign | Body::Notice)
    });
    let units = Units::new(1, 1, timed.then_some(SECOND));
    Ok(LineReader::new(lines, text, Format::Strace, units, Strace::default()).of_requests())
}

#[derive(Default)]
struct Strace {
    sequencer: Sequencer,
    /// The start of a line that a message of strace's interrupted.
    interrupted: Vec<u8>,
    has_lines: bool,
    /// Some line has had a process's ID.
    has_pids: bool,
    /// The last line made a request.
    ends_in_length: bool,
    clock: WallClock,
    /// The sum of the relative times.
    elapsed: FixedPoint,
    /// The time of the last request. Calls are taken as they return, but time must not step back.
    latest: Option<FixedPoint>,
}

impl Strace {
    fn time(&mut self, timestamp: Timestamp) -> FixedPoint {
        match timestamp {
            Timestamp::Unix(time) => time,
            Timestamp::OfDay(time) => self.clock.advance(time),
            Timestamp::Relative(step) => {
                self.elapsed = self.elapsed.saturating_add(step);
                self.elapsed
            }
        }
    }
}

impl LineParser for Strace {
    fn parse(&mut self, line: &[u8], context: &mut Context) -> Result<Parsed, ParseError> {
        const MESSAGE: &[u8] = b"strace: Process ";
        self.ends_in_length = false;
        if (line.ends_with(b" attached") || line.ends_with(b" detached"))
            && let Some(at) = memmem::rfind(line, MESSAGE)
        {
            // With -p, the first message is for the first process.
            if self.has_lines {
                self.sequencer.attached = number(&line[at + MESSAGE.len()..]);
            }
            // The message starts with the name by which strace was called, which may be a path.
            let before = &line[..at];
            let end = before
                .iter()
                .rposition(|byte| b" (,".contains(byte))
                .map_or(0, |at| at + 1);
            let start = if before.ends_with(b"/") {
                &before[..end]
            } else {
                before
            };
            if self.interrupted.len() < MAX_LINE {
                self.interrupted.extend(start);
            }
            return Ok(Parsed::Skip(Reason::NotReadOrWrite));
        }
        let mut joined = std::mem::take(&mut self.interrupted);
        joined.extend(line);
        let (prefix, text) = split_prefix(&joined);
        match body(text) {
            Body::Foreign if !self.has_lines => return Ok(Parsed::Foreign),
            Body::Foreign => {
                if contains(text, "read(") || contains(text, "pread64(") || contains(text, "lseek(")
                {
                    return Ok(Parsed::Foreign);
                }
                return Ok(Parsed::Skip(Reason::ProgramOutput));
            }
            Body::Notice if prefix.time.is_none() => {
                return Ok(Parsed::Skip(Reason::NotReadOrWrite));
            }
            _ => self.has_lines = true,
        }
        self.has_pids |= prefix.pid.is_some();
        let time = prefix.time.map(|timestamp| self.time(timestamp));
        let line = Line {
            pid: prefix.pid,
            time,
            text: text.into(),
        };
        let queued = self.sequencer.kernel.requests.len();
        self.sequencer.push(line, context)?;
        self.ends_in_length = self.sequencer.kernel.requests.len() > queued;
        Ok(Parsed::Consumed)
    }

    fn is_complete(&self, line: &[u8]) -> Option<bool> {
        if self.ends_in_length && line.last().is_some_and(u8::is_ascii_digit) {
            return None;
        }
        let ends = ["+++", "---", "...>", "attached", "detached", "total"];
        Some(contains(line, " = ") || ends.iter().any(|end| line.ends_with(end.as_bytes())))
    }

    fn queued(&mut self) -> Option<Raw> {
        let mut request = self.sequencer.kernel.requests.pop_front()?;
        self.latest = self.latest.max(request.time);
        request.time = self.latest;
        Some(request)
    }

    fn finish(&mut self, context: &mut Context) -> Result<(), ParseError> {
        self.sequencer.finish(context)?;
        if self.sequencer.kernel.tasks.has_guessed {
            context.warn(
                "the log does not show which processes share their descriptors, so a number is taken \
                 for the file last opened with it: give strace -y",
            );
        }
        if self.sequencer.kernel.has_forked && !self.has_pids {
            context.warn("the program started threads or children whose calls are not in the log: give strace -f");
        }
        Ok(())
    }
}
