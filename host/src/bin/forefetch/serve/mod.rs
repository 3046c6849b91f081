//! `forefetch serve`: a source behind the buffer, as an NBD export.

mod instrumented_backend;
pub mod record;
mod warm_start;

use std::{
    ffi::OsString,
    io::{self, ErrorKind, Write},
    net::SocketAddr,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use anyhow::Context;
use forefetch::{
    backend::{self, Backend, DiskCache},
    buffer::{self, Buffer},
    model::Model,
    nbd::Server,
    policy::Policy,
    size::ByteSize,
};

use self::{
    instrumented_backend::Instrumented,
    record::Recorder,
    warm_start::{AccessHistory, WarmStart},
};
use crate::{
    WrongCall,
    cache_args::CacheArgs,
    engine_args::EngineArgs,
    listen, logging,
    metrics::Endpoint,
    note,
    output::{Replacement, refuse_overwriting, refuse_sharing},
    settings_args::{Chosen, SettingsArgs, scope},
    signals,
    source_args::SourceArgs,
};

#[derive(clap::Args)]
#[command(mut_arg("engine", |arg| arg.default_value("soft")))]
pub struct Args {
    /// A file or a block device, or an nbd://, nbd+unix://, http://, https:// or s3:// URL.
    /// Nothing else may write to it meanwhile
    #[arg(value_hint = clap::ValueHint::FilePath)]
    source: OsString,

    /// Listen on a Unix socket
    #[arg(long, value_name = "PATH", conflicts_with = "listen")]
    socket: Option<PathBuf>,

    /// Listen on HOST:PORT, or on a PORT of loopback. There is no authentication
    #[arg(long, value_name = "ADDRESS", value_parser = listen::address, default_value = "127.0.0.1:10809")]
    listen: SocketAddr,

    /// Refuse writes
    #[arg(long)]
    read_only: bool,

    /// How long a write or a flush waits for an NBD source [default: 10 times --read-timeout]
    #[arg(long, value_name = "TIME", value_parser = write_timeout)]
    write_timeout: Option<Duration>,

    /// Write the clients' reads and writes to a plain trace, for replay and train
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,

    /// Serve Prometheus text at /metrics on HOST:PORT, or on a PORT of loopback
    #[arg(long, value_name = "ADDRESS", value_parser = listen::address)]
    metrics: Option<SocketAddr>,

    #[command(flatten)]
    access: SourceArgs,

    #[command(flatten)]
    cache: CacheArgs,

    #[command(flatten)]
    settings: SettingsArgs<scope::Serve>,

    #[command(flatten)]
    engine: EngineArgs,
}

/// Prints the export's URL once clients can connect, and serves until SIGINT, SIGTERM or SIGHUP.
pub fn run(mut args: Args) -> anyhow::Result<()> {
    let chosen = args.settings.choose()?;
    for output in args.record.iter().chain(&args.engine.waveform) {
        refuse_overwriting(output, chosen.files())?;
        record::refuse_source(output, Path::new(&args.source))?;
    }
    refuse_sharing(args.record.as_deref(), args.engine.waveform.as_deref())?;
    let waveform;
    (args.engine, waveform) = args.engine.with_draft(Replacement::without_signals)?;
    let buffer = buffer(&args.engine, &chosen, chosen.model()?)?;
    let mut source = args.open(&chosen)?;
    let cache = args.disk_cache(&*source)?;
    if let Some(cache) = &cache {
        source = cache.wrap(source);
    }
    let handle = buffer.attach(source.clone())?.open();

    // Until here a signal ends the process at once, as there is nothing to put in order.
    let mut signals = signals::watch().context("cannot catch signals")?;
    let place = match &args.socket {
        Some(path) => listen::unix(path)?,
        None => listen::tcp(args.listen)?,
    };
    let scrapes = args.metrics.map(listen::bind).transpose()?;
    let recorder = args.record.as_deref().map(Recorder::create).transpose()?;
    let history = cache.is_some().then(Arc::<AccessHistory>::default);
    let export = Arc::new(Instrumented::new(
        handle,
        recorder,
        history.clone(),
        scrapes.is_some(),
    ));
    let warm_start = cache.zip(history).map(|(cache, history)| {
        let limit = match chosen.settings().policy {
            Policy::None => 0,
            _ => buffer.stats().buffer_bytes / 2,
        };
        WarmStart::start(cache, source.clone(), export.clone(), history, limit)
    });
    let warm_start = warm_start.transpose().context("cannot start a thread")?;
    let server = Server::start(place.listener, export.clone(), Default::default())?;
    let server = Arc::new(server);
    // The simulation goes on writing to it under its new name.
    waveform.map_or(Ok(()), Replacement::finish)?;

    let mut urls = place.url;
    let mut endpoint = None;
    if let Some(listener) = scrapes {
        urls += &format!("\nhttp://{}/metrics", listener.local_addr()?);
        let (buffer, server, export) = (buffer.clone(), server.clone(), export.clone());
        let page = move || export.metrics(&buffer.stats(), &server.stats());
        endpoint = Some(Endpoint::start(listener, page).context("cannot serve metrics")?);
    }
    let (name, size) = (export.name(), ByteSize(export.size()));
    let access = ["read-only", "writable"][usize::from(export.is_writable())];
    note(format_args!(
        "serving {name} ({size}, {access}); Ctrl-C ends it"
    ));
    // Nobody need be listening to this.
    let _ = writeln!(io::stdout(), "{urls}");

    signals.forever().next();
    drop(endpoint);
    let flushed = server.stop().map_err(|error| anyhow::anyhow!("{error}"));
    warm_start.into_iter().for_each(WarmStart::finish);
    source.close();
    let recorded = export.finish();
    logging::finish();
    let stats = buffer.stats();
    note(summary(&stats));
    flushed.and(recorded)?;
    anyhow::ensure!(
        args.engine.waveform.is_none() || stats.engine_failures == 0,
        "the waveform is incomplete, as the simulation has failed"
    );
    Ok(())
}

/// The buffer that the flags ask for.
pub fn buffer(
    engine: &EngineArgs,
    chosen: &Chosen,
    model: Option<Arc<Model>>,
) -> anyhow::Result<Buffer> {
    let mut options = buffer::Options::default();
    options.settings = chosen.settings().clone();
    options.model = model;
    if !engine.is_plain() {
        let mut setup = options.settings.setup();
        setup.payload = true;
        options.accelerator = Some(engine.build(setup)?);
    }
    Buffer::with(options).map_err(|error| chosen.blame(error.into()))
}

/// Why a source cannot be opened.
pub fn source_error(error: io::Error) -> anyhow::Error {
    match error.kind() {
        ErrorKind::InvalidInput => WrongCall(error.to_string()).into(),
        // As text, or a source's broken pipe would pass for that of standard output.
        _ => anyhow::anyhow!("{error}"),
    }
}

impl Args {
    fn disk_cache(&self, source: &dyn Backend) -> Result<Option<DiskCache>, WrongCall> {
        let name = source.name();
        if self.cache.is_given() && source.is_writable() {
            return Err(WrongCall(format!(
                "--cache is for read-only sources, and {name} is writable; add --read-only"
            )));
        }
        Ok(self.cache.open().inspect(|_| {
            if source.version().is_none() {
                tracing::warn!("{name} does not show whether it has changed, so the cache keeps its access history but not its bytes");
            }
        }))
    }

    fn open(&self, chosen: &Chosen) -> anyhow::Result<Arc<dyn Backend>> {
        let mut options = self.access.options(self.read_only, chosen.settings())?;
        options.write_timeout = self.write_timeout;
        backend::open(&self.source, &options).map_err(source_error)
    }
}

fn write_timeout(text: &str) -> anyhow::Result<Duration> {
    let time = humantime::parse_duration(text)?;
    anyhow::ensure!(time >= Duration::from_millis(1), "it is at least 1ms");
    Ok(time)
}

pub fn summary(stats: &buffer::Stats) -> String {
    let reads = stats.hits + stats.misses + stats.passed;
    let (read, fetched) = (ByteSize(stats.read_bytes), ByteSize(stats.fetched_bytes));
    let (misses, requests, waited) = (stats.misses, stats.fetches, stats.waited.as_secs_f64());
    format!(
        "stopped after {reads} reads ({read}), of which {misses} missed; fetched {fetched} \
         in {requests} requests; reads waited {waited:.2} s"
    )
}
