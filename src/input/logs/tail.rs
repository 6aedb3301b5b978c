//! The bytes of a regular file, which may grow or be truncated while it is read.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use super::rotation;
use super::waiting::{Ending, Waiting};
use crate::input::counts::Counts;
use crate::input::text::Pause;

/// Each read checks that this many bytes before its offset are unchanged. The size does not reveal a truncation, as the
/// file may have grown again.
const CHECKED: usize = 1024;

/// An open file, and how far it has been read.
pub(super) struct Handle {
    file: File,
    /// The path that it was opened by, and where the links of that led then.
    pub path: PathBuf,
    pub target: PathBuf,
    pub identity: u64,
    /// Whether a later file has begun, so that this file's end is final.
    is_final: AtomicBool,
    offset: AtomicU64,
    is_in_line: AtomicBool,
}

impl Handle {
    pub fn open(path: &Path) -> io::Result<Self> {
        let target = path.canonicalize().unwrap_or_else(|_| path.into());
        let file = File::open(&target)?;
        let identity = rotation::identity(&file.metadata()?);
        Ok(Self {
            file,
            path: path.into(),
            target,
            identity,
            is_final: false.into(),
            offset: 0.into(),
            is_in_line: false.into(),
        })
    }

    pub fn finalise(&self) {
        self.is_final.store(true, Relaxed);
    }

    pub fn bytes_read(&self) -> u64 {
        self.offset.load(Relaxed)
    }

    /// Whether the bytes that have been read are text, and end in the middle of a line.
    pub fn is_in_line(&self) -> bool {
        self.is_in_line.load(Relaxed) && !rotation::is_gzip(&self.path)
    }

    /// Whether the file may have a text of this many bytes.
    pub fn may_have(&self, bytes: u64) -> bool {
        rotation::is_gzip(&self.path) || self.file.metadata().is_ok_and(|metadata| metadata.len() >= bytes)
    }

    /// When the file was last changed, in nanoseconds.
    pub fn modified(&self) -> Option<i64> {
        self.file.metadata().ok().map(|metadata| rotation::modified(&metadata))
    }

    pub fn is_deleted(&self) -> bool {
        #[cfg(unix)]
        return self.file.metadata().is_ok_and(|metadata| std::os::unix::fs::MetadataExt::nlink(&metadata) == 0);
        #[cfg(not(unix))]
        return rotation::identity_at(&self.path) != Some(self.identity);
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        let mut file = &self.file;
        file.seek(SeekFrom::Start(offset))?;
        file.read(buffer)
    }

    /// The offset of the first byte from this one on that is not zero, if there is one.
    fn end_of_zeros(&self, mut offset: u64) -> io::Result<Option<u64>> {
        let mut buffer = vec![0; 1 << 16];
        loop {
            let length = self.read_at(offset, &mut buffer)?;
            match buffer[..length].iter().position(|&byte| byte != 0) {
                None if length > 0 => offset += length as u64,
                position => return Ok(position.map(|position| offset + position as u64)),
            }
        }
    }
}

/// What a zero byte is in a file, as its first bytes show.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Zeros {
    /// The file has had nothing else so far, as after a truncation under a writer that does not append.
    Leading,
    /// Zeros are no text. At the end of a log they are room that its writer has yet to fill.
    Holes,
    /// The same, but for one zero that completes a character of UTF-16.
    HolesInUtf16,
    /// The file is packed.
    Data,
}

pub(super) struct Tail {
    handle: Arc<Handle>,
    last_bytes: Vec<u8>,
    zeros: Zeros,
    /// The zeros before this offset are known to have something after them.
    written: u64,
    waiting: Arc<Waiting>,
    counts: Arc<Counts>,
}

impl Tail {
    pub fn new(handle: Arc<Handle>, waiting: Arc<Waiting>, counts: Arc<Counts>) -> Self {
        Self { handle, last_bytes: Vec::new(), zeros: Zeros::Leading, written: 0, waiting, counts }
    }

    /// A hole may have been filled meanwhile.
    fn is_intact(&self) -> io::Result<bool> {
        let mut bytes = [0; CHECKED];
        let bytes = &mut bytes[..self.last_bytes.len()];
        let length = self.handle.read_at(self.handle.bytes_read() - bytes.len() as u64, bytes)?;
        Ok(length == bytes.len() && self.last_bytes.iter().zip(bytes).all(|(&old, new)| old == *new || old == 0))
    }

    /// Takes the `length` bytes that have been read at an offset, and returns how many of them have been written.
    fn count_written(&mut self, offset: u64, buffer: &mut [u8], length: usize) -> io::Result<usize> {
        let end = offset + length as u64;
        if self.zeros == Zeros::Data || end <= self.written || buffer[..length].last() != Some(&0) {
            return Ok(length);
        }
        if let Some(written) = self.handle.end_of_zeros(end)? {
            self.written = written;
            // The writer may have filled these very zeros since they were read.
            return self.handle.read_at(offset, &mut buffer[..length]);
        }
        let length = buffer[..length].iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
        Ok(length + usize::from(self.zeros == Zeros::HolesInUtf16 && (offset + length as u64) % 2 == 1))
    }

    /// Checks after the read, so that no byte written after a truncation is taken for old content.
    fn read_checked(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let offset = self.handle.bytes_read();
        let mut length = self.handle.read_at(offset, buffer)?;
        if self.zeros == Zeros::Leading {
            self.zeros = match buffer[..length] {
                [0x1f, 0x8b, ..] => Zeros::Data,
                [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [1..=0x7f, 0, 1..=0xff, ..] | [0, 1..=0x7f, 0, ..]
                    if offset == 0 =>
                {
                    Zeros::HolesInUtf16
                }
                _ => Zeros::Leading,
            };
        }
        if self.waiting.ending != Ending::Close {
            length = self.count_written(offset, buffer, length)?;
            if !self.is_intact()? {
                return Err(Pause::Truncated.into());
            }
        }
        self.handle.offset.store(offset + length as u64, Relaxed);
        self.last_bytes.extend_from_slice(&buffer[length.saturating_sub(CHECKED)..length]);
        self.last_bytes.drain(..self.last_bytes.len().saturating_sub(CHECKED));
        let last = self.last_bytes.iter().rfind(|&&byte| byte != 0);
        self.handle.is_in_line.store(!matches!(last, None | Some(b'\n' | b'\r')), Relaxed);
        Ok(length)
    }

    /// Skips the zeros at the start of the file. A single zero is kept, as UTF-16 may start with one.
    fn read_past_hole(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let is_start = self.handle.bytes_read() == 0;
            let length = self.read_checked(buffer)?;
            if self.zeros != Zeros::Leading || length == 0 {
                return Ok(length);
            }
            let zeros = buffer[..length].iter().take_while(|&&byte| byte == 0).count();
            let zeros = if is_start && zeros == 1 { 0 } else { zeros };
            if zeros < length {
                self.zeros = Zeros::Holes;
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
            _ if self.waiting.is_stopped() => Err(io::Error::other("the run is stopped")),
            (length, _) => {
                self.counts.position.set(self.handle.bytes_read());
                self.counts.reads.increment();
                Ok(length)
            }
        }
    }
}
