//! The memory allocator: mimalloc, with huge pages for large blocks.
//!
//! Page faults are a quarter of a large grounding, and workers wait for each other in them. Huge
//! pages for all memory would double what a small run takes, so only large blocks ask for them.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout};

use mimalloc::MiMalloc;

/// The size of a huge page on x86-64, and on Arm with pages of 4 KB.
const HUGE_PAGE: usize = 2 << 20;

/// A process that needs a large block is likely to fill some times as much after it with small ones.
const BLOCKS_AHEAD: usize = 4;
const MOST_AHEAD: usize = 16 * HUGE_PAGE;

/// The allocator of the `overground` command and of the Python module.
#[derive(Debug)]
pub struct Allocator;

/// Asks for huge pages in a block and after it. Where the system has none, this does nothing.
#[inline]
fn prefer_huge_pages(block: *mut u8, size: usize) -> *mut u8 {
    #[cfg(target_os = "linux")]
    if size >= HUGE_PAGE && !block.is_null() {
        let start = block.map_addr(|address| address / HUGE_PAGE * HUGE_PAGE);
        let end = block.addr() + size + size.saturating_mul(BLOCKS_AHEAD).min(MOST_AHEAD);
        let length = end.next_multiple_of(HUGE_PAGE) - start.addr();
        // SAFETY: this advice changes neither the content of any memory nor the right to use it,
        // and for addresses that are not mapped the call only fails.
        unsafe { nix::libc::madvise(start.cast(), length, nix::libc::MADV_HUGEPAGE) };
    }
    block
}

// SAFETY: each call goes to mimalloc as it is, and its result comes back as it is.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are those that mimalloc needs.
        prefer_huge_pages(unsafe { MiMalloc.alloc(layout) }, layout.size())
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        prefer_huge_pages(unsafe { MiMalloc.alloc_zeroed(layout) }, layout.size())
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: as above.
        prefer_huge_pages(unsafe { MiMalloc.realloc(block, layout, size) }, size)
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { MiMalloc.dealloc(block, layout) }
    }
}

/// Gives the memory that the allocators hold, but do not use, back to the system.
pub(crate) fn release_free_memory() {
    // SAFETY: it takes no pointer, and may be called from any thread at any time.
    unsafe { libmimalloc_sys::mi_collect(true) };
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    {
        unsafe extern "C" {
            safe fn malloc_trim(padding: usize) -> std::ffi::c_int;
        }
        malloc_trim(0);
    }
}
