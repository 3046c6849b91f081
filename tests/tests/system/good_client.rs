//! Back-off, request limits and time-outs, on a scripted clock and a backend that the test answers.

use std::{io, time::Duration};

use forefetch::backend::{Backend, PendingRead, Throttled};
use forefetch_tests::scripted::{Rig, STEP};

const MIB: u64 = 1 << 20;

fn refuse(read: PendingRead, retry_after: Option<Duration>) {
    read.finish(Err(io::Error::other(Throttled::new("busy", retry_after))));
}

/// RFC 9110, 10.2.3: the client ought to wait so long before a follow-up request.
#[test]
fn nothing_is_asked_until_retry_after_has_passed() {
    let rig = Rig::new(|_| {});
    rig.read(0);
    refuse(rig.step().remove(0), Some(Duration::from_secs(2)));
    rig.read(MIB);
    rig.handle.advise(8 * MIB, 8 * MIB);
    assert!((1..200).all(|_| rig.step().is_empty()));
    for _ in 0..5 {
        rig.step().into_iter().for_each(|read| read.finish(Ok(())));
    }
    assert_eq!(rig.answers(), [Ok(()), Ok(())]);
}

#[test]
fn prefetch_backs_off_from_a_failing_source_and_returns_when_it_recovers() {
    let rig = Rig::new(|_| {});
    rig.handle.advise(0, 128 * MIB);
    let fail = |_| {
        let reads = rig.step().into_iter();
        let failed = reads.map(|read| read.finish(Err(io::Error::other("down"))));
        failed.count()
    };
    assert_eq!(fail(0), 24);
    // Pauses of 50, 100, 200, 400 and 800 ms, each a quarter more or less.
    assert!((4..=6).contains(&(0..200).map(fail).sum::<usize>()));
    let succeed = |_| {
        let reads = rig.step().into_iter();
        reads.map(|read| read.finish(Ok(()))).count()
    };
    assert!((0..300).map(succeed).max() >= Some(20));
}

#[test]
fn a_servers_limit_on_connections_is_found_and_fails_no_read() {
    let rig = Rig::new(|it| it.retries = 1);
    (0..300).for_each(|index| rig.read(index * MIB));
    let (mut working, mut refused) = (Vec::new(), 0);
    for step in 0..2000 {
        for read in rig.step() {
            if working.len() < 3 {
                working.push(read);
            } else {
                refused += 1;
                refuse(read, None);
            }
        }
        if step % 4 == 0 && !working.is_empty() {
            working.remove(0).finish(Ok(()));
        }
    }
    assert_eq!(rig.answers(), vec![Ok(()); 300]);
    // 29 of the first 32, and a few probes.
    assert!(refused < 40, "{refused}");
}

#[test]
fn max_requests_bounds_demand_too_and_waiting_for_a_slot_is_no_time_out() {
    let rig = Rig::new(|it| (it.max_requests, it.read_timeout) = (Some(2), 20 * STEP));
    (0..100).for_each(|index| rig.read(index * MIB));
    for _ in 0..100 {
        let reads = rig.step();
        assert!(reads.len() <= 2);
        reads.into_iter().for_each(|read| read.finish(Ok(())));
    }
    assert_eq!(rig.answers(), vec![Ok(()); 100]);
}

#[test]
fn only_silence_is_a_time_out_and_its_error_keeps_an_earlier_cause() {
    let rig = Rig::new(|it| it.read_timeout = 20 * STEP);
    rig.read(0);
    refuse(rig.step().remove(0), None);
    let retry = (0..20).find_map(|_| rig.step().pop()).unwrap();
    for _ in 0..100 {
        retry.progress().advance(1);
        assert!(rig.step().is_empty() && rig.answers().is_empty());
    }
    (0..25).for_each(|_| drop(rig.step()));
    let message = "manual: cannot read at 0: no answer within 200ms, after: busy";
    assert_eq!(rig.answers(), [Err(message.into())]);
}

#[test]
fn prefetch_that_fills_the_link_is_stopped_for_a_late_read_unless_a_read_waits_for_it() {
    let rig = Rig::new(|_| {});
    rig.read(0);
    rig.step().remove(0).finish(Ok(()));
    rig.handle.advise(MIB, 2 * MIB);
    let prefetches = rig.step();
    let stopped = || prefetches.iter().map(|it| it.progress().is_cancelled());
    (0..200).for_each(|_| drop(rig.step()));
    assert!(stopped().eq([false, false]));
    rig.read(MIB);
    (0..100).for_each(|_| drop(rig.step()));
    assert!(stopped().eq([false, true]));
}

#[test]
fn a_read_in_many_parts_has_all_its_retries_for_each() {
    let rig = Rig::new(|it| it.retries = 4);
    rig.read_of(0, 8 * MIB);
    let mut tries = [0; 8];
    for read in (0..200).flat_map(|_| rig.step()) {
        let part = &mut tries[(read.offset() / MIB) as usize];
        *part += 1;
        let fails = *part <= 4;
        read.finish(if fails {
            Err(io::Error::other("down"))
        } else {
            Ok(())
        });
    }
    assert_eq!((rig.answers(), tries), (vec![Ok(())], [5; 8]));
}

#[test]
fn reads_that_have_timed_out_leave_nothing_in_the_queue() {
    let rig = Rig::new(|it| (it.max_requests, it.read_timeout) = (Some(1), 20 * STEP));
    (0..10).for_each(|index| rig.read(index * MIB));
    let hung = rig.step().remove(0);
    assert!((0..30).all(|_| rig.step().is_empty()));
    assert_eq!(rig.answers().len(), 10);
    hung.finish(Ok(()));
    assert!(rig.step().is_empty());
}
