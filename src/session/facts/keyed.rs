//! Keeps the facts about one `last` or `session`, whose far edge is another for each key.
//!
//! It takes each time point from the log once, and keeps what it needs of that itself, as a key's window may reach back
//! however far. An atom that goes on holding is an *open run*, and costs nothing. When the run ends, its latest time
//! points become *sightings* of its key, as an event does at once. A measure that counts needs every point, so its runs end after each.
//!
//! Invariant: each open run and each sighting of a key that is not over counts once, as recent or as oldest. The present
//! shot changes no sighting. It only decides which sessions are over, and has its events *anticipated* in the facts. Both
//! can go back, so a refused shot needs no undoing. One that was taken before it was refused is *taken back*.

use std::collections::VecDeque;
use std::sync::Arc;

use overground_dataflows::rows::{RowMap, Slot};
use overground_dataflows::values::{LiveValues, Symbols, Value};
use smallvec::SmallVec;

use super::clock::{Sleep, Stamp};
use super::keyed_facts::KeyedFacts;
use super::log::{Entry, Log};
use super::sightings::{Queue, Sighting, Sightings};
use super::tables::{Batch, Facts};
use super::times::Times;
use crate::compile::lookback::{Lookback, Measure, Occurrences};
use crate::compile::selection::Selection;
use crate::reasons::Row;
use crate::setup::Setup;

/// The answer needs only the last point of a run. Up to this many are kept, for reasons to list.
const MOST_OF_RUN: i64 = 16;

#[derive(Default)]
struct Key {
    /// In the order in which their runs ended. The first `aged` of them count as oldest.
    sightings: Queue,
    aged: u32,
    /// How many of those the anticipated events have pushed out of the facts.
    withdrawn: u32,
    /// The number of its latest occurrence. It is not kept up while the key has open runs only.
    occurrence: i64,
    open_runs: u32,
    has_events: bool,
    is_due: bool,
    /// Whether its session has ended by the time of the present shot.
    is_over: bool,
}

pub(super) struct KeyedWindow {
    selection: Selection,
    occurrences: Occurrences,
    pub name: String,
    symbols: Arc<Symbols>,
    facts: KeyedFacts,
    is_whole: bool,
    /// The events that are anticipated, and the keys that have withdrawn sightings for them.
    anticipated: Option<Batch>,
    withdrawing: Vec<Slot>,
    keys: RowMap<Key>,
    /// The atoms that held at the last point that was taken, each with the start of its open run, if runs are open.
    held: RowMap<i64>,
    are_runs_open: bool,
    /// The first time point that has not been taken, and the latest that have.
    pub next: i64,
    stamps: VecDeque<Stamp>,
    /// The keys that must be looked at when the next point is taken.
    due: Vec<Slot>,
    /// For sessions: each key as its last run ended, in the order of time. The first `over` entries are too long ago.
    /// An entry is void if its key has occurred again.
    endings: VecDeque<(Slot, Stamp)>,
    over: usize,
    /// The sightings that taking the last point has dropped, which come back if that is taken back.
    dropped: Queue,
    /// How many sightings there are.
    pub size: usize,
}

impl KeyedWindow {
    /// An empty window that has taken no time point before `next`.
    pub fn new(
        lookback: &Lookback,
        (selection, occurrences): (&Selection, Occurrences),
        next: i64,
        setup: &Setup,
    ) -> Self {
        let predicate = &setup.lowered.predicates()[lookback.predicate.index()];
        let word = match occurrences {
            Occurrences::Last(_) => "last",
            Occurrences::Session { timed: true, .. } => "session",
            Occurrences::Session { timed: false, .. } => "session of points",
        };
        Self {
            name: format!("{word} {}{}", predicate.name, selection.spell(&setup.symbols)),
            selection: selection.clone(),
            occurrences,
            symbols: Arc::clone(&setup.symbols),
            facts: KeyedFacts::new(lookback, predicate.arity, setup.now_unit()),
            is_whole: lookback.measure != Measure::Some,
            anticipated: None,
            withdrawing: Vec::new(),
            keys: RowMap::new(selection.key.len()),
            held: RowMap::new(predicate.arity),
            are_runs_open: false,
            next,
            stamps: VecDeque::new(),
            due: Vec::new(),
            endings: VecDeque::new(),
            over: 0,
            dropped: Queue::default(),
            size: 0,
        }
    }

    pub fn length(&self) -> i64 {
        let (Occurrences::Last(length) | Occurrences::Session { gap: length, .. }) = self.occurrences;
        length
    }

