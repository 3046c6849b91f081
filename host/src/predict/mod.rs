//! The host's predictors. They see each read with the engine's answer, and say what to reserve.

pub(crate) mod hybrid;
pub(crate) mod rivals;

use self::hybrid::Source;
use crate::engine::{Command, Extent, Flags, Kind, Opcode, Record};

/// Whether the record says that its blocks no longer have lines.
fn has_left(record: &Record) -> bool {
    record.is(Kind::Evicted) || record.is(Kind::Dropped) || record.is(Kind::Freed)
}

/// The commands that a read sets off.
pub(crate) struct Plan {
    /// The block after the last that can be addressed.
    top: i64,
    /// A prefetch of `hybrid` comes with its source.
    pub commands: Vec<(Command, Option<Source>)>,
}

impl Plan {
    pub fn new(block_bits: u32) -> Self {
        Self {
            top: 1 << block_bits,
            commands: Vec::new(),
        }
    }

    /// What can be addressed of the `count` blocks from `first` on.
    fn clip(&self, device: u16, first: i64, count: i64) -> Option<Extent> {
        let (first, stop) = (first.max(0), first.saturating_add(count).min(self.top));
        (first < stop).then(|| {
            Extent::new(
                device,
                first as u64,
                (stop - first).min(Extent::MAX_COUNT.into()) as u32,
            )
        })
    }

    pub fn prefetch(&mut self, device: u16, first: i64, count: i64) {
        let extent = self.clip(device, first, count);
        self.commands
            .extend(extent.map(|extent| (Command::reserve(extent, Flags::NONE), None)));
    }

    pub fn prefetch_extent(&mut self, extent: Extent) {
        self.prefetch(extent.device, extent.first as i64, extent.count.into());
    }

    /// `extent` must be addressable.
    pub fn prefetch_for(&mut self, source: Source, extent: Extent) {
        self.commands
            .push((Command::reserve(extent, Flags::NONE), Some(source)));
    }

    pub fn demote(&mut self, extent: Extent) {
        self.commands
            .push((Command::new(Opcode::Demote, extent), None));
    }
}
