//! Where a table keeps the parts of a request, and how one row is read.

use crate::size::ByteSize;
use crate::trace::columns::Role;
use crate::trace::error::quote;
use crate::trace::reader::Context;
use crate::trace::text::fields::{Fields, Separator};
use crate::trace::text::lines::before_comment;
use crate::trace::text::number::{self, Decimal, NumberError};
use crate::trace::text::operation::OpEncoding;
use crate::trace::text::sample::{Line, column};
use crate::trace::units::{Raw, SECTOR};
use crate::trace::{Format, Op, Units};

/// A host's number stands above this many bits of its devices' numbers.
const DEVICE_BITS: u32 = 32;

#[derive(Clone, Debug)]
pub struct Layout {
    pub format: Format,
    pub detail: Option<String>,
    pub separator: Separator,
    /// The fields of a row. More may follow if they are empty, or in SPC.
    pub width: usize,
    /// The column of each [`Role`]. Without an op every row is a read, without a length one unit.
    pub columns: [Option<usize>; Role::ALL.len()],
    pub op_encoding: OpEncoding,
    pub decimal: Decimal,
    pub named_devices: bool,
    /// The names are of files or objects, in which letter case matters.
    pub devices_are_files: bool,
    pub units: Units,
    /// Up to this line, what is no row is a title.
    pub preamble: u64,
    /// The header's line number and text.
    pub header: Option<(u64, Vec<u8>)>,
    /// In a table of events, the column and the value of those that count.
    pub only_rows_with: Option<(usize, String)>,
    /// Unknown columns that are harmless while they keep their value, and what to say if not.
    pub constants: Vec<(usize, Vec<u8>, String)>,
}

/// Why a line is no row.
pub struct BadRow {
    pub cause: String,
    /// It has the format's shape, and only a value is wrong.
    pub keeps_shape: bool,
}

impl BadRow {
    fn malformed(cause: String) -> Self {
        Self {
            cause,
            keeps_shape: false,
        }
    }
}

impl Layout {
    /// A layout without columns or header, in bytes.
    pub fn new(format: Format, separator: Separator, width: usize) -> Self {
        Self {
            format,
            detail: None,
            separator,
            width,
            columns: Default::default(),
            op_encoding: OpEncoding::Words,
            decimal: Decimal::Unknown,
            named_devices: false,
            units: Units::new(1, 1, None),
            preamble: 0,
            header: None,
            devices_are_files: false,
            only_rows_with: None,
            constants: Vec::new(),
        }
    }

    #[inline]
    pub fn column(&self, role: Role) -> Option<usize> {
        self.columns[role as usize]
    }

