//! What requests have left behind: their keys, the changes that wait for a time point, and the records that wait for
//! their tick. Changing a type that is serialised here makes a new format.

use std::collections::VecDeque;
use std::sync::Arc;

use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

use crate::error::Error;
use crate::input::{Batch, Bookmark, RequestKey};
use crate::reply::{Json, Reply};

/// How many keys are remembered, and the most bytes of their responses that have a brief form.
const MOST_KEYS: usize = 100_000;
const MOST_BYTES: usize = 32 << 20;
/// A response of this many bytes is brief enough.
const BRIEF: usize = 200;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Response {
    pub is_refusal: bool,
    /// A JSON object.
    pub body: String,
    /// What stands in for a long body once that is forgotten.
    brief: Option<String>,
    /// Whether its request has counted before, so that this one has not been read.
    #[serde(skip)]
    pub is_repeated: bool,
}

impl Response {
    pub fn new(body: String, is_refusal: bool, brief: impl FnOnce() -> String) -> Self {
        Self { is_refusal, brief: (body.len() > BRIEF).then(brief), body, is_repeated: false }
    }

    pub fn repeated(&self) -> Self {
        Self { is_repeated: true, ..self.clone() }
    }

    pub fn to_shot(replied: Result<&Reply, &Error>, json: Json) -> Self {
        let mut body = Vec::new();
        json.open(&mut body, replied).expect("a reply can be written to memory");
        body.push(b'}');
        Self::new(String::from_utf8(body).expect("JSON is text"), replied.is_err(), || match replied {
            Ok(reply) => format!(r#"{{"shot": {}, "result": "SKIPPED"}}"#, reply.shot()),
            Err(error) => {
                let shot = error.shot().unwrap_or_default();
                format!(r#"{{"shot": {shot}, "result": "ERROR", "error": "it was refused when it first came"}}"#)
            }
        })
    }

    fn weight(&self) -> usize {
        if self.brief.is_some() { self.body.len() } else { 0 }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Posted {
    Key(RequestKey, Response),
    /// The text of a shot that changes standing facts from the next time point on.
    Change(String),
    Batch(Arc<Batch>),
}

#[derive(Default)]
pub(in crate::session) struct Requests {
    responses: HashMap<RequestKey, Response>,
    /// The keys, the oldest first. The first `shortened` of them have only brief responses.
    keys: VecDeque<RequestKey>,
    shortened: usize,
    bytes: usize,
    pub changes: Vec<String>,
    pub batches: Vec<Arc<Batch>>,
}

impl Requests {
    pub fn response(&self, key: RequestKey) -> Option<&Response> {
        self.responses.get(&key)
    }

    pub fn add(&mut self, posted: Posted) {
        match posted {
            Posted::Key(key, response) => self.remember(key, response),
            Posted::Change(text) => self.changes.push(text),
            Posted::Batch(batch) => self.batches.push(batch),
        }
    }

    fn remember(&mut self, key: RequestKey, response: Response) {
        self.bytes += response.weight();
        self.responses.insert(key, response);
        self.keys.push_back(key);
        if let Some(oldest) = (self.keys.len() > MOST_KEYS).then(|| self.keys.pop_front()).flatten() {
            self.bytes -= self.responses.remove(&oldest).map_or(0, |response| response.weight());
            self.shortened = self.shortened.saturating_sub(1);
        }
        while self.bytes > MOST_BYTES && self.shortened + 1 < self.keys.len() {
            if let Some(response) = self.responses.get_mut(&self.keys[self.shortened]) {
                self.bytes -= response.weight();
                response.body = response.brief.take().unwrap_or_else(|| std::mem::take(&mut response.body));
            }
            self.shortened += 1;
        }
    }

    pub(super) fn forget_counted(&mut self, bookmark: &Bookmark) {
        self.batches.retain(|batch| !bookmark.has_counted((&batch.source, batch.last_number())));
    }

    /// About how many rows a snapshot of them has.
    pub(super) fn size(&self) -> usize {
        self.keys.len() + self.changes.len() + self.batches.len()
    }

    /// What adds up to them.
    pub(super) fn all(&self) -> impl Iterator<Item = Posted> {
        let keys = self.keys.iter().filter_map(|key| Some(Posted::Key(*key, self.responses.get(key)?.clone())));
        let batches = self.batches.iter().cloned().map(Posted::Batch);
        keys.chain(self.changes.iter().cloned().map(Posted::Change)).chain(batches)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn long_responses_are_shortened_before_their_keys_are_forgotten() {
        let mut requests = Requests::default();
        for key in 0..=MOST_KEYS as RequestKey {
            requests.add(Posted::Key(key, Response::new("x".repeat(1000), false, || "brief".into())));
        }
        let length = |key: usize| requests.response(key as RequestKey).map(|response| response.body.len());
        assert_eq!([0, 1, MOST_KEYS - 30_000, MOST_KEYS].map(length), [None, Some(5), Some(1000), Some(1000)]);
        assert!(requests.bytes <= MOST_BYTES);
    }
}
