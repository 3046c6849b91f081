//! `replay` and `bench` as a user calls them.

use std::{collections::VecDeque, fs};

use forefetch_tests::command::{Outcome, forefetch, json};
use serde_json::Value;

const TRACE: &str =
    "op,offset,length,device\nR,0,4096,7\nR,100,4096,7\nW,0,1,7\nR,4096,1,7\nR,0,0,7\nR,0,8192,9\n";

#[test]
fn json_has_the_contracts_keys_on_every_engine() {
    for engine in ["rtl", "soft", "lockstep"] {
        let json = json(
            &format!("replay - --policy none --sizer off --engine {engine}"),
            TRACE,
        );
        let wanted = serde_json::json!({
            "engine": engine, "policy": "none", "reads": 4, "writes": 1, "read_bytes": 16385,
            "read_misses": 3, "blocks_fetched": 4, "blocks_prefetched": 0, "prefetched_used": 0,
            "metadata_bytes": 0, "latency_us": null, "buffer_bytes": 2u64 << 30,
        });
        for (key, value) in wanted.as_object().unwrap() {
            assert_eq!(json.get(key), Some(value), "{key}");
        }
        assert_eq!(json.get("cycles").unwrap().is_null(), engine == "soft");
    }
}

#[test]
fn a_small_profile_lowers_the_default_buffer() {
    assert_eq!(
        json("replay - --profile tiny", TRACE)["buffer_bytes"],
        16 * 4096
    );
}

#[test]
fn the_summary_compares_with_no_prefetch() {
    let trace = forefetch("generate backward -n 200", "").out;
    let out = forefetch("replay - --policy detectors --verify-data", &trace).out;
    let row = |name: &str| {
        out.lines()
            .find(|line| line.starts_with(name))
            .unwrap_or_default()
            .split_whitespace()
            .collect::<Vec<_>>()
    };
    assert_eq!(row("hit ratio"), ["hit", "ratio", "98.5%", "0.0%"], "{out}");
    assert_eq!(row("patterns")[1..3], ["backward", "99.0%"], "{out}");
    for name in ["fetched", "accuracy", "cycles", "data"] {
        assert!(row(name).len() > 2, "{out}");
    }
}

/// Follows the log with an LRU of its own, and returns misses, blocks fetched and prefetched.
fn recount(log: &str, capacity: usize) -> [u64; 3] {
    let (mut buffer, mut counts) = (VecDeque::new(), [0; 3]);
    for line in log.lines() {
        let words: Vec<_> = line.split(' ').collect();
        let [device, first, count] = [1, 2, 3].map(|at| words[at].parse::<u64>().unwrap());
        let mut hit = true;
        for block in (first..first + count).map(|block| (device, block)) {
            let place = buffer.iter().position(|&other| other == block);
            match (words[0], place) {
                ("R", Some(place)) => {
                    buffer.remove(place);
                    buffer.push_back(block);
                }
                ("W", Some(place)) | ("E", Some(place @ 0)) => drop(buffer.remove(place)),
                ("R" | "W", None) => hit = false,
                ("F", None) => {
                    buffer.push_back(block);
                    counts[1] += 1;
                    counts[2] += u64::from(words[4] == "prefetch");
                }
                _ => panic!("`{line}` cannot follow"),
            }
            assert!(buffer.len() <= capacity, "{line}");
        }
        if words[0] == "R" {
            assert_eq!(words[4], if hit { "hit" } else { "miss" }, "{line}");
            counts[0] += u64::from(!hit);
        }
    }
    counts
}

#[test]
fn the_event_log_recounts_to_the_result() {
    let folder = tempfile::tempdir().unwrap();
    let log = folder.path().join("events");
    let trace = forefetch(
        "generate mixed -n 3000 --size 11.5KiB --span 1MiB --writes 0.1",
        "",
    )
    .out + "R,0,1000000,0\n";
    let json = json(
        &format!(
            "replay - --policy detectors --buffer 512KiB --event-log {}",
            log.display()
        ),
        &trace,
    );
    let wanted = ["read_misses", "blocks_fetched", "blocks_prefetched"]
        .map(|key| json[key].as_u64().unwrap());
    assert_eq!(recount(&fs::read_to_string(&log).unwrap(), 128), wanted);
    assert!(wanted[2] > 0);

    forefetch(
        &format!("replay - --policy none --event-log {}", log.display()),
        TRACE,
    );
    assert!(fs::read_to_string(&log).unwrap().starts_with(
        "R 7 0 1 miss\nF 7 0 1 demand\nR 7 0 2 miss\nF 7 1 1 demand\nW 7 0 1\nR 7 1 1 hit\n"
    ));
}

