//! The trace of `--record`.

use std::{
    fs::File,
    io,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::{Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use anyhow::Context;
use forefetch::trace::{Op, Request, Writer};

use crate::WrongCall;

/// Under any name, and also if it is a device.
pub fn refuse_source(output: &Path, source: &Path) -> Result<(), WrongCall> {
    let identity = |path: &Path| path.metadata().ok().map(|file| (file.dev(), file.ino()));
    if identity(output).is_some_and(|output| identity(source) == Some(output)) {
        let output = output.display();
        return Err(WrongCall(format!(
            "{output} is the source, and would be overwritten"
        )));
    }
    Ok(())
}

pub struct Recorder {
    path: PathBuf,
    start: Instant,
    /// The first error takes the writer's place: it ends the trace, and not the serving.
    writer: Mutex<io::Result<Writer<File>>>,
}

impl Recorder {
    pub fn create(path: &Path) -> anyhow::Result<Self> {
        let file = crate::output::create_trace(path)?;
        Ok(Self {
            path: path.into(),
            start: Instant::now(),
            writer: Mutex::new(Ok(Writer::with_times(file))),
        })
    }

    pub fn add(&self, op: Op, offset: u64, length: u64) {
        self.add_named(Request::new(op, offset, length), None);
    }

    /// `name` is that of the request's device, from here on.
    pub fn add_named(&self, mut request: Request, name: Option<&str>) {
        let mut writer = self.writer();
        let Ok(open) = &mut *writer else { return };
        // Under the lock, so that the times never step back.
        let time = Duration::from_micros(self.start.elapsed().as_micros() as u64);
        request.time = Some(time);
        if let Some(name) = name {
            open.name_device(request.device, name);
        }
        if let Err(error) = open.write(&request) {
            tracing::warn!("{}, which ends here: {error}", complaint(&self.path));
            *writer = Err(error);
        }
    }

    pub fn finish(&self) -> anyhow::Result<()> {
        let finished = Err(io::Error::other("it is finished"));
        let writer = std::mem::replace(&mut *self.writer(), finished);
        let file = writer.and_then(Writer::finish);
        file.map(drop).with_context(|| complaint(&self.path))
    }

    fn writer(&self) -> MutexGuard<'_, io::Result<Writer<File>>> {
        self.writer.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn complaint(path: &Path) -> String {
    format!("{}: cannot write the trace", path.display())
}
