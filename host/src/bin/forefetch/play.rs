//! Feeds a trace's requests to a replay or a trainer.

use anyhow::Context;
use forefetch::{
    replay,
    trace::{Request, Trace},
};
use indicatif::ProgressBar;

/// An error names the place in the trace.
#[inline]
pub fn play<T>(
    trace: &mut Trace,
    bar: ProgressBar,
    mut step: impl FnMut(&Request) -> Result<T, replay::Error>,
) -> anyhow::Result<()> {
    let mut requests = 0u64;
    while let Some(request) = trace.next() {
        step(&request?).with_context(|| trace.place().to_string())?;
        requests += 1;
        if requests.is_multiple_of(1024) {
            bar.set_position(trace.progress().0);
        }
    }
    Ok(())
}
