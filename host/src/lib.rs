//! A prefetcher for slow block storage.

pub mod backend;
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
pub mod train;
pub mod workload;

mod core;
mod interceptor;
mod lru;
mod predict;
mod store;
