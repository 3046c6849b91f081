//! The host's core: one state machine with no I/O and no clock.
//!
//! Requests go in, and fetches come out. Whoever drives it does the fetching and hands each fetch
//! back, so a replay measures the same code that serves.

mod credits;
mod expiry;
mod flights;
mod gauge;
mod ledger;
mod manager;
mod scheduler;
mod sizer;
mod start;
mod streams;
mod tally;
#[cfg(test)]
mod tests;
mod throttle;
mod upkeep;
mod window;

pub use self::{
    credits::Contribution,
    start::StartError,
    tally::{Patterns, Tally},
};
pub use self::{
    credits::Credits,
    flights::Waiter,
    manager::Manager,
    scheduler::{Conditions, Job, Scheduler, Transfer},
};
use self::{expiry::Expiry, ledger::Ledger, sizer::Sizer};
use crate::{
    address_map::AddressMap,
    engine::{
        self, BlockData, Command, Completions, Engine, Extent, Flags, Kind, LineState, Opcode,
        Record, Status, Ticket,
    },
    predict::Plan,
};
pub use crate::{
    address_map::{AddressError, Span},
    lru::Key,
    predict::hybrid::ADVANCE_BYTES,
};

/// Why the core cannot go on.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The engine failed.
    #[error(transparent)]
    Engine(#[from] engine::Error),
    /// The engine did not carry out a command.
    #[error("the engine ended {command:?} with {status:?}")]
    Refused {
        /// The command.
        command: Command,
        /// How it ended.
        status: Status,
    },
}

pub struct Read {
    pub span: Span,
    pub context: u16,
    pub bytes: u64,
    /// The reader has had its bytes from the store, so none are moved or fetched for it.
    pub posted: bool,
    /// None where fetching takes no time.
    pub backend: Option<Conditions>,
}

/// For whom something is fetched ahead.
#[derive(Clone, Copy, Debug, Default)]
pub struct Owner {
    pub context: u16,
    pub stream: Option<u64>,
    /// It needs the higher blocks first.
    descends: bool,
}

impl Owner {
    fn of(context: u16) -> Self {
        Self {
            context,
            ..Self::default()
        }
    }
}

/// Blocks that have lines and must be fetched. Each fetch goes back to [`Core::fill`] or
/// [`Core::release`].
#[derive(Clone, Copy, Debug)]
pub struct Fetch {
    pub extent: Extent,
    /// A reader waits for it.
    pub demand: bool,
    pub owner: Owner,
    /// It is needed later than other prefetches.
    far: bool,
    ticket: Ticket,
    /// How many reservations came before.
    serial: u64,
}

/// A change of the buffer's contents.
#[derive(Clone, Copy, Debug)]
pub enum Event {
    Fetched {
        extent: Extent,
        demand: bool,
    },
    /// Evicted, released, or dropped other than by a write's arrival.
    Left(Extent),
}

pub struct Core<E> {
    ledger: Ledger<E>,
    pub interceptor: AddressMap,
    pub manager: Manager,
    pub credits: Option<Credits>,
    sizer: Option<Sizer>,
    expiry: Option<Expiry>,
    capacity: u32,
    payload: bool,
    /// The latest read's own records. Boxed, as swapping a pointer is quicker than swapping vectors.
    answer: Box<Completions>,
    plan: Plan,
}

impl<E: Engine> Core<E> {
    /// Says whether the read is a hit. With payload, `present` gains the blocks that were there;
    /// the reader takes the others from their fetches.
    #[inline(always)]
    pub fn read(
        &mut self,
        read: &Read,
        present: &mut Vec<(u64, BlockData)>,
    ) -> Result<bool, Error> {
        let Read { span, posted, .. } = *read;
        self.manager.hint(span.extent);
        let end = self.plan.end(span.extent.device);
        let wanted = if end == 0 {
            Flags::NONE
        } else {
            self.manager.flags()
        };
        // Allocating a read larger than the buffer would evict, and fetch again, its own blocks.
        let fits = span.extent.count <= self.capacity;
        let flags = match (posted, fits) {
            (true, _) => wanted,
            (false, true) => wanted | Flags::ALLOCATE,
            (false, false) => Flags(wanted.0 & Flags::DETECT.0),
        };
        let moves = self.payload && !posted;
        if moves {
            // First, because the access may give a present block's line to a prefetch.
            self.ledger.queue_read(span.extent);
        }
        let earlier = self.ledger.fetches.len();
        self.ledger.queue(span.access(read.context, flags));
        self.flush()?;

        let completions = &mut self.ledger.completions;
        if moves {
            let moved = completions
                .records
                .iter()
                .filter(|record| record.is(Kind::Moved));
            present.extend(
                moved
                    .flat_map(|record| record.extent().blocks())
                    .zip(completions.blocks.drain(..)),
            );
        }
        std::mem::swap(&mut self.answer, completions);
        let hit = posted
            || self
                .answer
                .records
                .iter()
                .all(|record| !record.is(Kind::Found) || record.state().is_filled());
        if !fits && !posted {
            self.reserve_for_large_read(wanted.contains(Flags::PREFETCH))?;
        }

        let tally = &mut self.ledger.tally;
        tally.reads += 1;
        tally.read_bytes += read.bytes;
        tally.read_misses += u64::from(!hit);
        let owner = self
            .manager
            .read(read, hit, &self.answer.records, tally, &mut self.plan);
        if !self.plan.commands.is_empty() {
            self.carry_out_plan()?;
        }
        for fetch in &mut self.ledger.fetches[earlier..] {
            fetch.owner = owner;
        }
        if wanted.contains(Flags::PREFETCH) {
            self.trim_fetches()?;
        }
        if let Some(sizer) = &mut self.sizer {
            let capacity = sizer.read(hit, self.capacity);
            if capacity != self.capacity {
                self.resize(capacity)?;
            }
        }
        Ok(hit)
    }

