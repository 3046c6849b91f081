//! From a path to its bytes, counted and decompressed.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::error::ParseError;
use super::peek::PeekReader;
use super::{Error, per_cpu};

/// A file that is opened when its turn comes, so that a trace can have thousands.
pub(super) struct Input {
    pub name: Arc<str>,
    pub size: Option<u64>,
    source: Source,
}

enum Source {
    Path(PathBuf),
    Stream(Box<dyn Read + Send>),
    /// It was looked into, and its turn had not come.
    Opened(Box<Opened>),
}

/// An input whose content can be read.
pub(super) struct Opened {
    pub name: Arc<str>,
    pub content: PeekReader,
    pub compression: Option<&'static str>,
    /// The common prefix, if it is named as one of blktrace's files.
    pub cpu_set: Option<PathBuf>,
}

impl Opened {
    /// blktrace leaves an empty file for a CPU that did no I/O.
    pub fn is_idle_cpu(&mut self) -> bool {
        self.cpu_set.is_some() && self.content.peek(1).is_empty() && self.content.is_whole()
    }
}

impl From<Opened> for Input {
    fn from(opened: Opened) -> Self {
        Self {
            name: opened.name.clone(),
            size: None,
            source: Source::Opened(Box::new(opened)),
        }
    }
}

impl Input {
    /// Fails for a missing file now, not after hours with the ones before it.
    pub fn path(path: &Path) -> Result<Self, Error> {
        if path == Path::new("-") {
            return Ok(Self::stream("standard input", io::stdin()));
        }
        let name = path.to_string_lossy().replace(char::is_control, "?").into();
        let metadata =
            fs::metadata(path).map_err(|e| ParseError::fatal(e.to_string()).in_file(&name))?;
        if metadata.is_dir() {
            return Err(ParseError::fatal("it is a folder: name the files in it").in_file(&name));
        }
        let size = metadata.is_file().then_some(metadata.len());
        Ok(Self {
            name,
            size,
            source: Source::Path(path.into()),
        })
    }

    pub fn stream(name: &str, stream: impl Read + Send + 'static) -> Self {
        Self {
            name: name.into(),
            size: None,
            source: Source::Stream(Box::new(stream)),
        }
    }

    /// `count` grows by the bytes read as stored.
    pub fn open(self, count: &Arc<AtomicU64>) -> Result<Opened, Error> {
        let failed = |error: io::Error| ParseError::from(error).in_file(&self.name);
        let (inner, cpu_set): (Box<dyn Read + Send>, _) = match self.source {
            Source::Path(path) => (
                Box::new(File::open(&path).map_err(failed)?),
                per_cpu::prefix(&path),
            ),
            Source::Stream(stream) => (stream, None),
            Source::Opened(opened) => return Ok(*opened),
        };
        let stored = PeekReader::new(Counted {
            inner,
            count: count.clone(),
        });
        let (mut content, compression) = decompress(stored).map_err(failed)?;
        if let Some(advice) = container(content.peek(512)) {
            return Err(ParseError::fatal(advice).in_file(&self.name));
        }
        Ok(Opened {
            name: self.name,
            content,
            compression,
            cpu_set,
        })
    }
}

struct Counted {
    inner: Box<dyn Read + Send>,
    count: Arc<AtomicU64>,
}

impl Read for Counted {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let read = self.inner.read(out)?;
        self.count.fetch_add(read as u64, Ordering::Relaxed);
        Ok(read)
    }
}

fn decompress(mut stored: PeekReader) -> io::Result<(PeekReader, Option<&'static str>)> {
    let (content, name) = match stored.peek(6) {
        [0x1F, 0x8B, 0x08, ..] => (
            PeekReader::new(flate2::read::MultiGzDecoder::new(stored)),
            "gzip",
        ),
        [b'B', b'Z', b'h', b'1'..=b'9', ..] => (
            PeekReader::new(bzip2::read::MultiBzDecoder::new(stored)),
            "bzip2",
        ),
        [0xFD, b'7', b'z', b'X', b'Z', 0, ..] => (
            PeekReader::new(liblzma::read::XzDecoder::new_multi_decoder(stored)),
            "xz",
        ),
        // A frame, or the skippable frame that `pzstd` starts with.
        [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => {
            let mut decoder = zstd::Decoder::new(stored)?;
            // Large traces are published with `--long`, past the decoder's default limit.
            decoder.window_log_max(if usize::BITS < 64 { 30 } else { 31 })?;
            (PeekReader::new(decoder), "zstd")
        }
        _ => return Ok((stored, None)),
    };
    Ok((content, Some(name)))
}

/// What to do with the wrappers that traces are published in.
fn container(head: &[u8]) -> Option<&'static str> {
    if matches!(head.get(257..263), Some(b"ustar\0" | b"ustar ")) && head[..100].contains(&0) {
        return Some("it is a tar archive: unpack it, or pipe `tar -xOf ARCHIVE MEMBER` to `-`");
    }
    match head {
        [b'P', b'K', 3, 4, ..] => {
            Some("it is a zip archive or a workbook: unpack it, or save the sheet as CSV")
        }
        [b'7', b'z', 0xBC, 0xAF, ..] => Some("it is a 7z archive: unpack it"),
        [0x04, 0x22, 0x4D, 0x18, ..] => Some("it is compressed with lz4: pipe `lz4 -dc` to `-`"),
        [0x1F, 0x8B, 0x08, ..] => Some("it is compressed twice: undo the outer compression"),
        [b'P', b'E', b'R', b'F', b'I', b'L', b'E', b'2', ..] => {
            Some("it is perf's binary data: pipe `perf script` to `-`")
        }
        [0x17, 0x08, 0x44, b't', b'r', b'a', b'c', ..] => {
            Some("it is trace-cmd's binary data: pipe `trace-cmd report` to `-`")
        }
        [b'P', b'M', b'L', b'_', ..] => {
            Some("it is Process Monitor's own format: save the events as CSV")
        }
        // A version such as `3.41`, and then the number 6567223.
        [_, b'.', _, _, _, _, _, _, 0x37, 0x35, 0x64, 0, ..] => {
            Some("it is a binary Darshan log: pipe `darshan-dxt-parser` to `-`")
        }
        _ => None,
    }
}
