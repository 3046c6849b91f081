//! `forefetch mount`: a bucket, a directory or one source as a read-only directory.

use std::{
    ffi::OsString,
    io::{self, Write},
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
    sync::{Arc, mpsc},
    time::Duration,
};

use anyhow::Context;
use forefetch::{
    buffer::Buffer,
    model::{Model, Recording},
    mount::{self, Mount, Observer, Tree},
    trace::{Op, Request},
};
use prometheus_client::metrics::histogram::Histogram;

use crate::{
    WrongCall,
    daemon::{DaemonArgs, history::History, record::Recorder, source_error},
    metrics::{Endpoint, Page, latencies},
    note,
    output::Replacement,
    signals,
};

#[derive(clap::Args)]
#[command(mut_arg("record", |arg| arg.help("Write the reads, with their files' names, to a plain trace for replay and train")))]
pub struct Args {
    /// s3://BUCKET[/PREFIX], a local directory, or any one source that serve takes
    #[arg(value_hint = clap::ValueHint::AnyPath)]
    source: OsString,

    /// The mount point. SIGINT, SIGTERM, SIGHUP or `fusermount3 -u` unmounts it
    #[arg(value_hint = clap::ValueHint::DirPath)]
    directory: PathBuf,

    /// Let other users in. Unless root mounts, /etc/fuse.conf needs user_allow_other
    #[arg(long)]
    allow_other: bool,

    /// A mount is always read-only. The flag is accepted, as serve and other mounts have it
    #[arg(long = "read-only", hide = true)]
    _read_only: bool,

    /// How long names, sizes and versions are cached. A change at the source shows after this time
    #[arg(long, value_name = "TIME", value_parser = ttl, default_value = "1min")]
    metadata_ttl: Duration,

    /// The most files and directories whose metadata is cached
    #[arg(long, value_name = "N", default_value_t = mount::Options::default().metadata_entries as u64)]
    #[arg(value_parser = clap::value_parser!(u64).range(10_000..=1 << 30))]
    metadata_entries: u64,

    #[command(flatten)]
    daemon: DaemonArgs,
}

/// Stays in the foreground until a signal or an unmount.
pub fn run(mut args: Args) -> anyhow::Result<()> {
    let (chosen, waveform) = args.daemon.prepare(&args.source)?;
    let model = chosen.model()?;
    let access = args.daemon.access.options(true, chosen.settings())?;
    mount::check_mount_point(&args.directory, &args.source)?;
    args.refuse_hiding_outputs()?;
    let tree = Tree::open(&args.source, &access).map_err(source_error)?;
    let name = tree.name().to_owned();

    let mut options = mount::Options::default();
    options.settings = chosen.settings().clone();
    options.allow_other = args.allow_other;
    options.metadata_ttl = args.metadata_ttl;
    options.metadata_entries = args.metadata_entries as usize;
    options.recording = (model.as_deref())
        .map_or_else(Recording::default, |model| args.relative(model.recording()));
    let model = model.map(|model| for_buffer(model, &tree, &options.recording));
    let buffer = args.daemon.buffer(&chosen, model)?;
    options.cache = args.daemon.cache.open().map(Arc::new);
    let history_name = format!("mount {}", name.trim_end_matches('/'));
    let history = (options.cache.clone()).map(|cache| History::of(cache, history_name));
    if let Some(history) = &history {
        options.recording = options.recording.after(&history.load());
    }

    // Until here a signal ends the process at once, as there is nothing to put in order.
    let mut signals = signals::watch().context("cannot catch signals")?;
    let (scrapes, recorder) = args.daemon.open_outputs()?;
    let reads = Arc::new(Reads {
        recorder,
        latencies: scrapes.is_some().then(latencies),
    });
    options.observer = Some(reads.clone());
    let ((ends, ended), wake) = (mpsc::channel(), signals.handle());
    let on_end = move |result| {
        let _ = ends.send(result);
        wake.close();
    };
    let mount = Mount::start(tree, buffer.clone(), &args.directory, options, on_end)?;
    let mount = Arc::new(mount);
    let recorded = mount.clone();
    let saver = history.map(|history| history.keep(|_| {}, move || recorded.recording()));
    let saver = saver.transpose()?;
    waveform.map_or(Ok(()), Replacement::finish)?;

    let mut endpoint = None;
    if let Some(listener) = scrapes {
        // Nobody need be listening to this.
        let _ = writeln!(io::stdout(), "http://{}/metrics", listener.local_addr()?);
        let (name, buffer, mount, reads) =
            (name.clone(), buffer.clone(), mount.clone(), reads.clone());
        let page = move || metrics(&name, &buffer, &mount, &reads);
        endpoint = Some(Endpoint::start(listener, page).context("cannot serve metrics")?);
    }
    let place = args.directory.display();
    note(format_args!(
        "mounted {name} on {place} (read-only); Ctrl-C unmounts it"
    ));

    signals.forever().next();
    drop(endpoint);
    let unmounted = match ended.try_recv() {
        Ok(result) => {
            result.with_context(|| format!("{place}: the connection to the kernel failed"))
        }
        Err(_) => (mount.unmount()).with_context(|| format!("{place}: cannot unmount")),
    };
    drop(saver);
    mount.close();
    (args.daemon).finish(unmounted, &buffer, reads.recorder.as_deref())
}

