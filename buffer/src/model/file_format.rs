//! A model's file. All numbers are little-endian.
//!
//! ```text
//! "forefetch model\n"
//! u32  version
//! u32  bytes in a block, or 0 for any
//! u32  weights
//! u32  reads of the history
//! u32  CRC-32 of the above
//! f32  each weight
//!      each read: u64 device, then u64 of the count (high 16 bits) and the first block
//! u32  CRC-32 of all the above
//! ```
//!
//! Version 2 goes on with a recording of files by name. A model without one is written as version 1.
//!
//! ```text
//! u32  files
//!      each file: u32 bytes in its name, the name, u32 ranges
//!          each range: u64 offset, u32 length
//! u32  CRC-32 of the recording
//! ```
//!
//! Every version begins with the same five fields, so that an older reader can name it.

use super::{Error, LoggedRead, Model, Recording};
use crate::{predict::hybrid::Weights, size::ByteSize};

pub const VERSION: u32 = 2;
const WITHOUT_RECORDING: u32 = 1;
pub const HEADER_BYTES: usize = MAGIC.len() + 5 * 4;
const MAGIC: &[u8] = b"forefetch model\n";
const READ_BYTES: usize = 16;
const BLOCK_BITS: u32 = 48;

pub fn encode(model: &Model) -> Vec<u8> {
    let checksum = |bytes: &mut Vec<u8>| bytes.extend(crc32fast::hash(bytes).to_le_bytes());
    let block_bytes = model.block_size.map_or(0, |size| size.0 as u32);
    let has_recording = !model.recording.is_empty();
    let header = [
        if has_recording {
            VERSION
        } else {
            WITHOUT_RECORDING
        },
        block_bytes,
        model.weights.values().count() as u32,
        model.history.len() as u32,
    ];
    let mut bytes = MAGIC.to_vec();
    bytes.extend(header.into_iter().flat_map(u32::to_le_bytes));
    checksum(&mut bytes);
    bytes.extend(model.weights.values().copied().flat_map(f32::to_le_bytes));
    for logged in &model.history {
        bytes.extend(logged.device.to_le_bytes());
        bytes.extend((u64::from(logged.count) << BLOCK_BITS | logged.first).to_le_bytes());
    }
    checksum(&mut bytes);
    if has_recording {
        bytes.extend(encode_recording(&model.recording));
    }
    bytes
}

pub fn encode_recording(recording: &Recording) -> Vec<u8> {
    let mut bytes = (recording.files().len() as u32).to_le_bytes().to_vec();
    for (name, ranges) in recording.files() {
        bytes.extend((name.len() as u32).to_le_bytes());
        bytes.extend(name.iter());
        bytes.extend((ranges.len() as u32).to_le_bytes());
        for range in ranges.iter() {
            bytes.extend(range.start.to_le_bytes());
            bytes.extend(((range.end - range.start) as u32).to_le_bytes());
        }
    }
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes
}

pub fn decode_recording(bytes: &[u8]) -> Result<Recording, Error> {
    fn take<const N: usize>(rest: &mut &[u8]) -> Option<[u8; N]> {
        rest.split_off(..N)?.try_into().ok()
    }
    let count = |rest: &mut &[u8]| take(rest).map(u32::from_le_bytes);
    let parse = || {
        let (mut rest, mut recording) = (bytes, Recording::default());
        for _ in 0..count(&mut rest)? {
            let length = count(&mut rest)? as usize;
            let name = rest.split_off(..length)?;
            for _ in 0..count(&mut rest)? {
                let start = u64::from_le_bytes(take(&mut rest)?);
                let end = start.checked_add(count(&mut rest)?.into())?;
                recording.extend(name, std::iter::once(start..end));
            }
        }
        (rest.len() == 4).then_some(recording)
    };
    (checksum_matches(bytes).then(parse).flatten()).ok_or(Error::Damaged(
        "its recording is cut off or its checksum is wrong",
    ))
}

fn checksum_matches(bytes: &[u8]) -> bool {
    bytes.split_last_chunk().is_some_and(|(content, checksum)| {
        crc32fast::hash(content) == u32::from_le_bytes(*checksum)
    })
}

/// Version, block size, weights and reads.
fn header(bytes: &[u8]) -> Result<[u32; 4], Error> {
    if bytes.is_empty() || !(bytes.starts_with(MAGIC) || MAGIC.starts_with(bytes)) {
        return Err(Error::Foreign);
    }
    let header = bytes
        .get(..HEADER_BYTES)
        .ok_or(Error::CutOff(bytes.len()))?;
    let (words, _) = header[MAGIC.len()..].as_chunks();
    let fields = std::array::from_fn(|index| u32::from_le_bytes(words[index]));
    match (checksum_matches(header), fields[0]) {
        (true, WITHOUT_RECORDING..=VERSION) => Ok(fields),
        (true, version) if version > VERSION => Err(Error::Newer(version)),
        (false, version) if version > VERSION => Err(Error::Damaged(
            "its header names a newer version, but the checksum is wrong",
        )),
        _ => Err(Error::Damaged("its header's checksum is wrong")),
    }
}

/// The most bytes that the file which begins with these can have.
pub fn longest(bytes: &[u8]) -> Result<u64, Error> {
    const LONGEST_RECORDING: u64 = 1 << 30;
    let has_recording = header(bytes)?[0] != WITHOUT_RECORDING;
    Ok(length(bytes)? as u64 + u64::from(has_recording) * LONGEST_RECORDING)
}

/// The length of the file that begins with these bytes, up to its recording.
fn length(bytes: &[u8]) -> Result<usize, Error> {
    let [_, _, weights, reads] = header(bytes)?;
    Ok(HEADER_BYTES + 4 * weights as usize + READ_BYTES * reads as usize + 4)
}

pub fn decode(bytes: &[u8]) -> Result<Model, Error> {
    let ([version, block_bytes, count, _], length) = (header(bytes)?, length(bytes)?);
    if bytes.len() < length {
        return Err(Error::CutOff(bytes.len()));
    }
    let (bytes, rest) = bytes.split_at(length);
    if version == WITHOUT_RECORDING && !rest.is_empty() {
        return Err(Error::Damaged("there is more after its end"));
    }
    if !checksum_matches(bytes) {
        return Err(Error::Damaged("its checksum is wrong"));
    }

    let (values, reads) = bytes[HEADER_BYTES..length - 4].split_at(4 * count as usize);
    let mut weights = Weights::untrained();
    for (weight, value) in weights.values_mut().zip(values.as_chunks().0) {
        *weight = f32::from_le_bytes(*value);
    }
    if weights.values().count() != count as usize
        || !weights.values().all(|weight| weight.abs() < 1e3)
    {
        return Err(Error::Damaged("its weights are not a network's"));
    }
    let read = |words: &[[u8; 8]]| {
        let (device, packed) = (u64::from_le_bytes(words[0]), u64::from_le_bytes(words[1]));
        LoggedRead {
            device,
            first: packed & ((1 << BLOCK_BITS) - 1),
            count: (packed >> BLOCK_BITS) as u16,
        }
    };
    let history: Vec<_> = reads.as_chunks().0.chunks_exact(2).map(read).collect();
    if history.iter().any(|logged| logged.count == 0) {
        return Err(Error::Damaged("its history has an empty read"));
    }
    Ok(Model {
        block_size: (block_bytes != 0).then_some(ByteSize(block_bytes.into())),
        weights,
        history,
        recording: match version {
            WITHOUT_RECORDING => Recording::default(),
            _ => decode_recording(rest)?,
        },
    })
}
