//! The device's end of a pseudo-terminal.

use std::{
    ffi::OsString,
    fs::File,
    io::{self, ErrorKind, Read, Write},
    os::{fd::OwnedFd, unix::ffi::OsStringExt},
    path::{Path, PathBuf},
    time::Duration,
};

use rustix::{
    event::{PollFd, PollFlags, poll},
    fs::{self, Mode, OFlags},
    io::{Errno, FdFlags, fcntl_setfd},
    pty::{self, OpenptFlags},
    termios::{self, OptionalActions},
};

/// A new pseudo-terminal, which a program opens as it would a serial port.
pub struct Terminal {
    device: File,
    port: PathBuf,
    /// Held open, so that the terminal outlives each program that uses it.
    _port: OwnedFd,
}

impl Terminal {
    /// Makes one that passes every byte as it is.
    pub fn new() -> io::Result<Self> {
        let device = pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY)?;
        fcntl_setfd(&device, FdFlags::CLOEXEC)?;
        fs::fcntl_setfl(&device, OFlags::NONBLOCK)?;
        pty::grantpt(&device)?;
        pty::unlockpt(&device)?;
        let name = pty::ptsname(&device, Vec::new())?;
        let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC;
        let port = fs::open(&name, flags, Mode::empty())?;
        let mut settings = termios::tcgetattr(&port)?;
        settings.make_raw();
        termios::tcsetattr(&port, OptionalActions::Now, &settings)?;
        Ok(Self {
            device: device.into(),
            port: OsString::from_vec(name.into_bytes()).into(),
            _port: port,
        })
    }

    /// The name to open.
    pub fn port(&self) -> &Path {
        &self.port
    }

    /// What the program has written. Waits up to `limit` for the first byte.
    pub fn receive(&mut self, limit: Duration) -> io::Result<Vec<u8>> {
        let limit = limit.try_into().map_err(io::Error::other)?;
        match poll(
            &mut [PollFd::new(&self.device, PollFlags::IN)],
            Some(&limit),
        ) {
            Ok(0) | Err(Errno::INTR) => return Ok(Vec::new()),
            ready => ready?,
        };
        let mut bytes = [0; 1024];
        match self.device.read(&mut bytes) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(Vec::new()),
            count => Ok(bytes[..count?].to_vec()),
        }
    }

    /// Gives the program bytes. As on a real line, what it has no room for is lost.
    pub fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        match self.device.write_all(bytes) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(()),
            result => result,
        }
    }
}
