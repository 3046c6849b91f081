//! From a path to its bytes, counted and decompressed.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::Error;
use super::error::ParseError;
use super::peek::PeekReader;

/// A file that is opened when its turn comes, so that a trace can have thousands.
pub(super) struct Input {
    pub name: Arc<str>,
    pub size: Option<u64>,
    source: Source,
}

enum Source {
    Path(PathBuf),
    Stream(Box<dyn Read + Send>),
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

    /// The content, and the name of its compression. `count` grows by the bytes read as stored.
    pub fn open(
        self,
        count: Arc<AtomicU64>,
    ) -> Result<(PeekReader, Option<&'static str>), ParseError> {
        let inner = match self.source {
            Source::Path(path) => Box::new(File::open(path)?),
            Source::Stream(stream) => stream,
        };
        let (mut content, compression) = decompress(PeekReader::new(Counted { inner, count }))?;
        match container(content.peek(512)) {
            Some(advice) => Err(ParseError::fatal(advice)),
            None => Ok((content, compression)),
        }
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
        _ => None,
    }
}
