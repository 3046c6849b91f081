//! Requests of any offset and length, in those that a server takes.

use std::{io, ops::Range, sync::RwLock};

use super::link::Link;
use crate::{
    backend::spell_out_zeros,
    protocol::wire::{self, Request, command, export, flag},
};

/// A link, with its server's limits kept.
pub struct Blocks<'a> {
    pub link: &'a Link,
    /// A write to part of a block holds this alone while it reads the block and writes it back.
    /// Every other change shares it.
    pub patching: &'a RwLock<()>,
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
                self.link
                    .call(request, &[], &mut into[..request.length as usize])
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
        if !self.link.export.has(export::WRITE_ZEROES) {
            return spell_out(body);
        }
        let hole = if may_trim { 0 } else { flag::NO_HOLE };
        self.without_payload(command::WRITE_ZEROES, flags | hole, body)
    }

    pub fn trim(&self, range: Range<u64>, flags: u16) -> io::Result<()> {
        if !self.link.export.has(export::TRIM) {
            return Ok(());
        }
        let [_, body, _] = self.split(range);
        self.without_payload(command::TRIM, flags, body)
    }

    pub fn flush(&self) -> io::Result<()> {
        if !self.link.export.has(export::FLUSH) {
            return Ok(());
        }
        let request = Request {
            command: command::FLUSH,
            ..Request::default()
        };
        self.link.call(request, &[], &mut [])
    }

    /// Writes part of one block.
    fn patch(&self, bytes: &[u8], offset: u64, flags: u16) -> io::Result<()> {
        if bytes.is_empty() {
            return Ok(());
        }
        let start = self.around(&(offset..offset)).start;
        let mut block = vec![0; self.link.export.alignment as usize];
        let _alone = self.patching.write();
        self.read(&mut block, start)?;
        block[(offset - start) as usize..][..bytes.len()].copy_from_slice(bytes);
        self.write_whole(&block, start, flags)
    }

    fn write_whole(&self, bytes: &[u8], offset: u64, flags: u16) -> io::Result<()> {
        self.requests(command::WRITE, flags, offset..offset + bytes.len() as u64)
            .try_for_each(|request| {
                let from = &bytes[(request.offset - offset) as usize..];
                self.link
                    .call(request, &from[..request.length as usize], &mut [])
            })
    }

    fn without_payload(&self, command: u16, flags: u16, range: Range<u64>) -> io::Result<()> {
        let _shared = self.patching.read();
        self.requests(command, flags, range)
            .try_for_each(|request| self.link.call(request, &[], &mut []))
    }

    fn requests(
        &self,
        command: u16,
        flags: u16,
        range: Range<u64>,
    ) -> impl Iterator<Item = Request> {
        let largest = match command {
            command::READ | command::WRITE => self.link.export.largest.min(wire::LARGEST_PAYLOAD),
            _ => self.link.export.largest,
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
        let block = u64::from(self.link.export.alignment);
        range.start / block * block..range.end.next_multiple_of(block)
    }

    /// What lies before a range's whole blocks, those blocks, and what lies after them.
    fn split(&self, Range { start, end }: Range<u64>) -> [Range<u64>; 3] {
        let block = u64::from(self.link.export.alignment);
        let first = start.next_multiple_of(block).min(end);
        let last = (end / block * block).max(first);
        [start..first, first..last, last..end]
    }
}
