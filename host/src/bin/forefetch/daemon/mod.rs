//! What `serve` and `mount` share: their flags, the buffer, the outputs and the last report.

pub mod history;
pub mod record;

use std::{
    ffi::OsStr,
    io::{self, ErrorKind},
    net::{SocketAddr, TcpListener},
    path::{Path, PathBuf},
    sync::Arc,
};

use forefetch::{
    buffer::{self, Buffer},
    model::Model,
    size::ByteSize,
};

use self::record::Recorder;
use crate::{
    WrongCall,
    cache_args::CacheArgs,
    engine_args::EngineArgs,
    interrupt, listen, logging, note,
    output::{Replacement, refuse_overwriting, refuse_sharing},
    settings_args::{Chosen, SettingsArgs, scope},
    source_args::SourceArgs,
};

#[derive(clap::Args)]
#[command(mut_arg("engine", |arg| arg.default_value("soft")))]
pub struct DaemonArgs {
    /// Write the clients' reads and writes to a plain trace, for replay and train
    #[arg(long, value_name = "FILE")]
    pub record: Option<PathBuf>,

    /// Serve Prometheus text at /metrics on HOST:PORT, or on a PORT of loopback
    #[arg(long, value_name = "ADDRESS", value_parser = listen::address)]
    metrics: Option<SocketAddr>,

    #[command(flatten)]
    pub access: SourceArgs,

    #[command(flatten)]
    pub cache: CacheArgs,

    #[command(flatten)]
    settings: SettingsArgs<scope::Serve>,

    #[command(flatten)]
    engine: EngineArgs,
}

impl DaemonArgs {
    /// Refuses outputs that would overwrite something. Gives the settings and the waveform's draft.
    pub fn prepare(&mut self, source: &OsStr) -> anyhow::Result<(Chosen, Option<Replacement>)> {
        let chosen = self.settings.choose()?;
        for output in self.record.iter().chain(&self.engine.waveform) {
            refuse_overwriting(output, chosen.files())?;
            record::refuse_source(output, Path::new(source))?;
        }
        refuse_sharing(self.record.as_deref(), self.engine.waveform.as_deref())?;
        interrupt::leave_signals();
        let waveform;
        (self.engine, waveform) = self.engine.with_draft(Replacement::of)?;
        Ok((chosen, waveform))
    }

    /// The buffer that the flags ask for.
    pub fn buffer(&self, chosen: &Chosen, model: Option<Arc<Model>>) -> anyhow::Result<Buffer> {
        let mut options = buffer::Options::default();
        options.settings = chosen.settings().clone();
        options.model = model;
        if !self.engine.is_plain() {
            let mut setup = options.settings.setup();
            setup.payload = true;
            options.accelerator = Some(self.engine.build(setup)?);
        }
        Buffer::with(options).map_err(|error| chosen.blame(error.into()))
    }

    /// The socket of `--metrics`, and the trace of `--record`.
    pub fn open_outputs(&self) -> anyhow::Result<(Option<TcpListener>, Option<Arc<Recorder>>)> {
        let scrapes = self.metrics.map(listen::bind).transpose()?;
        let recorder = self.record.as_deref().map(Recorder::create).transpose()?;
        Ok((scrapes, recorder.map(Arc::new)))
    }

    /// Completes the trace and reports on the run, also if it has not `stopped` well.
    pub fn finish(
        &self,
        stopped: anyhow::Result<()>,
        buffer: &Buffer,
        recorder: Option<&Recorder>,
    ) -> anyhow::Result<()> {
        let recorded = recorder.map_or(Ok(()), Recorder::finish);
        logging::finish();
        let stats = buffer.stats();
        let reads = stats.hits + stats.misses + stats.passed;
        let (read, fetched) = (ByteSize(stats.read_bytes), ByteSize(stats.fetched_bytes));
        let (misses, requests, waited) = (stats.misses, stats.fetches, stats.waited.as_secs_f64());
        note(format_args!(
            "stopped after {reads} reads ({read}), of which {misses} missed; fetched {fetched} \
             in {requests} requests; reads waited {waited:.2} s"
        ));
        stopped.and(recorded)?;
        anyhow::ensure!(
            self.engine.waveform.is_none() || stats.engine_failures == 0,
            "the waveform is incomplete, as the simulation has failed"
        );
        Ok(())
    }
}

/// Why a source cannot be opened.
pub fn source_error(error: io::Error) -> anyhow::Error {
    match error.kind() {
        ErrorKind::InvalidInput => WrongCall(error.to_string()).into(),
        // As text, or a source's broken pipe would pass for that of standard output.
        _ => anyhow::anyhow!("{error}"),
    }
}
