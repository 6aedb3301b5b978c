//! timely's TCP transport over sockets that the caller has opened and checked.
//!
//! timely panics when a socket fails. The wrapper here turns a failure into a [`Stop`], lets the
//! workers wind down, and only then ends timely's thread, without a message.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crossbeam_channel::{Receiver, Sender};
use timely::communication::Hooks;
use timely::communication::allocator::zero_copy::initialize::initialize_networking_from_sockets;
use timely::communication::allocator::zero_copy::stream::Stream;
use timely::communication::allocator::{AllocatorBuilder, ProcessBuilder};

use super::{Control, Stop};

/// The bytes that this process has exchanged with its peers.
#[derive(Debug, Default)]
pub struct Traffic {
    sent: AtomicU64,
    received: AtomicU64,
}

impl Traffic {
    /// The bytes sent and the bytes received.
    pub fn bytes(&self) -> (u64, u64) {
        (self.sent.load(Relaxed), self.received.load(Relaxed))
    }
}

/// This process's connections to the others.
pub struct Network {
    /// One socket for each process; `None` at this one's own index.
    pub sockets: Vec<Option<TcpStream>>,
    /// Where the bytes are counted.
    pub traffic: Arc<Traffic>,
}

/// Dropping it, once the workers have ended, closes the connections.
pub(super) struct Connections {
    sockets: Vec<TcpStream>,
    _workers_running: Sender<()>,
}

impl Drop for Connections {
    fn drop(&mut self) {
        self.sockets.iter().for_each(|socket| _ = socket.shutdown(Shutdown::Both));
    }
}

impl Network {
    pub(super) fn allocators(
        self,
        workers: usize,
        control: &Arc<Control>,
    ) -> io::Result<(Vec<AllocatorBuilder>, Connections)> {
        let process = self.sockets.iter().position(Option::is_none).unwrap_or_default();
        let (running, ended) = crossbeam_channel::bounded(0);
        let sockets = self.sockets.iter().flatten().map(TcpStream::try_clone).collect::<io::Result<_>>()?;
        let link = |(peer, socket): (usize, Option<TcpStream>)| {
            let (control, traffic) = (Arc::clone(control), Arc::clone(&self.traffic));
            Some(Link { socket: Arc::new(socket?), peer, control, traffic, ended: ended.clone() })
        };
        let links = self.sockets.into_iter().enumerate().map(link).collect();
        let hooks = Hooks::default();
        let local = ProcessBuilder::new_typed_vector(workers, hooks.refill.clone(), None);
        let (builders, guard) = initialize_networking_from_sockets(local, links, process, workers, hooks)?;
        // Dropping the guard would join timely's threads and panic for those that `read` ended.
        std::mem::forget(guard);
        Ok((
            builders.into_iter().map(AllocatorBuilder::Tcp).collect(),
            Connections { sockets, _workers_running: running },
        ))
    }
}

#[derive(Clone)]
struct Link {
    socket: Arc<TcpStream>,
    peer: usize,
    control: Arc<Control>,
    traffic: Arc<Traffic>,
    ended: Receiver<()>,
}

impl Read for Link {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match (&*self.socket).read(buffer) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Ok(0) | Err(_) => break,
                Ok(length) => {
                    self.traffic.received.fetch_add(length as u64, Relaxed);
                    return Ok(length);
                }
            }
        }
        self.control.stop(Stop::PeerLost(self.peer));
        // Unwinding poisons the queues to the workers, so they must be gone first.
        let _ = self.ended.recv();
        std::panic::resume_unwind(Box::new(()))
    }
}

impl Write for Link {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match (&*self.socket).write_all(bytes) {
            Ok(()) => _ = self.traffic.sent.fetch_add(bytes.len() as u64, Relaxed),
            Err(_) => self.control.stop(Stop::PeerLost(self.peer)),
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Stream for Link {
    fn try_clone(&self) -> io::Result<Self> {
        Ok(self.clone())
    }

    fn set_nonblocking(&self, nonblocking: bool) -> io::Result<()> {
        self.socket.set_nonblocking(nonblocking)
    }

    fn shutdown(&self, how: Shutdown) -> io::Result<()> {
        let _ = self.socket.shutdown(how);
        Ok(())
    }
}
