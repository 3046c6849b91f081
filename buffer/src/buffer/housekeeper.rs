//! The thread that takes the handles' logged hits to the controller, and watches the clock for it.
//!
//! It looks often while prefetch is going on, because windows must then move. Other hits only keep
//! the LRU order, for which a sample of them will do.

use std::{
    io,
    sync::{Arc, atomic::Ordering::Relaxed},
    thread::{self, JoinHandle},
    time::Duration,
};

use ringbuf::traits::Observer;

use super::{
    alarm::{ASLEEP, FAST, SLOW},
    shared::Shared,
};

/// Between two rounds, by pace.
const PERIODS: [Duration; 3] = [
    Duration::from_millis(1),
    Duration::from_millis(10),
    Duration::from_millis(250),
];
/// While readers only hit, it rests so many times as long as it has worked, as it may be taking a
/// core from one of them.
const REST: u32 = 25;
const LONGEST_REST: Duration = Duration::from_millis(100);
/// It slows down when there has been no reason for its pace for so long.
const LINGER: Duration = Duration::from_millis(200);

pub(super) fn start(shared: Arc<Shared>) -> io::Result<JoinHandle<()>> {
    let own = shared.clone();
    let builder = thread::Builder::new().name("housekeeper".into());
    let thread = builder.spawn(move || run(&own))?;
    shared.alarm.thread.get_or_init(|| thread.thread().clone());
    Ok(thread)
}

fn run(shared: &Arc<Shared>) {
    let (mut prefetched, mut fast_until, mut awake_until) = (0, Duration::ZERO, Duration::ZERO);
    while !shared.alarm.stopped.load(Relaxed) {
        let began = shared.now();
        if drain_logs(shared) != 0 {
            awake_until = shared.now() + LINGER;
        }
        shared.with(|state| {
            state.report_progress();
            state.controller.handle_timeout(state.now);
        });
        let sleep = shared.with(|state| {
            let (now, counters) = (state.now, state.controller.cache.counters());
            let so_far = counters.blocks_prefetched + counters.prefetched_used;
            if std::mem::replace(&mut prefetched, so_far) != so_far {
                fast_until = now + LINGER;
            }
            let (pace, rest) = match now {
                _ if now < fast_until => (FAST, Duration::ZERO),
                _ if now < awake_until => (SLOW, (REST * (now - began)).min(LONGEST_REST)),
                _ => (ASLEEP, Duration::ZERO),
            };
            shared.alarm.pace.store(pace, Relaxed);
            let round = now + PERIODS[usize::from(pace)].max(rest);
            state.next_round =
                (state.controller.poll_timeout()).map_or(round, |due| due.min(round));
            state.next_round.saturating_sub(now)
        });
        // Blocks that have expired or been written leave memory that no fetch is about to use.
        if shared.alarm.pace.load(Relaxed) == ASLEEP {
            shared.store.tidy();
        }
        thread::park_timeout(sleep.max(PERIODS[usize::from(FAST)]));
    }
}

/// Empties every handle's log, and lets others at the controller in between. Returns how many hits
/// there were.
pub(super) fn drain_logs(shared: &Arc<Shared>) -> usize {
    let (mut from, mut hits) = (0, 0);
    while let Some((id, taken)) = shared.with(|state| {
        let (&id, _) = (state.handles.range(from..)).find(|(_, handle)| !handle.log.is_empty())?;
        Some((id, state.drain_log(id, None)))
    }) {
        (from, hits) = (id + 1, hits + taken);
    }
    hits
}
