//! Lets a second `serve` of a source start warm. An [`AccessHistory`] lists the ranges that clients
//! read, in the order of their first reads. [`start`] keeps it in the disk cache, and prefetches the
//! ranges of the last run: from the cache's disk where it has them, or else from the source.

use std::{
    collections::BTreeMap,
    io,
    ops::Range,
    sync::{Arc, Mutex},
};

use forefetch::{
    backend::{Backend, DiskCache},
    model::Recording,
};
use forefetch_buffer::sync::lock;

use crate::daemon::history::{History, Saver};

/// A recording holds no more of one file, and later ranges are left out.
const MAX_RANGES: usize = 1 << 16;
/// So many consecutive ranges of a history are sorted and merged together.
const BATCH: usize = 256;
/// Fetching a gap of this size costs an object store far less time than another request.
const MAX_GAP: u64 = 256 << 10;

#[derive(Default)]
pub struct AccessHistory(Mutex<Ranges>);

#[derive(Default)]
struct Ranges {
    /// Under the empty name.
    in_order: Recording,
    /// Each range's start and end.
    by_start: BTreeMap<u64, u64>,
}

impl AccessHistory {
    pub fn add(&self, offset: u64, length: u64) {
        let Ranges { in_order, by_start } = &mut *lock(&self.0);
        let continued = (by_start.range(..=offset).next_back()).filter(|(_, end)| **end >= offset);
        let (&start, &known) = continued.unwrap_or((&offset, &offset));
        let new = known..offset.saturating_add(length);
        if !new.is_empty() && by_start.len() < MAX_RANGES {
            by_start.insert(start, new.end);
            in_order.extend(b"", std::iter::once(new));
        }
    }
}

fn merge(mut ranges: Vec<Range<u64>>) -> Vec<Range<u64>> {
    ranges.sort_by_key(|range| range.start);
    ranges.dedup_by(|next, range| {
        let is_near = next.start.saturating_sub(range.end) <= MAX_GAP;
        if is_near {
            range.end = range.end.max(next.end);
        }
        is_near
    });
    ranges
}

/// `source` is behind the cache, and `export` is that behind the buffer. At most `limit` bytes are
/// prefetched.
pub fn start(
    cache: DiskCache,
    source: Arc<dyn Backend>,
    export: Arc<dyn Backend>,
    reads: Arc<AccessHistory>,
    mut limit: u64,
) -> io::Result<Saver> {
    let cache = Arc::new(cache);
    let history = History::of(cache.clone(), format!("serve {}", source.name()));
    let ranges = history.load().ranges(b"").unwrap_or_default();
    let prefetch_all = move |goes_on: &dyn Fn() -> bool| {
        for batch in ranges.chunks(BATCH).take_while(|_| goes_on()) {
            prefetch(&cache, &*source, &*export, batch, &mut limit);
        }
    };
    history.keep(prefetch_all, move || lock(&reads.0).in_order.clone())
}

/// Cached bytes go to the page cache and not into the buffer, where hits on them would set off the
/// predictors and so fetch from the source.
fn prefetch(
    cache: &DiskCache,
    source: &dyn Backend,
    export: &dyn Backend,
    batch: &[Range<u64>],
    limit: &mut u64,
) {
    let mut take = |wanted: u64| {
        let taken = wanted.min(*limit);
        *limit -= taken;
        taken
    };
    let mut missing = Vec::new();
    // The source may have shrunk since.
    let within = (batch.iter()).map(|range| range.start..range.end.min(source.size()));
    for range in within.filter(|range| !range.is_empty()) {
        let gaps = cache.missing(source, range.clone());
        let mut start = range.start;
        for gap in gaps.iter().chain([&(range.end..range.end)]) {
            source.advise(start, take(gap.start - start));
            start = gap.end;
        }
        missing.extend(gaps);
    }
    for range in merge(missing) {
        export.advise(range.start, take(range.end - range.start));
    }
}
