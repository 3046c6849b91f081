//! The SCSI commands that VMware's `vscsiStats` records.

use super::records::{Records, little};
use crate::trace::error::ParseError;
use crate::trace::peek::PeekReader;
use crate::trace::reader::Recognised;
use crate::trace::units::{MICROSECOND, Raw, SECTOR};
use crate::trace::{Format, Op, Unit, Units};

/// A record's size, and the offsets of the fields that move between versions.
#[derive(Clone, Copy)]
pub struct Version {
    number: u8,
    size: usize,
    /// Two bytes, followed by the two of the version.
    opcode_at: usize,
    length_at: usize,
}

const VERSIONS: [Version; 2] = [
    Version {
        number: 1,
        size: 32,
        opcode_at: 12,
        length_at: 4,
    },
    Version {
        number: 2,
        size: 40,
        opcode_at: 0,
        length_at: 8,
    },
];
const SECTOR_AT: usize = 16;
const TIME_AT: usize = 24;

impl Version {
    /// The version that half the records carry, one of them at least a read or a write.
    pub fn of(head: &[u8]) -> Option<Self> {
        VERSIONS.into_iter().find(|version| {
            let opcodes = || {
                head.chunks_exact(version.size)
                    .filter_map(|r| version.opcode(r))
            };
            opcodes().count() * 2 >= head.len() / version.size
                && opcodes().any(|opcode| Op::from_scsi(opcode).is_some())
        })
    }

    /// `None` if the record is not of this version.
    fn opcode(&self, record: &[u8]) -> Option<u64> {
        let opcode = little::<2>(record, self.opcode_at);
        (record[self.opcode_at + 3] == self.number && opcode <= 0xFF).then_some(opcode)
    }
}

pub fn open(content: PeekReader, version: Version, unit: Unit) -> Recognised {
    let units = Units::new(SECTOR, 1, Some(MICROSECOND)).with(unit);
    let number = version.number;
    let reader = Records::new(content).of_size(version.size, units, move |record| {
        let foreign = || ParseError::record(format!("not a vscsi record of version {number}"));
        let opcode = version.opcode(record).ok_or_else(foreign)?;
        Ok(Op::from_scsi(opcode).map(|op| Raw {
            op,
            offset: little::<8>(record, SECTOR_AT),
            length: little::<4>(record, version.length_at),
            device: 0,
            time: Some(little::<8>(record, TIME_AT).into()),
        }))
    });
    Recognised::new(Format::Vscsi, units, reader).with_detail(format!("version {number}"))
}
