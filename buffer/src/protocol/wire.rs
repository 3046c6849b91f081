//! The protocol's numbers and messages, for client and server. Every integer is big-endian.
//!
//! The names are those of `doc/proto.md` in the NetworkBlockDevice/nbd repository.

use std::{
    io::{self, ErrorKind, Read},
    ops::Range,
};

/// The peer has broken the protocol.
pub(crate) use crate::backend::invalid_data as violation;

pub const GREETING: &[u8; 8] = b"NBDMAGIC";
pub const OPTION_MAGIC: &[u8; 8] = b"IHAVEOPT";
pub const OPTION_REPLY_MAGIC: u64 = 0x0003_e889_0455_65a9;
pub const SIMPLE_REPLY_MAGIC: u32 = 0x6744_6698;
pub const CHUNK_MAGIC: u32 = 0x668e_33ef;
const REQUEST_MAGIC: u32 = 0x2560_9513;

/// The longest read or write that a peer may send without having asked.
pub const LARGEST_PAYLOAD: u32 = 32 << 20;
pub const LONGEST_STRING: usize = 4096;
/// The zeros after the answer to `EXPORT_NAME`, unless both sides said `NO_ZEROES`.
pub const PADDING: usize = 124;

/// The flags of the greeting, and of the client's answer to it.
pub mod greeting {
    pub const FIXED_NEWSTYLE: u16 = 1 << 0;
    pub const NO_ZEROES: u16 = 1 << 1;
}

pub mod option {
    pub const EXPORT_NAME: u32 = 1;
    pub const ABORT: u32 = 2;
    pub const LIST: u32 = 3;
    pub const INFO: u32 = 6;
    pub const GO: u32 = 7;
    pub const STRUCTURED_REPLY: u32 = 8;
    pub const LIST_META_CONTEXT: u32 = 9;
    pub const SET_META_CONTEXT: u32 = 10;
}

/// The kinds of reply to an option.
pub mod answer {
    pub const ACK: u32 = 1;
    pub const SERVER: u32 = 2;
    pub const INFO: u32 = 3;
    pub const META_CONTEXT: u32 = 4;
    pub const ERROR: u32 = 1 << 31;
    pub const UNSUPPORTED: u32 = ERROR + 1;
    pub const INVALID: u32 = ERROR + 3;
    pub const TLS_REQUIRED: u32 = ERROR + 5;
    pub const UNKNOWN: u32 = ERROR + 6;
    pub const SHUTDOWN: u32 = ERROR + 7;
    pub const TOO_BIG: u32 = ERROR + 9;
}

pub mod info {
    pub const EXPORT: u16 = 0;
    pub const BLOCK_SIZE: u16 = 3;
}

/// The transmission flags: what an export is, and what it takes.
pub mod export {
    pub const HAS_FLAGS: u16 = 1 << 0;
    pub const READ_ONLY: u16 = 1 << 1;
    pub const FLUSH: u16 = 1 << 2;
    pub const FUA: u16 = 1 << 3;
    pub const TRIM: u16 = 1 << 5;
    pub const WRITE_ZEROES: u16 = 1 << 6;
    pub const MULTI_CONN: u16 = 1 << 8;
    pub const CACHE: u16 = 1 << 10;
}

pub mod command {
    pub const READ: u16 = 0;
    pub const WRITE: u16 = 1;
    pub const DISCONNECT: u16 = 2;
    pub const FLUSH: u16 = 3;
    pub const TRIM: u16 = 4;
    pub const CACHE: u16 = 5;
    pub const WRITE_ZEROES: u16 = 6;
    pub const BLOCK_STATUS: u16 = 7;
}

/// A command's flags.
pub mod flag {
    pub const FUA: u16 = 1 << 0;
    pub const NO_HOLE: u16 = 1 << 1;
    pub const REQ_ONE: u16 = 1 << 3;
}

