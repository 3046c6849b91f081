//! The scheduler of one backend: which request starts next, and how many may run.
//!
//! Fetches wait in the `queues`. The [`Scheduler`] starts them as far as the backend's slots, the measured
//! `link` and the `backoff` from failures allow. Long fetches are split and neighbouring ones merged, and
//! each result is a [`Request`].

mod backoff;
mod congestion;
mod in_flight;
mod latency_model;
mod link;
mod queues;

use std::{io, time::Duration};

use hashbrown::HashMap;

use self::{
    backoff::Backoff,
    in_flight::Entry,
    link::{Link, Start},
    queues::{Queues, Urgent},
};
pub use self::{in_flight::ReadId, queues::Retry};
use super::fetch::{BackendState, Fetch, Reason};
use crate::{engine::Extent, settings::Settings};

/// With one slot, splitting a read gains nothing but a bound on the memory of a request.
const ONE_SLOT_DEMAND_REQUESTS: u32 = 8;
/// A gap of up to this part of the longest is fetched even while slots are free, as requests cost money.
const SHORT_GAP: u32 = 8;
/// Fetches may be short, so even a small buffer has room for so many in its queue.
const LEAST_BACKLOG: u32 = 256;
/// A read that has waited less than this is not late, whatever the backend usually takes.
const LEAST_PATIENCE: Duration = Duration::from_millis(500);

/// One request to a backend. It goes back to the controller when it has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Request {
    /// With `queue`, it tells the request from all others.
    pub id: u64,
    pub queue: u32,
    pub extent: Extent,
    pub reason: Reason,
}

/// A request at the backend.
struct Running {
    request: Request,
    is_aborted: bool,
    job: Job,
    start: Start,
}

enum Job {
    Fetches(Vec<u64>),
    Retry(Retry),
    Write,
}

/// What a request was made for.
#[derive(Default)]
pub(super) struct Ended {
    pub fetches: Vec<Fetch>,
    /// Each with the blocks that it may take. The request's others may be older than a write.
    pub waiters: Vec<(ReadId, Extent)>,
    pub retry: Option<Retry>,
    /// It was stopped to make way for demand.
    pub is_aborted: bool,
    /// The source refused it as one request too many.
    pub is_over_limit: bool,
}

pub(super) struct Scheduler {
    queue: u32,
    /// It has a source, or may have another.
    pub is_kept: bool,
    pub is_shared: bool,
    parallel: u32,
    most_prefetches: Option<u32>,
    pub queues: Queues,
    running: HashMap<u64, Running>,
    requests: u64,
    prefetches: u32,
    /// The reads that wait now, and on average when one begins to.
    waiting: u32,
    waiting_reads: f64,
    link: Link,
    backoff: Backoff,
    /// When a request last brought bytes.
    pub progress_at: Duration,
    demand_ended: Duration,
}

impl Scheduler {
    /// For a backend that works on `parallel` requests at once.
    pub fn new(queue: u32, settings: &Settings, parallel: u32, seed: u64) -> Self {
        let parallel = parallel.min(settings.max_requests.unwrap_or(u32::MAX));
        Self {
            queue,
            is_kept: true,
            is_shared: false,
            parallel,
            most_prefetches: settings.prefetches,
            queues: Queues::new(settings.prefetch_delay),
            running: HashMap::new(),
            requests: 0,
            prefetches: 0,
            waiting: 0,
            waiting_reads: 1.0,
            link: Link::new(settings, parallel == 1),
            backoff: Backoff::new(parallel, seed),
            progress_at: Duration::ZERO,
            demand_ended: Duration::ZERO,
        }
    }

    pub fn has_one_slot(&self) -> bool {
        self.parallel == 1
    }

    pub fn is_unused(&self) -> bool {
        !self.is_kept && self.running.is_empty()
    }

    /// A quarter of the backend's slots stay free for demand.
    fn prefetch_slots(&self) -> u32 {
        let limit = self.backoff.limit;
        match self.most_prefetches {
            _ if self.backoff.is_failing() => 1,
            most => most.unwrap_or(limit - limit.div_ceil(4)).clamp(1, limit),
        }
    }

