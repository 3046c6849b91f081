//! A longer trace takes no more memory. The test has its process to itself, as it counts the heap.

use std::alloc::{GlobalAlloc, Layout, System};
use std::io::{self, Read};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use forefetch::trace::{Options, Trace};

static HELD: AtomicUsize = AtomicUsize::new(0);
static PEAK: AtomicUsize = AtomicUsize::new(0);

struct Counting;

// SAFETY: every call goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        PEAK.fetch_max(
            HELD.fetch_add(layout.size(), Relaxed) + layout.size(),
            Relaxed,
        );
        // SAFETY: the caller's promises are passed on.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        HELD.fetch_sub(layout.size(), Relaxed);
        // SAFETY: the caller's promises are passed on.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// The same bytes without end.
struct Cycle(std::iter::Cycle<std::slice::Iter<'static, u8>>);

impl Read for Cycle {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        Ok(out
            .iter_mut()
            .zip(&mut self.0)
            .map(|(to, from)| *to = *from)
            .count())
    }
}

fn peak_while_reading(header: &'static str, row: &'static [u8], rows: usize) -> usize {
    let content = header
        .as_bytes()
        .chain(Cycle(row.iter().cycle()).take((row.len() * rows) as u64));
    let before = HELD.load(Relaxed);
    PEAK.store(before, Relaxed);
    let trace = Trace::from_reader("t", content, &Options::default()).unwrap();
    assert_eq!(trace.map(Result::unwrap).count(), rows);
    PEAK.load(Relaxed) - before
}

#[test]
fn ten_times_the_trace_is_read_in_the_same_memory() {
    /// What the test harness may allocate meanwhile.
    const SLACK: usize = 16 << 10;
    for (header, row) in [
        ("", &b"123456789012345\n"[..]),
        ("op,offset,length,device\n", b"R,1048576,4096,sda\n"),
        ("", b"8,0 0 1 0.5 7 Q R 8 + 8 [dd]\n"),
        ("", b"8,0 0 1 0.5 7 D R 8 + 8 [dd]\n"),
        ("fio version 2 iolog\n", b"/f read 4096 4096\n"),
        (
            "",
            b"\x01\0\0\0\x07\0\0\0\0\0\0\0\0\x02\0\0\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF",
        ),
    ] {
        let [short, long] = [70_000, 700_000].map(|rows| peak_while_reading(header, row, rows));
        assert!(
            long <= short + SLACK && long < 12 << 20,
            "{short} then {long} bytes for {row:?}"
        );
    }
}
