//! Makes a model from traces.
//!
//! Each trace is replayed on its own, and leaves a [`TrainingRun`]. The model is then trained on
//! all of them together, so that each counts alike and their order does not matter to the weights.

pub use crate::controller::training::{TrainingRun, TrainingRun as Experience, fit, fit as study};
use crate::{
    engine::{Profile, Setup, Soft},
    policy::Policy,
    replay::{CoreError, Error, Options, Replay},
    settings::Sizer,
    trace::Request,
};

/// One trace on its way through `hybrid`.
pub struct Trainer {
    replay: Replay<'static, Soft>,
}

impl Trainer {
    /// The buffer should be about as large as where the model will be used: it sets which reads are
    /// worth remembering, and how many. The policy is `hybrid` and the size holds, whatever
    /// `options` say.
    pub fn new(setup: Setup, options: &Options) -> Result<Self, Error> {
        let engine = Soft::new(Profile::SIM, setup).map_err(CoreError::from)?;
        let mut options = options.clone();
        (options.settings.policy, options.settings.sizer) = (Policy::Hybrid, Sizer::Off);
        options.settings.auto_budget = false;
        let mut replay = Replay::new(engine, &options)?;
        TrainingRun::begin(replay.cache());
        Ok(Self { replay })
    }

    /// Takes the trace's next request.
    pub fn step(&mut self, request: &Request) -> Result<(), Error> {
        self.replay.step(request).map(drop)
    }

    /// Ends the trace.
    pub fn finish(mut self) -> TrainingRun {
        TrainingRun::take(self.replay.cache())
    }
}
