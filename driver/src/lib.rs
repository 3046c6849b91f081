//! The driver of the forefetch accelerator.
//!
//! A [`Device`] sends [`Command`]s through one ring and takes [`Record`]s from another. It reaches
//! the hardware through a [`Transport`] alone, so the code that drives a simulation also drives a
//! board.
//!
//! Items that these pages hide are for the project's tests, and may change.

mod answer;
mod command;
mod device;
mod error;
mod extent;
mod probe;
mod record;
#[doc(hidden)]
pub mod registers;
mod ring;
mod setup;
mod transport;
pub mod uart;
#[cfg(all(feature = "vfio", target_os = "linux"))]
pub mod vfio;

pub use command::{Command, Flags, Opcode, Ticket};
#[doc(hidden)]
pub use device::Rings;
pub use device::{Counters, Device};
pub use error::{Error, Fault};
pub use extent::Extent;
pub use forefetch_rtl::Profile;
pub use probe::check_profile;
pub use record::{Finding, Kind, LineState, Pattern, Record, Status};
pub use setup::{Detection, Setup};
pub use transport::{DmaRegion, Transport, TransportError};
pub use uart::Uart;
