//! The tables that published traces come in, with their columns as their owners name them.

use std::time::Duration;

use super::header::Header;
use super::layout::Layout;
use crate::trace::columns::Role::{self, Device, Host, Length, Offset, Op, Time};
use crate::trace::text::fields::Separator;
use crate::trace::text::operation::OpEncoding;
use crate::trace::text::sample::{Line, Sample};
use crate::trace::units::{BLOCK, MICROSECOND, MILLISECOND, NANOSECOND, SECOND, SECTOR, TICK};
use crate::trace::{Format, Options, Unit, Units};

pub struct KnownTable {
    pub format: Format,
    /// In the order of a file without a header.
    pub columns: &'static [(&'static str, Option<Role>)],
    op_encoding: OpEncoding,
    units: Units,
}

#[rustfmt::skip]
pub const KNOWN_TABLES: &[KnownTable] = &[
    KnownTable {
        format: Format::Blocks,
        columns: &[("block", Some(Offset))],
        op_encoding: OpEncoding::Words,
        units: Units::new(BLOCK, BLOCK, None),
    },
    KnownTable {
        format: Format::Arc,
        columns: &[("startingblock", Some(Offset)), ("numberofblocks", Some(Length)), ("ignore", None),
            ("requestnumber", None)],
        op_encoding: OpEncoding::Words,
        units: Units::new(SECTOR, SECTOR, None),
    },
    KnownTable {
        format: Format::DiskSim,
        columns: &[("time", Some(Time)), ("devno", Some(Device)), ("blkno", Some(Offset)),
            ("bcount", Some(Length)), ("flags", Some(Op))],
        op_encoding: OpEncoding::Flags,
        units: Units::new(SECTOR, SECTOR, Some(MILLISECOND)),
    },
    KnownTable {
        format: Format::Tencent,
        columns: &[("timestamp", Some(Time)), ("offset", Some(Offset)), ("size", Some(Length)),
            ("iotype", Some(Op)), ("volumeid", Some(Device))],
        op_encoding: OpEncoding::OneIsWrite,
        units: Units::new(SECTOR, SECTOR, Some(SECOND)),
    },
    KnownTable {
        format: Format::Alibaba,
        columns: &[("deviceid", Some(Device)), ("opcode", Some(Op)), ("offset", Some(Offset)),
            ("length", Some(Length)), ("timestamp", Some(Time))],
        op_encoding: OpEncoding::Words,
        units: Units::new(1, 1, Some(MICROSECOND)),
    },
    KnownTable {
        format: Format::Spc,
        columns: &[("asu", Some(Device)), ("lba", Some(Offset)), ("size", Some(Length)),
            ("opcode", Some(Op)), ("timestamp", Some(Time))],
        op_encoding: OpEncoding::Words,
        units: Units::new(SECTOR, 1, Some(SECOND)),
    },
    KnownTable {
        format: Format::Msr,
        columns: &[("timestamp", Some(Time)), ("hostname", Some(Host)), ("disknumber", Some(Device)),
            ("type", Some(Op)), ("offset", Some(Offset)), ("size", Some(Length)), ("responsetime", None)],
        op_encoding: OpEncoding::Words,
        units: Units::new(1, 1, Some(TICK)),
    },
    KnownTable {
        format: Format::Systor,
        columns: &[("timestamp", Some(Time)), ("response", None), ("iotype", Some(Op)),
            ("lun", Some(Device)), ("offset", Some(Offset)), ("size", Some(Length))],
        op_encoding: OpEncoding::WordsOrBlank,
        units: Units::new(1, 1, Some(SECOND)),
    },
    KnownTable {
        format: Format::VscsiCsv,
        columns: &[("version", None), ("time", Some(Time)), ("op", Some(Op)), ("size", Some(Length)),
            ("lbn", Some(Offset))],
        op_encoding: OpEncoding::Scsi,
        units: Units::new(SECTOR, 1, Some(SECOND)),
    },
];

