//! What the records of a folder add up to, whatever the program.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use overground_dataflows::rows::{Changes, RowMap};
use overground_dataflows::values::Symbols;

use super::database;
use super::errors::refuse;
use super::folder::{self, Folder};
use super::reasons;
use super::record::{
    Ageing, CellDecoder, Edits, Predicate, Record, Section, StoredFolded, StoredLog, StoredSightings, Table,
};
use super::replies;
use super::requests::Requests;
use crate::atoms::Atoms;
use crate::error::Error;
use crate::input::{Bookmark, SourceBookmark};
use crate::options::Warn;
use crate::reply::{Current, Replied};
use crate::session::facts::{Clock, Entry, Folded, Log, MAX_TIME, Period, Sighting, Sightings, Stamp};
use crate::term::Term;
use crate::time;

pub(super) struct Standing {
    pub is_known: bool,
    pub ageing: Ageing,
    /// Each fact with the clock's reading when it was last stated.
    pub rows: RowMap<i64>,
}

/// The rows and the bytes of some records.
#[derive(Clone, Copy, Default)]
pub(super) struct Volume {
    pub rows: usize,
    pub bytes: usize,
}

#[derive(Default)]
pub(super) struct Contents {
    pub shape: Option<u64>,
    pub shots: u64,
    pub clock: Clock,
    pub standing: BTreeMap<Predicate, Standing>,
    pub times: Vec<Option<i64>>,
    /// The points of these logs, the `next` of the sightings and the `until` of what is folded are positions in `times`.
    pub past: BTreeMap<Predicate, Log>,
    pub sightings: Vec<Sightings>,
    pub folded: Vec<Folded>,
    pub shown: Atoms,
    /// The replies to the last group of shots, which format 1 lacks, and the atoms that the next answer is stored as a
    /// difference from.
    pub replies: Vec<Replied>,
    pub last_answer: Atoms,
    pub current: Current,
    /// The hash of the rules that have given `current`, and the events of its shot that no log has, if those are stored.
    pub present: Option<(u64, Vec<(Predicate, Changes)>)>,
    pub requests: Requests,
    pub bookmark: Bookmark,
    pub stored: Volume,
    pub snapshot_bytes: usize,
}

impl Contents {
    /// Applies the next record. `None` if it is malformed or out of place.
    pub fn add(&mut self, bytes: &[u8], symbols: &Symbols) -> Option<()> {
        let record = Record::from_bytes(bytes).filter(|record| record.shape.is_some() != self.shape.is_some())?;
        self.stored.rows += record.size();
        self.stored.bytes += bytes.len();
        if record.shape.is_some() {
            self.shape = record.shape;
            self.snapshot_bytes = bytes.len();
        }
        self.take_in(record, symbols)
    }

