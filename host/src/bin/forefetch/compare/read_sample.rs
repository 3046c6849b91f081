//! An even sample of a run's reads, for the chart of address over time.

use forefetch::trace::Request;

/// Enough for a picture, and few enough for a page.
const MOST: usize = 3000;

#[derive(Clone, Copy)]
pub struct Point {
    pub read: u64,
    pub device: u64,
    pub offset: u64,
    pub missed: bool,
}

#[derive(Default)]
pub struct Sample {
    pub points: Vec<Point>,
    reads: u64,
    /// One read in 2^n is kept.
    thinning: u32,
}

impl Sample {
    pub fn add(&mut self, request: &Request, missed: bool) {
        // By a hash, as a fixed step could fall in with the trace's own rhythm.
        let kept = |read: u64, thinning: u32| {
            read.wrapping_mul(0x9E37_79B9_7F4A_7C15).leading_zeros() >= thinning
        };
        self.reads += 1;
        if kept(self.reads, self.thinning) {
            self.points.push(Point {
                read: self.reads,
                device: request.device,
                offset: request.offset,
                missed,
            });
        }
        if self.points.len() > MOST {
            self.thinning += 1;
            self.points.retain(|point| kept(point.read, self.thinning));
        }
    }
}
