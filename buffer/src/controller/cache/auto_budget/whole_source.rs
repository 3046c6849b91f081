//! When to fetch all of a source.
//!
//! It is a ski rental problem. Each scattered miss pays a round trip of rent, and the source is bought
//! when the rent that is still to come reaches the price of fetching it. How much is still to come is
//! learned from the other sources: from how often their misses went on to double.

use hashbrown::HashMap;

use super::FirstTouch;

/// If every source's misses went on to double, so many times the misses so far would be expected.
const OPTIMISM: f64 = 6.0;
/// A source's first miss counts only so much, as many sources have no other.
const FIRST_MISS: f64 = 0.1;

#[derive(Default)]
pub(super) struct SourceState {
    /// The block after the highest that has been read.
    pub highest: u64,
    /// Reads that would have missed outside streams, and reads that did miss.
    scattered: u32,
    pub misses: u32,
    /// The clock when those were last halved.
    since: u32,
    /// The blocks that were fetched as the whole source.
    pub fetched: u64,
    /// The misses that are expected still to come.
    pub expected: f64,
    /// A miss has been widened to measure the link, which is still unknown.
    pub has_probed: bool,
}

#[derive(Default)]
pub(super) struct WholeSources {
    pub sources: HashMap<u16, SourceState>,
    /// How many sources have had 1, 2, 4... scattered misses.
    reached: HashMap<u32, f64>,
}

impl WholeSources {
    /// Takes a read. `clock` counts fetched blocks, and evidence fades in each `lifetime` of it.
    pub fn touch(&mut self, touch: &FirstTouch, clock: u32, lifetime: u32) -> &mut SourceState {
        let source = (self.sources.entry(touch.extent.device)).or_insert(SourceState {
            since: clock,
            ..SourceState::default()
        });
        if clock.wrapping_sub(source.since) > lifetime {
            (source.scattered, source.misses) = (source.scattered / 2, source.misses / 2);
            (source.since, source.fetched) = (clock, 0);
        }
        source.highest = source.highest.max(touch.extent.stop());
        source.misses = source.misses.saturating_add(touch.absent.is_some().into());
        if touch.streamed.is_none() {
            source.scattered = source.scattered.saturating_add(1);
            let octave = source.scattered.ilog2();
            if source.scattered.is_power_of_two() {
                *self.reached.entry(octave).or_default() += 1.0;
            }
            let sources = |octave| self.reached.get(&octave).unwrap_or(&0.0) + 1.0;
            let chance = sources(octave + 1) / sources(octave);
            source.expected = OPTIMISM * chance * (f64::from(source.scattered - 1) + FIRST_MISS);
        }
        source
    }
}
