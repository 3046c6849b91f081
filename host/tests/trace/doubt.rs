//! Where a file can be read in two ways, it is refused, and the options settle it.

use std::time::Duration;

use forefetch::trace::Op::{Read, Write};
use forefetch::trace::{Columns, Unit};

use crate::{assert_refused, read, request, sample};

#[test]
fn five_numbers_that_fit_disksim_and_tencent_are_refused() {
    let text = "1538400000,8,16,1,1\n1538400001,24,16,1,0\n";
    assert_refused(text, "", &["--format disksim", "--format tencent"]);
    assert_eq!(read(text, "--format disksim").extents(), [(8192, 512); 2]);
    assert_eq!(
        read(text, "--format tencent").extents(),
        [(4096, 8192), (12_288, 8192)]
    );
}

#[test]
fn the_right_shape_with_implausible_values_is_refused() {
    let rows = |row: fn(u64) -> String| (1..100).map(|n| row(n) + "\n").collect::<String>();
    for (text, doubt) in [
        (
            rows(|n| format!("{} 8 1 {}", n * 8, n * 30)),
            "does not count the requests",
        ),
        (rows(|n| format!("{n} {n} 900000 8 1")), "too many devices"),
        (rows(|n| format!("{n} 0 900000 0 1")), "lengths"),
        (
            rows(|n| format!("{} 0 900000 8 1", 100 - n)),
            "not in order",
        ),
        (
            rows(|n| format!("{n},{},4096,1,0", n << 20)),
            "not Unix times",
        ),
        (
            rows(|n| format!("{},R,{},4096,0", n / 10, n << 12)),
            "clock stands still",
        ),
        (rows(|n| format!("{n},512")), "several columns"),
    ] {
        assert_refused(text, "", &[doubt, "line 1", "--format", "--columns"]);
    }
    assert_refused(
        rows(|n| format!("{n} 0 900000 8 7777")),
        "",
        &["not a trace"],
    );
}

#[test]
fn a_header_of_unknown_words_is_not_taken_for_a_title() {
    let text = "wann wo wohin wieviel was\n1 0 2048 8 1\n2 0 2056 8 0\n";
    assert_refused(text, "", &["line 1", "--columns"]);
    let expected = [
        request(Write, 1 << 20, 4096, 0, None),
        request(Read, 1_052_672, 4096, 0, None),
    ];
    assert_eq!(
        read(text, "--columns lba=wohin,sectors=4,write=was").requests,
        expected
    );
    assert_eq!(
        read(text, "--columns -,-,lba,sectors,write").requests,
        expected
    );
}

#[test]
fn columns_describe_a_table_without_a_header() {
    let text = "read;sda;3;1\nwrite;sdb;5;2\n";
    assert_refused(text, "", &["--columns"]);
    let reading = read(text, "--columns op,device,block,blocks --unit 8KiB");
    assert_eq!(
        reading.requests,
        [
            request(Read, 24_576, 8192, 0, None),
            request(Write, 40_960, 16_384, 1, None)
        ]
    );
    assert_refused(text, "--columns offset=9", &["column 9", "have 4"]);
    assert_refused(text, "--columns offset=start", &["`start`"]);
    assert_refused(
        sample("blktrace.bin"),
        "--columns offset=1",
        &["--columns is for tables"],
    );
}

#[test]
fn zeros_and_ones_do_not_say_which_is_a_read() {
    let text = "offset,size,type\n0,512,1\n";
    assert_refused(text, "", &["line 1", "read=3", "write=3"]);
    assert_eq!(read(text, "--columns read=3").requests[0].op, Read);
    assert_eq!(read(text, "--columns write=type").requests[0].op, Write);
    assert_eq!(
        read("offset,size,is_write\n0,512,1\n", "").requests[0].op,
        Write
    );
}

#[test]
fn the_op_is_found_by_its_values_or_its_lack_is_announced() {
    assert_eq!(
        read("offset,size,type,kind\n0,512,meta,W\n", "").requests[0].op,
        Write
    );
    assert!(
        read("offset,size\n0,512\n", "")
            .warnings
            .contains("taken as a read")
    );
}

