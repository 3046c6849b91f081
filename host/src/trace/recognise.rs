//! Chooses the reader for a file by its content.

use super::error::ParseError;
use super::peek::PeekReader;
use super::reader::{Context, Recognised};
use super::{Format, Options, Position, binary, text};

pub(super) fn recognise(
    mut content: PeekReader,
    options: &Options,
    context: &mut Context,
) -> Result<Recognised, ParseError> {
    if content.peek(1).is_empty() {
        content
            .failure()
            .map_err(|error| ParseError::from(error).at(Position::Byte(0)))?;
        return Err(ParseError::fatal("the file is empty"));
    }
    // Binary first: its tests are strict, and a record can start like a byte-order mark.
    let found = match binary::recognise(&mut content, options.format)? {
        Some(kind) => binary::open(kind, content, options, context),
        None => text::open(content, options, context)?,
    };
    if options.columns.is_some() && found.format != Format::Table {
        return Err(ParseError::fatal(format!(
            "--columns is for tables, and this is {}",
            found.format
        )));
    }
    Ok(found)
}
