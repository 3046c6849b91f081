//! The output of tracing tools. Each sample follows the tool's own source or manual, which the
//! format's module names, and holds the three requests of `formats::three`.

use std::process::Command;

use forefetch::trace::Op::{Read, Write};
use forefetch::trace::{Format, Reason};

use crate::formats::{S, after, assert_holds, three};
use crate::{assert_refused, read, sample, sample_text};

const SDB: u64 = 8 << 20 | 16;
const NVME: u64 = 259 << 20 | 1;

#[test]
fn strace_gives_what_the_calls_returned_under_the_files_names() {
    let expected = three([0, 1, 0], after(1_700_000_000 * S));
    let reading = assert_holds(sample("strace.txt"), Format::Strace, &expected);
    assert_eq!(reading.names, ["/srv/a, b.db", "/srv/wal", "/srv/a, b.db"]);
    let passed = [Reason::NotStorage, Reason::Failed].map(|reason| reading.passed(reason));
    assert_eq!((passed, &*reading.warnings), ([1, 1], ""));
}

#[test]
fn tracepoints_count_once_by_their_issue() {
    let expected = three([SDB, NVME, SDB], after(90 * S));
    for (name, format) in [("perf.txt", Format::Perf), ("ftrace.txt", Format::Ftrace)] {
        assert_eq!(assert_holds(sample(name), format, &expected).warnings, "");
    }
}

#[test]
fn tracepoints_are_read_in_every_tools_spelling() {
    for line in [
        "cpus=4\n dd-7 [001] 5.000001: block_rq_issue:       8,16 R 4096 () 2048 + 8 [dd]",
        " dd-7 ( 7) [001] d..1 5.000001: block_rq_issue: 8,16 R 0 (28 00 00 00 08 00) 2048 + 8 [dd]",
        " dd-7 [001] 5.000001: block_rq_issue: dev=8388624 sector=0x800 nr_sector=8 bytes=4096 rwbs=R comm=dd",
        " dd-7 [001] d..1 5.000001:   8,16   D   R 2048 + 8 [dd]",
        " a: b 7/7 [001] 5.000001:  1 block:block_rq_issue: 8,16 R 4096 () 2048 + 8 [a: b]",
        " dd  7 [000]  5.000001:  block:block_rq_issue: 8,16 RS 4096 () 2048 + 8 0x2,0,4 [dd]",
        "block:block_rq_issue: 8,16 R 4096 () 2048 + 8 [dd]",
        // Without the issue, one other event stands in.
        " dd 7 [1] 5.1: block:block_bio_queue: 8,16 R 2048 + 8 [dd]\n dd 7 [1] 5.2: block:block_rq_insert: 8,16 R 4096 () 2048 + 8 [dd]",
        " dd 7 [1] 5.1: block:block_rq_complete: 8,16 R () 2048 + 8 [0]",
    ] {
        assert_eq!(
            read(format!("{line}\n"), "").rows(),
            [(Read, 1 << 20, 4096, SDB)],
            "{line}"
        );
    }
}

#[test]
fn events_that_a_tracer_lost_get_a_warning() {
    let text = sample_text("ftrace.txt");
    for lossy in [
        text.replace("5/5", "5/900"),
        text + "CPU:2 [LOST 31 EVENTS]\n",
    ] {
        assert!(read(lossy, "").warnings.contains("lost events"));
    }
}

#[test]
fn darshan_is_sorted_by_start_and_counts_mpi_io_only_without_posix() {
    let reading = assert_holds(
        sample("darshan.txt"),
        Format::Darshan,
        &three([1, 0, 1], after(0)),
    );
    assert_eq!(reading.names[0], "/scratch/mesh 1.h5");
    let without = |start: &str| -> String {
        let text = sample_text("darshan.txt");
        text.split_inclusive('\n')
            .filter(|line| !line.starts_with(start))
            .collect()
    };
    assert_eq!(read(without(" X_POSIX"), "").extents(), [(1 << 20, 4096)]);
    assert_refused(without("#"), "", &["file_id", "comments"]);
}

#[test]
fn process_monitor_counts_what_succeeded_and_runs_past_midnight() {
    let expected = three([0, 1, 0], after(86_399 * S));
    let reading = assert_holds(sample("procmon.csv"), Format::ProcMon, &expected);
    assert_eq!(
        (&*reading.names[2], reading.passed(Reason::Failed)),
        (r"C:\Data\a, b.pak", 2)
    );
    for offset in [
        "1.048.576",
        "1\u{A0}048\u{A0}576",
        "1'048'576",
        "10,48,576",
        "1048576",
    ] {
        let text = format!(
            "Detail;Result;Path;TID;Operation\nOffset: {offset}, Length: 512;SUCCESS;D:\\a;7;ReadFile\n"
        );
        assert_eq!(read(text, "").extents(), [(1 << 20, 512)]);
    }
    let append = sample_text("procmon.csv").replace("7,340,032", "-1");
    assert_eq!(read(append, "").passed(Reason::NoOffset), 1);
}

