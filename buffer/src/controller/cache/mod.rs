//! The engine with its predictors: which blocks the buffer holds, and which to fetch.
//!
//! A read goes into the [`Cache`], and fetches come out. Each has lines reserved for it, and comes back
//! to be filled or released. When and how it is fetched is the scheduler's business.

mod attribution;
mod auto_budget;
mod counters;
mod engine_queue;
mod eviction;
mod expiry;
mod maintenance;
mod prefetch_manager;
mod setup;
mod sizer;
mod streams;
#[cfg(test)]
mod tests;
mod window;

pub use self::{
    attribution::{Attribution, Contribution},
    counters::{Counters, Patterns},
    engine_queue::{Error, Event},
    prefetch_manager::Read,
    setup::StartError,
};
use self::{
    engine_queue::EngineQueue, expiry::Expiry, prefetch_manager::PrefetchManager, sizer::Sizer,
};
use super::fetch::{Fetch, Reason};
use crate::{
    address_map::{AddressMap, Span},
    engine::{
        BlockData, Command, Completions, Engine, Extent, Flags, Kind, LineState, Opcode, Record,
    },
    predict::Plan,
};

/// A run of writes is sent to the engine in batches of this length.
const MOST_HELD_COMMANDS: usize = 64;

pub struct Cache<E> {
    queue: EngineQueue<E>,
    pub addresses: AddressMap,
    pub manager: PrefetchManager,
    pub attribution: Option<Attribution>,
    sizer: Option<Sizer>,
    expiry: Option<Expiry>,
    capacity: u32,
    payload: bool,
    /// The latest read's own records. Boxed, as swapping a pointer is quicker than swapping vectors.
    answer: Box<Completions>,
    plan: Plan,
}

impl<E: Engine> Cache<E> {
    /// A whole read, on storage that takes no time. Says whether it is a hit. With payload, `storage`
    /// gives a fetch's blocks, and `blocks` gets the read's.
    #[inline(always)]
    pub fn read_instantly(
        &mut self,
        span: Span,
        bytes: u64,
        blocks: &mut Vec<Option<BlockData>>,
        storage: impl Fn(Extent) -> Vec<BlockData>,
    ) -> Result<bool, Error> {
        let read = Read {
            span,
            context: 0,
            bytes,
            is_served: false,
            backend: None,
        };
        let hit = self.access(&read, blocks)? == 0;
        self.predict(&read, hit)?;
        for index in 0..self.queue.fetches.len() {
            let (fetch, mut data) = (self.queue.fetches[index], Vec::new());
            if self.payload {
                data = storage(fetch.extent);
            }
            self.fill(&fetch, &data);
            for (block, data) in fetch.extent.blocks().zip(data) {
                if fetch.reason == Reason::Demand {
                    blocks[(block - span.extent.first) as usize] = Some(data);
                }
            }
        }
        self.queue.fetches.clear();
        Ok(hit)
    }

