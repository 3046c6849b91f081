//! Widens a miss to the region around it, or to the whole source.
//!
//! The reader's own blocks go first, in a request of their own. The rest of the region is a [`Job`],
//! which is fetched outward from the read whenever the backend is idle, and given up if the price rises.
//!
//! A whole source is a ski rental problem: each scattered miss pays a round trip of rent, and the
//! source is bought when the rent that is still to come nears the price of fetching it.

use std::{collections::VecDeque, ops::Range};

use hashbrown::HashMap;

use super::{FirstTouch, regions::Regions, tune};
use crate::{controller::fetch::BackendState, engine::Extent, predict::Plan};

/// Older jobs are far from what is being read now.
const MOST_JOBS: usize = 32;
/// A job is given up when a block costs so many times what it did at the start.
const PRICE_RISE: f64 = 4.0;
/// A region is at most this part of the buffer, and a whole source this.
const REGION_SHARE: u32 = 8;
const SOURCE_SHARE: u32 = 2;
/// A stream that has read so much is left to its window. It says nothing of other reads.
const STREAM_BYTES: u64 = 1 << 20;
/// A shorter request is no quicker.
const LEAST_REQUEST_BYTES: u64 = 256 << 10;
/// Where reads go on, they are so many times as likely to go up as down.
const FORWARD_BIAS: u64 = 4;
/// If every source's misses went on to double, so many times the misses so far would be expected.
const OPTIMISM: f64 = 6.0;

pub(super) struct Terms {
    /// In misses.
    pub block_cost: f64,
    /// The source's blocks, if known.
    pub size: Option<u64>,
    pub capacity: u32,
    /// The user's bound on what is fetched around a read.
    pub limit: u32,
    /// The blocks fetched so far.
    pub clock: u32,
    /// The link's bandwidth is unknown.
    pub needs_probe: bool,
}

struct Job {
    device: u16,
    context: u16,
    region: Range<u64>,
    /// What has been requested, which grows from `centre`.
    done: Range<u64>,
    centre: u64,
    block_cost: f64,
}

#[derive(Default)]
struct SourceState {
    /// The block after the highest that has been read.
    highest: u64,
    /// Reads that would have missed outside streams, reads that did miss, and the clock when both were
    /// last halved.
    misses: u32,
    real_misses: u32,
    since: u32,
    /// The blocks that were fetched as the whole source.
    fetched: u64,
}

pub(super) struct Widening {
    regions: Regions,
    sources: HashMap<u16, SourceState>,
    /// How many sources have had 1, 2, 4... misses.
    sources_reaching: [f32; 33],
    /// The newest first.
    jobs: VecDeque<Job>,
    line_shift: u32,
    probe_blocks: u64,
    has_probed: bool,
}

impl Widening {
    pub fn new(capacity: u32, line_shift: u32, probe_blocks: u64) -> Self {
        Self {
            regions: Regions::new(capacity),
            sources: HashMap::new(),
            sources_reaching: [0.0; 33],
            jobs: VecDeque::new(),
            line_shift,
            probe_blocks,
            has_probed: false,
        }
    }

    pub fn bytes(&self) -> usize {
        self.regions.bytes() + self.sources.allocation_size()
    }

    pub fn handle_read(&mut self, touch: &FirstTouch, terms: &Terms) {
        let (read, capacity) = (touch.extent, terms.capacity);
        let streamed = u64::from(touch.streamed.unwrap_or(0)) << self.line_shift;
        if streamed as f64 >= tune("STREAM", 1.0) * STREAM_BYTES as f64 || terms.size == Some(0) {
            return;
        }
        let largest =
            u64::from((capacity / tune("SHARE", REGION_SHARE.into()) as u32).min(terms.limit));
        let path = self.regions.touch(read, terms.clock, capacity, largest);
        let source = self.sources.entry(read.device).or_insert(SourceState {
            since: terms.clock,
            ..SourceState::default()
        });
        if terms.clock.wrapping_sub(source.since) > capacity {
            (source.misses, source.real_misses) = (source.misses / 2, source.real_misses / 2);
            (source.since, source.fetched) = (terms.clock, 0);
        }
        source.highest = source.highest.max(read.stop());
        let size = terms.size.unwrap_or(source.highest);
        let is_scattered = touch.streamed.is_none();
        source.misses = source.misses.saturating_add(is_scattered.into());
        source.real_misses += u32::from(touch.absent.is_some());
        let octave = source.misses.max(1).ilog2() as usize;
        if is_scattered && source.misses.is_power_of_two() {
            self.sources_reaching[octave] += 1.0;
        }

        let mut block_cost = terms.block_cost;
        let is_fetched = source.fetched >= read.stop();
        let mut region = None;
        if size > u64::from((capacity / SOURCE_SHARE).min(terms.limit)) {
            // The buffer cannot hold it all, so a region must be better than the source's average.
            block_cost =
                block_cost.max(tune("AVG", 1.0) * f64::from(source.real_misses) / size as f64);
        } else if source.fetched * 2 <= size && !is_fetched {
            let [reached, doubled] = [octave, octave + 1].map(|at| self.sources_reaching[at]);
            let chance = f64::from((doubled + 1.0) / (reached + 1.0));
            let expected = tune("OPT", OPTIMISM) * chance * (f64::from(source.misses) - 0.9);
            if expected >= size as f64 * block_cost {
                (source.fetched, region) = (size, Some(0..size));
            }
        }
        if region.is_none() && (touch.absent.is_some() || !is_fetched) {
            region = self.regions.choose(&path, block_cost, terms.clock);
        }
        // The first widening is also what measures the link.
        if !std::mem::replace(&mut self.has_probed, terms.needs_probe) && terms.needs_probe {
            let size = self.probe_blocks.min(largest).max(1);
            let start = read.first / size * size;
            region = region.or(Some(start..start + size));
        }
        self.add_job(touch, region, terms.block_cost);
    }