    /// Whether its measure needs every point of a run.
    pub fn is_whole(&self) -> bool {
        self.is_whole
    }

    /// How many occurrences of a key are kept.
    fn most_occurrences(&self) -> i64 {
        if let Occurrences::Last(count) = self.occurrences { count } else { i64::MAX }
    }

    /// Whether the latest occurrence is the oldest too.
    fn has_one_occurrence(&self) -> bool {
        self.occurrences == Occurrences::Last(1)
    }

    /// Takes the new points of the log, and sets the facts for the `present` one. Its `events` are anticipated.
    pub fn move_to(&mut self, present: Stamp, events: Option<Batch>, log: &Log, times: &Times, facts: &mut Facts) {
        let latest = log.at(times.end - 1).filter(|_| self.next < times.end).and_then(|entry| entry.events.as_ref());
        let has_come = self.anticipated.take().zip(latest).is_some_and(|(ours, theirs)| Arc::ptr_eq(&ours, theirs));
        if has_come {
            self.facts.keep_present(facts);
        } else {
            self.withdrawing.iter().for_each(|&slot| self.keys[slot].withdrawn = 0);
        }
        self.withdrawing.clear();
        while self.next < times.end {
            match log.from(self.next).next().map_or(times.end, |entry| entry.point) {
                point if point > self.next && self.held.is_empty() => self.next = point,
                _ => self.take(times.stamp(self.next), log.at(self.next), has_come, facts),
            }
        }
        self.end_sessions(present, facts);
        self.facts.append(facts);
        if self.facts.wants_compaction(self.size + self.held.len()) {
            self.compact(present, facts);
        }
        self.anticipate(events, present, facts);
    }

    pub fn has_runs(&self) -> bool {
        !self.held.is_empty()
    }

    /// Forgets the point `end`. That is rare, so the window is made anew.
    pub fn take_back(&mut self, end: i64, log: &Log, facts: &mut Facts) {
        if self.next <= end || (log.at(end).is_none() && self.held.is_empty()) {
            return self.next = self.next.min(end);
        }
        let mut all = Vec::from_iter(self.dropped.iter().map(Sighting::owned));
        let stamp = self.stamps.pop_back().unwrap_or(Stamp { point: end, time: None });
        self.next = end;
        for slot in self.held.slots().filter(|_| self.are_runs_open) {
            let row = self.held.row(slot);
            self.facts.add(self.has_one_occurrence(), (row, stamp), -1, facts);
            let key = self.selection.key_of(row, &self.symbols).and_then(|key| self.keys.find(&key));
            all.extend(key.into_iter().flat_map(|key| self.sightings_of_run(slot, self.keys[key].occurrence - 1)));
        }
        self.are_runs_open = false;
        self.follow_runs(log.at(end), -1);
        for slot in Vec::from_iter(self.keys.slots()) {
            let key = self.keys.remove(slot);
            for (at, sighting) in (0..).zip(key.sightings.iter()) {
                if !key.is_over {
                    self.facts.add(at < key.aged, (sighting.row, sighting.stamp), -1, facts);
                }
                all.push(sighting.owned());
            }
        }
        self.facts.append(facts);
        self.withdrawing.clear();
        self.endings.clear();
        self.due.clear();
        (self.anticipated, self.over, self.size) = (None, 0, 0);
        all.retain(|sighting| sighting.stamp.point < end);
        all.sort_by_key(|sighting| sighting.stamp.point);
        self.load(&all, facts);
    }

    /// Changes the atoms that hold as an entry does, or with a `direction` of -1 takes that back. No run may be open.
    fn follow_runs(&mut self, entry: Option<&Entry>, direction: i64) {
        for (row, count) in entry.into_iter().flat_map(|entry| entry.changes.iter()) {
            let (slot, _) = self.held.entry(row);
            if count * direction < 0 || self.selection.key_of(row, &self.symbols).is_none() {
                self.held.remove(slot);
            }
        }
    }

    /// No atom of its predicate may be in a run.
    pub fn sleep(&self) -> Sleep {
        match (self.occurrences, self.endings.get(self.over)) {
            _ if !self.held.is_empty() || self.over > 0 => Sleep::Not,
            (Occurrences::Session { gap, timed }, Some((_, then))) => Sleep::Until(then.reading(timed) + gap),
            _ => Sleep::ForEver,
        }
    }

