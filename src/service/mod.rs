//! `overground serve`: the routes in front of a run.
//!
//! ```text
//! request ─▶ access ─▶ routes ─▶ link ─▶ the run's thread ─▶ board ─▶ dispatcher ─▶ subscribers, activity
//!                        ▲                                     │
//!                        ╰──────────── the current view ◀──────╯
//! ```
//!
//! The run's thread only hands over pointers, and never waits for a client. Readers get whole shots from the `board`. What
//! needs the session goes through the `link`, whose queue is bounded.

mod access;
mod activity;
mod board;
mod bodies;
mod export;
mod link;
mod page;
mod problem;
mod routes;
mod schemas;
mod selection;
mod topics;

use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::time::Duration;

use access::Access;
use board::Board;
use link::Link;

use crate::error::{Error, ErrorKind};
use crate::http::{Limits, Server};
use crate::input::Shots;
use crate::options::Warn;
use crate::pattern::Pattern;
use crate::program::Program;
use crate::reply::Json;
use crate::run::Run;
use crate::run::profiling::metrics::Sampled;
use crate::run::requests::Audience;

const LIMITS: Limits = Limits {
    connections: 1000,
    head_bytes: 16 << 10,
    headers: 100,
    head_time: Duration::from_secs(10),
    keeps_alive: true,
};

/// Reads the program's files. An error is ready to print.
pub(crate) type Compile = Box<dyn Fn() -> Result<Program, String> + Send + Sync>;

pub(crate) struct Settings {
    pub address: String,
    pub token: Option<String>,
    pub exports: Vec<Pattern>,
    pub compile: Compile,
    /// Gets what standard error should have.
    pub log: Warn,
    pub warnings: Warnings,
}

/// While it is `Some`, the session's warnings must be added to it.
pub(crate) type Warnings = Arc<parking_lot::Mutex<Option<Vec<String>>>>;

/// What the routes share.
struct App {
    access: Access,
    board: Arc<Board>,
    link: Link,
    metrics: Arc<Sampled>,
    /// Reloads take turns, so that the last to read the files is the last to count.
    compile: tokio::sync::Mutex<Arc<Compile>>,
    asks_for_costs: Arc<tokio::sync::Mutex<()>>,
    /// They may take half of the connections.
    subscribers: Arc<tokio::sync::Semaphore>,
    log: Warn,
    /// The warnings of the reload that is under way.
    warnings: Warnings,
}

/// It answers `/healthz` from its start, and has all other requests wait until it [runs](Service::run).
pub(crate) struct Service {
    app: Arc<App>,
    exports: Vec<Pattern>,
    server: Server,
}

/// Connections must not take the descriptors that the state and the sources need. Returns how many may be open.
fn make_room_for(connections: usize) -> usize {
    #[cfg(unix)]
    {
        use nix::sys::resource::{Resource::RLIMIT_NOFILE, getrlimit, setrlimit};
        if let Ok((soft, hard)) = getrlimit(RLIMIT_NOFILE) {
            let raised = hard.min(soft.saturating_add(connections as _));
            let _ = setrlimit(RLIMIT_NOFILE, raised, hard);
            return connections.min((raised / 2) as usize);
        }
    }
    connections
}

impl Service {
    pub fn start(
        Settings { address, token, exports, compile, log, warnings }: Settings,
        metrics: Arc<Sampled>,
    ) -> Result<Self, Error> {
        let cannot = |cause| Error::io(format_args!("cannot listen on `{address}`"), &cause);
        let listener = TcpListener::bind(&address).map_err(cannot)?;
        if token.is_none() && !listener.local_addr().map_err(cannot)?.ip().to_canonical().is_loopback() {
            return Err(Error::new(
                ErrorKind::Options,
                format!("`{address}` is not loopback, so it needs `--token-file`"),
            ));
        }
        let limits = Limits { connections: make_room_for(LIMITS.connections), ..LIMITS };
        let app = Arc::new(App {
            access: Access::new(token.as_deref()),
            board: Board::start(log.clone()).map_err(|cause| Error::io("cannot start a thread", &cause))?,
            link: Link::default(),
            metrics,
            compile: tokio::sync::Mutex::new(Arc::new(compile)),
            asks_for_costs: Arc::default(),
            subscribers: Arc::new(tokio::sync::Semaphore::new(limits.connections / 2)),
            log,
            warnings,
        });
        let server = Server::start(listener, routes::router(&app), limits).map_err(cannot)?;
        #[cfg(unix)]
        routes::reload_at_hangups(&app, &server.runtime).map_err(|cause| Error::io("cannot handle SIGHUP", &cause))?;
        Ok(Self { app, exports, server })
    }

    /// Serves until the run is stopped. `ready` is called once requests are answered. `replies` says how those to shots are
    /// spelled, and whether they have stats.
    pub fn run(
        self,
        run: &mut Run,
        shots: Shots,
        replies: (Json, bool),
        ready: impl FnOnce(SocketAddr),
    ) -> Result<(), Error> {
        let Self { app, exports, server } = self;
        let shots = run.prepare_to_serve(shots)?;
        app.board.show(run.session().current(), run.session().program());
        app.board.activity.lock().sources = shots.counts();
        let (connection, arrivals) = link::Connection::new(&shots);
        export::start(exports, &connection.inbox, &app.board, &app.metrics);
        app.link.connect(connection);
        ready(server.address);
        run.serve((shots, arrivals), &*app.board, replies)
    }
}
