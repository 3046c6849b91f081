//! Prefetch for the processor's own cache. A read consults a dozen large tables, and would otherwise
//! wait for each in turn. Methods named `preload` start those loads early.

/// Says that `value` will be needed soon. It changes no result.
#[inline(always)]
pub(crate) fn preload<T>(value: &T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: the instruction is part of every x86-64, and the address is that of a reference.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(std::ptr::from_ref(value).cast());
    }
    let _ = value;
}
