//! A prefetcher for slow block storage.

pub mod size;
pub mod trace;
pub mod workload;
