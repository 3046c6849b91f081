//! The server's side of the fixed newstyle handshake. There is one export, with the empty name.

use std::io::{self, Read, Write};

use super::reply::ALLOCATION_CONTEXT;
use crate::backend::Backend;
use crate::protocol::wire::{
    self, Fields, allocation, answer, export, greeting, info, option, violation,
};

/// Room for the longest name, and for more requests for information than there are.
const LONGEST_OPTION: u32 = 2 * wire::LONGEST_STRING as u32;
const PREFERRED_BLOCK: u32 = 4096;
const BAD_LENGTHS: &[u8] = b"the option's lengths do not add up";
const NO_SUCH_EXPORT: &str = "the only export is the one with the empty name";

/// What a client has chosen.
#[derive(Clone, Copy, Default)]
pub struct Negotiated {
    pub is_structured: bool,
    /// Whether it has selected `base:allocation`.
    pub has_allocation: bool,
}

/// Answers options until the client enters transmission, or gives up in good order.
pub fn negotiate(
    stream: &mut (impl Read + Write),
    backend: &dyn Backend,
) -> io::Result<Option<Negotiated>> {
    let offered = greeting::FIXED_NEWSTYLE | greeting::NO_ZEROES;
    let hello = [
        &wire::GREETING[..],
        wire::OPTION_MAGIC,
        &offered.to_be_bytes(),
    ];
    stream.write_all(&hello.concat())?;
    let taken = stream.u32()?;
    if taken & !u32::from(offered) != 0 {
        return Err(violation("it answers the greeting with unknown flags"));
    }

    let mut negotiated = Negotiated::default();
    loop {
        if &stream.array()? != wire::OPTION_MAGIC {
            return Err(violation("an option has the wrong magic number"));
        }
        let (chosen, length) = (stream.u32()?, stream.u32()?);
        if chosen == option::EXPORT_NAME {
            // This option has no way to say no.
            if length != 0 {
                return Err(violation(format!("it names an export: {NO_SUCH_EXPORT}")));
            }
            let mut description = describe(backend);
            if taken & u32::from(greeting::NO_ZEROES) == 0 {
                description.extend([0; wire::PADDING]);
            }
            return stream.write_all(&description).map(|()| Some(negotiated));
        }
        let data = if length <= LONGEST_OPTION {
            Some(stream.vector(length)?)
        } else {
            stream.discard(length).map(|()| None)?
        };

        let mut reply = |kind: u32, data: &[u8]| {
            let parts = [
                &wire::OPTION_REPLY_MAGIC.to_be_bytes()[..],
                &chosen.to_be_bytes(),
                &kind.to_be_bytes(),
                &wire::string(data),
            ];
            stream.write_all(&parts.concat())
        };
        // Also one that fails replaces the earlier selection.
        negotiated.has_allocation &= chosen != option::SET_META_CONTEXT;
        match (chosen, data.as_deref()) {
            (option::ABORT, _) => {
                // The client need not wait for this.
                let _ = reply(answer::ACK, &[]);
                return Ok(None);
            }
            (option::LIST, Some([])) => {
                reply(answer::SERVER, &0u32.to_be_bytes())?;
                reply(answer::ACK, &[])?;
            }
            (option::STRUCTURED_REPLY, Some([])) => {
                negotiated.is_structured = true;
                reply(answer::ACK, &[])?;
            }
            (option::LIST | option::STRUCTURED_REPLY, _) => {
                reply(answer::INVALID, b"this option takes no data")?;
            }
            (option::SET_META_CONTEXT, _) if !negotiated.is_structured => {
                reply(answer::INVALID, b"structured replies must come first")?;
            }
            (option::LIST_META_CONTEXT | option::SET_META_CONTEXT, Some(data)) => {
                match queries_in(data) {
                    None => reply(answer::INVALID, BAD_LENGTHS)?,
                    Some((name, _)) if !name.is_empty() => {
                        reply(answer::UNKNOWN, NO_SUCH_EXPORT.as_bytes())?;
                    }
                    Some((_, queries)) => {
                        let selects = chosen == option::SET_META_CONTEXT;
                        if asks_for_allocation(&queries, selects) {
                            negotiated.has_allocation |= selects;
                            let id = if selects { ALLOCATION_CONTEXT } else { 0 };
                            let context = [&id.to_be_bytes(), allocation::CONTEXT];
                            reply(answer::META_CONTEXT, &context.concat())?;
                        }
                        reply(answer::ACK, &[])?;
                    }
                }
            }
            (
                option::INFO | option::GO | option::LIST_META_CONTEXT | option::SET_META_CONTEXT,
                None,
            ) => reply(answer::TOO_BIG, b"the option is too long")?,
            (option::INFO | option::GO, Some(data)) => match name_in(data) {
                None => reply(answer::INVALID, BAD_LENGTHS)?,
                Some([_, ..]) => reply(answer::UNKNOWN, NO_SUCH_EXPORT.as_bytes())?,
                Some([]) => {
                    let export = [&info::EXPORT.to_be_bytes()[..], &describe(backend)];
                    reply(answer::INFO, &export.concat())?;
                    reply(answer::INFO, &block_sizes())?;
                    reply(answer::ACK, &[])?;
                    if chosen == option::GO {
                        return Ok(Some(negotiated));
                    }
                }
            },
            _ => reply(answer::UNSUPPORTED, &[])?,
        }
    }
}

/// The export's name in a well-formed `INFO` or `GO`. The requests for information after it make no
/// difference, as every client is told the same.
fn name_in(mut data: &[u8]) -> Option<&[u8]> {
    let length = data.u32().ok()?;
    let (name, mut rest) = data.split_at_checked(length as usize)?;
    let requests = rest.u16().ok()?;
    (rest.len() == 2 * usize::from(requests)).then_some(name)
}

/// The export's name and the queries in a well-formed option about metadata contexts.
fn queries_in(mut data: &[u8]) -> Option<(Vec<u8>, Vec<Vec<u8>>)> {
    let name = data.string().ok()?;
    let queries = (0..data.u32().ok()?).map(|_| data.string().ok());
    let queries = queries.collect::<Option<_>>()?;
    data.is_empty().then_some((name, queries))
}

/// Only a listing has wildcards: no query at all, or the bare namespace.
fn asks_for_allocation(queries: &[Vec<u8>], selects: bool) -> bool {
    let has = |query: &[u8]| queries.iter().any(|it| it == query);
    has(allocation::CONTEXT) || !selects && (queries.is_empty() || has(b"base:"))
}

/// The size and the transmission flags.
fn describe(backend: &dyn Backend) -> Vec<u8> {
    // All connections share the backend, so a flush on one covers the writes of all.
    let always = export::HAS_FLAGS | export::MULTI_CONN | export::CACHE | export::FLUSH;
    let flags = if backend.is_writable() {
        always | export::FUA | export::TRIM | export::WRITE_ZEROES
    } else {
        always | export::READ_ONLY
    };
    [&backend.size().to_be_bytes()[..], &flags.to_be_bytes()].concat()
}

fn block_sizes() -> Vec<u8> {
    let sizes = [1, PREFERRED_BLOCK, wire::LARGEST_PAYLOAD].map(u32::to_be_bytes);
    [&info::BLOCK_SIZE.to_be_bytes()[..], sizes.as_flattened()].concat()
}
