//! A replay on a virtual clock: the reader's pace, the scheduler and the backend.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BinaryHeap},
    time::Duration,
};

use hashbrown::{HashMap, hash_map::Entry};
use hdrhistogram::Histogram;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::{
    Error, Latency, Pace, Quantile, Timing, Traffic, backend::Service, disk::Delivery, stage::Stage,
};
use crate::{
    controller::Span,
    controller::{Fetch, Job, Scheduler, Transfer, Waiter},
    engine::{BlockData, Engine, Extent},
    settings::Settings,
    trace::{Op, Request},
};

/// A read that waits for flights.
struct Open {
    arrived: Duration,
    parts: usize,
    delivery: Option<Delivery>,
}

pub(super) struct Timeline {
    timing: Timing,
    now: Duration,
    scheduler: Scheduler,
    service: Service,
    /// By the time that they end, each with the bytes that the storage held at its start.
    running: BTreeMap<(Duration, u64), (Transfer, Vec<BlockData>)>,
    open: HashMap<Waiter, Open>,
    waiters: Waiter,
    /// When each of the reader's idle slots is done thinking.
    idle: BinaryHeap<Reverse<Duration>>,
    first_time: Option<Duration>,
    random: Pcg64Mcg,
    /// In nanoseconds.
    latencies: Histogram<u64>,
    waited: Duration,
    busy: Duration,
    requests: u64,
    cancelled: u64,
    failed: u64,
}

impl Timeline {
    pub fn new(timing: Timing, settings: &Settings, block_bytes: u64) -> Result<Self, Error> {
        let depth = match timing.pace {
            Pace::Closed {
                depth: depth @ 1..=65_536,
                think,
            } if think.as_secs() < 3600 => depth,
            Pace::Closed { .. } => {
                return Err(Error::Timing(
                    "the depth must be from 1 to 65536, and the think time under an hour",
                ));
            }
            Pace::Traced => 0,
        };
        if !(0.0..1.0).contains(&timing.failures) {
            return Err(Error::Timing(
                "the share of failures must be from 0 to below 1",
            ));
        }
        Ok(Self {
            timing,
            now: Duration::ZERO,
            scheduler: Scheduler::new(settings, timing.backend.parallel(), block_bytes),
            service: Service::new(timing.backend, block_bytes),
            running: BTreeMap::new(),
            open: HashMap::new(),
            waiters: 0,
            idle: (0..depth).map(|_| Reverse(Duration::ZERO)).collect(),
            first_time: None,
            random: Pcg64Mcg::seed_from_u64(1),
            latencies: Histogram::new(3).expect("three figures are within the limit"),
            waited: Duration::ZERO,
            busy: Duration::ZERO,
            requests: 0,
            cancelled: 0,
            failed: 0,
        })
    }

    /// Runs the clock up to the request's arrival, and makes it. Says whether it is a read that missed.
    #[inline(never)]
    pub fn step<E: Engine>(
        &mut self,
        stage: &mut Stage<E>,
        request: &Request,
        span: Span,
    ) -> Result<bool, Error> {
        self.await_turn(stage, request)?;
        stage.expire(self.now)?;
        self.waiters += 1;
        let mut missed = false;
        if request.op == Op::Write {
            stage.begin_write(span.extent)?;
            self.scheduler.push(span.extent, Job::Write, self.now);
        } else {
            let backend = self.scheduler.conditions(self.now);
            let (hit, delivery) = stage.read(span, request.length, Some(backend))?;
            let mut parts = self.scheduler.read(self.waiters, stage.core.in_flight());
            stage.core.take_fetches(&mut stage.fetches);
            for fetch in stage.fetches.drain(..) {
                parts += self.scheduler.add(fetch, self.waiters, self.now);
            }
            let open = Open {
                arrived: self.now,
                parts,
                delivery,
            };
            match parts {
                0 => self.answer(stage, open)?,
                _ => drop(self.open.insert(self.waiters, open)),
            }
            let unwanted = self.scheduler.unwanted(&stage.core.take_left());
            self.cancel(stage, unwanted)?;
            missed = !hit;
        }
        self.dispatch(stage);
        Ok(missed)
    }

    /// Cancels the queued prefetch, and runs the clock until all else has ended.
    pub fn drain<E: Engine>(&mut self, stage: &mut Stage<E>) -> Result<(), Error> {
        let queued = self.scheduler.cancel(|_| true);
        self.cancel(stage, queued)?;
        while !self.running.is_empty() {
            self.finish_next(stage)?;
        }
        Ok(())
    }

    fn await_turn<E: Engine>(
        &mut self,
        stage: &mut Stage<E>,
        request: &Request,
    ) -> Result<(), Error> {
        let traced = match self.timing.pace {
            Pace::Traced => {
                let time = request.time.ok_or(Error::NoTimes)?;
                // A century keeps the clock's sums far from overflowing.
                let since = time.saturating_sub(*self.first_time.get_or_insert(time));
                Some(since.min(Duration::from_secs(100 * 365 * 86_400)))
            }
            Pace::Closed { .. } => None,
        };
        loop {
            let turn = traced.or(self.idle.peek().map(|slot| slot.0));
            let end = self.running.first_key_value().map(|(&(end, _), _)| end);
            let due = self.scheduler.next_due(self.now);
            match [end, due, turn].into_iter().flatten().min() {
                next @ Some(_) if next == end => self.finish_next(stage)?,
                Some(next) if Some(next) == due => {
                    self.advance(next);
                    self.dispatch(stage);
                }
                next => {
                    self.advance(next.unwrap_or(self.now));
                    self.idle.pop();
                    return Ok(());
                }
            }
        }
    }

