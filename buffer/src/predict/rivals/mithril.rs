//! Pairs of reads that miss close together, after Yang and others, "Mithril: Mining Sporadic
//! Associations for Cache Prefetching", SoCC 2017.

use hashbrown::HashMap;

use super::{Extent, Plan, Prefetcher};
use crate::lru::Key;

/// Mining starts once so many reads have enough misses.
const BATCH: usize = 2560;
/// A read that misses more often is left to the buffer.
const MOST_MISSES: usize = 8;
/// Misses count as together up to so many reads apart.
const LOOKAHEAD: u64 = 20;

#[derive(Default)]
struct Known {
    count: u32,
    /// Newest first.
    targets: [Option<Key>; 2],
    /// When it has missed since it was last mined. One more than `MOST_MISSES` is kept.
    misses: Vec<u64>,
}

#[derive(Default)]
pub struct Mithril {
    support: usize,
    now: u64,
    reads: HashMap<Key, Known>,
    ripe: Vec<Key>,
    /// The misses on record, and the most that there have been.
    recorded: usize,
    most_recorded: usize,
}

impl Mithril {
    pub fn new(support: u16) -> Self {
        Self {
            support: support.into(),
            ..Self::default()
        }
    }

    fn mine(&mut self) {
        let take = |key| Some((std::mem::take(&mut self.reads.get_mut(&key)?.misses), key));
        let mut rows: Vec<(Vec<u64>, Key)> = self.ripe.drain(..).filter_map(take).collect();
        self.recorded -= rows.iter().map(|(misses, _)| misses.len()).sum::<usize>();
        rows.retain(|(misses, _)| misses.len() <= MOST_MISSES);
        rows.sort_unstable_by_key(|(misses, _)| misses[0]);

        for (index, (misses, key)) in rows.iter().enumerate() {
            let targets = &mut self.reads.entry(*key).or_default().targets;
            let mut is_first = true;
            for (later, target) in rows[index + 1..]
                .iter()
                .take_while(|(later, _)| later[0] - misses[0] <= LOOKAHEAD)
            {
                let gaps = || {
                    misses
                        .iter()
                        .zip(later)
                        .map(|(one, other)| one.abs_diff(*other))
                };
                if misses.len().abs_diff(later.len()) > 1
                    || gaps().filter(|&gap| gap > LOOKAHEAD).count() > 1
                {
                    continue;
                }
                let gained = std::mem::take(&mut is_first) || gaps().any(|gap| gap == 1);
                if gained && !targets.contains(&Some(*target)) {
                    *targets = [Some(*target), targets[0]];
                }
            }
        }
    }
}

impl Prefetcher for Mithril {
    fn read(&mut self, read: Extent, hit: bool, plan: &mut Plan) {
        let key = Key::of(read);
        self.now += 1;
        let known = self.reads.entry(key).or_default();
        known.count = read.count;
        if !hit && known.misses.len() <= MOST_MISSES {
            known.misses.push(self.now);
            self.recorded += 1;
            self.most_recorded = self.most_recorded.max(self.recorded);
            if known.misses.len() == self.support {
                self.ripe.push(key);
            }
        }
        if self.ripe.len() == BATCH {
            self.mine();
        }
        for target in self.reads[&key].targets.into_iter().flatten() {
            plan.prefetch_extent(target.extent(self.reads[&target].count));
        }
    }

    fn bytes(&self) -> usize {
        self.reads.allocation_size()
            + self.ripe.capacity() * size_of::<Key>()
            + self.most_recorded * size_of::<u64>()
    }
}
