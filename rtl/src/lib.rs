//! The accelerator's sources and its profiles, for the crates that build on them.

mod board;
mod profile;

use std::path::{Path, PathBuf};

pub use board::Board;
pub use profile::Profile;

/// The name of the top module.
pub const TOP: &str = "pf_core";

/// The name of the module that holds the core with its RAMs, behind a UART.
pub const BOARD_TOP: &str = "pf_board";

/// The name of the top module for a PCIe card or an SoC.
pub const CARD_TOP: &str = "pf_card";

/// The values that the parameter `DataBits` of [`CARD_TOP`] can have.
pub const CARD_DATA_BITS: [u32; 3] = [64, 128, 256];

/// The folder that holds the sources.
pub fn directory() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// The SystemVerilog files of the core, packages first.
pub fn sources() -> impl Iterator<Item = PathBuf> {
    include_str!("../sources.f")
        .lines()
        .map(|name| directory().join(name))
}

/// The files that [`BOARD_TOP`] needs after those of the core.
pub fn board_sources() -> impl Iterator<Item = PathBuf> {
    include_str!("../board.f")
        .lines()
        .map(|name| directory().join(name))
}

/// The files that [`CARD_TOP`] needs after those of the core.
pub fn card_sources() -> impl Iterator<Item = PathBuf> {
    include_str!("../card.f")
        .lines()
        .map(|name| directory().join(name))
}
