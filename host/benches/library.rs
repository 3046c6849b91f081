//! The library against a plain copy and a plain `pread`, as a Markdown table.
//!
//! The rivals take turns in short rounds, so that a busy machine slows them alike. Each figure is
//! the median of the rounds' ratios.

use std::{
    hint::black_box,
    io::{self, Write},
    os::unix::fs::FileExt,
    sync::{Arc, Barrier},
    thread,
    time::{Duration, Instant},
};

use forefetch::{
    backend::{self, Backend},
    buffer::Buffer,
    settings::Settings,
};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

const SIZE: usize = 512 << 20;
const ROUNDS: usize = 15;
const ROUND: Duration = Duration::from_millis(200);

struct Memory(Vec<u8>);

impl Backend for Memory {
    fn name(&self) -> &str {
        "memory"
    }

    fn size(&self) -> u64 {
        self.0.len() as u64
    }

    fn read_at(&self, bytes: &mut [u8], offset: u64) -> io::Result<()> {
        bytes.copy_from_slice(&self.0[offset as usize..][..bytes.len()]);
        Ok(())
    }
}

/// Bytes a second of aligned reads at random, each thread with a reader of its own.
fn speed<R: Fn(&mut [u8], u64) -> io::Result<()>>(
    threads: usize,
    length: usize,
    open: impl Fn() -> R + Sync,
) -> f64 {
    let together = Barrier::new(threads);
    let run = |seed| {
        let (read, mut random, mut bytes) =
            (open(), Pcg64Mcg::seed_from_u64(seed), vec![0; length]);
        together.wait();
        let (start, mut done) = (Instant::now(), 0);
        while start.elapsed() < ROUND {
            for _ in 0..64 {
                let offset = random.random_range(0..SIZE / length) * length;
                read(black_box(&mut bytes), offset as u64).expect("a read succeeds");
                done += length;
            }
        }
        done as f64 / start.elapsed().as_secs_f64()
    };
    thread::scope(|scope| {
        let readers: Vec<_> = (0..threads as u64)
            .map(|seed| scope.spawn(move || run(seed)))
            .collect();
        readers
            .into_iter()
            .map(|reader| reader.join().expect("a reader does not panic"))
            .sum()
    })
}

fn row(what: &str, one: impl Fn() -> f64, other: impl Fn() -> f64) {
    let mut ratios = [(); ROUNDS].map(|()| one() / other());
    ratios.sort_by(f64::total_cmp);
    println!("| {what} | {:.2} |", ratios[ROUNDS / 2]);
}

fn main() -> anyhow::Result<()> {
    let memory = Arc::new(Memory((0..SIZE).map(|at| (at % 251) as u8).collect()));
    let buffer = Buffer::new(&Settings::default())?;
    let source = buffer.attach(memory.clone())?;
    io::copy(&mut source.open(), &mut io::sink())?;
    let through = |source: &forefetch::buffer::Source, threads, length| {
        speed(threads, length, || {
            let handle = source.open();
            move |bytes: &mut [u8], offset| handle.read_at(bytes, offset).map(drop)
        })
    };
    let hits = |threads| through(&source, threads, 64 << 10);
    let copies = |threads| {
        speed(threads, 64 << 10, || {
            |bytes: &mut [u8], offset| memory.read_at(bytes, offset)
        })
    };

    println!("| speed | ratio |\n| --- | --- |");
    let before = buffer.stats();
    row(
        "hits of 64 KiB, over a copy from memory",
        || hits(1),
        || copies(1),
    );
    row(
        "those hits on two threads, over one",
        || hits(2),
        || hits(1),
    );
    row(
        "those copies on two threads, over one",
        || copies(2),
        || copies(1),
    );
    let after = buffer.stats();
    anyhow::ensure!(
        after.misses == before.misses,
        "some of the hits were misses"
    );

    let mut file = tempfile::NamedTempFile::new()?;
    file.write_all(&memory.0)?;
    file.as_file().sync_all()?;
    let cached = buffer.attach(backend::open(file.path(), &Default::default())?)?;
    for length in [4 << 10, 64 << 10] {
        row(
            &format!(
                "reads of {} KiB from a file in the page cache, over `pread`",
                length >> 10
            ),
            || through(&cached, 1, length),
            || {
                speed(1, length, || {
                    |bytes: &mut [u8], offset| file.as_file().read_exact_at(bytes, offset)
                })
            },
        );
    }
    let dropped =
        (after.posts_dropped - before.posts_dropped) as f64 / (after.hits - before.hits) as f64;
    println!(
        "\n{:.0}% of those hits were dropped from the read log.",
        100.0 * dropped
    );
    Ok(())
}
