//! HTTP and S3 sources, against scripted servers on loopback.

mod credentials;
mod listing;
mod patience;
mod redirects;
mod replies;
mod s3;
mod versions;

use std::{
    io,
    sync::{Arc, LazyLock},
    time::Duration,
};

use forefetch::backend::{self, Backend, Options};
use forefetch_tests::serving::{
    HANG, KIB, MIB,
    http::{Mock, Reply, Request},
    noise,
};

static OLD: LazyLock<Vec<u8>> = LazyLock::new(|| noise(4 * MIB, 1));
static NEW: LazyLock<Vec<u8>> = LazyLock::new(|| noise(4 * MIB, 2));
const STEP: usize = 64 * KIB;
/// Every secret here has it.
const SECRET: &str = "SECRET";

fn sound(request: &Request) -> Reply {
    Reply::to(request, &OLD)
}

fn options() -> Options {
    let mut options = Options::default();
    (options.timeout, options.retries) = (HANG, 1);
    options
}

fn with_timeout(timeout: Duration) -> Options {
    let mut options = options();
    options.timeout = timeout;
    options
}

/// With these, no file of AWS's is read.
fn s3_options(endpoint: &str) -> Options {
    let mut options = options();
    options.endpoint_url = Some(endpoint.into());
    options.region = Some("us-east-1".into());
    options.no_sign_request = true;
    options
}

fn try_open(mock: &Mock, options: &Options) -> io::Result<Arc<dyn Backend>> {
    backend::open(format!("{}/disk?sig={SECRET}", mock.url), options)
}

#[track_caller]
fn open(mock: &Mock) -> Arc<dyn Backend> {
    try_open(mock, &options()).unwrap()
}

fn read(source: &Arc<dyn Backend>, offset: usize, length: usize) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; length];
    source.read_at(&mut bytes, offset as u64).map(|()| bytes)
}

#[track_caller]
fn reads_right(source: &Arc<dyn Backend>, offset: usize) {
    assert_eq!(source.size(), OLD.len() as u64);
    assert!(read(source, offset, STEP).unwrap() == OLD[offset..][..STEP]);
}

#[track_caller]
fn fails<T>(result: io::Result<T>, cause: &str) -> io::Error {
    let Err(error) = result else {
        panic!("it succeeds, and should fail with: {cause}");
    };
    let everything = format!("{error} {error:?}");
    assert!(error.to_string().contains(cause), "{error}; not: {cause}");
    assert!(!everything.contains(SECRET), "{everything}");
    error
}
