//! A table of streams with a doubling distance, in the manner of ZFS and AMP.

use super::{Extent, Plan, Prefetcher, continues};

struct Stream {
    last: Extent,
    continuations: u32,
    distance: u32,
}

pub struct Streams {
    count: usize,
    max: u32,
    after: u32,
    /// Most recent first.
    streams: Vec<Stream>,
}

impl Streams {
    pub fn new(count: u16, max: u16, after: u16) -> Self {
        Self {
            count: count.into(),
            max: max.into(),
            after: after.into(),
            streams: Vec::new(),
        }
    }
}

impl Prefetcher for Streams {
    fn read(&mut self, read: Extent, _: bool, plan: &mut Plan) {
        let mut stream = Stream {
            last: read,
            continuations: 0,
            distance: 0,
        };
        if let Some(rank) = self
            .streams
            .iter()
            .position(|stream| continues(read, stream.last))
        {
            let known = self.streams.remove(rank);
            stream.continuations = known.continuations.saturating_add(1);
            if stream.continuations >= self.after {
                stream.distance = (2 * known.distance).max(read.count).min(self.max);
                plan.prefetch(read.device, read.stop() as i64, stream.distance.into());
            }
        }
        self.streams.insert(0, stream);
        self.streams.truncate(self.count);
    }

    fn bytes(&self) -> usize {
        self.streams.capacity() * size_of::<Stream>()
    }
}
