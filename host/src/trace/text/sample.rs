//! The first lines of a text file, on which its format is judged.

use super::fields::{Separator, cells, width};
use super::lines::{Lines, blank_or_comment};
use crate::trace::Reason;
use crate::trace::devices::parse_name_line;
use crate::trace::error::ParseError;

/// Enough to meet rare spellings, and judged in a few milliseconds.
const ROWS: usize = 1000;
/// The most lines of titles above a table.
pub const MAX_TITLES: usize = 50;

/// Far more than any tool prints above its first row.
const MAX_COMMENTS: usize = 10_000;

pub struct Line {
    pub number: u64,
    pub text: Vec<u8>,
}

#[derive(Default)]
pub struct Sample {
    /// The lines that are neither blank nor comments.
    pub rows: Vec<Line>,
    /// The comments above the first row, of which one may be a header.
    pub comments: Vec<Line>,
    /// A comment names a device, as in the plain format.
    pub names_devices: bool,
    /// The separators that some row has twice in a row.
    doubled: Vec<u8>,
}

impl Sample {
    pub fn of(lines: &mut Lines) -> Result<Self, ParseError> {
        let (mut head, mut sample) = (lines.head()?, Self::default());
        while sample.rows.len() < ROWS {
            let number = head.number() + 1;
            let Some((text, _)) = head.next().map_err(|error| error.on_line(number))? else {
                break;
            };
            sample.names_devices |= parse_name_line(text).is_some();
            let is_wanted = sample.rows.is_empty() && sample.comments.len() < MAX_COMMENTS;
            let lines = match blank_or_comment(text) {
                None => &mut sample.rows,
                Some(Reason::Comment) if is_wanted => &mut sample.comments,
                Some(_) => continue,
            };
            let text = text.into();
            lines.push(Line { number, text });
        }
        let is_doubled = |&byte: &u8| {
            sample
                .rows
                .iter()
                .any(|row| memchr::memmem::find(&row.text, &[byte; 2]).is_some())
        };
        sample.doubled = b"\t;,".iter().copied().filter(is_doubled).collect();
        Ok(sample)
    }

    /// The rows after line `number`.
    pub fn below(&self, number: u64) -> &[Line] {
        &self.rows[self.rows.partition_point(|line| line.number <= number)..]
    }

    /// The commonest number of fields under a separator, the largest of equals, and its rows.
    pub fn usual_width(&self, separator: Separator) -> (usize, usize) {
        let mut widths: Vec<_> = self
            .rows
            .iter()
            .map(|row| width(&cells(&row.text, separator)))
            .collect();
        widths.sort_unstable();
        let longest = widths.chunk_by(usize::eq).max_by_key(|run| run.len());
        longest.map_or((0, 0), |run| (run[0], run.len()))
    }

    /// The leading rows that are prose.
    pub fn titles(&self) -> &[Line] {
        let top = self.rows.iter().take(MAX_TITLES);
        &self.rows[..top.take_while(|line| is_title(&line.text)).count()]
    }

    /// The separators that are worth a try: runs only where the rows have them.
    pub fn separators(&self) -> impl DoubleEndedIterator<Item = Separator> + use<> {
        let doubled = self.doubled.clone();
        let is_possible = move |separator: &Separator| !matches!(separator, Separator::Run(byte) if !doubled.contains(byte));
        Separator::ALL.into_iter().filter(is_possible)
    }
}

/// Whether a line is prose and not damaged data: it starts with no number, and has no more numbers
/// than words.
pub fn is_title(line: &[u8]) -> bool {
    let words = line.split(|byte| b" \t,;\"'".contains(byte));
    let numeric: Vec<_> = words
        .filter(|word| !word.is_empty())
        .map(is_numeric)
        .collect();
    let numbers = numeric.iter().filter(|&&numeric| numeric).count();
    numeric.first() == Some(&false) && numbers * 2 <= numeric.len()
}

/// Whether a word is meant as a number, which a date or a time of day is not.
fn is_numeric(word: &[u8]) -> bool {
    let word = word.strip_prefix(b"-").unwrap_or(word);
    let is_date =
        word.iter().filter(|byte| b"-/".contains(byte)).count() > 1 || word.contains(&b':');
    word.first().is_some_and(u8::is_ascii_digit) && !is_date
}

/// The cells of one column.
pub fn column(rows: &[Line], separator: Separator, index: usize) -> Vec<&[u8]> {
    rows.iter()
        .filter_map(|row| cells(&row.text, separator).get(index).copied())
        .collect()
}

/// Whether nine in ten hold: a few odd rows do not change what a file is.
pub fn nearly_all(tests: impl IntoIterator<Item = bool>) -> bool {
    let (held, all) = tests.into_iter().fold((0, 0), |(held, all), test| {
        (held + usize::from(test), all + 1)
    });
    held * 10 >= all * 9
}
