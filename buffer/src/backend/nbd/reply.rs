//! One reply as it is put together, and the checks on each of its chunks.
//!
//! A structured reply comes in chunks, in any order. A [`Reply`] makes sure that those of a read lie
//! within it and cover it exactly once, and bounds what a server can make it hold.

use std::{
    io::{self, Read},
    ops::Range,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::mpsc::SyncSender,
};

use crate::{
    backend::{Allocation, PendingRead},
    protocol::{
        errno,
        wire::{self, Fields, Request, allocation, command, violation},
    },
    range_set::{MOST_RANGES, RangeSet},
};

/// Twice the sectors of the longest read.
const MOST_CHUNKS: usize = MOST_RANGES;
/// Further extents are left out, and the caller asks again for them.
const MOST_EXTENTS: u32 = 1 << 16;
/// The fields around the longest message, with room for those of types that are yet to be defined.
const LONGEST_ERROR: u32 = 2 * wire::LONGEST_STRING as u32;

/// Who waits for a reply.
pub enum Waiter {
    Read(PendingRead),
    Call(SyncSender<io::Result<Vec<Allocation>>>),
}

impl Waiter {
    /// Hold no lock here.
    pub fn finish(self, result: io::Result<Vec<Allocation>>) {
        match self {
            // A callback that panics must not take the receiver with it.
            Self::Read(read) => drop(catch_unwind(AssertUnwindSafe(|| {
                read.finish(result.map(drop));
            }))),
            Self::Call(answer) => drop(answer.send(result)),
        }
    }
}

#[derive(Default)]
pub struct Reply {
    /// None once it has timed out.
    pub waiter: Option<Waiter>,
    /// The first error, with its value.
    pub error: Option<(u32, io::Error)>,
    pub extents: Vec<Allocation>,
    chunks: usize,
    /// The bytes of a read that have been announced, and where they are if they came in parts.
    announced: u64,
    parts: RangeSet,
}

/// What the server has sent is against the protocol.
pub fn malformed(what: &str) -> io::Error {
    violation(format!("a reply {what}"))
}

impl Reply {
    pub fn to(waiter: Waiter) -> Self {
        Self {
            waiter: Some(waiter),
            ..Self::default()
        }
    }

    pub fn count_chunk(&mut self) -> io::Result<()> {
        self.chunks += 1;
        match self.chunks > MOST_CHUNKS {
            true => Err(malformed("does not end")),
            false => Ok(()),
        }
    }

    /// Takes note that `length` bytes at `offset` are coming, and returns their place in the read.
    pub fn place(
        &mut self,
        request: &Request,
        offset: u64,
        length: u32,
    ) -> io::Result<Range<usize>> {
        let (asked, part) = (
            request.range(),
            offset..offset.saturating_add(length.into()),
        );
        if request.command != command::READ {
            return Err(malformed("has data that was not asked for"));
        }
        if part.is_empty() || part.start < asked.start || part.end > asked.end {
            return Err(malformed("has data outside the range that was asked for"));
        }
        self.announced += u64::from(length);
        if self.announced > u64::from(request.length) || self.parts.overlaps(&part) {
            return Err(malformed("has chunks that overlap"));
        }
        let start = (offset - asked.start) as usize;
        if part != asked {
            self.parts.insert(part);
        }
        Ok(start..start + length as usize)
    }

    pub fn fail(&mut self, value: u32, message: &[u8]) {
        self.error
            .get_or_insert_with(|| (value, errno::decode(value, message)));
    }

    /// Checks a reply that has ended.
    pub fn check_whole(&self, request: &Request) -> io::Result<()> {
        match request.command {
            _ if self.error.is_some() => Ok(()),
            command::READ if self.announced != u64::from(request.length) => {
                Err(malformed("ends before it has all the data"))
            }
            command::BLOCK_STATUS if self.extents.is_empty() => Err(malformed("has no extents")),
            _ => Ok(()),
        }
    }
}

/// Reads the payload of an error chunk: its value and its message.
pub fn read_error(input: &mut impl Read, length: u32) -> io::Result<(u32, Vec<u8>)> {
    if !(6..=LONGEST_ERROR).contains(&length) {
        return Err(malformed("has an error of an impossible length"));
    }
    let (value, message_length) = (input.u32()?, input.u16()?);
    let mut message = input.vector(length - 6)?;
    if value == 0 || usize::from(message_length) > message.len() {
        return Err(malformed("has an error that is malformed"));
    }
    message.truncate(message_length.into());
    Ok((value, message))
}

/// Reads the payload of a block status chunk, which must be of `context`.
pub fn read_extents(
    input: &mut impl Read,
    length: u32,
    context: Option<u32>,
) -> io::Result<Vec<Allocation>> {
    if length < 12 || length % 8 != 4 || length - 4 > wire::LARGEST_PAYLOAD {
        return Err(malformed("has a block status of an impossible length"));
    }
    if Some(input.u32()?) != context {
        return Err(malformed("has a block status that was not asked for"));
    }
    let count = (length / 8).min(MOST_EXTENTS);
    let extent = |_| match (input.u32()?, input.u32()?) {
        (0, _) => Err(malformed("has an empty extent")),
        (length, flags) => Ok(Allocation {
            length: length.into(),
            is_hole: flags & allocation::HOLE != 0,
            is_zero: flags & allocation::ZERO != 0,
        }),
    };
    let extents = (0..count).map(extent).collect::<io::Result<_>>()?;
    input.discard(length - 4 - 8 * count).map(|()| extents)
}
