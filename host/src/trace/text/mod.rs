//! Formats of text lines.
//!
//! `lines`, `fields` and `number` undo the ways in which people save a file. `header` and
//! `headerless` work out a table's `layout` from a `sample` of its first lines, and `table` then
//! streams it.

mod blkparse;
mod fields;
mod fio;
mod header;
mod headerless;
mod known;
mod layout;
mod lines;
mod named;
mod number;
mod operation;
mod sample;
mod table;

use super::error::ParseError;
use super::peek::PeekReader;
use super::reader::{Context, Recognised};
use super::{Format, Options};
use lines::Lines;
use sample::Sample;

pub(super) fn open(
    content: PeekReader,
    options: &Options,
    context: &mut Context,
) -> Result<Recognised, ParseError> {
    let mut lines = Lines::new(content)?;
    let sample = Sample::of(&mut lines)?;
    let is = |format, fits: fn(&Sample) -> bool| {
        options
            .format
            .map_or_else(|| fits(&sample), |forced| forced == format)
    };
    if is(Format::Fio, fio::fits) {
        return fio::open(lines, &sample, options.unit);
    }
    if is(Format::Blkparse, blkparse::fits) {
        return Ok(blkparse::open(lines, options.unit));
    }
    match layout(&sample, options, context) {
        Ok(layout) => Ok(table::open(lines, layout, &sample, options.unit, context)),
        // What little came out of a broken archive is not to blame.
        Err(error) => Err(lines.failure().err().unwrap_or(error)),
    }
}

fn layout(
    sample: &Sample,
    options: &Options,
    context: &mut Context,
) -> Result<layout::Layout, ParseError> {
    if sample.rows.is_empty() {
        return Err(ParseError::fatal(
            "nothing but blank lines and comments, up to its end or for a whole MiB",
        ));
    }
    let header = header::find(sample, options.columns.as_ref());
    if options.columns.is_none()
        && let Some(layout) = header
            .as_ref()
            .and_then(|h| known::with_header(h, sample, options))
    {
        return Ok(layout);
    }
    let by_names = |format| matches!(format, Format::Plain | Format::Table | Format::Wpa);
    match (header, options.format) {
        (_, Some(format)) if !by_names(format) => headerless::forced(format, sample, options.unit),
        (Some(header), _) => named::layout(&header, sample, options, context),
        (None, _) if options.columns.is_some() => {
            named::layout(&header::assume(sample), sample, options, context)
        }
        (None, Some(_)) => Err(ParseError::fatal(
            "no header names an offset: give --columns",
        )),
        (None, None) => headerless::recognise(sample, options.unit),
    }
}
