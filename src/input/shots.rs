//! The shots of a source, read as they are needed.

use std::io::Read;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError};

use super::budget::Budget;
use super::order::ticks::{Ticker, Ticks};
use super::records::Records;
use super::shot::{Bookmark, Shot};
use super::sources::files::Files;
use super::sources::stream::Stream;
use super::sources::{Digest, Source};
use crate::compile::Checked;
use crate::error::{Error, ErrorKind};

/// How many lines are read ahead while the wall clock closes ticks.
const READ_AHEAD: usize = 1024;

/// The shots of some files, of a stream or of records, read as they are needed.
///
/// UTF-8 and UTF-16 are read, with any line ending. What cannot be read becomes a shot that is
/// refused with the cause, so that the shots after it keep their numbers.
pub struct Shots {
    input: Input,
    ticker: Option<Ticker>,
    /// The name under which a state folder knows the source, if it is recorded.
    name: Option<Arc<str>>,
    budget: Budget,
    items: u64,
    digest: Digest,
}

enum Input {
    Direct(Box<dyn Source>),
    /// Read by a thread, so that waiting for it can end. A large shot is followed by blanks that fill the
    /// channel in its place. With the latest time of the input, and when that came.
    Timed(Receiver<Option<Shot>>, Option<(i64, Instant)>),
    Ended,
}

impl Shots {
    fn of(source: Box<dyn Source>) -> Self {
        Self {
            input: Input::Direct(source),
            ticker: None,
            name: None,
            budget: Budget::default(),
            items: 0,
            digest: Digest::default(),
        }
    }

    /// One shot for each line that is neither blank nor a `%` comment, and for each JSON object that
    /// spans lines or is in an array. Messages call the stream `name`.
    pub fn stream(name: &str, input: impl Read + Send + 'static) -> Self {
        Self::of(Box::new(Stream::new(name, input)))
    }

    /// One shot for each file. A folder gives its files in natural order, without hidden files,
    /// editors' backups and what file managers leave.
    pub fn files(paths: impl IntoIterator<Item = impl AsRef<Path>>) -> Result<Self, Error> {
        Files::new(paths).map(|files| Self::of(Box::new(files)))
    }

    /// One shot of events for each record of CSV, TSV, JSON Lines or a JSON array. It reads as far as
    /// the header, and fails if that lacks a field.
    pub fn records(name: &str, input: impl Read + Send + 'static, records: &Records) -> Result<Self, Error> {
        records.open(name, input).map(Self::of)
    }

    /// Refuses input that is too large for a process of this many bytes, before it is held whole.
    /// [`Session::resume`](crate::Session::resume) sets the session's limit, but for ticks by the wall clock,
    /// which need it before [`in_time`](Shots::in_time).
    #[must_use]
    pub fn max_memory(mut self, bytes: u64) -> Self {
        self.budget = Budget::new(bytes);
        if let Input::Direct(source) = &mut self.input {
            source.set_budget(self.budget);
        }
        if let Some(ticker) = &mut self.ticker {
            ticker.set_budget(self.budget);
        }
        self
    }

    /// Puts them in the order of their times, and groups them into ticks.
    pub fn in_time(mut self, ticks: Ticks) -> Result<Self, Error> {
        self.ticker = Some(Ticker::new(ticks, self.budget)?);
        if ticks.wall_clock
            && let Input::Direct(mut source) = std::mem::replace(&mut self.input, Input::Ended)
        {
            let (sender, receiver) = crossbeam_channel::bounded(READ_AHEAD);
            let slot = self.budget.ahead() / READ_AHEAD + 1;
            let read = move || {
                std::iter::from_fn(|| source.next(&mut Digest::default())).try_for_each(|shot| {
                    let blanks = std::iter::repeat_with(|| None).take((shot.size() / slot).min(READ_AHEAD));
                    std::iter::once(Some(shot)).chain(blanks).try_for_each(|entry| sender.send(entry).ok())
                })
            };
            std::thread::Builder::new()
                .name("input".into())
                .spawn(read)
                .map_err(|cause| Error::io("cannot start a thread", &cause))?;
            self.input = Input::Timed(receiver, None);
        }
        Ok(self)
    }

