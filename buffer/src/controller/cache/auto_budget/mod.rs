//! `--budget auto`: prefetch that is priced in time.
//!
//! On slow storage the scarce thing is round trips, not bytes. [`AutoBudget`] works out the *break-even
//! size*: how many blocks may be fetched in vain for each round trip that a reader is spared. It is large
//! on an object store, and small on a narrow link or in a buffer whose evictions cost hits. The scorer's
//! price, the streams' windows, the widening of misses and the replay of a recorded run all follow from it.

mod drop_behind;
mod eviction_cost;
mod extent_queue;
mod recorded_run;
mod regions;
mod whole_source;
mod widening;

use self::{
    drop_behind::DropBehind, eviction_cost::EvictionCost, extent_queue::ExtentQueue,
    recorded_run::RecordedRun, widening::Widening,
};
use super::counters::Counters;
use crate::{
    controller::fetch::{BackendState, Reason},
    engine::{Extent, Kind, LineState, Record},
    lru::Key,
    predict::Plan,
};

/// The break-even size on any link. Idle bandwidth is nearly free, but stores bill for bytes.
const MOST_BREAK_EVEN_BYTES: u64 = 10 << 20;
/// The break-even size is at most this part of the buffer.
const BUFFER_PER_BREAK_EVEN: f64 = 32.0;
/// The break-even size until the link has been measured, and what is fetched to measure it.
const PROBE_BYTES: u64 = 1 << 20;
/// Speculation counts on this part of the link, and leaves the rest to demand.
const LINK_SHARE: f64 = 0.5;
/// Unread widenings are protected from eviction while they fill less than this part of the buffer.
const WIDENED_SHARE: u32 = 2;
/// The scorer's guesses are small requests, so a block of theirs costs so many times a widening's.
const SCORER_MARKUP: f64 = 2.0;
/// Without saving a round trip, the scorer may waste so many bytes, and this share of what reads need.
const FREE_WASTE: (u64, f64) = (512 << 10, 0.04);
/// After so many misses in a row, while so many reads wait at a time, the scorer sees only one read in
/// so many. It is achieving nothing, and its time would delay the other reads.
const FUTILE: (u32, f64, u64) = (256, 4.0, 8);
/// The scorer's allowance is at most so many times the largest break-even size, so that a good phase
/// does not pay for a long bad one.
const MOST_ALLOWANCE: f64 = 16.0;
/// From this speed of the link on, fetching a block again takes about as long as getting fresh memory.
const FAST_BYTES_PER_SECOND: u64 = 200 << 20;

/// A read that is the first to touch one of its blocks. Without prefetch it would have missed.
#[derive(Clone, Copy)]
pub(super) struct FirstTouch {
    pub extent: Extent,
    pub context: u16,
    /// Its first block that had no line.
    pub absent: Option<u64>,
    /// The blocks that its stream has read, if it has one. A stride counts only once it is long.
    pub streamed: Option<u32>,
}

impl FirstTouch {
    pub fn of(extent: Extent, context: u16, records: &[Record]) -> Option<Self> {
        let found = || records.iter().filter(|record| record.is(Kind::Found));
        let absent = found().find(|record| record.state() == LineState::Absent);
        let touch = Self {
            extent,
            context,
            absent: absent.map(|record| record.first),
            streamed: None,
        };
        (absent.is_some() || found().any(|record| record.state().is_unused())).then_some(touch)
    }
}

/// What the other predictors may spend on one read.
#[derive(Clone, Copy)]
pub(super) struct Terms {
    /// In blocks. Like the scorer's, they are none where a recorded run already says what comes next.
    pub stream_break_even: f64,
    /// The scorer's blocks, and its price as the logarithm of misses saved for each block wasted.
    pub scorer: (u64, f32),
    pub skips_scorer: bool,
}

pub(super) struct AutoBudget {
    line_shift: u32,
    eviction: EvictionCost,
    drop_behind: DropBehind,
    widening: Widening,
    recorded: RecordedRun,
    /// The blocks that may have been fetched in vain by now.
    earned: f64,
    needed: u64,
    /// The most that the blocks fetched have been. Their count falls when a prefetch is cancelled.
    clock: u64,
    misses_in_a_row: u32,
    /// The latest widenings.
    widened: ExtentQueue,
}

impl AutoBudget {
    /// For a buffer of up to `capacity` lines. `history` is a recorded run, in order.
    pub fn new(capacity: u32, line_shift: u32, history: Vec<Extent>) -> Self {
        let blocks = |bytes: u64| (bytes >> line_shift).max(1);
        Self {
            line_shift,
            eviction: EvictionCost::new(capacity),
            drop_behind: DropBehind::default(),
            widening: Widening::new(capacity, line_shift, blocks(PROBE_BYTES)),
            recorded: RecordedRun::new(history, 3 * blocks(MOST_BREAK_EVEN_BYTES)),
            earned: blocks(FREE_WASTE.0 + PROBE_BYTES) as f64,
            needed: 0,
            clock: 0,
            misses_in_a_row: 0,
            widened: ExtentQueue::default(),
        }
    }

    pub fn bytes(&self) -> usize {
        self.eviction.bytes() + self.widening.bytes() + self.recorded.bytes()
    }

    pub fn handle_records(&mut self, records: &[Record], capacity: u32) {
        for record in records.iter().filter(|record| record.is(Kind::Evicted)) {
            self.eviction.handle_eviction(record.extent(), capacity);
        }
    }

    fn blocks(&self, bytes: u64) -> f64 {
        bytes as f64 / f64::from(1u32 << self.line_shift)
    }

