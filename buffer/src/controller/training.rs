//! Makes a model: each trace's replay leaves a [`TrainingRun`], and [`fit`] trains on all of them.

use std::{fmt, sync::Arc};

use super::Cache;
use crate::{
    engine::{Engine, Extent},
    model::{LoggedRead, Model},
    predict::hybrid::TrainingSet,
    size::ByteSize,
};

/// The training examples and the history of one trace.
pub struct TrainingRun {
    block_size: ByteSize,
    examples: TrainingSet,
    history: Vec<LoggedRead>,
}

impl TrainingRun {
    /// Has `hybrid` keep its training examples from now on.
    pub fn begin(cache: &mut Cache<impl Engine>) {
        if let Some(hybrid) = cache.manager.hybrid() {
            hybrid.examples = Some(TrainingSet::new());
        }
    }

    /// Takes the examples and the history of a run.
    pub fn take(cache: &mut Cache<impl Engine>) -> Self {
        let mut run = Self {
            block_size: ByteSize(cache.engine().setup().line_bytes() as u64),
            examples: TrainingSet::new(),
            history: Vec::new(),
        };
        if let Some(hybrid) = cache.manager.hybrid() {
            run.examples = hybrid
                .examples
                .take()
                .map_or(run.examples, TrainingSet::shuffled);
            let logged = |read: Extent| LoggedRead {
                device: cache.addresses.device(read.device),
                first: read.first,
                count: read.count as u16,
            };
            run.history = hybrid.history().map(logged).collect();
        }
        run
    }

    /// How many examples it has for the networks.
    pub fn examples(&self) -> usize {
        self.examples.count()
    }

    /// `start`, with the history that this trace ended with. A trainer that starts from the result
    /// adds to that history.
    pub fn remembered_by(&self, start: &Model) -> Arc<Model> {
        Arc::new(Model {
            block_size: Some(self.block_size),
            weights: start.weights.clone(),
            history: self.history.clone(),
            recording: start.recording.clone(),
        })
    }
}

impl fmt::Debug for TrainingRun {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "TrainingRun({} examples)", self.examples())
    }
}

/// `start`, with its weights trained further on `runs`.
pub fn fit(start: &Model, runs: &[&TrainingRun]) -> Model {
    let mut model = start.clone();
    model.block_size = runs
        .first()
        .map(|first| first.block_size)
        .or(start.block_size);
    model
        .weights
        .fit(&runs.iter().map(|run| &run.examples).collect::<Vec<_>>());
    model
}
