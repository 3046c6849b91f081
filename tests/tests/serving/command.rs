//! The command itself: its arguments, sockets, signals, trace and metrics.

use std::{fs, io::Write, net::TcpStream, os::unix::process::ExitStatusExt};

use forefetch_tests::{
    command::path,
    serving::{
        KIB, MIB, Scene,
        client::numbers::*,
        http,
        memory::Export,
        peers::Nbdkit,
        process::{Process, succeed},
        served::{Served, refusal, serve},
        until, url,
    },
};
use serde_json::Value;

#[test]
fn a_wrong_call_names_its_cause_and_no_secret() {
    let scene = Scene::new(MIB);
    fs::hard_link(&scene.image, scene.path("alias")).unwrap();
    let long = format!("disk.img --socket {}", "s".repeat(200));
    for (arguments, code, cause) in [
        ("absent.img", 1, "absent.img: No such file"),
        (".", 2, "neither a file nor a block device"),
        ("ftp://localhost/disk?SECRET", 2, "there is no scheme `ftp`"),
        ("http://me:SECRET@localhost:port/", 2, "not a URL"),
        (
            "s3://id:SECRET@bucket/key",
            2,
            "credentials in the environment",
        ),
        (
            "me:SECRET@localhost/disk?SECRET",
            1,
            "...@localhost/disk?...: No such file",
        ),
        (
            "disk.img http://me:SECRET@localhost/disk?SECRET",
            2,
            "unexpected argument 'http://...@localhost/disk?...'",
        ),
        ("s3://bucket", 2, "s3://BUCKET/KEY"),
        ("nbds://localhost", 2, "TLS is not supported"),
        ("nbd+unix:///disk", 2, "?socket=PATH"),
        (
            "nbd+unix:///?socket=absent",
            1,
            "socket=absent: No such file",
        ),
        ("disk.img --socket s --listen 0", 2, "cannot be used with"),
        ("disk.img --listen nowhere", 2, "write it as 10809"),
        ("disk.img --socket absent/s", 1, "absent/s: cannot listen"),
        ("disk.img --socket alias", 1, "is not a socket"),
        (&long, 1, "cannot listen"),
        ("disk.img --socket s --record alias", 2, "is the source"),
        (
            "disk.img --socket s --record absent/t",
            1,
            "cannot write the trace",
        ),
        ("disk.img --socket s --buffer 1TiB", 2, "--buffer"),
        ("disk.img --socket s --model alias", 1, "--model"),
    ] {
        let mut call = serve(&scene, arguments);
        let (status, message) = refusal(call.env("AWS_ENDPOINT_URL", "http://127.0.0.1:0"));
        assert!(
            status == code && message.contains(cause),
            "{arguments}: {status}: {message}"
        );
        assert!(!message.contains("SECRET"), "{message}");
    }
    assert!(fs::read(&scene.image).unwrap() == scene.bytes);
    assert!(!scene.path("s").exists());
}

#[test]
fn a_port_alone_is_on_loopback_and_serves_another_forefetch() {
    let scene = Scene::new(MIB);
    let mut first = Process::start(&mut serve(&scene, "disk.img --listen 0"));
    assert!(first.gets_ready(|first| first.out().ends_with('\n')));
    assert!(
        first.out().starts_with("nbd://127.0.0.1:"),
        "{}",
        first.out()
    );
    Served::start(&scene, &first.out())
        .client()
        .expect(&scene.bytes, 0, MIB);
}

#[test]
fn a_busy_socket_is_left_alone_and_a_stale_one_is_taken() {
    let scene = Scene::new(MIB);
    let mut first = Served::start(&scene, "disk.img --read-only");
    let (code, message) = refusal(&mut serve(
        &scene,
        "disk.img --read-only --socket export.sock",
    ));
    assert!(
        code == 1 && message.contains("another server listens there"),
        "{message}"
    );
    first.client().expect(&scene.bytes, 0, KIB);

    first.process.kill();
    assert!(scene.path("export.sock").exists());
    let second = Served::start(&scene, "disk.img --read-only");
    // One that has lost its path to a successor does not remove the successor's socket.
    fs::remove_file(scene.path("export.sock")).unwrap();
    let third = Served::start(&scene, "disk.img --read-only");
    second.stop();
    third.client().expect(&scene.bytes, 0, KIB);
}

