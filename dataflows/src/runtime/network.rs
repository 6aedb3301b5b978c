//! Timely's networking, over sockets that the caller has opened and checked.
//!
//! Timely panics when a socket fails. A [`PeerSocket`] turns the failure into a [`Stop`], and shows timely the
//! orderly end of a connection in its place.

use std::io::{self, BufReader, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use timely::communication::Hooks;
use timely::communication::allocator::ProcessBuilder;
use timely::communication::allocator::zero_copy::allocator::TcpBuilder;
use timely::communication::allocator::zero_copy::initialize::{CommsGuard, initialize_networking_from_sockets};
use timely::communication::allocator::zero_copy::stream::Stream;
use timely::communication::networking::MessageHeader;

use crate::control::{Control, Stop};

/// A header without a message is the last thing that timely sends on a connection.
const END_OF_STREAM: MessageHeader =
    MessageHeader { channel: 0, source: 0, target_lower: 0, target_upper: 0, length: 0, seqno: 0 };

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

/// Dropping it closes the connections and waits for timely's threads. The workers must have ended.
pub(super) struct Connections {
    sockets: Vec<TcpStream>,
    threads: Option<CommsGuard>,
}

impl Drop for Connections {
    fn drop(&mut self) {
        for socket in &self.sockets {
            let _ = socket.shutdown(Shutdown::Both);
        }
        // A worker that panics takes timely's threads with it, and waiting for those panics again.
        let threads = std::panic::AssertUnwindSafe(self.threads.take());
        let _ = std::panic::catch_unwind(|| drop(threads));
    }
}

impl Network {
    /// Starts timely's threads, and connects the workers of this process through them.
    pub(super) fn connect(
        self,
        workers: Vec<ProcessBuilder>,
        control: &Arc<Control>,
    ) -> io::Result<(Vec<TcpBuilder>, Connections)> {
        let (process, count) = (self.sockets.iter().position(Option::is_none).unwrap_or_default(), workers.len());
        let sockets = self.sockets.iter().flatten().map(TcpStream::try_clone).collect::<io::Result<_>>()?;
        let peer_socket = |(peer, socket): (usize, Option<TcpStream>)| {
            Some(PeerSocket::new(socket?, peer, Arc::clone(control), Arc::clone(&self.traffic)))
        };
        let peer_sockets = self.sockets.into_iter().enumerate().map(peer_socket).collect();
        let (builders, threads) =
            initialize_networking_from_sockets(workers, peer_sockets, process, count, Hooks::default())?;
        Ok((builders, Connections { sockets, threads: Some(threads) }))
    }
}

/// A socket that never fails, and gives only whole messages.
struct PeerSocket {
    socket: BufReader<TcpStream>,
    peer: usize,
    control: Arc<Control>,
    traffic: Arc<Traffic>,
    /// The message that is being read.
    message: io::Cursor<Vec<u8>>,
    has_ended: bool,
}

impl PeerSocket {
    fn new(socket: TcpStream, peer: usize, control: Arc<Control>, traffic: Arc<Traffic>) -> Self {
        Self {
            socket: BufReader::new(socket),
            peer,
            control,
            traffic,
            message: io::Cursor::default(),
            has_ended: false,
        }
    }

    /// Reads a header and its message. The header is six numbers in network order, of which the fifth is the length.
    fn read_message(&mut self) -> io::Result<()> {
        let message = self.message.get_mut();
        message.resize(END_OF_STREAM.header_bytes(), 0);
        self.socket.read_exact(message)?;
        let length = u64::from_be_bytes(message.as_chunks().0[4]);
        if length == 0 || self.socket.by_ref().take(length).read_to_end(message)? as u64 != length {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        self.traffic.received.fetch_add(message.len() as u64, Relaxed);
        Ok(())
    }
}

impl Read for PeerSocket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.message.position() == self.message.get_ref().len() as u64 && !self.has_ended {
            self.message.set_position(0);
            if self.read_message().is_err() {
                self.control.stop(Stop::PeerLost(self.peer));
                self.has_ended = true;
                self.message.get_mut().clear();
                END_OF_STREAM.write_to(self.message.get_mut())?;
            }
        }
        self.message.read(buffer)
    }
}

impl Write for PeerSocket {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self.socket.get_mut().write_all(bytes) {
            Ok(()) => _ = self.traffic.sent.fetch_add(bytes.len() as u64, Relaxed),
            Err(_) => self.control.stop(Stop::PeerLost(self.peer)),
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Stream for PeerSocket {
    fn try_clone(&self) -> io::Result<Self> {
        let socket = self.socket.get_ref().try_clone()?;
        Ok(Self::new(socket, self.peer, Arc::clone(&self.control), Arc::clone(&self.traffic)))
    }

    fn set_nonblocking(&self, nonblocking: bool) -> io::Result<()> {
        self.socket.get_ref().set_nonblocking(nonblocking)
    }

    fn shutdown(&self, how: Shutdown) -> io::Result<()> {
        let _ = self.socket.get_ref().shutdown(how);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::net::TcpListener;

    use super::*;
    use crate::plan::Plan;

    #[test]
    fn a_connection_that_breaks_inside_a_message_ends_in_order_before_it() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let mut peer = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        let control = Arc::new(Control::new(&Plan::default(), Default::default()));
        let mut peer_socket = PeerSocket::new(listener.accept().unwrap().0, 3, Arc::clone(&control), Arc::default());
        let mut message = Vec::new();
        MessageHeader { channel: 1, source: 2, target_lower: 3, target_upper: 4, length: 8, seqno: 6 }
            .write_to(&mut message)
            .unwrap();
        message.extend(b"12345678");
        peer.write_all(&[&message[..], &message[..message.len() - 1]].concat()).unwrap();
        drop(peer);

        let mut read = Vec::new();
        peer_socket.read_to_end(&mut read).unwrap();
        END_OF_STREAM.write_to(&mut message).unwrap();
        assert_eq!((read, control.stopped()), (message, Some(Stop::PeerLost(3))));
    }
}
