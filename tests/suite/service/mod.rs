//! `overground serve`, through a plain client of HTTP/1.1.

mod access;
mod crashes;
mod reading;
mod writing;

use std::collections::BTreeSet;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use serde_json::Value;

use crate::follower::PATIENCE;
use crate::process::{Folder, Running};

struct Service {
    running: Running,
    client: Client,
}

#[derive(Clone)]
struct Client {
    address: String,
    headers: String,
}

impl Folder {
    fn serve(&self, flags: &str) -> Service {
        let mut running = self.start(&format!("serve p.lp --listen 127.0.0.1:0 {flags}"));
        let (mut log, mut said) = (BufReader::new(running.child.stderr.take().unwrap()), String::new());
        while !said.contains("listening on") {
            assert!(log.read_line(&mut said).unwrap() > 0, "{said}");
        }
        std::thread::spawn(move || io::copy(&mut log, &mut io::sink()));
        let address = said.trim_end().rsplit("http://").next().unwrap().to_owned();
        Service { running, client: Client { headers: format!("Host: {address}\r\n"), address } }
    }
}

impl std::ops::Deref for Service {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

/// Reads up to the body, and gives the status.
fn read_head(response: &mut impl BufRead) -> io::Result<u16> {
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        if response.read_line(&mut head)? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
    }
    Ok(head[9..12].parse().unwrap())
}

impl Client {
    fn with(&self, header: &str) -> Self {
        let others = self.headers.lines().filter(|line| line.split(':').next() != header.split(':').next());
        Self { headers: others.chain([header]).flat_map(|line| [line, "\r\n"]).collect(), ..self.clone() }
    }

    /// Sends all but the body.
    fn open(&self, request: &str, length: usize) -> io::Result<BufReader<TcpStream>> {
        let mut stream = TcpStream::connect(&self.address)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        let head =
            format!("{request} HTTP/1.1\r\n{}Connection: close\r\nContent-Length: {length}\r\n\r\n", self.headers);
        stream.write_all(head.as_bytes()).map(|()| BufReader::new(stream))
    }

    fn try_call(&self, request: &str, body: impl AsRef<[u8]>) -> io::Result<(u16, String)> {
        let (mut stream, mut text) = (self.open(request, body.as_ref().len())?, String::new());
        stream.get_mut().write_all(body.as_ref())?;
        let status = read_head(&mut stream)?;
        stream.read_to_string(&mut text).map(|_| (status, text))
    }

    #[track_caller]
    fn expect(&self, status: u16, request: &str, body: impl AsRef<[u8]>) -> Value {
        let (found, text) = self.try_call(request, body).unwrap();
        assert_eq!(found, status, "{request}: {text}");
        let json = serde_json::from_str::<Value>(&text);
        assert!(status < 400 || json.as_ref().is_ok_and(|json| json["error"].is_string()), "{text}");
        json.unwrap_or(text.into())
    }

    #[track_caller]
    fn get(&self, path: &str) -> Value {
        self.expect(200, &format!("GET {path}"), "")
    }

    #[track_caller]
    fn post(&self, path: &str, body: &str) -> Value {
        self.expect(200, &format!("POST {path}"), body)
    }

    #[track_caller]
    fn atoms(&self, query: &str) -> String {
        Vec::from_iter(texts(&self.get(&format!("/answer{query}"))["atoms"])).join(" ")
    }

    fn subscribe(&self, query: &str) -> io::Result<Subscriber> {
        let mut stream = self.open(&format!("GET /changes{query}"), 0)?;
        match read_head(&mut stream)? {
            200 => Ok(Subscriber { stream, unread: Vec::new(), heartbeats: 0, copy: BTreeSet::new() }),
            status => Err(io::Error::other(status.to_string())),
        }
    }
}

fn texts(array: &Value) -> impl Iterator<Item = String> {
    array.as_array().into_iter().flatten().map(|text| text.as_str().unwrap().to_owned())
}

struct Subscriber {
    stream: BufReader<TcpStream>,
    unread: Vec<u8>,
    heartbeats: usize,
    copy: BTreeSet<String>,
}

impl Subscriber {
    fn read_chunk(&mut self) -> io::Result<()> {
        let mut line = String::new();
        self.stream.read_line(&mut line)?;
        let length = usize::from_str_radix(line.trim(), 16).map_err(io::Error::other)?;
        let mut chunk = vec![0; length + 2];
        self.stream.read_exact(&mut chunk)?;
        self.unread.extend(&chunk[..length]);
        Ok(())
    }

    /// The name and the data of the next event, which is applied to the copy.
    fn next(&mut self) -> io::Result<(String, Value)> {
        let Some(end) = memchr::memmem::find(&self.unread, b"\n\n") else {
            return self.read_chunk().and_then(|()| self.next());
        };
        let event = String::from_utf8(self.unread.drain(..end + 2).collect()).unwrap();
        let Some((name, data)) = event.strip_prefix("event: ").and_then(|it| it.split_once("\ndata: ")) else {
            self.heartbeats += 1;
            assert!(self.heartbeats < 4, "no event comes");
            return self.next();
        };
        let data: Value = serde_json::from_str(data).unwrap();
        if name == "snapshot" {
            self.copy = texts(&data["atoms"]).collect();
        }
        assert!(texts(&data["remove"]).all(|atom| self.copy.remove(&atom)), "{data}");
        assert!(texts(&data["add"]).all(|atom| self.copy.insert(atom)), "{data}");
        Ok((name.into(), data))
    }
}
