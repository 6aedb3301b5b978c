//! The protocol over TCP, with a thread and a session for each connection.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError};

use super::client::Running;

const MAX_CONNECTIONS: usize = 64;
const MAX_LINE: usize = 64 << 10;
/// A client that sends nothing for so long, or takes nothing, loses its connection.
const IDLE: Duration = Duration::from_secs(3600);
const STALLED: Duration = Duration::from_secs(60);
/// How often a client that has closed its side is probed during a long shot.
const PROBE: Duration = Duration::from_secs(2);

/// Fails at a line that is too long.
pub(super) struct Commands<'a> {
    stream: &'a TcpStream,
    line: usize,
}

impl Read for Commands<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let room = buffer.len().min(MAX_LINE + 1 - self.line);
        if room == 0 {
            return Err(io::Error::other(format!("a line is longer than the limit of {} KiB", MAX_LINE >> 10)));
        }
        let read = self.stream.read(&mut buffer[..room])?;
        self.line = memchr::memrchr2(b'\n', b'\r', &buffer[..read]).map_or(self.line + read, |end| read - end - 1);
        Ok(read)
    }
}

pub(super) fn listen(
    listener: &TcpListener,
    serve: impl Fn(Commands<'_>, &TcpStream, &Running) -> io::Result<bool> + Sync,
) -> ! {
    // Each open connection holds a clone of `slots`.
    let (slots, serve) = (Arc::new(()), &serve);
    std::thread::scope(|scope| {
        loop {
            let Ok((mut stream, _)) = listener.accept() else {
                // The process may be out of file handles for now.
                std::thread::sleep(Duration::from_millis(50));
                continue;
            };
            if Arc::strong_count(&slots) > MAX_CONNECTIONS {
                let _ = writeln!(stream, "ERROR: the server is at its limit of {MAX_CONNECTIONS} connections");
                continue;
            }
            let slot = Arc::clone(&slots);
            let connection = move || {
                serve_connection(&stream, serve);
                drop(slot);
            };
            let _ = std::thread::Builder::new().name("client".into()).spawn_scoped(scope, connection);
        }
    })
}

fn serve_connection(mut stream: &TcpStream, serve: impl Fn(Commands<'_>, &TcpStream, &Running) -> io::Result<bool>) {
    let running = Running::default();
    let (alive, ended) = crossbeam_channel::bounded::<()>(0);
    std::thread::scope(|scope| {
        let (watched, running, ended) = (stream, &running, &ended);
        let served =
            std::thread::Builder::new().spawn_scoped(scope, move || watch(watched, running, ended)).and_then(|_| {
                stream.set_nodelay(true)?;
                stream.set_read_timeout(Some(IDLE))?;
                stream.set_write_timeout(Some(STALLED))?;
                serve(Commands { stream, line: 0 }, stream, running)
            });
        if let Err(cause) = served {
            let _ = stream.write_all(format!("ERROR: {cause}\n").as_bytes());
        }
        drop(alive);
        let _ = stream.shutdown(Shutdown::Both);
    });
}

/// Cancels the shots of a client that has vanished. One that has only closed its side, as after
/// sending a script, looks the same until something is written to it: it gets an empty line.
fn watch(mut stream: &TcpStream, running: &Running, ended: &Receiver<()>) {
    let mut was_running = false;
    while ended.recv_timeout(PROBE) == Err(RecvTimeoutError::Timeout) {
        let is_running = running.lock().is_some();
        let is_long = std::mem::replace(&mut was_running, is_running) && is_running;
        let has_closed =
            || stream.peek(&mut [0]).map_or_else(|cause| cause.kind() != io::ErrorKind::WouldBlock, |read| read == 0);
        if is_long
            && has_closed()
            && let Some(shot) = &*running.lock()
            && stream.write_all(b"\n").is_err()
        {
            shot.cancel();
        }
    }
}
