//! Where a read that waits gets its blocks, on a thread or in a task.

use std::{
    io,
    sync::{Condvar, Mutex, PoisonError},
    task::{Poll, Waker},
};

use crate::{store::BlockData, sync::lock};

pub(super) type Outcome = io::Result<Vec<BlockData>>;

#[derive(Default)]
pub(super) struct Answer {
    slot: Mutex<(Option<Outcome>, Option<Waker>)>,
    given: Condvar,
}

impl Answer {
    pub fn give(&self, outcome: Outcome) {
        let (_, waker) = std::mem::replace(&mut *lock(&self.slot), (Some(outcome), None));
        self.given.notify_one();
        waker.into_iter().for_each(Waker::wake);
    }

    /// The keeper gives an error once the read's time is up, so this ends.
    pub fn wait(&self) -> Outcome {
        let mut slot = lock(&self.slot);
        loop {
            match slot.0.take() {
                Some(outcome) => return outcome,
                None => {
                    slot = self
                        .given
                        .wait(slot)
                        .unwrap_or_else(PoisonError::into_inner)
                }
            }
        }
    }

    pub async fn arrival(&self) -> Outcome {
        std::future::poll_fn(|task| {
            let mut slot = lock(&self.slot);
            slot.1 = Some(task.waker().clone());
            slot.0.take().map_or(Poll::Pending, Poll::Ready)
        })
        .await
    }
}
