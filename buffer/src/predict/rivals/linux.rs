//! On-demand readahead with marks, in the manner of Linux.

use hashbrown::{HashMap, HashSet};

use super::{Extent, Plan, Prefetcher, continues};
use crate::{
    engine::{Kind, Record},
    lru::Key,
    predict::is_removal,
};

struct Mark {
    window: u64,
    /// The block after those that were fetched with the mark.
    stop: u64,
}

pub struct Linux {
    max: u64,
    last: Option<Extent>,
    marks: HashMap<(u16, u64), Mark>,
    present: HashSet<Key>,
}

impl Linux {
    pub fn new(max: u16) -> Self {
        Self {
            max: max.into(),
            last: None,
            marks: HashMap::new(),
            present: HashSet::new(),
        }
    }

    /// The size of the window that a miss opens, if it opens one.
    fn opening(&self, read: Extent) -> Option<u64> {
        let count = u64::from(read.count);
        if self.last.is_some_and(|last| continues(read, last)) || count > self.max {
            return Some(match count.next_power_of_two() {
                size if size <= self.max / 32 => 4 * size,
                size if size <= self.max / 4 => 2 * size,
                _ => self.max,
            });
        }
        let before = (read.first.saturating_sub(self.max)..read.first).rev();
        let run = before
            .take_while(|&block| self.present.contains(&Key::new(read.device, block)))
            .count() as u64;
        (run > count).then(|| (run + count).min(self.max))
    }

    fn fetch(&mut self, device: u16, first: u64, count: u64, window: u64, plan: &mut Plan) {
        plan.prefetch(device, first as i64, count as i64);
        self.marks.insert(
            (device, first),
            Mark {
                window,
                stop: first + count,
            },
        );
    }
}

impl Prefetcher for Linux {
    fn read(&mut self, read: Extent, hit: bool, plan: &mut Plan) {
        let marks = read
            .blocks()
            .filter_map(|block| self.marks.remove(&(read.device, block)));
        if let Some(mark) = marks.fold(None, |_, mark| Some(mark)) {
            let growth = if mark.window < self.max / 16 { 4 } else { 2 };
            let window = (growth * mark.window).min(self.max);
            self.fetch(
                read.device,
                mark.stop.max(read.stop()),
                window,
                window,
                plan,
            );
        } else if !hit && let Some(window) = self.opening(read) {
            let beyond = if window > read.count.into() {
                window - u64::from(read.count)
            } else {
                window
            };
            self.fetch(read.device, read.stop(), beyond, window, plan);
        }
        self.last = Some(read);
    }

    fn handle_records(&mut self, records: &[Record]) {
        for record in records {
            let keys = Key::all(record.extent());
            if record.is(Kind::Reserved) {
                self.present.extend(keys);
            } else if is_removal(record) {
                for key in keys {
                    self.present.remove(&key);
                }
            }
        }
    }

    fn bytes(&self) -> usize {
        self.marks.allocation_size() + self.present.allocation_size()
    }
}
