//! Each shell command of the README, in order and as written, with a bucket on loopback for `BUCKET`.
//! `make check-install` runs its Rust example.

use std::{env, fs, path::Path};

use forefetch_tests::serving::{
    MIB, noise,
    process::{Process, command},
};

use crate::{
    bucket::Bucket,
    mounted::{Mounted, scene, with_dummy_keys},
};

/// The lines of the `sh` blocks, without their comments.
fn commands(readme: &str) -> impl Iterator<Item = &str> {
    let blocks = readme.split("```sh\n").skip(1);
    blocks
        .flat_map(|block| block.lines().take_while(|line| *line != "```"))
        .map(|line| line.split(" #").next().unwrap().trim_end())
}

#[test]
fn every_command_of_the_readme_works() {
    let Some(scene) = scene() else { return };
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let read = |file: &str| fs::read_to_string(root.join(file)).unwrap();
    let objects = [("datasets/first.bin", MIB), ("disk.img", 3 * MIB)];
    let bucket = Bucket::of(objects.map(|(key, size)| (key.into(), noise(size, 1))));
    let program = forefetch_tests::command::path();
    let folder = program.parent().unwrap().display();
    let path = format!("{folder}:{}", env::var("PATH").unwrap());
    let shell = |line: &str| {
        let mut shell = command(&scene, "bash", "-o pipefail -c");
        shell.arg(line.replace("BUCKET", "data"));
        shell.env("PATH", &path).env_remove("MAKEFLAGS");
        with_dummy_keys(shell, &scene, &bucket.server.url)
    };
    let run = |line: &str| {
        let mut process = Process::start(&mut shell(line));
        assert!(process.wait().success(), "{line}: {}", process.err());
        process.out()
    };

    let (mut printed, mut mounts, mut servers) = (String::new(), Vec::new(), Vec::new());
    for line in commands(&read("README.md")) {
        let words: Vec<_> = line.split(' ').collect();
        match words[..] {
            // This is what runs the present test.
            ["make", "test"] => assert!(read(".ci/run").contains("make test")),
            // With the program under test, and no second build.
            ["make", target] => {
                let flags = format!("-C '{}' --assume-old build", root.display());
                printed += &run(&format!("make {flags} {target} COMMAND=forefetch"));
            }
            ["forefetch", "mount", _, directory, ..] => {
                let call = shell(&format!("exec {line}"));
                mounts.push(Mounted::by(call, scene.path(directory)));
            }
            ["forefetch", "serve", ..] => {
                let mut server = Process::start(&mut shell(&format!("exec {line}")));
                let is_ready = server.gets_ready(|it| it.err().contains("Ctrl-C"));
                assert!(is_ready, "{line}: {}", server.err());
                servers.push(server);
            }
            _ => printed += &run(line),
        }
    }
    for text in [
        "hit ratio",
        "first.bin",
        "virtual size: 3 MiB",
        "bytes a cycle",
    ] {
        assert!(printed.contains(text), "no {text} in {printed}");
    }
    assert!(scene.path("report.html").exists());
    mounts.into_iter().for_each(|mounted| drop(mounted.stop()));
}
