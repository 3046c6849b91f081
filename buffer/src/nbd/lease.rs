//! Who may use the workers, and the memory for requests in flight.
//!
//! A connection waits only for its own requests, never for another's. When it has none in flight
//! and the others hold everything, it is refused, and serves itself from a small buffer of its own.

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

use crate::sync::lock;

/// A number of requests, each with a worker, and their bytes.
#[derive(Clone, Copy, Default)]
pub struct Load {
    pub requests: usize,
    pub bytes: usize,
}

impl Load {
    /// Over all connections.
    pub const MOST: Self = Self {
        requests: 256,
        bytes: 32 << 20,
    };

    /// For one connection. It takes four that are stuck to leave the others nothing.
    pub const MOST_FOR_ONE: Self = Self {
        requests: Self::MOST.requests / 4,
        bytes: Self::MOST.bytes / 4,
    };

    fn has_room(&self, bytes: usize, most: Self) -> bool {
        self.requests < most.requests && self.bytes + bytes <= most.bytes
    }

    fn add(&mut self, bytes: usize) {
        self.requests += 1;
        self.bytes += bytes;
    }

    fn remove(&mut self, bytes: usize) {
        self.requests -= 1;
        self.bytes -= bytes;
    }
}

/// What all connections hold, and how often one has been refused.
#[derive(Default)]
pub struct Pool(Mutex<(Load, u64)>);

impl Pool {
    pub fn load(&self) -> Load {
        lock(&self.0).0
    }

    pub fn refusals(&self) -> u64 {
        lock(&self.0).1
    }

    fn take(&self, bytes: usize) -> bool {
        let (load, refusals) = &mut *lock(&self.0);
        let has_room = load.has_room(bytes, Load::MOST);
        if has_room {
            load.add(bytes);
        } else {
            *refusals += 1;
        }
        has_room
    }
}

/// What one connection holds.
pub struct Share {
    pub pool: Arc<Pool>,
    held: Mutex<Load>,
    returned: Condvar,
}

impl Share {
    pub fn of(pool: Arc<Pool>) -> Arc<Self> {
        Arc::new(Self {
            pool,
            held: Mutex::default(),
            returned: Condvar::new(),
        })
    }

    /// A worker and `bytes` of memory, or nothing if only other connections could make room.
    pub fn lease(self: &Arc<Self>, bytes: usize) -> Option<Lease> {
        let mut held = lock(&self.held);
        while !(held.has_room(bytes, Load::MOST_FOR_ONE) && self.pool.take(bytes)) {
            if held.requests == 0 {
                return None;
            }
            held = self.wait(held);
        }
        held.add(bytes);
        drop(held);
        Some(Lease {
            share: self.clone(),
            bytes: vec![0; bytes].into(),
        })
    }

    pub fn is_empty(&self) -> bool {
        lock(&self.held).requests == 0
    }

    pub fn wait_until_empty(&self) {
        let mut held = lock(&self.held);
        while held.requests != 0 {
            held = self.wait(held);
        }
    }

    fn wait<'a>(&self, held: MutexGuard<'a, Load>) -> MutexGuard<'a, Load> {
        let woken = self.returned.wait(held);
        woken.unwrap_or_else(PoisonError::into_inner)
    }
}

/// The memory of one request, and its right to a worker. Dropping it returns both.
pub struct Lease {
    share: Arc<Share>,
    pub bytes: Box<[u8]>,
}

impl Drop for Lease {
    fn drop(&mut self) {
        let bytes = std::mem::take(&mut self.bytes).len();
        lock(&self.share.pool.0).0.remove(bytes);
        lock(&self.share.held).remove(bytes);
        self.share.returned.notify_one();
    }
}
