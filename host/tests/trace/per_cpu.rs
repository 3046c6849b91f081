//! blktrace's files for several CPUs are one trace.

use std::fs;
use std::path::PathBuf;

use forefetch::trace::{Options, Trace, group_paths};
use tempfile::TempDir;

use crate::Reading;
use crate::encode::{compress, pack};

const QUEUE: u64 = 1;
const REQUEUE: u64 = 6;
const ISSUE: u64 = 7;

/// `struct blk_io_trace` for reads of a sector, given as time, action and sector.
fn events(device: u64, cpu: u64, events: &[(u64, u64, u64)]) -> Vec<u8> {
    let record = |&(time, action, sector): &(u64, u64, u64)| {
        let head = [(0x6561_7407, 4), (0, 4), (time, 8), (sector, 8), (512, 4)];
        let tail = [(action | 1 << 16, 4), (1, 4), (device, 4), (cpu, 4), (0, 4)];
        pack(&[head, tail].concat(), false)
    };
    events.iter().flat_map(record).collect()
}

/// Sectors 1 to 5 in order of time. Sector 2 is requeued, and moves from one CPU to another.
fn set() -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    let last = compress("gzip", &events(8, 10, &[(30, ISSUE, 2), (35, ISSUE, 3)]));
    for (name, content) in [
        (
            "sda.blktrace.0",
            events(8, 0, &[(10, ISSUE, 1), (15, QUEUE, 2), (50, ISSUE, 5)]),
        ),
        ("sda.blktrace.1", Vec::new()),
        (
            "sda.blktrace.2",
            events(8, 2, &[(20, ISSUE, 2), (25, REQUEUE, 2), (40, ISSUE, 4)]),
        ),
        ("sda.blktrace.10.gz", last),
        ("sdb.blktrace.0", events(9, 0, &[(12, ISSUE, 77)])),
    ] {
        fs::write(folder.path().join(name), content).unwrap();
    }
    folder
}

fn open(folder: &TempDir, names: &str) -> Result<Reading, forefetch::trace::Error> {
    let paths: Vec<_> = names
        .split(' ')
        .map(|name| folder.path().join(name))
        .collect();
    Reading::of(Trace::open(&paths, &Options::default()))
}

fn sectors(folder: &TempDir, names: &str) -> (Vec<u64>, String) {
    let reading = open(folder, names).unwrap();
    (
        reading
            .requests
            .iter()
            .map(|request| request.offset / 512)
            .collect(),
        reading.warnings,
    )
}

#[test]
fn a_list_or_a_prefix_is_merged_by_time() {
    let folder = set();
    for names in [
        "sda.blktrace.1 sda.blktrace.10.gz sda.blktrace.0 sda.blktrace.2",
        "sda",
        "sda.blktrace",
        "sda.blktrace.",
    ] {
        assert_eq!(
            sectors(&folder, names),
            (vec![1, 2, 3, 4, 5], String::new()),
            "{names}"
        );
    }
}

#[test]
fn other_devices_are_merged_and_a_second_run_follows_the_first() {
    let folder = set();
    assert_eq!(sectors(&folder, "sda sdb").0, [1, 77, 2, 3, 4, 5]);
    fs::write(
        folder.path().join("later.bin"),
        events(8, 0, &[(11, ISSUE, 99)]),
    )
    .unwrap();
    assert_eq!(sectors(&folder, "sda later.bin").0, [1, 2, 3, 4, 5, 99]);
}

#[test]
fn one_file_of_a_set_gets_a_warning_that_names_the_others() {
    let (sectors, warnings) = sectors(&set(), "sda.blktrace.0");
    assert_eq!(sectors, [1, 5]);
    assert!(
        warnings.contains("sda.blktrace.2, ")
            && warnings.contains("sda.blktrace.10.gz")
            && !warnings.contains("sdb")
    );
}

#[test]
fn an_error_names_the_file_that_has_it() {
    let folder = set();
    fs::write(
        folder.path().join("sda.blktrace.3"),
        &events(8, 3, &[(1, ISSUE, 0); 2])[..60],
    )
    .unwrap();
    let error = open(&folder, "sda").unwrap_err().to_string();
    assert!(
        error.contains("sda.blktrace.3, byte 48: the record is cut off"),
        "{error}"
    );
}

#[test]
fn a_set_is_one_of_the_traces_that_are_compared() {
    let paths = ["a.blktrace.0", "b.csv", "a.blktrace.1", "d/a.blktrace.2"].map(PathBuf::from);
    let sizes: Vec<_> = group_paths(&paths).iter().map(Vec::len).collect();
    assert_eq!(sizes, [2, 1, 1]);
}
