//! The flags of the disk cache.

use std::path::PathBuf;

use forefetch::{backend::DiskCache, size::ByteSize};

const HEADING: &str = "The disk cache";

#[derive(clap::Args)]
pub struct CacheArgs {
    /// Keep fetched data and the access history in this directory, so that the next run starts warm
    #[arg(id = "cache", long = "cache", value_name = "DIRECTORY", value_hint = clap::ValueHint::DirPath, help_heading = HEADING)]
    pub directory: Option<PathBuf>,

    /// The maximum size of the cache's files
    #[arg(long, value_name = "SIZE", value_parser = size, default_value = "10GiB", requires = "cache", help_heading = HEADING)]
    cache_size: ByteSize,
}

fn size(text: &str) -> anyhow::Result<ByteSize> {
    let (size, least) = (text.parse()?, DiskCache::MIN_SIZE);
    anyhow::ensure!(size >= least, "it is at least {least}");
    Ok(size)
}

impl CacheArgs {
    /// A cache that cannot be opened is a warning. Drop the cache before the process exits, so that
    /// what is queued is written.
    pub fn open(&self) -> Option<DiskCache> {
        DiskCache::open(self.directory.as_ref()?, self.cache_size)
            .inspect_err(|error| tracing::warn!("going on without the disk cache: {error}"))
            .ok()
    }
}
