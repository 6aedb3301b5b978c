//! Answers `GET /metrics` and `GET /healthz`, with a thread for each connection and a limit on all that a client can
//! take.
//!
//! `tiny_http` has no such limits, and `hyper` would bring an asynchronous runtime.

use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

/// Past this limit a new connection ends the oldest, so clients that stall keep no other out.
const MOST_CONNECTIONS: usize = 32;
const LONGEST_REQUEST: usize = 8192;
const MOST_HEADERS: usize = 64;
/// The time limit for a whole request, and for each write of its response.
const TIMEOUT: Duration = Duration::from_secs(5);
const TEXT: &str = "text/plain; charset=utf-8";

type Page = dyn Fn() -> Option<String> + Send + Sync;

pub(super) struct Server {
    pub address: SocketAddr,
    is_closed: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

struct Response {
    status: &'static str,
    kind: &'static str,
    body: String,
    has_body: bool,
}

fn plain(status: &'static str) -> Response {
    Response { status, kind: TEXT, body: format!("{status}\n"), has_body: true }
}

fn route(method: &str, target: &str, page: &Page) -> Response {
    let response = match target.split('?').next() {
        _ if method != "GET" && method != "HEAD" => plain("405 Method Not Allowed"),
        Some("/metrics") => match page() {
            Some(body) => Response { kind: "text/plain; version=0.0.4; charset=utf-8", body, ..plain("200 OK") },
            None => plain("500 Internal Server Error"),
        },
        Some("/healthz") => Response { body: "ok\n".into(), ..plain("200 OK") },
        _ => plain("404 Not Found"),
    };
    Response { has_body: method != "HEAD", ..response }
}

fn read_request(mut client: &TcpStream, page: &Page) -> io::Result<Response> {
    let (started, mut bytes, mut length) = (Instant::now(), [0; LONGEST_REQUEST], 0);
    while length < LONGEST_REQUEST {
        // Once the time is used up the timeout is zero, which is an error and ends the request.
        client.set_read_timeout(Some(TIMEOUT.saturating_sub(started.elapsed())))?;
        match client.read(&mut bytes[length..])? {
            0 => return Err(io::ErrorKind::UnexpectedEof.into()),
            read => length += read,
        }
        let mut headers = [httparse::EMPTY_HEADER; MOST_HEADERS];
        let mut request = httparse::Request::new(&mut headers);
        match request.parse(&bytes[..length]) {
            Ok(httparse::Status::Partial) => {}
            Ok(httparse::Status::Complete(_)) => {
                return Ok(route(request.method.unwrap_or_default(), request.path.unwrap_or_default(), page));
            }
            Err(_) => return Ok(plain("400 Bad Request")),
        }
    }
    Ok(plain("431 Request Header Fields Too Large"))
}

fn answer(mut client: &TcpStream, page: &Page) -> io::Result<()> {
    let Response { status, kind, body, has_body } = read_request(client, page)?;
    let headers =
        format!("Content-Type: {kind}\r\nContent-Length: {}\r\nAllow: GET, HEAD\r\nConnection: close", body.len());
    client.set_write_timeout(Some(TIMEOUT))?;
    client.write_all(format!("HTTP/1.1 {status}\r\n{headers}\r\n\r\n{}", if has_body { &body } else { "" }).as_bytes())
}

fn accept(listener: &TcpListener, page: &Arc<Page>, is_closed: &AtomicBool) {
    let mut clients: VecDeque<Weak<TcpStream>> = VecDeque::new();
    for client in listener.incoming().take_while(|_| !is_closed.load(Relaxed)) {
        // The process may be out of descriptors for a while.
        let Ok(client) = client.map(Arc::new) else {
            std::thread::sleep(Duration::from_millis(100));
            continue;
        };
        clients.retain(|client| client.strong_count() > 0);
        if clients.len() >= MOST_CONNECTIONS
            && let Some(oldest) = clients.pop_front().and_then(|oldest| oldest.upgrade())
        {
            let _ = oldest.shutdown(Shutdown::Both);
        }
        clients.push_back(Arc::downgrade(&client));
        let page = Arc::clone(page);
        let _ = std::thread::Builder::new().name("metrics".into()).spawn(move || answer(&client, &*page));
    }
}

impl Server {
    pub fn start(address: &str, page: impl Fn() -> Option<String> + Send + Sync + 'static) -> io::Result<Self> {
        let listener = TcpListener::bind(address)?;
        let (address, is_closed) = (listener.local_addr()?, Arc::<AtomicBool>::default());
        let (page, closed): (Arc<Page>, _) = (Arc::new(page), Arc::clone(&is_closed));
        let thread =
            std::thread::Builder::new().name("metrics".into()).spawn(move || accept(&listener, &page, &closed))?;
        Ok(Self { address, is_closed, thread: Some(thread) })
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.is_closed.store(true, Relaxed);
        // The thread is blocked in `accept`, which only a connection ends.
        if TcpStream::connect_timeout(&self.address, TIMEOUT).is_ok() {
            let _ = self.thread.take().map(JoinHandle::join);
        }
    }
}