    pub fn state(&self, now: Duration) -> BackendState {
        let taken = self.prefetches.saturating_add(self.queues.fetches.queued());
        // One in the queue keeps a single slot at work.
        let slots = self.prefetch_slots().max(2);
        BackendState {
            now,
            latency: self.link.model.latency + self.queues.delay.as_secs_f64(),
            per_block: self.link.model.per_block,
            request_blocks: self.link.request_blocks,
            free_slots: slots.saturating_sub(taken),
            contention: self.link.contention,
            head: self.link.head().filter(|_| !self.queues.has_urgent()),
            bandwidth: (self.link.window.bandwidth(now)).map(|it| it * self.link.window.doubt()),
            proven_bandwidth: self.link.window.proven_bandwidth(),
            waiting_reads: self.waiting_reads,
            idle_blocks: self.link.idle_blocks(now),
            longest_gap: self.link.longest_gap(slots, now),
        }
    }

    /// Whether so much is queued that more would only evict it from a buffer of `capacity` blocks.
    pub fn is_backlogged(&self, capacity: u32) -> bool {
        self.queues.fetches.queued() >= (capacity / self.link.request_blocks).max(LEAST_BACKLOG)
    }

    /// A read begins to wait, or has stopped.
    pub fn count_waiting(&mut self, begins: bool) {
        self.waiting = if begins {
            self.waiting + 1
        } else {
            self.waiting - 1
        };
        if begins {
            self.waiting_reads += (f64::from(self.waiting) - self.waiting_reads) / 8.0;
        }
    }

    /// Takes a fetch. If it is demand, `read` waits for it.
    pub fn add(&mut self, fetch: Fetch, read: ReadId, now: Duration) {
        let (is_demand, mut most) = (fetch.reason == Reason::Demand, self.link.request_blocks);
        if is_demand && self.has_one_slot() {
            self.measure_contention(now);
            most *= ONE_SLOT_DEMAND_REQUESTS;
        }
        self.queues.add(fetch, most, read, now);
    }

    pub fn push_write(&mut self, extent: Extent, now: Duration) {
        self.measure_contention(now);
        self.queues.push_write(extent);
    }

    /// Queues a retry, after a pause if earlier ones have failed.
    pub fn push_retry(&mut self, retry: Retry, now: Duration) {
        let pause = self.backoff.pause(retry.failures);
        self.queues.push_retry(retry, now + pause);
    }

    fn measure_contention(&mut self, now: Duration) {
        let is_idle = self.running.len() as u32 == self.prefetches && !self.queues.has_urgent();
        let pause = now.saturating_sub(self.demand_ended) * u32::from(is_idle);
        self.link.measure_contention(pause);
    }

    /// Whether nothing is queued, and a prefetch could start without building a queue on the link.
    pub fn is_idle(&self, now: Duration) -> bool {
        self.queues.fetches.queued() == 0
            && self.has_slot(now)
            && self.has_prefetch_slot(now)
            && self.link.idle_blocks(now) != 0
    }

    fn has_slot(&self, now: Duration) -> bool {
        (self.running.len() as u32) < self.backoff.limit && now >= self.backoff.all_resume
    }

    fn has_prefetch_slot(&self, now: Duration) -> bool {
        self.prefetches < self.prefetch_slots()
            && now >= self.backoff.prefetch_resumes
            && (self.prefetches == 0 || self.link.window.has_room(self.link.model.latency, now))
    }

    /// The request to start now, if the backend has room for one.
    pub fn next(&mut self, now: Duration) -> Option<Request> {
        if !self.has_slot(now) {
            return None;
        }
        let (extent, reason, job) = self.choose(now)?;
        self.prefetches += u32::from(reason.is_prefetch());
        self.requests += 1;
        let request = Request {
            id: self.requests,
            queue: self.queue,
            extent,
            reason,
        };
        let running = Running {
            request,
            is_aborted: false,
            job,
            start: self.link.start(extent, self.running.len() as u32 + 1, now),
        };
        self.running.insert(self.requests, running);
        Some(request)
    }

    fn choose(&mut self, now: Duration) -> Option<(Extent, Reason, Job)> {
        if let Some(urgent) = self.queues.pop_urgent(now) {
            return Some(match urgent {
                Urgent::Retry(retry) => (retry.extent, Reason::Retry, Job::Retry(retry)),
                Urgent::Write(extent) => (extent, Reason::Write, Job::Write),
                Urgent::Fetch(id) => self.start(id, now),
            });
        }
        if !self.has_prefetch_slot(now) {
            return None;
        }
        let id = self.queues.next_prefetch(self.link.head(), now)?;
        Some(self.start(id, now))
    }