#[test]
fn a_file_has_one_writer() {
    let scene = Scene::new(MIB);
    let _first = Served::start(&scene, "disk.img");
    let (code, message) = refusal(&mut serve(&scene, "disk.img --read-only --socket other"));
    assert!(code == 1 && message.contains("it is in use"), "{message}");
}

#[test]
fn a_signal_ends_it_cleanly_with_clients_connected() {
    for signal in ["INT", "TERM"] {
        let scene = Scene::new(MIB);
        let export = Export::start(&scene, |_| {});
        let mut served = Served::start(&scene, &url(&export.socket));
        let mut client = served.client();
        client.write(0, b"kept");
        served.process.signal(signal);
        assert_eq!(served.process.wait().code(), Some(0));
        assert!(client.is_dropped() && !scene.path("export.sock").exists());
        assert_eq!(export.state().calls, ["write 0 4 durable=false", "flush"]);
    }
}

#[test]
fn a_second_signal_ends_it_although_the_source_hangs() {
    let scene = Scene::new(MIB);
    let export = Export::start(&scene, |_| {});
    export.state().held = 0..MIB;
    let mut served = Served::start(
        &scene,
        &format!("{} --read-timeout 10m", url(&export.socket)),
    );
    let (mut busy, mut idle) = (served.client(), served.client());
    busy.send_write(0, b"stuck");
    export.until_held(1);
    served.process.signal("TERM");
    assert!(idle.is_dropped());
    served.process.signal("TERM");
    assert_eq!(served.process.wait().signal(), Some(15));
}

#[test]
fn the_record_has_each_request_once_and_is_read_by_replay() {
    let scene = Scene::new(MIB);
    let nbdkit = Nbdkit::start(&scene, "");
    let served = Served::start(&scene, &format!("{} --record trace.csv", nbdkit.url));
    let mut client = served.client();
    let requests = [
        (READ, 5, 9000),
        (READ, 6, 10),
        (WRITE, 7, 11),
        (ZERO, 8, 12),
        (TRIM, 9, 13),
    ];
    for (command, offset, length) in requests {
        client.call(command, 0, offset, length).unwrap();
    }
    client.call(READ, 0, MIB, 1).unwrap_err();
    served.stop();
    let trace = fs::read_to_string(scene.path("trace.csv")).unwrap();
    let rows: Vec<_> = trace
        .lines()
        .map(|row| row.rsplit_once(',').unwrap().0)
        .collect();
    let header = "op,offset,length,device";
    assert_eq!(
        rows,
        [
            header,
            "R,5,9000,0",
            "R,6,10,0",
            "W,7,11,0",
            "W,8,12,0",
            "W,9,13,0"
        ]
    );
    let report = succeed(&scene, path(), "replay trace.csv --engine soft --json");
    let report: Value = serde_json::from_str(&report).unwrap();
    assert_eq!([&report["reads"], &report["writes"]], [2, 3]);
}

#[test]
fn a_record_that_cannot_be_written_fails_no_read_but_fails_the_run() {
    let scene = Scene::new(MIB);
    let mut served = Served::start(&scene, "disk.img --record /dev/full");
    let mut client = served.client();
    (0..5000).for_each(|offset| client.expect(&scene.bytes, offset, 1));
    served.process.signal("TERM");
    assert_eq!(served.process.wait().code(), Some(1));
    assert!(served.process.err().contains("cannot write the trace"));
}