    /// A miss in a region that is still being fetched moves its job to where the reader now is.
    fn add_job(&mut self, touch: &FirstTouch, region: Option<Range<u64>>, block_cost: f64) {
        let (device, centre) = (touch.extent.device, touch.extent.stop() - 1);
        let covers = |job: &Job| job.device == device && job.region.contains(&centre);
        let unfinished = (self.jobs.iter().position(covers)).filter(|_| touch.absent.is_some());
        let unfinished = unfinished.and_then(|place| self.jobs.remove(place));
        let regions = [
            unfinished.map(|job| (job.region, job.block_cost)),
            region.map(|it| (it, block_cost)),
        ];
        for (region, block_cost) in regions.into_iter().flatten() {
            self.jobs.truncate(MOST_JOBS - 1);
            self.jobs.push_front(Job {
                device,
                context: touch.context,
                done: centre.min(region.end)..centre.min(region.end),
                region,
                centre,
                block_cost,
            });
        }
    }

    pub fn has_work(&self) -> bool {
        !self.jobs.is_empty()
    }

    /// Plans the next request of the newest job, and returns its context.
    pub fn plan(
        &mut self,
        backend: &BackendState,
        block_cost: f64,
        is_own: impl Fn(u16) -> bool,
        plan: &mut Plan,
    ) -> Option<u16> {
        (self.jobs).retain(|job| !is_own(job.device) || block_cost < PRICE_RISE * job.block_cost);
        let place = self.jobs.iter().position(|job| is_own(job.device))?;
        let job = &mut self.jobs[place];
        job.region.end = job.region.end.min(plan.end(job.device)).max(job.done.end);
        let (above, below) = (
            job.done.end.saturating_sub(job.centre),
            job.centre - job.done.start,
        );
        let goes_up = job.done.start == job.region.start
            || (job.done.end < job.region.end && above <= FORWARD_BIAS * below + self.probe_blocks);
        // Short requests near the reader arrive sooner, and long ones further off need fewer slots.
        let least =
            ((LEAST_REQUEST_BYTES as f64 * tune("LEAST", 1.0)) as u64 >> self.line_shift).max(1);
        let length = (if goes_up { above } else { below } / 2).max(least);
        let length = 1 << length.min(backend.request_blocks.into()).ilog2();
        let part = if goes_up {
            let end = ((job.done.end + length / 2) / length + 1) * length;
            std::mem::replace(&mut job.done.end, end.min(job.region.end))..end.min(job.region.end)
        } else {
            let start = (job.done.start - 1) / length * length;
            start.max(job.region.start)
                ..std::mem::replace(&mut job.done.start, start.max(job.region.start))
        };
        let (context, count) = (job.context, (part.end - part.start) as u32);
        plan.prefetch_extent(Extent::new(job.device, part.start, count));
        if job.done == job.region {
            self.jobs.remove(place);
        }
        Some(context)
    }

    pub fn cancel(&mut self, context: Option<u16>) {
        let sources = &mut self.sources;
        self.jobs.retain(|job| {
            let stays = context.is_some_and(|context| context != job.context);
            if let Some(source) = sources.get_mut(&job.device).filter(|_| !stays) {
                source.fetched = 0;
            }
            stays
        });
    }

    pub fn forget(&mut self, device: u16) {
        self.sources.remove(&device);
        self.jobs.retain(|job| job.device != device);
    }
}
