//! A read buffer that can look far ahead, so that a pipe is recognised without seeking.

use std::io::{self, Read};

/// Small enough to stay in a core's cache between the decompressor and the parser.
const CHUNK: usize = 64 << 10;

// It gives every reader cache lines of its own, as `Trace` has.
#[repr(align(128))]
pub(super) struct PeekReader {
    source: Box<dyn Read + Send>,
    buffer: Vec<u8>,
    start: usize,
    end: usize,
    /// The offset of `buffer[0]` in the stream.
    base: u64,
    ended: bool,
    failure: Option<io::Error>,
}

impl PeekReader {
    pub fn new(source: impl Read + Send + 'static) -> Self {
        let source = Box::new(source);
        Self {
            source,
            buffer: Vec::new(),
            start: 0,
            end: 0,
            base: 0,
            ended: false,
            failure: None,
        }
    }

    /// The bytes ahead: `count` or more, unless the stream ends or fails first.
    #[inline]
    pub fn peek(&mut self, count: usize) -> &[u8] {
        if self.end - self.start < count {
            self.fill(count);
        }
        &self.buffer[self.start..self.end]
    }

    /// No more than `count` of them, so that a pipe is judged as a file is.
    pub fn head(&mut self, count: usize) -> &[u8] {
        let ahead = self.peek(count);
        &ahead[..ahead.len().min(count)]
    }

    /// Consumes `count` of the bytes that `peek` has shown.
    #[inline]
    pub fn consume(&mut self, count: usize) -> &[u8] {
        self.start += count;
        &self.buffer[self.start - count..self.start]
    }

    pub fn offset(&self) -> u64 {
        self.base + self.start as u64
    }

    /// Whether the stream is known to have ended, and without an error.
    pub fn is_whole(&self) -> bool {
        self.ended && self.failure.is_none()
    }

    /// The error that ended the stream, once. It waits here so that the bytes before it are used.
    pub fn failure(&mut self) -> io::Result<()> {
        self.failure.take().map_or(Ok(()), Err)
    }

    #[cold]
    fn fill(&mut self, count: usize) {
        if self.start > 0 && !self.ended {
            self.buffer.copy_within(self.start..self.end, 0);
            self.base += self.start as u64;
            (self.start, self.end) = (0, self.end - self.start);
        }
        while !self.ended && self.end < count {
            let limit = self.end + CHUNK;
            if self.buffer.len() < limit {
                self.buffer.resize(limit, 0);
            }
            match self.source.read(&mut self.buffer[self.end..limit]) {
                Ok(0) => self.ended = true,
                Ok(read) => self.end += read,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => (self.ended, self.failure) = (true, Some(error)),
            }
        }
    }
}

impl Read for PeekReader {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let ahead = self.peek(1).len();
        if ahead == 0 {
            self.failure()?;
        }
        let count = ahead.min(out.len());
        out[..count].copy_from_slice(self.consume(count));
        Ok(count)
    }
}
