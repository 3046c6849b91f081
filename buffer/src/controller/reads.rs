//! A read from its arrival to its answer, with its retries and its deadline.
//!
//! A read that misses waits for parts of fetches. If one fails, the read asks again for its own blocks
//! alone, so a prefetch that fails on other blocks fails no read.

use std::{collections::HashSet, io, time::Duration};

use super::{Controller, ReadId, Request, Span, cache::Read, scheduler::Retry};
use crate::{
    backend::no_answer,
    engine::{BlockData, Engine, Extent},
};

/// While reads wait, they are looked at this often, and eight times in a time-out.
const CHECK_EVERY: Duration = Duration::from_millis(250);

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
    /// When bytes last came for it. The time-out counts from here.
    progress_at: Duration,
    /// Why the latest of its requests has failed, if one has.
    cause: Option<String>,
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
            progress_at: now,
            cause: None,
            is_hedged: false,
        };
        let Some(missing) = missing else {
            self.answer(id, waiting, Err(io::Error::other("the engine has failed")));
            return (id, false);
        };
        let in_flight: Vec<_> = self.cache.in_flight().collect();
        self.scheduler(extent.device).queues.join(id, &in_flight);
        if missing == 0 {
            self.answer(id, waiting, Ok(()));
        } else {
            self.reads.insert(id, waiting);
            self.scheduler(extent.device).count_waiting(true);
            self.check_again();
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
            self.scheduler(span.extent.device).queues.join(0, &[]);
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
        read.progress_at = self.now;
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

    pub(super) fn note_progress(&mut self, request: &Request) {
        for id in self.wake(request.queue).waiters(request) {
            (self.reads.entry(id)).and_modify(|read| read.progress_at = self.now);
        }
    }

    /// Asks again for what the `waiters` of a failed request lack.
    pub(super) fn retry(
        &mut self,
        waiters: Vec<(ReadId, Extent)>,
        error: &io::Error,
        failures: u32,
    ) {
        for (read, extent) in waiters {
            if let Some(waiting) = self.reads.get_mut(&read) {
                waiting.cause = Some(error.to_string());
                self.push_retry(read, extent, failures);
            }
        }
    }

    fn push_retry(&mut self, read: ReadId, extent: Extent, failures: u32) {
        let (retry, now) = (
            Retry {
                read,
                extent,
                failures,
            },
            self.now,
        );
        self.scheduler(extent.device).push_retry(retry, now);
    }

    fn check_again(&mut self) {
        self.wake_at(self.now + CHECK_EVERY.min(self.settings.read_timeout / 8));
    }

    /// Has prefetch make way for reads that are late, and ends those whose time is up.
    pub(super) fn check_reads(&mut self) {
        let mut seen = HashSet::new();
        for read in self.reads.values() {
            let queue = self.sources.queue_of(read.extent.device);
            if let Some(scheduler) = self
                .schedulers
                .get_mut(&queue)
                .filter(|_| seen.insert(queue))
            {
                (self.aborts).extend(scheduler.make_way(read.arrived, self.now));
            }
            if seen.len() == self.schedulers.len() {
                break;
            }
        }
        let half = self.settings.read_timeout / 2;
        let old = (self.reads.iter()).take_while(|(_, read)| self.now >= read.arrived + half);
        let old: Vec<_> = old.map(|(&id, _)| id).collect();
        if !old.is_empty() {
            let queued = self
                .schedulers
                .values()
                .flat_map(|it| it.queues.queued_reads());
            let queued: HashSet<_> = queued.collect();
            (old.into_iter()).for_each(|id| self.check_deadline(id, queued.contains(&id)));
        }
        if !self.reads.is_empty() {
            self.check_again();
        }
    }

    /// Fails a read that has made no progress for the whole time-out. At half of it, its blocks are
    /// asked for again, as the request that it waits for may be a prefetch that hangs on other blocks.
    fn check_deadline(&mut self, id: ReadId, is_queued: bool) {
        let (now, limit) = (self.now, self.settings.read_timeout);
        let part = self.reads[&id].missing_span();
        let others_progress = self.scheduler(part.device).progress_at;
        let read = self.reads.get_mut(&id).expect("it has not ended");
        if is_queued {
            read.progress_at = read.progress_at.max(others_progress);
        }
        if now >= read.progress_at + limit {
            let mut message = no_answer(limit).to_string();
            message.extend(read.cause.iter().map(|cause| format!(", after: {cause}")));
            self.finish(id, Err(io::Error::new(io::ErrorKind::TimedOut, message)));
        } else if now >= read.progress_at + limit / 2
            && !(is_queued || read.is_hedged || read.cause.is_some())
        {
            read.is_hedged = true;
            self.push_retry(id, part, 0);
        }
    }

    pub(super) fn abandon_reads(&mut self, device: u16) {
        let reads = self.reads.iter();
        let own = reads.filter(|(_, read)| read.extent.device == device);
        for id in own.map(|(&id, _)| id).collect::<Vec<_>>() {
            self.finish(id, Err(io::Error::other("the source has been closed")));
        }
    }

    pub(super) fn finish(&mut self, id: ReadId, result: io::Result<()>) {
        if let Some(read) = self.reads.remove(&id) {
            let scheduler = self.scheduler(read.extent.device);
            scheduler.count_waiting(false);
            if result.is_err() || read.cause.is_some() || read.is_hedged {
                let unwanted = scheduler.queues.abandon(id);
                self.cancel(unwanted);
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
