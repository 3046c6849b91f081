//! Offline training. A [`TrainingSet`] is a uniform sample of one trace's examples, and
//! [`Weights::fit`] trains both networks on several such sets at once.

use rand::{RngExt, SeedableRng, seq::SliceRandom};
use rand_pcg::Pcg64Mcg;

use super::{
    demotion::{self, DemotionNetwork},
    features,
    scorer::{Label, ScorerNetwork},
};

/// Over the examples of the trace that has the most. More passes change little.
const PASSES: usize = 3;
const FIRST_RATE: f32 = 0.004;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Weights {
    pub(super) scorer: ScorerNetwork,
    pub(super) demotion: DemotionNetwork,
}

impl Weights {
    pub fn untrained() -> Self {
        Self {
            scorer: ScorerNetwork::untrained(features::ROWS),
            demotion: DemotionNetwork::untrained(demotion::ROWS),
        }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(self.scorer.weights()) + size_of_val(self.demotion.weights())
    }

    pub fn values(&self) -> impl Iterator<Item = &f32> {
        self.scorer.weights().iter().chain(self.demotion.weights())
    }

    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut f32> {
        self.scorer
            .weights_mut()
            .iter_mut()
            .chain(self.demotion.weights_mut())
    }

    /// Trains on the traces' examples in turn, so that each counts alike however long it is and the
    /// last does not overwrite the first.
    pub fn fit(&mut self, traces: &[&TrainingSet]) {
        let scorer = traces.iter().map(|set| &set.scorer.kept[..]).collect();
        interleave(scorer, |(rows, label), rate| {
            label.train(&mut self.scorer, rows, rate)
        });
        let demotion = traces.iter().map(|set| &set.demotion.kept[..]).collect();
        interleave(demotion, |(rows, again), rate| {
            demotion::train(&mut self.demotion, rows, *again, rate)
        });
    }
}

/// The rate falls to zero, which settles the weights.
fn interleave<T>(traces: Vec<&[T]>, mut train: impl FnMut(&T, f32)) {
    let rounds = PASSES * traces.iter().map(|set| set.len()).max().unwrap_or(0);
    for round in 0..rounds {
        let rate = FIRST_RATE * (1.0 - round as f32 / rounds as f32);
        for examples in traces.iter().filter(|examples| !examples.is_empty()) {
            // A short trace's few examples are shown at most eight times, against overfitting.
            let period = rounds.div_ceil(8 * examples.len());
            if round % period == 0 {
                train(&examples[round / period % examples.len()], rate);
            }
        }
    }
}

/// An even sample of any number of examples.
struct Reservoir<T> {
    kept: Vec<T>,
    offered: usize,
    random: Pcg64Mcg,
}

impl<T> Reservoir<T> {
    const SIZE: usize = 400_000;

    fn new() -> Self {
        Self {
            kept: Vec::new(),
            offered: 0,
            random: Pcg64Mcg::seed_from_u64(2),
        }
    }

    fn offer(&mut self, example: T) {
        self.offered += 1;
        if self.kept.len() < Self::SIZE {
            self.kept.push(example);
        } else if let Some(kept) = self.kept.get_mut(self.random.random_range(0..self.offered)) {
            *kept = example;
        }
    }
}

/// Examples from one trace.
pub(crate) struct TrainingSet {
    scorer: Reservoir<([u16; features::FEATURES], Label)>,
    demotion: Reservoir<([u16; demotion::FEATURES], bool)>,
}

impl TrainingSet {
    pub fn new() -> Self {
        Self {
            scorer: Reservoir::new(),
            demotion: Reservoir::new(),
        }
    }

    /// In random order, as training wants them.
    pub fn shuffled(mut self) -> Self {
        self.scorer.kept.shuffle(&mut self.scorer.random);
        self.demotion.kept.shuffle(&mut self.demotion.random);
        self
    }

    pub fn count(&self) -> usize {
        self.scorer.kept.len() + self.demotion.kept.len()
    }

    pub(super) fn add_scorer(&mut self, rows: [u16; features::FEATURES], label: Label) {
        self.scorer.offer((rows, label));
    }

    pub(super) fn add_demotion(&mut self, rows: [u16; demotion::FEATURES], again: bool) {
        self.demotion.offer((rows, again));
    }
}
