//! The pattern detectors and the cache directory, built twice: in RTL ([`Accelerator`]) and in
//! software ([`Soft`]). Each is an [`Engine`], which takes batches of commands. The two agree on
//! every record of their answers, bit for bit, and [`Lockstep`] checks that.

mod accelerator;
mod lockstep;
mod soft;

pub use accelerator::Accelerator;
#[doc(hidden)]
pub use forefetch_driver::{
    Command, Extent, Finding, Flags, Kind, LineState, Opcode, Pattern, Record, Status, Ticket,
};
pub use forefetch_driver::{Detection, Profile, Setup};
pub use lockstep::{Difference, Lockstep};
pub use soft::Soft;

#[doc(hidden)]
pub use crate::store::BlockData;
use crate::store::Store;

/// Commands to be carried out in order.
#[derive(Clone, Debug, Default)]
#[doc(hidden)]
pub struct Batch {
    /// The engine chooses the payload addresses, and ignores those given here.
    pub commands: Vec<Command>,
    /// With payload: the bytes of each block of each fill, in order.
    pub blocks: Vec<BlockData>,
}

impl Batch {
    /// Empties the batch and keeps its memory.
    pub fn clear(&mut self) {
        self.commands.clear();
        self.blocks.clear();
    }

    /// Refuses payload that does not match the commands, before anything is changed.
    #[inline]
    fn check(&self, setup: &Setup, max_transfer: u32) -> Result<(), Error> {
        if !setup.payload && self.blocks.is_empty() {
            return Ok(());
        }
        let mut filled = 0;
        for command in self.commands.iter().filter(|_| setup.payload) {
            let is_fill = command.is(Opcode::Fill);
            if (is_fill || command.is(Opcode::Read)) && command.count > max_transfer {
                return Err(Error::Payload(
                    "a command moves more blocks than the engine takes at once",
                ));
            }
            filled += if is_fill { command.count as usize } else { 0 };
        }
        if self.blocks.len() != filled {
            return Err(Error::Payload(
                "the blocks are not as many as the fills name",
            ));
        }
        if self
            .blocks
            .iter()
            .any(|block| block.len() != setup.line_bytes())
        {
            return Err(Error::Payload("a block is not as long as a line"));
        }
        Ok(())
    }
}

/// The answers to a batch.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[doc(hidden)]
pub struct Completions {
    /// Each command's records, the last of which is [`Kind::Done`].
    pub records: Vec<Record>,
    /// With payload: the bytes of each block of each [`Kind::Moved`] record, in order.
    pub blocks: Vec<BlockData>,
}

impl Completions {
    /// Empties the answers and keeps their memory.
    pub fn clear(&mut self) {
        self.records.clear();
        self.blocks.clear();
    }

    /// The records of each command in turn.
    pub fn answers(&self) -> impl Iterator<Item = &[Record]> {
        self.records.split_inclusive(|record| record.is(Kind::Done))
    }
}

/// Why an engine could not carry out a batch.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The device failed, or the setup is impossible.
    #[error(transparent)]
    Driver(#[from] forefetch_driver::Error),
    /// The batch's payload does not match its commands. Nothing was carried out.
    #[error("the batch is malformed: {0}")]
    Payload(&'static str),
    /// Two engines in lockstep disagree.
    #[error(transparent)]
    Difference(#[from] Box<Difference>),
}

/// The detectors and the buffer.
///
/// It is not for implementing elsewhere. For hardware of your own, implement
/// [`forefetch_driver::Transport`] and use an [`Accelerator`].
pub trait Engine {
    /// The table sizes and address widths.
    fn profile(&self) -> &Profile;

    /// The setup in force.
    fn setup(&self) -> &Setup;

    /// The most blocks that one fill or read may name.
    #[doc(hidden)]
    fn max_transfer(&self) -> u32;

    /// Carries out `batch`, and replaces `completions` by its answers.
    #[doc(hidden)]
    fn execute(&mut self, batch: &Batch, completions: &mut Completions) -> Result<(), Error>;

    /// Changes the detectors' settings. What they have learned stays.
    #[doc(hidden)]
    fn tune(&mut self, detection: Detection) -> Result<(), Error>;

    /// Forgets everything, and returns to the largest capacity. Tickets start again, so fills for
    /// earlier reservations must be dropped.
    fn reset(&mut self) -> Result<(), Error>;

    /// Clock cycles since the reset, for an engine that has a clock.
    fn cycles(&mut self) -> Result<Option<u64>, Error>;
}

impl<E: Engine + ?Sized> Engine for Box<E> {
    fn profile(&self) -> &Profile {
        (**self).profile()
    }

    fn setup(&self) -> &Setup {
        (**self).setup()
    }

    fn max_transfer(&self) -> u32 {
        (**self).max_transfer()
    }

    fn execute(&mut self, batch: &Batch, completions: &mut Completions) -> Result<(), Error> {
        (**self).execute(batch, completions)
    }

    fn tune(&mut self, detection: Detection) -> Result<(), Error> {
        (**self).tune(detection)
    }

    fn reset(&mut self) -> Result<(), Error> {
        (**self).reset()
    }

    fn cycles(&mut self) -> Result<Option<u64>, Error> {
        (**self).cycles()
    }
}
