//! The bytes of a pipe. Where reading must not block, a thread reads them in the background.

use std::io::{self, BufRead, Cursor, Read};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_channel::{Receiver, TryRecvError};

use super::waiting::{Ending, Waiting};
use crate::input::counts::Counts;
use crate::input::text::Pause;

/// The thread reads at most `CHUNKS` chunks ahead, each of at most `CHUNK` bytes.
const CHUNKS: usize = 16;
const CHUNK: usize = 1 << 16;

pub(in crate::input) type Bytes = Box<dyn Read + Send>;

enum State {
    Direct(Bytes),
    /// The thread's chunks, and the one that is being read.
    Threaded(Receiver<io::Result<Vec<u8>>>, Cursor<Vec<u8>>),
}

pub(super) struct Pipe {
    state: State,
    /// False for a reader that a host program gave, which stays on the caller's thread if it can.
    is_system_pipe: bool,
    waiting: Arc<Waiting>,
    counts: Arc<Counts>,
}

fn read_in_background(mut input: Bytes, waiting: &Waiting) -> io::Result<State> {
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
    Ok(State::Threaded(receiver, Cursor::default()))
}

impl Pipe {
    pub fn new(input: Bytes, is_system_pipe: bool, waiting: Arc<Waiting>, counts: Arc<Counts>) -> Self {
        Self { state: State::Direct(input), is_system_pipe, waiting, counts }
    }

    fn read_some(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Waiting { never_blocks, pipes_never_block, .. } = &*self.waiting;
        let must_not_block = never_blocks.load(Relaxed) || (self.is_system_pipe && pipes_never_block.load(Relaxed));
        match &mut self.state {
            State::Direct(input) if must_not_block => {
                self.state = read_in_background(std::mem::replace(input, Box::new(io::empty())), &self.waiting)?;
                self.read_some(buffer)
            }
            State::Direct(input) => input.read(buffer),
            State::Threaded(chunks, chunk) => {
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
