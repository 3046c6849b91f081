//! Attaches sources, and takes fetches through their schedulers to the workers and back.

use std::{collections::VecDeque, io, sync::Arc};

use super::{lane::Lane, state::State, worker};
use crate::{
    backend::Backend,
    controller::{Fetch, Job, Owner, Scheduler, Transfer, Waiter},
    engine::{BlockData, Extent},
};

/// Each request at a backend has a thread.
const MOST_PARALLEL: u32 = 256;

impl State {
    pub fn lane(&mut self, device: u16) -> &mut Lane {
        self.lanes
            .get_mut(&device)
            .expect("a lane outlives its handles, reads and workers")
    }

    /// When the numbers have run out, the buffer is emptied so that retired ones can serve again.
    fn number(&mut self) -> io::Result<u16> {
        if let Ok(number) = self.core.interceptor.number(self.numbers.given) {
            self.numbers.given += 1;
            return Ok(number);
        }
        if self.numbers.free.is_empty() && !self.numbers.retired.is_empty() {
            self.survive(|core| core.restart(None));
            self.numbers.free = std::mem::take(&mut self.numbers.retired);
        }
        let message = format!("a buffer takes {} sources at a time", self.lanes.len());
        self.numbers
            .free
            .pop()
            .ok_or_else(|| io::Error::new(io::ErrorKind::QuotaExceeded, message))
    }

    pub fn attach(&mut self, backend: Arc<dyn Backend>) -> io::Result<u16> {
        let (size, block_bytes) = (backend.size(), 1 << self.line_shift);
        let blocks = size.div_ceil(block_bytes);
        if blocks > 1 << self.core.engine().profile().block_bits || size > i64::MAX as u64 {
            let message = format!(
                "{}: its {size} bytes are more than the engine can address",
                backend.name()
            );
            return Err(io::Error::new(io::ErrorKind::FileTooLarge, message));
        }
        let device = self.number()?;
        let name = backend.name().to_lowercase();
        let listed = |listed: &String| {
            name.ends_with(&format!(
                ".{}",
                listed.trim_start_matches('.').to_lowercase()
            ))
        };
        let skipped = size < self.settings.smallest_source.0
            || self.settings.skip_extensions.iter().any(listed);
        self.core.limit(device, if skipped { 0 } else { blocks });

        let mut scheduler = Scheduler::new(
            &self.settings,
            backend.parallel().clamp(1, MOST_PARALLEL),
            block_bytes,
        );
        scheduler.split_demand();
        let lane = Lane {
            backend,
            scheduler,
            ready: VecDeque::new(),
            work: Arc::default(),
            workers: 0,
            idle: 0,
            detached: false,
        };
        self.lanes.insert(device, lane);
        Ok(device)
    }

    pub fn detach(&mut self, device: u16) {
        self.core.limit(device, 0);
        self.abandon_reads(device);
        let queued = self.lane(device).scheduler.cancel(|_| true);
        self.release(queued);
        self.lane(device).detached = true;
        self.lane(device).work.notify_all();
        self.retire(device);
    }

    pub fn retire(&mut self, device: u16) {
        let lane = self.lane(device);
        if lane.detached && lane.workers == 0 {
            self.numbers.retired.push(device);
            self.lanes.remove(&device);
        }
    }

    /// Hands the core's fetches to their schedulers, after a read by handle `id`.
    pub fn schedule(&mut self, id: u64, waiter: Waiter) {
        let (mut fetches, now) = (Vec::new(), self.now);
        self.core.take_fetches(&mut fetches);
        let mut devices: Vec<_> = self
            .readers
            .get(&id)
            .map(|reader| reader.device)
            .into_iter()
            .collect();
        for fetch in fetches {
            if let Some(reader) = self.readers.get_mut(&id).filter(|_| !fetch.demand) {
                reader.remember(fetch.extent);
            }
            devices.push(fetch.extent.device);
            self.lane(fetch.extent.device)
                .scheduler
                .add(fetch, waiter, now);
        }
        devices.dedup();
        let left = self.core.take_left();
        for device in devices {
            let unwanted = self.lane(device).scheduler.unwanted(&left);
            self.release(unwanted);
            self.dispatch(device);
        }
    }

    pub fn cancel(&mut self, gone: impl Fn(Owner) -> bool) {
        let queued = self
            .lanes
            .values_mut()
            .flat_map(|lane| lane.scheduler.cancel(&gone))
            .collect();
        self.release(queued);
    }

    fn release(&mut self, cancelled: Vec<Fetch>) {
        for fetch in cancelled {
            self.stats.prefetched_cancelled += u64::from(fetch.extent.count);
            self.survive(|core| core.release(&fetch));
        }
    }

    /// Starts what the backend has room for.
    pub fn dispatch(&mut self, device: u16) {
        let (now, shared) = (self.now, self.shared.clone());
        let lane = self.lane(device);
        while let Some(transfer) = lane.scheduler.next(now) {
            lane.ready.push_back(transfer);
            lane.work.notify_one();
        }
        while lane.ready.len() > lane.idle
            && let Some(shared) = shared.upgrade()
        {
            if let Err(error) = worker::start(shared, device, lane) {
                return tracing::warn!(
                    "cannot start a thread to read {}: {error}",
                    lane.backend.name()
                );
            }
            (lane.workers, lane.idle) = (lane.workers + 1, lane.idle + 1);
        }
    }

    /// Ends a request: its blocks land in the buffer, and its readers take them from here.
    pub fn finish(&mut self, transfer: &Transfer, outcome: io::Result<Vec<BlockData>>) {
        let (device, now) = (transfer.extent.device, self.now);
        let flights = self
            .lane(device)
            .scheduler
            .finish(transfer, outcome.is_err(), now);
        match (outcome, transfer.job) {
            (Ok(blocks), job) => {
                let of = |part: Extent| {
                    &blocks[(part.first - transfer.extent.first) as usize..][..part.count as usize]
                };
                for flight in flights {
                    self.core.fill(&flight.fetch, of(flight.fetch.extent));
                    for (waiter, part) in flight.waiters {
                        self.deliver(waiter, part.blocks().zip(of(part).iter().cloned()));
                    }
                }
                self.survive(|core| core.settle());
                if let Job::Retry(waiter) = job {
                    self.core.count_retry(transfer.extent);
                    self.deliver(waiter, transfer.extent.blocks().zip(blocks));
                }
            }
            (Err(error), Job::Retry(waiter)) => self.fail(waiter, error),
            (Err(_), _) => {
                for fetch in flights.iter().map(|flight| &flight.fetch) {
                    self.stats.prefetched_failed += if fetch.demand {
                        0
                    } else {
                        fetch.extent.count.into()
                    };
                    self.survive(|core| core.release(fetch));
                }
            }
        }
        self.dispatch(device);
    }
}
