//! Serving, with real peers: nbdkit, QEMU, libnbd, fio, nginx and moto.

mod block_status;
mod command;
mod disk_cache;
mod faults;
mod fetching;
mod handshake;
mod images;
mod limits;
mod logs;
mod lost_writes;
mod nbd_replies;
mod nbd_source;
mod objects;
mod requests;
mod sharing;
mod slow_source;
mod soak;
mod warm_start;
mod writes;
