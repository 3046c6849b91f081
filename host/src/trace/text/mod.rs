//! Formats of text lines.
//!
//! `lines`, `fields`, `number` and `clock` undo the ways in which people save a file. A file is
//! judged on a `sample` of its first lines. It is either the output of a tool, which one of
//! `formats` reads on the core in `parser`, or a `table` with a request in each row.

mod clock;
mod fields;
mod formats;
mod lines;
mod number;
mod operation;
mod parser;
mod rows;
mod sample;
mod table;

use super::Options;
use super::error::ParseError;
use super::peek::PeekReader;
use super::reader::{Context, Recognised};
use lines::Lines;
use parser::Text;
use sample::Sample;

pub(super) fn open(
    content: PeekReader,
    options: &Options,
    context: &mut Context,
) -> Result<Recognised, ParseError> {
    let mut lines = Lines::new(content)?;
    let sample = Sample::of(&mut lines)?;
    let header = table::find_header(&sample, options.columns.as_ref());
    let text = Text {
        sample: &sample,
        header: header.as_ref(),
        options,
    };
    if let Some(format) = formats::find(&text) {
        return (format.open)(lines, &text, context);
    }
    match table::layout(&sample, text.header, options, context) {
        Ok(layout) => Ok(table::open(lines, layout)),
        Err(error) => Err(match lines.failure() {
            // What little came out of a broken archive is not to blame.
            Err(broken) => broken,
            Ok(()) => formats::without_offsets(&sample).unwrap_or(error),
        }),
    }
}
