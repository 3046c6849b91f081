//! The Verilated `pf_card` as a vfio-user device, which QEMU shows to its guest as a PCI card.
//!
//! Usage: `virtual-card SOCKET [FAULT DOORBELLS]`. The card serves one QEMU and ends with it. With a
//! fault, it works for so many doorbells and then fails in that way.
//!
//! The clock runs inside register accesses, so a slow simulation causes no time-out in the guest.

mod config;

use std::{
    collections::BTreeMap,
    env,
    fs::File,
    io::{self, Write},
    os::fd::AsRawFd,
    path::Path,
    process::ExitCode,
    ptr,
};

use config::Config;
use forefetch_driver::{Profile, Transport, TransportError, registers};
use forefetch_sim::{Bus, BusError, Options, Simulation};
use vfio_bindings::bindings::vfio as bindings;
use vfio_user::{DmaMapFlags, DmaUnmapFlags, IrqInfo, Server, ServerBackend, ServerRegion};

/// After a doorbell the card runs until it interrupts, or for this many cycles.
const LONGEST_RUN: u64 = 10_000_000;
/// It runs this many more, and as many before each look at its status.
const SHORT_RUN: u64 = 2000;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Fault {
    Bus(Bus),
    LosesInterrupts,
    Disappears,
}

struct Card {
    simulation: Simulation,
    config: Config,
    interrupt: Option<File>,
    /// The guest's memory by bus address: where it is in this process, and its size.
    mappings: BTreeMap<u64, (*mut libc::c_void, usize)>,
    fault: Option<Fault>,
    doorbells_to_fault: u64,
}

impl Card {
    fn has(&self, fault: Fault) -> bool {
        self.fault == Some(fault) && self.doorbells_to_fault == 0
    }

    fn run(&mut self, cycles: u64) -> Result<(), TransportError> {
        let master = self.config.is_bus_master();
        self.simulation.freeze_bus(!master);
        if self.simulation.run(cycles)? && master && !self.has(Fault::LosesInterrupts) {
            self.simulation.run(SHORT_RUN)?;
            if let Some(interrupt) = &mut self.interrupt {
                interrupt.write_all(&1u64.to_ne_bytes())?;
            }
        }
        Ok(())
    }

    fn read(&mut self, offset: u32) -> Result<u32, TransportError> {
        if self.has(Fault::Disappears) {
            return Ok(u32::MAX);
        }
        if offset == registers::STATUS {
            self.run(SHORT_RUN)?;
        }
        self.simulation.read_register(offset)
    }

    fn write(&mut self, offset: u32, value: u32) -> Result<(), TransportError> {
        if self.has(Fault::Disappears) {
            return Ok(());
        }
        self.simulation.write_register(offset, value)?;
        if offset != registers::DOORBELL {
            return Ok(());
        }
        self.doorbells_to_fault = self.doorbells_to_fault.saturating_sub(1);
        if let (Some(Fault::Bus(bus)), 0) = (self.fault, self.doorbells_to_fault) {
            self.simulation.fail(bus, 0..u64::MAX, BusError::Slave)?;
        }
        self.run(LONGEST_RUN)
    }
}

/// The guest sees only that an access failed, so the cause goes to standard error.
fn report(error: impl Into<TransportError>) -> io::Error {
    let error = io::Error::other(error);
    eprintln!("virtual-card: {error}");
    error
}

impl ServerBackend for Card {
    fn region_read(&mut self, region: u32, offset: u64, data: &mut [u8]) -> io::Result<()> {
        if region == bindings::VFIO_PCI_CONFIG_REGION_INDEX {
            self.config.read(offset as usize, data);
            return Ok(());
        }
        let word: &mut [u8; 4] = data.try_into().map_err(report)?;
        *word = self.read(offset as u32).map_err(report)?.to_le_bytes();
        Ok(())
    }

    fn region_write(&mut self, region: u32, offset: u64, data: &[u8]) -> io::Result<()> {
        if region == bindings::VFIO_PCI_CONFIG_REGION_INDEX {
            self.config.write(offset as usize, data);
            return Ok(());
        }
        let value = u32::from_le_bytes(data.try_into().map_err(report)?);
        self.write(offset as u32, value).map_err(report)
    }

