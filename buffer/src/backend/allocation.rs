//! Which parts of a source are holes, so that a copy can skip them.

/// One extent of [`Backend::block_status`](super::Backend::block_status).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Allocation {
    /// In bytes. It is not zero.
    pub length: u64,
    /// Whether it takes no space in the source. That alone does not say what it reads as.
    pub is_hole: bool,
    /// Whether it is known to read as zeros.
    pub is_zero: bool,
}

impl Allocation {
    /// An extent that may hold anything. This is never a wrong answer.
    pub fn data(length: u64) -> Self {
        Self {
            length,
            is_hole: false,
            is_zero: false,
        }
    }

    /// An extent that takes no space and reads as zeros.
    pub fn hole(length: u64) -> Self {
        Self {
            length,
            is_hole: true,
            is_zero: true,
        }
    }

    /// The part of consecutive extents that lies `skip` bytes in and is at most `length` long.
    #[cfg(feature = "nbd")]
    pub(crate) fn clip(extents: Vec<Self>, mut skip: u64, mut length: u64) -> Vec<Self> {
        let clip = |mut extent: Self| {
            let skipped = skip.min(extent.length);
            extent.length = (extent.length - skipped).min(length);
            (skip, length) = (skip - skipped, length - extent.length);
            (extent.length != 0).then_some(extent)
        };
        extents.into_iter().filter_map(clip).collect()
    }
}