/// The flag and the types of a structured reply's chunks.
pub mod chunk {
    pub const DONE: u16 = 1 << 0;
    pub const NONE: u16 = 0;
    pub const OFFSET_DATA: u16 = 1;
    pub const OFFSET_HOLE: u16 = 2;
    pub const BLOCK_STATUS: u16 = 5;
    /// Set in every type of error, also those that are yet to be defined.
    pub const ERROR_BIT: u16 = 1 << 15;
    pub const ERROR: u16 = ERROR_BIT + 1;
}

/// The metadata context that tells holes from data, and the flags of its extents.
pub mod allocation {
    pub const CONTEXT: &[u8] = b"base:allocation";
    pub const HOLE: u32 = 1 << 0;
    pub const ZERO: u32 = 1 << 1;
}

/// A command of the transmission phase. The bytes of a write follow it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Request {
    pub flags: u16,
    pub command: u16,
    pub cookie: u64,
    pub offset: u64,
    pub length: u32,
}

impl Request {
    pub const BYTES: usize = 28;

    pub fn encode(&self) -> [u8; Self::BYTES] {
        let mut bytes = [0; Self::BYTES];
        bytes[..4].copy_from_slice(&REQUEST_MAGIC.to_be_bytes());
        bytes[4..6].copy_from_slice(&self.flags.to_be_bytes());
        bytes[6..8].copy_from_slice(&self.command.to_be_bytes());
        bytes[8..16].copy_from_slice(&self.cookie.to_be_bytes());
        bytes[16..24].copy_from_slice(&self.offset.to_be_bytes());
        bytes[24..].copy_from_slice(&self.length.to_be_bytes());
        bytes
    }

    /// Whether it changes the export's bytes.
    pub fn is_write(&self) -> bool {
        use command::{TRIM, WRITE, WRITE_ZEROES};
        matches!(self.command, WRITE | WRITE_ZEROES | TRIM)
    }

    pub fn is_durable(&self) -> bool {
        self.flags & flag::FUA != 0
    }

    /// The caller has checked that it lies within the export.
    pub fn range(&self) -> Range<u64> {
        self.offset..self.offset + u64::from(self.length)
    }

    pub fn decode(mut bytes: &[u8]) -> io::Result<Self> {
        if bytes.u32()? != REQUEST_MAGIC {
            return Err(violation("a request has the wrong magic number"));
        }
        Ok(Self {
            flags: bytes.u16()?,
            command: bytes.u16()?,
            cookie: bytes.u64()?,
            offset: bytes.u64()?,
            length: bytes.u32()?,
        })
    }
}

/// A string as an option has it, with its length in front.
pub fn string(text: &[u8]) -> Vec<u8> {
    [&(text.len() as u32).to_be_bytes(), text].concat()
}

/// Reads the fields of a message.
pub trait Fields: Read + Sized {
    fn array<const N: usize>(&mut self) -> io::Result<[u8; N]> {
        let mut bytes = [0; N];
        self.read_exact(&mut bytes).map(|()| bytes)
    }

    fn u16(&mut self) -> io::Result<u16> {
        self.array().map(u16::from_be_bytes)
    }

    fn u32(&mut self) -> io::Result<u32> {
        self.array().map(u32::from_be_bytes)
    }

    fn u64(&mut self) -> io::Result<u64> {
        self.array().map(u64::from_be_bytes)
    }

    /// The caller has checked `length`, which is allocated.
    fn vector(&mut self, length: u32) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; length as usize];
        self.read_exact(&mut bytes).map(|()| bytes)
    }

    /// A string with its length in front.
    fn string(&mut self) -> io::Result<Vec<u8>> {
        match self.u32()? {
            length if length as usize <= LONGEST_STRING => self.vector(length),
            _ => Err(violation("a string is too long")),
        }
    }

    fn discard(&mut self, length: u32) -> io::Result<()> {
        let length = u64::from(length);
        if io::copy(&mut self.take(length), &mut io::sink())? < length {
            return Err(ErrorKind::UnexpectedEof.into());
        }
        Ok(())
    }
}

impl<R: Read> Fields for R {}