    fn dma_map(
        &mut self,
        flags: DmaMapFlags,
        offset: u64,
        address: u64,
        size: u64,
        file: Option<File>,
    ) -> io::Result<()> {
        // The rest is the guest's ROM.
        let Some(file) = file.filter(|_| flags.contains(DmaMapFlags::READ_WRITE)) else {
            return Ok(());
        };
        self.dma_unmap(DmaUnmapFlags::empty(), address, size)?;
        let (size, access) = (size as usize, libc::PROT_READ | libc::PROT_WRITE);
        let (file, offset) = (file.as_raw_fd(), offset as i64);
        // SAFETY: a new mapping at an address of the system's choice disturbs nothing.
        let bytes = unsafe {
            libc::mmap(
                ptr::null_mut(),
                size,
                access,
                libc::MAP_SHARED,
                file,
                offset,
            )
        };
        if bytes == libc::MAP_FAILED {
            return Err(report(io::Error::last_os_error()));
        }
        self.mappings.insert(address, (bytes, size));
        // SAFETY: `dma_unmap` takes the bytes from the simulation before it gives them up.
        unsafe { self.simulation.map(address, bytes.cast(), size) };
        Ok(())
    }

    fn dma_unmap(&mut self, flags: DmaUnmapFlags, address: u64, size: u64) -> io::Result<()> {
        let all = flags.contains(DmaUnmapFlags::UNMAP_ALL);
        let (address, size) = if all { (0, u64::MAX) } else { (address, size) };
        self.simulation.unmap(address, size);
        while let Some((&start, &(bytes, length))) =
            (self.mappings.range(address..address.saturating_add(size))).next()
        {
            if self.config.is_bus_master() {
                return Err(report("memory was unmapped while the card could write it"));
            }
            self.mappings.remove(&start);
            // SAFETY: this is one of `dma_map`'s mappings, and nothing points into it any more.
            unsafe { libc::munmap(bytes, length) };
        }
        Ok(())
    }

    fn reset(&mut self) -> io::Result<()> {
        self.write(registers::CONTROL, 0).map_err(report)
    }

    fn set_irqs(&mut self, index: u32, _: u32, _: u32, _: u32, files: Vec<File>) -> io::Result<()> {
        if index == bindings::VFIO_PCI_MSI_IRQ_INDEX {
            self.interrupt = files.into_iter().next();
        }
        Ok(())
    }
}

fn server(socket: &Path) -> Result<Server, vfio_user::Error> {
    let irqs = (0..bindings::VFIO_PCI_NUM_IRQS).map(|index| IrqInfo {
        index,
        flags: bindings::VFIO_IRQ_INFO_EVENTFD,
        count: (index == bindings::VFIO_PCI_MSI_IRQ_INDEX).into(),
    });
    let regions = (0..bindings::VFIO_PCI_NUM_REGIONS).map(|index| {
        let size = match index {
            bindings::VFIO_PCI_BAR0_REGION_INDEX => config::BAR_BYTES.into(),
            bindings::VFIO_PCI_CONFIG_REGION_INDEX => config::BYTES as u64,
            _ => 0,
        };
        let access = bindings::VFIO_REGION_INFO_FLAG_READ | bindings::VFIO_REGION_INFO_FLAG_WRITE;
        ServerRegion {
            region_info: bindings::vfio_region_info {
                argsz: size_of::<bindings::vfio_region_info>() as u32,
                flags: if size == 0 { 0 } else { access },
                index,
                size,
                ..Default::default()
            },
            sparse_areas: Vec::new(),
            mmap_fd: None,
        }
    });
    Server::new(socket, true, irqs.collect(), regions.collect())
}

fn serve(arguments: &[&str]) -> Result<(), TransportError> {
    let (socket, fault, doorbells) = match *arguments {
        [socket] => (socket, None, "0"),
        [socket, "host-bus", after] => (socket, Some(Fault::Bus(Bus::Host)), after),
        [socket, "memory-bus", after] => (socket, Some(Fault::Bus(Bus::CardMemory)), after),
        [socket, "interrupt", after] => (socket, Some(Fault::LosesInterrupts), after),
        [socket, "disappear", after] => (socket, Some(Fault::Disappears), after),
        _ => {
            let faults = "host-bus|memory-bus|interrupt|disappear";
            return Err(format!("usage: virtual-card SOCKET [{faults} DOORBELLS]").into());
        }
    };
    let mut options = Options::default();
    options.bus_latency = 250;
    let mut simulation = Simulation::new(&Profile::CARD, &options)?;
    // The card reaches only what the guest's IOMMU maps.
    simulation.unmap(0, u64::MAX);
    let mut card = Card {
        simulation,
        config: Config::new(),
        interrupt: None,
        mappings: BTreeMap::new(),
        fault,
        doorbells_to_fault: doorbells.parse()?,
    };
    Ok(server(socket.as_ref())?.run(&mut card)?)
}

fn main() -> ExitCode {
    let arguments: Vec<_> = env::args().skip(1).collect();
    match serve(&arguments.iter().map(String::as_str).collect::<Vec<_>>()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            report(error);
            ExitCode::FAILURE
        }
    }
}
