//! The arguments that put a replay on a virtual clock.

use std::time::Duration;

use forefetch::{
    replay::{Error, Pace, Timing},
    trace::Request,
};

use crate::WrongCall;

const HEADING: &str = "Simulated time";
const INSTANT: &str = "instant";

#[derive(clap::Args)]
pub struct TimingArgs {
    /// The storage: instant, nvme, hdd, s3, or LATENCY,BANDWIDTH,PARALLEL such as 5ms,200MB/s,8
    #[arg(long, value_name = "MODEL", default_value = INSTANT, help_heading = HEADING)]
    backend: String,

    /// The reader's queue depth [default: 1]
    #[arg(long, value_name = "N", help_heading = HEADING)]
    depth: Option<u32>,

    /// The reader's think time after each completion [default: 100us]
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration, help_heading = HEADING)]
    think: Option<Duration>,

    /// Issue each request at its timestamp in the trace
    #[arg(long, conflicts_with_all = ["depth", "think"], help_heading = HEADING)]
    timed: bool,
}

impl TimingArgs {
    pub fn timing(&self) -> Result<Option<Timing>, WrongCall> {
        if self.backend == INSTANT {
            return Ok(None);
        }
        let mut timing = Timing::new(
            self.backend
                .parse()
                .map_err(|error| WrongCall(format!("--backend: {error}")))?,
        );
        timing.pace = match self.timed {
            true => Pace::Traced,
            false => Pace::Closed {
                depth: self.depth.unwrap_or(1),
                think: self.think.unwrap_or(Timing::THINK),
            },
        };
        Ok(Some(timing))
    }

    /// `--timed` needs times with any backend, also with one that has no clock to keep them on.
    #[inline]
    pub fn admit(&self, request: &Request) -> Result<(), Error> {
        match self.timed && request.time.is_none() {
            true => Err(Error::NoTimes),
            false => Ok(()),
        }
    }

    /// For a run that has ended well.
    pub fn warn_if_idle(&self) {
        if self.backend == INSTANT && (self.timed || self.depth.is_some() || self.think.is_some()) {
            crate::note("warning: --depth, --think and --timed change nothing without a --backend");
        }
    }
}
