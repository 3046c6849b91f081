//! What is kept for each source.

use std::{
    collections::VecDeque,
    sync::{Arc, Condvar},
};

use crate::{
    backend::Backend,
    controller::{Scheduler, Transfer},
};

pub(super) struct Lane {
    pub backend: Arc<dyn Backend>,
    pub scheduler: Scheduler,
    /// Started, and not yet taken by a worker.
    pub ready: VecDeque<Transfer>,
    pub work: Arc<Condvar>,
    pub workers: usize,
    pub idle: usize,
    /// Its source has gone, and it goes with its last worker.
    pub detached: bool,
}

/// The engine's numbers for the sources.
#[derive(Default)]
pub(super) struct Numbers {
    pub given: u64,
    /// Of sources that have gone, whose blocks may still be in the buffer.
    pub retired: Vec<u16>,
    pub free: Vec<u16>,
}
