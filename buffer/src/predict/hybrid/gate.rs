//! Learns what a candidate is worth, from watching one block of it.
//!
//! A prefetched block that is read costs nothing, as it would have been fetched anyway. So the worth
//! of a candidate is the misses that it saves for each block that it wastes:
//!
//! ```text
//! P(read) / (1 - P(read))  *  P(missed | read, refused)  /  blocks that the miss lacks
//! ```
//!
//! The middle factor lets the gate wait: a block that a surer candidate will bring in time is not
//! worth a guess now. The network has a head for each factor. Refused candidates are watched too.

use std::collections::VecDeque;

use super::{
    features::Features,
    network::{Network, chance},
    odds::Odds,
    scale::is_after,
    sizes::Times,
};
use crate::{lru::Key, predict::Baseline};

/// Examples come late and in bursts of their like, and a higher rate makes the gate swing.
const RATE: f32 = 0.0007;
/// A candidate that is always taken teaches nothing of its refusal, so that factor has a floor.
const LEAST_MISS_CHANCE: f32 = 0.02;

pub type GateNetwork = Network<3>;

/// What became of a watched block.
#[derive(Clone, Copy)]
pub struct Label {
    pub read: bool,
    pub refused: bool,
    /// The blocks that the read lacked if it missed this one, or zero.
    pub lacked: u8,
}

impl Label {
    #[inline]
    pub fn teach(self, network: &mut GateNetwork, rows: &[u16], rate: f32) {
        network.learn(rows, rate, |[read, missed, lacked]| {
            let told = self.read && self.refused;
            [
                chance(read) - f32::from(u8::from(self.read)),
                if told {
                    chance(missed) - f32::from(self.lacked.min(1))
                } else {
                    0.0
                },
                if told && self.lacked != 0 {
                    0.5 * (lacked - libm::logf(self.lacked.into())).clamp(-2.0, 2.0)
                } else {
                    0.0
                },
            ]
        });
    }
}

/// The network's heads, as logarithms: of two odds, and of a count.
#[derive(Clone, Copy)]
pub struct Estimate {
    read: f32,
    missed: f32,
    lacked: f32,
}

impl Estimate {
    /// The logarithm of the candidate's worth, if that is at least `price`.
    #[inline]
    pub fn worth(&self, price: f32) -> Option<f32> {
        let at_most = self.read - self.lacked;
        (at_most >= price)
            .then(|| at_most + libm::logf(chance(self.missed).max(LEAST_MISS_CHANCE)))
            .filter(|&worth| worth >= price)
    }

    /// The misses that one of its blocks saves, less its chance of costing `waste`.
    pub fn gain(&self, waste: f32) -> f32 {
        let read = chance(self.read);
        read * chance(self.missed).max(LEAST_MISS_CHANCE) * libm::expf(-self.lacked)
            - (1.0 - read) * waste
    }
}

struct Watch {
    key: Key,
    since: u32,
    refused: bool,
    features: Features,
}

pub struct Gate {
    pub network: GateNetwork,
    pub odds: Odds,
    watches: VecDeque<Watch>,
    pub times: Times,
    /// The watches that have had their glance.
    glanced: usize,
}

impl Gate {
    pub fn new(network: GateNetwork, odds_bytes: usize, watch_bytes: usize, times: Times) -> Self {
        let watches = VecDeque::with_capacity((watch_bytes / size_of::<Watch>()).max(16));
        Self {
            network,
            odds: Odds::new(odds_bytes),
            watches,
            times,
            glanced: 0,
        }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(self.network.weights())
            + self.odds.bytes()
            + self.watches.capacity() * size_of::<Watch>()
    }

    #[inline]
    pub fn estimate(&self, features: &Features) -> Estimate {
        let [read, missed, lacked] = self.network.predict(&features.rows);
        Estimate {
            read,
            missed,
            lacked: lacked.max(0.0),
        }
    }

    /// Watches a block, by a chance that falls as the room for watches does.
    #[inline]
    pub fn watch(&mut self, key: Key, now: u32, refused: bool, features: &Features, dice: u32) {
        let room = self.watches.capacity() - self.watches.len();
        if (u64::from(dice) * (self.watches.capacity() as u64 * 3 / 4)) >> 32 < room as u64 {
            self.watches.push_back(Watch {
                key,
                since: now,
                refused,
                features: *features,
            });
        }
    }

    /// For the watches that are due after this one.
    #[inline(always)]
    fn hint(&self, index: usize, baseline: &Baseline) {
        if let Some(far) = self.watches.get(index + 6) {
            baseline.hint(far.key);
            baseline.hint_entry(self.watches[index + 3].key);
        }
    }

    /// Learns from the watches whose time is up. Hits wait for that too, or they would come early
    /// and bias the network.
    #[inline]
    pub fn learn(
        &mut self,
        now: u32,
        baseline: &Baseline,
        mut lesson: impl FnMut(&Features, Label),
    ) {
        while let Some(watch) = self
            .watches
            .get(self.glanced)
            .filter(|watch| now.wrapping_sub(watch.since) >= self.times.glance)
        {
            self.hint(self.glanced, baseline);
            let read = baseline
                .last_use(watch.key)
                .is_some_and(|used| is_after(used.read_at, watch.since));
            for slot in watch.features.slots {
                self.odds.learn(slot, read);
            }
            self.glanced += 1;
        }
        while let Some(watch) = self
            .watches
            .front()
            .filter(|watch| now.wrapping_sub(watch.since) >= self.times.horizon)
        {
            self.hint(0, baseline);
            let since = |time| is_after(time, watch.since);
            let used = baseline
                .last_use(watch.key)
                .filter(|used| since(used.read_at));
            let lacked = used
                .filter(|used| since(used.missed_at))
                .map_or(0, |used| used.lacked);
            let label = Label {
                read: used.is_some(),
                refused: watch.refused,
                lacked,
            };
            label.teach(&mut self.network, &watch.features.rows, RATE);
            lesson(&watch.features, label);
            self.watches.pop_front();
            self.glanced -= 1;
        }
    }
}
