//! A board at the other end of a serial port.

mod frame;
mod link;

use std::{
    io,
    path::{Path, PathBuf},
    time::Duration,
};

use self::link::Link;
use crate::{DmaRegion, Transport, TransportError};

const VERSION: u8 = 1;
/// The most data in one frame.
const MAX_DATA: usize = 256;
const DONE: u8 = 0x80;

#[derive(Clone, Copy)]
enum Operation {
    Hello = 0,
    ReadRegister = 2,
    WriteRegister = 3,
    ReadMemory = 4,
    WriteMemory = 5,
}

/// A failure of the serial port, or of what is behind it.
#[derive(Debug, thiserror::Error)]
#[error("{}: {cause}", port.display())]
#[non_exhaustive]
pub struct Error {
    /// The port's name.
    pub port: PathBuf,
    /// What went wrong.
    pub cause: Cause,
}

/// What went wrong on a serial port.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Cause {
    /// The system refused to open it.
    #[error("cannot open the serial port: {0}")]
    Open(io::Error),
    /// It is another kind of file.
    #[error("this is not a serial port")]
    NotAPort,
    /// Another program holds its lock.
    #[error("the serial port is in use by another program")]
    Busy,
    /// It failed while in use.
    #[error("the serial port is gone: {0}")]
    Lost(io::Error),
    /// Not a byte came back.
    #[error("the device is silent: is the board powered, and the bitstream loaded?")]
    Silent,
    /// So many bytes came back, and no reply was among them.
    #[error(
        "the device sent {0} bytes and no reply: it is not a forefetch board, or the line is bad"
    )]
    Garbled(usize),
    /// An intact reply does not fit its request.
    #[error(
        "the device refused a request or gave an impossible reply: it is not a forefetch board"
    )]
    Foreign,
    /// The board speaks another version of the link.
    #[error("the board has link version {0}, and this driver supports version {VERSION}")]
    Version(u8),
    /// The caller named an address that the board does not have.
    #[error("the address lies outside the board's registers or memory")]
    Address,
    /// An earlier request failed.
    #[error("the link failed earlier, and must be opened again")]
    Broken,
}

/// The transport of the boards. A request that is lost or damaged is sent again, and takes effect once.
pub struct Uart {
    port: PathBuf,
    link: Link,
    memory_bytes: usize,
}

impl Uart {
    /// Both boards' clocks divide down to this exactly.
    pub const BAUD: u32 = 2_000_000;

    /// Opens and locks a serial port, and greets the board.
    pub fn open(port: impl AsRef<Path>) -> Result<Self, Error> {
        let port = port.as_ref().to_owned();
        let link = match Link::open(&port) {
            Ok(link) => link,
            Err(cause) => return Err(Error { port, cause }),
        };
        let mut uart = Self {
            port,
            link,
            memory_bytes: 0,
        };
        // The greeting also sets the board's sequence number, whatever an earlier host left there.
        let mut greeting = [0; 4];
        uart.read(Operation::Hello, 0, &mut greeting)?;
        match greeting {
            [b'P', b'F', VERSION, bits @ 11..=24] => uart.memory_bytes = 1 << bits,
            [b'P', b'F', version, _] if version != VERSION => {
                return Err(uart.error(Cause::Version(version)));
            }
            _ => return Err(uart.error(Cause::Foreign)),
        }
        Ok(uart)
    }

    /// How many times a request was sent again.
    pub fn resent(&self) -> u64 {
        self.link.resent
    }

    fn read(
        &mut self,
        operation: Operation,
        address: usize,
        bytes: &mut [u8],
    ) -> Result<(), Error> {
        self.request(&header(operation, address, bytes.len()), bytes)
    }

    fn write(&mut self, operation: Operation, address: usize, bytes: &[u8]) -> Result<(), Error> {
        let request = [&header(operation, address, bytes.len()), bytes].concat();
        self.request(&request, &mut [])
    }

    fn request(&mut self, request: &[u8], data: &mut [u8]) -> Result<(), Error> {
        let reply = self.link.exchange(request);
        match &reply.map_err(|cause| self.error(cause))?[..] {
            [DONE, bytes @ ..] if bytes.len() == data.len() => data.copy_from_slice(bytes),
            _ => return Err(self.error(Cause::Foreign)),
        }
        Ok(())
    }

    /// The board would wrap an address that is too large.
    fn check(&self, offset: usize, length: usize, size: usize) -> Result<(), Error> {
        if offset.saturating_add(length) > size {
            return Err(self.error(Cause::Address));
        }
        Ok(())
    }

    fn error(&self, cause: Cause) -> Error {
        Error {
            port: self.port.clone(),
            cause,
        }
    }
}

fn header(operation: Operation, address: usize, count: usize) -> [u8; 5] {
    let [low, middle, high, ..] = address.to_le_bytes();
    [operation as u8, low, middle, high, (count - 1) as u8]
}

/// The core has eight address bits.
const REGISTER_BYTES: usize = 256;

impl Transport for Uart {
    fn read_register(&mut self, offset: u32) -> Result<u32, TransportError> {
        let mut value = [0; 4];
        self.check(offset as usize, value.len(), REGISTER_BYTES)?;
        self.read(Operation::ReadRegister, offset as usize, &mut value)?;
        Ok(u32::from_le_bytes(value))
    }

    fn write_register(&mut self, offset: u32, value: u32) -> Result<(), TransportError> {
        let value = value.to_le_bytes();
        self.check(offset as usize, value.len(), REGISTER_BYTES)?;
        Ok(self.write(Operation::WriteRegister, offset as usize, &value)?)
    }

    fn dma_region(&self) -> DmaRegion {
        DmaRegion {
            bus_address: 0,
            size: self.memory_bytes,
        }
    }

    fn read_memory(&mut self, offset: usize, bytes: &mut [u8]) -> Result<(), TransportError> {
        self.check(offset, bytes.len(), self.memory_bytes)?;
        for (address, part) in (offset..).step_by(MAX_DATA).zip(bytes.chunks_mut(MAX_DATA)) {
            self.read(Operation::ReadMemory, address, part)?;
        }
        Ok(())
    }

    fn write_memory(&mut self, offset: usize, bytes: &[u8]) -> Result<(), TransportError> {
        self.check(offset, bytes.len(), self.memory_bytes)?;
        for (address, part) in (offset..).step_by(MAX_DATA).zip(bytes.chunks(MAX_DATA)) {
            self.write(Operation::WriteMemory, address, part)?;
        }
        Ok(())
    }

    /// There is no interrupt, and the register read that follows is pause enough.
    fn wait(&mut self, _: Duration) -> Result<(), TransportError> {
        Ok(())
    }

    /// The time that the answered requests took on the line. The board has run for at least so long,
    /// even if it is simulated on a busy host.
    fn now(&self) -> Duration {
        const BYTE_NANOSECONDS: u64 = 10 * 1_000_000_000 / Uart::BAUD as u64;
        Duration::from_nanos(self.link.carried * BYTE_NANOSECONDS)
    }
}
