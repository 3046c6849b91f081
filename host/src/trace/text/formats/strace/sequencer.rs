//! Puts a log's lines in an order in which they can be applied.
//!
//! It joins the two halves of a call that another process's line has interrupted. And a child can
//! run before the `clone` that made it has returned, so its lines are held back until that says
//! whose descriptors it has.

use std::collections::{HashMap, VecDeque};

use super::calls::{Call, Kernel, Kind};
use super::syntax::{Body, body, descriptor, number, split_list};
use crate::trace::error::{ParseError, quote};
use crate::trace::reader::Context;
use crate::trace::units::FixedPoint;
use crate::trace::{Op, Reason};

/// The first process. On standard error, its lines have no ID until there is a second.
const ROOT: u64 = 0;
/// How many lines wait for a `clone` to return. A child gets no further than its `execve`, or a
/// few time slices.
const MAX_DEFERRED: usize = 4096;

/// A line, with its prefix read.
pub struct Line {
    pub pid: Option<u64>,
    pub time: Option<FixedPoint>,
    pub text: Vec<u8>,
}

/// The first half of a call.
struct Unfinished {
    kind: Kind,
    time: Option<FixedPoint>,
    text: Vec<u8>,
}

pub struct Sequencer {
    pub kernel: Kernel,
    /// The last process that strace said it had attached to, which is not the first.
    pub attached: Option<u64>,
    root_pid: Option<u64>,
    unfinished: HashMap<u64, Unfinished>,
    /// The lines of tasks whose parent is not yet known.
    deferred: Vec<Line>,
    ready: VecDeque<Line>,
}

impl Default for Sequencer {
    fn default() -> Self {
        let mut kernel = Kernel::default();
        kernel.tasks.add(ROOT);
        Self {
            kernel,
            attached: None,
            root_pid: None,
            unfinished: HashMap::new(),
            deferred: Vec::new(),
            ready: VecDeque::new(),
        }
    }
}

impl Sequencer {
    pub fn push(&mut self, line: Line, context: &mut Context) -> Result<(), ParseError> {
        self.ready.push_back(line);
        self.drain(true, context)
    }

    /// Applies the lines that still wait, as no `clone` will return any more.
    pub fn finish(&mut self, context: &mut Context) -> Result<(), ParseError> {
        self.retry_deferred();
        self.drain(false, context)
    }

    /// The task of a line; `None` if it may be the child of a `clone` that has not returned.
    fn task(&mut self, line: &Line, can_wait: bool) -> Option<u64> {
        let tasks = &mut self.kernel.tasks;
        let Some(pid) = line.pid else {
            return Some(tasks.only().unwrap_or(ROOT));
        };
        if self.root_pid == Some(pid) {
            return Some(ROOT);
        }
        if tasks.contains(pid) {
            return Some(pid);
        }
        let is_forking = self.unfinished.values().any(|call| call.kind == Kind::Fork);
        let is_root = self.root_pid.is_none()
            && self.attached != Some(pid)
            && (!is_forking || matches!(body(&line.text), Body::Resumed(..)))
            && self.deferred.iter().all(|other| other.pid != line.pid);
        if is_root {
            self.root_pid = Some(pid);
            return Some(ROOT);
        }
        if is_forking && can_wait {
            return None;
        }
        tasks.add(pid);
        Some(pid)
    }

    /// Puts the deferred lines before all others, to be tried again.
    fn retry_deferred(&mut self) {
        for line in self.deferred.drain(..).rev() {
            self.ready.push_front(line);
        }
    }

    fn drain(&mut self, mut can_wait: bool, context: &mut Context) -> Result<(), ParseError> {
        while let Some(line) = self.ready.pop_front() {
            match self.task(&line, can_wait) {
                Some(task) => self.apply(task, &line, context)?,
                None => self.deferred.push(line),
            }
            if self.deferred.len() == MAX_DEFERRED {
                can_wait = false;
                self.retry_deferred();
            }
        }
        Ok(())
    }

    fn apply(&mut self, task: u64, line: &Line, context: &mut Context) -> Result<(), ParseError> {
        let body = body(&line.text);
        let kind = match body {
            Body::Call(name, _) | Body::Unfinished(name, _) | Body::Resumed(name, _) => {
                Kind::of(name)
            }
            _ => None,
        };
        match (body, kind) {
            (Body::Call(_, text), Some(kind)) => return self.call(kind, task, line.time, text, context),
            // Another thread can be given the number before `close` returns.
            (Body::Unfinished(_, text), Some(Kind::Close)) => {
                number(text).inspect(|&number| self.kernel.tasks.close(task, number));
            }
            (Body::Unfinished(_, text), Some(kind)) => {
                let (time, text) = (line.time, text.into());
                self.unfinished.insert(task, Unfinished { kind, time, text });
            }
            (Body::Resumed(_, rest), Some(kind)) => match self.unfinished.remove(&task) {
                Some(first) if first.kind == kind => {
                    let text = [first.text.trim_ascii_end(), rest].concat();
                    return self.call(kind, task, first.time, &text, context);
                }
                // A thread that calls `execve` takes its process's ID.
                _ if kind == Kind::Exec => self.kernel.tasks.exec(task),
                _ if kind.moves_data() => context.warn(
                    "a call is resumed whose first half is not in the log, so it is left out and later offsets may be wrong",
                ),
                _ => {}
            },
            (Body::Exit, _) => {
                self.kernel.tasks.exit(task);
                if task == ROOT {
                    // Its ID may be given to another.
                    self.root_pid = Some(ROOT);
                }
                self.unfinished.remove(&task);
                self.retry_deferred();
            }
            _ => {}
        }
        context.skip(if kind.is_some() {
            Reason::OtherEvent
        } else {
            Reason::NotReadOrWrite
        });
        Ok(())
    }

    fn call(
        &mut self,
        kind: Kind,
        task: u64,
        time: Option<FixedPoint>,
        text: &[u8],
        context: &mut Context,
    ) -> Result<(), ParseError> {
        if kind == Kind::Fork {
            self.retry_deferred();
        }
        let malformed = || {
            ParseError::record(format!(
                "{} is not a whole call: if the program's output is mixed in, give strace -o FILE",
                quote(text)
            ))
        };
        let split = split_list(text).and_then(|(arguments, rest)| {
            Some((
                arguments,
                rest.trim_ascii_start()
                    .strip_prefix(b"=")?
                    .trim_ascii_start(),
            ))
        });
        let Some((arguments, result)) = split else {
            // On standard error, what a program writes there lands inside the call that writes it.
            if kind == Kind::Transfer(Op::Write)
                && descriptor(text).is_some_and(|d| matches!(d.number, 1 | 2))
            {
                context.skip(Reason::NotStorage);
                return Ok(());
            }
            return Err(malformed());
        };
        let value = match (number(result), result) {
            (Some(value), _) => value,
            (None, [b'-' | b'?', ..]) => {
                context.skip(if kind.moves_data() {
                    Reason::Failed
                } else {
                    Reason::NotReadOrWrite
                });
                return Ok(());
            }
            (None, _) => return Err(malformed()),
        };
        let call = Call {
            task,
            time,
            arguments,
            result,
            value,
        };
        self.kernel
            .apply(kind, &call, context)
            .ok_or_else(malformed)
    }
}
