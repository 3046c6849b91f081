//! An NBD server with a volatile write cache, which misbehaves as a test's script says.
//!
//! It shares no line and no number with the product. Each request runs on a thread of its own.

use std::{
    io::{self, Read, Write},
    net::Shutdown,
    ops::Range,
    os::unix::net::{UnixListener, UnixStream},
    path::PathBuf,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    thread,
    time::Duration,
};

use super::{
    Scene,
    client::{number, numbers::*},
    until, url,
};

/// A request as it has arrived.
#[allow(missing_docs)]
#[derive(Clone, Debug)]
pub struct Request {
    pub command: u16,
    pub flags: u16,
    pub cookie: u64,
    pub range: Range<usize>,
    pub payload: Vec<u8>,
}

impl Request {
    /// A simple reply to it.
    pub fn simple(&self, error: u32, data: &[u8]) -> Vec<u8> {
        let head = [0x67446698, error].map(u32::to_be_bytes).concat();
        [&head[..], &self.cookie.to_be_bytes(), data].concat()
    }

    /// A chunk of a structured reply to it.
    pub fn chunk(&self, is_last: bool, kind: u16, payload: &[u8]) -> Vec<u8> {
        let head = [0x668e, 0x33ef, is_last.into(), kind].map(u16::to_be_bytes);
        let (cookie, length) = (self.cookie.to_be_bytes(), payload.len() as u32);
        [head.as_flattened(), &cookie, &length.to_be_bytes(), payload].concat()
    }
}

/// What the server does with a request.
pub enum Action {
    /// Carries it out.
    Serve,
    /// The same, once [`Disk::holds`] is false.
    Hold,
    /// Answers with an error.
    Fail(u32),
    /// The same, and forgets the write cache, as a failed `fsync` does.
    FailAndForget(u32),
    /// Sends these bytes.
    Send(Vec<u8>),
    /// Sends these bytes again and again.
    Repeat(Vec<u8>),
    /// Carries it out, and sends the reply in pieces of 1 KiB with this pause after each.
    Trickle(Duration),
}

/// Decides on each request. It may take its time.
pub type Script = Arc<dyn Fn(&Request) -> Action + Send + Sync>;
/// Is shown the disk and a range that has just changed, and whether that was a loss.
pub type Observer = Box<dyn FnMut(&[u8], Range<usize>, bool) + Send>;

/// The server's state.
#[derive(Default)]
pub struct Disk {
    /// What reads see.
    pub live: Vec<u8>,
    /// What a restart leaves.
    pub durable: Vec<u8>,
    /// Whether [`Action::Hold`] waits, and how many requests do.
    pub holds: bool,
    #[allow(missing_docs)]
    pub held: usize,
    /// Whether it takes no byte from its sockets, as if it were stopped.
    pub is_stalled: bool,
    /// Whether it agrees to structured replies, and to `base:allocation` with the number 9.
    pub is_structured: bool,
    /// The answers to the next `NBD_OPT_GO`s: an error's number, or 0 to hang up.
    pub refusals: Vec<u32>,
    /// How many connections there have been, and how many have sent `NBD_CMD_DISC`.
    pub connections: usize,
    #[allow(missing_docs)]
    pub goodbyes: usize,
    #[allow(missing_docs)]
    pub observer: Option<Observer>,
    script: Option<Script>,
    sockets: Vec<UnixStream>,
    restarts: usize,
    is_over: bool,
}

impl Disk {
    /// Breaks every connection. The requests that have begun go on.
    pub fn disconnect(&mut self) {
        for socket in self.sockets.drain(..) {
            let _ = socket.shutdown(Shutdown::Both);
        }
    }

    /// Crashes and comes back, without its write cache and its requests.
    pub fn restart(&mut self) {
        self.disconnect();
        self.restarts += 1;
        self.forget();
    }

    fn forget(&mut self) {
        self.live.clone_from(&self.durable);
        self.observe(0..self.live.len(), true);
    }

    fn observe(&mut self, range: Range<usize>, is_loss: bool) {
        if let Some(observer) = &mut self.observer {
            observer(&self.live, range, is_loss);
        }
    }

    fn carry_out(&mut self, request: &Request) -> Vec<u8> {
        let range = request.range.clone();
        match request.command {
            READ if self.is_structured => {
                let offset = (range.start as u64).to_be_bytes();
                return request.chunk(true, 1, &[&offset, &self.live[range]].concat());
            }
            READ => return request.simple(0, &self.live[range]),
            FLUSH => self.durable.clone_from(&self.live),
            WRITE => self.live[range.clone()].copy_from_slice(&request.payload),
            _ => self.live[range.clone()].fill(0),
        }
        if request.flags & FUA != 0 {
            self.durable[range.clone()].copy_from_slice(&self.live[range.clone()]);
        }
        self.observe(range, false);
        request.simple(0, &[])
    }
}

#[derive(Clone, Default)]
struct Shared(Arc<Mutex<Disk>>);

/// The server, on the socket `source.sock`.
pub struct ScriptedNbd {
    /// Its export.
    pub url: String,
    socket: PathBuf,
    shared: Shared,
}

impl ScriptedNbd {
    /// With a copy of the scene's bytes. Until it has a script, it serves every request.
    pub fn start(scene: &Scene) -> Self {
        let (socket, shared) = (scene.path("source.sock"), Shared::default());
        shared.disk().durable.clone_from(&scene.bytes);
        shared.disk().forget();
        let (listener, own) = (UnixListener::bind(&socket).unwrap(), shared.clone());
        thread::spawn(move || {
            for stream in listener.incoming().take_while(|_| !own.disk().is_over) {
                // Counted here, so that one which was given up is never counted after a later one.
                own.disk().connections += 1;
                let (stream, own) = (stream.unwrap(), own.clone());
                thread::spawn(move || {
                    let _ = own.serve(&stream);
                    stream.shutdown(Shutdown::Both)
                });
            }
        });
        let url = url(&socket);
        Self {
            url,
            socket,
            shared,
        }
    }

