//! Names, sizes and versions, from cached listings.
//!
//! One listing describes a thousand files, so look-ups, failed look-ups and opens need no request of
//! their own. A question is a function of a [`View`] of the cache. If it finds a page [`Missing`],
//! [`Metadata`] lists that page on another thread and asks again, so no caller ever blocks.

mod pages;
mod view;

use std::{
    collections::BTreeMap,
    io,
    sync::{Arc, Mutex, Weak},
    thread,
    time::{Duration, Instant},
};

use hashbrown::HashMap;

use self::pages::Pages;
pub use self::{
    pages::Listing,
    view::{Listed, Missing, View},
};
use super::{
    Options, lock,
    path::{self, Path},
    spawn,
    store::{PAGE_ENTRIES, Page, Store},
};
use crate::backend::no_answer;

/// Prefetch may use pages so old whatever the TTL, as a wrong guess only costs a request.
const LEAST_PREFETCH_TTL: Duration = Duration::from_secs(5);
/// After so many listings for single names, a directory is taken to be too large to cache, and a
/// look-up lists only a few neighbours.
const FULL_LOOK_UPS: usize = 256;
const SMALL_PAGE: usize = 32;
/// The most listings that wait to be prefetched.
const QUEUED: usize = 256;
/// A directory whose listing has failed is not prefetched for so long.
const BACK_OFF: Duration = Duration::from_secs(5);

