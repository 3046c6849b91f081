//! Files that the commands write.
//!
//! A forgotten argument turns a trace into an output, as in `train -o a.csv b.csv`. A trace cannot
//! always be recognised, since it may need `--columns` or be damaged, so the rule is the reverse:
//! an existing file is replaced only if its content shows that it is an output of the same
//! [`Kind`], or that it holds no data. [`Replacement`] then replaces it whole or not at all.
//! [`create_trace`] is for recordings, which are written as they happen.

use std::{
    fs::{self, File, Metadata},
    io::{self, Read},
    os::{fd::AsFd, unix::fs::MetadataExt},
    path::{Path, PathBuf},
};

use anyhow::Context;

use crate::{WrongCall, interrupt::Scratch};

/// How much of an existing file is examined.
const HEAD: usize = 1 << 20;
/// Linux's limit on a chain of symbolic links.
const MAX_LINKS: usize = 40;

/// What a command writes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Model,
    Report,
    EventLog,
    Waveform,
    Trace,
}

impl Kind {
    /// Whether a file that starts with `head` may be replaced by one of this kind.
    fn may_replace(self, head: &[u8]) -> bool {
        let text = String::from_utf8_lossy(head).to_ascii_lowercase();
        let starts = |marks: &[&str]| marks.iter().any(|mark| text.trim_start().starts_with(mark));
        // Every trace has numbers, or bytes that are not text.
        let is_data = |c: char| c.is_ascii_digit() || c.is_control() && !c.is_whitespace();
        let is_note = head.len() < HEAD && !text.contains(is_data);
        match self {
            Self::Model => is_note || starts(&["forefetch model\n"]),
            Self::Report => is_note || starts(&["<!doctype html", "<html"]),
            Self::EventLog => is_note || is_event_log(&text),
            Self::Waveform => is_note || starts(&["$version", "$date", "$timescale"]),
            // A recording is written in place, so there must be nothing to lose.
            Self::Trace => matches!(&*text, "" | "op,offset,length,device,time\n"),
        }
    }

    /// Refuses an existing file that an output of this kind may not replace.
    pub fn check(self, path: &Path) -> anyhow::Result<()> {
        let Ok(metadata) = path.metadata() else {
            return Ok(());
        };
        anyhow::ensure!(!metadata.is_dir(), "{}: it is a folder", complaint(path));
        if is_stream(path) {
            return Ok(());
        }
        let mut head = Vec::new();
        (File::open(path).and_then(|file| file.take(HEAD as u64).read_to_end(&mut head)))
            .with_context(|| format!("{}: cannot see what it holds", path.display()))?;
        if metadata.is_file() && self.may_replace(&head) {
            return Ok(());
        }
        let what = match self {
            Self::Model => "is not a model",
            Self::Report => "is not a report",
            Self::EventLog => "is not an event log",
            Self::Waveform => "is not a waveform",
            Self::Trace => "is not empty",
        };
        Err(WrongCall(format!(
            "{} exists and {what}, so it is not overwritten: give the output another name, or remove the file",
            path.display()
        ))
        .into())
    }
}

/// `W 0 8 8` could be a row of a trace, but no trace has `F 0 8 8 demand`.
fn is_event_log(text: &str) -> bool {
    text.lines().any(|line| {
        let words: Vec<_> = line.split(' ').collect();
        matches!(words[..], ["f", _, _, _, "demand" | "prefetch"])
    })
}

/// A pipe, a terminal or `/dev/null`, which keeps nothing.
pub fn is_stream(path: &Path) -> bool {
    use std::os::unix::fs::FileTypeExt;
    let kind = path.metadata().map(|metadata| metadata.file_type());
    kind.is_ok_and(|kind| kind.is_fifo() || kind.is_char_device() || kind.is_socket())
}

/// What is the same under every name of a regular file.
fn identity(metadata: io::Result<Metadata>) -> Option<(u64, u64)> {
    let metadata = metadata.ok().filter(Metadata::is_file)?;
    Some((metadata.dev(), metadata.ino()))
}

fn metadata_of(stream: impl AsFd) -> io::Result<Metadata> {
    File::from(stream.as_fd().try_clone_to_owned()?).metadata()
}

fn find_input<'a>(
    output: io::Result<Metadata>,
    inputs: impl IntoIterator<Item = &'a PathBuf>,
) -> Option<&'a PathBuf> {
    let output = identity(output)?;
    inputs.into_iter().find(|input| {
        let metadata = match input.to_str() {
            Some("-") => metadata_of(io::stdin()),
            _ => input.metadata(),
        };
        identity(metadata) == Some(output)
    })
}

