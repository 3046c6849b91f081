//! What can go wrong between host and device.

use std::time::Duration;

use crate::{Command, Record, TransportError, command::code};

code! {
    /// Why the core has halted. It stays so until a reset.
    Fault {
        /// The line size is outside its range.
        Setup = 1,
        /// A doorbell names more entries than its ring has.
        Doorbell = 2,
        /// The bus refused a read of the command ring.
        CommandRead = 3,
        /// The bus refused a write to the completion ring.
        CompletionWrite = 4,
        /// The bus refused a card's read of payload in host memory.
        HostRead = 5,
        /// The bus refused a card's write of payload to host memory.
        HostWrite = 6,
        /// A card's own memory refused a read.
        MemoryRead = 7,
        /// A card's own memory refused a write.
        MemoryWrite = 8,
    }
}

impl Fault {
    fn cause(self) -> &'static str {
        match self {
            Self::Setup => "the line size is out of range",
            Self::Doorbell => "a doorbell was out of range",
            Self::CommandRead => "a bus error while it read the command ring",
            Self::CompletionWrite => "a bus error while it wrote the completion ring",
            Self::HostRead => "a bus error while it read payload from host memory",
            Self::HostWrite => "a bus error while it wrote payload to host memory",
            Self::MemoryRead => "a bus error while it read the card's own memory",
            Self::MemoryWrite => "a bus error while it wrote the card's own memory",
        }
    }
}

/// A failure of the device, of the way to it, or of a call.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The transport failed.
    #[error("the accelerator cannot be reached: {0}")]
    Transport(TransportError),
    /// The identity register holds something else.
    #[error("the device is not a forefetch accelerator: its identity is {0:#010x}")]
    Identity(u32),
    /// The device has another major version.
    #[error(
        "the accelerator has version {major}.{minor}, and this driver supports version {wanted}"
    )]
    Version {
        /// The device's major version.
        major: u32,
        /// The device's minor version.
        minor: u32,
        /// The major version that the driver works.
        wanted: u32,
    },
    /// A parameter is outside the range that a core can be built with.
    #[error("no accelerator can have the parameter {0} = {1}")]
    Parameter(&'static str, u32),
    /// The caller's setup cannot work.
    #[error("{0}")]
    Setup(&'static str),
    /// The core has halted.
    #[error("the accelerator has halted with fault {0:?}, and needs a reset: {cause}", cause = .0.cause())]
    Fault(Fault),
    /// The device made no progress.
    #[error("timed out: the accelerator did not {what} within {limit:?}")]
    Timeout {
        /// What it should have done.
        what: &'static str,
        /// How long it was given, in its own time.
        limit: Duration,
    },
    /// A register holds a value that cannot follow from what the device was sent.
    #[error("the accelerator's {0} register holds the impossible value {1:#010x}")]
    Register(&'static str, u32),
    /// A record cannot be part of the command's answer.
    #[error("the accelerator answered {command:?} with {record:?}: {cause}")]
    Answer {
        /// The command that was being answered.
        command: Command,
        /// The record at fault.
        record: Record,
        /// The rule that it breaks.
        cause: &'static str,
    },
    /// An earlier call failed, so what the rings hold is unknown.
    #[error("the accelerator failed earlier, and needs a reset")]
    NeedsReset,
}

impl From<TransportError> for Error {
    fn from(error: TransportError) -> Self {
        Self::Transport(error)
    }
}
