//! The errors for a state folder that cannot be used.

use std::fmt::Display;
use std::io;
use std::path::Path;

use crate::error::{Error, ErrorKind};

pub(super) fn refuse(path: &Path, cause: impl Display) -> Error {
    Error::new(ErrorKind::State, format!("{}: {cause}", path.display()))
}

pub(super) fn damaged(path: &Path, cause: impl Display) -> Error {
    refuse(path, format_args!("the state is damaged ({cause}); restore the folder from a backup"))
}

/// A file that is missing or garbled is damage. One that the user may not read is not.
pub(super) fn unreadable(path: &Path, cause: &io::Error) -> Error {
    match cause.kind() {
        io::ErrorKind::NotFound | io::ErrorKind::InvalidData => damaged(path, cause),
        _ => refuse(path, format_args!("cannot read it: {cause}")),
    }
}
