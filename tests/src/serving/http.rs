//! As much HTTP as the tests need: one request, and a server that misbehaves to order.

use std::{
    io::{BufRead, BufReader, Read, Write},
    net::{TcpListener, TcpStream},
    ops::Range,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    thread,
};

use super::HANG;

/// The status and the body of the answer to `line`, which is a method and a path.
pub fn ask(address: &str, line: &str, headers: &str, body: &[u8]) -> (u16, String) {
    let mut stream = TcpStream::connect(address).unwrap();
    stream.set_read_timeout(Some(HANG)).unwrap();
    let length = body.len();
    let head =
        format!("{line} HTTP/1.0\r\nHost: {address}\r\nContent-Length: {length}\r\n{headers}\r\n");
    stream.write_all(&[head.as_bytes(), body].concat()).unwrap();
    let mut answer = String::new();
    stream.read_to_string(&mut answer).unwrap();
    let (head, body) = answer.split_once("\r\n\r\n").unwrap();
    (
        head.split(' ').nth(1).unwrap().parse().unwrap(),
        body.into(),
    )
}

/// A right answer for a range of `object`, with further `headers`.
pub fn partial(object: &[u8], range: Range<usize>, headers: &str) -> Vec<u8> {
    let (first, last, size) = (range.start, range.end - 1, object.len());
    let head = format!(
        "HTTP/1.1 206 Partial Content\r\nConnection: close\r\nContent-Length: {}\r\n\
         Content-Range: bytes {first}-{last}/{size}\r\n{headers}\r\n",
        range.len()
    );
    [head.as_bytes(), &object[range]].concat()
}

/// Answers one request a connection, until it is dropped.
pub struct Mock {
    /// `127.0.0.1:PORT`.
    pub address: String,
    stop: Arc<AtomicBool>,
}

impl Mock {
    /// `answer` is given a request's head and its range, and returns all that is sent back.
    pub fn start(mut answer: impl FnMut(&str, Range<usize>) -> Vec<u8> + Send + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let stop = Arc::new(AtomicBool::new(false));
        let stopped = stop.clone();
        thread::spawn(move || {
            let clients = listener.incoming().flatten();
            for mut stream in clients.take_while(|_| !stopped.load(Ordering::SeqCst)) {
                let lines = BufReader::new(&stream).lines().map_while(Result::ok);
                let head = lines
                    .take_while(|line| !line.is_empty())
                    .collect::<Vec<_>>();
                let range = head.iter().find_map(|line| {
                    let (first, last) = line.strip_prefix("range: bytes=")?.split_once('-')?;
                    Some(first.parse().ok()?..last.parse::<usize>().ok()? + 1)
                });
                if let Some(range) = range {
                    let _ = stream.write_all(&answer(&head.join("\n"), range));
                }
            }
        });
        Self { address, stop }
    }
}

impl Drop for Mock {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::SeqCst);
        let _ = TcpStream::connect(&self.address);
    }
}