    /// The cells of a role in these rows.
    pub fn cells<'a>(&self, role: Role, rows: &'a [Line]) -> Vec<&'a [u8]> {
        self.column(role)
            .map_or(Vec::new(), |index| column(rows, self.separator, index))
    }

    /// Learns the decimal mark from these rows.
    pub fn learn_decimal(&mut self, rows: &[Line]) {
        let column = |role, unit: ByteSize| {
            let cells = self.cells(role, rows);
            // Whoever parts fields with commas has a decimal point.
            let has_point = self.separator == Separator::Byte(b',')
                && cells.iter().any(|cell| cell.contains(&b'.'));
            // A lone column of `1.024` could be anything, and sizes in KiB can have fractions.
            (cells, self.width > 1 && unit.0 <= SECTOR && !has_point)
        };
        self.decimal = Decimal::of(&[
            column(Role::Offset, self.units.offset),
            column(Role::Length, self.units.length),
            (self.cells(Role::Time, rows), false),
        ]);
    }

    /// The good reads and writes among these rows, unscaled.
    pub fn requests(&self, rows: &[Line]) -> Vec<Raw> {
        let (mut fields, mut context) = (Fields::default(), Context::default());
        rows.iter()
            .filter_map(|row| self.read(&row.text, &mut fields, &mut context).ok()?)
            .collect()
    }

    /// Reads a line; `None` if it is a command that neither reads nor writes.
    #[inline]
    pub fn read(
        &self,
        line: &[u8],
        fields: &mut Fields,
        context: &mut Context,
    ) -> Result<Option<Raw>, BadRow> {
        self.read_exactly(line, fields, context)
            .or_else(|bad| match before_comment(line) {
                Some(line) => self.read_exactly(line, fields, context).map_err(|_| bad),
                None => Err(bad),
            })
    }

    fn read_exactly(
        &self,
        line: &[u8],
        fields: &mut Fields,
        context: &mut Context,
    ) -> Result<Option<Raw>, BadRow> {
        let mut is_split = fields.split(line, self.separator);
        // One row may have a doubled separator, where a short number is lined up by eye.
        if fields.len() > self.width
            && let Separator::Byte(byte) = self.separator
            && self.format != Format::Spc
            && fields.filled(line) > self.width
            && !(fields.split(line, Separator::Run(byte)) && fields.filled(line) == self.width)
        {
            is_split = fields.split(line, self.separator);
        }
        if !is_split {
            return Err(BadRow::malformed(format!(
                "a quote is left open or misplaced in {}",
                quote(line)
            )));
        }
        let too_many = || self.format != Format::Spc && fields.filled(line) > self.width;
        if fields.len() != self.width && (fields.len() < self.width || too_many()) {
            let (has, width) = (fields.len(), self.width);
            let (plural, line) = (if has == 1 { "" } else { "s" }, quote(line));
            return Err(BadRow::malformed(format!(
                "the row has {has} field{plural}, not {width}: {line}"
            )));
        }
        if let Some((index, step)) = &self.only_rows_with
            && !fields
                .get(line, *index)
                .eq_ignore_ascii_case(step.as_bytes())
        {
            return Ok(None);
        }
        let cell = |role| self.column(role).map(|index| fields.get(line, index));
        let op = match cell(Role::Op).map(|cell| (cell, self.op_encoding.read(cell))) {
            None => Op::Read,
            Some((_, Some(Some(op)))) => op,
            Some((_, Some(None))) => return Ok(None),
            Some((cell, None)) => {
                return Err(BadRow::malformed(format!(
                    "op {} is not {}",
                    quote(cell),
                    self.op_encoding.expects()
                )));
            }
        };
        let bad = |role: Role, cell: &[u8], error: NumberError| BadRow {
            cause: error.describe(role, cell),
            keeps_shape: error.keeps_shape(),
        };
        let whole = |role, absent| match cell(role) {
            Some(cell) => number::whole(cell, self.decimal).map_err(|error| bad(role, cell, error)),
            None => Ok(absent),
        };
        let (offset, length) = (whole(Role::Offset, 0)?, whole(Role::Length, 1)?);
        let time = match cell(Role::Time) {
            // Without a header, an empty cell may as well be another format.
            Some([]) if self.header.is_some() => None,
            Some(cell) => Some(
                number::real(cell, self.decimal).map_err(|error| bad(Role::Time, cell, error))?,
            ),
            None => None,
        };
        let mut device = match cell(Role::Device) {
            Some(name @ [_, ..]) if self.named_devices => context
                .devices
                .number(name, self.devices_are_files || name.contains(&b'/')),
            _ => whole(Role::Device, 0)?,
        };
        match cell(Role::Host) {
            Some([]) => return Err(bad(Role::Host, &[], NumberError::Missing)),
            Some(_) if device >> DEVICE_BITS != 0 => {
                return Err(BadRow::malformed(format!(
                    "device {device} of a host overflows 32 bits"
                )));
            }
            Some(host) => device |= context.hosts.number(host, false) << DEVICE_BITS,
            None => {}
        }
        Ok(Some(Raw {
            op,
            offset,
            length,
            device,
            time,
        }))
    }
}
