//! The library on a clock that the test moves, over a backend whose requests the test answers.

use std::{
    io,
    sync::{Arc, Mutex, mpsc},
    thread,
    time::Duration,
};

use forefetch::{
    backend::{Backend, PendingRead},
    buffer::{Buffer, Handle, Options},
    settings::Settings,
};

use crate::mock::settings;

/// How far the clock moves at a time.
pub const STEP: Duration = Duration::from_millis(10);

/// A buffer's clock, which only the test's thread moves and reads.
///
/// The housekeeper asks the time before it does anything, and gets no answer until this is dropped.
/// Otherwise it might pass a time-out or start a request while the test runs on. `Buffer::stats`
/// does its work instead.
pub struct Clock {
    now: Arc<Mutex<Duration>>,
    _release: mpsc::Sender<()>,
}

impl Clock {
    /// Drop the clock before the buffer, which waits for its housekeeper.
    pub fn start(settings: Settings) -> (Buffer, Self) {
        let (now, (_release, released)) = (Arc::<Mutex<Duration>>::default(), mpsc::channel());
        let (test, shown, released) = (thread::current().id(), now.clone(), Mutex::new(released));
        let mut options = Options::default();
        options.settings = settings;
        options.clock = Some(Arc::new(move || {
            if thread::current().id() != test {
                let _ = released.lock().unwrap().recv();
            }
            *shown.lock().unwrap()
        }));
        (Buffer::with(options).unwrap(), Self { now, _release })
    }

    /// The time that it shows.
    pub fn now(&self) -> Duration {
        *self.now.lock().unwrap()
    }

    /// Moves it.
    pub fn set(&self, time: Duration) {
        *self.now.lock().unwrap() = time;
    }
}

#[derive(Default)]
struct Manual(Mutex<Vec<PendingRead>>);

impl Backend for Manual {
    fn name(&self) -> &str {
        "manual"
    }

    fn size(&self) -> u64 {
        1 << 40
    }

    fn read_at(&self, _: &mut [u8], _: u64) -> io::Result<()> {
        unreachable!("every read is taken by start_read")
    }

    fn start_read(&self, read: PendingRead) -> Option<PendingRead> {
        self.0.lock().unwrap().push(read);
        None
    }
}

/// A buffer of 256 MiB with no prefetch, in front of a terabyte.
pub struct Rig {
    clock: Clock,
    backend: Arc<Manual>,
    buffer: Buffer,
    /// The one reader.
    pub handle: Handle,
    answers: Arc<Mutex<Vec<Result<(), String>>>>,
}

impl Rig {
    /// With the settings as `change` leaves them.
    pub fn new(change: impl FnOnce(&mut Settings)) -> Self {
        let mut settings = settings(256 << 20);
        settings.policy = "none".parse().unwrap();
        change(&mut settings);
        let ((buffer, clock), backend) = (Clock::start(settings), Arc::<Manual>::default());
        Self {
            handle: buffer.attach(backend.clone()).unwrap().open(),
            answers: Arc::default(),
            clock,
            backend,
            buffer,
        }
    }

    /// Starts a read of one block.
    pub fn read(&self, offset: u64) {
        self.read_of(offset, 4096);
    }

    /// Starts a read.
    pub fn read_of(&self, offset: u64, length: u64) {
        let answers = self.answers.clone();
        let done = move |result: io::Result<_>| {
            let result = result.map(drop).map_err(|error| error.to_string());
            answers.lock().unwrap().push(result);
        };
        let read = PendingRead::new(offset, vec![0; length as usize], done);
        assert!(self.handle.start_read(read).is_none());
    }

    /// Moves the clock by a step, and returns the requests that have been made since the last.
    pub fn step(&self) -> Vec<PendingRead> {
        self.clock.set(self.now() + STEP);
        self.buffer.stats();
        std::mem::take(&mut self.backend.0.lock().unwrap())
    }

    /// The time on the clock.
    pub fn now(&self) -> Duration {
        self.clock.now()
    }

    /// How each read has ended.
    pub fn answers(&self) -> Vec<Result<(), String>> {
        self.answers.lock().unwrap().clone()
    }
}
