//! Whole images through the command, checked by other people's clients.

use std::fs;

use forefetch_tests::serving::{
    MIB, Scene,
    peers::{Moto, Nbdkit, Nginx},
    process::succeed,
    served::{Served, serve},
};

/// Larger than the buffer, and no whole number of blocks or of sectors.
const SIZE: usize = 9 * MIB + 1234;
const DELAY: &str = "--filter=delay rdelay=2ms";

/// Returns the bytes that went through the buffer.
fn is_identical(scene: &Scene, served: Served) -> usize {
    let url = &served.url;
    let verdict = succeed(
        scene,
        "qemu-img",
        &format!("compare -U -f raw -F raw disk.img {url}"),
    );
    assert_eq!(verdict, "Images are identical.\n");
    succeed(scene, "nbdcopy", &format!("{url} copy.img"));
    assert!(fs::read(scene.path("copy.img")).unwrap() == scene.bytes);
    let fetched = served.metric("fetched_bytes_total");
    let messages = served.stop();
    assert!(!messages.contains("warning"), "{messages}");
    fetched
}

#[test]
fn a_file_is_identical() {
    let scene = Scene::new(SIZE);
    is_identical(&scene, Served::start(&scene, "disk.img --buffer 4MiB"));
}

#[test]
fn an_nbd_export_is_identical() {
    let scene = Scene::new(SIZE);
    let nbdkit = Nbdkit::start(&scene, DELAY);
    let served = Served::start(&scene, &format!("{} --buffer 4MiB", nbdkit.url));
    assert!(is_identical(&scene, served) > SIZE);
}

#[test]
fn an_object_behind_http_is_identical() {
    let scene = Scene::new(SIZE);
    let nginx = Nginx::start(&scene, "", "");
    let arguments = format!("http://{}/disk.img --buffer 4MiB", nginx.address);
    assert!(is_identical(&scene, Served::start(&scene, &arguments)) > SIZE);
}

#[test]
fn an_object_in_s3_is_identical() {
    let scene = Scene::new(SIZE);
    let moto = Moto::start(&scene);
    moto.put("a/b%2Bc.img", "private", &scene.bytes);
    let mut call = serve(&scene, "s3://images/a/b+c.img --buffer 4MiB");
    call.env("AWS_ENDPOINT_URL", format!("http://{}", moto.address));
    call.envs([
        ("AWS_ACCESS_KEY_ID", "test"),
        ("AWS_SECRET_ACCESS_KEY", "test"),
    ]);
    assert!(is_identical(&scene, Served::of(&scene, &mut call)) > SIZE);
}

#[test]
fn an_image_is_identical_through_the_accelerators_sram() {
    const SIZE: usize = 3 * MIB + 1234;
    let scene = Scene::new(SIZE);
    let served = Served::start(&scene, "disk.img --engine rtl --buffer 4MiB");
    // It fits, so all but the first pass comes from the SRAM.
    assert_eq!(is_identical(&scene, served), SIZE);
    let served = Served::start(&scene, "disk.img --engine rtl --buffer 1MiB");
    assert!(is_identical(&scene, served) > SIZE);
}

#[test]
fn fio_verifies_unaligned_reads_and_writes_on_four_connections() {
    let scene = Scene::new(16 * MIB);
    let nbdkit = Nbdkit::start(&scene, &format!("{DELAY} wdelay=1ms"));
    let served = Served::start(&scene, &format!("{} --buffer 1MiB", nbdkit.url));
    // Each has a part of its own, which ends inside a block.
    let job = format!(
        "[global]\nioengine=nbd\nuri={}\nsize=4000000\nrwmixread=50\niodepth=4\n\
         bsrange=700-70000\nbs_unaligned=1\nverify=crc32c\nverify_backlog=16\nverify_fatal=1\n\
         [a]\nrw=randrw\n[b]\nrw=rw\noffset=4000000\n\
         [c]\nrw=randrw\noffset=8000000\n[d]\nrw=rw\noffset=12000000\n",
        served.url
    );
    fs::write(scene.path("job.fio"), job).unwrap();
    succeed(&scene, "fio", "job.fio");
    assert!(served.metric("written_bytes_total") > 6 * MIB);
    assert!(served.metric("read_bytes_total") > served.metric("written_bytes_total"));
    assert!(served.metric("prefetched_bytes_total") > 0);
}

#[test]
fn an_image_that_qemu_writes_through_it_arrives_whole() {
    let scene = Scene::new(8 * MIB);
    let mut wanted = scene.bytes.iter().map(|byte| !byte).collect::<Vec<_>>();
    wanted[MIB..3 * MIB].fill(0);
    fs::write(scene.path("new.img"), &wanted).unwrap();
    let served = Served::start(&scene, "disk.img");
    succeed(
        &scene,
        "qemu-img",
        &format!("convert -n -f raw -O raw new.img {}", served.url),
    );
    let mut call = forefetch_tests::serving::process::command(&scene, "qemu-io", "-f raw");
    for line in [
        "write -f -P 7 3 5",
        "write -z 4097 9000",
        "read -P 7 3 5",
        "flush",
    ] {
        call.args(["-c", line]);
    }
    assert!(call.arg(&served.url).output().unwrap().status.success());
    wanted[3..8].fill(7);
    wanted[4097..13097].fill(0);
    served.stop();
    assert!(fs::read(&scene.image).unwrap() == wanted);
}
