//! What the line formats with columns share: finding the separator that a file was saved with, and
//! [`RowFormat`], for those whose every row is a request.

use std::borrow::Cow;

use super::fields::{Separator, cells, width};
use super::lines::Lines;
use super::parser::{LineParser, LineReader, Parsed, Text};
use crate::trace::error::ParseError;
use crate::trace::reader::{Context, Recognised};
use crate::trace::units::Raw;
use crate::trace::{Format, Units, unit_check};

/// The cells of a line, up to the last that holds something.
pub fn filled_cells(line: &[u8], separator: Separator) -> Vec<&[u8]> {
    let mut cells = cells(line, separator);
    cells.truncate(width(&cells));
    cells
}

impl Text<'_> {
    /// The separator under which most rows pass the test, if half of those below the titles do.
    pub fn separator(&self, is_row: impl Fn(&[&[u8]]) -> bool) -> Option<Separator> {
        let count = |separator| {
            let passes = |row: &Cow<[u8]>| is_row(&filled_cells(row, separator));
            (self.rows().filter(passes).count(), separator)
        };
        // Of equals `max_by_key` takes the last, and the first is wanted.
        let counts = self.sample.separators().rev().map(count);
        let (rows, separator) = counts.max_by_key(|(rows, _)| *rows)?;
        let below_titles = self.sample.rows.len() - self.sample.titles().len();
        (rows > 0 && rows * 2 >= below_titles).then_some(separator)
    }

    /// Whether a header says what the columns are, so that they must not be guessed.
    pub fn names_columns(&self, separator: Separator) -> bool {
        let (titles, rows) = (self.sample.titles(), &self.sample.rows);
        let width = |row: usize| {
            rows.get(row)
                .map(|row| filled_cells(&row.text, separator).len())
        };
        let has_wide_title = separator != Separator::Space
            && !titles.is_empty()
            && width(titles.len() - 1) == width(titles.len());
        self.header.is_some() || has_wide_title
    }
}

/// A format whose every row is a request, with no state between rows.
pub struct RowFormat {
    pub format: Format,
    pub units: Units,
    pub is_row: fn(&[&[u8]]) -> bool,
    /// Reads cells that passed `is_row`.
    pub read: fn(&[&[u8]]) -> Result<Raw, ParseError>,
    /// Whether a row ends in its length, so that a cut inside that would not show.
    pub ends_in_length: bool,
}

impl RowFormat {
    pub fn open(
        &'static self,
        lines: Lines,
        text: &Text,
        context: &mut Context,
    ) -> Result<Recognised, ParseError> {
        let separator = text.separator(self.is_row).unwrap_or(Separator::Space);
        let mut parser = RowParser(self, separator);
        let request = |row: Cow<[u8]>| match parser.parse(&row, context) {
            Ok(Parsed::Request(raw)) => Some(raw),
            _ => None,
        };
        let requests: Vec<_> = text.rows().filter_map(request).collect();
        unit_check::enforce(self.format, self.units, &requests, text.options, context)?;
        Ok(LineReader::new(lines, text, self.format, self.units, parser).of_requests())
    }
}

struct RowParser(&'static RowFormat, Separator);

impl LineParser for RowParser {
    fn parse(&mut self, line: &[u8], _: &mut Context) -> Result<Parsed, ParseError> {
        let cells = filled_cells(line, self.1);
        if (self.0.is_row)(&cells) {
            (self.0.read)(&cells).map(Parsed::Request)
        } else {
            Ok(Parsed::Foreign)
        }
    }

    fn is_complete(&self, _: &[u8]) -> Option<bool> {
        (!self.0.ends_in_length).then_some(true)
    }
}
