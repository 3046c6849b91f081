//! Which commands are refused, and why. The twin of `pf_decoder`.

use crate::engine::{Command, Extent, Flags, Opcode, Profile, Setup, Status};

/// The opcode of a sound command, or the first reason to refuse it.
///
/// Addresses are not checked: an engine chooses them itself.
#[inline]
pub fn decode(command: &Command, profile: &Profile, setup: &Setup) -> Result<Opcode, Status> {
    let opcode = Opcode::decode(command.opcode).ok_or(Status::BadOpcode)?;
    let allowed = match opcode {
        Opcode::Access => Flags::ALLOCATE | Flags::DETECT | Flags::PREFETCH,
        Opcode::Reserve => Flags::DEMAND,
        _ => Flags::NONE,
    };
    if !allowed.contains(command.flags) {
        return Err(Status::BadFlags);
    }
    if opcode == Opcode::Resize {
        let fits = (1..=profile.max_capacity(setup.line_shift)).contains(&command.count);
        return if fits {
            Ok(opcode)
        } else {
            Err(Status::BadCapacity)
        };
    }
    if !(1..=Extent::MAX_COUNT).contains(&command.count)
        || command.extent().stop() > 1 << profile.block_bits
        || u32::from(command.device) >> profile.device_bits != 0
    {
        return Err(Status::BadExtent);
    }
    let excess = match opcode {
        Opcode::Access => {
            let positions = (command.argument | command.argument >> 16) & 0xFFFF;
            u64::from(positions >> Command::FRACTION_BITS)
                | u64::from(command.context) >> profile.context_bits
        }
        Opcode::Fill | Opcode::Release => u64::from(command.argument) >> profile.ticket_bits,
        _ => 0,
    };
    if excess == 0 {
        Ok(opcode)
    } else {
        Err(Status::BadArgument)
    }
}
