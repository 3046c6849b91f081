//! What NBD's server and client have in common.

pub mod errno;
pub mod socket;
pub mod wire;
