//! Whole records from a stream, and the integers in them.

use crate::trace::Position;
use crate::trace::error::ParseError;
use crate::trace::peek::PeekReader;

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

    pub fn position(&self) -> Position {
        Position::Byte(self.start)
    }
}

/// The little-endian integer of `N` bytes at `at`.
#[inline]
pub fn little<const N: usize>(record: &[u8], at: usize) -> u64 {
    let mut bytes = [0; 8];
    bytes[..N].copy_from_slice(&record[at..at + N]);
    u64::from_le_bytes(bytes)
}
