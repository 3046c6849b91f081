//! A read from its arrival to its answer, with its retries and its deadline.
//!
//! A read that misses waits for parts of fetches. If one fails, the read asks again for its own blocks
//! alone, so a prefetch that fails on other blocks fails no read.

use std::{io, time::Duration};

use super::{Controller, ReadId, Reason, Request, Span, cache::Read};
use crate::{
    backend::is_final,
    engine::{BlockData, Engine, Extent},
};

/// A read that has ended.
#[derive(Debug)]
pub struct Answer {
    pub read: ReadId,
    pub latency: Duration,
    /// With payload, every block that the read touches.
    pub result: io::Result<Vec<BlockData>>,
}

pub(super) struct WaitingRead {
    extent: Extent,
    /// Empty without payload.
    blocks: Vec<Option<BlockData>>,
    missing: u32,
    arrived: Duration,
    /// Its own requests that have failed.
    failures: u32,
    /// It has waited so long that its blocks have been asked for a second time.
    is_hedged: bool,
}

impl WaitingRead {
    /// From its first missing block to its last.
    fn missing_span(&self) -> Extent {
        let first = self.blocks.iter().position(Option::is_none).unwrap_or(0);
        let after = self.blocks.iter().rev().position(Option::is_none);
        let count = self.extent.count - (first + after.unwrap_or(0)) as u32;
        Extent::new(self.extent.device, self.extent.first + first as u64, count)
    }
}

impl<E: Engine> Controller<E> {
    /// A reader asks for `bytes` bytes. Returns the number that its [`Answer`] will have, and whether
    /// it is a hit.
    pub fn handle_read(
        &mut self,
        now: Duration,
        context: u16,
        span: Span,
        bytes: u64,
    ) -> (ReadId, bool) {
        self.begin_event(now);
        self.last_read += 1;
        let (id, extent, mut blocks) = (self.last_read, span.extent, Vec::new());
        let read = self.describe(now, context, span, bytes);
        // The second try is on the fallback.
        let missing = (0..2).find_map(|_| self.with_cache(|it| it.access(&read, &mut blocks)));
        let waiting = WaitingRead {
            extent,
            blocks,
            missing: missing.unwrap_or(0),
            arrived: now,
            failures: 0,
            is_hedged: false,
        };
        let Some(missing) = missing else {
            self.answer(id, waiting, Err(io::Error::other("the engine has failed")));
            return (id, false);
        };
        let in_flight: Vec<_> = self.cache.in_flight().collect();
        self.scheduler(extent.device).join(id, &in_flight);
        if missing == 0 {
            self.answer(id, waiting, Ok(()));
        } else {
            self.reads.insert(id, waiting);
            self.wake_at(now + self.settings.read_timeout / 2);
        }
        let demand = self.cache.take_demand();
        self.schedule(demand, id);
        self.unpredicted = Some((read, missing == 0));
        // With one slot, a neighbouring prefetch may have to go in the demand's own request.
        if missing == 0 || self.scheduler(extent.device).has_one_slot() {
            self.handle_idle();
        }
        (id, missing == 0)
    }

    /// A reader has taken its bytes straight from the store, at `time`.
    pub fn handle_hit(&mut self, now: Duration, time: Duration, context: u16, span: Span) {
        self.begin_event(now);
        let read = Read {
            is_served: true,
            ..self.describe(time, context, span, 0)
        };
        if (self.with_cache(|cache| cache.access(&read, &mut Vec::new()))).is_some() {
            self.scheduler(span.extent.device).join(0, &[]);
            self.unpredicted = Some((read, true));
            self.handle_idle();
        }
    }

    /// A reader announces that it will read `extent` soon.
    pub fn handle_advice(&mut self, now: Duration, context: u16, extent: Extent) {
        self.begin_event(now);
        let capacity = self.cache.capacity();
        // Advice never waits, so nothing else would keep the queue from growing without end.
        if !self.scheduler(extent.device).is_backlogged(capacity) {
            self.with_cache(|cache| cache.advise(extent, context));
            let fetches = self.cache.take_fetches();
            self.schedule(fetches, 0);
        }
    }

