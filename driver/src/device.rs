//! One accelerator: reset, batches of commands, staging memory and counters.

use std::time::Duration;

use crate::{
    Command, Detection, Error, Fault, Kind, Opcode, Profile, Record, Setup, Transport,
    answer::Answer,
    probe::probe,
    registers::{self, Field, fields},
    ring::Ring,
};

/// How long a device may stay silent whatever it was asked. The longest such wait is for the
/// tables to clear: 2^18 cycles, which is 22 ms at 12 MHz.
const PATIENCE: Duration = Duration::from_millis(50);
/// Added for each block that a command may walk: 48 cycles at 12 MHz.
const PATIENCE_PER_BLOCK: Duration = Duration::from_micros(4);
/// Added for each 512 bytes that a command moves: a bus of 5 MB/s.
const PATIENCE_PER_BURST: Duration = Duration::from_micros(100);

/// The sizes of the two rings, as powers of two from 0 to 15.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rings {
    /// The command ring has 2^n entries.
    pub command_order: u8,
    /// The completion ring has 2^n entries.
    pub completion_order: u8,
}

impl Rings {
    const MAX_ORDER: u8 = 15;

    /// Rings that take at most a quarter of `bytes`, and leave the rest for staging.
    pub fn fitting(bytes: usize) -> Self {
        // Beyond 1,024 commands a doorbell's cost is lost in the batch.
        let command_order = (bytes / 4 / 96).max(1).ilog2().min(10) as u8;
        Self {
            command_order,
            completion_order: command_order + 2,
        }
    }
}

/// The device's own counts since its reset. All but the cycles wrap at 2^32.
///
/// Those from `commands` on stay zero in a profile without `counters`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    /// Clock cycles since the core became ready.
    pub cycles: u64,
    /// Lines that may be live.
    pub capacity: u32,
    /// Lines that are live.
    pub occupancy: u32,
    /// Commands completed.
    pub commands: u32,
    /// Accesses that found every block present.
    pub hits: u32,
    /// Accesses that did not.
    pub misses: u32,
    /// Blocks given a line.
    pub reserved: u32,
    /// Blocks evicted.
    pub evicted: u32,
    /// Blocks of a fill that did not land.
    pub stale: u32,
    /// Blocks that the detectors proposed.
    pub candidates: u32,
}

/// An accelerator behind a transport.
pub struct Device<T: Transport> {
    transport: T,
    profile: Profile,
    setup: Setup,
    commands: Ring<Command>,
    completions: Ring<Record>,
    /// The rings are in a known state.
    sound: bool,
}

impl<T: Transport> Device<T> {
    /// Probes the device and resets it.
    pub fn open(transport: T, setup: Setup) -> Result<Self, Error> {
        let rings = Rings::fitting(transport.dma_region().size);
        Self::with_rings(transport, setup, rings)
    }

    /// As [`Device::open`], with rings of a chosen size.
    #[doc(hidden)]
    pub fn with_rings(mut transport: T, setup: Setup, rings: Rings) -> Result<Self, Error> {
        let profile = probe(&mut transport)?;
        setup.check(&profile)?;
        if rings.command_order.max(rings.completion_order) > Rings::MAX_ORDER {
            return Err(Error::Setup("a ring may have at most 2^15 entries"));
        }
        let commands = Ring::new(0, rings.command_order);
        let completions = Ring::new(commands.end(), rings.completion_order);
        let region = transport.dma_region();
        if !region.bus_address.is_multiple_of(Command::ALIGNMENT) {
            return Err(Error::Setup(
                "the shared memory must start at a multiple of 512",
            ));
        }
        let staging = if setup.payload { setup.line_bytes() } else { 0 };
        if completions.end() + staging > region.size {
            return Err(Error::Setup(
                "the shared memory is too small for the rings and a line",
            ));
        }
        let mut device = Self {
            transport,
            profile,
            setup,
            commands,
            completions,
            sound: false,
        };
        device.reset()?;
        Ok(device)
    }

    /// The parameters that the device was built with.
    pub fn profile(&self) -> &Profile {
        &self.profile
    }

    /// The setup in force.
    pub fn setup(&self) -> &Setup {
        &self.setup
    }

    /// The transport, for what it offers beyond the trait.
    pub fn transport(&mut self) -> &mut T {
        &mut self.transport
    }

