//! Tests that cross crates, in one program so that the models are linked once.

mod buffer;
mod command;
mod compare;
mod data;
mod detectors;
mod driver;
mod hybrid;
mod lockstep;
mod models;
mod public_traces;
mod timed;
