//! The text of strace's lines: `[PID] [TIME] NAME(ARGUMENT, ...) = RESULT`.

use crate::trace::text::clock::{seconds, time_of_day};
use crate::trace::text::number::{digits, hex};
use crate::trace::units::FixedPoint;

/// No process ID is larger, and no Unix time of a log is smaller.
const MIN_UNIX_SECONDS: u64 = 100_000_000;

#[derive(Clone, Copy)]
pub enum Timestamp {
    /// `-ttt`.
    Unix(FixedPoint),
    /// `-t` and `-tt`.
    OfDay(FixedPoint),
    /// `-r`: since the line before.
    Relative(FixedPoint),
}

/// What strace's options put before a call.
#[derive(Default)]
pub struct Prefix {
    pub pid: Option<u64>,
    pub time: Option<Timestamp>,
}

fn split_at_first(text: &[u8], ends: impl Fn(&u8) -> bool) -> (&[u8], &[u8]) {
    text.split_at(text.iter().position(ends).unwrap_or(text.len()))
}

/// The text after the first `end`.
fn past(text: &[u8], end: u8) -> &[u8] {
    split_at_first(text, |&byte| byte == end)
        .1
        .get(1..)
        .unwrap_or_default()
}

pub fn split_prefix(line: &[u8]) -> (Prefix, &[u8]) {
    let (mut prefix, mut rest) = (Prefix::default(), line);
    loop {
        rest = rest.trim_ascii_start();
        let bracketed = rest.strip_prefix(b"[pid").map(<[u8]>::trim_ascii_start);
        let is_number = |byte: &u8| byte.is_ascii_digit() || b".:".contains(byte);
        let (number, mut tail) = split_at_first(bracketed.unwrap_or(rest), |byte| !is_number(byte));
        // `-Y` adds the process's name.
        if !number.is_empty() && tail.starts_with(b"<") {
            tail = past(tail, b'>');
        }
        rest = match (rest, digits(number)) {
            (_, Some(pid)) if bracketed.is_some() => {
                prefix.pid = Some(pid);
                past(tail, b']')
            }
            // The call's number, its address, or a second time.
            ([b'[', ..], _) => past(rest, b']'),
            ([b'(', b'+', ..], _) => past(rest, b')'),
            _ if number.is_empty() || !tail.first().is_some_and(u8::is_ascii_whitespace) => {
                return (prefix, rest);
            }
            (_, Some(pid)) if pid < MIN_UNIX_SECONDS => {
                prefix.pid = Some(pid);
                tail
            }
            _ => {
                prefix.time = match seconds(number) {
                    Ok(time) if time.whole >= MIN_UNIX_SECONDS => Some(Timestamp::Unix(time)),
                    Ok(time) => Some(Timestamp::Relative(time)),
                    Err(_) => time_of_day(number).map(Timestamp::OfDay),
                };
                tail
            }
        };
    }
}

/// What a line is, after its prefix.
pub enum Body<'a> {
    /// A name, and the text after its `(`.
    Call(&'a [u8], &'a [u8]),
    /// The same, when another process's line came before the result.
    Unfinished(&'a [u8], &'a [u8]),
    /// The rest of an unfinished call.
    Resumed(&'a [u8], &'a [u8]),
    Exit,
    /// A signal, a stack frame, a dump of data, or a message of strace's.
    Notice,
    /// The traced program's own output.
    Foreign,
}

pub fn body(text: &[u8]) -> Body<'_> {
    let is_name = |byte: &u8| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_');
    if let Some(rest) = text.strip_prefix(b"<... ") {
        let (name, rest) = split_at_first(rest, |byte| !is_name(byte));
        return Body::Resumed(name, past(rest, b'>'));
    }
    match split_at_first(text, |byte| !is_name(byte)) {
        (name @ [_, ..], [b'(', rest @ ..]) if rest.ends_with(b"...>") => {
            Body::Unfinished(name, &rest[..memchr::memrchr(b'<', rest).unwrap_or(0)])
        }
        (name @ [_, ..], [b'(', rest @ ..]) => Body::Call(name, rest),
        _ if text.starts_with(b"+++ exited") || text.starts_with(b"+++ killed") => Body::Exit,
        ([], [] | [b'+' | b'-' | b'>' | b'|' | b'*' | b'%', ..]) | (b"strace", _) => Body::Notice,
        _ => Body::Foreign,
    }
}

/// The length of the `<...>` that `-y` adds to a descriptor. In a path, strace escapes `<` and `>`.
/// A socket's addresses are in square brackets, and have `->` between them.
fn annotation_length(text: &[u8]) -> usize {
    let is_path = matches!(text.get(1), Some(b'/' | b'\\'));
    let (mut angles, mut squares) = (0usize, 0usize);
    for (at, byte) in text.iter().enumerate() {
        match byte {
            b'[' if !is_path => squares += 1,
            b']' if !is_path => squares = squares.saturating_sub(1),
            b'<' if squares == 0 => angles += 1,
            b'>' if squares == 0 && angles <= 1 => return at + 1,
            b'>' if squares == 0 => angles -= 1,
            _ => {}
        }
    }
    text.len()
}

