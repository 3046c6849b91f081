//! Whole records from a stream, and the integers in them.

use crate::trace::error::ParseError;
use crate::trace::peek::PeekReader;
use crate::trace::reader::{Context, Reader};
use crate::trace::units::Raw;
use crate::trace::{Position, Reason, Request, Units};

pub struct Records {
    pub content: PeekReader,
    start: u64,
}

impl Records {
    pub fn new(content: PeekReader) -> Self {
        Self { content, start: 0 }
    }

    /// Shows the next record without consuming it; `None` at a clean end.
    #[inline(always)]
    pub fn peek(&mut self, size: usize) -> Result<Option<&[u8]>, ParseError> {
        self.start = self.content.offset();
        let ahead = self.content.peek(size).len();
        if ahead >= size {
            return Ok(Some(&self.content.peek(size)[..size]));
        }
        self.content.consume(ahead);
        self.content.failure()?;
        match ahead {
            0 => Ok(None),
            _ => Err(ParseError::record(format!(
                "the record is cut off after {ahead} of {size} bytes"
            ))),
        }
    }

    #[inline]
    pub fn next(&mut self, size: usize) -> Result<Option<&[u8]>, ParseError> {
        Ok(self
            .peek(size)?
            .is_some()
            .then(|| self.content.consume(size)))
    }

    /// For a format whose records have one size. `parse` gives `None` for other commands.
    pub fn of_size<P>(self, size: usize, units: Units, parse: P) -> impl Reader
    where
        P: Fn(&[u8]) -> Result<Option<Raw>, ParseError> + Send,
    {
        Fixed(self, size, units, parse)
    }

    pub fn position(&self) -> Position {
        Position::Byte(self.start)
    }
}

struct Fixed<P>(Records, usize, Units, P);

impl<P: Fn(&[u8]) -> Result<Option<Raw>, ParseError> + Send> Reader for Fixed<P> {
    fn next(&mut self, context: &mut Context) -> Result<Option<Request>, ParseError> {
        let Self(records, size, units, parse) = self;
        while let Some(record) = records.next(*size)? {
            match parse(record)? {
                Some(raw) => return units.scale(raw).map(Some),
                None => context.skip(Reason::NotReadOrWrite),
            }
        }
        Ok(None)
    }

    fn position(&self) -> Position {
        self.0.position()
    }
}

/// The little-endian integer of `N` bytes at `at`.
#[inline]
pub fn little<const N: usize>(record: &[u8], at: usize) -> u64 {
    let mut bytes = [0; 8];
    bytes[..N].copy_from_slice(&record[at..at + N]);
    u64::from_le_bytes(bytes)
}
