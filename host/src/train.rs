//! Makes a model from traces.
//!
//! Each trace is replayed on its own, and leaves an [`Experience`]. The model is then trained on
//! all of them together, so that each counts alike and their order does not matter to the weights.

use std::sync::Arc;

use crate::{
    engine::{Profile, Setup, Soft},
    model::{Model, Past},
    policy::Policy,
    predict::hybrid::Lessons,
    replay::{CoreError, Error, Options, Replay},
    settings::Sizer,
    size::ByteSize,
    trace::Request,
};

/// One trace on its way through `hybrid`.
pub struct Trainer {
    replay: Replay<'static, Soft>,
    block_size: ByteSize,
}

/// What one trace has taught.
pub struct Experience {
    block_size: ByteSize,
    lessons: Lessons,
    history: Vec<Past>,
}

impl Trainer {
    /// The buffer should be about as large as where the model will be used: it sets which reads are
    /// worth remembering, and how many. The policy is `hybrid` and the size holds, whatever
    /// `options` say.
    pub fn new(setup: Setup, options: &Options) -> Result<Self, Error> {
        let engine = Soft::new(Profile::SIM, setup).map_err(CoreError::from)?;
        let mut options = options.clone();
        (options.settings.policy, options.settings.sizer) = (Policy::Hybrid, Sizer::Off);
        let mut replay = Replay::new(engine, &options)?;
        if let Some(hybrid) = replay.core().manager.hybrid() {
            hybrid.lessons = Some(Lessons::new());
        }
        Ok(Self {
            replay,
            block_size: ByteSize(setup.line_bytes() as u64),
        })
    }

    /// Takes the trace's next request.
    pub fn step(&mut self, request: &Request) -> Result<(), Error> {
        self.replay.step(request).map(drop)
    }

    /// Ends the trace.
    pub fn finish(mut self) -> Experience {
        let mut experience = Experience {
            block_size: self.block_size,
            lessons: Lessons::new(),
            history: Vec::new(),
        };
        let core = self.replay.core();
        if let Some(hybrid) = core.manager.hybrid() {
            experience.lessons = hybrid
                .lessons
                .take()
                .map_or(experience.lessons, Lessons::shuffled);
            let past = |read: crate::engine::Extent| Past {
                device: core.interceptor.device(read.device),
                first: read.first,
                count: read.count as u16,
            };
            experience.history = hybrid.history().map(past).collect();
        }
        experience
    }
}

impl Experience {
    /// How many examples it has for the networks.
    pub fn examples(&self) -> usize {
        self.lessons.count()
    }

    /// `start`, with the history that this trace ended with. A trainer that starts from the result
    /// adds to that history.
    pub fn remembered_by(&self, start: &Model) -> Arc<Model> {
        Arc::new(Model {
            block_size: Some(self.block_size),
            weights: start.weights.clone(),
            history: self.history.clone(),
        })
    }
}

/// `start`, with its weights trained further on `experiences`.
pub fn study(start: &Model, experiences: &[&Experience]) -> Model {
    let mut model = start.clone();
    model.block_size = experiences
        .first()
        .map(|first| first.block_size)
        .or(start.block_size);
    model.weights.study(
        &experiences
            .iter()
            .map(|experience| &experience.lessons)
            .collect::<Vec<_>>(),
    );
    model
}
