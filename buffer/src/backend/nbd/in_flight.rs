//! The requests of one connection that have no reply yet, and what their replies mean for writes.
//!
//! [`InFlight`] does no I/O. A request that times out loses its [`Waiter`] and keeps its entry, so
//! that its reply is still understood when it comes.

use std::{
    collections::VecDeque,
    io,
    ops::Range,
    sync::Arc,
    time::{Duration, Instant},
};

use hashbrown::HashMap;

use super::{
    reply::{Reply, Waiter},
    write_hazards::WriteHazards,
};
use crate::{
    backend::{duplicate, no_answer, with_context},
    protocol::{
        errno::{self, LOST},
        wire::{Request, command},
    },
};

/// Bounds the memory for requests that a server takes and never answers.
const MOST_UNANSWERED: usize = 1 << 16;

/// How many time-outs a read waits while the server answers only other requests.
const PASSED_OVER_FACTOR: u32 = 10;

#[derive(Clone, Copy)]
pub struct Timeouts {
    /// How long a read waits while nothing moves on the connection.
    pub read: Duration,
    /// How long a write or a flush waits.
    pub write: Duration,
}

impl Timeouts {
    /// How often they are checked.
    pub fn tick(&self) -> Duration {
        (self.read.min(self.write) / 8).clamp(Duration::from_millis(1), Duration::from_secs(1))
    }
}

pub struct Entry {
    pub request: Request,
    pub write_id: u64,
    /// What has come so far, and who waits for it.
    pub reply: Reply,
    /// When it was made, or its bytes last moved.
    pub active: Instant,
    pub has_timed_out: bool,
    /// For a flush: how many writes had been acknowledged before it.
    covers: u64,
    /// How many of them had been flushed.
    flushed_before: u64,
}

/// A request, or the rest of one, that the socket has yet to take.
pub struct Outgoing {
    pub cookie: u64,
    pub bytes: Vec<u8>,
    pub has_begun: bool,
}

#[derive(Default)]
pub struct InFlight {
    pub entries: HashMap<u64, Entry>,
    pub queue: VecDeque<Outgoing>,
    /// Whether a thread is writing to the socket.
    pub is_sending: bool,
    pub is_retired: bool,
    pub has_said_goodbye: bool,
    pub is_closed: bool,
    pub failed_flushes: u64,
    hazards: Arc<WriteHazards>,
    cookies: u64,
    /// When the server last took bytes of a write that had to wait.
    last_sent: Option<Instant>,
    /// How many writes the server has acknowledged without making them durable, and how many of
    /// them a flush has covered.
    acknowledged: u64,
    flushed: u64,
}

impl InFlight {
    pub fn new(hazards: Arc<WriteHazards>) -> Self {
        Self {
            hazards,
            ..Self::default()
        }
    }

    /// Returns the request's cookie, or gives the waiter back.
    pub fn add(
        &mut self,
        request: Request,
        write_id: u64,
        waiter: Waiter,
    ) -> Result<u64, (Waiter, io::Error)> {
        if self.is_retired {
            return Err((waiter, lost()));
        }
        if self.entries.len() >= MOST_UNANSWERED {
            let message = format!("the server has left {MOST_UNANSWERED} requests unanswered");
            return Err((waiter, io::Error::other(message)));
        }
        if request.is_write() {
            self.hazards.note_write(request.range());
        }
        self.cookies += 1;
        let entry = Entry {
            request,
            write_id,
            reply: Reply::to(waiter),
            active: Instant::now(),
            has_timed_out: false,
            covers: self.acknowledged,
            flushed_before: self.flushed,
        };
        self.entries.insert(self.cookies, entry);
        Ok(self.cookies)
    }

    pub fn note_sent(&mut self, cookie: u64, now: Instant) {
        self.last_sent = Some(now);
        if let Some(entry) = self.entries.get_mut(&cookie) {
            entry.active = now;
        }
    }

    pub fn has_waiters(&self) -> bool {
        self.entries.values().any(|entry| !entry.has_timed_out)
    }

    pub fn has_writes(&self) -> bool {
        self.entries.values().any(|entry| entry.request.is_write())
    }

    pub fn awaits_late_flush(&self) -> bool {
        let is_late = |it: &Entry| it.has_timed_out && it.request.command == command::FLUSH;
        !self.is_retired && self.entries.values().any(is_late)
    }

