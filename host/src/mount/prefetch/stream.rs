//! One order that a program is following, and the files that it should open next.

use std::{collections::VecDeque, rc::Rc};

use super::{Context, expected::Expected, order::Order};
use crate::mount::path::Path;

/// The most files ahead: a few times the requests that a store takes at once.
const LARGEST_WINDOW: usize = 128;
/// So many files that were passed over may still be opened, by a slower thread.
const REORDERING: usize = 64;
/// A file that is passed over undoes so many that were opened. A stream then survives only while two
/// in three of its files are used.
const SKIP_PENALTY: usize = 2;
/// The score from which a file out of turn still counts as predicted.
const CONFIDENT: usize = 4;
/// An order ends after so many names in a row that do not exist.
const ABSENT_NAMES: usize = 64;

struct Slot {
    path: Path,
    /// Absent until the file has been listed and there is room for it.
    file: Option<Rc<Expected>>,
}

pub struct Stream {
    order: Order,
    /// The last path that the order gave.
    last: Path,
    /// Predicted and not yet opened. The first `skipped` lie before the furthest that was.
    slots: VecDeque<Slot>,
    skipped: usize,
    /// Confirmations, less the penalties of the files that were given up.
    run: usize,
    absent: usize,
    /// The number of the last open that it predicted.
    pub last_confirmed: u64,
    pub lacks_page: bool,
}

impl Stream {
    pub fn new(order: Order, last: Path, run: usize, now: u64) -> Self {
        Self {
            order,
            last,
            slots: VecDeque::new(),
            skipped: 0,
            run,
            absent: 0,
            last_confirmed: now,
            lacks_page: false,
        }
    }

    /// Whether it began before any open, and none of the names that it has tried exists.
    pub fn is_foreign_recording(&self) -> bool {
        self.last_confirmed == 0 && self.absent > 0 && self.slots.is_empty() && !self.lacks_page
    }

    fn score(&self) -> usize {
        self.run.saturating_sub(SKIP_PENALTY * self.skipped)
    }

    /// If it predicted this open: whether it explains the program so well that no other order is
    /// worth looking for.
    pub fn confirm(&mut self, path: &Path, now: u64) -> Option<bool> {
        let index = self.slots.iter().position(|slot| slot.path == *path)?;
        let is_in_turn = index == self.skipped;
        self.slots.remove(index);
        self.skipped = if index < self.skipped {
            self.skipped - 1
        } else {
            index
        };
        self.run = (self.run + 1).min(LARGEST_WINDOW + SKIP_PENALTY * self.skipped);
        let given_up = self.skipped.saturating_sub(REORDERING);
        self.slots.drain(..given_up);
        self.skipped -= given_up;
        self.run = self.run.saturating_sub(SKIP_PENALTY * given_up);
        self.last_confirmed = now;
        Some(self.score() >= if is_in_turn { 1 } else { CONFIDENT })
    }

    /// Prefetches the files in the window, and the listings that they need.
    pub fn advance(&mut self, context: &Context) {
        let window = (self.score() * self.order.growth()).min(LARGEST_WINDOW);
        let (view, fetcher) = (context.metadata.view_for_prefetch(), &context.fetcher);
        let (mut index, mut bytes) = (self.skipped, 0);
        let mut lacks_page = false;
        let mut list = |missing| {
            lacks_page = true;
            context.metadata.prefetch(missing);
        };
        while index - self.skipped < window && bytes < fetcher.window_bytes() {
            if index == self.slots.len() {
                if self.absent >= ABSENT_NAMES {
                    break;
                }
                let next = self.order.next(&self.last, view, &context.history);
                let Ok(Some(path)) = next.map_err(&mut list) else {
                    break;
                };
                self.last = path.clone();
                self.slots.push_back(Slot { path, file: None });
            }
            let slot = &mut self.slots[index];
            if slot.file.is_none() {
                match view.file(&slot.path) {
                    Ok(Some(entry)) => {
                        (slot.file, self.absent) = (fetcher.expect(&slot.path, &entry), 0);
                        if slot.file.is_none() {
                            break;
                        }
                    }
                    Ok(None) => {
                        self.slots.remove(index);
                        self.absent += 1;
                        continue;
                    }
                    Err(missing) => list(missing),
                }
            }
            bytes += slot.file.as_ref().map_or(0, |file| file.reading);
            index += 1;
        }
        self.lacks_page = lacks_page;
    }
}
