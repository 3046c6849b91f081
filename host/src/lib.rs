//! A prefetcher for slow block storage.
