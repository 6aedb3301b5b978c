//! The frame of `distinct` and of aggregates: state by key, corrected round by round.
//!
//! This is differential dataflow's `reduce` for one shot at a time. The state of a key sums its
//! input and its output by round, over all shots. Once a round is complete, each key that is due
//! in it compares the two up to that round and emits the difference. The state is a hash table,
//! so a change costs the same however many rows there are, and nothing is sorted.

use std::sync::Arc;

use parking_lot::{Mutex, RwLock};
use smallvec::{SmallVec, smallvec};

use super::aggregate::Aggregate;
use super::distinct::Distinct;
use crate::control::{Control, MeterId};
use crate::plan::Finish;
use crate::rows::{Agenda, CHUNK_WORDS, Changes, Round, local_hash};
use crate::values::{Marker, Symbols, Value};

/// A `distinct` of this many rows is split, so that several workers can be in it at once.
const SPLIT_ROWS: usize = 1 << 13;
const SHARDS_PER_WORKER: usize = 4;

enum State {
    Distinct(Distinct),
    Aggregate(Box<Aggregate>),
}

struct Shard {
    state: State,
    agenda: Agenda,
}

pub(super) struct Folded {
    /// The number of columns in a key, unless all are.
    key: Option<usize>,
    shards_when_large: usize,
    shards: RwLock<SmallVec<[Mutex<Shard>; 1]>>,
}

#[inline]
fn shard_of(row: &[Value], shards: usize) -> usize {
    (((local_hash(row) >> 32) * shards as u64) >> 32) as usize
}

impl Shard {
    fn absorb(&mut self, changes: &Changes, round: Round) {
        match &mut self.state {
            _ if changes.is_empty() => {}
            State::Distinct(distinct) => distinct.absorb(changes, round, self.agenda.due_in(round)),
            State::Aggregate(aggregate) => aggregate.absorb(changes, round, self.agenda.due_in(round)),
        }
    }
}

impl Folded {
    pub fn new(
        finish: &Finish,
        workers: usize,
        symbols: &Arc<Symbols>,
        control: &Arc<Control>,
        meter: MeterId,
    ) -> Self {
        let (key, state) = match *finish {
            Finish::Aggregate { function, key, summary } => {
                let aggregate = Aggregate::new(function, key, summary, Arc::clone(symbols), Arc::clone(control), meter);
                (Some(key), State::Aggregate(Box::new(aggregate)))
            }
            _ => (None, State::Distinct(Distinct::default())),
        };
        let shards = RwLock::new(smallvec![Mutex::new(Shard { state, agenda: Agenda::default() })]);
        Self { key, shards_when_large: if workers > 1 { SHARDS_PER_WORKER * workers } else { 1 }, shards }
    }

    pub fn key(&self, width: usize) -> usize {
        self.key.unwrap_or(width)
    }

    pub fn shards(&self) -> usize {
        self.shards.read().len()
    }

    /// Takes in changes of one round, and makes their keys due in it.
    pub fn absorb(&self, changes: &Changes, round: Round) {
        let shards = self.shards.read();
        if let [only] = &shards[..] {
            let mut shard = only.lock();
            shard.absorb(changes, round);
            let is_large = matches!(&shard.state, State::Distinct(distinct) if distinct.len() > SPLIT_ROWS);
            drop(shard);
            drop(shards);
            if is_large && self.shards_when_large > 1 {
                self.split();
            }
            return;
        }
        let parts = changes.partition(shards.len(), |row| shard_of(row, shards.len()));
        let mut waiting: SmallVec<[_; 8]> = shards.iter().zip(&parts).filter(|(_, part)| !part.is_empty()).collect();
        waiting.retain(|(shard, part)| shard.try_lock().map(|mut shard| shard.absorb(part, round)).is_none());
        waiting.into_iter().for_each(|(shard, part)| shard.lock().absorb(part, round));
    }

    fn split(&self) {
        let mut shards = self.shards.write();
        if let [only] = &mut shards[..]
            && let State::Distinct(distinct) = &mut only.get_mut().state
        {
            let count = self.shards_when_large;
            let parts = std::mem::take(distinct).split(count, |row| shard_of(row, count));
            *shards = parts
                .into_iter()
                .map(|(part, agenda)| Mutex::new(Shard { state: State::Distinct(part), agenda }))
                .collect();
        }
    }

    /// Corrects the output of some keys that are due in a complete round. `None` if there are no more.
    pub fn correct(&self, shard: usize, round: Round) -> Option<Changes> {
        let shards = self.shards.read();
        let Shard { state, agenda } = &mut *shards[shard].lock();
        let mut keys = agenda.take(round)?;
        let width = match state {
            State::Distinct(distinct) => distinct.width(),
            State::Aggregate(aggregate) => aggregate.width(),
        };
        let mut output = Changes::with_capacity(width, keys.len().min(CHUNK_WORDS / (width + 1) + 1));
        while output.words().len() < CHUNK_WORDS
            && let Some(key) = keys.pop_front()
        {
            match state {
                State::Distinct(distinct) => distinct.correct(key, round, &mut output, agenda),
                State::Aggregate(aggregate) => aggregate.correct(key, round, &mut output, agenda),
            }
        }
        if !keys.is_empty() {
            *agenda.due_in(round) = keys;
        }
        Some(output)
    }

    /// The first round in which a key is due.
    pub fn next_round(&self) -> Option<Round> {
        self.shards.read().iter().filter_map(|shard| shard.lock().agenda.first()).min()
    }

    pub fn mark(&self, marker: &mut Marker<'_>) {
        for shard in self.shards.read().iter() {
            match &shard.lock().state {
                State::Distinct(distinct) => distinct.mark(marker),
                State::Aggregate(aggregate) => aggregate.mark(marker),
            }
        }
    }
}
