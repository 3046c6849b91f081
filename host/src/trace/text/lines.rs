//! Lines, from any encoding and with any line end.
//!
//! UTF-16 is decoded to UTF-8. Everything else stays bytes: digits, separators and quotes are the
//! same in UTF-8 and in every Windows code page, so there is no code page to guess.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::trace::error::ParseError;
use crate::trace::peek::PeekReader;
use crate::trace::{Position, Reason};

pub const MAX_LINE: usize = 1 << 20;
const UTF_8_MARK: &[u8] = b"\xEF\xBB\xBF";
/// The bytes that tell text from binary.
const PROBE: usize = 64;

pub struct Lines {
    content: PeekReader,
    number: u64,
    /// The last line ended in CR, so an LF that follows belongs to it.
    after_return: bool,
}

impl Lines {
    pub fn new(mut content: PeekReader) -> Result<Self, ParseError> {
        if let Some(encoding) = utf16(content.head(PROBE)) {
            let mut decoder = DecodeReaderBytesBuilder::new();
            content = PeekReader::new(
                decoder
                    .encoding(Some(encoding))
                    .strip_bom(true)
                    .build(content),
            );
        }
        let is_control = |b: &u8| matches!(b, 0..=8 | 14..=25 | 28..=31);
        if let Some(at) = content.head(PROBE).iter().position(is_control) {
            let cause =
                "not a trace: it is neither text nor vscsi, oracleGeneral or blktrace records";
            return Err(ParseError::fatal(cause).at(Position::Byte(at as u64)));
        }
        Ok(Self::of_text(content))
    }

    fn of_text(content: PeekReader) -> Self {
        Self {
            content,
            number: 0,
            after_return: false,
        }
    }

    /// A copy of the whole lines in the first MiB, which consumes nothing.
    pub fn head(&mut self) -> Result<Self, ParseError> {
        let mut head = self.content.head(MAX_LINE + 1).to_vec();
        if head.len() > MAX_LINE || !self.content.is_whole() {
            match memchr::memrchr2(b'\n', b'\r', &head) {
                Some(end) => head.truncate(end + 1),
                None if head.len() > MAX_LINE => return Err(too_long().on_line(1)),
                None => head.clear(),
            }
        }
        Ok(Self::of_text(PeekReader::new(std::io::Cursor::new(head))))
    }

    /// The error that has already ended the stream, if any.
    pub fn failure(&mut self) -> Result<(), ParseError> {
        let end = self.content.offset() + self.content.peek(0).len() as u64;
        self.content
            .failure()
            .map_err(|error| ParseError::from(error).at(Position::Byte(end)))
    }

    /// The next line, without its end or a byte-order mark, which joined files have anywhere,
    /// and whether it had an end.
    #[inline]
    pub fn next(&mut self) -> Result<Option<(&[u8], bool)>, ParseError> {
        self.finish_line_end();
        self.number += 1;
        let mut searched = 0;
        loop {
            let ahead = self.content.peek(searched + 1);
            let end = memchr::memchr2(b'\n', b'\r', &ahead[searched..]).map(|at| searched + at);
            if end.unwrap_or(ahead.len()) > MAX_LINE {
                return Err(too_long());
            }
            if let Some(end) = end {
                self.after_return = ahead[end] == b'\r';
                return Ok(Some((
                    unmarked(&self.content.consume(end + 1)[..end]),
                    true,
                )));
            }
            if ahead.len() == searched {
                return self.last(searched);
            }
            searched = ahead.len();
        }
    }

    /// Consumes the next line if it is digits alone. This one pass reads the longest traces.
    #[inline]
    pub fn bare_number(&mut self) -> Option<u64> {
        /// One more than the digits that cannot overflow.
        const REACH: usize = 20;
        self.finish_line_end();
        let mut number = 0u64;
        for (at, &byte) in self.content.peek(REACH).iter().take(REACH).enumerate() {
            match byte {
                b'0'..=b'9' => number = number.wrapping_mul(10).wrapping_add((byte - b'0').into()),
                b'\n' | b'\r' if at > 0 => {
                    self.after_return = byte == b'\r';
                    self.number += 1;
                    self.content.consume(at + 1);
                    return Some(number);
                }
                _ => break,
            }
        }
        None
    }

