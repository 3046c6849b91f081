//! The layout of a table from the names of its columns, and from its values where names leave
//! doubt.

mod units;

use super::header::Header;
use super::layout::Layout;
use crate::size::ByteSize;
use crate::trace::columns::{Hint, Meaning, Name, Role, Selector, is_descriptor};
use crate::trace::error::ParseError;
use crate::trace::reader::Context;
use crate::trace::text::fields::cells;
use crate::trace::text::number::{self, NumberError};
use crate::trace::text::operation::{OpEncoding, boolean};
use crate::trace::text::sample::{Line, Sample, nearly_all};
use crate::trace::units::SECTOR;
use crate::trace::{Format, Options};

/// A column and what its name says.
type Choice = Option<(usize, Hint)>;

struct Table<'a> {
    header: &'a Header,
    rows: &'a [Line],
    /// The rows, split once: a wide table has many columns to look at.
    cells: Vec<Vec<&'a [u8]>>,
    options: &'a Options,
}

pub fn layout(
    header: &Header,
    sample: &Sample,
    options: &Options,
    context: &mut Context,
) -> Result<Layout, ParseError> {
    let rows = sample.below(header.number);
    let cells = rows
        .iter()
        .map(|row| cells(&row.text, header.separator))
        .collect();
    let table = Table {
        header,
        rows,
        cells,
        options,
    };
    table
        .layout(context)
        .map_err(|cause| ParseError::fatal(cause).on_line(header.number.max(1)))
}

