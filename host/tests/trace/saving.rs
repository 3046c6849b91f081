//! Files as people save them give the clean file's requests.

use std::io::{self, Read};

use forefetch::trace::{Format, Options, Reason, Trace};

use crate::encode::{COMPRESSIONS, compress, grouped};
use crate::{Reading, assert_refused, read, sample, sample_path, sample_text};

const HEADED: [&str; 4] = ["plain.csv", "table.csv", "systor.csv", "vscsi.csv"];
const BARE: [&str; 7] = [
    "msr.csv",
    "tencent.csv",
    "alibaba.csv",
    "arc.lis",
    "disksim.txt",
    "mqsim.txt",
    "blocks.txt",
];
const OTHERS: [&str; 5] = ["wpa.csv", "spc.spc", "fio2.log", "fio3.log", "blkparse.txt"];
const TOOLS: [&str; 8] = [
    "strace.txt",
    "perf.txt",
    "ftrace.txt",
    "darshan.txt",
    "procmon.csv",
    "diskmon.log",
    "fiu.txt",
    "fio_lat.log",
];

fn every_text() -> impl Iterator<Item = &'static str> {
    HEADED.into_iter().chain(BARE).chain(OTHERS).chain(TOOLS)
}

#[track_caller]
fn assert_same(name: &str, saved: impl AsRef<[u8]>) {
    let (clean, saved_as) = (read(sample(name), ""), read(&saved, ""));
    let shown = String::from_utf8_lossy(saved.as_ref());
    assert_eq!(
        (saved_as.format(), saved_as.requests),
        (clean.format(), clean.requests),
        "{shown}"
    );
}

/// A sample's table with each row rewritten.
fn rewrite(name: &str, row: impl Fn(Vec<&str>) -> String) -> String {
    let separator = if name.ends_with(".csv") { ',' } else { ' ' };
    sample_text(name)
        .lines()
        .map(|line| row(line.split(separator).collect()) + "\n")
        .collect()
}

fn each_cell(name: &str, separator: &str, cell: impl Fn(&str) -> String) -> String {
    rewrite(name, |cells| {
        cells
            .into_iter()
            .map(&cell)
            .collect::<Vec<_>>()
            .join(separator)
    })
}

#[test]
fn in_any_encoding() {
    for name in every_text() {
        let text = sample_text(name);
        assert_same(name, format!("\u{FEFF}{text}"));
        for mark in ["", "\u{FEFF}"] {
            for order in [u16::to_le_bytes, u16::to_be_bytes] {
                assert_same(
                    name,
                    format!("{mark}{text}")
                        .encode_utf16()
                        .flat_map(order)
                        .collect::<Vec<_>>(),
                );
            }
        }
        assert_same(name, encoding_rs::WINDOWS_1252.encode(&text).0);
    }
    let text = format!(
        "Трасса диска\n{}",
        sample_text("table.csv").replace("(us)", "(µs)")
    );
    assert_same("table.csv", encoding_rs::WINDOWS_1251.encode(&text).0);
}

#[test]
fn with_any_line_end_and_letter_case() {
    for name in every_text() {
        let text = sample_text(name);
        for saved in [
            text.replace('\n', "\r\n"),
            text.replace('\n', "\r"),
            text.trim_end().into(),
        ] {
            assert_same(name, saved);
        }
        // The names of system calls and tracepoints have one spelling.
        if !TOOLS.contains(&name) {
            assert_same(name, text.to_ascii_uppercase());
            assert_same(name, text.to_ascii_lowercase());
        }
    }
    assert_same("msr.csv", sample_text("msr.csv").replacen("web", "WEB", 1));
}

#[test]
fn with_blank_rows_comments_and_titles() {
    for name in every_text() {
        let text = sample_text(name);
        assert_same(
            name,
            text.replace('\n', "\n\n \t\n,,,\n# offset and length, as measured\n"),
        );
        assert_same(
            name,
            format!("# offset and size are below\n// and more\n{text}"),
        );
        assert_same(
            name,
            format!("Offset and size are as measured here today\n{text}"),
        );
        assert_same(name, format!("Disk trace of the test rig\n\n{text}"));
    }
    let reading = read(
        "Report\nTaken,2024-05-01\n\nop,offset,length\n# one\nR,0,512 # first\n",
        "",
    );
    let counts =
        [Reason::Title, Reason::Blank, Reason::Comment].map(|reason| reading.passed(reason));
    assert_eq!((counts, reading.extents()), ([2, 1, 1], vec![(0, 512)]));
}

#[test]
fn with_any_separator_quotes_and_padding() {
    for name in HEADED.into_iter().chain(BARE) {
        for separator in [",", ";", "\t", "   ", " , "] {
            // Spaces cannot hold its empty cells.
            if (name, separator) == ("systor.csv", "   ") {
                continue;
            }
            assert_same(name, each_cell(name, separator, str::to_owned));
            assert_same(
                name,
                each_cell(name, separator, |cell| format!("\"{cell}\"")),
            );
            assert_same(
                name,
                each_cell(name, separator, |cell| format!("{cell:>22}")),
            );
            assert_same(
                name,
                rewrite(name, |cells| cells.join(separator) + separator),
            );
        }
    }
}

#[test]
fn a_tools_log_as_one_column_of_a_spreadsheet() {
    for name in TOOLS.into_iter().chain(["blkparse.txt", "fio3.log"]) {
        let cell = |line: &str| format!("\"{}\";;\r\n", line.replace('"', "\"\""));
        assert_same(
            name,
            sample_text(name).lines().map(cell).collect::<String>(),
        );
    }
}

