//! Writes fetched bytes to the cache without keeping a reader waiting. Any thread adds to the
//! bounded [`WriteQueue`]. One thread appends what is queued to the newest segment, and evicts the
//! least recently used segments to stay within the size.

use std::{
    collections::BTreeSet,
    fs, io,
    ops::Range,
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
        mpsc,
    },
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use super::{
    Digest,
    index::Index,
    segment::{self, CHUNK_BYTES, ENTRY_BYTES, Entry, Segment},
};
use crate::sync::spawn;

/// What the disk is too slow for beyond this is not cached.
const MAX_QUEUED_BYTES: usize = 64 << 20;
/// Beyond this, long reads wait for the disk before they start, but only for so long. The rest of the
/// queue is room for the reads that are under way.
const BACKLOG: (usize, Duration) = (16 << 20, Duration::from_millis(500));
const LONG_READ_BYTES: usize = 128 << 10;
/// A chunk counts as at least this much of the size, which bounds the memory of the index.
const MIN_CHARGE: u64 = 4 << 10;
/// One eviction frees about this part of the cache. Each segment holds a file descriptor.
const SEGMENTS: u64 = 64;
/// A segment takes at least a chunk, and positions in it have 32 bits.
const SEGMENT_BYTES: Range<u64> = 2 * CHUNK_BYTES..2 << 30;
/// After a failed write, as on a full disk, nothing is written for so long.
const PAUSE: Duration = Duration::from_secs(30);

enum Job {
    Write(Digest, u64, Vec<u8>),
    /// Is answered by being dropped.
    Flush(mpsc::Sender<()>),
    Stop,
}

pub struct WriteQueue {
    jobs: mpsc::Sender<Job>,
    bytes: AtomicUsize,
}

fn queue_charge(bytes: &[u8]) -> usize {
    bytes.len() + 2 * size_of::<Job>()
}

impl WriteQueue {
    /// Whether a read of this length should wait for the disk to catch up.
    pub fn holds_back(&self, length: usize) -> bool {
        length >= LONG_READ_BYTES && self.bytes.load(Relaxed) > BACKLOG.0
    }

    pub fn wait_for_room(&self, length: usize) {
        let began = Instant::now();
        while self.holds_back(length) && began.elapsed() < BACKLOG.1 {
            thread::sleep(BACKLOG.1 / 100);
        }
    }

    /// Never waits.
    pub fn offer(&self, key: Digest, offset: u64, bytes: &[u8]) {
        let fits =
            |queued| Some(queued + queue_charge(bytes)).filter(|&sum| sum <= MAX_QUEUED_BYTES);
        match self.bytes.fetch_update(Relaxed, Relaxed, fits) {
            Ok(_) => drop(self.jobs.send(Job::Write(key, offset, bytes.to_vec()))),
            Err(_) => tracing::debug!(
                offset,
                length = bytes.len(),
                "not cached: the queue is full"
            ),
        }
    }

    pub fn flush(&self) {
        let (done, wait) = mpsc::channel();
        drop(self.jobs.send(Job::Flush(done)));
        let _ = wait.recv();
    }

    /// Ends the thread once it has written what is queued.
    pub fn stop(&self) {
        let _ = self.jobs.send(Job::Stop);
    }
}

/// A segment, and how much of it is used.
struct Usage {
    segment: Arc<Segment>,
    data_bytes: u64,
    entries: u64,
}

fn charge(data_bytes: u64, entries: u64) -> u64 {
    (data_bytes + entries * ENTRY_BYTES as u64).max(entries * MIN_CHARGE)
}

impl Usage {
    fn charge(&self) -> u64 {
        charge(self.data_bytes, self.entries)
    }
}

struct Writer {
    folder: PathBuf,
    size: u64,
    index: Arc<Index>,
    /// Oldest first.
    segments: Vec<Usage>,
    /// The last segment's index file, while that segment is appended to.
    open_index: Option<fs::File>,
    next_number: u32,
}

/// Loads the segments in `folder`, and starts the thread.
pub fn start(
    folder: &Path,
    size: u64,
) -> io::Result<(Arc<Index>, Arc<WriteQueue>, JoinHandle<()>)> {
    let index = Arc::new(Index::new(folder.into()));
    let mut writer = Writer {
        folder: folder.into(),
        size,
        index: index.clone(),
        segments: Vec::new(),
        open_index: None,
        next_number: 0,
    };
    writer.load()?;
    let (jobs, receiver) = mpsc::channel();
    let queue = Arc::new(WriteQueue {
        jobs,
        bytes: 0.into(),
    });
    let own_queue = queue.clone();
    let thread = spawn("forefetch-cache", move || writer.run(&receiver, &own_queue))?;
    Ok((index, queue, thread))
}

