//! Keeps what a run has read in the disk cache, so that the next run on the source starts warm.

use std::{
    io,
    sync::{
        Arc,
        mpsc::{self, RecvTimeoutError::Timeout, TryRecvError::Empty},
    },
    thread::JoinHandle,
    time::Duration,
};

use forefetch::{backend::DiskCache, model::Recording};
use forefetch_buffer::sync::spawn;

/// A process that is killed loses only so much of its history.
const SAVE_PERIOD: Duration = Duration::from_secs(30);

pub struct History {
    cache: Arc<DiskCache>,
    name: String,
}

impl History {
    pub fn of(cache: Arc<DiskCache>, name: String) -> Self {
        Self { cache, name }
    }

    /// The cache has checked the bytes, and warned if they were damaged.
    pub fn load(&self) -> Recording {
        let saved = self.cache.load_history(&self.name).unwrap_or_default();
        Recording::from_bytes(&saved).unwrap_or_default()
    }

    /// Starts a thread that runs `first`, which can ask whether it should go on, and then saves the
    /// `recording` from time to time. A run without reads leaves the earlier history.
    pub fn keep(
        self,
        first: impl FnOnce(&dyn Fn() -> bool) + Send + 'static,
        recording: impl Fn() -> Recording + Send + 'static,
    ) -> io::Result<Saver> {
        let (stop, stopped) = mpsc::channel();
        let run = move || {
            first(&|| stopped.try_recv() == Err(Empty));
            let (mut saved, mut goes_on) = (Recording::default(), true);
            while goes_on {
                goes_on = stopped.recv_timeout(SAVE_PERIOD) == Err(Timeout);
                let recording = recording();
                if recording != saved {
                    self.cache.save_history(&self.name, &recording.to_bytes());
                    saved = recording;
                }
            }
            self.cache.flush();
        };
        Ok(Saver(Some((stop, spawn("history", run)?))))
    }
}

/// Dropping it saves the history a last time, and waits for the cache's queued writes.
pub struct Saver(Option<(mpsc::Sender<()>, JoinHandle<()>)>);

impl Drop for Saver {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.0.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}