#[test]
fn two_columns_for_one_role_are_refused() {
    let text = "op,offset,lba,bytes\nR,4096,1,512\n";
    assert_refused(text, "", &["`offset`", "`lba`", "--columns offset="]);
    assert_eq!(read(text, "--columns offset=lba").extents(), [(512, 512)]);
}

#[test]
fn a_size_beside_sectors_is_told_by_its_values() {
    assert_eq!(
        read("rw,lba,size\nR,0,4096\nR,8,512\n", "").extents(),
        [(0, 4096), (4096, 512)]
    );
    assert_eq!(
        read("rw,lba,size\nR,0,8\nR,8,1024\n", "").extents(),
        [(0, 4096), (4096, 524_288)]
    );
    let either = "rw,lba,size\nR,0,1024\nR,1024,1024\n";
    assert_refused(either, "", &["`size`", "--unit length="]);
    assert_eq!(
        read(either, "--unit length=sectors").extents()[1],
        (524_288, 524_288)
    );
}

#[test]
fn a_unit_comes_from_the_name_or_the_user_and_is_never_made_up() {
    assert_eq!(
        read("op,Offset [sectors],size_kb\nR,2,4\n", "").extents(),
        [(1024, 4096)]
    );
    assert_refused(
        "op,offset (tracks),length\nR,2,4\n",
        "",
        &["`offset (tracks)`", "--unit"],
    );
    assert_refused("op,page\nR,2\n", "", &["`page`", "--unit"]);
    assert_eq!(
        read("op,page\nR,2\n", "--unit 16KiB").extents(),
        [(32_768, 16_384)]
    );
    assert_refused("op,lba\nR,2\n", "", &["length"]);
    assert_eq!(read("block\n2\n", "").extents(), [(8192, 4096)]);
    assert_eq!(read("2\n", "--unit sectors").extents(), [(1024, 512)]);
    assert_eq!(read("2 3 0 0\n", "--unit 4KiB").extents(), [(8192, 12_288)]);
}

#[test]
fn block_numbers_that_look_like_bytes_are_refused() {
    let text: String = (0..20).map(|n| format!("{}\n", n * 4096)).collect();
    assert_refused(&text, "", &["--unit offset=bytes,length=4KiB"]);
    assert!(
        read(&text, "--format blocks")
            .warnings
            .contains("multiples of 512")
    );
    let reading = read(&text, "--unit offset=bytes,length=4KiB");
    assert_eq!(
        (reading.extents()[1], &*reading.warnings),
        ((4096, 4096), "")
    );
}

#[test]
fn a_time_of_unknown_unit_is_dropped_with_a_warning() {
    let text = "timestamp,rw,offset,size\n1500,R,0,512\n";
    let reading = read(text, "");
    assert!(reading.requests[0].time.is_none() && reading.warnings.contains("--unit time="));
    assert_eq!(
        read(text, "--unit time=ms").requests[0].time,
        Some(Duration::from_millis(1500))
    );
    let unix = read(text.replace("1500", "1700000000250"), "");
    assert_eq!(
        unix.requests[0].time,
        Some(Duration::from_millis(1_700_000_000_250))
    );
    let dated = read(text.replace("1500", "2024-05-01 10:00"), "");
    assert!(dated.requests[0].time.is_none() && dated.warnings.contains("no numbers"));
}

#[test]
fn wrong_options_say_why() {
    for (text, cause) in [
        ("op,ofset", "ofset"),
        ("op,length", "offset"),
        ("lba,offset", "two"),
        ("offset=0", "from 1"),
    ] {
        assert!(
            text.parse::<Columns>()
                .unwrap_err()
                .to_string()
                .contains(cause),
            "{text}"
        );
    }
    for (text, cause) in [
        ("0", "between"),
        ("time=days", "days"),
        ("speed=1", "speed"),
        ("512,4096", "twice"),
    ] {
        assert!(
            text.parse::<Unit>()
                .unwrap_err()
                .to_string()
                .contains(cause),
            "{text}"
        );
    }
}
