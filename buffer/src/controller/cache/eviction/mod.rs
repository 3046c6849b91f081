//! Runs ARC or S3-FIFO on an engine that knows only LRU.
//!
//! The [`Evictor`] keeps the other policy's lists on the host, and rewrites each batch on its way to
//! the engine: a command that will evict is preceded by demotions of exactly its victims. The engine
//! then evicts them as its coldest lines, so the bytes, tickets, counts and events need no other path.

mod arc;
mod s3_fifo;

use self::{arc::AdaptiveReplacement, s3_fifo::S3Fifo};
use crate::{
    engine::{Command, Extent, Flags, Kind, Opcode, Record},
    lru::{Key, Lru},
    policy::Eviction,
};

/// An eviction policy's view of the buffer. A *ghost* is the key of a block that it evicted lately.
trait Replacement: Send {
    fn holds(&self, key: Key) -> bool;

    /// Notes a read of the block. Says whether it is held.
    fn read(&mut self, key: Key) -> bool;

    /// Adds a block that is not held. Returns the one that must leave, if the buffer was full.
    fn insert(&mut self, key: Key, is_prefetch: bool) -> Option<Key>;

    /// Drops a block if it is held. It leaves no ghost.
    fn remove(&mut self, key: Key);

    /// Returns the blocks that must leave.
    fn resize(&mut self, capacity: usize) -> Vec<Key>;

    /// Forgets all but the capacity.
    fn clear(&mut self);

    /// The memory that its lists hold.
    fn bytes(&self) -> usize;
}

pub(super) struct Evictor {
    policy: Box<dyn Replacement>,
    /// The batch as it is rewritten.
    commands: Vec<Command>,
    /// The blocks that the next command of that batch must evict.
    victims: Vec<Extent>,
}

impl Evictor {
    /// For an empty buffer. None for LRU, which the engine does by itself.
    pub fn new(eviction: Eviction, capacity: u32) -> Option<Self> {
        let policy: Box<dyn Replacement> = match eviction {
            Eviction::Lru => return None,
            Eviction::Arc => Box::new(AdaptiveReplacement::new(capacity as usize)),
            Eviction::S3Fifo => Box::new(S3Fifo::new(capacity as usize)),
        };
        Some(Self {
            policy,
            commands: Vec::new(),
            victims: Vec::new(),
        })
    }

    /// Must see every batch that changes the buffer. None may ask the engine to prefetch by itself,
    /// and a release must be the last command, as only its answer says which lines it freed.
    pub fn rewrite(&mut self, batch: &mut Vec<Command>) {
        for command in batch.drain(..) {
            match Opcode::decode(command.opcode) {
                Some(Opcode::Access) => self.access(command),
                Some(Opcode::Reserve) => self.reserve(command.extent(), command.flags),
                Some(Opcode::Invalidate) => {
                    Key::all(command.extent()).for_each(|key| self.policy.remove(key));
                    self.commands.push(command);
                }
                Some(Opcode::Resize) => {
                    for victim in self.policy.resize(command.count as usize) {
                        append(&mut self.victims, victim);
                    }
                    self.push_after_victims(command);
                }
                _ => self.commands.push(command),
            }
        }
        std::mem::swap(batch, &mut self.commands);
    }

    /// Sees the answers to each batch.
    pub fn handle_records(&mut self, records: &[Record]) {
        for record in records.iter().filter(|record| record.is(Kind::Freed)) {
            Key::all(record.extent()).for_each(|key| self.policy.remove(key));
        }
    }

    /// For an engine that starts afresh.
    pub fn clear(&mut self) {
        self.policy.clear();
    }

    pub fn bytes(&self) -> usize {
        self.policy.bytes()
    }

    /// Only what was absent on arrival is reserved. Unlike LRU, these policies may evict a block that
    /// the read has just found, and the reader must not be sent that one twice.
    fn access(&mut self, mut command: Command) {
        let allocates = command.flags.contains(Flags::ALLOCATE);
        command.flags.0 &= !Flags::ALLOCATE.0;
        self.commands.push(command);
        let mut absent = Vec::new();
        for key in Key::all(command.extent()) {
            if !self.policy.read(key) && allocates {
                append(&mut absent, key);
            }
        }
        for extent in absent {
            self.reserve(extent, Flags::DEMAND);
        }
    }

    /// The engine takes one command's victims in an order of its own. So the reservation is cut into
    /// pieces, none of which holds a victim of its own.
    fn reserve(&mut self, extent: Extent, flags: Flags) {
        let mut piece: Option<Extent> = None;
        // The piece's first victim among the blocks that are still to come.
        let mut limit = u64::MAX;
        for key in Key::all(extent) {
            let block = key.block();
            if self.policy.holds(key) {
                continue;
            }
            let victim = self.policy.insert(key, !flags.contains(Flags::DEMAND));
            let near = (victim.filter(|it| it.device() == extent.device)).map(Key::block);
            let must_end = |piece: &mut Extent| {
                block >= limit || near.is_some_and(|near| (piece.first..block).contains(&near))
            };
            if let Some(ended) = piece.take_if(must_end) {
                self.push_after_victims(Command::reserve(ended, flags));
                limit = u64::MAX;
            }
            let piece = piece.get_or_insert(key.extent(1));
            piece.count = (block + 1 - piece.first) as u32;
            limit = limit.min(near.filter(|&near| near > block).unwrap_or(u64::MAX));
            if let Some(victim) = victim {
                append(&mut self.victims, victim);
            }
        }
        if let Some(piece) = piece {
            self.push_after_victims(Command::reserve(piece, flags));
        }
    }

    fn push_after_victims(&mut self, command: Command) {
        let demote = |extent| Command::new(Opcode::Demote, extent);
        self.commands.extend(self.victims.drain(..).map(demote));
        self.commands.push(command);
    }
}

/// Adds a block to the last run if it comes right after it, and else starts a run.
fn append(runs: &mut Vec<Extent>, key: Key) {
    match runs.last_mut() {
        Some(run)
            if (run.device, run.stop()) == (key.device(), key.block())
                && run.count < Extent::MAX_COUNT =>
        {
            run.count += 1
        }
        _ => runs.push(key.extent(1)),
    }
}

/// Takes a key out of a list. Says whether it was there.
fn take<V: Copy + Default>(list: &mut Lru<V>, key: Key) -> bool {
    list.find(key).map(|slot| list.remove(slot)).is_some()
}
