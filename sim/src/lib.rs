//! The accelerator in Verilator, as a [`Transport`].
//!
//! Profile `card` is `pf_card` with a memory of its own, and every other is `pf_core` with an SRAM.
//! The clock runs only inside calls, so a simulation is the same every time for the same seed.

#[cfg(unix)]
pub mod board;
mod bridge;

use std::{ops::Range, path::PathBuf, time::Duration};

use forefetch_driver::{DmaRegion, Profile, Transport, TransportError};

/// The simulated clock is 50 MHz. It sets time-outs and the waveform's scale, and no result.
const CYCLE_NANOSECONDS: u64 = 20;
/// Host memory straddles a multiple of 4 GiB, so that a lost carry or high word shows.
const BUS_ADDRESS: u64 = (3 << 32) - 4096;

/// What surrounds the core.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The seed of the stalls, and of what registers and memories hold at power-up.
    pub seed: u64,
    /// How often each bus channel holds back, in percent of cycles: at most 95.
    pub stall_percent: u8,
    /// Host memory for rings and staging: at least 4 KiB. It is taken as it is used.
    pub memory_bytes: usize,
    /// A VCD file to write every signal to.
    pub waveform: Option<PathBuf>,
    /// Cycles by which each of the host memory's answers is delayed: at most [`MAX_LATENCY`].
    pub bus_latency: u32,
    /// The same for a card's own memory. The default is that of a DRAM controller.
    pub card_memory_latency: u32,
    /// The width of a card's two masters: 64, 128 or 256. A core's is 64.
    pub data_bits: u32,
}

/// The longest latency, in cycles, that the driver's time-outs allow for.
pub const MAX_LATENCY: u32 = 2000;

/// One of the two buses that the accelerator is master of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bus {
    /// To the host's memory.
    Host,
    /// To a card's own memory.
    CardMemory,
}

/// The two error responses of AXI.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum BusError {
    /// `SLVERR`: the memory has failed.
    Slave = 2,
    /// `DECERR`: nothing is at the address. Unmapped addresses always get this.
    Decode = 3,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            seed: 1,
            stall_percent: 0,
            memory_bytes: 8 << 20,
            waveform: None,
            bus_latency: 0,
            card_memory_latency: 30,
            data_bits: 64,
        }
    }
}

/// Why a simulation could not start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The options or the profile are not possible.
    #[error("{0}")]
    Options(&'static str),
    /// The waveform cannot be written.
    #[error("{}: cannot write the waveform: {cause}", path.display())]
    Waveform {
        /// The file that was asked for.
        path: PathBuf,
        /// What the system said.
        cause: std::io::Error,
    },
    /// The system has no pseudo-terminal to give.
    #[error("cannot open a pseudo-terminal: {0}")]
    Terminal(std::io::Error),
    /// The model failed.
    #[error("the simulation did not start: {0}")]
    Model(String),
}

/// One simulated core or card, with its host memory and its memory for payload.
pub struct Simulation {
    bench: cxx::UniquePtr<bridge::Bench>,
    memory_bytes: usize,
}

impl std::fmt::Debug for Simulation {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Simulation at cycle {}", self.cycles())
    }
}

impl Simulation {
    /// Powers up a core of one of the named profiles, and resets it.
    pub fn new(profile: &Profile, options: &Options) -> Result<Self, Error> {
        if options.stall_percent > 95 {
            return Err(Error::Options("a bus may stall in at most 95% of cycles"));
        }
        if options.memory_bytes < 4096 {
            return Err(Error::Options("the host memory must be at least 4 KiB"));
        }
        if options.bus_latency.max(options.card_memory_latency) > MAX_LATENCY {
            return Err(Error::Options("a latency may be at most 2000 cycles"));
        }
        let name = profile
            .name()
            .ok_or(Error::Options("only named profiles are simulated"))?;
        let model = match (*profile == Profile::CARD, options.data_bits) {
            (true, bits) if forefetch_rtl::CARD_DATA_BITS.contains(&bits) => {
                format!("{name}{bits}")
            }
            (true, _) => return Err(Error::Options("a card's buses have 64, 128 or 256 bits")),
            (false, 64) => name.into(),
            (false, _) => {
                return Err(Error::Options(
                    "only profile card has a bus wider than 64 bits",
                ));
            }
        };
        let mut waveform = "";
        if let Some(path) = &options.waveform {
            waveform = path
                .to_str()
                .ok_or(Error::Options("the waveform's name must be UTF-8"))?;
            // Verilator does not say why it cannot open a file.
            std::fs::File::create(path).map_err(|cause| Error::Waveform {
                path: path.clone(),
                cause,
            })?;
        }
        let wiring = bridge::Wiring {
            model: &model,
            bus_latency: options.bus_latency,
            card_memory_bytes: 1 << Profile::CARD.sram_bits,
            card_memory_latency: options.card_memory_latency,
            seed: options.seed,
            stall_percent: options.stall_percent,
            bus_address: BUS_ADDRESS,
            memory_bytes: options.memory_bytes,
            cycle_picoseconds: CYCLE_NANOSECONDS * 1000,
            waveform,
        };
        let bench =
            bridge::new_bench(&wiring).map_err(|error| Error::Model(error.what().into()))?;
        Ok(Self {
            bench,
            memory_bytes: options.memory_bytes,
        })
    }

