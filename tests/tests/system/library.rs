//! The library over a backend in memory, judged by that backend's own log.

use std::{
    io::{Read, Seek, SeekFrom},
    pin::pin,
    sync::{Arc, mpsc},
    task::{Context, Poll, Wake, Waker},
    time::Duration,
};

use forefetch::{
    backend::Backend,
    buffer::{Buffer, Options, Stats},
    engine::Profile,
    policy::Policy,
    settings::Settings,
    size::ByteSize,
};
use forefetch_tests::{
    mock::{Mock, eventually, expect, pattern, settings},
    soft,
};

const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;

fn with_policy(buffer: u64, policy: &str) -> Settings {
    let mut settings = settings(buffer);
    settings.policy = policy.parse().unwrap();
    settings
}

/// The bytes that prefetch has brought. Where all of a source is read and fetched once, all were
/// used. The count of used blocks says less: it lacks the hits that a fast reader has yet to post.
fn brought(stats: &Stats) -> u64 {
    (stats.blocks_prefetched - stats.prefetched_cancelled) * 4096
}

#[test]
fn read_and_seek_give_an_odd_source_whole_and_nothing_is_asked_past_its_end() {
    let size = 9 * MIB + 1234;
    for policy in ["hybrid", "detectors", "window:100", "none"] {
        let (mock, _, source) = Mock::new(size).behind(&with_policy(MIB, policy));
        let (mut handle, mut bytes) = (source.open(), Vec::new());
        handle.read_to_end(&mut bytes).unwrap();
        assert!(bytes == pattern(0..size), "{policy}");
        // Longer than the buffer, and than one piece.
        expect(&handle, 77, size - 77);
        for offset in (size - MIB..size - 5000).step_by(5000) {
            expect(&handle, offset, 5000);
        }
        assert_eq!(handle.seek(SeekFrom::End(-3)).unwrap(), size - 3);
        assert_eq!(handle.read(&mut [0; 9]).unwrap(), 3);
        assert_eq!(handle.read_at(&mut [0; 9], u64::MAX).unwrap(), 0);
        assert!(handle.seek(SeekFrom::End(i64::MIN)).is_err());
        assert!(handle.write_at(&[0; 2], size - 1, false).is_err());
        assert_eq!(
            mock.log().iter().map(|range| range.end).max(),
            Some(size),
            "{policy}"
        );
    }
}

#[test]
fn handles_share_blocks_and_sources_do_not() {
    let (mock, buffer, source) = Mock::new(4 * MIB).behind(&settings(16 * MIB));
    for _ in 0..3 {
        let handle = source.open();
        (0..64).for_each(|read| expect(&handle, read * 64 * KIB, 64 * KIB));
    }
    assert_eq!(mock.fetched(), 4 * MIB);

    let other = Arc::new(Mock::new(4096));
    other.write_at(&[7; 4096], 0, false).unwrap();
    let mut bytes = [0; 4096];
    buffer
        .attach(other)
        .unwrap()
        .open()
        .read_at(&mut bytes, 0)
        .unwrap();
    assert_eq!(bytes, [7; 4096]);
    let stats = buffer.stats();
    assert_eq!(
        (stats.hits + stats.misses, stats.read_bytes),
        (193, 12 * MIB + 4096)
    );
}

#[test]
fn each_handle_has_its_own_patterns() {
    let prefetched = |handles: usize| {
        let (_, buffer, source) = Mock::new(MIB).behind(&with_policy(MIB, "detectors"));
        let handles: Vec<_> = (0..handles).map(|_| source.open()).collect();
        (0..8).for_each(|read| expect(&handles[read % handles.len()], read as u64 * 4096, 4096));
        buffer.stats().blocks_prefetched
    };
    assert!(prefetched(1) > 0);
    assert_eq!(prefetched(8), 0);
}

