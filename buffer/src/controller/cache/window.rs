//! How far to run ahead of a stream: far enough to hide the backend's delay, and no further.

use super::streams::{Direction, FRACTION, Stream};
use crate::{controller::fetch::BackendState, engine::Extent, settings::Settings};

/// Delays vary, and a late block costs more than an early one.
const MARGIN: f64 = 1.5;
/// Priced in time, the window also covers the queue that its own requests meet.
const AUTO_MARGIN: f64 = 3.0;
/// A window is at most this part of what its stream has read, as all of it is wasted at the end.
const READ_PER_WINDOW: u32 = 4;
/// Priced in time, a window may also be so many times what its stream has read, up to so many
/// break-even sizes. It then reaches its full length in a few round trips.
const RAMP: (f64, f64) = (8.0, 3.0);
/// All streams' windows together take at most this part of the buffer.
const BUFFER_PER_WINDOWS: u32 = 4;

/// The user's bounds, in blocks.
#[derive(Clone, Copy)]
pub(super) struct Window {
    smallest: u32,
    first: u32,
    pub largest: u32,
}

impl Window {
    pub fn new(settings: &Settings, line_shift: u32) -> Self {
        let blocks = |bytes: u64| bytes.div_ceil(1 << line_shift).min(u32::MAX.into()) as u32;
        Self {
            smallest: blocks(settings.smallest_window.0),
            first: settings.first_window.map_or(0, |size| blocks(size.0)),
            largest: match settings.prefetch {
                true => settings
                    .largest_window
                    .map_or(u32::MAX, |size| blocks(size.0)),
                false => 0,
            },
        }
    }

    /// The blocks that should be reserved ahead of `stream`, which is one of `streams`. `break_even` is
    /// that of `--budget auto`.
    pub fn wanted(
        &self,
        stream: &Stream,
        streams: u32,
        capacity: u32,
        backend: &BackendState,
        break_even: Option<f64>,
    ) -> u32 {
        let request = match stream.direction {
            Direction::Stride(_) => stream.front.extent.count,
            _ => backend.request_blocks,
        };
        let delay = backend.latency + f64::from(request) * backend.per_block;
        let needed = match backend.is_contended() {
            // Nothing can be hidden, so the aim is a transfer that is worth its seek.
            true => backend.latency / backend.per_block,
            false if break_even.is_some() => AUTO_MARGIN * delay / stream.pace,
            false => MARGIN * delay / stream.pace,
        };
        let ramp = break_even.map_or(0.0, |size| {
            (RAMP.0 * f64::from(stream.blocks_read)).min(RAMP.1 * size)
        });
        let earned = stream.blocks_read / READ_PER_WINDOW;
        // A slow reader needs little, but would get it in as many requests as it makes reads.
        (needed as u32)
            .max(earned.min(request))
            .min((earned + ramp as u32).max(self.first))
            .max(self.smallest)
            .min(capacity / BUFFER_PER_WINDOWS / streams)
            .min(self.largest)
    }
}

/// Adds to `readahead` what brings the stream's window up to `wanted` blocks, with at most `spare` more
/// and no more requests than the backend has room for.
pub(super) fn top_up(
    stream: &mut Stream,
    wanted: u32,
    spare: u32,
    backend: &BackendState,
    readahead: &mut Vec<Extent>,
) {
    let (front, ahead) = (stream.front.extent, stream.ahead);
    let mut add = |first: i64, stop: i64| {
        let first = first.max(0);
        if first < stop {
            readahead.push(Extent::new(
                front.device,
                first as u64,
                (stop - first) as u32,
            ));
        }
    };
    let contended = backend.is_contended();
    match stream.direction {
        Direction::Forward | Direction::Backward => {
            let room = backend.free_slots.saturating_mul(backend.request_blocks);
            // Whether a busy disk takes the readahead is settled later, so none is counted here.
            let count = wanted.saturating_sub(ahead).min(spare);
            let count = if contended { count } else { count.min(room) };
            // Waiting for a part of the window to be used makes requests few and long.
            if count < (ahead / 4).min(backend.request_blocks) {
                return;
            }
            let count = match count {
                _ if contended || count < backend.request_blocks => count,
                _ => count - count % backend.request_blocks,
            };
            let (near, far) = (i64::from(ahead), i64::from(ahead + count));
            match stream.direction {
                Direction::Forward => add(front.stop() as i64 + near, front.stop() as i64 + far),
                _ => add(front.first as i64 - far, front.first as i64 - near),
            }
            stream.ahead += if contended { 0 } else { count };
        }
        Direction::Stride(step) if !contended => {
            // The scheduler makes one request of reads whose gaps are short.
            let period = (step.unsigned_abs() >> FRACTION).clamp(1, u32::MAX.into()) as u32;
            let per_request = match period.saturating_sub(front.count) < backend.longest_gap {
                true => (backend.request_blocks / period).max(1),
                false => 1,
            };
            let reads = (wanted / front.count).saturating_sub(ahead);
            if reads < (ahead / 4).min(per_request) {
                return;
            }
            let room = backend.free_slots.saturating_mul(per_request);
            for _ in 0..reads.min(spare / (front.count + 1)).min(room) {
                stream.ahead += 1;
                let start = step
                    .checked_mul(stream.ahead.into())
                    .and_then(|distance| distance.checked_add(stream.front.position()));
                if let Some(start) = start.filter(|&start| start < i64::MAX / 2) {
                    let last = start + stream.front.length() as i64 - 1;
                    add(start >> FRACTION, (last >> FRACTION) + 1);
                }
            }
        }
        Direction::Stride(_) | Direction::Toward(_) => {}
    }
}
