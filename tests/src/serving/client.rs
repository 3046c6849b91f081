//! An NBD client that sends whatever it is told to. It shares no line and no number with the server.

use std::{
    collections::HashMap,
    io::{self, ErrorKind, Read, Write},
    os::unix::net::UnixStream,
    path::Path,
};

use super::HANG;

#[allow(missing_docs)]
pub mod numbers {
    //! From the protocol's specification.
    pub const READ: u16 = 0;
    pub const WRITE: u16 = 1;
    pub const DISCONNECT: u16 = 2;
    pub const FLUSH: u16 = 3;
    pub const TRIM: u16 = 4;
    pub const CACHE: u16 = 5;
    pub const ZERO: u16 = 6;
    pub const STATUS: u16 = 7;
    pub const FUA: u16 = 1;
    pub const NO_HOLE: u16 = 2;
    pub const ONLY_ONE: u16 = 8;
    pub const EPERM: u32 = 1;
    pub const EIO: u32 = 5;
    pub const ENOMEM: u32 = 12;
    pub const EINVAL: u32 = 22;
    pub const ENOSPC: u32 = 28;
    pub const EOVERFLOW: u32 = 75;
    pub const ENOTSUP: u32 = 95;
    pub const ESHUTDOWN: u32 = 108;
}
use numbers::{READ, WRITE};

/// A read's bytes or a block status's payload, or an error's number and message.
pub type Answer = Result<Vec<u8>, (u32, String)>;

/// One connection.
pub struct Client {
    #[allow(missing_docs)]
    pub stream: UnixStream,
    is_structured: bool,
    cookies: u64,
    /// The offset of each open request, and the bytes that it is due.
    open: HashMap<u64, (u64, usize)>,
}

pub(super) fn number(bytes: &[u8]) -> u64 {
    bytes
        .iter()
        .fold(0, |number, &byte| number << 8 | u64::from(byte))
}

impl Client {
    /// Connects, and says nothing.
    pub fn silent(socket: &Path) -> Self {
        let stream = UnixStream::connect(socket).unwrap();
        stream.set_read_timeout(Some(HANG)).unwrap();
        stream.set_write_timeout(Some(HANG)).unwrap();
        Self {
            stream,
            is_structured: false,
            cookies: 0,
            open: HashMap::new(),
        }
    }

    /// Answers the greeting with these flags.
    pub fn greet(socket: &Path, flags: u32) -> Self {
        let mut client = Self::silent(socket);
        assert_eq!(client.take(18).unwrap(), b"NBDMAGICIHAVEOPT\0\x03");
        client.stream.write_all(&flags.to_be_bytes()).unwrap();
        client
    }

    /// Enters transmission.
    pub fn connect(socket: &Path, is_structured: bool) -> Self {
        let mut client = Self::greet(socket, 3);
        if is_structured {
            assert_eq!(client.option(8, &[]), [(1, vec![])]);
        }
        assert_eq!(client.option(7, &[0; 6]).last(), Some(&(1, vec![])));
        client
    }

