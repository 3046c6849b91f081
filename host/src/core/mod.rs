//! The host's core: one state machine with no I/O and no clock.
//!
//! Requests go in, and fetches come out. Whoever drives it does the fetching and hands each fetch
//! back, so a replay measures the same code that serves.

mod baseline;
mod interceptor;
mod ledger;
mod tally;
#[cfg(test)]
mod tests;

use self::ledger::Ledger;
pub(crate) use self::{
    baseline::Baseline,
    interceptor::{Interceptor, Span},
};
pub use self::{
    interceptor::AddressError,
    tally::{Patterns, Tally},
};
use crate::{
    engine::{
        self, BlockData, Command, Engine, Extent, Flags, Kind, LineState, Opcode, Record, Status,
        Ticket,
    },
    policy::Policy,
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

/// Blocks that have lines and must be fetched. Each fetch goes back to [`Core::fill`].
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
    Fetched { extent: Extent, demand: bool },
    Evicted(Extent),
}

pub(crate) struct Core<E> {
    ledger: Ledger<E>,
    policy: Policy,
    capacity: u32,
    /// Absent where the buffer is its own baseline.
    baseline: Option<Baseline>,
    /// The latest read's own records.
    answer: Vec<Record>,
}

impl<E: Engine> Core<E> {
    /// `engine` must be fresh from a reset.
    pub fn new(engine: E, policy: Policy, capacity: u32) -> Result<Self, Error> {
        let mut ledger = Ledger::new(engine);
        ledger.queue(Command::resize(capacity));
        ledger.flush()?;
        let baseline = (policy != Policy::None).then(|| Baseline::new(capacity));
        Ok(Self {
            ledger,
            policy,
            capacity,
            baseline,
            answer: Vec::new(),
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
        let extent = span.extent;
        // Allocating a read larger than the buffer would evict, and fetch again, its own blocks.
        let fits = extent.count <= self.capacity;
        let flags = match (self.policy, fits) {
            (Policy::None, true) => Flags::ALLOCATE,
            (Policy::None, false) => Flags::NONE,
            (Policy::Detectors, true) => Flags::ALLOCATE | Flags::DETECT | Flags::PREFETCH,
            (Policy::Detectors, false) => Flags::DETECT,
        };
        let payload = self.ledger.engine.setup().payload;
        if payload {
            // First, because the access may give a present block's line to a prefetch.
            self.ledger.queue_read(extent);
        }
        self.ledger.queue(span.access(context, flags));
        self.ledger.flush()?;

        let completions = &mut self.ledger.completions;
        if payload {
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
            .records(Kind::Found)
            .all(|record| record.state().is_filled());
        if !fits {
            self.reserve_for_large_read()?;
        }

        let tally = &mut self.ledger.tally;
        tally.reads += 1;
        tally.read_bytes += bytes;
        tally.read_misses += u64::from(!hit);
        if let Some(baseline) = &mut self.baseline {
            baseline.read(extent);
        }
        Ok(hit)
    }

    fn records(&self, kind: Kind) -> impl Iterator<Item = &Record> {
        self.answer.iter().filter(move |record| record.is(kind))
    }

    fn reserve_for_large_read(&mut self) -> Result<(), Error> {
        for record in &self.answer {
            if record.is(Kind::Found) && record.state() == LineState::Absent {
                self.ledger
                    .queue(Command::reserve(record.extent(), Flags::DEMAND));
            } else if record.is(Kind::Candidate) {
                self.ledger
                    .queue(Command::reserve(record.extent(), Flags::NONE));
            }
        }
        self.ledger.flush()
    }

    /// Drops the blocks that a write touches.
    pub fn write(&mut self, extent: Extent) -> Result<(), Error> {
        self.ledger.tally.writes += 1;
        if let Some(baseline) = &mut self.baseline {
            baseline.write(extent);
        }
        self.ledger.queue(Command::new(Opcode::Invalidate, extent));
        self.ledger.flush()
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
        self.ledger.flush()
    }

    /// The changes since the last call. The first call starts keeping them.
    pub fn events(&mut self) -> impl Iterator<Item = Event> {
        self.ledger.events.get_or_insert_default().drain(..)
    }

    pub fn tally(&self) -> &Tally {
        &self.ledger.tally
    }

    /// The missed reads and the fetched blocks that no prefetch would have meant.
    pub fn baseline(&self) -> (u64, u64) {
        match &self.baseline {
            Some(baseline) => (baseline.read_misses, baseline.blocks_fetched),
            None => (self.tally().read_misses, self.tally().blocks_fetched),
        }
    }

    pub fn engine(&mut self) -> &mut E {
        &mut self.ledger.engine
    }
}
