//! Which source each prefetched block came from, and whether it was read. No decision rests on it.

use std::collections::BTreeMap;

use hashbrown::HashMap;
use serde::Serialize;

use crate::{
    engine::{Kind, Record},
    lru::Key,
    policy::Source,
};

/// What one source of `hybrid` has brought in. A block that several propose goes to the surest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Contribution {
    /// Blocks fetched ahead.
    pub blocks_prefetched: u64,
    /// Those of them that a read then asked for.
    pub prefetched_used: u64,
}

#[derive(Default)]
pub struct Attribution {
    unread: HashMap<Key, Source>,
    pub sources: BTreeMap<Source, Contribution>,
}

impl Attribution {
    /// Takes the answer to one command, which `source` asked for if it is a prefetch.
    pub fn handle_records(&mut self, records: &[Record], source: Option<Source>) {
        for record in records.iter().filter(|record| record.state().is_unused()) {
            let keys = Key::all(record.extent());
            match (Kind::decode(record.kind), source) {
                (Some(Kind::Reserved), Some(source)) => {
                    self.sources.entry(source).or_default().blocks_prefetched +=
                        u64::from(record.count);
                    self.unread.extend(keys.map(|key| (key, source)));
                }
                (Some(kind @ (Kind::Found | Kind::Evicted | Kind::Dropped | Kind::Freed)), _) => {
                    for source in keys.filter_map(|key| self.unread.remove(&key)) {
                        self.sources.entry(source).or_default().prefetched_used +=
                            u64::from(kind == Kind::Found);
                    }
                }
                _ => {}
            }
        }
    }
}
