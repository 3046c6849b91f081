//! The way to a device.

use std::time::Duration;

/// Why a transport failed, in its own words.
pub type TransportError = Box<dyn std::error::Error + Send + Sync>;

/// Memory that both the host and the device's AXI master reach.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DmaRegion {
    /// The address that the device uses for its first byte: a multiple of 512.
    pub bus_address: u64,
    /// Its length in bytes.
    pub size: usize,
}

/// Registers, shared memory and time of one device.
///
/// Calls take effect in order: memory written before a register is visible to the device when the
/// register changes, and memory read after a register shows what the device wrote before. No call
/// may block without bound.
pub trait Transport {
    /// Reads the register at this byte offset.
    fn read_register(&mut self, offset: u32) -> Result<u32, TransportError>;

    /// Writes the register at this byte offset.
    fn write_register(&mut self, offset: u32, value: u32) -> Result<(), TransportError>;

    /// The memory for the rings and for staging payload.
    fn dma_region(&self) -> DmaRegion;

    /// Copies out of the region, from `offset` bytes into it.
    fn read_memory(&mut self, offset: usize, bytes: &mut [u8]) -> Result<(), TransportError>;

    /// Copies into the region, from `offset` bytes into it.
    fn write_memory(&mut self, offset: usize, bytes: &[u8]) -> Result<(), TransportError>;

    /// Returns when the interrupt is raised or `limit` has passed. Returning earlier is allowed,
    /// so a transport without an interrupt may just pause.
    fn wait(&mut self, limit: Duration) -> Result<(), TransportError>;

    /// The device's time since any fixed moment. A simulation gives simulated time, so that a busy
    /// host causes no time-out.
    fn now(&self) -> Duration;
}
