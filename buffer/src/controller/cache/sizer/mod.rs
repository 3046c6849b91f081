//! The adaptive buffer sizer: after each interval of reads, it says what size the buffer should have.

mod curve;

use std::ops::RangeInclusive;

use self::curve::Curve;
use crate::{
    engine::Record,
    settings::{self, Settings},
};

/// Less leaves no room for a window.
const LEAST_BYTES: u64 = 16 << 20;
/// The default minimum and step are this part of the first and of the largest size.
const PARTS: u32 = 16;

enum Rule {
    Threshold {
        step: u32,
        grow_above: f64,
        shrink_below: f64,
    },
    Curve(Box<Curve>),
}

pub(super) struct Sizer {
    rule: Rule,
    range: RangeInclusive<u32>,
    interval: u64,
    reads: u64,
    hits: u64,
}

impl Sizer {
    /// For a buffer of `first` lines that may have `most`. None if its size holds.
    pub fn new(settings: &Settings, first: u32, most: u32, line_shift: u32) -> Option<Self> {
        let lines = |bytes: u64| (bytes >> line_shift).clamp(1, most.into()) as u32;
        let least = settings
            .buffer_min
            .map_or((first / PARTS).max(lines(LEAST_BYTES)), |size| {
                lines(size.0)
            });
        let rule = match settings.sizer {
            settings::Sizer::Off => return None,
            settings::Sizer::Threshold => Rule::Threshold {
                step: settings
                    .sizer_step
                    .map_or(most.div_ceil(PARTS), |size| lines(size.0)),
                grow_above: settings.grow_above,
                shrink_below: settings.shrink_below,
            },
            settings::Sizer::Curve => {
                Rule::Curve(Box::new(Curve::new(most, settings.sizer_tolerance)))
            }
        };
        Some(Self {
            rule,
            range: least.min(first)..=most,
            interval: settings.sizer_interval,
            reads: 0,
            hits: 0,
        })
    }

    /// Sees every record.
    #[inline]
    pub fn handle_records(&mut self, records: &[Record]) {
        if let Rule::Curve(curve) = &mut self.rule {
            curve.handle_records(records);
        }
    }

    /// Takes a read, and returns the size that the buffer should have after it. It does not
    /// shrink below `least`.
    #[inline]
    pub fn read(&mut self, hit: bool, capacity: u32, least: impl FnOnce() -> u32) -> u32 {
        self.reads += 1;
        self.hits += u64::from(hit);
        if self.reads < self.interval {
            return capacity;
        }
        let (reads, hits) = (
            std::mem::take(&mut self.reads),
            std::mem::take(&mut self.hits),
        );
        let rate = hits as f64 / reads as f64;
        let wanted = match &mut self.rule {
            Rule::Threshold {
                step, grow_above, ..
            } if rate > *grow_above => capacity.saturating_add(*step),
            Rule::Threshold {
                step, shrink_below, ..
            } if rate < *shrink_below => capacity.saturating_sub(*step),
            Rule::Threshold { .. } => capacity,
            Rule::Curve(curve) => curve.choose(capacity, reads - hits),
        };
        (wanted.max(least().min(capacity))).clamp(*self.range.start(), *self.range.end())
    }
}
