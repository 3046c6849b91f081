//! `forefetch record`, with the real strace and real programs.

use std::fs;
use std::io::{BufRead, BufReader};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::process::{Command, Stdio};

use forefetch::trace::Op::{self, Read, Write};
use tempfile::TempDir;

use crate::{Reading, read};

fn record(folder: &TempDir, program: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_forefetch"));
    command
        .args(["record", "--output", "the trace.csv", "--"])
        .args(program);
    command.current_dir(folder).stdin(Stdio::null());
    command
}

fn trace(folder: &TempDir) -> Reading {
    read(fs::read(folder.path().join("the trace.csv")).unwrap(), "")
}

/// The exit status and standard error.
fn run(command: &mut Command) -> (i32, String) {
    let output = command.output().unwrap();
    (
        output.status.code().unwrap(),
        String::from_utf8(output.stderr).unwrap(),
    )
}

#[track_caller]
fn recorded(folder: &TempDir, program: &[&str]) -> Reading {
    let (status, message) = run(&mut record(folder, program));
    assert_eq!(status, 0, "{message}");
    trace(folder)
}

fn extents(reading: &Reading, op: Op, file: &str) -> Vec<(u64, u64)> {
    let all = reading.requests.iter().zip(&reading.names);
    let of_file = all.filter(|(request, name)| request.op == op && Path::new(name).ends_with(file));
    of_file
        .map(|(request, _)| (request.offset, request.length))
        .collect()
}

/// The length of the file's start that the extents cover, if they do so once and without a gap.
fn covered(mut extents: Vec<(u64, u64)>) -> Option<u64> {
    extents.sort_unstable();
    extents.iter().try_fold(0, |end, &(offset, length)| {
        (offset == end).then_some(end + length)
    })
}

fn folder_with(name: &str, bytes: usize) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join(name), vec![7; bytes]).unwrap();
    folder
}

#[test]
fn tar_reads_each_byte_of_each_file_once() {
    let folder = folder_with("large", 300_001);
    fs::write(folder.path().join("a \"b\", ü%"), "12345").unwrap();
    let reading = recorded(&folder, &["tar", "-cf", "all.tar", "large", "a \"b\", ü%"]);
    assert_eq!(covered(extents(&reading, Read, "large")), Some(300_001));
    assert_eq!(extents(&reading, Read, "a \"b\", ü%"), [(0, 5)]);
    let archive = folder.path().join("all.tar").metadata().unwrap().len();
    assert_eq!(covered(extents(&reading, Write, "all.tar")), Some(archive));
}

#[test]
fn a_scan_by_sqlite_reads_each_page_once() {
    let folder = tempfile::tempdir().unwrap();
    let fill = "pragma page_size=4096; create table t as select randomblob(500) b from generate_series(1, 2000)";
    let made = Command::new("sqlite3")
        .args(["db", fill])
        .current_dir(&folder)
        .status();
    assert!(made.expect("sqlite3: run `make peers`").success());
    let mut pages = extents(
        &recorded(&folder, &["sqlite3", "db", "select max(b) > 0 from t"]),
        Read,
        "db",
    );
    // It looks at parts of the header, and reads the first page again once it has the schema.
    pages.retain(|&(_, length)| length == 4096);
    assert_eq!(pages.remove(0), (0, 4096));
    assert_eq!(
        covered(pages),
        Some(folder.path().join("db").metadata().unwrap().len())
    );
}

const THREADS: u64 = 4;
const READS: u64 = 100;

/// The program of the next test, which runs this binary again.
#[test]
#[ignore = "it is run by threads_are_followed"]
fn threaded_reader() {
    let Ok(file) = fs::File::open("shared") else {
        return;
    };
    std::thread::scope(|scope| {
        for thread in 0..THREADS {
            let mut copy = file.try_clone().unwrap();
            scope.spawn(move || {
                let own = fs::File::open("positioned").unwrap();
                for at in 0..READS {
                    std::io::Read::read_exact(&mut copy, &mut [0; 100]).unwrap();
                    own.read_exact_at(&mut [0; 10], (at * THREADS + thread) * 10)
                        .unwrap();
                }
            });
        }
    });
}