    /// Looks a read up, and reserves lines for its absent blocks. Returns how many blocks it must wait
    /// for. With payload, `blocks` gets a place for each, and the bytes of those that are there.
    #[inline(always)]
    pub(super) fn access(
        &mut self,
        read: &Read,
        blocks: &mut Vec<Option<BlockData>>,
    ) -> Result<u32, Error> {
        let Read {
            span, is_served, ..
        } = *read;
        self.manager.preload(span.extent);
        let wanted = self.flags(span.extent);
        // Allocating a read larger than the buffer would evict, and fetch again, its own blocks.
        let fits = span.extent.count <= self.capacity;
        let flags = match (is_served, fits) {
            (true, _) => wanted,
            (false, true) => wanted | Flags::ALLOCATE,
            (false, false) => Flags(wanted.0 & Flags::DETECT.0),
        };
        let moves = self.payload && !is_served;
        if moves {
            // First, because the access may give a present block's line to a prefetch.
            self.queue.push_read(span.extent);
        }
        self.queue.push(span.access(read.context, flags));
        self.flush()?;

        let completions = &mut self.queue.completions;
        if moves {
            *blocks = vec![None; span.extent.count as usize];
            let moved = completions.records.iter().filter(|it| it.is(Kind::Moved));
            let numbers = moved.flat_map(|record| record.extent().blocks());
            for (block, data) in numbers.zip(completions.blocks.drain(..)) {
                blocks[(block - span.extent.first) as usize] = Some(data);
            }
        }
        std::mem::swap(&mut self.answer, completions);
        let is_missing = |it: &&Record| !is_served && it.is(Kind::Found) && !it.state().is_filled();
        let missing = self.answer.records.iter().filter(is_missing);
        let missing = missing.map(|record| record.count).sum();
        if !fits && !is_served {
            self.reserve_for_large_read(wanted.contains(Flags::PREFETCH))?;
        }
        let counters = &mut self.queue.counters;
        counters.reads += 1;
        counters.read_bytes += read.bytes;
        counters.read_misses += u64::from(missing != 0);
        Ok(missing)
    }