    /// Takes the waiters that have waited too long, given when the server last sent anything. A
    /// request that has not begun to go out is withdrawn.
    pub fn expire(&mut self, heard: Instant, timeouts: Timeouts) -> Vec<(Waiter, io::Error)> {
        let (now, moved) = (Instant::now(), heard.max(self.last_sent.unwrap_or(heard)));
        let (mut expired, mut withdrawn) = (Vec::new(), Vec::new());
        for (&cookie, entry) in &mut self.entries {
            // Until there is a write, a flush has nothing to be slow for.
            let is_flush = entry.request.command == command::FLUSH;
            let is_slow = entry.request.is_write() || is_flush && entry.covers != 0;
            let (idle, silent) = (now - entry.active, now - entry.active.max(moved));
            let (waited, limit) = match is_slow {
                true => (idle, timeouts.write),
                false if silent >= timeouts.read => (silent, timeouts.read),
                false => (idle, timeouts.read.saturating_mul(PASSED_OVER_FACTOR)),
            };
            if waited < limit {
                continue;
            }
            let Some(waiter) = entry.reply.waiter.take() else {
                continue;
            };
            entry.has_timed_out = true;
            expired.push((waiter, no_answer(limit)));
            let is_unsent = |it: &Outgoing| it.cookie == cookie && !it.has_begun;
            if let Some(index) = self.queue.iter().position(is_unsent) {
                self.queue.remove(index);
                withdrawn.push(cookie);
            } else if entry.request.is_write() {
                self.hazards.fence(entry.write_id, entry.request.range());
            }
        }
        for cookie in withdrawn {
            self.entries.remove(&cookie);
        }
        expired
    }

    /// Accounts for a whole reply, and says what its request has come to.
    pub fn complete(&mut self, entry: &Entry, error: Option<(u32, io::Error)>) -> io::Result<()> {
        let request = &entry.request;
        let is_flush = request.command == command::FLUSH;
        match error {
            Some((errno::ESHUTDOWN, error)) => {
                self.retire();
                Err(error)
            }
            Some((value, error)) => {
                // Many servers make a write durable with a flush, which takes the others' error.
                let is_sync = request.is_durable() && [errno::EIO, errno::ENOSPC].contains(&value);
                if is_flush || is_sync {
                    self.failed_flushes += 1;
                    // A write in flight may have been made, and its reply be on the way.
                    if self.acknowledged > entry.flushed_before || self.has_writes() {
                        let cause = with_context("a flush has failed", duplicate(&error));
                        self.hazards.report_loss(cause);
                    }
                }
                Err(error)
            }
            None if is_flush => {
                self.flushed = self.flushed.max(entry.covers);
                Ok(())
            }
            None if !request.is_write() || request.is_durable() => Ok(()),
            // No flush can follow it here, so it has to be made again.
            None if self.is_retired => Err(lost()),
            None => {
                self.acknowledged += 1;
                Ok(())
            }
        }
    }

    /// For a server that has no flush.
    pub fn assume_flushed(&mut self) -> io::Result<()> {
        if self.is_retired {
            return Err(lost());
        }
        self.flushed = self.acknowledged;
        Ok(())
    }

    pub fn retire(&mut self) {
        self.hazards.note_disconnect();
        if !std::mem::replace(&mut self.is_retired, true) && self.acknowledged > self.flushed {
            let cause = io::Error::other("the connection broke before they were flushed");
            self.hazards.report_loss(cause);
        }
    }

    /// Ends it. Returns the waiters, and the writes that the server may still be working on, which
    /// are fenced.
    pub fn close(&mut self) -> (Vec<Waiter>, Vec<(u64, Range<u64>)>) {
        self.retire();
        self.is_closed = true;
        let (mut waiters, mut writes) = (Vec::new(), Vec::new());
        for (_, entry) in self.entries.drain() {
            if entry.request.is_write() {
                if !entry.has_timed_out {
                    self.hazards.fence(entry.write_id, entry.request.range());
                }
                writes.push((entry.write_id, entry.request.range()));
            }
            waiters.extend(entry.reply.waiter);
        }
        (waiters, writes)
    }
}

pub fn lost() -> io::Error {
    io::Error::new(LOST, "the connection is lost")
}
