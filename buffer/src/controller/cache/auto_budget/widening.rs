//! Widens a miss to the region around it, or to the whole source.
//!
//! The reader's own blocks go first, in a request of their own. The rest of the region is a [`Job`],
//! which is fetched outward from the read whenever the backend is idle, and given up if the price rises.

use std::{collections::VecDeque, ops::Range};

use super::{
    FirstTouch,
    regions::{Age, Regions},
    whole_source::WholeSources,
};
use crate::{controller::fetch::BackendState, engine::Extent, predict::Plan};

/// Older jobs are far from what is being read now.
const MOST_JOBS: usize = 32;
/// A job is given up when a block costs so many times what it did at the start.
const PRICE_RISE: f64 = 2.0;
/// A region is at most this part of the buffer, and a whole source this.
const REGION_SHARE: u32 = 8;
const SOURCE_SHARE: u32 = 2;
/// A stream that has read so much is left to its window. It says nothing of other reads.
const STREAM_BYTES: u64 = 1 << 20;
/// A shorter request is no quicker.
const LEAST_REQUEST_BYTES: u64 = 256 << 10;
/// Where reads go on, they are so many times as likely to go up as down.
const FORWARD_BIAS: u64 = 4;
/// For a whole source the link's time counts so many times, as a wrong guess would hold it for long.
const WHOLE_MARKUP: f64 = 2.5;

pub(super) struct Terms {
    /// What a block costs in misses, and the part of that which is its time on the link.
    pub block_cost: f64,
    pub transfer_cost: f64,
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

pub(super) struct Widening {
    regions: Regions,
    whole: WholeSources,
    /// The newest first.
    jobs: VecDeque<Job>,
    line_shift: u32,
    probe_blocks: u64,
}

impl Widening {
    pub fn new(capacity: u32, line_shift: u32, probe_blocks: u64) -> Self {
        Self {
            regions: Regions::new(capacity),
            whole: WholeSources::default(),
            jobs: VecDeque::new(),
            line_shift,
            probe_blocks,
        }
    }

    pub fn bytes(&self) -> usize {
        self.regions.bytes() + self.whole.sources.allocation_size()
    }

    pub fn handle_read(&mut self, touch: &FirstTouch, terms: &Terms) {
        let (read, capacity) = (touch.extent, terms.capacity);
        let streamed = u64::from(touch.streamed.unwrap_or(0)) << self.line_shift;
        if streamed >= STREAM_BYTES || terms.size == Some(0) {
            return;
        }
        let largest = u64::from((capacity / REGION_SHARE).min(terms.limit));
        let source = self.whole.touch(touch, terms.clock, capacity);
        let size = terms.size.unwrap_or(source.highest);
        let age = Age {
            clock: terms.clock,
            lifetime: capacity,
        };
        let path = self.regions.touch(read, size, age, largest);

        let (mut block_cost, mut region) = (terms.block_cost, None);
        let is_fetched = source.fetched >= read.stop();
        if size > u64::from((capacity / SOURCE_SHARE).min(terms.limit)) {
            // The buffer cannot hold it all, so a region must be better than the source's average.
            block_cost = block_cost.max(f64::from(source.misses) / size as f64);
        } else if source.fetched * 2 <= size
            && !is_fetched
            && source.expected >= size as f64 * block_cost.max(WHOLE_MARKUP * terms.transfer_cost)
        {
            (source.fetched, region) = (size, Some(0..size));
        }
        if region.is_none() && (touch.absent.is_some() || !is_fetched) {
            region = self
                .regions
                .choose(&path, block_cost, size <= capacity.into(), terms.clock);
        }
        // The first widening is also what measures the link.
        if !std::mem::replace(&mut source.has_probed, terms.needs_probe) && terms.needs_probe {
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
        self.give_up(|job| is_own(job.device) && block_cost >= PRICE_RISE * job.block_cost);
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
        let least = (LEAST_REQUEST_BYTES >> self.line_shift).max(1);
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
        self.give_up(|job| context.is_none_or(|context| context == job.context));
    }

    fn give_up(&mut self, unwanted: impl Fn(&Job) -> bool) {
        for job in self.jobs.iter().filter(|job| unwanted(job)) {
            (self.whole.sources.entry(job.device)).and_modify(|source| source.fetched = 0);
        }
        self.jobs.retain(|job| !unwanted(job));
    }

    pub fn forget(&mut self, device: u16) {
        self.whole.sources.remove(&device);
        self.jobs.retain(|job| job.device != device);
    }
}
