//! Saves what `hybrid` has learned, so that a later run need not start cold. A [`Model`] holds the
//! weights of its two neural networks, and perhaps a history of reads.

mod file_format;
mod recording;

use std::{
    fmt, fs,
    io::{self, Read},
    path::Path,
    sync::{Arc, LazyLock},
};

#[doc(hidden)]
pub use self::recording::Recording;
use crate::{
    address_map::{AddressError, AddressMap},
    engine::Extent,
    predict::hybrid::Weights,
    size::ByteSize,
};

/// Why a model cannot be used.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The file cannot be read or written.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The file does not begin as a model does.
    #[error("this is not a forefetch model")]
    Foreign,
    /// A later forefetch wrote it.
    #[error("the model has version {0}, and this forefetch reads up to version {known}", known = file_format::VERSION)]
    Newer(u32),
    /// The file ends too soon.
    #[error("the model is cut off after {0} bytes")]
    CutOff(usize),
    /// The content is not what was written.
    #[error("the model is damaged: {0}")]
    Damaged(&'static str),
    /// Its sizes and its history are in other blocks.
    #[error("the model was made for blocks of {model}, not of {wanted}")]
    BlockSize {
        /// The block size that it was trained with.
        model: ByteSize,
        /// The engine's.
        wanted: ByteSize,
    },
    /// Its history does not fit the profile.
    #[error("the model's history does not fit: {0}")]
    History(AddressError),
}

/// A read of a model's history, on the trace's own device.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct LoggedRead {
    pub device: u64,
    pub first: u64,
    pub count: u16,
}

/// A starting point for `hybrid`, which goes on learning and never changes the model.
#[derive(Clone, PartialEq)]
pub struct Model {
    /// Absent for a model that suits any.
    pub(crate) block_size: Option<ByteSize>,
    pub(crate) weights: Weights,
    /// Oldest first.
    pub(crate) history: Vec<LoggedRead>,
    /// Of the traces that name their files.
    pub(crate) recording: Recording,
}

impl Model {
    /// Weights trained on public traces, and no history. It is taken for any block size.
    pub fn built_in() -> Arc<Self> {
        static MODEL: LazyLock<Arc<Model>> = LazyLock::new(|| {
            let model = file_format::decode(include_bytes!("../../models/built-in.model"));
            Arc::new(Model {
                block_size: None,
                ..model.expect("the built-in model is made by `make model`")
            })
        });
        MODEL.clone()
    }

    /// A model that knows nothing.
    pub fn untrained() -> Self {
        Self {
            block_size: None,
            weights: Weights::untrained(),
            history: Vec::new(),
            recording: Recording::default(),
        }
    }

    /// Reads and checks a model's file.
    pub fn load(path: &Path) -> Result<Self, Error> {
        let (mut file, mut bytes) = (fs::File::open(path)?, Vec::new());
        // The header first, so that a large file of another kind is not read.
        file.by_ref()
            .take(file_format::HEADER_BYTES as u64)
            .read_to_end(&mut bytes)?;
        let length = file_format::longest(&bytes)?;
        file.take(length + 1 - bytes.len() as u64)
            .read_to_end(&mut bytes)?;
        file_format::decode(&bytes)
    }

    /// The content of the model's file.
    pub fn to_bytes(&self) -> Vec<u8> {
        file_format::encode(self)
    }

    /// The same weights, and no address.
    pub fn without_history(&self) -> Self {
        Self {
            block_size: self.block_size,
            weights: self.weights.clone(),
            history: Vec::new(),
            recording: Recording::default(),
        }
    }

    /// The reads of the files that its traces had names for.
    #[doc(hidden)]
    pub fn recording(&self) -> &Recording {
        &self.recording
    }

    /// For `train` to add to.
    #[doc(hidden)]
    pub fn recording_mut(&mut self) -> &mut Recording {
        &mut self.recording
    }

    /// How many reads the history has.
    pub fn history_reads(&self) -> usize {
        self.history.len()
    }

    pub(crate) fn history(
        &self,
        block_size: ByteSize,
        addresses: &mut AddressMap,
    ) -> Result<Vec<Extent>, Error> {
        if let Some(model) = self.block_size.filter(|&model| model != block_size) {
            return Err(Error::BlockSize {
                model,
                wanted: block_size,
            });
        }
        let extent = |logged: &LoggedRead| {
            let offset = logged.first.saturating_mul(block_size.0);
            let span = addresses.span(
                logged.device,
                offset,
                u64::from(logged.count) * block_size.0,
            );
            Ok(span.map_err(Error::History)?.extent)
        };
        self.history.iter().map(extent).collect()
    }
}

impl fmt::Debug for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut model = f.debug_struct("Model");
        model
            .field("block_size", &self.block_size)
            .field("history_reads", &self.history.len())
            .finish_non_exhaustive()
    }
}
