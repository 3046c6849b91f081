//! The trace of `--record`.

use std::{
    fs::File,
    io,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::Mutex,
    time::{Duration, Instant},
};

use anyhow::Context;
use forefetch::trace::{Request, Writer};
use forefetch_buffer::sync::lock;

use crate::{WrongCall, output};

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
        let file = output::create_trace(path)?;
        Ok(Self {
            path: path.into(),
            start: Instant::now(),
            writer: Mutex::new(Ok(Writer::with_times(file))),
        })
    }

    /// `name` is that of the request's device, from here on.
    pub fn add(&self, mut request: Request, name: Option<&str>) {
        let mut writer = lock(&self.writer);
        let Ok(open) = &mut *writer else { return };
        // Under the lock, so that the times never step back.
        let time = Duration::from_micros(self.start.elapsed().as_micros() as u64);
        request.time = Some(time);
        if let Some(name) = name {
            open.name_device(request.device, name);
        }
        if let Err(error) = open.write(&request) {
            tracing::warn!(
                "{}, which ends here: {error}",
                output::trace_complaint(&self.path)
            );
            *writer = Err(error);
        }
    }

    pub fn finish(&self) -> anyhow::Result<()> {
        let finished = Err(io::Error::other("it is finished"));
        let writer = std::mem::replace(&mut *lock(&self.writer), finished);
        let file = writer.and_then(Writer::finish);
        file.map(drop)
            .with_context(|| output::trace_complaint(&self.path))
    }
}
