//! `forefetch mount`, as a user runs it.

use std::{
    fs,
    io::{self, Write},
    path::{Path, PathBuf},
    process::Command,
};

use forefetch_tests::serving::{
    Scene, http,
    process::{Process, command},
};

use crate::bucket::Bucket;

/// A folder with the empty directory `mount`, unless FUSE cannot be used here.
pub fn scene() -> Option<Scene> {
    if let Err(error) = fs::File::options().read(true).write(true).open("/dev/fuse") {
        // Written past the harness, which hides what a passing test prints.
        let test = std::thread::current();
        let name = test.name().unwrap_or("a test");
        let _ = writeln!(io::stderr(), "skipped {name}: /dev/fuse: {error}");
        return None;
    }
    let scene = Scene::new(0);
    fs::create_dir(scene.path("mount")).unwrap();
    Some(scene)
}

/// The call, with dummy keys for the S3 at `endpoint`.
pub fn mount(scene: &Scene, endpoint: &str, arguments: &str) -> Command {
    let (program, arguments) = (
        forefetch_tests::command::path(),
        format!("mount {arguments}"),
    );
    with_dummy_keys(command(scene, program, &arguments), scene, endpoint)
}

pub fn with_dummy_keys(mut command: Command, scene: &Scene, endpoint: &str) -> Command {
    command.env("HOME", scene.folder()).envs([
        ("AWS_ENDPOINT_URL", endpoint),
        ("AWS_ACCESS_KEY_ID", "dummy"),
        ("AWS_SECRET_ACCESS_KEY", "dummy-secret"),
        ("AWS_REGION", "us-east-1"),
        ("AWS_EC2_METADATA_DISABLED", "true"),
    ]);
    command
}

/// The exit status and the message of a call that must not mount.
#[track_caller]
pub fn refusal(command: &mut Command) -> (i32, String) {
    let mut process = Process::start(command);
    if process.gets_ready(|it| it.err().contains("Ctrl-C")) {
        process.signal("TERM");
        process.wait();
        panic!("it mounts: {}", process.err());
    }
    (process.wait().code().unwrap(), process.err())
}

/// Is unmounted when dropped.
pub struct Mounted {
    pub process: Process,
    pub root: PathBuf,
    metrics: String,
}

impl Mounted {
    pub fn bucket(scene: &Scene, bucket: &Bucket, flags: &str) -> Self {
        Self::start(scene, &bucket.server.url, "s3://data", flags)
    }

    pub fn local(scene: &Scene, source: &str, flags: &str) -> Self {
        Self::start(scene, "http://127.0.0.1:9", source, flags)
    }

    pub fn start(scene: &Scene, endpoint: &str, source: &str, flags: &str) -> Self {
        let arguments = format!("{source} mount --metrics 0 {flags}");
        Self::by(mount(scene, endpoint, &arguments), scene.path("mount"))
    }

    /// Runs a call that mounts at `root`.
    pub fn by(mut call: Command, root: PathBuf) -> Self {
        let mut process = Process::start(&mut call);
        assert!(
            process.gets_ready(|it| it.err().contains("Ctrl-C")),
            "{}",
            process.err()
        );
        Self {
            metrics: process.out().split('/').nth(2).unwrap_or_default().into(),
            root,
            process,
        }
    }

    pub fn path(&self, path: impl AsRef<Path>) -> PathBuf {
        self.root.join(path)
    }

    #[track_caller]
    pub fn read(&self, path: &str) -> Vec<u8> {
        fs::read(self.path(path)).unwrap_or_else(|error| panic!("{path}: {error}"))
    }

    /// A whole number of `--metrics`, named without `forefetch_`.
    pub fn metric(&self, name: &str) -> usize {
        let (_, page) = http::ask(&self.metrics, "GET /metrics", "", &[]);
        let name = format!("forefetch_{name} ");
        let value = page.lines().find_map(|line| line.strip_prefix(&name));
        value.unwrap().parse().unwrap()
    }

    /// Ends it with SIGTERM, which must succeed, and returns its messages.
    #[track_caller]
    pub fn stop(mut self) -> String {
        self.process.signal("TERM");
        assert_eq!(
            self.process.wait().code(),
            Some(0),
            "{}",
            self.process.err()
        );
        assert!(!is_mounted(&self.root));
        self.process.err()
    }
}

impl Drop for Mounted {
    fn drop(&mut self) {
        self.process.kill();
        if is_mounted(&self.root) {
            let _ = Command::new("fusermount3")
                .arg("-uzq")
                .arg(&self.root)
                .status();
        }
    }
}

pub fn is_mounted(directory: &Path) -> bool {
    let table = fs::read_to_string("/proc/self/mounts").unwrap();
    table.contains(&format!(" {} ", directory.display()))
}

/// A directory's names, in the order in which it gives them.
pub fn names(directory: &Path) -> io::Result<Vec<String>> {
    let entries = fs::read_dir(directory)?;
    entries
        .map(|entry| Ok(entry?.file_name().into_string().unwrap()))
        .collect()
}

/// The paths of the files below `root`, depth first in the order of the listings.
pub fn walk(root: &Path, directory: &str, visit: &mut impl FnMut(&str)) {
    for entry in fs::read_dir(root.join(directory)).unwrap() {
        let entry = entry.unwrap();
        let path = format!("{directory}{}", entry.file_name().to_str().unwrap());
        match entry.file_type().unwrap().is_dir() {
            true => walk(root, &format!("{path}/"), visit),
            false => visit(&path),
        }
    }
}

/// `size` bytes that say which file they are.
pub fn content(key: &str, size: usize) -> Vec<u8> {
    key.bytes().cycle().take(size).collect()
}

/// A bucket in which each key has its [`content`].
pub fn filled(keys: &[String], size: usize) -> Bucket {
    Bucket::of(keys.iter().map(|key| (key.clone(), content(key, size))))
}
