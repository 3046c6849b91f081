//! What Ctrl-C tidies away: scratch files and the progress bar.
//!
//! The signals are caught only once there is something to tidy. The process still ends by its
//! signal, so that a shell stops the script that it is in.

use std::{
    fs, io,
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
    sync::{Mutex, MutexGuard, Once},
    thread,
};

use indicatif::{ProgressBar, WeakProgressBar};
use signal_hook::{iterator::Signals, low_level::emulate_default_handler};

struct Litter {
    files: Vec<PathBuf>,
    bar: Option<WeakProgressBar>,
}

static WATCH: Once = Once::new();

/// For a command that handles the signals itself: from now on none is caught here.
pub fn leave_signals() {
    WATCH.call_once(|| {});
}

fn litter() -> MutexGuard<'static, Litter> {
    static LITTER: Mutex<Litter> = Mutex::new(Litter {
        files: Vec::new(),
        bar: None,
    });
    WATCH.call_once(|| {
        // Without a handler the signals still end the process, only less tidily.
        if let Ok(mut signals) = Signals::new(crate::signals::stopping()) {
            thread::spawn(move || signals.forever().for_each(end));
        }
    });
    forefetch_buffer::sync::lock(&LITTER)
}

fn end(signal: i32) {
    // Held to the last, so that no other thread adds to it.
    let litter = litter();
    if let Some(bar) = litter.bar.as_ref().and_then(WeakProgressBar::upgrade) {
        bar.finish_and_clear();
    }
    for path in &litter.files {
        let _ = fs::remove_file(path);
    }
    let _ = emulate_default_handler(signal);
}

pub fn clear_too(bar: &ProgressBar) {
    litter().bar = Some(bar.downgrade());
}

/// An empty file with a name of its own, which is removed when this is dropped, or on Ctrl-C.
pub struct Scratch(PathBuf);

impl Scratch {
    pub fn new(folder: &Path, mode: u32) -> io::Result<Self> {
        let (mut litter, mut options) = (litter(), fs::File::options());
        options.write(true).create_new(true).mode(mode);
        let file = (tempfile::Builder::new().prefix(".forefetch"))
            .make_in(folder, |path| options.open(path))?;
        let (_, path) = file.keep()?;
        litter.files.push(path.clone());
        Ok(Self(path))
    }

    pub fn path(&self) -> &Path {
        &self.0
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let mut litter = litter();
        litter.files.retain(|path| *path != self.0);
        let _ = fs::remove_file(&self.0);
    }
}
