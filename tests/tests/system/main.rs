//! Tests that cross crates, in one program so that the models are linked once.

mod auto_budget;
mod board;
mod buffer;
mod command;
mod compare;
mod data;
mod detectors;
mod driver;
mod ending;
mod good_client;
mod hybrid;
mod library;
mod library_faults;
mod link;
mod lockstep;
mod models;
mod one_controller;
mod parameters;
mod public_formats;
mod public_traces;
mod rivals;
mod settings;
mod sizer;
mod timed;
mod window;
