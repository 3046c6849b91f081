//! Replies as bytes, simple or structured as the client has chosen. There is no I/O here.

use std::io;

use crate::{
    backend::Allocation,
    protocol::{
        errno,
        wire::{self, Request, allocation, chunk},
    },
};

/// Our number for `base:allocation`.
pub const ALLOCATION_CONTEXT: u32 = 1;

/// Why a request has failed, as its client is told.
pub struct Failure {
    pub value: u32,
    pub message: String,
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self {
            value: errno::encode(&error),
            message: error.to_string(),
        }
    }
}

/// The fields in front of a payload.
#[derive(Clone, Copy, Default)]
pub struct Header {
    bytes: [u8; 28],
    length: usize,
}

impl Header {
    /// A simple reply. With the value 0 it is the success of any request but a structured read.
    pub fn simple(request: &Request, value: u32) -> Self {
        Self::default()
            .with(&wire::SIMPLE_REPLY_MAGIC.to_be_bytes())
            .with(&value.to_be_bytes())
            .with(&request.cookie.to_be_bytes())
    }

    /// For the next `length` bytes of a read, of which `sent` have gone before.
    pub fn data(request: &Request, is_structured: bool, sent: usize, length: usize) -> Self {
        if is_structured {
            let is_last = sent + length == request.length as usize;
            Self::chunk(request, chunk::OFFSET_DATA, is_last, 8 + length)
                .with(&(request.offset + sent as u64).to_be_bytes())
        } else if sent == 0 {
            Self::simple(request, 0)
        } else {
            Self::default()
        }
    }

    fn chunk(request: &Request, kind: u16, is_last: bool, length: usize) -> Self {
        let flags = if is_last { chunk::DONE } else { 0 };
        Self::default()
            .with(&wire::CHUNK_MAGIC.to_be_bytes())
            .with(&flags.to_be_bytes())
            .with(&kind.to_be_bytes())
            .with(&request.cookie.to_be_bytes())
            .with(&(length as u32).to_be_bytes())
    }

    fn with(mut self, field: &[u8]) -> Self {
        self.bytes[self.length..][..field.len()].copy_from_slice(field);
        self.length += field.len();
        self
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes[..self.length]
    }
}

/// A whole reply, or the chunk that ends one.
pub struct Reply {
    pub header: Header,
    pub payload: Vec<u8>,
}

impl Reply {
    pub fn success(request: &Request) -> Self {
        let (header, payload) = (Header::simple(request, 0), Vec::new());
        Self { header, payload }
    }

    pub fn data(request: &Request, is_structured: bool, payload: Vec<u8>) -> Self {
        let header = Header::data(request, is_structured, 0, payload.len());
        Self { header, payload }
    }

    pub fn failure(request: &Request, is_structured: bool, failure: &Failure) -> Self {
        if !is_structured {
            let (header, payload) = (Header::simple(request, failure.value), Vec::new());
            return Self { header, payload };
        }
        let message = failure.message.replace('\0', " ");
        let fits = |end: &usize| message.is_char_boundary(*end);
        let end = (0..=wire::LONGEST_STRING).rfind(fits).unwrap_or(0);
        let header = Header::chunk(request, chunk::ERROR, true, 6 + end)
            .with(&failure.value.to_be_bytes())
            .with(&(end as u16).to_be_bytes());
        let payload = message.as_bytes()[..end].into();
        Self { header, payload }
    }

    /// The extents lie within the request.
    pub fn block_status(request: &Request, extents: &[Allocation]) -> Self {
        let encode = |extent: &Allocation| {
            let flags = u32::from(extent.is_hole) * allocation::HOLE
                + u32::from(extent.is_zero) * allocation::ZERO;
            [extent.length as u32, flags].map(u32::to_be_bytes)
        };
        let payload: Vec<_> = extents.iter().flat_map(encode).flatten().collect();
        let header = Header::chunk(request, chunk::BLOCK_STATUS, true, 4 + payload.len())
            .with(&ALLOCATION_CONTEXT.to_be_bytes());
        Self { header, payload }
    }
}
