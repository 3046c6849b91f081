//! `convert` and `inspect`, as a user calls them.

use std::io::Read;
use std::process::{Command, Stdio};

use assert_cmd::cargo::cargo_bin_cmd;

use crate::encode::compress;
use crate::{sample, sample_path};

/// The exit status, standard output and standard error.
fn run(args: &[&str], input: impl Into<Vec<u8>>) -> (i32, String, String) {
    let mut command = cargo_bin_cmd!("forefetch");
    let output = command
        .current_dir(sample_path(""))
        .args(args)
        .write_stdin(input)
        .output()
        .unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (
        output.status.code().unwrap(),
        text(output.stdout),
        text(output.stderr),
    )
}

#[test]
fn convert_prints_the_plain_format_and_what_it_understood() {
    let (status, out, err) = run(&["convert", "-"], compress("xz", &sample("spc.spc")));
    let plain = "op,offset,length,device,time\nR,1048576,4096,0,0.25\nW,7340032,11776,2,0.5\nR,1052672,65536,0,1.125\n";
    assert_eq!((status, &*out), (0, plain));
    assert_eq!(
        err,
        "forefetch: 3 requests: SPC, xz; offsets in 512-byte sectors, lengths in bytes, \
         times in seconds; 1 row skipped (1 of zero length)\n"
    );
}

#[test]
fn the_flags_reach_the_reader_and_warnings_the_user() {
    let args = [
        "convert",
        "-",
        "--columns",
        "-,block",
        "--unit",
        "1KiB",
        "--skip-bad",
    ];
    let (status, out, err) = run(&args, "9 1\n9 x\n9 2\n");
    assert_eq!(
        (status, &*out),
        (0, "op,offset,length,device\nR,1024,1024,0\nR,2048,1024,0\n")
    );
    assert!(
        err.contains("forefetch: warning: standard input, line 2: offset `x`"),
        "{err}"
    );
}

#[test]
fn inspect_describes_a_trace_for_people_and_for_scripts() {
    let (_, out, _) = run(&["inspect", "plain.csv"], "");
    for line in [
        "reads       2 (68 KiB)",
        "footprint   80 KiB (68 KiB read)",
        "sequential  50.0% of reads",
    ] {
        assert!(
            out.lines().any(|printed| printed == line),
            "{line} not in:\n{out}"
        );
    }
    let (_, out, _) = run(&["inspect", "plain.csv", "--json"], "");
    let json: serde_json::Value = serde_json::from_str(&out).unwrap();
    assert_eq!(json["written_bytes"], 11_776);
    assert_eq!(json["trace"]["files"][0]["format"], "plain");
    assert_eq!(json["trace"]["passed_over"]["zero_length"], 1);
}

#[test]
fn a_failure_is_one_line_and_exit_1_and_a_wrong_call_exit_2() {
    for (args, expected, part) in [
        (&["inspect", "absent.csv"][..], 1, "absent.csv: "),
        (
            &["convert", "arc.lis", "--format", "msr"],
            1,
            "arc.lis, line 1: ",
        ),
        (&["convert"], 2, "<TRACE>"),
        (&["convert", "-", "--format", "csv"], 2, "disksim"),
        (&["convert", "-", "--unit", "0"], 2, "--unit"),
    ] {
        let (status, _, err) = run(args, "");
        assert_eq!((status, err.lines().count()), (expected, 1), "{err}");
        assert!(
            err.starts_with("forefetch: ") && err.contains(part),
            "{err}"
        );
    }
}

#[test]
fn a_closed_pipe_ends_the_command_quietly() {
    let mut command = Command::new(env!("CARGO_BIN_EXE_forefetch"));
    command.args(["generate", "random", "--requests", "1000000000"]);
    let mut child = command
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    child
        .stdout
        .take()
        .unwrap()
        .read_exact(&mut [0; 10])
        .unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), output.stderr), (Some(0), Vec::new()));
}
