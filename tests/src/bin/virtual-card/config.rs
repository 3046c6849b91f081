//! The card's PCI configuration space: one BAR of registers, and one interrupt message.
//!
//! Offsets are those of the PCI Local Bus Specification 3.0, sections 6.1 and 6.8.1.

use forefetch_driver::vfio::SUBSYSTEM_ID;

pub const BYTES: usize = 256;
pub const BAR_BYTES: u32 = 4096;
/// The vendor ID that QEMU's own test devices use.
const VENDOR: u32 = 0x1234;
const COMMAND: usize = 0x04;
const MSI: u32 = 0x40;

pub struct Config {
    bytes: [u8; BYTES],
    writable: [u8; BYTES],
}

impl Config {
    pub fn new() -> Self {
        let mut config = Self {
            bytes: [0; BYTES],
            writable: [0; BYTES],
        };
        let ids = u32::from(SUBSYSTEM_ID) << 16 | VENDOR;
        for (offset, value, writable) in [
            (0x00, ids, 0),
            // It has capabilities. Memory space, bus mastering and INTx can be switched.
            (COMMAND as u32, 0x0010_0000, 0x0406),
            // The class of processing accelerators.
            (0x08, 0x1200_0000, 0),
            (0x10, 0, !(BAR_BYTES - 1)),
            (0x2C, ids, 0),
            (0x34, MSI, 0),
            // One message with a 64-bit address: its enable, address and data.
            (MSI, 0x0080_0005, 0x0001_0000),
            (MSI + 4, 0, !3),
            (MSI + 8, 0, !0),
            (MSI + 12, 0, 0xFFFF),
        ] {
            let word = offset as usize..offset as usize + 4;
            config.bytes[word.clone()].copy_from_slice(&u32::to_le_bytes(value));
            config.writable[word].copy_from_slice(&u32::to_le_bytes(writable));
        }
        config
    }

    pub fn read(&self, offset: usize, data: &mut [u8]) {
        for (at, byte) in (offset..).zip(data) {
            *byte = self.bytes.get(at).copied().unwrap_or(0);
        }
    }

    pub fn write(&mut self, offset: usize, data: &[u8]) {
        for (at, byte) in (offset..BYTES).zip(data) {
            self.bytes[at] ^= (self.bytes[at] ^ byte) & self.writable[at];
        }
    }

    pub fn is_bus_master(&self) -> bool {
        self.bytes[COMMAND] & 4 != 0
    }
}
