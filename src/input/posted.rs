//! What a request brings: one shot, or some records for a source.
//!
//! Records are read on the request's own thread, into a batch. Nothing can read a request again, so a state stores each
//! batch until all of it has counted.

use std::io::Cursor;
use std::sync::Arc;

use crossbeam_channel::Receiver;
use serde::{Deserialize, Serialize};

use super::bookmark::{Bookmark, CarryOver, RequestKey};
use super::budget::Budget;
use super::counts::Counts;
use super::events::{Events, Head, Layout};
use super::formats::records::{Detecting, RecordSpec, Supply};
use super::formats::stream::Stream;
use super::formats::{Format, Notes, Offset, Read};
use super::shot::{Base, Shot};
use super::text::{Halt, Pause, Text};
use crate::error::{Error, ErrorKind};
use crate::reply::Json;

/// The most records of one request.
const MOST_RECORDS: usize = 100_000;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct PostedRecord {
    pub line: usize,
    pub time: Option<i64>,
    offset: Option<Box<Offset>>,
    /// Where its packed events are.
    bytes: (u32, u32),
}

/// The records of one request. State folders store it, so changing it makes a new format.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Batch {
    pub source: String,
    /// The number of its first record in the source.
    pub(super) first: i64,
    heads: Vec<Head>,
    pub(super) records: Vec<PostedRecord>,
    #[serde(serialize_with = "all_at_once")]
    packed: Vec<u8>,
}

/// bincode writes the same as for a list of bytes, which serde would give it one by one.
fn all_at_once<S: serde::Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_bytes(bytes)
}

impl Batch {
    pub fn len(&self) -> usize {
        self.records.len()
    }

    pub fn last_number(&self) -> i64 {
        self.first + self.len() as i64 - 1
    }
}

/// A request with records, as far as it has been checked.
pub(crate) struct Posting {
    pub batch: Batch,
    /// Each with its line.
    pub refused: Vec<(usize, Error)>,
    pub warnings: Vec<String>,
    /// How many lines have matched no `--regex`.
    pub(super) unmatched: u64,
}

/// Reads the requests of one source, on any thread.
#[derive(Clone)]
pub(crate) struct PostReader {
    pub name: Arc<str>,
    pub(super) spec: Arc<RecordSpec>,
    pub(super) budget: Budget,
}

impl PostReader {
    /// Fails if the text as a whole is wrong, as where its header lacks a field.
    pub fn read(&self, body: Vec<u8>) -> Result<Posting, Error> {
        let (name, spec) = (Arc::clone(&self.name), Arc::clone(&self.spec));
        let text = Text::new(Arc::clone(&name), Cursor::new(body), self.budget);
        let mut format = Detecting::new(spec, name, text, Supply::File, CarryOver::default());
        let (source, heads) = (self.name.to_string(), self.spec.heads());
        let mut batch = Batch { source, first: 0, heads, records: Vec::new(), packed: Vec::new() };
        let (mut notes, mut refused, mut unmatched) = (Notes::default(), Vec::new(), 0);
        while let Some(Read { shot, offset }) = format.next(&mut notes).map_err(Halt::into_error)? {
            match shot.base {
                Base::Record(events) => {
                    let start = batch.packed.len() as u32;
                    batch.packed.extend_from_slice(events.packed());
                    let bytes = (start, batch.packed.len() as u32);
                    batch.records.push(PostedRecord { line: events.line, time: shot.time, offset, bytes });
                }
                Base::Unreadable(error) => refused.push((self.line_of(&error), error.of_record(shot.record))),
                _ => unmatched += 1,
            }
            if batch.len() + refused.len() > MOST_RECORDS || batch.packed.len() > i32::MAX as usize {
                let cause = format!("a request may have at most {MOST_RECORDS} records");
                return Err(Error::new(ErrorKind::Limit, format!("{}: {cause}", self.name)));
            }
        }
        notes.warnings.extend(format.take_summary());
        Ok(Posting { batch, refused, warnings: notes.warnings, unmatched })
    }

    /// The line with which a refusal's message starts.
    fn line_of(&self, error: &Error) -> usize {
        let line = |message: &str| message.strip_prefix(&*self.name)?.split(':').nth(1)?.parse().ok();
        line(&error.to_string()).unwrap_or_default()
    }
}

impl Shot {
    /// The one shot that a text has, as a stream would read it.
    pub(crate) fn posted(body: Vec<u8>) -> Result<Self, Error> {
        let text = Text::new("request".into(), Cursor::new(body), Budget::default());
        let (mut stream, mut notes) = (Stream::new(text, Default::default()), Notes::default());
        let mut next = || stream.next(&mut notes).map_err(Halt::into_error);
        match (next()?, next()?) {
            (Some(Read { shot, .. }), None) => Ok(*shot),
            _ => Err(Error::new(ErrorKind::Shot, "the body must be exactly one shot, such as `{\"add\": [\"p(1)\"]}`")),
        }
    }

    /// Has its response remembered under a key, if there is one.
    pub(crate) fn requested(self, key: Option<RequestKey>, json: Json) -> Self {
        let bookmark = key.map(|key| Box::new(Bookmark { request: Some((key, json)), ..Bookmark::default() }));
        Self { bookmark, ..self }
    }

    pub(crate) fn is_json(&self) -> bool {
        matches!(self.base, Base::Json(_))
    }

    /// Its text, if it has come as a line of JSON or of facts.
    pub(crate) fn text(&self) -> Option<&str> {
        match &self.base {
            Base::Json(line) => Some(&line.text),
            Base::Facts(texts) => texts.first().map(|line| &*line.text),
            _ => None,
        }
    }
}

/// The format of a source that requests feed. It never ends.
pub(super) struct Batches {
    arrivals: Receiver<Arc<Batch>>,
    counts: Arc<Counts>,
    /// The batch at hand, and the position of its next record.
    current: Option<(Arc<Batch>, Arc<Layout>, usize)>,
}

impl Batches {
    pub fn new(arrivals: Receiver<Arc<Batch>>, counts: Arc<Counts>) -> Self {
        Self { arrivals, counts, current: None }
    }
}

impl Format for Batches {
    fn next(&mut self, _: &mut Notes) -> Result<Option<Read>, Halt> {
        loop {
            if let Some((batch, layout, position)) = &mut self.current
                && let Some(PostedRecord { line, time, offset, bytes }) = batch.records.get(*position)
            {
                *position += 1;
                let packed = batch.packed.get(bytes.0 as usize..bytes.1 as usize).unwrap_or_default();
                let shot = Shot { time: *time, ..Shot::of(Base::Record(Events::new(layout, *line, packed))) };
                return Ok(Some(Read { shot: Box::new(shot), offset: offset.clone() }));
            }
            self.current = None;
            let batch = self.arrivals.try_recv().map_err(|_| Halt::Paused(Pause::Waiting))?;
            let name: Arc<str> = batch.source.as_str().into();
            let layout = Layout { source: Arc::clone(&name), name, heads: batch.heads.clone() };
            self.counts.reads.increment();
            self.current = Some((batch, Arc::new(layout), 0));
        }
    }

    fn set_budget(&mut self, _: Budget) {}
}
