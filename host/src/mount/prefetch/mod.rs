//! Prefetch across files and directories. Inside a file, the buffer's own predictors do that.
//!
//! A thread of its own is told of each open. [`detect`] looks for an [`order`] in the latest opens,
//! and a [`stream`] follows that order, further ahead the longer it holds. Where there is no order but
//! much of a directory is being read, [`bulk`] fetches the rest. The [`Planner`] says which bytes of a
//! file to fetch, and [`expected`] keeps them within the budget. [`listings`] does the same for
//! directories ahead of a tree walk.

mod bulk;
mod detect;
mod expected;
mod history;
mod listings;
mod numbered;
mod order;
mod planner;
mod stream;
mod walk;

use std::{
    io,
    rc::Rc,
    sync::{Arc, mpsc::Receiver},
};

pub use self::planner::{Footprint, Plan, Planner};
use self::{
    bulk::Bulk, detect::Detector, expected::Fetcher, history::History, listings::ListAhead,
    order::Order, stream::Stream,
};
use super::{
    Options,
    files::Files,
    metadata::Metadata,
    path::{self, Path},
    spawn,
};

/// Enough for the workers of a data loader, each in its own part of the tree.
const STREAMS: usize = 64;
/// A stream that has predicted none of so many opens has ended.
const IDLE_OPENS: u64 = 512;
/// The run that a stream starts with if half of the last 32 opens were predicted. A walk that is
/// found anew in each directory then need not start slowly each time.
const TRUSTED_RUN: usize = 4;

/// Prefetch rests after so many pages with no call from a program. In a small cache they could evict
/// one another for ever.
const UNPROMPTED_PAGES: usize = 512;

pub enum Event {
    Opened { path: Path, thread: u32 },
    DirectoryRead(Path),
    PageArrived,
    Unmounted,
}

/// What a stream works with.
struct Context {
    metadata: Arc<Metadata>,
    fetcher: Rc<Fetcher>,
    history: History,
}

struct Prefetcher {
    context: Context,
    detector: Detector,
    streams: Vec<Stream>,
    bulk: Bulk,
    opens: u64,
    /// A bit for each of the last opens: whether a stream predicted it.
    outcomes: u32,
}

pub fn start(
    events: Receiver<Event>,
    metadata: Arc<Metadata>,
    files: Arc<Files>,
    planner: Arc<Planner>,
    options: &Options,
) -> io::Result<()> {
    let mut listings = ListAhead::new(options.metadata_entries);
    let run = move || {
        let mut prefetcher = (planner.limits.window_bytes != 0)
            .then(|| Prefetcher::new(metadata.clone(), files, planner));
        let mut arrivals = 0;
        for event in events {
            arrivals = if matches!(event, Event::PageArrived) {
                arrivals + 1
            } else {
                0
            };
            match (event, &mut prefetcher) {
                (Event::Opened { path, thread }, Some(prefetcher)) => {
                    let was_listed = listings.was_read(path::parent(&path));
                    prefetcher.opened(&path, thread, was_listed);
                }
                (Event::Opened { .. }, None) => {}
                (Event::DirectoryRead(directory), _) => listings.read(directory, &metadata),
                (Event::PageArrived, _) if arrivals > UNPROMPTED_PAGES => {}
                (Event::PageArrived, prefetcher) => {
                    prefetcher.iter_mut().for_each(Prefetcher::resume);
                    listings.advance(&metadata);
                }
                (Event::Unmounted, _) => break,
            }
        }
    };
    spawn("prefetch", run).map(drop)
}

impl Prefetcher {
    fn new(metadata: Arc<Metadata>, files: Arc<Files>, planner: Arc<Planner>) -> Self {
        let mut prefetcher = Self {
            context: Context {
                metadata,
                history: History::new(&planner.earlier),
                fetcher: Fetcher::new(files, planner),
            },
            detector: Detector::default(),
            streams: Vec::new(),
            bulk: Bulk::default(),
            opens: 0,
            outcomes: 0,
        };
        // A recorded run is expected before its first open.
        if prefetcher.context.history.get(0).is_some() {
            prefetcher.follow(Order::Remembered { next: 0 }, Path::default(), TRUSTED_RUN);
            prefetcher.drop_foreign_recording();
        }
        prefetcher
    }

    fn opened(&mut self, path: &Path, thread: u32, was_listed: bool) {
        // Many programs open a file twice: for its header, and then for the rest.
        if self.detector.is_repeat(path) {
            return;
        }
        self.opens += 1;
        self.context.fetcher.opened(path);
        let mut is_predicted = false;
        for stream in &mut self.streams {
            if let Some(is_confident) = stream.confirm(path, self.opens) {
                is_predicted |= is_confident;
                stream.advance(&self.context);
            }
        }
        (self.streams).retain(|stream| self.opens - stream.last_confirmed < IDLE_OPENS);
        if !is_predicted {
            let run = if self.outcomes.count_ones() >= u32::BITS / 2 {
                TRUSTED_RUN
            } else {
                1
            };
            for order in self
                .detector
                .detect(path, thread, was_listed, &self.context)
            {
                self.follow(order, path.clone(), run);
            }
        }
        self.outcomes = self.outcomes << 1 | u32::from(is_predicted);
        self.detector.add(path, thread);
        let is_new = !self.context.history.was_opened(path);
        self.context.history.add(path);
        self.bulk
            .opened(path, is_new && !is_predicted, &self.context);
    }

    fn follow(&mut self, order: Order, last: Path, run: usize) {
        if self.streams.len() == STREAMS {
            self.streams
                .sort_by_key(|stream| std::cmp::Reverse(stream.last_confirmed));
            self.streams.pop();
        }
        let mut stream = Stream::new(order, last, run, self.opens);
        stream.advance(&self.context);
        self.streams.push(stream);
    }

    fn resume(&mut self) {
        for stream in self.streams.iter_mut().filter(|stream| stream.lacks_page) {
            stream.advance(&self.context);
        }
        self.drop_foreign_recording();
    }

    fn drop_foreign_recording(&mut self) {
        if let Some(index) = self.streams.iter().position(Stream::is_foreign_recording) {
            self.streams.remove(index);
            tracing::warn!(
                "the recorded run's first files are not in this mount, so it is not followed; mount the prefix that was recorded"
            );
        }
    }
}
