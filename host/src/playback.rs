//! Prefetches the ranges that an earlier run read of a file.
//!
//! A [`Playback`] keeps a window ahead of the reader, which grows for as long as the reads match the
//! recorded ones. It only says what to fetch: its owner passes that to `Backend::advise`.

use std::{ops::Range, sync::Arc};

use crate::{policy::Policy, settings::Settings};

/// What a numeric budget allows before anything has been read, as in the buffer.
pub const FREE_BYTES: u64 = 1 << 20;
/// The largest window: over half a second of a fast connection.
const WINDOW_BYTES: u64 = 64 << 20;
/// The window in ranges. Without a budget, it and the bytes grow by `GROWTH` for each that matches.
const FIRST_WINDOW: usize = 32;
const LARGEST_WINDOW: usize = 512;
const GROWTH: usize = 4;
/// Reads may come so many ranges out of turn.
const REORDERING: usize = 8;

/// What the settings allow to prefetch that the buffer's own predictors do not ask for.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// The furthest ahead of one reader. Zero if nothing may be prefetched.
    pub window_bytes: u64,
    /// The most that may wait in the buffer for all readers.
    pub held_bytes: u64,
    /// The bytes that may be wasted for each byte that is read, unless the budget is `auto`.
    pub waste_ratio: Option<f64>,
}

impl Limits {
    /// The policies other than `hybrid` are there to be compared with, so nothing is added to them.
    pub fn of(settings: &Settings) -> Self {
        let held_bytes = settings.buffer.unwrap_or(Settings::DEFAULT_BUFFER).0 / 4;
        let window_bytes = match settings.prefetch && settings.policy == Policy::Hybrid {
            true => settings
                .largest_window
                .map_or(WINDOW_BYTES, |window| window.0),
            false => 0,
        };
        Self {
            window_bytes: window_bytes.min(held_bytes),
            held_bytes,
            waste_ratio: (!settings.auto_budget).then_some(settings.budget - 1.0),
        }
    }
}

/// The sum of their lengths.
pub fn total_bytes(ranges: &[Range<u64>]) -> u64 {
    ranges.iter().map(|range| range.end - range.start).sum()
}

/// One reader's place in the recorded ranges of its file.
#[derive(Debug)]
pub struct Playback {
    ranges: Arc<Vec<Range<u64>>>,
    /// The first range that the reader has not come to, and the first that is not prefetched.
    reached: usize,
    issued: usize,
    matched: usize,
    matched_bytes: u64,
    /// Where the last read outside the window was recorded. A second one near it moves the window.
    stray: Option<usize>,
    growth: f64,
    window_bytes: u64,
}

impl Playback {
    /// At the start of the ranges.
    pub fn new(ranges: Arc<Vec<Range<u64>>>, limits: Limits) -> Self {
        Self {
            ranges,
            reached: 0,
            issued: 0,
            matched: 0,
            matched_bytes: 0,
            stray: None,
            growth: limits.waste_ratio.unwrap_or(GROWTH as f64),
            window_bytes: limits.window_bytes,
        }
    }

    /// All that was recorded.
    pub fn bytes(&self) -> u64 {
        total_bytes(&self.ranges)
    }

    /// The ranges to prefetch before the first read.
    pub fn start(&mut self) -> Vec<Range<u64>> {
        let count = (FIRST_WINDOW + GROWTH * self.matched).min(LARGEST_WINDOW);
        let grown = FREE_BYTES + (self.growth * self.matched_bytes as f64) as u64;
        let mut room = grown.min(self.window_bytes);
        let fits = |range: &&Range<u64>| {
            room.checked_sub(range.end - range.start)
                .map(|left| room = left)
                .is_some()
        };
        let end = self.reached
            + self.ranges[self.reached..]
                .iter()
                .take(count)
                .take_while(fits)
                .count();
        let new = self.issued.min(end)..end;
        self.issued = self.issued.max(end);
        self.ranges[new].to_vec()
    }

    /// The ranges to prefetch after a read.
    pub fn follow(&mut self, read: &Range<u64>) -> Vec<Range<u64>> {
        let find = |from: usize, until: usize| {
            let overlaps = |range: &Range<u64>| range.start < read.end && read.start < range.end;
            let ranges = &self.ranges[from..until.min(self.ranges.len())];
            ranges.iter().position(overlaps).map(|index| from + index)
        };
        let behind = self.reached.saturating_sub(REORDERING);
        if let Some(index) = find(behind, self.issued + 1) {
            self.reached = self.reached.max(index + 1);
        } else if let Some(index) = self
            .stray
            .and_then(|stray| find(stray + 1, stray + REORDERING))
        {
            (self.reached, self.issued) = (index + 1, index + 1);
            (self.matched, self.matched_bytes) = (0, 0);
        } else {
            self.stray = find(0, usize::MAX);
            return Vec::new();
        }
        self.issued = self.issued.max(self.reached);
        self.matched += 1;
        self.matched_bytes += read.end - read.start;
        self.start()
    }
}
