//! Messages between the processes of a cluster, over sockets that the caller has opened and checked.
//!
//! A thread for each peer reads whatever comes, so two processes that both send never wait for each
//! other. A socket that fails stops the dataflow.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread::JoinHandle;
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::control::{Control, Stop};

/// How often a process that waits for another looks whether it has been stopped.
const POLL: Duration = Duration::from_millis(20);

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

struct Link {
    socket: TcpStream,
    messages: Receiver<Vec<u8>>,
    reader: Option<JoinHandle<()>>,
}

impl Drop for Link {
    fn drop(&mut self) {
        let _ = self.socket.shutdown(Shutdown::Both);
        self.reader.take().into_iter().for_each(|reader| _ = reader.join());
    }
}

/// Dropping it closes the connections, and ends their threads.
pub(super) struct Peers {
    links: Vec<Option<Link>>,
    traffic: Arc<Traffic>,
    control: Arc<Control>,
}

/// A message is its length in eight bytes, and then that many.
fn read_message(socket: &mut impl Read) -> Option<Vec<u8>> {
    let mut length = [0; 8];
    socket.read_exact(&mut length).ok()?;
    let length = u64::from_le_bytes(length);
    let mut bytes = Vec::new();
    socket.take(length).read_to_end(&mut bytes).ok().filter(|&read| read as u64 == length).map(|_| bytes)
}

impl Peers {
    pub fn open(Network { sockets, traffic }: Network, control: Arc<Control>) -> io::Result<Self> {
        let link = |peer: usize, socket: TcpStream| {
            socket.set_write_timeout(Some(POLL))?;
            let mut input = io::BufReader::new(socket.try_clone()?);
            let (arrived, messages) = crossbeam_channel::unbounded();
            let (control, traffic) = (Arc::clone(&control), Arc::clone(&traffic));
            let read = move || {
                while let Some(message) = read_message(&mut input) {
                    traffic.received.fetch_add(8 + message.len() as u64, Relaxed);
                    let _ = arrived.send(message);
                }
                control.stop(Stop::PeerLost(peer));
            };
            Ok(Link { socket, messages, reader: Some(std::thread::Builder::new().name("peer".into()).spawn(read)?) })
        };
        let links =
            sockets.into_iter().enumerate().map(|(peer, socket)| socket.map(|socket| link(peer, socket)).transpose());
        Ok(Self { links: links.collect::<io::Result<_>>()?, traffic, control })
    }

    /// The number of this process, and how many there are.
    pub fn place(&self) -> (usize, usize) {
        (self.links.iter().position(Option::is_none).unwrap_or_default(), self.links.len())
    }

    pub fn others(&self) -> impl Iterator<Item = usize> {
        (0..self.links.len()).filter(|&peer| self.links[peer].is_some())
    }

    fn lose(&self, peer: usize) -> Stop {
        self.control.stop(Stop::PeerLost(peer));
        self.control.stopped().unwrap_or(Stop::PeerLost(peer))
    }

    pub fn send(&self, peer: usize, message: &impl Serialize) -> Result<(), Stop> {
        let mut socket = &self.links[peer].as_ref().ok_or(Stop::Crashed)?.socket;
        let mut bytes = vec![0; 8];
        bincode::serialize_into(&mut bytes, message).map_err(|_| Stop::Crashed)?;
        let length = bytes.len() as u64;
        bytes[..8].copy_from_slice(&(length - 8).to_le_bytes());
        let mut rest = &bytes[..];
        while !rest.is_empty() {
            use io::ErrorKind::{Interrupted, TimedOut, WouldBlock};
            match socket.write(rest) {
                Ok(written @ 1..) => rest = &rest[written..],
                Err(error) if matches!(error.kind(), Interrupted | TimedOut | WouldBlock) => self.control.check()?,
                _ => return Err(self.lose(peer)),
            }
        }
        self.traffic.sent.fetch_add(length, Relaxed);
        Ok(())
    }

    pub fn receive<T: DeserializeOwned>(&self, peer: usize) -> Result<T, Stop> {
        let link = self.links[peer].as_ref().ok_or(Stop::Crashed)?;
        loop {
            match link.messages.recv_timeout(POLL) {
                Ok(bytes) => return bincode::deserialize(&bytes).map_err(|_| self.lose(peer)),
                Err(RecvTimeoutError::Timeout) => self.control.check()?,
                Err(RecvTimeoutError::Disconnected) => return Err(self.lose(peer)),
            }
        }
    }
}