    /// Gives the facts what taking these events will give them, but for the sightings that only grow old by that.
    fn anticipate(&mut self, events: Option<Batch>, present: Stamp, facts: &mut Facts) {
        let (is_oldest, is_last) = (self.has_one_occurrence(), matches!(self.occurrences, Occurrences::Last(_)));
        let mut keys = Vec::new();
        for (row, _) in events.iter().flat_map(|events| events.iter()) {
            let Some(key) = self.selection.key_of(row, &self.symbols) else { continue };
            self.facts.add(is_oldest, (row, present), 1, facts);
            keys.extend(Some(key).filter(|_| is_last));
        }
        let slots = Vec::from_iter(keys.iter().filter_map(|key| self.keys.find(key)));
        self.fetch(slots.iter().copied());
        for slot in slots {
            let key = &mut self.keys[slot];
            if key.withdrawn < key.aged {
                key.withdrawn = key.aged;
                self.withdrawing.push(slot);
                for sighting in key.sightings.iter().take(key.aged as usize) {
                    self.facts.add(true, (sighting.row, sighting.stamp), -1, facts);
                }
            }
        }
        self.anticipated = events;
        self.facts.set_present(facts);
    }

    /// Brings the latest sighting of each key into the processor's cache. In a loop this short, it waits for many at once.
    fn fetch(&self, slots: impl Iterator<Item = Slot>) {
        let latest = slots
            .map(|slot| &self.keys[slot])
            .filter_map(|key| Some(key.occurrence ^ key.sightings.last()?.occurrence));
        std::hint::black_box(latest.fold(0, |all, word| all ^ word));
    }

    fn compact(&mut self, present: Stamp, facts: &mut Facts) {
        let keys = self.keys.slots().map(|slot| &self.keys[slot]).filter(|key| !key.is_over);
        let ended =
            keys.flat_map(|key| (0..).zip(key.sightings.iter()).map(|(at, it)| (at < key.aged, it.row, it.stamp)));
        let is_oldest = self.has_one_occurrence();
        let open =
            self.held.slots().filter(|_| self.are_runs_open).map(|slot| (is_oldest, self.held.row(slot), present));
        for (is_oldest, row, stamp) in ended.chain(open) {
            if self.facts.has_batches(is_oldest) {
                self.facts.add(is_oldest, (row, stamp), 1, facts);
            }
        }
        self.facts.compact(facts);
    }

    /// If the events of the point `are_anticipated`, the facts have them already.
    fn take(&mut self, stamp: Stamp, entry: Option<&Entry>, are_anticipated: bool, facts: &mut Facts) {
        let changes = || entry.into_iter().flat_map(|entry| entry.changes.iter());
        self.dropped.clear();
        self.end_sessions(stamp, facts);
        self.drop_sessions();
        for (row, _) in changes().filter(|&(_, count)| count < 0) {
            if let Some(slot) = self.held.find(row) {
                if self.are_runs_open {
                    self.end_run(slot, facts);
                }
                self.held.remove(slot);
            }
        }
        self.next += 1;
        self.stamps.drain(..(self.stamps.len() + 1).saturating_sub(MOST_OF_RUN as usize));
        self.stamps.push_back(stamp);
        if !std::mem::replace(&mut self.are_runs_open, true) {
            for slot in Vec::from_iter(self.held.slots()) {
                self.open_run(&Row::from(self.held.row(slot)), stamp, facts);
            }
        }
        for (row, _) in changes().filter(|&(_, count)| count > 0) {
            self.open_run(row, stamp, facts);
        }
        let events = entry.and_then(|entry| entry.events.as_ref()).into_iter().flat_map(|events| events.iter());
        let events =
            Vec::from_iter(events.filter_map(|(row, _)| Some((row, self.selection.key_of(row, &self.symbols)?))));
        let slots = Vec::from_iter(events.iter().map(|(_, key)| self.keys.entry(key).0));
        self.fetch(slots.iter().copied());
        for ((row, _), key) in events.into_iter().zip(slots) {
            self.make_due(key);
            if !are_anticipated {
                self.facts.add(self.has_one_occurrence(), (row, stamp), 1, facts);
            }
            self.keys[key].has_events = true;
            self.keep(key, Sighting { row, stamp, occurrence: self.keys[key].occurrence + 1, is_cut: false });
        }
        self.visit_due(facts);
        if self.is_whole() {
            self.end_runs(facts);
        }
    }

    /// The key of an atom, which is then due. `None` if the window is not about that atom.
    fn touch(&mut self, row: &[Value]) -> Option<Slot> {
        let (slot, _) = self.keys.entry(&self.selection.key_of(row, &self.symbols)?);
        self.make_due(slot);
        Some(slot)
    }

