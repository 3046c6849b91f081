//! Flags over variables over a file over defaults.

use std::{fs, time::Duration};

use forefetch::{
    settings::{Config, Settings},
    size::ByteSize,
};
use forefetch_tests::command::{Outcome, forefetch, forefetch_with, json};
use serde_json::{Value, json};
use tempfile::NamedTempFile;

const TRACE: &str = "op,offset,length\nR,0,4096\n";
const RELEASED_KEYS: &str = include_str!("../../fixtures/settings-0.1.toml");

fn file(content: impl AsRef<[u8]>) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, content).unwrap();
    file
}

/// Runs with `FOREFETCH_CONFIG` naming a file of `content`, which the output calls `FILE`.
fn given(content: &str, variables: &[(&str, &str)], arguments: &str) -> Outcome {
    let file = file(content);
    let path = file.path().to_str().unwrap();
    let variables = [&[("FOREFETCH_CONFIG", path)], variables].concat();
    let mut outcome = forefetch_with(&variables, arguments, TRACE);
    outcome.out = outcome.out.replace(path, "FILE");
    outcome.err = outcome.err.replace(path, "FILE");
    outcome
}

fn result(content: &str, variables: &[(&str, &str)], arguments: &str) -> Value {
    let outcome = given(content, variables, &format!("{arguments} --json"));
    assert_eq!((outcome.code, outcome.err.as_str()), (0, ""));
    serde_json::from_str(&outcome.out).unwrap()
}

#[test]
fn each_layer_goes_over_those_below_and_config_says_which() {
    let content = "retries = 1\nconfidence = 1\ngap = '1KiB'\nidle-expiry = '1s'";
    let variables = [
        ("FOREFETCH_RETRIES", "2"),
        ("FOREFETCH_CONFIDENCE", "4"),
        ("FOREFETCH_GAP", ""),
        ("FOREFETCH_TRACES", "no setting"),
    ];
    let call = "config --retries 3 --idle-expiry never";
    let config = result(content, &variables, call);
    for (name, wanted) in [
        ("retries", json!([3, "flag", "--retries"])),
        ("confidence", json!([4, "variable", "FOREFETCH_CONFIDENCE"])),
        ("gap", json!([1024, "file", "FILE, line 3"])),
        ("budget", json!([null, "default", null])),
        ("idle-expiry", json!([null, "flag", "--idle-expiry"])),
    ] {
        let found = ["value", "from", "place"].map(|part| &config[name][part]);
        assert_eq!(json!(found), wanted, "{name}");
    }
    let table = given(content, &variables, call).out;
    let words = table.split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(words.contains(" gap 1 KiB FILE, line 3 "), "{table}");

    let other = file("retries = 5");
    let call = format!("config --config {}", other.path().display());
    let config = result(content, &[], &call);
    assert_eq!(config["retries"]["value"], 5);
    assert_eq!(config["gap"]["from"], "default");
}

#[test]
fn every_setting_has_one_name_in_all_three_and_a_row_in_the_manual() {
    let manual = include_str!("../../../docs/settings.md");
    let every_key = format!("max-requests = 7\n{RELEASED_KEYS}");
    let (from_file, defaults) = (result(&every_key, &[], "config"), json("config", ""));
    let (mut variables, mut flags) = (Vec::new(), String::from("config"));
    for (name, entry) in from_file.as_object().unwrap() {
        assert_ne!(entry["value"], defaults[name]["value"], "{name}");
        let text = entry["text"].as_str().unwrap().replace(' ', "");
        flags += &format!(" --{name} {text}");
        let variable = format!("FOREFETCH_{}", name.to_uppercase().replace('-', "_"));
        variables.push((variable, text));
        let default = defaults[name]["text"].as_str().unwrap().replace(' ', "");
        let row = format!("| `{name}` | `{default}`");
        assert!(manual.contains(&row), "{row}");
    }
    let variables: Vec<_> = variables.iter().map(|(a, b)| (&a[..], &b[..])).collect();
    for config in [result("", &variables, "config"), result("", &[], &flags)] {
        for (name, entry) in from_file.as_object().unwrap() {
            assert_eq!(config[name]["value"], entry["value"], "{name}");
        }
    }
}

#[test]
fn each_command_takes_what_bears_on_it() {
    let content = "buffer = '1MiB'\npolicy = 'window:2'\nretries = 1";
    let replay = result(content, &[], "replay - --engine soft");
    let compare = result(content, &[], "compare -");
    assert_eq!(compare["runs"].as_array().unwrap().len(), 1);
    for (run, sizer) in [(&replay, "curve"), (&compare["runs"][0], "off")] {
        let found = ["buffer_bytes", "blocks_prefetched", "sizer"].map(|key| &run[key]);
        assert_eq!(json!(found), json!([1 << 20, 2, sizer]));
    }
    let listed = result(content, &[], "compare - --buffer 2MiB,4MiB");
    assert_eq!(listed["runs"][1]["buffer_bytes"], 4 << 20);

    // A minimum above train's own buffer is no fault of train's.
    let train = result("buffer-min = '1GiB'", &[], "config train");
    assert_eq!(train["buffer"]["value"], 64 << 20);
    assert_eq!(train.get("buffer-min"), None);
    assert_eq!(forefetch("replay - --retries 1", TRACE).code, 2);
}

