//! The accelerator in Verilator, as a [`Transport`].
//!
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
}

impl Default for Options {
    fn default() -> Self {
        Self {
            seed: 1,
            stall_percent: 0,
            memory_bytes: 8 << 20,
            waveform: None,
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

/// One simulated core, with its host memory and payload SRAM.
pub struct Simulation {
    bench: cxx::UniquePtr<bridge::Bench>,
    memory_bytes: usize,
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
            profile: profile
                .name()
                .ok_or(Error::Options("only named profiles are simulated"))?,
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

    /// The memory that the payload SRAM has taken so far.
    pub fn sram_bytes(&self) -> usize {
        self.bench.sram_bytes()
    }

    /// Makes the bus answer these addresses with an error. An empty range mends it.
    pub fn fail_bus(&mut self, addresses: Range<u64>) {
        self.bench
            .pin_mut()
            .fail_bus(addresses.start, addresses.end);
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
        Ok(self
            .bench
            .pin_mut()
            .run(nanoseconds.div_ceil(CYCLE_NANOSECONDS))?)
    }

    fn now(&self) -> Duration {
        Duration::from_nanos(self.cycles() * CYCLE_NANOSECONDS)
    }
}