    /// The next bytes from the server.
    pub fn take(&mut self, length: usize) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; length];
        self.stream.read_exact(&mut bytes).map(|()| bytes)
    }

    /// Sends an option.
    pub fn propose(&mut self, option: u32, data: &[u8]) {
        let length = (data.len() as u32).to_be_bytes();
        let message = [b"IHAVEOPT", &option.to_be_bytes()[..], &length, data].concat();
        self.stream.write_all(&message).unwrap();
    }

    /// Sends an option, and returns the type and the data of each reply to it.
    pub fn option(&mut self, option: u32, data: &[u8]) -> Vec<(u32, Vec<u8>)> {
        self.propose(option, data);
        let mut replies = Vec::new();
        while replies
            .last()
            .is_none_or(|(kind, _)| [2, 3, 4].contains(kind))
        {
            let head = self.take(20).unwrap();
            assert_eq!(number(&head[..8]), 0x3e889045565a9);
            assert_eq!(number(&head[8..12]), u64::from(option));
            let data = self.take(number(&head[16..]) as usize).unwrap();
            replies.push((number(&head[12..16]) as u32, data));
        }
        self.is_structured |= option == 8 && replies[0].0 == 1;
        replies
    }

    /// Sends a request without a payload, and returns its cookie.
    pub fn send(&mut self, command: u16, flags: u16, offset: usize, length: usize) -> u64 {
        self.cookies += 1;
        let due = if command == READ { length } else { 0 };
        self.open.insert(self.cookies, (offset as u64, due));
        let fields = [
            &0x25609513_u32.to_be_bytes()[..],
            &flags.to_be_bytes(),
            &command.to_be_bytes(),
            &self.cookies.to_be_bytes(),
            &(offset as u64).to_be_bytes(),
            &(length as u32).to_be_bytes(),
        ];
        self.stream.write_all(&fields.concat()).unwrap();
        self.cookies
    }

    /// Sends a write.
    pub fn send_write(&mut self, offset: usize, bytes: &[u8]) -> u64 {
        let cookie = self.send(WRITE, 0, offset, bytes.len());
        self.stream.write_all(bytes).unwrap();
        cookie
    }

    /// The next whole reply, with its cookie.
    pub fn receive(&mut self) -> io::Result<(u64, Answer)> {
        let mut bytes = Vec::new();
        loop {
            let head = self.take(16)?;
            let cookie = number(&head[8..]);
            let (offset, due) = self.open[&cookie];
            if number(&head[..4]) == 0x67446698 {
                assert!(!self.is_structured || due == 0, "a simple reply to a read");
                return Ok(match number(&head[4..8]) as u32 {
                    0 => (cookie, Ok(self.take(due)?)),
                    code => (cookie, Err((code, String::new()))),
                });
            }
            assert!(self.is_structured && number(&head[..4]) == 0x668e33ef);
            let length = number(&self.take(4)?);
            let (chunk, is_last) = (self.take(length as usize)?, head[5] & 1 == 1);
            if number(&head[6..8]) == 32769 {
                assert!(is_last && number(&chunk[4..6]) == length - 6);
                let message = String::from_utf8(chunk[6..].into()).unwrap();
                return Ok((cookie, Err((number(&chunk[..4]) as u32, message))));
            }
            if number(&head[6..8]) == 5 {
                assert!(is_last);
                return Ok((cookie, Ok(chunk)));
            }
            assert_eq!(number(&head[6..8]), 1);
            assert_eq!(number(&chunk[..8]), offset + bytes.len() as u64);
            bytes.extend(&chunk[8..]);
            if is_last {
                assert_eq!(bytes.len(), due);
                return Ok((cookie, Ok(bytes)));
            }
        }
    }

    /// One request and its answer. A write's bytes are all 0xAA.
    pub fn call(&mut self, command: u16, flags: u16, offset: usize, length: usize) -> Answer {
        let cookie = self.send(command, flags, offset, length);
        if command == WRITE {
            self.stream.write_all(&vec![0xAA; length]).unwrap();
        }
        self.answer(cookie)
    }

    /// The next reply, which must be to this request.
    pub fn answer(&mut self, cookie: u64) -> Answer {
        let (answered, answer) = self.receive().unwrap();
        assert_eq!(answered, cookie);
        answer
    }

    /// A read that must return this part of `image`.
    #[track_caller]
    pub fn expect(&mut self, image: &[u8], offset: usize, length: usize) {
        let bytes = self.call(READ, 0, offset, length).unwrap();
        assert!(
            bytes == image[offset..][..length],
            "wrong bytes in {length} at {offset}"
        );
    }

    /// A read that must fail with `EIO`. Returns the message.
    #[track_caller]
    pub fn failure(&mut self, offset: usize, length: usize) -> String {
        let (code, message) = self
            .call(READ, 0, offset, length)
            .map(|_| "bytes")
            .unwrap_err();
        assert_eq!(code, numbers::EIO, "{message}");
        message
    }

    /// A write that must succeed.
    pub fn write(&mut self, offset: usize, bytes: &[u8]) {
        let cookie = self.send_write(offset, bytes);
        self.answer(cookie).unwrap();
    }

    /// Whether the server hangs up before it sends another byte.
    pub fn is_dropped(&mut self) -> bool {
        let ends = [ErrorKind::UnexpectedEof, ErrorKind::ConnectionReset];
        self.take(1)
            .is_err_and(|error| ends.contains(&error.kind()))
    }
}
