//! Other users of a file or a block device. QEMU's own tools are the reference for its locks, and
//! `open(2)` for `O_EXCL`.

use std::{fs::File, os::unix::fs::OpenOptionsExt, process::Output};

use forefetch_tests::serving::{
    MIB, Scene,
    client::numbers::*,
    process::{Process, command},
    served::{Served, refusal, serve},
};

fn qemu_io(scene: &Scene, arguments: &str) -> Output {
    let arguments = format!("-f raw {arguments} -c length disk.img");
    command(scene, "qemu-io", &arguments).output().unwrap()
}

#[test]
fn qemu_cannot_write_to_an_image_that_is_served() {
    let scene = Scene::new(MIB);
    for arguments in ["disk.img", "disk.img --read-only"] {
        let served = Served::start(&scene, arguments);
        let output = qemu_io(&scene, "");
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(message.contains("\"write\" lock"), "{message}");
        assert!(qemu_io(&scene, "-r").status.success());
        served.stop();
        assert!(qemu_io(&scene, "").status.success());
    }
}

#[test]
fn an_image_that_qemu_writes_is_refused_and_one_that_it_reads_is_shared() {
    for is_written in [true, false] {
        let scene = Scene::new(MIB);
        let access = if is_written { "" } else { "--read-only" };
        let socket = scene.path("qemu.sock").display().to_string();
        let arguments = format!("-f raw {access} -k {socket} --pid-file ready disk.img");
        let mut qemu = Process::start(&mut command(&scene, "qemu-nbd", &arguments));
        assert!(qemu.gets_ready(|_| scene.path("ready").exists()));
        if !is_written {
            Served::start(&scene, "disk.img --read-only").stop();
            continue;
        }
        for arguments in ["disk.img --socket s", "disk.img --socket s --read-only"] {
            let (code, message) = refusal(&mut serve(&scene, arguments));
            assert!(code == 1 && message.contains("in use"), "{message}");
        }
    }
}

/// The scene's image as a block device.
struct LoopDevice<'a>(&'a Scene, String);

impl<'a> LoopDevice<'a> {
    fn attach(scene: &'a Scene, options: &str) -> Option<Self> {
        let arguments = format!("--find --show {options} disk.img");
        match command(scene, "losetup", &arguments).output() {
            Ok(output) if output.status.success() => {
                let path = String::from_utf8(output.stdout).unwrap();
                Some(Self(scene, path.trim().into()))
            }
            _ => {
                use std::io::Write;
                // Not `eprintln!`, which the test harness would hide.
                let message = "skipped block devices: this user cannot attach a loop device";
                let _ = writeln!(std::io::stderr(), "{message}");
                None
            }
        }
    }
}

impl Drop for LoopDevice<'_> {
    fn drop(&mut self) {
        let _ = command(self.0, "losetup", &format!("--detach {}", self.1)).status();
    }
}

#[test]
fn a_block_device_is_claimed_and_one_that_is_claimed_is_not_written() {
    let scene = Scene::new(MIB);
    let Some(LoopDevice(_, path)) = &LoopDevice::attach(&scene, "") else {
        return;
    };
    let exclusive = rustix::fs::OFlags::EXCL.bits() as i32;
    let claim = || {
        File::options()
            .read(true)
            .custom_flags(exclusive)
            .open(path)
    };
    let served = Served::start(&scene, path);
    assert_eq!(
        claim().unwrap_err().kind(),
        std::io::ErrorKind::ResourceBusy
    );
    served.stop();

    let _claim = claim().unwrap();
    let (code, message) = refusal(&mut serve(&scene, &format!("{path} --socket s")));
    assert!(code == 1 && message.contains("in use"), "{message}");
    let served = Served::start(&scene, &format!("{path} --read-only"));
    served.client().expect(&scene.bytes, 0, MIB);
    assert!(served.stop().contains("mounted or in use"));
}

#[test]
fn a_read_only_block_device_is_a_read_only_export() {
    let scene = Scene::new(MIB);
    let Some(LoopDevice(_, path)) = &LoopDevice::attach(&scene, "--read-only") else {
        return;
    };
    let served = Served::start(&scene, path);
    let (value, message) = served.client().call(WRITE, 0, 0, 512).unwrap_err();
    assert_eq!((value, &*message), (EPERM, "the export is read-only"));
    served.client().expect(&scene.bytes, 0, MIB);
}
