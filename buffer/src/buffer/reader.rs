//! What is kept for each handle, and for each read that waits.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use ringbuf::traits::Observer;

use super::{answer::Answer, posts::Inbox, stats::Counters};
use crate::engine::{BlockData, Extent};

/// So many of a handle's latest prefetches are demoted when it closes. Older ones are cold already.
const REMEMBERED: usize = 1024;

pub(super) struct Reader {
    pub device: u16,
    /// Handles share one once there have been more than the engine keeps apart.
    pub context: u16,
    pub inbox: Inbox,
    pub counters: Arc<Counters>,
    pub prefetched: VecDeque<Extent>,
}

impl Reader {
    pub fn has_posts(&self) -> bool {
        !self.inbox.is_empty()
    }

    pub fn remember(&mut self, extent: Extent) {
        if self.prefetched.len() == REMEMBERED {
            self.prefetched.pop_front();
        }
        self.prefetched.push_back(extent);
    }
}

/// A read that waits.
pub(super) struct Open {
    pub extent: Extent,
    pub blocks: Vec<Option<BlockData>>,
    pub missing: usize,
    pub arrived: Duration,
    /// It has waited so long that its blocks have been asked for again.
    pub hedged: bool,
    pub answer: Arc<Answer>,
}

impl Open {
    pub fn take(&mut self, blocks: impl IntoIterator<Item = (u64, BlockData)>) {
        for (block, bytes) in blocks {
            let slot = &mut self.blocks[(block - self.extent.first) as usize];
            self.missing -= usize::from(slot.is_none());
            slot.get_or_insert(bytes);
        }
    }
}
