//! Serving, with real peers: nbdkit, QEMU, libnbd, fio, nginx and moto.

mod command;
mod faults;
mod fetching;
mod handshake;
mod images;
mod limits;
mod logs;
mod nbd_source;
mod objects;
mod requests;
mod writes;