/// Refuses an output that is one of the inputs, under any name.
pub fn refuse_overwriting<'a>(
    output: &Path,
    inputs: impl IntoIterator<Item = &'a PathBuf>,
) -> Result<(), WrongCall> {
    match find_input(output.metadata(), inputs) {
        Some(_) => Err(WrongCall(format!(
            "{} is an input, and would be overwritten",
            output.display()
        ))),
        None => Ok(()),
    }
}

/// Refuses `convert a.csv >> a.csv`, which would never end.
pub fn refuse_printing_to(inputs: &[PathBuf]) -> Result<(), WrongCall> {
    match find_input(metadata_of(io::stdout()), inputs) {
        Some(input) => Err(WrongCall(format!(
            "{} is both an input and standard output",
            input.display()
        ))),
        None => Ok(()),
    }
}

/// Refuses two outputs that are one file.
pub fn refuse_sharing(first: Option<&Path>, second: Option<&Path>) -> Result<(), WrongCall> {
    match first.zip(second) {
        Some((first, second)) if resolve(first) == resolve(second) && !is_stream(first) => {
            let name = first.display();
            Err(WrongCall(format!("{name} is given for two outputs")))
        }
        _ => Ok(()),
    }
}

/// The file that a path leads to, which need not exist yet.
fn resolve(given: &Path) -> PathBuf {
    let mut path = Path::new(".").join(given);
    for _ in 0..MAX_LINKS {
        let Ok(target) = path.read_link() else { break };
        path.pop();
        path.push(target);
    }
    let in_folder = || Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?));
    in_folder().unwrap_or(path)
}

fn complaint(path: &Path) -> String {
    format!("{}: cannot write", path.display())
}

pub fn trace_complaint(path: &Path) -> String {
    complaint(path) + " the trace"
}

/// Opens the file of a recording. It never replaces an earlier one.
pub fn create_trace(path: &Path) -> anyhow::Result<File> {
    Kind::Trace.check(path)?;
    let create = || {
        let file = (File::options().write(true).create(true).truncate(false)).open(path)?;
        if file.metadata()?.is_file() {
            // Another recording may be under way, and not have written anything yet.
            let lock = rustix::fs::FlockOperation::NonBlockingLockExclusive;
            if rustix::fs::flock(&file, lock) == Err(rustix::io::Errno::WOULDBLOCK) {
                return Err(io::Error::other("another process is recording to it"));
            }
            file.set_len(0)?;
        }
        Ok(file)
    };
    create().with_context(|| trace_complaint(path))
}

/// A file that is replaced whole or not at all: a draft beside it is written, and takes its place.
pub struct Replacement {
    given: PathBuf,
    kind: Kind,
    /// A pipe or a device has none: it is written to, never replaced.
    draft: Option<Scratch>,
}

impl Replacement {
    /// Fails at once if the file could not be written, so that no work is lost. Ctrl-C removes
    /// the draft and ends the process.
    pub fn of(given: &Path, kind: Kind) -> anyhow::Result<Self> {
        kind.check(given)?;
        let path = resolve(given);
        let draft =
            (!is_stream(given)).then(|| Scratch::new(path.parent().unwrap_or(&path), 0o666));
        Ok(Self {
            given: given.into(),
            kind,
            draft: draft.transpose().with_context(|| complaint(given))?,
        })
    }

    /// Where to write before [`Self::finish`].
    pub fn draft(&self) -> &Path {
        self.draft.as_ref().map_or(&self.given, Scratch::path)
    }

    pub fn finish(self) -> anyhow::Result<()> {
        let Some(draft) = &self.draft else {
            return Ok(());
        };
        // The work may have taken hours, in which a trace can have taken the name.
        self.kind.check(&self.given)?;
        // Through a link, it is the file that is replaced.
        let path = resolve(&self.given);
        let replace = || {
            let file = File::open(draft.path())?;
            if let Ok(old) = path.metadata() {
                file.set_permissions(old.permissions())?;
            }
            file.sync_all()?;
            fs::rename(draft.path(), &path)
        };
        replace().with_context(|| self.complaint())
    }

    /// Keeps what a failed command wrote, unless that would replace a file.
    pub fn finish_if_new(self) -> anyhow::Result<()> {
        if self.given.exists() {
            Ok(())
        } else {
            self.finish()
        }
    }

    pub fn write(self, bytes: &[u8]) -> anyhow::Result<()> {
        fs::write(self.draft(), bytes).with_context(|| self.complaint())?;
        self.finish()
    }

    pub fn complaint(&self) -> String {
        complaint(&self.given)
    }
}
