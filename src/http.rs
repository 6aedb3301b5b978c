//! Serves HTTP/1 on a thread of its own, with a limit on the connections and on the head of each request.

use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use axum::Router;
use axum::body::{Body, Bytes, HttpBody};
use axum::extract::Request;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use futures_util::StreamExt;
use hyper::body::{Frame, SizeHint};
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use parking_lot::Mutex;
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::{Builder, Handle};
use tokio::sync::oneshot;
use tokio::task::AbortHandle;

/// How long the responses that are ready have to go out, once the server is dropped.
const LAST_WRITES: Duration = Duration::from_millis(20);

/// How long the rest of a body is read that no route wants.
const LONGEST_DRAIN: Duration = Duration::from_secs(5);

#[derive(Clone, Copy)]
pub(crate) struct Limits {
    /// Past this many, a new connection ends the one that has been idle longest. So clients that stall keep no other out.
    pub connections: usize,
    pub head_bytes: usize,
    pub headers: usize,
    /// How long a connection may take to send the head of its next request.
    pub head_time: Duration,
    pub keeps_alive: bool,
}

/// What is known of a connection: whether a request is being served, and when the last began.
struct Activity {
    busy: Weak<()>,
    since: Instant,
}

/// Each request has one as an extension. While that or a clone is held, its connection is not idle.
#[derive(Clone)]
pub(crate) struct Busy(#[allow(dead_code, reason = "it is only held")] Arc<()>);

/// It listens until it is dropped.
pub(crate) struct Server {
    pub address: SocketAddr,
    pub runtime: Handle,
    running: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

/// A body whose rest is still read when a route drops it. Many clients read no response until they have sent all, and would
/// only see the connection break.
struct Drained(Body);

impl HttpBody for Drained {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Self::Error>>> {
        Pin::new(&mut self.0).poll_frame(context)
    }

    fn size_hint(&self) -> SizeHint {
        self.0.size_hint()
    }
}

impl Drop for Drained {
    fn drop(&mut self) {
        if let Some(runtime) = Handle::try_current().ok().filter(|_| !self.0.is_end_stream()) {
            let mut chunks = std::mem::take(&mut self.0).into_data_stream();
            let drain = async move { while let Some(Ok(_)) = chunks.next().await {} };
            runtime.spawn(async { tokio::time::timeout(LONGEST_DRAIN, drain).await });
        }
    }
}

async fn serve_connection(client: TcpStream, routes: Router, limits: Limits, activity: Arc<Mutex<Activity>>) {
    let routes = TowerToHyperService::new(routes);
    let service = service_fn(move |mut request: Request<_>| {
        let busy = Arc::new(());
        *activity.lock() = Activity { busy: Arc::downgrade(&busy), since: Instant::now() };
        request.extensions_mut().insert(Busy(Arc::clone(&busy)));
        let response = routes.call(request.map(|body| Drained(Body::new(body))));
        async move { (response.await, busy).0 }
    });
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(limits.head_time).keep_alive(limits.keeps_alive);
    builder.max_header_size(limits.head_bytes).max_headers(limits.headers);
    // A client of a short connection may close its side once it has sent its request.
    builder.half_close(!limits.keeps_alive);
    let _ = client.set_nodelay(true);
    let _ = builder.serve_connection(TokioIo::new(client), service).await;
}

async fn accept(listener: TcpListener, routes: Router, limits: Limits) {
    let mut open: Vec<(AbortHandle, Arc<Mutex<Activity>>)> = Vec::new();
    loop {
        let Ok((client, _)) = listener.accept().await else {
            // The process may be out of descriptors for a while.
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        open.retain(|(task, _)| !task.is_finished());
        if open.len() >= limits.connections {
            let idle_since = |(position, (_, activity)): (usize, &(_, Arc<Mutex<Activity>>))| {
                let activity = activity.lock();
                (activity.busy.strong_count() == 0).then_some((activity.since, position))
            };
            let Some((_, oldest)) = open.iter().enumerate().filter_map(idle_since).min() else { continue };
            open.swap_remove(oldest).0.abort();
        }
        let activity = Arc::new(Mutex::new(Activity { busy: Weak::new(), since: Instant::now() }));
        let task = tokio::spawn(serve_connection(client, routes.clone(), limits, Arc::clone(&activity)));
        open.push((task.abort_handle(), activity));
    }
}

impl Server {
    pub fn start(listener: std::net::TcpListener, routes: Router, limits: Limits) -> io::Result<Self> {
        let mut builder = Builder::new_current_thread();
        let runtime = builder.enable_all().max_blocking_threads(crate::options::cores() + 2).build()?;
        let (address, handle, (keep, dropped)) = (listener.local_addr()?, runtime.handle().clone(), oneshot::channel());
        listener.set_nonblocking(true)?;
        let listener = runtime.block_on(async { TcpListener::from_std(listener) })?;
        let serve = move || {
            runtime.block_on(async {
                let accepting = tokio::spawn(accept(listener, routes, limits));
                let _ = dropped.await;
                accepting.abort();
                tokio::time::sleep(LAST_WRITES).await;
            });
            runtime.shutdown_background();
        };
        let thread = std::thread::Builder::new().name("http".into()).spawn(serve)?;
        Ok(Self { address, runtime: handle, running: Some((keep, thread)) })
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if let Some((keep, thread)) = self.running.take() {
            drop(keep);
            let _ = thread.join();
        }
    }
}

/// The response for Prometheus. `page` runs where it delays no other request.
pub(crate) async fn metrics(page: impl FnOnce() -> Option<String> + Send + 'static) -> Response {
    match tokio::task::spawn_blocking(page).await {
        Ok(Some(page)) => ([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], page).into_response(),
        _ => StatusCode::INTERNAL_SERVER_ERROR.into_response(),
    }
}

/// Serves only `/metrics` and `/healthz`.
pub(crate) fn serve_metrics(
    address: &str,
    page: impl Fn() -> Option<String> + Clone + Send + Sync + 'static,
) -> io::Result<Server> {
    let routes = Router::new().route("/metrics", get(move || metrics(page))).route("/healthz", get(async || "ok\n"));
    let limits = Limits {
        connections: 32,
        head_bytes: 8192,
        headers: 64,
        head_time: Duration::from_secs(5),
        keeps_alive: false,
    };
    Server::start(std::net::TcpListener::bind(address)?, routes, limits)
}
