//! An engine whose batches pass through a test's hands.

use forefetch::engine::{Batch, Completions, Detection, Engine, Error, Profile, Setup};

struct Meddled<E, F>(E, F);

/// `execute` stands in for the engine's own.
pub fn meddle<E: Engine>(
    engine: E,
    execute: impl FnMut(&mut E, &Batch, &mut Completions) -> Result<(), Error>,
) -> impl Engine {
    Meddled(engine, execute)
}

impl<E, F> Engine for Meddled<E, F>
where
    E: Engine,
    F: FnMut(&mut E, &Batch, &mut Completions) -> Result<(), Error>,
{
    fn profile(&self) -> &Profile {
        self.0.profile()
    }

    fn setup(&self) -> &Setup {
        self.0.setup()
    }

    fn max_transfer(&self) -> u32 {
        self.0.max_transfer()
    }

    fn execute(&mut self, batch: &Batch, completions: &mut Completions) -> Result<(), Error> {
        self.1(&mut self.0, batch, completions)
    }

    fn tune(&mut self, detection: Detection) -> Result<(), Error> {
        self.0.tune(detection)
    }

    fn reset(&mut self) -> Result<(), Error> {
        self.0.reset()
    }

    fn cycles(&mut self) -> Result<Option<u64>, Error> {
        self.0.cycles()
    }
}
