//! Logs on standard error, at the level that `-v` and `FOREFETCH_LOG` choose. Warnings are rate
//! limited, as a source may fail every read. Other libraries' logs may quote a URL or a header, so
//! they are never shown.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use forefetch::{backend::without_secrets, settings::layers::LOG_VARIABLE};
use forefetch_buffer::sync::lock;
use tracing::{Event, Level, level_filters::LevelFilter};
use tracing_subscriber::fmt::{self, FmtContext, FormatEvent, FormatFields, format::Writer};
use tracing_subscriber::{Registry, filter::Targets, prelude::*};

use crate::note;

/// The start of the name of each of our modules.
const OWN: &str = "forefetch";
const MAX_WARNINGS: u64 = 10;
const PERIOD: Duration = Duration::from_secs(10);

/// When the period began, and how many warnings it has had.
static RECENT: Mutex<Option<(Instant, u64)>> = Mutex::new(None);

/// `verbosity` is the number of `-v` flags.
pub fn start(verbosity: u8) {
    let mut filter = Targets::new().with_target(OWN, Level::WARN);
    let variable = std::env::var_os(LOG_VARIABLE).unwrap_or_default();
    for part in variable.to_string_lossy().split(',').map(str::trim) {
        let (module, level) = part.split_once('=').unwrap_or((OWN, part));
        match level.parse::<LevelFilter>() {
            _ if part.is_empty() => {}
            Ok(level) if module.starts_with(OWN) => filter.extend([(module, level)]),
            _ => note(format_args!(
                "warning: {LOG_VARIABLE}: {:?} is ignored; give off, error, warn, info, debug or \
                 trace, alone or after a module of forefetch, as in forefetch_buffer::nbd=debug",
                without_secrets(part)
            )),
        }
    }
    let levels = [Level::DEBUG, Level::TRACE].into_iter();
    filter.extend(levels.take(verbosity.into()).map(|level| (OWN, level)));
    let lines = fmt::layer().event_format(Lines(Instant::now()));
    let lines = lines.with_writer(std::io::stderr);
    Registry::default().with(lines).with(filter).init();
    tracing::debug!("version {}", env!("CARGO_PKG_VERSION"));
}

/// Says how many of the last warnings were left out.
pub fn finish() {
    report(lock(&RECENT).take());
}

fn report(period: Option<(Instant, u64)>) {
    if let Some(more @ 1..) = period.and_then(|(_, count)| count.checked_sub(MAX_WARNINGS)) {
        note(format_args!("warning: {more} more were left out"));
    }
}

/// Formats an event as a line. Below warnings, it gives the seconds since this start.
struct Lines(Instant);

impl<F: for<'a> FormatFields<'a> + 'static> FormatEvent<Registry, F> for Lines {
    fn format_event(
        &self,
        context: &FmtContext<'_, Registry, F>,
        mut line: Writer<'_>,
        event: &Event<'_>,
    ) -> std::fmt::Result {
        let (level, module) = (*event.metadata().level(), event.metadata().target());
        if level > Level::WARN {
            let time = self.0.elapsed().as_secs_f64();
            write!(line, "forefetch: {time:.6} {level} {module}: ")?;
        } else {
            let mut recent = lock(&RECENT);
            report(recent.take_if(|(start, _)| start.elapsed() >= PERIOD));
            let (_, count) = recent.get_or_insert((Instant::now(), 0));
            *count += 1;
            if *count > MAX_WARNINGS {
                return Ok(());
            }
            write!(line, "forefetch: warning: ")?;
        }
        context.format_fields(line.by_ref(), event)?;
        writeln!(line)
    }
}
