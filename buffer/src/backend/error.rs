//! What a backend's errors tell the buffer beyond their kind, and how long to pause after one.

use std::{io, time::Duration};

/// The source refuses a request because it has too many, as with HTTP's 429 and 503.
///
/// Wrap it with [`io::Error::other`]. The buffer then backs off, and sends fewer requests at once.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
#[non_exhaustive]
pub struct Throttled {
    /// What the source said.
    pub message: String,
    /// How long the source asks to be left alone.
    pub retry_after: Option<Duration>,
}

impl Throttled {
    /// With `retry_after`, the buffer sends the source nothing for that long.
    pub fn new(message: impl Into<String>, retry_after: Option<Duration>) -> Self {
        Self {
            message: message.into(),
            retry_after,
        }
    }

    /// The refusal that `error` wraps, if any.
    pub fn find(error: &io::Error) -> Option<&Self> {
        root_cause(error).get_ref()?.downcast_ref()
    }
}

/// The version that was opened is no longer there.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
#[cfg_attr(not(feature = "http"), allow(dead_code))]
struct Changed(String);

#[cfg(feature = "http")]
pub(super) fn changed() -> io::Error {
    let message = "the object has changed since it was opened";
    io::Error::new(io::ErrorKind::InvalidData, Changed(message.into()))
}

#[cfg(feature = "http")]
pub(super) fn removed(cause: &io::Error) -> io::Error {
    let message = format!("the object has been removed since it was opened: {cause}");
    io::Error::new(io::ErrorKind::NotFound, Changed(message))
}

/// Whether a read has failed because its object has changed or been removed since it was opened.
pub fn is_changed(error: &io::Error) -> bool {
    let cause = root_cause(error).get_ref();
    cause.is_some_and(|cause| cause.is::<Changed>())
}

/// Whether trying again cannot help.
pub(crate) fn is_final(error: &io::Error) -> bool {
    use io::ErrorKind::{InvalidData, NotFound, PermissionDenied, Unsupported};
    matches!(
        error.kind(),
        InvalidData | NotFound | PermissionDenied | Unsupported
    )
}

/// The pause after so many failures in a row, before any jitter. It doubles from 50 ms to 2 s.
pub(crate) fn retry_pause(failures: u32) -> Duration {
    (Duration::from_millis(50) * (1 << failures.min(16) >> 1)).min(Duration::from_secs(2))
}

/// A time-out.
pub fn no_answer(within: Duration) -> io::Error {
    let message = format!("no answer within {}", humantime::format_duration(within));
    io::Error::new(io::ErrorKind::TimedOut, message)
}

/// What has come cannot be used, and would come again.
pub(crate) fn invalid_data(message: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, message.into())
}

// The cause is part of the message, so it is not a `source` too.
#[derive(Debug, thiserror::Error)]
#[error("{context}: {cause}")]
struct InContext {
    context: String,
    cause: io::Error,
}

/// The same error with `context` in front of its message. [`root_cause`] still finds the original.
pub fn with_context(context: impl Into<String>, cause: io::Error) -> io::Error {
    // Callers of `Read` would try an interrupted read again for ever.
    let kind = match cause.kind() {
        io::ErrorKind::Interrupted => io::ErrorKind::Other,
        kind => kind,
    };
    let context = context.into();
    io::Error::new(kind, InContext { context, cause })
}

/// The error as the backend gave it, with its `errno` if it had one.
pub fn root_cause(error: &io::Error) -> &io::Error {
    match error.get_ref().and_then(|inner| inner.downcast_ref()) {
        Some(InContext { cause, .. }) => root_cause(cause),
        None => error,
    }
}

/// A copy with the same kind, message and `errno`, for when one failure has several callers.
pub(crate) fn duplicate(error: &io::Error) -> io::Error {
    match error.get_ref().and_then(|inner| inner.downcast_ref()) {
        Some(InContext { context, cause }) => with_context(context, duplicate(cause)),
        None => match error.raw_os_error() {
            Some(errno) => io::Error::from_raw_os_error(errno),
            None => io::Error::new(error.kind(), error.to_string()),
        },
    }
}