    /// Clock cycles since power-up.
    pub fn cycles(&self) -> u64 {
        self.bench.cycles()
    }

    /// The memory that the payload SRAM has taken so far, or how far up a card's has been written.
    pub fn sram_bytes(&self) -> usize {
        self.bench.sram_bytes()
    }

    /// Makes the bus answer these addresses with an error. An empty range mends it.
    pub fn fail_bus(&mut self, addresses: Range<u64>) {
        self.fail(Bus::Host, addresses, BusError::Slave)
            .expect("every model has a bus to the host");
    }

    /// As [`Simulation::fail_bus`], for either bus and either response.
    pub fn fail(
        &mut self,
        bus: Bus,
        addresses: Range<u64>,
        error: BusError,
    ) -> Result<(), TransportError> {
        let (bench, of_card) = (self.bench.pin_mut(), bus == Bus::CardMemory);
        Ok(bench.fail_bus(of_card, addresses.start, addresses.end, error as u8)?)
    }

    /// Runs until an interrupt, or for this many cycles, and says whether there was one.
    pub fn run(&mut self, cycles: u64) -> Result<bool, TransportError> {
        Ok(self.bench.pin_mut().run(cycles)?)
    }

    /// Lets the accelerator reach the caller's memory at a bus address, as an IOMMU does.
    ///
    /// # Safety
    /// The bytes must stay valid for reads and writes until they are unmapped or the simulation is
    /// dropped.
    pub unsafe fn map(&mut self, address: u64, bytes: *mut u8, size: usize) {
        // SAFETY: the caller's promise is the one that the bench needs.
        unsafe { self.bench.pin_mut().map(address, bytes, size) }
    }

    /// Takes away the host memory that was mapped at any of `size` addresses from `address` on.
    pub fn unmap(&mut self, address: u64, size: u64) {
        self.bench.pin_mut().unmap(address, size);
    }

    /// Makes the bus stop answering, or go on.
    pub fn freeze_bus(&mut self, frozen: bool) {
        self.bench.pin_mut().freeze_bus(frozen);
    }

    fn memory(&mut self, offset: usize, length: usize) -> Result<&mut [u8], TransportError> {
        let bytes = self
            .bench
            .pin_mut()
            .memory()
            .get_mut(offset..offset.saturating_add(length));
        bytes.ok_or_else(|| "the bytes lie outside the host memory".into())
    }
}

impl Transport for Simulation {
    fn read_register(&mut self, offset: u32) -> Result<u32, TransportError> {
        Ok(self.bench.pin_mut().read_register(offset.try_into()?)?)
    }

    fn write_register(&mut self, offset: u32, value: u32) -> Result<(), TransportError> {
        Ok(self
            .bench
            .pin_mut()
            .write_register(offset.try_into()?, value)?)
    }

    fn dma_region(&self) -> DmaRegion {
        DmaRegion {
            bus_address: BUS_ADDRESS,
            size: self.memory_bytes,
        }
    }

    fn read_memory(&mut self, offset: usize, bytes: &mut [u8]) -> Result<(), TransportError> {
        bytes.copy_from_slice(self.memory(offset, bytes.len())?);
        Ok(())
    }

    fn write_memory(&mut self, offset: usize, bytes: &[u8]) -> Result<(), TransportError> {
        self.memory(offset, bytes.len())?.copy_from_slice(bytes);
        Ok(())
    }

    fn wait(&mut self, limit: Duration) -> Result<(), TransportError> {
        let nanoseconds = u64::try_from(limit.as_nanos()).unwrap_or(u64::MAX);
        self.run(nanoseconds.div_ceil(CYCLE_NANOSECONDS)).map(drop)
    }

    fn now(&self) -> Duration {
        Duration::from_nanos(self.cycles() * CYCLE_NANOSECONDS)
    }
}
