//! How strace's calls become requests. The offsets follow from open(2), dup(2), fork(2), lseek(2)
//! and the pages of the calls themselves.

use forefetch::trace::Op::Read;

use crate::{assert_refused, read};

/// The requests as `R 0+10 NAME`, and the warnings.
fn requests(log: &str) -> (String, String) {
    let reading = read(format!("{log}\n"), "");
    let show = |(request, name): (&forefetch::trace::Request, &String)| {
        let op = if request.op == Read { 'R' } else { 'W' };
        format!("{op} {}+{} {name}", request.offset, request.length)
    };
    let shown: Vec<_> = reading
        .requests
        .iter()
        .zip(&reading.names)
        .map(show)
        .collect();
    (shown.join(", "), reading.warnings)
}

#[track_caller]
fn assert_gives(log: &str, expected: &str) {
    assert_eq!(requests(log), (expected.into(), String::new()));
}

#[test]
fn duplicates_share_a_position_and_a_second_open_has_its_own() {
    assert_gives(
        r#"open("a", O_RDONLY) = 3
        dup(3) = 4
        fcntl(4, F_DUPFD_CLOEXEC, 10) = 10
        open("./a", O_RDONLY) = 5
        read(3, "", 10) = 10
        readv(4, [{iov_base="x,)", iov_len=3}, {iov_base="", iov_len=9}], 2) = 12
        read(5, "", 7) = 7
        close(3) = 0
        dup2(10, 5) = 5
        preadv2(5, [{iov_base="", iov_len=4}], 1, -1, 0) = 4
        _llseek(5, 90, [90], SEEK_SET) = 0
        read(4, "", 1) = 1"#,
        "R 0+10 a, R 10+12 a, R 0+7 a, R 22+4 a, R 90+1 a",
    );
}

#[test]
fn a_child_copies_the_descriptors_and_a_thread_shares_them() {
    assert_gives(
        r#"1 open("a", O_RDONLY) = 3
        1 clone(child_stack=NULL, flags=CLONE_CHILD_SETTID|SIGCHLD) = 2
        1 clone(child_stack=0x7f, flags=CLONE_VM|CLONE_FILES|CLONE_THREAD) = 3
        2 read(3, "", 10) = 10
        2 close(3) = 0
        2 open("b", O_RDONLY) = 3
        1 read(3, "", 10) = 10
        3 close(3 <unfinished ...>
        1 open("c", O_RDONLY) = 3
        3 <... close resumed>) = 0
        3 read(3, "", 5) = 5
        2 read(3, "", 6) = 6"#,
        "R 0+10 a, R 10+10 a, R 0+5 c, R 0+6 b",
    );
}

#[test]
fn a_child_that_runs_before_its_fork_returns_gets_the_right_parent() {
    assert_gives(
        r#"1 fork() = 2
        1 open("a", O_RDONLY) = 3
        2 open("b", O_RDONLY) = 3
        1 vfork( <unfinished ...>
        2 vfork( <unfinished ...>
        4 read(3, "", 4) = 4
        5 read(3, "", 5) = 5
        2 <... vfork resumed>) = 4
        1 <... vfork resumed>) = 5"#,
        "R 0+4 b, R 0+5 a",
    );
}

#[test]
fn standard_error_has_the_programs_output_and_no_id_for_a_lone_process() {
    assert_gives(
        r#"open("a", O_RDONLY) = 3
        write(2, "Loading\n", 8Loading
        ) = 8
        clone(child_stack=NULL, flags=SIGCHLDstrace: Process 21 attached
        , child_tidptr=0x7f) = 21
        [pid    21] read(3, "", 1) = 1
        [pid    20] read(3, "", 2) = 2
        [pid    21] +++ exited with 0 +++
        read(3, "", 3) = 3"#,
        "R 0+1 a, R 1+2 a, R 3+3 a",
    );
}

#[test]
fn an_append_goes_to_the_end_that_the_log_has_shown() {
    for size in [
        "fstat(3, {st_mode=S_IFREG|0644, st_size=500, ...}) = 0",
        "lseek(3, -20, SEEK_END) = 480",
        "ftruncate(3, 500) = 0",
    ] {
        assert_gives(
            &format!(
                "open(\"log\", O_WRONLY|O_APPEND) = 3\n{size}\nlseek(3, 0, SEEK_SET) = 0\nwrite(3, \"\", 9) = 9\nwrite(3, \"\", 1) = 1"
            ),
            "W 500+9 log, W 509+1 log",
        );
    }
    let (_, warnings) = requests("open(\"log\", O_WRONLY|O_APPEND) = 3\nwrite(3, \"\", 9) = 9");
    assert!(warnings.contains("unknown size"));
}

