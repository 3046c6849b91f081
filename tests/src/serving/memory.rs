//! A backend whose every step a test can see and hold up, behind the library's server.

use std::{
    io,
    ops::Range,
    os::unix::net::UnixListener,
    path::PathBuf,
    sync::{Arc, Condvar, Mutex, MutexGuard},
    thread,
    time::Duration,
};

use forefetch::{
    backend::Backend,
    nbd::{Options, Server},
};

use super::{HANG, Scene, client::Client, until};

/// What a [`Memory`] holds, and how it behaves.
#[derive(Default)]
pub struct State {
    #[allow(missing_docs)]
    pub bytes: Vec<u8>,
    /// A read that touches this takes its bytes, and then waits. A write waits before it is made.
    pub held: Range<usize>,
    /// How many wait.
    pub waiting: usize,
    /// How long every read takes, after it has taken its bytes.
    pub delay: Duration,
    /// A read that touches this fails.
    pub broken: Range<usize>,
    /// A read that touches this panics.
    pub fatal: Range<usize>,
    /// A read that touches this is answered at once.
    pub cached: Range<usize>,
    /// Every call but reads.
    pub calls: Vec<String>,
}

/// Bytes in memory.
pub struct Memory {
    state: Mutex<State>,
    released: Condvar,
}

fn touches(range: &Range<usize>, offset: u64, length: usize) -> bool {
    range.start.max(offset as usize) < range.end.min(offset as usize + length)
}

impl Memory {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    fn pass(&self, mut state: MutexGuard<'_, State>, offset: u64, length: usize) {
        state.waiting += 1;
        let is_held = |state: &mut State| touches(&state.held, offset, length);
        let (mut state, _) = self
            .released
            .wait_timeout_while(state, HANG, is_held)
            .unwrap();
        state.waiting -= 1;
    }

    fn change(&self, call: String, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.pass(self.state(), offset, bytes.len());
        let mut state = self.state();
        state.bytes[offset as usize..][..bytes.len()].copy_from_slice(bytes);
        state.calls.push(call);
        Ok(())
    }
}

impl Backend for Memory {
    fn name(&self) -> &str {
        "memory"
    }

    fn size(&self) -> u64 {
        self.state().bytes.len() as u64
    }

    fn read_at(&self, bytes: &mut [u8], offset: u64) -> io::Result<()> {
        let state = self.state();
        bytes.copy_from_slice(&state.bytes[offset as usize..][..bytes.len()]);
        let [is_broken, is_fatal] =
            [&state.broken, &state.fatal].map(|range| touches(range, offset, bytes.len()));
        let delay = state.delay;
        self.pass(state, offset, bytes.len());
        thread::sleep(delay);
        assert!(!is_fatal, "a planted panic");
        match is_broken {
            true => Err(io::Error::other("a planted fault")),
            false => Ok(()),
        }
    }

    fn read_at_once(&self, bytes: &mut [u8], offset: u64) -> bool {
        let state = self.state();
        let is_cached = touches(&state.cached, offset, bytes.len());
        if is_cached {
            bytes.copy_from_slice(&state.bytes[offset as usize..][..bytes.len()]);
        }
        is_cached
    }

    fn is_writable(&self) -> bool {
        true
    }

    fn write_at(&self, bytes: &[u8], offset: u64, durable: bool) -> io::Result<()> {
        let call = format!("write {offset} {} durable={durable}", bytes.len());
        self.change(call, offset, bytes)
    }

    fn write_zeroes(&self, offset: u64, length: u64, trim: bool, durable: bool) -> io::Result<()> {
        let call = format!("zero {offset} {length} trim={trim} durable={durable}");
        self.change(call, offset, &vec![0; length as usize])
    }

    /// What is trimmed reads as zeros.
    fn trim(&self, offset: u64, length: u64, durable: bool) -> io::Result<()> {
        let call = format!("trim {offset} {length} durable={durable}");
        self.change(call, offset, &vec![0; length as usize])
    }

    fn flush(&self) -> io::Result<()> {
        self.change("flush".into(), 0, &[])
    }

    fn advise(&self, offset: u64, length: u64) {
        self.state().calls.push(format!("advise {offset} {length}"));
    }
}

/// A scene's bytes, served from this process on the socket `source.sock`.
pub struct Export {
    #[allow(missing_docs)]
    pub server: Server,
    #[allow(missing_docs)]
    pub socket: PathBuf,
    memory: Arc<Memory>,
}

impl Export {
    /// With the server's default limits, but for what `adjust` changes.
    pub fn start(scene: &Scene, adjust: impl FnOnce(&mut Options)) -> Self {
        let state = Mutex::new(State {
            bytes: scene.bytes.clone(),
            ..State::default()
        });
        let memory = Arc::new(Memory {
            state,
            released: Condvar::new(),
        });
        let (socket, mut options) = (scene.path("source.sock"), Options::default());
        options.handshake = HANG;
        adjust(&mut options);
        let listener = UnixListener::bind(&socket).unwrap();
        let server = Server::start(listener, memory.clone(), options).unwrap();
        Self {
            server,
            socket,
            memory,
        }
    }

    /// A new connection.
    pub fn client(&self, is_structured: bool) -> Client {
        Client::connect(&self.socket, is_structured)
    }

    /// To look at the backend, or to change it.
    pub fn state(&self) -> MutexGuard<'_, State> {
        self.memory.state()
    }

    /// Waits until so many requests are held.
    #[track_caller]
    pub fn until_held(&self, requests: usize) {
        until("requests are held", || self.state().waiting >= requests);
    }

    /// Lets all that is held go on.
    pub fn release(&self) {
        self.state().held = 0..0;
        self.memory.released.notify_all();
    }
}

impl Drop for Export {
    fn drop(&mut self) {
        // A failed test may have poisoned the lock.
        self.memory.state.clear_poison();
        self.release();
    }
}
