//! Finding the line that names a table's columns.

use std::cmp::Reverse;

use super::layout::Layout;
use crate::trace::Columns;
use crate::trace::columns::{Name, Role, Selector};
use crate::trace::devices::parse_name_line;
use crate::trace::text::fields::{Separator, cells, width};
use crate::trace::text::lines::decode;
use crate::trace::text::sample::{Line, MAX_TITLES, Sample};

/// No header is longer. The limit keeps the search quick on a file that is no table.
const MAX_HEADER: usize = 16 << 10;

pub struct Header {
    /// Its line or, in a table that has none, that of the last title.
    pub number: u64,
    pub separator: Separator,
    pub names: Vec<Name>,
    /// The names as written.
    pub labels: Vec<String>,
    text: Vec<u8>,
}

impl Header {
    fn new(number: u64, text: &[u8], separator: Separator) -> Self {
        let cells = cells(text, separator);
        let mut labels: Vec<String> = Vec::new();
        for cell in cells[..width(&cells)]
            .iter()
            .map(|cell| decode(cell).replace(char::is_control, " "))
        {
            match labels.last_mut() {
                Some(name) if separator == Separator::Space && cell.starts_with(['(', '[']) => {
                    *name += &cell
                }
                _ => labels.push(cell),
            }
        }
        let names = labels.iter().map(|label| Name::new(label)).collect();
        Self {
            number,
            separator,
            names,
            labels,
            text: text.into(),
        }
    }

    /// The columns of this name, told by their units too if they must be.
    pub fn find(&self, name: &str) -> Vec<usize> {
        let all = 0..self.names.len();
        let exact: Vec<_> = all
            .clone()
            .filter(|&at| self.labels[at].eq_ignore_ascii_case(name))
            .collect();
        let bare = Name::new(name).bare;
        if exact.is_empty() {
            all.filter(|&at| self.names[at].bare == bare).collect()
        } else {
            exact
        }
    }

    pub fn place_in(&self, layout: &mut Layout) {
        layout.preamble = self.number;
        layout.header = (!self.text.is_empty()).then(|| (self.number, self.text.clone()));
    }

    /// A sentence about offsets can have as many words as the rows below it have fields.
    fn is_prose(&self, commented: bool, known: usize) -> bool {
        const STOP_WORDS: [&str; 10] = [
            "and", "are", "as", "at", "by", "in", "is", "of", "the", "with",
        ];
        self.separator == Separator::Space
            && (commented && known * 2 <= self.names.len()
                || self
                    .names
                    .iter()
                    .any(|name| STOP_WORDS.contains(&name.bare.as_str())))
    }

    /// Whether it is a header even above no rows, or bad ones: it is thick with names, and what
    /// follows has numbers.
    fn is_evident(&self, known: usize, rows: &[Line]) -> bool {
        let unknown = self.names.len().saturating_sub(known);
        let allowed = if self.separator == Separator::Space {
            0
        } else {
            2 * known
        };
        let has_number = |row: &&Line| {
            let mut parts = row.text.split(|byte| b",;\t\"".contains(byte));
            parts.any(|part| part.trim_ascii().first().is_some_and(u8::is_ascii_digit))
        };
        let numeric = || rows.iter().filter(has_number).count() * 2 >= rows.len();
        known >= 2 && (unknown == 0 || unknown <= allowed && numeric())
    }

    /// How many of the rows have its width.
    fn fitting(&self, rows: &[Line]) -> usize {
        let fits = |row: &&Line| {
            let cells = cells(&row.text, self.separator);
            (width(&cells)..=cells.len()).contains(&self.names.len())
        };
        rows.iter().filter(fits).count()
    }

    /// How many of its names are known, if one is for the offset or is named by the user.
    fn known(&self, columns: Option<&Columns>) -> Option<usize> {
        let roles: Vec<_> = self
            .names
            .iter()
            .filter_map(|name| Some(name.meaning()?.role))
            .collect();
        let given = columns.iter().flat_map(|columns| &columns.given);
        let named = given
            .filter(|(_, at)| matches!(at, Selector::Name(name) if !self.find(name).is_empty()));
        let named = named.count();
        (named > 0 || roles.contains(&Role::Offset)).then_some(roles.len() + named)
    }
}

/// The best header among the first lines. One that is commented out counts too: to ignore it and
/// guess would risk a misread.
pub fn find(sample: &Sample, columns: Option<&Columns>) -> Option<Header> {
    let mut texts: Vec<(u64, &[u8], bool)> = Vec::new();
    let comments = &sample.comments[sample.comments.len().saturating_sub(MAX_TITLES)..];
    for line in comments
        .iter()
        .filter(|line| parse_name_line(&line.text).is_none())
    {
        let start = line
            .text
            .iter()
            .position(|byte| !b"#/ \t".contains(byte))
            .unwrap_or(0);
        // A first column can also be named `#`.
        texts.extend([
            (line.number, &line.text[..], true),
            (line.number, &line.text[start..], true),
        ]);
    }
    texts.extend(
        sample
            .rows
            .iter()
            .take(MAX_TITLES)
            .map(|line| (line.number, &line.text[..], false)),
    );
    let mut best = None;
    for (number, text, commented) in texts
        .into_iter()
        .filter(|(_, text, _)| text.len() <= MAX_HEADER)
    {
        for separator in sample.separators() {
            let header = Header::new(number, text, separator);
            let Some(known) = header.known(columns) else {
                continue;
            };
            if header.is_prose(commented, known) {
                continue;
            }
            let fitting = header.fitting(sample.below(number));
            let heads = fitting > 0 && fitting * 2 >= sample.below(number).len();
            if !heads && (commented || !header.is_evident(known, sample.below(number))) {
                continue;
            }
            // A doubled separator looks like a column without a name.
            let unnamed = header
                .labels
                .iter()
                .filter(|label| label.is_empty())
                .count();
            let all_fit = fitting == sample.below(number).len();
            let score = (
                !commented && known > 1,
                heads,
                known,
                all_fit,
                Reverse(unnamed),
            );
            if best.as_ref().is_none_or(|(record, _)| score > *record) {
                best = Some((score, header));
            }
        }
    }
    best.map(|(_, header)| header)
}

/// Stands in for the header of a table whose columns the user gives by number.
pub fn assume(sample: &Sample) -> Header {
    let score = |separator: &Separator| {
        let (width, rows) = sample.usual_width(*separator);
        (width > 1, rows)
    };
    // Of equals `max_by_key` takes the last, and the first is wanted.
    let separator = sample
        .separators()
        .rev()
        .max_by_key(score)
        .unwrap_or(Separator::Space);
    let (count, _) = sample.usual_width(separator);
    // A row such as `read,sda,0,512` has as many words as a title; a header has no number at all.
    let is_above = |line: &&Line| {
        let cells = cells(&line.text, separator);
        width(&cells) != count
            || !cells
                .iter()
                .any(|cell| cell.first().is_some_and(u8::is_ascii_digit))
    };
    let last = sample.titles().iter().take_while(is_above).last();
    let mut header = Header::new(
        last.map_or(0, |line| line.number),
        last.map_or(&[], |line| &line.text),
        separator,
    );
    if header.names.len() != count {
        header.labels = (1..=count)
            .map(|number| format!("column {number}"))
            .collect();
        header.names = vec![Name::new(""); count];
        header.text.clear();
    }
    header
}
