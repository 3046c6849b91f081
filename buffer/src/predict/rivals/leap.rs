//! The majority's delta, after Al Maruf and Chowdhury, "Effectively Prefetching Remote Memory with
//! Leap", USENIX ATC 2020.

use std::collections::VecDeque;

use super::{Extent, Plan, Prefetcher};

const WINDOWS: [usize; 3] = [8, 16, 32];

pub struct Leap {
    depth: i64,
    last: Option<Extent>,
    /// Newest first. A change of device has no delta.
    deltas: VecDeque<Option<i64>>,
}

impl Leap {
    pub fn new(depth: u16) -> Self {
        Self {
            depth: depth.into(),
            last: None,
            deltas: VecDeque::new(),
        }
    }

    /// Boyer and Moore's vote, and then a count of the winner.
    fn majority(&self, window: usize) -> Option<i64> {
        let recent = || self.deltas.iter().take(window);
        let (winner, _) = recent().fold((None, 0), |(winner, lead), &delta| match lead {
            0 => (delta, 1),
            _ => (winner, if delta == winner { lead + 1 } else { lead - 1 }),
        });
        winner.filter(|_| recent().filter(|&&delta| delta == winner).count() > window / 2)
    }
}

impl Prefetcher for Leap {
    fn read(&mut self, read: Extent, _: bool, plan: &mut Plan) {
        if let Some(last) = self.last.replace(read) {
            self.deltas.truncate(WINDOWS[2] - 1);
            self.deltas.push_front(
                (last.device == read.device).then(|| read.first as i64 - last.first as i64),
            );
        }
        if let Some(delta) = WINDOWS.into_iter().find_map(|window| self.majority(window)) {
            for step in 1..=self.depth {
                plan.prefetch(
                    read.device,
                    read.first as i64 + step * delta,
                    read.count.into(),
                );
            }
        }
    }

    fn bytes(&self) -> usize {
        self.deltas.capacity() * size_of::<Option<i64>>()
    }
}
