//! Tests that cross crates, in one program so that the models are linked once.

mod board;
mod buffer;
mod command;
mod data;
mod detectors;
mod driver;
mod link;
mod lockstep;
mod parameters;
mod public_traces;
