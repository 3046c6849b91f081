//! Requests of any offset and length, in those that a server takes.
//!
//! A server may insist on whole blocks, and on a largest request. [`Blocks`] splits what is too long,
//! and reads the rest of a block that is written in part.

use std::{io, ops::Range, sync::RwLock};

use super::{connection::Connection, handshake::Export, write_hazards::WriteHazards};
use crate::{
    backend::{Allocation, spell_out_zeros},
    protocol::wire::{self, Request, command, export, flag},
};

/// A connection, with its server's limits kept.
pub struct Blocks<'a> {
    pub connection: &'a Connection,
    /// A write to part of a block holds this alone while it reads the block and writes it back.
    /// Every other write shares it.
    pub patching: &'a RwLock<()>,
    pub hazards: &'a WriteHazards,
    pub write_id: u64,
}

/// The request for a read, if the server takes it as it is.
pub fn as_one_read(export: &Export, offset: u64, length: usize) -> Option<Request> {
    let largest = export.largest.min(wire::LARGEST_PAYLOAD) as usize;
    let is_aligned = (offset | length as u64).is_multiple_of(export.alignment.into());
    let is_inside = export.size.saturating_sub(offset) >= length as u64;
    (is_aligned && is_inside && (1..=largest).contains(&length)).then_some(Request {
        command: command::READ,
        offset,
        length: length as u32,
        ..Request::default()
    })
}

impl Blocks<'_> {
    pub fn read(&self, bytes: &mut [u8], offset: u64) -> io::Result<()> {
        let range = offset..offset + bytes.len() as u64;
        let around = self.around(&range);
        if around != range {
            let mut blocks = vec![0; (around.end - around.start) as usize];
            self.read(&mut blocks, around.start)?;
            bytes.copy_from_slice(&blocks[(offset - around.start) as usize..][..bytes.len()]);
            return Ok(());
        }
        self.requests(command::READ, 0, range)
            .try_for_each(|request| {
                let into = &mut bytes[(request.offset - offset) as usize..];
                into[..request.length as usize].copy_from_slice(&self.connection.read(request)?);
                Ok(())
            })
    }

    pub fn write(&self, bytes: &[u8], offset: u64, flags: u16) -> io::Result<()> {
        let [head, body, tail] = self.split(offset..offset + bytes.len() as u64);
        let of = |part: &Range<u64>| {
            &bytes[(part.start - offset) as usize..(part.end - offset) as usize]
        };
        self.patch(of(&head), head.start, flags)?;
        self.patch(of(&tail), tail.start, flags)?;
        let _shared = self.patching.read();
        self.hazards.check_fences(self.write_id, &body)?;
        self.write_whole(of(&body), body.start, flags)
    }

    pub fn write_zeroes(&self, range: Range<u64>, may_trim: bool, flags: u16) -> io::Result<()> {
        let spell_out = |part: Range<u64>| {
            spell_out_zeros(part.start, part.end - part.start, |zeros, offset| {
                self.write(zeros, offset, flags)
            })
        };
        let [head, body, tail] = self.split(range);
        spell_out(head)?;
        spell_out(tail)?;
        if !self.export().has(export::WRITE_ZEROES) {
            return spell_out(body);
        }
        let hole = if may_trim { 0 } else { flag::NO_HOLE };
        self.without_payload(command::WRITE_ZEROES, flags | hole, body)
    }

    pub fn trim(&self, range: Range<u64>, flags: u16) -> io::Result<()> {
        if !self.export().has(export::TRIM) {
            return Ok(());
        }
        let [_, body, _] = self.split(range);
        self.without_payload(command::TRIM, flags, body)
    }

    /// The extents at the start of a range, as far as one request tells them.
    pub fn status(&self, range: Range<u64>) -> io::Result<Vec<Allocation>> {
        let (around, length) = (self.around(&range), range.end - range.start);
        let request = self.requests(command::BLOCK_STATUS, 0, around).next();
        let Some(request) = request.filter(|_| self.export().allocation.is_some()) else {
            return Ok(vec![Allocation::data(length)]);
        };
        let extents = self.connection.call(request, &[], 0)?;
        let extents = Allocation::clip(extents, range.start - request.offset, length);
        // The server's extents may end before an offset in the middle of a block.
        Ok(match extents.is_empty() {
            true => vec![Allocation::data(length.min(self.export().alignment.into()))],
            false => extents,
        })
    }

    fn export(&self) -> &Export {
        self.connection.export()
    }

    fn call(&self, request: Request, payload: &[u8]) -> io::Result<()> {
        let reply = self.connection.call(request, payload, self.write_id);
        reply.map(drop)
    }

    /// Writes part of one block.
    fn patch(&self, bytes: &[u8], offset: u64, flags: u16) -> io::Result<()> {
        if bytes.is_empty() {
            return Ok(());
        }
        let start = self.around(&(offset..offset)).start;
        let mut block = vec![0; self.export().alignment as usize];
        let _alone = self.patching.write();
        let range = start..start + block.len() as u64;
        self.hazards.check_fences(self.write_id, &range)?;
        self.read(&mut block, start)?;
        block[(offset - start) as usize..][..bytes.len()].copy_from_slice(bytes);
        self.write_whole(&block, start, flags)
    }

    fn write_whole(&self, bytes: &[u8], offset: u64, flags: u16) -> io::Result<()> {
        self.requests(command::WRITE, flags, offset..offset + bytes.len() as u64)
            .try_for_each(|request| {
                let from = &bytes[(request.offset - offset) as usize..];
                self.call(request, &from[..request.length as usize])
            })
    }

    fn without_payload(&self, command: u16, flags: u16, range: Range<u64>) -> io::Result<()> {
        let _shared = self.patching.read();
        self.hazards.check_fences(self.write_id, &range)?;
        self.requests(command, flags, range)
            .try_for_each(|request| self.call(request, &[]))
    }

    fn requests(
        &self,
        command: u16,
        flags: u16,
        range: Range<u64>,
    ) -> impl Iterator<Item = Request> {
        let largest = match command {
            command::READ | command::WRITE => self.export().largest.min(wire::LARGEST_PAYLOAD),
            _ => self.export().largest,
        };
        let end = range.end;
        range.step_by(largest as usize).map(move |offset| Request {
            flags,
            command,
            cookie: 0,
            offset,
            length: (end - offset).min(largest.into()) as u32,
        })
    }

    /// The whole blocks that a range touches.
    fn around(&self, range: &Range<u64>) -> Range<u64> {
        let block = u64::from(self.export().alignment);
        range.start / block * block..range.end.next_multiple_of(block)
    }

    /// What lies before a range's whole blocks, those blocks, and what lies after them.
    fn split(&self, Range { start, end }: Range<u64>) -> [Range<u64>; 3] {
        let block = u64::from(self.export().alignment);
        let first = start.next_multiple_of(block).min(end);
        let last = (end / block * block).max(first);
        [start..first, first..last, last..end]
    }
}