    fn advance(&mut self, to: Duration) {
        self.busy = self.busy.saturating_add(
            to.saturating_sub(self.now)
                .saturating_mul(self.running.len() as u32),
        );
        self.now = self.now.max(to);
    }

    fn dispatch<E: Engine>(&mut self, stage: &Stage<E>) {
        while let Some(transfer) = self.scheduler.next(self.now) {
            let end = self.service.start(self.now, transfer.extent);
            let blocks = match transfer.job {
                Job::Write => Vec::new(),
                Job::Fetch | Job::Retry(_) => stage.stored(transfer.extent),
            };
            self.requests += 1;
            self.running
                .insert((end, self.requests), (transfer, blocks));
        }
    }

    fn finish_next<E: Engine>(&mut self, stage: &mut Stage<E>) -> Result<(), Error> {
        self.advance(
            self.running
                .first_key_value()
                .map_or(self.now, |(&(end, _), _)| end),
        );
        let Some((_, (transfer, blocks))) = self.running.pop_first() else {
            return Ok(());
        };
        let failed = self.timing.failures > 0.0 && self.random.random_bool(self.timing.failures);
        // Without payload there are no bytes.
        let bytes = |part: Extent| {
            let skip = (part.first - transfer.extent.first) as usize;
            blocks
                .get(skip..skip + part.count as usize)
                .unwrap_or_default()
        };
        for flight in self.scheduler.finish(&transfer, failed, self.now) {
            if failed {
                self.failed += if flight.fetch.demand {
                    0
                } else {
                    flight.fetch.extent.count.into()
                };
                stage.release(&flight.fetch)?;
                continue;
            }
            stage.core.fill(&flight.fetch, bytes(flight.fetch.extent));
            for (waiter, part) in flight.waiters {
                self.deliver(stage, waiter, part, bytes(part))?;
            }
        }
        match transfer.job {
            Job::Fetch => {}
            job if failed => self.scheduler.push(transfer.extent, job, self.now),
            Job::Retry(waiter) => {
                stage.core.count_retry(transfer.extent);
                self.deliver(stage, waiter, transfer.extent, &blocks)?;
            }
            Job::Write => {
                stage.end_write(transfer.extent)?;
                self.rest();
            }
        }
        self.dispatch(stage);
        Ok(())
    }

    fn deliver<E: Engine>(
        &mut self,
        stage: &mut Stage<E>,
        waiter: Waiter,
        part: Extent,
        bytes: &[BlockData],
    ) -> Result<(), Error> {
        let Entry::Occupied(mut entry) = self.open.entry(waiter) else {
            unreachable!("a read is open until all its parts have come");
        };
        let open = entry.get_mut();
        if let Some(delivery) = &mut open.delivery {
            delivery.take(part.blocks().zip(bytes.iter().cloned()));
        }
        open.parts -= 1;
        match open.parts {
            0 => {
                let open = entry.remove();
                self.answer(stage, open)
            }
            _ => Ok(()),
        }
    }

    fn answer<E: Engine>(&mut self, stage: &mut Stage<E>, open: Open) -> Result<(), Error> {
        let latency = self.now - open.arrived;
        self.waited = self.waited.saturating_add(latency);
        let nanoseconds = latency.as_nanos().min(1 << 60) as u64;
        if self.latencies.record(nanoseconds).is_err() {
            self.latencies.saturating_record(nanoseconds);
        }
        self.rest();
        stage.verify(open.delivery)
    }

    /// The slot of a request that has been answered starts to think.
    fn rest(&mut self) {
        if let Pace::Closed { think, .. } = self.timing.pace {
            self.idle.push(Reverse(self.now + think));
        }
    }

    fn cancel<E: Engine>(
        &mut self,
        stage: &mut Stage<E>,
        fetches: Vec<Fetch>,
    ) -> Result<(), Error> {
        for fetch in fetches {
            self.cancelled += u64::from(fetch.extent.count);
            stage.release(&fetch)?;
        }
        Ok(())
    }

    pub fn latency(&self) -> Latency {
        let quantile = |share| self.latencies.value_at_quantile(share) as f64 / 1e3;
        let mean = self.waited.as_secs_f64() * 1e6 / self.latencies.len().max(1) as f64;
        Latency {
            mean,
            p50: quantile(0.5),
            p99: quantile(0.99),
        }
    }

    /// Every second percentile, and the tail more finely.
    pub fn quantiles(&self) -> Vec<Quantile> {
        let thousandths = (20..=980).step_by(20).chain([990, 995, 999, 1000]);
        let shares = thousandths.map(|part| f64::from(part) / 1e3);
        shares
            .map(|share| Quantile {
                share,
                us: self.latencies.value_at_quantile(share) as f64 / 1e3,
            })
            .collect()
    }

    pub fn traffic(&self) -> Traffic {
        let offered = self.now.as_secs_f64() * f64::from(self.timing.backend.parallel());
        Traffic {
            name: self.timing.backend.to_string(),
            seconds: self.now.as_secs_f64(),
            reads_answered: self.latencies.len(),
            requests: self.requests,
            utilisation: if offered > 0.0 {
                self.busy.as_secs_f64() / offered
            } else {
                0.0
            },
            blocks_cancelled: self.cancelled,
            blocks_failed: self.failed,
        }
    }
}
