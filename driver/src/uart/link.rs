//! One request at a time over a serial port, sent again until its reply arrives.

use std::{
    io::{self, ErrorKind},
    path::Path,
    time::{Duration, Instant},
};

use serial2::SerialPort;

use super::{Cause, DONE, Uart, frame};

/// The wait for the first reply: the 16 ms for which a USB adapter may hold bytes back, and a margin.
const FIRST_WAIT: Duration = Duration::from_millis(30);
/// Each wait is longer by this, so that requests do not pile up before a slow board.
const WAIT_STEP: Duration = Duration::from_millis(10);
/// The waits then add up to 1.5 s.
const ATTEMPTS: u32 = 15;

pub struct Link {
    port: SerialPort,
    decoder: frame::Decoder,
    sequence: u8,
    /// A request has failed, so it is unknown whether the board carried it out.
    broken: bool,
    /// Bytes of the requests that were answered, and of their replies.
    pub carried: u64,
    pub resent: u64,
}

impl Link {
    pub fn open(path: &Path) -> Result<Self, Cause> {
        let port = SerialPort::open(path, Uart::BAUD).map_err(|error| {
            #[cfg(unix)]
            if error.raw_os_error() == Some(rustix::io::Errno::NOTTY.raw_os_error()) {
                return Cause::NotAPort;
            }
            Cause::Open(error)
        })?;
        #[cfg(unix)]
        rustix::fs::flock(&port, rustix::fs::FlockOperation::NonBlockingLockExclusive).map_err(
            |error| match error {
                rustix::io::Errno::WOULDBLOCK => Cause::Busy,
                _ => Cause::Open(error.into()),
            },
        )?;
        port.discard_input_buffer().map_err(Cause::Open)?;
        Ok(Self {
            port,
            decoder: frame::Decoder::default(),
            sequence: 0,
            broken: false,
            carried: 0,
            resent: 0,
        })
    }

    /// Sends `request` under the next sequence number. Returns its reply, without the number.
    pub fn exchange(&mut self, request: &[u8]) -> Result<Vec<u8>, Cause> {
        if std::mem::replace(&mut self.broken, true) {
            return Err(Cause::Broken);
        }
        self.sequence = self.sequence.wrapping_add(1);
        let line = frame::encode(&[&[self.sequence], request].concat());
        let mut heard = 0;
        for attempt in 0..ATTEMPTS {
            self.resent += u64::from(attempt != 0);
            match self.attempt(&line, FIRST_WAIT + WAIT_STEP * attempt, &mut heard) {
                Ok(reply) => {
                    self.carried += (line.len() + reply.len()) as u64;
                    self.broken = false;
                    return Ok(reply);
                }
                Err(error) if error.kind() == ErrorKind::TimedOut => {}
                Err(error) => return Err(Cause::Lost(error)),
            }
        }
        Err(if heard == 0 {
            Cause::Silent
        } else {
            Cause::Garbled(heard)
        })
    }

    fn attempt(&mut self, line: &[u8], wait: Duration, heard: &mut usize) -> io::Result<Vec<u8>> {
        let deadline = Instant::now() + wait;
        self.port.set_write_timeout(wait)?;
        self.port.write_all(line)?;
        let mut bytes = [0; 1024];
        loop {
            let left = deadline.checked_duration_since(Instant::now());
            self.port
                .set_read_timeout(left.ok_or(ErrorKind::TimedOut)?)?;
            let count = match self.port.read(&mut bytes) {
                Ok(0) => return Err(ErrorKind::UnexpectedEof.into()),
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                count => count?,
            };
            *heard += count;
            let mut frames = bytes[..count]
                .iter()
                .filter_map(|&byte| self.decoder.push(byte));
            // Others are late replies to earlier requests, or an echo of this one.
            let is_reply = |frame: &Vec<u8>| matches!(frame[..], [sequence, DONE..=u8::MAX, ..] if sequence == self.sequence);
            if let Some(frame) = frames.find(is_reply) {
                return Ok(frame[1..].to_vec());
            }
        }
    }
}
