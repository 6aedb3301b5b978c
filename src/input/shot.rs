//! One shot, as it is given.

use std::sync::Arc;
use std::time::Duration;

use overground_dataflows::plan::ExternalValue;

use super::bookmark::Bookmark;
use super::events::Events;
use crate::error::{Error, ErrorKind};
use crate::options::{Enumeration, OptMode, Overrides};
use crate::syntax::line_and_column;
use crate::term::Term;

/// The facts of one shot. Its text is parsed when it is submitted.
#[derive(Clone, Debug)]
#[must_use]
pub struct Shot {
    pub(super) base: Base,
    /// Boxed to keep shots small: those of a source have no edits, and are moved often.
    pub(super) edits: Option<Box<Edits>>,
    pub(super) time: Option<i64>,
    pub(super) number: Option<u64>,
    pub(crate) is_last: bool,
    /// Whether the shot is undone once it has been answered.
    pub(crate) is_try: bool,
    /// The tables whose facts stand from this shot on.
    pub(crate) tables: Option<Arc<TableRows>>,
    /// How far the input has counted once this shot has.
    pub(crate) bookmark: Option<Box<Bookmark>>,
    /// The `@seq` of the last record before its own.
    pub(crate) sequence: i64,
    /// The text of its record, for a refusal.
    pub(crate) record: Option<String>,
}

/// What a caller has added to a shot.
#[derive(Clone, Debug, Default)]
pub(super) struct Edits {
    /// Further facts of a shot that states all its facts.
    pub among: Vec<Fact>,
    pub remove: Vec<Fact>,
    pub add: Vec<Fact>,
    pub events: Vec<Fact>,
    pub switches: Vec<(Switch, String)>,
    pub questions: Vec<(Question, String)>,
    pub overrides: Overrides,
}

/// What a shot does with an atom in its answer: asks about it, or assumes it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Question {
    Ask,
    Assume,
}

impl Question {
    /// The question's key in a JSON shot, which is also its flag.
    pub fn name(self) -> &'static str {
        match self {
            Self::Ask => "ask",
            Self::Assume => "assume",
        }
    }
}

#[derive(Clone, Debug)]
pub(super) enum Fact {
    Text(String),
    Term(Term),
}

/// What a shot does, from then on, with an instance of a part or with an external.
#[derive(Clone, Copy, Debug)]
pub(super) enum Switch {
    Ground,
    Unground,
    External(ExternalValue),
}

impl Switch {
    /// The switch's key in a JSON shot.
    pub fn name(self) -> &'static str {
        match self {
            Self::Ground => "ground",
            Self::Unground => "unground",
            Self::External(_) => "externals",
        }
    }
}

/// A text, with the name and the first line that messages give for it.
#[derive(Clone, Debug)]
pub(super) struct Located {
    pub text: String,
    pub name: Arc<str>,
    pub line: usize,
}

/// What a shot's own removals and additions start from.
#[derive(Clone, Debug)]
pub(super) enum Base {
    /// The facts of the shot before.
    Previous,
    /// The facts of the shot before, with the events of a record.
    Record(Events),
    /// The facts in these texts.
    Facts(Vec<Located>),
    /// These facts.
    Terms(Vec<Term>),
    /// A JSON object, as on a line of a stream.
    Json(Located),
    /// A line of I-DLV-sr's log.
    Log(Located),
    /// The input of one tick, in order.
    Tick(Vec<Item>),
    /// Nothing: the line matches no `--regex`. It has a number in its source, and never becomes a shot.
    Unmatched,
    /// Nothing: the shot could not be read, and is refused in its turn.
    Unreadable(Error),
}

/// The rows of each table, as they were read.
#[derive(Debug)]
pub(crate) struct TableRows(pub(super) Vec<Arc<[Events]>>);

/// An item of input that waits for its tick or its turn. A record takes far less room in this form than as a shot.
#[derive(Clone, Debug)]
pub(super) enum Item {
    Record(Events),
    Other(Box<Shot>),
}

