//! Bad input is refused with the file, the place and the cause, or counted under `--skip-bad`.

use std::io::{self, Read};

use forefetch::trace::{Options, Reason, Trace};

use crate::encode::{COMPRESSIONS, compress, oracle, vscsi1};
use crate::{Reading, assert_refused, open, options, read, sample, sample_path, sample_text};

#[test]
fn a_bad_row_is_refused_or_counted() {
    for (row, cause) in [
        ("R,1.73051E+11,512", "`1.73051E+11` was rounded"),
        ("R,-512,512", "offset `-512` is negative"),
        ("R,0,-1", "length `-1` is negative"),
        ("R,18446744073709551616,512", "overflows"),
        ("R,18446744073709551615,512", "overflows"),
        ("R,0,4294967297", "over 4 GiB"),
        ("R,0.5,512", "not a whole number"),
        ("R,,512", "offset is missing"),
        ("R,0", "2 fields, not 3"),
        ("R,1,024,512", "4 fields, not 3"),
        ("X,0,512", "op `X`"),
        ("NA,0,512", "op `NA`"),
        ("#VALUE!,0,512", "op `#VALUE!`"),
        ("R,\"0,512", "quote"),
    ] {
        let text = format!("op,offset,length\nR,0,4294967296\n{row}\nW,512,512\n");
        assert_refused(&text, "", &[cause, "t, line 3: "]);
        let reading = read(&text, "--skip-bad");
        assert_eq!(
            (reading.extents(), reading.passed(Reason::Bad)),
            (vec![(0, 4 << 30), (512, 512)], 1)
        );
        assert!(reading.warnings.contains(cause));
    }
}

#[test]
fn a_bad_first_row_is_not_taken_for_a_title() {
    assert_refused("-1\n2\n3\n", "", &["line 1", "negative"]);
    assert_refused(&sample("msr.csv")[20..], "", &["line 1", "6 fields, not 7"]);
    assert_refused(
        "2048 8 0\n14336 23 0 1\n2056 128 7 2\n",
        "",
        &["line 1", "3 fields, not 4"],
    );
}

#[test]
fn a_file_that_a_spreadsheet_has_rounded_throughout_is_refused_for_that() {
    let text = "1.28166E+17,hm,0,Write,9056014336,2048,2833\n".repeat(3);
    assert_refused(&text, "", &["line 1", "rounded"]);
    assert_refused(
        &text,
        "--skip-bad --format msr",
        &["line 1", "rounded", "no row is good"],
    );
    assert_eq!(
        read(&text, "--columns -,host,device,op,offset,length")
            .requests
            .len(),
        3
    );
}

#[test]
fn an_offset_that_overflows_once_it_is_in_bytes_is_refused() {
    assert_refused("1\n4503599627370496\n", "", &["line 2", "overflows"]);
    assert_refused(
        [oracle(1, 1, 512, -1), oracle(1, 1 << 55, 512, -1)].concat(),
        "",
        &["byte 24", "overflows"],
    );
}

#[test]
fn a_cut_off_record_is_refused_or_counted() {
    for (content, place, good) in [
        (
            vscsi1(0x28, 0, 512, 0).repeat(3)[..70].to_vec(),
            "byte 64",
            2,
        ),
        (oracle(1, 1, 512, -1).repeat(3)[..70].to_vec(), "byte 48", 2),
        (sample("blktrace.bin")[..500].to_vec(), "byte 496", 1),
    ] {
        assert_refused(&content, "", &[place, "cut off"]);
        let reading = read(&content, "--skip-bad");
        assert_eq!(
            (reading.requests.len(), reading.passed(Reason::Bad)),
            (good, 1)
        );
    }
}

#[test]
fn a_cut_off_last_line_is_a_warning() {
    for (name, end) in [
        ("plain.csv", "R,10526"),
        ("msr.csv", "1052672,6"),
        ("blkparse.txt", "D  RA 2064 + 1"),
        ("fio2.log", "read 10526"),
        ("fio_lat.log", "65536, 10526"),
        ("strace.txt", "131072"),
        ("strace.txt", "701   17000"),
        ("perf.txt", "2056 + 1"),
        ("ftrace.txt", "2056 + 1"),
        ("darshan.txt", "1052672        655"),
        ("procmon.csv", "Length: 65"),
        ("diskmon.log", "Read\t205"),
        ("fiu.txt", "2056 12"),
    ] {
        let text = sample_text(name);
        let cut = &text[..text.rfind(end).unwrap() + end.len()];
        let whole_lines = read(&cut[..=cut.rfind('\n').unwrap()], "");
        let reading = read(cut, "");
        assert_eq!(
            (reading.passed(Reason::CutOff), reading.requests),
            (1, whole_lines.requests),
            "{name}"
        );
        assert!(
            reading.warnings.contains("the last line is cut off"),
            "{name}"
        );
    }
    // These may be whole.
    for text in [
        "op,offset,length\nR,0,40",
        "pread64(3</a>, \"\", 4096, 0) = 40",
    ] {
        let reading = read(text, "");
        assert!(reading.extents() == [(0, 40)] && reading.warnings.contains("no line end"));
    }
}

