//! Tables: formats with one request in each row, and each part of it in a column.
//!
//! The work is to find a file's [`Layout`]. With a `header`, it comes from a `known` table that
//! has the same names, or else from what the names mean (`named`). Without one, `headerless` tries
//! the known tables on the values. `unused` makes sure that no other column changes the meaning of
//! a row, and `reader` then streams the file.

mod header;
mod headerless;
mod known;
mod layout;
mod named;
mod reader;
mod unused;

pub use header::{Header, find as find_header};
pub use reader::open;

use super::sample::Sample;
use crate::trace::error::ParseError;
use crate::trace::reader::Context;
use crate::trace::{Format, Options, unit_check};
use layout::Layout;

pub fn layout(
    sample: &Sample,
    header: Option<&Header>,
    options: &Options,
    context: &mut Context,
) -> Result<Layout, ParseError> {
    if sample.rows.is_empty() {
        return Err(ParseError::fatal(
            "nothing but blank lines and comments, up to its end or for a whole MiB",
        ));
    }
    let mut layout = choose(sample, header, options, context)?;
    if let Some(header) = header.filter(|_| layout.header.is_some()) {
        unused::check(
            &mut layout,
            header,
            sample.below(header.number),
            options,
            context,
        )
        .map_err(|cause| ParseError::fatal(cause).on_line(header.number))?;
    }
    // A trace that names its files was written by this program, and is in bytes.
    if !(layout.format == Format::Plain && sample.names_devices) {
        let requests = layout.requests(&sample.rows);
        unit_check::enforce(layout.format, layout.units, &requests, options, context)?;
    }
    Ok(layout)
}

fn choose(
    sample: &Sample,
    header: Option<&Header>,
    options: &Options,
    context: &mut Context,
) -> Result<Layout, ParseError> {
    if options.columns.is_none()
        && let Some(layout) = header.and_then(|header| known::with_header(header, sample, options))
    {
        return Ok(layout);
    }
    let by_names = |format| matches!(format, Format::Plain | Format::Table | Format::Wpa);
    match (header, options.format) {
        (_, Some(format)) if !by_names(format) => headerless::forced(format, sample, options.unit),
        (Some(header), _) => named::layout(header, sample, options, context),
        (None, _) if options.columns.is_some() => {
            named::layout(&header::assume(sample), sample, options, context)
        }
        (None, Some(Format::Plain)) => headerless::forced(Format::Plain, sample, options.unit),
        (None, Some(_)) => Err(ParseError::fatal(
            "no header names an offset: give --columns",
        )),
        (None, None) => headerless::recognise(sample, options.unit),
    }
}
