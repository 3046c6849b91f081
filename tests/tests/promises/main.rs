//! What a release has offered must keep working: its library, its command and its files.
//!
//! The library's part is met by compiling, as the generated module uses each of its items.

mod command;
mod files;

#[rustfmt::skip]
#[path = "generated/interface_0_1.rs"]
mod interface_0_1;
