//! Scores candidates with a neural network that learns online. [`Scorer`] samples one block of each
//! candidate, taken or rejected, and later trains on whether that block was read.
//!
//! A prefetched block that is read costs nothing, as it would have been fetched anyway. So the score
//! is the misses that a candidate saves for each block that it wastes:
//!
//! ```text
//! P(read) / (1 - P(read))  *  P(missed | read, rejected)  /  absent blocks of that miss
//! ```
//!
//! The network has an output for each factor. The middle one lowers the score of a block that a
//! surer candidate will bring in time.

use std::collections::VecDeque;

use super::{
    bucketing::is_after,
    features::Features,
    neural_net::{Network, sigmoid},
    success_rates::SuccessRates,
    table_sizes::TimeScales,
};
use crate::{lru::Key, predict::ShadowLru};

/// Examples come late and in bursts of their like, and a higher rate makes the scores oscillate.
const LEARNING_RATE: f32 = 0.0007;
/// A run begins at so many times more, as its workload may be unlike the model's. Half of that is left
/// after so many examples.
const FIRST_BOOST: (f32, f32) = (4.0, 30_000.0);
/// A candidate that is always taken gives no example of its rejection, so that factor has a floor. A
/// higher one would have a cheap budget spent far ahead of streams, on blocks that could have waited.
const MIN_MISS_CHANCE: f32 = 0.0005;
/// The floor on a disk, which cannot fetch a block later without a seek.
const MIN_MISS_CHANCE_WITH_SEEKS: f32 = 0.02;

pub type ScorerNetwork = Network<3>;

/// What became of a sampled block.
#[derive(Clone, Copy)]
pub struct Label {
    pub read: bool,
    pub rejected: bool,
    /// The blocks that the read lacked if it missed this one, or zero.
    pub miss_size: u8,
}

impl Label {
    #[inline]
    pub fn train(self, network: &mut ScorerNetwork, rows: &[u16], rate: f32) {
        network.learn(rows, rate, |[read, missed, miss_size]| {
            let mut errors = [sigmoid(read) - f32::from(u8::from(self.read)), 0.0, 0.0];
            if self.read && self.rejected {
                errors[1] = sigmoid(missed) - f32::from(self.miss_size.min(1));
            }
            if self.read && self.rejected && self.miss_size != 0 {
                errors[2] = 0.5 * (miss_size - libm::logf(self.miss_size.into())).clamp(-2.0, 2.0);
            }
            errors
        });
    }
}

/// The network's outputs, as logarithms: of two odds, and of a count.
#[derive(Clone, Copy)]
pub struct Estimate {
    read: f32,
    missed: f32,
    miss_size: f32,
}

impl Estimate {
    /// The logarithm of the candidate's score, if that is at least `price`.
    #[inline]
    pub fn score(&self, price: f32) -> Option<f32> {
        let at_most = self.read - self.miss_size;
        (at_most >= price)
            .then(|| at_most + libm::logf(sigmoid(self.missed).max(MIN_MISS_CHANCE)))
            .filter(|&score| score >= price)
    }

    /// The misses that one of its blocks saves, less its chance of costing `waste`.
    pub fn gain(&self, waste: f32) -> f32 {
        let read = sigmoid(self.read);
        read * sigmoid(self.missed).max(MIN_MISS_CHANCE_WITH_SEEKS) * libm::expf(-self.miss_size)
            - (1.0 - read) * waste
    }
}

struct Sample {
    key: Key,
    since: u32,
    rejected: bool,
    features: Features,
}

pub struct Scorer {
    pub network: ScorerNetwork,
    pub rates: SuccessRates,
    samples: VecDeque<Sample>,
    examples: u64,
    /// How many of the samples the success rates have counted.
    rated: usize,
}

impl Scorer {
    pub fn new(network: ScorerNetwork, rate_bytes: usize, sample_bytes: usize) -> Self {
        let samples = VecDeque::with_capacity((sample_bytes / size_of::<Sample>()).max(16));
        Self {
            network,
            rates: SuccessRates::new(rate_bytes),
            samples,
            examples: 0,
            rated: 0,
        }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(self.network.weights())
            + self.rates.bytes()
            + self.samples.capacity() * size_of::<Sample>()
    }

    #[inline]
    pub fn estimate(&self, features: &Features) -> Estimate {
        let [read, missed, miss_size] = self.network.predict(&features.rows);
        Estimate {
            read,
            missed,
            miss_size: miss_size.max(0.0),
        }
    }

    /// Samples a block, with a probability that falls as the queue fills.
    #[inline]
    pub fn sample(&mut self, key: Key, now: u32, rejected: bool, features: &Features, draw: u32) {
        let room = self.samples.capacity() - self.samples.len();
        if (u64::from(draw) * (self.samples.capacity() as u64 * 3 / 4)) >> 32 < room as u64 {
            self.samples.push_back(Sample {
                key,
                since: now,
                rejected,
                features: *features,
            });
        }
    }

    /// For the samples that are due after this one.
    #[inline(always)]
    fn preload(&self, index: usize, shadow: &ShadowLru) {
        if let Some(far) = self.samples.get(index + 6) {
            shadow.preload(far.key);
            shadow.preload_entry(self.samples[index + 3].key);
        }
    }

    /// Learns from the samples whose time is up. Hits wait for that too, or they would come early
    /// and bias the network.
    #[inline]
    pub fn learn(
        &mut self,
        now: u32,
        times: TimeScales,
        shadow: &ShadowLru,
        mut on_example: impl FnMut(&Features, Label),
    ) {
        while let Some(sample) = self.samples.get(self.rated)
            && now.wrapping_sub(sample.since) >= times.rate_delay
        {
            self.preload(self.rated, shadow);
            let read = shadow.was_read_since(sample.key, sample.since);
            for slot in sample.features.slots {
                self.rates.learn(slot, read);
            }
            self.rated += 1;
        }
        while let Some(sample) = self.samples.front()
            && now.wrapping_sub(sample.since) >= times.horizon
        {
            self.preload(0, shadow);
            let since = |time| is_after(time, sample.since);
            let used = shadow
                .last_use(sample.key)
                .filter(|used| since(used.read_at));
            let miss_size = used
                .filter(|used| since(used.missed_at))
                .map_or(0, |used| used.miss_size);
            let label = Label {
                read: used.is_some(),
                rejected: sample.rejected,
                miss_size,
            };
            let boost = FIRST_BOOST.0 * FIRST_BOOST.1 / (FIRST_BOOST.1 + self.examples as f32);
            let rate = LEARNING_RATE * (1.0 + boost);
            label.train(&mut self.network, &sample.features.rows, rate);
            self.examples += 1;
            on_example(&sample.features, label);
            self.samples.pop_front();
            self.rated -= 1;
        }
    }
}