    /// Empties the buffer, the detectors and the rings, and clears any fault. Tickets start again.
    pub fn reset(&mut self) -> Result<(), Error> {
        self.sound = false;
        self.write(registers::CONTROL, 0)?;
        self.await_status(fields::STOPPED, "stop")?;
        let setup = fields::LINE_SHIFT.with(self.setup.line_shift)
            | fields::PAYLOAD.with(self.setup.payload)
            | fields::COMMAND_ORDER.with(self.commands.order)
            | fields::COMPLETION_ORDER.with(self.completions.order);
        self.write(registers::SETUP, setup)?;
        for (low, high, offset) in [
            (
                registers::COMMAND_LOW,
                registers::COMMAND_HIGH,
                self.commands.offset,
            ),
            (
                registers::COMPLETION_LOW,
                registers::COMPLETION_HIGH,
                self.completions.offset,
            ),
        ] {
            let address = self.transport.dma_region().bus_address + offset as u64;
            self.write(low, address as u32)?;
            self.write(high, (address >> 32) as u32)?;
        }
        self.tune(self.setup.detection)?;
        self.write(
            registers::CONTROL,
            fields::ENABLE.with(true) | fields::IRQ.with(true),
        )?;
        self.await_status(fields::READY, "become ready")?;
        (self.commands.index, self.completions.index, self.sound) = (0, 0, true);
        Ok(())
    }

    /// Changes the detectors' settings. What they have learned stays.
    pub fn tune(&mut self, detection: Detection) -> Result<(), Error> {
        detection.check()?;
        let detect = fields::SEQUENTIAL.with(detection.sequential)
            | fields::STRIDE.with(detection.stride)
            | fields::LOOPS.with(detection.loops)
            | fields::BLOOM.with(detection.bloom)
            | fields::THRESHOLD.with(detection.threshold)
            | fields::GAP.with(detection.gap);
        let window = fields::FIRST_WINDOW.with(detection.first_window)
            | fields::LARGEST_WINDOW.with(detection.largest_window);
        self.write(registers::DETECT, detect)?;
        self.write(registers::WINDOW, window)?;
        self.setup.detection = detection;
        Ok(())
    }

    /// Carries out a batch of any length, and appends its checked records to `records`.
    ///
    /// A refused command is an answer like any other. After an error the device needs a
    /// [`reset`](Device::reset), and `records` is as it was.
    pub fn execute(&mut self, batch: &[Command], records: &mut Vec<Record>) -> Result<(), Error> {
        if !self.sound {
            return Err(Error::NeedsReset);
        }
        let before = records.len();
        self.exchange(batch, records).inspect_err(|_| {
            self.sound = false;
            records.truncate(before);
        })
    }

    fn exchange(&mut self, batch: &[Command], records: &mut Vec<Record>) -> Result<(), Error> {
        let mut answer = Answer::default();
        let (mut sent, mut done) = (0, 0);
        while done < batch.len() {
            // A slot is free once its command is done, which the core cannot be without reading it.
            let stop = batch.len().min(done + self.commands.entries());
            if sent < stop {
                self.commands
                    .write(&mut self.transport, &batch[sent..stop])?;
                sent = stop;
            }
            let doorbell = fields::COMMAND_TAIL.with(self.commands.index)
                | fields::COMPLETION_HEAD.with(self.completions.index);
            self.write(registers::DOORBELL, doorbell)?;

            let start = records.len();
            records.resize(start + self.await_records(&batch[done])?, Record::default());
            self.completions
                .read(&mut self.transport, &mut records[start..])?;
            for &record in &records[start..] {
                let broken = |command, cause| Error::Answer {
                    command,
                    record,
                    cause,
                };
                if done == sent {
                    return Err(broken(batch[done - 1], "the command is done already"));
                }
                let command = batch[done];
                answer
                    .check(&self.profile, &command, &record)
                    .map_err(|cause| broken(command, cause))?;
                done += usize::from(record.is(Kind::Done));
            }
        }
        Ok(())
    }

    /// Waits until the completion ring has records, and says how many.
    fn await_records(&mut self, oldest: &Command) -> Result<usize, Error> {
        let (start, limit) = (self.transport.now(), self.patience(oldest));
        loop {
            let left = limit.saturating_sub(self.transport.now().saturating_sub(start));
            self.transport.wait(left)?;
            let progress = self.read(registers::PROGRESS)?;
            let tail = fields::COMPLETION_TAIL.get(progress) as u16;
            match usize::from(tail.wrapping_sub(self.completions.index)) {
                0 => {}
                unread if unread <= self.completions.entries() => return Ok(unread),
                _ => return Err(Error::Register("PROGRESS", progress)),
            }
            let status = self.read(registers::STATUS)?;
            check_fault(status)?;
            if left.is_zero() {
                return Err(Error::Timeout {
                    what: "answer",
                    limit,
                });
            }
        }
    }

