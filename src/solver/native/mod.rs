//! The calls into C: clasp, through clingo's backend interface, and the allocator.
//!
//! clasp gets numbered atoms only, as clingo never frees a symbol. Each call reports failure by
//! returning false, with a message for its thread.

#![allow(unsafe_code)]

mod backend;
mod call;
mod checker;
mod control;

pub(super) use call::Call;
pub(super) use control::{Control, Ending};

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
