//! What enters the loop, what goes round it, and what leaves it.

use serde::{Deserialize, Serialize};
use timely::Accountable;
use timely::communication::Push;
use timely::dataflow::channels::pact::DistributorPact;
use timely::dataflow::channels::pushers::exchange::Distributor;
use timely::dataflow::channels::{ContainerBytes, Message as Envelope};
use timely::progress::Stamp;

use super::piece::Piece;
use super::time::Round;
use super::topology::StageId;
use super::worker_state::WorkerState;
use crate::control::Report;
use crate::local::Local;
use crate::plan::{Output, PredicateId};
use crate::rows::Changes;

/// For how many shots the retracted facts of some predicates stay in the joins.
pub(crate) type Horizons = Vec<(PredicateId, u64)>;

/// The container of the collection of facts: what one shot changes. Its time is that of the message.
#[derive(Clone, Default)]
pub(crate) struct Facts {
    pub changes: Vec<(PredicateId, Changes)>,
    /// Every shot has settings, so that a shot without facts passes through the dataflow too.
    pub settings: Option<Settings>,
}

/// How a shot is to be ground.
#[derive(Clone)]
pub(crate) struct Settings {
    /// Only the horizons that differ from those of the shot before.
    pub horizons: Horizons,
    /// Whether the open rules are put off if the settled layer violates a constraint.
    pub may_put_off: bool,
}

impl Accountable for Facts {
    fn record_count(&self) -> i64 {
        self.changes.len() as i64 + i64::from(self.settings.is_some())
    }
}

/// What one worker sends another, or itself, round the loop.
#[derive(Serialize, Deserialize)]
pub(crate) enum Message {
    /// Rows whose keys the receiver holds.
    Rows { stage: StageId, round: Round, changes: Changes },
    /// Work that any worker can do, with the worker that gets it while the stages are spread.
    Piece(usize, Box<Piece>),
    /// A shot begins while the stages are spread.
    Begin(Horizons),
    /// The settled layer violates a constraint, so the later stages wait for the next shot.
    PutOff,
    /// The receiver is to send its state to worker 0.
    Gather,
    /// The receiver is to take over this state.
    State(Local<Box<WorkerState>>),
    /// What another process has done.
    Report(Box<Report>),
}

/// The bytes that a message counts for beside its rows. Timely needs sender and receiver to count alike, so
/// this must not depend on how either lays the message out.
const OVERHEAD: usize = 64;

impl Message {
    pub fn bytes(&self) -> usize {
        let words = match self {
            Self::Rows { changes, .. } => changes.words().len(),
            Self::Piece(_, piece) => piece.words(),
            _ => 0,
        };
        OVERHEAD + 8 * words
    }
}

/// Messages, each with the worker that it is for.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Messages(pub Vec<(usize, Message)>);

impl Messages {
    /// An operator that has made this many bytes of messages sends them.
    pub const FULL: usize = 1 << 18;
}

/// A byte counts as a record. The join operator yields after a million records, so its output is
/// taken in while that is still in the processor's cache.
impl Accountable for Messages {
    fn record_count(&self) -> i64 {
        self.0.iter().map(|(_, message)| message.bytes() as i64).sum()
    }

    fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

const SERIALISES: &str = "workers use a symbol table, and their peers run this version";

/// Timely expects each message to fill whole words.
impl ContainerBytes for Messages {
    fn from_bytes(bytes: timely::bytes::arc::Bytes) -> Self {
        bincode::deserialize(&bytes).expect(SERIALISES)
    }

    fn length_in_bytes(&self) -> usize {
        (bincode::serialized_size(self).expect(SERIALISES) as usize).next_multiple_of(8)
    }

    fn into_bytes<W: std::io::Write>(&self, writer: &mut W) {
        let mut bytes = bincode::serialize(self).expect(SERIALISES);
        bytes.resize(bytes.len().next_multiple_of(8), 0);
        writer.write_all(&bytes).expect("timely reserves the length that was asked for");
    }
}

/// Sends each of some [`Messages`] to the worker that it names. The router has divided their rows by key
/// already.
pub(super) struct ByWorker;

impl ByWorker {
    pub fn pact() -> DistributorPact<impl FnOnce(usize) -> Self> {
        DistributorPact(|_| Self)
    }
}

impl Distributor<Messages> for ByWorker {
    fn partition<T: Clone, P: Push<Envelope<T, Messages>>>(
        &mut self,
        messages: &mut Messages,
        stamp: &Stamp<T>,
        pushers: &mut [P],
    ) {
        messages.0.sort_by_key(|&(worker, _)| worker);
        while let Some(&(worker, _)) = messages.0.last() {
            let theirs = match messages.0.partition_point(|&(other, _)| other < worker) {
                0 => std::mem::take(&mut messages.0),
                first => messages.0.split_off(first),
            };
            Envelope::push_at(&mut Messages(theirs), stamp.clone(), &mut pushers[worker]);
        }
    }

    fn flush<T: Clone, P: Push<Envelope<T, Messages>>>(&mut self, _: &Stamp<T>, _: &mut [P]) {}
}

/// What a worker of process 0 has at the end of a shot.
pub(crate) enum Finished {
    /// Some changes to an output, consolidated. Other runs may have changes to the same rows.
    /// Stated facts that the OPT takes as they are come as one run, which need not be sorted.
    Run(Output, Changes),
    /// Rows of a statement, a template or -1, a fault, and the witness.
    Faults(Changes),
    /// Worker 0 sends this in every shot. `refuted` says whether the open rules were put off.
    Shot { refuted: bool },
}
