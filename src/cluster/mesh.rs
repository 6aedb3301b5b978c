//! Listens for other processes, and connects to them.

use std::io;
use std::net::{TcpListener, TcpStream, ToSocketAddrs};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};
use overground_dataflows::runtime::Network;
use parking_lot::Mutex;

use super::handshake::{self, Call, Credentials, HandshakeError};
use super::{Cluster, SILENCE, failure};
use crate::compile::Callee;
use crate::error::Error;
use crate::options::Options;
use crate::program::Program;

/// The most handshakes at a time. Further callers are turned away, and a real one calls again.
const MOST_CALLERS: usize = 1024;
const REDIAL: Duration = Duration::from_millis(25);

/// A connection whose caller spoke the protocol, and how its handshake ended.
pub(super) type IncomingCall = (Call, Result<TcpStream, HandshakeError>);

/// This process, as a member of a cluster. Dropping it frees its port.
pub(super) struct Member {
    pub cluster: Cluster,
    pub process: usize,
    incoming: Receiver<IncomingCall>,
    /// Calls for a dataflow that this process has not started yet.
    early: Mutex<Vec<(Call, TcpStream)>>,
    credentials: Arc<Credentials>,
    closed: Arc<AtomicBool>,
    address: std::net::SocketAddr,
}

fn accept(
    listener: &TcpListener,
    credentials: &Arc<Credentials>,
    closed: &AtomicBool,
    incoming: &Sender<IncomingCall>,
) {
    let callers = Arc::new(());
    for socket in listener.incoming().take_while(|_| !closed.load(SeqCst)) {
        let Ok(mut socket) = socket else {
            std::thread::sleep(REDIAL);
            continue;
        };
        let (credentials, incoming, slot) = (Arc::clone(credentials), incoming.clone(), Arc::clone(&callers));
        let greet = move || {
            let (_slot, mut call) = (slot, Call::default());
            match handshake::answer(&mut socket, &mut call, &credentials) {
                Err(HandshakeError::Io(_)) => {}
                // Anyone can call with a wrong secret, so such calls must not pile up in the queue.
                Err(HandshakeError::Secret) if !incoming.is_empty() => {}
                outcome => _ = incoming.send((call, outcome.map(|()| socket))),
            }
        };
        if Arc::strong_count(&callers) <= MOST_CALLERS {
            let _ = std::thread::Builder::new().name("handshake".into()).spawn(greet);
        }
    }
}

impl Member {
    pub fn listen(cluster: &Cluster, process: usize, program: &Program, options: &Options) -> Result<Self, Error> {
        cluster.check(process)?;
        if let Some((name, _)) = program.0.functions.iter().find(|(_, callee)| matches!(callee, Callee::Users(_))) {
            return Err(failure(format!(
                "a cluster cannot call your functions, and this program calls `{name}`; run it in one process"
            )));
        }
        let cannot = |cause| failure(format!("{} cannot listen: {cause}", cluster.name(process)));
        let listener = TcpListener::bind(&cluster.hosts[process]).map_err(cannot)?;
        let address = listener.local_addr().map_err(cannot)?;
        let (credentials, closed) =
            (Arc::new(Credentials::new(cluster, program, options)), Arc::<AtomicBool>::default());
        let (sender, incoming) = crossbeam_channel::unbounded();
        let (their_credentials, their_closed) = (Arc::clone(&credentials), Arc::clone(&closed));
        let listen = move || accept(&listener, &their_credentials, &their_closed, &sender);
        std::thread::Builder::new().name("listener".into()).spawn(listen).map_err(cannot)?;
        Ok(Self { cluster: cluster.clone(), process, incoming, early: Mutex::default(), credentials, closed, address })
    }

    /// Calls a process until it answers or `timeout` is used up.
    pub fn dial(&self, to: usize, generation: u64, timeout: Duration) -> Result<TcpStream, HandshakeError> {
        let started = Instant::now();
        let attempt = || {
            let mut outcome = Err(io::ErrorKind::NotFound.into());
            for address in self.cluster.hosts[to].to_socket_addrs()? {
                outcome = outcome.or_else(|_| TcpStream::connect_timeout(&address, timeout.clamp(REDIAL, SILENCE)));
            }
            let (mut socket, call) = (outcome?, Call { from: self.process, to, generation });
            handshake::call(&mut socket, call, &self.credentials).map(|()| socket)
        };
        loop {
            match attempt() {
                Err(HandshakeError::Io(_)) if started.elapsed() < timeout => std::thread::sleep(REDIAL),
                outcome => return outcome,
            }
        }
    }

    /// The next call that is not for a later generation. Later ones are kept, as handshakes end in any order.
    pub fn next_call(&self, generation: u64, timeout: impl Fn() -> Duration) -> Option<IncomingCall> {
        let mut early = self.early.lock();
        if let Some((call, socket)) = early.extract_if(.., |(call, _)| call.generation <= generation).next() {
            return Some((call, Ok(socket)));
        }
        loop {
            match self.incoming.recv_timeout(timeout()).ok()? {
                (call, Ok(socket)) if call.generation > generation => early.push((call, socket)),
                incoming_call => return Some(incoming_call),
            }
        }
    }

    /// Connects all processes for one dataflow: each calls those after it. The error is a process
    /// that did not take part.
    pub fn connect(&self, generation: u64) -> Result<Network, usize> {
        let mut sockets: Vec<_> = self.cluster.hosts.iter().map(|_| None).collect();
        for (to, socket) in sockets.iter_mut().enumerate().skip(self.process + 1) {
            *socket = Some(self.dial(to, generation, Duration::from_secs(1)).map_err(|_| to)?);
        }
        let started = Instant::now();
        let timeout = || SILENCE.saturating_sub(started.elapsed());
        while let Some(missing) = sockets[..self.process].iter().position(Option::is_none) {
            if let (call, Ok(socket)) = self.next_call(generation, timeout).ok_or(missing)?
                && (call.generation, call.to) == (generation, self.process)
                && call.from < self.process
            {
                sockets[call.from] = Some(socket);
            }
        }
        for (peer, socket) in sockets.iter().enumerate() {
            if let Some(socket) = socket {
                handshake::set_timeout(socket, None).map_err(|_| peer)?;
            }
        }
        Ok(Network { sockets, traffic: Arc::clone(&self.cluster.traffic) })
    }
}

impl Drop for Member {
    /// A call wakes the listening thread, which then sees that it is to end.
    fn drop(&mut self) {
        self.closed.store(true, SeqCst);
        let _ = TcpStream::connect_timeout(&self.address, REDIAL);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_call_that_comes_early_is_kept_for_its_dataflow() {
        let (program, options) = (Program::parse("").unwrap(), Options::new());
        let free = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
        let cluster = Cluster::new(free.map(|listener| listener.local_addr().unwrap().to_string()));
        let [leader, peer] = [0, 1].map(|process| Member::listen(&cluster, process, &program, &options).unwrap());
        let _later = leader.connect(2).unwrap();
        while peer.incoming.is_empty() {
            std::thread::yield_now();
        }
        let _earlier = leader.connect(1).unwrap();
        assert!(peer.connect(1).is_ok() && peer.connect(2).is_ok());
    }
}
