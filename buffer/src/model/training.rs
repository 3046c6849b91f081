//! Turns what `hybrid` has seen in a run into a model.

use std::sync::Arc;

use super::{Model, Past};
use crate::{
    controller::Core,
    engine::{Engine, Extent},
    predict::hybrid::Lessons,
    size::ByteSize,
};

/// What one trace has taught.
pub struct Experience {
    block_size: ByteSize,
    lessons: Lessons,
    history: Vec<Past>,
}

impl Experience {
    /// Has `hybrid` keep its training examples from now on.
    pub fn begin(core: &mut Core<impl Engine>) {
        if let Some(hybrid) = core.manager.hybrid() {
            hybrid.lessons = Some(Lessons::new());
        }
    }

    /// Takes the examples and the history of a run.
    pub fn take(core: &mut Core<impl Engine>) -> Self {
        let mut experience = Self {
            block_size: ByteSize(core.engine().setup().line_bytes() as u64),
            lessons: Lessons::new(),
            history: Vec::new(),
        };
        if let Some(hybrid) = core.manager.hybrid() {
            experience.lessons = hybrid
                .lessons
                .take()
                .map_or(experience.lessons, Lessons::shuffled);
            let past = |read: Extent| Past {
                device: core.interceptor.device(read.device),
                first: read.first,
                count: read.count as u16,
            };
            experience.history = hybrid.history().map(past).collect();
        }
        experience
    }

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
