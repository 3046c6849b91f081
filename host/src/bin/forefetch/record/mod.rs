//! `forefetch record`: a plain trace of a program's file reads and writes.
//!
//! The program runs under `strace`, whose log comes through a pipe and is read as any other trace
//! is. The program keeps the terminal, and everything said here goes to standard error.

mod strace;

use std::{
    collections::HashMap,
    ffi::OsString,
    fs::File,
    io::Read,
    os::unix::process::ExitStatusExt,
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::Context;
use forefetch::{
    shell,
    size::ByteSize,
    trace::{Format, Op, Options, Trace, Writer},
};

use crate::{
    note,
    output::{Kind, create_trace, is_stream, trace_complaint},
    summary::plural,
};

#[derive(clap::Args)]
pub struct Args {
    /// The trace to write. An existing one is never replaced
    #[arg(long, short, value_name = "FILE")]
    output: PathBuf,

    /// The program and its arguments
    #[arg(value_name = "PROGRAM", required = true, trailing_var_arg = true, value_hint = clap::ValueHint::CommandWithArguments)]
    command: Vec<OsString>,
}

#[derive(Default)]
struct Totals {
    /// Requests and bytes.
    reads: (u64, u64),
    writes: (u64, u64),
    files: u64,
    warnings: Vec<String>,
}

/// Ends the process with the program's exit status, unless the recording fails.
pub fn run(args: Args) -> anyhow::Result<()> {
    Kind::Trace.check(&args.output)?;
    strace::check(&args.command[0])?;
    let file = create_trace(&args.output)?;
    let mut session = strace::Session::start(&args.command)?;
    let totals = session
        .log()
        .map_err(anyhow::Error::from)
        .and_then(|log| write_trace(log, file, &args.output));
    // Whatever became of the trace, the program runs to its end.
    let status = session.wait().context("cannot wait for strace")?;
    // As text, or a closed pipe would pass for that of standard output, which is no failure.
    let totals = totals.map_err(|error| anyhow::anyhow!("{error:#}"))?;
    report(&totals, &args.output);
    // As a shell gives it.
    let by_signal = status.signal().map(|signal| 128 + signal);
    std::process::exit(status.code().or(by_signal).unwrap_or(1))
}

fn write_trace(log: impl Read + Send + 'static, file: File, path: &Path) -> anyhow::Result<Totals> {
    let complaint = || trace_complaint(path);
    let mut options = Options::default();
    (options.format, options.skip_bad) = (Some(Format::Strace), true);
    let mut trace = Trace::from_reader("strace", log, &options)?;
    let (mut writer, mut totals) = (Writer::with_times(file), Totals::default());
    // The number that each device is written with, if it is a file.
    let mut devices: HashMap<u64, Option<u64>> = HashMap::new();
    let mut start: Option<Duration> = None;
    while let Some(request) = trace.next() {
        let mut request = match request {
            Ok(request) => request,
            // The error for a trace without requests, which a program is free not to make.
            Err(error) if error.place.position.is_none() => break,
            Err(error) => return Err(error.into()),
        };
        let device = *devices.entry(request.device).or_insert_with(|| {
            // A log cannot always tell a named pipe or a character device from a file.
            let name = trace
                .device_name(request.device)
                .filter(|name| !is_stream(Path::new(name)))?;
            writer.name_device(totals.files, name);
            totals.files += 1;
            Some(totals.files - 1)
        });
        let Some(device) = device else { continue };
        request.device = device;
        request.time = request
            .time
            .map(|time| time.saturating_sub(*start.get_or_insert(time)));
        writer.write(&request).with_context(complaint)?;
        let (count, bytes) = if request.op == Op::Read {
            &mut totals.reads
        } else {
            &mut totals.writes
        };
        (*count, *bytes) = (*count + 1, *bytes + request.length);
    }
    writer.finish().with_context(complaint)?;
    totals.warnings = trace.warnings().into();
    Ok(totals)
}

fn report(totals: &Totals, path: &Path) {
    for warning in &totals.warnings {
        note(format_args!("warning: {warning}"));
    }
    let amount = |(count, bytes), noun| format!("{} ({})", plural(count, noun), ByteSize(bytes));
    note(format_args!(
        "{}: {} and {} of {}, in the plain format; offsets and lengths in bytes, times in seconds",
        path.display(),
        amount(totals.reads, "read"),
        amount(totals.writes, "write"),
        plural(totals.files, "file"),
    ));
    note("reads through mmap or io_uring are not seen");
    if totals.reads.0 > 0 {
        let trace = shell::quote(path);
        note(format_args!(
            "to see what prefetching would do on an object store, try:\n  \
             forefetch compare {trace} --backend s3 --budget auto --report report.html\n  \
             forefetch replay {trace} --engine soft --backend s3 --budget auto"
        ));
    }
}
