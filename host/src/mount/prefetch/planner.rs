//! Which bytes of a file to prefetch before its first read.
//!
//! A program treats files of one kind alike: it reads all of each, or a header, or a footer, or nothing
//! because the kernel still has them. So the [`Footprint`] of the last few is the plan for the next.

use std::{
    collections::VecDeque,
    hash::{BuildHasher, BuildHasherDefault, DefaultHasher},
    ops::Range,
    sync::{
        Mutex,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use crate::{
    model::Recording,
    mount::{lock, path},
    playback::{FREE_BYTES, Limits, Playback, total_bytes},
    settings::Settings,
};

/// So much takes less time to transfer than a round trip to an object store.
const SMALL_FILE: u64 = 1 << 20;
/// The same, before any file has shown how the program reads.
const FIRST_SMALL_FILE: u64 = 256 << 10;
/// The most that is fetched of a file that is not open. Its own stream takes over from there.
const LONGEST_HEAD: u64 = 8 << 20;
/// The kernel's first read. A file no longer is read whole even for a header, which shows nothing.
const FIRST_READ: u64 = 16 << 10;
const FOOTPRINTS: usize = 8;

/// What was read of a file while it was open.
pub struct Footprint {
    kind: u64,
    size: u64,
    /// What was prefetched for it, and what was read.
    planned: u64,
    pub bytes: u64,
    /// What was read without a gap from the start, and how far back from the end.
    head: u64,
    tail: u64,
    /// Each read, under the empty name.
    reads: Option<Recording>,
}

impl Footprint {
    pub fn new(path: &[u8], size: u64, planned: u64, keeps_ranges: bool) -> Self {
        Self {
            kind: kind(path),
            size,
            planned,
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
    /// It is small, or a file as large has been read whole. So it needs no order to vouch for it.
    is_safe: bool,
}

impl Plan {
    pub fn of(playback: &mut Playback) -> Self {
        Self {
            reading: playback.bytes(),
            ranges: playback.start(),
            is_safe: true,
        }
    }

    pub fn bytes(&self) -> u64 {
        total_bytes(&self.ranges)
    }
}

pub struct Planner {
    pub limits: Limits,
    pub earlier: Recording,
    pub opens_predicted: AtomicU64,
    pub files_prefetched: AtomicU64,
    settings: Settings,
    read_bytes: AtomicU64,
    wasted_bytes: AtomicU64,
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
            wasted_bytes: AtomicU64::new(0),
            footprints: Mutex::default(),
        }
    }

    pub fn count_read(&self, bytes: u64) {
        self.read_bytes.fetch_add(bytes, Relaxed);
    }

    /// Bytes were prefetched and will not be read.
    pub fn count_waste(&self, bytes: u64) {
        self.wasted_bytes.fetch_add(bytes, Relaxed);
    }

    /// Whether the budget would hold if so many more bytes were wasted.
    pub fn may_risk(&self, bytes: u64) -> bool {
        let (read, wasted) = (
            self.read_bytes.load(Relaxed),
            self.wasted_bytes.load(Relaxed),
        );
        let allowed = |ratio: f64| (read as f64 * ratio) as u64 + FREE_BYTES;
        (self.limits.waste_ratio).is_none_or(|ratio| wasted + bytes <= allowed(ratio))
    }

    /// A file has been closed.
    pub fn learn(&self, footprint: &Footprint) {
        self.count_waste(footprint.planned.saturating_sub(footprint.bytes));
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
        self.limits.window_bytes == 0
            || (self.settings).skips_prefetch_of(&String::from_utf8_lossy(path), size)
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
            Some(mut playback) => Plan::of(&mut playback),
            None => self.plan(path, size),
        }
    }

    /// For a file that is being opened, so that a small one takes one round trip.
    pub fn plan_at_open(&self, path: &[u8], size: u64) -> Plan {
        let plan = self.plan(path, size);
        let is_allowed = !self.is_excluded(path, size) && self.may_risk(plan.bytes());
        match plan.is_safe && is_allowed && self.expects_reads() {
            true => plan,
            false => Plan::default(),
        }
    }

    /// For a file that no recording knows.
    pub fn plan(&self, path: &[u8], size: u64) -> Plan {
        let (footprints, kind) = (lock(&self.footprints), kind(path));
        let any = (footprints.iter()).filter(|it| it.bytes != 0 && it.size > FIRST_READ);
        let has_own = any.clone().any(|footprint| footprint.kind == kind);
        let telling = any.filter(|footprint| !has_own || footprint.kind == kind);
        let (whole, partial): (Vec<_>, Vec<_>) = telling.partition(|it| it.is_whole());
        let largest_whole = whole.iter().map(|footprint| footprint.size).max();
        let (head, tail, reading, is_safe) = if partial.len() > whole.len() {
            let most =
                |part: fn(&Footprint) -> u64| partial.iter().map(|it| part(it)).max().unwrap_or(0);
            let (head, tail, bytes) = (most(|it| it.head), most(|it| it.tail), most(|it| it.bytes));
            (head, tail, bytes, head.saturating_add(tail) <= SMALL_FILE)
        } else if let Some(largest) = largest_whole {
            (size, 0, size, size / 2 <= largest)
        } else {
            (FIRST_SMALL_FILE, 0, size, false)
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
            is_safe: is_safe || size <= SMALL_FILE,
        }
    }
}

/// Files with one extension are of one kind.
fn kind(path: &[u8]) -> u64 {
    let extension = path::extension(path::split(path).1);
    BuildHasherDefault::<DefaultHasher>::default().hash_one(extension)
}
