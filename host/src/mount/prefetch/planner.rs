//! Which bytes of a file to prefetch before its first read.
//!
//! A program treats its files alike: it reads all of each, or a header, or a footer, or nothing
//! because the kernel still has them. So the [`Footprint`] of the last few is the plan for the next.

use std::{
    collections::VecDeque,
    ops::Range,
    sync::{
        Mutex,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use crate::{
    model::Recording,
    mount::lock,
    playback::{FREE_BYTES, Limits, Playback},
    settings::Settings,
};

/// So much takes less time to transfer than a round trip to an object store.
pub const SMALL_FILE: u64 = 1 << 20;
/// The same, before any file has shown how the program reads.
const FIRST_SMALL_FILE: u64 = 256 << 10;
/// The most that is fetched of a file that is not open. Its own stream takes over from there.
const LONGEST_HEAD: u64 = 8 << 20;
/// The kernel's first read. A file no longer is read whole even for a header, which shows nothing.
const FIRST_READ: u64 = 16 << 10;
const FOOTPRINTS: usize = 8;

/// What was read of a file while it was open.
pub struct Footprint {
    size: u64,
    pub bytes: u64,
    /// What was read without a gap from the start, and how far back from the end.
    head: u64,
    tail: u64,
    /// Each read, under the empty name.
    reads: Option<Recording>,
}

impl Footprint {
    pub fn new(size: u64, keeps_ranges: bool) -> Self {
        Self {
            size,
            bytes: 0,
            head: 0,
            tail: 0,
            reads: keeps_ranges.then(Recording::default),
        }
    }

    pub fn add(&mut self, read: Range<u64>) {
        self.bytes += read.end - read.start;
        if read.start <= self.head {
            self.head = self.head.max(read.end);
        } else if self.size - read.start <= SMALL_FILE {
            self.tail = self.tail.max(self.size - read.start);
        }
        if let Some(reads) = &mut self.reads {
            reads.extend(b"", std::iter::once(read));
        }
    }

    pub fn ranges(&self) -> impl Iterator<Item = Range<u64>> {
        let files = self.reads.iter().flat_map(Recording::files);
        files.flat_map(|(_, ranges)| ranges.iter().cloned())
    }

    fn is_whole(&self) -> bool {
        self.bytes >= self.size - self.size / 4
    }
}

#[derive(Default)]
pub struct Plan {
    pub ranges: Vec<Range<u64>>,
    /// The bytes that the reader will probably take in all.
    pub reading: u64,
}

pub struct Planner {
    pub limits: Limits,
    pub earlier: Recording,
    pub opens_predicted: AtomicU64,
    pub files_prefetched: AtomicU64,
    settings: Settings,
    read_bytes: AtomicU64,
    footprints: Mutex<VecDeque<Footprint>>,
}

impl Planner {
    pub fn new(earlier: Recording, settings: &Settings) -> Self {
        Self {
            limits: Limits::of(settings),
            earlier,
            opens_predicted: AtomicU64::new(0),
            files_prefetched: AtomicU64::new(0),
            settings: settings.clone(),
            read_bytes: AtomicU64::new(0),
            footprints: Mutex::default(),
        }
    }

    pub fn count_read(&self, bytes: u64) {
        self.read_bytes.fetch_add(bytes, Relaxed);
    }

    /// The bytes that may have been fetched and not read, under a numeric budget.
    pub fn allowance(&self) -> Option<u64> {
        let read = self.read_bytes.load(Relaxed) as f64;
        self.limits
            .waste_ratio
            .map(|ratio| (read * ratio) as u64 + FREE_BYTES)
    }

    pub fn learn(&self, footprint: &Footprint) {
        if footprint.size != 0 {
            let mut footprints = lock(&self.footprints);
            footprints.truncate(FOOTPRINTS - 1);
            footprints.push_front(Footprint {
                reads: None,
                ..*footprint
            });
        }
    }

    /// Not if the last files were only opened, or were in the kernel's page cache.
    pub fn expects_reads(&self) -> bool {
        let footprints = lock(&self.footprints);
        footprints.len() < FOOTPRINTS || footprints.iter().any(|footprint| footprint.bytes != 0)
    }

    /// Whether the settings rule out all prefetch of a file.
    fn is_excluded(&self, path: &[u8], size: u64) -> bool {
        let has = |extension: &String| {
            let ending = format!(".{}", extension.trim_start_matches('.').to_lowercase());
            String::from_utf8_lossy(path)
                .to_lowercase()
                .ends_with(&ending)
        };
        self.limits.window_bytes == 0
            || size < self.settings.smallest_source.0
            || self.settings.skip_extensions.iter().any(has)
    }

    /// Follows the recorded run's reads of a file.
    pub fn playback(&self, path: &[u8], size: u64) -> Option<Playback> {
        let ranges = self
            .earlier
            .ranges(path)
            .filter(|_| !self.is_excluded(path, size))?;
        Some(Playback::new(ranges, self.limits))
    }

    /// For an expected file.
    pub fn plan_for(&self, path: &[u8], size: u64) -> Plan {
        if self.is_excluded(path, size) {
            return Plan::default();
        }
        match self.playback(path, size) {
            Some(mut playback) => Plan {
                reading: playback.bytes(),
                ranges: playback.start(),
            },
            None => self.plan(size),
        }
    }

    /// For a file of which nothing is known but its size.
    pub fn plan(&self, size: u64) -> Plan {
        if !self.expects_reads() {
            return Plan::default();
        }
        let footprints = lock(&self.footprints);
        let telling = || (footprints.iter()).filter(|it| it.bytes != 0 && it.size > FIRST_READ);
        let partial = || telling().filter(|footprint| !footprint.is_whole());
        let (head, tail, reading) = if 2 * partial().count() > telling().count() {
            let most = |part: fn(&Footprint) -> u64| partial().map(part).max().unwrap_or(0);
            (most(|it| it.head), most(|it| it.tail), most(|it| it.bytes))
        } else if telling().next().is_some() {
            (size, 0, size)
        } else {
            (FIRST_SMALL_FILE, 0, size)
        };
        let head = head
            .min(size)
            .min(LONGEST_HEAD)
            .min(self.limits.window_bytes);
        let ranges = [0..head, size.saturating_sub(tail).max(head)..size];
        Plan {
            ranges: ranges
                .into_iter()
                .filter(|range| !range.is_empty())
                .collect(),
            reading: reading.min(size),
        }
    }

    /// For a file that is being opened: the whole plan if it is small, so that it takes one round trip.
    pub fn ranges_at_open(&self, path: &[u8], size: u64) -> Vec<Range<u64>> {
        if self.is_excluded(path, size) || self.limits.waste_ratio.is_some() {
            return Vec::new();
        }
        let Plan { ranges, reading } = self.plan(size);
        let bytes: u64 = ranges.iter().map(|range| range.end - range.start).sum();
        match bytes <= SMALL_FILE && reading <= bytes {
            true => ranges,
            false => Vec::new(),
        }
    }
}
