//! The description of a cluster. `crate::cluster` connects its processes.

use std::net::ToSocketAddrs;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use overground_dataflows::runtime::Traffic;

use crate::error::{Error, ErrorKind};
use crate::syntax::{encoding, excerpt};

const MAX_PROCESSES: usize = 256;

/// The processes of a cluster, and how they recognise each other.
///
/// Process 0 passes it to [`Options::cluster`](crate::Options::cluster) and submits the shots; each other process calls
/// [`Cluster::serve`]. Their traffic is not encrypted.
#[derive(Clone)]
#[must_use]
pub struct Cluster {
    pub(crate) hosts: Vec<String>,
    pub(crate) secret: Option<Vec<u8>>,
    pub(crate) timeout: Duration,
    pub(crate) traffic: Arc<Traffic>,
}

pub(crate) fn failure(message: String) -> Error {
    Error::new(ErrorKind::Cluster, message)
}

fn is_address(host: &str) -> bool {
    let valid = |(name, port): (&str, &str)| {
        !name.is_empty() && !name.contains(char::is_whitespace) && port.parse::<u16>().is_ok_and(|port| port > 0)
    };
    host.rsplit_once(':').is_some_and(valid)
}

impl Cluster {
    /// One `host:port` for each process, in the order of their numbers.
    pub fn new(hosts: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self {
            hosts: hosts.into_iter().map(Into::into).collect(),
            secret: None,
            timeout: Duration::from_secs(20),
            traffic: Arc::default(),
        }
    }

    /// Reads the hosts from a file with one on each line. Blank lines and `#` comments are skipped.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self, Error> {
        let (path, mut hosts) = (path.as_ref(), Vec::new());
        for (number, line) in (1..).zip(encoding::read_file(path, ErrorKind::Cluster)?.lines()) {
            match line.split('#').next().unwrap_or_default().trim() {
                "" => {}
                host if is_address(host) => hosts.push(host.to_owned()),
                other => {
                    return Err(failure(format!(
                        "{}:{number}: expected `host:port`, found `{}`",
                        path.display(),
                        excerpt(other)
                    )));
                }
            }
        }
        Ok(Self::new(hosts))
    }

    /// The secret that all processes must hold. It is required unless every host is loopback.
    pub fn secret(self, secret: impl Into<Vec<u8>>) -> Self {
        Self { secret: Some(secret.into()), ..self }
    }

    /// How long to wait for the other processes to start. Default: 20 s.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// The bytes of dataflow that this process has sent and received, through this or any clone.
    pub fn traffic(&self) -> (u64, u64) {
        self.traffic.bytes()
    }

    pub(crate) fn check(&self, process: usize) -> Result<(), Error> {
        if process >= self.hosts.len() || self.hosts.len() > MAX_PROCESSES {
            let hosts = self.hosts.len();
            return Err(failure(format!(
                "there is no process {process} among {hosts} hosts; they count from 0, and the limit is {MAX_PROCESSES}"
            )));
        }
        if self.secret.as_ref().is_some_and(Vec::is_empty) {
            return Err(failure("the cluster's secret is empty".into()));
        }
        for (index, host) in self.hosts.iter().enumerate() {
            if !is_address(host) || self.hosts[..index].contains(host) {
                return Err(failure(format!("`{}` is not a `host:port` of its own", excerpt(host))));
            }
            let is_loopback = || {
                host.to_socket_addrs().is_ok_and(|mut addresses| addresses.all(|address| address.ip().is_loopback()))
            };
            if self.secret.is_none() && !is_loopback() {
                return Err(failure(format!(
                    "{} is not on loopback, so the cluster needs a secret (`--secret-file`)",
                    self.name(index)
                )));
            }
        }
        Ok(())
    }

    pub(crate) fn name(&self, process: usize) -> String {
        format!("process {process} ({})", self.hosts[process])
    }
}

/// The secret is left out.
impl std::fmt::Debug for Cluster {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Cluster").field("hosts", &self.hosts).finish_non_exhaustive()
    }
}
