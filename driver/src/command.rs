//! The descriptor of the command ring.

use std::{fmt, ops::BitOr};

use bytemuck::{Pod, Zeroable};

use crate::Extent;

/// Defines a one-byte code of the descriptors, with its decoding.
macro_rules! code {
    ($(#[$doc:meta])* $name:ident { $($(#[$item_doc:meta])* $item:ident = $value:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        #[repr(u8)]
        pub enum $name { $($(#[$item_doc])* $item = $value,)* }

        impl $name {
            /// The value that a descriptor's byte stands for.
            #[inline]
            pub const fn decode(byte: u8) -> Option<Self> {
                match byte {
                    $($value => Some(Self::$item),)*
                    _ => None,
                }
            }
        }
    };
}
pub(crate) use code;

code! {
    /// What a command does. Zero is none, so that cleared memory is never taken for a command.
    Opcode {
        /// Refreshes a read's present blocks, and does what its [`Flags`] add.
        Access = 1,
        /// Looks blocks up and changes nothing.
        Probe = 2,
        /// Gives lines to absent blocks, in flight and stamped with a new ticket.
        Reserve = 3,
        /// Lands blocks on the lines that still carry the ticket.
        Fill = 4,
        /// Frees the lines in flight that still carry the ticket.
        Release = 5,
        /// Moves the bytes of filled blocks to host memory.
        Read = 6,
        /// Drops blocks.
        Invalidate = 7,
        /// Moves blocks to the cold end.
        Demote = 8,
        /// Sets the capacity.
        Resize = 9,
    }
}

/// Additions to [`Opcode::Access`] and [`Opcode::Reserve`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(transparent)]
pub struct Flags(pub u8);

impl Flags {
    /// No addition.
    pub const NONE: Self = Self(0);
    /// Access: reserve the absent blocks.
    pub const ALLOCATE: Self = Self(1);
    /// Access: show the read to the detectors.
    pub const DETECT: Self = Self(2);
    /// Access: reserve the detectors' candidates.
    pub const PREFETCH: Self = Self(4);
    /// Reserve: a reader waits for these blocks.
    pub const DEMAND: Self = Self(8);

    /// Whether every flag of `other` is set.
    pub const fn contains(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }
}

impl BitOr for Flags {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// The stamp of one command's reservations.
///
/// Tickets count up modulo 2^`ticket_bits`, so one outlives 2^`ticket_bits` - 1 later reservations.
/// After that it could land on another's line, and must not be used.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Ticket(pub u32);

/// An entry of the command ring, as it lies in memory on a little-endian host.
#[derive(Clone, Copy, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Command {
    /// An [`Opcode`].
    pub opcode: u8,
    /// Additions to the opcode.
    pub flags: Flags,
    /// Comes back in the command's last record.
    pub tag: u16,
    /// The extent's device.
    pub device: u16,
    /// Access: the reader. The detectors keep readers apart.
    pub context: u16,
    /// The extent's first block.
    pub first: u64,
    /// The extent's length. Resize: the new capacity in lines.
    pub count: u32,
    /// Fill and release: the ticket. Access: see [`Command::within`].
    pub argument: u32,
    /// Fill and read: the bus address of the first block's bytes, a multiple of 512.
    pub address: u64,
}

impl Command {
    /// Positions inside a block are given in 2^-12 of a block: bytes, for blocks of 4 KiB.
    pub const FRACTION_BITS: u32 = 12;
    /// What payload addresses and ring bases are a multiple of.
    pub const ALIGNMENT: u64 = 512;

    /// A command that takes an extent and nothing else.
    #[inline]
    pub fn new(opcode: Opcode, extent: Extent) -> Self {
        let Extent {
            device,
            first,
            count,
        } = extent;
        Self {
            opcode: opcode as u8,
            device,
            first,
            count,
            ..Self::default()
        }
    }

    /// A read of whole blocks by the reader `context`.
    #[inline]
    pub fn access(extent: Extent, context: u16, flags: Flags) -> Self {
        let command = Self {
            context,
            flags,
            ..Self::new(Opcode::Access, extent)
        };
        command.within(0, (1 << Self::FRACTION_BITS) - 1)
    }

    /// Says where an access starts in its first block and where its last byte is in its last, so
    /// that strides need not be whole blocks.
    #[inline]
    pub fn within(self, head: u16, tail: u16) -> Self {
        Self {
            argument: u32::from(head) | u32::from(tail) << 16,
            ..self
        }
    }

    /// A reservation of the absent blocks of `extent`.
    #[inline]
    pub fn reserve(extent: Extent, flags: Flags) -> Self {
        Self {
            flags,
            ..Self::new(Opcode::Reserve, extent)
        }
    }

    /// The end of a reservation whose bytes have arrived.
    #[inline]
    pub fn fill(extent: Extent, ticket: Ticket) -> Self {
        Self {
            argument: ticket.0,
            ..Self::new(Opcode::Fill, extent)
        }
    }

    /// The end of a reservation whose bytes will not arrive.
    pub fn release(extent: Extent, ticket: Ticket) -> Self {
        Self {
            argument: ticket.0,
            ..Self::new(Opcode::Release, extent)
        }
    }

    /// A change of the capacity to `lines`.
    pub fn resize(lines: u32) -> Self {
        Self::new(Opcode::Resize, Extent::new(0, 0, lines))
    }

    /// The blocks that the command names.
    #[inline]
    pub fn extent(&self) -> Extent {
        Extent::new(self.device, self.first, self.count)
    }

    /// Whether the command has this opcode.
    #[inline]
    pub fn is(&self, opcode: Opcode) -> bool {
        self.opcode == opcode as u8
    }
}

impl fmt::Debug for Command {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match Opcode::decode(self.opcode) {
            Some(opcode) => write!(f, "{opcode:?}")?,
            None => write!(f, "opcode {}", self.opcode)?,
        }
        let Self {
            flags: Flags(flags),
            context,
            argument,
            ..
        } = self;
        write!(
            f,
            " {} (flags {flags:#x}, context {context}, argument {argument:#x})",
            self.extent()
        )
    }
}
