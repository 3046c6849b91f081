//! A run, as the files that it read and the ranges of each, both in their order.
//!
//! Files are known by name and ranges are in bytes, so a [`Recording`] fits the next mount of the
//! same tree, whatever it opens first and whatever its block size.

use std::{ops::Range, sync::Arc};

use hashbrown::HashMap;

use super::{Error, file_format};

/// 16 MiB of memory in all.
const MAX_RANGES: usize = 1 << 20;
const RANGES_OF_A_FILE: usize = 1 << 16;
/// Neighbouring reads are joined up to this length, so that a reader's progress can be followed.
const LONGEST_RANGE: u64 = 1 << 20;

type Path = Arc<[u8]>;
type Ranges = Arc<Vec<Range<u64>>>;

/// What a run has read. When it is full, later reads are left out.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Recording {
    files: Vec<(Path, Ranges)>,
    positions: HashMap<Path, usize>,
    range_count: usize,
}

fn append(ranges: &mut Vec<Range<u64>>, read: Range<u64>) {
    let has_room = ranges.len() < RANGES_OF_A_FILE;
    match ranges.last_mut() {
        Some(last)
            if (last.start..=last.end).contains(&read.start)
                && read.end - last.start <= LONGEST_RANGE =>
        {
            last.end = last.end.max(read.end);
        }
        _ if has_room => ranges.push(read),
        _ => {}
    }
}

impl Recording {
    /// The most files that it holds.
    pub const MAX_FILES: usize = 1 << 17;

    /// Reads what [`Self::to_bytes`] wrote.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Error> {
        file_format::decode_recording(bytes)
    }

    /// As in a model's file, with a checksum.
    pub fn to_bytes(&self) -> Vec<u8> {
        file_format::encode_recording(self)
    }

    /// Adds reads of a file, which keeps the place of its first read.
    pub fn extend(&mut self, path: &[u8], reads: impl IntoIterator<Item = Range<u64>>) {
        let pieces = reads.into_iter().flat_map(|read| {
            let starts = read
                .clone()
                .step_by(LONGEST_RANGE as usize)
                .take(RANGES_OF_A_FILE);
            starts.map(move |start| start..start.saturating_add(LONGEST_RANGE).min(read.end))
        });
        for piece in pieces {
            let position = self
                .positions
                .get(path)
                .copied()
                .unwrap_or(self.files.len());
            if position == Self::MAX_FILES || self.range_count == MAX_RANGES {
                return;
            }
            if position == self.files.len() {
                let path = Path::from(path);
                self.positions.insert(path.clone(), position);
                self.files.push((path, Ranges::default()));
            }
            let ranges = Arc::make_mut(&mut self.files[position].1);
            self.range_count -= ranges.len();
            append(ranges, piece);
            self.range_count += ranges.len();
        }
    }

    /// Each file's name and ranges.
    pub fn files(&self) -> impl ExactSizeIterator<Item = (&Path, &Ranges)> {
        self.files.iter().map(|(path, ranges)| (path, ranges))
    }

    /// Whether it has no read.
    pub fn is_empty(&self) -> bool {
        self.files.is_empty()
    }

    /// This run, and then the files that only an earlier one read.
    pub fn after(mut self, earlier: &Self) -> Self {
        for (path, ranges) in &earlier.files {
            if !self.positions.contains_key(path) {
                self.extend(path, ranges.iter().cloned());
            }
        }
        self
    }

    /// One file's ranges.
    pub fn ranges(&self, path: &[u8]) -> Option<Ranges> {
        Some(self.files[*self.positions.get(path)?].1.clone())
    }
}
