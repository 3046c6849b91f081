//! Finding out what is at the other end of a transport.

use crate::{
    Command, Error, Profile, Transport,
    registers::{self, fields},
};

/// Checks identity and version, and reads the parameters.
pub fn probe(transport: &mut impl Transport) -> Result<Profile, Error> {
    let identity = transport.read_register(registers::IDENTITY)?;
    if identity != fields::MAGIC.reset {
        return Err(Error::Identity(identity));
    }
    let version = transport.read_register(registers::VERSION)?;
    let (major, wanted) = (fields::MAJOR.get(version), fields::MAJOR.reset);
    if major != wanted {
        return Err(Error::Version {
            major,
            minor: fields::MINOR.get(version),
            wanted,
        });
    }

    let lines = transport.read_register(registers::LINES)?;
    let widths = transport.read_register(registers::WIDTHS)?;
    let tables = transport.read_register(registers::TABLES)?;
    let sizes = transport.read_register(registers::SIZES)?;
    let mut profile = Profile::TINY;
    profile.lines = lines;
    profile.block_bits = fields::BLOCK_BITS.get(widths);
    profile.device_bits = fields::DEVICE_BITS.get(widths);
    profile.context_bits = fields::CONTEXT_BITS.get(widths);
    profile.ticket_bits = fields::TICKET_BITS.get(widths);
    profile.streams = fields::STREAMS.get(tables);
    profile.strides = fields::STRIDES.get(tables);
    profile.stride_history = fields::STRIDE_HISTORY.get(tables);
    profile.loops = fields::LOOP_ENTRIES.get(tables);
    profile.sram_bits = fields::SRAM_BITS.get(sizes);
    profile.bloom_bits = fields::BLOOM_BITS.get(sizes);
    profile.stride_bits = fields::STRIDE_BITS.get(sizes);
    profile.counters = fields::COUNTERS.get(sizes) != 0;
    check_profile(&profile)?;
    Ok(profile)
}

/// Refuses parameters that no core can be built with.
pub fn check_profile(profile: &Profile) -> Result<(), Error> {
    let widest_stride = profile
        .block_bits
        .saturating_add(Command::FRACTION_BITS - 4);
    for (name, value) in profile.parameters() {
        let range = match name {
            "Lines" => 2..=1 << 23,
            "BlockBits" => 32..=48,
            "DeviceBits" | "ContextBits" => 1..=16,
            "TicketBits" => 2..=32,
            "SramBits" => 10..=43,
            "BloomBits" => 0..=17,
            "Counters" => 0..=1,
            "Streams" | "Strides" | "Loops" if value == 0 => continue,
            "Loops" if profile.streams == 0 => 0..=0,
            "StrideBits" => 16..=widest_stride,
            _ => 2..=128,
        };
        if !range.contains(&value) {
            return Err(Error::Parameter(name, value));
        }
    }
    Ok(())
}
