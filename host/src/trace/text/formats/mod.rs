//! The output of tracing tools, a file for each.

mod blkparse;
mod darshan;
mod diskmon;
mod fio_iolog;
mod fio_log;
mod fiu;
mod procmon;
mod strace;
mod tracepoint;

use memchr::memmem;

use super::fields::is_any;
use super::parser::{LineFormat, Text};
use super::sample::{MAX_TITLES, Sample};
use crate::trace::error::ParseError;

/// Those with a signature come first. The last three are known only by their shape.
const ALL: &[LineFormat] = &[
    fio_iolog::FORMAT,
    blkparse::FORMAT,
    tracepoint::PERF,
    tracepoint::FTRACE,
    darshan::FORMAT,
    procmon::FORMAT,
    strace::FORMAT,
    fiu::FORMAT,
    diskmon::FORMAT,
    fio_log::FORMAT,
];

pub fn find(text: &Text) -> Option<&'static LineFormat> {
    ALL.iter().find(|line| match text.options.format {
        Some(forced) => forced == line.format,
        None => text.options.columns.is_none() && (line.fits)(text),
    })
}

/// Text that marks a tool's summary, and how to get a trace from that tool.
#[rustfmt::skip]
const SUMMARIES: &[(&[&str], &str)] = &[
    (&["usecs/call"], "the summary of `strace -c`, which has no offsets: run `strace -f -y -ttt -o FILE` without -c"),
    (&["# darshan log version"], "Darshan's counters, which have no offsets: run the program with \
        DXT_ENABLE_IO_TRACE=1, and print its log with darshan-dxt-parser"),
    (&["# tracer:"], "an ftrace log without block events: enable events/block/block_rq_issue"),
    (&["cycles:", "cpu-clock:", "task-clock:", "sched:sched_", "syscalls:sys_"],
        "perf's output without block events: record with `perf record -a -e block:block_rq_issue`"),
    (&["avg-cpu:", "kB_read/s", "rkB/s", "rMB/s"], "iostat's averages, which have no offsets: \
        trace the device with blktrace, or the program with `forefetch record`"),
    (&["ioengine=", "\"fio version\""], "fio's job file or its report, which has no offsets: run fio with --write_iolog=FILE"),
];

/// Says what a file is that a tracing tool wrote, but that is no trace.
pub fn without_offsets(sample: &Sample) -> Option<ParseError> {
    let top = || {
        sample
            .comments
            .iter()
            .chain(sample.rows.iter().take(MAX_TITLES))
    };
    let has = |mark: &&str| top().any(|line| memmem::find(&line.text, mark.as_bytes()).is_some());
    let (_, what) = SUMMARIES.iter().find(|(marks, _)| marks.iter().any(has))?;
    Some(ParseError::fatal(format!("it is {what}")))
}

/// The text after the first `mark`.
fn after<'a>(line: &'a [u8], mark: &str) -> Option<&'a [u8]> {
    memmem::find(line, mark.as_bytes()).map(|at| &line[at + mark.len()..])
}

fn contains(line: &[u8], mark: &str) -> bool {
    after(line, mark).is_some()
}
