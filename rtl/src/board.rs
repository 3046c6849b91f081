//! The boards that the core has a bitstream for.

use crate::Profile;

/// The parameters of `pf_board` for one board.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Board {
    /// Also the name of its profile.
    pub name: &'static str,
    /// The core's parameters.
    pub profile: Profile,
    /// Rings and staging have 2^n bytes.
    pub memory_bits: u32,
    /// They share a RAM with the payload.
    pub one_ram: bool,
}

impl Board {
    /// The ULX3S with an ECP5-85F.
    pub const ULX3S: Self = Self {
        name: "ulx3s",
        profile: Profile::ULX3S,
        memory_bits: 15,
        one_ram: false,
    };

    /// The iCEBreaker. One 64-bit word takes all four of its large RAMs.
    pub const ICEBREAKER: Self = Self {
        name: "icebreaker",
        profile: Profile::ICEBREAKER,
        memory_bits: 16,
        one_ram: true,
    };

    /// Every board.
    pub const ALL: &[Self] = &[Self::ULX3S, Self::ICEBREAKER];

    /// The board of this name.
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|board| board.name == name)
    }

    /// The parameters, under the names that `pf_board` gives them.
    pub fn parameters(&self) -> impl Iterator<Item = (&'static str, u32)> + use<> {
        self.profile.parameters().chain([
            ("MemoryBits", self.memory_bits),
            ("OneRam", self.one_ram.into()),
        ])
    }
}
