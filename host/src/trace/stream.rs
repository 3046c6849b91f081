//! The requests of several files as one stream.

use std::collections::VecDeque;
use std::fmt;
use std::io::Read;
use std::iter::FusedIterator;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::error::{ParseError, Severity};
use super::input::Input;
use super::per_cpu::{expand, group_paths, missing_siblings};
use super::reader::{Context, Reader};
use super::recognise::start;
use super::{Error, FileSummary, Options, Place, Position, Reason, Request, Summary};

/// Traces logged at completion are a little out of order. A step back of more seconds than this
/// means sorted rows, or files in the wrong order.
const DISORDER_SECONDS: u64 = 10;

/// An iterator over the requests of a trace, in file order.
///
/// It ends after its first error. A trace without a single request is an error.
// On cache lines of its own, as it is often read on a thread of its own.
#[repr(align(128))]
pub struct Trace {
    options: Options,
    waiting: VecDeque<Input>,
    reader: Box<dyn Reader>,
    context: Context,
    files: Vec<FileSummary>,
    requests: u64,
    last_second: u64,
    disordered: bool,
    first_bad: Option<Error>,
    bytes_read: Arc<AtomicU64>,
    bytes_total: Option<u64>,
    ended: bool,
}

impl Trace {
    /// Opens files as one trace, in the order given. `-` is standard input.
    ///
    /// blktrace's files for several CPUs are merged by time, and `sda` stands for `sda.blktrace.*`.
    pub fn open(paths: &[PathBuf], options: &Options) -> Result<Self, Error> {
        let paths: Vec<_> = paths.iter().flat_map(|path| expand(path)).collect();
        let groups = group_paths(&paths);
        let inputs = groups.iter().flatten().map(|path| Input::path(path));
        let mut trace = Self::new(inputs.collect::<Result<_, _>>()?, options)?;
        let warnings = groups.iter().filter_map(|group| missing_siblings(group));
        trace.context.warnings.extend(warnings);
        Ok(trace)
    }

    /// Reads a trace from any stream. `name` stands for it in messages.
    pub fn from_reader(
        name: &str,
        stream: impl Read + Send + 'static,
        options: &Options,
    ) -> Result<Self, Error> {
        Self::new([Input::stream(name, stream)].into(), options)
    }

    fn new(mut waiting: VecDeque<Input>, options: &Options) -> Result<Self, Error> {
        let bytes_total = waiting.iter().map(|input| input.size).sum();
        let Some(first) = waiting.pop_front() else {
            return Err(ParseError::fatal("no file is named").in_file(&"trace".into()));
        };
        let (mut context, bytes_read) = (Context::default(), Arc::default());
        let (reader, files) = start(first, &mut waiting, options, &mut context, &bytes_read)?;
        Ok(Self {
            options: options.clone(),
            waiting,
            reader,
            context,
            files,
            requests: 0,
            last_second: 0,
            disordered: false,
            first_bad: None,
            bytes_read,
            bytes_total,
            ended: false,
        })
    }

    /// The file and the line or byte of the last request.
    pub fn place(&self) -> Place {
        Place {
            file: self.context.file.clone(),
            position: Some(self.reader.position()),
        }
    }

    /// The same, more cheaply: how many files have been begun, and the position in the last.
    #[doc(hidden)]
    #[inline]
    pub fn file_and_position(&self) -> (usize, Position) {
        (self.files.len(), self.reader.position())
    }

    /// The bytes read so far and, if every input is a regular file, in all; both as stored.
    pub fn progress(&self) -> (u64, Option<u64>) {
        (self.bytes_read.load(Ordering::Relaxed), self.bytes_total)
    }

    /// Formats, units and rows skipped, so far.
    pub fn summary(&self) -> Summary {
        Summary {
            files: self.files.clone(),
            requests: self.requests,
            passed_over: self.context.passed_over.clone(),
        }
    }

    /// The name of the file that a device stands for, in a trace that has names. It is known once
    /// the device's first request has been returned.
    pub fn device_name(&self, device: u64) -> Option<&str> {
        self.context.devices.name(device)
    }

    /// What a user should know before trusting a result, a line each. Reading adds to the end.
    pub fn warnings(&self) -> &[String] {
        &self.context.warnings
    }

    #[cold]
    fn warn_of_disorder(&mut self) {
        self.disordered = true;
        self.context.warnings.push(format!(
            "{}: time steps back by over {DISORDER_SECONDS} s; requests are taken in file order",
            self.place()
        ));
    }

    #[cold]
    fn skip(&mut self, mut error: ParseError) -> Result<(), Error> {
        error.position.get_or_insert(self.reader.position());
        let severity = error.severity;
        let mut error = error.in_file(&self.context.file);
        if severity == Severity::Fatal {
            return Err(error);
        }
        if !self.options.skip_bad {
            error.cause += "; --skip-bad goes on";
            return Err(error);
        }
        self.context.skip(Reason::Bad);
        if severity == Severity::RestOfFile {
            self.context
                .warnings
                .push(format!("{error}; the rest of the file is lost"));
        } else if self.first_bad.is_none() {
            self.context
                .warnings
                .push(format!("{error}; this is the first bad row skipped"));
        }
        self.first_bad.get_or_insert(error);
        Ok(())
    }

    #[cold]
    fn next_file(&mut self) -> Result<(), Error> {
        if let Some(input) = self.waiting.pop_front() {
            let (reader, files) = start(
                input,
                &mut self.waiting,
                &self.options,
                &mut self.context,
                &self.bytes_read,
            )?;
            self.reader = reader;
            self.files.extend(files);
        } else if self.requests > 0 {
            self.ended = true;
        } else if let Some(mut error) = self.first_bad.take() {
            error.cause += "; no row is good";
            return Err(error);
        } else {
            let mut cause = format!("it holds no reads or writes: {}", self.summary());
            // They say why, and nobody prints the warnings of a trace that failed.
            let own = format!("{}: ", self.context.file);
            for warning in self.warnings() {
                cause = cause + "; " + warning.strip_prefix(&own).unwrap_or(warning);
            }
            return Err(ParseError::fatal(cause).in_file(&self.context.file));
        }
        Ok(())
    }
}

impl Iterator for Trace {
    type Item = Result<Request, Error>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        while !self.ended {
            let outcome = match self.reader.next(&mut self.context) {
                Ok(Some(request)) if request.length > 0 => {
                    self.requests += 1;
                    if let Some(second) = request.time.map(|time| time.as_secs()) {
                        if second + DISORDER_SECONDS < self.last_second && !self.disordered {
                            self.warn_of_disorder();
                        }
                        self.last_second = second;
                    }
                    return Some(Ok(request));
                }
                Ok(Some(_)) => {
                    self.context.skip(Reason::ZeroLength);
                    continue;
                }
                Ok(None) => self.next_file(),
                Err(error) => self.skip(error),
            };
            if let Err(error) = outcome {
                self.ended = true;
                return Some(Err(error));
            }
        }
        None
    }
}

impl FusedIterator for Trace {}

impl fmt::Debug for Trace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Trace")
            .field("place", &self.place())
            .finish_non_exhaustive()
    }
}
