//! Memory that a card reaches through the IOMMU. It is freed only once the card cannot reach it.

use std::{
    alloc::{self, Layout},
    ptr::NonNull,
    sync::Arc,
};

use pci_driver::{backends::vfio::VfioPciDevice, device::PciDevice, regions::Permissions};

use crate::{DmaRegion, TransportError};

pub struct DmaBuffer {
    device: Arc<VfioPciDevice>,
    /// The card writes these bytes, so no reference to them is ever made.
    bytes: NonNull<u8>,
    layout: Layout,
    bus_address: u64,
}

// SAFETY: the buffer owns its bytes, and no thread but its owner's has a pointer to them.
unsafe impl Send for DmaBuffer {}

impl DmaBuffer {
    pub fn new(device: Arc<VfioPciDevice>, size: usize) -> Result<Self, TransportError> {
        let iommu = device.iommu();
        let page = iommu.alignment().max(4096);
        let layout = Layout::from_size_align(size.max(1), page)?.pad_to_align();
        let bus_address = (iommu.valid_iova_ranges().iter())
            .map(|range| range.start.next_multiple_of(page as u64)..range.end)
            .find(|range| range.end.saturating_sub(range.start) >= layout.size() as u64)
            .ok_or("the IOMMU has no room for the card's buffer")?
            .start;
        // SAFETY: the size is not zero.
        let bytes = NonNull::new(unsafe { alloc::alloc_zeroed(layout) }).ok_or("out of memory")?;
        // SAFETY: these are whole pages of our own, and `drop` unmaps them before it frees them.
        let mapped = unsafe {
            iommu.map(
                bus_address,
                layout.size(),
                bytes.as_ptr(),
                Permissions::ReadWrite,
            )
        };
        if let Err(error) = mapped {
            // SAFETY: they were allocated with this layout, and the card never reached them.
            unsafe { alloc::dealloc(bytes.as_ptr(), layout) };
            let kibibytes = layout.size() >> 10;
            return Err(format!("{error}; `ulimit -l` must be at least {kibibytes}").into());
        }
        Ok(Self {
            device,
            bytes,
            layout,
            bus_address,
        })
    }

    pub fn region(&self) -> DmaRegion {
        DmaRegion {
            bus_address: self.bus_address,
            size: self.layout.size(),
        }
    }

    pub fn read(&self, offset: usize, bytes: &mut [u8]) -> Result<(), TransportError> {
        let source = self.at(offset, bytes.len())?;
        // SAFETY: `at` has checked the range, and no slice points into the buffer.
        unsafe { source.copy_to_nonoverlapping(bytes.as_mut_ptr(), bytes.len()) };
        Ok(())
    }

    pub fn write(&mut self, offset: usize, bytes: &[u8]) -> Result<(), TransportError> {
        let target = self.at(offset, bytes.len())?;
        // SAFETY: as for `read`.
        unsafe { target.copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) };
        Ok(())
    }

    fn at(&self, offset: usize, length: usize) -> Result<*mut u8, TransportError> {
        if offset.saturating_add(length) > self.layout.size() {
            return Err("the bytes lie outside the card's buffer".into());
        }
        Ok(self.bytes.as_ptr().wrapping_add(offset))
    }
}

impl Drop for DmaBuffer {
    /// Unmaps the bytes only once the card is no bus master, and frees them only once they are
    /// unmapped. If either step fails they are leaked, as the card might still write them.
    fn drop(&mut self) {
        let (config, iommu) = (self.device.config(), self.device.iommu());
        let silenced = config.command().bus_master_enable().write(false).is_ok();
        if silenced && iommu.unmap(self.bus_address, self.layout.size()).is_ok() {
            // SAFETY: they were allocated with this layout, and the card reaches them no longer.
            unsafe { alloc::dealloc(self.bytes.as_ptr(), self.layout) };
        }
    }
}
