//! Verifies hardware while it runs: [`Lockstep`] compares each answer with the software engine's.

use super::{
    Batch, Command, Completions, Detection, Engine, Error, Kind, Profile, Record, Setup, Soft,
};

/// The first point at which two engines disagree.
#[derive(Debug, thiserror::Error)]
#[error("the engines differ at command {index}, {command:?}: {what}")]
#[non_exhaustive]
pub struct Difference {
    /// How many commands came before, since the reset.
    pub index: u64,
    /// The command whose answers differ.
    pub command: Command,
    /// What each engine answered.
    pub what: String,
}

/// Gives every batch to an engine and to the software engine, and fails when their answers differ.
#[derive(Debug)]
pub struct Lockstep<E> {
    subject: E,
    reference: Soft,
    expected: Completions,
    commands: u64,
}

impl<E: Engine> Lockstep<E> {
    /// Pairs `subject`, which must be fresh from a reset, with a software engine like it.
    pub fn new(subject: E) -> Result<Self, Error> {
        let reference = Soft::new(*subject.profile(), *subject.setup())?;
        Ok(Self {
            subject,
            reference,
            expected: Completions::default(),
            commands: 0,
        })
    }

    /// The engine that is being checked.
    #[doc(hidden)]
    pub fn subject(&mut self) -> &mut E {
        &mut self.subject
    }

    /// Finds where `actual` leaves the expected answers.
    fn locate(&self, batch: &Batch, actual: &Completions) -> Difference {
        let mut blocks = actual.blocks.iter().zip(&self.expected.blocks);
        let mut answers = actual.answers();
        let show = |record: Option<&Record>| record.map_or("nothing".into(), |r| format!("{r:?}"));
        let compare = |(index, wanted): (usize, &[Record])| {
            let got = answers.next().unwrap_or_default();
            if let Some(at) = (0..wanted.len()).find(|&at| got.get(at) != wanted.get(at)) {
                let (got, wanted) = (show(got.get(at)), show(wanted.get(at)));
                return Some((
                    index,
                    format!("the accelerator says {got}, the software engine {wanted}"),
                ));
            }
            let moved = wanted.iter().filter(|record| record.is(Kind::Moved));
            let (block, _) = moved
                .flat_map(|record| record.extent().blocks())
                .zip(blocks.by_ref())
                .find(|(_, (got, wanted))| got != wanted)?;
            Some((
                index,
                format!("the bytes of block {block} are not the same"),
            ))
        };
        let found = self.expected.answers().enumerate().find_map(compare);
        let last = batch.commands.len().saturating_sub(1);
        let (index, what) =
            found.unwrap_or((last, "the answers are not of the same length".into()));
        let command = batch.commands.get(index).copied().unwrap_or_default();
        Difference {
            index: self.commands + index as u64,
            command,
            what,
        }
    }
}

impl<E: Engine> Engine for Lockstep<E> {
    fn profile(&self) -> &Profile {
        self.subject.profile()
    }

    fn setup(&self) -> &Setup {
        self.subject.setup()
    }

    fn max_transfer(&self) -> u32 {
        self.subject.max_transfer()
    }

    fn execute(&mut self, batch: &Batch, completions: &mut Completions) -> Result<(), Error> {
        self.subject.execute(batch, completions)?;
        self.reference.execute(batch, &mut self.expected)?;
        if *completions != self.expected {
            return Err(Box::new(self.locate(batch, completions)).into());
        }
        self.commands += batch.commands.len() as u64;
        Ok(())
    }

    fn tune(&mut self, detection: Detection) -> Result<(), Error> {
        self.subject.tune(detection)?;
        self.reference.tune(detection)
    }

    fn reset(&mut self) -> Result<(), Error> {
        self.commands = 0;
        self.subject.reset()?;
        self.reference.reset()
    }

    fn cycles(&mut self) -> Result<Option<u64>, Error> {
        self.subject.cycles()
    }
}
