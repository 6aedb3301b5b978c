//! The bytes of a pipe. Where reading must not block, a thread reads them in the background.

use std::fs::File;
use std::io::{self, BufRead, Cursor, Read};
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::time::Duration;

use crossbeam_channel::{Receiver, TryRecvError};
use parking_lot::Mutex;

use super::rotation;
use super::waiting::{Ending, Waiting};
use crate::input::counts::Counts;
use crate::input::text::Pause;

/// The thread reads at most `CHUNKS` chunks ahead, each of at most `CHUNK` bytes.
const CHUNKS: usize = 16;
const CHUNK: usize = 1 << 16;

/// A named pipe without a writer is read this often. Opening it anew would wait for one, but miss one that has come and
/// gone meanwhile.
const WRITER_POLL: Duration = Duration::from_millis(20);

pub(in crate::input) type Bytes = Box<dyn Read + Send>;

/// A named pipe, or a device. Opening one waits for its writer, so that is left to the first read.
pub(in crate::input) struct Fifo {
    path: PathBuf,
    file: Arc<Mutex<Option<File>>>,
}

impl Fifo {
    pub fn new(path: PathBuf) -> Self {
        Self { path, file: Arc::default() }
    }

    /// Whether further writers can come. They cannot to a pipe that only a descriptor leads to, as `/dev/stdin` does.
    pub fn has_name(&self) -> bool {
        #[cfg(unix)]
        return (self.path.canonicalize().and_then(|path| path.metadata()))
            .is_ok_and(|metadata| std::os::unix::fs::FileTypeExt::is_fifo(&metadata.file_type()));
        #[cfg(not(unix))]
        return false;
    }

    /// The bytes from the next writer on, until the pipe has no writer again.
    pub(super) fn next_text(&self) -> Bytes {
        Box::new(WritersText { path: self.path.clone(), file: Arc::downgrade(&self.file), has_begun: false })
    }
}

fn read_from(
    file: &Mutex<Option<File>>,
    open: impl FnOnce() -> io::Result<File>,
    buffer: &mut [u8],
) -> io::Result<usize> {
    match &mut *file.lock() {
        Some(file) => file.read(buffer),
        none => none.insert(open()?).read(buffer),
    }
}

/// Opens a named pipe without waiting for a writer, as it may be replaced meanwhile. Reads wait as usual.
#[cfg(unix)]
fn open_at_once(path: &Path) -> io::Result<File> {
    use nix::fcntl::{FcntlArg, OFlag, fcntl};
    use std::os::unix::fs::OpenOptionsExt;
    let file = File::options().read(true).custom_flags(OFlag::O_NONBLOCK.bits()).open(path)?;
    fcntl(&file, FcntlArg::F_SETFL(OFlag::empty()))?;
    Ok(file)
}

#[cfg(not(unix))]
fn open_at_once(path: &Path) -> io::Result<File> {
    File::open(path)
}

impl Read for Fifo {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        read_from(&self.file, || File::open(&self.path), buffer)
    }
}

struct WritersText {
    path: PathBuf,
    /// The wait for a writer ends when the source has been dropped.
    file: Weak<Mutex<Option<File>>>,
    has_begun: bool,
}

impl Read for WritersText {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(file) = self.file.upgrade() {
            let length = read_from(&file, || open_at_once(&self.path), buffer)?;
            self.has_begun |= length > 0;
            if self.has_begun {
                return Ok(length);
            }
            // A writer may make the pipe anew when it starts.
            let is_replaced = |file: &mut File| {
                let own = file.metadata().ok().map(|metadata| rotation::identity(&metadata));
                rotation::identity_at(&self.path).is_some_and(|named| Some(named) != own)
            };
            file.lock().take_if(is_replaced);
            std::thread::sleep(WRITER_POLL);
        }
        Ok(0)
    }
}

/// Where the bytes of a pipe come from.
pub(in crate::input) enum Origin {
    /// A reader that a host program gave, which stays on the caller's thread if it can.
    Host,
    /// A pipe of the system's. If a stop must end the wait for it, a thread reads it.
    System,
    /// The same, read from this descriptor without a buffer. It needs no thread for that, which would delay each shot.
    #[cfg(target_os = "linux")]
    Polled(Arc<File>, Option<io::PipeReader>),
}