impl Item {
    #[inline]
    pub fn new(shot: Box<Shot>) -> Self {
        if let Base::Record(events) = shot.base { Self::Record(events) } else { Self::Other(shot) }
    }

    pub fn into_shot(self, time: i64) -> Shot {
        match self {
            Self::Record(events) => Shot::of(Base::Record(events)).at(time),
            Self::Other(shot) => *shot,
        }
    }

    pub fn events(&self) -> Option<&Events> {
        if let Self::Record(events) = self { Some(events) } else { None }
    }

    pub fn place(&self) -> String {
        match self {
            Self::Record(events) => events.place(),
            Self::Other(shot) => shot.place(),
        }
    }

    /// About how many bytes the item takes, including its slots in a queue and in a tick.
    #[inline]
    pub fn size(&self) -> usize {
        2 * size_of::<Self>()
            + match self {
                Self::Record(events) => events.size(),
                Self::Other(shot) => shot.size(),
            }
    }
}

impl Located {
    /// `name:line:column` of an offset in the text.
    pub fn place(&self, offset: usize) -> String {
        let (line, column) = line_and_column(&self.text, self.text.floor_char_boundary(offset));
        format!("{}:{}:{column}", self.name, self.line + line - 1)
    }
}

/// Whether a JSON line has `"try": true`. The line need not be valid, as a refused try uses no number either.
fn says_try(line: &str) -> bool {
    #[derive(serde::Deserialize)]
    struct Keys {
        #[serde(default, rename = "try")]
        is_try: bool,
    }
    const KEY: &str = "\"try\"";
    let is_true =
        |rest: &str| rest.trim_start().strip_prefix(':').is_some_and(|value| value.trim_start().starts_with("true"));
    let has_text = memchr::memmem::find_iter(line.as_bytes(), KEY).any(|start| is_true(&line[start + KEY.len()..]));
    // The same text may be an external named `try`, which only parsing the line can tell.
    has_text && serde_json::from_str::<Keys>(line).map_or(true, |keys| keys.is_try)
}

impl Shot {
    /// From this [size](Shot::size) on, reading and parsing a shot take far longer than waking a thread or syncing a state.
    pub(crate) const LARGE: usize = 32 << 10;

    pub(super) fn of(base: Base) -> Self {
        Self {
            base,
            edits: None,
            time: None,
            number: None,
            is_last: false,
            is_try: false,
            tables: None,
            bookmark: None,
            sequence: 0,
            record: None,
        }
    }

    pub(super) fn refused(error: Error) -> Self {
        Self::of(Base::Unreadable(error))
    }

    /// Replaces it by its refusal.
    pub(super) fn refuse(&mut self, cause: &str) {
        let error = Error::new(ErrorKind::Shot, format!("{}: {cause}", self.place()));
        *self = Self { record: self.record.take(), ..Self::refused(error) };
    }

    /// The `@seq` of its last record, or else of the last before it.
    pub(crate) fn last_sequence(&self) -> i64 {
        match &self.base {
            Base::Record(_) => self.sequence + 1,
            Base::Tick(items) => self.sequence + items.len() as i64,
            _ => self.sequence,
        }
    }

    /// A shot whose facts are all in `text`, such as `edge(1,2). node(1..3).`
    pub fn facts(text: impl Into<String>) -> Self {
        Self::files([("<shot>".into(), text.into())])
    }

    /// A shot whose facts are all in these texts, each with its name.
    pub(crate) fn files(texts: impl IntoIterator<Item = (Arc<str>, String)>) -> Self {
        Self::of(Base::Facts(texts.into_iter().map(|(name, text)| Located { text, name, line: 1 }).collect()))
    }

    /// A shot with just these facts.
    pub fn terms(facts: impl IntoIterator<Item = Term>) -> Self {
        Self::of(Base::Terms(facts.into_iter().collect()))
    }