#[test]
fn diskmon_is_in_sectors_with_either_clock() {
    assert_holds(
        sample("diskmon.log"),
        Format::DiskMon,
        &three([0, 2, 0], after(0)),
    );
    let text = "#\tTime\tDuration (s)\tDisk\tRequest\tSector\tLength\n7\t1:02:03 PM\t0,00011921\t1\tWrite\t1024\t1024\n";
    let request = read(text, "").requests[0];
    assert_eq!(
        (request.length, request.time.unwrap().as_secs()),
        (512 << 10, 46_923)
    );
    // The same shape under another header is that header's table.
    let other = "id,time,latency,disk,op,offset,bytes\n0,0.5,0.001,1,Read,1024,1024\n";
    assert_eq!(read(other, "").extents(), [(1024, 1024)]);
}

#[test]
fn fiu_is_in_sectors_and_a_process_can_have_spaces() {
    let expected = three([6 << 20, 6 << 20 | 1, 6 << 20], after(89_000 * S));
    assert_holds(sample("fiu.txt"), Format::Fiu, &expected);
    assert_holds(
        sample_text("fiu.txt").replace("nfsd", "Pool 2 R").into(),
        Format::Fiu,
        &expected,
    );
}

#[test]
fn a_fio_log_has_offsets_with_or_without_the_columns_after_them() {
    let expected = three([0; 3], after(0));
    for end in [", 0\n", "\n", ", 0x4003\n", ", 0, 1700000000250\n"] {
        let text = sample_text("fio_lat.log").replace(", 0\n", end);
        assert_holds(text.into(), Format::FioLog, &expected);
    }
}

#[test]
fn a_discard_is_a_write_in_every_format() {
    for text in [
        "fio version 2 iolog\n/f trim 4096 8192\n",
        "3, 900, 2, 8192, 4096, 0\n",
        "8,0 0 1 0.1 7 D DS 8 + 16 [fstrim]\n",
        " fstrim 7 [0] 0.1: block:block_rq_issue: 8,0 D 8192 () 8 + 16 [fstrim]\n",
        "op,offset,length\nunmap,4096,8192\n",
    ] {
        let [request] = read(text, "").requests[..] else {
            panic!("{text}")
        };
        assert_eq!(
            (request.op, request.offset, request.length),
            (Write, 4096, 8192)
        );
    }
}

#[test]
fn a_log_without_offsets_names_the_option_that_adds_them() {
    for (text, option) in [
        ("0, 1810, 0, 4096\n1, 1790, 1, 4096\n", "--log_offset=1"),
        ("0, 1, 0, 4096, 0\n1, 1, 1, 4096, 1\n", "--log_offset=1"),
        ("0\t1\t0\t4096\t0\n1\t1\t1\t4096\t0\n", "--log_offset=1"),
        ("0, 1810, 0, 4096, 0x4003\n", "--log_offset=1"),
        (
            "500, 416, 0, 0, 0, 0\n1000, 385, 0, 0, 0, 0\n",
            "--log_avg_msec=0",
        ),
        (
            "% time  seconds  usecs/call  calls  errors syscall\n 50.00 0.000100 10 10 read\n",
            "without -c",
        ),
        (
            "read(5, \"a\", 1) = 1\nread(5, \"b\", 1) = 1\n",
            "strace -f -y",
        ),
        (
            "# darshan log version: 3.41\nPOSIX\t0\t42\tPOSIX_READS\t7\t/a\t/\text4\n",
            "DXT_ENABLE_IO_TRACE",
        ),
        (
            "# tracer: nop\n dd-7 [0] 5.1: sched_wakeup: comm=dd\n",
            "block_rq_issue",
        ),
        (
            "dd 7 5.1: 250000 cpu-clock: ffff81 read\n",
            "block_rq_issue",
        ),
        ("Device r/s rkB/s\nsda 10.00 40.00\n", "blktrace"),
        (
            "Process Name,Operation,Path,Result\na.exe,ReadFile,C:\\a,SUCCESS\n",
            "Detail",
        ),
        ("PERFILE2h\0\0\0", "perf script"),
    ] {
        assert_refused(text, "", &[option]);
    }
}

/// fio's iolog of the same run is the reference.
#[test]
fn the_logs_of_a_real_fio_agree_with_its_iolog() {
    let folder = tempfile::tempdir().unwrap();
    let fio = |flags: &str| {
        let job =
            "--name=j --filename=image --size=1m --rw=randrw --bsrange=4k-16k --number_ios=50";
        let mut fio = Command::new("fio");
        fio.args(job.split(' ').chain(flags.split(' ')))
            .current_dir(&folder);
        assert!(
            fio.output()
                .expect("fio: run `make peers`")
                .status
                .success()
        );
    };
    fio(
        "--write_iolog=iolog --write_lat_log=with --write_bw_log=with --write_iops_log=with --log_offset=1",
    );
    fio("--write_lat_log=without --write_bw_log=without --write_iops_log=without");
    let file = |name: &str| std::fs::read(folder.path().join(name)).unwrap();
    let expected = read(file("iolog"), "").rows();
    assert_eq!(expected.len(), 50);
    for log in ["lat", "clat", "bw", "iops"] {
        assert_eq!(
            read(file(&format!("with_{log}.1.log")), "").rows(),
            expected
        );
        assert_refused(
            file(&format!("without_{log}.1.log")),
            "",
            &["--log_offset=1"],
        );
    }
}
