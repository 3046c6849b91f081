//! The priority scheduler: which fetch goes to a backend next, and who waits for it.
//!
//! Demand goes first, and a prefetch that a reader now waits for becomes demand. Then come the
//! prefetches that are needed soon, the surest of each read first, and last the far ends of windows.

use std::{collections::VecDeque, time::Duration};

use super::{
    Fetch, Owner,
    flights::{Flight, Flights, Waiter},
    gauge::Gauge,
    throttle::Throttle,
};
use crate::{engine::Extent, lru::Key, settings::Settings};

/// Long enough that latency is small beside the transfer on fast storage, and short enough that a
/// window spreads over parallel requests.
const REQUEST_BYTES: u64 = 1 << 20;
/// A queued prefetch that so many reads have passed by is no longer near any reader.
const STALE_AFTER_READS: u64 = 64;
/// Fetches may be short, so even a small buffer has room for so many in its queue.
const LEAST_BACKLOG: u32 = 256;

/// How a backend stands, for the choice of what to fetch ahead.
#[derive(Clone, Copy)]
pub struct Conditions {
    pub now: Duration,
    /// Measured, in seconds.
    pub latency: f64,
    pub per_block: f64,
    /// The longest request for prefetch, and how many more could start now.
    pub request_blocks: u32,
    pub room: u32,
    /// The share of a prefetch's time for which it keeps a reader from the backend.
    pub contention: f32,
    /// The block from which a request would need no seek.
    pub head: Option<Key>,
}

impl Conditions {
    /// Whether a request for prefetch is mostly paid for with a reader's time.
    pub fn is_busy_with_readers(&self) -> bool {
        self.contention > 0.5
    }
}

#[derive(Clone, Copy)]
pub enum Job {
    /// For the flights that [`Scheduler::finish`] returns.
    Fetch,
    Write,
    /// A reader's own blocks, after the fetch that it waited for has failed. They get no lines.
    Retry(Waiter),
}

/// One request to the backend. It goes back to [`Scheduler::finish`].
pub struct Transfer {
    pub extent: Extent,
    pub job: Job,
    flights: Vec<u64>,
    prefetch: bool,
    started: Duration,
    /// The requests and the blocks at the backend when it began, with its own.
    crowd: u32,
    load: u64,
    follows: bool,
}

enum Urgent {
    Flight(u64),
    Other(Extent, Job),
}

pub struct Scheduler {
    parallel: u32,
    most_prefetches: u32,
    request_blocks: u32,
    /// The longest request for demand that is not merged.
    demand_blocks: u32,
    delay: Duration,
    flights: Flights,
    /// The queues may also name flights that have started or ended.
    urgent: VecDeque<Urgent>,
    near: VecDeque<u64>,
    far: VecDeque<u64>,
    running: u32,
    prefetches: u32,
    reads: u64,
    gauge: Gauge,
    throttle: Throttle,
    /// The block after the latest request.
    head: Option<Key>,
    demand_ended: Duration,
    contention: f32,
}

impl Scheduler {
    /// For a backend that works on `parallel` requests at once.
    pub fn new(settings: &Settings, parallel: u32, block_bytes: u64) -> Self {
        // A quarter of the backend's slots stay free for demand.
        let most = settings
            .prefetches
            .unwrap_or(parallel - parallel.div_ceil(4));
        let most_prefetches = most.clamp(1, parallel);
        Self {
            parallel,
            most_prefetches,
            request_blocks: (REQUEST_BYTES / block_bytes) as u32,
            demand_blocks: Extent::MAX_COUNT,
            delay: settings.prefetch_delay,
            flights: Flights::default(),
            urgent: VecDeque::new(),
            near: VecDeque::new(),
            far: VecDeque::new(),
            running: 0,
            prefetches: 0,
            reads: 0,
            gauge: Gauge::new(block_bytes),
            throttle: Throttle::new(settings.read_timeout),
            head: None,
            demand_ended: Duration::ZERO,
            contention: if parallel == 1 { 1.0 } else { 0.0 },
        }
    }

    /// Has a long read go as parallel requests too, which bounds the memory of each.
    pub fn split_demand(&mut self) {
        self.demand_blocks = self.request_blocks;
    }

