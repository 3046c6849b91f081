//! The threads that requests run on, and how long a request is waited for.
//!
//! A [`Watch`] ends a request that is cancelled or makes no progress. [`Patience`] runs one for a
//! caller that blocks, and retries it as the buffer would retry a read.

use std::{
    hash::{BuildHasher, RandomState},
    io,
    pin::pin,
    sync::{Arc, LazyLock, mpsc},
    thread,
    time::Duration,
};

use tokio::{
    runtime::{Builder, Runtime},
    time::{Instant, sleep, timeout_at},
};

use crate::backend::{
    Options, Progress, Throttled, is_final, no_answer, retry_pause, with_context,
};

/// How often a request looks at whether it is still wanted.
const TICK: Duration = Duration::from_millis(20);

/// Callers that block sleep on a channel. To block on the runtime, or to drop it, would panic in a
/// caller that is itself asynchronous.
pub fn shared() -> io::Result<&'static Runtime> {
    static RUNTIME: LazyLock<io::Result<Runtime>> = LazyLock::new(|| {
        // These threads also copy the bytes into the buffer, and one does that at under a gigabyte a second.
        let cores = thread::available_parallelism().map_or(1, |cores| cores.get());
        let mut builder = Builder::new_multi_thread();
        builder.worker_threads(cores.min(8));
        builder.thread_name("forefetch-http").enable_all().build()
    });
    let runtime = RUNTIME.as_ref();
    runtime.map_err(|error| io::Error::other(format!("cannot start threads for HTTP: {error}")))
}

/// The next tick of a clock that all requests share, so that one wake-up serves them all.
fn next_tick(now: Instant) -> Instant {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    let past = now.duration_since(*START).as_nanos() % TICK.as_nanos();
    now + (TICK - Duration::from_nanos(past as u64))
}

pub struct Watch<'a> {
    progress: &'a Progress,
    timeout: Duration,
    received: u64,
    last_progress: Instant,
}

impl<'a> Watch<'a> {
    pub fn new(progress: &'a Progress, timeout: Duration) -> Self {
        Self {
            progress,
            timeout,
            received: progress.received(),
            last_progress: Instant::now(),
        }
    }

    /// Dropping `work` closes its connection, which is how HTTP/1.1 stops a transfer.
    pub async fn run<T>(&mut self, work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
        let mut work = pin!(work);
        while !self.progress.is_cancelled() {
            if let Ok(result) = timeout_at(next_tick(Instant::now()), &mut work).await {
                return result;
            }
            if self.silence() >= self.timeout {
                return Err(no_answer(self.timeout));
            }
        }
        Err(io::Error::other("the read was cancelled"))
    }

    /// How long no byte has arrived.
    pub fn silence(&mut self) -> Duration {
        let received = self.progress.received();
        if received != self.received {
            (self.received, self.last_progress) = (received, Instant::now());
        }
        self.last_progress.elapsed()
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Patience {
    pub timeout: Duration,
    retries: u32,
}

impl Patience {
    pub fn of(options: &Options) -> Self {
        Self {
            timeout: options.timeout,
            retries: options.retries,
        }
    }

    /// Blocks until a try succeeds or fails for good, or the retries or the time-out are used up.
    /// A server that only asks for patience uses up no retry.
    pub fn retry<T, F>(
        self,
        mut attempt: impl FnMut(Arc<Progress>) -> F + Send + 'static,
    ) -> io::Result<T>
    where
        T: Send + 'static,
        F: Future<Output = io::Result<T>> + Send,
    {
        let tries = async move {
            let progress = Arc::<Progress>::default();
            let (start, mut retries, mut failures) = (Instant::now(), self.retries, 0);
            let (mut left, mut last) = (self.timeout, None);
            loop {
                let mut watch = Watch::new(&progress, left);
                let error = match watch.run(attempt(progress.clone())).await {
                    Err(error) if error.kind() == io::ErrorKind::TimedOut => {
                        // A try that had little time left says less than the one before.
                        return Err(last.unwrap_or_else(|| no_answer(self.timeout)));
                    }
                    Err(error) if !is_final(&error) => error,
                    result => return result,
                };
                let asked = match Throttled::find(&error) {
                    Some(throttled) => throttled.retry_after.unwrap_or_default(),
                    None if retries == 0 => return Err(error),
                    None => {
                        retries -= 1;
                        Duration::ZERO
                    }
                };
                failures += 1;
                let pause = asked + jittered(retry_pause(failures));
                left = self.timeout.saturating_sub(start.elapsed() + pause);
                if left.is_zero() && !asked.is_zero() {
                    let context = format!("told to wait {} s, past the time-out", asked.as_secs());
                    return Err(with_context(context, error));
                } else if left.is_zero() {
                    return Err(error);
                }
                last = Some(error);
                sleep(pause).await;
            }
        };
        let (done, result) = mpsc::sync_channel(1);
        shared()?.spawn(async move { drop(done.send(tries.await)) });
        let panicked = |_| io::Error::other("the request has panicked");
        result.recv().map_err(panicked)?
    }
}

/// From half of `pause` to all of it, so that clients that failed together do not return together.
fn jittered(pause: Duration) -> Duration {
    let random = RandomState::new().hash_one(()) % 1024;
    pause.mul_f64(0.5 + random as f64 / 2048.0)
}