    /// Shows the latest access to the policy and the sizer, and reserves what the policy wants.
    #[inline(always)]
    pub(super) fn predict(&mut self, read: &Read, hit: bool) -> Result<(), Error> {
        let (records, counters) = (&self.answer.records, &self.queue.counters);
        let owner = (self.manager).read(read, hit, records, counters, &mut self.plan);
        if !self.plan.commands.is_empty() {
            self.carry_out_plan()?;
        }
        for fetch in &mut self.queue.fetches {
            fetch.owner = owner;
        }
        if self.manager.flags().contains(Flags::PREFETCH) {
            self.trim_fetches()?;
        }
        if let Some(sizer) = &mut self.sizer {
            let auto = self.manager.auto.as_ref().zip(read.backend.as_ref());
            let least = || auto.map_or(0, |(auto, backend)| auto.least_capacity(backend));
            let capacity = sizer.read(hit, self.capacity, least);
            if capacity != self.capacity {
                self.resize(capacity)?;
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn flags(&self, read: Extent) -> Flags {
        match self.plan.end(read.device) == 0 || self.manager.is_hot(read) {
            true => Flags::NONE,
            false => self.manager.flags(),
        }
    }

    fn resize(&mut self, capacity: u32) -> Result<(), Error> {
        self.capacity = capacity;
        self.manager.resize(capacity);
        self.queue.push(Command::resize(capacity));
        self.flush()
    }

    fn reserve_for_large_read(&mut self, candidates_too: bool) -> Result<(), Error> {
        for record in &self.answer.records {
            if record.is(Kind::Found) && record.state() == LineState::Absent {
                self.queue
                    .push(Command::reserve(record.extent(), Flags::DEMAND));
            } else if record.is(Kind::Candidate) && candidates_too {
                self.queue
                    .push(Command::reserve(record.extent(), Flags::NONE));
            }
        }
        self.flush()
    }

    fn carry_out_plan(&mut self) -> Result<(), Error> {
        for &(command, _) in &self.plan.commands {
            self.queue.push(command);
        }
        self.queue.far = self.plan.far;
        self.flush()
    }

    /// Sends what is queued. While there is a plan, its commands must be all of that.
    #[inline(always)]
    pub fn flush(&mut self) -> Result<(), Error> {
        if let Some(evictor) = &mut self.manager.evictor {
            evictor.rewrite(self.queue.commands());
        }
        self.queue.flush()?;
        let records = &self.queue.completions.records;
        self.manager.handle_records(records);
        self.sizer
            .iter_mut()
            .for_each(|sizer| sizer.handle_records(records));
        self.expiry
            .iter_mut()
            .for_each(|expiry| expiry.handle_records(records));
        if let Some(attribution) = &mut self.attribution {
            let mut sources = self.plan.commands.iter().map(|&(_, source)| source);
            for records in self.queue.completions.answers() {
                attribution.handle_records(records, sources.next().flatten());
            }
        }
        self.plan.clear();
        Ok(())
    }

    /// What the latest read found in flight, and must wait for.
    pub fn in_flight(&self) -> impl Iterator<Item = Extent> {
        let awaited = |record: &&Record| {
            matches!(record.state(), LineState::Prefetching | LineState::Awaited)
        };
        self.answer
            .records
            .iter()
            .filter(|record| record.is(Kind::Found))
            .filter(awaited)
            .map(Record::extent)
    }

    /// Drops the blocks that a write touches, as it arrives.
    pub fn begin_write(&mut self, extent: Extent) -> Result<(), Error> {
        self.queue.counters.writes += 1;
        self.manager.write(extent);
        self.end_write(extent)?;
        // The write itself says that these blocks have left.
        if let Some(events) = &mut self.queue.events {
            events.retain(|event| !matches!(event, Event::Left(left) if extent.contains(left)));
        }
        Ok(())
    }

    /// The same for a write that takes no time. Like a fill, its command travels in front of the next
    /// read, which is the first that could notice it. That spares an accelerator a round trip.
    pub fn write_instantly(&mut self, extent: Extent) -> Result<(), Error> {
        if self.queue.events.is_some() || self.queue.commands().len() >= MOST_HELD_COMMANDS {
            return self.begin_write(extent);
        }
        self.queue.counters.writes += 1;
        self.manager.write(extent);
        self.queue.push(Command::new(Opcode::Invalidate, extent));
        Ok(())
    }

    /// Drops a write's blocks again before it is acknowledged: a fetch begun since may hold old bytes.
    pub fn end_write(&mut self, extent: Extent) -> Result<(), Error> {
        self.queue.push(Command::new(Opcode::Invalidate, extent));
        self.flush()
    }

    /// Hands back a fetch that was cancelled or has failed. It no longer counts as fetched.
    pub fn release(&mut self, fetch: &Fetch) -> Result<(), Error> {
        self.queue.counters.blocks_fetched -= u64::from(fetch.extent.count);
        if fetch.reason.is_prefetch() {
            self.queue.counters.blocks_prefetched -= u64::from(fetch.extent.count);
        }
        self.queue.push_release(fetch);
        self.flush()
    }

    /// Counts blocks that were fetched and got no lines: a retry's, or a gap between two prefetches.
    pub fn count_without_lines(&mut self, blocks: u32) {
        self.queue.counters.blocks_fetched += u64::from(blocks);
    }

    /// The streams that have ended since the last call.
    pub fn take_ended_streams(&mut self) -> Vec<u64> {
        std::mem::take(&mut self.manager.streams.ended)
    }

    pub fn take_fetches(&mut self) -> Vec<Fetch> {
        std::mem::take(&mut self.queue.fetches)
    }

    pub fn take_demand(&mut self) -> Vec<Fetch> {
        let is_demand = |fetch: &mut Fetch| fetch.reason == Reason::Demand;
        self.queue.fetches.extract_if(.., is_demand).collect()
    }

    /// Hands back a fetch, with its blocks if the engine holds payload. The fill travels in front
    /// of the next request, which is the first that could notice it.
    #[inline]
    pub fn fill(&mut self, fetch: &Fetch, blocks: &[BlockData]) {
        self.queue.push_fill(fetch, blocks);
    }

    /// The changes since the last call. The first call starts keeping them.
    pub fn events(&mut self) -> impl Iterator<Item = Event> {
        self.queue.events.get_or_insert_default().drain(..)
    }

    /// In lines.
    pub fn capacity(&self) -> u32 {
        self.capacity
    }

    pub fn counters(&self) -> &Counters {
        &self.queue.counters
    }

    pub fn engine(&mut self) -> &mut E {
        &mut self.queue.engine
    }
}
