//! How two processes prove that they hold the secret, and agree on what they run.
//!
//! ```text
//! caller:    magic, nonce, its process, the process it wants, generation
//! listener:  nonce
//! caller:    HMAC(secret, "caller", all of the above)
//! listener:  0 and nothing more; or 1, HMAC(secret, "listener", the same)
//! both:      their settings
//! ```
//!
//! The listener proves nothing to a caller that has not proved itself, and reads nothing of variable length from it.
//! This exchange must stay the same in every version, so that versions can be told apart.

use std::collections::BTreeMap;
use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use hmac::{Hmac, Mac};
use sha2::{Digest, Sha256};

use super::Cluster;
use crate::options::Options;
use crate::program::Program;

const MAGIC: &[u8; 8] = b"OVERGRND";
const NONCE: usize = 32;
const GREETING: usize = MAGIC.len() + NONCE + 3 * 8;
const MAX_SETTINGS: usize = 1 << 16;
/// The longest wait for each step of a handshake.
const STEP_TIMEOUT: Duration = Duration::from_secs(5);

/// What a process needs for handshakes.
pub(super) struct Credentials {
    secret: Vec<u8>,
    /// What the processes of a cluster must agree on, keyed by the name that messages use.
    settings: BTreeMap<&'static str, String>,
}

impl Credentials {
    pub fn new(cluster: &Cluster, program: &Program, options: &Options) -> Self {
        let digest = |hash: Sha256, text: &str| hash.chain_update((text.len() as u64).to_be_bytes()).chain_update(text);
        let digest = program.0.sources.texts().fold(Sha256::new(), digest).finalize();
        let settings = [
            ("version", env!("CARGO_PKG_VERSION").to_owned()),
            ("byte order", format!("{:?}", 1_u16.to_ne_bytes())),
            ("program or constants", digest[..12].iter().map(|byte| format!("{byte:02x}")).collect()),
            ("number of hosts", cluster.hosts.len().to_string()),
            ("option --parts", format!("{:?}", program.0.parts)),
            ("option --workers", options.workers.to_string()),
            ("option --retain", format!("{:?}", options.retain)),
            ("option --split", options.split.to_string()),
            ("option --tailoring", options.tailoring.to_string()),
        ];
        Self { secret: cluster.secret.clone().unwrap_or_default(), settings: settings.into() }
    }

    fn proof(&self, role: &str, greeting: &[u8], challenge: &[u8]) -> Hmac<Sha256> {
        let keyed = Hmac::<Sha256>::new_from_slice(&self.secret).expect("HMAC takes a key of any length");
        keyed.chain_update(role).chain_update(greeting).chain_update(challenge)
    }

    fn exchange_settings(&self, socket: &mut TcpStream) -> Result<(), HandshakeError> {
        write_frame(socket, &serde_json::to_vec(&self.settings).map_err(io::Error::from)?)?;
        let theirs: BTreeMap<String, String> =
            serde_json::from_slice(&read_frame(socket, MAX_SETTINGS)?).map_err(io::Error::from)?;
        let differing = self.settings.iter().rev().find(|&(&name, ours)| theirs.get(name) != Some(ours));
        differing.map_or(Ok(()), |(&name, ours)| {
            let theirs = theirs.get(name).map_or("nothing".into(), |theirs| crate::syntax::excerpt(theirs));
            Err(HandshakeError::Settings(format!("has a different {name} ({theirs} there, {ours} here)")))
        })
    }
}

/// Why a connection is not used. The texts end a sentence about the other process.
pub(super) enum HandshakeError {
    /// The other end is no process of a cluster, or the connection broke.
    Io(io::Error),
    Secret,
    Settings(String),
}

impl From<io::Error> for HandshakeError {
    fn from(cause: io::Error) -> Self {
        Self::Io(cause)
    }
}

impl std::fmt::Display for HandshakeError {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Io(cause) => write!(out, "did not answer: {cause}"),
            Self::Secret => out.write_str("does not hold the same secret"),
            Self::Settings(difference) => out.write_str(difference),
        }
    }
}

/// Who calls whom, and for which dataflow. Generation 0 is the control connection.
#[derive(Clone, Copy, Default)]
pub(super) struct Call {
    pub from: usize,
    pub to: usize,
    pub generation: u64,
}

pub(super) fn write_frame(socket: &mut TcpStream, bytes: &[u8]) -> io::Result<()> {
    socket.write_all(&[&(bytes.len() as u64).to_be_bytes(), bytes].concat())
}

pub(super) fn read_frame(socket: &mut TcpStream, most: usize) -> io::Result<Vec<u8>> {
    let length = u64::from_be_bytes(read_array(socket)?);
    let mut bytes = Vec::new();
    socket.take(length.min(most as u64)).read_to_end(&mut bytes)?;
    if bytes.len() as u64 == length { Ok(bytes) } else { Err(io::ErrorKind::UnexpectedEof.into()) }
}

fn read_array<const LENGTH: usize>(socket: &mut TcpStream) -> io::Result<[u8; LENGTH]> {
    let mut bytes = [0; LENGTH];
    socket.read_exact(&mut bytes).map(|()| bytes)
}

fn nonce() -> io::Result<[u8; NONCE]> {
    let mut nonce = [0; NONCE];
    getrandom::fill(&mut nonce).map(|()| nonce).map_err(|cause| io::Error::other(cause.to_string()))
}

pub(super) fn set_timeout(socket: &TcpStream, timeout: Option<Duration>) -> io::Result<()> {
    socket.set_nodelay(true)?;
    socket.set_read_timeout(timeout)?;
    socket.set_write_timeout(timeout)
}

pub(super) fn call(socket: &mut TcpStream, call: Call, credentials: &Credentials) -> Result<(), HandshakeError> {
    set_timeout(socket, Some(STEP_TIMEOUT))?;
    let numbers = [call.from as u64, call.to as u64, call.generation].map(u64::to_be_bytes);
    let greeting = [&MAGIC[..], &nonce()?, numbers.as_flattened()].concat();
    socket.write_all(&greeting)?;
    let challenge: [u8; NONCE] = read_array(socket)?;
    socket.write_all(&credentials.proof("caller", &greeting, &challenge).finalize().into_bytes())?;
    if read_array(socket)? != [1]
        || credentials.proof("listener", &greeting, &challenge).verify_slice(&read_array::<32>(socket)?).is_err()
    {
        return Err(HandshakeError::Secret);
    }
    credentials.exchange_settings(socket)
}

/// Fills in `call` as soon as the caller has said who it is.
pub(super) fn answer(socket: &mut TcpStream, call: &mut Call, credentials: &Credentials) -> Result<(), HandshakeError> {
    set_timeout(socket, Some(STEP_TIMEOUT))?;
    let greeting: [u8; GREETING] = read_array(socket)?;
    if !greeting.starts_with(MAGIC) {
        return Err(io::Error::from(io::ErrorKind::InvalidData).into());
    }
    let number = |index: usize| u64::from_be_bytes(greeting[MAGIC.len() + NONCE..].as_chunks().0[index]);
    *call = Call { from: number(0) as usize, to: number(1) as usize, generation: number(2) };
    let challenge = nonce()?;
    socket.write_all(&challenge)?;
    if credentials.proof("caller", &greeting, &challenge).verify_slice(&read_array::<32>(socket)?).is_err() {
        socket.write_all(&[0])?;
        return Err(HandshakeError::Secret);
    }
    socket.write_all(
        &[&[1], &credentials.proof("listener", &greeting, &challenge).finalize().into_bytes()[..]].concat(),
    )?;
    credentials.exchange_settings(socket)
}
