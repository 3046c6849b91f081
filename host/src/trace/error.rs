//! Where and why a trace cannot be read.

use std::fmt;
use std::io;
use std::sync::Arc;

/// A position in a file's content, after decompression.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Position {
    /// A line, counted from 1.
    Line(u64),
    /// The start of a binary record, counted from 0.
    Byte(u64),
    /// An event of several files that are merged by time, counted from 1.
    Event(u64),
}

/// A file and a position in it, displayed as `a.csv, line 7`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Place {
    /// The file's path, or `standard input`.
    pub file: Arc<str>,
    /// `None` for the file as a whole.
    pub position: Option<Position>,
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.position {
            Some(Position::Line(line)) => write!(f, "{}, line {line}", self.file),
            Some(Position::Byte(byte)) => write!(f, "{}, byte {byte}", self.file),
            Some(Position::Event(event)) => write!(f, "{}, event {event}", self.file),
            None => f.write_str(&self.file),
        }
    }
}

/// A trace that cannot be read. It displays as one line.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{place}: {cause}")]
#[non_exhaustive]
pub struct Error {
    /// Where.
    pub place: Place,
    /// Why, and what to do about it.
    pub cause: String,
}

/// How much of a file an error costs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Severity {
    /// The reader can go on with the next record.
    Record,
    /// What came before stands, and nothing follows.
    RestOfFile,
    /// Not even `skip_bad` goes on.
    Fatal,
}

/// An [`Error`] inside a reader, which does not know its file's name.
#[derive(Debug)]
pub(super) struct ParseError {
    pub severity: Severity,
    pub cause: String,
    pub position: Option<Position>,
    /// Which of several merged files it is in.
    member: Option<Arc<str>>,
}

impl ParseError {
    fn new(severity: Severity, cause: String) -> Self {
        Self {
            severity,
            cause,
            position: None,
            member: None,
        }
    }

    pub fn record(cause: impl Into<String>) -> Self {
        Self::new(Severity::Record, cause.into())
    }

    pub fn fatal(cause: impl Into<String>) -> Self {
        Self::new(Severity::Fatal, cause.into())
    }

    pub fn at(self, position: Position) -> Self {
        Self {
            position: Some(position),
            ..self
        }
    }

    pub fn on_line(self, line: u64) -> Self {
        self.at(Position::Line(line))
    }

    pub fn of_member(self, file: &Arc<str>) -> Self {
        Self {
            member: Some(file.clone()),
            ..self
        }
    }

    pub fn in_file(self, file: &Arc<str>) -> Error {
        let place = Place {
            file: self.member.unwrap_or_else(|| file.clone()),
            position: self.position,
        };
        Error {
            place,
            cause: self.cause,
        }
    }
}

impl From<io::Error> for ParseError {
    /// An error that the system did not raise comes from a decompressor.
    fn from(error: io::Error) -> Self {
        if error.raw_os_error().is_some() {
            Self::fatal(error.to_string())
        } else if error.kind() == io::ErrorKind::UnexpectedEof {
            Self::new(Severity::RestOfFile, "the archive is cut off".into())
        } else {
            Self::new(
                Severity::RestOfFile,
                format!("the archive is damaged ({error})"),
            )
        }
    }
}

/// A piece of a file, made short and safe to show in a one-line message.
pub(super) fn quote(bytes: &[u8]) -> String {
    const MOST: usize = 60;
    let text = String::from_utf8_lossy(&bytes[..bytes.len().min(MOST)]);
    let text = text.replace(char::is_control, " ");
    format!("`{text}{}`", if bytes.len() > MOST { "..." } else { "" })
}
