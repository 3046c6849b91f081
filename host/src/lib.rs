//! A prefetcher for slow block storage.
//!
//! To serve real bytes, start at [`buffer`] and [`backend`]. To see what prefetching would buy on a
//! trace, start at [`replay`] and [`trace`]. Both take [`settings`], and run on an [`engine`].
//!
//! What these pages show is kept in every later release. Items that they hide are for the command and
//! the tests, and may change.

#[doc(hidden)]
pub mod bench;
#[cfg(target_os = "linux")]
#[doc(hidden)]
pub mod mount;
#[doc(hidden)]
pub mod playback;
pub mod replay;
#[doc(hidden)]
pub mod shell;
pub mod trace;
#[doc(hidden)]
pub mod train;
#[doc(hidden)]
pub mod workload;

use forefetch_buffer::controller;
#[doc(inline)]
pub use forefetch_buffer::{backend, buffer, engine, model, nbd, policy, settings, size};
