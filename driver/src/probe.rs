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
    let within = |name, value, least, most| match (least..=most).contains(&value) {
        true => Ok(value),
        false => Err(Error::Parameter(name, value)),
    };
    let mut p = Profile::TINY;
    p.lines = within("Lines", lines, 2, 1 << 23)?;
    p.block_bits = within("BlockBits", fields::BLOCK_BITS.get(widths), 24, 48)?;
    p.device_bits = within("DeviceBits", fields::DEVICE_BITS.get(widths), 1, 16)?;
    p.context_bits = within("ContextBits", fields::CONTEXT_BITS.get(widths), 1, 16)?;
    p.ticket_bits = within("TicketBits", fields::TICKET_BITS.get(widths), 2, 32)?;
    p.streams = within("Streams", fields::STREAMS.get(tables), 2, 128)?;
    p.strides = within("Strides", fields::STRIDES.get(tables), 2, 128)?;
    p.stride_history = within("StrideHistory", fields::STRIDE_HISTORY.get(tables), 2, 128)?;
    p.loops = within("Loops", fields::LOOP_ENTRIES.get(tables), 2, 128)?;
    p.sram_bits = within("SramBits", fields::SRAM_BITS.get(sizes), 10, 43)?;
    p.bloom_bits = within("BloomBits", fields::BLOOM_BITS.get(sizes), 1, 17)?;
    let widest = p.block_bits + Command::FRACTION_BITS - 4;
    p.stride_bits = within("StrideBits", fields::STRIDE_BITS.get(sizes), 16, widest)?;
    Ok(p)
}
