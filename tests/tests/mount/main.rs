//! `forefetch mount`, with real mounts. Without `/dev/fuse` each test says that it was skipped.

#![cfg(target_os = "linux")]

mod bucket;
mod faults;
mod files;
mod keys;
mod mounted;
mod prefetch;
mod readme;
mod recorded;
mod scale;