impl Table<'_> {
    fn layout(&self, context: &mut Context) -> Result<Layout, String> {
        let mut layout = Layout::new(
            self.format(),
            self.header.separator,
            self.header.names.len(),
        );
        self.header.place_in(&mut layout);
        let mut hints = [Hint::None; Role::ALL.len()];
        for role in Role::ALL {
            if let Some((index, hint)) = self.choose(role, &layout)? {
                (layout.columns[role as usize], hints[role as usize]) = (Some(index), hint);
            }
            if role == Role::Offset {
                layout.units.offset = self.offset_unit(&layout, hints[role as usize])?;
            }
        }
        let device = layout
            .column(Role::Device)
            .map(|index| &self.header.names[index]);
        layout.devices_are_files = device
            .and_then(Name::meaning)
            .is_none_or(|meaning| meaning.weak);
        // Each process has descriptors of its own.
        if device.is_some_and(is_descriptor)
            && layout.column(Role::Host).is_none()
            && self.given(Role::Host)?.is_none()
        {
            layout.columns[Role::Host as usize] = self.header.find("pid").first().copied();
        }
        match layout.column(Role::Op) {
            Some(index) => {
                layout.op_encoding = self.op_encoding(index, hints[Role::Op as usize])?
            }
            None => context.warn("no column says read or write: every request is taken as a read"),
        }
        let length = hints[Role::Length as usize];
        if let Hint::Bytes(unit) = length {
            layout.units.length = ByteSize(unit);
        }
        layout.learn_decimal(self.rows);
        layout.named_devices = !self.holds_numbers(&layout, Role::Device);
        // Times matter least, so a column of dates does not stand in the way.
        if layout.format != Format::Plain && !self.holds_numbers(&layout, Role::Time) {
            let index = layout.columns[Role::Time as usize]
                .take()
                .unwrap_or_default();
            context.warn(&format!(
                "{} holds no numbers, so times are not read",
                self.label(index)
            ));
        }
        let requests = layout.requests(self.rows);
        layout.units.length = self.length_unit(&layout, length, &requests)?;
        if let Some(index) = layout.column(Role::Time) {
            layout.units.time = self.time_unit(&layout, hints[Role::Time as usize], &requests);
            if layout.units.time.is_none() {
                let label = self.label(index);
                context.warn(&format!(
                    "{label} has no unit, so times are not read: give one, as in --unit time=us"
                ));
            }
        }
        layout.detail = (layout.format == Format::Table).then(|| self.describe(&layout));
        Ok(layout)
    }

    fn format(&self) -> Format {
        let has = |names: &[&str]| names.iter().all(|name| !self.header.find(name).is_empty());
        match self.options.format {
            _ if self.options.columns.is_some() => Format::Table,
            Some(Format::Table) => Format::Table,
            _ if has(&["iotype", "minoffset"]) => Format::Wpa,
            _ if has(&["op", "offset", "length"]) => Format::Plain,
            _ => Format::Table,
        }
    }

    fn label(&self, index: usize) -> String {
        match self.header.names[index].bare.as_str() {
            "" => format!("column {}", index + 1),
            _ => format!("column `{}`", self.header.labels[index]),
        }
    }

    fn values(&self, index: usize) -> Vec<&[u8]> {
        self.cells
            .iter()
            .filter_map(|row| row.get(index).copied())
            .collect()
    }

    fn holds_numbers(&self, layout: &Layout, role: Role) -> bool {
        let cells = layout.cells(role, self.rows);
        let is_word =
            |cell: &&&[u8]| number::real(cell, layout.decimal) == Err(NumberError::NotANumber);
        // Linux's `8,16` is a name, though it reads as a number.
        let is_pair = |cell: &&&[u8]| {
            role == Role::Device
                && cell.contains(&b',')
                && number::whole(cell, layout.decimal) == Err(NumberError::Fraction)
        };
        cells
            .iter()
            .filter(|cell| is_word(cell) || is_pair(cell))
            .count()
            * 2
            <= cells.len()
    }

    /// The column that `--columns` gives for a role, if it speaks of the role.
    fn given(&self, role: Role) -> Result<Option<Choice>, String> {
        let Some(columns) = &self.options.columns else {
            return Ok(None);
        };
        let Some((meaning, selector)) = columns
            .given
            .iter()
            .find(|(meaning, _)| meaning.role == role)
        else {
            return Ok(columns.complete.then_some(None));
        };
        let count = self.header.names.len();
        let index = match selector {
            Selector::Nothing => return Ok(Some(None)),
            Selector::Index(index) if *index < count => *index,
            Selector::Index(index) => {
                return Err(format!(
                    "--columns names column {}, and the rows have {count}",
                    index + 1
                ));
            }
            Selector::Name(name) => match self.header.find(name)[..] {
                [index] => index,
                [] => return Err(format!("--columns names `{name}`, which no header has")),
                _ => {
                    return Err(format!(
                        "several columns are named `{name}`: give its number in --columns"
                    ));
                }
            },
        };
        let name = &self.header.names[index];
        let own = name
            .meaning()
            .filter(|own| own.role == role)
            .map(|own| own.hint)
            .or(name.unit(role));
        let hint = if meaning.hint == Hint::None {
            own.unwrap_or(Hint::None)
        } else {
            meaning.hint
        };
        Ok(Some(Some((index, hint))))
    }

    fn choose(&self, role: Role, layout: &Layout) -> Result<Choice, String> {
        if let Some(choice) = self.given(role)? {
            return Ok(choice);
        }
        let mut taken: Vec<_> = layout.columns.iter().flatten().copied().collect();
        for other in Role::ALL {
            taken.extend(self.given(other)?.flatten().map(|(index, _)| index));
        }
        let free = || (0..self.header.names.len()).filter(|index| !taken.contains(index));
        let mut named: Vec<(usize, Meaning)> = free()
            .filter_map(|index| Some((index, self.header.names[index].meaning()?)))
            .filter(|(_, meaning)| meaning.role == role)
            .collect();
        match role {
            Role::Op => {
                // Words such as `Read` show the column, whatever its name.
                let encoding_of = |index: usize| OpEncoding::of(&self.values(index));
                if named.iter().any(|(index, _)| encoding_of(*index).is_some()) {
                    named.retain(|(index, _)| encoding_of(*index).is_some());
                } else if named.iter().all(|(_, meaning)| meaning.weak) {
                    if let Some(index) =
                        free().find(|index| encoding_of(*index) == Some(OpEncoding::Words))
                    {
                        return Ok(Some((index, Hint::None)));
                    }
                    named.retain(|(index, _)| {
                        nearly_all(self.values(*index).iter().map(|c| boolean(c).is_some()))
                    });
                }
            }
            // A sector belongs to a disk, whichever file lies there.
            Role::Device if layout.units.offset.0 == SECTOR || layout.format == Format::Wpa => {
                named.retain(|(_, meaning)| !meaning.weak);
            }
            Role::Device => {
                // A path says more than a descriptor, and a name more than an inode's number.
                let rank = |index: usize| match &self.header.names[index] {
                    name if is_descriptor(name) => 2,
                    name => usize::from(name.bare.starts_with("ino")),
                };
                let best = named.iter().map(|(index, _)| rank(*index)).min();
                named.retain(|(index, _)| Some(rank(*index)) == best);
            }
            Role::Time => named.truncate(1),
            _ => {}
        }
        if named.iter().any(|(_, meaning)| !meaning.weak) {
            named.retain(|(_, meaning)| !meaning.weak);
        }
        match named[..] {
            [] => Ok(None),
            [(index, meaning)] => Ok(Some((index, meaning.hint))),
            [(first, _), (second, _), ..] => Err(format!(
                "{} and {} could both be the {role}: choose one, as in --columns {role}={}",
                self.label(first),
                self.label(second),
                first + 1
            )),
        }
    }

    fn op_encoding(&self, index: usize, hint: Hint) -> Result<OpEncoding, String> {
        let values = self.values(index);
        let numbers = values
            .iter()
            .filter(|cell| number::hex(cell).is_ok() || boolean(cell).is_some());
        match (hint, OpEncoding::of(&values)) {
            (_, Some(op_encoding)) => Ok(op_encoding),
            (Hint::OneIsRead, _) => Ok(OpEncoding::OneIsRead),
            (Hint::OneIsWrite, _) => Ok(OpEncoding::OneIsWrite),
            _ if numbers
                .filter(|cell| OpEncoding::Words.read(cell).is_none())
                .count()
                * 2
                > values.len() =>
            {
                Err(format!(
                    "{} holds numbers, and formats differ on which is a read: \
                 give --columns read={number} if 1 is a read, or write={number} if 1 is a write",
                    self.label(index),
                    number = index + 1
                ))
            }
            _ => Ok(OpEncoding::Words),
        }
    }

    fn describe(&self, layout: &Layout) -> String {
        let name = |index: usize| self.header.labels[index].as_str();
        let used = Role::ALL
            .into_iter()
            .filter_map(|role| Some(format!("{role}={}", name(layout.column(role)?))));
        let unused = (0..layout.width).filter(|index| !layout.columns.contains(&Some(*index)));
        let (used, unused): (Vec<_>, Vec<_>) = (used.collect(), unused.map(name).collect());
        const MAX_SHOWN: usize = 12;
        match unused.len() {
            0 => used.join(", "),
            count if count > MAX_SHOWN => format!("{}; not used: {count} others", used.join(", ")),
            _ => format!("{}; not used: {}", used.join(", "), unused.join(", ")),
        }
    }
}
