//! The client's side of the newstyle handshake.

use std::io::{self, ErrorKind, Read, Write};

use crate::protocol::errno::LOST;
use crate::protocol::wire::{
    self, Fields, allocation, answer, export, greeting, info, option, violation,
};

/// Room for the longest string and the fields around it.
const LONGEST_ANSWER: u32 = 2 * wire::LONGEST_STRING as u32;
/// The protocol's bound on a server's smallest block.
const LARGEST_ALIGNMENT: u32 = 64 << 10;
/// Keeps a trim or a zeroing within a time-out, where the server sets no limit.
const LARGEST_REQUEST: u32 = 1 << 30;

/// What a server says of an export.
#[derive(Clone, Copy)]
pub struct Export {
    pub size: u64,
    flags: u16,
    /// Divides every offset and length, and `size` and `largest` too.
    pub alignment: u32,
    pub largest: u32,
    pub is_structured: bool,
    /// The server's number for `base:allocation`, if it has block status.
    pub allocation: Option<u32>,
}

impl Export {
    pub fn has(&self, flag: u16) -> bool {
        self.flags & export::HAS_FLAGS != 0 && self.flags & flag != 0
    }

    fn read(fields: &mut impl Read) -> io::Result<Self> {
        Ok(Self {
            size: fields.u64()?,
            flags: fields.u16()?,
            alignment: 1,
            largest: LARGEST_REQUEST,
            is_structured: false,
            allocation: None,
        })
    }

    fn limited(self, smallest: u32, largest: u32) -> io::Result<Self> {
        if !smallest.is_power_of_two() || smallest > LARGEST_ALIGNMENT.min(largest) {
            return Err(violation("the server's block sizes are impossible"));
        }
        if !self.size.is_multiple_of(smallest.into()) {
            return Err(violation(format!(
                "its end is out of reach: the server takes only blocks of {smallest} bytes"
            )));
        }
        Ok(Self {
            alignment: smallest,
            largest: largest.min(LARGEST_REQUEST) / smallest * smallest,
            ..self
        })
    }
}

/// Enters transmission with structured replies and block status if the server has them.
pub fn negotiate(stream: &mut (impl Read + Write), name: &str) -> io::Result<Export> {
    if &stream.array()? != wire::GREETING {
        return Err(violation("it is not an NBD server"));
    }
    if &stream.array()? != wire::OPTION_MAGIC {
        return Err(violation("the server has only the oldstyle handshake"));
    }
    let flags = stream.u16()? & (greeting::FIXED_NEWSTYLE | greeting::NO_ZEROES);
    stream.write_all(&u32::from(flags).to_be_bytes())?;
    let (mut is_structured, mut allocation, mut export) = (false, None, None);
    if flags & greeting::FIXED_NEWSTYLE != 0 {
        ask(stream, option::STRUCTURED_REPLY, &[])?;
        is_structured = receive(stream, option::STRUCTURED_REPLY)?.0 == answer::ACK;
        if is_structured {
            allocation = select_allocation(stream, name)?;
        }
        export = go(stream, name)?;
    }
    let export = match export {
        Some(export) => export,
        None => export_name(stream, name, flags)?,
    };
    Ok(Export {
        is_structured,
        allocation,
        ..export
    })
}

fn export_name(stream: &mut (impl Read + Write), name: &str, flags: u16) -> io::Result<Export> {
    ask(stream, option::EXPORT_NAME, name.as_bytes())?;
    let export = Export::read(stream)?;
    if flags & greeting::NO_ZEROES == 0 {
        stream.array::<{ wire::PADDING }>()?;
    }
    Ok(export)
}

/// The kind and the data of the next reply to an option.
fn receive(stream: &mut impl Read, asked: u32) -> io::Result<(u32, Vec<u8>)> {
    let (magic, option) = (stream.u64()?, stream.u32()?);
    let (kind, length) = (stream.u32()?, stream.u32()?);
    if (magic, option) != (wire::OPTION_REPLY_MAGIC, asked) || length > LONGEST_ANSWER {
        return Err(violation("the server's handshake is malformed"));
    }
    Ok((kind, stream.vector(length)?))
}

/// A refusal only means that there is no block status. If it is of the export, `GO` gets it too.
fn select_allocation(stream: &mut (impl Read + Write), name: &str) -> io::Result<Option<u32>> {
    let (name, query) = (name.as_bytes(), wire::string(allocation::CONTEXT));
    let data = [&wire::string(name)[..], &1u32.to_be_bytes(), &query];
    ask(stream, option::SET_META_CONTEXT, &data.concat())?;
    let mut context = None;
    loop {
        match receive(stream, option::SET_META_CONTEXT)? {
            (answer::ACK, _) => return Ok(context),
            (answer::META_CONTEXT, data)
                if context.is_none() && data.get(4..) == Some(allocation::CONTEXT) =>
            {
                context = Some(data.as_slice().u32()?);
            }
            (answer::ERROR.., _) => return Ok(None),
            _ => return Err(violation("the server selects what was not asked for")),
        }
    }
}

fn ask(stream: &mut impl Write, option: u32, data: &[u8]) -> io::Result<()> {
    let (option, data) = (option.to_be_bytes(), wire::string(data));
    stream.write_all(&[&wire::OPTION_MAGIC[..], &option, &data].concat())
}

/// Nothing if the server is too old for `GO`.
fn go(stream: &mut (impl Read + Write), name: &str) -> io::Result<Option<Export>> {
    let data = [
        &wire::string(name.as_bytes())[..],
        &1u16.to_be_bytes(),
        &info::BLOCK_SIZE.to_be_bytes(),
    ];
    ask(stream, option::GO, &data.concat())?;
    let (mut export, mut limits) = (None, (1, LARGEST_REQUEST));
    loop {
        let (kind, data) = receive(stream, option::GO)?;
        let mut data = &data[..];
        match kind {
            answer::INFO => match (data.u16().ok(), data.len()) {
                (Some(info::EXPORT), 10) => export = Some(Export::read(&mut data)?),
                (Some(info::BLOCK_SIZE), 12) => {
                    let [smallest, _preferred, largest] = [data.u32()?, data.u32()?, data.u32()?];
                    limits = (smallest, largest);
                }
                (None | Some(info::EXPORT | info::BLOCK_SIZE), _) => {
                    return Err(violation("the server's description is malformed"));
                }
                _ => {}
            },
            answer::ACK => {
                let export = export.ok_or_else(|| violation("the server tells no size"))?;
                return export.limited(limits.0, limits.1).map(Some);
            }
            answer::UNSUPPORTED => return Ok(None),
            _ => {
                // The protocol asks a client to say goodbye, and the refusal matters more.
                let _ = ask(stream, option::ABORT, &[]);
                return Err(refusal(kind, data));
            }
        }
    }
}

fn refusal(kind: u32, message: &[u8]) -> io::Error {
    let (kind, cause) = match kind {
        answer::UNKNOWN => (ErrorKind::NotFound, "the server has no such export"),
        answer::TLS_REQUIRED => (ErrorKind::Unsupported, "the server insists on TLS"),
        answer::SHUTDOWN => (LOST, "the server is stopping"),
        _ => (ErrorKind::ConnectionRefused, "the server refuses"),
    };
    match String::from_utf8_lossy(message) {
        message if message.is_empty() => io::Error::new(kind, cause),
        message => io::Error::new(kind, format!("{cause}: {message:?}")),
    }
}
