//! The signals that ask a long-running command to stop in good order.

use std::{
    ffi::c_int,
    io,
    mem::MaybeUninit,
    sync::{Arc, atomic::AtomicBool},
};

use signal_hook::{
    consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ},
    flag,
    iterator::Signals,
};

/// SIGINT, SIGTERM, and SIGHUP unless it is ignored, as under `nohup`.
pub fn stopping() -> Vec<c_int> {
    let hangup = (!is_ignored(SIGHUP)).then_some(SIGHUP);
    [SIGINT, SIGTERM].into_iter().chain(hangup).collect()
}

/// The first signal is delivered. A second ends the process, for when the source hangs. SIGHUP never
/// does that, as a terminal that closes may send it twice.
pub fn watch() -> io::Result<Signals> {
    let (signals, seen) = (stopping(), Arc::new(AtomicBool::new(false)));
    for &signal in &signals {
        if signal != SIGHUP {
            flag::register_conditional_default(signal, seen.clone())?;
        }
        flag::register(signal, seen.clone())?;
    }
    Signals::new(signals)
}

/// Makes a write past `ulimit -f` an error that can be reported, instead of the end of the process.
/// Unlike ignoring the signal, a handler is not passed on to children.
pub fn survive_file_size_limit() {
    if !is_ignored(SIGXFSZ) {
        let _ = flag::register(SIGXFSZ, Arc::default());
    }
}

fn is_ignored(signal: c_int) -> bool {
    let mut action = MaybeUninit::<libc::sigaction>::zeroed();
    // SAFETY: with no new action, the call only fills in `action`, for which zeros are valid too.
    unsafe {
        libc::sigaction(signal, std::ptr::null(), action.as_mut_ptr());
        action.assume_init().sa_sigaction == libc::SIG_IGN
    }
}
