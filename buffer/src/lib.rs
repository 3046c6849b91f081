//! A read cache that prefetches from slow storage.
//!
//! Implement [`backend::Backend`] for your storage, or open a source with [`backend::open`], and put
//! a [`buffer::Buffer`] in front of it. The features `nbd` and `http` add the network backends. The
//! crate `forefetch` re-exports this one, and adds trace replay and the command.
//!
//! What these pages show is kept in every later release. Items that they hide are for the command and
//! the tests, and may change.

pub mod backend;
pub mod buffer;
#[doc(hidden)]
pub mod controller;
pub mod engine;
pub mod model;
#[cfg(feature = "nbd")]
pub mod nbd;
pub mod policy;
pub mod settings;
pub mod size;
#[doc(hidden)]
pub mod sync;

mod address_map;
mod cpu_prefetch;
mod flush_tracker;
mod lru;
mod predict;
#[cfg(feature = "nbd")]
mod protocol;
mod range_set;
mod store;
mod thread_pool;
