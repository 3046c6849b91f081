//! The NBD backend on its own.

use std::{
    fs,
    io::{self, ErrorKind, Read, Write},
    os::unix::net::UnixListener,
    sync::Arc,
    thread,
    time::Duration,
};

use forefetch::backend::{self, Backend, Options};
use forefetch_tests::serving::{
    HANG, KIB, MIB, Scene,
    memory::Export,
    noise,
    peers::Nbdkit,
    process::{Process, command},
    until, url,
};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

fn open_within(url: &str, timeout: Duration) -> io::Result<Arc<dyn Backend>> {
    let mut options = Options::default();
    options.timeout = timeout;
    backend::open(url, &options)
}

fn open(url: &str) -> Arc<dyn Backend> {
    open_within(url, HANG).unwrap()
}

fn read(source: &dyn Backend, offset: usize, length: usize) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; length];
    source.read_at(&mut bytes, offset as u64).map(|()| bytes)
}

#[test]
fn sixty_four_requests_are_in_flight_on_one_connection() {
    let scene = Scene::new(MIB);
    let export = Export::start(&scene, |_| {});
    let source = open(&url(&export.socket));
    export.state().held = 0..MIB;
    thread::scope(|scope| {
        for offset in (0..source.parallel() as usize).map(|index| index * 5000) {
            let (source, expected) = (&*source, &scene.bytes[offset..][..9000]);
            scope.spawn(move || assert_eq!(read(source, offset, 9000).unwrap(), expected));
        }
        export.until_held(64);
        assert_eq!(export.server.stats().connections, 1);
        export.release();
    });
}

#[test]
fn a_strict_server_gets_only_requests_within_its_block_sizes() {
    const PART: usize = 250_001;
    let scene = Scene::new(MIB);
    let limits = "blocksize-minimum=4096 blocksize-preferred=4096 blocksize-maximum=16384";
    let policy = format!("--filter=blocksize-policy blocksize-error-policy=error {limits}");
    let nbdkit = Nbdkit::start(&scene, &policy);
    let source = &*open(&nbdkit.url);
    let mut expected = scene.bytes.clone();
    // Neighbours share a block at each border, which both of them patch.
    thread::scope(|scope| {
        for (index, part) in expected.chunks_mut(PART).enumerate() {
            scope.spawn(move || {
                let mut random = Pcg64::seed_from_u64(index as u64);
                for round in 0..90 {
                    let length = random.random_range(1..40_000);
                    let last = part.len() - length;
                    let start = [0, last, random.random_range(0..last)][round % 3];
                    let (offset, part) = (index * PART + start, &mut part[start..][..length]);
                    assert!(read(source, offset, length).unwrap() == part);
                    if round % 4 == 0 {
                        part.fill(0);
                        source.trim(offset as u64, length as u64, false).unwrap();
                        source
                            .write_zeroes(offset as u64, length as u64, true, false)
                            .unwrap();
                    } else {
                        part.copy_from_slice(&noise(length, random.random()));
                        source.write_at(part, offset as u64, false).unwrap();
                    }
                }
            });
        }
    });
    assert!(fs::read(&scene.image).unwrap() == expected);
}

#[test]
fn a_server_without_fua_or_zeroing_gets_writes_and_a_flush() {
    let scene = Scene::new(MIB);
    let nbdkit = Nbdkit::start(&scene, "--filter=fua --filter=nozero");
    let source = open(&nbdkit.url);
    source.write_zeroes(5, 100, true, true).unwrap();
    let log = nbdkit.log();
    assert!(
        log.find(" Write id=").unwrap() < log.find(" Flush id=").unwrap(),
        "{log}"
    );
    assert_eq!(fs::read(&scene.image).unwrap()[5..105], [0; 100]);
}

#[test]
fn a_server_without_fixed_newstyle_is_read_and_oldstyle_is_refused() {
    let scene = Scene::new(MIB);
    let nbdkit = Nbdkit::start(&scene, "--mask-handshake=0 --readonly");
    let source = open(&nbdkit.url);
    assert_eq!(read(&*source, 9, KIB).unwrap(), scene.bytes[9..][..KIB]);
    assert!(!source.is_writable());
    drop(nbdkit);
    let nbdkit = Nbdkit::start(&scene, "--oldstyle");
    let error = open_within(&nbdkit.url, HANG).err().unwrap();
    assert!(error.to_string().contains("oldstyle"), "{error}");
}

#[test]
fn qemus_named_export_is_read_and_another_name_is_refused() {
    let scene = Scene::new(MIB);
    let socket = scene.path("qemu.sock");
    let arguments = format!(
        "-f raw -t -e 4 -x a/b -k {} --pid-file ready disk.img",
        socket.display()
    );
    let mut qemu = Process::start(&mut command(&scene, "qemu-nbd", &arguments));
    assert!(qemu.gets_ready(|_| scene.path("ready").exists()));
    let named = |name| format!("nbd+unix:///{name}?socket={}", socket.display());
    assert!(read(&*open(&named("a%2Fb")), 1, MIB - 1).unwrap() == scene.bytes[1..]);
    let error = open_within(&named("other"), HANG).err().unwrap();
    assert!(error.to_string().contains("no such export"), "{error}");
}

