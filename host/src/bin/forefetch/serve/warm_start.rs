//! Lets a second `serve` of a source start warm. An [`AccessHistory`] lists the ranges that clients
//! read, in the order of their first reads. [`WarmStart`] keeps it in the disk cache, and at the next
//! start prefetches those ranges: from the cache's disk where it has them, or else from the source.

use std::{
    collections::BTreeMap,
    io,
    ops::Range,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        mpsc::{self, RecvTimeoutError::Timeout, TryRecvError::Empty},
    },
    thread::{self, JoinHandle},
    time::Duration,
};

use forefetch::backend::{Backend, DiskCache};

/// A history takes 16 bytes for each range, and later ranges are left out.
const MAX_RANGES: usize = 1 << 16;
/// So many consecutive ranges of a history are sorted and merged together.
const BATCH: usize = 256;
/// Fetching a gap of this size costs an object store far less time than another request.
const MAX_GAP: u64 = 256 << 10;
/// A process that is killed loses only so much of its history.
const SAVE_PERIOD: Duration = Duration::from_secs(30);

#[derive(Default)]
pub struct AccessHistory(Mutex<Ranges>);

#[derive(Default)]
struct Ranges {
    in_order: Vec<Range<u64>>,
    /// Each range's start and end.
    by_start: BTreeMap<u64, u64>,
}

impl AccessHistory {
    fn ranges(&self) -> MutexGuard<'_, Ranges> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn add(&self, offset: u64, length: u64) {
        let Ranges { in_order, by_start } = &mut *self.ranges();
        let mut read = offset..offset.saturating_add(length);
        if let Some((_, &end)) = by_start.range(..=offset).next_back() {
            read.start = read.start.max(end);
        }
        if read.is_empty() || in_order.len() == MAX_RANGES {
            return;
        }
        if let Some(last) = in_order.pop_if(|last| last.end == read.start) {
            read.start = last.start;
        }
        by_start.insert(read.start, read.end);
        in_order.push(read);
    }

    fn encode(&self) -> Vec<u8> {
        let ranges = self.ranges().in_order.clone();
        let numbers = ranges.iter().flat_map(|range| [range.start, range.end]);
        numbers.flat_map(u64::to_le_bytes).collect()
    }
}

/// The ranges, as far as they lie in a source of this size.
fn decode(bytes: &[u8], size: u64) -> Vec<Range<u64>> {
    let (pairs, _) = bytes.as_chunks().0.as_chunks();
    let ranges = pairs
        .iter()
        .map(|&[start, end]| u64::from_le_bytes(start)..u64::from_le_bytes(end).min(size));
    ranges.filter(|range| !range.is_empty()).collect()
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

/// A thread that prefetches, and then saves the history from time to time.
pub struct WarmStart {
    stop: mpsc::Sender<()>,
    thread: JoinHandle<()>,
}

impl WarmStart {
    /// `source` is behind the cache, and `export` is that behind the buffer. At most `limit` bytes
    /// are prefetched.
    pub fn start(
        cache: DiskCache,
        source: Arc<dyn Backend>,
        export: Arc<dyn Backend>,
        history: Arc<AccessHistory>,
        mut limit: u64,
    ) -> io::Result<Self> {
        let (stop, stopped) = mpsc::channel();
        let run = move || {
            let name = format!("serve {}", source.name());
            let mut saved = cache.load_history(&name).unwrap_or_default();
            let ranges = decode(&saved, source.size());
            for batch in ranges
                .chunks(BATCH)
                .take_while(|_| stopped.try_recv() == Err(Empty))
            {
                prefetch(&cache, &*source, &*export, batch, &mut limit);
            }
            let mut goes_on = true;
            while goes_on {
                goes_on = stopped.recv_timeout(SAVE_PERIOD) == Err(Timeout);
                // A run without reads leaves the earlier history.
                let bytes = history.encode();
                if !bytes.is_empty() && bytes != saved {
                    cache.save_history(&name, &bytes);
                    saved = bytes;
                }
            }
        };
        let thread = thread::Builder::new()
            .name("warm-start".into())
            .spawn(run)?;
        Ok(Self { stop, thread })
    }

    /// Saves the history, and closes the cache.
    pub fn finish(self) {
        drop(self.stop);
        let _ = self.thread.join();
    }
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
    for range in batch {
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
