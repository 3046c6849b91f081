//! The way to the engine: queues commands, and turns its answers into fetches, events and counts.

use super::counters::Counters;
use crate::{
    controller::fetch::{Fetch, Reason},
    engine::{
        self, Batch, BlockData, Command, Completions, Engine, Extent, Kind, LineState, Opcode,
        Status,
    },
};

/// Why the engine cannot go on.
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

pub struct EngineQueue<E> {
    pub engine: E,
    batch: Batch,
    /// The answers to the latest batch.
    pub completions: Box<Completions>,
    /// Commands that have reserved something: the ticket, had it no limit.
    reservations: u64,
    /// How many of those an earlier engine made.
    epoch: u64,
    /// The next batch's commands from this one on reserve what is needed later.
    pub far: usize,
    pub fetches: Vec<Fetch>,
    pub events: Option<Vec<Event>>,
    pub counters: Counters,
}

impl<E: Engine> EngineQueue<E> {
    pub fn new(engine: E) -> Self {
        Self {
            engine,
            batch: Batch::default(),
            completions: Box::default(),
            reservations: 0,
            epoch: 0,
            far: usize::MAX,
            fetches: Vec::new(),
            events: None,
            counters: Counters::default(),
        }
    }

    /// For an engine that starts afresh. What was queued, or reserved and not yet taken, is dropped.
    pub fn restart(&mut self) {
        self.batch.clear();
        self.fetches.clear();
        // A batch that failed may have made fetches under the present number.
        self.reservations += 1;
        self.epoch = self.reservations;
    }

    /// Adds a command to the next batch.
    #[inline]
    pub fn push(&mut self, command: Command) {
        self.batch.commands.push(command);
    }

    /// The next batch. Its fills must stay as they are, as their bytes are queued beside them.
    pub fn commands(&mut self) -> &mut Vec<Command> {
        &mut self.batch.commands
    }

    /// Asks for the bytes of whatever is present of `extent`.
    pub fn push_read(&mut self, extent: Extent) {
        let pieces = extent.pieces(self.engine.max_transfer());
        self.batch
            .commands
            .extend(pieces.map(|piece| Command::new(Opcode::Read, piece)));
    }

    /// Ends a reservation with the next batch, which must not yet hold a command that reserves.
    ///
    /// Once its ticket has come round again, a fill could land on a later reservation's line, with
    /// bytes from before a write. Its blocks are then dropped instead, whoever holds them.
    #[inline]
    pub fn push_fill(&mut self, fetch: &Fetch, blocks: &[BlockData]) {
        if fetch.serial < self.epoch {
            return;
        }
        if self.has_expired(fetch) {
            return self.push(Command::new(Opcode::Invalidate, fetch.extent));
        }
        let pieces = fetch.extent.pieces(self.engine.max_transfer());
        self.batch
            .commands
            .extend(pieces.map(|piece| Command::fill(piece, fetch.ticket)));
        self.batch.blocks.extend_from_slice(blocks);
    }

    /// The same for a reservation whose bytes will not come.
    pub fn push_release(&mut self, fetch: &Fetch) {
        if fetch.serial < self.epoch {
            return;
        }
        self.push(match self.has_expired(fetch) {
            true => Command::new(Opcode::Invalidate, fetch.extent),
            false => Command::release(fetch.extent, fetch.ticket),
        });
    }

    fn has_expired(&self, fetch: &Fetch) -> bool {
        (self.reservations - fetch.serial - 1) >> self.engine.profile().ticket_bits != 0
    }

    /// Has the engine carry out what is queued.
    #[inline(always)]
    pub fn flush(&mut self) -> Result<(), Error> {
        if let Err(error) = self.engine.execute(&self.batch, &mut self.completions) {
            self.end_batch();
            return Err(error.into());
        }
        let refusal = self.record_answers();
        self.end_batch();
        refusal.map_or(Ok(()), |error| Err(*error))
    }

    #[inline]
    fn end_batch(&mut self) {
        self.batch.clear();
        self.far = usize::MAX;
    }

    /// The same for commands that change nothing.
    pub fn flush_unrecorded(&mut self) -> Result<(), Error> {
        let outcome = self.engine.execute(&self.batch, &mut self.completions);
        self.batch.clear();
        Ok(outcome?)
    }

    #[inline]
    fn record_answers(&mut self) -> Option<Box<Error>> {
        let (mut commands, mut unstamped) = (self.batch.commands.iter(), self.fetches.len());
        for record in &self.completions.records {
            let Some(kind) = Kind::decode(record.kind) else {
                continue;
            };
            self.counters.count(kind, record);
            let extent = record.extent();
            match kind {
                Kind::Reserved => {
                    let demand = record.state() == LineState::Awaited;
                    let is_far = self.batch.commands.len() - commands.len() >= self.far;
                    self.fetches.push(Fetch {
                        extent,
                        reason: match (demand, is_far) {
                            (true, _) => Reason::Demand,
                            (false, true) => Reason::Readahead,
                            (false, false) => Reason::Prediction,
                        },
                        owner: Default::default(),
                        ticket: Default::default(),
                        serial: self.reservations,
                    });
                    if let Some(events) = &mut self.events {
                        events.push(Event::Fetched { extent, demand });
                    }
                }
                Kind::Evicted | Kind::Freed | Kind::Dropped => {
                    if let Some(events) = &mut self.events {
                        events.push(Event::Left(extent));
                    }
                }
                Kind::Done => {
                    let command = commands.next();
                    if let Some(status) = record.status().filter(|&status| status != Status::Ok) {
                        let command = command.copied().unwrap_or_default();
                        return Some(Box::new(Error::Refused { command, status }));
                    }
                    self.reservations += u64::from(unstamped < self.fetches.len());
                    for fetch in &mut self.fetches[unstamped..] {
                        fetch.ticket = record.ticket();
                    }
                    unstamped = self.fetches.len();
                }
                _ => {}
            }
        }
        None
    }
}