    /// How long the device may take over a command before its next record.
    fn patience(&self, command: &Command) -> Duration {
        let blocks = command.count.min(crate::Extent::MAX_COUNT);
        // Candidates and a resize walk up to a buffer's worth of blocks, whatever the count.
        let walk = PATIENCE_PER_BLOCK * (2 * blocks + 2 * self.profile.lines);
        let moves = self.setup.payload && (command.is(Opcode::Fill) || command.is(Opcode::Read));
        let bursts = if moves {
            1 << (self.setup.line_shift - 9)
        } else {
            0
        };
        PATIENCE + walk + PATIENCE_PER_BURST * bursts * blocks
    }

    fn await_status(&mut self, bit: Field, what: &'static str) -> Result<(), Error> {
        let start = self.transport.now();
        loop {
            let late = self.transport.now().saturating_sub(start) > PATIENCE;
            if bit.get(self.read(registers::STATUS)?) != 0 {
                return Ok(());
            }
            if late {
                return Err(Error::Timeout {
                    what,
                    limit: PATIENCE,
                });
            }
            self.transport.wait(PATIENCE / 4096)?;
        }
    }

    /// The shared memory that the rings leave for payload.
    pub fn staging(&self) -> crate::DmaRegion {
        let (region, start) = (self.transport.dma_region(), self.completions.end());
        crate::DmaRegion {
            bus_address: region.bus_address + start as u64,
            size: region.size - start,
        }
    }

    /// Copies bytes into the staging memory, from `offset` bytes into it.
    pub fn stage(&mut self, offset: usize, bytes: &[u8]) -> Result<(), Error> {
        let offset = self.staged(offset, bytes.len())?;
        Ok(self.transport.write_memory(offset, bytes)?)
    }

    /// Copies bytes out of the staging memory, from `offset` bytes into it.
    pub fn unstage(&mut self, offset: usize, bytes: &mut [u8]) -> Result<(), Error> {
        let offset = self.staged(offset, bytes.len())?;
        Ok(self.transport.read_memory(offset, bytes)?)
    }

    fn staged(&self, offset: usize, length: usize) -> Result<usize, Error> {
        if offset.saturating_add(length) > self.staging().size {
            return Err(Error::Setup("the bytes lie outside the staging memory"));
        }
        Ok(self.completions.end() + offset)
    }

    /// Reads the counters.
    pub fn counters(&mut self) -> Result<Counters, Error> {
        let before = self.read(registers::CYCLES_HIGH)?;
        let low = self.read(registers::CYCLES_LOW)?;
        let after = self.read(registers::CYCLES_HIGH)?;
        // If a carry fell between the reads, the low word's top bit says on which side it was read.
        let high = if low >> 31 == 1 { before } else { after };
        Ok(Counters {
            cycles: u64::from(high) << 32 | u64::from(low),
            capacity: self.read(registers::CAPACITY)?,
            occupancy: self.read(registers::OCCUPANCY)?,
            commands: self.read(registers::COMMANDS)?,
            hits: self.read(registers::HITS)?,
            misses: self.read(registers::MISSES)?,
            reserved: self.read(registers::RESERVED)?,
            evicted: self.read(registers::EVICTED)?,
            stale: self.read(registers::STALE)?,
            candidates: self.read(registers::CANDIDATES)?,
        })
    }

    fn read(&mut self, offset: u32) -> Result<u32, Error> {
        Ok(self.transport.read_register(offset)?)
    }

    fn write(&mut self, offset: u32, value: u32) -> Result<(), Error> {
        Ok(self.transport.write_register(offset, value)?)
    }
}

impl<T: Transport> Drop for Device<T> {
    /// Stops the core, so that it does not write to memory that is about to be given back.
    fn drop(&mut self) {
        if self.write(registers::CONTROL, 0).is_ok() {
            // Nothing more can be done for a device that does not stop.
            let _ = self.await_status(fields::STOPPED, "stop");
        }
    }
}

fn check_fault(status: u32) -> Result<(), Error> {
    match fields::FAULT.get(status) {
        0 if fields::READY.get(status) == 0 => Err(Error::Register("STATUS", status)),
        0 => Ok(()),
        code => {
            Err(Fault::decode(code as u8).map_or(Error::Register("STATUS", status), Error::Fault))
        }
    }
}