/// The plain format as `tail` or `grep` leaves it, with each of its three widths.
#[rustfmt::skip]
pub const HEADERLESS_PLAIN: [KnownTable; 3] = [
    plain(&[("op", Some(Op)), ("offset", Some(Offset)), ("length", Some(Length))], None),
    plain(&[("op", Some(Op)), ("offset", Some(Offset)), ("length", Some(Length)), ("device", Some(Device))], None),
    plain(&[("op", Some(Op)), ("offset", Some(Offset)), ("length", Some(Length)), ("device", Some(Device)),
        ("time", Some(Time))], Some(SECOND)),
];

const fn plain(
    columns: &'static [(&'static str, Option<Role>)],
    time: Option<Duration>,
) -> KnownTable {
    KnownTable {
        format: Format::Plain,
        columns,
        op_encoding: OpEncoding::Words,
        units: Units::new(1, 1, time),
    }
}

impl KnownTable {
    /// The layout of `rows`, given where each of this table's columns is.
    pub fn layout(
        &self,
        indices: impl IntoIterator<Item = usize>,
        (separator, width): (Separator, usize),
        rows: &[Line],
        unit: Unit,
    ) -> Layout {
        let mut layout = Layout::new(self.format, separator, width);
        for ((_, role), index) in self.columns.iter().zip(indices) {
            if let Some(role) = role {
                layout.columns[*role as usize] = Some(index);
            }
        }
        (layout.op_encoding, layout.units) = (self.op_encoding, self.units);
        layout.learn_decimal(rows);
        // DiskSim counts milliseconds with a fraction. MQSim took its columns, in whole nanoseconds.
        if self.format == Format::DiskSim {
            let has_fraction = layout
                .requests(rows)
                .iter()
                .any(|r| r.time.is_some_and(|t| t.billionths > 0));
            let six_decimals = |cell: &&[u8]| cell.ends_with(b".000000");
            if !has_fraction && !layout.cells(Time, rows).iter().any(six_decimals) {
                layout.units.time = Some(NANOSECOND);
            }
        }
        layout.units = layout.units.with(unit);
        layout
    }

    fn with_header(&self, header: &Header, rows: &[Line], unit: Unit) -> Option<Layout> {
        let only = |name: &str| match header.find(name)[..] {
            [index] => Some(index),
            _ => None,
        };
        let indices: Vec<_> = self
            .columns
            .iter()
            .map(|(name, _)| only(name))
            .collect::<Option<_>>()?;
        // A header that adds units or roles of its own knows better than we do.
        let says_more = header
            .names
            .iter()
            .enumerate()
            .any(|(index, name)| match name.meaning() {
                Some(meaning) if indices.contains(&index) => name.unit(meaning.role).is_some(),
                Some(meaning) => !meaning.weak,
                None => self.format == Format::Blocks,
            });
        if says_more {
            return None;
        }
        let mut layout = self.layout(indices, (header.separator, header.names.len()), rows, unit);
        header.place_in(&mut layout);
        let ops = layout.cells(Op, rows);
        let known = ops
            .iter()
            .filter(|cell| self.op_encoding.read(cell).is_some())
            .count();
        let is_flag =
            self.op_encoding == OpEncoding::Scsi && OpEncoding::of(&ops) != Some(OpEncoding::Scsi);
        (known * 2 >= ops.len() && !is_flag).then_some(layout)
    }
}

/// The layout of the published table whose names the header has, in any order.
pub fn with_header(header: &Header, sample: &Sample, options: &Options) -> Option<Layout> {
    let allowed = |table: &&KnownTable| options.format.is_none_or(|forced| forced == table.format);
    let rows = sample.below(header.number);
    KNOWN_TABLES
        .iter()
        .filter(allowed)
        .find_map(|table| table.with_header(header, rows, options.unit))
}
