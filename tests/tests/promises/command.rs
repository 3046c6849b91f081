//! The released command's arguments, variables, JSON keys and metrics. `fixtures/command-0.1` has
//! what that command printed.

use std::{fs, mem::discriminant};

use forefetch_tests::{
    command::{forefetch, forefetch_with, json},
    serving::{MIB, Scene, served::Served},
};
use serde_json::Value;

use crate::files::fixture;

fn released(name: &str) -> String {
    fs::read_to_string(fixture("command-0.1").join(name)).unwrap()
}

/// Arguments are parsed in order, so `--help` is reached only if those before it are accepted.
#[test]
fn each_command_takes_its_flags_and_values() {
    for line in released("arguments.txt").lines() {
        let flag = line.strip_suffix(" VALUE");
        let outcome = forefetch(&format!("{} --help", flag.unwrap_or(line)), "");
        let is_known = match flag {
            Some(_) => ["a value is required", "invalid value '--help'"]
                .iter()
                .any(|text| outcome.err.contains(text)),
            None => outcome.code == 0,
        };
        assert!(is_known, "{line}: {}", outcome.err);
    }
}

#[test]
fn each_setting_takes_its_default_from_its_variable() {
    let settings: serde_json::Map<_, _> = serde_json::from_str(&released("config.json")).unwrap();
    for (name, setting) in settings {
        let variable = format!("FOREFETCH_{}", name.to_uppercase().replace('-', "_"));
        let value = setting["text"].as_str().unwrap();
        let outcome = forefetch_with(&[(&variable, value)], "config --json", "");
        assert_eq!(outcome.code, 0, "{}", outcome.err);
        let now: Value = serde_json::from_str(&outcome.out).unwrap();
        assert_eq!(now[&name]["value"], setting["value"], "{variable}");
    }
}

/// `new` has each key of `old`, with a value of the same type unless the old one was null.
#[track_caller]
fn assert_keeps(old: &Value, new: Option<&Value>, path: &str) {
    let new = new.unwrap_or_else(|| panic!("{path} has gone"));
    match (old, new) {
        (Value::Object(old), Value::Object(new)) => {
            for (key, value) in old {
                assert_keeps(value, new.get(key), &format!("{path}.{key}"));
            }
        }
        (Value::Array(old), Value::Array(new)) => {
            if let Some(first) = old.first() {
                assert_keeps(first, new.first(), &format!("{path}[0]"));
            }
        }
        _ => assert!(
            old.is_null() || discriminant(old) == discriminant(new),
            "{path} was {old}, and is {new}"
        ),
    }
}

#[test]
fn each_json_key_is_there_with_its_type() {
    let trace = fs::read_to_string(fixture("recorded-0.1.csv")).unwrap();
    for (file, call) in [
        (
            "replay.json",
            "replay - --engine soft --backend s3 --verify-data",
        ),
        ("replay-on-rtl.json", "replay - --engine rtl --buffer 4MiB"),
        (
            "compare.json",
            "compare - --buffer 4MiB --policy hybrid --ablate",
        ),
        ("inspect.json", "inspect -"),
        ("config.json", "config --budget 1.25"),
        ("bench.json", "bench --engine rtl --profile tiny"),
    ] {
        let old = serde_json::from_str(&released(file)).unwrap();
        assert_keeps(&old, Some(&json(call, &trace)), file);
    }
}

#[test]
fn each_metric_is_there_with_its_type_and_labels() {
    let scene = Scene::new(MIB);
    let page = Served::start(&scene, "disk.img").page();
    for line in released("metrics.txt")
        .lines()
        .filter(|line| !line.starts_with("# HELP"))
    {
        let kept = match line.starts_with("# TYPE") {
            true => line,
            false => line.trim_end_matches(|c| c != ' '),
        };
        assert!(
            page.lines().any(|now| now.starts_with(kept)),
            "{kept} has gone"
        );
    }
}

/// The file is what `serve --record` wrote while QEMU read 8 KiB at 0, and then wrote 1 KiB at 512.
#[test]
fn its_record_is_read() {
    let survey = json("inspect -", &released("recorded.csv"));
    for (key, value) in [
        ("reads", 1),
        ("read_bytes", 8192),
        ("writes", 1),
        ("written_bytes", 1024),
    ] {
        assert_eq!(survey[key], value, "{key}");
    }
}
