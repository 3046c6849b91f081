//! The core with what a replay sets around it: storage to check the bytes against, and the log.

use std::{
    io::{self, Write},
    time::Duration,
};

use super::{
    Error,
    disk::{Delivery, Disk},
};
use crate::{
    controller::Span,
    controller::{Conditions, Core, Event, Fetch, Read},
    engine::{BlockData, Engine, Extent},
};

pub(super) struct Stage<'log, E> {
    pub core: Core<E>,
    /// Present if the engine holds payload.
    pub disk: Option<Disk>,
    pub log: Option<&'log mut dyn Write>,
    pub fetches: Vec<Fetch>,
    pub verified: u64,
}

impl<E: Engine> Stage<'_, E> {
    /// Says whether the read is a hit. With payload, it has been given its present blocks.
    #[inline]
    pub fn read(
        &mut self,
        span: Span,
        bytes: u64,
        backend: Option<Conditions>,
    ) -> Result<(bool, Option<Delivery>), Error> {
        let mut present = Vec::new();
        let read = Read {
            span,
            context: 0,
            bytes,
            posted: false,
            backend,
        };
        let hit = self.core.read(&read, &mut present)?;
        self.log(Some(('R', span.extent, if hit { " hit" } else { " miss" })))?;
        let mut delivery = self.disk.as_ref().map(|disk| disk.expect(span.extent));
        if let Some(delivery) = &mut delivery {
            delivery.take(present);
        }
        Ok((hit, delivery))
    }

    /// A whole read, on storage that takes no time.
    #[inline]
    pub fn read_at_once(&mut self, span: Span, bytes: u64) -> Result<bool, Error> {
        if self.disk.is_some() || self.log.is_some() {
            return self.read_and_check_at_once(span, bytes);
        }
        let read = Read {
            span,
            context: 0,
            bytes,
            posted: false,
            backend: None,
        };
        let hit = self.core.read(&read, &mut Vec::new())?;
        self.core.take_fetches(&mut self.fetches);
        for fetch in &self.fetches {
            self.core.fill(fetch, &[]);
        }
        self.fetches.clear();
        Ok(hit)
    }

    #[inline(never)]
    fn read_and_check_at_once(&mut self, span: Span, bytes: u64) -> Result<bool, Error> {
        let (hit, mut delivery) = self.read(span, bytes, None)?;
        self.core.take_fetches(&mut self.fetches);
        for fetch in &self.fetches {
            let blocks = self.stored(fetch.extent);
            self.core.fill(fetch, &blocks);
            if let Some(delivery) = delivery.as_mut().filter(|_| fetch.demand) {
                delivery.take(fetch.extent.blocks().zip(blocks));
            }
        }
        self.fetches.clear();
        self.verify(delivery).map(|()| hit)
    }

    pub fn begin_write(&mut self, extent: Extent) -> Result<(), Error> {
        self.core.begin_write(extent)?;
        Ok(self.log(Some(('W', extent, "")))?)
    }

    /// The storage takes the write's bytes at the last moment, which is the hardest case.
    pub fn end_write(&mut self, extent: Extent) -> Result<(), Error> {
        self.disk.iter_mut().for_each(|disk| disk.write(extent));
        self.core.end_write(extent)?;
        Ok(self.log(None)?)
    }

    pub fn release(&mut self, fetch: &Fetch) -> Result<(), Error> {
        self.core.release(fetch)?;
        Ok(self.log(None)?)
    }

    pub fn expire(&mut self, now: Duration) -> Result<(), Error> {
        self.core.expire(now)?;
        Ok(self.log(None)?)
    }

    /// What the storage holds now. Without payload, nothing.
    #[inline]
    pub fn stored(&self, extent: Extent) -> Vec<BlockData> {
        let Some(disk) = &self.disk else {
            return Vec::new();
        };
        extent
            .blocks()
            .map(|block| disk.read(extent.device, block))
            .collect()
    }

    #[inline]
    pub fn verify(&mut self, delivery: Option<Delivery>) -> Result<(), Error> {
        let (Some(disk), Some(delivery)) = (&self.disk, delivery) else {
            return Ok(());
        };
        if let Some(block) = disk.first_wrong(&delivery) {
            return Err(Error::WrongData {
                device: self.core.interceptor.device(delivery.extent.device),
                block,
            });
        }
        self.verified += u64::from(delivery.extent.count);
        Ok(())
    }

    /// Logs a request, and then what has changed.
    #[inline]
    fn log(&mut self, request: Option<(char, Extent, &str)>) -> io::Result<()> {
        let Some(log) = &mut self.log else {
            return Ok(());
        };
        let changes: Vec<_> = self.core.events().collect();
        let changes = changes.into_iter().map(|event| match event {
            Event::Fetched { extent, demand } => {
                ('F', extent, if demand { " demand" } else { " prefetch" })
            }
            Event::Left(extent) => ('E', extent, ""),
        });
        for (letter, extent, ending) in request.into_iter().chain(changes) {
            let device = self.core.interceptor.device(extent.device);
            writeln!(
                log,
                "{letter} {device} {} {}{ending}",
                extent.first, extent.count
            )?;
        }
        Ok(())
    }
}
