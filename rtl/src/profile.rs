//! Named sets of the top module's parameters.

/// One set of the core's parameters. `pf_core.sv` states the range of each. A detector whose
/// size is zero is left out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Profile {
    /// The most lines that the buffer can hold.
    pub lines: u32,
    /// The width of a block number.
    pub block_bits: u32,
    /// The width of a device number.
    pub device_bits: u32,
    /// The width of a context number.
    pub context_bits: u32,
    /// The width of a ticket.
    pub ticket_bits: u32,
    /// Entries of the sequential detector's table.
    pub streams: u32,
    /// Entries of the stride detector's table.
    pub strides: u32,
    /// Past reads among which the stride detector looks for a new stride.
    pub stride_history: u32,
    /// Entries of the loop detector's table.
    pub loops: u32,
    /// The payload SRAM, or a card's memory, holds 2^n bytes.
    pub sram_bits: u32,
    /// The Bloom filter has 2^n words.
    pub bloom_bits: u32,
    /// The width of a stride, with its sign and its fraction of a block.
    pub stride_bits: u32,
    /// Whether the core counts more than its cycles.
    pub counters: bool,
}

impl Profile {
    /// For replaying real traces in simulation.
    pub const SIM: Self = Self {
        lines: 1 << 20,
        block_bits: 48,
        device_bits: 16,
        context_bits: 16,
        ticket_bits: 32,
        streams: 64,
        strides: 16,
        stride_history: 16,
        loops: 16,
        sram_bits: 36,
        bloom_bits: 15,
        stride_bits: 44,
        counters: true,
    };

    /// So small that a short test meets every eviction, collision and wrap.
    pub const TINY: Self = Self {
        lines: 16,
        block_bits: 32,
        device_bits: 4,
        context_bits: 4,
        ticket_bits: 8,
        streams: 4,
        strides: 4,
        stride_history: 4,
        loops: 4,
        sram_bits: 20,
        bloom_bits: 3,
        stride_bits: 28,
        counters: true,
    };

    /// Every detector and 256 KiB of payload, for an ECP5-85F.
    pub const ULX3S: Self = Self {
        lines: 512,
        block_bits: 32,
        device_bits: 4,
        context_bits: 4,
        ticket_bits: 16,
        streams: 16,
        strides: 8,
        stride_history: 8,
        loops: 8,
        sram_bits: 18,
        bloom_bits: 9,
        stride_bits: 32,
        counters: true,
    };

    /// What an iCE40 UP5K has room for: the buffer with 64 KiB of payload, and no detector.
    pub const ICEBREAKER: Self = Self {
        lines: 128,
        block_bits: 32,
        device_bits: 4,
        context_bits: 4,
        ticket_bits: 16,
        streams: 0,
        strides: 0,
        stride_history: 2,
        loops: 0,
        sram_bits: 16,
        bloom_bits: 0,
        stride_bits: 16,
        counters: false,
    };

    /// For `pf_card` on an ECP5-85F: 2 GiB of the card's memory, in lines of 128 KiB.
    pub const CARD: Self = Self {
        lines: 1 << 14,
        block_bits: 32,
        device_bits: 8,
        context_bits: 4,
        ticket_bits: 16,
        streams: 16,
        strides: 8,
        stride_history: 8,
        loops: 8,
        sram_bits: 31,
        bloom_bits: 10,
        stride_bits: 32,
        counters: true,
    };

    /// Every profile that has a name.
    pub const NAMED: &[(&str, Self)] = &[
        ("sim", Self::SIM),
        ("tiny", Self::TINY),
        ("ulx3s", Self::ULX3S),
        ("icebreaker", Self::ICEBREAKER),
        ("card", Self::CARD),
    ];

    /// The profile of this name.
    pub fn named(name: &str) -> Option<Self> {
        let found = Self::NAMED.iter().find(|(known, _)| *known == name);
        found.map(|(_, profile)| *profile)
    }

    /// The name of this profile, if it has one.
    pub fn name(&self) -> Option<&'static str> {
        let found = Self::NAMED.iter().find(|(_, known)| known == self);
        found.map(|(name, _)| *name)
    }

    /// How many lines of 2^`line_shift` bytes both the directory and the SRAM hold.
    pub fn max_capacity(&self, line_shift: u32) -> u32 {
        let in_sram = (1u64 << self.sram_bits) >> line_shift;
        in_sram.min(self.lines.into()) as u32
    }

    /// The parameters, under the names that the top module gives them.
    pub fn parameters(&self) -> impl Iterator<Item = (&'static str, u32)> + use<> {
        [
            ("Lines", self.lines),
            ("BlockBits", self.block_bits),
            ("DeviceBits", self.device_bits),
            ("ContextBits", self.context_bits),
            ("TicketBits", self.ticket_bits),
            ("Streams", self.streams),
            ("Strides", self.strides),
            ("StrideHistory", self.stride_history),
            ("Loops", self.loops),
            ("SramBits", self.sram_bits),
            ("BloomBits", self.bloom_bits),
            ("StrideBits", self.stride_bits),
            ("Counters", self.counters.into()),
        ]
        .into_iter()
    }
}
