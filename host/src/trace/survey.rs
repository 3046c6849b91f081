//! What kind of workload a trace is, whatever the buffer.

use std::collections::{BTreeMap, HashSet};
use std::time::Duration;

use serde::Serialize;

use super::units::BLOCK;
use super::{Op, Request};
use crate::size::ByteSize;

/// How many reads back a stream or a stride is followed.
const RECENT: usize = 64;

/// The requests longer than half of `up_to`, and no longer than it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct SizeClass {
    /// A power of two.
    pub up_to: ByteSize,
    /// Reads and writes.
    pub requests: u64,
}

/// A description of a trace. Blocks are 4 KiB.
///
/// A read is sequential, strided or neither. Whether it is repeated is a question apart.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Survey {
    /// The number of reads.
    pub reads: u64,
    /// The number of writes.
    pub writes: u64,
    /// The bytes of all reads.
    pub read_bytes: ByteSize,
    /// The bytes of all writes.
    pub written_bytes: ByteSize,
    /// The number of devices.
    pub devices: u64,
    /// From the earliest time to the latest.
    pub seconds: Option<f64>,
    /// The shortest request.
    pub min_length: ByteSize,
    /// The longest request.
    pub max_length: ByteSize,
    /// The classes that have a request, from the smallest.
    pub sizes: Vec<SizeClass>,
    /// The distinct blocks read or written.
    pub footprint: ByteSize,
    /// The distinct blocks read.
    pub read_footprint: ByteSize,
    /// Reads that carry on from one of the last 64, in either direction, in the block where it
    /// stopped or the next.
    pub sequential_reads: u64,
    /// Other reads whose start is the third at equal steps, with two of the last 64.
    pub strided_reads: u64,
    /// Reads of nothing but blocks that were read before.
    pub repeated_reads: u64,
}

/// A set of blocks, kept as extents so that the cost of a request does not depend on its size.
#[derive(Debug, Default)]
struct Extents {
    /// From a device and a first block to the block after the last. No two touch.
    ends: BTreeMap<(u64, u64), u64>,
}

impl Extents {
    /// Adds the blocks `first..end`, and returns how many were new.
    fn insert(&mut self, device: u64, mut first: u64, mut end: u64) -> u64 {
        let mut old = 0;
        while let Some((&(_, start), &stop)) =
            self.ends.range((device, 0)..=(device, end)).next_back()
            && stop >= first
        {
            if start <= first && end <= stop {
                return 0;
            }
            self.ends.remove(&(device, start));
            old += stop - start;
            (first, end) = (first.min(start), end.max(stop));
        }
        self.ends.insert((device, first), end);
        end - first - old
    }
}

#[derive(Clone, Copy, Debug)]
struct Recent {
    device: u64,
    offset: u64,
    first: u64,
    last: u64,
}

/// Makes a [`Survey`]. Its memory grows with the number of separate extents that are touched.
#[derive(Debug, Default)]
pub struct Surveyor {
    survey: Survey,
    devices: HashSet<u64>,
    times: Option<(Duration, Duration)>,
    /// Requests by the exponent of their class.
    sizes: Vec<u64>,
    touched: Extents,
    read: Extents,
    /// The latest first.
    recent: Vec<Recent>,
}

impl Surveyor {
    /// Counts a request. One of no length is ignored.
    pub fn add(&mut self, request: &Request) {
        let Some(beyond_first) = request.length.checked_sub(1) else {
            return;
        };
        let (first, last) = (
            request.offset / BLOCK,
            request.offset.saturating_add(beyond_first) / BLOCK,
        );
        self.count(request);
        let is_new = self.touch(request, first, last);
        if request.op == Op::Read {
            self.survey.repeated_reads += u64::from(!is_new);
            self.follow(Recent {
                device: request.device,
                offset: request.offset,
                first,
                last,
            });
        }
    }

    /// The survey of the requests added.
    pub fn finish(self) -> Survey {
        let classes = self
            .sizes
            .iter()
            .enumerate()
            .filter(|(_, requests)| **requests > 0);
        Survey {
            devices: self.devices.len() as u64,
            seconds: self
                .times
                .map(|(earliest, latest)| (latest - earliest).as_secs_f64()),
            sizes: classes
                .map(|(power, &requests)| SizeClass {
                    up_to: ByteSize(1 << power),
                    requests,
                })
                .collect(),
            ..self.survey
        }
    }

    fn count(&mut self, request: &Request) {
        let (survey, length) = (&mut self.survey, ByteSize(request.length));
        survey.min_length = if self.devices.is_empty() {
            length
        } else {
            survey.min_length.min(length)
        };
        survey.max_length = survey.max_length.max(length);
        let (requests, bytes) = match request.op {
            Op::Read => (&mut survey.reads, &mut survey.read_bytes.0),
            Op::Write => (&mut survey.writes, &mut survey.written_bytes.0),
        };
        *requests += 1;
        *bytes = bytes.saturating_add(length.0);
        self.devices.insert(request.device);
        if let Some(time) = request.time {
            let (earliest, latest) = self.times.unwrap_or((time, time));
            self.times = Some((earliest.min(time), latest.max(time)));
        }
        let power = length.0.checked_next_power_of_two().map_or(63, u64::ilog2) as usize;
        self.sizes.resize(self.sizes.len().max(power + 1), 0);
        self.sizes[power] += 1;
    }

    /// Marks the blocks, and says whether this is the first read of any.
    fn touch(&mut self, request: &Request, first: u64, last: u64) -> bool {
        let add = |extents: &mut Extents, footprint: &mut ByteSize| {
            let new = extents.insert(request.device, first, last + 1);
            footprint.0 = footprint.0.saturating_add(new.saturating_mul(BLOCK));
            new > 0
        };
        add(&mut self.touched, &mut self.survey.footprint);
        request.op == Op::Read && add(&mut self.read, &mut self.survey.read_footprint)
    }

    fn follow(&mut self, read: Recent) {
        let others = || {
            self.recent
                .iter()
                .filter(|other| other.device == read.device)
        };
        let joins = |low: &Recent, high: &Recent| {
            low.offset < high.offset && high.first.wrapping_sub(low.last) <= 1
        };
        if others().any(|other| joins(other, &read) || joins(&read, other)) {
            self.survey.sequential_reads += 1;
        } else {
            let starts: Vec<_> = others().map(|other| other.offset).collect();
            let is_middle = |(at, &start): (usize, &u64)| {
                let step = read.offset.wrapping_sub(start);
                step != 0 && starts[at + 1..].contains(&start.wrapping_sub(step))
            };
            self.survey.strided_reads += u64::from(starts.iter().enumerate().any(is_middle));
        }
        self.recent.truncate(RECENT - 1);
        self.recent.insert(0, read);
    }
}
