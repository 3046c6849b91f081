//! What `inspect` measures, on traces whose answer is known.

use forefetch::trace::Op::{Read, Write};
use forefetch::trace::{Request, Survey, Surveyor};

use crate::request;

fn survey(requests: impl IntoIterator<Item = Request>) -> Survey {
    let mut surveyor = Surveyor::default();
    requests
        .into_iter()
        .for_each(|request| surveyor.add(&request));
    surveyor.finish()
}

/// The sequential, strided and repeated among 600 reads.
fn patterns(length: u64, offset: fn(u64) -> u64) -> (u64, u64, u64) {
    let survey = survey((0..600).map(|n| request(Read, offset(n), length, 0, None)));
    (
        survey.sequential_reads,
        survey.strided_reads,
        survey.repeated_reads,
    )
}

#[test]
fn a_stream_is_sequential_from_its_second_read() {
    assert_eq!(patterns(11_776, |n| n * 11_776), (599, 0, 0));
    assert_eq!(patterns(4096, |n| (600 - n) * 4096), (599, 0, 0));
    assert_eq!(
        patterns(4096, |n| (1 << (30 + n % 4)) + n / 4 * 4096),
        (596, 0, 0)
    );
}

#[test]
fn a_stride_counts_from_its_third_read() {
    assert_eq!(patterns(4096, |n| n << 16), (0, 598, 0));
    let two = |n: u64| {
        if n.is_multiple_of(2) {
            n << 16
        } else {
            (1 << 40) - (n << 20)
        }
    };
    assert_eq!(patterns(4096, two), (0, 596, 0));
}

#[test]
fn a_loop_is_repeated_from_its_second_pass() {
    assert_eq!(patterns(4096, |n| n % 200 * 4096), (597, 0, 400));
    assert_eq!(patterns(4096, |_| 4096), (0, 0, 599));
}

#[test]
fn the_footprint_counts_each_block_of_each_device_once() {
    let survey = survey([
        request(Read, 63 * 4096 + 1, 4096, 0, Some(3_000_000_000)),
        request(Write, 64 * 4096, 8192, 0, Some(500_000_000)),
        request(Read, 64 * 4096, 512, 9, None),
    ]);
    assert_eq!(
        (survey.footprint.0, survey.read_footprint.0),
        (4 * 4096, 3 * 4096)
    );
    assert_eq!(
        (survey.devices, survey.seconds, survey.repeated_reads),
        (2, Some(2.5), 0)
    );
    let sizes: Vec<_> = survey
        .sizes
        .iter()
        .map(|class| (class.up_to.0, class.requests))
        .collect();
    assert_eq!(sizes, [(512, 1), (4096, 1), (8192, 1)]);
}

#[test]
fn the_footprint_of_any_extents_is_that_of_their_blocks() {
    let extents = (0..400u64).map(|n| (n * n * 31 % 997, 1 + n * 7 % 5));
    let blocks: std::collections::HashSet<_> = extents
        .clone()
        .flat_map(|(first, count)| first..first + count)
        .collect();
    let survey =
        survey(extents.map(|(first, count)| request(Read, first * 4096, count * 4096, 0, None)));
    assert_eq!(survey.footprint.0, blocks.len() as u64 * 4096);
}

/// A bit for each block would take 12 GiB.
#[test]
fn the_largest_requests_cost_no_more_than_small_ones() {
    let survey = survey((0..100_000).map(|n| request(Read, n << 33, 1 << 32, 0, None)));
    assert_eq!(survey.footprint.0, 100_000 << 32);
}
