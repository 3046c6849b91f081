//! I/O traces: recognising, reading and writing them.
//!
//! [`Trace`] streams the requests of one or more files without holding them, but for Darshan's,
//! which must be sorted. It tells compression,
//! encoding and format from the content, and refuses a file rather than guess. `docs/traces.md`
//! has the formats and the rules.
//!
//! ```no_run
//! use forefetch::trace::{Options, Trace};
//!
//! let mut trace = Trace::open(&["hm_0.csv.gz".into()], &Options::default())?;
//! for request in &mut trace {
//!     println!("{}", request?.offset);
//! }
//! println!("{}", trace.summary());
//! # Ok::<(), forefetch::trace::Error>(())
//! ```

mod binary;
mod columns;
mod devices;
mod error;
mod events;
mod format;
mod input;
mod options;
mod peek;
mod per_cpu;
mod reader;
mod recognise;
mod request;
mod stream;
mod summary;
mod survey;
mod text;
mod unit_check;
mod units;
mod writer;

pub use columns::Columns;
pub use error::{Error, Place, Position};
pub use format::Format;
pub use options::{Options, ParseOptionError, Unit};
pub use per_cpu::group_paths;
pub use request::{MAX_LENGTH, Op, Request};
pub use stream::Trace;
pub use summary::{FileSummary, Reason, Summary};
#[doc(hidden)]
pub use survey::{SizeClass, Survey, Surveyor};
pub use units::Units;
pub use writer::Writer;
