//! Ctrl-C, a closed pipe, and an output that cannot be written.

use std::{
    fs,
    io::{self, Write},
    os::unix::process::ExitStatusExt,
    process::Stdio,
};

use forefetch_tests::command::{command, forefetch};
use forefetch_tests::serving::{
    Scene,
    process::{self, Process},
};
use rustix::process::{Pid, Signal, kill_process};

#[test]
fn ctrl_c_is_quiet_and_leaves_the_files_as_they_were() {
    // More than a pipe and the reader's buffer hold: once it is written, the run is under way.
    let trace = forefetch("generate sequential -n 2000", "").out;
    let padding = format!("#{}\n", " ".repeat(999)).repeat(4000);
    for call in [
        "replay - --engine soft --event-log old",
        "replay - --profile tiny --policy none --waveform old",
        "compare - --report old",
        "train - --output old",
    ] {
        let folder = tempfile::tempdir().unwrap();
        let old = folder.path().join("old");
        fs::write(&old, "earlier").unwrap();
        let mut child = (command().args(call.split(' ')))
            .current_dir(&folder)
            .env("TMPDIR", folder.path())
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let mut input = child.stdin.take().unwrap();
        write!(input, "{trace}{padding}").unwrap();
        let files = || fs::read_dir(&folder).unwrap().count();
        assert!(files() > 1, "{call}: there is no draft to remove");

        kill_process(Pid::from_child(&child), Signal::INT).unwrap();
        let output = child.wait_with_output().unwrap();
        assert_eq!(output.status.signal(), Some(Signal::INT.as_raw()), "{call}");
        assert_eq!((output.stdout, output.stderr), (vec![], vec![]), "{call}");
        assert_eq!(fs::read_to_string(&old).unwrap(), "earlier", "{call}");
        assert_eq!(files(), 1, "{call}");
    }
}

#[test]
fn a_closed_pipe_ends_every_command_quietly() {
    let folder = tempfile::tempdir().unwrap();
    let trace = forefetch("generate mixed -n 1000", "").out;
    fs::write(folder.path().join("trace"), trace).unwrap();
    for call in [
        "--help",
        "replay trace --engine soft",
        "replay trace --engine soft --json",
        "replay trace --engine soft --event-log /dev/stdout",
        "compare trace --policy none",
        "compare trace --policy none --report /dev/stdout",
        "train trace --output model",
        "inspect trace",
        "convert trace",
        "generate mixed",
        "config",
        "bench --engine soft",
        "completions bash",
        "manual",
    ] {
        let (reader, writer) = io::pipe().unwrap();
        drop(reader);
        let mut command = command();
        let command = command.args(call.split(' ')).current_dir(&folder);
        let output = command.stdout(writer).output().unwrap();
        let complaint = String::from_utf8_lossy(&output.stderr);
        assert_eq!((output.status.code(), &*complaint), (Some(0), ""), "{call}");
    }
}

#[test]
fn a_replay_that_fails_keeps_the_log_that_leads_there() {
    let folder = tempfile::tempdir().unwrap();
    let log = folder.path().join("log");
    let call = format!("replay - --policy none --event-log {}", log.display());
    assert_eq!(forefetch(&call, "op,offset,length\nR,0,1\nR,x,1\n").code, 1);
    let events = fs::read_to_string(log).unwrap();
    assert_eq!(events, "R 0 0 1 miss\nF 0 0 1 demand\n");
}

/// Past `RLIMIT_FSIZE` a write fails with `EFBIG`, after a signal that ends the process by default
/// (`setrlimit(2)`).
#[test]
fn an_output_past_the_file_size_limit_is_an_error() {
    let trace = forefetch("generate sequential -n 2000", "").out;
    for (call, limit) in [
        ("replay t.csv --profile tiny --waveform out", 1000),
        ("replay t.csv --profile tiny --waveform out", 500_000),
        ("replay t.csv --engine soft --event-log out", 1000),
        ("train t.csv --output out", 1000),
    ] {
        let scene = Scene::new(0);
        fs::write(scene.path("t.csv"), &trace).unwrap();
        let program = forefetch_tests::command::path();
        let arguments = format!("--fsize={limit} {} {call}", program.display());
        let mut child = Process::start(&mut process::command(&scene, "prlimit", &arguments));
        assert_eq!(child.wait().code(), Some(1), "{call}: {}", child.err());
        assert!(child.err().contains("File too large"), "{}", child.err());
    }
}