    /// To look at the state, or to change it.
    pub fn disk(&self) -> MutexGuard<'_, Disk> {
        self.shared.disk()
    }

    /// Replaces the script.
    pub fn script(&self, script: impl Fn(&Request) -> Action + Send + Sync + 'static) {
        self.disk().script = Some(Arc::new(script));
    }

    /// Treats the next request with this command so, and serves all others.
    pub fn once(&self, command: u16, action: Action) {
        self.disk().holds |= matches!(action, Action::Hold);
        let action = Mutex::new(Some(action));
        self.script(move |request| {
            let mut action = action.lock().unwrap();
            let taken = action.take_if(|_| request.command == command);
            taken.unwrap_or(Action::Serve)
        });
    }

    /// Waits until a request is held.
    pub fn until_held(&self) {
        until("a request is held", || self.disk().held > 0);
    }

    /// Lets the held requests go on, and waits until they are carried out.
    pub fn release(&self) {
        self.disk().holds = false;
        until("no request is held", || self.disk().held == 0);
    }
}

impl Drop for ScriptedNbd {
    fn drop(&mut self) {
        let mut disk = self.disk();
        (disk.is_over, disk.holds, disk.is_stalled) = (true, false, false);
        disk.disconnect();
        drop(disk);
        let _ = UnixStream::connect(&self.socket);
    }
}

fn take(mut stream: &UnixStream, length: usize) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; length];
    stream.read_exact(&mut bytes).map(|()| bytes)
}

impl Shared {
    fn disk(&self) -> MutexGuard<'_, Disk> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn serve(&self, stream: &UnixStream) -> io::Result<()> {
        let restarts = {
            let mut disk = self.disk();
            disk.sockets.push(stream.try_clone()?);
            disk.restarts
        };
        self.greet(stream)?;
        let (output, mut running) = (Arc::new(Mutex::new(stream.try_clone()?)), Vec::new());
        loop {
            let head = take(stream, 28)?;
            until("the stall ends", || !self.disk().is_stalled);
            assert_eq!(number(&head[..4]), 0x25609513);
            let (offset, length) = (number(&head[16..24]) as usize, number(&head[24..]) as usize);
            let command = number(&head[6..8]) as u16;
            if command == DISCONNECT {
                self.disk().goodbyes += 1;
                running
                    .into_iter()
                    .for_each(|it| drop(thread::JoinHandle::join(it)));
                return Ok(());
            }
            let request = Request {
                command,
                flags: number(&head[4..6]) as u16,
                cookie: number(&head[8..16]),
                range: offset..offset + length,
                payload: take(stream, if command == WRITE { length } else { 0 })?,
            };
            let (own, output) = (self.clone(), output.clone());
            running.retain(|it| !it.is_finished());
            running.push(thread::spawn(move || {
                own.answer(&request, restarts, &output)
            }));
        }
    }

    fn greet(&self, mut stream: &UnixStream) -> io::Result<()> {
        stream.write_all(b"NBDMAGICIHAVEOPT\0\x03")?;
        take(stream, 4)?;
        loop {
            let head = take(stream, 16)?;
            take(stream, number(&head[12..]) as usize)?;
            let mut reply = |kind: u32, data: &[u8]| {
                let fields = [kind, data.len() as u32].map(u32::to_be_bytes).concat();
                let magic = 0x3e889045565a9_u64.to_be_bytes();
                stream.write_all(&[&magic, &head[8..12], &fields, data].concat())
            };
            let mut disk = self.disk();
            match number(&head[8..12]) {
                7 => match disk.refusals.pop() {
                    Some(0) => return Err(io::ErrorKind::ConnectionAborted.into()),
                    Some(error) => reply(1 << 31 | error, &[])?,
                    None => {
                        // It has flush, FUA, trim and write-zeroes.
                        let size = (disk.live.len() as u64).to_be_bytes();
                        reply(3, &[&[0, 0], &size[..], &[0, 0b110_1101]].concat())?;
                        return reply(1, &[]);
                    }
                },
                8 if disk.is_structured => reply(1, &[])?,
                10 => reply(4, b"\0\0\0\x09base:allocation").and_then(|()| reply(1, &[]))?,
                _ => reply(1 << 31 | 1, &[])?,
            }
        }
    }

    fn answer(&self, asked: &Request, restarts: usize, to: &Mutex<UnixStream>) -> io::Result<()> {
        let script = self.disk().script.clone();
        let action = script.map_or(Action::Serve, |script| script(asked));
        let is_held = matches!(action, Action::Hold);
        if is_held {
            self.disk().held += 1;
            until("it is released", || !self.disk().holds);
        }
        let mut disk = self.disk();
        disk.held -= usize::from(is_held);
        let reply = match &action {
            _ if disk.restarts != restarts => return Ok(()),
            Action::Serve | Action::Hold | Action::Trickle(_) => disk.carry_out(asked),
            Action::Send(bytes) | Action::Repeat(bytes) => bytes.clone(),
            Action::Fail(error) => asked.simple(*error, &[]),
            Action::FailAndForget(error) => {
                disk.forget();
                asked.simple(*error, &[])
            }
        };
        drop(disk);
        let mut to = to.lock().unwrap();
        match action {
            Action::Repeat(_) => loop {
                to.write_all(&reply)?;
            },
            Action::Trickle(pause) => (reply.chunks(1024))
                .try_for_each(|piece| to.write_all(piece).map(|()| thread::sleep(pause))),
            _ => to.write_all(&reply),
        }
    }
}