    /// The number of the last line returned or refused.
    pub fn number(&self) -> u64 {
        self.number
    }

    #[inline]
    fn finish_line_end(&mut self) {
        if std::mem::take(&mut self.after_return) && self.content.peek(1).first() == Some(&b'\n') {
            self.content.consume(1);
        }
    }

    #[cold]
    fn last(&mut self, length: usize) -> Result<Option<(&[u8], bool)>, ParseError> {
        let failure = self.content.failure();
        let line = self.content.consume(length);
        // Where an archive breaks off, its last line is truncated.
        failure?;
        if length == 0 {
            self.number -= 1;
            return Ok(None);
        }
        Ok(Some((unmarked(line), false)))
    }
}

fn too_long() -> ParseError {
    ParseError::fatal("the line is over 1 MiB long")
}

#[inline]
fn unmarked(line: &[u8]) -> &[u8] {
    line.strip_prefix(UTF_8_MARK).unwrap_or(line)
}

/// UTF-16 shows by its mark or, without one, by a zero beside every character.
fn utf16(head: &[u8]) -> Option<&'static Encoding> {
    let zero_at = |at: usize| {
        head.len() >= 4
            && head
                .chunks_exact(2)
                .all(|pair| pair[at] == 0 && pair[1 - at] != 0)
    };
    match head {
        [0xFF, 0xFE, ..] => Some(UTF_16LE),
        [0xFE, 0xFF, ..] => Some(UTF_16BE),
        _ if zero_at(1) => Some(UTF_16LE),
        _ if zero_at(0) => Some(UTF_16BE),
        _ => None,
    }
}

/// Bytes as text. Where they are not UTF-8, only `µ` and the no-break space matter, and the
/// Windows code pages for Latin, Greek and Cyrillic agree on those.
pub fn decode(bytes: &[u8]) -> Cow<'_, str> {
    str::from_utf8(bytes).map_or_else(
        |_| WINDOWS_1252.decode_without_bom_handling(bytes).0,
        Cow::from,
    )
}

/// Why a line holds nothing in any format, if so.
#[inline]
pub fn blank_or_comment(line: &[u8]) -> Option<Reason> {
    // 0x1A ends a file written under DOS.
    let is_padding = |b: &u8| matches!(b, b' ' | b'\t' | b',' | b';' | b'"' | 0x0C | 0x1A);
    if line.iter().all(is_padding) {
        return Some(Reason::Blank);
    }
    let line = line.trim_ascii_start();
    match line.strip_prefix(b"\"").unwrap_or(line) {
        [b'#', rest @ ..] if !is_spreadsheet_error(rest) => Some(Reason::Comment),
        [b'/', b'/', ..] | [b'`', b'`', b'`', ..] => Some(Reason::Comment),
        _ => None,
    }
}

/// A row that starts with `#VALUE!` or `#N/A` has lost a value, and must not pass as a comment.
fn is_spreadsheet_error(after_hash: &[u8]) -> bool {
    let word = after_hash
        .iter()
        .take_while(|b| matches!(b, b'A'..=b'Z' | b'/' | b'0'))
        .count();
    after_hash.starts_with(b"N/A") || word >= 3 && matches!(after_hash.get(word), Some(b'!' | b'?'))
}

/// The line before a comment that trails it.
pub fn before_comment(line: &[u8]) -> Option<&[u8]> {
    let starts = |at: &usize| *at > 0 && line[at - 1].is_ascii_whitespace();
    let at = memchr::memchr_iter(b'#', line).find(starts)?;
    (!is_spreadsheet_error(&line[at + 1..])).then(|| &line[..at])
}

/// A line of text as it was before a spreadsheet took it for one cell: without empty cells after
/// it, and without the quotes around it.
pub fn unquote(line: &[u8]) -> Cow<'_, [u8]> {
    let end = line.iter().rposition(|byte| !b" \t,;".contains(byte));
    let line = &line[..end.map_or(0, |last| last + 1)];
    let [b'"', inner @ .., b'"'] = line else {
        return line.into();
    };
    let (mut text, mut bytes) = (Vec::new(), inner.iter());
    while let Some(&byte) = bytes.next() {
        if byte == b'"' && bytes.next() != Some(&b'"') {
            return line.into();
        }
        text.push(byte);
    }
    text.into()
}
