//! The public traces, read with no option. They are not part of the project.

use forefetch::trace::{Format, Op, Options, Request, Trace};
use forefetch_tests::public;

/// The counts and the bytes read come from `awk` and `od` on the same files.
#[test]
fn every_public_trace_is_recognised_and_adds_up() {
    let Some(folder) = public::folder_with(&["loops", "formats"]) else {
        return;
    };
    #[rustfmt::skip]
    let traces = [
        ("P2.lis.zst", Format::Arc, 666_176, 0, 6_517_501_440),
        ("P3.lis.zst", Format::Arc, 238_578, 0, 2_003_095_552),
        ("cloudphysics.vscsi.zst", Format::Vscsi, 46_974, 66_898, 1_797_412_352),
        ("w106.txt.zst", Format::Blocks, 5_292_456, 0, 21_677_899_776),
        ("win11_boot.csv.bz2", Format::Wpa, 156_028, 16_259, 3_997_415_424),
        ("wsrch.trace.zst", Format::DiskSim, 24_779, 4, 382_085_120),
        ("opt_7b.txt.zst", Format::DiskSim, 31_873, 5000, 3_152_105_472),
        ("loops/backf.trace.gz", Format::Blocks, 9000, 0, 36_864_000),
        ("loops/cs.trace.gz", Format::Blocks, 6781, 0, 27_774_976),
        ("loops/gli.trace.gz", Format::Blocks, 6015, 0, 24_637_440),
        ("loops/loop.trace.gz", Format::Blocks, 505_500, 0, 2_070_528_000),
        ("loops/scan.trace.gz", Format::Blocks, 50_025, 0, 204_902_400),
        ("loops/zigzag.trace.gz", Format::Blocks, 52_001, 0, 212_996_096),
        ("formats/cloudphysics.csv.zst", Format::VscsiCsv, 46_974, 66_898, 1_797_412_352),
        ("formats/cloudphysics.oracleGeneral.bin.zst", Format::OracleGeneral, 113_872, 0, 4_368_040_448),
        ("formats/msr-cambridge.csv", Format::Msr, 508, 492, 6_108_672),
        ("formats/systor17.csv.gz", Format::Systor, 826, 173, 36_355_584),
        ("formats/tencent-cbs.bz2", Format::Tencent, 24_521, 25_479, 646_755_328),
    ];
    for (name, format, reads, writes, read_bytes) in traces {
        let mut trace = Trace::open(&[folder.join(name)], &Options::default()).unwrap();
        let mut counts = (0u64, 0u64, 0u64);
        for request in trace.by_ref().map(Result::unwrap) {
            match request.op {
                Op::Read => counts = (counts.0 + 1, counts.1, counts.2 + request.length),
                _ => counts.1 += 1,
            }
        }
        assert_eq!(
            (trace.summary().files[0].format, counts),
            (format, (reads, writes, read_bytes)),
            "{name}"
        );
    }
}

#[test]
fn the_three_forms_of_cloudphysics_agree() {
    let Some(folder) = public::folder_with(&["loops", "formats"]) else {
        return;
    };
    let [vscsi, csv, oracle] = [
        "cloudphysics.vscsi.zst",
        "formats/cloudphysics.csv.zst",
        "formats/cloudphysics.oracleGeneral.bin.zst",
    ]
    .map(|name| public::requests(folder.join(name)).collect::<Vec<_>>());
    // The CSV form has whole seconds.
    let in_seconds = |r: &Request| {
        (
            r.op,
            r.offset,
            r.length,
            r.device,
            r.time.map(|t| t.as_secs()),
        )
    };
    assert!(vscsi.iter().map(in_seconds).eq(csv.iter().map(in_seconds)));
    assert!(
        vscsi
            .iter()
            .map(|r| r.offset)
            .eq(oracle.iter().map(|r| r.offset))
    );
    // As published.
    assert_eq!(
        vscsi
            .iter()
            .zip(&oracle)
            .filter(|(a, b)| a.length != b.length)
            .count(),
        13_671
    );
}

/// The plain trace was merged from the same 39 files by a separate program.
#[test]
fn hadoops_files_for_each_cpu_merge_into_its_plain_trace() {
    let Some(folder) = public::folder_with(&["published"]) else {
        return;
    };
    let unpacked = tempfile::tempdir().unwrap();
    let mut tar = std::process::Command::new("tar");
    tar.arg("-xf").arg(folder.join("published/hadoop.tar.zst"));
    assert!(
        tar.arg("-C")
            .arg(unpacked.path())
            .status()
            .unwrap()
            .success()
    );
    let extents = |path| public::requests(path).map(|r| (r.op, r.offset, r.length));
    assert!(
        extents(unpacked.path().join("eternity10/sdb")).eq(extents(folder.join("hadoop.csv.zst")))
    );
}
