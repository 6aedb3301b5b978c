//! Process 0. Once it has lost a peer, it lets the others go and works alone.

use std::sync::{Arc, OnceLock, Weak};
use std::time::{Duration, Instant};

use overground_dataflows::control::{Control, Stop};
use overground_dataflows::plan::Plan;
use overground_dataflows::runtime::Network;
use overground_dataflows::values::Symbols;
use parking_lot::{Condvar, Mutex};

use super::connection::{ControlConnection, End};
use super::mesh::Member;
use super::{Cluster, failure};
use crate::error::Error;
use crate::options::Options;
use crate::options::Warn;
use crate::program::Program;
use crate::syntax::with_deep_stack;

/// When one peer dies, the others close their data connections too. We wait this long for the control connections to
/// show which peer it was.
const DIAGNOSIS_WAIT: Duration = Duration::from_millis(500);

#[derive(Default)]
struct Membership {
    is_alone: bool,
    generation: u64,
    running: Option<Arc<Control>>,
}

struct Shared {
    member: Member,
    /// The control connections to process 1, 2, and so on.
    connections: OnceLock<Vec<ControlConnection>>,
    state: Mutex<Membership>,
    changed: Condvar,
    warn: Warn,
}

pub(crate) struct Leader(Arc<Shared>);

impl Shared {
    fn lose(&self, peer: usize, how: &str) {
        let mut state = self.state.lock();
        if !std::mem::replace(&mut state.is_alone, true) {
            let name = self.member.cluster.name(peer);
            self.warn.say(&format!("warning: lost {name}, which {how}; going on with the workers of process 0 alone"));
            if let Some(control) = state.running.take() {
                control.stop(Stop::PeerLost(peer));
            }
            if let Some(connections) = self.connections.get() {
                for connection in connections {
                    connection.close();
                }
            }
            self.changed.notify_all();
        }
    }
}

impl Leader {
    /// Waits until every peer has joined.
    pub fn form(cluster: &Cluster, program: &Program, options: &Options) -> Result<Self, Error> {
        let member = Member::listen(cluster, 0, program, options)?;
        let leader = Self(Arc::new(Shared {
            member,
            connections: OnceLock::new(),
            state: Mutex::default(),
            changed: Condvar::new(),
            warn: options.warn.clone(),
        }));
        let (started, mut connections) = (Instant::now(), Vec::new());
        for peer in 1..cluster.hosts.len() {
            let socket = leader.0.member.dial(peer, 0, cluster.timeout.saturating_sub(started.elapsed()));
            let shared: Weak<Shared> = Arc::downgrade(&leader.0);
            let on_message = move |message: Result<_, End>| {
                if let (Err(end), Some(shared)) = (message, shared.upgrade()) {
                    shared.lose(peer, if end == End::Silent { "went silent" } else { "closed its connection" });
                }
            };
            let connection = socket.and_then(|socket| Ok(ControlConnection::open(socket, on_message)?));
            connections.push(
                connection
                    .map_err(|error| failure(format!("cannot form the cluster: {} {error}", cluster.name(peer))))?,
            );
        }
        let _ = leader.0.connections.set(connections);
        Ok(leader)
    }

    /// Has the peers build a dataflow. `None` if process 0 is on its own.
    pub fn connect(&self, plan: &Plan, symbols: &Arc<Symbols>, control: &Arc<Control>) -> Option<Network> {
        let connections = self.0.connections.get().filter(|connections| !connections.is_empty())?;
        let generation = {
            let mut state = self.0.state.lock();
            if state.is_alone {
                return None;
            }
            state.generation += 1;
            state.running = Some(Arc::clone(control));
            state.generation
        };
        let _table = symbols.use_on_thread();
        let message = with_deep_stack(|| bincode::serialize(&(generation, plan))).ok()?;
        let told =
            (1..).zip(connections).try_for_each(|(peer, connection)| connection.send(&message).map_err(|_| peer));
        match told.and_then(|()| self.0.member.connect(generation)) {
            Ok(network) => Some(network),
            Err(peer) => {
                self.link_failed(peer);
                None
            }
        }
    }

    /// A data connection broke, or could not be made.
    pub fn link_failed(&self, peer: usize) {
        self.0.changed.wait_while_for(&mut self.0.state.lock(), |state| !state.is_alone, DIAGNOSIS_WAIT);
        self.0.lose(peer, "dropped out of the dataflow");
    }
}

impl Drop for Leader {
    fn drop(&mut self) {
        self.0.state.lock().is_alone = true;
    }
}
