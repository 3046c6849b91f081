//! `train`, `--model` and the model's file.

use std::{fs, path::Path};

use forefetch::model::Model;
use forefetch_tests::command::{forefetch, json};

/// Scattered reads that come once, as in a boot.
fn boot() -> String {
    forefetch("generate random -n 6000 --span 1TiB", "").out
}

fn train(path: &Path, flags: &str) -> Vec<u8> {
    let outcome = forefetch(
        &format!("train - --output {}{flags}", path.display()),
        &boot(),
    );
    assert_eq!(outcome.code, 0, "{}", outcome.err);
    fs::read(path).unwrap()
}

fn misses(flags: &str) -> u64 {
    json(
        &format!("replay - --engine soft --buffer 64MiB{flags}"),
        &boot(),
    )["read_misses"]
        .as_u64()
        .unwrap()
}

#[test]
fn a_model_with_history_serves_a_repeat_and_one_without_cannot() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("model");
    let flag = format!(" --model {}", path.display());
    let bytes = train(&path, "");
    assert!(misses(&flag) < 3000);
    assert_eq!(
        fs::read(&path).unwrap(),
        bytes,
        "a replay changed the model"
    );
    assert_eq!(train(&path, ""), bytes, "training is not repeatable");
    assert_eq!(Model::load(&path).unwrap().to_bytes(), bytes);

    train(&path, " --weights-only");
    assert_eq!(Model::load(&path).unwrap().history_reads(), 0);
    assert_eq!(misses(&flag), 6000);
}

#[test]
fn training_from_a_model_adds_to_its_history() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("model");
    train(&path, "");
    train(&path, &format!(" --model {}", path.display()));
    assert_eq!(Model::load(&path).unwrap().history_reads(), 12_000);
}

#[test]
fn the_built_in_model_has_weights_and_no_address() {
    let model = Model::built_in();
    assert_eq!(model.history_reads(), 0);
    assert_ne!(model.to_bytes(), Model::untrained().to_bytes());
    assert!(json("replay - --engine soft --block-size 64KiB", &boot())["reads"] == 6000);
}

#[test]
fn a_bad_model_is_refused_with_its_cause() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("model");
    let good = train(&path, "");
    let changed = |at: usize, byte: u8| [&good[..at], &[good[at] ^ byte], &good[at + 1..]].concat();
    let mut newer = changed(16, 1 ^ 7);
    let seal = crc32fast::hash(&newer[..32]);
    newer[32..36].copy_from_slice(&seal.to_le_bytes());
    for (bytes, flags, cause) in [
        (vec![], "", "not a forefetch model"),
        (b"op,offset,length\n".to_vec(), "", "not a forefetch model"),
        (good[..20].to_vec(), "", "cut off"),
        (good[..good.len() - 1].to_vec(), "", "cut off"),
        ([&good[..], b"x"].concat(), "", "damaged"),
        (changed(29, 0x80), "", "damaged"),
        (changed(1000, 1), "", "damaged"),
        (changed(good.len() - 9, 1), "", "damaged"),
        (newer, "", "version 7"),
        (
            good.clone(),
            " --block-size 8KiB",
            "blocks of 4 KiB, not of 8 KiB",
        ),
    ] {
        fs::write(&path, bytes).unwrap();
        let outcome = forefetch(
            &format!("replay - --engine soft --model {}{flags}", path.display()),
            &boot(),
        );
        assert_eq!(
            (outcome.code, outcome.err.lines().count()),
            (1, 1),
            "{}",
            outcome.err
        );
        assert!(
            outcome.err.contains(cause) && outcome.err.contains(path.to_str().unwrap()),
            "{}",
            outcome.err
        );
    }
}

#[test]
fn a_failed_run_leaves_the_old_file_and_no_other() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("old");
    fs::write(&path, "precious").unwrap();
    for call in ["train - --output", "compare - --report"] {
        let outcome = forefetch(
            &format!("{call} {}", path.display()),
            &(boot() + "R,oops,1,0\n"),
        );
        assert_eq!(outcome.code, 1, "{}", outcome.err);
        assert_eq!(fs::read_to_string(&path).unwrap(), "precious");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }
}
