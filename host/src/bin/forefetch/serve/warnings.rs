//! The library's warnings on standard error, without a flood when a source fails every read.

use std::{
    fmt,
    sync::{Mutex, PoisonError},
    time::{Duration, Instant},
};

use tracing::{
    Event, Level, Metadata, Subscriber,
    field::Field,
    span::{Attributes, Id, Record},
};

use crate::note;

const MOST: u64 = 10;
const PERIOD: Duration = Duration::from_secs(10);

/// When the period began, and how many warnings it has had.
static RECENT: Mutex<Option<(Instant, u64)>> = Mutex::new(None);

pub fn show() {
    let _ = tracing::subscriber::set_global_default(Warnings);
}

/// Says how many of the last warnings were left out.
pub fn finish() {
    account(RECENT.lock().unwrap_or_else(PoisonError::into_inner).take());
}

fn account(period: Option<(Instant, u64)>) {
    if let Some((_, count)) = period.filter(|&(_, count)| count > MOST) {
        note(format_args!("warning: {} more were left out", count - MOST));
    }
}

struct Warnings;

impl Subscriber for Warnings {
    /// Only our own: those of the HTTP libraries may quote a URL.
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.is_event()
            && *metadata.level() <= Level::WARN
            && metadata.target().starts_with("forefetch")
    }

    fn event(&self, event: &Event<'_>) {
        let mut recent = RECENT.lock().unwrap_or_else(PoisonError::into_inner);
        account(recent.take_if(|(start, _)| start.elapsed() >= PERIOD));
        let (_, count) = recent.get_or_insert((Instant::now(), 0));
        *count += 1;
        if *count <= MOST {
            event.record(&mut |_: &Field, message: &dyn fmt::Debug| {
                note(format_args!("warning: {message:?}"));
            });
        }
    }

    // No span is enabled.
    fn new_span(&self, _: &Attributes<'_>) -> Id {
        Id::from_u64(1)
    }
    fn record(&self, _: &Id, _: &Record<'_>) {}
    fn record_follows_from(&self, _: &Id, _: &Id) {}
    fn enter(&self, _: &Id) {}
    fn exit(&self, _: &Id) {}
}