    fn make_due(&mut self, slot: Slot) {
        if !std::mem::replace(&mut self.keys[slot].is_due, true) {
            self.due.push(slot);
        }
    }

    fn open_run(&mut self, row: &[Value], stamp: Stamp, facts: &mut Facts) {
        let Some(key) = self.touch(row) else { return };
        self.keys[key].open_runs += 1;
        let (slot, _) = self.held.entry(row);
        self.held[slot] = stamp.point;
        self.facts.add(self.has_one_occurrence(), (row, stamp), 1, facts);
    }

    /// The latest points of the open run in a slot of `held`, in the order of time. `latest` is its key's occurrence.
    fn sightings_of_run(&self, slot: Slot, latest: i64) -> impl DoubleEndedIterator<Item = Sighting> {
        let length = self.next - self.held[slot];
        let kept = length.min(self.stamps.len() as i64).min(self.most_occurrences());
        (0..kept).rev().map(move |back| Sighting {
            row: self.held.row(slot).into(),
            stamp: self.stamps[self.stamps.len() - 1 - back as usize],
            occurrence: latest - back,
            is_cut: back + 1 == kept && kept < length,
        })
    }

    fn end_run(&mut self, slot: Slot, facts: &mut Facts) {
        let Some(key) = self.touch(&Row::from(self.held.row(slot))) else { return };
        self.keys[key].open_runs -= 1;
        let latest = self.keys[key].occurrence;
        for sighting in SmallVec::<[_; 1]>::from_iter(self.sightings_of_run(slot, latest)) {
            // The last sighting takes over the count of the run.
            if sighting.occurrence < latest {
                self.facts.add(false, (&sighting.row, sighting.stamp), 1, facts);
            }
            self.keep(key, sighting.borrowed());
        }
    }

    /// Adds a sighting that has been counted as one of the latest occurrence.
    fn keep(&mut self, key: Slot, sighting: Sighting<&[Value]>) {
        let (is_oldest, key) = (self.has_one_occurrence(), &mut self.keys[key]);
        key.sightings.push(sighting);
        key.aged += u32::from(is_oldest);
        self.size += 1;
    }

    /// Ends all runs. The next point opens new ones for the atoms that still hold, so this changes no answer.
    fn end_runs(&mut self, facts: &mut Facts) {
        if std::mem::take(&mut self.are_runs_open) {
            for slot in Vec::from_iter(self.held.slots()) {
                self.end_run(slot, facts);
            }
            self.visit_due(facts);
        }
    }

    /// Counts an occurrence of each due key that has an open run or events, and moves its far edge.
    fn visit_due(&mut self, facts: &mut Facts) {
        let (most, mut due) = (self.most_occurrences(), std::mem::take(&mut self.due));
        due.retain(|&slot| {
            let key = &mut self.keys[slot];
            key.occurrence += i64::from(std::mem::take(&mut key.has_events) || key.open_runs > 0);
            while let Some(gone) = key.sightings.get(0).filter(|first| key.occurrence - first.occurrence >= most) {
                if key.withdrawn == 0 {
                    self.facts.add(key.aged > 0, (gone.row, gone.stamp), -1, facts);
                }
                key.withdrawn = key.withdrawn.saturating_sub(1);
                key.aged = key.aged.saturating_sub(1);
                self.size -= 1;
                self.dropped.push(gone);
                key.sightings.drop_first();
            }
            while let Some(next) =
                key.sightings.get(key.aged).filter(|next| key.occurrence - next.occurrence >= most - 1)
            {
                self.facts.add(false, (next.row, next.stamp), -1, facts);
                self.facts.add(true, (next.row, next.stamp), 1, facts);
                key.aged += 1;
            }
            let (is_session, last) = (most == i64::MAX, key.sightings.last());
            self.endings.extend(last.filter(|_| is_session && key.open_runs == 0).map(|last| (slot, last.stamp)));
            // The further occurrences of an open run push the sightings of its key out.
            key.is_due = !is_session && key.open_runs > 0 && last.is_some();
            key.is_due
        });
        self.due = due;
    }

    /// Withdraws the facts of the sessions that are over at a time point, and gives those of the others back.
    fn end_sessions(&mut self, present: Stamp, facts: &mut Facts) {
        let Occurrences::Session { gap, timed } = self.occurrences else { return };
        let is_over = |then: Stamp| present.reading(timed) - then.reading(timed) > gap;
        if self.stamps.back().is_some_and(|&latest| is_over(latest)) {
            self.end_runs(facts);
        }
        let (before, over) = (self.over, self.endings.partition_point(|&(_, then)| is_over(then)));
        for &(slot, then) in self.endings.range(before.min(over)..before.max(over)) {
            let key = &mut self.keys[slot];
            if key.has_ended_at(then) {
                key.is_over = over > before;
                for sighting in key.sightings.iter() {
                    self.facts.add(false, (sighting.row, sighting.stamp), if key.is_over { -1 } else { 1 }, facts);
                }
            }
        }
        self.over = over;
    }