#[test]
fn a_model_trained_on_a_record_starts_warm() {
    const READS: usize = 300;
    let scene = Scene::new(0);
    let nbdkit = Nbdkit::plugin(&scene, "null 16G --filter=delay rdelay=5ms");
    // Scattered, so that only a memory of them can foresee them.
    let boot = |arguments: &str| {
        let served = Served::start(&scene, &format!("{} {arguments}", nbdkit.url));
        let mut client = served.client();
        for index in 0..READS {
            client
                .call(READ, 0, index.pow(3) % 16_001 * MIB, 16 * KIB)
                .unwrap();
        }
        let foreseen = served.metric("prefetched_used_bytes_total") / (16 * KIB);
        served.stop();
        foreseen
    };
    let cold = boot("--record boot.csv");
    succeed(&scene, path(), "train boot.csv --output boot.model");
    let warm = boot("--model boot.model");
    assert!(cold < READS / 10 && warm > READS / 2, "{cold}, then {warm}");
}

#[test]
fn the_metrics_agree_with_the_client_and_the_sources_log() {
    let scene = Scene::new(MIB);
    let nbdkit = Nbdkit::start(&scene, "");
    let served = Served::start(
        &scene,
        &format!("{} --policy none --buffer 2MiB", nbdkit.url),
    );
    let mut client = served.client();
    for offset in [0, 0, 0, 8 * KIB] {
        client.expect(&scene.bytes, offset, 8 * KIB);
    }
    client.write(0, b"five!");
    client.call(CACHE, 0, 64 * KIB, 12 * KIB).unwrap();
    until("the prefetch is there", || {
        served.metric("fetched_bytes_total") == 28 * KIB
    });
    for (name, value) in [
        ("hits_total", 2),
        ("misses_total", 2),
        ("read_bytes_total", 32 * KIB),
        ("written_bytes_total", 5),
        ("fetches_total", nbdkit.reads().len()),
        ("prefetched_bytes_total", 12 * KIB),
        ("prefetched_used_bytes_total", 0),
        ("prefetched_unused_bytes_total", 0),
        ("prefetched_cancelled_bytes_total", 0),
        ("prefetched_failed_bytes_total", 0),
        ("buffer_bytes", 2 * MIB),
        ("connections", 1),
        ("requests_total", 6),
        ("read_seconds_bucket{le=\"+Inf\"}", 4),
        ("read_seconds_count", 4),
        ("write_seconds_count", 1),
    ] {
        // A read is counted only after its reply has left.
        until(&format!("{name} is {value}"), || {
            served.metric(name) >= value
        });
        assert_eq!(served.metric(name), value, "{name}");
    }
}

#[test]
fn the_metrics_outlast_clients_that_are_silent_or_wrong() {
    let scene = Scene::new(MIB);
    let served = Served::start(&scene, "disk.img");
    let _silent = TcpStream::connect(&served.metrics).unwrap();
    for junk in [&b"\0\x01\x02\r\n\r\n"[..], &[b'A'; 100_000]] {
        let _ = TcpStream::connect(&served.metrics).unwrap().write_all(junk);
    }
    assert_eq!(http::ask(&served.metrics, "GET /other", "", &[]).0, 404);
    assert_eq!(http::ask(&served.metrics, "POST /metrics", "", &[]).0, 405);
    assert_eq!(served.metric("connections"), 0);
}

#[test]
fn sighup_ends_it_in_good_order_unless_it_is_ignored() {
    let scene = Scene::new(MIB);
    let start = |how: &str, record: &str| {
        let program = forefetch_tests::command::path().display().to_string();
        let arguments = format!("--{how}-signal=HUP {program} serve disk.img --record {record}");
        let mut command = forefetch_tests::serving::process::command(&scene, "env", &arguments);
        let mut served = Served::of(&scene, &mut command);
        served.client().expect(&scene.bytes, 0, KIB);
        served.process.signal("HUP");
        served
    };
    let mut served = start("default", "ended.csv");
    assert_eq!(served.process.wait().code(), Some(0));
    assert!(!scene.path("export.sock").exists());
    let record = fs::read_to_string(scene.path("ended.csv")).unwrap();
    assert!(record.contains("\nR,0,1024,"), "{record}");

    let served = start("ignore", "ignored.csv");
    served.client().expect(&scene.bytes, 0, MIB);
    served.stop();
}