    pub fn take_in(&mut self, record: Record, symbols: &Symbols) -> Option<()> {
        let values = CellDecoder::new(&record.terms, symbols)?;
        // A record that belongs to no shot, such as a rewind, keeps the last replies.
        let is_in_group = record.sections.iter().any(|section| matches!(section, Section::InGroup));
        if std::mem::replace(&mut self.shots, record.shots) != record.shots && !is_in_group {
            self.replies.clear();
        }
        if let Some((points, first_time, time, is_timed)) = record.clock {
            self.clock = Clock { points, first_time, time, is_timed };
        }
        for table in record.tables {
            let arity = table.predicate.1;
            let new = || Standing { is_known: table.is_known, ageing: table.ageing, rows: RowMap::new(arity) };
            let rows = &mut self.standing.entry(table.predicate).or_insert_with(new).rows;
            let mut steps = table.since.iter();
            let mut since = 0i64;
            values.for_each(&table.edits, arity, |row, holds| {
                let (slot, _) = rows.entry(row);
                if holds {
                    since = since.wrapping_add(steps.next().copied().unwrap_or_default());
                    rows[slot] = since;
                } else {
                    rows.remove(slot);
                }
            })?;
        }
        self.times.extend(record.times);
        for (predicate, points) in record.past {
            let first = points.len();
            let entries = points.into_iter().zip((1..=first).rev()).map(|(runs, back)| (back, runs, Edits::default()));
            self.add_log(StoredLog { predicate, first, entries: entries.collect() }, &values)?;
        }
        replies::apply(record.shown.iter().map(|(atom, holds)| (atom.as_str(), *holds)), &mut self.shown);
        for (source, items, digest, released) in record.bookmarks {
            self.bookmark.sources.insert(source, SourceBookmark::of_format_1(items, digest, released));
        }
        let mut sections = record.sections.into_iter().peekable();
        while let Some(section) = sections.next() {
            match section {
                Section::Reply(reply) => {
                    let replied = replies::restore(reply, self.shots, &mut self.last_answer, &self.shown)?;
                    if let Ok(reply) = &replied {
                        (self.current, self.present) = (Current::of(reply), None);
                        self.requests.changes.clear();
                    }
                    self.replies.push(replied);
                }
                Section::Answered(shot, reply) => {
                    self.current =
                        Current::of(&replies::restore(reply, shot, &mut Atoms::default(), &self.shown)?.ok()?);
                }
                Section::Present(rules, tables) => {
                    let events = |it: Table| Some((it.predicate.clone(), values.changes(&it.edits, it.predicate.1)?));
                    self.present = Some((rules, tables.into_iter().map(events).collect::<Option<_>>()?));
                }
                Section::Posted(posted) => self.requests.add(posted),
                Section::Reasons(stored) => {
                    let times = match sections.next_if(|next| matches!(next, Section::EventTimes(_))) {
                        Some(Section::EventTimes(times)) => times,
                        _ => Vec::new(),
                    };
                    self.replies.last_mut()?.as_mut().ok()?.reasons =
                        Some(reasons::restore(stored, &mut times.into_iter()));
                }
                Section::EventTimes(_) => return None,
                Section::Hidden(hidden) => replies::restore_hidden(&hidden, self.replies.last_mut()?.as_mut().ok()?),
                Section::Bookmark(bookmark) => self.bookmark.update(bookmark),
                Section::BookmarkOfFormat2(bookmark) => self.bookmark.update(bookmark.into()),
                Section::Sequence(sequence) => self.bookmark.sequence = sequence,
                Section::RefusedRecord(text) => {
                    let refusal = self.replies.pop()?.err()?;
                    self.replies.push(Err(refusal.of_record(Some(text))));
                }
                Section::InGroup | Section::Windows(_) => {}
                Section::Log(stored) => self.add_log(stored, &values)?,
                Section::Sightings(stored) => self.add_sightings(stored, &values)?,
                Section::Folded(stored) => self.add_folded(stored, &values)?,
                Section::ForgetOffsets => self.bookmark.partitions.clear(),
                Section::Move(moved) => self.bookmark.follow(&moved),
                Section::Rewind(time) => self.rewind(time),
            }
        }
        self.requests.forget_counted(&self.bookmark);
        Some(())
    }

    fn add_log(&mut self, StoredLog { predicate, first, entries }: StoredLog, values: &CellDecoder) -> Option<()> {
        let (arity, position) = (predicate.1, |back: usize| Some(self.times.len().checked_sub(back)? as i64));
        let log = self.past.entry(predicate).or_insert(Log { first: position(first)?, ..Log::default() });
        for (back, runs, events) in entries {
            let events = Some(values.changes(&events, arity)?).filter(|events| !events.is_empty()).map(Arc::new);
            let entry = Entry { point: position(back)?, changes: values.changes(&runs, arity)?, events };
            log.entries.extend(Some(entry).filter(|entry| entry.len() > 0));
        }
        Some(())
    }

    fn add_sightings(&mut self, stored: StoredSightings, values: &CellDecoder) -> Option<()> {
        let StoredSightings { name, length, is_whole, untaken, arity, rows, stamps } = stored;
        let (mut all, mut stamps) = (Vec::new(), stamps.into_iter());
        values.for_each(&rows, arity, |row, is_cut| {
            let sighting = |(point, time, occurrence)| Sighting {
                row: row.into(),
                stamp: Stamp { point, time },
                occurrence,
                is_cut,
            };
            all.extend(stamps.next().map(sighting));
        })?;
        // A window that has slept may have stopped before the first time point that is kept.
        let next = self.times.len().saturating_sub(untaken) as i64;
        self.sightings.push(Sightings { name, length, is_whole, next, all });
        Some(())
    }

    fn add_folded(&mut self, stored: StoredFolded, values: &CellDecoder) -> Option<()> {
        let StoredFolded { name, unfolded, numbered, arity, periods } = stored;
        let period =
            |(start, latest, rows)| Some(Period { start, latest, rows: Arc::new(values.changes(&rows, arity)?) });
        let periods = periods.into_iter().map(period).collect::<Option<_>>()?;
        self.folded.push(Folded { name, until: (self.times.len() as i64).checked_sub(unfolded)?, numbered, periods });
        Some(())
    }

    /// Drops the time points after `time`, and the facts with a lifetime in time that were stated after it.
    fn rewind(&mut self, time: i64) {
        let kept = self.times.iter().position(|&then| then > Some(time)).unwrap_or(self.times.len());
        self.times.truncate(kept);
        for log in self.past.values_mut() {
            log.first = log.first.min(kept as i64);
            log.entries.retain(|entry| entry.point < kept as i64);
        }
        for sightings in &mut self.sightings {
            sightings.next = sightings.next.min(kept as i64);
            sightings.all.retain(|sighting| sighting.stamp.time <= Some(time));
        }
        // Running values cannot give some of their events back, so their window starts short.
        self.folded.retain(|folded| folded.periods.iter().all(|period| period.latest <= time));
        self.folded.iter_mut().for_each(|folded| folded.until = folded.until.min(kept as i64));
        for Standing { rows, .. } in self.standing.values_mut().filter(|table| table.ageing == Ageing::Time) {
            for slot in Vec::from_iter(rows.slots().filter(|&slot| rows[slot] > time)) {
                rows.remove(slot);
            }
        }
        self.present = None;
        self.clock.time = Some(time);
        self.clock.first_time = self.clock.first_time.min(Some(time));
        self.bookmark.forget_times();
    }
}

