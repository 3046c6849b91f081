//! A longer trace takes no more memory, and a damaged one takes little. The tests have their
//! process to themselves and take turns, as they count the heap.

use std::alloc::{GlobalAlloc, Layout, System};
use std::io::{self, Read};
use std::sync::Mutex;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use forefetch::trace::{MAX_LENGTH, Options, Trace};
use rand::{RngExt, SeedableRng};

static TURN: Mutex<()> = Mutex::new(());

static HELD: AtomicUsize = AtomicUsize::new(0);
static PEAK: AtomicUsize = AtomicUsize::new(0);

/// What the test harness may allocate meanwhile.
const SLACK: usize = 16 << 10;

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
    peak(|| {
        let trace = Trace::from_reader("t", content, &Options::default()).unwrap();
        assert_eq!(trace.map(Result::unwrap).count(), rows);
    })
}

fn peak(work: impl FnOnce()) -> usize {
    let before = HELD.load(Relaxed);
    PEAK.store(before, Relaxed);
    work();
    PEAK.load(Relaxed) - before
}

#[test]
fn ten_times_the_trace_is_read_in_the_same_memory() {
    let _turn = TURN.lock();
    for (header, row) in [
        ("", &b"123456789012345\n"[..]),
        ("op,offset,length,device\n", b"R,1048576,4096,sda\n"),
        ("", b"8,0 0 1 0.5 7 Q R 8 + 8 [dd]\n"),
        ("", b"8,0 0 1 0.5 7 D R 8 + 8 [dd]\n"),
        ("", b"7 pread64(3</f>, \"\", 9, 0) = 9\n"),
        (
            "",
            b"dd-7 [0] 0.5: block_rq_issue: 8,0 R 4096 () 8 + 8 [dd]\n",
        ),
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

#[test]
fn longer_files_of_several_cpus_are_merged_in_the_same_memory() {
    let _turn = TURN.lock();
    let [short, long] = [3000, 30_000].map(|events| {
        let folder = tempfile::tempdir().unwrap();
        for cpu in 0..8u64 {
            // Six words of `struct blk_io_trace`: the issue of a read of 512 bytes.
            let event = |at: u64| [0x6561_7407, at * 8 + cpu, at, 0x1_0007 << 32 | 512, 0, cpu];
            let bytes: Vec<_> = (0..events)
                .flat_map(event)
                .flat_map(u64::to_le_bytes)
                .collect();
            std::fs::write(folder.path().join(format!("sda.blktrace.{cpu}")), bytes).unwrap();
        }
        peak(|| {
            let trace = Trace::open(&[folder.path().join("sda")], &Options::default()).unwrap();
            let times = trace.map(|request| request.unwrap().time.unwrap().as_nanos() as u64);
            assert!(times.eq(0..events * 8));
        })
    });
    assert!(long <= short + SLACK, "{short} then {long} bytes");
}

/// Cuts, repeats, moves and overwrites pieces of a file.
fn mutate(content: &mut Vec<u8>, random: &mut rand_pcg::Pcg64) {
    const PIECES: [&str; 16] = [
        "18446744073709551615",
        "9999999999999999999",
        "-1",
        "0x",
        "1e300",
        "\"",
        "\\",
        "<",
        "(",
        "[",
        "\n",
        ",",
        " ",
        "0",
        " <unfinished ...>\n",
        "\u{FEFF}",
    ];
    for _ in 0..random.random_range(1..6) {
        let mut range = || {
            let start = random.random_range(0..=content.len());
            start
                ..content
                    .len()
                    .min(start + (1 << random.random_range(0..8)) - 1)
        };
        let (from, to) = (range(), range());
        let inserted = match random.random_range(0..4) {
            0 => Vec::new(),
            1 => content[from].repeat(random.random_range(1..4)),
            2 => vec![random.random()],
            _ => PIECES[random.random_range(0..PIECES.len())].into(),
        };
        content.splice(to, inserted);
    }
}

#[test]
fn no_mutation_of_a_sample_makes_a_reader_panic_hang_or_allocate_much() {
    let _turn = TURN.lock();
    let rounds = std::env::var("FOREFETCH_MUTATIONS").map_or(300, |rounds| rounds.parse().unwrap());
    for entry in
        std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/trace/samples")).unwrap()
    {
        let path = entry.unwrap().path();
        let sample = std::fs::read(&path).unwrap();
        let format = Trace::open(std::slice::from_ref(&path), &Options::default())
            .unwrap()
            .summary()
            .files[0]
            .format;
        for seed in 0..rounds {
            let (mut content, mut options) = (sample.clone(), Options::default());
            mutate(&mut content, &mut rand_pcg::Pcg64::seed_from_u64(seed));
            (options.format, options.skip_bad) = ((seed % 2 == 0).then_some(format), seed % 3 > 0);
            let most_requests = content.len();
            let bytes = peak(|| {
                let trace = Trace::from_reader("t", io::Cursor::new(content), &options);
                for (count, outcome) in trace.into_iter().flatten().enumerate() {
                    let is_sound = match outcome {
                        Ok(request) => (1..=MAX_LENGTH).contains(&request.length),
                        Err(error) => !error.to_string().contains(char::is_control),
                    };
                    assert!(is_sound && count <= most_requests, "{path:?}, seed {seed}");
                }
            });
            assert!(bytes < 2 << 20, "{path:?}, seed {seed}: {bytes} bytes");
        }
    }
}
