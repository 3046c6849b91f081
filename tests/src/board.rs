//! Devices on pseudo-terminals, each served by a thread for as long as a test holds it.

use std::{
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    thread::{self, JoinHandle},
    time::Duration,
};

use forefetch_sim::board::{Board, Damage, Options, Terminal, VirtualBoard};

/// A device behind a serial port. Dropping it unplugs it.
pub struct Plugged<T> {
    /// The port's name.
    pub port: PathBuf,
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<T>>,
}

impl<T: Send + 'static> Plugged<T> {
    fn new(port: PathBuf, serve: impl FnOnce(&AtomicBool) -> T + Send + 'static) -> Self {
        let stop = Arc::new(AtomicBool::new(false));
        let shared = stop.clone();
        let thread = Some(thread::spawn(move || serve(&shared)));
        Self { port, stop, thread }
    }

    /// The value of `--engine`.
    pub fn engine(&self) -> String {
        format!("uart:{}", self.port.display())
    }

    /// Stops the device, and returns what it has to tell.
    pub fn unplug(mut self) -> T {
        self.stop.store(true, Ordering::Relaxed);
        self.thread.take().unwrap().join().unwrap()
    }
}

impl<T> Drop for Plugged<T> {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
    }
}

/// A virtual board.
pub fn plug(board: &Board, options: &Options) -> Plugged<Damage> {
    let mut board = VirtualBoard::new(board, options).unwrap();
    Plugged::new(board.port().into(), move |stop| {
        board.serve(stop).unwrap();
        board.damage()
    })
}

/// Some other device, which answers what it has received since it was last asked.
pub fn fake(mut answer: impl FnMut(Vec<u8>) -> Vec<u8> + Send + 'static) -> Plugged<()> {
    let mut terminal = Terminal::new().unwrap();
    Plugged::new(terminal.port().into(), move |stop| {
        while !stop.load(Ordering::Relaxed) {
            let received = terminal.receive(Duration::from_millis(5)).unwrap();
            terminal.send(&answer(received)).unwrap();
        }
    })
}
