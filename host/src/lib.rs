//! A prefetcher for slow block storage.
//!
//! To serve real bytes, start at [`buffer`] and [`backend`]. To see what prefetching would buy on a
//! trace, start at [`replay`] and [`trace`]. Both take [`settings`], and run on an [`engine`].
//!
//! What these pages show is kept in every later release. Items that they hide are for the command and
//! the tests, and may change.

pub mod backend;
#[doc(hidden)]
pub mod bench;
pub mod buffer;
pub mod engine;
pub mod model;
pub mod nbd;
pub mod policy;
pub mod replay;
pub mod settings;
pub mod size;
pub mod trace;
#[doc(hidden)]
pub mod train;
#[doc(hidden)]
pub mod workload;

mod core;
mod hint;
mod interceptor;
mod lru;
mod predict;
mod protocol;
mod store;
mod sync;
