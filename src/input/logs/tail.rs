//! The bytes of a regular file, which may grow or be truncated while it is read.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::waiting::{Ending, Waiting};
use crate::input::counts::Counts;
use crate::input::text::Pause;

/// Each read checks that this many bytes before its offset are unchanged. The size does not reveal a truncation, as the
/// file may have grown again.
const CHECKED: usize = 1024;

/// An open file.
pub(super) struct Handle {
    pub file: File,
    pub identity: u64,
    /// Whether a later file has begun, so that this file's end is final.
    pub is_final: AtomicBool,
}

pub(super) struct Tail {
    handle: Arc<Handle>,
    offset: u64,
    last_bytes: Vec<u8>,
    /// Whether the file has had only zeros so far, as after a truncation under a writer that does not append.
    is_in_hole: bool,
    waiting: Arc<Waiting>,
    counts: Arc<Counts>,
}

impl Tail {
    pub fn new(handle: Arc<Handle>, waiting: Arc<Waiting>, counts: Arc<Counts>) -> Self {
        Self { handle, offset: 0, last_bytes: Vec::new(), is_in_hole: true, waiting, counts }
    }

    fn is_intact(&self) -> io::Result<bool> {
        let (mut file, mut bytes) = (&self.handle.file, Vec::with_capacity(CHECKED));
        file.seek(SeekFrom::Start(self.offset - self.last_bytes.len() as u64))?;
        file.take(self.last_bytes.len() as u64).read_to_end(&mut bytes)?;
        Ok(bytes == self.last_bytes)
    }

    /// Checks after the read, so that no byte written after a truncation is taken for old content.
    fn read_checked(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut file = &self.handle.file;
        file.seek(SeekFrom::Start(self.offset))?;
        let length = file.read(buffer)?;
        if self.waiting.ending != Ending::Close && !self.is_intact()? {
            return Err(Pause::Truncated.into());
        }
        self.offset += length as u64;
        self.last_bytes.extend_from_slice(&buffer[length.saturating_sub(CHECKED)..length]);
        self.last_bytes.drain(..self.last_bytes.len().saturating_sub(CHECKED));
        Ok(length)
    }

    /// Skips the zeros at the start of the file. A single zero is kept, as UTF-16 may start with one.
    fn read_past_hole(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let is_start = self.offset == 0;
            let length = self.read_checked(buffer)?;
            if !self.is_in_hole || length == 0 {
                return Ok(length);
            }
            let zeros = buffer[..length].iter().take_while(|&&byte| byte == 0).count();
            let zeros = if is_start && zeros == 1 { 0 } else { zeros };
            if zeros < length {
                self.is_in_hole = false;
                buffer.copy_within(zeros..length, 0);
                return Ok(length - zeros);
            }
        }
    }
}

impl Read for Tail {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let is_final = self.handle.is_final.load(Relaxed);
        match (self.read_past_hole(buffer)?, self.waiting.ending) {
            (0, Ending::Follow) if !is_final => Err(Pause::Waiting.into()),
            (0, Ending::KeepOpen) if !is_final => Err(Pause::Left.into()),
            (0, _) => Ok(0),
            _ if (self.waiting.is_stopped)() => Err(io::Error::other("the run is stopped")),
            (length, _) => {
                self.counts.position.set(self.offset);
                self.counts.reads.increment();
                Ok(length)
            }
        }
    }
}
