//! Seeded properties of all the readers.

use forefetch::trace::{Format, MAX_LENGTH, Op, Request, Writer};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use crate::encode::{COMPRESSIONS, Form, compress, forms};
use crate::{Reading, open, read, request};

/// Requests in whole sectors, on a Unix clock in whole microseconds.
fn disk_requests() -> impl Strategy<Value = Vec<Request>> {
    let sector = prop_oneof![0..64u64, 0..1u64 << 34];
    let sectors = prop_oneof![1..3u64, 1..4096u64];
    vec(
        (any::<bool>(), sector, sectors, 0..4u64, 0..900_000u64),
        1..40,
    )
    .prop_map(|rows| {
        let mut us = 1_600_000_000_000_000;
        let row = |(write, sector, sectors, device, wait)| {
            us += wait;
            request(
                if write { Op::Write } else { Op::Read },
                sector * 512,
                sectors * 512,
                device,
                Some(us * 1000),
            )
        };
        rows.into_iter().map(row).collect()
    })
}

fn any_request() -> impl Strategy<Value = Request> {
    let time = proptest::option::of(any::<u64>());
    (
        select(&[Op::Read, Op::Write][..]),
        0..=u64::MAX - MAX_LENGTH,
        1..=MAX_LENGTH,
        any::<u64>(),
        time,
    )
        .prop_map(|(op, offset, length, device, time)| request(op, offset, length, device, time))
}

fn any_flags() -> impl Strategy<Value = String> {
    let format = select(Format::ALL).prop_map(|format| format!("--format {}", format.name()));
    let others = [
        "",
        "",
        "",
        "--unit 4GiB",
        "--columns op,lba,size",
        "--columns offset=2,read=1",
    ];
    let first = prop_oneof![1 => format, 3 => select(others.to_vec()).prop_map(String::from)];
    (first, select(&["", " --skip-bad"][..])).prop_map(|(first, second)| first + second)
}

/// Reads to the end, which must come, and checks what `Request` and `Error` promise.
pub fn assert_survives(content: &[u8], flags: &str) {
    match Reading::of(open(content, flags)) {
        Ok(reading) => {
            let sound = |r: &Request| {
                (1..=MAX_LENGTH).contains(&r.length) && r.offset.checked_add(r.length).is_some()
            };
            assert!(!reading.requests.is_empty() && reading.requests.iter().all(sound));
        }
        Err(error) => assert!(!error.to_string().contains(char::is_control), "{error:?}"),
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1000,
        rng_seed: RngSeed::Fixed(7),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_trace_in_any_format_reads_back_the_same(
        form in select(forms()),
        requests in disk_requests(),
        compression in proptest::option::weighted(0.1, select(&COMPRESSIONS[..])),
    ) {
        let requests: Vec<_> = requests.into_iter().map(|r| form.keep(r)).collect();
        let content = form.encode(&requests);
        let content = compression.map_or(content.clone(), |name| compress(name, &content));
        prop_assert_eq!(&read(&content, &format!("--format {}", form.format().name())).requests, &requests);
        match Reading::of(open(&content, "")) {
            Ok(reading) => prop_assert_eq!((reading.format(), reading.requests), (form.format(), requests)),
            Err(error) => {
                prop_assert!(matches!(form, Form::Text(Format::DiskSim | Format::Tencent)), "{error}");
                prop_assert!(error.cause.contains("fits both"), "{error}");
            }
        }
    }

    #[test]
    fn the_plain_format_keeps_every_request(requests in vec(any_request(), 1..20)) {
        let mut writer = Writer::with_times(Vec::new());
        requests.iter().try_for_each(|request| writer.write(request)).unwrap();
        prop_assert_eq!(read(writer.finish().unwrap(), "").requests, requests);
    }

    #[test]
    fn no_damage_makes_a_reader_panic_or_hang(
        form in select(forms()),
        requests in disk_requests(),
        edits in vec((any::<Index>(), 0..9usize, prop_oneof![
            vec(any::<u8>(), 0..5),
            "[-0-9,.;\"#xE \t\r\n]{0,24}".prop_map(String::into_bytes),
        ]), 1..6),
        flags in any_flags(),
    ) {
        let mut content = form.encode(&requests[..requests.len().min(6)]);
        for (at, removed, inserted) in edits {
            let at = at.index(content.len() + 1);
            content.splice(at..content.len().min(at + removed), inserted);
        }
        assert_survives(&content, &flags);
    }

    #[test]
    fn no_bytes_make_a_reader_panic_or_hang(content in vec(any::<u8>(), 0..200), flags in any_flags()) {
        assert_survives(&content, &flags);
    }
}
