//! The reader of every format that has one request a row.

use std::collections::HashMap;

use super::fields::{Fields, Separator, cells, width};
use super::layout::Layout;
use super::lines::{Lines, blank_or_comment};
use super::sample::Sample;
use crate::trace::columns::Role;
use crate::trace::devices::parse_name_line;
use crate::trace::error::ParseError;
use crate::trace::reader::{Context, Reader, Recognised};
use crate::trace::units::Raw;
use crate::trace::{Format, Op, Position, Reason, Request, Unit};

struct Table {
    lines: Lines,
    layout: Layout,
    fields: Fields,
    /// For each device that the file has named, its number in the whole trace.
    named: HashMap<u64, u64>,
}

pub fn open(
    lines: Lines,
    layout: Layout,
    sample: &Sample,
    unit: Unit,
    context: &mut Context,
) -> Recognised {
    if let Some(warning) = layout
        .units
        .suspect_bytes(&layout.requests(&sample.rows), unit)
    {
        context.warn(&warning);
    }
    Recognised {
        format: layout.format,
        detail: layout.detail.clone(),
        units: layout.units,
        reader: Box::new(Table {
            lines,
            layout,
            fields: Fields::default(),
            named: HashMap::new(),
        }),
    }
}

/// The LIRS traces part their phases with these.
pub fn is_marker(line: &[u8]) -> bool {
    line.iter()
        .filter(|byte| !b" \t,;\"".contains(byte))
        .eq(b"*")
}

fn same_cells(a: &[u8], b: &[u8], separator: Separator) -> bool {
    let (a, b) = (cells(a, separator), cells(b, separator));
    width(&a) == width(&b) && a.iter().zip(&b).all(|(a, b)| a.eq_ignore_ascii_case(b))
}

impl Table {
    fn row(&mut self, context: &mut Context) -> Result<Option<Request>, ParseError> {
        let layout = &self.layout;
        loop {
            let number = self.lines.number() + 1;
            let Some(line) = self.lines.next()? else {
                return Ok(None);
            };
            let header = layout.header.as_ref();
            if header.is_some_and(|(at, _)| *at == number) {
                continue;
            }
            if let Some(reason) = blank_or_comment(line) {
                match parse_name_line(line).filter(|_| layout.format == Format::Plain) {
                    Some((device, name)) => {
                        self.named
                            .insert(device, context.devices.file(&name, true, Some(device)));
                    }
                    None => context.skip(reason),
                }
                continue;
            }
            let reason = match layout.read(line, &mut self.fields, context) {
                Ok(Some(mut raw)) => {
                    if let Some(&device) = self.named.get(&raw.device) {
                        raw.device = device;
                    }
                    for role in [Role::Offset, Role::Length] {
                        if layout.column(role) == Some(layout.width - 1) {
                            self.lines.warn_if_unterminated(role, context);
                        }
                    }
                    return layout.units.scale(raw).map(Some);
                }
                Ok(None) => Reason::NotReadOrWrite,
                Err(_) if number <= layout.preamble => Reason::Title,
                Err(_) if layout.format == Format::Blocks && is_marker(line) => Reason::Marker,
                Err(_)
                    if header.is_some_and(|(_, text)| same_cells(text, line, layout.separator)) =>
                {
                    Reason::RepeatedHeader
                }
                Err(bad) => return Err(ParseError::record(bad.cause)),
            };
            context.skip(reason);
        }
    }
}

impl Reader for Table {
    fn next(&mut self, context: &mut Context) -> Result<Option<Request>, ParseError> {
        if self.layout.format == Format::Blocks
            && self.layout.width == 1
            && let Some(offset) = self.lines.bare_number()
        {
            let raw = Raw {
                op: Op::Read,
                offset,
                length: 1,
                device: 0,
                time: None,
            };
            return self.layout.units.scale(raw).map(Some);
        }
        self.row(context)
    }

    fn position(&self) -> Position {
        Position::Line(self.lines.number())
    }
}
