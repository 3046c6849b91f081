//! Feeds a trace's requests to a replay or a trainer.

use anyhow::Context;
use forefetch::{
    replay,
    trace::{Request, Trace},
};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// A bar for reading `trace`. It is drawn on a terminal only.
pub fn progress(trace: &Trace) -> ProgressBar {
    match trace.progress().1 {
        Some(total) => bar(total),
        None => styled(ProgressBar::no_length(), "{spinner} {bytes} read"),
    }
}

pub fn bar(total: u64) -> ProgressBar {
    styled(
        ProgressBar::new(total),
        "{wide_bar} {percent:>3}%  {eta} left",
    )
}

fn styled(bar: ProgressBar, template: &str) -> ProgressBar {
    let style =
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = bar.with_style(style).with_finish(ProgressFinish::AndClear);
    crate::interrupt::clear_too(&bar);
    bar
}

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
