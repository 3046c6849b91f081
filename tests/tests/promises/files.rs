//! Files of earlier versions, which every later one must open. A fixture is never made again.

use std::{fs, path::PathBuf, time::Duration};

use forefetch::{
    model::Model,
    settings::{Config, Settings, Sizer},
    size::ByteSize,
};
use forefetch_tests::command::{forefetch, json};

pub fn fixture(name: &str) -> PathBuf {
    [env!("CARGO_MANIFEST_DIR"), "fixtures", name]
        .iter()
        .collect()
}

#[test]
fn the_settings_of_version_0_1_are_read_whole() {
    let mut wanted = Settings::default();
    wanted.policy = "linux:32+mithril".parse().unwrap();
    wanted.prefetch = false;
    wanted.buffer = Some(ByteSize(64 << 20));
    wanted.block_size = ByteSize(8192);
    wanted.budget = 1.5;
    wanted.smallest_window = ByteSize(64 << 10);
    wanted.first_window = Some(ByteSize(256 << 10));
    wanted.largest_window = Some(ByteSize(8_000_000));
    wanted.confidence = 3;
    wanted.gap = ByteSize(16 << 10);
    wanted.prefetches = Some(6);
    wanted.prefetch_delay = Duration::from_micros(250);
    wanted.idle_expiry = Some(Duration::from_secs(300));
    wanted.sizer = Sizer::Threshold;
    wanted.buffer_min = Some(ByteSize(32 << 20));
    wanted.buffer_max = Some(ByteSize(1 << 30));
    wanted.sizer_interval = 2000;
    wanted.sizer_step = Some(ByteSize(16 << 20));
    wanted.grow_above = 0.9;
    wanted.shrink_below = 0.1;
    wanted.sizer_tolerance = 0.01;
    wanted.read_timeout = Duration::from_millis(1500);
    wanted.retries = 2;
    wanted.smallest_source = ByteSize(1 << 20);
    wanted.skip_extensions = vec!["zip".into(), "tar.gz".into()];

    let config = Config::load(fixture("settings-0.1.toml")).unwrap();
    assert_eq!(config.settings, wanted);
    assert_eq!(config.model, Some(fixture("model-1.model")));
}

/// The model is what `train --untrained --block-size 8KiB` made of this workload.
#[test]
fn a_model_of_version_1_is_read_whole() {
    let trace = forefetch("generate random -n 500 --size 8KiB --span 1TiB", "").out;
    let path = fixture("model-1.model");
    let model = Model::load(&path).unwrap();
    assert_eq!(model.history_reads(), 500);
    assert_eq!(model.to_bytes(), fs::read(&path).unwrap());

    let misses = |model: &str| {
        let flags = "--engine soft --buffer 64MiB --block-size 8KiB --sizer off";
        json(&format!("replay - {flags} {model}"), &trace)["read_misses"].as_u64()
    };
    assert_eq!(misses("--untrained"), Some(500));
    assert!(misses(&format!("--model {}", path.display())).unwrap() < 250);
}

/// The model is what `train --untrained` made of a trace that read 100 bytes of one named file, and
/// then the third, first and second page of another.
#[test]
fn a_model_of_version_2_is_read_whole_or_not_at_all() {
    let path = fixture("model-2.model");
    let (model, bytes) = (Model::load(&path).unwrap(), fs::read(&path).unwrap());
    let reads = model.recording().files().flat_map(|(name, ranges)| {
        (ranges.iter()).map(|range| (str::from_utf8(name).unwrap(), range.clone()))
    });
    let wanted = [
        ("photos/b.jpg", 0..100),
        ("index.db", 8192..12288),
        ("index.db", 0..8192),
    ];
    assert_eq!(reads.collect::<Vec<_>>(), wanted);
    assert_eq!(model.to_bytes(), bytes);
    assert!(model.without_history().recording().is_empty());

    let damaged = tempfile::NamedTempFile::new().unwrap();
    for at in bytes.len() - 100..bytes.len() {
        let changed = [&bytes[..at], &[bytes[at] ^ 0x80], &bytes[at + 1..]].concat();
        for bytes in [&bytes[..at], &changed, &[&bytes[..], &[0]].concat()] {
            fs::write(&damaged, bytes).unwrap();
            assert!(Model::load(damaged.path()).is_err(), "{at}");
        }
    }
}

/// The trace is what `serve --record` wrote while a client made this workload's reads, and then a write.
#[test]
fn a_trace_recorded_by_version_0_1_is_read_whole() {
    let rows = |text: &str| -> Vec<String> {
        let row = |line: &str| line.split(',').take(3).collect::<Vec<_>>().join(",");
        text.lines().skip(1).map(row).collect()
    };
    let mut wanted = rows(&forefetch("generate backward -n 40 --size 8KiB", "").out);
    wanted.push("W,512,1024".into());
    let path = fixture("recorded-0.1.csv");
    assert_eq!(
        rows(&forefetch(&format!("convert {}", path.display()), "").out),
        wanted
    );

    let flags = "--engine soft --backend nvme --timed";
    let result = json(&format!("replay {} {flags}", path.display()), "");
    assert_eq!(
        (result["reads"].as_u64(), result["writes"].as_u64()),
        (Some(40), Some(1))
    );
}
