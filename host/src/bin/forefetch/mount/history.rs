//! Keeps what a mount has read in the disk cache, so that the next mount of the source starts warm.

use std::{
    io,
    sync::{
        Arc,
        mpsc::{self, RecvTimeoutError::Timeout},
    },
    thread::{self, JoinHandle},
    time::Duration,
};

use forefetch::{backend::DiskCache, model::Recording, mount::Mount};

/// A process that is killed loses only so much of its history.
const SAVE_PERIOD: Duration = Duration::from_secs(30);

pub struct History {
    cache: Arc<DiskCache>,
    name: String,
}

impl History {
    pub fn of(cache: Arc<DiskCache>, source: &str) -> Self {
        let name = format!("mount {}", source.trim_end_matches('/'));
        Self { cache, name }
    }

    /// The cache has checked the bytes, and warned if they were damaged.
    pub fn load(&self) -> Recording {
        let saved = self.cache.load_history(&self.name).unwrap_or_default();
        Recording::from_bytes(&saved).unwrap_or_default()
    }

    pub fn keep(self, mount: Arc<Mount>) -> io::Result<Saver> {
        let (stop, stopped) = mpsc::channel();
        let run = move || {
            let (mut saved, mut goes_on) = (Recording::default(), true);
            while goes_on {
                goes_on = stopped.recv_timeout(SAVE_PERIOD) == Err(Timeout);
                let recording = mount.recording();
                if recording != saved {
                    self.cache.save_history(&self.name, &recording.to_bytes());
                    saved = recording;
                }
            }
            self.cache.flush();
        };
        let thread = thread::Builder::new().name("history".into()).spawn(run)?;
        Ok(Saver(Some((stop, thread))))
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