enum Supplier {
    Direct(Bytes),
    /// The thread's chunks, and the one that is being read.
    Threaded(Receiver<io::Result<Vec<u8>>>, Cursor<Vec<u8>>),
}

pub(super) struct Pipe {
    supplier: Supplier,
    origin: Origin,
    waiting: Arc<Waiting>,
    counts: Arc<Counts>,
}

fn read_in_background(mut input: Bytes, waiting: &Waiting) -> io::Result<Supplier> {
    let ((sender, receiver), waker) = (crossbeam_channel::bounded(CHUNKS), waiting.waker());
    let run = move || {
        let mut buffer = vec![0; CHUNK];
        loop {
            let chunk = match input.read(&mut buffer) {
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => continue,
                Ok(0) => break,
                read => read.map(|length| buffer[..length].to_vec()),
            };
            let has_failed = chunk.as_ref().is_err_and(|cause| cause.kind() != io::ErrorKind::WouldBlock);
            if sender.send(chunk).is_err() || has_failed {
                break;
            }
            let _ = waker.try_send(());
        }
        drop(sender);
        let _ = waker.try_send(());
    };
    std::thread::Builder::new().name("input".into()).spawn(run)?;
    Ok(Supplier::Threaded(receiver, Cursor::default()))
}

/// Returns once a file can be read. While it cannot, pauses once the other pipe has ended, or at once without one.
#[cfg(target_os = "linux")]
fn await_input(file: &File, stopped: Option<&io::PipeReader>) -> io::Result<()> {
    use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
    use std::os::fd::AsFd;
    let timeout = if stopped.is_some() { PollTimeout::NONE } else { PollTimeout::ZERO };
    let mut both =
        [file.as_fd(), stopped.map_or(file.as_fd(), AsFd::as_fd)].map(|end| PollFd::new(end, PollFlags::POLLIN));
    while poll(&mut both, timeout) == Err(nix::errno::Errno::EINTR) {}
    if both[0].any() == Some(false) { Err(Pause::Waiting.into()) } else { Ok(()) }
}

impl Pipe {
    pub fn new(input: Bytes, origin: Origin, waiting: Arc<Waiting>, counts: Arc<Counts>) -> Self {
        Self { supplier: Supplier::Direct(input), origin, waiting, counts }
    }

    fn read_some(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Waiting { never_blocks, pipes_never_block, is_glancing, stop, .. } = &*self.waiting;
        let must_not_block = match self.origin {
            _ if never_blocks.load(Relaxed) => true,
            Origin::Host => false,
            _ => pipes_never_block.load(Relaxed) || (matches!(self.origin, Origin::System) && stop.get().is_some()),
        };
        match &mut self.supplier {
            Supplier::Direct(input) if must_not_block => {
                self.supplier = read_in_background(std::mem::replace(input, Box::new(io::empty())), &self.waiting)?;
                self.read_some(buffer)
            }
            Supplier::Direct(input) => {
                match (&mut self.origin, is_glancing.load(Relaxed), stop.get()) {
                    #[cfg(target_os = "linux")]
                    (Origin::Polled(file, _), true, _) => await_input(file, None)?,
                    #[cfg(target_os = "linux")]
                    (Origin::Polled(file, stopped), false, Some(stop)) => {
                        let stopped = if let Some(stopped) = stopped { stopped } else { stopped.insert(stop.pipe()?) };
                        await_input(file, Some(stopped))?;
                    }
                    (_, true, _) => return Err(Pause::Waiting.into()),
                    _ => {}
                }
                input.read(buffer)
            }
            Supplier::Threaded(chunks, chunk) => {
                if chunk.fill_buf()?.is_empty() {
                    *chunk = match chunks.try_recv() {
                        Ok(bytes) => Cursor::new(bytes?),
                        Err(TryRecvError::Empty) => return Err(Pause::Waiting.into()),
                        Err(TryRecvError::Disconnected) => return Ok(0),
                    };
                }
                chunk.read(buffer)
            }
        }
    }
}

impl Read for Pipe {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.read_some(buffer)?;
        if length == 0 && self.waiting.ending == Ending::KeepOpen {
            return Err(Pause::Left.into());
        }
        self.counts.reads.increment();
        Ok(length)
    }
}
