//! A replay on a virtual clock.
//!
//! The [`Simulation`] paces the reader, times each of the controller's requests by the model of the
//! backend, and measures the reads' latencies.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BinaryHeap},
    io,
    time::Duration,
};

use hashbrown::HashMap;
use hdrhistogram::Histogram;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::{
    Error, Latency, Pace, Quantile, Timing, Traffic, backend_model::SimulatedBackend,
    checked::Checked, verifier::Expected,
};
use crate::{
    controller::{self, ReadId, Reason, Span, Totals},
    engine::{BlockData, Engine},
    trace::{Op, Request},
};

/// A request that the simulated backend was given.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Served {
    pub request: controller::Request,
    pub started: Duration,
    pub ended: Duration,
    pub failed: bool,
}

pub(super) struct Simulation {
    timing: Timing,
    now: Duration,
    backend: SimulatedBackend,
    /// By the time that they end, each with the bytes that the storage held at its start.
    running: BTreeMap<(Duration, u64), (Served, Vec<BlockData>)>,
    pub served: Option<Vec<Served>>,
    expected: HashMap<ReadId, Expected>,
    /// When each of the reader's idle slots is done thinking.
    idle: BinaryHeap<Reverse<Duration>>,
    first_time: Option<Duration>,
    random: Pcg64Mcg,
    /// In nanoseconds.
    latencies: Histogram<u64>,
    busy: Duration,
    requests: u64,
}

impl Simulation {
    pub fn new(timing: Timing, block_bytes: u64) -> Result<Self, Error> {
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
            backend: SimulatedBackend::new(timing.backend, block_bytes),
            running: BTreeMap::new(),
            served: None,
            expected: HashMap::new(),
            idle: (0..depth).map(|_| Reverse(Duration::ZERO)).collect(),
            first_time: None,
            random: Pcg64Mcg::seed_from_u64(1),
            latencies: Histogram::new(3).expect("three figures are within the limit"),
            busy: Duration::ZERO,
            requests: 0,
        })
    }

    /// Runs the clock up to the request's arrival, and makes it. Says whether it is a read that missed.
    #[inline(never)]
    pub fn step<E: Engine>(
        &mut self,
        checked: &mut Checked<E>,
        request: &Request,
        span: Span,
    ) -> Result<bool, Error> {
        self.await_turn(checked, request)?;
        checked.controller.handle_timeout(self.now);
        checked.log(None)?;
        let (controller, extent) = (&mut checked.controller, span.extent);
        if request.op == Op::Write {
            controller.handle_write(self.now, extent, false);
            controller.queue_write(self.now, extent);
            checked.log(Some(('W', extent, "")))?;
            return self.poll(checked).map(|()| false);
        }
        let (read, hit) = controller.handle_read(self.now, 0, span, request.length);
        let expected = checked
            .disk
            .as_ref()
            .map(|disk| (read, disk.expect(extent)));
        self.expected.extend(expected);
        checked.log_read(extent, hit)?;
        self.poll(checked)?;
        checked.controller.handle_idle();
        self.poll(checked).map(|()| !hit)
    }

    /// Cancels the queued prefetch, and runs the clock until all else has ended.
    pub fn drain<E: Engine>(&mut self, checked: &mut Checked<E>) -> Result<(), Error> {
        checked.controller.cancel_prefetch();
        self.poll(checked)?;
        while !self.running.is_empty() || checked.controller.has_waiting_reads() {
            self.run_next(checked, None)?;
        }
        Ok(())
    }

    fn await_turn<E: Engine>(
        &mut self,
        checked: &mut Checked<E>,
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
        while !self.run_next(checked, traced.or(self.idle.peek().map(|slot| slot.0)))? {}
        self.idle.pop();
        Ok(())
    }

    /// Moves the clock to the next event, and says whether that is the reader's `turn`.
    fn run_next<E: Engine>(
        &mut self,
        checked: &mut Checked<E>,
        turn: Option<Duration>,
    ) -> Result<bool, Error> {
        let end = self.running.first_key_value().map(|(&(end, _), _)| end);
        let timeout = checked.controller.poll_timeout();
        let next = [end, timeout, turn].into_iter().flatten().min();
        self.advance(next.unwrap_or(self.now));
        if let Some(first) = self.running.first_entry().filter(|_| next == end) {
            let (served, blocks) = first.remove();
            self.complete(checked, served, blocks);
        } else if next.is_some() && next == timeout {
            checked.controller.handle_timeout(self.now);
        } else {
            return Ok(true);
        }
        self.poll(checked).map(|()| false)
    }

    fn advance(&mut self, to: Duration) {
        self.busy = self.busy.saturating_add(
            to.saturating_sub(self.now)
                .saturating_mul(self.running.len() as u32),
        );
        self.now = self.now.max(to);
    }

    /// Starts the controller's requests, and takes its answers.
    fn poll<E: Engine>(&mut self, checked: &mut Checked<E>) -> Result<(), Error> {
        while let Some(request) = checked.controller.poll_request() {
            let served = Served {
                request,
                started: self.now,
                ended: self.backend.start(self.now, request.extent),
                failed: self.timing.failures > 0.0 && self.random.random_bool(self.timing.failures),
            };
            let disk = (checked.disk.as_ref()).filter(|_| request.reason != Reason::Write);
            let blocks = disk.map_or(Vec::new(), |disk| disk.read(request.extent));
            self.requests += 1;
            self.served.iter_mut().for_each(|all| all.push(served));
            (self.running).insert((served.ended, self.requests), (served, blocks));
        }
        // In the models, a request that has started runs to its end.
        while checked.controller.poll_abort().is_some() {}
        checked.log(None)?;
        while let Some(answer) = checked.controller.poll_answer() {
            let nanoseconds = answer.latency.as_nanos().min(1 << 60) as u64;
            if self.latencies.record(nanoseconds).is_err() {
                self.latencies.saturating_record(nanoseconds);
            }
            self.rest();
            let blocks = answer.result.unwrap_or_default();
            checked.verify(self.expected.remove(&answer.read), &blocks)?;
        }
        Ok(())
    }

    fn complete<E: Engine>(
        &mut self,
        checked: &mut Checked<E>,
        Served {
            request, failed, ..
        }: Served,
        blocks: Vec<BlockData>,
    ) {
        if request.reason == Reason::Write && !failed {
            // The storage takes the bytes at the last moment, which is the hardest case.
            (checked.disk.iter_mut()).for_each(|disk| disk.write(request.extent));
            (checked.controller).handle_write(self.now, request.extent, true);
            self.rest();
        }
        let result = match failed {
            true => Err(io::ErrorKind::Other.into()),
            false => Ok(blocks),
        };
        (checked.controller).handle_completion(self.now, &request, result);
    }

    /// The slot of a request that has been answered starts to think.
    fn rest(&mut self) {
        if let Pace::Closed { think, .. } = self.timing.pace {
            self.idle.push(Reverse(self.now + think));
        }
    }

    pub fn latency(&self, totals: &Totals) -> Latency {
        let quantile = |share| self.latencies.value_at_quantile(share) as f64 / 1e3;
        let mean = totals.waited.as_secs_f64() * 1e6 / self.latencies.len().max(1) as f64;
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

    pub fn traffic(&self, totals: &Totals) -> Traffic {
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
            blocks_cancelled: totals.blocks_cancelled,
            blocks_failed: totals.blocks_failed,
            blocks_in_gaps: totals.blocks_in_gaps,
            seconds_waited: totals.waited.as_secs_f64(),
        }
    }
}