    /// Says that they come from this file or folder, and so will come again after a restart.
    /// [`Session::resume`](crate::Session::resume) then skips those that the state has.
    #[must_use]
    pub fn recorded_in(self, path: impl AsRef<Path>) -> Self {
        let path = path.as_ref().canonicalize().unwrap_or_else(|_| path.as_ref().to_owned());
        Self { name: Some(path.display().to_string().into()), ..self }
    }

    pub(crate) fn check_switches(&mut self, program: &Arc<Checked>) {
        if let Some(ticker) = &mut self.ticker {
            ticker.check_switches(program);
        }
    }

    /// Skips what earlier runs have had. `time` is that of their last time point.
    pub(crate) fn skip_stored(
        &mut self,
        find: impl FnOnce(&str) -> Option<Bookmark>,
        time: Option<i64>,
    ) -> Result<(), Error> {
        self.ticker.iter_mut().zip(time).for_each(|(ticker, time)| ticker.start_after(time));
        let Some(bookmark) = self.name.as_deref().and_then(find) else { return Ok(()) };
        if let Some(ticker) = &mut self.ticker {
            ticker.released = ticker.released.max(Some(bookmark.released).filter(|&(time, _)| time > i64::MIN));
        }
        while self.items < bookmark.items
            && let Some(shot) = self.next_item()
        {
            // What was read ahead is held again, and the rest is too late.
            let _ = self.ticker.as_mut().map(|ticker| ticker.push(shot, self.items));
        }
        if (self.items, self.digest.0) == (bookmark.items, bookmark.digest) {
            return Ok(());
        }
        let cause = "no longer starts as it did when the state was stored; give new input a new name, or start with an empty state";
        Err(Error::new(ErrorKind::State, format!("{} {cause}", bookmark.source)))
    }

    /// `None` at the end of the input, and when the wall clock has moved the ticker on instead.
    fn next_item(&mut self) -> Option<Shot> {
        let item = match (&mut self.input, &mut self.ticker) {
            (Input::Direct(source), _) => source.next(&mut self.digest),
            (Input::Timed(items, anchor), Some(ticker)) => {
                if anchor.is_none_or(|(time, _)| Some(time) < ticker.latest) {
                    *anchor = ticker.latest.map(|time| (time, Instant::now()));
                }
                let closes_at = ticker.next_close().map(|(_, closes_at)| closes_at);
                let due = anchor.zip(closes_at).map(|((time, seen), closes_at)| {
                    (closes_at, seen + Duration::from_millis((closes_at - time).max(0) as u64))
                });
                let received = loop {
                    let entry = due.map_or_else(|| Ok(items.recv()?), |(_, due)| items.recv_deadline(due));
                    if let Some(received) = entry.transpose() {
                        break received;
                    }
                };
                match (received, due) {
                    (Err(RecvTimeoutError::Timeout), Some(reached)) => {
                        ticker.latest = Some(reached.0);
                        *anchor = Some(reached);
                        return None;
                    }
                    (item, _) => item.ok(),
                }
            }
            _ => None,
        };
        match item {
            Some(_) => self.items += 1,
            None => self.input = Input::Ended,
        }
        item
    }

    fn next_shot(&mut self) -> Option<Shot> {
        loop {
            let has_ended = matches!(self.input, Input::Ended);
            let Some(ticker) = &mut self.ticker else { return self.next_item() };
            let closed = ticker.pop(has_ended);
            if closed.is_some() || has_ended {
                return closed;
            }
            if let Some((shot, ticker)) = self.next_item().zip(self.ticker.as_mut())
                && let Err(error) = ticker.push(shot, self.items)
            {
                return Some(Shot::refused(error));
            }
        }
    }
}

impl Iterator for Shots {
    type Item = Shot;

    fn next(&mut self) -> Option<Shot> {
        let mut shot = self.next_shot()?;
        let released = self.ticker.as_ref().and_then(|ticker| ticker.released).unwrap_or((i64::MIN, 0));
        shot.bookmark = self
            .name
            .clone()
            .map(|source| Box::new(Bookmark { source, items: self.items, digest: self.digest.0, released }));
        Some(shot)
    }
}

impl std::fmt::Debug for Shots {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Shots").finish_non_exhaustive()
    }
}
