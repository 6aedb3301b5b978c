//! The memory allocator: mimalloc for small blocks, glibc for medium ones if it is there, and a mapping of its own for each large one.
//!
//! Medium blocks are mostly runs and chunks of rows, which grow through many sizes. mimalloc keeps freed memory for its own
//! size, and glibc lets any size have it.
//!
//! Page faults are a quarter of a large grounding, and workers wait for each other in them. So a large
//! block has huge pages, which for all memory would double what a small run takes. It grows without a
//! copy, and goes back to the system when it is freed, where the next stage or clasp can have it.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};

use mimalloc::MiMalloc;

/// The least size of a medium block.
pub const MEDIUM: usize = 8 << 10;

/// The allocator of the `overground` command and of the Python module.
#[derive(Debug)]
pub struct Allocator;

#[cfg(target_os = "linux")]
mod mapped {
    use std::alloc::Layout;
    use std::ptr::null_mut;

    use nix::libc;

    /// The size of a huge page on x86-64, and on Arm with pages of 4 KB.
    const HUGE_PAGE: usize = 2 << 20;
    /// A multiple of the page size on any system.
    const PAGE: usize = 64 << 10;

    #[inline]
    pub fn takes(layout: Layout) -> bool {
        layout.size() >= HUGE_PAGE && layout.align() <= HUGE_PAGE
    }

    /// Zeroed memory that starts at a huge page, or null.
    pub fn map(size: usize) -> *mut u8 {
        let (length, access) = (size.next_multiple_of(PAGE), libc::PROT_READ | libc::PROT_WRITE);
        // SAFETY: the mapping is new, and only its own two ends are given back. Where the system has no
        // huge pages, the advice only fails.
        unsafe {
            let wide =
                libc::mmap(null_mut(), length + HUGE_PAGE, access, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS, -1, 0);
            if wide == libc::MAP_FAILED {
                return null_mut();
            }
            let before = wide.addr().next_multiple_of(HUGE_PAGE) - wide.addr();
            let block = wide.byte_add(before);
            if before > 0 {
                libc::munmap(wide, before);
            }
            libc::munmap(block.byte_add(length), HUGE_PAGE - before);
            libc::madvise(block, length, libc::MADV_HUGEPAGE);
            block.cast()
        }
    }

    /// # Safety
    /// The block must have been mapped with this size, and not be used again.
    pub unsafe fn unmap(block: *mut u8, size: usize) {
        // SAFETY: these are the pages that `map` has kept.
        unsafe { libc::munmap(block.cast(), size.next_multiple_of(PAGE)) };
    }

    /// Moves a block's pages to a block of the new size. If that returns null, the old block is unchanged.
    ///
    /// # Safety
    /// As for [`unmap`].
    pub unsafe fn remap(block: *mut u8, size: usize, new_size: usize) -> *mut u8 {
        let target = map(new_size);
        if target.is_null() {
            return target;
        }
        let [length, new_length] = [size, new_size].map(|size| size.next_multiple_of(PAGE));
        let flags = libc::MREMAP_MAYMOVE | libc::MREMAP_FIXED;
        // SAFETY: both are whole mappings of ours, and the first replaces the second. A call that fails may
        // have unmapped the target already, so that is not touched again.
        let moved = unsafe { libc::mremap(block.cast(), length, new_length, flags, target) };
        if moved == libc::MAP_FAILED { null_mut() } else { target }
    }
}

/// On other systems mimalloc serves all blocks.
#[cfg(not(target_os = "linux"))]
mod mapped {
    pub fn takes(_: std::alloc::Layout) -> bool {
        false
    }

    pub fn map(_: usize) -> *mut u8 {
        std::ptr::null_mut()
    }

    pub unsafe fn unmap(_: *mut u8, _: usize) {}

    pub unsafe fn remap(_: *mut u8, _: usize, _: usize) -> *mut u8 {
        std::ptr::null_mut()
    }
}

/// Where a block comes from.
enum Pool {
    Mimalloc,
    CLibrary,
    Mapped,
}

impl Pool {
    #[inline]
    fn of(layout: Layout) -> Self {
        if layout.size() < MEDIUM {
            Self::Mimalloc
        } else if mapped::takes(layout) {
            Self::Mapped
        } else if cfg!(all(target_os = "linux", target_env = "gnu")) {
            Self::CLibrary
        } else {
            Self::Mimalloc
        }
    }
}

// SAFETY: a block's layout decides which pool owns it, and the caller gives the same layout each time. The caller's
// promises are those that each pool needs.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: see above.
        unsafe {
            match Pool::of(layout) {
                Pool::Mimalloc => MiMalloc.alloc(layout),
                Pool::CLibrary => System.alloc(layout),
                Pool::Mapped => mapped::map(layout.size()),
            }
        }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: see above.
        unsafe {
            match Pool::of(layout) {
                Pool::Mimalloc => MiMalloc.alloc_zeroed(layout),
                Pool::CLibrary => System.alloc_zeroed(layout),
                Pool::Mapped => mapped::map(layout.size()),
            }
        }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller promises that the new size makes a layout, and that the block has the old one.
        unsafe {
            let new_layout = Layout::from_size_align_unchecked(size, layout.align());
            match (Pool::of(layout), Pool::of(new_layout)) {
                (Pool::Mimalloc, Pool::Mimalloc) => MiMalloc.realloc(block, layout, size),
                (Pool::CLibrary, Pool::CLibrary) => System.realloc(block, layout, size),
                (Pool::Mapped, Pool::Mapped) => mapped::remap(block, layout.size(), size),
                _ => {
                    let moved = self.alloc(new_layout);
                    if !moved.is_null() {
                        moved.copy_from_nonoverlapping(block, size.min(layout.size()));
                        self.dealloc(block, layout);
                    }
                    moved
                }
            }
        }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the block goes back to where it came from.
        unsafe {
            match Pool::of(layout) {
                Pool::Mimalloc => MiMalloc.dealloc(block, layout),
                Pool::CLibrary => System.dealloc(block, layout),
                Pool::Mapped => mapped::unmap(block, layout.size()),
            }
        }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_block_keeps_its_content_as_it_grows_and_shrinks() {
        let layout = |size| Layout::from_size_align(size, 8).unwrap();
        let sizes = [100, 9000, 70_000, 3 << 20, (3 << 20) + 1, 9_000_001, 2 << 20, 20_000, 1000];
        // SAFETY: each call gives the block's layout, and each access is within its size.
        unsafe {
            let mut block = Allocator.alloc_zeroed(layout(sizes[0]));
            for (&[size, new_size], filler) in sizes.array_windows().zip(1..) {
                block.write_bytes(filler, size);
                block = Allocator.realloc(block, layout(size), new_size);
                assert!(std::slice::from_raw_parts(block, size.min(new_size)).iter().all(|&byte| byte == filler));
            }
            Allocator.dealloc(block, layout(1000));
        }
    }
}
