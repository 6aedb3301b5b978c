//! Whether a signal or the time limit has stopped the run.

use std::io::{self, Read};
use std::sync::OnceLock;

/// What has stopped a run.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stop {
    Signal,
    TimeLimit,
}

pub static STOP: OnceLock<Stop> = OnceLock::new();

impl Stop {
    /// What to say if it came too soon.
    pub fn complaint(self) -> String {
        let cause = if self == Self::Signal { "a signal" } else { "`--time-limit`" };
        format!("{cause} stopped the run before the end of its input")
    }
}

/// A file that fails once the run is stopped, if it has more. A tick can take long to read, and no shot
/// that is read after a stop is submitted.
pub struct UntilStop<R>(pub R);

impl<R: Read> Read for UntilStop<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.0.read(buffer)? {
            1.. if STOP.get().is_some() => Err(io::Error::other("the run is stopped")),
            read => Ok(read),
        }
    }
}
