//! A small sample of each format, and the requests that its description says it holds.

use forefetch::trace::Op::{Read, Write};
use forefetch::trace::{Format, Reason, Request};

use crate::encode::{oracle, vscsi1, vscsi2};
use crate::{Reading, open, read, request, sample, sample_text};

const MS: u64 = 1_000_000;
pub const S: u64 = 1000 * MS;

/// Most samples hold the same three requests: a read of sectors 2048 to 2055, a write of 14336 to
/// 14358, and a read of 2056 to 2183.
pub fn three(devices: [u64; 3], nanoseconds: [u64; 3]) -> [Request; 3] {
    [
        request(Read, 1_048_576, 4096, devices[0], Some(nanoseconds[0])),
        request(Write, 7_340_032, 11_776, devices[1], Some(nanoseconds[1])),
        request(Read, 1_052_672, 65_536, devices[2], Some(nanoseconds[2])),
    ]
}

pub fn after(start: u64) -> [u64; 3] {
    [250, 500, 1125].map(|ms| start + ms * MS)
}

#[track_caller]
pub fn assert_holds(content: Vec<u8>, format: Format, expected: &[Request]) -> Reading {
    let reading = read(&content, "");
    assert_eq!(
        (reading.format(), &reading.requests[..]),
        (format, expected)
    );
    assert_eq!(
        read(content, &format!("--format {}", format.name())).requests,
        expected
    );
    reading
}

#[test]
fn plain_is_in_bytes_and_seconds_and_zero_lengths_are_counted() {
    let reading = assert_holds(
        sample("plain.csv"),
        Format::Plain,
        &three([0, 2, 0], after(0)),
    );
    assert_eq!(reading.passed(Reason::ZeroLength), 1);
    assert_eq!(
        read("op,offset,length\nW,1,2\n", "").requests,
        [request(Write, 1, 2, 0, None)]
    );
}

#[test]
fn a_table_is_read_by_its_names_and_their_units() {
    let expected = three([0, 1, 0], [250_000, 500_000, 1_125_000]);
    let reading = assert_holds(sample("table.csv"), Format::Table, &expected);
    assert_eq!(reading.passed(Reason::NotReadOrWrite), 1);
    assert!(
        reading
            .summary
            .to_string()
            .contains("not used: pid, latency")
    );
}

#[test]
fn a_lone_number_is_a_4_kib_block() {
    let expected = [1_048_576, 1_052_672, 0].map(|offset| request(Read, offset, 4096, 0, None));
    let reading = assert_holds(sample("blocks.txt"), Format::Blocks, &expected);
    assert_eq!(
        (
            reading.passed(Reason::Marker),
            reading.passed(Reason::Blank)
        ),
        (1, 1)
    );
}

#[test]
fn arc_has_reads_in_sectors() {
    let expected = three([0; 3], [0; 3]).map(|r| Request::new(Read, r.offset, r.length));
    assert_holds(sample("arc.lis"), Format::Arc, &expected);
    assert_eq!(
        read("9 1 0 0\n3 1 0 0\n", "").extents(),
        [(4608, 512), (1536, 512)]
    );
}

#[test]
fn disksim_has_hex_flags_and_milliseconds_or_else_nanoseconds() {
    assert_holds(
        sample("disksim.txt"),
        Format::DiskSim,
        &three([0, 2, 0], [250_000, 10_500_000, 1125 * MS]),
    );
    assert_holds(
        sample("mqsim.txt"),
        Format::DiskSim,
        &three([0, 2, 0], [250, 10_500, 1_125_000]),
    );
}

#[test]
fn wpa_has_hex_offsets_local_numbers_and_flushes() {
    let mut expected = three([0, 2, 0], after(0));
    (expected[1].length, expected[2].length) = (512, 1 << 20);
    assert_eq!(
        assert_holds(sample("wpa.csv"), Format::Wpa, &expected).passed(Reason::NotReadOrWrite),
        1
    );
    let english = "Line #,IO Type,Init Time (s),Size (B),Min Offset,Path Name,Disk\n\
                   1,Read,0.250000000,\"4,096\",0x0000000000100000,\"C:\\a, b\",0\n";
    assert_holds(english.into(), Format::Wpa, &expected[..1]);
}

#[test]
fn msr_keeps_the_disks_of_two_hosts_apart() {
    let mut times = after(12_816_637_200 * S);
    times[2] += 100;
    assert_holds(
        sample("msr.csv"),
        Format::Msr,
        &three([0, 2, 1 << 32], times),
    );
}

#[test]
fn systor_stays_in_file_order_and_passes_over_unknown_commands() {
    let [first, second, third] = three([0, 2, 0], after(1_456_000_000 * S));
    let reading = assert_holds(
        sample("systor.csv"),
        Format::Systor,
        &[second, first, third],
    );
    assert_eq!(
        (reading.passed(Reason::NotReadOrWrite), &*reading.warnings),
        (1, "")
    );
}

#[test]
fn tencent_is_in_sectors_and_1_is_a_write() {
    let expected = three(
        [1283, 4407, 1283],
        [1, 0, 1].map(|s| (1_538_400_000 + s) * S),
    );
    assert_holds(sample("tencent.csv"), Format::Tencent, &expected);
    let headed = format!(
        "Timestamp,Offset,Size,IOType,VolumeID\n{}",
        sample_text("tencent.csv")
    );
    assert_holds(headed.into(), Format::Tencent, &expected);
}

