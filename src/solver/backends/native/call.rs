//! The results of calls into clingo.

use std::ffi::CStr;

use clingo_sys as c;

pub(in crate::solver) type Call<T> = Result<T, String>;

#[inline]
pub(super) fn check(succeeded: bool) -> Call<()> {
    if succeeded {
        return Ok(());
    }
    // SAFETY: it returns null or a C string that lasts until this thread's next call into clingo.
    let message =
        unsafe { c::clingo_error_message().as_ref().map(|start| CStr::from_ptr(start).to_string_lossy().into_owned()) };
    Err(message.unwrap_or_else(|| "no reason given".into()))
}

/// Calls a function whose last parameter receives its result.
#[inline]
pub(super) fn fetch<T>(mut result: T, call: impl FnOnce(&mut T) -> bool) -> Call<T> {
    check(call(&mut result)).map(|()| result)
}

/// `numbers` has clasp's number for each of our atoms.
#[inline]
pub(super) fn renumber(numbers: &[i32], literal: i32) -> i32 {
    numbers[literal.unsigned_abs() as usize] * literal.signum()
}
