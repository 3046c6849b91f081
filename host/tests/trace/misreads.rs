//! Columns and units that would change the meaning of a table are used, or it is refused.

use forefetch::trace::Op::{Read, Write};
use forefetch::trace::{Format, Writer};

use crate::{assert_refused, read, request, sample_text};

fn devices(text: &str, flags: &str) -> Vec<u64> {
    read(text, flags)
        .requests
        .iter()
        .map(|request| request.device)
        .collect()
}

/// Four reads of two things, with a column of these values.
fn with_column(name: &str, [a, b]: [&str; 2]) -> String {
    format!("op,offset,length,{name}\nR,0,512,{a}\nR,0,512,{b}\nR,512,512,{a}\nR,512,512,{b}\n")
}

#[test]
fn a_column_that_is_known_to_name_files_is_the_device() {
    for name in ["key", "Object ID", "url", "inode", "fd", "File Handle"] {
        assert_eq!(
            devices(&with_column(name, ["a", "A"]), ""),
            [0, 1, 0, 1],
            "{name}"
        );
    }
    let per_process = "pid,fd,op,offset,size\n7,3,R,0,512\n8,3,R,0,512\n";
    assert_eq!(devices(per_process, ""), [3, 1 << 32 | 3]);
    assert_eq!(
        devices(
            "fd,path,op,offset,size\n3,a,R,0,512\n4,a,R,0,512\n3,b,R,0,512\n",
            ""
        ),
        [0, 0, 1]
    );
    assert_eq!(
        devices("file,op,page\na,R,0\nb,R,0\n", "--unit 8KiB"),
        [0, 1]
    );
    let reopened = "fd,op,offset,size\n3,read,0,512\n3,close,,\n3,read,0,512\n";
    assert_refused(
        reopened,
        "",
        &["`fd`", "opened again", "--columns device=1"],
    );
}

#[test]
fn an_unknown_column_of_names_is_refused_until_a_flag_settles_it() {
    for (name, values) in [
        ("relation", ["16384", "16390"]),
        ("tenant", ["x", "y"]),
        ("cache_file", ["x", "y"]),
    ] {
        let text = with_column(name, values);
        assert_refused(
            &text,
            "",
            &[name, "--columns device=4", "--columns device=-"],
        );
        assert_eq!(devices(&text, "--columns device=-"), [0; 4]);
        let apart = devices(&text, "--columns device=4");
        assert!(apart[0] == apart[2] && apart[0] != apart[1]);
    }
    let files = "dev,inode,op,offset,size\n8,11,R,0,512\n8,12,R,4096,512\n";
    assert_refused(files, "", &["`inode`", "device=2,host=dev"]);
    assert_eq!(devices(files, "--columns device=2,host=dev"), [11, 12]);
}

#[test]
fn a_column_that_changes_only_after_the_sample_is_refused_there() {
    let text = format!(
        "op,offset,length,shard\n{}R,0,512,b\n",
        "R,0,512,a\n".repeat(1500)
    );
    assert_refused(text, "", &["line 1502", "`shard`"]);
}

#[test]
fn measurements_and_labels_are_ignored() {
    for name in ["latency_us", "ThreadId", "comm", "queue depth", "note"] {
        assert_eq!(devices(&with_column(name, ["1", "2"]), ""), [0; 4]);
    }
    let serials = "nr,op,offset,length,odd\n1,R,0,512,0.5\n2,R,512,512,0.7\n3,R,1024,512,0.9\n";
    assert_eq!(devices(serials, ""), [0; 3]);
}

#[test]
fn a_column_that_may_be_the_op_is_used_or_refused() {
    for (name, [a, b]) in [
        ("syscall", ["preadv", "pwrite64"]),
        ("what", ["GET", "PUT"]),
        ("x", ["load", "store"]),
    ] {
        let text = format!("{name},offset,length\n{a},0,512\n{b},0,512\n");
        assert_eq!(
            read(text, "").rows(),
            [(Read, 0, 512, 0), (Write, 0, 512, 0)]
        );
    }
    let text = "disk,art,offset,length\n0,lesen,0,512\n0,schreiben,512,512\n0,lesen,1024,512\n";
    assert_refused(text, "", &["`art`", "reads from writes", "op=-"]);
}

#[test]
fn a_table_of_events_counts_each_request_once() {
    for text in [
        "action,rwbs,sector,sectors\nQ,R,0,8\nD,R,0,8\nC,R,0,8\n",
        "when,op,offset,length\nsubmit,R,0,4096\ncomplete,R,0,4096\n",
    ] {
        let reading = read(text, "");
        assert_eq!(reading.rows(), [(Read, 0, 4096, 0)]);
        assert!(reading.warnings.contains("only the rows with"));
    }
}

/// Two sequential runs of requests of 4 to 32 KiB, in the given units.
fn runs(
    row: fn(usize, u64, u64) -> String,
    offset_unit: u64,
    length_unit: u64,
) -> (String, Vec<(u64, u64)>) {
    let mut extents = Vec::new();
    for mut offset in [4096 * 1001, 4096 * 777_003] {
        for pages in [1, 2, 2, 8, 4, 1, 4, 2] {
            extents.push((offset, pages * 4096));
            offset += pages * 4096;
        }
    }
    let rows = extents.iter().enumerate();
    let text = rows
        .map(|(at, (offset, length))| row(at, offset / offset_unit, length / length_unit) + "\n");
    (text.collect(), extents)
}

