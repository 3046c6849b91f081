//! What the requests on directories and those on files both work with.

use std::{
    io,
    sync::{
        Arc, Mutex,
        atomic::{AtomicU64, Ordering::Relaxed},
        mpsc::{self, SyncSender},
    },
    time::Duration,
};

use super::{
    Options, Tree,
    files::Files,
    inodes::{Evictor, Inodes},
    metadata::Metadata,
    prefetch::{self, Event, Planner},
};
use crate::buffer::Buffer;

/// The kernel repeats a failed request within so long, however busy it is.
pub const RETRY_WINDOW: Duration = Duration::from_secs(1);
/// Events that the prefetch thread may lag by. Further ones are dropped.
const EVENTS: usize = 4096;

pub struct Shared {
    pub metadata: Arc<Metadata>,
    pub inodes: Arc<Mutex<Inodes>>,
    pub files: Arc<Files>,
    pub planner: Arc<Planner>,
    handles: AtomicU64,
    events: SyncSender<Event>,
}

impl Shared {
    pub fn start(
        tree: Tree,
        buffer: Buffer,
        options: &mut Options,
    ) -> io::Result<(Arc<Self>, Evictor)> {
        let (events, inbox) = mpsc::sync_channel(EVENTS);
        let arrivals = events.clone();
        let on_arrival = move || drop(arrivals.try_send(Event::PageArrived));
        let metadata = Metadata::start(tree.store.clone(), tree.listed, options, on_arrival)?;
        let files = Arc::new(Files::new(buffer, tree.store, options.cache.clone()));
        let planner = Arc::new(Planner::new(
            std::mem::take(&mut options.recording),
            &options.settings,
        ));
        prefetch::start(
            inbox,
            metadata.clone(),
            files.clone(),
            planner.clone(),
            options,
        )?;
        let (inodes, evictor) = Inodes::new(tree.root, options.metadata_entries);
        let shared = Self {
            metadata,
            inodes,
            files,
            planner,
            handles: AtomicU64::new(0),
            events,
        };
        Ok((Arc::new(shared), evictor))
    }

    pub fn notify(&self, event: Event) {
        let _ = self.events.try_send(event);
    }

    pub fn next_handle(&self) -> u64 {
        self.handles.fetch_add(1, Relaxed)
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        let _ = self.events.send(Event::Unmounted);
    }
}