    fn resize(&mut self, capacity: u32) -> Result<(), Error> {
        self.capacity = capacity;
        self.manager.resize(capacity);
        self.ledger.queue(Command::resize(capacity));
        self.flush()
    }

    fn reserve_for_large_read(&mut self, candidates_too: bool) -> Result<(), Error> {
        for record in &self.answer.records {
            if record.is(Kind::Found) && record.state() == LineState::Absent {
                self.ledger
                    .queue(Command::reserve(record.extent(), Flags::DEMAND));
            } else if record.is(Kind::Candidate) && candidates_too {
                self.ledger
                    .queue(Command::reserve(record.extent(), Flags::NONE));
            }
        }
        self.flush()
    }

    fn carry_out_plan(&mut self) -> Result<(), Error> {
        for &(command, _) in &self.plan.commands {
            self.ledger.queue(command);
        }
        self.ledger.far = self.plan.far;
        self.flush()
    }

    /// While there is a plan, its commands must be all that is queued.
    #[inline(always)]
    fn flush(&mut self) -> Result<(), Error> {
        self.ledger.flush()?;
        let records = &self.ledger.completions.records;
        self.manager.note(records);
        self.sizer.iter_mut().for_each(|sizer| sizer.note(records));
        self.expiry
            .iter_mut()
            .for_each(|expiry| expiry.note(records));
        if let Some(credits) = &mut self.credits {
            let mut sources = self.plan.commands.iter().map(|&(_, source)| source);
            for records in self.ledger.completions.answers() {
                credits.note(records, sources.next().flatten());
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
        self.ledger.tally.writes += 1;
        self.manager.write(extent);
        self.end_write(extent)?;
        // The write itself says that these blocks have left.
        if let Some(events) = &mut self.ledger.events {
            events.retain(|event| !matches!(event, Event::Left(left) if extent.contains(left)));
        }
        Ok(())
    }

    /// Drops them again before the write is acknowledged: a fetch begun since may hold old bytes.
    pub fn end_write(&mut self, extent: Extent) -> Result<(), Error> {
        self.ledger.queue(Command::new(Opcode::Invalidate, extent));
        self.flush()
    }

    /// Hands back a fetch that was cancelled or has failed. It no longer counts as fetched.
    pub fn release(&mut self, fetch: &Fetch) -> Result<(), Error> {
        self.ledger.tally.blocks_fetched -= u64::from(fetch.extent.count);
        if !fetch.demand {
            self.ledger.tally.blocks_prefetched -= u64::from(fetch.extent.count);
        }
        self.ledger.queue_release(fetch);
        self.flush()
    }

    /// Counts blocks that were fetched for a reader alone, and got no lines.
    pub fn count_retry(&mut self, extent: Extent) {
        self.ledger.tally.blocks_fetched += u64::from(extent.count);
    }

    /// The streams that have sought away since the last call.
    pub fn take_left(&mut self) -> Vec<u64> {
        std::mem::take(&mut self.manager.streams.left)
    }

    /// Moves the fetches that are waiting to `fetches`, which must be empty.
    #[inline]
    pub fn take_fetches(&mut self, fetches: &mut Vec<Fetch>) {
        if !self.ledger.fetches.is_empty() {
            std::mem::swap(&mut self.ledger.fetches, fetches);
        }
    }

    /// Hands back a fetch, with its blocks if the engine holds payload. The fill travels in front
    /// of the next request, which is the first that could notice it.
    #[inline]
    pub fn fill(&mut self, fetch: &Fetch, blocks: &[BlockData]) {
        self.ledger.queue_fill(fetch, blocks);
    }

    /// Sends the fills that are still waiting for a request.
    pub fn settle(&mut self) -> Result<(), Error> {
        self.flush()
    }

    /// The changes since the last call. The first call starts keeping them.
    pub fn events(&mut self) -> impl Iterator<Item = Event> {
        self.ledger.events.get_or_insert_default().drain(..)
    }

    /// In lines.
    pub fn capacity(&self) -> u32 {
        self.capacity
    }

    pub fn tally(&self) -> &Tally {
        &self.ledger.tally
    }

    pub fn engine(&mut self) -> &mut E {
        &mut self.ledger.engine
    }
}
