//! A backend in memory that logs its reads, and can be slow, held up or faulty.

use std::{
    io,
    ops::Range,
    sync::{Arc, Condvar, Mutex, RwLock},
    thread,
    time::{Duration, Instant},
};

use forefetch::{
    backend::Backend,
    buffer::{Buffer, Source},
    settings::Settings,
    size::ByteSize,
};

type Rule<T> = Box<dyn FnMut(&Range<u64>) -> T + Send>;

/// Its bytes start as [`pattern`].
pub struct Mock {
    /// What it is called.
    pub name: String,
    /// How long a read takes, after it has taken its bytes.
    pub delay: Duration,
    /// How many requests it takes at once.
    pub parallel: u32,
    bytes: RwLock<Vec<u8>>,
    log: Mutex<Vec<Range<u64>>>,
    fault: Mutex<Rule<Option<io::ErrorKind>>>,
    held: Mutex<Rule<bool>>,
    released: Condvar,
}

/// Bytes that tell their place.
pub fn pattern(range: Range<u64>) -> Vec<u8> {
    range
        .map(|at| (at.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 56) as u8)
        .collect()
}

/// Waits for something that another thread will bring about.
#[track_caller]
pub fn eventually(mut done: impl FnMut() -> bool) {
    let start = Instant::now();
    while !done() {
        assert!(
            start.elapsed() < Duration::from_secs(60),
            "it never came about"
        );
        thread::sleep(Duration::from_millis(1));
    }
}

/// The default settings with a buffer of this size.
pub fn settings(buffer: u64) -> Settings {
    let mut settings = Settings::default();
    settings.buffer = Some(ByteSize(buffer));
    settings
}

impl Mock {
    /// A fast one.
    pub fn new(size: u64) -> Self {
        Self {
            name: "mock.img".into(),
            delay: Duration::ZERO,
            parallel: 32,
            bytes: RwLock::new(pattern(0..size)),
            log: Mutex::default(),
            fault: Mutex::new(Box::new(|_| None)),
            held: Mutex::new(Box::new(|_| false)),
            released: Condvar::new(),
        }
    }

    /// The same with a delay in milliseconds.
    pub fn delayed(size: u64, delay: u64) -> Self {
        Self {
            delay: Duration::from_millis(delay),
            ..Self::new(size)
        }
    }

    /// Puts a new buffer in front of it.
    pub fn behind(self, settings: &Settings) -> (Arc<Self>, Buffer, Source) {
        let (mock, buffer) = (Arc::new(self), Buffer::new(settings).unwrap());
        let source = buffer.attach(mock.clone()).unwrap();
        (mock, buffer, source)
    }

    /// Every read that has taken its bytes so far.
    pub fn log(&self) -> Vec<Range<u64>> {
        self.log.lock().unwrap().clone()
    }

    /// The sum of their lengths.
    pub fn fetched(&self) -> u64 {
        self.log().iter().map(|range| range.end - range.start).sum()
    }

    /// From now on, `rule` says which reads fail.
    pub fn fail(&self, rule: impl FnMut(&Range<u64>) -> Option<io::ErrorKind> + Send + 'static) {
        *self.fault.lock().unwrap() = Box::new(rule);
    }

    /// Reads that `rule` accepts take their bytes, and do not return until another rule lets them.
    pub fn hold(&self, rule: impl FnMut(&Range<u64>) -> bool + Send + 'static) {
        *self.held.lock().unwrap() = Box::new(rule);
        self.released.notify_all();
    }
}

impl Backend for Mock {
    fn name(&self) -> &str {
        &self.name
    }

    fn size(&self) -> u64 {
        self.bytes.read().unwrap().len() as u64
    }

    fn read_at(&self, bytes: &mut [u8], offset: u64) -> io::Result<()> {
        let range = offset..offset + bytes.len() as u64;
        let found = self
            .bytes
            .read()
            .unwrap()
            .get(offset as usize..range.end as usize)
            .map(|found| bytes.copy_from_slice(found));
        self.log.lock().unwrap().push(range.clone());
        found.ok_or(io::ErrorKind::UnexpectedEof)?;
        thread::sleep(self.delay);
        drop(
            self.released
                .wait_while(self.held.lock().unwrap(), |held| held(&range)),
        );
        let fault = self.fault.lock().unwrap()(&range);
        fault.map_or(Ok(()), |kind| Err(kind.into()))
    }

    fn parallel(&self) -> u32 {
        self.parallel
    }

    fn is_writable(&self) -> bool {
        true
    }

    fn write_at(&self, bytes: &[u8], offset: u64, _: bool) -> io::Result<()> {
        thread::sleep(self.delay);
        self.bytes.write().unwrap()[offset as usize..][..bytes.len()].copy_from_slice(bytes);
        Ok(())
    }
}

/// Reads through a handle, and checks the bytes against [`pattern`].
#[track_caller]
pub fn expect(handle: &dyn Backend, offset: u64, length: u64) {
    let mut bytes = vec![0; length as usize];
    handle.read_at(&mut bytes, offset).unwrap();
    assert!(
        bytes == pattern(offset..offset + length),
        "wrong bytes in {length} at {offset}"
    );
}
