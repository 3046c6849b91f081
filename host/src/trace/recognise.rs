//! Chooses the reader for a file by its content.

use super::error::Fault;
use super::reader::{Notes, Recognised};
use super::window::Window;
use super::{Format, Options, Position, binary, text};

pub(super) fn recognise(
    mut content: Window,
    options: &Options,
    notes: &mut Notes,
) -> Result<Recognised, Fault> {
    if content.peek(1).is_empty() {
        content
            .failure()
            .map_err(|error| Fault::from(error).at(Position::Byte(0)))?;
        return Err(Fault::fatal("the file is empty"));
    }
    // Binary first: its tests are strict, and a record can start like a byte-order mark.
    let found = match binary::recognise(&mut content, options.format)? {
        Some(kind) => binary::open(kind, content, options, notes),
        None => text::open(content, options, notes)?,
    };
    if options.columns.is_some() && found.format != Format::Table {
        return Err(Fault::fatal(format!(
            "--columns is for tables, and this is {}",
            found.format
        )));
    }
    Ok(found)
}