    pub fn conditions(&self, now: Duration) -> Conditions {
        let taken = self.prefetches.saturating_add(self.flights.waiting());
        // One in the queue keeps a single slot at work.
        let slots = self.most_prefetches.max(2);
        Conditions {
            now,
            latency: self.gauge.latency + self.delay.as_secs_f64(),
            per_block: self.gauge.per_block,
            request_blocks: self.request_blocks,
            room: slots.saturating_sub(taken),
            contention: self.contention,
            head: self
                .head
                .filter(|_| self.gauge.follows_free && self.urgent.is_empty()),
        }
    }

    /// Whether so much waits that more would only evict it from a buffer of `capacity` blocks.
    pub fn is_backlogged(&self, capacity: u32) -> bool {
        self.flights.waiting() >= (capacity / self.request_blocks).max(LEAST_BACKLOG)
    }

    /// Takes a read, and the extents that it found in flight. Returns how many parts of flights it
    /// waits for.
    pub fn read(&mut self, reader: Waiter, in_flight: impl Iterator<Item = Extent>) -> usize {
        self.reads += 1;
        let urgent = &mut self.urgent;
        self.flights
            .join(reader, in_flight, |id| urgent.push_back(Urgent::Flight(id)))
    }

    /// Takes a fetch that `reader` has set off. Returns how many parts of flights it waits for.
    pub fn add(&mut self, fetch: Fetch, reader: Waiter, now: Duration) -> usize {
        if fetch.demand {
            self.weigh_contention(now);
        }
        let most = if fetch.demand {
            self.demand_blocks
        } else {
            self.request_blocks
        };
        let mut pieces: Vec<_> = fetch.extent.pieces(most).collect();
        if fetch.owner.descends {
            pieces.reverse();
        }
        for &extent in &pieces {
            let waiters = fetch
                .demand
                .then_some((reader, extent))
                .into_iter()
                .collect();
            let id = self.flights.add(Flight {
                fetch: Fetch { extent, ..fetch },
                waiters,
                born: self.reads,
                due: now.saturating_add(self.delay),
            });
            match fetch {
                Fetch { demand: true, .. } => self.urgent.push_back(Urgent::Flight(id)),
                Fetch { far: true, .. } => self.far.push_back(id),
                _ => self.near.push_back(id),
            }
        }
        if fetch.demand { pieces.len() } else { 0 }
    }

    /// Queues a write or a retry.
    pub fn push(&mut self, extent: Extent, job: Job, now: Duration) {
        self.weigh_contention(now);
        self.urgent.push_back(Urgent::Other(extent, job));
    }

    /// Demand has come. With one slot, a prefetch begun when the last demand ended would be in its way.
    fn weigh_contention(&mut self, now: Duration) {
        if self.parallel == 1 && self.gauge.latency > 0.0 {
            let idle = self.running == self.prefetches && self.urgent.is_empty();
            let pause = if idle {
                now.saturating_sub(self.demand_ended)
            } else {
                Duration::ZERO
            };
            let blocked = (1.0 - pause.as_secs_f64() / self.gauge.latency).max(0.0);
            self.contention += (blocked as f32 - self.contention) / 32.0;
        }
    }

    /// The request to start now, if the backend has room for one.
    pub fn next(&mut self, now: Duration) -> Option<Transfer> {
        if self.running == self.parallel {
            return None;
        }
        let (extent, job, flights, prefetch) = self.choose(now)?;
        self.running += 1;
        self.prefetches += u32::from(prefetch);
        let head = self.head.replace(Key::new(extent.device, extent.stop()));
        Some(Transfer {
            extent,
            job,
            flights,
            prefetch,
            started: now,
            crowd: self.running,
            load: self.throttle.start(extent.count),
            follows: self.parallel == 1 && head == Some(Key::of(extent)),
        })
    }

    fn choose(&mut self, now: Duration) -> Option<(Extent, Job, Vec<u64>, bool)> {
        while let Some(urgent) = self.urgent.pop_front() {
            match urgent {
                Urgent::Other(extent, job) => return Some((extent, job, Vec::new(), false)),
                Urgent::Flight(id) if self.flights.is_waiting(id) => {
                    return Some(self.start(id, now));
                }
                Urgent::Flight(_) => {}
            }
        }
        if self.prefetches >= self.most_prefetches
            || (self.prefetches != 0 && !self.throttle.has_room())
        {
            return None;
        }
        for queue in [&mut self.near, &mut self.far] {
            while queue
                .front()
                .is_some_and(|&id| !self.flights.is_waiting(id))
            {
                queue.pop_front();
            }
        }
        let head = self.head.filter(|_| self.gauge.follows_free);
        let without_seek = head.and_then(|head| self.flights.waiting_at(head));
        let fronts = self
            .near
            .front()
            .into_iter()
            .chain(self.far.front())
            .copied();
        let id = without_seek
            .into_iter()
            .chain(fronts)
            .find(|&id| self.flights.get(id).due <= now)?;
        Some(self.start(id, now))
    }

