//! The thread that receives a connection's replies, and keeps its time-outs.
//!
//! The bytes of a read go into the read's own memory, with no lock held. The socket's time-out is
//! only a tick, at which the requests that have waited too long are failed.

use std::{
    convert::Infallible,
    io::{self, BufReader, ErrorKind, Read},
    ops::Range,
    thread,
    time::{Duration, Instant},
};

use super::{
    connection::Shared,
    in_flight::{Entry, lost},
    reply::{self, Reply, Waiter, malformed},
};
use crate::{
    backend::duplicate,
    protocol::{
        errno::LOST,
        socket,
        wire::{self, Fields, Request, chunk, command},
    },
};

/// One system call brings many small replies. The bulk of a large one bypasses this buffer.
const INPUT_BYTES: usize = 64 << 10;
/// How long a server is given to finish a write whose connection has broken. Nothing tells when it
/// has, so this is a guess between a slow disk and the wait of the next write to the same place.
const GRACE: Duration = Duration::from_secs(5);

/// Runs until the connection has closed, and its unanswered writes have had their time to land.
pub fn run(shared: &Shared) {
    let now = Instant::now();
    let input = Input {
        shared,
        heard: now,
        tried: now,
        checked: now,
        holds_a_waiter: false,
    };
    let input = BufReader::with_capacity(INPUT_BYTES, input);
    let Err(cause) = Receiver { shared, input }.receive();
    let cause = match cause.kind() {
        ErrorKind::UnexpectedEof => lost(),
        // A read is worth another try on a new connection. A write would only be sent again and again.
        ErrorKind::InvalidData => io::Error::other(format!("it breaks the protocol: {cause}")),
        _ => io::Error::new(LOST, format!("{}: {cause}", lost())),
    };

    let (waiters, unanswered) = shared.in_flight().close();
    shared.abort();
    shared.hazards.tell_watchers();
    for waiter in waiters {
        waiter.finish(Err(duplicate(&cause)));
    }
    if !unanswered.is_empty() {
        thread::sleep(GRACE.min(shared.timeouts.write / 2));
    }
    for (write_id, range) in unanswered {
        shared.hazards.settle(write_id, range);
    }
}

/// The socket, which checks the time-outs between its reads.
struct Input<'a> {
    shared: &'a Shared,
    /// When bytes last came, when a read last returned, and when the time-outs were last checked.
    heard: Instant,
    tried: Instant,
    checked: Instant,
    /// If so, a check is left to the caller, who is told with [`ErrorKind::WouldBlock`].
    holds_a_waiter: bool,
}

impl Input<'_> {
    fn check_timeouts(&mut self) {
        self.checked = self.tried;
        let mut in_flight = self.shared.in_flight();
        let expired = in_flight.expire(self.heard, self.shared.timeouts);
        self.shared.wind_down(in_flight);
        for (waiter, error) in expired {
            waiter.finish(Err(error));
        }
    }
}

impl Read for Input<'_> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        loop {
            if self.tried - self.checked >= self.shared.timeouts.tick() {
                if self.holds_a_waiter {
                    return Err(ErrorKind::WouldBlock.into());
                }
                self.check_timeouts();
            }
            let result = (&self.shared.socket).read(bytes);
            match result {
                // After this process was stopped, the replies that wait come before any time-out.
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) if socket::is_transient(&error) => self.tried = Instant::now(),
                result => {
                    self.heard = Instant::now();
                    self.tried = self.heard;
                    return result;
                }
            }
        }
    }
}

struct Receiver<'a> {
    shared: &'a Shared,
    input: BufReader<Input<'a>>,
}

