//! A value that one thread sends, and that a thread or an async task waits for.

use std::{
    sync::{Condvar, Mutex, PoisonError},
    task::{Poll, Waker},
};

use crate::sync::lock;

pub(super) struct Oneshot<T> {
    slot: Mutex<(Option<T>, Option<Waker>)>,
    sent: Condvar,
}

impl<T> Oneshot<T> {
    pub fn new() -> Self {
        Self {
            slot: Mutex::new((None, None)),
            sent: Condvar::new(),
        }
    }

    pub fn send(&self, value: T) {
        let (_, waker) = std::mem::replace(&mut *lock(&self.slot), (Some(value), None));
        self.sent.notify_one();
        waker.into_iter().for_each(Waker::wake);
    }

    pub fn wait(&self) -> T {
        let mut slot = lock(&self.slot);
        loop {
            if let Some(value) = slot.0.take() {
                return value;
            }
            slot = (self.sent.wait(slot)).unwrap_or_else(PoisonError::into_inner);
        }
    }

    pub async fn receive(&self) -> T {
        std::future::poll_fn(|task| {
            let mut slot = lock(&self.slot);
            slot.1 = Some(task.waker().clone());
            slot.0.take().map_or(Poll::Pending, Poll::Ready)
        })
        .await
    }
}
