//! The host's core: one state machine with no I/O and no clock.
//!
//! Requests go in, and fetches come out. Whoever drives it does the fetching and hands each fetch
//! back, so a replay measures the same code that serves.

mod baseline;
mod credits;
mod interceptor;
mod ledger;
mod manager;
mod scheduler;
mod tally;
#[cfg(test)]
mod tests;

use self::ledger::Ledger;
pub(crate) use self::{
    baseline::Baseline,
    credits::Credits,
    interceptor::{Interceptor, Span},
    manager::Manager,
    scheduler::{Limits, Scheduler, Transfer, Waiter},
};
pub use self::{
    credits::Contribution,
    interceptor::AddressError,
    tally::{Patterns, Tally},
};
use crate::{
    engine::{
        self, BlockData, Command, Engine, Extent, Flags, Kind, LineState, Opcode, Record, Status,
        Ticket,
    },
    predict::Plan,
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

/// Blocks that have lines and must be fetched. Each fetch goes back to [`Core::fill`] or
/// [`Core::release`].
#[derive(Clone, Copy, Debug)]
pub(crate) struct Fetch {
    pub extent: Extent,
    /// A reader waits for it.
    pub demand: bool,
    ticket: Ticket,
    /// How many reservations came before.
    serial: u64,
}

/// A change of the buffer's contents.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Event {
    Fetched {
        extent: Extent,
        demand: bool,
    },
    /// Evicted, released, or dropped other than by a write's arrival.
    Left(Extent),
}

pub(crate) struct Core<E> {
    ledger: Ledger<E>,
    pub manager: Manager,
    pub credits: Option<Credits>,
    capacity: u32,
    payload: bool,
    /// The latest read's own records.
    answer: Vec<Record>,
    plan: Plan,
}

impl<E: Engine> Core<E> {
    /// `engine` must be fresh from a reset.
    pub fn new(engine: E, manager: Manager, capacity: u32) -> Result<Self, Error> {
        let (plan, payload) = (
            Plan::new(engine.profile().block_bits),
            engine.setup().payload,
        );
        let mut ledger = Ledger::new(engine);
        ledger.queue(Command::resize(capacity));
        ledger.flush()?;
        Ok(Self {
            ledger,
            manager,
            credits: None,
            capacity,
            payload,
            answer: Vec::new(),
            plan,
        })
    }

    /// Says whether the read is a hit. With payload, `present` gains the blocks that were there;
    /// the reader takes the others from their fetches.
    #[inline]
    pub fn read(
        &mut self,
        span: Span,
        context: u16,
        bytes: u64,
        present: &mut Vec<(u64, BlockData)>,
    ) -> Result<bool, Error> {
        // Allocating a read larger than the buffer would evict, and fetch again, its own blocks.
        let (wanted, fits) = (self.manager.flags(), span.extent.count <= self.capacity);
        let flags = if fits {
            wanted | Flags::ALLOCATE
        } else {
            Flags(wanted.0 & Flags::DETECT.0)
        };
        if self.payload {
            // First, because the access may give a present block's line to a prefetch.
            self.ledger.queue_read(span.extent);
        }
        self.ledger.queue(span.access(context, flags));
        self.flush()?;

        let completions = &mut self.ledger.completions;
        if self.payload {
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
        std::mem::swap(&mut self.answer, &mut completions.records);
        let hit = self
            .answer
            .iter()
            .all(|record| !record.is(Kind::Found) || record.state().is_filled());
        if !fits {
            self.reserve_for_large_read(wanted.contains(Flags::PREFETCH))?;
        }

        let tally = &mut self.ledger.tally;
        tally.reads += 1;
        tally.read_bytes += bytes;
        tally.read_misses += u64::from(!hit);
        self.manager
            .read(span, hit, &self.answer, tally, &mut self.plan);
        if !self.plan.commands.is_empty() {
            self.carry_out_plan()?;
        }
        Ok(hit)
    }

    fn reserve_for_large_read(&mut self, candidates_too: bool) -> Result<(), Error> {
        for record in &self.answer {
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
        self.flush()
    }

    /// While there is a plan, its commands must be all that is queued.
    #[inline]
    fn flush(&mut self) -> Result<(), Error> {
        self.ledger.flush()?;
        self.manager.note(&self.ledger.completions.records);
        if let Some(credits) = &mut self.credits {
            let mut sources = self.plan.commands.iter().map(|&(_, source)| source);
            for records in self.ledger.completions.answers() {
                credits.note(records, sources.next().flatten());
            }
        }
        self.plan.commands.clear();
        Ok(())
    }

    /// What the latest read found in flight, and must wait for.
    pub fn in_flight(&self) -> impl Iterator<Item = Extent> {
        let awaited = |record: &&Record| {
            matches!(record.state(), LineState::Prefetching | LineState::Awaited)
        };
        self.answer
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

    /// Hands back a prefetch that was cancelled or has failed. It no longer counts as fetched.
    pub fn release(&mut self, fetch: &Fetch) -> Result<(), Error> {
        self.ledger.tally.blocks_fetched -= u64::from(fetch.extent.count);
        self.ledger.tally.blocks_prefetched -= u64::from(fetch.extent.count);
        self.ledger.queue_release(fetch);
        self.flush()
    }

    /// Moves the fetches that are waiting to `fetches`, which must be empty.
    pub fn take_fetches(&mut self, fetches: &mut Vec<Fetch>) {
        std::mem::swap(&mut self.ledger.fetches, fetches);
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

    pub fn tally(&self) -> &Tally {
        &self.ledger.tally
    }

    pub fn engine(&mut self) -> &mut E {
        &mut self.ledger.engine
    }
}
