//! What travels between operators, and to which worker.
//!
//! Only one shot is in the dataflow at a time. A row's timestamp is therefore its chunk's, and a
//! stored row needs at most its round: whatever earlier shot it came in, it counts for this one.

use differential_dataflow::lattice::Lattice;
use serde::{Deserialize, Serialize};
use timely::communication::Push;
use timely::dataflow::channels::pact::DistributorPact;
use timely::dataflow::channels::pushers::exchange::Distributor;
use timely::dataflow::channels::{ContainerBytes, Message};
use timely::order::Product;
use timely::progress::{Stamp, Timestamp};

use crate::plan::{Output, PredicateId};
use crate::rows::{Changes, portable_hash};

/// Chunks are cut at about this many values, which keeps one in the processor's cache.
pub(crate) const CHUNK_WORDS: usize = 1 << 13;

/// The outer timestamp. Shot `i` is at `2i`, or at `2i + 1` if `2i` was spent on freeing symbols.
pub(crate) type Epoch = u64;
/// The iteration of a loop. Each adds a row, so memory runs out before this does.
pub(crate) type Round = u32;
/// The timestamp inside a loop.
pub(crate) type Looping = Product<Epoch, Round>;

/// The timestamp of a scope.
pub(crate) trait Clock: Timestamp + Lattice {
    const LOOPS: bool;
    fn at(epoch: Epoch, round: Round) -> Self;
    fn epoch(&self) -> Epoch;
}

impl Clock for Epoch {
    const LOOPS: bool = false;

    fn at(epoch: Epoch, _: Round) -> Self {
        epoch
    }

    fn epoch(&self) -> Epoch {
        *self
    }
}

impl Clock for Looping {
    const LOOPS: bool = true;

    fn at(epoch: Epoch, round: Round) -> Self {
        Product::new(epoch, round)
    }

    fn epoch(&self) -> Epoch {
        self.outer
    }
}

/// What a chunk is, where it enters or leaves the dataflow.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Port {
    #[default]
    Inside,
    Facts(PredicateId),
    Unit,
    /// Rows of a worker and this predicate's horizon.
    Horizon(PredicateId),
    /// Rows of a worker, which is to take part in freeing symbols.
    Collect,
    Output(Output),
    /// Rows of a statement, a template or -1, a fault, and the witness.
    Faults,
}

/// Changes that share a timestamp.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Chunk {
    pub epoch: Epoch,
    pub round: Round,
    pub port: Port,
    pub changes: Changes,
}

impl Chunk {
    pub fn new(epoch: Epoch, round: Round, changes: Changes) -> Self {
        Self { epoch, round, port: Port::Inside, changes }
    }

    /// Its round in a scope with this clock. One that left a loop keeps a stale number.
    #[inline]
    pub fn round_in<T: Clock>(&self) -> Round {
        if T::LOOPS { self.round } else { 0 }
    }
}

impl timely::Accountable for Chunk {
    #[inline]
    fn record_count(&self) -> i64 {
        self.changes.len() as i64
    }

    #[inline]
    fn is_empty(&self) -> bool {
        self.changes.is_empty()
    }
}

const SERIALISES: &str = "workers use a symbol table, and their peers run this version";

/// timely expects each message to fill whole words.
impl ContainerBytes for Chunk {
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

/// Which worker gets a row.
#[derive(Clone, Copy)]
pub(crate) enum Route {
    /// The one that this many leading columns hash to.
    Key(usize),
    /// The one that the whole row hashes to, or that a command names.
    Row,
    /// Worker 0.
    First,
}

impl Route {
    pub fn pact(self) -> DistributorPact<impl FnOnce(usize) -> Self> {
        DistributorPact(move |_| self)
    }
}

impl Distributor<Chunk> for Route {
    fn partition<T: Clone, P: Push<Message<T, Chunk>>>(
        &mut self,
        chunk: &mut Chunk,
        stamp: &Stamp<T>,
        pushers: &mut [P],
    ) {
        let width = chunk.changes.width();
        let key = match *self {
            Self::Key(key) => key,
            Self::Row => width,
            Self::First => 0,
        };
        if key == 0 {
            return Message::push_at(chunk, stamp.clone(), &mut pushers[0]);
        }
        let addressed = matches!(chunk.port, Port::Horizon(_) | Port::Collect);
        let share = chunk.changes.len() / pushers.len() * 9 / 8 + 2;
        let mut parts: smallvec::SmallVec<[Changes; 4]> =
            pushers.iter().map(|_| Changes::with_capacity(width, share)).collect();
        for record in chunk.changes.take().words().chunks_exact(width + 1) {
            let worker = if addressed {
                record[0].to_count() as usize
            } else {
                (((portable_hash(0, &record[..key]) >> 32) * parts.len() as u64) >> 32) as usize
            };
            parts[worker].push_record(record);
        }
        for (changes, pusher) in parts.into_iter().zip(pushers).filter(|(changes, _)| !changes.is_empty()) {
            Message::push_at(&mut Chunk { changes, ..*chunk }, stamp.clone(), pusher);
        }
    }

    fn flush<T: Clone, P: Push<Message<T, Chunk>>>(&mut self, _: &Stamp<T>, _: &mut [P]) {}
}