impl Writer {
    fn load(&mut self) -> io::Result<()> {
        let mut numbers = BTreeSet::new();
        for file in fs::read_dir(&self.folder)? {
            numbers.extend(file?.file_name().to_str().and_then(segment::number));
        }
        let mut damaged = 0;
        for number in numbers {
            self.next_number = number.wrapping_add(1);
            match self.load_segment(number) {
                Ok(entries) => damaged += entries,
                // Without one of its files, it was being created or deleted.
                Err(error) if error.kind() == io::ErrorKind::NotFound => {
                    segment::delete(&self.folder, number)?
                }
                Err(error) => return Err(error),
            }
        }
        if damaged != 0 {
            let folder = self.folder.display();
            tracing::warn!("{folder} is damaged: {damaged} entries are ignored");
        }
        self.make_room(0)
    }

    /// Returns how many of its entries are damaged.
    fn load_segment(&mut self, number: u32) -> io::Result<u64> {
        let (segment, index_file) = Segment::open(&self.folder, number, false)?;
        let (data_bytes, segment) = (segment.data.metadata()?.len(), Arc::new(segment));
        let (mut entries, mut damaged) = (0, 0);
        segment::read_entries(&index_file, |entry| {
            entries += 1;
            match entry {
                Some(entry)
                    if u64::from(entry.position) + u64::from(entry.length) <= data_bytes =>
                {
                    self.index.insert(entry, &segment)
                }
                _ => damaged += 1,
            }
        })?;
        // New chunks must not take the place of lost ones that an entry still names.
        self.open_index = (damaged == 0).then_some(index_file);
        self.segments.push(Usage {
            segment,
            data_bytes,
            entries,
        });
        Ok(damaged)
    }

    fn run(mut self, jobs: &mpsc::Receiver<Job>, queue: &WriteQueue) {
        let mut failed_at = None::<Instant>;
        for job in jobs {
            match job {
                Job::Write(key, offset, bytes) => {
                    if failed_at.is_none_or(|time| time.elapsed() > PAUSE)
                        && let Err(error) = self.write(key, offset, &bytes)
                    {
                        failed_at = Some(Instant::now());
                        let (folder, pause) = (self.folder.display(), PAUSE.as_secs());
                        tracing::warn!(
                            "{folder}: cannot write, so nothing is cached for {pause} s: {error}"
                        );
                    }
                    queue.bytes.fetch_sub(queue_charge(&bytes), Relaxed);
                }
                Job::Flush(done) => drop(done),
                Job::Stop => break,
            }
        }
        self.segments.iter().for_each(|it| it.segment.save_time());
    }

    /// Appends what the cache lacks of these bytes.
    fn write(&mut self, key: Digest, offset: u64, bytes: &[u8]) -> io::Result<()> {
        for mut gap in self.index.gaps(key, offset..offset + bytes.len() as u64) {
            while !gap.is_empty() {
                let length = (CHUNK_BYTES - gap.start % CHUNK_BYTES).min(gap.end - gap.start);
                self.append(
                    key,
                    gap.start,
                    &bytes[(gap.start - offset) as usize..][..length as usize],
                )?;
                gap.start += length;
            }
        }
        Ok(())
    }

    fn append(&mut self, key: Digest, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let needed = charge(bytes.len() as u64, 1);
        self.make_room(needed)?;
        let limit = (self.size / SEGMENTS).clamp(SEGMENT_BYTES.start, SEGMENT_BYTES.end);
        let has_room = |last: &Usage| last.charge() + needed <= limit;
        let index_file = match self.open_index.take() {
            Some(file) if self.segments.last().is_some_and(has_room) => file,
            _ => self.add_segment()?,
        };
        let (index_file, last) = (self.open_index.insert(index_file), self.segments.len() - 1);
        let last = &mut self.segments[last];
        let entry = Entry {
            key,
            offset,
            position: last.data_bytes as u32,
            length: bytes.len() as u32,
            checksum: segment::checksum(key, offset, bytes),
        };
        // The data goes first, so that a kill leaves no entry without it. What a failed write leaves
        // is overwritten by the next.
        last.segment.data.write_all_at(bytes, last.data_bytes)?;
        index_file.write_all_at(&entry.encode(), last.entries * ENTRY_BYTES as u64)?;
        last.data_bytes += bytes.len() as u64;
        last.entries += 1;
        last.segment.touch();
        self.index.insert(entry, &last.segment);
        Ok(())
    }

    /// Returns its index file.
    fn add_segment(&mut self) -> io::Result<fs::File> {
        while self
            .segments
            .iter()
            .any(|it| it.segment.number == self.next_number)
        {
            self.next_number = self.next_number.wrapping_add(1);
        }
        let (segment, index_file) = Segment::open(&self.folder, self.next_number, true)?;
        self.next_number = self.next_number.wrapping_add(1);
        self.segments.push(Usage {
            segment: Arc::new(segment),
            data_bytes: 0,
            entries: 0,
        });
        Ok(index_file)
    }

    fn make_room(&mut self, needed: u64) -> io::Result<()> {
        while self.segments.iter().map(Usage::charge).sum::<u64>() + needed > self.size
            && let Some(oldest) =
                (0..self.segments.len()).min_by_key(|&at| self.segments[at].segment.used_at())
        {
            let number = self.segments[oldest].segment.number;
            segment::delete(&self.folder, number)?;
            self.index.remove_segment(number);
            self.segments.remove(oldest);
            self.open_index.take_if(|_| oldest == self.segments.len());
        }
        Ok(())
    }
}
