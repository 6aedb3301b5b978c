//! What is stored of a shot. Changing a type here makes a new format.
//!
//! A record names predicates and spells terms, so it means the same under any program. Since format 2,
//! sections follow the fields of format 1, and format 3 only adds sections. So one database can have records of all.

use bincode::Options as _;
use hashbrown::HashMap;
use overground_dataflows::rows::Changes;
use overground_dataflows::values::{Kind, Symbols, Value};
use serde::{Deserialize, Serialize};

use super::reasons::{EventTimes, StoredReason, StoredWhy};
use super::requests::Posted;
use crate::compile::Keep;
use crate::input::{Bookmark, BookmarkOfFormat2, Move};

/// A stored value. An integer `n` is `2n`, and the term at position `i` of the record's `terms` is `2i + 1`.
pub(super) type Cell = i64;

/// A stored term. A function term lists its name and then its arguments, all of which come earlier in the record.
#[derive(Serialize, Deserialize)]
pub(super) enum Spelled {
    Infimum,
    Supremum,
    String(String),
    Constant(String, bool),
    Function(Vec<Cell>),
}

/// What the ages of a predicate's facts are counted in.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Ageing {
    #[default]
    None,
    Shots,
    Time,
}

/// A name, with `-` before it under classical negation, and an arity.
pub(super) type Predicate = (String, usize);

/// Rows in order, each with whether it holds from now on.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Edits {
    pub cells: Vec<Cell>,
    pub holds: Vec<bool>,
}

/// Changes to the standing facts of one predicate.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Table {
    pub predicate: Predicate,
    /// Whether the program knew the predicate.
    pub is_known: bool,
    pub ageing: Ageing,
    pub edits: Edits,
    /// With a lifetime: for each fact that holds, when it was stated, as the difference from the fact before.
    pub since: Vec<i64>,
}

/// Some entries in the log of a predicate. Points are counted back from the end of the record's `times`, whose last is 1.
#[derive(Serialize, Deserialize)]
pub(super) struct StoredLog {
    pub predicate: Predicate,
    /// Where the log starts. Only a snapshot needs it.
    pub first: usize,
    /// For each point: the runs that start or have ended, and the events.
    pub entries: Vec<(usize, Edits, Edits)>,
}

/// What a `last` or a `session` knows of the time points that it has taken. The fields are those of `Sightings`.
#[derive(Serialize, Deserialize)]
pub(super) struct StoredSightings {
    pub name: String,
    pub length: i64,
    pub is_whole: bool,
    /// How many of the record's time points it has not taken.
    pub untaken: usize,
    pub arity: usize,
    /// The atom of each sighting, and whether it is cut.
    pub rows: Edits,
    /// For each: its time point, the time of that, and its occurrence.
    pub stamps: Vec<(i64, Option<i64>, i64)>,
}

/// The running values of a window over a period. The fields are those of `Folded`.
#[derive(Serialize, Deserialize)]
pub(super) struct StoredFolded {
    pub name: String,
    /// How many time points come after those that are folded.
    pub unfolded: i64,
    pub numbered: Option<(usize, i64)>,
    pub arity: usize,
    /// For each period: its start, the time of its last folded event, and its rows.
    pub periods: Vec<(i64, i64, Edits)>,
}

/// Shown atoms, each with whether it enters or leaves.
pub(super) type AtomEdits = Vec<(String, bool)>;

#[derive(Serialize, Deserialize)]
pub(super) struct StoredAnswer {
    /// The atoms that enter and those that leave, one a line; no atom has a line break. They are the answer's own
    /// changes if it `gives_changes`, and otherwise its difference from the last stored answer that does not.
    pub added: String,
    pub removed: String,
    pub gives_changes: bool,
    pub cost: Vec<(i64, i64)>,
}

#[derive(Serialize, Deserialize)]
pub(super) enum StoredReply {
    Refused {
        kind: u8,
        message: String,
    },
    Answered {
        outcome: u8,
        answers: Vec<StoredAnswer>,
        interrupted: bool,
        is_exhaustive: bool,
        lower_bound: Vec<(i64, i64)>,
        time: Option<i64>,
        why: Option<StoredWhy>,
    },
}