#[test]
fn a_write_waits_for_a_server_that_restarts() {
    let scene = Scene::new(MIB);
    let nbdkit = Nbdkit::start(&scene, "");
    let source = open(&nbdkit.url);
    drop(nbdkit);
    assert_eq!(
        read(&*source, 0, 1).unwrap_err().kind(),
        ErrorKind::ConnectionAborted
    );
    thread::scope(|scope| {
        let write = scope.spawn(|| source.write_at(b"patient", 0, false));
        let _nbdkit = Nbdkit::start(&scene, "");
        write.join().unwrap().unwrap();
        source.flush().unwrap();
        assert_eq!(read(&*source, 0, 7).unwrap(), b"patient");
    });
}

#[test]
fn a_flush_fails_once_if_a_restart_has_met_unflushed_writes() {
    let scene = Scene::new(MIB);
    let mut nbdkit = Nbdkit::start(&scene, "");
    let source = open(&nbdkit.url);
    for (durable, flushed) in [(true, false), (false, true), (false, false)] {
        source.write_at(b"bytes", 0, durable).unwrap();
        if flushed {
            source.flush().unwrap();
        }
        drop(nbdkit);
        nbdkit = Nbdkit::start(&scene, "");
        let complaint = source.flush().err().map(|error| error.to_string());
        let is_lost = complaint.map(|text| text.contains("writes may be lost"));
        assert_eq!(is_lost, (!durable && !flushed).then_some(true));
        source.flush().unwrap();
    }
}

/// On a busy machine even a server that answers may miss so short a time-out.
fn open_impatiently(export: &Export) -> Arc<dyn Backend> {
    let mut source = None;
    until("it is open", || {
        source = open_within(&url(&export.socket), Duration::from_millis(200)).ok();
        source.is_some()
    });
    source.unwrap()
}

#[test]
fn no_write_overtakes_one_that_the_server_has_yet_to_answer() {
    let scene = Scene::new(MIB);
    let export = Export::start(&scene, |_| {});
    let source = open_impatiently(&export);
    // The first write is held by its first byte. The second would pass.
    export.state().held = 0..1;
    let error = source.write_at(b"first", 0, true).unwrap_err();
    assert_eq!(error.to_string(), "no answer within 2s");
    export.until_held(1);
    until("it reads again", || read(&*source, KIB, KIB).is_ok());
    let error = source.write_at(b"second", 1, true).unwrap_err();
    assert!(error.to_string().contains("an earlier write"), "{error}");

    export.release();
    until("it writes again", || {
        source.write_at(b"second", 1, true).is_ok()
    });
    assert_eq!(export.state().bytes[..7], *b"fsecond");
}

#[test]
fn a_server_that_never_answers_is_a_time_out_for_that_read_alone() {
    let scene = Scene::new(MIB);
    let export = Export::start(&scene, |_| {});
    let source = open_impatiently(&export);
    export.state().held = 0..1;
    let error = read(&*source, 0, 1).unwrap_err();
    assert_eq!(error.to_string(), "no answer within 200ms");
    until("it reads again", || {
        read(&*source, 1, KIB).is_ok_and(|bytes| bytes == scene.bytes[1..][..KIB])
    });
}

#[test]
fn a_reply_that_is_short_or_malformed_is_an_error() {
    let reply = |magic: u32, cookie: u64, length| {
        [
            &magic.to_be_bytes()[..],
            &[0; 4],
            &cookie.to_be_bytes(),
            &vec![7; length],
        ]
        .concat()
    };
    for (reply, cause) in [
        (reply(0x67446698, 1, 511), "the connection is lost"),
        (reply(0x67446698, 99, 512), "answers no request"),
        (reply(0x12345678, 1, 512), "wrong magic"),
    ] {
        let scene = Scene::new(0);
        let listener = UnixListener::bind(scene.path("mock.sock")).unwrap();
        let server = thread::spawn(move || {
            let (mut stream, _) = listener.accept()?;
            stream.write_all(b"NBDMAGICIHAVEOPT\0\x02")?;
            stream.read_exact(&mut [0; 4 + 16])?;
            stream.write_all(&[0, 0, 0, 0, 0, 1, 0, 0, 0, 1])?;
            stream.read_exact(&mut [0; 28])?;
            stream.write_all(&reply)
        });
        let error = read(&*open(&url(&scene.path("mock.sock"))), 0, 512).unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
        server.join().unwrap().unwrap();
    }
}
