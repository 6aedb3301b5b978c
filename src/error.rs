//! The one error type of the library.

use std::fmt;

use serde::{Deserialize, Serialize};

/// What went wrong, in broad terms.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The program is malformed, unsafe, or uses what is not supported.
    Program,
    /// A shot is malformed, or its time is wrong.
    Shot,
    /// A shot goes past a limit: of integers, terms, weights or memory.
    Limit,
    /// An option is invalid, or does not go with another.
    Options,
    /// The solver failed, or a format cannot hold the program.
    Solver,
    /// A cluster could not be formed.
    Cluster,
    /// A file or a thread could not be had.
    Io,
    /// The engine failed. This is a bug; the session goes on from the last good facts.
    Internal,
    /// A state folder cannot be used, or a shot could not be stored.
    State,
    /// A function that a rule calls failed.
    Function,
    /// [`CancelHandle::stop`](crate::CancelHandle::stop) withdrew the shot. It is not stored, and has no number.
    Stopped,
}

/// An error whose message names the place and the cause.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    shot: Option<u64>,
    #[serde(default)]
    record: Option<String>,
    /// Whether it refuses a try, which uses no number.
    pub(crate) is_try: bool,
    /// Whether every later shot would be refused in the same way.
    pub(crate) ends_session: bool,
    /// Whether the error is about a whole source, of which nothing has counted, and not about one shot.
    pub(crate) ends_input: bool,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self {
            kind,
            message: message.into(),
            shot: None,
            record: None,
            is_try: false,
            ends_session: false,
            ends_input: false,
        }
    }

    pub(crate) fn of_shot(self, number: u64) -> Self {
        Self { shot: Some(number), ..self }
    }

    pub(crate) fn of_record(self, record: Option<String>) -> Self {
        Self { record, ..self }
    }

    pub(crate) fn of_try(self, number: u64) -> Self {
        Self { is_try: true, ..self.of_shot(number) }
    }

    pub(crate) fn ending_the_session(self) -> Self {
        Self { ends_session: true, ..self }
    }

    pub(crate) fn ending_the_input(self) -> Self {
        Self { ends_input: true, ..self }
    }

    pub(crate) fn io(what: impl fmt::Display, cause: &std::io::Error) -> Self {
        Self::new(ErrorKind::Io, format!("{what}: {cause}"))
    }

    /// What went wrong, in broad terms.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The number of the shot that it refuses, if it does.
    pub fn shot(&self) -> Option<u64> {
        self.shot
    }

    /// The first 1,000 bytes of the record that it refuses, if it does.
    pub fn record(&self) -> Option<&str> {
        self.record.as_deref()
    }
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.message)
    }
}

impl std::error::Error for Error {}