/// Variants are stored by position, so a new one goes at the end.
#[derive(Serialize, Deserialize)]
pub(super) enum Section {
    Reply(StoredReply),
    BookmarkOfFormat2(BookmarkOfFormat2),
    /// The clock is set back to this time. Such a record belongs to no shot.
    Rewind(i64),
    /// The reasons of the reply in the section before, if its shot has asked for any.
    Reasons(Vec<StoredReason>),
    /// The event times of each window in those reasons.
    EventTimes(EventTimes),
    /// The sources and the partitions that have moved on. A snapshot has all.
    Bookmark(Bookmark),
    /// The offsets of all partitions are forgotten. Such a record belongs to no shot.
    ForgetOffsets,
    /// A source's bookmark gets a new key. Such a record belongs to no shot.
    Move(Move),
    /// The last `@seq` that has been given out.
    Sequence(i64),
    /// The text of the record that the reply in the section before refuses.
    RefusedRecord(String),
    /// Only a snapshot has these.
    Sightings(StoredSightings),
    /// A snapshot has one for each predicate, and a shot for each to which something has happened.
    Log(StoredLog),
    /// The reply to the shot before was still held for a sync, so it may be undelivered too.
    InGroup,
    /// Only a snapshot has these.
    Folded(StoredFolded),
    /// A snapshot says what each window keeps.
    Windows(Vec<Keep>),
    /// The number and the reply of the last shot with one, in the snapshot of a shot that was refused.
    Answered(u64, StoredReply),
    /// What it takes to answer that shot again: the hash of its rules, and those of its events that no log has.
    Present(u64, Vec<Table>),
    /// What a request has left. A record with only these belongs to no shot.
    Posted(Posted),
    /// For each answer of the reply before: its hidden atoms, one a line.
    Hidden(Vec<String>),
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Record {
    /// Set only in a snapshot, which replaces all earlier records: a hash of the settings that decide what is stored.
    pub shape: Option<u64>,
    pub shots: u64,
    /// The time points, the first and the last time, and whether the last shot had one. A refused shot has none.
    pub clock: Option<(i64, Option<i64>, Option<i64>, bool)>,
    pub terms: Vec<Spelled>,
    pub tables: Vec<Table>,
    /// The times of the points that join the past.
    pub times: Vec<Option<i64>>,
    /// Only formats 1 and 2 write these: each predicate's changes at the latest of those points.
    pub past: Vec<(Predicate, Vec<Edits>)>,
    /// The atoms that enter and leave the last answer, if replies give changes.
    pub shown: AtomEdits,
    /// Only format 1 writes these. For each source: its name, the items read, their hash, and the last item released.
    pub bookmarks: Vec<(String, u64, u64, (i64, u64))>,
    #[serde(skip)]
    pub sections: Vec<Section>,
}

impl Record {
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        bincode::options()
            .serialize_into(&mut bytes, &(self, &self.sections))
            .expect("a record can be written to memory");
        bytes
    }

    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        match bincode::options().deserialize::<(Self, Vec<Section>)>(bytes) {
            Ok((record, sections)) => Some(Self { sections, ..record }),
            Err(_) => bincode::options().deserialize(bytes).ok(),
        }
    }

    pub fn windows(&self) -> Option<&[Keep]> {
        self.sections.iter().find_map(|section| if let Section::Windows(all) = section { Some(&all[..]) } else { None })
    }

    /// About how many rows the record has.
    pub fn size(&self) -> usize {
        let past = self.past.iter().flat_map(|(_, points)| points).map(|edits| edits.holds.len() + 1);
        let sections = self.sections.iter().map(|section| match section {
            Section::Log(log) => {
                log.entries.iter().map(|(_, runs, events)| 1 + runs.holds.len() + events.holds.len()).sum()
            }
            Section::Sightings(sightings) => sightings.stamps.len(),
            Section::Folded(folded) => folded.periods.iter().map(|(.., rows)| rows.holds.len()).sum(),
            Section::Posted(_) => 1,
            _ => 0,
        });
        let tables = self.tables.iter().map(|table| table.edits.holds.len());
        1 + self.times.len() + self.shown.len() + tables.chain(past).chain(sections).sum::<usize>()
    }
}