/// The items of a list, and the text after its closing bracket; `None` if it is not closed.
pub fn split_list(text: &[u8]) -> Option<(Vec<&[u8]>, &[u8])> {
    let (mut items, mut start, mut depth, mut at) = (Vec::new(), 0, 0usize, 0);
    loop {
        match text.get(at)? {
            b'"' => loop {
                at += 1;
                match text.get(at)? {
                    b'\\' => at += 1,
                    b'"' => break,
                    _ => {}
                }
            },
            // Not the shift in `1<<3`.
            b'<' if at > 0
                && text[at - 1].is_ascii_alphanumeric()
                && text.get(at + 1) != Some(&b'<') =>
            {
                at += annotation_length(&text[at..]) - 1;
            }
            b'(' | b'[' | b'{' => depth += 1,
            b')' | b']' | b'}' if depth > 0 => depth -= 1,
            end @ (b')' | b']' | b'}' | b',') if depth == 0 => {
                items.push(text[start..at].trim_ascii());
                start = at + 1;
                if *end != b',' {
                    return Some((items, &text[start..]));
                }
            }
            _ => {}
        }
        at += 1;
    }
}

/// The items of an argument such as `[3, 4]` or `{a=1, b=2}`.
pub fn items(argument: &[u8]) -> Vec<&[u8]> {
    let list = argument.get(1..).and_then(split_list);
    list.map_or(Vec::new(), |(items, _)| items)
}

/// The value of a member of `{a=1, b=2}`.
pub fn member<'a>(members: &[&'a [u8]], name: &str) -> Option<&'a [u8]> {
    members
        .iter()
        .find_map(|item| item.strip_prefix(name.as_bytes())?.strip_prefix(b"="))
}

/// The number that starts `4096`, `0x1000`, `3</a>` or `[4096] => [8192]`. None is negative.
pub fn number(text: &[u8]) -> Option<u64> {
    let text = text.strip_prefix(b"[").unwrap_or(text);
    match split_at_first(text, |byte| !byte.is_ascii_alphanumeric()).0 {
        word @ [b'0', b'x', ..] => hex(word).ok(),
        word => digits(word),
    }
}

/// Whether a set of flags has one, by its name or, after `-X raw`, by its bit.
pub fn has_flag(flags: &[u8], name: &str, bit: u64) -> bool {
    let by_bit = number(flags).filter(|_| flags.starts_with(b"0x"));
    by_bit.is_some_and(|flags| flags & bit != 0)
        || memchr::memmem::find(flags, name.as_bytes()).is_some()
}

/// A descriptor, and what `-y` says that it is.
pub struct Descriptor {
    pub number: u64,
    pub path: Option<Vec<u8>>,
}

pub fn descriptor(text: &[u8]) -> Option<Descriptor> {
    Some(Descriptor {
        number: number(text)?,
        path: annotation(text),
    })
}

/// The path in `3</a>` or `AT_FDCWD</a>`. With `-yy`, a character device is given as `char`.
pub fn annotation(text: &[u8]) -> Option<Vec<u8>> {
    let (_, rest) = split_at_first(text, |byte| !byte.is_ascii_alphanumeric() && *byte != b'_');
    let (path, detail) = split_at_first(rest.strip_prefix(b"<")?, |byte| b"<>".contains(byte));
    if detail.starts_with(b"<char") {
        return Some(b"char".into());
    }
    Some(unescape(path.strip_suffix(b" (deleted)").unwrap_or(path)))
}

/// The bytes of a quoted argument.
pub fn string(argument: &[u8]) -> Option<Vec<u8>> {
    let inner = argument.strip_prefix(b"\"")?;
    Some(unescape(&inner[..memchr::memrchr(b'"', inner)?]))
}

/// Undoes C's escapes.
fn unescape(mut text: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(text.len());
    let code = |text: &[u8], radix: u32, most: usize| {
        let figures = text
            .iter()
            .take(most)
            .map_while(|&byte| char::from(byte).to_digit(radix));
        figures.fold((0, 0), |(code, used), figure| {
            (code * radix + figure, used + 1)
        })
    };
    loop {
        let (byte, used) = match text {
            [] => return bytes,
            [b'\\', b'x', rest @ ..] => {
                let (code, used) = code(rest, 16, 2);
                (code as u8, used + 2)
            }
            [b'\\', b'0'..=b'7', ..] => {
                let (code, used) = code(&text[1..], 8, 3);
                (code as u8, used + 1)
            }
            [b'\\', letter, ..] => {
                let control = b"tnvfr".iter().position(|known| known == letter);
                (control.map_or(*letter, |at| b'\t' + at as u8), 2)
            }
            [byte, ..] => (*byte, 1),
        };
        bytes.push(byte);
        text = &text[used..];
    }
}
