//! What NBD's server and client have in common.

pub mod socket;
pub mod wire;
