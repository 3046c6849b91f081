//! The host's side of a ring in shared memory.

use std::marker::PhantomData;

use bytemuck::Pod;

use crate::{Command, Transport, TransportError};

/// 2^`order` entries of type `T`, and the host's free-running index into them.
pub struct Ring<T> {
    /// Where the ring starts in the transport's memory.
    pub offset: usize,
    pub order: u8,
    /// Entries that the host has written or read, modulo 2^16.
    pub index: u16,
    entry: PhantomData<T>,
}

impl<T: Pod> Ring<T> {
    pub fn new(offset: usize, order: u8) -> Self {
        Self {
            offset,
            order,
            index: 0,
            entry: PhantomData,
        }
    }

    pub fn entries(&self) -> usize {
        1 << self.order
    }

    /// The first aligned offset after the ring.
    pub fn end(&self) -> usize {
        let end = self.offset + self.entries() * size_of::<T>();
        end.next_multiple_of(Command::ALIGNMENT as usize)
    }

    pub fn write(
        &mut self,
        transport: &mut impl Transport,
        entries: &[T],
    ) -> Result<(), TransportError> {
        let (offset, before_wrap) = self.advance(entries.len());
        let (near, wrapped) = entries.split_at(before_wrap);
        transport.write_memory(offset, bytemuck::cast_slice(near))?;
        if !wrapped.is_empty() {
            transport.write_memory(self.offset, bytemuck::cast_slice(wrapped))?;
        }
        Ok(())
    }

    pub fn read(
        &mut self,
        transport: &mut impl Transport,
        entries: &mut [T],
    ) -> Result<(), TransportError> {
        let (offset, before_wrap) = self.advance(entries.len());
        let (near, wrapped) = entries.split_at_mut(before_wrap);
        transport.read_memory(offset, bytemuck::cast_slice_mut(near))?;
        if !wrapped.is_empty() {
            transport.read_memory(self.offset, bytemuck::cast_slice_mut(wrapped))?;
        }
        Ok(())
    }

    /// Passes `count` entries. Returns the first one's offset and how many come before the wrap.
    fn advance(&mut self, count: usize) -> (usize, usize) {
        let slot = usize::from(self.index) & (self.entries() - 1);
        self.index = self.index.wrapping_add(count as u16);
        (
            self.offset + slot * size_of::<T>(),
            count.min(self.entries() - slot),
        )
    }
}