impl Receiver<'_> {
    fn receive(mut self) -> io::Result<Infallible> {
        loop {
            match self.input.u32()? {
                wire::SIMPLE_REPLY_MAGIC => self.simple_reply()?,
                wire::CHUNK_MAGIC if self.shared.export.is_structured => self.chunk()?,
                _ => return Err(malformed("has the wrong magic number")),
            }
        }
    }

    fn with_entry<T>(
        &self,
        cookie: u64,
        work: impl FnOnce(&mut Entry) -> io::Result<T>,
    ) -> io::Result<T> {
        match self.shared.in_flight().entries.get_mut(&cookie) {
            Some(entry) => work(entry),
            None => Err(malformed("answers no request")),
        }
    }

    fn with_reply<T>(
        &self,
        cookie: u64,
        work: impl FnOnce(&mut Reply, &Request) -> io::Result<T>,
    ) -> io::Result<T> {
        self.with_entry(cookie, |entry| {
            entry.reply.count_chunk()?;
            work(&mut entry.reply, &entry.request)
        })
    }

    fn simple_reply(&mut self) -> io::Result<()> {
        let (value, cookie) = (self.input.u32()?, self.input.u64()?);
        let place = self.with_reply(cookie, |reply, request| match (value, request.command) {
            (0, command::READ) => reply.place(request, request.offset, request.length),
            (0, _) => Ok(0..0),
            _ => {
                reply.fail(value, &[]);
                Ok(0..0)
            }
        })?;
        self.fill(cookie, place, false)?;
        self.complete(cookie)
    }

    fn chunk(&mut self) -> io::Result<()> {
        let input = &mut self.input;
        let (flags, kind) = (input.u16()?, input.u16()?);
        let (cookie, length) = (input.u64()?, input.u32()?);
        let is_last = flags & chunk::DONE != 0;
        match (kind, length) {
            (chunk::NONE, 0) if is_last => {}
            (chunk::OFFSET_DATA, 9..) | (chunk::OFFSET_HOLE, 12) => {
                let (offset, is_hole) = (input.u64()?, kind == chunk::OFFSET_HOLE);
                let length = if is_hole { input.u32()? } else { length - 8 };
                let place = self.with_reply(cookie, |it, asked| it.place(asked, offset, length))?;
                self.fill(cookie, place, is_hole)?;
            }
            (chunk::BLOCK_STATUS, _) => {
                let extents = reply::read_extents(input, length, self.shared.export.allocation)?;
                self.with_reply(cookie, |reply, request| {
                    if request.command != command::BLOCK_STATUS || !reply.extents.is_empty() {
                        return Err(malformed("has a block status that was not asked for"));
                    }
                    reply.extents = extents;
                    Ok(())
                })?;
            }
            _ if kind & chunk::ERROR_BIT != 0 => {
                let (value, message) = reply::read_error(input, length)?;
                self.with_reply(cookie, |reply, _| {
                    reply.fail(value, &message);
                    Ok(())
                })?;
            }
            _ => {
                let what = format!("has a chunk of type {kind} and length {length}");
                return Err(malformed(&what));
            }
        }
        if is_last {
            self.complete(cookie)?;
        }
        Ok(())
    }

    /// Fills part of a read from the socket, or with zeros. The waiter is out of its entry
    /// meanwhile, and goes back for each check of the time-outs, as it may be due itself.
    fn fill(&mut self, cookie: u64, mut place: Range<usize>, is_hole: bool) -> io::Result<()> {
        while !place.is_empty() {
            let take = |entry: &mut Entry| Ok((entry.reply.waiter.take(), entry.request.offset));
            let (Some(Waiter::Read(mut read)), offset) = self.with_entry(cookie, take)? else {
                // It has timed out.
                let unwanted = if is_hole { 0 } else { place.len() };
                return self.input.discard(unwanted as u32);
            };
            self.input.get_mut().holds_a_waiter = true;
            // The request may be for only a part of the read.
            let skipped = (offset - read.offset()) as usize;
            let (start, mut result) = (place.start, Ok(()));
            while !place.is_empty() && result.is_ok() {
                let bytes = &mut read.bytes()[skipped..][place.clone()];
                let count = if is_hole {
                    bytes.fill(0);
                    Ok(bytes.len())
                } else {
                    self.input.read(bytes)
                };
                match count {
                    Ok(0) => result = Err(ErrorKind::UnexpectedEof.into()),
                    Ok(count) => {
                        read.progress().advance(count);
                        place.start += count;
                    }
                    Err(error) => result = Err(error),
                }
            }
            self.input.get_mut().holds_a_waiter = false;
            let heard = self.input.get_ref().heard;
            self.with_entry(cookie, |entry| {
                entry.reply.waiter = Some(Waiter::Read(read));
                if place.start != start {
                    entry.active = heard;
                }
                Ok(())
            })?;
            match result {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    self.input.get_mut().check_timeouts();
                }
                result => result?,
            }
        }
        Ok(())
    }

    fn complete(&mut self, cookie: u64) -> io::Result<()> {
        let mut in_flight = self.shared.in_flight();
        let hashbrown::hash_map::Entry::Occupied(slot) = in_flight.entries.entry(cookie) else {
            return Err(malformed("answers no request"));
        };
        slot.get().reply.check_whole(&slot.get().request)?;
        let mut entry = slot.remove();
        let error = entry.reply.error.take();
        let result = in_flight.complete(&entry, error);
        self.shared.wind_down(in_flight);
        match entry.reply.waiter {
            Some(waiter) => waiter.finish(result.map(|()| entry.reply.extents)),
            None if entry.request.is_write() => {
                (self.shared.hazards).settle(entry.write_id, entry.request.range());
            }
            None => {}
        }
        Ok(())
    }
}