#[test]
fn copies_inside_the_kernel_and_aio_are_requests() {
    assert_gives(
        r#"open("a", O_RDONLY) = 3
        creat("b", 0644) = 4
        sendfile(4, 3, [5] => [15], 10) = 10
        copy_file_range(3, NULL, 4, [70], 99, 0) = 8
        pipe([5, 6]) = 0
        splice(3, NULL, 6, NULL, 2, 0) = 2
        io_submit(0x7f, 2, [{aio_lio_opcode=IOCB_CMD_PREAD, aio_fildes=3, aio_buf=0x7e, aio_nbytes=512, aio_offset=1024}, {aio_lio_opcode=IOCB_CMD_PREAD, aio_fildes=3, aio_buf=0x7e, aio_nbytes=1, aio_offset=1}]) = 1"#,
        "R 5+10 a, W 0+10 b, R 0+8 a, W 70+8 b, R 8+2 a, R 1024+512 a",
    );
}

#[test]
fn a_name_is_resolved_and_only_storage_counts() {
    assert_gives(
        r#"chdir("/srv") = 0
        openat(AT_FDCWD, "d/../e", O_RDONLY|O_DIRECTORY) = 3
        openat(3, "\303\274\x21", O_RDONLY) = 4
        open("/proc/cpuinfo", O_RDONLY) = 5
        open("/dev/urandom", O_RDONLY) = 6
        open("/dev/vg/data", O_RDONLY) = 7
        read(4, "", 1) = 1
        read(5, "", 1) = 1
        read(6, "", 1) = 1
        read(7, "", 1) = 1
        read(8<TCP:[127.0.0.1:80->127.0.0.1:4000]>, "", 1) = 1
        read(9</dev/odd<char 10:1>>, "", 1) = 1
        pread64(10</tmp/a\76b>(deleted), "", 1, 9) = 1"#,
        "R 0+1 /srv/e/ü!, R 0+1 /dev/vg/data, R 9+1 /tmp/a>b",
    );
}

#[test]
fn every_prefix_is_read_and_gives_its_time() {
    for (prefix, milliseconds) in [
        ("", None),
        ("[pid 7<a b>] [  17] [00007f7f0c54a011] ", None),
        ("7  01:00:02 ", Some(3_602_000)),
        ("[pid     7] 00:00:02.500000 (+     0.000100) ", Some(2500)),
        ("1700000000.250000 ", Some(1_700_000_000_250)),
        ("7       0.125000 ", Some(250)),
    ] {
        let log = format!(
            "{prefix}open(\"a\", O_RDONLY) = 3 <0.000010>\n{prefix}pread64(3, \"\", 9, 5) = 9 <0.000020>\n"
        );
        let reading = read(log, "");
        let time = reading.requests[0].time.map(|time| time.as_millis());
        assert_eq!(
            (reading.extents(), time),
            (vec![(5, 9)], milliseconds),
            "{prefix}"
        );
    }
}

#[test]
fn what_the_log_cannot_show_gets_a_warning() {
    let start = "open(\"a\", O_RDONLY) = 3\nread(3, \"\", 1) = 1\n";
    for (line, warning) in [
        ("read(9, \"\", 1) = 1", "whose open is not in the log"),
        ("read(9</b>, \"\", 1) = 1", "taken to start at 0"),
        (
            "mmap(NULL, 9, PROT_READ, MAP_SHARED, 3, 0) = 0x7f00",
            "`a` is mapped",
        ),
        ("io_uring_setup(8, {flags=0}) = 4", "io_uring"),
        ("fork() = 8", "strace -f"),
        ("<... read resumed>\"\", 1) = 1", "first half"),
    ] {
        let (_, warnings) = requests(&format!("{start}{line}"));
        assert!(warnings.contains(warning), "{line}: {warnings}");
    }
    assert_refused(
        format!("{start}read(3, \"ab\n{start}"),
        "",
        &["line 3", "not a whole call"],
    );
}
