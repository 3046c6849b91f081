//! A write that may be lost fails its writer's flush, and leaves nothing stale in the buffer.
//!
//! NBD's `doc/proto.md`, "Ordering of messages and writes": every write that was acknowledged before
//! a flush is on non-volatile storage when the flush succeeds. With `NBD_FLAG_CAN_MULTI_CONN` that
//! holds across connections.

use std::{
    fs, io,
    sync::{Arc, Mutex},
    thread,
    time::Duration,
};

use forefetch::{backend::Backend, buffer::Buffer, settings::Settings};
use forefetch_tests::serving::{
    HANG, KIB, MIB, Scene,
    client::{Client, numbers::*},
    process::succeed,
    proxy::{Proxy, open_with_timeouts},
    scripted_nbd::{Action, ScriptedNbd},
    served::{Served, serve},
    until,
};

const NEW: [u8; 4 * KIB] = [0xAA; 4 * KIB];

fn start(write_timeout: Duration) -> (Scene, ScriptedNbd, Proxy) {
    let scene = Scene::new(MIB);
    let server = ScriptedNbd::start(&scene);
    let proxy = Proxy::start(&scene, open_with_timeouts(&server.url, HANG, write_timeout));
    (scene, server, proxy)
}

fn flush(client: &mut Client) -> Result<(), u32> {
    let answer = client.call(FLUSH, 0, 0, 0);
    answer.map(drop).map_err(|(value, _)| value)
}

#[test]
fn every_writer_hears_of_a_loss_once_whoever_flushes_first() {
    let restart: fn(&ScriptedNbd) = |server| server.disk().restart();
    let fail_flush: fn(&ScriptedNbd) = |server| server.once(FLUSH, Action::FailAndForget(ENOSPC));
    for (lose, value) in [(restart, EIO), (fail_flush, ENOSPC)] {
        let (scene, server, proxy) = start(HANG);
        let [mut writer, mut zeroer, mut other] = [(); 3].map(|()| proxy.client());
        writer.write(0, &NEW);
        zeroer.call(ZERO, 0, 64 * KIB, 8 * KIB).unwrap();
        other.call(READ, 0, 0, 128 * KIB).unwrap();
        lose(&server);
        assert_eq!(flush(&mut other), Err(value));
        other.expect(&scene.bytes, 0, 128 * KIB);
        assert_eq!(flush(&mut other), Ok(()));
        for client in [&mut writer, &mut zeroer] {
            assert_eq!([flush(client), flush(client)], [Err(value), Ok(())]);
        }
        proxy.server.stop().unwrap();
    }
}

#[test]
fn a_restart_drops_the_lost_blocks_before_any_flush() {
    let (scene, server, proxy) = start(HANG);
    let mut client = proxy.client();
    client.write(0, &NEW);
    client.expect(&NEW, 0, NEW.len());
    server.disk().restart();
    until("the old bytes are back", || {
        client.call(READ, 0, 0, KIB).as_deref() == Ok(&scene.bytes[..KIB])
    });
    assert_eq!(flush(&mut client), Err(EIO));
}

#[test]
fn blocks_that_are_lost_only_after_a_flush_has_failed_are_dropped_too() {
    let (scene, server, proxy) = start(HANG);
    let mut client = proxy.client();
    client.write(0, &NEW);
    server.once(FLUSH, Action::Fail(EIO));
    assert_eq!(flush(&mut client), Err(EIO));
    client.expect(&NEW, 0, NEW.len());
    server.once(FLUSH, Action::FailAndForget(EIO));
    assert_eq!(flush(&mut client), Err(EIO));
    client.expect(&scene.bytes, 0, NEW.len());
}

#[test]
fn a_loss_that_a_durable_write_is_told_of_fails_the_next_flush_too() {
    let (_scene, server, proxy) = start(HANG);
    let (mut writer, mut other) = (proxy.client(), proxy.client());
    writer.write(0, &NEW);
    server.once(WRITE, Action::FailAndForget(EIO));
    other.call(WRITE, FUA, 64 * KIB, KIB).unwrap_err();
    assert_eq!(flush(&mut writer), Err(EIO));
}

#[test]
fn a_loss_that_no_client_has_heard_of_is_the_exit_status() {
    let scene = Scene::new(MIB);
    let server = ScriptedNbd::start(&scene);
    let mut served = Served::start(&scene, &server.url);
    let (mut writer, mut other) = (served.client(), served.client());
    writer.write(0, &NEW);
    server.disk().restart();
    assert_eq!(flush(&mut other), Err(EIO));
    served.process.signal("TERM");
    assert_eq!(served.process.wait().code(), Some(1));
    assert!(served.process.err().contains("writes may be lost"));
}