    fn least_cost(&self) -> f64 {
        1.0 / self.blocks(MOST_BREAK_EVEN_BYTES)
    }

    /// The time that a block takes on the link, in round trips.
    fn transfer_cost(&self, backend: &BackendState) -> f64 {
        match backend.bandwidth {
            Some(bandwidth) => {
                (backend.waiting_reads / (LINK_SHARE * bandwidth * backend.latency)).min(1.0)
            }
            None => 1.0 / self.blocks(PROBE_BYTES),
        }
    }

    /// The misses that one block costs if it is fetched in vain, by its transfer and by what it evicts.
    fn block_cost(&self, backend: &BackendState, capacity: u32) -> f64 {
        // The choice for a busy disk counts the transfer itself.
        let transfer = if backend.is_contended() {
            0.0
        } else {
            self.transfer_cost(backend)
        };
        transfer
            .max(self.least_cost())
            .max(BUFFER_PER_BREAK_EVEN / f64::from(capacity))
            + self.eviction.misses_per_block(capacity)
    }

    /// Learns from a read, and plans its widening. `needed` is what would have been fetched so far
    /// without prefetch, and `limit` the most blocks that may be fetched around a read.
    pub fn handle_read(
        &mut self,
        touch: Option<FirstTouch>,
        backend: &BackendState,
        (needed, counters): (u64, &Counters),
        (capacity, limit): (u32, u32),
        plan: &mut Plan,
    ) -> Terms {
        let cost = self.block_cost(backend, capacity);
        self.clock = self.clock.max(counters.blocks_fetched);
        let mut is_recorded = false;
        self.earned += FREE_WASTE.1 * (needed - std::mem::replace(&mut self.needed, needed)) as f64;
        if let Some(touch) = touch {
            match touch.absent {
                Some(block) => self.eviction.handle_miss(touch.extent.device, block),
                None => self.earned += 1.0 / cost,
            }
            self.misses_in_a_row = touch
                .absent
                .map_or(0, |_| self.misses_in_a_row.saturating_add(1));
            let size = plan.size(touch.extent.device);
            let may_drop = size.is_some_and(|size| size > capacity.into())
                && backend.proven_bandwidth >= self.blocks(FAST_BYTES_PER_SECOND);
            let streamed = touch.streamed.filter(|_| may_drop).unwrap_or(0);
            (self.drop_behind).handle_read(touch.extent, streamed, capacity, plan);
            is_recorded = self.recorded.handle_read(&touch, 1.0 / cost, capacity);
            if !is_recorded && !backend.is_contended() {
                let terms = widening::Terms {
                    block_cost: cost,
                    transfer_cost: self.transfer_cost(backend),
                    size,
                    capacity,
                    limit,
                    clock: self.clock as u32,
                    needs_probe: backend.bandwidth.is_none(),
                };
                self.widening.handle_read(&touch, &terms);
            }
        }
        let wasted = counters.blocks_fetched as f64 - needed as f64;
        let most = MOST_ALLOWANCE * self.blocks(MOST_BREAK_EVEN_BYTES);
        self.earned = self.earned.clamp(wasted - most, wasted + most);
        let price = libm::log(cost * SCORER_MARKUP) as f32;
        let is_futile = self.misses_in_a_row > FUTILE.0 && backend.waiting_reads > FUTILE.1;
        let is_unsampled = |it: FirstTouch| !Key::of(it.extent).mixed().is_multiple_of(FUTILE.2);
        let (stream_break_even, allowance) = match is_recorded {
            true => (0.0, 0),
            false => (1.0 / cost, (self.earned - wasted) as u64),
        };
        Terms {
            stream_break_even,
            scorer: (allowance, price),
            skips_scorer: is_futile && touch.is_some_and(is_unsampled),
        }
    }

    pub fn has_work(&self, capacity: u32) -> bool {
        self.widening.has_work() || self.recorded.has_work(capacity)
    }

    /// Chooses what to fetch with a backend's idle capacity, for the devices that `is_own` accepts.
    /// Returns why and for which context.
    pub fn speculate(
        &mut self,
        backend: &BackendState,
        capacity: u32,
        is_own: impl Fn(u16) -> bool,
        plan: &mut Plan,
    ) -> Option<(Reason, u16)> {
        if let Some(context) = self.recorded.plan(backend, capacity, &is_own, plan) {
            return Some((Reason::RecordedRun, context));
        }
        let cost = self.block_cost(backend, capacity);
        let context = self.widening.plan(backend, cost, &is_own, plan)?;
        Some((Reason::Widening, context))
    }

    /// Takes the extents of a widening, and returns earlier ones whose unread blocks should now be the
    /// first to leave. That keeps a flood of speculation from evicting what has been read.
    pub fn age(&mut self, new: impl Iterator<Item = Extent>, capacity: u32) -> Vec<Extent> {
        new.for_each(|extent| self.widened.push(extent));
        std::iter::from_fn(|| self.widened.pop_over(capacity / WIDENED_SHARE)).collect()
    }

    /// The blocks that the sizer must leave, because its curve sees reuse and not the room that
    /// prefetch needs.
    pub fn least_capacity(&self, backend: &BackendState) -> u32 {
        (BUFFER_PER_BREAK_EVEN / self.transfer_cost(backend).max(self.least_cost())) as u32
    }

    /// A reader has closed, or all have.
    pub fn cancel(&mut self, context: Option<u16>) {
        self.widening.cancel(context);
        self.recorded.pause(context);
    }

    /// A source has gone.
    pub fn forget(&mut self, device: u16) {
        self.widening.forget(device);
        self.drop_behind.forget(device);
    }
}