#[test]
fn threads_are_followed() {
    let folder = folder_with("shared", 50_000);
    fs::write(folder.path().join("positioned"), [0; 5000]).unwrap();
    let program = std::env::current_exe().unwrap();
    let reading = recorded(
        &folder,
        &[program.to_str().unwrap(), "--ignored", "threaded_reader"],
    );
    assert_eq!(
        covered(extents(&reading, Read, "shared")),
        Some(THREADS * READS * 100)
    );
    assert_eq!(
        covered(extents(&reading, Read, "positioned")),
        Some(THREADS * READS * 10)
    );
}

#[test]
fn children_share_the_position_of_an_inherited_file() {
    let folder = folder_with("data", 10_000);
    let mut input = fs::File::open(folder.path().join("data")).unwrap();
    std::io::Read::read_exact(&mut input, &mut [0; 50]).unwrap();
    let script = "dd bs=100 count=1; exec 5<&0; dd bs=1000 skip=2 count=1 <&5 | cat; exit 7";
    let (status, message) = run(record(&folder, &["sh", "-c", script]).stdin(input));
    assert_eq!(
        extents(&trace(&folder), Read, "data"),
        [(50, 100), (2150, 1000)]
    );
    assert_eq!(status, 7);
    assert!(
        message.contains("mmap") && !message.contains("warning"),
        "{message}"
    );
    assert!(
        message.ends_with(
            "forefetch replay 'the trace.csv' --engine soft --backend s3 --budget auto\n"
        )
    );
}

#[test]
fn a_signal_reaches_the_program_and_the_trace_so_far_is_kept() {
    let folder = folder_with("data", 100);
    let mut command = record(
        &folder,
        &["sh", "-c", "cat data >/dev/null; echo ready; exec sleep 60"],
    );
    let mut child = command
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    BufReader::new(child.stdout.take().unwrap())
        .read_line(&mut String::new())
        .unwrap();
    let pid = rustix::process::Pid::from_child(&child);
    rustix::process::kill_process(pid, rustix::process::Signal::TERM).unwrap();
    assert_eq!(child.wait().unwrap().code(), Some(128 + 15));
    assert_eq!(extents(&trace(&folder), Read, "data"), [(0, 100)]);
}

#[test]
fn what_keeps_it_from_recording_is_named_with_the_remedy() {
    let folder = tempfile::tempdir().unwrap();
    let assert_fails = |command: &mut Command, remedy: &str| {
        let (status, message) = run(command);
        assert!(
            status == 1 && message.contains(remedy),
            "{status}: {message}"
        );
        assert!(!folder.path().join("the trace.csv").exists());
    };
    assert_fails(
        &mut record(&folder, &["./absent"]),
        "./absent: no such program",
    );
    assert_fails(
        record(&folder, &["/bin/true"]).env("PATH", folder.path()),
        "apt install strace",
    );
    let strace = folder.path().join("strace");
    let refusal = "echo 'strace: ptrace(PTRACE_TRACEME, ...): Operation not permitted' >&2; exit 1";
    // A child makes the program. If this process had it open for writing, another test's child could
    // inherit that for a moment, and running it would fail with `ETXTBSY`.
    let text = folder.path().join("text");
    fs::write(&text, format!("#!/bin/sh\n{refusal}\n")).unwrap();
    assert_eq!(run(Command::new("install").args([text, strace])).0, 0);
    assert_fails(
        record(&folder, &["/bin/true"]).env("PATH", folder.path()),
        "SYS_PTRACE",
    );
}

#[test]
fn a_real_log_gives_the_same_requests_with_any_options() {
    let folder = folder_with("data", 10_000);
    let script = "exec 3<data; dd bs=100 count=2 <&3 | cat; (dd bs=1000 skip=2 count=1 <&3) & wait";
    for options in [
        "-f",
        "-f -yy -tt -T",
        "-f -r -i -xx -v -s200",
        "-f -qq -X raw",
        "-f -y -e trace=read,lseek",
        "-f -C -e read=0",
    ] {
        for to_file in [true, false] {
            let mut strace = Command::new("strace");
            strace
                .args(options.split(' '))
                .args(["-o", "log"].iter().filter(|_| to_file));
            let script = format!("exec >/dev/null 2>&1; {script}");
            let output = strace
                .args(["sh", "-c", &script])
                .current_dir(&folder)
                .output()
                .unwrap();
            let log = if to_file {
                fs::read(folder.path().join("log")).unwrap()
            } else {
                output.stderr
            };
            let expected = [(0, 100), (100, 100), (2200, 1000)];
            assert_eq!(
                extents(&read(log, ""), Read, "data"),
                expected,
                "{options}, {to_file}"
            );
        }
    }
}