    /// A shot with the facts of the one before, to [`add`](Shot::add) to and [`remove`](Shot::remove) from.
    pub fn change() -> Self {
        Self::of(Base::Previous)
    }

    /// A shot from one line of a stream: facts, a JSON object, or a line of I-DLV-sr's log.
    pub fn line(text: impl Into<String>) -> Self {
        Self::from_line(Located { text: text.into(), name: "<shot>".into(), line: 1 })
    }

    pub(super) fn from_line(line: Located) -> Self {
        match line.text.trim_start().bytes().next() {
            Some(b'{') => Self { is_try: says_try(&line.text), ..Self::of(Base::Json(line)) },
            Some(b'0'..=b'9') => Self::of(Base::Log(line)),
            _ => Self::of(Base::Facts(vec![line])),
        }
    }

    /// Adds one more fact to a shot that states all its facts.
    pub fn among(mut self, fact: impl Into<String>) -> Self {
        self.edits.get_or_insert_default().among.push(Fact::Text(fact.into()));
        self
    }

    /// Adds one fact, such as `edge(1,2)`. Additions come after removals.
    #[allow(clippy::should_implement_trait, reason = "it is the stream format's word")]
    pub fn add(mut self, fact: impl Into<String>) -> Self {
        self.edits.get_or_insert_default().add.push(Fact::Text(fact.into()));
        self
    }

    /// Removes one fact. Removing one that does not hold changes nothing.
    pub fn remove(mut self, fact: impl Into<String>) -> Self {
        self.edits.get_or_insert_default().remove.push(Fact::Text(fact.into()));
        self
    }

    /// Adds one fact that holds in this shot alone, beside the standing ones.
    pub fn event(mut self, fact: impl Into<String>) -> Self {
        self.edits.get_or_insert_default().events.push(Fact::Text(fact.into()));
        self
    }

    /// As [`add`](Shot::add), with no text to parse.
    pub fn add_term(mut self, fact: Term) -> Self {
        self.edits.get_or_insert_default().add.push(Fact::Term(fact));
        self
    }

    /// As [`remove`](Shot::remove), with no text to parse.
    pub fn remove_term(mut self, fact: Term) -> Self {
        self.edits.get_or_insert_default().remove.push(Fact::Term(fact));
        self
    }

    /// As [`event`](Shot::event), with no text to parse.
    pub fn event_term(mut self, fact: Term) -> Self {
        self.edits.get_or_insert_default().events.push(Fact::Term(fact));
        self
    }

    fn switch(mut self, switch: Switch, text: String) -> Self {
        self.edits.get_or_insert_default().switches.push((switch, text));
        self
    }

    /// Switches on a part, such as `step(3)` of `#program step(t)`, from this shot on.
    pub fn ground(self, part: impl Into<String>) -> Self {
        self.switch(Switch::Ground, part.into())
    }

    /// Switches a part off again. One that is not on stays off.
    pub fn unground(self, part: impl Into<String>) -> Self {
        self.switch(Switch::Unground, part.into())
    }

    /// Replaces the default of an `#external`, such as `lamp(1)`, from this shot on. `None` leaves it free.
    pub fn external(self, atom: impl Into<String>, value: Option<bool>) -> Self {
        self.switch(Switch::External(value.into()), atom.into())
    }

    /// Makes an `#external` false for good: no later value counts.
    pub fn release(self, atom: impl Into<String>) -> Self {
        self.switch(Switch::External(ExternalValue::Released), atom.into())
    }

    /// Gives the reply a [reason](crate::Reply::reasons) for an atom, such as `alarm(east)`. A pattern such as
    /// `alarm(_)` stands for the atoms that hold, and under [`Options::changes`](crate::Options::changes) for those
    /// that have just begun to.
    pub fn ask(mut self, atom: impl Into<String>) -> Self {
        self.edits.get_or_insert_default().questions.push((Question::Ask, atom.into()));
        self
    }