impl Args {
    /// What the process writes must not lie below its own read-only mount.
    fn refuse_hiding_outputs(&self) -> anyhow::Result<()> {
        let directory = self.directory.canonicalize()?;
        for (flag, path) in [
            ("--cache", self.daemon.cache.directory.as_deref()),
            ("--record", self.daemon.record.as_deref()),
        ] {
            let path = path.map(std::path::absolute).transpose()?;
            let existing = path
                .as_deref()
                .and_then(|path| path.ancestors().find_map(|it| it.canonicalize().ok()));
            if existing.is_some_and(|existing| existing.starts_with(&directory)) {
                return Err(WrongCall(format!("{flag} must lie outside the mount point")).into());
            }
        }
        Ok(())
    }

    /// `forefetch record` has absolute names, below an earlier mount point or below the source.
    fn relative(&self, recording: &Recording) -> Recording {
        let roots = [&self.directory, Path::new(&self.source)].map(|root| root.canonicalize().ok());
        let mut relative = Recording::default();
        for (name, ranges) in recording.files() {
            let name = Path::new(std::ffi::OsStr::from_bytes(name));
            let mut below = roots
                .iter()
                .flatten()
                .filter_map(|root| name.strip_prefix(root).ok());
            if let Some(name) = name.is_relative().then_some(name).or_else(|| below.next()) {
                relative.extend(name.as_os_str().as_bytes(), ranges.iter().cloned());
            }
        }
        relative
    }
}

/// A history by device number would meet whichever files happen to be opened first.
fn for_buffer(model: Arc<Model>, tree: &Tree, recording: &Recording) -> Arc<Model> {
    if model.history_reads() == 0 || tree.is_single() && model.recording().is_empty() {
        return model;
    }
    if recording.is_empty() {
        tracing::warn!(
            "the model names no file of this mount, so only its weights are used; train it on a trace from `mount --record`"
        );
    }
    Arc::new(model.without_history())
}

fn ttl(text: &str) -> anyhow::Result<Duration> {
    // More would overflow the kernel's timers, and is as good as for ever.
    const LONGEST: Duration = Duration::from_secs(1 << 30);
    Ok(humantime::parse_duration(text)?.min(LONGEST))
}

/// What `--record` and `--metrics` keep of each read.
struct Reads {
    recorder: Option<Arc<Recorder>>,
    latencies: Option<Histogram>,
}

impl Observer for Reads {
    fn read(&self, inode: u64, path: Option<&[u8]>, offset: u64, length: u64) {
        if let Some(recorder) = &self.recorder {
            let mut request = Request::new(Op::Read, offset, length);
            request.device = inode;
            recorder.add(request, path.map(String::from_utf8_lossy).as_deref());
        }
    }

    fn answered(&self, latency: Duration) {
        if let Some(latencies) = &self.latencies {
            latencies.observe(latency.as_secs_f64());
        }
    }
}

fn metrics(source: &str, buffer: &Buffer, mount: &Mount, reads: &Reads) -> Page {
    let (mut page, stats) = (Page::new(source, &buffer.stats()), mount.stats());
    #[rustfmt::skip]
    page.add([
        ("opens_total", stats.opens, "Files that were opened."),
        ("opens_predicted_total", stats.opens_predicted, "Opens of a file that had been prefetched."),
        ("prefetched_files_total", stats.files_prefetched, "Files that were prefetched before an open."),
        ("listings_total", stats.listings, "Pages of listings that were asked of the source."),
        ("metadata_entries", stats.cached_entries, "Entries in the cached listings."),
        ("inodes", stats.inodes, "Files and directories that the kernel knows."),
    ]);
    if let Some(latencies) = &reads.latencies {
        page.add_histogram("read_seconds", latencies, "How long reads took");
    }
    page
}
