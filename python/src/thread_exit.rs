//! Calls Python from a thread of the engine, which may still be in the call when Python shuts down.
//!
//! Before 3.14, Python ends such a thread with `pthread_exit`. That unwinds its stack, and aborts the
//! process on reaching a call that is declared not to unwind. So the thread is parked there for good, as
//! Python itself does from 3.14 on.

#![allow(unsafe_code)]

use pyo3::ffi::PyObject;
use pyo3::prelude::*;
use pyo3::types::PyTuple;

unsafe extern "C-unwind" {
    #[allow(clashing_extern_declarations, reason = "only this declaration may unwind")]
    fn PyObject_CallObject(callable: *mut PyObject, arguments: *mut PyObject) -> *mut PyObject;
}

struct ParkOnUnwind;

impl Drop for ParkOnUnwind {
    fn drop(&mut self) {
        loop {
            std::thread::park();
        }
    }
}

pub fn call<'py>(callable: &Bound<'py, PyAny>, arguments: &Bound<'py, PyTuple>) -> PyResult<Bound<'py, PyAny>> {
    let guard = ParkOnUnwind;
    // SAFETY: the thread is attached, and both objects are alive.
    let result = unsafe { PyObject_CallObject(callable.as_ptr(), arguments.as_ptr()) };
    std::mem::forget(guard);
    // SAFETY: the call gives a new reference, or null with an exception set.
    unsafe { Bound::from_owned_ptr_or_err(callable.py(), result) }
}
