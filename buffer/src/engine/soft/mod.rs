//! The software engine: fallback, reference model and fast path.
//!
//! The twin of `pf_core`. Each file here has a module of the same job in `rtl/`. Change the two together.

mod buffer;
mod decoder;
mod detect;
mod run_merger;

use std::{fmt, sync::Arc};

use self::{buffer::Buffer, detect::Detectors};
use super::{
    Batch, BlockData, Command, Completions, Detection, Engine, Error, Extent, Finding, Flags, Kind,
    Opcode, Profile, Record, Setup, Status, Store,
};

/// The engine in software. It holds tags alone, and keeps bytes in a [`Store`].
pub struct Soft {
    profile: Profile,
    setup: Setup,
    buffer: Buffer,
    detectors: Detectors,
}

impl Soft {
    /// An engine that answers as a core of this profile does.
    pub fn new(profile: Profile, setup: Setup) -> Result<Self, Error> {
        Self::with_store(profile, setup, setup.payload.then(Arc::default))
    }

    /// With payload, `store` must be there and empty.
    pub(crate) fn with_store(
        profile: Profile,
        setup: Setup,
        store: Option<Arc<Store>>,
    ) -> Result<Self, Error> {
        forefetch_driver::check_profile(&profile)?;
        setup.check(&profile)?;
        let buffer = Buffer::new(&profile, &setup, store);
        Ok(Self {
            profile,
            setup,
            buffer,
            detectors: Detectors::new(&profile),
        })
    }

    /// Adds all of a sound command's records but the last.
    fn run_command(
        &mut self,
        opcode: Opcode,
        command: &Command,
        blocks: &[BlockData],
        out: &mut Completions,
    ) -> Finding {
        let (extent, ticket) = (command.extent(), command.argument);
        let (buffer, records) = (&mut self.buffer, &mut out.records);
        match opcode {
            Opcode::Access => return self.access(command, records),
            Opcode::Probe => buffer.probe(extent, records),
            Opcode::Reserve => {
                buffer.reserve(extent, command.flags.contains(Flags::DEMAND), records)
            }
            Opcode::Fill => buffer.fill(extent, ticket, blocks, records),
            Opcode::Release => buffer.release(extent, ticket, records),
            Opcode::Read => buffer.read(extent, records, &mut out.blocks),
            Opcode::Invalidate => buffer.invalidate(extent, records),
            Opcode::Demote => buffer.demote(extent, records),
            Opcode::Resize => buffer.resize(command.count, records),
            _ => unreachable!("the decoder refuses {opcode:?}"),
        }
        Finding::NONE
    }

    /// Refresh, demand, prefetch.
    fn access(&mut self, command: &Command, records: &mut Vec<Record>) -> Finding {
        let extent = command.extent();
        let whole = self.buffer.refresh(extent, records);
        if !whole && command.flags.contains(Flags::ALLOCATE) {
            self.buffer.reserve(extent, true, records);
        }
        if !command.flags.contains(Flags::DETECT) {
            return Finding::NONE;
        }
        let report = self
            .detectors
            .observe(command, self.buffer.capacity(), &self.setup.detection);
        if let Some(returned) = report.returned {
            let extent = Extent {
                count: returned.period,
                ..extent
            };
            records.push(Record::new(Kind::Loop, returned.confidence, extent));
        }
        for (pattern, span) in report
            .candidates
            .into_iter()
            .filter(|(_, span)| !span.is_empty())
        {
            let extent = Extent::new(
                extent.device,
                span.start as u64,
                (span.end - span.start) as u32,
            );
            records.push(Record::new(Kind::Candidate, pattern as u8, extent));
            if command.flags.contains(Flags::PREFETCH) {
                self.buffer.reserve(extent, false, records);
            }
        }
        report.finding
    }
}

impl fmt::Debug for Soft {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Soft").field(self.setup()).finish()
    }
}

impl Engine for Soft {
    fn profile(&self) -> &Profile {
        &self.profile
    }

    fn setup(&self) -> &Setup {
        &self.setup
    }

    fn max_transfer(&self) -> u32 {
        Extent::MAX_COUNT
    }

    fn execute(&mut self, batch: &Batch, completions: &mut Completions) -> Result<(), Error> {
        batch.check(&self.setup, self.max_transfer())?;
        completions.clear();
        let mut payload = &batch.blocks[..];
        for command in &batch.commands {
            let carries = self.setup.payload && command.is(Opcode::Fill);
            let blocks;
            (blocks, payload) = payload.split_at(if carries { command.count as usize } else { 0 });
            let (status, finding) = match decoder::decode(command, &self.profile, &self.setup) {
                Ok(opcode) => (
                    Status::Ok,
                    self.run_command(opcode, command, blocks, completions),
                ),
                Err(status) => (status, Finding::NONE),
            };
            let ticket = self.buffer.end_command();
            completions
                .records
                .push(Record::done(status, command.tag, ticket, finding));
        }
        Ok(())
    }

    fn tune(&mut self, detection: Detection) -> Result<(), Error> {
        detection.check()?;
        self.setup.detection = detection;
        Ok(())
    }

    fn reset(&mut self) -> Result<(), Error> {
        let store = self.buffer.store().cloned().inspect(|store| store.clear());
        self.buffer = Buffer::new(&self.profile, &self.setup, store);
        self.detectors = Detectors::new(&self.profile);
        Ok(())
    }

    fn cycles(&mut self) -> Result<Option<u64>, Error> {
        Ok(None)
    }
}