    /// Keeps only the answers of this shot in which a literal, such as `go(1)` or `not go(2)`, holds.
    pub fn assume(mut self, literal: impl Into<String>) -> Self {
        self.edits.get_or_insert_default().questions.push((Question::Assume, literal.into()));
        self
    }

    fn overriding(mut self, overrides: Overrides) -> Self {
        let edits = self.edits.get_or_insert_default();
        edits.overrides = overrides.or(edits.overrides);
        self
    }

    /// As [`Options::models`](crate::Options::models), for this shot alone.
    pub fn models(self, models: usize) -> Self {
        self.overriding(Overrides { models: Some(models), ..Overrides::default() })
    }

    /// As [`Options::enumeration`](crate::Options::enumeration), for this shot alone.
    pub fn enumeration(self, enumeration: Enumeration) -> Self {
        self.overriding(Overrides { enumeration: Some(enumeration), ..Overrides::default() })
    }

    /// As [`Options::opt_mode`](crate::Options::opt_mode), for this shot alone.
    pub fn opt_mode(self, opt_mode: OptMode) -> Self {
        self.overriding(Overrides { opt_mode: Some(opt_mode), ..Overrides::default() })
    }

    /// As [`Options::deadline`](crate::Options::deadline), for this shot alone.
    pub fn deadline(self, deadline: Duration) -> Self {
        self.overriding(Overrides { deadline: Some(deadline), ..Overrides::default() })
    }

    /// Gives each answer its [hidden](crate::Answer::hidden) atoms. The first such shot of a session is ground from scratch.
    pub fn with_hidden(self) -> Self {
        self.overriding(Overrides { hidden: true, ..Overrides::default() })
    }

    /// Sets the event time, in milliseconds.
    pub fn at(self, milliseconds: i64) -> Self {
        Self { time: Some(milliseconds), ..self }
    }

    /// Says which shot this is, so that it is safe to send again: one that has counted already is
    /// skipped, and one that would leave a gap is refused.
    pub fn numbered(self, number: u64) -> Self {
        Self { number: Some(number), ..self }
    }

    /// Makes it a try, which is answered and then undone. It is no time point, is not stored, and uses no number.
    /// Without a time of its own, it has that of the last shot.
    pub fn as_try(self) -> Self {
        Self { is_try: true, ..self }
    }

    /// Says that no shot will follow, so that what only a later one would need is freed before the search.
    /// One that follows all the same is ground from scratch.
    pub fn last(self) -> Self {
        Self { is_last: true, ..self }
    }

    /// Where the shot starts.
    pub(crate) fn place(&self) -> String {
        match &self.base {
            Base::Json(located) | Base::Log(located) => located.place(0),
            Base::Record(events) => events.place(),
            Base::Facts(texts) if !texts.is_empty() => texts[0].place(0),
            Base::Tick(items) if !items.is_empty() => items[0].place(),
            _ => "<shot>:1:1".into(),
        }
    }

    /// About how many bytes the shot takes, if a source has made it.
    pub(crate) fn size(&self) -> usize {
        size_of::<Self>()
            + self.record.as_ref().map_or(0, String::capacity)
            + match &self.base {
                Base::Json(located) | Base::Log(located) => located.text.capacity(),
                Base::Facts(texts) => texts.iter().map(|located| size_of::<Located>() + located.text.capacity()).sum(),
                Base::Record(events) => events.size(),
                Base::Tick(items) => items.iter().map(Item::size).sum(),
                Base::Previous | Base::Terms(_) | Base::Unmatched | Base::Unreadable(_) => 0,
            }
    }

    /// The time to put in the reply. It is set only where the caller cannot know it: for a tick, a record, or a try.
    pub(crate) fn reported_time(&self) -> Option<i64> {
        self.time.filter(|_| self.is_try || matches!(self.base, Base::Tick(_) | Base::Record(_)))
    }

    /// The start of the tick, if the shot is one.
    pub(super) fn tick(&self) -> Option<i64> {
        self.time.filter(|_| matches!(self.base, Base::Tick(_)))
    }
}
