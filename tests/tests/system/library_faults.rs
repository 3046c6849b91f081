//! The library under writes, and with a backend or an engine that fails.

use std::{
    io::ErrorKind,
    sync::{
        Arc,
        atomic::{AtomicU8, Ordering::SeqCst},
    },
    thread,
    time::Duration,
};

use forefetch::{
    backend::Backend,
    buffer::{Buffer, Options},
    engine::{Engine, Error, Profile},
    settings::Sizer,
    size::ByteSize,
};
use forefetch_tests::{
    meddle::meddle,
    mock::{Mock, eventually, expect, settings},
    rtl, with_payload,
};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

const MIB: u64 = 1 << 20;

#[test]
fn a_write_is_seen_although_a_prefetch_holds_the_old_bytes() {
    let (mock, buffer, source) = Mock::new(MIB).behind(&settings(4 * MIB));
    let (reader, writer) = (source.open(), source.open());
    mock.hold(|range| range.end - range.start == MIB);
    reader.advise(0, MIB);
    eventually(|| mock.log().len() == 1);
    writer.write_at(&[1; 100], 5000, false).unwrap();
    writer.write_zeroes(50_000, 100, true, false).unwrap();
    mock.hold(|_| false);
    expect(&reader, 0, 4096);
    let mut bytes = [9; 100];
    reader.read_at(&mut bytes, 5000).unwrap();
    assert_eq!(bytes, [1; 100]);
    reader.read_at(&mut bytes, 50_000).unwrap();
    assert_eq!(bytes, [0; 100]);
    assert!(buffer.stats().prefetched_used > 0);
}

/// Each cell has one writer, which counts it up. No read may find it below its last acknowledged value.
fn race(buffer: &Buffer, rounds: u8) {
    const CELL: u64 = 3000;
    const CELLS: usize = 60;
    let mut mock = Mock::new(CELL * CELLS as u64);
    mock.delay = Duration::from_micros(100);
    mock.write_zeroes(0, mock.size(), false, false).unwrap();
    let mut random = Pcg64Mcg::seed_from_u64(1);
    mock.fail(move |range| {
        (range.end - range.start > 4 * 4096 && random.random_ratio(1, 8))
            .then_some(ErrorKind::Other)
    });
    let source = buffer.attach(Arc::new(mock)).unwrap();
    let acknowledged = &[const { AtomicU8::new(0) }; CELLS];
    thread::scope(|scope| {
        for own in 0..4 {
            let handle = source.open();
            scope.spawn(move || {
                let mut random = Pcg64Mcg::seed_from_u64(own as u64);
                for _ in 0..rounds {
                    let cell = 4 * random.random_range(0..CELLS / 4) + own;
                    let value = acknowledged[cell].load(SeqCst) + 1;
                    handle
                        .write_at(&[value; CELL as usize], cell as u64 * CELL, false)
                        .unwrap();
                    acknowledged[cell].store(value, SeqCst);
                    for cell in (random.random_range(0..CELLS)..CELLS).take(8) {
                        let (least, mut bytes) =
                            (acknowledged[cell].load(SeqCst), [0; CELL as usize]);
                        handle.read_at(&mut bytes, cell as u64 * CELL).unwrap();
                        let most = acknowledged[cell].load(SeqCst) + 1;
                        assert!(
                            bytes.iter().all(|byte| (least..=most).contains(byte)),
                            "cell {cell}"
                        );
                    }
                }
            });
        }
    });
}

#[test]
fn no_read_is_older_than_an_acknowledged_write_among_threads_failures_and_resizes() {
    for (policy, auto) in [
        ("hybrid", false),
        ("hybrid", true),
        ("detectors", false),
        ("window:6", false),
    ] {
        let mut settings = settings(32 * 4096);
        settings.auto_budget = auto;
        settings.policy = policy.parse().unwrap();
        (settings.sizer, settings.sizer_interval) = (Sizer::Threshold, 7);
        (settings.shrink_below, settings.grow_above) = (0.4, 0.4);
        settings.buffer_min = Some(ByteSize(4 * 4096));
        let buffer = Buffer::new(&settings).unwrap();
        race(&buffer, 250);
        let stats = buffer.stats();
        assert!(
            stats.hits > 0 && stats.prefetched_used > 0 && stats.engine_failures == 0,
            "{stats:?}"
        );
    }
}