#[test]
fn units_that_the_values_contradict_are_refused_with_the_flag_that_fits() {
    type Row = fn(usize, u64, u64) -> String;
    let disksim: Row = |at, offset, length| format!("{at}.5 0 {offset} {length} 1");
    let spc: Row = |at, offset, length| format!("0,{offset},{length},R,{at}.5");
    let table: Row = |_, offset, length| format!("R,{offset},{length}");
    for (header, row, own, (offset, length), flag) in [
        ("", disksim, (512, 512), (1, 1), "offset=bytes,length=bytes"),
        (
            "",
            disksim,
            (512, 512),
            (512, 4096),
            "offset=sectors,length=4KiB",
        ),
        (
            "",
            disksim,
            (512, 512),
            (512, 1),
            "offset=sectors,length=bytes",
        ),
        (
            "",
            disksim,
            (512, 512),
            (4096, 512),
            "offset=4KiB,length=sectors",
        ),
        ("", spc, (512, 1), (1, 1), "offset=bytes,length=bytes"),
        (
            "op,offset,length\n",
            table,
            (1, 1),
            (512, 1),
            "offset=sectors,length=bytes",
        ),
        (
            "rw,offset,size\n",
            table,
            (1, 1),
            (1, 1024),
            "offset=bytes,length=1KiB",
        ),
        (
            "rw,offset,size\n",
            table,
            (1, 1),
            (512, 512),
            "offset=sectors,length=sectors",
        ),
    ] {
        let (text, extents) = runs(row, own.0, own.1);
        let reading = read(header.to_owned() + &text, "");
        assert_eq!(
            (reading.extents(), &*reading.warnings),
            (extents.clone(), "")
        );
        let text = header.to_owned() + &runs(row, offset, length).0;
        assert_refused(&text, "", &[&format!("give --unit {flag} if")]);
        assert_eq!(read(&text, &format!("--unit {flag}")).extents(), extents);
    }
}

#[test]
fn a_stride_is_not_taken_for_a_wrong_unit() {
    for stride in [16, 64, 4096] {
        let rows = (0..50).map(|at| format!("{at}.5 0 {} 8 1\n", at * stride));
        assert_eq!(read(rows.collect::<String>(), "").requests.len(), 50);
    }
}

#[test]
fn the_plain_format_needs_no_header_if_its_values_are_plausible() {
    let clean = read(sample_text("plain.csv"), "").requests;
    let reading = read(sample_text("plain.csv").split_once('\n').unwrap().1, "");
    assert_eq!((reading.format(), reading.requests), (Format::Plain, clean));
    assert_eq!(read("W,5,512,3\n", "").rows(), [(Write, 5, 512, 3)]);
    assert_refused("R,2048,8\nR,2056,8\n", "", &["--format plain", "lengths"]);
    assert_eq!(read("R,2048,8\n", "--format plain").extents(), [(2048, 8)]);
    assert_refused(
        "R,512,9216\nR,512,9728\nR,512,10240\n",
        "",
        &["look like offsets"],
    );
}

#[test]
fn other_numbers_in_the_shape_of_a_trace_are_refused() {
    for (text, doubt) in [
        (
            "R,0,81920,4096\nW,1,40960,8192\n",
            "look like lengths or times",
        ),
        (
            "R,0,512,10\nR,512,512,25\nR,9216,512,31\nR,0,512,58\nR,0,512,60\n",
            "look like lengths or times",
        ),
        (
            "1700000001\n1700000004\n1700000005\n1700000009\n1700000020\n",
            "Unix times",
        ),
        ("R,2048,8,0,0.25\nR,2056,16,0,0.5\n", "lengths"),
        (
            "n/a, 900, 0, 4096, 8192, 0\n1, 900, 0, 4096, 0, 0\n2, 900, 0, 4096, 0, 0\n",
            "line 1",
        ),
    ] {
        assert_refused(text, "", &[doubt]);
    }
}

#[test]
fn doubled_separators_are_one() {
    for text in [
        "op\toffset\t\tlength\nR\t\t0\t512\nW\t512\t\t512\n",
        "op,offset,length\nR,,0,,512\nW,512,512\n",
        "op;;offset;;length\nR;0;512\nW;512;;;512\n",
        "R\t0\t\t512\nW\t\t512\t512\n",
    ] {
        assert_eq!(
            read(text, "").rows(),
            [(Read, 0, 512, 0), (Write, 512, 512, 0)],
            "{text}"
        );
    }
}

#[test]
fn a_name_is_one_device_whatever_its_numbers() {
    let names = ["a,\"b\"\n%41", " ü; ", "a,\"b\"\n%41", "third"];
    let mut writer = Writer::new(Vec::new());
    for (device, name) in [5, 5, 6, 6].into_iter().zip(names) {
        writer.name_device(device, name);
        writer.write(&request(Read, 0, 1, device, None)).unwrap();
    }
    let text = String::from_utf8(writer.finish().unwrap()).unwrap();
    assert!(
        text.starts_with("op,offset,length,device\n# device 5: a%2C%22b%22%0A%2541\nR,0,1,5\n")
    );
    assert_eq!(
        (read(&text, "").names, devices(&text, "")),
        (names.map(String::from).into(), vec![5, 0, 5, 6])
    );
}
