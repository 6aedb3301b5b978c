//! Gives clasp the allocator of the rest of the command, by replacing C++'s `new` and `delete`.
//!
//! Loading clasp makes several small blocks for each rule, and is a fifth faster with mimalloc. Only an
//! executable can replace them for the C++ library too, so this is no part of our library.
//! The other forms of `new` and `delete` call these, as the C++ standard says.

#![allow(unsafe_code)]

use std::ffi::c_void;

use libmimalloc_sys::{mi_free, mi_is_in_heap_region, mi_malloc};
use nix::libc;
use overground::allocator::MEDIUM;

unsafe extern "C-unwind" {
    #[link_name = "_ZSt17__throw_bad_allocv"]
    safe fn throw_bad_alloc() -> !;
}

#[unsafe(export_name = "_Znwm")]
extern "C-unwind" fn new(size: usize) -> *mut c_void {
    // SAFETY: both take any size, and align a block as `new` must.
    let block = unsafe { if size < MEDIUM { mi_malloc(size) } else { libc::malloc(size) } };
    if block.is_null() { throw_bad_alloc() } else { block }
}

/// # Safety
/// The block must be null or come from `new`, and not be used again.
#[unsafe(export_name = "_ZdlPv")]
unsafe extern "C" fn delete(block: *mut c_void) {
    // SAFETY: the block goes back to where it came from.
    unsafe { if mi_is_in_heap_region(block) { mi_free(block) } else { libc::free(block) } }
}