#[test]
fn a_slow_source_is_read_ahead_in_few_requests() {
    let (mock, buffer, source) = Mock::delayed(64 * MIB, 20).behind(&settings(64 * MIB));
    let handle = source.open();
    (0..1024).for_each(|read| expect(&handle, read * 64 * KIB, 64 * KIB));
    let stats = buffer.stats();
    assert_eq!(mock.fetched(), 64 * MIB);
    assert!(
        brought(&stats) > 60 * MIB && mock.log().len() < 512,
        "{stats:?}"
    );
}

#[test]
fn the_window_changes_while_running_and_zero_disables_it() {
    let (mock, buffer, source) = Mock::delayed(32 * MIB, 2).behind(&settings(64 * MIB));
    let handle = source.open();
    let overrun = |from: u64| {
        (0..256).for_each(|read| expect(&handle, from + read * 16 * KIB, 16 * KIB));
        eventually(|| {
            let stats = buffer.stats();
            stats.fetched_bytes >= brought(&stats)
        });
        mock.log().iter().map(|range| range.end).max().unwrap() - (from + 4 * MIB)
    };
    buffer.set_window(Some(ByteSize(0)));
    assert_eq!((overrun(0), buffer.stats().blocks_prefetched), (0, 0));
    buffer.set_window(Some(ByteSize(128 * KIB)));
    assert!(overrun(8 * MIB) <= 128 * KIB);
    assert!(buffer.stats().prefetched_used > 512);
}

#[test]
fn small_sources_and_listed_extensions_are_not_prefetched() {
    let mut settings = with_policy(MIB, "detectors");
    (settings.smallest_source, settings.skip_extensions) =
        (ByteSize(MIB), vec!["db".into(), ".tar.gz".into()]);
    for (name, size, skipped) in [
        ("a.img", MIB, false),
        ("a.img", MIB - 1, true),
        ("a.DB", MIB, true),
        ("a.mdb", MIB, false),
        ("a.tar.gz", MIB, true),
        ("a.gz", MIB, false),
    ] {
        let mut mock = Mock::new(size);
        mock.name = name.into();
        let (_, buffer, source) = mock.behind(&settings);
        let handle = source.open();
        (0..32).for_each(|read| expect(&handle, read * 4096, 4096));
        assert_eq!(
            buffer.stats().blocks_prefetched == 0,
            skipped,
            "{name} of {size}"
        );
    }
}

#[test]
fn closing_a_handle_cancels_its_prefetch_and_demotes_what_it_left() {
    let mut mock = Mock::new(16 * MIB);
    mock.parallel = 2;
    let (mock, buffer, source) = mock.behind(&with_policy(8 * MIB, "none"));
    let (stayer, leaver) = (source.open(), source.open());
    expect(&stayer, 0, 4 * MIB);
    mock.hold(|range| range.start == 4 * MIB);
    leaver.advise(4 * MIB, 4 * MIB);
    drop(leaver);
    assert_eq!(buffer.stats().prefetched_cancelled * 4096, 3 * MIB);
    mock.hold(|_| false);
    eventually(|| buffer.stats().fetched_bytes == 5 * MIB);

    // The megabyte that had started is the newest, but leaves before the stayer's.
    expect(&stayer, 12 * MIB, 4 * MIB);
    let misses = buffer.stats().misses;
    expect(&stayer, 0, 4 * MIB);
    let stats = buffer.stats();
    assert_eq!(
        (stats.misses, stats.prefetched_unused * 4096),
        (misses, MIB)
    );
}

#[test]
fn idle_blocks_expire() {
    let mut settings = with_policy(MIB, "none");
    settings.idle_expiry = Some(Duration::from_millis(30));
    let (mock, buffer, source) = Mock::new(MIB).behind(&settings);
    let handle = source.open();
    handle.advise(0, 8192);
    eventually(|| buffer.stats().fetched_bytes == 8192);
    eventually(|| buffer.stats().prefetched_unused == 2);
    expect(&handle, 0, 8192);
    eventually(|| mock.fetched() == 16384);
}