#[test]
fn a_waveform_is_written_on_request() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("run.vcd");
    json(
        &format!(
            "replay - --profile tiny --stalls 50 --waveform {}",
            path.display()
        ),
        TRACE,
    );
    let waveform = fs::read_to_string(path).unwrap();
    assert!(waveform.contains("m_arvalid_o") && waveform.contains("\n#1000000\n"));
}

#[test]
fn bench_gives_cycles_for_the_rtl_alone() {
    let (rtl, soft) = (
        json("bench --profile tiny", ""),
        json("bench --engine soft", ""),
    );
    for key in [
        "cycles_per_hit",
        "cycles_per_further_block",
        "cycles_per_eviction",
        "fill_bytes_per_cycle",
        "read_bytes_per_cycle",
        "sim_cycles_per_second",
    ] {
        assert!(rtl[key].as_f64().unwrap() > 0.0);
        assert_eq!(soft.get(key), Some(&Value::Null));
    }
}

#[test]
fn a_failure_is_one_line_with_its_cause() {
    let many_devices: String = (0..17).map(|device| format!("R,0,1,{device}\n")).collect();
    let many_devices = format!("op,offset,length,device\n{many_devices}");
    for (arguments, input, code, words) in [
        (
            "replay no-such.csv",
            "",
            1,
            &["no-such.csv", "No such file"][..],
        ),
        ("replay -", "", 1, &["standard input", "empty"]),
        (
            "replay -",
            "op,offset,length\nR,0,1\nR,x,1\n",
            1,
            &["standard input", "line 3"],
        ),
        (
            "replay -",
            "op,offset,length\nR,1152921504606846975,2\n",
            1,
            &["line 2", "48 bits"],
        ),
        (
            "replay - --profile tiny",
            &many_devices,
            1,
            &["line 18", "device 16"],
        ),
        (
            "replay - --event-log no-such/log",
            TRACE,
            1,
            &["no-such/log", "No such file"],
        ),
        (
            "replay - --event-log /dev/full",
            TRACE,
            1,
            &["/dev/full", "No space"],
        ),
        (
            "replay - --waveform no-such/run.vcd",
            TRACE,
            1,
            &["no-such/run.vcd", "No such file"],
        ),
        ("replay - --buffer 5GiB", TRACE, 2, &["5 GiB", "4 GiB"]),
        ("replay - --buffer 1KiB", TRACE, 2, &["1 KiB", "4 KiB"]),
        ("replay - --block-size 3000", TRACE, 2, &["power of two"]),
        ("replay - --policy oracle", TRACE, 2, &["`oracle`"]),
        ("replay - --engine gpu", TRACE, 2, &["`gpu`"]),
        ("replay - --sizer magic", TRACE, 2, &["`magic`"]),
        ("replay - --engine soft --stalls 5", TRACE, 2, &["--stalls"]),
        (
            "bench --engine soft --bus-latency 9",
            "",
            2,
            &["--bus-latency"],
        ),
        ("bench --bus-latency 2001", "", 2, &["2001", "2000"]),
        ("bench --bus-width 128", "", 2, &["--profile card"]),
        (
            "bench --profile card --bus-width 32",
            "",
            2,
            &["64, 128 or 256"],
        ),
        ("bench --engine vfio", "", 2, &["PCI address"]),
        (
            "bench --engine vfio:first",
            "",
            1,
            &["first", "no PCI address"],
        ),
        (
            "replay Cargo.toml --event-log ./Cargo.toml",
            "",
            2,
            &["overwritten"],
        ),
    ] {
        let Outcome {
            code: found,
            out,
            err,
        } = forefetch(arguments, input);
        assert_eq!(
            (found, out.as_str(), err.lines().count()),
            (code, "", 1),
            "{arguments}: {err}"
        );
        assert!(
            words.iter().all(|word| err.contains(word)),
            "{arguments}: {err}"
        );
    }
}

#[test]
fn the_manual_page_and_the_completions_have_each_commands_flags() {
    let page = forefetch("manual", "").out.replace("\\-", "-");
    assert!(page.contains(".TH forefetch 1") && page.contains(".SH \"FOREFETCH REPLAY\""));
    let scripts =
        ["bash", "zsh", "fish"].map(|shell| forefetch(&format!("completions {shell}"), "").out);
    for text in scripts.iter().chain([&page]) {
        for flag in ["verify-data", "hold-out", "weights-only", "sizer-tolerance"] {
            assert!(text.contains(flag), "{flag}");
        }
    }
}