/// Fails one `fdatasync` for each time that the file `fault` is made. That is how Linux reports a
/// failed write-back: to the first caller alone (`fsync(2)`).
const FAILING_SYNC: &str = "
    #include <errno.h>
    #include <unistd.h>
    int fdatasync(int file) {
        if (unlink(\"fault\") != 0) return fsync(file);
        errno = ENOSPC;
        return -1;
    }";

#[test]
fn a_files_failed_sync_reaches_the_writer_whoever_has_made_it() {
    let scene = Scene::new(MIB);
    fs::write(scene.path("sync.c"), FAILING_SYNC).unwrap();
    succeed(&scene, "cc", "-shared -fPIC -o sync.so sync.c");
    let mut command = serve(&scene, "disk.img");
    let served = Served::of(&scene, command.env("LD_PRELOAD", scene.path("sync.so")));
    let (mut writer, mut other) = (served.client(), served.client());
    for (command, flags, length) in [(FLUSH, 0, 0), (WRITE, FUA, 1)] {
        writer.write(64 * KIB, &NEW);
        fs::write(scene.path("fault"), "").unwrap();
        assert_eq!(other.call(command, flags, 0, length).unwrap_err().0, ENOSPC);
        other.call(WRITE, FUA, 0, 1).unwrap();
        assert_eq!(
            [flush(&mut writer), flush(&mut writer)],
            [Err(ENOSPC), Ok(())]
        );
    }
    served.stop();
}

#[test]
fn a_write_that_lands_after_its_time_out_leaves_no_stale_block() {
    // The flushes must not miss it, on a busy machine either.
    let (scene, server, proxy) = start(Duration::from_secs(5));
    let mut client = proxy.client();
    server.once(WRITE, Action::Hold);
    assert_eq!(client.call(WRITE, 0, 0, KIB).unwrap_err().0, EIO);
    until("it reads", || client.call(READ, 0, 0, KIB).is_ok());
    client.expect(&scene.bytes, 0, KIB);
    server.until_held();
    assert_eq!(flush(&mut client), Ok(()));
    server.release();
    until("the new bytes are served", || {
        client.call(READ, 0, 0, KIB).as_deref() == Ok(&NEW[..KIB])
    });
    // It has missed the first flush, and so is lost with the second.
    server.once(FLUSH, Action::FailAndForget(EIO));
    assert_eq!(flush(&mut client), Err(EIO));
    client.expect(&scene.bytes, 0, KIB);
}

#[test]
fn the_first_copy_of_a_resent_write_does_not_land_on_a_later_write() {
    let (_scene, server, proxy) = start(HANG);
    let mut client = proxy.client();
    server.once(WRITE, Action::Hold);
    let cookie = client.send_write(0, b"first");
    server.until_held();
    server.disk().disconnect();
    client.answer(cookie).unwrap();
    let cookie = client.send_write(0, b"later");
    thread::sleep(Duration::from_millis(200));
    server.release();
    client.answer(cookie).unwrap();
    assert!(server.disk().live.starts_with(b"later"));
}

/// A backend of a library's user, whose next flush fails and takes the bytes back.
struct Forgetful(Mutex<(u8, bool)>);

impl Backend for Forgetful {
    fn name(&self) -> &str {
        "forgetful"
    }

    fn size(&self) -> u64 {
        1
    }

    fn read_at(&self, bytes: &mut [u8], _: u64) -> io::Result<()> {
        bytes.fill(self.0.lock().unwrap().0);
        Ok(())
    }

    fn is_writable(&self) -> bool {
        true
    }

    fn write_at(&self, bytes: &[u8], _: u64, _: bool) -> io::Result<()> {
        *self.0.lock().unwrap() = (bytes[0], true);
        Ok(())
    }

    fn flush(&self) -> io::Result<()> {
        match std::mem::take(&mut *self.0.lock().unwrap()) {
            (_, true) => Err(io::ErrorKind::StorageFull.into()),
            _ => Ok(()),
        }
    }
}

#[test]
fn each_handle_that_wrote_hears_of_a_loss_and_a_dropped_one_passes_it_on() {
    let buffer = Buffer::new(&Settings::default()).unwrap();
    let source = buffer.attach(Arc::new(Forgetful(Mutex::default())));
    let source = source.unwrap();
    let [writer, dropped, other] = [(); 3].map(|()| source.open());
    let byte = || {
        let mut byte = [9];
        other.read_at(&mut byte, 0).map(|_| byte[0]).unwrap()
    };
    dropped.write_at(&[1], 0, false).unwrap();
    writer.write_at(&[2], 0, false).unwrap();
    assert_eq!(byte(), 2);
    other.flush().unwrap_err();
    assert_eq!(byte(), 0);
    let error = writer.flush().unwrap_err();
    assert_eq!(error.kind(), io::ErrorKind::StorageFull);
    writer.flush().unwrap();
    drop(dropped);
    source.open().flush().unwrap_err();
    source.open().flush().unwrap();
}