#[test]
fn lru_order_survives_dropped_posts() {
    let (_, buffer, source) = Mock::new(4 * MIB).behind(&with_policy(MIB, "none"));
    let handle = source.open();
    expect(&handle, 0, MIB);
    // The oldest half is the hot one. It is read out of order, so that no posts join.
    let mut byte = [0];
    for read in 0.. {
        handle.read_at(&mut byte, read * 37 % 128 * 4096).unwrap();
        if read % 100_000 == 99_999 && buffer.stats().posts_dropped > read / 2 {
            break;
        }
        assert!(read < 10_000_000, "{:?}", buffer.stats());
    }
    expect(&handle, 2 * MIB, 512 * KIB);
    expect(&handle, 0, 512 * KIB);
    assert_eq!(buffer.stats().misses, 2);
}

#[test]
fn a_streams_prefetch_survives_a_ring_that_overflows() {
    let (mock, buffer, source) = Mock::delayed(16 * MIB, 2).behind(&settings(64 * MIB));
    let (handle, mut bytes) = (source.open(), [0; 64]);
    for offset in (0..16 * MIB).step_by(64) {
        handle.read_at(&mut bytes, offset).unwrap();
    }
    let stats = buffer.stats();
    assert_eq!(mock.fetched(), 16 * MIB);
    assert!(
        brought(&stats) > 15 * MIB && mock.log().len() < 1024,
        "{stats:?}"
    );
}

struct Bell(mpsc::Sender<()>);

impl Wake for Bell {
    fn wake(self: Arc<Self>) {
        let _ = self.0.send(());
    }
}

#[test]
fn an_async_read_waits_without_blocking_and_may_be_dropped() {
    let (mock, _, source) = Mock::new(MIB).behind(&settings(MIB));
    let (handle, (bell, rung)) = (source.open(), mpsc::channel());
    let waker = Waker::from(Arc::new(Bell(bell)));
    let mut task = Context::from_waker(&waker);
    mock.hold(|_| true);
    assert!(
        pin!(handle.read_at_async(&mut [0; 10], 500 * KIB))
            .poll(&mut Context::from_waker(Waker::noop()))
            .is_pending()
    );

    let mut bytes = [0; 5000];
    {
        let mut read = pin!(handle.read_at_async(&mut bytes, 3));
        assert!(read.as_mut().poll(&mut task).is_pending());
        mock.hold(|_| false);
        rung.recv().unwrap();
        assert!(matches!(read.poll(&mut task), Poll::Ready(Ok(5000))));
    }
    assert!(bytes[..] == pattern(3..5003));
}

#[test]
fn sources_come_and_go_past_the_engines_numbers() {
    let mut options = Options::default();
    options.settings.policy = Policy::None;
    options.accelerator = Some(Box::new(forefetch_tests::rtl(
        Profile::TINY,
        forefetch_tests::with_payload(),
    )));
    let buffer = Buffer::with(options).unwrap();
    for round in 0..3 << Profile::TINY.device_bits {
        let mock = Arc::new(Mock::new(4096));
        mock.write_at(&[round], 0, false).unwrap();
        let mut byte = [0];
        buffer
            .attach(mock.clone())
            .unwrap()
            .open()
            .read_at(&mut byte, 0)
            .unwrap();
        assert_eq!(byte, [round]);
        eventually(|| Arc::strong_count(&mock) == 1);
    }
}

#[test]
fn bad_settings_and_an_engine_without_payload_are_refused() {
    let mut settings = Settings::default();
    settings.block_size = ByteSize(3000);
    assert!(
        Buffer::new(&settings)
            .err()
            .unwrap()
            .to_string()
            .contains("block-size")
    );
    let mut options = Options::default();
    options.accelerator = Some(Box::new(soft()));
    assert!(
        Buffer::with(options)
            .err()
            .unwrap()
            .to_string()
            .contains("tags only")
    );
}
