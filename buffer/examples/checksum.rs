//! Reads a file on four threads through one buffer, and prints each quarter's CRC-32.
//!
//! ```sh
//! cargo run --example checksum -- FILE
//! ```

use std::{
    fs::File,
    io::{self, Read, Seek, SeekFrom},
    os::unix::fs::FileExt,
    sync::Arc,
    thread,
    time::Duration,
};

use forefetch_buffer::{
    backend::Backend,
    buffer::{Buffer, Source},
    settings::Settings,
};

/// A backend of one's own: a file that answers as if it were 20 ms away.
struct Distant {
    name: String,
    file: File,
    size: u64,
}

impl Backend for Distant {
    fn name(&self) -> &str {
        &self.name
    }

    fn size(&self) -> u64 {
        self.size
    }

    fn read_at(&self, bytes: &mut [u8], offset: u64) -> io::Result<()> {
        thread::sleep(Duration::from_millis(20));
        self.file.read_exact_at(bytes, offset)
    }
}

fn checksum(source: &Source, offset: u64, length: u64) -> io::Result<u32> {
    let mut handle = source.open();
    handle.seek(SeekFrom::Start(offset))?;
    let (mut part, mut bytes, mut sum) = (
        handle.take(length),
        vec![0; 1 << 16],
        crc32fast::Hasher::new(),
    );
    loop {
        match part.read(&mut bytes)? {
            0 => return Ok(sum.finalize()),
            count => sum.update(&bytes[..count]),
        }
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let name = std::env::args().nth(1).ok_or("name a file")?;
    let file = File::open(&name)?;
    let size = file.metadata()?.len();
    let buffer = Buffer::new(&Settings::default())?;
    let source = &buffer.attach(Arc::new(Distant { name, file, size }))?;

    let quarter = size.div_ceil(4);
    let sums = thread::scope(|scope| {
        let readers =
            [0, 1, 2, 3].map(|part| scope.spawn(move || checksum(source, part * quarter, quarter)));
        readers.map(|reader| reader.join().expect("a reader does not panic"))
    });
    for sum in sums {
        println!("{:08x}", sum?);
    }
    let stats = buffer.stats();
    println!(
        "{} hits, {} misses, {} requests",
        stats.hits, stats.misses, stats.fetches
    );
    Ok(())
}
