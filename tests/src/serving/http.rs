//! As much HTTP as the tests need: one request, and a server that misbehaves to order.

use std::{
    io::{BufRead, BufReader, Read, Write},
    iter,
    net::{Shutdown, TcpListener, TcpStream},
    ops::Range,
    sync::{
        Arc, Mutex,
        atomic::{AtomicUsize, Ordering::SeqCst},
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

/// A request as a [`Mock`] has received it.
#[derive(Clone, Debug)]
pub struct Request {
    /// The request line and the headers.
    pub head: String,
    /// The path and the query.
    pub target: String,
    #[allow(missing_docs)]
    pub body: String,
    /// Which of the mock's connections it came on.
    pub connection: usize,
}

impl Request {
    fn read(stream: &mut impl BufRead, connection: usize) -> Option<Self> {
        let lines = stream.lines().map_while(Result::ok);
        let lines: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
        let mut request = Self {
            target: lines.first()?.split(' ').nth(1)?.into(),
            head: lines.join("\n"),
            body: String::new(),
            connection,
        };
        let length = request
            .header("content-length")
            .map_or(0, |it| it.parse().unwrap());
        stream.take(length).read_to_string(&mut request.body).ok()?;
        Some(request)
    }

    /// The value of a header, whose name is in lower case.
    pub fn header(&self, name: &str) -> Option<&str> {
        let mut lines = self.head.lines();
        lines.find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
    }

    /// The bytes that it asks for.
    pub fn range(&self) -> Option<Range<usize>> {
        let (first, last) = self
            .header("range")?
            .strip_prefix("bytes=")?
            .split_once('-')?;
        Some(first.parse().ok()?..last.parse::<usize>().ok()? + 1)
    }
}

/// What a [`Mock`] sends. Nothing makes its parts agree.
pub struct Reply {
    status: u16,
    headers: Vec<(String, String)>,
    /// Its pieces are made as they are sent, so they may be slow or endless.
    body: Box<dyn Iterator<Item = Vec<u8>>>,
}

impl Reply {
    /// With a `Content-Length`.
    pub fn new(status: u16, body: impl Into<Vec<u8>>) -> Self {
        let body = body.into();
        Self {
            status,
            headers: vec![("Content-Length".into(), body.len().to_string())],
            body: Box::new(iter::once(body)),
        }
    }

    /// Closes the connection without a word.
    pub fn none() -> Self {
        Self::new(0, "")
    }

    /// A 302.
    pub fn redirect(location: &str) -> Self {
        Self::new(302, "").with("Location", location)
    }

    /// A right reply with a range of `object`, whose ETag is `"one"`.
    pub fn part(object: &[u8], range: Range<usize>) -> Self {
        let label = format!("bytes {}-{}/{}", range.start, range.end - 1, object.len());
        let reply = Self::new(206, &object[range]).with("Content-Range", label);
        reply.with("ETag", "\"one\"")
    }

    /// The right reply to `request`.
    pub fn to(request: &Request, object: &[u8]) -> Self {
        match request.range() {
            Some(range) if range.start >= object.len() => Self::new(416, ""),
            Some(range) => Self::part(object, range.start..range.end.min(object.len())),
            None => Self::new(200, object).with("ETag", "\"one\""),
        }
    }

    /// An error of S3, which quotes the request as S3 does.
    pub fn s3_error(request: &Request, status: u16, code: &str) -> Self {
        let quote = request.head.replace('&', "&amp;");
        Self::new(
            status,
            format!("<Error><Code>{code}</Code><Message>{quote}</Message></Error>"),
        )
    }

    /// Sets a header.
    pub fn with(self, name: &str, value: impl ToString) -> Self {
        let mut reply = self.without(name);
        reply.headers.push((name.into(), value.to_string()));
        reply
    }

    /// Removes a header.
    pub fn without(mut self, name: &str) -> Self {
        self.headers.retain(|(other, _)| other != name);
        self
    }

    /// Changes the status alone.
    pub fn status(self, status: u16) -> Self {
        Self { status, ..self }
    }

    /// Replaces the body by what `change` makes of it.
    pub fn body<I>(self, change: impl FnOnce(Vec<u8>) -> I) -> Self
    where
        I: IntoIterator<Item = Vec<u8>, IntoIter: 'static>,
    {
        let body = Box::new(change(self.body.collect::<Vec<_>>().concat()).into_iter());
        Self { body, ..self }
    }

    /// Frames each piece of the body as a chunk (RFC 9112, 7.1).
    pub fn chunked(self) -> Self {
        let reply = self
            .without("Content-Length")
            .with("Transfer-Encoding", "chunked");
        let chunk = |piece: Vec<u8>| {
            [format!("{:x}\r\n", piece.len()).as_bytes(), &piece, b"\r\n"].concat()
        };
        let body = Box::new(reply.body.chain([Vec::new()]).map(chunk));
        Self { body, ..reply }
    }

    /// Ends the body by closing the connection (RFC 9112, 6.3).
    pub fn until_close(self) -> Self {
        self.without("Content-Length").with("Connection", "close")
    }

    /// Closes the connection after so many bytes of the body.
    pub fn cut(self, count: usize) -> Self {
        let reply = self.with("Connection", "close");
        reply.body(|body| [body[..count.min(body.len())].to_vec()])
    }

    /// Returns whether the connection stays open.
    fn send(mut self, mut stream: &TcpStream) -> bool {
        let line = |(name, value): &(String, String)| format!("{name}: {value}\r\n");
        let headers: String = self.headers.iter().map(line).collect();
        let head = format!("HTTP/1.1 {} Status\r\n{headers}\r\n", self.status);
        self.status != 0
            && stream.write_all(head.as_bytes()).is_ok()
            && self.body.all(|piece| stream.write_all(&piece).is_ok())
            && !headers.contains("Connection: close")
    }
}

type Script = Arc<dyn Fn(&Request) -> Reply + Send + Sync>;

/// An HTTP/1.1 server on loopback that follows a script, until it is dropped.
pub struct Mock {
    /// `http://127.0.0.1:PORT`.
    pub url: String,
    state: Arc<Mutex<State>>,
    listening: Option<thread::JoinHandle<()>>,
}

struct State {
    /// `None` ends the server.
    script: Option<Script>,
    requests: Vec<Request>,
    connections: Vec<TcpStream>,
    closed: usize,
}

impl Mock {
    /// Each connection has a thread that calls `script`.
    pub fn start(script: impl Fn(&Request) -> Reply + Send + Sync + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let state = Arc::new(Mutex::new(State {
            script: Some(Arc::new(script)),
            requests: Vec::new(),
            connections: Vec::new(),
            closed: 0,
        }));
        let shared = state.clone();
        let listening = thread::spawn(move || {
            for (number, stream) in listener.incoming().flatten().enumerate() {
                let mut state = shared.lock().unwrap();
                if state.script.is_none() {
                    return;
                }
                state.connections.push(stream.try_clone().unwrap());
                let shared = shared.clone();
                thread::spawn(move || converse(&stream, number, &shared));
            }
        });
        let listening = Some(listening);
        Self {
            url,
            state,
            listening,
        }
    }

    /// Follows another script from now on.
    pub fn change(&self, script: impl Fn(&Request) -> Reply + Send + Sync + 'static) {
        self.state.lock().unwrap().script = Some(Arc::new(script));
    }

    /// Answers the next `count` requests by `script`, and then goes on as before.
    pub fn next(&self, count: usize, script: impl Fn(&Request) -> Reply + Send + Sync + 'static) {
        let usual = self.state.lock().unwrap().script.clone().unwrap();
        let seen = AtomicUsize::new(0);
        self.change(move |request| match seen.fetch_add(1, SeqCst) < count {
            true => script(request),
            false => usual(request),
        });
    }

    /// The requests so far.
    pub fn requests(&self) -> Vec<Request> {
        self.state.lock().unwrap().requests.clone()
    }

    /// How many connections have ended.
    pub fn closed(&self) -> usize {
        self.state.lock().unwrap().closed
    }
}

fn converse(stream: &TcpStream, number: usize, state: &Mutex<State>) {
    let _ = stream.set_nodelay(true);
    let mut reader = BufReader::new(stream);
    while let Some(request) = Request::read(&mut reader, number) {
        let script = {
            let mut state = state.lock().unwrap();
            state.requests.push(request.clone());
            state.script.clone()
        };
        if !script.is_some_and(|script| script(&request).send(stream)) {
            break;
        }
    }
    let _ = stream.shutdown(Shutdown::Both);
    state.lock().unwrap().closed += 1;
}

impl Drop for Mock {
    fn drop(&mut self) {
        let mut state = self.state.lock().unwrap();
        state.script = None;
        for connection in state.connections.drain(..) {
            let _ = connection.shutdown(Shutdown::Both);
        }
        drop(state);
        let _ = TcpStream::connect(self.url.trim_start_matches("http://"));
        let _ = self.listening.take().map(thread::JoinHandle::join);
    }
}
