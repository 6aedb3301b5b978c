//! A control connection. Both ends send heartbeats, which are empty frames, so each notices silence.

use std::io;
use std::net::{Shutdown, TcpStream};
use std::sync::Arc;

use parking_lot::Mutex;

use super::handshake::{read_frame, set_timeout, write_frame};
use super::{HEARTBEAT, SILENCE};

/// Dropping it closes the connection.
pub(super) struct ControlConnection {
    socket: TcpStream,
    writer: Arc<Mutex<TcpStream>>,
}

/// How a control connection ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum End {
    Closed,
    Silent,
}

impl ControlConnection {
    /// `on_message` gets each message, and at last how the connection ended.
    pub fn open(
        socket: TcpStream,
        mut on_message: impl FnMut(Result<Vec<u8>, End>) + Send + 'static,
    ) -> io::Result<Self> {
        set_timeout(&socket, Some(SILENCE))?;
        let (mut reader, writer) = (socket.try_clone()?, Arc::new(Mutex::new(socket.try_clone()?)));
        let beating = Arc::clone(&writer);
        std::thread::Builder::new().name("heartbeat".into()).spawn(move || {
            while write_frame(&mut beating.lock(), &[]).is_ok() {
                std::thread::sleep(HEARTBEAT);
            }
        })?;
        std::thread::Builder::new().name("control".into()).spawn(move || {
            loop {
                match read_frame(&mut reader, usize::MAX) {
                    Ok(message) if message.is_empty() => {}
                    Ok(message) => on_message(Ok(message)),
                    Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                    Err(cause) if matches!(cause.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::TimedOut) => {
                        return on_message(Err(End::Silent));
                    }
                    Err(_) => return on_message(Err(End::Closed)),
                }
            }
        })?;
        Ok(Self { socket, writer })
    }

    pub fn send(&self, message: &[u8]) -> io::Result<()> {
        write_frame(&mut self.writer.lock(), message)
    }

    pub fn close(&self) {
        let _ = self.socket.shutdown(Shutdown::Both);
    }
}

impl Drop for ControlConnection {
    fn drop(&mut self) {
        self.close();
    }
}
