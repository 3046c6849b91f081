//! Whether the values of rows that have a format's shape are those of such a trace.

use std::collections::BTreeSet;

use super::Candidate;
use crate::trace::Format;
use crate::trace::text::fields::{Separator, cells, width};
use crate::trace::text::number::{self, Decimal};
use crate::trace::text::sample::{Line, column, nearly_all};
use crate::trace::units::{Raw, SECTOR};

/// 64 MiB, far beyond what a disk is asked for at once.
const MAX_SECTORS: u64 = 1 << 17;
/// Device numbers are counted from zero, so a larger one is some other quantity.
const MAX_DEVICES: u64 = 1 << 16;
/// September 2001 in Unix seconds, before any of the traces that use that clock.
pub const EPOCH_SECONDS: u64 = 1_000_000_000;
/// In fewer rows, a trend may be chance.
const MIN_TREND: usize = 5;

impl Candidate<'_> {
    /// What speaks against the format although the rows have its shape.
    pub(super) fn implausibility(&self) -> Option<&'static str> {
        let requests = &self.requests;
        let sized = || {
            requests
                .iter()
                .map(|r| r.length)
                .filter(|&length| length > 0)
        };
        let lengths = |test: fn(u64) -> bool| {
            sized().count() * 3 >= requests.len() * 2 && nearly_all(sized().map(test))
        };
        let in_sectors = (
            lengths(|n| n <= MAX_SECTORS),
            "its lengths are not counts of sectors",
        );
        let in_bytes = (
            lengths(|n| n >= SECTOR),
            "its lengths are not those of a disk, in bytes",
        );
        let devices: BTreeSet<_> = requests.iter().map(|r| r.device).collect();
        let small = nearly_all(requests.iter().map(|r| r.device < MAX_DEVICES));
        let few = (
            small && devices.len() <= (requests.len() / 2).max(32),
            "it has too many devices",
        );
        // A third may step back: some traces are logged as requests complete.
        let back = requests
            .windows(2)
            .filter(|pair| pair[1].time < pair[0].time)
            .count();
        let ordered = (back * 3 <= requests.len(), "its times are not in order");
        let first = requests.first().and_then(|r| r.time).unwrap_or_default();
        let moves = requests.len() <= 8
            || first.whole >= EPOCH_SECONDS
            || requests.iter().any(|r| r.time > Some(first));
        let running = (moves, "its clock stands still");
        let tests = match self.layout.format {
            Format::Blocks => vec![
                (
                    self.has_lone_numbers(),
                    "its numbers could be several columns",
                ),
                (!self.has_unix_times(), "its numbers look like Unix times"),
            ],
            Format::Arc => vec![
                in_sectors,
                (
                    self.has_serials(),
                    "its last column does not count the requests",
                ),
            ],
            Format::Plain if self.is_recording() => vec![ordered],
            Format::Plain => vec![
                (
                    sized().filter(|&length| length >= SECTOR).count() * 2 >= requests.len(),
                    in_bytes.1,
                ),
                few,
                (!self.has_swapped_extents(), "its lengths look like offsets"),
                (
                    !self.has_odd_devices(),
                    "its devices look like lengths or times",
                ),
                ordered,
            ],
            Format::DiskSim => vec![in_sectors, few, ordered],
            Format::Tencent => vec![in_sectors, (small, few.1)],
            Format::Alibaba | Format::Spc => vec![in_bytes, few, ordered, running],
            Format::Msr => vec![
                in_bytes,
                (
                    self.numbers(1).is_empty() || first.whole.checked_ilog10() == Some(17),
                    "it has neither host names nor Windows times",
                ),
            ],
            Format::VscsiCsv => vec![
                in_bytes,
                (self.numbers(0).iter().all(|&v| v <= 2), "it has no version"),
            ],
            _ => vec![
                in_bytes,
                few,
                (first.whole >= EPOCH_SECONDS, "its times are not Unix times"),
            ],
        };
        tests
            .into_iter()
            .find(|(holds, _)| !holds)
            .map(|(_, doubt)| doubt)
    }

    /// A program's trace has times and any lengths, where counts of sectors are whole pages.
    fn is_recording(&self) -> bool {
        let rows = || self.requests.iter();
        rows().any(|r| r.time.is_some_and(|time| time.billionths > 0))
            && rows().any(|r| r.length >= SECTOR || !r.length.is_multiple_of(8))
    }

    fn has_swapped_extents(&self) -> bool {
        let runs = |extent: fn(&Raw) -> (u64, u64)| {
            let continues = |pair: &&[Raw]| {
                let ((start, length), (next, _)) = (extent(&pair[0]), extent(&pair[1]));
                length > 0 && start.checked_add(length) == Some(next)
            };
            self.requests.windows(2).filter(continues).count()
        };
        let is_longer = |r: &Raw| r.length > r.offset && r.offset > 0;
        runs(|r| (r.length, r.offset)) > runs(|r| (r.offset, r.length)) + 1
            || self.requests.len() >= MIN_TREND && nearly_all(self.requests.iter().map(is_longer))
    }

    fn has_odd_devices(&self) -> bool {
        let rows = &self.requests;
        rows.iter()
            .all(|r| r.device > 0 && r.device.is_multiple_of(SECTOR))
            || rows.len() >= MIN_TREND && rows.is_sorted_by(|a, b| a.device < b.device)
    }

    /// They rise unevenly, from a moment of these decades in seconds or a fraction of them.
    fn has_unix_times(&self) -> bool {
        let offsets: Vec<_> = self.requests.iter().map(|r| r.offset).collect();
        let is_now = |scale| offsets.iter().all(|&n| n / scale / EPOCH_SECONDS == 1);
        offsets.len() >= MIN_TREND
            && [1, 1000, 1_000_000, 1_000_000_000].into_iter().any(is_now)
            && offsets.is_sorted()
            && offsets.windows(3).any(|n| n[1] - n[0] != n[2] - n[1])
    }

    fn numbers(&self, index: usize) -> Vec<u64> {
        let cells = column(self.rows, self.layout.separator, index);
        cells
            .iter()
            .filter_map(|cell| number::whole(cell, self.layout.decimal).ok())
            .collect()
    }

    /// `100,512` is one number or two.
    pub(super) fn has_lone_numbers(&self) -> bool {
        let is_lone = |row: &Line| {
            let splits = |separator| width(&cells(&row.text, separator)) > 1;
            let is_number = || number::whole(row.text.trim_ascii(), Decimal::Point).is_ok();
            !((splits(Separator::Byte(b',')) || splits(Separator::Space)) && is_number())
        };
        self.rows.iter().all(is_lone)
    }

    /// ARC's last column counts up, or in some of the traces is zero like the third.
    fn has_serials(&self) -> bool {
        let (third, serials) = (self.numbers(2), self.numbers(3));
        let rising = serials
            .windows(2)
            .filter(|pair| pair[1].wrapping_sub(pair[0]) == 1)
            .count();
        serials.len() * 2 >= self.rows.len()
            && (rising * 4 >= (serials.len() - 1) * 3
                || third.iter().chain(&serials).all(|&n| n == 0))
    }
}