/// Is given the cache, or why it lacks a page. It says what it still lacks.
type Question = Box<dyn FnMut(Result<View<'_>, &io::Error>) -> Option<Missing> + Send>;

struct Waiter {
    question: Question,
    since: Instant,
    /// It has not yet waited for a listing that only might cover its key.
    may_join: bool,
}

struct Request {
    wanted: Missing,
    is_prefetch: bool,
    /// Absent while it is queued.
    started: Option<Instant>,
    waiters: Vec<Waiter>,
}

#[derive(Default)]
struct Requests {
    by_serial: BTreeMap<u64, Request>,
    serial: u64,
    sent: u64,
    failed: HashMap<Path, Instant>,
}

pub struct Metadata {
    store: Arc<dyn Store>,
    pages: Mutex<Pages>,
    requests: Mutex<Requests>,
    pub ttl: Duration,
    /// Prefetch starts only while fewer listings run.
    parallel: usize,
    on_arrival: Box<dyn Fn() + Send + Sync>,
}

impl Metadata {
    /// `on_arrival` is called after each page that enters the cache.
    pub fn start(
        store: Arc<dyn Store>,
        listed: Vec<(Path, Page)>,
        options: &Options,
        on_arrival: impl Fn() + Send + Sync + 'static,
    ) -> io::Result<Arc<Self>> {
        let metadata = Arc::new(Self {
            store,
            pages: Mutex::new(Pages::new(options.metadata_entries)),
            requests: Mutex::default(),
            ttl: options.metadata_ttl,
            parallel: options.parallel_listings(),
            on_arrival: Box::new(on_arrival),
        });
        metadata.insert(listed, Instant::now());
        let (watched, timeout) = (Arc::downgrade(&metadata), options.settings.read_timeout);
        spawn("list-timeout", move || Self::enforce(&watched, timeout))?;
        Ok(metadata)
    }

    /// The pages that had not expired at `since`.
    pub fn view(&self, since: Instant) -> View<'_> {
        View {
            pages: &self.pages,
            oldest: since.checked_sub(self.ttl),
            has_slashed_keys: self.store.has_slashed_keys(),
        }
    }

    pub fn view_for_prefetch(&self) -> View<'_> {
        let now = Instant::now();
        View {
            oldest: now.checked_sub(self.ttl.max(LEAST_PREFETCH_TTL)),
            ..self.view(now)
        }
    }

    /// The entries in the cache, and the listings that have been asked for.
    pub fn counts(&self) -> (usize, u64) {
        let entries = lock(&self.pages).entries();
        (entries, lock(&self.requests).sent)
    }

    /// Calls `done` once, on this thread if the cache has the answer.
    pub fn ask<T>(
        self: &Arc<Self>,
        since: Instant,
        question: impl Fn(View<'_>) -> Result<T, Missing> + Send + 'static,
        done: impl FnOnce(Result<T, &io::Error>) + Send + 'static,
    ) {
        let mut done = Some(done);
        let question: Question = Box::new(move |view| {
            match view.map(&question) {
                Ok(Err(missing)) => return Some(missing),
                Ok(Ok(answer)) => done.take()?(Ok(answer)),
                Err(error) => done.take()?(Err(error)),
            }
            None
        });
        self.resume(Waiter {
            question,
            since,
            may_join: true,
        });
    }

    /// Lists a page when there is room, unless a listing that may cover it is under way.
    pub fn prefetch(self: &Arc<Self>, mut wanted: Missing) {
        let mut requests = lock(&self.requests);
        let has_failed =
            (requests.failed.get(&wanted.directory)).is_some_and(|at| at.elapsed() < BACK_OFF);
        if has_failed
            || self.parallel == 0
            || requests.by_serial.len() >= QUEUED
            || requests.nearest(&wanted, true).is_some()
            || self
                .view_for_prefetch()
                .page(&wanted.directory, &wanted.key)
                .is_ok()
        {
            return;
        }
        wanted.is_look_up = false;
        requests.add(wanted, true);
        self.dispatch(requests);
    }

    /// Forgets what is known of a name.
    pub fn invalidate(&self, directory: &Path, name: &[u8]) {
        lock(&self.pages).invalidate(directory, name, &path::successor(name));
    }

    fn resume(self: &Arc<Self>, mut waiter: Waiter) {
        let view = self.view(waiter.since);
        while let Some(wanted) = (waiter.question)(Ok(view)) {
            let mut requests = lock(&self.requests);
            // It may have arrived since the question looked.
            if view.page(&wanted.directory, &wanted.key).is_ok() {
                continue;
            }
            let joined = requests.nearest(&wanted, std::mem::take(&mut waiter.may_join));
            let serial = joined.unwrap_or_else(|| requests.add(wanted, false));
            if let Some(request) = requests.by_serial.get_mut(&serial) {
                request.waiters.push(waiter);
            }
            return self.dispatch(requests);
        }
    }

    /// Starts each request that has a waiter, and as many others as there is room for.
    fn dispatch(self: &Arc<Self>, mut requests: std::sync::MutexGuard<'_, Requests>) {
        let all = requests.by_serial.values();
        let running = all.filter(|request| request.started.is_some()).count();
        let mut starting = Vec::new();
        for (&serial, request) in &mut requests.by_serial {
            let has_room = running + starting.len() < self.parallel;
            if request.started.is_none() && (has_room || !request.waiters.is_empty()) {
                request.started = Some(Instant::now());
                starting.push((serial, request.wanted.clone(), request.is_prefetch));
            }
        }
        requests.sent += starting.len() as u64;
        drop(requests);
        for (serial, wanted, is_prefetch) in starting {
            let this = self.clone();
            let list = move || this.finish(serial, this.list(&wanted, is_prefetch));
            if let Err(error) = spawn("list", list) {
                self.finish(serial, Err(error));
            }
        }
    }

    fn list(&self, wanted: &Missing, is_prefetch: bool) -> io::Result<()> {
        let Missing { directory, key, .. } = wanted;
        let began = Instant::now();
        let pages = if is_prefetch && key.is_empty() {
            self.store.list_tree(directory)?
        } else if wanted.is_look_up {
            let is_reused = self.ttl >= Duration::from_secs(1)
                && lock(&self.pages).count_look_up(directory) < FULL_LOOK_UPS;
            let limit = if is_reused { PAGE_ENTRIES } else { SMALL_PAGE };
            vec![(directory.clone(), self.store.find(directory, key, limit)?)]
        } else {
            vec![(
                directory.clone(),
                self.store.list(directory, key, PAGE_ENTRIES)?,
            )]
        };
        self.insert(pages, began);
        Ok(())
    }

    fn insert(&self, listed: Vec<(Path, Page)>, requested: Instant) {
        let mut pages = lock(&self.pages);
        for (directory, page) in listed {
            pages.insert(&directory, page, requested);
        }
    }

    /// A request that has timed out is finished twice, and the second time finds nothing.
    fn finish(self: &Arc<Self>, serial: u64, result: io::Result<()>) {
        let mut requests = lock(&self.requests);
        let Some(request) = requests.by_serial.remove(&serial) else {
            return;
        };
        let directory = request.wanted.directory;
        if result.is_err() {
            requests.failed.retain(|_, at| at.elapsed() < BACK_OFF);
            requests.failed.insert(directory.clone(), Instant::now());
        }
        self.dispatch(requests);
        let Err(error) = result else {
            (request.waiters.into_iter()).for_each(|waiter| self.resume(waiter));
            return (self.on_arrival)();
        };
        if !request.waiters.is_empty() {
            tracing::warn!("cannot list /{}: {error}", path::printable(&directory));
        }
        for mut waiter in request.waiters {
            (waiter.question)(Err(&error));
        }
    }

    /// Fails the listings that take too long. A hung NFS mount never returns by itself.
    fn enforce(watched: &Weak<Self>, timeout: Duration) {
        let tick = (timeout / 16).clamp(Duration::from_millis(10), Duration::from_secs(1));
        while let Some(this) = watched.upgrade() {
            let overdue: Vec<_> = (lock(&this.requests).by_serial.iter())
                .filter(|(_, request)| {
                    request
                        .started
                        .is_some_and(|at| at.elapsed() + tick > timeout)
                })
                .map(|(&serial, _)| serial)
                .collect();
            for serial in overdue {
                this.finish(serial, Err(no_answer(timeout)));
            }
            drop(this);
            thread::sleep(tick);
        }
    }
}

impl Requests {
    fn add(&mut self, wanted: Missing, is_prefetch: bool) -> u64 {
        self.serial += 1;
        let request = Request {
            wanted,
            is_prefetch,
            started: None,
            waiters: Vec::new(),
        };
        self.by_serial.insert(self.serial, request);
        self.serial
    }

    /// The request that starts at the key, or else, if `or_below`, the nearest one below it.
    fn nearest(&self, wanted: &Missing, or_below: bool) -> Option<u64> {
        let fits = |other: &Missing| {
            other.directory == wanted.directory
                && (other.key == wanted.key || or_below && other.key < wanted.key)
        };
        (self.by_serial.iter())
            .filter(|(_, request)| fits(&request.wanted))
            .max_by_key(|(_, request)| &request.wanted.key)
            .map(|(&serial, _)| serial)
    }
}