    fn describe(&mut self, time: Duration, context: u16, span: Span, bytes: u64) -> Read {
        Read {
            span,
            context,
            bytes,
            is_served: false,
            backend: Some(self.scheduler(span.extent.device).state(time)),
        }
    }

    /// Gives a read a part of its blocks, unless it has ended.
    pub(super) fn deliver(&mut self, id: ReadId, part: Extent, blocks: &[BlockData]) {
        let Some(read) = self.reads.get_mut(&id) else {
            return;
        };
        read.missing -= part.count - blocks.len() as u32;
        for (block, bytes) in part.blocks().zip(blocks) {
            let slot = &mut read.blocks[(block - read.extent.first) as usize];
            read.missing -= u32::from(slot.is_none());
            slot.get_or_insert_with(|| bytes.clone());
        }
        if read.missing == 0 {
            self.finish(id, Ok(()));
        }
    }

    /// Asks again for what the `waiters` of a failed request lack, or fails them.
    pub(super) fn retry(
        &mut self,
        request: &Request,
        waiters: Vec<(ReadId, Extent)>,
        error: io::Error,
    ) {
        let (now, is_own) = (self.now, request.reason == Reason::Retry);
        for (id, part) in waiters {
            let Some(read) = self.reads.get_mut(&id) else {
                continue;
            };
            read.failures += u32::from(is_own);
            if is_own && (is_final(&error) || read.failures >= self.settings.retries) {
                // A retry has only this one waiter.
                return self.finish(id, Err(error));
            }
            let failures = read.failures;
            self.wake(request.queue).push_retry(id, part, failures, now);
        }
    }

    /// Fails the reads whose time is up. At half of it their blocks are asked for again, as the
    /// request that they wait for may be a prefetch that hangs on other blocks.
    pub(super) fn check_deadlines(&mut self) {
        let (now, limit) = (self.now, self.settings.read_timeout);
        for id in self.reads.keys().copied().collect::<Vec<_>>() {
            let Some(read) = self.reads.get_mut(&id) else {
                continue;
            };
            let (since, part) = (read.arrived, read.missing_span());
            if now >= since + limit {
                let message = format!("no answer within {}", humantime::format_duration(limit));
                self.finish(id, Err(io::Error::new(io::ErrorKind::TimedOut, message)));
            } else if now < since + limit / 2 {
                self.wake_at(since + limit / 2);
            } else {
                if !std::mem::replace(&mut read.is_hedged, true) {
                    self.scheduler(part.device).push_retry(id, part, 0, now);
                }
                self.wake_at(since + limit);
            }
        }
    }

    pub(super) fn abandon_reads(&mut self, device: u16) {
        let reads = self.reads.iter();
        let own = reads.filter(|(_, read)| read.extent.device == device);
        for id in own.map(|(&id, _)| id).collect::<Vec<_>>() {
            self.finish(id, Err(io::Error::other("the source has been closed")));
        }
    }

    fn finish(&mut self, id: ReadId, result: io::Result<()>) {
        if let Some(read) = self.reads.remove(&id) {
            if read.failures != 0 || read.is_hedged || result.is_err() {
                self.scheduler(read.extent.device).cancel_retries(id);
            }
            self.answer(id, read, result);
        }
    }

    fn answer(&mut self, id: ReadId, read: WaitingRead, result: io::Result<()>) {
        let latency = self.now.saturating_sub(read.arrived);
        self.totals.waited = self.totals.waited.saturating_add(latency);
        self.totals.read_errors += u64::from(result.is_err());
        self.answers.push_back(Answer {
            read: id,
            latency,
            result: result.map(|()| read.blocks.into_iter().flatten().collect()),
        });
    }
}