/// What a state folder holds.
pub struct State {
    contents: Contents,
    symbols: Symbols,
    version: u32,
}

impl State {
    /// Reads and checks a folder, which a session may be using. It changes nothing that is stored.
    pub fn read(folder: impl AsRef<Path>) -> Result<Self, Error> {
        let (mut contents, symbols) = (Contents::default(), Symbols::default());
        let version = folder::inspect(folder.as_ref(), &mut |record| contents.add(record, &symbols).is_some())?;
        Ok(Self { contents, symbols, version })
    }

    /// Sets the clock of a folder back to a time in milliseconds, and drops the past after it. Input that has been
    /// read is not read again. No session may be using the folder.
    pub fn rewind(folder: impl AsRef<Path>, time: i64) -> Result<(), Error> {
        Self::repair(folder.as_ref(), |contents| match contents.clock.time {
            None => Err("no shot has had a time, so there is no clock to set back".into()),
            Some(stored) if stored < time || time < -MAX_TIME => {
                Err(format!("its clock is at {}, and cannot be set back to {}", time::spell(stored), time::spell(time)))
            }
            Some(_) => Ok(Section::Rewind(time)),
        })
    }

    /// Forgets the [offsets](State::offsets) of a folder, so that the records of a topic that was made anew count. No
    /// session may be using the folder.
    pub fn forget_offsets(folder: impl AsRef<Path>) -> Result<(), Error> {
        Self::repair(folder.as_ref(), |_| Ok(Section::ForgetOffsets))
    }

    /// Adds a record that belongs to no shot.
    fn repair(path: &Path, section: impl FnOnce(&Contents) -> Result<Section, String>) -> Result<(), Error> {
        // Read first, as opening an empty folder for writing would create a state in it.
        Self::read(path)?;
        database::check_owner(path)?;
        let (mut contents, symbols) = (Contents::default(), Symbols::default());
        let visit = &mut |record: &[u8]| contents.add(record, &symbols).is_some();
        let mut folder = Folder::open(path, Duration::ZERO, &Warn::default(), &[], visit)?;
        let sections = vec![section(&contents).map_err(|cause| refuse(path, cause))?];
        folder.write(&Record { shots: contents.shots, sections, ..Record::default() }.to_bytes(), false)?;
        folder.finish()
    }

    /// For each partition of a broker, the offset up to which all records have counted.
    pub fn offsets(&self) -> impl Iterator<Item = (&str, i64)> {
        self.contents.bookmark.partitions.iter().map(|(name, partition)| (&**name, partition.progress.counted))
    }

    /// The version of its format.
    pub fn format(&self) -> u32 {
        self.version
    }

    /// The number of its last shot.
    pub fn shots(&self) -> u64 {
        self.contents.shots
    }

    /// The last event time, in milliseconds.
    pub fn time(&self) -> Option<i64> {
        self.contents.clock.time
    }

    /// The tables of facts, without those of the switches for parts and externals.
    fn tables(&self) -> impl Iterator<Item = (&Predicate, &Standing)> {
        self.contents.standing.iter().filter(|((name, _), _)| !crate::compile::is_switch(name))
    }

    /// How many facts are standing.
    pub fn standing(&self) -> usize {
        self.tables().map(|(_, table)| table.rows.len()).sum()
    }

    /// The standing facts, by predicate and then in the order of terms.
    pub fn facts(&self) -> impl Iterator<Item = Term> {
        self.tables().flat_map(|((name, _), table)| self.atoms(name, table))
    }

    /// The instances of parts that are on, in the same order.
    pub fn parts(&self) -> impl Iterator<Item = Term> {
        let tables = self.contents.standing.iter();
        tables.filter_map(|((name, _), table)| Some(self.atoms(crate::compile::part_of(name)?, table))).flatten()
    }

    fn atoms(&self, name: &str, Standing { rows, .. }: &Standing) -> Vec<Term> {
        let mut atoms: Vec<_> = rows.slots().map(|slot| Term::atom(name, rows.row(slot), &self.symbols)).collect();
        atoms.sort_unstable();
        atoms
    }
}

impl std::fmt::Debug for State {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("State").field("shots", &self.shots()).finish_non_exhaustive()
    }
}
