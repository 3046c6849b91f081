//! Admission control: bounds the requests in flight, and their memory.
//!
//! Each request holds a [`Permit`] from its connection's [`Quota`], which draws on the server's [`Pool`].
//! A connection waits only for its own requests, never for another's. When it has none in flight
//! and the others hold everything, it is refused, and serves itself from a small buffer of its own.

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

use crate::sync::lock;

/// A number of requests, and their bytes.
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
pub struct Quota {
    pub pool: Arc<Pool>,
    state: Mutex<State>,
    returned: Condvar,
}

#[derive(Default)]
struct State {
    held: Load,
    /// Whether the connection's thread waits for a permit to return. To wake it is a system call.
    is_awaited: bool,
}

impl Quota {
    pub fn of(pool: Arc<Pool>) -> Arc<Self> {
        Arc::new(Self {
            pool,
            state: Mutex::default(),
            returned: Condvar::new(),
        })
    }

    /// Admits a request of so many bytes, unless only other connections could make room.
    pub fn admit(self: &Arc<Self>, bytes: usize) -> Option<Permit> {
        let mut state = lock(&self.state);
        while !(state.held.has_room(bytes, Load::MOST_FOR_ONE) && self.pool.take(bytes)) {
            if state.held.requests == 0 {
                return None;
            }
            state = self.wait(state);
        }
        state.held.add(bytes);
        let quota = self.clone();
        Some(Permit { quota, bytes })
    }

    pub fn is_unused(&self) -> bool {
        lock(&self.state).held.requests == 0
    }

    pub fn wait_until_unused(&self) {
        let mut state = lock(&self.state);
        while state.held.requests != 0 {
            state = self.wait(state);
        }
    }

    fn wait<'a>(&self, mut state: MutexGuard<'a, State>) -> MutexGuard<'a, State> {
        state.is_awaited = true;
        let woken = self.returned.wait(state);
        woken.unwrap_or_else(PoisonError::into_inner)
    }
}

/// One request's right to its memory and to a worker. Dropping it returns both.
pub struct Permit {
    quota: Arc<Quota>,
    bytes: usize,
}

impl Drop for Permit {
    fn drop(&mut self) {
        lock(&self.quota.pool.0).0.remove(self.bytes);
        let mut state = lock(&self.quota.state);
        state.held.remove(self.bytes);
        if std::mem::take(&mut state.is_awaited) {
            drop(state);
            self.quota.returned.notify_one();
        }
    }
}
