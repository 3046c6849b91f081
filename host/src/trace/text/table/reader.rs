//! The reader of every format that has one request a row.

use std::collections::HashMap;

use super::layout::Layout;
use crate::trace::columns::Role;
use crate::trace::devices::parse_name_line;
use crate::trace::error::ParseError;
use crate::trace::reader::{Context, Reader, Recognised};
use crate::trace::text::fields::{Fields, Separator, cells, width};
use crate::trace::text::lines::{Lines, blank_or_comment};
use crate::trace::units::Raw;
use crate::trace::{Format, Op, Position, Reason, Request};

struct Table {
    lines: Lines,
    layout: Layout,
    fields: Fields,
    has_rows: bool,
    /// For each device that the file has named, its number in the whole trace.
    named: HashMap<u64, u64>,
}

pub fn open(lines: Lines, layout: Layout) -> Recognised {
    let (format, units, detail) = (layout.format, layout.units, layout.detail.clone());
    let table = Table {
        lines,
        layout,
        fields: Fields::default(),
        named: HashMap::new(),
        has_rows: false,
    };
    Recognised::new(format, units, table).with_detail(detail)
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
            let Some((line, terminated)) = self.lines.next()? else {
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
                    for (index, value, question) in &layout.constants {
                        if self.fields.get(line, *index) != value {
                            return Err(ParseError::fatal(question));
                        }
                    }
                    for role in [Role::Offset, Role::Length] {
                        if !terminated && layout.column(role) == Some(layout.width - 1) {
                            context.warn_of_missing_line_end(role);
                        }
                    }
                    self.has_rows = true;
                    return layout.units.scale(raw).map(Some);
                }
                Ok(None) if layout.only_rows_with.is_some() => Reason::OtherEvent,
                Ok(None) => Reason::NotReadOrWrite,
                Err(_) if number <= layout.preamble => Reason::Title,
                Err(_) if layout.format == Format::Blocks && is_marker(line) => Reason::Marker,
                Err(_)
                    if header.is_some_and(|(_, text)| same_cells(text, line, layout.separator)) =>
                {
                    Reason::RepeatedHeader
                }
                Err(bad) if !terminated && !bad.keeps_shape && self.has_rows => {
                    context.skip_cut_off_line(line);
                    continue;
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
