//! The trace readers, through the library and through the command.

mod bad_input;
mod command;
mod doubt;
mod encode;
mod formats;
mod misreads;
mod outputs;
mod per_cpu;
mod properties;
mod record;
mod saving;
mod strace;
mod survey;
mod tools;

use std::io::Cursor;
use std::path::{Path, PathBuf};
use std::time::Duration;

use forefetch::trace::{Error, Format, Op, Options, Reason, Request, Summary, Trace};

/// All that reading a trace to its end gives.
#[derive(Debug)]
struct Reading {
    requests: Vec<Request>,
    /// The name of each request's device, or nothing.
    names: Vec<String>,
    summary: Summary,
    warnings: String,
}

impl Reading {
    fn of(trace: Result<Trace, Error>) -> Result<Self, Error> {
        let mut trace = trace?;
        let requests: Vec<_> = trace.by_ref().collect::<Result<_, _>>()?;
        let name = |request: &Request| trace.device_name(request.device).unwrap_or_default().into();
        Ok(Self {
            names: requests.iter().map(name).collect(),
            requests,
            summary: trace.summary(),
            warnings: trace.warnings().join("\n"),
        })
    }

    fn format(&self) -> Format {
        self.summary.files[0].format
    }

    fn passed(&self, reason: Reason) -> u64 {
        self.summary.passed_over.get(&reason).copied().unwrap_or(0)
    }

    fn rows(&self) -> Vec<(Op, u64, u64, u64)> {
        self.requests
            .iter()
            .map(|r| (r.op, r.offset, r.length, r.device))
            .collect()
    }

    fn extents(&self) -> Vec<(u64, u64)> {
        self.requests.iter().map(|r| (r.offset, r.length)).collect()
    }
}

/// Options, spelt as on the command line.
fn options(flags: &str) -> Options {
    let (mut options, mut words) = (Options::default(), flags.split_whitespace());
    while let Some(flag) = words.next() {
        match flag {
            "--skip-bad" => options.skip_bad = true,
            "--format" => options.format = Some(words.next().unwrap().parse().unwrap()),
            "--columns" => options.columns = Some(words.next().unwrap().parse().unwrap()),
            "--unit" => options.unit = words.next().unwrap().parse().unwrap(),
            _ => panic!("no flag {flag}"),
        }
    }
    options
}

fn open(content: impl AsRef<[u8]>, flags: &str) -> Result<Trace, Error> {
    Trace::from_reader("t", Cursor::new(content.as_ref().to_vec()), &options(flags))
}

#[track_caller]
fn read(content: impl AsRef<[u8]>, flags: &str) -> Reading {
    match Reading::of(open(&content, flags)) {
        Ok(reading) => reading,
        Err(error) => panic!(
            "{error}\nin {:.400}",
            String::from_utf8_lossy(content.as_ref())
        ),
    }
}

/// Asserts that the content is refused in one line that has all these parts.
#[track_caller]
fn assert_refused(content: impl AsRef<[u8]>, flags: &str, parts: &[&str]) {
    let message = Reading::of(open(content, flags))
        .expect_err(parts[0])
        .to_string();
    assert!(
        parts.iter().all(|part| message.contains(part)),
        "{parts:?} not all in: {message}"
    );
    assert!(!message.contains(char::is_control), "{message:?}");
}

fn sample_path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/trace/samples")
        .join(name)
}

fn sample(name: &str) -> Vec<u8> {
    std::fs::read(sample_path(name)).unwrap()
}

fn sample_text(name: &str) -> String {
    String::from_utf8(sample(name)).unwrap()
}

fn request(op: Op, offset: u64, length: u64, device: u64, nanoseconds: Option<u64>) -> Request {
    let mut request = Request::new(op, offset, length);
    (request.device, request.time) = (device, nanoseconds.map(Duration::from_nanos));
    request
}