#[test]
fn alibaba_is_in_bytes_and_microseconds() {
    let mut times = after(1_577_900_000 * S);
    times[2] += 1000;
    assert_holds(
        sample("alibaba.csv"),
        Format::Alibaba,
        &three([0, 731, 0], times),
    );
}

#[test]
fn spc_mixes_sectors_with_bytes_and_allows_optional_fields() {
    assert_holds(sample("spc.spc"), Format::Spc, &three([0, 2, 0], after(0)));
}

#[test]
fn vscsi_reads_the_same_in_both_versions_and_as_csv() {
    let expected = three([0; 3], [7 * S, 8 * S, 9 * S]);
    assert_holds(sample("vscsi.csv"), Format::VscsiCsv, &expected);
    for record in [vscsi1, vscsi2] {
        let records = [
            record(0x08, 2048, 4096, 7_000_000),
            record(0x12, 0, 36, 7_000_001),
            record(0xAA, 14_336, 11_776, 8_000_000),
            record(0x88, 2056, 65_536, 9_000_000),
        ];
        assert_eq!(
            assert_holds(records.concat(), Format::Vscsi, &expected).passed(Reason::NotReadOrWrite),
            1
        );
    }
}

#[test]
fn oracle_general_has_reads_of_sectors_and_says_so() {
    let records = [
        oracle(7, 2048, 4096, 9),
        oracle(8, 14_336, 11_776, -1),
        oracle(9, 2056, 65_536, i64::MAX),
    ];
    let expected = three([0; 3], [7 * S, 8 * S, 9 * S]).map(|mut r| {
        r.op = Read;
        r
    });
    let reading = assert_holds(records.concat(), Format::OracleGeneral, &expected);
    assert!(reading.warnings.contains("no writes"));
    assert_eq!(
        read(records.concat(), "--unit 4KiB").extents()[0],
        (8 << 20, 4096)
    );
}

#[test]
fn a_record_that_starts_like_a_byte_order_mark_is_still_binary() {
    assert_eq!(read(oracle(0xFEFF, 1, 512, -1), "").extents(), [(512, 512)]);
}

/// `blkparse.txt` is what `blkparse -s` prints for `blktrace.bin`. Two queued reads merge, the write
/// is requeued and issued again, and a flush, a discard and a SCSI command come between. The
/// discard is a write.
#[test]
fn block_events_count_once_by_their_issue() {
    let sdb = 8 << 20 | 16;
    let expected = [
        request(Read, 1_048_576, 8192, sdb, Some(6000)),
        request(Write, 7_340_032, 11_776, sdb, Some(500_001_000)),
        request(Write, 2 << 20, 1 << 20, sdb, Some(700 * MS)),
        request(Read, 1_056_768, 65_536, sdb, Some(1_125_004_000)),
    ];
    for (name, format) in [
        ("blktrace.bin", Format::Blktrace),
        ("blkparse.txt", Format::Blkparse),
    ] {
        let reading = assert_holds(sample(name), format, &expected);
        assert_eq!(
            (reading.passed(Reason::NotReadOrWrite), &*reading.warnings),
            (3, "")
        );
    }
}

#[test]
fn without_issues_block_events_count_by_their_queueing() {
    let text = sample_text("blkparse.txt");
    let queued: String = text
        .split_inclusive('\n')
        .filter(|line| !line.contains("412  D"))
        .collect();
    let reading = read(&queued, "");
    assert_eq!(
        reading.extents(),
        [
            (1_048_576, 4096),
            (1_052_672, 4096),
            (7_340_032, 11_776),
            (1_056_768, 65_536)
        ]
    );
    assert!(reading.warnings.contains("counted by Q"));
    let mut trace = open(queued, "").unwrap();
    trace.nth(1);
    assert_eq!(trace.place().to_string(), "t, line 4");
}

#[test]
fn an_issue_after_a_long_run_of_queueing_counts_nothing_twice() {
    let event = |action, sector| format!("8,0 0 1 0.1 7 {action} R {sector} + 8 [dd]\n");
    let mut text: String = (0..70_000).map(|n| event("Q", n * 8)).collect();
    text += &event("D", 0);
    let reading = read(text, "");
    assert!(
        reading
            .requests
            .iter()
            .map(|r| r.offset)
            .eq((0..70_000).map(|n| n * 4096))
    );
}

#[test]
fn a_device_left_out_for_want_of_issues_is_named() {
    let reading = read(
        "253,1 0 1 0.1 7 Q R 8 + 8 [dd]\n8,0 0 2 0.2 7 D R 2056 + 8 [dd]\n",
        "",
    );
    assert_eq!(reading.extents(), [(1_052_672, 4096)]);
    assert!(reading.warnings.contains("device 253,1"));
}

#[test]
fn an_iolog_of_version_2_has_a_device_a_file_and_sums_its_waits() {
    assert_holds(
        sample("fio2.log"),
        Format::Fio,
        &three([0, 1, 0], [0, 500_000, 1_125_000]),
    );
}

/// fio 3.33 wrote the sample, with `--bs=8k --rw=rw:8k --number_ios=4`.
#[test]
fn an_iolog_of_version_3_is_in_microseconds_and_may_be_appended_to() {
    let expected = [
        (Read, 0, 201),
        (Read, 16_384, 442),
        (Write, 0, 451),
        (Read, 32_768, 467),
    ]
    .map(|(op, offset, us)| request(op, offset, 8192, 0, Some(us * 1000)));
    assert_holds(sample("fio3.log"), Format::Fio, &expected);
    assert_holds(
        sample("fio3.log").repeat(2),
        Format::Fio,
        &expected.repeat(2),
    );
}
