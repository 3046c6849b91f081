//! The networks' weights, and examples kept to train them on several traces at once.

use rand::{RngExt, SeedableRng, seq::SliceRandom};
use rand_pcg::Pcg64Mcg;

use super::{
    features,
    gate::{GateNetwork, Label},
    retire::{self, KeeperNetwork},
};

/// Over the examples of the trace that has the most. More passes change little.
const PASSES: usize = 3;
const FIRST_RATE: f32 = 0.004;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Weights {
    pub(super) gate: GateNetwork,
    pub(super) keeper: KeeperNetwork,
}

impl Weights {
    pub fn untrained() -> Self {
        Self {
            gate: GateNetwork::untrained(features::ROWS),
            keeper: KeeperNetwork::untrained(retire::ROWS),
        }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(self.gate.weights()) + size_of_val(self.keeper.weights())
    }

    pub fn values(&self) -> impl Iterator<Item = &f32> {
        self.gate.weights().iter().chain(self.keeper.weights())
    }

    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut f32> {
        self.gate
            .weights_mut()
            .iter_mut()
            .chain(self.keeper.weights_mut())
    }

    /// Trains on the traces' examples in turn, so that each counts alike however long it is and the
    /// last does not overwrite the first.
    pub fn study(&mut self, traces: &[&Lessons]) {
        let gates: Vec<_> = traces
            .iter()
            .map(|lessons| &lessons.gate.kept[..])
            .collect();
        take_turns(&gates, |(rows, label), rate| {
            label.teach(&mut self.gate, rows, rate)
        });
        let keepers: Vec<_> = traces
            .iter()
            .map(|lessons| &lessons.keeper.kept[..])
            .collect();
        take_turns(&keepers, |(rows, again), rate| {
            retire::teach(&mut self.keeper, rows, *again, rate)
        });
    }
}

/// The rate falls to zero, which settles the weights.
fn take_turns<T>(traces: &[&[T]], mut teach: impl FnMut(&T, f32)) {
    let rounds = PASSES
        * traces
            .iter()
            .map(|examples| examples.len())
            .max()
            .unwrap_or(0);
    for round in 0..rounds {
        let rate = FIRST_RATE * (1.0 - round as f32 / rounds as f32);
        // A short trace's few examples are shown at most eight times, or they would be learnt by heart.
        for examples in traces.iter().filter(|examples| {
            !examples.is_empty() && round % rounds.div_ceil(8 * examples.len()) == 0
        }) {
            teach(
                &examples[round / rounds.div_ceil(8 * examples.len()) % examples.len()],
                rate,
            );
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
pub(crate) struct Lessons {
    gate: Reservoir<([u16; features::FEATURES], Label)>,
    keeper: Reservoir<([u16; retire::FEATURES], bool)>,
}

impl Lessons {
    pub fn new() -> Self {
        Self {
            gate: Reservoir::new(),
            keeper: Reservoir::new(),
        }
    }

    /// In random order, as training wants them.
    pub fn shuffled(mut self) -> Self {
        self.gate.kept.shuffle(&mut self.gate.random);
        self.keeper.kept.shuffle(&mut self.keeper.random);
        self
    }

    pub fn count(&self) -> usize {
        self.gate.kept.len() + self.keeper.kept.len()
    }

    pub(super) fn add_gate(&mut self, rows: [u16; features::FEATURES], label: Label) {
        self.gate.offer((rows, label));
    }

    pub(super) fn add_keeper(&mut self, rows: [u16; retire::FEATURES], again: bool) {
        self.keeper.offer((rows, again));
    }
}
