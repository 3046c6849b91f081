//! `compare`, and the names of policies.

use std::fs;

use forefetch::policy::Policy;
use forefetch_tests::command::{forefetch, json};
use serde_json::Value;

fn trace() -> String {
    forefetch("generate mixed -n 4000", "").out
}

#[test]
fn each_run_gives_what_replay_gives() {
    let trace = trace();
    let all = json(
        "compare - --buffer 8MiB,1MiB --policy window:0,linux:32,hybrid",
        &trace,
    );
    assert_eq!(all["runs"].as_array().unwrap().len(), 6);
    for run in all["runs"].as_array().unwrap() {
        let (policy, buffer) = (
            run["policy"].as_str().unwrap().replace("window:0", "none"),
            &run["buffer_bytes"],
        );
        let alone = json(
            &format!("replay - --engine soft --policy {policy} --buffer {buffer}"),
            &trace,
        );
        for key in ["reads", "read_misses", "blocks_fetched", "prefetched_used"] {
            assert_eq!(run[key], alone[key], "{policy} at {buffer}: {key}");
        }
    }
    let hybrid = &all["runs"][5];
    for key in ["blocks_prefetched", "prefetched_used"] {
        let by_source = hybrid["sources"]
            .as_object()
            .unwrap()
            .values()
            .map(|source| source[key].as_u64().unwrap());
        assert_eq!(by_source.sum::<u64>(), hybrid[key].as_u64().unwrap());
    }
}

/// Three streams, with a scattered sequence that comes round again and again among them.
fn streams_and_a_loop() -> String {
    let mut trace = "op,offset,length\n".to_owned();
    for step in 0..300u64 {
        let stream = (1 + step % 3) * 100_000 + step / 3;
        for block in [stream, (step % 20).pow(2) * 7] {
            trace += &format!("R,{},4096\n", block * 4096);
        }
    }
    trace
}

#[test]
fn best_is_the_rival_with_the_fewest_misses_within_the_budget() {
    let trace = streams_and_a_loop();
    let others = "none,window:1,window:8,streams:32:8:1,streams:32:32:1@arc,successor:1,\
                  none@arc,none@s3fifo,window:1+successor@s3fifo,linux:8+mithril@arc";
    let count = |run: &Value, key: &str| run[key].as_u64().unwrap();
    let mut misses = Vec::new();
    for budget in [1.0, 3.0] {
        let flags = format!("--buffer 128KiB --budget {budget}");
        let all = json(&format!("compare - {flags} --policy best,{others}"), &trace);
        let (best, others) = all["runs"].as_array().unwrap().split_first().unwrap();
        let most = budget * count(&others[0], "blocks_fetched") as f64;
        let fits = |run: &&Value| count(run, "blocks_fetched") as f64 <= most;
        assert!(best["policy"] == "best" && fits(&best), "{best}");
        for other in others.iter().filter(fits) {
            let is_beaten = count(best, "read_misses") <= count(other, "read_misses");
            assert!(is_beaten && other["winner"].is_null(), "{best} {other}");
        }
        let winner = best["winner"].as_str().unwrap();
        let call = format!("replay - --engine soft --sizer off --buffer 128KiB --policy {winner}");
        let alone = json(&call, &trace);
        for key in ["read_misses", "blocks_fetched"] {
            assert_eq!(best[key], alone[key], "{winner}");
        }
        misses.push(count(best, "read_misses"));
    }
    assert!(misses[1] < misses[0], "{misses:?}");
}

#[test]
fn the_table_and_the_report_name_each_traces_winner() {
    let folder = tempfile::tempdir().unwrap();
    let [lone, pair, report] =
        ["lone", "pair", "report"].map(|name| folder.path().join(name).display().to_string());
    // Nothing can save a first miss. `chunk:2` saves the second, and fetches no third block.
    fs::write(&lone, "op,offset,length\nR,0,4096\n").unwrap();
    fs::write(&pair, "op,offset,length\nR,0,4096\nR,4096,4096\n").unwrap();
    for backend in ["instant", "nvme --think 1s"] {
        let flags = format!("--policy best --buffer 1MiB --report {report} --backend {backend}");
        let table = forefetch(&format!("compare {lone} {pair} {flags}"), "").out;
        let page = fs::read_to_string(&report).unwrap();
        for label in ["best (none)", "best (chunk:2)"] {
            assert!(table.contains(label) && page.contains(label), "{table}");
        }
        let (_, means) = table.split_once("geometric mean").unwrap();
        assert!(
            means.contains("best  ") && means.contains("0.707"),
            "{means}"
        );
    }
}