    /// Starts a fetch with its queued neighbours. Prefetch would delay demand, and is merged into
    /// it only where it would otherwise take the one slot for a whole request of its own.
    fn start(&mut self, id: u64, now: Duration) -> (Extent, Reason, Job) {
        let entry = self.queues.fetches.get(id);
        let is_prefetch = entry.waiters.is_empty();
        let reason = if is_prefetch {
            entry.fetch.reason
        } else {
            Reason::Demand
        };
        let (is_contended, has_seeks) = (self.link.contention > 0.5, self.link.model.has_seeks);
        let merges = |other: &Entry, after: bool| match (is_prefetch, other.waiters.is_empty()) {
            (_, false) => !is_prefetch,
            (true, true) => other.due <= now,
            (false, true) => other.due <= now && is_contended && !(after && has_seeks),
        };
        let slots = self.prefetch_slots();
        let gap = match self.link.longest_gap(slots, now) {
            _ if !is_prefetch => 0,
            gap if self.prefetches + self.queues.fetches.queued() > slots => gap,
            gap => gap / SHORT_GAP,
        };
        let (extent, ids) = self
            .queues
            .fetches
            .start(id, (self.link.request_blocks, gap), merges);
        (extent, reason, Job::Fetches(ids))
    }

    /// When something that is being delayed may start.
    pub fn next_due(&self, now: Duration) -> Option<Duration> {
        let resumes = [self.backoff.all_resume, self.backoff.prefetch_resumes];
        let times = self.queues.due_times().chain(resumes);
        times.filter(|&due| due > now).min()
    }

    /// Ends a request, and learns from the time that it took.
    pub fn finish<T>(&mut self, request: &Request, result: &io::Result<T>, now: Duration) -> Ended {
        let running = (self.running.remove(&request.id)).expect("a request ends once");
        let blocks = request.extent.count;
        match request.reason.is_prefetch() {
            true => self.prefetches -= 1,
            false => self.demand_ended = now,
        }
        self.link.window.finish(blocks, result.is_ok());
        let mut ended = Ended {
            is_aborted: running.is_aborted,
            ..Ended::default()
        };
        if let Err(error) = result {
            let others = self.running.len() as u32;
            ended.is_over_limit =
                !running.is_aborted && self.backoff.fail(error, running.start.time, others, now);
        } else {
            self.progress_at = now;
            self.backoff
                .succeed(running.start.time, running.start.concurrency);
            (self.link).measure(&running.start, blocks, self.prefetches != 0, now);
        }
        match running.job {
            Job::Fetches(ids) => {
                for entry in ids.into_iter().map(|id| self.queues.fetches.remove(id)) {
                    ended.fetches.push(entry.fetch);
                    ended.waiters.extend(entry.waiters);
                }
            }
            Job::Retry(retry) => {
                ended.waiters.push((retry.read, retry.extent));
                ended.retry = Some(retry);
            }
            Job::Write if result.is_err() => self.push_write(request.extent, now),
            Job::Write => {}
        }
        ended
    }

    /// The parts of a running request that anything is done with, in no order. The rest are gaps.
    pub fn wanted_parts(&self, request: &Request) -> Vec<Extent> {
        match self.running.get(&request.id).map(|running| &running.job) {
            Some(Job::Fetches(ids)) => (ids.iter())
                .map(|&id| self.queues.fetches.get(id).fetch.extent)
                .collect(),
            _ => vec![request.extent],
        }
    }

    /// The reads that wait for a running request.
    pub fn waiters(&self, request: &Request) -> Vec<ReadId> {
        match self.running.get(&request.id).map(|running| &running.job) {
            Some(Job::Fetches(ids)) => (ids.iter())
                .flat_map(|&id| &self.queues.fetches.get(id).waiters)
                .map(|&(read, _)| read)
                .collect(),
            Some(Job::Retry(retry)) => vec![retry.read],
            _ => Vec::new(),
        }
    }

    /// If a read that has waited since `arrived` is late, returns the prefetches to stop: those that
    /// are slow too, and that nobody waits for.
    pub fn make_way(&mut self, arrived: Duration, now: Duration) -> Vec<Request> {
        let patience =
            Duration::from_secs_f64(2.0 * self.link.window.tolerated()).max(LEAST_PATIENCE);
        if now < arrived + patience {
            return Vec::new();
        }
        let is_slow = |it: &&Running| !it.is_aborted && now - it.start.time >= patience / 2;
        let slow = self.running.values().filter(is_slow).map(|it| it.request);
        let slow: Vec<_> = slow
            .filter(|request| request.reason.is_prefetch() && self.waiters(request).is_empty())
            .collect();
        for request in &slow {
            (self.running.entry(request.id)).and_modify(|running| running.is_aborted = true);
            (self.link.window).collapse(request.extent.count, patience.as_secs_f64(), now);
            self.backoff.prefetch_resumes = self.backoff.prefetch_resumes.max(now + patience);
        }
        slow
    }
}