#[test]
fn a_tools_columns_with_other_separators_and_decimal_commas() {
    for name in ["darshan.txt", "diskmon.log", "fiu.txt", "fio_lat.log"] {
        for (separator, decimal) in [(",", "."), (";", ","), ("\t", ","), ("  ", ".")] {
            let row = |line: &str| {
                let cells = line.split([' ', '\t', ',']).filter(|cell| !cell.is_empty());
                let cells: Vec<_> = cells.map(|cell| cell.replace('.', decimal)).collect();
                cells.join(separator) + "\n"
            };
            assert_same(name, sample_text(name).lines().map(row).collect::<String>());
        }
    }
}

#[test]
fn with_decimal_commas_thousands_separators_and_hex() {
    for name in [
        "plain.csv",
        "systor.csv",
        "msr.csv",
        "tencent.csv",
        "alibaba.csv",
    ] {
        for (thousands, decimal) in [
            (".", ","),
            (",", "."),
            ("\u{A0}", ","),
            ("\u{202F}", ","),
            ("'", "."),
            ("", ","),
        ] {
            let local = |cell: &str| {
                cell.parse()
                    .map_or(cell.replace('.', decimal), |n| grouped(n, thousands))
            };
            assert_same(name, each_cell(name, ";", local));
            assert_same(
                name,
                each_cell(name, ",", |cell| format!("\"{}\"", local(cell))),
            );
        }
        assert_same(
            name,
            each_cell(name, ",", |cell| {
                cell.parse::<u64>()
                    .map_or(cell.into(), |n| format!("{n:#x}"))
            }),
        );
    }
    assert_eq!(
        read(b"op;offset;length\nR;1\xA0024;512\n", "").extents(),
        [(1024, 512)]
    );
}

#[test]
fn a_mark_that_nothing_explains_is_refused() {
    assert_refused(
        "op,offset,length\nR,1.500,512\n",
        "",
        &["line 2", "ambiguous"],
    );
    assert_refused(
        "op;offset;length\nR;8.000;512\n",
        "",
        &["line 2", "`8.000` is ambiguous"],
    );
    assert_refused(
        "op,offset,length\nR,40960,512\nR,12.345,512\n",
        "",
        &["line 3", "ambiguous"],
    );
    assert_eq!(
        read("op,offset,length\nR,8.000,4096.000\n", "").extents(),
        [(8, 4096)]
    );
}

#[test]
fn with_extra_or_reordered_columns_under_a_header() {
    for name in HEADED {
        assert_same(
            name,
            rewrite(name, |cells| {
                format!("note,{},\"a \"\"b\"\", c\"", cells.join(","))
            }),
        );
        assert_same(
            name,
            rewrite(name, |cells| {
                cells.into_iter().rev().collect::<Vec<_>>().join(",")
            }),
        );
        assert_same(name, format!("# {}", sample_text(name)));
    }
}

#[test]
fn compressed_in_several_members() {
    for compression in COMPRESSIONS {
        for name in ["plain.csv", "blktrace.bin"] {
            let content = sample(name);
            let members: Vec<_> = content
                .chunks(50)
                .flat_map(|part| compress(compression, part))
                .collect();
            assert_same(name, &members);
            assert_eq!(
                read(members, "").summary.files[0].compression,
                Some(compression)
            );
        }
    }
    let skippable_frame = [0x50, 0x2A, 0x4D, 0x18, 1, 0, 0, 0, 9];
    assert_same(
        "arc.lis",
        [&skippable_frame[..], &compress("zstd", &sample("arc.lis"))].concat(),
    );
}

#[test]
fn joined_with_their_headers_and_marks() {
    let reading = read(
        format!("\u{FEFF}{}", sample_text("systor.csv")).repeat(2),
        "",
    );
    assert_eq!(
        reading.requests,
        read(sample("systor.csv"), "").requests.repeat(2)
    );
    assert_eq!(reading.passed(Reason::RepeatedHeader), 1);
    assert_refused(
        "op,offset,length\nR,0,512\nop,length,offset\nR,512,0\n",
        "",
        &["line 3"],
    );
}

#[test]
fn as_several_files_in_the_order_given() {
    let names = ["msr.csv", "arc.lis", "plain.csv"];
    let mut trace = Trace::open(&names.map(sample_path), &Options::default()).unwrap();
    let requests: Vec<_> = trace.by_ref().map(Result::unwrap).collect();
    assert_eq!(
        requests,
        names.map(|name| read(sample(name), "").requests).concat()
    );
    let formats: Vec<_> = trace
        .summary()
        .files
        .iter()
        .map(|file| file.format)
        .collect();
    assert_eq!(formats, [Format::Msr, Format::Arc, Format::Plain]);
    let bytes = names.iter().map(|name| sample(name).len() as u64).sum();
    assert_eq!(trace.progress(), (bytes, Some(bytes)));
    assert!(trace.warnings()[0].contains("plain.csv, line 2: time steps back"));
}

#[test]
fn through_a_pipe_that_gives_a_byte_at_a_time() {
    struct Trickle(io::Cursor<Vec<u8>>);
    impl Read for Trickle {
        fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
            self.0.by_ref().take(1).read(out)
        }
    }
    // Long enough to go on past what recognition reads ahead.
    let content = "7\r\n".repeat(400_000) + "x\r\n";
    let pipe = Trickle(io::Cursor::new(content.into()));
    let error = Reading::of(Trace::from_reader("pipe", pipe, &Options::default())).unwrap_err();
    assert_eq!(error.place.to_string(), "pipe, line 400001");
}
