//! The RTL as an engine. [`Accelerator`] passes commands to the driver, and copies their payload
//! through the staging memory, in as many rounds as that memory's size requires.

use std::fmt;

use forefetch_driver::{Device, Transport};

use super::{
    Batch, BlockData, Command, Completions, Detection, Engine, Error, Extent, Kind, Opcode,
    Profile, Setup,
};

/// An accelerator, simulated or real.
pub struct Accelerator<T: Transport> {
    device: Device<T>,
    /// The commands whose payload is in the staging memory together.
    round: Vec<Command>,
}

impl<T: Transport> Accelerator<T> {
    /// An engine on an open device.
    pub fn new(device: Device<T>) -> Self {
        Self {
            device,
            round: Vec::new(),
        }
    }

    /// The device, for its counters and its transport.
    pub fn device(&mut self) -> &mut Device<T> {
        &mut self.device
    }

    /// Carries out the round, and takes what its reads moved out of the staging memory.
    fn finish_round(&mut self, completions: &mut Completions) -> Result<(), Error> {
        let start = completions.records.len();
        self.device.execute(&self.round, &mut completions.records)?;
        let (base, line) = (self.device.staging().bus_address, self.setup().line_bytes());
        let answers = completions.records[start..].split_inclusive(|record| record.is(Kind::Done));
        let mut bytes = Vec::new();
        for (command, records) in self.round.drain(..).zip(answers) {
            let moved = records.iter().filter(|record| record.is(Kind::Moved));
            for block in moved.flat_map(|record| record.extent().blocks()) {
                let offset =
                    (command.address - base) as usize + (block - command.first) as usize * line;
                bytes.resize(line, 0);
                self.device.unstage(offset, &mut bytes)?;
                completions.blocks.push(BlockData::from(&bytes[..]));
            }
        }
        Ok(())
    }
}

impl<T: Transport> fmt::Debug for Accelerator<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Accelerator").field(self.setup()).finish()
    }
}

impl<T: Transport> Engine for Accelerator<T> {
    fn profile(&self) -> &Profile {
        self.device.profile()
    }

    fn setup(&self) -> &Setup {
        self.device.setup()
    }

    fn max_transfer(&self) -> u32 {
        let staged = self.device.staging().size >> self.setup().line_shift;
        let most = if self.setup().payload {
            staged
        } else {
            usize::MAX
        };
        most.min(Extent::MAX_COUNT as usize) as u32
    }

    fn execute(&mut self, batch: &Batch, completions: &mut Completions) -> Result<(), Error> {
        batch.check(self.setup(), self.max_transfer())?;
        completions.clear();
        if !self.setup().payload {
            return Ok(self
                .device
                .execute(&batch.commands, &mut completions.records)?);
        }

        let (staging, line) = (self.device.staging(), self.setup().line_bytes());
        let mut blocks = batch.blocks.iter();
        let mut used = 0;
        self.round.clear();
        for mut command in batch.commands.iter().copied() {
            if command.is(Opcode::Fill) || command.is(Opcode::Read) {
                let count = command.count as usize;
                if used + count * line > staging.size {
                    self.finish_round(completions)?;
                    used = 0;
                }
                if command.is(Opcode::Fill) {
                    for (index, block) in blocks.by_ref().take(count).enumerate() {
                        self.device.stage(used + index * line, block)?;
                    }
                }
                command.address = staging.bus_address + used as u64;
                used += count * line;
            }
            self.round.push(command);
        }
        self.finish_round(completions)
    }

    fn tune(&mut self, detection: Detection) -> Result<(), Error> {
        Ok(self.device.tune(detection)?)
    }

    fn reset(&mut self) -> Result<(), Error> {
        Ok(self.device.reset()?)
    }

    fn cycles(&mut self) -> Result<Option<u64>, Error> {
        Ok(Some(self.device.counters()?.cycles))
    }
}