    /// Starts a flight with its waiting neighbours. Prefetch would delay demand, and is merged into
    /// it only where it would otherwise take the one slot for a whole request of its own.
    fn start(&mut self, id: u64, now: Duration) -> (Extent, Job, Vec<u64>, bool) {
        let prefetch = self.flights.get(id).waiters.is_empty();
        let (alone, follows_free) = (self.contention > 0.5, self.gauge.follows_free);
        let (extent, flights) =
            self.flights.start(id, self.request_blocks, |other, after| {
                match (prefetch, other.waiters.is_empty()) {
                    (_, false) => !prefetch,
                    (true, true) => other.due <= now,
                    (false, true) => other.due <= now && alone && !(after && follows_free),
                }
            });
        (extent, Job::Fetch, flights, prefetch)
    }

    /// When a prefetch that is being delayed may start.
    pub fn next_due(&self, now: Duration) -> Option<Duration> {
        let first = |queue: &VecDeque<u64>| {
            queue
                .iter()
                .copied()
                .find(|&id| self.flights.is_waiting(id))
        };
        let queues = [&self.near, &self.far]
            .into_iter()
            .filter(|_| !self.delay.is_zero());
        let times = queues.filter_map(first).map(|id| self.flights.get(id).due);
        times.filter(|&due| due > now).min()
    }

    /// Returns the flights that a request has ended. If it failed, each of their readers has a
    /// retry queued, so that no read fails for the sake of blocks that it did not ask for.
    pub fn finish(&mut self, transfer: &Transfer, failed: bool, now: Duration) -> Vec<Flight> {
        self.running -= 1;
        self.prefetches -= u32::from(transfer.prefetch);
        if !transfer.prefetch {
            self.demand_ended = now;
        }
        self.throttle.finish(transfer.extent.count);
        if !failed && !matches!(transfer.job, Job::Retry(_)) {
            let took = now.saturating_sub(transfer.started);
            self.gauge.measure(
                transfer.extent.count,
                took,
                transfer.crowd,
                transfer.follows,
            );
            let long = self.gauge.seconds(self.request_blocks);
            self.throttle.expect(long, self.prefetches != 0);
            self.throttle.measure(transfer.load, took);
        }
        let ended: Vec<_> = transfer
            .flights
            .iter()
            .map(|&id| self.flights.remove(id))
            .collect();
        for &(waiter, part) in ended
            .iter()
            .filter(|_| failed)
            .flat_map(|flight| &flight.waiters)
        {
            self.urgent
                .push_front(Urgent::Other(part, Job::Retry(waiter)));
        }
        ended
    }

    /// Takes out the queued prefetches whose owners are `gone`.
    pub fn cancel(&mut self, gone: impl Fn(Owner) -> bool) -> Vec<Fetch> {
        let mut cancelled = Vec::new();
        for queue in [&mut self.near, &mut self.far] {
            queue.retain(|&id| {
                let waiting = self.flights.is_waiting(id);
                let keep = waiting && !gone(self.flights.get(id).fetch.owner);
                cancelled.extend((!keep).then(|| self.flights.cancel(id)).flatten());
                keep
            });
        }
        cancelled
    }

    /// Takes out the queued prefetches of the streams that have `left`, and those that were needed
    /// soon or never and whose time has passed.
    pub fn unwanted(&mut self, left: &[u64]) -> Vec<Fetch> {
        let mut cancelled = match left {
            [] => Vec::new(),
            _ => self.cancel(|owner| owner.stream.is_some_and(|stream| left.contains(&stream))),
        };
        while let Some(&id) = self.near.front()
            && (!self.flights.is_waiting(id)
                || self.reads - self.flights.get(id).born >= STALE_AFTER_READS)
        {
            self.near.pop_front();
            cancelled.extend(self.flights.cancel(id));
        }
        cancelled
    }
}
