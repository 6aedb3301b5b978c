//! Parks a thread that is in our code when Python shuts down: a daemon thread, or one of the engine.
//!
//! Before 3.14, Python ends such a thread with `pthread_exit`, wherever it next asks for the interpreter. With glibc
//! that unwinds its stack, and aborts the process on reaching a frame of Rust. So the thread is parked for good before
//! that, as Python itself does from 3.14 on.
//!
//! Nearly any use of an object may run Python code: an attribute, an iteration, an exception, or an allocation that
//! starts the collector. So it is the thread that is protected, and not the single use: whatever Python can call first
//! on a thread, and that does more than make a number or a string, starts with [`protect`].

#![allow(unsafe_code)]

use pyo3::ffi::PyObject;
use pyo3::prelude::*;
use pyo3::types::PyTuple;

fn park() -> ! {
    loop {
        std::thread::park();
    }
}

/// From now on this thread is parked, if Python ends it while shutting down. Calling it again costs next to nothing.
pub fn protect() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    let _ = glibc::HANDLER.try_with(|_| ());
}

#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod glibc {
    use std::ffi::{c_int, c_void};
    use std::ptr::null_mut;

    /// Room for a `struct _pthread_cleanup_buffer`, which has three pointers and an `int`.
    type Buffer = [usize; 4];

    unsafe extern "C" {
        fn _pthread_cleanup_push(buffer: *mut Buffer, routine: extern "C" fn(*mut c_void), argument: *mut c_void);
        fn _pthread_cleanup_pop(buffer: *mut Buffer, execute: c_int);
    }

    /// A cleanup handler of the thread. glibc runs one as soon as the unwinding is past its buffer, and takes any
    /// address outside the thread's stack to be passed. So a buffer on the heap has it run before the first frame.
    pub struct Handler(*mut Buffer);

    thread_local! {
        pub static HANDLER: Handler = Handler::new();
    }

    /// A thread may also end by `pthread_exit` once its work is done, and is then let go.
    extern "C" fn park_at_shutdown(_: *mut c_void) {
        // SAFETY: this function of Python may be called at any time, and without the interpreter.
        if unsafe { pyo3::ffi::Py_IsInitialized() } == 0 {
            super::park();
        }
    }

    impl Handler {
        fn new() -> Self {
            let buffer = Box::into_raw(Box::default());
            // SAFETY: the buffer has the size and alignment of glibc's, and stays in place until it is popped.
            unsafe { _pthread_cleanup_push(buffer, park_at_shutdown, null_mut()) };
            Self(buffer)
        }
    }

    impl Drop for Handler {
        fn drop(&mut self) {
            // SAFETY: this thread has pushed the buffer, which is from a `Box`. After the pop nothing points to it.
            unsafe {
                _pthread_cleanup_pop(self.0, 0);
                drop(Box::from_raw(self.0));
            }
        }
    }
}

unsafe extern "C-unwind" {
    #[allow(clashing_extern_declarations, reason = "only this declaration may unwind")]
    fn PyObject_CallObject(callable: *mut PyObject, arguments: *mut PyObject) -> *mut PyObject;
}

struct ParkOnUnwind;

impl Drop for ParkOnUnwind {
    fn drop(&mut self) {
        park();
    }
}

/// Calls Python for the engine. That may be on a stack of the engine's own making, where glibc's comparison of
/// addresses means nothing, so the unwinding is also stopped here.
pub fn call<'py>(callable: &Bound<'py, PyAny>, arguments: &Bound<'py, PyTuple>) -> PyResult<Bound<'py, PyAny>> {
    protect();
    let guard = ParkOnUnwind;
    // SAFETY: the thread is attached, and both objects are alive.
    let result = unsafe { PyObject_CallObject(callable.as_ptr(), arguments.as_ptr()) };
    std::mem::forget(guard);
    // SAFETY: the call gives a new reference, or null with an exception set.
    unsafe { Bound::from_owned_ptr_or_err(callable.py(), result) }
}