#[test]
fn a_damaged_record_is_refused_or_counted() {
    let mut events = sample("blktrace.bin");
    events.splice(64..64, *b"noise");
    let mut commands = vscsi1(0x28, 0, 512, 0).repeat(4);
    commands[32..64].fill(0xEE);
    for (content, place, good) in [(events, "byte 64", 4), (commands, "byte 32", 3)] {
        assert_refused(&content, "", &[place, "not a"]);
        let reading = read(&content, "--skip-bad");
        assert_eq!(
            (reading.requests.len(), reading.passed(Reason::Bad)),
            (good, 1)
        );
    }
    assert_refused(
        sample_text("blkparse.txt") + "R,0,512\n",
        "",
        &["line 54", "not a line of blkparse"],
    );
    assert_refused(
        sample_text("fio3.log") + "9 disk.img read 0\n",
        "",
        &["line 9"],
    );
}

#[test]
fn a_cut_off_archive_is_refused_or_gives_only_whole_rows() {
    let blocks = || (0..200_000u64).map(|n| 100_000 + n * n % 899_981);
    let text: String = blocks().map(|block| format!("{block}\n")).collect();
    for compression in COMPRESSIONS {
        let archive = compress(compression, text.as_bytes());
        for length in [8, archive.len() / 2, archive.len() - 1] {
            assert_refused(&archive[..length], "", &["the archive is cut off", "t, "]);
        }
        let reading = read(&archive[..archive.len() / 2], "--skip-bad");
        assert!(
            reading
                .requests
                .iter()
                .zip(blocks())
                .all(|(r, block)| r.offset == block * 4096)
        );
        assert_eq!(reading.passed(Reason::Bad), 1);
        assert!(reading.warnings.contains("the rest of the file is lost"));
    }
}

#[test]
fn a_wrong_checksum_is_refused() {
    let mut archive = compress("gzip", &sample("plain.csv"));
    let checksum = archive.len() - 8;
    archive[checksum] ^= 1;
    assert_refused(archive, "", &["damaged"]);
}

#[test]
fn a_file_that_is_no_trace_is_refused() {
    let mut tar = [0; 1024];
    tar[..5].copy_from_slice(b"a.csv");
    tar[257..262].copy_from_slice(b"ustar");
    let counts: Vec<_> = (0..999u32).flat_map(u32::to_le_bytes).collect();
    for (content, cause) in [
        (&b""[..], "empty"),
        (b"\n# nothing\n", "nothing but"),
        (b"op,offset,length\n", "no reads or writes"),
        (b"op,offset,length\nR,0,0\n", "1 of zero length"),
        (
            b"Dear reader,\nthe offset and the size are fine.\nYours\n42\n",
            "not a trace",
        ),
        (
            b"Notes; size; op; offset\nNone so far.\nNor here.\n",
            "not a trace",
        ),
        (b"name,age\nAnn,31\nBo,47\n", "not a trace"),
        (b"{\"op\": \"R\", \"offset\": 0}\n", "not a trace"),
        (b"0.25\n0.5\n1.75\n", "not a trace"),
        (
            b"\x7FELF\x02\x01\x01\0\0\0\0\0\0\0\0\0\x03\0\x3E\0\x01\0\0\0",
            "not a trace",
        ),
        (&[0; 4096], "not a trace"),
        (&counts, "not a trace"),
        (&compress("gzip", &tar), "tar archive"),
        (b"PK\x03\x04", "zip"),
        (b"fio version 4 iolog\n", "version 4"),
    ] {
        assert_refused(content, "", &[cause]);
        assert_refused(content, "--skip-bad", &[cause]);
    }
    assert_refused(sample("plain.csv"), "--format vscsi", &["not vscsi"]);
    assert_refused(sample("plain.csv"), "--format oracle-general", &["byte 0"]);
}

#[test]
fn an_endless_line_is_refused_after_little_more_than_a_mebibyte() {
    for (start, place) in [("", "line 1"), ("op,offset,length\nR,0,512\n", "line 3")] {
        struct Brink;
        impl Read for Brink {
            fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
                panic!("read too far")
            }
        }
        let endless = start
            .as_bytes()
            .chain(io::repeat(b'7').take(2 << 20))
            .chain(Brink);
        let error =
            Reading::of(Trace::from_reader("t", endless, &options("--skip-bad"))).unwrap_err();
        assert_eq!(
            error.to_string(),
            format!("t, {place}: the line is over 1 MiB long")
        );
    }
}

#[test]
fn a_missing_file_is_refused_before_any_is_read() {
    let error = Trace::open(
        &["plain.csv", "absent.csv"].map(sample_path),
        &Options::default(),
    )
    .unwrap_err();
    assert!(error.place.file.ends_with("absent.csv"));
    assert!(
        Trace::open(&[sample_path("")], &Options::default())
            .unwrap_err()
            .cause
            .contains("folder")
    );
}

#[test]
fn a_trace_ends_after_its_first_error() {
    let outcomes: Vec<_> = open("1\n2\nx\n3\n", "")
        .unwrap()
        .map(|r| r.is_ok())
        .collect();
    assert_eq!(outcomes, [true, true, false]);
}
