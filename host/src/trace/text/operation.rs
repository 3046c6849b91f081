//! The ways in which a column says read or write.

use super::fields::is_any;
use super::number::{self, Decimal};
use crate::trace::Op;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OpEncoding {
    /// `R`, `Write`, `flush`, or Linux's flags such as `WS`.
    Words,
    /// Words, where a blank is a command whose direction was lost.
    WordsOrBlank,
    /// A SCSI opcode in hexadecimal.
    Scsi,
    OneIsRead,
    OneIsWrite,
    /// DiskSim's flags in hexadecimal: bit 0 is set for a read.
    Flags,
}

/// The bits that `disksim_reqflags.h` defines.
const DISKSIM_FLAGS: u64 = 0xF000_03FF;

impl OpEncoding {
    /// `Some(None)` is a command that neither reads nor writes; `None` is no command at all.
    #[inline]
    pub fn read(self, cell: &[u8]) -> Option<Option<Op>> {
        let read_if = |read: bool| Some(Op::read_if(read));
        match self {
            Self::WordsOrBlank if cell.is_empty() => Some(None),
            Self::Words | Self::WordsOrBlank => word(cell),
            Self::Scsi => hex(cell).filter(|&code| code <= 0xFF).map(Op::from_scsi),
            Self::OneIsRead => boolean(cell).map(read_if),
            Self::OneIsWrite => boolean(cell).map(|write| read_if(!write)),
            Self::Flags => hex(cell)
                .filter(|bits| bits & !DISKSIM_FLAGS == 0)
                .map(|bits| read_if(bits & 1 == 1)),
        }
    }

    /// What a cell should be, for a message.
    pub fn expects(self) -> &'static str {
        match self {
            Self::Words | Self::WordsOrBlank => "a read, a write or another known command",
            Self::Scsi => "a SCSI opcode",
            Self::OneIsRead | Self::OneIsWrite => "0 or 1",
            Self::Flags => "a set of DiskSim flags",
        }
    }

    /// The op_encoding that speaks for itself in half of these cells. Zeros and ones do not.
    pub fn of(cells: &[&[u8]]) -> Option<Self> {
        [Self::Words, Self::Scsi].into_iter().find(|op_encoding| {
            // A lone `8` is more likely a count than READ(6).
            let clear = |cell: &[u8]| *op_encoding == Self::Words || cell.len() > 1;
            let known = || {
                cells
                    .iter()
                    .filter(|c| clear(c))
                    .filter_map(|cell| op_encoding.read(cell))
            };
            let speaking = if *op_encoding == Self::Words {
                known().count()
            } else {
                known().flatten().count()
            };
            // A column of `D` alone is more likely blktrace's action than discards.
            let transfers =
                |cell: &&[u8]| cell.len() > 1 || b"rRwW".contains(cell.first().unwrap_or(&0));
            let moves_data =
                |cell: &&[u8]| clear(cell) && op_encoding.read(cell).flatten().is_some();
            cells.iter().any(|cell| transfers(cell) && moves_data(cell))
                && speaking * 2 >= cells.len()
        })
    }
}

/// A spreadsheet may have added `.0`.
fn hex(cell: &[u8]) -> Option<u64> {
    number::hex(cell.strip_suffix(b".0").unwrap_or(cell)).ok()
}

pub fn boolean(cell: &[u8]) -> Option<bool> {
    match number::digits(cell) {
        Some(number) => (number <= 1).then_some(number == 1),
        None if is_any(cell, &["true", "yes"]) => Some(true),
        None if is_any(cell, &["false", "no"]) => Some(false),
        None => number::whole(cell, Decimal::Unknown)
            .ok()
            .filter(|&n| n <= 1)
            .map(|n| n == 1),
    }
}

/// A discard changes its blocks, so it is a write.
const DISCARD: Option<Option<Op>> = Some(Some(Op::Write));

fn word(cell: &[u8]) -> Option<Option<Op>> {
    let mut lower = [0; 16];
    let lower = lower.get_mut(..cell.len())?;
    lower.copy_from_slice(cell);
    lower.make_ascii_lowercase();
    match &*lower {
        b"r" | b"read" | b"rd" | b"diskread" | b"pread" | b"pread64" | b"readv" | b"preadv"
        | b"preadv2" | b"fread" | b"readfile" | b"get" | b"getobject" | b"load" => {
            Some(Some(Op::Read))
        }
        b"w" | b"write" | b"wr" | b"diskwrite" | b"pwrite" | b"pwrite64" | b"writev"
        | b"pwritev" | b"pwritev2" | b"fwrite" | b"writefile" | b"put" | b"putobject"
        | b"store" => Some(Some(Op::Write)),
        b"trim" | b"t" | b"discard" | b"unmap" => DISCARD,
        b"flush" | b"diskflush" | b"sync" | b"fsync" | b"datasync" | b"fdatasync" | b"other"
        | b"open" | b"openat" | b"close" | b"seek" | b"lseek" | b"stat" | b"fstat" | b"head"
        | b"list" => Some(None),
        flags => rwbs(flags),
    }
}

/// Linux's flags, in lower case: perhaps a flush, then the operation, then its qualifiers.
fn rwbs(flags: &[u8]) -> Option<Option<Op>> {
    let flags = match flags {
        [b'f', rest @ ..] if matches!(rest, [b'r' | b'w' | b'd' | b'n', ..]) => rest,
        _ => flags,
    };
    let (operation, qualifiers) = flags.split_first()?;
    // In their fixed order, so that few ordinary words pass for flags.
    let mut order = b"zbefasmeu".iter();
    if !qualifiers
        .iter()
        .all(|flag| order.any(|known| known == flag))
    {
        return None;
    }
    match operation {
        b'r' => Some(Some(Op::Read)),
        b'w' => Some(Some(Op::Write)),
        b'd' => DISCARD,
        b'f' => Some(None),
        // `NA` is a missing value, and no kernel reads ahead without reading.
        b'n' if !qualifiers.contains(&b'a') => Some(None),
        _ => None,
    }
}