/// An engine that fails after it has carried out so many batches.
fn doomed(engine: impl Engine + Send, mut batches: u32) -> impl Engine + Send {
    meddle(engine, move |engine, batch, completions| {
        engine.execute(batch, completions)?;
        batches = batches.checked_sub(1).ok_or(Error::Payload("planted"))?;
        Ok(())
    })
}

#[test]
fn the_software_engine_takes_over_from_a_failed_accelerator_with_no_failed_read() {
    for batches in (1..12).chain(100..112).chain([u32::MAX]) {
        let mut options = Options::default();
        options.settings.policy = ["hybrid", "detectors"][batches as usize % 2]
            .parse()
            .unwrap();
        options.accelerator = Some(Box::new(doomed(
            rtl(Profile::TINY, with_payload()),
            batches,
        )));
        let buffer = Buffer::with(options).unwrap();
        race(&buffer, 8);
        let stats = buffer.stats();
        assert_eq!(
            (stats.engine_failures, stats.read_errors),
            (u64::from(batches != u32::MAX), 0)
        );
    }
}

#[test]
fn a_prefetch_that_fails_or_hangs_on_other_blocks_fails_no_read() {
    for hangs in [false, true] {
        let mut settings = settings(4 * MIB);
        (settings.retries, settings.read_timeout) = (0, Duration::from_secs(4));
        let (mock, buffer, source) = Mock::new(MIB).behind(&settings);
        let handle = source.open();
        mock.fail(|range| range.contains(&900_000).then_some(ErrorKind::InvalidData));
        mock.hold(|range| range.contains(&900_000));
        handle.advise(0, MIB);
        thread::scope(|scope| {
            let reader = scope.spawn(|| expect(&handle, 4096, 4096));
            eventually(|| buffer.stats().prefetched_late == 1 && (!hangs || reader.is_finished()));
            mock.hold(|_| false);
        });
        eventually(|| buffer.stats().prefetched_failed == 256);
    }
}

#[test]
fn a_failed_read_is_tried_within_limits_and_is_then_an_error_with_the_cause() {
    let mut settings = settings(MIB);
    (settings.retries, settings.prefetch) = (3, false);
    let (mock, _, source) = Mock::new(MIB).behind(&settings);
    let handle = source.open();
    for (kind, tries) in [(ErrorKind::UnexpectedEof, 4), (ErrorKind::InvalidData, 2)] {
        let before = mock.log().len();
        mock.fail(move |_| Some(kind));
        let error = handle.read_at(&mut [0; 10], 8192).unwrap_err();
        assert_eq!((error.kind(), mock.log().len() - before), (kind, tries));
        assert!(
            error
                .to_string()
                .starts_with("mock.img: cannot read at 8192: "),
            "{error}"
        );
    }
    let mut failures = 0..3;
    mock.fail(move |_| failures.next().map(|_| ErrorKind::ConnectionReset));
    expect(&handle, 8192, 10);
}

#[test]
fn a_source_that_never_answers_is_an_error() {
    let mut settings = settings(MIB);
    settings.read_timeout = Duration::from_millis(100);
    let (mock, buffer, source) = Mock::new(MIB).behind(&settings);
    mock.hold(|_| true);
    let error = source.open().read_at(&mut [0; 10], 0).unwrap_err();
    assert_eq!(
        (error.kind(), buffer.stats().read_errors),
        (ErrorKind::TimedOut, 1)
    );
    mock.hold(|_| false);
}
