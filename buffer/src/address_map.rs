//! Readers name bytes on devices with wide numbers, and the engine names blocks on devices with small
//! ones. [`AddressMap`] translates a request to a [`Span`] of blocks, or says why it cannot.

use hashbrown::HashMap;

use crate::{
    engine::{Command, Extent, Flags, Profile},
    size::ByteSize,
};

/// A request that the engine cannot address.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum AddressError {
    /// It ends beyond the last block.
    #[error(
        "offset {offset} with length {length} lies past the {bits} bits of this profile's block numbers"
    )]
    Offset {
        /// The request's offset in bytes.
        offset: u64,
        /// Its length in bytes.
        length: u64,
        /// The width of a block number.
        bits: u32,
    },
    /// It has more blocks than one command may name.
    #[error("a request of {0} is too long for this block size")]
    Length(ByteSize),
    /// Its device is one too many.
    #[error("device {device} is one more than the {most} that this profile keeps apart")]
    Devices {
        /// The request's device.
        device: u64,
        /// How many the profile has numbers for.
        most: usize,
    },
}

/// The blocks that a request touches, and where in them it starts and ends.
#[derive(Clone, Copy, Debug)]
#[doc(hidden)]
pub struct Span {
    pub extent: Extent,
    head: u16,
    tail: u16,
}

impl Span {
    const WHOLE: u64 = 1 << Command::FRACTION_BITS;

    pub fn ends_inside_block(&self) -> bool {
        u64::from(self.tail) + 1 != Self::WHOLE
    }

    /// The blocks that it covers from end to end, if any.
    pub fn whole_blocks(&self) -> Option<Extent> {
        let (extent, before) = (self.extent, u32::from(self.head != 0));
        let count = (extent.count).checked_sub(before + u32::from(self.ends_inside_block()))?;
        (count != 0).then(|| Extent::new(extent.device, extent.first + u64::from(before), count))
    }

    /// Where it starts, in fractions of a block.
    pub fn position(&self) -> i64 {
        (self.extent.first << Command::FRACTION_BITS | u64::from(self.head)) as i64
    }

    /// The length, in fractions of a block.
    pub fn length(&self) -> u64 {
        (u64::from(self.extent.count) - 1) * Self::WHOLE + u64::from(self.tail) + 1
            - u64::from(self.head)
    }

    /// The further blocks that a read of the same length would need if it followed at once.
    pub fn next_count(&self) -> u32 {
        ((u64::from(self.tail) + self.length()) / Self::WHOLE) as u32
    }

    pub fn access(&self, context: u16, flags: Flags) -> Command {
        Command::access(self.extent, context, flags).within(self.head, self.tail)
    }
}

#[derive(Debug)]
pub struct AddressMap {
    profile: Profile,
    line_shift: u32,
    /// Devices are numbered in the order in which they appear, as their own numbers may be wide.
    numbers: HashMap<u64, u16>,
    devices: Vec<u64>,
}

impl AddressMap {
    pub fn new(profile: Profile, line_shift: u32) -> Self {
        Self {
            profile,
            line_shift,
            numbers: HashMap::new(),
            devices: Vec::new(),
        }
    }

    /// `length` must not be zero.
    #[inline(always)]
    pub fn span(&mut self, device: u64, offset: u64, length: u64) -> Result<Span, AddressError> {
        let bits = self.profile.block_bits;
        let end = offset
            .checked_add(length - 1)
            .filter(|end| end >> self.line_shift >> bits == 0);
        let end = end.ok_or(AddressError::Offset {
            offset,
            length,
            bits,
        })?;
        let first = offset >> self.line_shift;
        let count = (end >> self.line_shift) - first + 1;
        if count > Extent::MAX_COUNT.into() {
            return Err(AddressError::Length(ByteSize(length)));
        }
        let number = self.number(device)?;
        Ok(self.span_on(number, offset, length))
    }

    /// The same for a request that is known to be addressable, by its device's number.
    #[inline]
    pub fn span_on(&self, number: u16, offset: u64, length: u64) -> Span {
        let (first, end) = (offset >> self.line_shift, offset + (length - 1));
        let extent = Extent::new(number, first, ((end >> self.line_shift) - first + 1) as u32);
        let fraction =
            |byte: u64| (byte << (64 - self.line_shift) >> (64 - Command::FRACTION_BITS)) as u16;
        Span {
            extent,
            head: fraction(offset),
            tail: fraction(end),
        }
    }

    /// The numbers that have been given.
    pub fn numbers(&self) -> impl Iterator<Item = u16> + use<> {
        (0..self.devices.len()).map(|number| number as u16)
    }

    /// The reader's name for a device that the engine knows by `number`.
    pub fn device(&self, number: u16) -> u64 {
        self.devices[usize::from(number)]
    }

    #[inline]
    pub fn number(&mut self, device: u64) -> Result<u16, AddressError> {
        if self.devices.first() == Some(&device) {
            return Ok(0);
        }
        self.look_up(device)
    }

    fn look_up(&mut self, device: u64) -> Result<u16, AddressError> {
        if let Some(&number) = self.numbers.get(&device) {
            return Ok(number);
        }
        let (number, most) = (self.devices.len(), 1 << self.profile.device_bits);
        if number == most {
            return Err(AddressError::Devices { device, most });
        }
        self.numbers.insert(device, number as u16);
        self.devices.push(device);
        Ok(number as u16)
    }
}
