//! Tests that cross crates, in one program so that the models are linked once.

mod buffer;
mod command;
mod data;
mod detectors;
mod driver;
mod lockstep;
mod public_traces;
