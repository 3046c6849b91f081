//! A PCIe card, from user space through Linux's VFIO.
//!
//! [`Vfio`] reaches the registers in BAR 0, gives the card one buffer through the IOMMU, and sleeps
//! on its interrupt message. The card can reach no other memory.

mod dma;
mod sysfs;

use std::{
    fmt, io,
    os::fd::{AsRawFd, OwnedFd},
    path::Path,
    sync::Arc,
    time::{Duration, Instant},
};

use pci_driver::{
    backends::vfio::VfioPciDevice,
    device::PciDevice,
    regions::{OwningPciRegion, PciRegion},
};
use rustix::event::{EventfdFlags, PollFd, PollFlags, eventfd, poll};

use crate::{
    DmaRegion, Error, Transport, TransportError,
    registers::{self, fields},
};
use dma::DmaBuffer;
pub use sysfs::SUBSYSTEM_ID;

/// Rings, and staging for several lines of the largest size. It is locked in memory, and stays
/// within the limit of 8 MiB that Linux gives a user by default.
const DMA_BYTES: usize = 6 << 20;
/// How long an interrupt may come after the records that it announces.
const INTERRUPT_GRACE: Duration = Duration::from_secs(1);
/// What PCIe returns for a read that no device answers.
const NO_ANSWER: u32 = u32::MAX;

/// A card that is bound to `vfio-pci`.
pub struct Vfio {
    address: String,
    registers: OwningPciRegion,
    memory: DmaBuffer,
    interrupt: OwnedFd,
    opened: Instant,
}

impl Vfio {
    /// Opens the card at a PCI address such as `0000:03:00.0`.
    ///
    /// Opening a device resets it, so one whose subsystem ID is not [`SUBSYSTEM_ID`] is refused
    /// unopened.
    pub fn open(address: &str) -> Result<Self, Error> {
        Self::connect(address)
            .map_err(|cause| Error::Transport(format!("{address}: {cause}").into()))
    }

    fn connect(address: &str) -> Result<Self, TransportError> {
        let folder = sysfs::find(Path::new("/sys/bus/pci/devices"), address)?;
        let device = Arc::new(VfioPciDevice::open(folder).map_err(explain)?);
        let registers = device.bar(0).ok_or("the card has no BAR 0")?;
        let identity = registers.read_le_u32(registers::IDENTITY.into())?;
        if identity != fields::MAGIC.reset {
            return Err(Error::Identity(identity).into());
        }
        // An earlier driver may have been killed with the card at work.
        registers.write_le_u32(registers::CONTROL.into(), 0)?;

        let interrupt = eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?;
        let kinds = device.interrupts();
        [kinds.msi(), kinds.msi_x()]
            .into_iter()
            .find(|kind| kind.max() > 0)
            .ok_or("the card offers neither MSI nor MSI-X: enable one in its PCIe bridge")?
            .enable(&[interrupt.as_raw_fd()])?;
        let memory = DmaBuffer::new(device.clone(), DMA_BYTES)?;
        device.config().command().bus_master_enable().write(true)?;
        Ok(Self {
            address: address.into(),
            registers,
            memory,
            interrupt,
            opened: Instant::now(),
        })
    }

    fn gone(&self, cause: impl fmt::Display) -> TransportError {
        let address = &self.address;
        format!("{address}: the card has disappeared, or its link is down: {cause}").into()
    }

    /// Says whether an interrupt came within `limit`.
    fn sleep(&self, limit: Duration) -> Result<bool, TransportError> {
        let start = Instant::now();
        loop {
            let left = limit.saturating_sub(start.elapsed()).try_into()?;
            match poll(
                &mut [PollFd::new(&self.interrupt, PollFlags::IN)],
                Some(&left),
            ) {
                Err(rustix::io::Errno::INTR) => {}
                Err(error) => return Err(error.into()),
                Ok(0) => return Ok(false),
                Ok(_) => return Ok(rustix::io::read(&self.interrupt, &mut [0; 8])? > 0),
            }
        }
    }
}

fn explain(error: io::Error) -> String {
    let remedy = match error.kind() {
        io::ErrorKind::PermissionDenied => "; give this user the card's group in /dev/vfio/",
        io::ErrorKind::ResourceBusy => "; another program is using the card",
        _ => "",
    };
    format!("VFIO cannot open it: {error}{remedy}")
}

// Registers go through system calls and not through a mapping. A system call orders memory, and a
// card that has gone then gives an error, where a mapping could give SIGBUS.
impl Transport for Vfio {
    fn read_register(&mut self, offset: u32) -> Result<u32, TransportError> {
        let read = |offset: u32| {
            let value = self.registers.read_le_u32(offset.into());
            value.map_err(|error| self.gone(error))
        };
        let value = read(offset)?;
        if value == NO_ANSWER && read(registers::IDENTITY)? == NO_ANSWER {
            return Err(self.gone("its registers read as all ones"));
        }
        Ok(value)
    }

    fn write_register(&mut self, offset: u32, value: u32) -> Result<(), TransportError> {
        let written = self.registers.write_le_u32(offset.into(), value);
        written.map_err(|error| self.gone(error))
    }

    fn dma_region(&self) -> DmaRegion {
        self.memory.region()
    }

    fn read_memory(&mut self, offset: usize, bytes: &mut [u8]) -> Result<(), TransportError> {
        self.memory.read(offset, bytes)
    }

    fn write_memory(&mut self, offset: usize, bytes: &[u8]) -> Result<(), TransportError> {
        self.memory.write(offset, bytes)
    }

    /// Records that come without an interrupt are an error: every batch would take a time-out.
    fn wait(&mut self, limit: Duration) -> Result<(), TransportError> {
        if self.sleep(limit)? || limit.is_zero() {
            return Ok(());
        }
        let written = fields::COMPLETION_TAIL.get(self.read_register(registers::PROGRESS)?);
        let read = fields::COMPLETION_HEAD.get(self.read_register(registers::DOORBELL)?);
        let enabled = fields::ENABLE.get(self.read_register(registers::CONTROL)?) != 0;
        if !enabled || written == read || self.sleep(INTERRUPT_GRACE)? {
            return Ok(());
        }
        let address = &self.address;
        Err(format!(
            "{address}: an interrupt was lost: the card has answered, but its message has not come"
        )
        .into())
    }

    fn now(&self) -> Duration {
        self.opened.elapsed()
    }
}

impl fmt::Debug for Vfio {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Vfio").field(&self.address).finish()
    }
}
