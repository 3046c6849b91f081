//! `forefetch serve`: a source behind the buffer, as an NBD export.

mod instrumented_backend;
mod warm_start;

use std::{
    ffi::OsString,
    io::{self, Write},
    net::SocketAddr,
    path::PathBuf,
    sync::Arc,
    time::Duration,
};

use anyhow::Context;
use forefetch::{
    backend::{self, Backend, DiskCache},
    nbd::Server,
    policy::Policy,
    size::ByteSize,
};

use self::{instrumented_backend::Instrumented, warm_start::AccessHistory};
use crate::{
    WrongCall,
    daemon::{DaemonArgs, source_error},
    listen,
    metrics::Endpoint,
    note,
    output::Replacement,
    signals,
};

#[derive(clap::Args)]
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

    #[command(flatten)]
    daemon: DaemonArgs,
}

/// Prints the export's URL once clients can connect, and serves until SIGINT, SIGTERM or SIGHUP.
pub fn run(mut args: Args) -> anyhow::Result<()> {
    let (chosen, waveform) = args.daemon.prepare(&args.source)?;
    let buffer = args.daemon.buffer(&chosen, chosen.model()?)?;
    let mut options = (args.daemon.access).options(args.read_only, chosen.settings())?;
    options.write_timeout = args.write_timeout;
    let mut source = backend::open(&args.source, &options).map_err(source_error)?;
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
    let (scrapes, recorder) = args.daemon.open_outputs()?;
    let history = cache.is_some().then(Arc::<AccessHistory>::default);
    let export = Arc::new(Instrumented::new(
        handle,
        recorder.clone(),
        history.clone(),
        scrapes.is_some(),
    ));
    let warm_start = cache.zip(history).map(|(cache, history)| {
        let limit = match chosen.settings().policy {
            Policy::None => 0,
            _ => buffer.stats().buffer_bytes / 2,
        };
        warm_start::start(cache, source.clone(), export.clone(), history, limit)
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
    drop(warm_start);
    source.close();
    args.daemon.finish(flushed, &buffer, recorder.as_deref())
}

impl Args {
    fn disk_cache(&self, source: &dyn Backend) -> Result<Option<DiskCache>, WrongCall> {
        let name = source.name();
        if self.daemon.cache.directory.is_some() && source.is_writable() {
            return Err(WrongCall(format!(
                "--cache is for read-only sources, and {name} is writable; add --read-only"
            )));
        }
        Ok(self.daemon.cache.open().inspect(|_| {
            if source.version().is_none() {
                tracing::warn!("{name} does not show whether it has changed, so the cache keeps its access history but not its bytes");
            }
        }))
    }
}

fn write_timeout(text: &str) -> anyhow::Result<Duration> {
    let time = humantime::parse_duration(text)?;
    anyhow::ensure!(time >= Duration::from_millis(1), "it is at least 1ms");
    Ok(time)
}