/// How many texts are spelled at once. No symbol can be made meanwhile.
const SPELLED_AT_ONCE: usize = 256;

/// Turns values into cells.
pub(super) struct CellEncoder<'a> {
    symbols: &'a Symbols,
    cells: HashMap<Value, Cell>,
    terms: Vec<Spelled>,
    /// The constants and strings whose terms are still empty, and the positions of those.
    unspelled: Vec<Value>,
    positions: Vec<usize>,
}

impl<'a> CellEncoder<'a> {
    pub fn new(symbols: &'a Symbols) -> Self {
        Self { symbols, cells: HashMap::new(), terms: Vec::new(), unspelled: Vec::new(), positions: Vec::new() }
    }

    pub fn into_terms(mut self) -> Vec<Spelled> {
        let texts = self.unspelled.chunks(SPELLED_AT_ONCE).flat_map(|values| self.symbols.spellings(values));
        for (&position, (text, negative)) in self.positions.iter().zip(texts) {
            let term = &mut self.terms[position];
            *term =
                if let Spelled::String(_) = term { Spelled::String(text) } else { Spelled::Constant(text, negative) };
        }
        self.terms
    }

    pub fn push(&mut self, edits: &mut Edits, row: &[Value], holds: bool) {
        edits.cells.extend(row.iter().map(|&value| self.cell(value)));
        edits.holds.push(holds);
    }

    #[inline]
    fn cell(&mut self, value: Value) -> Cell {
        if value.kind() == Kind::Integer {
            return value.to_count() << 1;
        }
        self.cells.get(&value).copied().unwrap_or_else(|| self.spell(value))
    }

    fn spell(&mut self, value: Value) -> Cell {
        if let Kind::String | Kind::Constant = value.kind() {
            self.unspelled.push(value);
            self.positions.push(self.terms.len());
        }
        let spelled = match value.kind() {
            Kind::String => Spelled::String(String::new()),
            Kind::Constant => Spelled::Constant(String::new(), false),
            Kind::Function => Spelled::Function(
                self.symbols.parts(value).iter().map(|&part| crate::term::deeper(|| self.cell(part))).collect(),
            ),
            _ if value == Value::INFIMUM => Spelled::Infimum,
            _ => Spelled::Supremum,
        };
        let cell = (self.terms.len() as Cell) << 1 | 1;
        self.terms.push(spelled);
        self.cells.insert(value, cell);
        cell
    }
}

/// Turns the cells of one record into values.
pub(super) struct CellDecoder(Vec<Value>);

impl CellDecoder {
    pub fn new(terms: &[Spelled], symbols: &Symbols) -> Option<Self> {
        let mut values = Self(Vec::with_capacity(terms.len()));
        for term in terms {
            let value = match term {
                Spelled::Infimum => Value::INFIMUM,
                Spelled::Supremum => Value::SUPREMUM,
                Spelled::String(text) => symbols.string(text),
                Spelled::Constant(name, negative) => symbols.constant(name, *negative),
                Spelled::Function(parts) => {
                    let parts = values.of(parts)?;
                    symbols.function(*parts.first()?, &parts[1..]).ok()?
                }
            };
            values.0.push(value);
        }
        Some(values)
    }

    fn of(&self, cells: &[Cell]) -> Option<Vec<Value>> {
        cells
            .iter()
            .map(
                |cell| {
                    if cell & 1 == 0 { Value::integer(cell >> 1) } else { self.0.get((cell >> 1) as usize).copied() }
                },
            )
            .collect()
    }

    pub fn changes(&self, edits: &Edits, arity: usize) -> Option<Changes> {
        let mut changes = Changes::new(arity);
        self.for_each(edits, arity, |row, holds| changes.push(row, if holds { 1 } else { -1 }))?;
        Some(changes)
    }

    pub fn for_each(&self, edits: &Edits, arity: usize, mut visit: impl FnMut(&[Value], bool)) -> Option<()> {
        let values =
            self.of(&edits.cells).filter(|values| Some(values.len()) == arity.checked_mul(edits.holds.len()))?;
        for (index, &holds) in edits.holds.iter().enumerate() {
            visit(&values[index * arity..][..arity], holds);
        }
        Some(())
    }
}
