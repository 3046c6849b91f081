//! The thread that takes the handles' posts to the core, and watches the clock.

use std::{
    io,
    sync::{Arc, atomic::Ordering::Relaxed},
    thread::{self, JoinHandle},
    time::Duration,
};

use super::{
    alarm::{ASLEEP, BRISK, EASY},
    state::Shared,
};

/// By pace.
const TICKS: [Duration; 3] = [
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
    let keeper = thread::Builder::new()
        .name("forefetch-keep".into())
        .spawn(move || run(&own))?;
    shared.alarm.keeper.get_or_init(|| keeper.thread().clone());
    Ok(keeper)
}

fn run(shared: &Shared) {
    let (mut progress, mut brisk_until, mut awake_until) = (0, Duration::ZERO, Duration::ZERO);
    while !shared.alarm.stopped.load(Relaxed) {
        let began = shared.now();
        if shared.take_posts() != 0 {
            awake_until = shared.now() + LINGER;
        }
        let sleep = shared.with(|state| {
            let now = state.now;
            state.survive(|core| core.expire(now));
            state.watch_reads();
            let devices: Vec<_> = state.lanes.keys().copied().collect();
            devices
                .into_iter()
                .for_each(|device| state.dispatch(device));

            let tally = state.core.tally();
            let before =
                std::mem::replace(&mut progress, tally.read_misses + tally.prefetched_used);
            if before != progress {
                brisk_until = now + LINGER;
            }
            let pace = if now < brisk_until {
                BRISK
            } else if now < awake_until {
                EASY
            } else {
                ASLEEP
            };
            shared.alarm.pace.store(pace, Relaxed);
            let due = state
                .lanes
                .values()
                .filter_map(|lane| lane.scheduler.next_due(now))
                .min();
            let rest = match pace {
                EASY => (REST * (now - began)).min(LONGEST_REST),
                _ => Duration::ZERO,
            };
            let sleep = TICKS[usize::from(pace)]
                .max(rest)
                .min(state.settings.read_timeout / 4);
            due.map_or(sleep, |due| sleep.min(due - now))
                .max(TICKS[usize::from(BRISK)])
        });
        // Blocks that have expired or been written leave memory that no fetch is about to use.
        if shared.alarm.pace.load(Relaxed) == ASLEEP {
            shared.store.tidy();
        }
        thread::park_timeout(sleep);
    }
}
