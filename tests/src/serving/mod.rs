//! Servers and clients for the tests of serving. Each listens on a Unix socket or on loopback, and
//! ends with its test.

pub mod client;
pub mod http;
pub mod memory;
pub mod peers;
pub mod process;
pub mod proxy;
pub mod scripted_nbd;
pub mod served;

use std::{
    fs,
    path::{Path, PathBuf},
    thread,
    time::{Duration, Instant},
};

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

/// 2^10 bytes.
pub const KIB: usize = 1 << 10;
/// 2^20 bytes.
pub const MIB: usize = 1 << 20;
/// Only a hang lasts so long, however busy the machine is.
pub const HANG: Duration = Duration::from_secs(120);

/// Waits for something that must come about.
#[track_caller]
pub fn until(what: &str, mut has_happened: impl FnMut() -> bool) {
    let start = Instant::now();
    while !has_happened() {
        assert!(start.elapsed() < HANG, "waited in vain until {what}");
        thread::sleep(Duration::from_millis(5));
    }
}

/// Bytes in which no two blocks are alike.
pub fn noise(length: usize, seed: u64) -> Vec<u8> {
    let mut bytes = vec![0; length];
    Pcg64::seed_from_u64(seed).fill_bytes(&mut bytes);
    bytes
}

/// The URL of the export at a Unix socket.
pub fn url(socket: &Path) -> String {
    format!("nbd+unix:///?socket={}", socket.display())
}

/// A test's folder, with a disk image in it.
pub struct Scene {
    folder: tempfile::TempDir,
    /// The file `disk.img`.
    pub image: PathBuf,
    /// What it held at first.
    pub bytes: Vec<u8>,
}

impl Scene {
    /// With an image of noise.
    pub fn new(size: usize) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let (image, bytes) = (folder.path().join("disk.img"), noise(size, 0));
        fs::write(&image, &bytes).unwrap();
        Self {
            folder,
            image,
            bytes,
        }
    }

    /// Where the test's processes run.
    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// A path in the folder.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder().join(name)
    }
}
