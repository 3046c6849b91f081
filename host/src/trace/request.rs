//! What a trace is made of.

use std::time::Duration;

/// The longest request that a trace may hold: 4 GiB.
pub const MAX_LENGTH: u64 = 4 << 30;

/// The direction of a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Op {
    /// From the device.
    Read,
    /// To the device.
    Write,
}

impl Op {
    pub(super) fn read_if(is_read: bool) -> Self {
        if is_read { Self::Read } else { Self::Write }
    }

    /// The direction of SCSI's READ and WRITE commands of 6, 10, 12 and 16 bytes.
    pub(super) fn from_scsi(opcode: u64) -> Option<Self> {
        match opcode {
            0x08 | 0x28 | 0xA8 | 0x88 => Some(Self::Read),
            0x0A | 0x2A | 0xAA | 0x8A => Some(Self::Write),
            _ => None,
        }
    }
}

/// One read or write.
///
/// In a request from a [`Trace`](super::Trace), `length` is between 1 and [`MAX_LENGTH`], and
/// `offset + length` does not overflow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Request {
    /// Read or write.
    pub op: Op,
    /// The first byte.
    pub offset: u64,
    /// The number of bytes.
    pub length: u64,
    /// The address space. Device numbers can be large and far apart.
    pub device: u64,
    /// When it was issued, on the trace's own clock: that need not start at zero, and can step back.
    pub time: Option<Duration>,
}

impl Request {
    /// On device 0, and with no time.
    pub fn new(op: Op, offset: u64, length: u64) -> Self {
        Self {
            op,
            offset,
            length,
            device: 0,
            time: None,
        }
    }
}
