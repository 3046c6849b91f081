//! The core that the line formats share.
//!
//! A format says what one line holds, by implementing [`LineParser`]. [`LineReader`] does the rest:
//! blank lines, comments, titles, a spreadsheet's quoting, a cut-off last line, units, and the
//! counts of what was passed over. A [`LineFormat`] in `formats::ALL` makes it known.

use std::borrow::Cow;
use std::fmt::Display;

use super::lines::{Lines, blank_or_comment, unquote};
use super::number::{self, NumberError};
use super::sample::{Sample, is_title};
use super::table::Header;
use crate::trace::error::{ParseError, quote};
use crate::trace::events::{Action, Events, OncePerRequest};
use crate::trace::reader::{Context, Reader, Recognised};
use crate::trace::units::Raw;
use crate::trace::{Format, Options, Position, Reason, Request, Units};

/// What is known of a text file before it is read.
#[derive(Clone, Copy)]
pub struct Text<'a> {
    pub sample: &'a Sample,
    /// The line that names an offset column, if there is one.
    pub header: Option<&'a Header>,
    pub options: &'a Options,
}

/// How a format is recognised and opened.
pub struct LineFormat {
    pub format: Format,
    pub fits: fn(&Text) -> bool,
    pub open: fn(Lines, &Text, &mut Context) -> Result<Recognised, ParseError>,
}

/// What a line holds.
pub enum Parsed {
    Request(Raw),
    /// One step in the life of a block request.
    Event(Action, Raw),
    /// A line of the format that gives no request.
    Skip(Reason),
    /// A header, or a line whose requests come from [`LineParser::queued`].
    Consumed,
    /// No line of this format: a title at the top of the file, and an error further down.
    Foreign,
}

pub trait LineParser: Send + 'static {
    fn parse(&mut self, line: &[u8], context: &mut Context) -> Result<Parsed, ParseError>;

    /// Sees a line that starts with `#`.
    fn comment(&mut self, _line: &[u8], _context: &mut Context) {}

    /// Whether a last line without a line end is complete, if its text can show that.
    fn is_complete(&self, _line: &[u8]) -> Option<bool> {
        None
    }

    /// A request that is ready, in a format where lines and requests are not one to one.
    fn queued(&mut self) -> Option<Raw> {
        None
    }

    /// Called once at the end of the file. It may queue requests.
    fn finish(&mut self, _context: &mut Context) -> Result<(), ParseError> {
        Ok(())
    }
}

pub struct LineReader<P> {
    lines: Lines,
    parser: P,
    format: Format,
    units: Units,
    /// A line of the format has been met, so no title can follow.
    started: bool,
    finished: bool,
}

impl<P: LineParser> LineReader<P> {
    /// `units` are the format's own, which the user's replace.
    pub fn new(lines: Lines, text: &Text, format: Format, units: Units, parser: P) -> Self {
        Self {
            lines,
            parser,
            format,
            units: units.with(text.options.unit),
            started: false,
            finished: false,
        }
    }

    /// For a format whose lines are requests.
    pub fn of_requests(self) -> Recognised {
        Recognised::new(self.format, self.units, self)
    }

    /// For a format whose lines are block events, of which one counts for each request.
    pub fn of_events(self) -> Recognised {
        Recognised::new(self.format, self.units, OncePerRequest::new(self))
    }

    fn next_raw(&mut self, context: &mut Context) -> Result<Option<(Action, Raw)>, ParseError> {
        loop {
            if let Some(raw) = self.parser.queued() {
                return Ok(Some((Action::Issue, raw)));
            }
            if self.finished {
                return Ok(None);
            }
            let Some((line, terminated)) = self.lines.next()? else {
                self.finished = true;
                self.parser.finish(context)?;
                continue;
            };
            let line = unquote(line);
            if let Some(reason) = blank_or_comment(&line) {
                if reason == Reason::Comment {
                    self.parser.comment(&line, context);
                }
                context.skip(reason);
                continue;
            }
            let parsed = self.parser.parse(&line, context);
            if !terminated {
                let complete = self.parser.is_complete(&line);
                match parsed {
                    Ok(Parsed::Skip(_)) if complete != Some(false) => {}
                    Ok(Parsed::Request(_) | Parsed::Event(..) | Parsed::Consumed)
                        if complete.is_none() =>
                    {
                        context.warn_of_missing_line_end("last number");
                    }
                    Ok(Parsed::Request(_) | Parsed::Event(..) | Parsed::Consumed)
                        if complete == Some(true) => {}
                    _ if self.started => {
                        context.skip_cut_off_line(&line);
                        continue;
                    }
                    _ => {}
                }
            }
            let started = std::mem::replace(&mut self.started, true);
            match parsed? {
                Parsed::Request(raw) => return Ok(Some((Action::Issue, raw))),
                Parsed::Event(action, raw) => return Ok(Some((action, raw))),
                Parsed::Skip(reason) => context.skip(reason),
                Parsed::Consumed => {}
                Parsed::Foreign if !started && is_title(&line) => {
                    self.started = false;
                    context.skip(Reason::Title);
                }
                Parsed::Foreign => {
                    let (line, format) = (quote(&line), self.format);
                    return Err(ParseError::record(format!(
                        "{line} is not a line of {format}"
                    )));
                }
            }
        }
    }
}

impl<P: LineParser> Events for LineReader<P> {
    fn next(&mut self, context: &mut Context) -> Result<Option<(Action, Request)>, ParseError> {
        match self.next_raw(context)? {
            Some((action, raw)) => Ok(Some((action, self.units.scale(raw)?))),
            None => Ok(None),
        }
    }

    fn position(&self) -> Position {
        Position::Line(self.lines.number())
    }
}

impl<P: LineParser> Reader for LineReader<P> {
    fn next(&mut self, context: &mut Context) -> Result<Option<Request>, ParseError> {
        Ok(Events::next(self, context)?.map(|(_, request)| request))
    }

    fn position(&self) -> Position {
        Events::position(self)
    }
}

impl Text<'_> {
    /// The sample's rows as a [`LineParser`] sees them.
    pub fn rows(&self) -> impl Iterator<Item = Cow<'_, [u8]>> {
        self.sample.rows.iter().map(|row| unquote(&row.text))
    }
}

/// The error for a cell that is not the number that it should be.
pub fn bad_number(what: impl Display, cell: &[u8]) -> impl FnOnce(NumberError) -> ParseError {
    move |error| ParseError::record(error.describe(what, cell))
}

/// A cell that its tool writes as a whole number.
pub fn integer(what: &str, cell: &[u8]) -> Result<u64, ParseError> {
    number::integer(cell).map_err(bad_number(what, cell))
}

/// Whether a cell is meant as a whole number, even if it is a bad one.
pub fn is_integer(cell: &[u8]) -> bool {
    number::integer(cell).map_or_else(NumberError::keeps_shape, |_| true)
}
