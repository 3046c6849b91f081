//! The predictors that run on the host: the default policy `hybrid`, and the `rivals` that it is
//! compared with. They see each read with the engine's answer, and add their commands to a [`Plan`].

pub(crate) mod hybrid;
pub(crate) mod rivals;
mod shadow_lru;

pub(crate) use self::shadow_lru::ShadowLru;
use crate::{
    engine::{Command, Extent, Flags, Kind, Opcode, Record},
    lru::Key,
    policy::Source,
};

/// Of a backend on which every request keeps a reader waiting.
#[derive(Clone, Copy)]
pub(crate) struct SeekCost {
    /// What one more block in a request costs, as a share of the request.
    pub block_cost: f32,
    /// The block from which a request would cost nothing more.
    pub head: Option<Key>,
}

/// Whether the record says that its blocks no longer have lines.
pub(crate) fn is_removal(record: &Record) -> bool {
    record.is(Kind::Evicted) || record.is(Kind::Dropped) || record.is(Kind::Freed)
}

/// The commands that a read sets off.
pub(crate) struct Plan {
    /// The block after the last that can be addressed.
    top: u64,
    /// The same for each device that has a limit of its own.
    ends: Vec<u64>,
    /// A prefetch of `hybrid` comes with its source.
    pub commands: Vec<(Command, Option<Source>)>,
    /// The commands from this one on reserve the far end of a stream's window.
    pub far: usize,
}

impl Plan {
    pub fn new(block_bits: u32) -> Self {
        Self {
            top: 1 << block_bits,
            ends: Vec::new(),
            commands: Vec::new(),
            far: usize::MAX,
        }
    }

    #[inline]
    pub fn clear(&mut self) {
        self.commands.clear();
        self.far = usize::MAX;
    }

    pub fn limit(&mut self, device: u16, end: u64) {
        let device = usize::from(device);
        self.ends.resize(self.ends.len().max(device + 1), self.top);
        self.ends[device] = end.min(self.top);
    }

    #[inline]
    pub fn end(&self, device: u16) -> u64 {
        self.ends
            .get(usize::from(device))
            .copied()
            .unwrap_or(self.top)
    }

    /// The blocks of a device that has a limit of its own.
    pub fn size(&self, device: u16) -> Option<u64> {
        Some(self.end(device)).filter(|&end| end != self.top)
    }

    /// What can be addressed of the `count` blocks from `first` on.
    fn clip(&self, device: u16, first: i64, count: i64) -> Option<Extent> {
        let (first, stop) = (
            first.max(0),
            first.saturating_add(count).min(self.end(device) as i64),
        );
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

    pub fn prefetch_for(&mut self, source: Source, extent: Extent) {
        let extent = self.clip(extent.device, extent.first as i64, extent.count.into());
        self.commands
            .extend(extent.map(|extent| (Command::reserve(extent, Flags::NONE), Some(source))));
    }

    pub fn drop_blocks(&mut self, extent: Extent) {
        self.commands
            .push((Command::new(Opcode::Invalidate, extent), None));
    }

    pub fn demote(&mut self, extent: Extent) {
        self.commands
            .push((Command::new(Opcode::Demote, extent), None));
    }
}