#[test]
fn a_held_out_model_is_the_one_that_train_makes_of_the_other_traces() {
    let folder = tempfile::tempdir().unwrap();
    let [one, other, model] =
        ["one", "other", "model"].map(|name| folder.path().join(name).display().to_string());
    fs::write(&one, trace()).unwrap();
    fs::write(
        &other,
        forefetch("generate zipf -n 8000 --span 128MiB", "").out,
    )
    .unwrap();
    let held_out = json(
        &format!("compare {one} {other} --hold-out --buffer 4MiB --policy hybrid"),
        "",
    );
    assert_eq!(
        forefetch(
            &format!("train {other} --untrained --weights-only -o {model}"),
            ""
        )
        .code,
        0
    );
    let trained = json(
        &format!("compare {one} --model {model} --buffer 4MiB --policy hybrid"),
        "",
    );
    assert_eq!(held_out["runs"][0], trained["runs"][0]);
}

#[test]
fn the_report_stands_alone_and_a_traces_name_stays_text() {
    let folder = tempfile::tempdir().unwrap();
    let (named, report) = (
        folder.path().join("<script>&.csv"),
        folder.path().join("report.html"),
    );
    let writes = folder.path().join("writes.csv");
    fs::write(&named, trace()).unwrap();
    fs::write(&writes, "op,offset,length\nW,0,1\n").unwrap();
    let outcome = forefetch(
        &format!(
            "compare {} {} --report {}",
            named.display(),
            writes.display(),
            report.display()
        ),
        "",
    );
    assert!(
        outcome.code == 0 && outcome.out.contains("geometric mean"),
        "{}",
        outcome.err
    );
    let page = fs::read_to_string(report).unwrap();
    assert!(page.contains("<h2>&lt;script&gt;&amp;.csv</h2>"));
    assert_eq!(page.matches("<svg").count(), 6);
    for foreign in ["<script", "<link", "src=", "href=", "url(", "NaN"] {
        assert!(!page.contains(foreign), "{foreign}");
    }
}

#[test]
fn a_policy_is_written_as_it_is_read_and_a_wrong_one_gets_help() {
    for name in [
        "none",
        "hybrid",
        "window:0",
        "streams:32:8:2",
        "linux:8+mithril",
        "mithril:2",
        "none@arc",
        "linux:8+mithril@s3fifo",
        "window:1+successor@arc",
        "window:1+successor:2",
    ] {
        assert_eq!(name.parse::<Policy>().unwrap().to_string(), name);
    }
    for (name, same) in [
        ("none@lru", "none"),
        ("hybrid@lru", "hybrid"),
        ("linux:8+mithril:2@lru", "linux:8+mithril"),
        ("window:1+successor:1", "window:1+successor"),
    ] {
        assert_eq!(name.parse::<Policy>().unwrap(), same.parse().unwrap());
    }
    for (name, help) in [
        (
            "oracle",
            "hybrid, detectors, none, window:N, chunk:N, linux:MAX",
        ),
        ("window", "write it as window:N"),
        ("chunk:0", "N from 1"),
        ("streams:1:2", "streams:COUNT:MAX:AFTER"),
        ("leap:-1", "leap:DEPTH"),
        ("hybrid+mithril", "`hybrid` is not one"),
        ("window:1+leap", "leap:DEPTH"),
        ("window:1+successor+mithril", "two rivals at most"),
    ] {
        let complaint = name.parse::<Policy>().unwrap_err().to_string();
        assert!(complaint.contains(help), "{complaint}");
    }
}

#[test]
fn a_backend_and_a_sizer_show_in_the_table_the_json_and_the_report() {
    let folder = tempfile::tempdir().unwrap();
    let report = folder.path().join("report.html");
    // Every read misses, for 5 ms and 1 ms of transfer, and each hundred cost the buffer a step.
    let trace = forefetch("generate sequential -n 250 --size 4KiB", "").out;
    let flags = "--policy none --buffer 64MiB --backend 5ms,4096KB/s,1 --think 1ms \
                 --sizer threshold --sizer-interval 100 --sizer-step 8MiB";
    let call = format!("compare - {flags} --report {}", report.display());
    let run = &json(&call, &trace)["runs"][0];
    assert_eq!(run["latency_us"]["mean"], 6000.0);
    assert_eq!(run["buffer_bytes"], 48 << 20);

    let words = |text: String| text.split_whitespace().collect::<Vec<_>>().join(" ");
    let table = words(forefetch(&call, &trace).out);
    let row = "64 MiB none 0.0% 250 1.000 1.000 - 250 6.00 ms 6.00 ms 6.00 ms 48 MiB";
    assert!(
        table.contains(row) && table.contains("simulated"),
        "{table}"
    );
    let page = fs::read_to_string(report).unwrap();
    for caption in [
        "Simulated latency at 64 MiB",
        "size over time: threshold from 64 MiB",
    ] {
        assert!(page.contains(caption), "{caption}");
    }
    assert_eq!(page.matches("<svg").count(), 5);

    let summary = words(forefetch(&format!("replay - --engine soft {flags}"), &trace).out);
    for line in [
        "buffer 64 MiB in blocks",
        "threshold: 2 changes between 48 MiB and 64 MiB, ending at 48 MiB",
        "250 requests",
        "0 B timely, 0 B late, 0 B unused, 0 B cancelled, 0 B failed",
    ] {
        assert!(summary.contains(line), "{summary}");
    }
}
