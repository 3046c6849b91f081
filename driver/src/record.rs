//! The descriptor of the completion ring.

use std::fmt;

use bytemuck::{Pod, Zeroable};

use crate::{Extent, Ticket, command::code};

code! {
    /// What a record says. Up to `Demoted`, the detail is the [`LineState`] that the blocks had
    /// before, or for `Reserved` the one they have now.
    Kind {
        /// Access, probe: the blocks were looked up.
        Found = 1,
        /// The blocks were given lines and must be fetched.
        Reserved = 2,
        /// The blocks lost their lines to others, or to a resize.
        Evicted = 3,
        /// Fill: the blocks are now present.
        Landed = 4,
        /// Fill: no line in flight carried the ticket.
        Stale = 5,
        /// Release: the lines are free.
        Freed = 6,
        /// Read: the bytes are in host memory.
        Moved = 7,
        /// Read: the buffer has no bytes for the blocks.
        Gone = 8,
        /// Invalidate: the blocks are no longer present.
        Dropped = 9,
        /// Demote: the blocks are at the cold end.
        Demoted = 10,
        /// A detector proposes the blocks. The detail is its [`Pattern`].
        Candidate = 11,
        /// The read returned to `first` after `count` reads. The detail is the confidence.
        Loop = 12,
        /// The command's last record. The detail is its [`Status`].
        Done = 13,
    }
}

code! {
    /// What the buffer holds of a block. Bit 1 says that it is filled, bit 0 that it was asked for.
    LineState {
        /// It has no line.
        Absent = 0,
        /// It is in flight, and no reader has asked for it.
        Prefetching = 4,
        /// It is in flight, and a reader has asked for it.
        Awaited = 5,
        /// It is present, and no reader has asked for it.
        Prefetched = 6,
        /// It is present, and a reader has asked for it.
        Used = 7,
    }
}

impl LineState {
    /// The state of a block that has a line.
    #[inline]
    pub const fn live(filled: bool, used: bool) -> Self {
        match (filled, used) {
            (false, false) => Self::Prefetching,
            (false, true) => Self::Awaited,
            (true, false) => Self::Prefetched,
            (true, true) => Self::Used,
        }
    }

    /// Whether the block's bytes are in the buffer.
    #[inline]
    pub const fn is_filled(self) -> bool {
        self as u8 & 2 != 0
    }

    /// Whether the block has a line that no reader has asked for.
    #[inline]
    pub const fn is_unused(self) -> bool {
        matches!(self, Self::Prefetching | Self::Prefetched)
    }
}

code! {
    /// What the detectors take a read to be part of.
    Pattern {
        /// Nothing that they know.
        None = 0,
        /// An ascending stream.
        Forward = 1,
        /// A descending stream.
        Backward = 2,
        /// Reads at equal distances.
        Stride = 3,
        /// A pass over blocks that were passed before.
        Loop = 4,
    }
}

code! {
    /// How a command ended. A refused command has changed nothing.
    Status {
        /// It was carried out.
        Ok = 0,
        /// Refused: there is no such opcode.
        BadOpcode = 1,
        /// Refused: a flag is not one of the opcode's.
        BadFlags = 2,
        /// Refused: the extent is empty or too long, or does not fit the address widths.
        BadExtent = 3,
        /// Refused: the ticket, the context or a position inside a block is too wide.
        BadArgument = 4,
        /// Refused: the payload address is not aligned.
        BadAddress = 5,
        /// Refused: the capacity is zero or more than the core holds.
        BadCapacity = 6,
        /// A payload transfer failed. The records before say how far the command got.
        BusError = 7,
    }
}

/// What the detectors made of one read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Finding {
    /// The pattern that the read is part of.
    pub pattern: Pattern,
    /// How often the pattern has held, up to 15. Without a pattern, that of the read's stream.
    pub confidence: u8,
    /// A recent read probably started at the same block. Advice only.
    pub seen: bool,
}

impl Finding {
    /// The finding for a command that the detectors did not see.
    pub const NONE: Self = Self::new(Pattern::None, 0, false);

    /// A finding of these parts.
    pub const fn new(pattern: Pattern, confidence: u8, seen: bool) -> Self {
        Self {
            pattern,
            confidence,
            seen,
        }
    }
}

/// An entry of the completion ring, as it lies in memory on a little-endian host.
///
/// A command's answer is any number of records about extents, then one [`Kind::Done`].
#[derive(Clone, Copy, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Record {
    /// A [`Kind`].
    pub kind: u8,
    /// A code that depends on the kind.
    pub detail: u8,
    /// The extent's device. Done: the command's tag.
    pub device: u16,
    /// The extent's length. Done: the ticket of what the command reserved.
    pub count: u32,
    /// The extent's first block. Done: pattern, confidence and seen-before, a byte each.
    pub first: u64,
}

impl Record {
    /// A record about an extent.
    #[inline]
    pub const fn new(kind: Kind, detail: u8, extent: Extent) -> Self {
        let Extent {
            device,
            first,
            count,
        } = extent;
        Self {
            kind: kind as u8,
            detail,
            device,
            count,
            first,
        }
    }

    /// The last record of a command.
    #[inline]
    pub const fn done(status: Status, tag: u16, ticket: Ticket, finding: Finding) -> Self {
        let Finding {
            pattern,
            confidence,
            seen,
        } = finding;
        let first = pattern as u64 | (confidence as u64) << 8 | (seen as u64) << 16;
        Self::new(Kind::Done, status as u8, Extent::new(tag, first, ticket.0))
    }

    /// Whether the record is of this kind.
    #[inline]
    pub const fn is(&self, kind: Kind) -> bool {
        self.kind == kind as u8
    }

    /// The blocks that the record is about.
    #[inline]
    pub const fn extent(&self) -> Extent {
        Extent::new(self.device, self.first, self.count)
    }

    /// The detail of a record about lines.
    #[inline]
    pub fn state(&self) -> LineState {
        LineState::decode(self.detail).unwrap_or(LineState::Absent)
    }

    /// The detail of a [`Kind::Done`] record.
    #[inline]
    pub const fn status(&self) -> Option<Status> {
        Status::decode(self.detail)
    }

    /// The ticket in a [`Kind::Done`] record.
    #[inline]
    pub const fn ticket(&self) -> Ticket {
        Ticket(self.count)
    }

    /// The finding in a [`Kind::Done`] record.
    #[inline]
    pub fn finding(&self) -> Finding {
        let [pattern, confidence, seen, ..] = self.first.to_le_bytes();
        Finding::new(
            Pattern::decode(pattern).unwrap_or(Pattern::None),
            confidence,
            seen != 0,
        )
    }
}

impl fmt::Debug for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (detail, extent) = (self.detail, self.extent());
        match (Kind::decode(self.kind), self.status()) {
            (Some(Kind::Done), Some(status)) => {
                let (tag, ticket, finding) = (self.device, self.count, self.finding());
                write!(
                    f,
                    "Done {status:?} (tag {tag}, ticket {ticket}, {finding:?})"
                )
            }
            (Some(kind), _) => write!(f, "{kind:?} {extent} (detail {detail})"),
            (None, _) => write!(f, "kind {} {extent} (detail {detail})", self.kind),
        }
    }
}