    fn drop_sessions(&mut self) {
        for (slot, then) in self.endings.drain(..std::mem::take(&mut self.over)) {
            if self.keys[slot].has_ended_at(then) {
                for sighting in self.keys.remove(slot).sightings.iter() {
                    self.size -= 1;
                    self.dropped.push(sighting);
                }
            }
        }
    }

    /// The sightings of an atom that are in the window, from the latest back. The present one is not among them.
    /// `occurs` says whether its key occurs in the present. Also returns how many sightings were looked at.
    pub fn sightings_of(&self, row: &[Value], occurs: bool) -> (Vec<Sighting>, usize) {
        let slot = self.selection.key_of(row, &self.symbols).and_then(|key| self.keys.find(&key));
        let Some(key) = slot.map(|slot| &self.keys[slot]).filter(|key| !key.is_over) else { return (Vec::new(), 1) };
        let run = self.held.find(row).filter(|_| self.are_runs_open);
        let open = run.into_iter().flat_map(|slot| self.sightings_of_run(slot, key.occurrence).rev());
        let ended = key.sightings.iter().rev().filter(|sighting| sighting.row == row).map(Sighting::owned);
        let reaches = |occurrence: i64| key.occurrence - occurrence + i64::from(occurs) < self.most_occurrences();
        let within = open.chain(ended).filter(|sighting| reaches(sighting.occurrence));
        let within = within.map(|it| Sighting { is_cut: it.is_cut && reaches(it.occurrence - 1), ..it });
        (within.collect(), key.sightings.iter().len())
    }

    fn ended(&self) -> impl Iterator<Item = Sighting<&[Value]>> {
        self.keys.slots().flat_map(|slot| self.keys[slot].sightings.iter())
    }

    /// Each atom that may be in the window, perhaps more than once.
    pub fn atoms(&self) -> impl Iterator<Item = &[Value]> {
        let ended = self.ended().map(|sighting| sighting.row);
        ended.chain(self.held.slots().map(|slot| self.held.row(slot)))
    }

    /// What a state folder stores. Open runs are stored as if they had ended.
    pub fn sightings(&self) -> Sightings {
        let mut all = Vec::from_iter(self.ended().map(Sighting::owned));
        for slot in self.held.slots().filter(|_| self.are_runs_open) {
            let key = self.selection.key_of(self.held.row(slot), &self.symbols).and_then(|key| self.keys.find(&key));
            all.extend(key.into_iter().flat_map(|key| self.sightings_of_run(slot, self.keys[key].occurrence)));
        }
        all.sort_by_key(|sighting| sighting.stamp.point);
        Sightings { name: self.name.clone(), length: self.length(), is_whole: self.is_whole(), next: self.next, all }
    }

    /// Loads stored sightings into an empty window, which is at the start of a restored log.
    pub fn restore(&mut self, stored: &Sightings, log: &Log, end: i64, facts: &mut Facts) {
        self.next = stored.next.clamp(log.first, end);
        log.within(log.first..self.next).for_each(|entry| self.follow_runs(Some(entry), 1));
        self.load(&stored.all, facts);
    }

    /// Puts sightings into a window that has none. They must be in the order of time.
    fn load(&mut self, sightings: &[Sighting], facts: &mut Facts) {
        for sighting in sightings {
            let Some(key) = self.touch(&sighting.row) else { continue };
            self.keys[key].occurrence = sighting.occurrence;
            self.facts.add(self.has_one_occurrence(), (&sighting.row, sighting.stamp), 1, facts);
            self.keep(key, sighting.borrowed());
        }
        self.visit_due(facts);
        self.facts.append(facts);
        self.endings.make_contiguous().sort_by_key(|(_, then)| then.point);
    }

    pub fn keep_alive(&self, live: &mut LiveValues<'_>) {
        self.keys.keep_alive(live);
        self.held.keep_alive(live);
        for sighting in self.ended().chain(self.dropped.iter()) {
            live.keep(sighting.row);
        }
    }
}

impl Key {
    fn has_ended_at(&self, then: Stamp) -> bool {
        self.open_runs == 0 && self.sightings.last().is_some_and(|last| last.stamp.point == then.point)
    }
}
