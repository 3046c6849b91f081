//! The fields of a line.
//!
//! A CSV library would not do: fields are also separated by runs of spaces, quotes follow padding,
//! and a stray quote must cost one line, not swallow the rest of the file.

use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Separator {
    Byte(u8),
    /// Any run of spaces and tabs.
    Space,
    /// Any run of this byte, as where columns are lined up with tabs.
    Run(u8),
}

impl Separator {
    /// In the order that settles a tie: a comma may be a decimal mark, and a space padding.
    pub const ALL: [Self; 7] = [
        Self::Byte(b'\t'),
        Self::Byte(b';'),
        Self::Byte(b','),
        Self::Run(b'\t'),
        Self::Run(b';'),
        Self::Run(b','),
        Self::Space,
    ];

    #[inline]
    fn is(self, byte: u8) -> bool {
        match self {
            Self::Byte(own) | Self::Run(own) => byte == own,
            Self::Space => byte == b' ' || byte == b'\t',
        }
    }
}

/// Where the fields of a line are, without their quotes and padding.
#[derive(Default)]
pub struct Fields {
    ranges: Vec<Range<usize>>,
}

impl Fields {
    /// Splits a line; `false` if a quote in it is not closed, or not at the end of its field.
    #[inline]
    pub fn split(&mut self, line: &[u8], separator: Separator) -> bool {
        self.ranges.clear();
        let is_padding = |byte: u8| {
            byte == b' '
                || byte == b'\t'
                    && !matches!(separator, Separator::Byte(b'\t') | Separator::Run(b'\t'))
        };
        let skip = |mut at: usize| {
            while at < line.len() && is_padding(line[at]) {
                at += 1;
            }
            at
        };
        let mut at = 0;
        loop {
            at = skip(at);
            if at == line.len() && separator == Separator::Space {
                return true;
            }
            let mut field = at..at;
            if line.get(at) == Some(&b'"') {
                let Some(close) = closing_quote(line, at + 1) else {
                    return false;
                };
                field = at + 1..close;
                at = if separator == Separator::Space {
                    close + 1
                } else {
                    skip(close + 1)
                };
                if at < line.len() && !separator.is(line[at]) {
                    return false;
                }
            } else {
                while at < line.len() && !separator.is(line[at]) {
                    at += 1;
                }
                field.end = at;
            }
            self.ranges.push(field);
            if at == line.len() {
                return true;
            }
            at += 1;
            while matches!(separator, Separator::Run(own) if line.get(skip(at)) == Some(&own)) {
                at = skip(at) + 1;
            }
        }
    }

    pub fn len(&self) -> usize {
        self.ranges.len()
    }

    /// The number of fields up to the last that holds something.
    #[inline]
    pub fn filled(&self, line: &[u8]) -> usize {
        (0..self.len())
            .rfind(|&index| !self.get(line, index).is_empty())
            .map_or(0, |last| last + 1)
    }

    /// A field of the line last split; empty if there are too few.
    #[inline]
    pub fn get<'a>(&self, line: &'a [u8], index: usize) -> &'a [u8] {
        let Some(range) = self.ranges.get(index) else {
            return &[];
        };
        match line[range.clone()].trim_ascii() {
            [b'\'', inner @ .., b'\''] => inner,
            field => field,
        }
    }
}

fn closing_quote(line: &[u8], mut at: usize) -> Option<usize> {
    loop {
        at += memchr::memchr(b'"', &line[at..])?;
        if line.get(at + 1) != Some(&b'"') {
            return Some(at);
        }
        at += 2;
    }
}

/// The fields of a line, for code that is in no hurry; none if its quotes are broken.
pub fn cells(line: &[u8], separator: Separator) -> Vec<&[u8]> {
    let mut fields = Fields::default();
    let count = if fields.split(line, separator) {
        fields.len()
    } else {
        0
    };
    (0..count).map(|index| fields.get(line, index)).collect()
}

/// The number of cells up to the last that holds something.
pub fn width(cells: &[&[u8]]) -> usize {
    cells
        .iter()
        .rposition(|cell| !cell.is_empty())
        .map_or(0, |last| last + 1)
}

/// The words of a line that has no quoting.
pub fn words(line: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> {
    line.split(u8::is_ascii_whitespace)
        .filter(|word| !word.is_empty())
}

/// Whether a word is one of these, in any letter case.
pub fn is_any(word: &[u8], names: &[&str]) -> bool {
    names
        .iter()
        .any(|name| word.eq_ignore_ascii_case(name.as_bytes()))
}
