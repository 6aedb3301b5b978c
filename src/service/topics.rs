//! The events of `/changes`. The subscribers of one pattern share a *topic*, so each event is made once.
//!
//! Invariant: a subscriber's snapshot and the batches after it add up to the topic's selection. One that misses a batch
//! subscribes again.

use std::sync::Arc;

use axum::body::Bytes;
use tokio::sync::broadcast;

use super::selection::{Selection, write_change};
use crate::pattern::Pattern;
use crate::reply::Current;

/// How many batches a subscriber may be behind.
const BACKLOG: usize = 64;

/// A snapshot event, and the batches of events that follow it.
pub(super) type Subscription = (Bytes, broadcast::Receiver<Bytes>);

struct Topic {
    pattern: Option<Arc<Pattern>>,
    selection: Selection,
    /// The events that have not been sent, and the snapshot for new subscribers once it has been made.
    batch: Vec<u8>,
    snapshot: Option<Bytes>,
    subscribers: broadcast::Sender<Bytes>,
}

fn write_event(name: &str, out: &mut Vec<u8>, write: impl FnOnce(&mut Vec<u8>)) {
    out.extend(["event: ", name, "\ndata: "].iter().flat_map(|text| text.bytes()));
    write(out);
    out.extend(b"\n\n");
}

#[derive(Default)]
pub(super) struct Topics(Vec<Topic>);

impl Topics {
    /// Unless `current` is that of the next shot, subscribers get a snapshot in place of a change.
    pub fn follow(&mut self, current: &Current, is_next: bool) {
        for Topic { pattern, selection, batch, snapshot, .. } in &mut self.0 {
            let before = selection.atoms.clone();
            selection.follow(current, pattern.as_deref());
            *snapshot = None;
            match selection.atoms.difference(&before) {
                (added, removed) if added.len() + removed.len() == 0 => {}
                changes if is_next => write_event("change", batch, |out| write_change(current, &changes, out)),
                _ => write_event("snapshot", batch, |out| selection.write_answer(current, out)),
            }
        }
    }

    /// Sends the events so far, and drops the topics that nobody reads.
    pub fn flush(&mut self) {
        self.0.retain(|topic| topic.subscribers.receiver_count() > 0);
        for topic in self.0.iter_mut().filter(|topic| !topic.batch.is_empty()) {
            let _ = topic.subscribers.send(std::mem::take(&mut topic.batch).into());
        }
    }

    /// `current` must be the last that has been followed.
    pub fn subscribe(&mut self, pattern: Option<Arc<Pattern>>, current: &Current) -> Subscription {
        self.flush();
        let is_same = |topic: &Topic| topic.pattern.as_ref().map(|it| &it.text) == pattern.as_ref().map(|it| &it.text);
        let position = self.0.iter().position(is_same).unwrap_or(self.0.len());
        if position == self.0.len() {
            let (selection, subscribers) =
                (Selection::of(current, pattern.as_deref()), broadcast::Sender::new(BACKLOG));
            self.0.push(Topic { pattern, selection, batch: Vec::new(), snapshot: None, subscribers });
        }
        let Topic { selection, snapshot, subscribers, .. } = &mut self.0[position];
        let snapshot = snapshot.get_or_insert_with(|| {
            let mut event = Vec::new();
            write_event("snapshot", &mut event, |out| selection.write_answer(current, out));
            event.into()
        });
        (snapshot.clone(), subscribers.subscribe())
    }
}