#[test]
fn a_wrong_setting_is_named_with_its_place() {
    let check = |content, variables: &[_], flags: &str, wanted: &str| {
        let Outcome { code, out, err } = given(content, variables, &format!("replay -{flags}"));
        assert_eq!((code, &out[..], err.lines().count()), (2, "", 1), "{err}");
        assert!(err.contains(wanted), "{err}");
    };
    for (content, wanted) in [
        (
            "\nbufer = 1",
            "FILE, line 2: there is no setting `bufer`; did you mean buffer?",
        ),
        ("block_size = 512", "did you mean block-size?"),
        ("\"a\\nb\" = 1", "no setting `a?b`"),
        ("gap = '30ms'", "FILE, line 1: gap: \"ms\" is not a unit"),
        (
            "idle-expiry = 30",
            "line 1: idle-expiry: \"30\" is not a time",
        ),
        (
            "read-timeout = '1M'",
            "line 1: read-timeout: \"1M\" is not a time",
        ),
        ("buffer = 64MiB", "line 1: `buffer = 64MiB` is not TOML"),
        (
            "gap = 0\ngap = 1",
            "line 2: `gap = 1` is not TOML: duplicate key",
        ),
        (
            "[sizer]\nstep = 1",
            "line 1: sizer: the file has no sections",
        ),
        ("budget = nan", "budget: NaN is not from 1 to 1000"),
        ("confidence = 16", "confidence: 16 is not from 0 to 15"),
        ("retries = -1", "retries: -1 is negative"),
        (
            "buffer = 64",
            "block-size (4 KiB, by default) is above buffer (64 B, from FILE, line 1)",
        ),
        ("buffer-min = '3GiB'", "is above buffer (2 GiB, by default)"),
        ("buffer-max = '5GiB'", "FILE, line 1: buffer-max: "),
        (
            "shrink-below = 0.9",
            "is above grow-above (0.8, by default)",
        ),
    ] {
        check(content, &[], "", wanted);
    }
    for (variable, wanted) in [
        (
            ("FOREFETCH_BUFER", "1"),
            "FOREFETCH_BUFER is no setting; did you mean FOREFETCH_BUFFER?",
        ),
        (
            ("FOREFETCH_PREFETCH", "maybe"),
            "FOREFETCH_PREFETCH: prefetch: \"maybe\" is neither",
        ),
        (
            ("FOREFETCH_BUFFER_MIN", "1GiB"),
            "buffer-min (1 GiB, from FOREFETCH_BUFFER_MIN) is above buffer-max (8 MiB, from FILE, line 1)",
        ),
    ] {
        check("buffer-max = '8MiB'", &[variable], "", wanted);
    }
    for (flags, wanted) in [
        (" --sizer-interval 0", "--sizer-interval: 0 is not from 1"),
        (" --grow-above -1", "--grow-above: -1 is not from 0 to 1"),
        (
            " --buffer 2MiB --buffer-max 1MiB",
            "buffer (2 MiB, from --buffer) is above buffer-max",
        ),
        (
            " --smallest-window 2MiB --largest-window 1MiB",
            "--smallest-window) is above largest-window",
        ),
        (
            " --smallest-window 2MiB --first-window 1MiB",
            "--smallest-window) is above first-window",
        ),
        (
            " --first-window 2MiB --largest-window 1MiB",
            "--first-window) is above largest-window",
        ),
    ] {
        check("", &[], flags, wanted);
    }
    let compare = given("buffer-max = '8MiB'", &[], "compare - --buffer 4MiB,16MiB");
    assert!(compare.code == 2 && compare.err.contains("buffer (16 MiB"));
}

#[test]
fn a_file_that_cannot_be_read_is_named() {
    for (path, cause) in [
        ("no-such.toml", "No such file"),
        ("/dev/zero", "not text"),
        (".", "directory"),
    ] {
        let Outcome { code, err, .. } = forefetch(&format!("config --config {path}"), "");
        assert!(
            code == 1 && err.contains(path) && err.contains(cause),
            "{err}"
        );
    }
}

#[test]
fn a_file_from_windows_reads_the_same() {
    let load = |bytes: &[u8]| Config::load(file(bytes));
    let plain = format!("{RELEASED_KEYS}# Größe\n");
    let wanted = load(plain.as_bytes()).unwrap();
    for mark in ["", "\u{feff}"] {
        let text = mark.to_string() + &plain.replace('\n', "\r\n");
        let wide = |order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
        for bytes in [
            wide(u16::to_le_bytes),
            wide(u16::to_be_bytes),
            text.clone().into_bytes(),
        ] {
            assert_eq!(load(&bytes).unwrap(), wanted);
        }
    }
    assert_eq!(
        load(b"retries = 1 # Gr\xf6\xdfe").unwrap().settings.retries,
        1
    );
    let complaint = load(b"model = 'Gr\xf6\xdfe'").unwrap_err().to_string();
    assert!(complaint.contains("line 1: model: the value is not in UTF-8"));
}

#[test]
fn a_programs_own_settings_get_the_same_checks() {
    let complaint = |change: fn(&mut Settings)| {
        let mut settings = Settings::default();
        change(&mut settings);
        settings.check().err().map(|error| error.to_string())
    };
    assert_eq!(complaint(|_| ()), None);
    assert_eq!(
        complaint(|settings| settings.read_timeout = Duration::ZERO).unwrap(),
        "read-timeout: 0s is not from 1ms to 30days"
    );
    assert_eq!(
        complaint(|settings| settings.sizer_step = Some(ByteSize(1))).unwrap(),
        "block-size (4 KiB) is above sizer-step (1 B)"
    );
}

#[test]
fn timed_needs_times_with_any_backend() {
    for command in ["replay - --engine soft", "compare -"] {
        for backend in ["instant", "hdd"] {
            let call = format!("{command} --timed --backend {backend}");
            let Outcome { code, err, .. } = forefetch(&call, TRACE);
            assert_eq!((code, err.lines().count()), (1, 1), "{call}: {err}");
            assert!(err.contains("no times"), "{call}: {err}");
        }
    }
}
