//! The plain format, written.

use std::io::{self, BufWriter, Write};

use super::devices::name_line;
use super::{Op, Request};

/// Writes requests as `op,offset,length,device`, and perhaps `time`.
///
/// It buffers; [`finish`](Self::finish) reports the last error.
#[derive(Debug)]
pub struct Writer<W: Write> {
    out: BufWriter<W>,
    /// `None` until it is known.
    timed: Option<bool>,
    started: bool,
    /// The lines of [`Self::name_device`] that wait for the next row.
    names: String,
}

impl<W: Write> Writer<W> {
    /// A writer that has a `time` column if the first request has a time.
    pub fn new(out: W) -> Self {
        Self {
            out: BufWriter::with_capacity(64 << 10, out),
            timed: None,
            started: false,
            names: String::new(),
        }
    }

    /// A writer that has a `time` column in any case.
    pub fn with_times(out: W) -> Self {
        Self {
            timed: Some(true),
            ..Self::new(out)
        }
    }

    /// Says which file `device` stands for in the rows that follow, in a comment line:
    /// `# device 3: NAME`. A number that is named again stands for the new file from then on.
    pub fn name_device(&mut self, device: u64, name: &str) {
        self.names += &name_line(device, name);
    }

    /// Adds a row.
    pub fn write(&mut self, request: &Request) -> io::Result<()> {
        let timed = self.header(request.time.is_some())?;
        if !self.names.is_empty() {
            self.out.write_all(self.names.as_bytes())?;
            self.names.clear();
        }
        let mut digits = itoa::Buffer::new();
        self.out
            .write_all(if request.op == Op::Read { b"R" } else { b"W" })?;
        for number in [request.offset, request.length, request.device] {
            self.out.write_all(b",")?;
            self.out.write_all(digits.format(number).as_bytes())?;
        }
        if timed {
            self.out.write_all(b",")?;
            if let Some(time) = request.time {
                self.out
                    .write_all(digits.format(time.as_secs()).as_bytes())?;
                // The leading 1 keeps the zeros after the point.
                let fraction = &digits.format(1_000_000_000 + time.subsec_nanos())[1..];
                let fraction = fraction.trim_end_matches('0');
                if !fraction.is_empty() {
                    self.out.write_all(b".")?;
                    self.out.write_all(fraction.as_bytes())?;
                }
            }
        }
        self.out.write_all(b"\n")
    }

    /// Flushes, and gives the output back.
    pub fn finish(mut self) -> io::Result<W> {
        self.header(false)?;
        self.out.flush()?;
        self.out
            .into_inner()
            .map_err(io::IntoInnerError::into_error)
    }

    fn header(&mut self, timed: bool) -> io::Result<bool> {
        let timed = *self.timed.get_or_insert(timed);
        if !std::mem::replace(&mut self.started, true) {
            writeln!(
                self.out,
                "op,offset,length,device{}",
                if timed { ",time" } else { "" }
            )?;
        }
        Ok(timed)
    }
}
