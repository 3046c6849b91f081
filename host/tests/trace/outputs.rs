//! No command's output replaces a trace, and every command says how it read one.

use std::fs;
use std::os::unix::fs::symlink;
use std::process::Command;

use tempfile::TempDir;

use crate::encode::compress;
use crate::sample;

/// Each call ends with the flag for an output.
const WRITERS: &[&str] = &[
    "train input --buffer 4MiB --output",
    "compare input --buffer 4MiB --policy none --report",
    "replay input --engine soft --event-log",
    #[cfg(feature = "sim")]
    "replay input --profile tiny --policy none --waveform",
];

fn folder() -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("input"), sample("spc.spc")).unwrap();
    folder
}

/// Runs a shell's command line. The exit status, and all that was printed.
fn run(folder: &TempDir, call: &str) -> (i32, String) {
    let mut shell = Command::new("sh");
    shell.args([
        "-c",
        &format!("exec \"$0\" {call}"),
        env!("CARGO_BIN_EXE_forefetch"),
    ]);
    let output = shell.current_dir(folder).output().unwrap();
    let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    (output.status.code().unwrap(), text)
}

#[test]
fn a_trace_is_kept_whatever_its_format_and_whichever_path_leads_to_it() {
    let others = [
        "record --output {} -- true",
        "serve input --socket socket --record {}",
        "serve input --socket socket --engine rtl --waveform {}",
        "bench --waveform {}",
    ];
    let calls = WRITERS
        .iter()
        .map(|call| format!("{call} {{}}"))
        .chain(others.map(String::from));
    let folder = folder();
    let path = |name| folder.path().join(name);
    fs::write(path("old"), "").unwrap();
    symlink("old", path("soft")).unwrap();
    fs::hard_link(path("old"), path("hard")).unwrap();
    for call in calls {
        for (content, name) in [
            (sample("plain.csv"), "old"),
            (compress("zstd", &sample("strace.txt")), "soft"),
            (sample("blktrace.bin"), "hard"),
            // It can be read only with --columns.
            (b"a|b\nW 0 8 8\n".into(), "./old"),
        ] {
            fs::write(path("old"), &content).unwrap();
            let (status, text) = run(&folder, &call.replace("{}", name));
            assert!(
                status == 2 && text.contains(&format!("{name} exists")),
                "{call}: {text}"
            );
            assert_eq!(fs::read(path(name)).unwrap(), content, "{call}");
        }
    }
}

#[test]
fn an_output_replaces_its_own_kind_alone_and_only_on_success() {
    let folder = folder();
    let file = |index: usize| fs::read(folder.path().join(index.to_string())).unwrap();
    for (index, call) in WRITERS.iter().enumerate() {
        for _ in 0..2 {
            let (status, text) = run(&folder, &format!("{call} {index}"));
            assert_eq!(status, 0, "{text}");
        }
        assert_eq!(
            run(&folder, &format!("{call} 0")).0,
            if index == 0 { 0 } else { 2 }
        );
    }
    fs::write(
        folder.path().join("input"),
        "op,offset,length\nR,0,1\nR,x,1\n",
    )
    .unwrap();
    for (index, call) in WRITERS.iter().enumerate() {
        let before = file(index);
        assert_eq!(run(&folder, &format!("{call} {index}")).0, 1);
        assert!(file(index) == before, "{call}");
    }
    assert_eq!(fs::read_dir(&folder).unwrap().count(), WRITERS.len() + 1);
}

#[test]
fn a_redirection_does_not_hide_that_an_output_is_an_input() {
    let folder = folder();
    for call in [
        "train - --output input <input",
        "convert input >>input",
        "compare input >>input",
        "replay input --event-log same --waveform ./same",
    ] {
        assert_eq!(run(&folder, call).0, 2, "{call}");
        assert_eq!(
            fs::read(folder.path().join("input")).unwrap(),
            sample("spc.spc")
        );
    }
}

#[test]
fn every_command_says_the_format_and_the_units() {
    let folder = folder();
    for call in [
        "inspect input",
        "convert input",
        "replay input --engine soft",
        "compare input --buffer 4MiB --policy none",
        "train input --buffer 4MiB --output model",
    ] {
        let (_, text) = run(&folder, call);
        assert!(
            text.contains("SPC; offsets in 512-byte sectors, lengths in bytes"),
            "{call}: {text}"
        );
    }
}

#[test]
fn train_refuses_a_trace_without_reads() {
    let folder = folder();
    fs::write(folder.path().join("writes"), "op,offset,length\nW,0,4096\n").unwrap();
    let (status, text) = run(&folder, "train input writes --buffer 4MiB --output model");
    assert!(
        status == 1 && text.contains("writes: it has no reads"),
        "{text}"
    );
    assert!(!folder.path().join("model").exists());
}

#[test]
fn the_report_says_whether_prefetching_helps() {
    for (pattern, verdict) in [
        ("sequential", "Prefetching helps"),
        ("random", "does not help"),
    ] {
        let folder = folder();
        run(&folder, &format!("generate {pattern} -n 300 >input"));
        run(
            &folder,
            "compare input --backend s3 --buffer 4MiB --policy none,hybrid --report page >table",
        );
        let table = fs::read_to_string(folder.path().join("table")).unwrap();
        for text in [verdict, " requests ", " 300 ", "--budget auto"] {
            assert!(table.contains(text), "{table}");
        }
        let page = fs::read_to_string(folder.path().join("page")).unwrap();
        // 300 round trips of 30 ms.
        assert!(
            page.contains(verdict) && page.contains("no prefetch, reads wait 9.0"),
            "{pattern}"
        );
    }
}
