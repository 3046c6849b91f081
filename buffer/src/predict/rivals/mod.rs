//! Hand-tuned prefetchers, to compare with. `docs/rivals.md` has their rules.
//!
//! Their tables have no limit, so that memory never holds one back.

mod leap;
mod linux;
mod mithril;
mod streams;
mod successor;

use super::Plan;
use crate::{
    engine::{Extent, Record},
    policy::Rival,
};

pub(crate) trait Prefetcher: Send {
    /// Called once the read's own blocks are in the buffer.
    fn read(&mut self, read: Extent, hit: bool, plan: &mut Plan);

    /// Sees every record of the engine.
    fn handle_records(&mut self, _records: &[Record]) {}

    /// The memory that its tables hold.
    fn bytes(&self) -> usize {
        0
    }
}

pub(crate) fn build(rival: Rival) -> Box<dyn Prefetcher> {
    match rival {
        Rival::Window(blocks) => Box::new(Window(blocks.into())),
        Rival::Chunk(blocks) => Box::new(Chunk(blocks.max(1).into())),
        Rival::Linux(max) => Box::new(linux::Linux::new(max)),
        Rival::Streams { count, max, after } => Box::new(streams::Streams::new(count, max, after)),
        Rival::Leap(depth) => Box::new(leap::Leap::new(depth)),
        Rival::Successor(reads) => Box::new(successor::Successor::new(reads)),
        Rival::Mithril(support) => Box::new(mithril::Mithril::new(support)),
    }
}

/// Whether `read` starts in the last block of `earlier`, or in the next.
fn continues(read: Extent, earlier: Extent) -> bool {
    read.device == earlier.device && (earlier.stop() - 1..=earlier.stop()).contains(&read.first)
}

struct Window(i64);

impl Prefetcher for Window {
    fn read(&mut self, read: Extent, _: bool, plan: &mut Plan) {
        plan.prefetch(read.device, read.stop() as i64, self.0);
    }
}

struct Chunk(u64);

impl Prefetcher for Chunk {
    fn read(&mut self, read: Extent, hit: bool, plan: &mut Plan) {
        if !hit {
            let (first, stop) = (
                read.first - read.first % self.0,
                read.stop().next_multiple_of(self.0),
            );
            plan.prefetch(read.device, first as i64, (stop - first) as i64);
        }
    }
}
