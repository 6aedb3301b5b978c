//! The events of one record, packed into bytes, as a tick may hold millions of records.

use std::sync::Arc;

use smallvec::SmallVec;

/// The predicate of one `--fact`.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub(super) struct Head {
    pub name: String,
    pub negative: bool,
    pub arity: usize,
}

/// What all records of a source share.
#[derive(Debug)]
pub(super) struct Layout {
    pub source: Arc<str>,
    /// What `@source` gives. Rotation does not change it.
    pub name: Arc<str>,
    pub heads: Vec<Head>,
}

/// What is known of a record beside its fields. It is filled in when the record's shot is parsed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Implied {
    Row,
    Time,
    Sequence,
    Source,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Argument<'a> {
    Integer(i64),
    String(&'a str),
    Constant(&'a str),
    Implied(Implied),
}

const INTEGER: u8 = 0;
const STRING: u8 = 1;
const CONSTANT: u8 = 2;
/// The tag of the first of `IMPLIED`.
const FIRST_IMPLIED: u8 = 3;
const IMPLIED: [Implied; 4] = [Implied::Row, Implied::Time, Implied::Sequence, Implied::Source];

/// Writes events one after another, in a form that state folders store. Each of the layout's heads gets a byte for whether it has an event, and then the
/// event's arguments.
#[derive(Default)]
pub(super) struct Packer(Vec<u8>);

impl Packer {
    pub fn clear(&mut self) {
        self.0.clear();
    }

    /// Returns where the event starts, for [`Packer::drop_event`].
    pub fn start_event(&mut self) -> usize {
        self.0.push(1);
        self.0.len() - 1
    }

    /// Replaces the event that began at `start` by the byte for no event.
    pub fn drop_event(&mut self, start: usize) {
        self.0.truncate(start);
        self.0.push(0);
    }

    #[inline]
    pub fn argument(&mut self, argument: Argument<'_>) {
        let (tag, text) = match argument {
            Argument::Integer(number) => {
                self.0.push(INTEGER);
                return self.0.extend(number.to_le_bytes());
            }
            Argument::Implied(implied) => return self.0.push(FIRST_IMPLIED + implied as u8),
            Argument::String(text) => (STRING, text),
            Argument::Constant(text) => (CONSTANT, text),
        };
        self.0.push(tag);
        // No record is as long as 4 GiB.
        self.0.extend((text.len() as u32).to_le_bytes());
        self.0.extend_from_slice(text.as_bytes());
    }

    pub fn finish(&self, layout: &Arc<Layout>, line: usize) -> Events {
        Events::new(layout, line, &self.0)
    }
}

#[inline]
fn unpack<'a>(bytes: &mut &'a [u8]) -> Option<Argument<'a>> {
    let tag = *bytes.split_off_first()?;
    if let Some(position) = tag.checked_sub(FIRST_IMPLIED) {
        return Some(Argument::Implied(IMPLIED[usize::from(position)]));
    }
    if tag == INTEGER {
        return Some(Argument::Integer(i64::from_le_bytes(bytes.split_off(..8)?.try_into().ok()?)));
    }
    let length = u32::from_le_bytes(bytes.split_off(..4)?.try_into().ok()?);
    let text = std::str::from_utf8(bytes.split_off(..length as usize)?).ok()?;
    Some(if tag == STRING { Argument::String(text) } else { Argument::Constant(text) })
}

#[derive(Clone, Debug)]
pub(super) struct Events {
    layout: Arc<Layout>,
    pub line: usize,
    /// The number of its record in the source.
    pub row: i64,
    pub time: i64,
    packed: SmallVec<[u8; 48]>,
}

impl Events {
    #[inline]
    pub fn new(layout: &Arc<Layout>, line: usize, packed: &[u8]) -> Self {
        Self { layout: Arc::clone(layout), line, row: 0, time: 0, packed: SmallVec::from_slice(packed) }
    }

    pub fn packed(&self) -> &[u8] {
        &self.packed
    }

    pub fn place(&self) -> String {
        format!("{}:{}:1", self.layout.source, self.line)
    }

    pub fn source_name(&self) -> &str {
        &self.layout.name
    }

    pub fn is_empty(&self) -> bool {
        self.packed.iter().all(|&byte| byte == 0)
    }

    /// A hash of what the record says, without its place. State folders store it.
    pub fn hash(&self, seed: u64) -> u64 {
        xxhash_rust::xxh3::xxh3_64_with_seed(&self.packed, seed)
    }

    /// The bytes that the events hold on the heap.
    pub fn size(&self) -> usize {
        if self.packed.spilled() { self.packed.len() } else { 0 }
    }

    /// Gives `visit` each argument, and after those of an event its head.
    #[inline]
    pub fn for_each<'a>(&'a self, mut visit: impl FnMut(Part<'a>)) {
        let mut bytes = &self.packed[..];
        for head in &self.layout.heads {
            if bytes.split_off_first() == Some(&1) {
                (0..head.arity).map_while(|_| unpack(&mut bytes)).for_each(|argument| visit(Part::Argument(argument)));
                visit(Part::End(head));
            }
        }
    }
}

pub(super) enum Part<'a> {
    Argument(Argument<'a>),
    End(&'a Head),
}
