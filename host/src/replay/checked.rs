//! The controller with what a replay sets around it: storage to check the bytes against, and the
//! event log.

use std::io::Write;

use super::{
    Error,
    verifier::{Disk, Expected},
};
use crate::{
    controller::{Controller, Event, Span},
    engine::{BlockData, Engine, Extent},
};

pub(super) struct Checked<'log, E> {
    pub controller: Controller<E>,
    /// Present if the engine holds payload.
    pub disk: Option<Disk>,
    pub log: Option<&'log mut dyn Write>,
    pub verified: u64,
}

impl<E: Engine> Checked<'_, E> {
    /// A whole read, on storage that takes no time. Says whether it is a hit.
    #[inline]
    pub fn read_instantly(&mut self, span: Span, bytes: u64) -> Result<bool, Error> {
        let (disk, mut blocks) = (&self.disk, Vec::new());
        let stored = |extent| disk.as_ref().map_or(Vec::new(), |disk| disk.read(extent));
        let hit = (self.controller.cache).read_instantly(span, bytes, &mut blocks, stored)?;
        if self.log.is_some() || self.disk.is_some() {
            self.log_read(span.extent, hit)?;
            let expected = self.disk.as_ref().map(|disk| disk.expect(span.extent));
            self.verify(expected, &blocks.into_iter().flatten().collect::<Vec<_>>())?;
        }
        Ok(hit)
    }

    pub fn verify(&mut self, read: Option<Expected>, blocks: &[BlockData]) -> Result<(), Error> {
        let (Some(disk), Some(read)) = (&self.disk, read) else {
            return Ok(());
        };
        if let Some(block) = disk.first_wrong(&read, blocks) {
            let device = self.controller.cache.addresses.device(read.extent.device);
            return Err(Error::WrongData { device, block });
        }
        self.verified += u64::from(read.extent.count);
        Ok(())
    }

    pub fn log_read(&mut self, extent: Extent, hit: bool) -> Result<(), Error> {
        self.log(Some(('R', extent, if hit { " hit" } else { " miss" })))
    }

    /// Logs a request, and then what has changed. An engine that has failed is an error here.
    pub fn log(&mut self, request: Option<(char, Extent, &str)>) -> Result<(), Error> {
        self.controller.check()?;
        let (Some(log), cache) = (&mut self.log, &mut self.controller.cache) else {
            return Ok(());
        };
        let changes = cache.events().map(|event| match event {
            Event::Fetched { extent, demand } => {
                ('F', extent, if demand { " demand" } else { " prefetch" })
            }
            Event::Left(extent) => ('E', extent, ""),
        });
        for (letter, extent, ending) in request.into_iter().chain(changes).collect::<Vec<_>>() {
            let (device, first) = (cache.addresses.device(extent.device), extent.first);
            writeln!(log, "{letter} {device} {first} {}{ending}", extent.count)?;
        }
        Ok(())
    }
}
